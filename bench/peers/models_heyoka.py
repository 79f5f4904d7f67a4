"""heyoka on the real models, but for the very stiff ones."""

from collections.abc import Callable
from functools import partial

import heyoka

from heyoka_batches import batch_solver
from job import INPUTS, JOB, Array, finish
from model_job import PARAMETERS, STATES, as_function, climb


def prepare(batch: int, tolerance: float) -> Callable[[], Array]:
    u = heyoka.make_vars(*(f"u{index}" for index in range(STATES)))
    slopes = as_function(heyoka)(heyoka.time, u, [heyoka.par[index] for index in range(len(PARAMETERS))])
    return batch_solver(list(zip(u, slopes, strict=True)), INPUTS[:STATES], PARAMETERS, float, batch, tolerance)


def main() -> None:
    # Batches wider than a register hide both its latency and Python's cost for each call. A tighter tolerance
    # raises the order, and can be faster.
    batches = (8, 32) if JOB["explicit"] else ()
    finish([row for batch in batches for row in climb("heyoka", f"batches of {batch}", partial(prepare, batch), 2)])


main()
