"""diffrax under jit and vmap, with Kvaerno5 on the very stiff models and Dopri8 on the others."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from diffrax_model import last_states
from jax_threads import diffrax, jax, prepare
from job import INPUTS, JOB, Array, finish
from model_job import FEW, climb, sizes


def prepare_implicit(solve: Any, size: Array, rtol: float) -> Callable[[], Array]:
    """One call, on XLA's own threads: it does not trace under pmap, and calls side by side can deadlock."""
    return lambda: np.asarray(solve(INPUTS.T[:FEW], size, rtol)).T


def main() -> None:
    scheme, runner = (diffrax.Dopri8, prepare) if JOB["explicit"] else (diffrax.Kvaerno5, prepare_implicit)
    solve = jax.jit(jax.vmap(partial(last_states, scheme(scan_kind="lax")), (0, None, None)))
    rows = []
    for name, size in sizes():
        rows += climb("diffrax", f"{scheme.__name__}, {name}", partial(runner, solve, size))
    finish(rows)


main()
