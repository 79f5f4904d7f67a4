"""Side files replace only our own earlier ones, and an earlier run's do not outlive it."""

import json
import os
import unittest
from pathlib import Path

import numpy as np
from harness import BUILD, STORED_CONFIG, STORED_MODEL, Case, settings

SWEEP = settings(system__parameters__k={"uniform": [1, 2]})
BINS = settings(stats__bins=4)


def listing(folder="."):
    return sorted(path.name for path in Path(folder).iterdir() if path.name != "equations.json")


class SideFiles(Case):
    def setUp(self):
        super().setUp()
        simulate = {"duration": 1, "trajectories": 5, "audit": False, "summaries": {"peak": {"max": "x"}}}
        self.simulate = ("simulate", self.equations({"x": "-k*x"}, {"x": 1}, {"k": 1}, simulate=simulate), "--quiet")

    def spares(self, name, *arguments):
        """The command is refused, names the file in its way, and writes nothing."""
        path = Path(name)
        path.parent.mkdir(exist_ok=True)
        if not path.exists():
            path.write_text('{"mine": 1}')
        before = path.read_bytes(), listing(path.parent)
        self.refused(f"{name}, which would replace", *arguments)
        self.assertEqual((path.read_bytes(), listing(path.parent)), before)
        path.unlink()

    def test_no_side_file_replaces_a_file_of_the_user(self):
        self.spares("study.json", *self.simulate, "--out", "study.npy")
        np.save("study.parameters.npy", np.ones((5, 1)))
        self.spares("study.parameters.npy", *self.simulate, *SWEEP, "--out", "study.csv")
        self.spares("study.columns.json", *self.simulate, "--summaries", "study.csv")
        self.spares("study.histogram.csv", *self.simulate, *BINS, "--stats", "study.csv")
        self.spares("study.json", "generate", STORED_CONFIG, "--out", "study.npy")
        for name in ("m.loss.csv", "m.safetensors.checkpoint"):
            self.spares(name, "train", STORED_CONFIG, "--out", "m.safetensors")
        for name in ("model.safetensors", "model.safetensors.checkpoint", "loss.csv", "report.json", "error.csv"):
            self.spares(f"out/{name}", "run", STORED_CONFIG, "--out", "out")
        self.spares("out/report.json", "evaluate", STORED_CONFIG, "--model", STORED_MODEL, "--out", "out")
        for name in ("config.json", "candidates.csv"):
            self.spares(f"out/{name}", "tune", STORED_CONFIG, "--out", "out", *settings(tolerance__mse=1e-3))

    def test_our_file_of_another_kind_is_spared_too(self):
        self.neurvec(*self.simulate, "--summaries", "study.csv")
        self.spares("study.columns.json", *self.simulate, "--out", "study.columns.npy")

    def test_a_run_replaces_its_own_side_files_and_removes_the_stale_ones(self):
        outputs = ("--out", "u.npy", "--stats", "s.csv", "--summaries", "p.npy")
        for _ in range(2):
            self.neurvec(*self.simulate, *SWEEP, *BINS, *outputs)
        self.assertEqual(np.load("u.parameters.npy").shape, (5, 1))
        self.call(BUILD / "bin/neurvec-plot", "s.csv")
        self.assertLessEqual({"s.histogram.csv", "s.png"}, set(listing()))
        self.neurvec(*self.simulate, *outputs, *settings(stats__bins=0))
        self.assertEqual(listing(), ["p.columns.json", "p.npy", "s.csv", "u.json", "u.npy"])
        self.neurvec(*self.simulate, "--out", "p.npy", "--summaries", "u.npy")
        self.assertEqual(listing(), ["p.json", "p.npy", "s.csv", "u.columns.json", "u.npy"])

    def test_what_is_not_ours_or_is_still_in_use_is_never_removed(self):
        np.save("u.parameters.npy", np.ones((5, 1)))
        Path("u.png").write_text("mine")
        for name in ("u.npy", "u.npy", "u.csv", "u.csv"):
            self.neurvec(*self.simulate, "--out", name)
        self.assertEqual(listing(), ["u.csv", "u.json", "u.npy", "u.parameters.npy", "u.png"])
        self.neurvec(*self.simulate, *SWEEP, "--out", "v.npy")
        self.neurvec(*self.simulate, "--stats", "v.csv")
        self.assertLessEqual({"v.json", "v.parameters.npy"}, set(listing()))

    def test_parameters_from_a_release_that_left_no_mark_are_replaced(self):
        for name in ("u.npy", "v.csv"):
            self.neurvec(*self.simulate, *SWEEP, "--out", name)
            parameters = Path(name).with_suffix(".parameters.npy")
            values = np.load(parameters)
            np.save(parameters, 0 * values)
            os.utime(parameters, (0, 0))
            self.neurvec(*self.simulate, *SWEEP, "--out", name)
            self.assertTrue(np.array_equal(np.load(parameters), values))

    def test_a_plot_replaces_only_a_plot_of_ours(self):
        self.neurvec(*self.simulate, "--stats", "s.csv")
        for _ in range(2):
            self.call(BUILD / "bin/neurvec-plot", "s.csv")
        Path("s.png").write_text("mine")
        self.assertIn("left alone", self.call(BUILD / "bin/neurvec-plot", "s.csv", status=2).stderr)
        self.assertEqual(Path("s.png").read_text(), "mine")

    def test_a_folder_keeps_nothing_of_an_earlier_tuning(self):
        tune = ("tune", STORED_CONFIG, "--out", "out", *settings(tolerance__mse=1e-3, tune__seconds=1))
        self.neurvec(*tune)
        self.neurvec(*tune, "--no-plot")
        self.assertIn("solver", json.loads(Path("out/config.json").read_text()))
        self.neurvec("run", STORED_CONFIG, "--out", "out", "--no-plot")
        self.assertEqual(listing("out"), ["error.csv", "loss.csv", "model.safetensors", "report.json"])


if __name__ == "__main__":
    unittest.main()
