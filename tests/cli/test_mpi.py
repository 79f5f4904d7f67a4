"""simulate and generate on several ranks of this machine."""

import json
import os
import re
import shutil
import unittest
from pathlib import Path

import numpy as np
from exact import SHAKEN, shaken_error
from harness import (
    BUILD,
    ELASTIC,
    PROGRAM,
    SOURCE,
    STORED_CONFIG,
    STORED_MODEL,
    Case,
    has_module,
    seeded,
    settings,
    skip_all,
)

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

    def test_a_fit_is_the_same_on_any_number_of_ranks(self):
        run = ("fit", SOURCE / "examples/outbreak.json", "--starts", 101, "--profile", "--no-plot")
        self.neurvec(*run, "--out", "1")
        self.assertEqual(json.loads(self.on_ranks(3, *run, "--out", "3", "--json").stdout)["ranks"], 3)
        self.assertEqual(sorted(os.listdir("3")), sorted(os.listdir("1")))
        for name in ("starts.csv", "profiles.csv", "fit.checkpoint"):
            self.assertEqual(Path("3", name).read_bytes(), Path("1", name).read_bytes())
        self.on_ranks(2, *run, "--out", "3", "--resume")
        self.assertEqual(Path("3/starts.csv").read_bytes(), Path("1/starts.csv").read_bytes())

    def test_derivatives_and_their_sums_have_the_same_bits_on_any_number_of_ranks(self):
        for key in ("sensitivities", "gradients"):
            run = ("simulate", SOURCE / "examples/dosing.json", *settings(simulate__trajectories=1000))
            run += ("--set", f'simulate.{key}=["volume", "exchange"]')
            alone = self.summary(*run, "--out", "1.npy", "--summaries", "1.csv")
            shared = json.loads(self.on_ranks(3, *run, "--out", "3.npy", "--summaries", "3.csv", "--json").stdout)
            for suffix in ("npy", "csv"):
                self.assertEqual(Path(f"3.{suffix}").read_bytes(), Path(f"1.{suffix}").read_bytes())
            self.assertEqual(shared["derivatives"], alone["derivatives"])
        self.assertLess(alone["derivatives"]["sums"]["d(peak)/d(volume)"], 0)

    def test_ranks_are_equally_busy_when_cost_rises_along_the_ensemble(self):
        config = self.equations(
            {"x": "v", "v": "-w^2*x"},
            {"x": 1, "v": 0},
            {"w": {"linspace": [1, 100]}},
            simulate={"trajectories": 1500, "duration": 2, "save_every": 1},
        )
        self.neurvec("simulate", config, "--out", "1.npy")
        shared = json.loads(self.on_ranks(3, "simulate", config, "--out", "a b: c/3.npy", "--json").stdout)
        self.assertEqual(sorted(os.listdir("a b: c")), ["3.json", "3.npy", "3.parameters.npy"])
        for name in ("npy", "parameters.npy"):
            self.assertEqual(Path(f"a b: c/3.{name}").read_bytes(), Path(f"1.{name}").read_bytes())
        steps = [rank["steps"] for rank in shared["by_rank"]]
        self.assertEqual(sum(steps), shared["steps"]["accepted"] + shared["steps"]["rejected"])
        self.assertLess(max(steps), 1.03 * min(steps))  # in thirds, the last would have five times the first's

    def test_an_adaptive_failure_on_any_rank_keeps_its_number(self):
        config = self.equations(
            {"x": "x^2"}, {"x": {"linspace": [0.1, 1.5]}}, simulate={"trajectories": 900, "duration": 1}
        )
        alone = self.summary("simulate", config, status=3)
        shared = json.loads(self.on_ranks(3, "simulate", config, "--json", status=3).stdout)
        self.assertEqual(shared["failed"], alone["failed"])

    def test_a_caller_that_starts_mpi_for_one_thread_gets_the_same_file(self):
        simulate = {"trajectories": 3000, "duration": 1, "save_every": 0.5}
        config = self.write_config("c.json", system={"name": "elastic_pendulum"}, simulate=simulate)
        self.call(PROGRAM, "simulate", config, "--device", "cpu", "--out", "1.npy")
        self.call("mpirun", "-n", 2, BUILD / "tests/funneled", config, "2.npy", env=ENV)
        self.assertEqual(Path("2.npy").read_bytes(), Path("1.npy").read_bytes())

    def test_ranks_write_through_mpi_io_alone(self):
        run = ("mpirun", "-n", 2, "--mca", "io", "^ompio,romio321,romio341", PROGRAM, "simulate", ELASTIC)
        self.assertIn("cannot write u.npy", self.call(*run, "--out", "u.npy", env=ENV, status=1).stderr)
        self.assertNotIn("u.npy", os.listdir())

    def test_a_launcher_that_cannot_be_joined_is_refused(self):
        run = ("simulate", ELASTIC, *settings(simulate={"trajectories": 10, "duration": 0.1}), "--out", "u.npy")
        step = {"SLURM_STEP_NUM_TASKS": "4", "SLURM_NTASKS": "4", "SLURM_STEP_ID": "0", "SLURM_PROCID": "0"}
        self.refused("srun --mpi=pmix", *run, env=step)
        self.refused("srun --mpi=pmix", *run, env={"SLURM_NTASKS": "4", "SLURM_PROCID": "2"})
        self.refused("MPI found no other", *run, env={**ENV, "PMI_SIZE": "2", "PMI_RANK": "0"})  # another MPI's
        self.refused("no MPI support", *run, env={**step, "NEURVEC_MODULE_MPI": "absent.so"})
        self.assertEqual(os.listdir(), [])
        batch_script = {"SLURM_NTASKS": "4", "SLURM_PROCID": "0", "SLURM_JOB_ID": "7"}
        for alone in (batch_script, {**step, "SLURM_STEP_NUM_TASKS": "1"}, {**step, "NEURVEC_ALONE": "1"}):
            self.assertEqual(self.summary(*run, env=alone)["ranks"], 1)

    def test_summaries_and_far_quantiles_are_the_same_on_any_number_of_ranks(self):
        run = ("simulate", SOURCE / "examples/dosing.json", "--quantiles", "0.001,0.5,0.9995")
        run += tuple(settings(simulate__trajectories=8000))
        alone = self.summary(*run, "--summaries", "1.csv", "--stats", "s1.csv")
        shared = json.loads(self.on_ranks(3, *run, "--summaries", "3.csv", "--stats", "s3.csv", "--json").stdout)
        self.assertEqual(Path("3.csv").read_text(), Path("1.csv").read_text())
        self.assertEqual(shared["stopped_count"], alone["stopped_count"])
        ours, expected = (np.loadtxt(f"s{n}.csv", delimiter=",", skiprows=1, usecols=range(7, 10)) for n in (3, 1))
        self.assertEqual(ours.tolist(), expected.tolist())

    def test_events_and_observations_are_the_same_on_any_number_of_ranks(self):
        rows = (f"s{i},0,{1 + i % 5},1,{i % 7}\ns{i},{1 + i % 9},.,.,.\n" for i in range(900))
        Path("records.csv").write_text("ID,TIME,AMT,II,ADDL\n" + "".join(rows))
        config = self.equations({"x": "-k*x"}, {"x": 0}, {"k": {"gamma": [9, 0.1]}})
        run = (
            "simulate",
            config,
            "--records",
            "records.csv",
            *settings(system__events=[{"name": "low", "when": "x < 1"}]),
        )
        self.neurvec(*run, "--events", "e1.csv", "--observations", "o1.csv")
        self.on_ranks(3, *run, "--events", "e3.csv", "--observations", "o3.csv")
        for name in ("e{}.csv", "e{}.parameters.npy", "o{}.csv"):
            self.assertGreater(Path(name.format(1)).stat().st_size, 5000)
            self.assertEqual(Path(name.format(3)).read_bytes(), Path(name.format(1)).read_bytes())

    def test_every_rank_takes_the_corrector_that_the_first_has_tuned(self):
        run = ("simulate", self.write_config("c.json", **SHAKEN), "--tune", "--out", "u.npy", "--json")
        report = json.loads(self.on_ranks(2, *run).stdout)
        self.assertEqual(report["tuning"]["chosen"], "corrected")
        self.assertEqual(report["plain_trajectories"], 0)
        self.assertLess(shaken_error("u"), 1e-5)

    def test_a_colon_in_a_path_is_no_file_system_to_romio(self):
        run = ("simulate", ELASTIC, *settings(simulate={"trajectories": 300, "duration": 0.2}))
        self.neurvec(*run, "--out", "1.npy")
        Path("at-9:15").mkdir()
        (romio,) = re.findall(r"MCA io: (romio\w+)", self.call("ompi_info").stdout)
        for name in ("run-12:30.npy", "at-9:15/run.npy"):
            self.call("mpirun", "-n", 2, PROGRAM, *seeded(*run, "--out", name), env={**ENV, "OMPI_MCA_io": romio})
            self.assertEqual(Path(name).read_bytes(), Path("1.npy").read_bytes())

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
        for left in os.listdir():
            os.utime(left, (0, 0))
        self.neurvec("simulate", ELASTIC, *settings(simulate__trajectories=2), "--out", "u.npy")
        self.assertEqual(sorted(os.listdir()), ["u.json", "u.npy"])


if __name__ == "__main__":
    if not has_module("mpi") or not shutil.which("mpirun"):
        skip_all("this build has no MPI")
    unittest.main()
