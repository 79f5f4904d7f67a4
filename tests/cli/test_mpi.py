"""simulate and generate on several ranks of this machine."""

import json
import os
import shutil
import unittest
from pathlib import Path

import numpy as np
from exact import SHAKEN, shaken_error
from harness import ELASTIC, PROGRAM, SOURCE, STORED_CONFIG, STORED_MODEL, Case, has_module, seeded, settings, skip_all

# Open MPI: allow root, and more ranks than cores; talk through shared memory only.
ENV = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_btl": "self,vader",
    "OMPI_MCA_btl_vader_single_copy_mechanism": "none",
    "OMPI_MCA_pml": "ob1",
}


class Mpi(Case):
    def on_ranks(self, count, *arguments, status=0):
        return self.call("mpirun", "-n", count, PROGRAM, *seeded(*arguments), env=ENV, status=status)

    def test_any_number_of_ranks_writes_the_same_trajectories(self):
        run = ("simulate", STORED_CONFIG, "--model", STORED_MODEL, "--quantiles", "0.5")
        run += tuple(settings(simulate={"trajectories": 1001, "duration": 2.05, "save_every": 0.5}))
        self.neurvec(*run, "--out", "1.npy", "--stats", "s1.csv")
        for count in (2, 3):
            result = self.on_ranks(count, *run, "--out", f"{count}.npy", "--stats", f"s{count}.csv", "--json")
            self.assertEqual(json.loads(result.stdout)["ranks"], count)
            self.assertEqual(Path(f"{count}.npy").read_bytes(), Path("1.npy").read_bytes())
            ours, alone = (np.loadtxt(f"s{n}.csv", delimiter=",", skiprows=1, usecols=range(2, 8)) for n in (count, 1))
            np.testing.assert_allclose(ours, alone, rtol=1e-12, atol=1e-14, equal_nan=False)

    def test_an_adaptive_run_has_the_same_bits_steps_and_audit_on_any_number_of_ranks(self):
        run = ("simulate", SOURCE / "examples/van_der_pol.json", *settings(simulate__trajectories=700))
        alone = self.summary(*run, "--out", "1.npy")
        shared = json.loads(self.on_ranks(3, *run, "--out", "3.npy", "--json").stdout)
        self.assertEqual(Path("3.npy").read_bytes(), Path("1.npy").read_bytes())
        self.assertEqual(shared["steps"], alone["steps"])
        self.assertEqual(shared["audit"]["relative_error"], alone["audit"]["relative_error"])

    def test_summaries_and_far_quantiles_are_the_same_on_any_number_of_ranks(self):
        run = ("simulate", SOURCE / "examples/dosing.json", "--quantiles", "0.001,0.5,0.9995")
        run += tuple(settings(simulate__trajectories=8000))
        alone = self.summary(*run, "--summaries", "1.csv", "--stats", "s1.csv")
        shared = json.loads(self.on_ranks(3, *run, "--summaries", "3.csv", "--stats", "s3.csv", "--json").stdout)
        self.assertEqual(Path("3.csv").read_text(), Path("1.csv").read_text())
        self.assertEqual(shared["stopped_count"], alone["stopped_count"])
        ours, expected = (np.loadtxt(f"s{n}.csv", delimiter=",", skiprows=1, usecols=range(7, 10)) for n in (3, 1))
        self.assertEqual(ours.tolist(), expected.tolist())

    def test_every_rank_takes_the_corrector_that_the_first_has_tuned(self):
        run = ("simulate", self.write_config("c.json", **SHAKEN), "--tune", "--out", "u.npy", "--json")
        report = json.loads(self.on_ranks(2, *run).stdout)
        self.assertEqual(report["tuning"]["chosen"], "corrected")
        self.assertEqual(report["plain_trajectories"], 0)
        self.assertLess(shaken_error("u"), 1e-5)

    def test_generate_with_fewer_trajectories_than_ranks(self):
        run = ("generate", ELASTIC, *settings(train={"trajectories": 2, "duration": 1}))
        self.neurvec(*run, "--out", "1.csv")
        self.on_ranks(3, *run, "--out", "3.csv")
        self.assertEqual(Path("3.csv").read_text(), Path("1.csv").read_text())

    def test_a_blow_up_on_another_rank_is_reported(self):
        run = settings(initial__r={"linspace": [10, 0]}, simulate={"trajectories": 300, "duration": 0.1})
        self.assertIn("trajectory 299 blew up", self.on_ranks(2, "simulate", ELASTIC, *run, status=3).stderr)

    def test_a_rank_that_fails_ends_the_job_with_its_message(self):
        run = settings(initial={"theta": {"linspace": [1, -0.1]}, "r": "10 + sqrt(theta)"}, simulate__trajectories=512)
        result = self.on_ranks(2, "simulate", ELASTIC, *run, "--out", "u.npy", status=2)
        self.assertIn("rank 1: initial.r", result.stderr)
        self.assertNotIn("u.npy", os.listdir())


if __name__ == "__main__":
    if not has_module("mpi") or not shutil.which("mpirun"):
        skip_all("this build has no MPI")
    unittest.main()
