"""Derivatives through both kinds of corrector, against differences of the corrected runs."""

import numpy as np
import pytest
from derivative_checks import close

import neurvec

pytestmark = pytest.mark.filterwarnings("ignore::neurvec.NeurvecWarning")

DRAWN = {"uniform": [0.5, 1.5]}
OSCILLATOR = {
    "system": {
        "states": ["x", "v"],
        "parameters": {"a": {"loguniform": [0.5, 1.5]}, "b": 0.3},
        "equations": {"x": "v", "v": "b*cos(2*t) - a*sin(x) - 0.1*v*abs(v)"},
    },
    "initial": {"x": DRAWN, "v": "0.2*a"},
    "precision": "float64",
    "simulate": {"duration": 2, "save_every": 0.5, "audit": False},
}


def check(config, model, random, states=None, tolerance=1e-6):
    """By the parameter a and the state x, forward and in reverse."""
    values = {"a": random.uniform(0.7, 1.3, 150), "x": random.uniform(0.7, 1.3, 150)}
    values["a"][[3, 77]] = 2.5

    def run(name=None, shift=0, **arguments):
        moved = values | ({name: values[name] + shift} if name else {})
        initial = {"x": moved["x"]} | ({"v": 0.2 * values["a"]} if states else {})
        return neurvec.simulate(config, model=model, parameters={"a": moved["a"]}, initial=initial, **arguments)

    plain, forward = run(), run(sensitivities=["a", "x"])
    close(forward.y, plain.y, tolerance / 10)
    assert forward.report.left_training_range == plain.report.left_training_range >= 2
    weights = random.normal(size=plain.y.shape)
    reverse = run(gradients=["a", "x"], weights=weights)
    close(reverse.y, plain.y, tolerance / 10)
    for name in values:
        ahead, behind = run(name, 1e-6), run(name, -1e-6)
        close(forward.sensitivities[name], (ahead.y - behind.y) / 2e-6, tolerance)
        total = np.einsum("tio,tio->i", weights, forward.sensitivities[name])
        close(reverse.summary_sensitivities["weighted sum"][name], total, 1e-9)
    return forward


@pytest.mark.parametrize(
    ("solver", "corrector"),
    [
        ({"scheme": "rk4"}, {"hidden": [8]}),
        ({"scheme": "rk3", "substeps": 2}, {"hidden": [6], "skip": "stages", "gate": True}),
        ({"scheme": "euler"}, {"hidden": [5, 4], "activation": "tanh", "skip": "none"}),
        ({"scheme": "improved_euler"}, {"hidden": [4], "skip": "banded"}),
    ],
)
def test_through_a_step_corrector(solver, corrector, random):
    train = {"trajectories": 200, "duration": 2, "epochs": 3}
    config = OSCILLATOR | {"solver": solver | {"step": 0.25}, "corrector": corrector, "train": train}
    config["simulate"] = config["simulate"] | {"outputs": ["x*a", "v"]}
    model = neurvec.train(config)
    check(config, model, random, states=True)
    with pytest.raises(neurvec.InputError, match="trained at one value of b"):
        neurvec.simulate(config, model=model, sensitivities="b")
    with pytest.raises(neurvec.InputError, match=r"multiple of 0\.25"):
        neurvec.simulate(config, model=model, sensitivities="a", settings={"simulate.duration": 2.1})


def whole_run(**corrector):
    config = OSCILLATOR | {"corrector": {"span": "run", **corrector}, "tolerance": {"relative": 1e-4}}
    return config | {"initial": {"x": DRAWN, "v": 0.2}, "solver": {"rtol": 1e-11}}


@pytest.mark.parametrize("base", ["none", "grid"])
def test_through_a_corrector_for_the_whole_run(base, random):
    config = whole_run(base=base)
    config["simulate"] = config["simulate"] | {"fill_initial": True}
    model = neurvec.train(config)
    assert check(config, model, random, tolerance=1e-4).report.plain_trajectories == 2
    for name in ("b", "v"):
        with pytest.raises(neurvec.InputError, match=f"{name} did not vary"):
            neurvec.simulate(config, model=model, sensitivities=name)


def test_its_summaries_follow_the_initial_formulas_and_are_audited():
    config = whole_run() | {"initial": OSCILLATOR["initial"]}
    summaries = {"area": {"integral": "x"}, "end": {"last": "v"}}
    config["simulate"] = config["simulate"] | {"summaries": summaries, "trajectories": 300, "audit": True}
    model = neurvec.train(config)
    exact = neurvec.simulate(config, sensitivities=["a", "x"])
    for key in ("sensitivities", "gradients"):
        found = neurvec.simulate(config, model=model, **{key: ["a", "x"]})
        assert found.report.plain_trajectories < 30
        for summary in summaries:
            for name in ("a", "x"):
                close(found.summary_sensitivities[summary][name], exact.summary_sensitivities[summary][name], 2e-2)
    assert neurvec.simulate(config, model=model, sensitivities="a").report.audit.relative_error > 1e-7


def test_tuning_keeps_the_solver():
    result = neurvec.simulate(whole_run(), tune=True, sensitivities="a")
    close(result.sensitivities["a"], neurvec.simulate(whole_run(), sensitivities="a").sensitivities["a"], 1e-3)
