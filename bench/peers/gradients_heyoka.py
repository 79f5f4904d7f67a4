"""heyoka's own variational equations."""

from collections.abc import Callable
from functools import partial

import heyoka

from heyoka_batches import batch_solver
from job import JOB, Array, finish
from model_job import COUNT, PARAMETERS, STATES, as_function, climb, with_initial_tangents


def prepare(batch: int, tolerance: float) -> Callable[[], Array]:
    u = heyoka.make_vars(*(f"u{index}" for index in range(STATES)))
    p = [heyoka.par[index] for index in range(len(PARAMETERS))]
    equations = list(zip(u, as_function(heyoka)(heyoka.time, u, p), strict=True))
    system = heyoka.var_ode_sys(equations, [[*u, *p][row] for row in JOB["directions"]], 1)
    # Its derivatives are [state][direction].
    initial = with_initial_tangents()
    initial[STATES:] = initial[STATES:].reshape(-1, STATES, COUNT).swapaxes(0, 1).reshape(-1, COUNT)
    solve = batch_solver(system, initial, PARAMETERS, float, batch, tolerance)
    return lambda: solve()[STATES:].reshape(STATES, -1, COUNT).swapaxes(0, 1).reshape(-1, COUNT)


def main() -> None:
    finish([row for batch in (8, 32) for row in climb("heyoka", f"batches of {batch}", partial(prepare, batch), 2)])


main()
