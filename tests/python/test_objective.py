"""Objective: its values against closed forms and SciPy's densities, and its derivatives against their differences."""

import copy
import pickle

import numpy as np
import pytest
from conftest import close
from fit_problems import TIMES, body, chain, differences, gut, noisy_chain, normal
from scipy import optimize, stats

import neurvec

RATES = {"a": [0.1, 10], "b": [0.1, 10]}


def check(config, expected, values, tolerance=1e-5, modes=("forward", "reverse"), **options):
    """`expected` takes the parameters by name, in the user's units."""
    for mode in modes:
        objective = neurvec.Objective(config, derivatives=mode, settings={"solver.rtol": 1e-10}, **options)
        x = objective.scaled(values)
        value, gradient = objective.value_and_gradient(x)
        slopes = differences(lambda x, objective=objective: expected(**objective.values(x)), x)
        close([objective(x), value], [expected(**values)] * 2, tolerance)
        close(gradient, slopes, tolerance * max(1, np.abs(slopes).max()))
    return objective


NOISES = {
    "normal": ({}, lambda y, s: stats.norm(y, s)),
    "laplace": ({"distribution": "laplace"}, lambda y, s: stats.laplace(y, s)),
    "lognormal": ({"distribution": "lognormal"}, lambda y, s: stats.lognorm(s, scale=y)),
    "log10": ({"scale": "log10"}, lambda y, s: stats.lognorm(s * np.log(10), scale=y)),
    "loglaplace": ({"distribution": "loglaplace"}, lambda y, s: stats.loglaplace(1 / s, scale=y)),
}


@pytest.mark.parametrize("kind", NOISES)
def test_each_noise_with_a_scale_an_offset_and_a_size_that_follows_the_signal(kind, random):
    keys, density = NOISES[kind]
    measured = random.uniform(1, 9, len(TIMES))
    estimate = RATES | {"dose": {"loguniform": [1, 100]}, "gain": [0, 5], "offset": [-1, 1], "sigma": [0.01, 10]}
    observable = {"formula": "gain*body + offset", "noise": "sigma + 0.05*signal"} | keys
    config = chain(
        {"data": {"time": TIMES, "signal": measured}, "estimate": estimate, "observables": {"signal": observable}}
    )

    def expected(a, b, dose, gain, offset, sigma):
        signal = gain * body(TIMES, a, b, dose) + offset
        return -density(signal, sigma + 0.05 * signal).logpdf(measured).sum()

    check(config, expected, {"a": 1.7, "b": 0.6, "dose": 8, "gain": 1.2, "offset": 0.3, "sigma": 0.7})


PRIORS = {
    "normal": ([1, 2], stats.norm(1, 2)),
    "lognormal": ([0.5, 0.7], stats.lognorm(0.7, scale=np.exp(0.5))),
    "laplace": ([1, 2], stats.laplace(1, 2)),
    "loglaplace": ([0.2, 0.5], stats.loglaplace(2, scale=np.exp(0.2))),
    "cauchy": ([1, 0.5], stats.cauchy(1, 0.5)),
    "gamma": ([3, 0.5], stats.gamma(3, scale=0.5)),
    "exponential": ([2], stats.expon(scale=2)),
    "chisquare": ([5], stats.chi2(5)),
    "rayleigh": ([1.5], stats.rayleigh(scale=1.5)),
}


@pytest.mark.parametrize("scale", ["lin", "log10"])
@pytest.mark.parametrize("kind", PRIORS)
def test_a_prior_is_the_density_of_x_between_its_bounds_and_gives_the_starts(kind, scale, random):
    numbers, law = PRIORS[kind]
    config = noisy_chain(random, estimate={"a": {kind: numbers, "bounds": [0.6, 4], "scale": scale}}, iterations=0)
    objective = neurvec.Objective(config)
    mass = law.cdf(4) - law.cdf(0.6)

    def expected(x):
        a = objective.values(x)["a"]
        return -np.log(law.pdf(a) / mass * (1 if scale == "lin" else a * np.log(10)))

    x = objective.scaled({"a": 1.9})
    close(objective(x) - objective(x, priors=False), expected(x), 1e-9)
    close(objective.gradient(x) - objective.gradient(x, priors=False), differences(expected, x), 1e-6)
    assert objective(objective.scaled({"a": 4.1})) == np.inf > objective(objective.scaled({"a": 4.1}), priors=False)
    drawn = objective.values(fit_quietly(objective, starts=2000).points)["a"]
    assert stats.kstest(drawn, lambda a: (law.cdf(a) - law.cdf(0.6)) / mass).pvalue > 1e-6


def fit_quietly(objective, **options):
    with np.testing.suppress_warnings() as caught:
        caught.filter(neurvec.NeurvecWarning)
        return neurvec.fit(objective, **options)


def test_the_gauss_newton_matrix_is_that_of_the_residuals(random):
    objective = neurvec.Objective(noisy_chain(random))
    x = np.log10([1.5, 0.7])
    slopes = differences(lambda x: np.concatenate([gut(TIMES, 10 ** x[0]), body(TIMES, *10**x)]) / 0.1, x)
    close(objective.gauss_newton(x), slopes.T @ slopes, 1e-6 * np.abs(slopes.T @ slopes).max())


def test_columns_give_each_row_its_parameters_initial_states_and_noise(random):
    doses, errors = np.repeat([5.0, 20, 5], 8), random.uniform(0.1, 1, 24)
    times, held = np.tile(TIMES, 3), np.repeat([0.0, 0, 3], 8)
    measured = random.uniform(0, 5, 24)
    order = random.permutation(24)
    rows = {"time": times, "dose": doses, "body": held, "error": errors, "value": measured}
    data = {name: column[order] for name, column in rows.items()} | {"observable": "level"}
    config = chain({"data": data, "estimate": RATES, "observables": {"level": {"formula": "body", "noise": "error"}}})

    def level(a, b):
        return body(times, a, b, doses) + held * np.exp(-b * times)

    objective = check(config, lambda a, b: normal(measured, level(a, b), errors), {"a": 1.7, "b": 0.6})
    predicted = objective.predict([1.7, 0.6])
    close(predicted["prediction"], level(1.7, 0.6)[order], 1e-8)
    close(predicted["noise"], errors[order], 1e-14)
    assert len(set(predicted["condition"])) == 3


def test_conditions_have_their_own_estimates_starts_and_events(random):
    conditions = {
        "mutant": {"set": {"b": "b*factor", "gut": "first"}},
        "late": {"start": 1},
        "boosted": {"events": [{"at": 1.25, "set": {"gut": "gut + first"}}, {"at": 2.5, "set": {"body": 0}}]},
    }
    times = TIMES[2:]
    measured = random.uniform(0, 5, (4, len(times)))
    names = np.repeat([*conditions, ""], len(times))
    data = {"condition": names.tolist(), "time": np.tile(times, 4), "body": measured.ravel()}
    estimate = RATES | {"factor": [0.1, 10], "first": [1, 30]}
    config = chain(
        {"data": data, "conditions": conditions, "estimate": estimate, "observables": {"body": {"noise": 1}}}
    )

    def expected(a, b, factor, first):
        boosted = body(times, a, b) + body(np.maximum(times - 1.25, 0), a, b, first)
        cleared = body(times - 2.5, a, b, gut(2.5, a) + gut(1.25, a, first))
        levels = [body(times, a, b * factor, first), body(times - 1, a, b), np.where(times < 2.5, boosted, cleared)]
        return normal(measured, [*levels, body(times, a, b)], 1)

    check(config, expected, {"a": 1.7, "b": 0.6, "factor": 1.5, "first": 7})


def test_a_condition_may_start_from_a_steady_state_and_be_measured_at_another(random):
    rest = {"feed": "basal"}
    conditions = {
        "starved": {"preequilibration": rest, "set": {"feed": 0}},
        "washed": {"preequilibration": rest, "set": {"feed": 0, "gut": 1}},
        "fed": {"set": {"feed": "2*basal"}},
    }
    measured = random.uniform(0, 5, 2 * len(TIMES) + 1)
    names = ["starved"] * len(TIMES) + ["washed"] * len(TIMES) + ["fed"]
    data = {"condition": names, "time": [*TIMES, *TIMES, "inf"], "body": measured}
    estimate = RATES | {"basal": [0.1, 10]}
    config = chain(
        {"data": data, "conditions": conditions, "estimate": estimate, "observables": {"body": {"noise": 1}}}
    )

    def expected(a, b, basal):
        left = basal / b * np.exp(-b * TIMES)
        return normal(measured, [*left + body(TIMES, a, b, basal / a), *left + body(TIMES, a, b, 1), 2 * basal / b], 1)

    check(config, expected, {"a": 1.7, "b": 0.6, "basal": 1.3})


def test_a_steady_state_keeps_what_is_conserved_and_its_derivatives():
    system = {"states": ["off", "on"], "parameters": {"k": 1}, "equations": {"off": "on - k*off", "on": "k*off - on"}}
    fit = {
        "conditions": {"raised": {"preequilibration": True, "set": {"k": "3*k"}}},
        "data": {"condition": "raised", "time": TIMES, "on": 1},
        "estimate": {"k": [0.1, 10], "off": [0.1, 10]},
        "observables": {"on": {"noise": 0.5}},
    }

    def expected(k, off):
        before, after = off * k / (1 + k), off * 3 * k / (1 + 3 * k)
        return normal(1, after + (before - after) * np.exp(-(1 + 3 * k) * TIMES), 0.5)

    check({"system": system, "initial": {"off": 2, "on": 0}, "fit": fit}, expected, {"k": 0.4, "off": 2.5})


def test_a_state_that_starts_at_an_estimated_zero_still_has_its_derivatives():
    estimate = RATES | {"dose": [-1, 1]}
    config = chain({"data": {"time": TIMES, "body": 1}, "estimate": estimate, "observables": {"body": {"noise": 1}}})
    check(config, lambda a, b, dose: normal(1, body(TIMES, a, b, dose), 1), {"a": 1.7, "b": 0.6, "dose": 0})


def test_a_fast_state_that_stays_at_zero_spoils_no_gradient():
    rates = {f"k{i}": 0.1 for i in range(20)}
    equations = {"x": f"idle - ({' + '.join(rates)})*x", "idle": "switch*x - 1e6*idle"}
    system = {"states": list(equations), "parameters": rates | {"switch": 1}, "equations": equations}
    data = {"time": TIMES, "x": 0.5, "switch": 0}
    fit = {"data": data, "estimate": dict.fromkeys(rates, [0, 1]), "observables": {"x": {"noise": 1}}}
    config = {"system": system, "initial": {"x": 1, "idle": 0}, "fit": fit}
    check(config, lambda **values: normal(0.5, np.exp(-sum(values.values()) * TIMES), 1), rates, modes=["auto"])


def test_dosing_records_are_pooled_with_their_covariates_and_two_kinds_of_measurement():
    with open("study.csv", "w") as file:
        file.write(
            "ID,TIME,AMT,CMT,II,ADDL,DV,MDV,DVID,weight\n"
            "A,0,10,gut,2,1,.,1,.,2\nA,1,.,.,.,.,3.1,0,1,2\nA,1,.,.,.,.,1.2,0,amount,2\nA,2.5,.,.,.,.,99,1,1,2\n"
            "A,3,.,.,.,.,4.0,0,level,2\nC,0,5,gut,.,.,.,1,.,1\nB,5,20,gut,.,.,.,1,.,4\nB,7,.,.,.,.,2.2,0,1,4\n"
        )
    observables = {"level": {"formula": "body/weight", "noise": "sigma"}, "amount": {"formula": "gut", "noise": 0.5}}
    config = chain({"estimate": RATES | {"sigma": [0.1, 10]}, "observables": observables}, {"dose": 0, "weight": 1})

    def expected(a, b, sigma):
        levels = [body(1, a, b) / 2, (body(3, a, b) + body(1, a, b)) / 2, body(2, a, b, 20) / 4]
        return normal([3.1, 4.0, 2.2], levels, sigma) + normal(1.2, gut(1, a), 0.5)

    point = {"a": 1.7, "b": 0.6, "sigma": 0.8}
    objective = check(config, expected, point, modes=["auto"], records="study.csv")
    assert list(objective.predict(objective.nominal)["condition"]) == ["A", "A", "A", "B"]
    with pytest.raises(neurvec.InputError, match="no reverse pass"):
        check(config, expected, point, modes=["reverse"], records="study.csv")


def test_many_parameters_have_the_same_gradient_in_groups_and_in_reverse(random):
    rates = {f"k{i}": 0.1 for i in range(40)}
    weights = random.uniform(0.1, 1, 40)
    slope = " + ".join(f"{weight}*{name}" for weight, name in zip(weights, rates, strict=True))
    system = {"states": ["x"], "parameters": rates, "equations": {"x": f"-({slope})*x"}}
    fit = {
        "data": {"time": TIMES, "x": 0.5},
        "estimate": dict.fromkeys(rates, [0, 1]),
        "observables": {"x": {"noise": 1}},
    }

    def expected(**values):
        return normal(0.5, np.exp(-(weights @ list(values.values())) * TIMES), 1)

    point = dict(zip(rates, random.uniform(0.01, 0.05, 40), strict=True))
    check({"system": system, "initial": {"x": 1}, "fit": fit}, expected, point, modes=["forward", "reverse", "auto"])


def test_a_set_has_the_same_bits_alone_among_others_and_on_any_threads(random):
    config = noisy_chain(random)
    x = random.uniform(-2, 2, (700, 2))
    together = neurvec.Objective(config, threads=3).value_gradient_and_gauss_newton(x)
    alone = neurvec.Objective(config, threads=1)
    for index in (0, 333, 699):
        for found, expected in zip(alone.value_gradient_and_gauss_newton(x[index]), together, strict=True):
            close(found, expected[index], 0)
    assert alone(np.empty((0, 2))).shape == (0,)


def test_a_set_that_cannot_be_integrated_is_infinite_and_harms_no_other():
    system = {"states": ["x"], "parameters": {"k": 1}, "equations": {"x": "k*x^2"}}
    fit = {"data": {"time": [1], "x": [2]}, "estimate": {"k": [-5, 5]}, "observables": {"x": {"noise": 1}}}
    for mode in ("forward", "reverse"):
        objective = neurvec.Objective({"system": system, "initial": {"x": 1}, "fit": fit}, derivatives=mode)
        values, gradients = objective.value_and_gradient([[0.5], [2], [np.nan], [-1]])
        close(values[[0, 3]], [normal(2, 2, 1), normal(2, 0.5, 1)], 1e-7)
        close(gradients[[0, 3], 0], [0, -1.5 / 4], 1e-6)
        assert np.isposinf(values[1:3]).all() and np.isnan(gradients[1:3]).all()
    with pytest.warns(neurvec.NeurvecWarning, match="no finite value: the run .* t = 0.5"):
        objective.predict([2])


def test_a_prediction_without_a_logarithm_is_infinite_and_says_so():
    observables = {"low": {"formula": "body - level", "noise": 1, "scale": "log"}}
    objective = neurvec.Objective(
        chain({"data": {"time": [1], "low": [1]}, "estimate": {"level": [0, 100]}, "observables": observables})
    )
    assert np.isfinite(objective([[0], [50]])).tolist() == [True, False]
    with pytest.warns(neurvec.NeurvecWarning, match="at t = 1, low is -.*, which has no logarithm"):
        objective.predict([50])


def test_scipy_takes_it_as_it_is(random):
    config = noisy_chain(random)
    objective, data = neurvec.Objective(config), config["fit"]["data"]
    exact = optimize.least_squares(
        lambda x: np.concatenate([gut(TIMES, 10 ** x[0]) - data["gut"], body(TIMES, *10**x) - data["body"]]),
        [0.2, -0.2],
    ).x
    start = np.array([0.2, -0.2])
    results = [
        optimize.minimize(objective.value_and_gradient, start, jac=True, bounds=objective.bounds),
        optimize.minimize(objective, start, jac=objective.gradient, hess=objective.gauss_newton, method="trust-exact"),
        optimize.minimize(objective, start, method="Nelder-Mead"),
    ]
    close([result.x for result in results], [exact] * 3, 1e-3)
    assert objective.log_density(exact) == -objective(exact)


def test_it_survives_pickling_with_its_file_from_another_folder(random, tmp_path, monkeypatch):
    (tmp_path / "data.csv").write_text("time,body\n1,5\n2,4\n")
    objective = neurvec.Objective(chain({"estimate": RATES}), data="data.csv")
    stored = pickle.dumps(objective)
    monkeypatch.chdir("/")
    x = objective.nominal
    assert pickle.loads(stored)(x) == copy.deepcopy(objective)(x) == objective(x) < np.inf


def test_a_set_with_no_steady_state_leaves_the_others_their_solved_tangents():
    """The first of eight stages grows if `gain` exceeds `k`. Otherwise all rest at feed / (k - gain)."""
    states = [f"x{i}" for i in range(8)]
    equations = {name: f"k*({before} - {name})" for before, name in zip(states, states[1:], strict=False)}
    system = {"states": states, "parameters": {"feed": 1, "gain": 0, "k": 1}}
    fit = {
        "estimate": dict.fromkeys(system["parameters"], [0, 9]),
        "observables": {"x7": {"noise": 1}},
        "conditions": {"rested": {"preequilibration": True}},
        "data": {"condition": "rested", "time": [1], "x7": [3]},
    }
    system["equations"] = equations | {"x0": "feed + (gain - k)*x0"}
    objective = neurvec.Objective({"system": system, "initial": dict.fromkeys(states, 1), "fit": fit})
    values, gradients, _ = objective.value_gradient_and_gauss_newton([[2, 1, 3], [2, 3, 1], [1, 1, 2]])
    assert values[1] == np.inf and np.isnan(gradients[1]).all()
    close(gradients[::2], [[-1, -1, 1], [-2, -2, 2]], 1e-6)


@pytest.mark.parametrize("noise", [{"scale": "log", "noise": 0.1}, {"noise": "0.1*body"}])
@pytest.mark.parametrize("mode", ["forward", "reverse"])
def test_a_relative_noise_has_its_digits_thirty_decades_below_the_peak(noise, mode):
    times = np.array([1.0, 40, 80, 120])
    measured = body(times, 1.7, 0.59, 10)
    config = chain({"data": {"time": times, "body": measured}, "estimate": RATES, "observables": {"body": noise}})

    def expected(a, b):
        signal = body(times, a, b, 10)
        density = stats.lognorm(0.1, scale=signal) if "scale" in noise else stats.norm(signal, 0.1 * signal)
        return -density.logpdf(measured).sum()

    check(config, expected, {"a": 1.7, "b": 0.6}, 1e-4, [mode])


@pytest.mark.parametrize("mode", ["forward", "reverse"])
def test_so_has_a_steady_state(random, mode):
    config = {
        "system": {
            "states": ["x", "y"],
            "equations": {"x": "b*y - a*x", "y": "a*x - b*y"},
            "parameters": {"a": 1, "b": 1},
        },
        "initial": {"x": 1, "y": 0},
        "fit": {
            "data": {"time": [np.inf], "x": [1.0]},
            "estimate": {"a": {"loguniform": [0.1, 1e5]}, "b": {"loguniform": [1e-30, 1]}},
            "observables": {"x": {"scale": "log", "noise": 1}},
        },
    }
    objective = neurvec.Objective(config, derivatives=mode)
    x = random.uniform(*objective.bounds.T, (300, 2))
    a, b = objective.values(x).values()
    values, gradients = objective.value_and_gradient(x)
    residuals = np.log(b / (a + b))
    close(values, -stats.norm.logpdf(residuals), 1e-4)
    close(gradients, np.outer(np.log(10) * residuals * a / (a + b), [-1, 1]), 1e-4)


def test_a_state_that_dies_into_the_rounding_of_its_source_is_not_followed_there(random):
    config = {
        "system": {"states": ["x", "y"], "equations": {"x": "a*(1 - y) - b*x", "y": "a*(1 - y)"}},
        "initial": {"x": 0, "y": 0.3},
        "fit": {
            "data": {"time": [1, 100], "x": [1, None], "y": [None, 1]},
            "estimate": {"a": [0.3, 1], "b": [1.5, 3]},
            "observables": {"x": {"scale": "log", "noise": 1}, "y": {"noise": 1}},
        },
    }
    config["system"]["parameters"] = {"a": 1, "b": 2}
    a, b = random.uniform([0.3, 1.5], [1, 3], (200, 2)).T
    expected = -stats.norm.logpdf(np.log(body(1, a, b, 0.7))) - stats.norm.logpdf(0)
    close(neurvec.Objective(config)(np.stack([a, b], axis=1)), expected, 1e-6)
