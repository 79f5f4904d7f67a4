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

    def test_a_brief_input_that_the_solver_steps_over_is_noticed(self):
        run = {"trajectories": 1, "duration": 1000}
        config = self.equations({"x": "exp(-((t - 613)/0.5)^2)"}, {"x": 1}, simulate=run)
        self.assertIn("solver.max_step", self.audited(config)[0])
        self.assertEqual(self.audited(config, *settings(solver__max_step=1))[0], "")
        self.assertAlmostEqual(np.load("u.npy")[-1, 0, 0], 1 + 0.5 * np.sqrt(np.pi), 4)

    def test_the_sample_is_a_small_share_of_a_large_run(self):
        _, audit = self.audited(KEPLER, *settings(simulate__trajectories=50000))
        self.assertTrue(32 < audit["trajectories"] < 0.015 * 50000, audit)


if __name__ == "__main__":
    unittest.main()
