"""Arrays go to and from an emulated GPU through DLPack."""

import os
import subprocess
import textwrap
from pathlib import Path

import pytest
from conftest import BUILD, run_script

MODULE = BUILD / "tests/libemulated_cuda.so"
pytestmark = pytest.mark.skipif(not MODULE.exists(), reason="the emulator needs the headers of the CUDA Toolkit")
START = """
from emulated_gpu import Lent, fetched
rates, starts = np.linspace(0.5, 1, 9), np.linspace(1, 2, 9)
euler = dict(method="euler", step=0.5, audit=False)
def near(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-6, equal_nan=False)
def refusal(call):
    try:
        call()
    except neurvec.InputError as error:
        return str(error)
"""


def run_emulated(script):
    preloaded = [
        subprocess.check_output(["g++", f"-print-file-name={name}"], text=True).strip()
        for name in ("libasan.so", "libstdc++.so")
    ]
    variables = {
        "NEURVEC_MODULE_CUDA": str(MODULE),
        "LD_PRELOAD": " ".join(preloaded),
        "ASAN_OPTIONS": "detect_leaks=0",
        "PYTHONPATH": str(Path(__file__).parent),
    }
    run_script(START + textwrap.dedent(script), env={**os.environ, **variables})


def test_results_stay_on_the_gpu_and_cublas_loads_only_for_training():
    run_emulated("""
        config = dict(system=dict(name="henon_heiles"), simulate=dict(trajectories=9, duration=1, audit=False))
        expected = neurvec.simulate(config, device="cuda:1").y
        result = neurvec.simulate(config, device="cuda:1", on_device=True)
        assert tuple(result.y.__dlpack_device__()) == (2, 1)
        later = neurvec.simulate(config, initial=result)
        assert later.report.device == "cuda:1" and np.array_equal(later.y[0], expected[-1])
        assert np.array_equal(fetched(result.y, np.float32), expected)
        assert np.array_equal(neurvec.simulate(config, device="cuda:all").y, expected)

        assert "cublas" not in open("/proc/self/maps").read()
        settings = {"corrector.hidden": [2], "train.iterations": 1, "solver.step": 0.5}
        data = np.cumsum(np.random.default_rng(0).normal(0, 0.01, (4, 30, 4)), axis=0)
        models = [neurvec.train(config, data=given, settings=settings, device="cuda:1") for given in (data, Lent(data))]
        assert "cublas" in open("/proc/self/maps").read()
        for model, name in zip(models, "ab"):
            model.save(name)
        assert open("a", "rb").read() == open("b", "rb").read()
    """)


def test_solve_and_simulate_take_arrays_where_they_lie():
    run_emulated("""
        exact = starts * (1 - rates / 2) ** 2
        table = np.stack([starts, rates], axis=1)
        for y0, rate in (
            (Lent(starts[:, None]), Lent(rates.astype(np.float32))),
            (neurvec.each(Lent(starts)), neurvec.each(Lent(table, lambda array: array[:, 1]))),
            ({"y0": Lent(starts[::-1], lambda array: array[::-1])}, rates),
        ):
            result = neurvec.solve(decay, (0, 1), y0, args=(rate,), **euler)
            assert result.report.device == "cuda:1"
            near(result.y[-1, :, 0], exact)
        near(neurvec.solve(decay, (0, 1), Lent([2.0]), args=(Lent(1.0),), device="cpu", **euler).y[-1], 0.5)
        rows = neurvec.each(Lent(table))
        whole = neurvec.shared(Lent([[0.0, 1.0]]))
        mixed = lambda t, y, row, matrix: -(matrix @ row) * y
        result = neurvec.solve(mixed, (0, 1), Lent(starts[:, None]), args=(rows, whole), device="cpu", **euler)
        near(result.y[-1, :, 0], exact)

        config = neurvec.trace(decay, (0, 1), Lent(starts[:, None]), args=(Lent(rates),))
        assert config["initial"] == {"y0": {"uniform": [1, 2]}}
        config.update(solver=dict(scheme="euler", step=0.5), precision="float64")
        config["simulate"]["audit"] = False
        near(neurvec.simulate(config, initial=Lent(starts), parameters={"rate": Lent(rates)}).y[-1, :, 0], exact)

        assert "initial is of neither float32" in refusal(lambda: neurvec.simulate(config, initial=Lent([1, 2])))
        assert "nan" in refusal(lambda: neurvec.simulate(config, initial=Lent([1.0, np.nan]))).lower()
        class Withheld(Lent):
            def __dlpack__(self, stream):
                raise BufferError("it requires gradient")
        assert "requires gradient" in refusal(lambda: neurvec.simulate(config, initial=Withheld(starts)))
    """)


def test_records_and_signals_reach_every_gpu_and_their_logs_return():
    run_emulated("""
        count = 300
        system = dict(states=["x"], equations=dict(x="u(t)"), events=[dict(name="up", when="x > 2.5")])
        inflows = np.linspace(1, 2, count)
        system["tables"] = dict(u=dict(x=[0, 9], y=Lent(np.c_[inflows, inflows])))
        config = dict(system=system, initial=dict(x=0), solver=dict(scheme="tsit5", rtol=1e-6))
        config["simulate"] = dict(audit=False, chunk=128)
        records = dict(ID=np.arange(2 * count) // 2, TIME=np.tile([0.0, 2.0], count), AMT=np.tile([1.0, 0.0], count))
        result = neurvec.simulate(config, records=records, keep_events=True, device="cuda:all")
        near(result._observations[:, 2], 1 + 2 * inflows)
        near(result._log.rows[:, 2], 1.5 / inflows)
    """)
