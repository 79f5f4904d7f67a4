"""diffrax under jit and vmap, with Kvaerno5 on the very stiff models and Dopri8 on the others."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from jax_threads import diffrax, jax, jnp, prepare
from job import INPUTS, JOB, Array, finish
from model_job import FEW, PARAMETERS, STATES, as_function, climb, sizes

SLOPES = as_function(jnp)


def compiled(scheme: Any) -> Any:
    def one(inputs: Any, size: Any, rtol: Any) -> Any:
        parameters = list(inputs[STATES : STATES + len(PARAMETERS)])
        # In units of their sizes, one atol serves all states.
        solution = diffrax.diffeqsolve(
            diffrax.ODETerm(lambda t, u, _: jnp.stack(SLOPES(t, list(u * size), parameters)) / size),
            scheme,
            t0=0.0,
            t1=JOB["duration"],
            dt0=None,
            y0=inputs[:STATES] / size,
            stepsize_controller=diffrax.PIDController(
                rtol, rtol, pcoeff=0.3 * JOB["stiff"], icoeff=1 - 0.6 * JOB["stiff"]
            ),
            adjoint=diffrax.ForwardMode(),
            max_steps=100000,
            throw=False,
        )
        return solution.ys[0] * size

    return jax.jit(jax.vmap(one, (0, None, None)))


def prepare_implicit(solve: Any, size: Array, rtol: float) -> Callable[[], Array]:
    """One call, on XLA's own threads: it does not trace under pmap, and calls side by side can deadlock."""
    return lambda: np.asarray(solve(INPUTS.T[:FEW], size, rtol)).T


def main() -> None:
    scheme, runner = (diffrax.Dopri8, prepare) if JOB["explicit"] else (diffrax.Kvaerno5, prepare_implicit)
    solve = compiled(scheme(scan_kind="lax"))
    rows = []
    for name, size in sizes():
        rows += climb("diffrax", f"{scheme.__name__}, {name}", partial(runner, solve, size))
    finish(rows)


main()
