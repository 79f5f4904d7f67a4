"""diffrax under jit and vmap, with a CPU device for each thread."""

import os
from collections.abc import Callable
from typing import Any

import numpy as np

from job import INPUTS, JOB, TRUTH, Array, curve, derivative, finish

os.environ["XLA_FLAGS"] = f"--xla_force_host_platform_device_count={JOB['threads']}"
os.environ["JAX_PLATFORMS"] = "cpu"
os.environ["JAX_ENABLE_X64"] = str(JOB["precision"] == "float64")
os.environ["EQX_ON_ERROR"] = "nan"

import diffrax
import jax
import jax.numpy as jnp

STATES, COUNT = TRUTH.shape
REAL = np.dtype(JOB["precision"])
# Blocks of this many trajectories keep XLA's temporaries in the cache.
BLOCK = 64 if STATES > 4 else 512


def field(_time: Any, u: Any, rho: Any) -> Any:
    if JOB["system"] != "spring_chain":
        return tuple(derivative(JOB["system"], u, rho, jnp))
    inverse_mass, spring = np.split(np.array(JOB["coefficients"]), [STATES // 2])
    return inverse_mass * u[1], jnp.diff(spring * jnp.diff(jnp.pad(u[0], 1)))


def solver_for(scheme: Any, adaptive: bool) -> Callable[[float], Callable[[], Array]]:
    def one(inputs: Any, setting: Any) -> Any:
        start = jnp.split(inputs, 2) if JOB["system"] == "spring_chain" else inputs[:STATES]
        solution = diffrax.diffeqsolve(
            diffrax.ODETerm(field),
            scheme,
            t0=0.0,
            t1=JOB["duration"],
            dt0=0.05 if adaptive else JOB["duration"] / setting,
            y0=tuple(start),
            args=inputs[-1],
            stepsize_controller=diffrax.PIDController(setting, setting) if adaptive else diffrax.ConstantStepSize(),
            adjoint=diffrax.ForwardMode(),
            max_steps=None if not adaptive else 100000,
            throw=False,
        )
        return jnp.concatenate([part.ravel() for part in solution.ys])

    def share(blocks: Any, setting: Any) -> Any:
        return jax.lax.map(lambda block: jax.vmap(one, (0, None))(block, setting), blocks)

    compiled = jax.pmap(share, in_axes=(0, None))
    padded = -(-COUNT // (BLOCK * JOB["threads"])) * BLOCK * JOB["threads"]
    inputs = np.resize(INPUTS.T.astype(REAL), (padded, len(INPUTS))).reshape(JOB["threads"], -1, BLOCK, len(INPUTS))
    return lambda setting: lambda: np.asarray(compiled(inputs, REAL.type(setting))).reshape(-1, STATES)[:COUNT].T


def main() -> None:
    tolerances = [1e-3, 1e-4, 1e-5, 1e-6] if np.float32 == REAL else [1e-3, 1e-5, 1e-7, 1e-9, 1e-11]
    rows = curve("Tsit5", JOB["steps"], solver_for(diffrax.Tsit5(scan_kind="lax"), adaptive=False))
    rows += curve("Dopri8", JOB["steps"], solver_for(diffrax.Dopri8(scan_kind="lax"), adaptive=False))
    rows += curve("adaptive Dopri8", tolerances, solver_for(diffrax.Dopri8(scan_kind="lax"), adaptive=True))
    finish(rows)


main()
