"""neurvec fit: its files, and going on from its checkpoint."""

import csv
import json
import shutil
import signal
import subprocess
import time
import unittest
from pathlib import Path

from harness import PROGRAM, SOURCE, Case, seeded, settings

OUTBREAK = SOURCE / "examples/outbreak.json"


def rows_of(path):
    with open(path, newline="") as file:
        return list(csv.DictReader(file))


class Fit(Case):
    def test_the_example_finds_the_values_that_its_data_were_drawn_with(self):
        report = self.summary("fit", OUTBREAK, "--profile", "--out", "out", "--no-plot")
        self.assertEqual(report["best"], json.loads(Path("out/report.json").read_text())["best"])
        for name, drawn in {"beta": 0.5, "gamma": 0.15, "infected": 5, "noise_infected": 0.12}.items():
            self.assertLess(abs(report["best"][name] - drawn), 3 * report["standard_errors"][name])
            self.assertTrue(report["intervals"][name]["low"] < report["best"][name] < report["intervals"][name]["high"])
        starts = rows_of("out/starts.csv")
        self.assertEqual((len(starts), float(starts[0]["beta"])), (100, report["best"]["beta"]))
        measured = [float(row["infected"]) for row in rows_of(OUTBREAK.with_suffix(".csv"))]
        self.assertEqual([float(row["measurement"]) for row in rows_of("out/predictions.csv")], measured)
        self.assertEqual({row["parameter"] for row in rows_of("out/profiles.csv")}, set(report["best"]))

        self.neurvec("fit", OUTBREAK, "--starts", 20, "--out", "out", "--no-plot")
        self.assertEqual(len(rows_of("out/starts.csv")), 20)
        self.assertFalse(Path("out/profiles.csv").exists())

    def test_an_interrupted_fit_goes_on_to_the_same_result(self):
        run = ("fit", OUTBREAK, "--starts", 20000, "--no-plot")
        self.neurvec(*run, "--out", "whole")
        for _ in range(2):
            command = [PROGRAM, *map(str, seeded(*run)), "--out", "parts", "--resume", "--threads", "1"]
            Path("parts").mkdir(exist_ok=True)
            before = Path("parts").stat().st_mtime_ns
            with subprocess.Popen(command, stderr=subprocess.PIPE, stdout=subprocess.DEVNULL, text=True) as process:
                while Path("parts").stat().st_mtime_ns == before and process.poll() is None:
                    time.sleep(0.01)
                time.sleep(0.15)
                process.send_signal(signal.SIGINT)
                self.assertIn("resume the fit", process.communicate()[1])
            self.assertEqual([path.name for path in Path("parts").iterdir()], ["fit.checkpoint"])
        self.refused("another configuration", *run, "--out", "parts", "--resume", *settings(fit__iterations=9))
        self.neurvec(*run, "--out", "parts", "--resume")
        self.assertEqual(Path("parts/starts.csv").read_text(), Path("whole/starts.csv").read_text())

    def test_the_stored_checkpoints_go_on_from_the_middle_of_their_search(self):
        for version in ("version_1", "version_2"):
            shutil.copytree(SOURCE / "tests/data" / version / "fit", version)
            result = self.call(
                PROGRAM, "fit", f"{version}/config.json", "--out", version, "--resume", "--no-plot", "--json"
            )
            self.assertAlmostEqual(json.loads(result.stdout)["best"]["k"], 0.693147, 3)
            self.assertNotIn("afresh", result.stderr)

    def test_a_damaged_checkpoint_is_refused_and_kept(self):
        self.neurvec("fit", OUTBREAK, "--out", "out", "--no-plot")
        cut = Path("out/fit.checkpoint").read_bytes()[:-100]
        Path("out/fit.checkpoint").write_bytes(cut)
        self.refused("fit.checkpoint", "fit", OUTBREAK, "--out", "out", "--resume")
        self.assertEqual(Path("out/fit.checkpoint").read_bytes(), cut)

    def test_it_never_writes_over_its_data(self):
        shutil.copy(OUTBREAK.with_suffix(".csv"), "predictions.csv")
        self.refused("predictions.csv", "fit", OUTBREAK, "--data", "predictions.csv", "--out", ".")
        self.assertEqual(Path("predictions.csv").read_bytes(), OUTBREAK.with_suffix(".csv").read_bytes())

    def test_a_conditions_name_stays_text_in_the_tables(self):
        name = '=1+1, "high"'
        data = {"condition": name, "time": [5, 10, 20], "infected": [20, 100, 300]}
        given = settings(fit__conditions={name: {"set": {"population": 900}}}, fit__data=data, fit__starts=4)
        self.neurvec(
            "fit", OUTBREAK, *given, *settings(fit__observables__infected__noise=0.1), "--out", "out", "--no-plot"
        )
        self.assertEqual({row["condition"] for row in rows_of("out/predictions.csv")}, {"'" + name})

    def test_a_configuration_without_a_fit_and_a_petab_file_are_refused_with_the_remedy(self):
        self.refused('"estimate"', "fit", SOURCE / "examples/robertson.json")
        Path("problem.yaml").write_text("format_version: 1\n")
        self.refused("neurvec-petab", "fit", "problem.yaml")


if __name__ == "__main__":
    unittest.main()
