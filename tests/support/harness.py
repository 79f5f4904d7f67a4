"""What the tests of the programs share."""

import json
import os
import re
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path

SOURCE = Path(__file__).resolve().parents[2]
BUILD = Path(os.environ["NEURVEC_BUILD"])
PROGRAM = BUILD / "bin/neurvec"
ELASTIC = SOURCE / "examples/elastic_pendulum.json"
STORED_CONFIG = SOURCE / "tests/data/version_1/config.json"
STORED_MODEL = SOURCE / "tests/data/version_1/model.safetensors"


def settings(**values):
    """--set options; a double underscore in a name stands for a dot."""
    return [
        part for key, value in values.items() for part in ("--set", f"{key.replace('__', '.')}={json.dumps(value)}")
    ]


def seeded(command, *arguments):
    """A command's arguments, with NEURVEC_TEST_SEED as the seed of its configuration unless they set another."""
    seed = os.environ.get("NEURVEC_TEST_SEED")
    configured = command in ("run", "train", "evaluate", "tune", "generate", "simulate")
    return (command, *(("--set", f"seed={seed}") if seed and configured else ()), *arguments)


def cache_value(name):
    for line in (BUILD / "CMakeCache.txt").read_text().splitlines():
        if line.startswith(name + ":"):
            return line.split("=", 1)[1]
    return ""


def has_module(name):
    return (BUILD / f"lib/neurvec/{name}.so").exists()


def missing_licences(folder):
    """The texts that the NOTICE in this folder names, and that are not beside it."""
    named = set(re.findall(r"[\w.-]+\.txt", (folder / "NOTICE").read_text()))
    present = {path.name for path in (folder / "licenses").iterdir() if path.stat().st_size > 500}
    return named - present - (set() if has_module("cuda") else {"CUDA.txt"})


def skip_all(reason):
    print(f"skipped: {reason}")
    sys.exit(77)


class Case(unittest.TestCase):
    """Each test runs in a folder of its own."""

    def setUp(self):
        folder = tempfile.TemporaryDirectory()
        self.addCleanup(folder.cleanup)
        self.addCleanup(os.chdir, os.getcwd())
        os.chdir(folder.name)

    def call(self, *command, status=0, env=None, **options):
        result = subprocess.run(
            [str(part) for part in command],
            capture_output=True,
            text=True,
            errors="replace",
            env={**os.environ, **(env or {})},
            timeout=800,
            check=False,
            **options,
        )
        if status is not None:
            self.assertEqual(result.returncode, status, result.stdout[-3000:] + result.stderr[-3000:])
        return result

    def neurvec(self, *arguments, **options):
        return self.call(PROGRAM, *seeded(*arguments), **options)

    def build(self, source, *options, targets=("all",)):
        """A CMake project, in the folder `build`."""
        self.call("cmake", "-S", source, "-B", "build", "-G", "Ninja", "-DCMAKE_COMPILE_WARNING_AS_ERROR=ON", *options)
        self.call("cmake", "--build", "build", "--target", *targets)

    def summary(self, *arguments, **options):
        return json.loads(self.neurvec(*arguments, "--json", **options).stdout)

    def refused(self, part, *arguments, status=2, **options):
        self.assertIn(part, self.neurvec(*arguments, status=status, **options).stderr)

    def equations(self, equations, initial, parameters=None, more=None, **sections):
        """Writes a configuration of one's own equations, and returns its name. `more` joins its system."""
        system = {"states": list(equations), "equations": equations, "parameters": parameters or {}, **(more or {})}
        return self.write_config("equations.json", system=system, initial=initial, **sections)

    def write_config(self, name, **sections):
        Path(name).write_text(json.dumps(sections))
        return name
