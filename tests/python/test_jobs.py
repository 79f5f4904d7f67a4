"""The jobs of the command, and what they return."""

import json
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas
import pytest
from conftest import SOURCE, close, decay
from matplotlib import pyplot

import neurvec

TIMES = np.linspace(0, 1, 5)
RATES = np.linspace(1, 2, 50)
EXACT = np.exp(-np.outer(TIMES, RATES))


def decaying(**sections):
    system = {"states": ["y0"], "parameters": {"rate": {"linspace": [1, 2]}}, "equations": {"y0": "-rate*y0"}}
    return {"system": system, "initial": {"y0": 1}, "simulate": {"times": TIMES, "trajectories": 50}, **sections}


def test_a_dict_a_path_and_the_command_give_the_same_bits():
    Path("decay.json").write_text(json.dumps(decaying(), default=np.ndarray.tolist))
    result = neurvec.simulate(decaying())
    close(result["y0"], EXACT, 1e-5)
    close(result.parameters["rate"], RATES, 1e-15)
    close(neurvec.simulate(Path("decay.json")).y, result.y, 0)
    subprocess.run([Path(sys.executable).with_name("neurvec"), "simulate", "decay.json", "--out", "y.npy"], check=True)
    close(np.load("y.npy"), result.y, 0)


def test_a_side_file_spares_a_file_of_the_user_and_does_not_outlive_its_run():
    Path("study.json").write_text("{}")
    with pytest.raises(neurvec.InputError, match=r"study\.json, which would replace"):
        neurvec.simulate(decaying(), out="study.npy")
    assert [path.name for path in Path().iterdir()] == ["study.json"] and Path("study.json").read_text() == "{}"
    neurvec.simulate(decaying(), out="y.npy")
    close(np.load("y.parameters.npy")[:, 0], RATES, 1e-15)
    neurvec.simulate(decaying(), parameters={"rate": 2.0}, out="y.npy")
    assert not Path("y.parameters.npy").exists()


def test_numbers_reach_the_library_exactly():
    rate, seed = 0.1 + 0.2, 2**64 - 1
    neurvec.simulate(decaying(seed=seed), parameters={"rate": rate}, initial={"y0": -5e-324}, out="y.npy")
    config = json.loads(Path("y.json").read_text())["config"]
    assert (config["system"]["parameters"]["rate"], config["initial"]["y0"], config["seed"]) == (rate, -5e-324, seed)


def test_inputs_in_each_form():
    pandas.DataFrame({"rate": RATES}).to_csv("rates.csv", index=False)
    for parameters in ({"rate": RATES}, RATES, RATES[:, None], "rates.csv", pandas.DataFrame({"rate": RATES})):
        close(neurvec.simulate(decaying(), initial=[2], parameters=parameters)["y0"], 2 * EXACT, 1e-5)
    close(neurvec.simulate(decaying(), initial={"y0": 3})["y0"], 3 * EXACT, 1e-5)
    one = neurvec.simulate(decaying(), initial={"y0": [1, 2]}, parameters={"rate": np.float32(2)})
    close(one["y0"], np.outer(EXACT[:, -1], [1, 2]), 1e-5)
    drawn = neurvec.simulate(
        decaying(), parameters={"rate": {"uniform": [5, 6]}}, settings={"simulate.trajectories": 7}
    )
    close(drawn["y0"], np.exp(-np.outer(TIMES, drawn["rate"])), 1e-5)
    close(drawn["rate"], np.full(7, 5.5), 0.5)
    for parameters in ({"rat": 1}, {"rat": [1, 2]}):
        with pytest.raises(neurvec.InputError, match="rate"):
            neurvec.simulate(decaying(), parameters=parameters)


def test_a_dict_that_has_changed_is_read_again():
    config = decaying()
    neurvec.simulate(config)
    config["initial"]["y0"] = 2
    close(neurvec.simulate(config)["y0"], 2 * EXACT, 1e-5)
    config["initial"]["y0"] = np.nan
    with pytest.raises(neurvec.InputError, match="initial.y0 is nan"):
        neurvec.simulate(config)


def test_a_tables_file_is_read_at_every_call():
    config = decaying(initial={"y0": "start(0)"})
    config["system"]["tables"] = {"start": {"file": Path("start.csv")}}
    for value in (2, 3):
        Path("start.csv").write_text(f"x,y\n0,{value}\n1,0\n")
        close(neurvec.simulate(config)["y0"], value * EXACT, 1e-4)


def test_statistics_and_files_take_the_place_of_memory():
    with pytest.raises(neurvec.TooLargeError, match="summaries or statistics.*files.*keep_states=False") as caught:
        neurvec.simulate(decaying(), settings={"simulate.trajectories": 1e12})
    assert isinstance(caught.value, MemoryError)
    result = neurvec.simulate(decaying(stats={"quantiles": [0.5]}), keep_states=False, statistics="s.csv")
    assert result.y is None and not result.parameters and result.report.written == [Path("s.csv")]
    close(result.statistics.mean[:, 0], EXACT.mean(axis=1), 1e-5)
    close(result.statistics.quantiles[:, 0, 0], np.median(EXACT, axis=1), 0.01)
    assert [line.get_label() for line in result.plot().axes[0].lines] == ["mean"]
    with pytest.raises(neurvec.InputError, match="keep_states"):
        result["y0"]
    mapped = neurvec.simulate(decaying(), out="y.npy")
    assert isinstance(mapped.y, np.memmap)
    close(mapped["y0"], EXACT, 1e-5)
    close(np.from_dlpack(neurvec.simulate(decaying(), on_device=True).y), mapped.y, 0)


def test_a_result_prints_converts_draws_and_pickles():
    result = neurvec.solve(
        decay,
        (0, 1),
        [1],
        t_eval=TIMES,
        args=(RATES,),
        states=["time"],
        summaries={"$a_": {"last": "time"}},
        statistics=True,
    )
    assert "50 trajectories by dop853" in repr(result) and "(5, 50, 1)" in repr(result) and len(repr(result)) < 500
    assert list(result) == ["time", "$a_", "rate"] and "rate" in result
    close(result.summary_statistics["$a_"].max, np.exp(-1), 1e-5)
    with pytest.raises(KeyError, match="It has time"):
        result["x"]
    table = result.to_pandas()
    close(table.loc[0.5, "time"], EXACT[2], 1e-5)
    assert np.shares_memory(table.to_numpy(), result.y)
    close(result.to_pandas("summaries").to_numpy(), np.c_[RATES, EXACT[-1]], 1e-5)
    dataset = result.to_xarray()
    close(dataset["time_"].sel(time=0.5), EXACT[2], 1e-5)
    assert dataset["$a_"].dims == dataset.coords["rate"].dims == ("trajectory",)
    series, curve = result.plot(path="plot.png").axes
    close(series.lines[0].get_ydata(), np.median(EXACT, axis=1), 1e-5)
    close(curve.lines[0].get_xydata(), np.c_[RATES, EXACT[-1]], 1e-5)
    assert Path("plot.png").read_bytes().startswith(b"\x89PNG")
    pyplot.close("all")
    copy = pickle.loads(pickle.dumps(result))
    assert repr(copy) == repr(result) and np.array_equal(copy.y, result.y)


def test_a_model_trains_evaluates_saves_and_corrects(random):
    config = decaying(
        initial={"y0": {"uniform": [1, 2]}},
        solver={"scheme": "euler", "step": 0.25},
        precision="float64",
        corrector={"hidden": [8]},
        train={"trajectories": 300, "iterations": 40},
    )
    model = neurvec.train(config)
    assert "y0" in repr(model) and model.report.command == "train" and model.info.system.states == ["y0"]
    report = neurvec.evaluate(config, model, baseline=False)
    assert report.corrected.mse < report.coarse.mse / 1e4 and "corrected" in repr(report)
    model.save("model.safetensors")
    corrected = neurvec.simulate(config, initial=[1.5], parameters={"rate": RATES}, model=model)
    close(corrected["y0"], 1.5 * EXACT, 2e-3)
    for same in ("model.safetensors", neurvec.Model.load("model.safetensors"), pickle.loads(pickle.dumps(model))):
        close(
            neurvec.solve(decay, (0, 1), [1.5], "euler", TIMES, args=(RATES,), step=0.25, model=same).y,
            corrected.y,
            1e-14,
        )
    starts = random.permutation(RATES)
    learned = neurvec.train(config, data=(starts * EXACT)[:, :, None], parameters={"rate": RATES})
    assert learned.report.samples <= 200
    close(
        neurvec.simulate(config, initial=[1.5], parameters={"rate": 1.5}, model=learned).y[-1],
        [[1.5 * np.exp(-1.5)]],
        2e-3,
    )


def test_a_model_of_the_first_release_opens():
    assert neurvec.Model.load(SOURCE / "tests/data/version_1/model.safetensors").info.solver.step > 0
    with pytest.raises(neurvec.InputError):
        neurvec.Model.load(__file__)


def test_a_traced_sweep_trains_a_corrector_for_the_whole_run(random):
    config = neurvec.trace(decay, (0, 1), [1], t_eval=TIMES, args=(RATES,))
    model = neurvec.train({**config, "corrector": {"span": "run"}, "tolerance": {"relative": 1e-4}})
    rates = random.uniform(1, 2, 300)
    result = neurvec.solve(decay, (0, 1), [1], t_eval=TIMES, args=(rates,), model=model)
    close(result["y0"], np.exp(-np.outer(TIMES, rates)), 1e-3)
    assert result.report.plain_trajectories == 0 and "a corrector" in repr(result)


def test_tuning_before_a_run_and_within_one():
    config = decaying(tolerance={"relative": 1e-5}, tune={"seconds": 1}, precision="float64")
    report = neurvec.tune(config)
    for result in (
        neurvec.simulate(report.config, model=report.model),
        neurvec.simulate(config, tune=True),
        within := neurvec.solve(decay, (0, 1), [1], t_eval=TIMES, args=(RATES,), tune=True, tolerance=1e-5),
    ):
        close(result["y0"], EXACT, 1e-4)
    assert within.report.tuning.chosen == "plain"
    assert neurvec.info().version == neurvec.__version__
