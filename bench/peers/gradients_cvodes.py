"""CVODES' forward sensitivities, by BDF with an exact dense Jacobian, on equations compiled from C."""

import ctypes
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np

from c_model import c_function, compile_model
from job import JOB, Array, finish
from model_job import FEW, PARAMETERS, STATE_SYMBOLS, STATES, climb, sizes, variational_equations, with_initial_tangents

SYMBOLS, SLOPES = variational_equations()
MODEL = compile_model(
    Path(__file__).with_suffix(".c"),
    f"enum {{ DIRECTIONS = {len(JOB['directions'])} }};\n"
    + c_function("tangent_slopes", dict(enumerate(SLOPES)), [*STATE_SYMBOLS, *SYMBOLS]),
    "cvodes",
)


def cvodes(staggered: bool, controlled: bool, size: Array, rtol: float) -> Callable[[], Array]:
    initial = with_initial_tangents().T[:FEW]
    others = np.ascontiguousarray(PARAMETERS.T), rtol * size, np.array(JOB["direction_sizes"], float)

    def solve() -> Array:
        values = initial.copy(order="C")
        arrays = [array.ctypes.data_as(ctypes.c_void_p) for array in (values, *others)]
        numbers = [ctypes.c_double(value) for value in (rtol, JOB["duration"])]
        MODEL.run_cvodes(*arrays, *numbers, FEW, JOB["threads"], int(staggered), int(controlled))
        return values.T[STATES:]

    return solve


def main() -> None:
    rows = []
    for (name, size), staggered, controlled in product(sizes(), (True, False), (True, False)):
        method = (
            f"{'staggered' if staggered else 'simultaneous'}, {'full' if controlled else 'partial'} control, {name}"
        )
        rows += climb("CVODES", method, partial(cvodes, staggered, controlled, size))
    finish(rows)


main()
