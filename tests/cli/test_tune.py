"""`tune` keeps its promise, whichever solver wins."""

import csv
import json
import unittest
from pathlib import Path

import numpy as np
from exact import SHAKEN, shaken_error
from harness import Case, settings


class Tune(Case):
    def tune(self, system, tolerance, status=0, budget=10, **sections):
        sections.setdefault("simulate", {"trajectories": 500, "duration": 10, "save_every": 5})
        config = self.write_config("c.json", system=system, tolerance={"mse": tolerance}, **sections)
        return self.neurvec("tune", config, "--out", "tuned", "--budget", budget, status=status).stdout

    def check_promise(self, tolerance):
        run = ("simulate", "tuned/config.json", "--set", "seed=99")
        self.neurvec(*run, "--out", "u.npy")
        accurate = settings(solver={"scheme": "dop853", "step": 0.01}, precision="float64", simulate__model=None)
        self.neurvec(*run, *accurate, "--out", "truth.npy")
        self.assertEqual(json.loads(Path("u.json").read_text())["times"], [0, 5, 10])
        self.assertLess(np.mean((np.load("u.npy")[-1] - np.load("truth.npy")[-1]) ** 2), tolerance)

    def check_choice(self, text):
        """Which is faster depends on the machine. The choice must follow from the times that were measured."""
        report = json.loads(Path("tuned/report.json").read_text())
        plain, corrected = report["best_plain"], report["best_corrected"]
        self.assertTrue(plain["meets_tolerance"] and corrected["meets_tolerance"])
        faster = 1.05 * corrected["seconds_per_trajectory"] < plain["seconds_per_trajectory"]
        self.assertEqual(report["winner"], "corrected" if faster else "plain")
        self.assertIn("pays back after" if faster else "The plain scheme wins", text)
        self.assertEqual(Path("tuned/model.safetensors").exists(), faster)
        with Path("tuned/candidates.csv").open(newline="") as table:
            return list(csv.DictReader(table))

    def test_a_corrector_meets_the_tolerance_on_a_linear_system(self):
        self.check_choice(self.tune({"name": "spring_chain"}, 1e-16, precision="float64", budget=60))
        self.assertTrue(Path("tuned/error.png").exists())
        self.check_promise(1e-16)

    def test_one_correction_for_the_whole_run_meets_the_tolerance_on_a_sweep(self):
        text = self.neurvec("tune", self.write_config("c.json", **SHAKEN), "--out", "tuned", "--budget", 30).stdout
        (whole,) = (row for row in self.check_choice(text) if row["span"] == "run")
        self.assertLess(float(whole["relative_error"]), 1e-5)
        self.assertTrue(Path("tuned/candidates.png").exists())
        self.neurvec("simulate", "tuned/config.json", *settings(seed=99, simulate__trajectories=999), "--out", "u.npy")
        self.assertLess(shaken_error("u"), 1e-5)

    def test_a_band_is_among_the_candidates_for_a_long_chain(self):
        run = {"trajectories": 100, "duration": 1, "save_every": 0.5}
        self.tune({"name": "spring_chain", "size": 40}, 1e-16, precision="float64", simulate=run, budget=60)
        with Path("tuned/candidates.csv").open(newline="") as table:
            errors = [float(row["mse"]) for row in csv.DictReader(table) if row["skip"] == "banded"]
        self.assertLess(min(errors), 1e-16)

    def test_a_plain_scheme_is_chosen_when_there_is_no_time_to_train(self):
        config = self.write_config(
            "c.json",
            system={"name": "henon_heiles"},
            tolerance={"mse": 1e-8},
            simulate={"duration": 10, "save_every": 5},
        )
        self.assertIn("The plain scheme wins", self.neurvec("tune", config, "--out", "tuned", "--budget", 0.5).stdout)
        self.assertFalse(Path("tuned/model.safetensors").exists())
        self.check_promise(1e-8)

    def test_a_search_meets_its_tolerance(self):
        self.assertIn("best corrected", self.tune({"name": "elastic_pendulum"}, 1e-8))
        self.check_promise(1e-8)

    def test_it_says_why_nothing_meets_the_tolerance(self):
        self.assertIn("float32 rounding", self.tune({"name": "elastic_pendulum"}, 1e-18, status=3))
        chaos = self.tune({"name": "henon_heiles"}, 1e-10, status=3, simulate={"duration": 1000}, precision="float64")
        self.assertIn("chaotic", chaos)
        self.assertFalse(Path("tuned/config.json").exists())


if __name__ == "__main__":
    unittest.main()
