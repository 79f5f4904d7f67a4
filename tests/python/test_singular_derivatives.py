"""Derivatives at grazes, kinks and cusps, where they are one-sided or do not exist."""

import copy

import numpy as np
import pytest
from derivative_checks import close, differences, model, quietly

import neurvec

UNDEFINED = {
    "the root of a parameter": model({"x": "sqrt(p) - x"}, {"p": 0.0}, {"x": 1.0}, {}),
    "the root of a state at rest": model(
        {"x": "-x", "y": "-y", "z": "sqrt(y)"}, {"p": 0}, {"x": 1, "y": "p", "z": 0}, {}
    ),
    "an initial formula": model({"x": "-x"}, {"p": 0.0}, {"x": "1 + sqrt(p)"}, {}),
    "an assignment": model({"x": "-x"}, {"p": 0.0}, {"x": 1.0}, {}, events=[{"at": 1, "set": {"x": "p^0.3"}}]),
    **{
        f"a graze by {gap}": model(
            {"x": "v", "v": "-1"},
            {"p": 1.0},
            {"x": 0.0, "v": "p"},
            {},
            events=[{"when": f"x > 0.5 + {gap}", "set": {"v": "v - 1"}}],
        )
        for gap in (0, 1e-12, -1e-12)
    },
}


@pytest.mark.parametrize("key", ["sensitivities", "gradients"])
@pytest.mark.parametrize("case", UNDEFINED)
def test_a_derivative_that_does_not_exist_is_nan_and_reported(case, key):
    config = copy.deepcopy(UNDEFINED[case])
    last = config["system"]["states"][-1]
    config["simulate"] |= {"duration": 3, "summaries": {"end": {"last": last}}, "audit": False}
    with pytest.warns(neurvec.NeurvecWarning, match="does not exist in trajectory 0"):
        result = neurvec.simulate(config, **{key: ["p"]})
    assert np.isnan(result.summary_sensitivities["end"]["p"][0])
    assert np.all(np.isfinite(result.y))
    assert result.report.derivatives.undefined_count == 1


def test_other_directions_and_trajectories_keep_theirs():
    config = model({"x": "sqrt(p) - x"}, {"p": 0.0}, {"x": 1.0}, {"duration": 1, "outputs": ["x"]})
    with pytest.warns(neurvec.NeurvecWarning, match="does not exist in trajectory 1"):
        result = neurvec.simulate(config, parameters={"p": [4.0, 0.0]}, sensitivities=["p", "x"])
    close(result.sensitivities["x"][-1], np.exp(-1), 1e-8)
    close(result.sensitivities["p"][-1, 0], (1 - np.exp(-1)) / 4, 1e-8)


def test_an_output_without_a_derivative_is_nan_there_alone():
    config = model({"x": "1"}, {}, {"x": 0.0}, {"times": [0, 4], "outputs": ["sqrt(x)", "abs(x)", "x^2"]})
    with pytest.warns(neurvec.NeurvecWarning, match="does not exist"):
        found = neurvec.simulate(config, sensitivities="x").sensitivities["x"][:, 0]
    np.testing.assert_allclose(found, [[np.nan, np.nan, 0], [0.25, 1, 8]], atol=1e-9)


@pytest.mark.parametrize(
    "config",
    [
        model({"x": "abs(p) - x"}, {"p": 0.0}, {"x": 1.0}, {"duration": 1}),
        model({"x": "sqrt(p*p) - x"}, {"p": 0.0}, {"x": 1.0}, {"duration": 1}),
        model({"x": "if(y > 0, 1, 0)", "y": "-y"}, {"p": 0.0}, {"x": 1.0, "y": "p"}, {"duration": 1}),
        model({"x": "-x"}, {"p": 1.0}, {"x": 1.0}, {"times": [0, 1, 2]}, events=[{"at": "p", "set": {"x": "x + 1"}}]),
        model(
            {"x": "-x"},
            {"p": 1.0},
            {"x": 1.0},
            {"duration": 2},
            events=[{"at": "p", "set": {"x": "x + 1"}}, {"at": 1, "set": {"x": "2*x"}}],
        ),
    ],
)
def test_a_one_sided_derivative_is_reported(config):
    with pytest.warns(neurvec.NeurvecWarning, match="one-sided in trajectory 0"):
        result = neurvec.simulate(config, sensitivities="p", settings={"simulate.audit": False})
    assert np.all(np.isfinite(result.sensitivities["p"]))


@pytest.mark.parametrize("function", [lambda p: np.logaddexp(p, 0), lambda p: np.logaddexp(0, p)])
def test_kinks_that_cancel_take_the_same_side(function):
    with pytest.warns(neurvec.NeurvecWarning, match="one-sided"):
        result = neurvec.solve(lambda t, y, p: [function(p)], (0, 1), [0.0], args=(0.0,), sensitivities=["p"])
    close(result.sensitivities["p"][-1], 0.5, 1e-12)


@pytest.mark.parametrize(
    "equations",
    [
        {"x": "if(t < 1, 0, p) - x", "y": "x^n/(1 + x^n) + sqrt(x) + max(x, 0) - y"},
        {"x": "p - x", "y": "1/(1 + (2/x)^n) + exp(-1/x) - y"},
        {"x": "p - x", "y": "1/(1 + exp(900*(1 - x)))"},
    ],
)
def test_a_singular_point_that_does_not_matter_is_passed_in_silence(equations):
    config = model(equations, {"p": 2.0, "n": 2.5}, {"x": 0.0, "y": 1.0}, {"times": [0, 0.7, 3]})
    config["simulate"]["summaries"] = {"area": {"integral": "y"}}
    forward, reverse = (quietly(config, **{key: ["p", "n"]}) for key in ("sensitivities", "gradients"))
    for name in ("p", "n"):
        frames, summaries = differences(config, name)
        close(forward.sensitivities[name], frames, 1e-5)
        close(reverse.gradient["area"][name], summaries[0, 0], 1e-5)
