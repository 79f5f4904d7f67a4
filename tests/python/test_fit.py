"""fit: its optima, errors and profiles against closed forms and SciPy, and its reports and plots."""

import json
from pathlib import Path

import numpy as np
import pytest
from conftest import close
from fit_problems import TIMES, body, chain, differences, gut, noisy_chain, normal
from scipy import optimize, stats

import neurvec

pytestmark = pytest.mark.filterwarnings("error::neurvec.NeurvecWarning")


def residuals(config, a, b):
    data = config["fit"]["data"]
    return np.concatenate([gut(TIMES, a) - data["gut"], body(TIMES, a, b) - data["body"]]) / 0.1


def line(random, estimate, formula="x + c", **fit):
    """x = k t, so that its fit is a linear regression."""
    measured = random.normal(1 + 2 * TIMES, 0.3)
    fit |= {"data": {"time": TIMES, "y": measured}, "estimate": estimate}
    system = {"states": ["x"], "parameters": {"k": 1, "c": 0}, "equations": {"x": "k"}}
    return {
        "system": system,
        "initial": {"x": 0},
        "fit": {"observables": {"y": {"formula": formula, "noise": 0.3}}} | fit,
    }


def test_it_finds_the_least_squares_and_their_standard_errors(random):
    config = noisy_chain(random)
    fitted = neurvec.fit(config)
    exact = optimize.least_squares(lambda x: residuals(config, *x), [2, 0.5], xtol=1e-12).x
    slopes = differences(lambda x: residuals(config, *x), exact)
    close(list(fitted.best.values()), exact, 1e-4)
    close(list(fitted.standard_errors.values()), np.sqrt(np.diag(np.linalg.inv(slopes.T @ slopes))), 1e-5)
    close(fitted.value, normal(0.1 * residuals(config, *exact), 0, 0.1), 1e-5)
    close(fitted.values, fitted.objective(fitted.points), 1e-6 * fitted.values.max())
    assert fitted.agreeing == (fitted.values < fitted.value + 0.1).sum() > 50
    assert sorted(fitted.starts) == list(range(100)) and (np.diff(fitted.values) >= 0).all()
    assert (fitted.at_bounds, fitted.undetermined, fitted.report["check"]["passed"]) == ([], [], True)


def test_a_scipy_function_and_a_csv_need_no_more_and_the_noise_is_estimated(random):
    def decay(t, y, rate):
        return [-rate * y[0]]

    measured = random.normal(gut(TIMES, 0.7), 0.2)
    np.savetxt("measured.csv", np.c_[TIMES, measured], delimiter=",", header="time,drug", comments="")
    config = neurvec.trace(decay, (0, 6), [10], args=(1.0,), states=["drug"])
    fitted = neurvec.fit(config, data="measured.csv", estimate={"rate": [0.01, 100], "drug": [1, 100]})
    rate, first = optimize.curve_fit(gut, TIMES, measured, [0.7, 10])[0]
    noise = np.sqrt(np.mean((gut(TIMES, rate, first) - measured) ** 2))
    assert list(fitted.best) == ["rate", "drug", "noise_drug"]
    close(list(fitted.best.values()), [rate, first, noise], 2e-3)


@pytest.mark.parametrize("level", [0.68, 0.95])
def test_the_profiles_of_a_linear_model_give_its_exact_intervals(level, random):
    config = line(random, {"c": [-10, 10], "k": [-10, 10]})
    design = np.c_[np.ones_like(TIMES), TIMES]
    best = np.linalg.lstsq(design, config["fit"]["data"]["y"])[0]
    errors = 0.3 * np.sqrt(np.diag(np.linalg.inv(design.T @ design)))
    profiles = neurvec.fit(config, starts=4).profile(level=level)
    close([own.interval for own in profiles.values()], np.transpose(stats.norm.interval(level, best, errors)), 1e-3)
    close(
        profiles["k"].objective - min(profiles["k"].objective),
        ((profiles["k"].values - best[1]) / errors[1]) ** 2 / 2,
        1e-3,
    )


def test_a_skewed_profile_is_that_of_nested_minimisations(random):
    config = line(random, {"c": [-10, 10], "k": [-10, 10], "sigma": {"loguniform": [1e-3, 100]}})
    config["fit"]["observables"]["y"]["noise"] = "sigma"
    fitted = neurvec.fit(config, starts=8, profile=True)
    measured = config["fit"]["data"]["y"]
    left = measured - np.polyval(np.polyfit(TIMES, measured, 1), TIMES)
    best = np.sqrt(np.mean(left**2))

    def excess(sigma):
        return normal(left, 0, sigma) - normal(left, 0, best) - stats.chi2.ppf(0.95, 1) / 2

    ends = [optimize.brentq(excess, *bracket) for bracket in ((1e-4, best), (best, 100))]
    close(np.divide(fitted.profiles["sigma"].interval, ends), [1, 1], 5e-3)
    assert "95% interval" in str(fitted)


def test_it_names_what_is_at_a_bound_and_what_the_data_cannot_determine(random):
    estimate = {"k": {"loguniform": [0.01, 100]}, "gain": {"loguniform": [0.01, 100]}, "c": [-5, -3], "slope": [-9, 9]}
    fitted = neurvec.fit(line(random, estimate, "gain*x + c + slope*t^2"), starts=20)
    assert (fitted.at_bounds, fitted.undetermined, fitted.best["c"]) == (["c"], ["k", "gain"], -3)
    assert fitted.standard_errors["k"] == np.inf > fitted.standard_errors["slope"]
    assert "at its upper bound" in str(fitted) and "not determined by the data" in str(fitted)
    profile = fitted.profile("c")["c"]
    assert profile.open_above and profile.high == -3 and -5 < profile.low < -3
    assert fitted.profile("k")["k"].open_above


def test_a_parameter_on_a_plateau_leaves_the_others_determined(random):
    """Only far beyond its bounds could `faint` stand in for the slope."""
    estimate = {"c": [-10, 10], "k": [-10, 10], "faint": [0, 1]}
    fitted = neurvec.fit(line(random, estimate, "x + c + 1e-7*faint*t"), starts=5)
    design = np.c_[np.ones_like(TIMES), TIMES]
    assert fitted.undetermined == ["faint"]
    close([fitted.standard_errors[name] for name in "ck"], 0.3 * np.diag(np.linalg.inv(design.T @ design)) ** 0.5, 1e-4)

    product = neurvec.fit(line(random, {"k": [0, 1e6], "gain": [0, 1]}, "gain*x"), starts={"k": 2, "gain": 0.5})
    assert product.undetermined == ["k", "gain"]


def test_at_a_fold_the_residuals_determine_what_fishers_information_does_not():
    """No rate makes a square negative, so the best is 0, where the prediction has no slope."""
    observables = {"y": {"formula": "x^2", "noise": 0.5}}
    config = line(np.random.default_rng(0), {"k": [-3, 4]}, observables=observables)
    config["fit"]["data"] = {"time": [1, 2], "y": [-1, -1]}
    fitted = neurvec.fit(config, starts={"k": 0.7})
    assert fitted.undetermined == []
    close(fitted.standard_errors["k"], (2 * (1 + 4) / 0.5**2) ** -0.5, 1e-3)


def test_of_many_local_optima_it_finds_the_best_and_warns_if_one_start_alone_does(random):
    times = np.linspace(0.5, 20, 40)
    system = {"states": ["x", "v"], "parameters": {"w": 1}, "equations": {"x": "v", "v": "-w^2*x"}}
    data = {"time": times, "x": random.normal(np.cos(2.3 * times), 0.05)}
    fit = {"data": data, "estimate": {"w": [0.2, 5]}, "observables": {"x": {"noise": 0.05}}}
    config = {"system": system, "initial": {"x": 1, "v": 0}, "fit": fit}
    fitted = neurvec.fit(config, starts=400)
    close(fitted.best["w"], 2.3, 0.01)
    assert 1 < fitted.agreeing < 300
    with pytest.warns(neurvec.NeurvecWarning, match="only one of the 2 starts"):
        assert list(neurvec.fit(config, starts={"w": [4.5, 2.31]}).starts) == [1, 0]


def test_it_follows_a_narrow_curved_valley_in_long_steps(random):
    """Rosenbrock's, with far steeper walls. Uncorrected steps take over 30 iterations."""
    config = line(random, {"k": [-3, 3], "c": [-9, 9]})
    config["fit"] |= {
        "data": {"time": [1], "wall": [0], "floor": [1]},
        "observables": {"wall": {"formula": "c - x^2", "noise": 1e-5}, "floor": {"formula": "x", "noise": 1e-2}},
    }
    fitted = neurvec.fit(config)
    close(fitted.points, np.ones((100, 2)), 1e-3)
    assert fitted.iterations.mean() < 15


def test_a_search_goes_on_into_a_region_whose_runs_take_many_steps(random):
    """An oscillator that is not measured takes about ten steps from the starts, and thousands at the optimum."""
    config = line(random, {"k": {"loguniform": [1, 1e4]}})
    config["system"] |= {"states": ["x", "p", "q"], "equations": {"x": "k", "p": "k*q", "q": "-k*p"}}
    config["initial"] |= {"p": 1, "q": 0}
    config["fit"] |= {"data": {"time": [1], "y": [3000]}, "observables": {"y": {"formula": "x", "noise": 1}}}
    fitted = neurvec.fit(config, starts=random.uniform(0, 0.5, (12, 1)))
    close(fitted.points, np.full((12, 1), np.log10(3000)), 1e-4)


def test_laplace_noise_gives_the_median():
    data = {"time": [1, 2, 3, 4, 5], "y": [1, 2, 3.5, 4, 50]}
    observables = {"y": {"formula": "level", "noise": 1, "distribution": "laplace"}}
    fitted = neurvec.fit(chain({"data": data, "estimate": {"level": [0, 100]}, "observables": observables}), starts=8)
    close(fitted.best["level"], 3.5, 5e-3)


def test_a_prior_pulls_the_estimate_as_bayes_rule_says():
    observables = {"y": {"formula": "level", "noise": 2}}
    fit = {"data": {"time": [1, 2], "y": [5, 7]}, "estimate": {"level": {"normal": [0, 1]}}, "observables": observables}
    fitted = neurvec.fit(chain(fit), starts=4)
    close([fitted.best["level"], fitted.standard_errors["level"]], [2, np.sqrt(2 / 3)], 1e-5)
    assert "negative log posterior" in str(fitted)


def test_starts_that_fail_harm_no_other_and_all_failing_is_an_error_with_its_cause():
    system = {"states": ["x"], "parameters": {"k": 1}, "equations": {"x": "k*x^2"}}
    fit = {"data": {"time": [1], "x": [2]}, "observables": {"x": {"noise": 1}}}
    config = {"system": system, "initial": {"x": 1}, "fit": fit}
    fitted = neurvec.fit(config, estimate={"k": [-2, 4]})
    close(fitted.best["k"], 0.5, 1e-3)
    assert fitted.report["failed"] == np.isinf(fitted.values).sum() > 20 and fitted.agreeing > 20
    with pytest.raises(neurvec.RunError, match="none of the 100 starts has a finite value. For the first, the run"):
        neurvec.fit(config, estimate={"k": [2, 4]})


def test_a_fit_that_the_solvers_error_has_shaped_is_reported(random):
    config = noisy_chain(random, observables={"gut": {"noise": 1e-3}, "body": {"noise": 1e-3}})
    with pytest.warns(neurvec.NeurvecWarning) as caught:
        fitted = neurvec.fit(config, starts=8, settings={"solver": {"scheme": "tsit5", "rtol": 1e-2}})
    assert any("the solver's error has shaped this fit" in str(each.message) for each in caught)
    assert not fitted.report["check"]["passed"]


def test_iterations_that_run_out_are_reported(random):
    with pytest.warns(neurvec.NeurvecWarning, match="Raise fit.iterations"):
        neurvec.fit(noisy_chain(random, iterations=1), starts=[2, -2])


def test_the_result_is_the_same_on_any_threads_and_the_seed_draws_other_starts(random):
    config = noisy_chain(random)
    one, three = (neurvec.fit(config, starts=600, threads=threads, profile=True) for threads in (1, 3))
    close(one.points, three.points, 0)
    close(one.profiles["a"].objective, three.profiles["a"].objective, 0)
    assert not np.array_equal(one.points, neurvec.fit(config | {"seed": 7}, starts=600).points)


def test_its_tables_and_plots_hold_the_result(random):
    config = noisy_chain(random)
    fitted = neurvec.fit(config, starts=10, out="fitted")
    assert json.loads(Path("fitted/report.json").read_text())["best"] == fitted.best
    starts, predictions = fitted.to_pandas(), fitted.to_pandas("predictions")
    close(starts.iloc[0][["value", "a", "b"]].to_numpy(), [fitted.value, *fitted.best.values()], 1e-12)
    close(predictions.query("observable == 'body'")["prediction"].to_numpy(), body(TIMES, **fitted.best), 1e-6)

    points, curve = fitted.plot("fit", path="fit.png").axes[1].lines
    close(points.get_ydata(), config["fit"]["data"]["body"], 0)
    close(curve.get_ydata(), body(curve.get_xdata(), **fitted.best), 1e-6)
    assert len(curve.get_xdata()) > 100 and Path("fit.png").read_bytes().startswith(b"\x89PNG")
    close(fitted.plot("starts").axes[0].collections[0].get_offsets()[:, 1], fitted.values - fitted.value, 0)
    assert [axes.get_title() for axes in fitted.plot("profiles").axes] == ["Profile of a", "Profile of b"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"starts": 0}, "Give 1 or more"),
        ({"starts": [[0, 0, 0]]}, r"Give \(2,\) or \(n, 2\)"),
        ({"starts": {"a": [1000]}}, "start 0 has a = 1000. Give a value between its bounds"),
        ({"starts": {"c": [1]}}, "'c' is not estimated"),
        ({"estimate": {}}, "fit.estimate is empty"),
        ({"resume": True}, "Give that folder"),
    ],
)
def test_a_wrong_request_is_refused(options, message, random):
    with pytest.raises(neurvec.InputError, match=message):
        neurvec.fit(noisy_chain(random), **options)
