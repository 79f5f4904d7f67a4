"""No silent wrong answer: every run is audited, and a wrong one names its cause and its remedy."""

import json
import unittest

import numpy as np
from harness import SOURCE, Case, settings

FAULTS = SOURCE / "tests/data/faults"
KEPLER = SOURCE / "bench/models/kepler.json"
LORENZ = {"x": "10*(y - x)", "y": "x*(28 - z) - y", "z": "x*y - 8/3*z"}


class Audit(Case):
    def audited(self, *arguments, status=0):
        """What a quiet run still says, and its audit."""
        result = self.neurvec("simulate", *arguments, "--out", "u.npy", "--quiet", "--json", status=status)
        return result.stderr, json.loads(result.stdout)["audit"]

    def test_what_float32_cannot_hold_is_named_and_right_in_float64(self):
        for name, right in (("tiny_constant", 5e17), ("late_start", 9.549297)):
            with self.subTest(name):
                said, audit = self.audited(FAULTS / f"{name}.json")
                self.assertIn("float64", said)
                self.assertEqual(audit["wrong_because"], "float32")
                for remedy in (settings(precision="float64"), settings(solver={})):
                    self.assertEqual(self.audited(FAULTS / f"{name}.json", *remedy)[0], "")
                    self.assertAlmostEqual(np.load("u.npy")[-1, 0, 0] / right, 1, 5)

    def test_a_long_step_or_a_loose_tolerance_is_named(self):
        self.assertIn("shorter step", self.audited(KEPLER, *settings(solver__step=0.05))[0])
        self.assertIn("lower solver.rtol", self.audited(KEPLER, *settings(solver__rtol=1e-2))[0])
        self.assertEqual(self.audited(KEPLER, *settings(solver__step=0.001))[0], "")
        run = {"solver": {"atol": 1e-6}, "simulate": {"trajectories": 1, "duration": 90}}
        self.assertIn(
            "solver.atol", self.audited(self.equations({"x": "y", "y": "-x"}, {"x": 1e-12, "y": 0}, **run))[0]
        )

    def test_chaos_is_named_only_when_no_solver_would_help(self):
        config = self.equations(LORENZ, {"x": {"uniform": [1, 9]}, "y": 1, "z": 20}, simulate={"trajectories": 50})
        said, audit = self.audited(config, *settings(simulate__duration=100))
        self.assertIn("no solver cures chaos", said)
        self.assertEqual(audit["wrong_because"], "chaos")
        brief = settings(simulate__duration=10)
        self.assertEqual(self.audited(config, *brief, *settings(solver__rtol=1e-2))[1]["wrong_because"], "tolerance")
        self.assertEqual(self.audited(config, *brief, *settings(solver__rtol=1e-9))[0], "")

    def test_the_relative_error_is_the_documented_one(self):
        run = {"solver": {"scheme": "euler", "step": 0.001}, "simulate": {"duration": 2, "save_every": 0.5}}
        config = self.equations(
            {"x": "-x", "y": "y"}, {"x": {"linspace": [1, 2]}, "y": 1e6}, precision="float64", **run
        )
        _, audit = self.audited(config, *settings(simulate__trajectories=20))
        values = np.load("u.npy")
        exact = values[0] * np.exp(np.arange(5)[:, None, None] * [-0.5, 0.5])
        expected = np.sqrt(np.mean((values - exact) ** 2 / np.mean(exact**2, axis=(0, 1))))
        self.assertAlmostEqual(audit["relative_error"] / expected, 1, 6)

    def test_a_reference_that_is_named_judges_the_run_if_it_can_save_at_its_times(self):
        named = settings(evaluate__reference={"scheme": "dop853", "step": 0.001}, simulate__trajectories=8)
        for times, scheme in ((None, "dop853"), ([0.3333, 7], "auto")):
            said, audit = self.audited(KEPLER, *named, *settings(simulate__times=times))
            self.assertEqual((said, audit["against"]["scheme"]), ("", scheme))

    def test_only_a_tolerance_changes_the_exit_status(self):
        self.audited(KEPLER, *settings(tolerance__relative=1e-3))
        said, _ = self.audited(KEPLER, *settings(tolerance__relative=1e-9), status=3)
        self.assertIn("above tolerance.relative", said)
        self.audited(KEPLER, *settings(tolerance__mse=1e-6, solver__step=0.05), status=3)
        self.assertEqual(self.audited(KEPLER, *settings(simulate__audit=False, solver__step=0.05)), ("", None))

    def test_a_step_over_a_singularity_and_a_fault_in_the_equations_are_told_apart(self):
        run = {"solver": {"scheme": "euler", "step": 0.3}, "simulate": {"trajectories": 1, "duration": 1.2}}
        self.assertIn("stepped over", self.audited(self.equations({"x": "x^2"}, {"x": 1}, **run))[0])
        self.assertIn("No step would help", self.audited(FAULTS / "max_of_nan.json", status=3)[0])
        stiff = settings(solver__step=100, simulate__trajectories=2)
        self.assertIn("smaller step", self.audited(SOURCE / "bench/models/robertson.json", *stiff, status=3)[0])

    def test_it_locates_what_fixed_steps_pass_over(self):
        run = {"solver": {"scheme": "rk4", "step": 10}, "simulate": {"trajectories": 1, "duration": 1000}}
        for pulse in ("exp(-((t - 613)/0.05)^2)", "max(0, 1 - 20*abs(c - 613))"):
            config = self.equations({"x": pulse, "c": 1}, {"x": 0.1, "c": 0}, **run)
            self.assertIn("The step of 10 is too long", self.audited(config)[0])

    def test_one_unstable_trajectory_in_200_000_is_named(self):
        """Neither of its inputs is an extreme, but their ratio is."""
        rates = np.random.default_rng(0).uniform(1, 3, (200_000, 1)) + [0, 0.5]
        rates[123_456] = 2, 2.034
        np.save("rates.npy", rates)
        run = {"solver": {"scheme": "rk4", "step": 0.1}, "simulate": {"duration": 5, "save_every": 1}}
        varying = dict.fromkeys("ab", {"uniform": [0, 1]})
        config = self.equations({"y": "-y/(b - a)"}, {"y": 1}, varying, **run)
        for chunk in (0, 1000):
            said, audit = self.audited(config, "--parameters", "rates.npy", *settings(simulate__chunk=chunk or None))
            self.assertIn("trajectory 123456 is wrong", said)
            self.assertIn("The step of 0.1", said)
            self.assertEqual((audit["worst_trajectory"], said.count("warning")), (123_456, 1))
            self.assertLess(audit["relative_error"], 1e-5)
            self.assertGreater(audit["worst_error"], 1)

    def test_the_first_frame_does_not_set_the_scale(self):
        run = {"solver": {"scheme": "euler", "step": 0.1}, "simulate": {"trajectories": 1, "duration": 14}}
        said, audit = self.audited(self.equations({"x": "-x"}, {"x": 1e6}, precision="float64", **run))
        error = 1 - 0.9**140 / np.exp(-14)
        self.assertIn("the result is wrong", said)
        self.assertAlmostEqual(audit["worst_error"] / error, 1, 6)
        self.assertAlmostEqual(audit["relative_error"] * np.sqrt(2) / error, 1, 6)

    def test_what_has_died_away_is_no_error(self):
        run = {"trajectories": 20, "duration": 300}
        for solver in ({}, {"atol": 1e-6}, {"scheme": "rodas5p"}, {"scheme": "rk4", "step": 0.5}):
            config = self.equations({"x": "-x", "y": "x - y"}, {"x": 1, "y": 0}, solver=solver, simulate=run)
            self.assertEqual(self.audited(config)[0], "", solver)

    def test_it_is_tighter_than_a_given_atol_and_names_one_that_loses_a_dip(self):
        equations = {"x": "(c - depth)*x", "c": 1}
        run = {"solver": {"scheme": "rodas5p"}, "simulate": {"trajectories": 1, "duration": 40}}
        config = self.equations(equations, {"x": 1, "c": 0}, {"depth": 20}, **run)
        for atol in (None, 1e-12):
            said, audit = self.audited(config, *settings(solver__atol=atol))
            self.assertIn("below what its atol resolves", said)
            self.assertEqual(audit["wrong_because"], "tolerance")
        said, audit = self.audited(config, *settings(solver__atol=1e-100))
        self.assertEqual(said, "")
        self.assertLess(audit["against"]["atol"], 1e-100)
        self.assertAlmostEqual(np.load("u.npy")[-1, 0, 0], 1, 2)

    def test_a_named_reference_is_never_looser_than_the_run(self):
        named = settings(evaluate__reference={"rtol": 1e-3}, solver__rtol=1e-8, simulate__trajectories=8)
        self.assertLess(self.audited(KEPLER, *named)[1]["against"]["rtol"], 1e-10)

    def test_right_statistics_of_chaos_are_not_called_wrong(self):
        summaries = {"height": {"integral": "z/300"}, "where": {"last": "x"}}
        run = {"trajectories": 40, "duration": 300, "summaries": summaries}
        config = self.equations(LORENZ, {"x": {"uniform": [1, 9]}, "y": 1, "z": 20}, simulate=run)
        for changes in ({}, {"simulate__trajectories": 1}, {"solver": {"step": 0.01}}, {"solver__rtol": 1e-4}):
            said, audit = self.audited(config, *settings(**changes))
            self.assertIn("single trajectories cannot be reproduced", said)
            self.assertNotIn("wrong", said)
            self.assertEqual((audit["wrong_because"], said.count("warning")), ("chaos", 1))
        said, audit = self.audited(config, *settings(solver={"scheme": "euler", "step": 0.02}))
        self.assertEqual(audit["wrong_because"], "step")

    def test_an_unstable_solution_is_not_called_chaos(self):
        run = {"trajectories": 1, "duration": 24}
        said, audit = self.audited(self.equations({"x": "x - 2*exp(-t)"}, {"x": 1}, simulate=run))
        self.assertEqual(audit["wrong_because"], "tolerance")
        self.assertNotIn("chao", said)

    def test_the_twelve_models_stay_quiet(self):
        for model in sorted((SOURCE / "bench/models").glob("*.json")):
            self.assertEqual(self.audited(model, *settings(simulate__trajectories=4000))[0], "", model)

    def test_many_failures_make_one_warning(self):
        run = {"trajectories": 50, "duration": 2}
        said, _ = self.audited(self.equations({"x": "x^2"}, {"x": {"uniform": [1, 2]}}, simulate=run), status=3)
        self.assertEqual(said.count("warning"), 1)
        self.assertIn("trajectory 9 blew up", said)

    def test_the_sample_is_a_small_share_of_a_large_run(self):
        _, audit = self.audited(KEPLER, *settings(simulate__trajectories=50000))
        self.assertTrue(32 < audit["trajectories"] < 0.015 * 50000, audit)


if __name__ == "__main__":
    unittest.main()
