"""heyoka on the paper's systems and the Lorenz sweep."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any

import heyoka
import numpy as np

from heyoka_batches import batch_solver
from job import INPUTS, JOB, TRUTH, Array, curve, derivative, finish

STATES = len(TRUTH)
REAL: Any = np.float32 if JOB["precision"] == "float32" else float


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
    return batch_solver(equations(), INPUTS[:STATES], INPUTS[STATES:], REAL, batch, tolerance)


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
