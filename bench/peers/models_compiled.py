"""CVODE with an exact dense Jacobian, and numbalsoda's LSODA and DOP853, on equations compiled from C.

Each thread integrates its share of the trajectories without returning to Python.
"""

import ctypes
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numba
import numbalsoda
import numpy as np

from c_model import compile_model
from job import INPUTS, JOB, Array, finish
from model_job import COUNT, FEW, PARAMETERS, STATES, climb, sizes

MOST_STEPS = 1000000
INITIAL = np.ascontiguousarray(INPUTS[:STATES].T)
MODEL = compile_model(Path(__file__).with_suffix(".c"))


def cvode(stiff: bool, size: Array, rtol: float) -> Callable[[], Array]:
    parameters, atol = np.ascontiguousarray(PARAMETERS.T), rtol * size

    def solve() -> Array:
        states = INITIAL[:FEW].copy()
        arrays = [array.ctypes.data_as(ctypes.c_void_p) for array in (states, parameters, atol)]
        numbers = [ctypes.c_double(value) for value in (rtol, JOB["duration"])]
        MODEL.run_cvode(*arrays, *numbers, FEW, JOB["threads"], int(stiff), MOST_STEPS)
        return states.T

    return solve


def ensemble_of(integrate: Any) -> Any:
    def run(address: int, initial: Array, data: Array, times: Array, rtol: float) -> Array:
        ends = np.empty_like(initial)
        for i in numba.prange(len(initial)):
            states, succeeded = integrate(address, initial[i], times, data[i], rtol, rtol, MOST_STEPS)
            ends[i] = states[-1] if succeeded else np.full(STATES, np.nan)
        return ends

    return numba.njit(parallel=True)(run)


def scaled(run: Any, size: Array, rtol: float) -> Callable[[], Array]:
    """numbalsoda has one atol for all states, so it gets them in units of their sizes."""
    address = ctypes.cast(MODEL.scaled_slopes, ctypes.c_void_p).value
    data = np.hstack([PARAMETERS.T, np.tile(np.concatenate([size, 1 / size]), (COUNT, 1))]).copy(order="C")
    initial, times = INITIAL / size, np.array([0.0, JOB["duration"]])
    return lambda: (run(address, initial, data, times, rtol) * size).T


def main() -> None:
    numba.set_num_threads(JOB["threads"])
    methods = {"LSODA": ensemble_of(numbalsoda.lsoda)}
    if JOB["explicit"]:
        methods["DOP853"] = ensemble_of(numbalsoda.dop853)
    rows = []
    for name, size in sizes():
        rows += climb("CVODE", f"BDF, {name}", partial(cvode, True, size))
        if not JOB["stiff"]:
            rows += climb("CVODE", f"Adams, {name}", partial(cvode, False, size))
        for method, run in methods.items():
            rows += climb("numbalsoda", f"{method}, {name}", partial(scaled, run, size))
    finish(rows)


main()
