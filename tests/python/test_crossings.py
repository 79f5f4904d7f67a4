"""Every crossing of an event, summaries over a window, and SciPy's fields of a result."""

import json
import pickle
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from conftest import BUILD, close, decay, spring
from scipy.integrate import solve_ivp

import neurvec


def swinging(**simulate):
    """x is cos(w t)."""
    return {
        "system": {
            "states": ["x", "v"],
            "parameters": {"w": {"grid": [1, 3, 300]}},
            "equations": {"x": "v", "v": "-w^2*x"},
            "events": [{"name": "=down", "when": "x < 0"}, {"name": "tick", "at": 0, "every": 4}],
        },
        "initial": {"x": 1, "v": 0},
        "solver": {"rtol": 1e-10},
        "simulate": {"duration": 10, **simulate},
    }


def firings(rates, first=0, end=10):
    rows = []
    for trajectory, w in enumerate(rates):
        own = [(t, "=down") for t in np.arange(np.pi / 2, w * end, 2 * np.pi) / w] + [
            (t, "tick") for t in np.arange(0, end, 4)
        ]
        rows += [(trajectory, name, t, np.cos(w * t), -w * np.sin(w * t)) for t, name in sorted(own) if t >= first]
    return pd.DataFrame(rows, columns=["trajectory", "event", "t", "x", "v"])


def same_firings(found, expected, tolerance=1e-7):
    assert found[["trajectory", "event"]].equals(expected[["trajectory", "event"]])
    close(found[["t", "x", "v"]].to_numpy(), expected[["t", "x", "v"]].to_numpy(), tolerance)


def test_every_crossing_is_kept_whatever_is_saved():
    result = neurvec.simulate(swinging(), keep_events=True)
    same_firings(result.to_pandas("events"), firings(result["w"]))
    # Statistics of many frames make each chunk run twice, in several windows.
    other = neurvec.simulate(
        swinging(save_every=0.0005, chunk=256), keep_events=True, keep_states=False, statistics=True
    )
    assert other.to_pandas("events").equals(result.to_pandas("events"))
    late = neurvec.simulate(swinging(events={"from": 4}), keep_events=True)
    same_firings(late.to_pandas("events"), firings(result["w"], 4))
    with pytest.raises(neurvec.InputError, match="keep_events"):
        neurvec.simulate(swinging()).to_pandas("events")


def test_a_trajectory_may_have_far_more_crossings_than_the_others():
    rates = np.r_[np.ones(200), 4000, np.ones(99)]
    result = neurvec.simulate(swinging(audit=False), parameters={"w": rates}, keep_events=True)
    found, expected = result.to_pandas("events"), firings(rates)
    assert np.sum(found.trajectory == 200) > 6000 and found.event.equals(expected.event)
    close(found.t, expected.t, 1e-7)


def test_the_command_streams_them_and_they_are_drawn():
    Path("model.json").write_text(json.dumps(swinging()))
    for file in ("crossings.csv", "numbers.npy"):
        subprocess.run([BUILD / "bin/neurvec", "simulate", "model.json", "--quiet", "--events", file], check=True)
    found = pd.read_csv("crossings.csv", float_precision="round_trip")
    assert set(found.event) == {"'=down", "tick"}
    same_firings(found.replace("'=down", "=down"), firings(np.load("crossings.parameters.npy")[:, 0]))
    assert np.array_equal(np.load("numbers.npy"), found.assign(event=(found.event == "tick") + 0).to_numpy())
    neurvec.simulate(swinging(), parameters={"w": 2}, settings={"simulate.trajectories": 2}, events_out="section.csv")
    subprocess.run(
        [Path(neurvec.__file__).parents[4] / "bin/neurvec-plot", "crossings.csv", "numbers.npy", "section.csv"],
        check=True,
    )
    assert len(list(Path().glob("*.png"))) == 3 and not list(Path().glob(".*"))


def test_the_plots_of_a_result():
    result = neurvec.simulate(swinging(), keep_events=True)
    dots = result.plot_bifurcation("v", event="=down", after=5).axes[0].collections[0].get_offsets()
    close(dots[:, 1], -dots[:, 0], 1e-7)
    assert len(dots) == np.sum(firings(result["w"], 5).event == "=down")
    dots = result.plot_section("x", "v", event="tick").axes[0].collections[0].get_offsets()
    close(dots, firings(result["w"]).query("event == 'tick'")[["x", "v"]].to_numpy(), 1e-7)
    starts = np.stack(np.meshgrid([1, 2, 3], [4, 5]), -1).reshape(-1, 2)
    mapped = neurvec.solve(decay, (0, 1), starts, args=(0,), summaries={"both": {"last": "y0*y1"}}, keep_states=False)
    close(mapped.plot().axes[0].collections[0].get_array(), np.outer([4, 5], [1, 2, 3]), 1e-12)


@pytest.mark.parametrize(
    "solver", [{"rtol": 1e-10}, {"scheme": "rodas5p", "rtol": 1e-10}, {"scheme": "tsit5", "step": 0.01}]
)
def test_summaries_over_a_window(solver):
    window = {"from": "1/w", "to": "4/w"}
    summaries = {kind: {kind: "x", **window} for kind in ("max", "min", "argmax", "argmin", "integral", "mean", "last")}
    summaries |= {
        "whole mean": {"mean": "x"},
        "ticks": {"count": "tick", "from": 4, "to": 8},
        "first tick": {"first_time": "tick", "from": 1},
        "falls": {"count": "=down", "to": "8/w"},
        "last of all": {"last": "x", "from": 9, "to": 99},
        **{
            f"late {kind}": {kind: "tick" if kind == "first_time" else "x", "from": 11}
            for kind in ("max", "argmin", "mean", "last", "first_time")
        },
    }
    result = neurvec.simulate(swinging(summaries=summaries) | {"solver": solver, "precision": "float64"})
    w = result["w"]
    area = np.sin(4) - np.sin(1)
    expected = {
        "max": np.cos(1), "min": -1, "argmax": 1 / w, "argmin": np.pi / w, "integral": area / w, "mean": area / 3,
        "last": np.cos(4), "whole mean": np.sin(10 * w) / (10 * w), "ticks": 2, "first tick": 4, "falls": 2,
        "last of all": np.cos(10 * w),
    }  # fmt: skip
    for name, values in result.summaries.items():
        if name in expected:
            close(values, expected[name] + 0 * w, 1e-6)
        else:
            assert np.isnan(values).all()
    assert np.array_equal(neurvec.simulate(result._config())["mean"], result["mean"])


def test_a_window_runs_as_time_does():
    summaries = {"mean": {"mean": "y0", "from": -1, "to": -2}, "top": {"max": "y0", "to": -1}}
    result = neurvec.solve(decay, (0, -3), [1], args=(1,), summaries=summaries, rtol=1e-10)
    close([result["mean"][0], result["top"][0]], [np.e**2 - np.e, np.e], 1e-8)
    with pytest.raises(neurvec.InputError, match="window is empty"):
        neurvec.solve(decay, (0, 3), [1], args=(1,), summaries=summaries)


def test_scipys_fields():
    def through(t, y, rate):
        return y[0]

    def far(t, y, rate):
        return y[1] - 1.5

    far.terminal, through.terminal = True, 3
    rates, options = (
        np.array([1.0, 2, 4]),
        {"events": [through, far], "rtol": 1e-10, "atol": 1e-12, "dense_output": True},
    )
    result = neurvec.solve(spring, (0, 9), [1, 0], args=(rates,), keep_events=True, **options)
    plain = neurvec.solve(spring, (0, 9), [1, 0], args=(rates,), **options)
    rates_then, rates[:] = rates.copy(), 0
    result = pickle.loads(pickle.dumps(result))
    times = [0.3, 1.6, 0.1, 0.3]
    for i, rate in enumerate(rates_then):
        peer = solve_ivp(spring, (0, 9), [1, 0], args=(rate,), **options)
        assert result.status == peer.status == 1
        close(result.sol(times)[:, i].T, peer.sol(times), 1e-8)
        for event in range(2):
            own = result.to_pandas("events").query("trajectory == @i and event == @event")
            assert len(own) == len(peer.t_events[event])
            if len(own):
                close(own[["t", "y0", "y1"]].to_numpy(), np.c_[peer.t_events[event], peer.y_events[event]], 1e-8)
                close(plain.y_events[event][i], peer.y_events[event][0], 1e-8)
            else:
                assert np.isnan(plain.y_events[event][i]).all()
    assert result.sol(1.0).shape == (3, 2) and "stopped 3 of 3" in result.message
    with pytest.raises(neurvec.InputError, match="not within"):
        result.sol(9.5)
    with pytest.warns(neurvec.NeurvecWarning):
        failed = neurvec.solve(lambda t, y: y * y, (0, 2), [[1], [0.1]])
    assert failed.status == -1 and "1 of 2" in failed.message and failed.sol is None
    fixed = neurvec.solve(decay, (0, 1), [[1], [2]], args=(1,), method="rk4", step=0.1)
    assert fixed.status == 0 and fixed.nfev == 80


def test_rk23_is_of_third_order_and_takes_about_scipys_steps():
    errors, counts = [], []
    for rtol in (1e-5, 1e-8):
        options = {"args": (1,), "method": "RK23", "rtol": rtol, "atol": rtol, "t_eval": np.linspace(0, 9, 50)}
        result = neurvec.solve(spring, (0, 9), [1, 0], **options)
        assert 0.7 < result.nfev / solve_ivp(spring, (0, 9), [1, 0], **options).nfev < 1.4
        errors.append(np.abs(result.y[:, 0, 0] - np.cos(result.t)).max())
        counts.append(result.nfev)
    close(np.log(errors[0] / errors[1]) / np.log(counts[1] / counts[0]), 3, 0.2)
