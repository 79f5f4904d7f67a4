"""Each solver of the `python` suite. It imports only its own library, and only when it is asked for."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from sweep_problems import Array, Sweep

# From [trajectory][parameter] and an rtol to [time][trajectory][state].
Solver = Callable[[Array, float], Array]


def with_neurvec(sweep: Sweep, method: str, threads: int) -> Solver:
    import neurvec

    def solve(parameters: Array, rtol: float) -> Array:
        states: Array = neurvec.solve(
            sweep.function,
            (0, sweep.times[-1]),
            sweep.initial,
            method,
            sweep.times,
            args=tuple(parameters.T if len(parameters) > 1 else parameters[0]),
            rtol=rtol,
            atol=rtol * sweep.sizes,
            device="cpu",
            threads=threads,
        ).y
        return states

    return solve


def with_scipy(sweep: Sweep, method: str, _threads: int) -> Solver:
    from scipy.integrate import solve_ivp

    def solve(parameters: Array, rtol: float) -> Array:
        problem = (sweep.function, (0, sweep.times[-1]), sweep.initial, method, sweep.times)
        runs = [solve_ivp(*problem, args=row, rtol=rtol, atol=rtol * sweep.sizes).y for row in parameters.tolist()]
        return np.transpose(runs, (2, 0, 1))

    return solve


def with_numbalsoda(sweep: Sweep, method: str, threads: int) -> Solver:
    """It has one atol for all states, so it gets them in units of their sizes."""
    import numba
    import numbalsoda

    numba.set_num_threads(threads)
    function, integrate = numba.njit(inline="always")(sweep.function), getattr(numbalsoda, method.lower())
    sizes, count, start = sweep.sizes, len(sweep.sizes), sweep.initial / sweep.sizes
    inverses, times = 1 / sizes, np.union1d([0.0], sweep.times)

    def slopes(t: Any, u: Any, du: Any, p: Any) -> None:
        y = (u[0] * sizes[0], u[1] * sizes[1], u[count - 1] * sizes[count - 1])
        for i, slope in enumerate(function(t, y, p[0], p[1], p[2])):
            du[i] = slope * inverses[i]

    def run(address: int, initial: Array, saved: Array, parameters: Array, rtol: float) -> Array:
        states = np.empty((len(parameters), len(saved), count))
        for i in numba.prange(len(parameters)):
            states[i] = integrate(address, initial, saved, parameters[i], rtol, rtol, 1000000)[0] * sizes
        return states

    compiled, ensemble = numba.cfunc(numbalsoda.lsoda_sig)(slopes), numba.njit(parallel=True)(run)
    return lambda parameters, rtol: ensemble(compiled.address, start, times, parameters, rtol).swapaxes(0, 1)[
        -len(sweep.times) :
    ]


def with_diffrax(sweep: Sweep, method: str, threads: int) -> Solver:
    """Under jit and vmap. Explicit calls run side by side. Implicit ones would deadlock, and have XLA's threads."""
    os.environ.update(
        XLA_FLAGS=f"--xla_force_host_platform_device_count={threads}",
        JAX_PLATFORMS="cpu",
        JAX_ENABLE_X64="True",
        EQX_ON_ERROR="nan",
    )
    import diffrax
    import jax

    def one(parameters: Any, rtol: Any) -> Any:
        solution = diffrax.diffeqsolve(
            diffrax.ODETerm(
                lambda t, u, _: jax.numpy.stack(sweep.function(t, u * sweep.sizes, *parameters)) / sweep.sizes
            ),
            getattr(diffrax, method)(scan_kind="lax"),
            t0=0.0,
            t1=sweep.times[-1],
            dt0=None,
            y0=sweep.initial / sweep.sizes,
            saveat=diffrax.SaveAt(ts=sweep.times),
            stepsize_controller=diffrax.PIDController(
                rtol, rtol, pcoeff=0.3 * sweep.stiff, icoeff=1 - 0.6 * sweep.stiff
            ),
            adjoint=diffrax.ForwardMode(),
            max_steps=100000,
            throw=False,
        )
        return solution.ys * sweep.sizes

    compiled = jax.jit(jax.vmap(one, (0, None), 1))
    lanes = 1 if sweep.stiff else threads
    pool = ThreadPoolExecutor(lanes)

    def solve(parameters: Array, rtol: float) -> Array:
        shares = map(jax.device_put, np.array_split(parameters, lanes), jax.devices())
        return np.concatenate(list(pool.map(lambda share: np.asarray(compiled(share, rtol)), shares)), axis=1)

    return solve


SOLVERS: dict[str, Callable[[Sweep, str, int], Solver]] = {
    "neurvec": with_neurvec,
    "SciPy": with_scipy,
    "numbalsoda": with_numbalsoda,
    "diffrax": with_diffrax,
}
