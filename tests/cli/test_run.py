"""One correction for the whole run, against exact solutions."""

import json
import unittest
from pathlib import Path

import numpy as np
from exact import SHAKEN, relative_error, shaken_error
from harness import SOURCE, Case, settings
from safetensors import safe_open
from safetensors.numpy import save_file

TIMES = np.linspace(0, 2, 5)
TOLERANCE = 1e-5


def logistic(rate, start, times=TIMES):
    """The level, and its integral, as (time, trajectory, state)."""
    spread = 1 + start * np.expm1(np.multiply.outer(times, rate))
    return np.stack([1 - (1 - start) / spread, np.log(spread) / rate], axis=-1)


class RunCase(Case):
    def growth(self, name="c.json", initial=None, corrector=None, **run):
        system = {
            "states": ["x", "area"],
            "parameters": {"r": {"loguniform": [0.03, 3]}, "cap": 1},
            "equations": {"x": "r*x*(1 - x/cap)", "area": "x"},
        }
        return self.write_config(
            name,
            system=system,
            initial=initial or {"x": {"uniform": [0.1, 0.3]}, "area": 0},
            corrector={"span": "run", **(corrector or {})},
            tolerance={"relative": TOLERANCE},
            simulate={"trajectories": 3000, "duration": 2, "save_every": 0.5, **run},
        )

    def trained(self, config):
        """The command that uses the new model, and what training reports of it."""
        report = self.summary("train", config, "--out", "m.safetensors")
        return ("simulate", config, "--model", "m.safetensors"), report["corrector"]

    def check_growth(self, *command, times=TIMES):
        report = self.summary(*command, "--out", "u.npy")
        states, rates = np.load("u.npy"), np.load("u.parameters.npy")[:, 0]
        self.assertLess(relative_error(states, logistic(rates, states[0, :, 0], times)), TOLERANCE)
        return report


class WholeRun(RunCase):
    def test_it_reads_what_varies_and_meets_the_tolerance_on_unseen_inputs(self):
        run, _ = self.trained(self.growth())
        axes = self.summary("info", "m.safetensors")["run"]["axes"]
        varying = {axis["name"]: axis["logarithmic"] for axis in axes if axis["min"] < axis["max"]}
        self.assertEqual(varying, {"x": False, "r": True})
        report = self.check_growth(*run, *settings(seed=77))
        self.assertEqual(report["plain_trajectories"], 0)
        self.assertLess(report["audit"]["relative_error"], TOLERANCE)
        whole = Path("u.npy").read_bytes()
        self.neurvec(*run, *settings(seed=77, simulate__chunk=128), "--threads", 1, "--out", "chunks.npy")
        self.assertEqual(Path("chunks.npy").read_bytes(), whole)
        self.check_growth(*run, *settings(precision="float32"))
        self.assertEqual(np.load("u.npy").dtype, np.float32)
        self.check_growth(*run, *settings(system__parameters__r=0.5))

    def test_outside_its_range_the_plain_solver_runs_and_is_counted(self):
        run, _ = self.trained(self.growth())
        wider = settings(system__parameters__r={"uniform": [0.01, 6]}, solver={"rtol": 1e-9})
        report = self.check_growth(*run, *wider)
        rates = np.load("u.parameters.npy")[:, 0]
        outside = (rates < 0.03) | (rates > 3)
        self.assertEqual(report["plain_trajectories"], outside.sum())
        self.assertEqual(report["left_training_range"], outside.sum())
        self.neurvec("simulate", "c.json", *wider, "--out", "plain.npy")
        same = np.all(np.load("u.npy") == np.load("plain.npy"), axis=(0, 2))
        np.testing.assert_array_equal(same, outside)

    def test_another_run_is_refused_by_name(self):
        run, _ = self.trained(self.growth())
        for part, change in (
            ("area", {"system__equations__area": "2*x"}),
            ("cap", {"system__parameters__cap": 2}),
            ("initial.area", {"initial__area": 1}),
            ("duration", {"simulate__duration": 3}),
            ("saved times", {"simulate__save_every": 0.25}),
            ("simulate.start", {"simulate__start": 1}),
            ("outputs", {"simulate__outputs": ["x"]}),
            ("summaries", {"simulate__summaries": {"top": {"max": "x"}}}),
            ("events", {"system__events": [{"at": 1, "set": {"x": 0.5}}]}),
        ):
            with self.subTest(part):
                self.refused(part, *run, *settings(**change), "--out", "u.npy")
        self.assertFalse(Path("u.npy").exists())
        self.refused("whole run", "export", "m.safetensors", "--out", "m.hpp")
        self.refused("--from", "train", "c.json", "--from", "m.safetensors", "--out", "n.safetensors")

    def test_the_audit_catches_wrong_weights_and_a_damaged_model_is_refused(self):
        run, _ = self.trained(self.growth())
        with safe_open("m.safetensors", "numpy") as file:
            metadata, tensors = file.metadata(), {name: file.get_tensor(name) for name in list(file.keys())}
        save_file(tensors | {"pieces.0.basis": 1.01 * tensors["pieces.0.basis"]}, "m.safetensors", metadata)
        self.assertGreater(self.summary(*run, "--stats", "s.csv", status=3)["audit"]["relative_error"], 1e-3)
        save_file(tensors | {"pieces.0.basis": tensors["pieces.0.basis"][:, 1:].copy()}, "m.safetensors", metadata)
        self.refused("pieces.0.basis", *run)
        looped = json.loads(metadata["run"]) | {"sides": [0, 0]}
        save_file(tensors, "m.safetensors", metadata | {"run": json.dumps(looped)})
        self.refused("sides", *run)

    def test_states_from_a_file_that_break_a_formula_go_to_the_plain_solver(self):
        run, _ = self.trained(self.growth(initial={"x": {"uniform": [0.1, 0.3]}, "area": "2*x"}))
        starts = np.linspace(0.11, 0.29, 200)
        areas = np.where(np.arange(200) % 4 == 0, 0.1, 2 * starts)
        np.save("initial.npy", np.stack([starts, areas], axis=1))
        self.assertEqual(self.summary(*run, "--initial", "initial.npy", "--out", "u.npy")["plain_trajectories"], 50)
        expected = logistic(np.load("u.parameters.npy")[:, 0], starts)
        expected[:, :, 1] += areas
        self.assertLess(relative_error(np.load("u.npy"), expected), TOLERANCE)

    def test_many_saved_times_are_factored(self):
        run, _ = self.trained(self.growth(save_every=0.001, trajectories=400))
        self.check_growth(*run, times=np.linspace(0, 2, 2001))
        for piece in self.summary("info", "m.safetensors")["run"]["pieces"]:
            self.assertLess(piece["rank"], 20)

    def test_backward(self):
        run, _ = self.trained(self.growth(duration=-2))
        self.assertEqual(self.check_growth(*run, times=-TIMES)["plain_trajectories"], 0)

    def test_on_a_frozen_grid(self):
        run, corrector = self.trained(self.growth(corrector={"base": "grid"}))
        self.assertGreater(corrector["frozen_steps"], 0)
        self.assertEqual(self.check_growth(*run)["plain_trajectories"], 0)

    def test_run_evaluates_it(self):
        report = self.summary("run", self.growth(), "--out", "out", "--no-plot")
        self.assertLess(report["corrected"]["mse"], 10 * TOLERANCE**2)

    def test_what_cannot_be_trained_says_why(self):
        config = self.growth()
        for part, change in (
            ("nothing varies", {"system__parameters__r": 1, "initial__x": 0.2}),
            ("limit of 16384", {"simulate__save_every": 1e-4}),
            ("one layer", {"corrector__hidden": [8, 8]}),
            ("Levenberg", {"train__optimizer": "adam"}),
            ("corrector.base", {"corrector": {"base": "grid"}}),
        ):
            with self.subTest(part):
                self.refused(part, "train", config, *settings(**change), "--out", "m.safetensors")

    def test_the_stored_models_of_version_3_give_the_exact_solution(self):
        stored = SOURCE / "tests/data/version_3"
        for model in ("run.safetensors", "run_on_grid.safetensors"):
            report = self.check_growth("simulate", stored / "run.json", "--model", stored / model)
            self.assertEqual(report["plain_trajectories"], 0)


class Pieces(RunCase):
    def sweep(self, equations, initial, parameters, more=None, **run):
        run = {"trajectories": 4000, "duration": 2, "save_every": 0.5, **run}
        sections = {"corrector": {"span": "run"}, "tolerance": {"relative": TOLERANCE}, "simulate": run}
        return self.trained(self.equations(equations, initial, parameters, more, **sections))

    def test_the_stored_model_of_version_4_leaves_a_rare_stop_to_the_plain_solver(self):
        stored = SOURCE / "tests/data/version_4"
        report = self.summary("simulate", stored / "run.json", "--model", stored / "run.safetensors", "--out", "u.npy")
        speeds = np.load("u.parameters.npy").sum(axis=1)
        np.testing.assert_allclose(np.load("u.npy")[-1, :, 0], np.minimum(speeds, 1.99), 1e-6)
        self.assertEqual(report["stopped_count"], np.sum(speeds > 1.99))
        self.assertTrue(0 < report["stopped_count"] < report["plain_trajectories"] < 0.01 * len(speeds))

    def test_the_piece_with_a_jump_is_left_to_the_plain_solver(self):
        run, corrector = self.sweep({"x": "if(k < 0.37, -k, k)*x"}, {"x": 1}, {"k": {"uniform": [0, 1]}})
        self.assertGreater(corrector["pieces"], 1)
        report = self.summary(*run, "--out", "u.npy")
        self.assertLess(report["plain_trajectories"], 400)
        self.assertEqual(report["left_training_range"], 0)
        k = np.load("u.parameters.npy")[:, 0]
        expected = np.exp(np.multiply.outer(TIMES, np.where(k < 0.37, -k, k)))
        self.assertLess(relative_error(np.load("u.npy"), expected[..., None]), TOLERANCE)

    def test_a_trajectory_that_blows_up_still_fails(self):
        run, _ = self.sweep({"x": "x^2"}, {"x": {"uniform": [-1, 0.7]}}, {}, trajectories=1000)
        report = self.summary(*run, "--out", "u.npy", status=3)
        start, end = np.load("u.npy")[[0, -1], :, 0]
        np.testing.assert_array_equal(np.isfinite(end), start < 0.5)
        self.assertEqual(report["failed_count"], np.sum(start >= 0.5))
        self.assertLess(report["plain_trajectories"], 500)

    def test_stops_and_summaries_that_may_not_exist(self):
        stop = {"events": [{"name": "half", "when": "x < 0.5", "stop": True}]}
        summaries = {"at": {"first_time": "half"}, "area": {"integral": "x"}}
        run, _ = self.sweep({"x": "-k*x"}, {"x": 1}, {"k": {"uniform": [0.1, 1]}}, stop, summaries=summaries)
        report = self.summary(*run, "--summaries", "s.npy")
        _, k, area, at = np.load("s.npy").T
        stops = np.log(2) / k < 2
        self.assertLess(report["plain_trajectories"], 2000)
        self.assertEqual(report["stopped_count"], stops.sum())
        np.testing.assert_array_equal(np.isnan(at), ~stops)
        self.assertLess(relative_error(at[stops, None], np.log(2) / k[stops, None]), TOLERANCE)
        exact = np.where(stops, 0.5, -np.expm1(-2 * k)) / k
        self.assertLess(relative_error(area[:, None], exact[:, None]), TOLERANCE)

    def test_a_smooth_summary_of_states_that_are_not(self):
        """The phase turns hundreds of times across the range, and the energy is a smooth function."""
        equations = {"x": "w*v - c*x", "v": "-w*x - c*v"}
        parameters = {"w": {"uniform": [10, 400]}, "c": {"uniform": [0.1, 1]}}
        summaries = {"energy": {"integral": "x^2 + v^2"}}
        run, corrector = self.sweep(equations, {"x": 1, "v": 0}, parameters, summaries=summaries, trajectories=500)
        self.assertTrue(corrector["summaries_only"])
        self.assertEqual(self.summary(*run, "--summaries", "s.npy")["plain_trajectories"], 0)
        _, c, w, energy = np.load("s.npy").T
        self.assertLess(relative_error(energy[:, None], -np.expm1(-4 * c[:, None]) / (2 * c[:, None])), TOLERANCE)
        self.assertIn("only the summaries", self.neurvec(*run, "--out", "u.npy").stderr)
        exact = np.exp(-np.multiply.outer(TIMES, c)) * np.cos(np.multiply.outer(TIMES, w))
        self.assertLess(relative_error(np.load("u.npy")[..., :1], exact[..., None]), TOLERANCE)


class TuneInRun(RunCase):
    def test_a_short_run_gets_a_plain_solver_that_meets_the_tolerance(self):
        config = self.growth()
        tuning = self.check_growth("simulate", config, "--tune")["tuning"]
        self.assertEqual(tuning["chosen"], "plain")
        self.assertIn("too short", tuning["reason"])
        self.assertIn("chose plain", self.neurvec("simulate", config, "--tune").stdout)

    def test_a_long_run_gets_a_corrector(self):
        """The plain solver would take hundreds of times as long, so no clock can make this choice a close one."""
        config = self.write_config("c.json", **SHAKEN)
        report = self.summary("simulate", config, "--tune", "--out", "u.npy")
        self.assertEqual(report["tuning"]["chosen"], "corrected")
        self.assertLess(shaken_error("u"), TOLERANCE)

    def test_refusals(self):
        config = self.growth()
        self.refused("tolerance.relative", "simulate", config, "--tune", *settings(tolerance=None))
        stored = SOURCE / "tests/data/version_3/run.safetensors"
        self.refused("takes no model", "simulate", config, "--tune", "--model", stored)
        self.refused("c.json", "simulate", config, "--tune", "--out", "c.npy")


if __name__ == "__main__":
    unittest.main()
