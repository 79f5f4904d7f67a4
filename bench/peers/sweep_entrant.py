"""One solver on one sweep, in an interpreter of its own. It takes its task as JSON, and prints its result so."""

import json
import statistics
import sys
import time
from typing import Any

import numpy as np

from sweep_problems import SWEEPS, Array
from sweep_solvers import SOLVERS

TASK = json.loads(sys.argv[1])
SWEEP = SWEEPS[TASK["sweep"]]
SOLVE = SOLVERS[TASK["solver"]](SWEEP, TASK["method"], TASK["threads"])


def error_of(states: Array) -> float:
    """The relative error of the first trajectories, as the audit defines it."""
    truth = np.load(TASK["truth"])
    errors = (states[:, : truth.shape[1]] - truth) / np.sqrt(np.mean(truth**2, axis=(0, 1)))
    return float(np.sqrt(np.mean(errors**2)))


def seconds_of(parameters: Array, rtol: float) -> float:
    start = time.perf_counter()
    SOLVE(parameters, rtol)
    return time.perf_counter() - start


def calibrate() -> dict[str, Any]:
    """The loosest rtol that meets the goal."""
    parameters = SWEEP.parameters(TASK["count"])
    for rtol in np.logspace(-4, -11, 22).tolist():
        if error_of(SOLVE(parameters, rtol)) <= TASK["goal"]:
            return {"rtol": rtol, "seconds": min(seconds_of(parameters, rtol) for _ in range(2))}
    return {}


def race() -> dict[str, Any]:
    parameters = SWEEP.parameters(TASK["count"])
    states = SOLVE(parameters, TASK["rtol"])
    cold = time.time() - TASK["launched"]
    warm = [seconds_of(parameters, TASK["rtol"])]
    while sum(warm) < 3:
        warm.append(seconds_of(parameters, TASK["rtol"]))
    return {"cold": cold, "warm": min(warm), "error": error_of(states)}


def repeat() -> dict[str, Any]:
    """Each call has other parameters, as in an optimiser."""
    return {
        "seconds": statistics.median(seconds_of(row[None], TASK["rtol"]) for row in SWEEP.parameters(TASK["count"]))
    }


print(json.dumps({"calibrate": calibrate, "race": race, "repeat": repeat}[TASK["do"]]()))
