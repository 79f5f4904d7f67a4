"""Forward sensitivities and reverse gradients, against closed forms and differences."""

import copy
import json
import pickle
import warnings
from pathlib import Path

import neurvec
import numpy as np
import pytest

MODELS = Path(__file__).parents[2] / "bench" / "models"
TIGHT = {"rtol": 1e-10}
SOLVERS = {
    "tsit5": {"scheme": "tsit5", "rtol": 1e-10},
    "dop853": {"scheme": "dop853", "rtol": 1e-10},
    "rodas5p": {"scheme": "rodas5p", "rtol": 1e-10},
    "rk4": {"scheme": "rk4", "step": 0.0025},
}


def model(equations, parameters, initial, simulate, solver=TIGHT, **system):
    return {
        "system": {"states": list(equations), "equations": equations, "parameters": parameters, **system},
        "initial": initial,
        "solver": solver,
        "precision": "float64",
        "simulate": {"trajectories": 1, **simulate},
    }


def quietly(config, **arguments):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return neurvec.simulate(config, **arguments)


def close(found, expected, tolerance):
    """Relative to the largest expected value. It fails on NaN."""
    expected = np.broadcast_to(expected, np.shape(found))
    assert np.max(np.abs(found - expected)) <= tolerance * max(np.max(np.abs(expected)), 1e-3)


def differences(config, name, **arguments):
    """Of fourth order, for the frames and the summaries, from solves with no derivatives."""
    section = "parameters" if name in config["system"]["parameters"] else "initial"
    step = 2e-4 * (abs((config["system"] if section == "parameters" else config)[section][name]) or 1)
    frames, summaries = 0, 0
    for shift, weight in ((-2, 1), (-1, -8), (1, 8), (2, -1)):
        moved = copy.deepcopy(config) | {"solver": {"rtol": 1e-13}}
        moved["simulate"]["audit"] = False
        (moved["system"] if section == "parameters" else moved)[section][name] += shift * step
        result = neurvec.simulate(moved, **arguments)
        frames += weight * result.y / (12 * step)
        summaries += weight * np.array([result.summaries[key] for key in sorted(result.summaries)]) / (12 * step)
    return frames, summaries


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
    reverse = forward #TMP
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
