"""The commands from end to end."""

import json
import unittest
from pathlib import Path

import numpy as np
from harness import BUILD, ELASTIC, SOURCE, STORED_CONFIG, STORED_MODEL, Case, settings

SMALL = settings(
    train={"trajectories": 500, "duration": 5, "iterations": 30},
    corrector__hidden=[12],
    evaluate={"trajectories": 65, "duration": 2.05},
)


class Commands(Case):
    def test_run_reports_and_plots(self):
        result = self.neurvec("run", ELASTIC, "--out", "a b", *SMALL)
        self.assertIn("device: ", result.stderr)
        for phrase in ("coarse", "fine", "corrected", "speedup over the fine step", "best plain scheme at equal"):
            self.assertIn(phrase, result.stdout)
        report = json.loads(Path("a b/report.json").read_text())
        self.assertLess(report["corrected"]["mse"], report["coarse"]["mse"] / 1000)
        for picture in ("error.png", "loss.png"):
            self.assertEqual(Path("a b", picture).read_bytes()[1:4], b"PNG")
        again = self.summary("evaluate", ELASTIC, "--model", "a b/model.safetensors", "--out", "e", "--no-plot", *SMALL)
        self.assertEqual(again["corrected"]["mse"], report["corrected"]["mse"])
        self.assertIn("rk4 at step 0.1", self.neurvec("info", "a b/model.safetensors").stdout)

    def test_evaluate_says_when_a_corrector_is_worse_than_none(self):
        at_rest = settings(initial__theta=0, initial__r=10.245, evaluate={"trajectories": 8, "duration": 0.3})
        result = self.neurvec("evaluate", STORED_CONFIG, "--model", STORED_MODEL, "--out", "e", "--no-plot", *at_rest)
        self.assertIn("worse than none", result.stdout)

    def test_generated_data_trains_the_same_network_as_none(self):
        self.neurvec("generate", ELASTIC, "--out", "data.npy", *SMALL)
        data = np.load("data.npy")
        self.assertEqual((data.shape, data.dtype), ((51, 500, 4), np.float64))
        direct = self.summary("train", ELASTIC, "--out", "a.safetensors", *SMALL)
        from_file = self.summary("train", ELASTIC, "--out", "b.safetensors", "--data", "data.npy", *SMALL)
        self.assertEqual(from_file["validation_loss"], direct["validation_loss"])
        self.assertEqual(len(Path("a.loss.csv").read_text().splitlines()), direct["rounds"] + 1)
        wrong_step = ("--data", "data.npy", "--set", "solver.step=0.2")
        self.refused("must be saved at every step", "train", ELASTIC, "--out", "c.safetensors", *wrong_step)

    def test_data_from_another_solver_trains_a_corrector(self):
        system = {"name": "spring_chain", "size": 1, "parameters": {"m": 1, "k": 0.5}}
        config = self.write_config(
            "c.json", system=system, precision="float64", solver={"scheme": "euler", "step": 0.5}
        )
        times = 0.5 * np.arange(9)
        exact = (np.random.default_rng(1).normal(size=(40, 2)) @ [1, 1j]) * np.exp(-1j * times)[:, None]
        np.save("data.npy", np.asfortranarray(np.stack([exact.real, exact.imag], axis=2)))
        rows = [(n, t, exact[i, n].real, exact[i, n].imag) for i, t in enumerate(times) for n in range(40)]
        np.savetxt("data.csv", rows, delimiter=",", header="trajectory,t,q1,p1", comments="")
        for data in ("data.npy", "data.csv"):
            summary = self.summary("train", config, "--data", data, "--out", "m.safetensors")
            self.assertLess(summary["measured"]["mse"], 1e-26)

    def test_simulate_writes_npy_csv_and_statistics_that_agree(self):
        run = settings(simulate={"trajectories": 257, "duration": 1.5, "save_every": 0.4})
        self.neurvec(
            "simulate", ELASTIC, "--out", "u.npy", "--stats", "s.csv", "--quantiles", "0.1,0.5", "--bins", 7, *run
        )
        self.neurvec("simulate", ELASTIC, "--out", "u.csv", *run)
        states = np.load("u.npy")
        description = json.loads(Path("u.json").read_text())
        self.assertEqual(description["times"], [0, 0.4, 0.8, 1.2, 1.5])
        self.assertEqual(Path("u.csv").read_text().split("\n")[0], "trajectory,t,theta,r,theta_dot,r_dot")
        table = np.loadtxt("u.csv", delimiter=",", skiprows=1, dtype=np.float32).reshape(257, 5, 6)
        self.assertTrue(np.array_equal(table[:, :, 2:].swapaxes(0, 1), states))

        self.assertEqual(Path("s.csv").read_text().split("\n")[0], "t,state,count,mean,std,min,max,q0.1,q0.5")
        u = states.astype(float)
        expected = [np.full((5, 4), 257), u.mean(1), u.std(1), u.min(1), u.max(1), *np.quantile(u, [0.1, 0.5], axis=1)]
        found = np.loadtxt("s.csv", delimiter=",", skiprows=1, usecols=range(2, 9))
        np.testing.assert_allclose(found, np.stack(expected, axis=2).reshape(20, 7), atol=1e-12, equal_nan=False)
        bins = np.loadtxt("s.histogram.csv", delimiter=",", skiprows=1, usecols=(2, 3, 4))[-7:]
        self.assertEqual(list(bins[:, 2]), list(np.histogram(u[-1, :, 3], [*bins[:, 0], bins[-1, 1]])[0]))
        self.call(BUILD / "bin/neurvec-plot", "s.csv")
        self.assertTrue(Path("s.png").exists())

    def test_a_blow_up_exits_3_with_its_index_and_time(self):
        Path("i.csv").write_text("0.1,10,0,0\n0.1,0,0,0\n0.2,10,0,0\n")
        self.refused(
            "trajectory 1 blew up at t = 0.1", "simulate", ELASTIC, "--initial", "i.csv", "--out", "u.npy", status=3
        )
        self.assertEqual(json.loads(Path("u.json").read_text())["failed"], [{"trajectory": 1, "t": 0.1}])
        self.assertTrue(np.isfinite(np.load("u.npy")[:, [0, 2]]).all())

    def test_the_audit_measures_the_true_error_and_enforces_the_tolerance(self):
        run = ("simulate", STORED_CONFIG, *settings(simulate__trajectories=32, precision="float64"))
        summary = self.summary(*run, "--model", STORED_MODEL, "--out", "u.npy")
        self.neurvec(*run, *settings(solver={"scheme": "dop853", "step": 0.01}), "--out", "truth.npy")
        true_error = np.mean((np.load("u.npy")[-1] - np.load("truth.npy")[-1]) ** 2)
        self.assertAlmostEqual(summary["audit"]["mse"] / true_error, 1, delta=0.01)
        strict = (*run, "--model", STORED_MODEL, *settings(tolerance__mse=true_error / 2))
        self.refused("above tolerance.mse", *strict, "--out", "kept.npy", status=3)
        self.assertTrue(Path("kept.npy").exists())
        self.assertIsNone(self.summary(*strict, "--no-audit")["audit"])
        warnings = self.neurvec(*run, "--model", STORED_MODEL, *settings(initial__theta=1)).stderr
        self.assertIn("32 of 32 trajectories left the training range", warnings)
        self.assertIn("far above", warnings)

    def test_bad_input_exits_2_and_leaves_earlier_output_alone(self):
        Path("u.npy").write_text("earlier")
        Path("broken.json").write_text('{"system": ')
        Path("cut.safetensors").write_bytes(STORED_MODEL.read_bytes()[:-9])
        for part, arguments in {
            "broken.json, line 1, column 12": ["broken.json"],
            "No such file": ["missing.json"],
            'Did you mean "solver"': [ELASTIC, "--set", "solvr.step=1"],
            "nearest valid values are 0.2 and 0.3": [ELASTIC, "--set", "simulate.save_every=0.25"],
            "truncated": [ELASTIC, "--model", "cut.safetensors"],
            "the step 0.1 (not 0.05)": [ELASTIC, "--model", STORED_MODEL, "--set", "solver.step=0.05"],
            "unknown device": [ELASTIC, "--device", "tpu"],
            "cannot use --device cuda:99": [ELASTIC, "--device", "cuda:99"],
            "simulate --help": [ELASTIC, "--unknown"],
        }.items():
            self.refused(part, "simulate", *arguments, "--out", "u.npy")
        self.assertEqual(Path("u.npy").read_text(), "earlier")

    def test_every_option_and_key_is_in_the_reference(self):
        commands = (SOURCE / "docs/commands.md").read_text()
        jobs = ("run", "train", "evaluate", "tune", "generate", "simulate", "fit")
        for command in (*jobs, "info", "export", "selftest"):
            self.assertIn(f"neurvec {command}", commands)
            for word in self.neurvec(command, "--help").stdout.split():
                if word.startswith("--"):
                    self.assertIn(word.rstrip(",;"), commands)
        reference = (SOURCE / "docs/configuration.md").read_text()
        for section in ("system", "solver", "corrector", "train", "evaluate", "simulate", "stats", "tolerance", "tune"):
            message = self.neurvec("simulate", ELASTIC, "--set", f"{section}.zzzzzzzzzzzz=1", status=2).stderr
            for key in message.split("Known here: ")[1].strip().split(", "):
                self.assertIn(f"`{section}.{key}`", reference)


if __name__ == "__main__":
    unittest.main()
