"""Emitted machine code, and sweeps from files."""

import os
import subprocess
import sys
import unittest
from pathlib import Path

import numpy as np
from harness import PROGRAM, Case, settings

DECAY = {
    "system": {"states": ["y"], "parameters": {"rate": 1, "Source": 0}, "equations": {"y": "Source - rate*y"}},
    "initial": {"y": 1},
    "precision": "float64",
    "solver": {"step": 0.01},
    "simulate": {"trajectories": 3, "duration": 1},
}


class Equations(Case):
    def test_it_needs_no_compiler_and_keeps_nothing_on_disk(self):
        run = ("simulate", self.write_config("c.json", **DECAY), "--device", "cpu", "--out", "u.npy")
        bare = {"PATH": "/nowhere", "HOME": os.getcwd(), "NEURVEC_CXX": "no-such-compiler", "NEURVEC_CACHE": "cache"}
        self.neurvec(*run, env=bare)
        self.assertAlmostEqual(np.load("u.npy")[1, 0, 0], np.exp(-1), places=8)
        self.assertEqual([path for path in Path().iterdir() if path.is_dir()], [])

    def test_a_developer_gets_the_program_its_machine_code_and_names_for_perf(self):
        run = [PROGRAM, "simulate", self.write_config("c.json", **DECAY), "--device", "cpu", "--no-audit", "--quiet"]
        with subprocess.Popen(run, env=os.environ | {"NEURVEC_DUMP": "a dump", "NEURVEC_PERF_MAP": "1"}) as job:
            self.assertEqual(job.wait(), 0)
        symbols = Path(f"/tmp/perf-{job.pid}.map")
        sizes = {name: int(size, 16) for _, size, name in map(str.split, symbols.read_text().splitlines())}
        symbols.unlink()
        self.assertEqual(sizes, {path.stem: path.stat().st_size for path in Path("a dump").glob("*.bin")})
        (listing,) = Path("a dump").glob("*.txt")
        self.assertRegex(listing.read_text(), r"derivative:\n  (x\d+) = - u\[0\]\n  x\d+ = mul_add \1 p\[\d\] p\[\d\]")
        code = Path("a dump", f"{listing.stem}.plain.rk4.float64.derivative.bin")
        self.assertIn("vfnmadd", self.call("objdump", "-D", "-b", "binary", "-m", "i386:x86-64", code).stdout)

    def test_a_process_that_may_not_run_emitted_code_is_told_what_to_allow(self):
        deny = "import ctypes, os, sys; sys.exit(77) if ctypes.CDLL(None).prctl(65, 1, 0, 0, 0) else None; "
        run = [PROGRAM, "simulate", self.write_config("c.json", **DECAY), "--device", "cpu"]
        result = self.call(sys.executable, "-c", deny + "os.execv(sys.argv[1], sys.argv[1:])", *run, status=None)
        if result.returncode == 77:
            self.skipTest("this kernel has no PR_SET_MDWE")
        self.assertEqual(result.returncode, 1)
        self.assertIn("MemoryDenyWriteExecute", result.stderr)

    def test_parameters_from_csv_and_npy(self):
        config = self.write_config("c.json", **DECAY)
        rate, source = np.array([[0.5, 1, 2, 3], [4, 3, 2, 1]])
        exact = source / rate + (1 - source / rate) * np.exp(-rate)
        np.savetxt("p.csv", np.c_[source, rate], delimiter=",", header="Source,rate", comments="")
        self.neurvec("simulate", config, "--parameters", "p.csv", "--out", "u.npy")
        np.testing.assert_allclose(np.load("u.npy")[1, :, 0], exact, atol=1e-8)
        self.assertTrue(np.array_equal(np.load("u.parameters.npy"), np.c_[rate, source]))
        varying = settings(system__parameters={"Source": {"uniform": [0, 1]}, "rate": {"uniform": [0, 1]}})
        self.neurvec("simulate", config, *varying, "--parameters", "u.parameters.npy", "--out", "v.npy")
        self.assertTrue(np.array_equal(np.load("v.npy"), np.load("u.npy")))
        self.refused("no parameter varies", "simulate", config, "--parameters", "u.parameters.npy")

    def test_a_sweeps_model_learns_time_and_serves_one_fixed_value(self):
        system = {"states": ["y"], "parameters": {"rate": {"uniform": [1, 2]}}, "equations": {"y": "t - rate*y"}}
        sections = {
            "system": system,
            "initial": {"y": {"uniform": [0, 2]}},
            "solver": {"scheme": "euler", "step": 0.25},
        }
        config = self.write_config("c.json", **{**DECAY, **sections}, corrector={"hidden": [8]})
        self.neurvec(
            "train", config, "--out", "m.safetensors", *settings(train={"trajectories": 2000, "iterations": 40})
        )
        fixed = settings(system__parameters__rate=1.5, initial__y=1)
        self.neurvec("simulate", config, "--model", "m.safetensors", *fixed, "--out", "u.npy")
        exact = 1 / 1.5 - 1 / 1.5**2 + (1 + 1 / 1.5**2) * np.exp(-1.5)
        self.assertAlmostEqual(np.load("u.npy")[1, 0, 0], exact, places=4)


if __name__ == "__main__":
    unittest.main()
