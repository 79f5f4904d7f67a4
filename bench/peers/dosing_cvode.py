"""The dosing study by CVODE, restarted at each dose, with its own root finding for the peak and the stop."""

import ctypes
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from c_model import c_function, compile_model
from job import JOB, TRUTH, Array, finish
from model_job import COUNT, PARAMETERS, STATE_SYMBOLS, climb, equations, expressions, sizes


def compile_study() -> ctypes.CDLL:
    (level,) = expressions(["level"])
    rate = sum(level.diff(state) * slope for state, slope in zip(STATE_SYMBOLS, equations(), strict=True))
    constants = {**JOB["study"], "dose": JOB["varying"].index("dose"), "lag": JOB["varying"].index("lag")}
    defines = "".join(f"#define {name.upper()} {value}\n" for name, value in constants.items())
    return compile_model(Path(__file__).with_suffix(".c"), defines + c_function("observe", {0: level, 1: rate}))


def cvode(model: ctypes.CDLL, stiff: bool, size: Array, rtol: float) -> Callable[[], Array]:
    parameters, atol = np.ascontiguousarray(PARAMETERS.T), rtol * size

    def solve() -> Array:
        results = np.empty((COUNT, JOB["study"]["saves"] + 2))
        arrays = [array.ctypes.data_as(ctypes.c_void_p) for array in (results, parameters, atol)]
        model.run_study(*arrays, ctypes.c_double(rtol), COUNT, JOB["threads"], int(stiff), int(JOB["watching"]))
        return results.T[: len(TRUTH)]

    return solve


def main() -> None:
    model = compile_study()
    rows = []
    for name, size in sizes():
        for method, stiff in (("Adams", False), ("BDF", True)):
            rows += climb("CVODE", f"{method}, {name}", partial(cvode, model, stiff, size))
    finish(rows)


main()
