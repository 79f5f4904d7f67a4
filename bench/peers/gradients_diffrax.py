"""diffrax's Dopri8 and Tsit5 under jacfwd, jit and vmap. For so few directions, its reverse mode is slower."""

from functools import partial
from typing import Any

from diffrax_model import last_states
from jax_threads import diffrax, jax, jnp, prepare
from job import JOB, finish
from model_job import climb, sizes


def jacobian(scheme: Any, inputs: Any, size: Any, rtol: Any) -> Any:
    rows = jnp.array(JOB["directions"])
    return jax.jacfwd(lambda own: last_states(scheme, inputs.at[rows].set(own), size, rtol))(inputs[rows]).T.ravel()


def main() -> None:
    rows = []
    for scheme in (diffrax.Dopri8, diffrax.Tsit5):
        solve = jax.jit(jax.vmap(partial(jacobian, scheme(scan_kind="lax")), (0, None, None)))
        for name, size in sizes():
            rows += climb("diffrax", f"{scheme.__name__}, {name}", partial(prepare, solve, size))
    finish(rows)


main()
