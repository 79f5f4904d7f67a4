"""Runs with no step to guess: real models, any units, any times, and what is built on them."""

import json
import math
import unittest
from pathlib import Path

import numpy as np
from harness import ELASTIC, SOURCE, Case, settings

MODELS = sorted((SOURCE / "bench/models").glob("*.json"))
ROBERTSON = SOURCE / "bench/models/robertson.json"
STIFF = {"robertson", "hires", "pollution", "oregonator", "drug_target", "van_der_pol"}


def relative_error(values, expected):
    return math.sqrt(np.mean(((values - expected) / np.sqrt(np.mean(expected**2, axis=(0, 1)))) ** 2))


class Adaptive(Case):
    def simulate(self, config, *arguments):
        """The values and the summary of a run that must pass without a warning."""
        result = self.neurvec("simulate", config, "--out", "u.npy", "--json", *arguments)
        self.assertNotIn("warning", result.stderr)
        return np.load("u.npy"), json.loads(result.stdout)

    def expected_cases(self, model):
        expected = json.loads((SOURCE / f"tests/data/models/{model.stem}.expected.json").read_text())
        np.save("initial.npy", expected["initial"])
        np.save("parameters.npy", expected["parameters"])
        given = ["--initial", "initial.npy"] + ["--parameters", "parameters.npy"] * bool(expected["parameters"][0])
        return np.array(expected["states"]), given

    def test_the_twelve_models_match_scipy_and_their_error_falls_with_the_tolerance(self):
        self.assertEqual(len(MODELS), 12)
        for model in MODELS:
            with self.subTest(model.stem):
                expected, given = self.expected_cases(model)
                loose, summary = self.simulate(model, *given)
                tight, _ = self.simulate(model, *given, *settings(solver__rtol=1e-9))
                error = relative_error(loose, expected)
                self.assertLess(relative_error(tight, expected), min(1e-6, error / 30))
                self.assertLess(abs(math.log(summary["audit"]["relative_error"] / error)), math.log(1.5))
                self.assertEqual(summary["chosen_schemes"], ["dop853", "rodas5p"][: 1 + (model.stem in STIFF)])

    def test_each_scheme_and_precision_on_a_built_in_system(self):
        run = settings(simulate={"trajectories": 40, "duration": 5, "save_every": 0.5})
        fixed, _ = self.simulate(ELASTIC, *run, *settings(precision="float64", solver={"scheme": "rk4", "step": 1e-3}))
        for scheme in ("auto", "tsit5", "dop853", "rodas5p"):
            for precision, rtol, limit in (("float64", 1e-9, 1e-6), ("float32", 1e-6, 2e-3)):
                with self.subTest(scheme=scheme, precision=precision):
                    solver = settings(precision=precision, solver={"scheme": scheme, "rtol": rtol})
                    values, _ = self.simulate(ELASTIC, *run, *solver)
                    self.assertEqual(values.dtype, precision)
                    self.assertLess(relative_error(values, fixed), limit)

    def test_a_stiff_model_in_float32(self):
        expected, given = self.expected_cases(ROBERTSON)
        for rtol in (1e-4, 1e-6):
            values, summary = self.simulate(ROBERTSON, *given, *settings(precision="float32", solver__rtol=rtol))
            self.assertLess(relative_error(values, expected), 1e-3)
            self.assertLess(summary["steps"]["accepted"], 8 * 500)

    def test_fast_phases_late_in_a_run_keep_their_accuracy(self):
        equations = {"x": "v", "v": "50*(1 - x^2)*v - x + 1e-3*cos(t - t0)"}
        run = {"trajectories": 1, "duration": 300, "save_every": 75}
        config = self.equations(equations, {"x": 2, "v": 0}, {"t0": 0}, simulate=run, solver={"rtol": 1e-8})
        early, _ = self.simulate(config)
        late, _ = self.simulate(config, *settings(system__parameters__t0=1e10, simulate__start=1e10))
        single, _ = self.simulate(config, *settings(precision="float32", solver__rtol=1e-6))
        self.assertLess(relative_error(late, early), 1e-6)
        self.assertLess(relative_error(single, early), 1e-3)

    def test_the_default_atol_assumes_no_units(self):
        # A fast oscillator and a slow one, each starting with one state at 0, and a chain that starts as t^2.
        equations = {"a": "9*b", "b": "-9*a", "x": "y", "y": "-x", "c": "a - c", "d": "c - d"}
        t = np.linspace(0, 10, 21)
        for small, large in ((1, 1), (1e-12, 1e12), (1e12, 1e-12), (1e-100, 1e-100)):
            initial = {"a": small, "b": 0, "x": large, "y": 0, "c": 0, "d": 0}
            config = self.equations(equations, initial, simulate={"trajectories": 1, "times": list(t)})
            values = self.simulate(config)[0][:, 0] / [small, small, large, large, small, small]
            c, d = (np.exp(9j * t) - np.exp(-t)) / (1 + 9j), -t * np.exp(-t) / (1 + 9j)
            exact = [np.cos(9 * t), -np.sin(9 * t), np.cos(t), -np.sin(t), c.real, (c / (1 + 9j) + d).real]
            self.assertLess(relative_error(values[:, None], np.transpose(exact)[:, None]), 1e-4)

    def test_kinks_in_a_large_state_do_not_loosen_a_small_one(self):
        equations = {"a": "9*b", "b": "-9*a", "x": "1e12*abs(sin(t))"}
        config = self.equations(
            equations, {"a": 1e-12, "b": 0, "x": 1e12}, simulate={"trajectories": 1, "duration": 30}
        )
        self.assertAlmostEqual(self.simulate(config)[0][-1, 0, 0] * 1e12, math.cos(270), 3)

    def test_states_that_start_at_0_or_are_only_rounding(self):
        for equations, initial, exact in (
            ({"x": "1e9*(1e-12*(2 - cos(t)) - x)"}, {"x": 0}, 1e-12 * (2 - math.cos(10))),
            ({"x": "1e-12*max(0, t - 4.3)"}, {"x": 0}, 1e-12 * 5.7**2 / 2),
            ({"x": "1e-12*sin(3*t)^2", "far": "1"}, {"x": 0, "far": 1e12}, 1e-12 * (5 - math.sin(60) / 12)),
            ({"x": "max(0, clock - 4.3)", "clock": "1"}, {"x": 0, "clock": 0}, 5.7**2 / 2),
            ({"x": "1e-12*max(0, t - 4.3)", "far": "-far"}, {"x": 0, "far": 1e12}, 1e-12 * 5.7**2 / 2),
            ({"x": "t^12"}, {"x": 0}, 1e13 / 13),
            ({"x": "-x/5", "noise": "sin(x)^2 + cos(x)^2 - 1"}, {"x": 3, "noise": 0}, 3 * math.exp(-2)),
        ):
            with self.subTest(equations):
                config = self.equations(equations, initial, simulate={"trajectories": 1, "duration": 10})
                values, summary = self.simulate(config)
                self.assertLess(abs(values[-1, 0, 0] / exact - 1), 1e-4)
                self.assertLess(summary["steps"]["accepted"] + summary["steps"]["rejected"], 1000)

    def test_a_front_that_an_input_starts_late_takes_few_steps(self):
        cells = ["min(1, max(0, t - 1))", *(f"u{i}" for i in range(200)), "0"]
        equations = {b: f"500*({a} - 2*{b} + {c})" for a, b, c in zip(cells, cells[1:], cells[2:], strict=False)}
        config = self.equations(equations, dict.fromkeys(equations, 0), simulate={"trajectories": 1, "duration": 500})
        values, summary = self.simulate(config)
        np.testing.assert_allclose(values[-1, 0], np.linspace(1, 0, 202)[1:-1], rtol=1e-5, equal_nan=False)
        self.assertLess(summary["steps"]["accepted"] + summary["steps"]["rejected"], 1500)

    def test_an_atol_by_state_applies_to_that_state_alone(self):
        run = {"trajectories": 1, "duration": 20}
        config = self.equations({"x": "-x/20", "Y": "cos(9*t)"}, {"x": 1, "Y": 0}, simulate={**run, "audit": False})
        steps = [
            self.simulate(config, *settings(**atol))[1]["steps"]["accepted"]
            for atol in ({}, {"solver__atol__x": 100}, {"solver__atol__Y": 100}, {"solver__atol": 100})
        ]
        self.assertGreater(min(steps[:2]), 3 * max(steps[2:]))

    def test_a_jacobian_that_is_infinite_at_the_start(self):
        run = {"simulate": {"trajectories": 1, "duration": 50}, "solver": {"scheme": "rodas5p"}}
        equations = {"x": "1 - sqrt(x)", "y": "1e6*(x^0.5 - y)", "z": "-z^0.5"}
        values, _ = self.simulate(self.equations(equations, {"x": 0, "y": 0, "z": 0}, **run))
        np.testing.assert_allclose(values[-1, 0], [1, 1, 0], atol=1e-6)

    def test_one_stiff_trajectory_in_thousands_and_any_split_of_the_work(self):
        rates = np.ones((3000, 1))
        rates[1234] = 1e9
        np.save("rates.npy", rates)
        run = {"duration": 10, "save_every": 0.25}
        config = self.equations({"x": "-k*(x - cos(t)) - sin(t)"}, {"x": 1}, {"k": {"uniform": [1, 2]}}, simulate=run)
        values, summary = self.simulate(config, "--parameters", "rates.npy")
        self.assertLess(np.abs(values[..., 0] - np.cos(np.arange(41) / 4)[:, None]).max(), 3e-5)
        self.assertEqual(summary["stiff_trajectories"], 1)
        self.assertLess(summary["steps"]["stiff"], 500)
        for split in (["--threads", 1], ["--threads", 3, *settings(simulate__chunk=128)]):
            again, other = self.simulate(config, "--parameters", "rates.npy", *split)
            self.assertTrue(np.array_equal(again, values))
            self.assertEqual(other["steps"], summary["steps"])

    def test_listed_logarithmic_and_backward_times_with_either_kind_of_step(self):
        config = self.equations({"x": "-x*t/10"}, {"x": 1}, precision="float64", simulate={"trajectories": 2})
        for solver in ({"rtol": 1e-10}, {"step": 0.001}):
            for run, times in (
                ({"start": 1, "times": [1.5, 2, 3.0005]}, [1.5, 2, 3.0005]),
                ({"start": 2, "times": [2, 1, -0.5]}, [2, 1, -0.5]),
                ({"start": 2, "times": [2]}, [2]),
                ({"start": 0, "duration": 7, "times": {"logspace": [0.01, 10, 4]}}, [0.01, 0.1, 1, 10]),
                ({"start": 3, "duration": -2.5005, "save_every": 1}, [3, 2, 1, 0.4995]),
            ):
                with self.subTest(solver=solver, run=run):
                    values, _ = self.simulate(config, *settings(solver=solver, simulate=run))
                    description = json.loads(Path("u.json").read_text())
                    self.assertEqual(description["times"], times)
                    exact = np.exp((run["start"] ** 2 - np.array(times) ** 2) / 20)
                    np.testing.assert_allclose(values[:, 1, 0], exact, rtol=1e-8, equal_nan=False)
                    stored = self.write_config("stored.json", **description["config"])
                    self.assertTrue(np.array_equal(self.simulate(stored)[0], values))

    def test_a_failure_has_its_time_and_cause_and_stays_out_of_the_statistics(self):
        run = {"trajectories": 5, "duration": 1.2, "save_every": 0.3}
        config = self.equations({"x": "x^2"}, {"x": {"linspace": [-1, 1]}}, simulate=run)
        (failure,) = self.summary("simulate", config, "--stats", "s.csv", "--out", "u.csv", status=3)["failed"]
        self.assertEqual((failure["trajectory"], failure["cause"]), (4, "step_vanished"))
        self.assertAlmostEqual(failure["t"], 1, 5)
        self.assertEqual(Path("u.csv").read_text().splitlines()[-1], "4,1.2,nan")
        survivors = np.array([-1, -0.5, 0, 0.5])
        means = np.genfromtxt("s.csv", delimiter=",", names=True)["mean"]
        np.testing.assert_allclose(means[-1], np.mean(survivors / (1 - 1.2 * survivors)), rtol=1e-5)
        limited = settings(solver={"scheme": "tsit5", "max_steps": 2000}, simulate__trajectories=3)
        self.refused("max_steps of 2000", "simulate", ROBERTSON, *limited, status=3)
        self.refused("solver.scheme to auto", "simulate", ROBERTSON, *limited, status=3)

    def test_what_cannot_be_done_is_refused_with_its_reason(self):
        for part, values in (
            ("float32 cannot reach", {"precision": "float32", "solver__rtol": 1e-9}),
            ("float64 cannot reach", {"solver__rtol": 1e-17}),
            ("float32 cannot reach", {"precision": "float32", "tolerance__relative": 1e-9}),
            ("out of order: 1 follows 2", {"simulate__times": [0, 2, 1]}),
            ("out of order: 2 follows 2", {"simulate__times": [2, 2]}),
            ("simulate.start", {"simulate__times": [3, 2, 1]}),
            ("one or more times", {"simulate__times": []}),
            ("not their exponents", {"simulate__times": {"logspace": [-3, 3, 7]}}),
            ("which steps of 0.1 from 0 miss", {"simulate__times": [0.25, 1], "solver__step": 0.1}),
            ("rk4 cannot take", {"solver": {"scheme": "rk4", "rtol": 1e-6}}),
            ("solver.step is missing", {"solver__scheme": "rk4"}),
            ("Add solver.rtol", {"solver": {"step": 0.1, "atol": 1e-9}}),
            ('no state "d"', {"solver__atol": {"d": 1}}),
            ("no adaptive scheme", {"system": {"name": "kuramoto_sivashinsky"}, "initial": {}, "solver__rtol": 1e-6}),
        ):
            with self.subTest(values):
                self.refused(part, "simulate", ROBERTSON, *settings(**values))

    def test_tune_finds_a_solver_for_a_stiff_model_that_then_meets_the_tolerance(self):
        tolerance = settings(tolerance__relative=1e-6, tune__seconds=10)
        self.assertIn("rtol", self.summary("tune", ROBERTSON, "--out", "tuned", *tolerance)["best_plain"]["solver"])
        self.assertLess(self.summary("simulate", "tuned/config.json")["audit"]["relative_error"], 1e-6)

    def test_a_large_built_in_system_goes_over_to_the_stiff_scheme(self):
        # With so loose an atol, stability limits the steps, as it does in a stiff system.
        config = self.write_config(
            "chain.json",
            system={"name": "spring_chain", "size": 65},
            solver={"scheme": "auto", "rtol": 1e-3, "atol": 1e3},
            simulate={"trajectories": 2, "duration": 2000, "audit": False},
        )
        summary = self.summary("simulate", config)
        self.assertEqual((summary["failed_count"], summary["chosen_schemes"]), (0, ["tsit5", "rodas5p"]))

    def test_a_corrector_trains_on_a_stiff_model_whose_fixed_target_would_blow_up(self):
        config = self.equations(
            {"x": "-x", "y": "1e4*(x - y)"},
            {"x": {"uniform": [1, 2]}, "y": {"uniform": [1, 2]}},
            precision="float64",
            solver={"scheme": "euler", "step": 0.1},
            corrector={"hidden": [], "skip": "state"},
            train={"trajectories": 200, "duration": 1},
            evaluate={"trajectories": 64, "fine": {"scheme": "rodas5p"}},
        )
        summary = self.summary("run", config, "--out", "run")
        self.assertLess(summary["corrected"]["mse"], 1e-14)
        self.assertIn("rtol", summary["best_plain"])
        model = ["--model", "run/model.safetensors"]
        values, _ = self.simulate(config, *model, *settings(simulate={"trajectories": 9, "duration": 0.95}))
        x = values[0, :, 0] * math.exp(-0.95)
        np.testing.assert_allclose(values[-1], np.transpose([x, x / (1 - 1e-4)]), rtol=1e-6, equal_nan=False)
        self.refused("blew up", "train", config, "--out", "m", *settings(train__target__step=0.01), status=1)


if __name__ == "__main__":
    unittest.main()
