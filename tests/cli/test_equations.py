"""Run-time compilation, its cache, and sweeps from files."""

import os
import signal
import subprocess
import time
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
    def test_the_cache_survives_races_and_damage_and_ignores_values(self):
        run = ["simulate", self.write_config("c.json", **DECAY), *settings(simulate__audit=False)]
        run += ["--device", "cpu", "--quiet", "--out"]
        compiler = Path("counting-c++").resolve()
        compiler.write_text('#!/bin/sh\necho >> compilations\nexec g++ "$@"\n')
        compiler.chmod(0o755)
        env = {"NEURVEC_CACHE": "a cache", "NEURVEC_CXX": str(compiler), "PATH": "/usr/bin:/bin"}

        def compilations():
            return len(Path("compilations").read_text())

        racers = [subprocess.Popen([PROGRAM, *run, name], env=env) for name in ("a.npy", "b.npy")]
        self.assertEqual([racer.wait() for racer in racers], [0, 0])
        (entry,) = Path("a cache").iterdir()
        before = compilations()
        self.neurvec(*run, "u.npy", *settings(system__parameters__rate=2), env=env)
        self.assertEqual(compilations(), before)
        self.assertAlmostEqual(np.load("u.npy")[1, 0, 0], np.exp(-2), places=8)
        entry.write_bytes(entry.read_bytes()[:5000])
        self.neurvec(*run, "u.npy", env=env)
        self.assertEqual(compilations(), before + 1)
        self.assertAlmostEqual(np.load("u.npy")[1, 0, 0], np.exp(-1), places=8)

    def slow_compiler(self, seconds):
        compiler = Path("slow-c++").resolve()
        compiler.write_text(f'#!/bin/sh\nsleep {seconds} &\necho $! > sleeper\nwait\nexec g++ "$@"\n')
        compiler.chmod(0o755)
        return {"NEURVEC_CACHE": "cache", "NEURVEC_CXX": str(compiler)}

    def test_a_slow_compilation_is_announced_and_a_cached_kernel_is_not(self):
        run = ("simulate", self.write_config("c.json", **DECAY), "--device", "cpu")
        env = self.slow_compiler(1.2)
        self.assertEqual(self.neurvec(*run, env=env).stderr.count("compiling"), 1)
        self.assertNotIn("compiling", self.neurvec(*run, env=env).stderr)

    def test_ctrl_c_stops_the_compiler_too(self):
        run = [PROGRAM, "simulate", self.write_config("c.json", **DECAY), "--device", "cpu"]
        with subprocess.Popen(run, stderr=subprocess.PIPE, text=True, env=os.environ | self.slow_compiler(600)) as job:
            self.assertTrue(any("compiling" in line for line in job.stderr))
            job.send_signal(signal.SIGINT)
            self.assertEqual(job.wait(), 130)
        self.assertEqual(os.listdir("cache"), [])
        status = Path(f"/proc/{Path('sleeper').read_text().strip()}/status")
        for _ in range(600):
            if "sleeping" not in self.call("cat", status, status=None).stdout:
                return
            time.sleep(0.1)
        self.fail("the compiler's child outlived the run")

    def test_a_missing_compiler_says_what_to_install(self):
        run = ("simulate", self.write_config("c.json", **DECAY), "--device", "cpu")
        self.refused("apt install g++", *run, status=1, env={"PATH": "/nowhere", "NEURVEC_CACHE": "cache"})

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
