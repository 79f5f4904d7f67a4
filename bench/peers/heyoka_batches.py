"""heyoka's Taylor integrator in batch mode, with a copy on each thread."""

import copy
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import heyoka
import numpy as np

from job import JOB, Array

POOL = ThreadPoolExecutor(JOB["threads"])


def batch_solver(
    equations: Any, initial: Array, parameters: Array, real: Any, batch: int, tolerance: float
) -> Callable[[], Array]:
    """Compiles it. The arrays are [row][trajectory], and a call gives the states at the end."""
    initial, parameters = initial.astype(real), parameters.astype(real)
    first = heyoka.taylor_adaptive_batch(
        equations, initial[:, :batch], tol=real(tolerance), fp_type=real, fast_math=True
    )
    integrators = [copy.copy(first) for _ in range(JOB["threads"])]
    ends = np.empty(initial.shape, real)
    zero, duration = real(0), real(JOB["duration"])

    def work(thread: int) -> None:
        integrator = integrators[thread]
        state, values = integrator.state, integrator.pars
        for start in range(thread * batch, initial.shape[1], JOB["threads"] * batch):
            state[:] = initial[:, start : start + batch]
            if len(parameters):
                values[:] = parameters[:, start : start + batch]
            integrator.set_time(zero)
            integrator.propagate_until(duration)
            ends[:, start : start + batch] = state

    def solve() -> Array:
        list(POOL.map(work, range(JOB["threads"])))
        return ends

    return solve
