"""What the peers of the `models` suite share: a model's equations in any library's terms, and the tolerances."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import sympy

from job import INPUTS, JOB, TRUTH, Array, best_seconds

STATES, COUNT = len(JOB["system"]["states"]), TRUTH.shape[1]
STATE_SYMBOLS = sympy.symbols(f"u:{STATES}")
PARAMETER_SYMBOLS = sympy.symbols(f"p:{len(JOB['varying'])}")
TIME = sympy.Symbol("t")
PARAMETERS: Array = INPUTS[STATES : STATES + len(PARAMETER_SYMBOLS)]
# The slowest methods run only the first of the trajectories.
FEW = 64
# A run of the ensemble past this many seconds ends a method's curve.
LONGEST_SECONDS = 5
# So does one that is clearly slower than the same peer has already been at the goal.
BEST: dict[str, float] = {}


def expressions(texts: Sequence[str]) -> list[Any]:
    """SymPy reads them afresh, so the peers also check our parser and our Jacobian."""
    system = JOB["system"]
    names = {"t": TIME, **system["parameters"]}
    names.update(zip(system["states"], STATE_SYMBOLS, strict=True))
    names.update(zip(JOB["varying"], PARAMETER_SYMBOLS, strict=True))
    for name, text in system.get("definitions", {}).items():
        names[name] = sympy.sympify(text, names)
    return [sympy.sympify(text, names) for text in texts]


def equations() -> list[Any]:
    return expressions([JOB["system"]["equations"][state] for state in JOB["system"]["states"]])


def as_function(library: Any) -> Callable[[Any, Sequence[Any], Sequence[Any]], list[Any]]:
    """f(t, states, parameters), with `library` supplying exp, sqrt and the like."""
    functions = {name: getattr(library, name) for name in ("exp", "log", "sqrt", "sin", "cos")}
    function: Callable[..., list[Any]] = sympy.lambdify(
        (TIME, STATE_SYMBOLS, PARAMETER_SYMBOLS), equations(), modules=[functions], cse=True
    )
    return function


def variational_equations() -> tuple[list[Any], list[Any]]:
    """The symbols of the states' derivatives along the job's directions, as [direction][state], and their slopes."""
    slopes, inputs = sympy.Matrix(equations()), (*STATE_SYMBOLS, *PARAMETER_SYMBOLS)
    symbols, found = [], []
    for row in JOB["directions"]:
        symbols += (own := sympy.symbols(f"s{row}_:{STATES}"))
        forced = slopes.diff(inputs[row]) if row >= STATES else sympy.zeros(STATES, 1)
        found += list(slopes.jacobian(STATE_SYMBOLS) * sympy.Matrix(own) + forced)
    return symbols, found


def with_initial_tangents() -> Array:
    """The initial states and then their derivatives, as [row][trajectory]."""
    seeds = np.eye(len(INPUTS), STATES)[JOB["directions"]].reshape(-1, 1)
    return np.concatenate([INPUTS[:STATES], np.repeat(seeds, COUNT, axis=1)])


def sizes() -> Iterator[tuple[str, Array]]:
    """A peer's atol is its rtol times whichever of the job's sizes for the states serves it best."""
    for name, values in JOB["sizes"].items():
        yield f"atol by {name}", np.array(values)


def relative_error(ends: Array) -> float | None:
    """None if the run blew up."""
    with np.errstate(all="ignore"):
        error = math.sqrt(np.mean(((ends - TRUTH[:, : ends.shape[1]]) / np.array(JOB["scales"])[:, None]) ** 2))
    return error if math.isfinite(error) else None


def climb(
    peer: str, method: str, prepare: Callable[[float], Callable[[], Array]], past_goal: int = 0
) -> list[dict[str, Any]]:
    """Tightens the tolerance by decades until it has met the goal, and `past_goal` times more."""
    rows: list[dict[str, Any]] = []
    for decades in range(3, 15):
        solve = prepare(10.0**-decades)
        start = time.perf_counter()
        ends = solve()
        error = relative_error(ends)
        seconds = time.perf_counter() - start
        # The first run may have compiled. Of the later ones, only those near the goal are worth timing again.
        if not rows or seconds < 0.1 or (error is not None and error < 30 * JOB["goal"] and seconds < 1):
            seconds = min(seconds, best_seconds(solve))
        rows.append(
            {
                "peer": peer,
                "method": method,
                "setting": 10.0**-decades,
                "error": error,
                "seconds": seconds / ends.shape[1],
            }
        )
        past_goal -= error is not None and error <= JOB["goal"]
        if error is not None and error <= JOB["goal"]:
            BEST[peer] = min(seconds, BEST.get(peer, seconds))
        if past_goal < 0 or seconds > min(LONGEST_SECONDS, 1.3 * BEST.get(peer, math.inf)):
            break
    return rows
