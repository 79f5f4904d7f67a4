"""heyoka's Taylor integrator in batch mode, with a copy on each thread. It skips very stiff models."""

import copy
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import heyoka
import numpy as np

from job import INPUTS, JOB, Array, finish
from model_job import COUNT, PARAMETERS, STATES, as_function, climb

POOL = ThreadPoolExecutor(JOB["threads"])


def prepare(batch: int, tolerance: float) -> Callable[[], Array]:
    u = heyoka.make_vars(*(f"u{index}" for index in range(STATES)))
    slopes = as_function(heyoka)(heyoka.time, u, [heyoka.par[index] for index in range(len(PARAMETERS))])
    first = heyoka.taylor_adaptive_batch(
        list(zip(u, slopes, strict=True)), INPUTS[:STATES, :batch], tol=tolerance, fast_math=True
    )
    integrators = [copy.copy(first) for _ in range(JOB["threads"])]
    ends = np.empty((STATES, COUNT))

    def work(thread: int) -> None:
        integrator = integrators[thread]
        state, parameters = integrator.state, integrator.pars
        for start in range(thread * batch, COUNT, JOB["threads"] * batch):
            state[:] = INPUTS[:STATES, start : start + batch]
            parameters[:] = PARAMETERS[:, start : start + batch]
            integrator.set_time(0.0)
            integrator.propagate_until(float(JOB["duration"]))
            ends[:, start : start + batch] = state

    def solve() -> Array:
        list(POOL.map(work, range(JOB["threads"])))
        return ends

    return solve


def main() -> None:
    # Batches wider than a register hide both its latency and Python's cost for each call. A tighter tolerance
    # raises the order, and can be faster.
    batches = (8, 32) if JOB["explicit"] else ()
    finish([row for batch in batches for row in climb("heyoka", f"batches of {batch}", partial(prepare, batch), 2)])


main()
