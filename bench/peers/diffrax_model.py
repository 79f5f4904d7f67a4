"""One trajectory of a real model, in diffrax."""

from typing import Any

from jax_threads import diffrax, jnp
from job import JOB
from model_job import PARAMETERS, STATES, as_function

SLOPES = as_function(jnp)


def last_states(scheme: Any, inputs: Any, size: Any, rtol: Any) -> Any:
    parameters = list(inputs[STATES : STATES + len(PARAMETERS)])
    # In units of their sizes, one atol serves all states.
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(lambda t, u, _: jnp.stack(SLOPES(t, list(u * size), parameters)) / size),
        scheme,
        t0=0.0,
        t1=JOB["duration"],
        dt0=None,
        y0=inputs[:STATES] / size,
        stepsize_controller=diffrax.PIDController(rtol, rtol, pcoeff=0.3 * JOB["stiff"], icoeff=1 - 0.6 * JOB["stiff"]),
        adjoint=diffrax.ForwardMode(),
        max_steps=100000,
        throw=False,
    )
    return solution.ys[0] * size
