"""CVODE with an exact dense Jacobian, and numbalsoda's LSODA and DOP853, on equations compiled from C.

Each thread integrates its share of the trajectories without returning to Python.
"""

import ctypes
import os
import subprocess
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numba
import numbalsoda
import numpy as np
import sympy
from sympy.codegen.rewriting import create_expand_pow_optimization

from job import FOLDER, INPUTS, JOB, Array, finish
from model_job import COUNT, FEW, PARAMETER_SYMBOLS, PARAMETERS, STATE_SYMBOLS, STATES, climb, equations, sizes

MOST_STEPS = 1000000
INITIAL = np.ascontiguousarray(INPUTS[:STATES].T)


def c_function(name: str, values: dict[int, Any]) -> str:
    as_products = create_expand_pow_optimization(8)
    shared, results = sympy.cse(list(values.values()))
    names = [(symbol, f"u[{i}]") for i, symbol in enumerate(STATE_SYMBOLS)]
    names += [(symbol, f"p[{i}]") for i, symbol in enumerate(PARAMETER_SYMBOLS)]
    names += [(symbol, sympy.ccode(as_products(value))) for symbol, value in shared]
    lines = [f"const double {symbol} = {text};" for symbol, text in names]
    lines += [f"out[{i}] = {sympy.ccode(as_products(value))};" for i, value in zip(values, results, strict=True)]
    head = f"static inline void {name}(double t, const double* u, const double* p, double* out)"
    return head + " {\n" + "\n".join(lines) + "\n}\n"


def compile_model() -> ctypes.CDLL:
    """SUNDIALS_ROOT names an installation of SUNDIALS to use in place of the system's."""
    slopes = equations()
    entries = {j * STATES + i: f.diff(u) for j, u in enumerate(STATE_SYMBOLS) for i, f in enumerate(slopes)}
    (FOLDER / "model.h").write_text(
        f"#include <math.h>\nenum {{ STATES = {STATES}, PARAMETERS = {len(PARAMETERS)} }};\n"
        + c_function("slopes", dict(enumerate(slopes)))
        + c_function("jacobian", {place: entry for place, entry in entries.items() if entry != 0})
    )
    command = ["cc", "-O3", "-march=native", "-fno-math-errno", "-fopenmp", "-shared", "-fPIC", f"-I{FOLDER}"]
    if root := os.environ.get("SUNDIALS_ROOT"):
        command += [f"-I{root}/include", f"-L{root}/lib", f"-Wl,-rpath,{root}/lib"]
    command += [str(Path(__file__).with_suffix(".c")), "-o", str(FOLDER / "model.so"), "-lsundials_cvode", "-lm"]
    if any(Path(root or "/usr").glob("lib/**/libsundials_core.so")):
        command.append("-lsundials_core")
    subprocess.run(command, check=True)
    return ctypes.CDLL(str(FOLDER / "model.so"))


MODEL = compile_model()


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
