"""The tests of the Python package, which is the one that is installed. Each runs in a folder of its own."""

import os
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest

from neurvec import _native

os.environ["MPLBACKEND"] = "Agg"
SOURCE = Path(__file__).resolve().parents[2]
BUILD = Path(os.environ.get("NEURVEC_BUILD", SOURCE / "build"))

# The kernels of this one function serve most tests.
DECAY = """
import numpy as np, neurvec
def decay(t, y, rate):
    return -rate * y
"""


def decay(t, y, rate):
    return -rate * y


def spring(t, y, rate):
    return [y[1], -rate * y[0]]


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def random():
    return np.random.default_rng(int(os.environ.get("NEURVEC_TEST_SEED", 1)))


def close(found, expected, tolerance):
    """Fails on a NaN, and on another shape."""
    assert np.shape(found) == np.shape(expected)
    assert np.max(np.abs(np.asarray(found) - expected)) <= tolerance


def traced_values(config, t, y, **parameters):
    system = config["system"]
    point = {"t": t, **dict(zip(system["states"], y, strict=True)), **parameters}
    configuration = _native.Configuration.from_dict(config)
    return configuration.evaluate(list(system["equations"].values()), [point])


def run_script(text, status=0, **options):
    done = subprocess.run(
        [sys.executable, "-c", DECAY + textwrap.dedent(text)], capture_output=True, text=True, timeout=300, **options
    )
    assert done.returncode == status, done.stdout + done.stderr
    return done
