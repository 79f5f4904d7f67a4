"""Forward sensitivities and reverse gradients, against closed forms and differences."""

import copy
import itertools
import json
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas
import pytest
from conftest import decay
from derivative_checks import TIGHT, close, differences, model, quietly

import neurvec

MODELS = Path(__file__).parents[2] / "bench" / "models"
SOLVERS = {
    "tsit5": {"scheme": "tsit5", "rtol": 1e-10},
    "dop853": {"scheme": "dop853", "rtol": 1e-10},
    "rodas5p": {"scheme": "rodas5p", "rtol": 1e-10},
    "rk4": {"scheme": "rk4", "step": 0.0025},
}


def dosing(**simulate):
    return model(
        {"gut": "-ka*gut", "body": "ka*gut - cl*level + if(t < stop, 3, 0)"},
        {"ka": 1.1, "cl": 0.6, "volume": 4.0, "dose": 50.0, "lag": 0.37, "interval": 3.1, "stop": 4.3, "end": 7.7},
        {"gut": 0.0, "body": 1.0},
        {"times": [0, 1, 2.5, 5, 9], "outputs": ["level", "gut"], **simulate},
        definitions={"level": "body/volume"},
        events=[{"name": "pill", "at": "lag", "every": "interval", "count": 3, "set": {"gut": "gut + dose"}}],
    )


CASES = {
    "formulas": model(
        {"x": "-a*x*y + sin(t)", "y": "x - y^n/(1 + y^n)"},
        {"a": 0.7, "n": 2.5, "b": 1.3},
        {"x": 0.8, "y": "b*exp(x) + a"},
        {"times": [0, 0.5, 2], "summaries": {"area": {"integral": "x*y"}, "mean": {"mean": "y"}}},
    ),
    "doses": dosing(
        summaries={
            "peak": {"max": "level"},
            "when": {"argmax": "level"},
            "gut": {"max": "gut"},
            "exposure": {"integral": "level", "from": 1.5, "to": "end"},
            "trough": {"min": "level", "from": "stop"},
            "late": {"last": "level", "to": "end"},
            "first": {"first_time": "pill"},
            "second": {"first_time": "pill", "from": 2},
            "pills": {"count": "pill"},
        }
    ),
    "bounces": model(
        {"h": "v", "v": "-g - 0.1*v*abs(v)"},
        {"g": 9.8, "e": 0.8},
        {"h": 2.0, "v": 0.5},
        {"times": [0, 0.4, 1, 2], "summaries": {"top": {"max": "h", "from": 1}, "hit": {"first_time": "floor"}}},
        events=[{"name": "floor", "when": "h < 0", "set": {"v": "-e*v"}}],
    ),
    "stop": model(
        {"x": "k*x"},
        {"k": 0.9, "limit": 3.0},
        {"x": 1.0},
        {"times": [0, 1, 2], "outputs": ["x*t"], "summaries": {"area": {"integral": "x"}, "end": {"last": "t"}}},
        events=[{"when": "x > limit + 0.1*t", "stop": True}],
    ),
    "switches": model(
        {"x": "if(x < c, a, -0.3*x) + y", "y": "-y + if(mod(t - lag, period) < 0.5, 1, 0) - max(x - 1.5, 0)"},
        {"a": 1.0, "c": 1.1, "lag": 0.13, "period": 1.2},
        {"x": 0.1, "y": 0.2},
        {"times": [0, 1, 2, 4], "summaries": {"above": {"integral": "x > 1.2"}, "near": {"min": "abs(x - 0.5) + y"}}},
    ),
    "slide": model(
        {"x": "v", "v": "-k*x - friction*sign(v)"},
        {"k": 4.0, "friction": 0.7},
        {"x": 1.0, "v": 0.3},
        {"times": [0, 1, 3, 6], "summaries": {"way": {"integral": "abs(v)"}}},
    ),
    "tables": model(
        {"x": "rain(t - lag) - k*flow(x) + step(t*k)"},
        {"lag": 0.21, "k": 0.8},
        {"x": 0.3},
        {"times": [0, 1, 4], "summaries": {"peak": {"max": "x"}}},
        tables={
            "rain": {"x": [0, 1, 2, 3], "y": [0, 2, 0.5, 0], "interpolation": "cubic"},
            "flow": {"x": [0, 1, 5], "y": [0, 0.5, 6]},
            "step": {"x": [0, 1.3, 2.1], "y": [0, 1, 0], "interpolation": "previous"},
        },
    ),
    "chained events": model(
        {"x": "rate - x", "y": "-y"},
        {"rate": 2.0, "on": 0.9, "gain": 0.5},
        {"x": 0.0, "y": 1.0},
        {"times": [0, 0.5, 1.5, 3], "summaries": {"kicked": {"first_time": "kick"}}},
        events=[
            {"when": "t >= on", "set": {"rate": "rate*gain + t", "y": "y + 2"}},
            {"name": "kick", "when": "y > 1.5", "latched": True, "set": {"x": "x + gain*y"}},
        ],
    ),
}


@pytest.fixture(scope="module")
def expected():
    return {}


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("case", CASES)
def test_hybrid_systems_against_differences(case, solver, expected):
    config = CASES[case]
    names = [*config["system"]["parameters"], *(key for key, value in config["initial"].items() if value != str(value))]
    run = config | {"solver": SOLVERS[solver]}
    forward = quietly(run, sensitivities=names)
    reverse = quietly(run, gradients=names)
    for name in names:
        if (case, name) not in expected:
            expected[case, name] = differences(config, name)
        frames, summaries = expected[case, name]
        close(forward.sensitivities[name], frames, 3e-6)
        for key, truth in zip(sorted(forward.summaries), summaries, strict=True):
            close(forward.summary_sensitivities[key][name], truth, 3e-5)
            close(reverse.summary_sensitivities[key][name], truth, 3e-5)
            if solver == "rk4":
                close(reverse.summary_sensitivities[key][name], forward.summary_sensitivities[key][name], 1e-9)


@pytest.mark.parametrize(
    ("case", "solver"),
    [
        *itertools.product(CASES, ["improved_euler", "rk3", "rk4", "tsit5", "dop853"]),
        # Euler's step leaves a slide with no slope, which is a graze.
        *((case, "euler") for case in CASES if case != "switches"),
    ],
)
def test_a_weighted_sum_agrees_with_forward_to_rounding(case, solver, random):
    config = copy.deepcopy(CASES[case]) | {"solver": {"scheme": solver, "step": 0.05}}
    config["simulate"]["audit"] = False
    first = next(iter(config["system"]["parameters"]))
    values = {first: config["system"]["parameters"][first] * random.uniform(0.95, 1.05, 21)}
    names = [*config["system"]["parameters"], *config["initial"]]
    forward = neurvec.simulate(config, parameters=values, sensitivities=names)
    weights = random.normal(size=forward.y.shape)
    by_summary = random.normal(size=(21, len(forward.summaries)))
    reverse = neurvec.simulate(config, parameters=values, gradients=names, weights=weights, summary_weights=by_summary)
    for name in names:
        summaries = np.transpose([forward.summary_sensitivities[key][name] for key in forward.summaries])
        total = np.einsum("tio,tio->i", weights, forward.sensitivities[name]) + np.sum(by_summary * summaries, axis=1)
        close(reverse.summary_sensitivities["weighted sum"][name], total, 1e-9)
        close(reverse.gradient["weighted sum"][name], total.sum(), 1e-8)


def nominal(path):
    """A benchmark model, with a value from the middle of each range."""
    config = json.loads(path.read_text())
    drawn = neurvec.simulate(config, settings={"simulate.trajectories": 1, "simulate.audit": False})
    config["system"]["parameters"] = config["system"].get("parameters", {}) | {
        name: float(values[0]) for name, values in drawn.parameters.items()
    }
    config["initial"] = dict(zip(drawn.names, drawn.y[0, 0].tolist(), strict=True))
    config["simulate"]["trajectories"] = 1
    if path.stem == "van_der_pol":  # no frame within a jump, which is too brief for differences
        config["system"]["parameters"]["mu"] = 60.0
    return config | {"solver": TIGHT}


@pytest.mark.parametrize("path", sorted(MODELS.glob("*.json")), ids=lambda path: path.stem)
def test_the_twelve_models_against_differences(path, random):
    config = nominal(path)
    names = [*list(config["system"]["parameters"])[:3], max(config["initial"], key=lambda k: abs(config["initial"][k]))]
    forward = quietly(config, sensitivities=names)
    sizes = np.abs(forward.y).max(axis=(0, 1))
    weights = random.normal(size=forward.y.shape) / sizes
    for name in names:
        value = abs((config["system"]["parameters"] | config["initial"])[name])
        scaled = forward.sensitivities[name] * value / sizes
        close(scaled, differences(config, name, 2e-5)[0] * value / sizes, 1e-5)
        # One direction alone takes the same steps in both modes, with the same changes of scheme.
        alone = neurvec.simulate(config, sensitivities=name, settings={"solver.rtol": 1e-5, "simulate.audit": False})
        reverse = neurvec.simulate(
            config, gradients=name, weights=weights, settings={"solver.rtol": 1e-5, "simulate.audit": False}
        )
        close(reverse.gradient["weighted sum"][name] * value, np.sum(weights * alone.sensitivities[name]) * value, 1e-7)


@pytest.mark.parametrize("precision", ["float32", "float64"])
@pytest.mark.parametrize("end", [2.0, -2.0])
def test_a_decay_has_its_closed_form(precision, end, random):
    rates, starts, times = random.uniform(0.5, 2, 50), random.uniform(1, 2, (50, 1)), np.linspace(0, end, 5)
    options = {"args": (rates,), "t_eval": times, "summaries": {"area": {"integral": "y0"}}, "precision": precision}
    result = neurvec.solve(decay, (0, end), starts, sensitivities=["rate", "y0"], **options)
    factor = np.exp(-rates * times[:, None])[..., None]
    assert result.y.shape == result.sensitivities["rate"].shape == (5, 50, 1)
    assert result.columns == ["y0", "d(y0)/d(rate)", "d(y0)/d(y0)"]
    close(result.sensitivities["rate"], -times[:, None, None] * starts * factor, 3e-4)
    close(result.sensitivities["y0"], factor, 3e-4)
    reverse = neurvec.solve(decay, (0, end), starts, gradients=["rate", "y0"], **options)
    for found in (result, pickle.loads(pickle.dumps(result)), reverse):
        close(found.summary_sensitivities["area"]["y0"], (1 - factor[-1, :, 0]) / rates, 3e-4)


@pytest.mark.parametrize("key", ["sensitivities", "gradients"])
@pytest.mark.parametrize("span", [(1, 3), (3, 1)])
def test_the_time_runs_from_the_start(span, key):
    options = {"args": (0.3,), "summaries": {"end": {"last": "y0"}}, "rtol": 1e-9, key: "rate"}
    result = neurvec.solve(lambda t, y, rate: -rate * t * y, span, [1.0], **options)
    exponent = (span[0] ** 2 - span[1] ** 2) / 2
    close(result.summary_sensitivities["end"]["rate"], exponent * np.exp(0.3 * exponent), 1e-7)


@pytest.mark.parametrize("scheme", ["auto", "tsit5", "rodas5p"])
def test_a_state_at_rest_whose_sensitivity_moves(scheme):
    config = model(
        {"x": "v", "v": "-9*(x - centre)"},
        {"centre": 0.0},
        {"x": 0.0, "v": 0.0},
        {"times": [0, 7, 20], "summaries": {"x": {"last": "x"}}},
        {"scheme": scheme, "rtol": 1e-8},
    )
    forward, reverse = (quietly(config, **{key: ["centre", "v"]}) for key in ("sensitivities", "gradients"))
    assert not forward.y.any()
    close(forward["d(x)/d(centre)"][:, 0], 1 - np.cos(3 * forward.t), 1e-6)
    close(reverse.gradient["x"]["centre"], 1 - np.cos(60), 1e-6)
    close(reverse.gradient["x"]["v"], np.sin(60) / 3, 1e-5)


def test_a_steady_state_keeps_what_is_conserved():
    config = model(
        {"a": "back*b - on*a", "b": "on*a - back*b"},
        {"on": 3.0, "back": 0.5},
        {"a": 2.0, "b": 0.0},
        {"times": [0, "infinity"], "summaries": {"b": {"last": "b"}}},
        {"rtol": 1e-8},
    )
    expected = {"on": 2 * 0.5 / 3.5**2, "back": -2 * 3 / 3.5**2, "a": 3 / 3.5}
    forward, reverse = (quietly(config, **{key: list(expected)}) for key in ("sensitivities", "gradients"))
    for name, value in expected.items():
        close(forward.sensitivities[name][-1, 0], [(name == "a") - value, value], 1e-6)
        close(reverse.gradient["b"][name], value, 1e-6)


def test_an_equilibration_is_differentiated():
    config = model(
        {"x": "basal + stimulus - k*x"},
        {"basal": 1.0, "stimulus": 2.0, "k": 0.5},
        {"x": 7.0},
        {"times": [0, 1], "equilibrate": {"parameters": {"stimulus": 0}}, "summaries": {"x": {"last": "x"}}},
    )
    rise = 1 - np.exp(-0.5)
    expected = {"basal": 2, "stimulus": 2 * rise, "k": -4 - 8 * rise + 4 * (1 - rise), "x": 0}
    for key in ("sensitivities", "gradients"):
        result = quietly(config, **{key: list(expected)})
        for name, value in expected.items():
            close(1 + result.summary_sensitivities["x"][name], 1 + value, 1e-7)


def test_dosing_records_with_a_reset_and_a_steady_state():
    config = model(
        {"gut": "-ka*gut", "body": "ka*gut - cl*WT/70*body", "out": "body"},
        {"ka": 1.3, "cl": 0.2, "WT": 70, "start": 2.0},
        {"gut": 0.0, "body": "start*cl", "out": 0.0},
        {"summaries": {"peak": {"max": "body"}, "area": {"integral": "body"}, "out": {"last": "out"}}},
    )
    rows = [
        # ID, TIME, EVID, AMT, CMT, RATE, II, ADDL, SS, WT
        [1, 0, 1, 100, 1, 0, 6, 2, 0, 60],
        [1, 5, 0, 0, 0, 0, 0, 0, 0, 65],
        [1, 14, 4, 30, 2, 10, 0, 0, 0, 65],
        [1, 20, 0, 0, 0, 0, 0, 0, 0, 65],
        [2, 1, 1, 10, 2, 0, 0, 0, 0, 80],
        [2, 3, 1, 50, 1, 0, 12, 0, 1, 80],
        [2, 7, 0, 0, 0, 0, 0, 0, 0, 80],
    ]
    records = dict(
        zip(["ID", "TIME", "EVID", "AMT", "CMT", "RATE", "II", "ADDL", "SS", "WT"], np.transpose(rows), strict=True)
    )
    names = ["ka", "cl", "start", "gut"]
    forward, reverse = (quietly(config, records=records, **{key: names}) for key in ("sensitivities", "gradients"))
    for name in names:
        frames, summaries = differences(config, name, records=records)
        close(forward.sensitivities[name][-1], frames[-1], 1e-6)
        for key, truth in zip(sorted(forward.summaries), summaries, strict=True):
            close(forward.summary_sensitivities[key][name], truth, 1e-6)
            close(reverse.summary_sensitivities[key][name], truth, 1e-6)
    observed = forward.to_pandas("observations")
    close(observed["d(body)/d(cl)"].to_numpy()[1:], forward["d(body)/d(cl)"][-1], 1e-12)
    assert list(reverse.to_pandas("observations")) == ["ID", "TIME", "gut", "body", "out"]


def test_many_directions_go_in_groups(random):
    def chain(t, y, rates):
        return [np.sum(rates * np.cos(np.arange(31) * t))]

    def done(t, y, rates):
        return t - 1.5

    result = neurvec.solve(
        chain,
        (0, 2),
        random.normal(size=(5, 1)),
        args=(neurvec.shared(random.normal(size=31)),),
        events=done,
        summaries={"end": {"last": "y0"}},
        rtol=1e-9,
        keep_events=True,
        sensitivities="rates",
    )
    assert list(result.sensitivities) == [f"rates_{index}" for index in range(31)]
    for index, name in enumerate(result.sensitivities):
        close(result.sensitivities[name][-1], 2 * np.sinc(2 * index / np.pi), 1e-5)
        close(result.summary_sensitivities["end"][name], 2 * np.sinc(2 * index / np.pi), 1e-5)
        close(result.to_pandas("events")[f"d(y0)/d({name})"].to_numpy(), 1.5 * np.sinc(1.5 * index / np.pi), 1e-5)


def test_a_long_run_outgrows_its_first_tape():
    config = model({"x": "v", "v": "-w^2*x"}, {"w": 1.0}, {"x": 1.0, "v": 0.0}, {"duration": 50})
    config["simulate"]["summaries"] = {"end": {"last": "x"}}
    rates = np.linspace(0.1, 3, 5)
    result = quietly(config | {"solver": SOLVERS["tsit5"]}, parameters={"w": rates}, gradients=["w"])
    close(result.summary_sensitivities["end"]["w"], -50 * np.sin(50 * rates), 1e-7)


def test_checkpoints_threads_and_chunks_change_no_bit(random):
    config = dosing(summaries={"peak": {"max": "level"}, "area": {"integral": "level"}})
    options = {"gradients": ["cl", "lag", "body"], "parameters": {"ka": 10 ** random.uniform(0, 4, 300)}}
    config["solver"] = {"rtol": 1e-6}
    config["simulate"]["audit"] = False
    usual = neurvec.simulate(config, threads=1, **options)
    assert 0 < usual.report.stiff_trajectories < 300
    for settings in ({"simulate.memory_gb": 1e-3}, {"simulate.memory_gb": 1e-9}, {"simulate.chunk": 128}):
        other = neurvec.simulate(config, settings=settings, threads=3, **options)
        assert other.gradient == usual.gradient
        assert other.to_pandas("summaries").equals(usual.to_pandas("summaries"))
        assert np.array_equal(other.y, usual.y)
        assert other.report.steps == usual.report.steps


def test_the_audit_judges_the_derivatives():
    config = model({"x": "v", "v": "-9*(x - c)"}, {"c": 0.0}, {"x": 0, "v": 0}, {"duration": 5}, {"step": 0.7})
    with pytest.warns(neurvec.NeurvecWarning, match="wrong"):
        neurvec.simulate(config, sensitivities="c")
    with pytest.warns(neurvec.NeurvecWarning, match="may be wrong"):
        neurvec.simulate(config, gradients="c", weights=np.ones((2, 1, 2)))


def test_a_derivative_by_a_state_or_a_concentration_follows_the_formulas():
    config = model(
        {"s": "-s", "total": "0"},
        {"volume": 2.0, "c": 3.0},
        {"[s]": "c", "total": "2*s"},
        {"duration": 1},
        definitions={"[s]": "s/volume"},
    )
    found = quietly(config, sensitivities=["s", "[s]", "c", "volume"]).sensitivities
    for name, amount in {"s": 1, "[s]": 2, "c": 2, "volume": 3}.items():
        close(found[name][-1, 0], [amount * np.exp(-1), 2 * amount], 1e-8)
    config["initial"]["[s]"] = 3.0
    close(quietly(config, sensitivities="volume").sensitivities["volume"][0, 0], [3, 6], 1e-12)


def test_an_argument_that_steers_the_function_stays_a_symbol():
    def steered(t, y, power, count):
        return [-sum(y[0] ** power for _ in range(count))] if power > 1 else [0]

    result = neurvec.solve(steered, (0, 1), [2.0], args=(2, 1), sensitivities="power", rtol=1e-9)
    exact = [(2 ** (1 - n) + n - 1) ** (1 / (1 - n)) for n in (2 - 1e-5, 2 + 1e-5)]
    close(result.sensitivities["power"][-1], np.diff(exact) / 2e-5, 1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"sensitivities": ["volum"]}, "volume"),
        ({"sensitivities": ["level"]}, "definition"),
        ({"sensitivities": ["ka", "ka"]}, "twice"),
        ({"sensitivities": ["ka"], "gradients": ["ka"]}, "Keep one"),
        ({"sensitivities": ["ka"], "settings": {"system.parameters.ka": "2*cl"}}, "formula"),
        ({"gradients": ["ka"]}, "summaries"),
        ({"weights": np.ones((5, 1, 2))}, "simulate.gradients"),
        ({"gradients": ["ka"], "weights": np.ones((4, 1, 2))}, r"\(5, 1, 2\)"),
    ],
)
def test_bad_requests_are_refused(arguments, message):
    with pytest.raises(neurvec.InputError, match=message):
        neurvec.simulate(dosing(), **arguments)


def test_files_statistics_and_plots_have_the_derivatives(random):
    config = dosing(summaries={"area": {"integral": "level"}})
    options = {"parameters": {"ka": random.uniform(1, 2, 200)}, "sensitivities": ["cl", "lag"]}
    held = quietly(config, **options)
    files = {"out": "frames.npy", "summaries_out": "summaries.csv", "statistics": "statistics.csv"}
    stored = quietly(config, **options, **files)
    assert np.array_equal(stored.sensitivities["lag"], held.sensitivities["lag"])
    assert json.loads(Path("frames.json").read_text())["states"] == held.columns
    assert held.columns[2:4] == ["d(level)/d(cl)", "d(gut)/d(cl)"]
    close(pandas.read_csv("summaries.csv")["d(area)/d(lag)"].to_numpy(), held["d(area)/d(lag)"], 1e-12)
    means = pandas.read_csv("statistics.csv").groupby("state")["mean"]
    close(means.get_group("d(level)/d(cl)").to_numpy(), held["d(level)/d(cl)"].mean(axis=1), 1e-9)
    assert len(held.plot(["d(level)/d(cl)", "d(area)/d(cl)"]).axes) >= 2
    for name in ("summaries.csv", "statistics.csv"):
        subprocess.run([sys.executable, "-m", "neurvec.plot", name], check=True)


def test_a_result_with_derivatives_goes_on_and_has_its_events():
    def half(t, y, rate):
        return y[0] - 0.5

    first = neurvec.solve(decay, (0, 1), [1.0], args=(2.0,), events=half, sensitivities="rate", dense_output=True)
    close(first.t_event_sensitivities[0]["rate"], -np.log(2) / 4, 1e-5)
    assert first.y_events[0].shape == (1, 1)
    close(first.sol(0.5), np.exp(-1), 1e-5)
    close(neurvec.solve(decay, (1, 2), first, args=(2.0,)).y[-1], np.exp(-4), 1e-5)


def test_a_built_in_system_has_derivatives():
    config = {
        "system": {"name": "elastic_pendulum", "parameters": {"k": 40.0, "m": 1.5}},
        "initial": {"theta": 0.3},
        "solver": TIGHT,
        "precision": "float64",
        "simulate": {"trajectories": 1, "duration": 2, "summaries": {"low": {"max": "r"}}},
    }
    forward, reverse = (quietly(config, **{key: ["k", "m", "theta"]}) for key in ("sensitivities", "gradients"))
    for name in forward.sensitivities:
        frames, summaries = differences(config, name)
        close(forward.sensitivities[name], frames, 1e-7)
        close(reverse.gradient["low"][name], summaries[0, 0], 1e-7)


def test_a_stiff_system_too_large_for_straight_code():
    cells = range(400)
    # Diffusion on a torus of 20 by 20, whose factors fill in.
    neighbours = [" + ".join(f"u{(i + step) % 400}" for step in (1, -1, 20, -20)) for i in cells]
    config = model(
        {f"u{i}": f"d*({neighbours[i]} - 4*u{i}) - k*u{i}^2" for i in cells},
        {"d": 50.0, "k": 1.0},
        {f"u{i}": 1.0 + i % 7 + i // 200 for i in cells},
        {"times": [0, 0.1], "summaries": {"one": {"last": "u3"}}},
        {"scheme": "rodas5p", "rtol": 1e-8},
    )
    forward, reverse = (quietly(config, **{key: ["d", "k", "u9"]}) for key in ("sensitivities", "gradients"))
    for name in forward.sensitivities:
        frames, summaries = differences(config, name)
        close(forward.sensitivities[name], frames, 1e-5)
        close(reverse.gradient["one"][name], summaries[0, 0], 1e-5)


def test_a_signal_for_each_trajectory_may_be_differentiated(random):
    def driven(t, y, signal, gain):
        return [gain * np.interp(t, [0, 1, 2], signal)]

    signals = random.normal(size=(9, 3))
    options = {"args": (neurvec.each(signals), 3.0), "rtol": 1e-9}
    by_gain = neurvec.solve(driven, (0, 2), [0.0], sensitivities="gain", **options)
    close(by_gain.sensitivities["gain"][-1, :, 0], signals @ [0.5, 1, 0.5], 1e-8)
    by_points = neurvec.solve(driven, (0, 2), [0.0], sensitivities="signal", **options)
    close(np.array([each[-1, :, 0] for each in by_points.sensitivities.values()]).T, [1.5, 3, 1.5], 1e-8)


@pytest.mark.parametrize("scheme", ["dop853", "rodas5p"])
def test_a_derivative_whose_terms_cancel_is_not_chased(scheme):
    """The concentrations do not depend on the volume, and the amount of b does not either."""
    config = model(
        {"a": "volume*(0.3*b - 0.7*a/volume)", "b": "0.7*a/volume - 0.3*b"},
        {"volume": 1.3},
        {"a": "1.1*volume", "b": 0.2},
        {"times": [0, 1, 5], "outputs": ["a/volume", "b"]},
        {"scheme": scheme, "rtol": 1e-10},
    )
    forward = quietly(config, sensitivities="volume")
    assert forward.report.steps.accepted < 2 * quietly(config).report.steps.accepted
    close(forward.sensitivities["volume"], 0, 1e-9)
    close(quietly(config, gradients="volume", weights=np.ones((3, 1, 2))).gradient["weighted sum"]["volume"], 0, 1e-9)
