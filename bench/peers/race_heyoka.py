"""heyoka's Taylor integrator in batch mode, with a copy on each thread."""

import copy
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import pairwise
from typing import Any

import heyoka
import numpy as np

from job import INPUTS, JOB, TRUTH, Array, curve, derivative, finish

STATES, COUNT = TRUTH.shape
REAL: Any = np.float32 if JOB["precision"] == "float32" else float
POOL = ThreadPoolExecutor(JOB["threads"])


def equations() -> list[tuple[Any, Any]]:
    u = heyoka.make_vars(*(f"u{index}" for index in range(STATES)))
    if JOB["system"] != "spring_chain":
        return list(zip(u, derivative(JOB["system"], u, heyoka.par[0], heyoka), strict=True))
    masses = STATES // 2
    inverse_mass, spring = JOB["coefficients"][:masses], JOB["coefficients"][masses:]
    tension = [k * (right - left) for k, (left, right) in zip(spring, pairwise([0.0, *u[:masses], 0.0]), strict=True)]
    slopes = [weight * p for weight, p in zip(inverse_mass, u[masses:], strict=True)]
    return list(zip(u, slopes + [right - left for left, right in pairwise(tension)], strict=True))


def prepare(batch: int, tolerance: float) -> Callable[[], Array]:
    inputs = INPUTS.astype(REAL)
    first = heyoka.taylor_adaptive_batch(
        equations(), inputs[:STATES, :batch], tol=REAL(tolerance), fp_type=REAL, fast_math=True
    )
    integrators = [copy.copy(first) for _ in range(JOB["threads"])]
    ends = np.empty((STATES, COUNT), REAL)
    zero, duration = REAL(0), REAL(JOB["duration"])

    def work(thread: int) -> None:
        integrator = integrators[thread]
        state, parameters = integrator.state, integrator.pars
        for start in range(thread * batch, COUNT, JOB["threads"] * batch):
            state[:] = inputs[:STATES, start : start + batch]
            if len(inputs) > STATES:
                parameters[:] = inputs[STATES:, start : start + batch]
            integrator.set_time(zero)
            integrator.propagate_until(duration)
            ends[:, start : start + batch] = state

    def solve() -> Array:
        list(POOL.map(work, range(JOB["threads"])))
        return ends

    return solve


def main() -> None:
    tolerances = [1e-2, 1e-4, 1e-6] if REAL is np.float32 else [1e-2, 1e-4, 1e-6, 1e-8, 1e-10]
    # Batches wider than a register hide both its latency and Python's cost for each call. A tighter tolerance
    # raises the order, and can be faster.
    batches = (32, 128) if REAL is np.float32 else (8, 16)
    finish(
        [
            row
            for batch in batches
            for row in curve(f"batches of {batch}", tolerances, partial(prepare, batch), stop_at_goal=False)
        ]
    )


main()
