"""`neurvec-bench` writes its tables and plots, and reuses its models. No time is asserted."""

import csv
import json
import unittest
from pathlib import Path

from harness import BUILD, Case, skip_all

BENCH = BUILD / "bin/neurvec-bench"


class Bench(Case):
    def test_a_suite_writes_every_format_and_reuses_its_model(self):
        first = self.call(BENCH, "error-map", "--out", "out", "--json")
        rows = json.loads(first.stdout)["error-map"]["tables"]["error_map"]["rows"]
        from_leading, from_whole = (row["root mean square, %"] for row in rows)
        self.assertLess(from_whole, from_leading)
        self.assertLess(from_leading, 20)
        with Path("out/error_map.csv").open(newline="") as table:
            self.assertEqual(
                [row["compared with"] for row in csv.DictReader(table)], [row["compared with"] for row in rows]
            )
        self.assertTrue(Path("out/error_map.png").read_bytes().startswith(b"\x89PNG"))
        self.assertIn("fitting", first.stderr)
        second = self.call(BENCH, "error-map", "--out", "out")
        self.assertNotIn("fitting", second.stderr)
        self.assertIn(second.stdout, Path("out/error-map.md").read_text())

    def test_the_lorenz_ensemble_gives_its_rate_and_share_of_the_peak(self):
        result = json.loads(
            self.call(BENCH, "lorenz", "--out", "out", "--device", "cpu", "--threads", 2, "--json").stdout
        )
        rows = result["lorenz"]["tables"]["lorenz"]["rows"]
        self.assertEqual([row["precision"] for row in rows], ["float32", "float64"])
        for row in rows:
            self.assertAlmostEqual(row["steps a second"] * row["seconds"] / (2**17 * 1000), 1, delta=0.02)
            share = 100 * 45 * row["steps a second"] / row["peak, multiply-adds a second"]
            self.assertAlmostEqual(row["share of peak, %"] / share, 1, delta=0.02)

    def test_the_sbml_suite_needs_its_models(self):
        self.assertIn("--sbml", self.call(BENCH, "sbml", "--out", "out").stderr)
        self.assertIn("no .xml file", self.call(BENCH, "sbml", "--sbml", ".", "--out", "out", status=2).stderr)

    def test_the_fitting_suite_needs_its_problems(self):
        self.assertIn("--petab", self.call(BENCH, "fitting", "--out", "out").stderr)

    def test_first_results_are_timed_for_every_model_and_network(self):
        result = self.call(BENCH, "first-result", "regression", "--out", "out", "--device", "cpu", "--json")
        tables = json.loads(result.stdout)["first-result"]["tables"]
        self.assertEqual(len(tables["first_result_models"]["rows"]), 12)
        self.assertIn(34048, [row["operations"] for row in tables["first_result_networks"]["rows"]])
        self.assertIn("--baseline", result.stderr)

    def test_an_unknown_suite_is_refused(self):
        self.assertIn("speedup", self.call(BENCH, "speedups", "--out", "out", status=2).stderr)
        self.assertFalse(Path("out").exists())


if __name__ == "__main__":
    if not BENCH.exists():
        skip_all("this build has no neurvec-bench")
    unittest.main()
