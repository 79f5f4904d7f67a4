"""Derivatives of steady states by three directions or more, which are solved for where that is right."""

import derivative_checks
import numpy as np
import pytest
from derivative_checks import close, quietly

import neurvec

USUAL = {"rtol": 1e-7}


def model(equations, parameters, initial, simulate, solver=USUAL):
    """With further states that no output reads, since a small system's tangents are always integrated."""
    others = {f"other{i}": f"1 - other{i}" for i in range(7)}
    simulate = {"outputs": list(equations)} | simulate
    return derivative_checks.model(equations | others, parameters, initial | dict.fromkeys(others, 0), simulate, solver)


def cycle(**simulate):
    """Its steady state is in proportion to the rates' reciprocals, and keeps the sum."""
    return model(
        {"x": "c*z - a*x", "y": "a*x - b*y", "z": "b*y - c*z"},
        {"a": 1.0, "b": 1.0, "c": 1.0},
        {"x": 0.7, "y": 0.2, "z": 0.0},
        {"trajectories": 150, **simulate},
    )


def cycle_derivatives(rates):
    shares = (1 / rates / (1 / rates).sum(axis=0)).T
    by_rate = {name: 0.9 * shares * (shares[:, [j]] - np.eye(3)[j]) / rates[j, :, None] for j, name in enumerate("abc")}
    return by_rate | {"x": shares, "z": shares}


@pytest.mark.parametrize(("precision", "rtol", "tolerance"), [("float64", 1e-7, 1e-10), ("float32", 1e-4, 1e-5)])
def test_they_keep_what_is_conserved(random, precision, rtol, tolerance):
    rates = 10 ** random.uniform(-1, 1, (3, 150))
    expected = cycle_derivatives(rates)
    config = cycle(times=[0, "infinity"]) | {"precision": precision, "solver": {"rtol": rtol}}
    result = quietly(config, parameters=dict(zip("abc", rates, strict=True)), sensitivities=list(expected))
    close(result.y[0], [0.7, 0.2, 0], tolerance)
    close(result.y[1], 0.9 * expected["x"], tolerance)
    for name, value in expected.items():
        assert np.all(result.sensitivities[name][0] == [name == "x", 0, name == "z"])
        close(result.sensitivities[name][1], value, tolerance)


def test_solving_adds_few_steps_and_is_the_same_in_any_chunks(random):
    rates = dict(zip("abc", 10 ** random.uniform(-1, 1, (3, 150)), strict=True))

    def run(names, **simulate):
        config = cycle(times=["infinity"], **simulate) | {"solver": {"scheme": "rodas5p", "rtol": 1e-9}}
        return quietly(config, parameters=rates, sensitivities=list(names))

    whole = run("abc")
    assert whole.report.steps["accepted"] < 1.5 * run("a").report.steps["accepted"]
    assert np.array_equal(whole.sensitivities["c"], run("abc", chunk=128).sensitivities["c"])


def test_a_run_goes_on_from_them(random):
    rates = 10 ** random.uniform(-1, 1, (3, 150))
    expected = cycle_derivatives(rates)
    config = cycle(times=[0, 1], equilibrate=True, outputs={"twice": "2*y"})
    result = quietly(config, parameters=dict(zip("abc", rates, strict=True)), sensitivities=list(expected))
    for name, value in expected.items():
        close(result.sensitivities[name][..., 0], 2 * value[:, 1], 1e-6)


def test_many_directions_go_in_groups():
    supplies = {f"s{i}": 0.5 + i for i in range(14)}
    config = model(
        {"x": " + ".join(f"{name}^2" for name in supplies) + " - x"},
        supplies,
        {"x": 0.0},
        {"times": ["infinity"], "outputs": {"level": "s0*x"}},
    )
    result = quietly(config, sensitivities=list(supplies))
    total = sum(value**2 for value in supplies.values())
    for name, value in supplies.items():
        close(result.sensitivities[name], value + (name == "s0") * total, 1e-10)


def test_an_epidemics_final_size_depends_on_its_path(random):
    """Where the susceptible are renewed, it does not. Those are solved for, among the others."""
    rates, renewal = random.uniform(1.5, 4, 200), random.choice([0, 0.5], 200)
    config = model(
        {"s": "w*(1 - s) - b*s*i", "i": "b*s*i - g*i"},
        {"b": 2.0, "g": 1.0, "w": 0.0},
        {"s": 0.99, "i": 0.01},
        {"times": ["infinity"], "trajectories": 200},
        {"rtol": 1e-9},
    )
    result = quietly(config, parameters={"b": rates, "w": renewal}, sensitivities=["b", "g", "i"])
    left = result.y[-1, :, 0]
    # From log(left / 0.99) = b / g (left - 0.99 - i), or else left = g / b.
    gain = 1 / (1 / left - rates + (renewal > 0))
    by_rate = np.where(renewal > 0, -1 / rates**2, gain * (left - 1))
    for name, value in {"b": by_rate, "g": -rates * by_rate, "i": np.where(renewal > 0, 0, -gain * rates)}.items():
        close(result.sensitivities[name][-1, :, 0], value, 1e-6)


def test_a_weak_dependence_on_the_path_is_not_lost_among_the_others():
    config = model(
        {"x": "a + b - x", "fuel": "-fuel", "spent": "1e-7*c*fuel"},
        {"a": 1.0, "b": 2.0, "c": 1.0},
        {"x": 0.0, "fuel": 1.0, "spent": 1.0},
        {"times": ["infinity"]},
    )
    close(1e7 * quietly(config, sensitivities=["a", "b", "c"]).sensitivities["c"][-1, 0], [0, 0, 1], 1e-4)


def test_a_conservation_law_may_depend_on_a_parameter():
    """The amount x + volume y is conserved."""
    config = model(
        {"x": "back*y - on*x", "y": "(on*x - back*y)/volume"},
        {"on": 3.0, "back": 1.0, "volume": 2.0},
        {"x": 1.0, "y": 0.0},
        {"times": ["infinity"]},
    )
    result = quietly(config, sensitivities=["on", "back", "volume"])
    for name, value in {"on": -2 / 49, "back": 6 / 49, "volume": -3 / 49}.items():
        close(result.sensitivities[name][-1, 0, 0], value, 1e-6)


@pytest.mark.parametrize("simulate", [{"times": [0, "infinity"]}, {"times": [0, 1], "equilibrate": True}])
def test_an_unstable_rest_has_none_and_fails_alone(simulate):
    config = model(
        {"x": "inflow + rate*x", "y": "supply - y"},
        {"inflow": 0.0, "rate": -2.0, "supply": 1.0},
        {"x": 0.0, "y": 0.0},
        {"trajectories": 4, "outputs": {"level": "x", "source": "supply"}, **simulate},
    )
    with pytest.warns(neurvec.NeurvecWarning, match="grows"):
        result = neurvec.simulate(
            config, parameters={"rate": [-2.0, -4.0, 3.0, -1.0]}, sensitivities=["inflow", "rate", "supply"]
        )
    assert [(failure.trajectory, failure.cause) for failure in result.report.failed] == [(2, "grows")]
    assert np.isnan(result.y[-1, 2]).all() and np.isnan(result.sensitivities["inflow"][-1, 2]).all()
    assert np.isnan(result.sensitivities["inflow"][0, 2, 0]) == ("equilibrate" in simulate)
    assert result.report.derivatives.undefined_count == 0
    close(result.sensitivities["inflow"][-1, [0, 1, 3], 0], [0.5, 0.25, 1], 1e-6)


def test_a_rest_on_a_kink_is_reported():
    config = model(
        {"x": "abs(p) + q - k*x"},
        {"p": 0.0, "q": 1.0, "k": 2.0},
        {"x": 0.0},
        {"times": ["infinity"], "trajectories": 3},
    )
    with pytest.warns(neurvec.NeurvecWarning):
        result = neurvec.simulate(config, parameters={"p": [1.0, 0.0, -1.0]}, sensitivities=["p", "q", "k"])
    doubts = result.report.derivatives
    assert doubts.undefined_count + doubts.one_sided_count == 1
    close(result.sensitivities["p"][-1, ::2, 0], [0.5, -0.5], 1e-8)
    close(result.sensitivities["q"], 0.5, 1e-8)


@pytest.mark.parametrize("scheme", ["auto", "tsit5", "dop853"])
@pytest.mark.parametrize("end", [400, "infinity"])
def test_the_reverse_pass_stays_stable_where_a_state_has_come_to_rest_to_the_last_bit(random, scheme, end):
    """Nothing in such a state tells the error control that its steps are too long for it."""
    rates = {"a": random.uniform(1, 4, 2000), "b": random.uniform(0.1, 0.7, 2000)}
    config = derivative_checks.model(
        {"x": "feed - a*x", "y": "a*x - b*y"},
        {"a": 1, "b": 1, "feed": 1.3},
        {"x": 10, "y": 0},
        {"trajectories": 2000, "times": [end], "audit": False},
        {"scheme": scheme, "rtol": 1e-10},
    )
    result = quietly(config, parameters=rates, gradients=["a", "b", "feed"], weights=np.ones((1, 2000, 2)))
    found = result.summary_sensitivities["weighted sum"]
    close(found["a"], -1.3 / rates["a"] ** 2, 1e-6)
    close(found["feed"], 1 / rates["a"] + 1 / rates["b"], 1e-6)


def test_the_reverse_pass_stays_stable_where_the_stiff_scheme_hands_back_a_state_at_rest(random):
    rates = {"most": random.uniform(0.2, 0.4, 300), "growth": random.uniform(800, 1000, 300)}
    config = derivative_checks.model(
        {"x": "growth*x*(most - x)/most", "food": "-0.001*x*food"},
        dict.fromkeys(rates, 1),
        {"x": 1e-9, "food": 10},
        {"trajectories": 300, "times": [3000], "outputs": ["x"], "audit": False},
        {"rtol": 1e-8},
    )
    result = quietly(config, parameters=rates, gradients=list(rates), weights=np.ones((1, 300, 1)))
    close(result.summary_sensitivities["weighted sum"]["most"], 1, 1e-6)


def test_a_tangent_that_is_all_rounding_error_comes_to_rest(random):
    """Without its inhibitor, the constant K cancels."""
    rates = {name: random.uniform(0.5, 2, 500) for name in ("K", "a", "b")}
    flow = "K*a*x/(inhibitor + K)"
    config = derivative_checks.model(
        {"x": f"z - {flow}", "y": f"{flow} - b*y", "z": "b*y - z", "inhibitor": "0"},
        dict.fromkeys(rates, 1),
        {"x": 0.3, "y": 0.3, "z": 0.3, "inhibitor": 0},
        {"trajectories": 500, "times": ["infinity"]},
        {"rtol": 1e-8},
    )
    result = quietly(config, parameters=rates, sensitivities=["K"])
    close(result.sensitivities["K"], 0, 1e-9)
    assert result.report.steps["accepted"] < 1.3 * quietly(config, parameters=rates).report.steps["accepted"]


CHAINS = {
    "fluxes": ["b0*y - f0*x", "f0*x - b0*y - f1*y + b1*z", "f1*y - b1*z - f2*z + b2*w", "f2*z - b2*w"],
    "summed rates": ["-f0*x + y*b0", "f0*x - (b0 + f1)*y + b1*z", "f1*y + b2*w - z*(b1 + f2)", "-(b2*w - f2*z)"],
    "volumes": [
        "(b0*v*y - f0*x)",
        "f0/v*x - (b0 + f1)*y + b1/v*z",
        "v*f1*y - b1*z - f2*z + b2*w",
        "f2*z - b2*w",
    ],
}


@pytest.mark.parametrize("spelling", CHAINS)
@pytest.mark.parametrize("mode", [None, "sensitivities", "gradients"])
def test_a_closed_system_rests_with_its_total_though_its_rates_span_twelve_decades(random, spelling, mode):
    """The steady state of a chain is in detailed balance."""
    names = ["f0", "f1", "f2", "b0", "b1", "b2"]
    rates = 10 ** random.uniform(-6, 6, (6, 1000))
    rates[:, 0] = 10 ** np.array([3.2, -5.2, 4.8, 5.8, -5.3, 2.7])  # the slow link hides in the others' rounding
    shares = np.cumprod([np.ones(1000), *(rates[:3] / rates[3:])], axis=0)
    shares /= shares.sum(axis=0)
    config = derivative_checks.model(
        dict(zip("xyzw", CHAINS[spelling], strict=True)),
        dict.fromkeys(names, 1) | {"v": 0.3},
        {"x": 1, "y": 0, "z": 0, "w": 0},
        {"trajectories": 1000, "times": ["infinity"], "outputs": ["w"], "audit": False},
        {"rtol": 1e-6},
    )
    asked = {mode: names} if mode else {}
    if mode == "gradients":
        asked["weights"] = np.ones((1, 1000, 1))
    result = quietly(config, parameters=dict(zip(names, rates, strict=True)), **asked)
    close(result.y[0, :, 0], shares[3], 1e-7)
    for link in range(3 if mode else 0):
        name = names[link]
        found = (
            result.sensitivities[name][0, :, 0]
            if mode == "sensitivities"
            else result.summary_sensitivities["weighted sum"][name]
        )
        close(found * rates[link], shares[3] * shares[: link + 1].sum(axis=0), 1e-4)
