"""The dosing study by diffrax under jit and vmap: a scan over the doses, with a solve from each to the next."""

from functools import partial
from typing import Any

from jax_threads import diffrax, jax, jnp, prepare
from job import JOB, finish
from model_job import PARAMETERS, STATES, as_function, climb, sizes

SLOPES = as_function(jnp)
STUDY = JOB["study"]
DOSE, LAG, VOLUME = (JOB["varying"].index(name) for name in ("dose", "lag", "volume"))
BLOOD = JOB["system"]["states"].index("blood")


def compiled(scheme: Any) -> Any:
    """Every lag is shorter than the time between saves, so each interval holds the same ones."""
    saves = STUDY["save_every"] * jnp.arange(1, 1 + round(STUDY["every"] / STUDY["save_every"]))

    def one(inputs: Any, size: Any, rtol: Any) -> Any:
        parameters = list(inputs[STATES : STATES + len(PARAMETERS)])

        def interval(u: Any, day: Any) -> tuple[Any, Any]:
            start = day + parameters[LAG]
            solution = diffrax.diffeqsolve(
                diffrax.ODETerm(lambda t, u, _: jnp.stack(SLOPES(t, list(u * size), parameters)) / size),
                scheme,
                t0=start,
                t1=jnp.minimum(start + STUDY["every"], (STUDY["saves"] - 1) * STUDY["save_every"]),
                dt0=None,
                y0=u.at[0].add(parameters[DOSE] / size[0]),
                saveat=diffrax.SaveAt(
                    subs=[diffrax.SubSaveAt(t1=True), diffrax.SubSaveAt(ts=day + saves, fn=lambda t, u, _: u[BLOOD])]
                ),
                stepsize_controller=diffrax.PIDController(rtol, rtol),
                adjoint=diffrax.ForwardMode(),
                max_steps=100000,
                throw=False,
            )
            return solution.ys[0][0], solution.ys[1]

        end, amounts = jax.lax.scan(interval, jnp.zeros(STATES), STUDY["every"] * jnp.arange(STUDY["doses"]))
        return jnp.concatenate([jnp.zeros(1), amounts.ravel() * size[BLOOD] / parameters[VOLUME], (end * size)[-1:]])

    return jax.jit(jax.vmap(one, (0, None, None)))


def main() -> None:
    rows = []
    for scheme in (diffrax.Tsit5, diffrax.Dopri8):
        solve = compiled(scheme(scan_kind="lax"))
        for name, size in sizes():
            rows += climb("diffrax", f"{scheme.__name__}, {name}", partial(prepare, solve, size))
    finish(rows)


main()
