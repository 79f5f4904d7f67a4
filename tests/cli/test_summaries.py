"""What a run returns: outputs, summaries, their statistics and plots, and the sweeps that feed them."""

import csv
import json
import math
import unittest
from pathlib import Path

import numpy as np
from harness import BUILD, ELASTIC, SOURCE, STORED_CONFIG, STORED_MODEL, Case, settings

SWING = {"x": "v", "v": "-w^2*x"}
PNG = b"\x89PNG"


def rows_of(name):
    with Path(name).open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


class Summaries(Case):
    def swing(self, parameters, **run):
        """x is a*sin(w*t)."""
        summaries = {"top": {"max": "x"}, "area": {"integral": "x"}}
        run = {"duration": 2, "summaries": summaries, **run}
        return self.equations(SWING, {"x": 0, "v": "a*w"}, parameters, solver={"rtol": 1e-9}, simulate=run)

    def test_every_kind_between_two_saves(self):
        kinds = ("max", "argmax", "min", "argmin", "last", "integral")
        summaries = {kind: {kind: "x"} for kind in kinds} | {"above": {"integral": "x > a/2"}}
        parameters = {"w": {"uniform": [2.5, 3]}, "a": {"loguniform": [1e-3, 1e3]}}
        config = self.swing(parameters, trajectories=300, summaries=summaries)
        report = self.summary("simulate", config, "--summaries", "s.npy")
        self.assertLess(max(report["audit"]["summary_errors"].values()), 1e-7)
        columns = json.loads(Path("s.columns.json").read_text())["columns"]
        self.assertEqual(columns, ["trajectory", "a", "w", *sorted(summaries)])
        found = dict(zip(columns, np.load("s.npy").T, strict=True))
        a, w = found["a"], found["w"]
        expected = {"max": a, "min": -a, "last": a * np.sin(2 * w), "integral": a * (1 - np.cos(2 * w)) / w}
        for name, values in expected.items():
            self.assertLess(np.max(np.abs(found[name] - values) / a), 1e-7, name)
        for name, angle in (("argmax", math.pi / 2), ("argmin", 3 * math.pi / 2), ("above", 2 * math.pi / 3)):
            self.assertLess(np.max(np.abs(found[name] * w - angle)), 1e-6, name)
        self.neurvec("simulate", config, "--summaries", "s.csv", "--threads", "1", *settings(simulate__chunk=64))
        np.testing.assert_array_equal(np.loadtxt("s.csv", delimiter=",", skiprows=1), np.load("s.npy"))

    def test_outputs_of_a_built_in_system_under_any_label(self):
        run = settings(precision="float64", simulate={"trajectories": 5, "duration": 1, "save_every": 0.5})
        self.neurvec("simulate", ELASTIC, *run, "--out", "states.npy")
        outputs = settings(simulate__outputs={"=depth, m": "r*cos(theta)", "log": "log(t)"})
        result = self.neurvec("simulate", ELASTIC, *run, *outputs, "--out", "u.csv", "--stats", "stats.csv")
        self.assertNotIn("warning", result.stderr)
        theta, r = np.load("states.npy").T[:2]
        depths = [float(row["'=depth, m"]) for row in rows_of("u.csv")]
        np.testing.assert_allclose(depths, (r * np.cos(theta)).ravel(), 1e-12, equal_nan=False)
        self.assertEqual({row["state"] for row in rows_of("stats.csv")}, {"'=depth, m", "log"})

    def test_a_corrected_run_gives_outputs_but_no_summaries(self):
        run = ("simulate", STORED_CONFIG, "--model", STORED_MODEL)
        run += tuple(settings(simulate={"trajectories": 200, "duration": 1.05, "save_every": 0.5}))
        self.neurvec(*run, "--out", "states.npy")
        result = self.neurvec(*run, *settings(simulate__outputs=["r*cos(theta) + t"]), "--out", "u.npy")
        self.assertNotIn("warning", result.stderr)
        theta, r = np.load("states.npy").T[:2]
        expected = r * np.cos(theta) + [0, 0.5, 1, 1.05]
        np.testing.assert_allclose(np.load("u.npy").T[0], expected, 1e-6, equal_nan=False)
        self.refused("cannot give simulate.summaries", *run, *settings(simulate__summaries={"top": {"max": "r"}}))

    def test_grids_form_their_product_and_a_multiple_draws_afresh(self):
        parameters = {"w": {"grid": [1, 3, 3]}, "a": {"grid": [10, 20, 2]}, "z": {"lognormal": [1, 0.5]}}
        config = self.swing(parameters)
        self.neurvec("simulate", config, "--summaries", "s.npy")
        points = [[a, w] for a in (10, 20) for w in (1, 2, 3)]
        self.assertEqual(np.load("s.npy")[:, 1:3].tolist(), points)
        self.neurvec("simulate", config, "--summaries", "s.npy", *settings(simulate__trajectories=60000))
        table = np.load("s.npy")
        unique, counts = np.unique(table[:, 1:3], axis=0, return_counts=True)
        self.assertEqual((unique.tolist(), counts.tolist()), (points, [10000] * 6))
        self.assertEqual(len(np.unique(table[:, 3])), 60000)
        np.testing.assert_allclose([np.log(table[:, 3]).mean(), np.log(table[:, 3]).std()], [1, 0.5], atol=0.015)

    def test_statistics_of_summaries_leave_out_what_never_happened(self):
        run = {"trajectories": 5000, "duration": 1, "summaries": {"when": {"first_time": "half"}}}
        events = {"events": [{"name": "half", "when": "x < 0.5"}]}
        config = self.equations({"x": "-k*x"}, {"x": 1}, {"k": {"loguniform": [0.1, 10]}}, events, simulate=run)
        self.neurvec("simulate", config, "--summaries=s.npy", "--stats=stats.csv", "--quantiles=0.001,0.5", "--bins=4")
        _, k, when = np.load("s.npy").T
        np.testing.assert_allclose(np.quantile(np.log10(k), [0, 0.25, 1]), [-1, -0.5, 1], atol=0.07)
        when = when[~np.isnan(when)]
        row = rows_of("stats.csv")[-1]
        self.assertEqual((row["t"], row["state"], int(row["count"])), ("nan", "when", np.sum(k > math.log(2))))
        found = [float(row[name]) for name in ("mean", "std", "max", "q0.001", "q0.5")]
        expected = [when.mean(), when.std(), when.max(), *np.quantile(when, [0.001, 0.5])]
        np.testing.assert_allclose(found, expected, 0.01, equal_nan=False)
        counts = [int(row["count"]) for row in rows_of("stats.histogram.csv") if row["state"] == "when"]
        self.assertEqual(sum(counts), len(when))

    def test_quantiles_far_in_a_heavy_tail(self):
        run = {"solver": {"step": 1}, "simulate": {"trajectories": 200000, "duration": 1}}
        config = self.equations({"z": 0, "g": 0}, {"g": {"normal": [0, 1]}}, **run)
        fractions = [0, 1e-5, 1e-3, 0.01, 0.5, 0.97, 0.99, 0.999, 0.9999, 0.99999, 1]
        asked = ["--quantiles", ",".join(map(str, fractions))]
        for start in ("exp(g)", "1/g", "1000 - exp(3*g)"):
            changed = settings(initial__z=start)
            self.neurvec("simulate", config, *changed, *asked, "--stats", "a.csv", "--out", "u.npy")
            other = ["--threads", "1", *settings(simulate__chunk=1024)]
            self.neurvec("simulate", config, *changed, *asked, "--stats", "b.csv", *other)
            first, second = (
                [float(cell) for cell in list(rows_of(name)[2].values())[7:]] for name in ("a.csv", "b.csv")
            )
            self.assertEqual(first, second)
            exact = np.quantile(np.load("u.npy")[1, :, 0].astype(float), fractions)
            np.testing.assert_allclose(np.delete(first, 4), np.delete(exact, 4), 0.03, equal_nan=False)

    def test_a_label_is_carried_through_as_text(self):
        labels = ["Ann, B.", '=HYPERLINK("x")', "-3", "Zoë\nsecond line"]
        with Path("people.csv").open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows(
                [["subject", "w", "age"], *[[label, 1 + i, 40] for i, label in enumerate(labels)]]
            )
        config = self.swing({"w": 1, "a": 2, "decay": 0})
        result = self.neurvec("simulate", config, "--parameters", "people.csv", "--summaries", "s.csv")
        self.assertIn('ignored the columns that name no state or parameter: "subject", "age"', result.stderr)
        rows = rows_of("s.csv")
        self.assertEqual(list(rows[0]), ["trajectory", "w", "area", "top", "subject"])
        self.assertEqual([row["subject"] for row in rows], [labels[0], "'" + labels[1], "'-3", labels[3]])
        Path("people.csv").write_text("subject,w,decya\nA,1,2\n")
        self.refused('Did you mean "decay"', "simulate", config, "--parameters", "people.csv")
        Path("people.csv").write_text("x,v,w\n0,1,2\n")
        self.refused("as --parameters too", "simulate", config, "--initial", "people.csv")

    def plot(self, table, status=0):
        self.call(BUILD / "bin/neurvec-plot", table, status=status)
        self.assertEqual(Path(table).with_suffix(".png").read_bytes()[:4], PNG)

    def test_curves_maps_and_histograms_are_drawn(self):
        grid, spread = {"grid": [1, 2, 5]}, {"uniform": [1, 2]}
        sweeps = [(grid, 1, "curve.csv"), (grid, spread, "band.npy"), (grid, grid, "map.csv"), (spread, 1, "all.csv")]
        for w, a, name in sweeps:
            config = self.swing({"w": w, "a": a}, trajectories=100)
            self.neurvec("simulate", config, "--summaries", name, "--stats", "stats.csv", "--quantiles", "0.1,0.9")
            self.plot(name)
        self.plot("stats.csv")

    def test_the_examples(self):
        for name in ("dosing", "neuron_rate", "river"):
            fewer = settings(simulate__trajectories=8000) * (name == "dosing")
            result = self.neurvec("simulate", SOURCE / f"examples/{name}.json", "--summaries", "s.csv", *fewer)
            self.assertNotIn("warning", result.stderr)
            self.plot("s.csv")


if __name__ == "__main__":
    unittest.main()
