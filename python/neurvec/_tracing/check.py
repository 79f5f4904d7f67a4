"""Compares the library's own reading of the traced equations with the function itself."""

from typing import Any, TypeAlias

import numpy as np

from .._configuration import configuration_of
from ..errors import InputError, TraceError
from . import blame
from .points import Point
from .recording import Problem

# How much rounding can matter shows at a second point so near, and with constants that differ so little.
NUDGE = 1e-13
JITTER = 1 - 1e-15
# The library's name for a trajectory's row of the tables.
ROW = "(row)"

# A configuration's system, and an expression for each value that the functions return.
Written: TypeAlias = tuple[dict[str, Any], list[str]]


def _named(problem: Problem, system: dict[str, Any], point: Point) -> dict[str, float]:
    leaves = zip(problem.arguments.names, point.leaves, strict=True)
    values = {"t": point.time, **dict(zip(problem.states, point.state, strict=True))}
    values.update((name, leaf) for name, leaf in leaves if name in system["parameters"])
    if any(np.ndim(table[key]) == 2 for table in system.get("tables", {}).values() for key in "xy"):
        values[ROW] = point.row
    return {name: float(value) for name, value in values.items()}


def _numbers(problem: Problem, time: float, state: Any, leaves: list[Any]) -> Any:
    with np.errstate(all="ignore"):
        return np.array(problem.values(time, state.copy, leaves), float)


def run_on_numbers(problem: Problem) -> None:
    """Raises what the functions raise at the start, which is then no fault of tracing."""
    state = problem.state_of(0)
    with np.errstate(all="ignore"):
        problem.values(np.float64(problem.span[0]), state.copy, problem.arguments.of_trajectory(0))


def _traced(problem: Problem, written: Written, points: list[dict[str, float]]) -> Any:
    system, expressions = written
    try:
        return np.reshape(configuration_of({"system": system}).evaluate(expressions, points), (-1, len(expressions)))
    except InputError as error:
        if "divides by zero" not in str(error):
            raise
        advice = "it divides by 0, or computes with NaN or infinity. Check the values that it reads"
        raise blame.of_function(problem.functions[0], advice) from None


def evaluate(problem: Problem, written: Written, points: list[Point]) -> Any:
    """[point][expression]."""
    return _traced(problem, written, [_named(problem, written[0], point) for point in points])


def compare(problem: Problem, written: Written, jittered: Written, places: list[Point]) -> None:
    """Raises TraceError if they differ. A point where the function has no value says nothing.

    `jittered` has every constant times JITTER.
    """
    cases, points = [], []
    for place in places:
        time, state, leaves = place.time, place.state, place.leaves
        try:
            values, again = (_numbers(problem, time, state, leaves) for _ in range(2))
        except TraceError:
            raise blame.of_function(problem.functions[0], blame.MEMORY) from None
        except Exception:
            continue
        if not np.array_equal(values, again, equal_nan=True):
            index = int(np.argmax(~np.isnan(values) & (values != again)))
            raise blame.of_function(
                problem.source_of(index),
                "it gives other values each time that it is called, and tracing would freeze one of them. Draw random "
                "numbers outside it, and pass them in `args` or through np.interp; keep no count or memory in it",
            )
        cases.append((time, state, values))
        points.append(point := _named(problem, written[0], place))
        points.append(
            {name: float(value) * (1 + NUDGE * (1 + index % 3)) for index, (name, value) in enumerate(point.items())}
        )
    if not cases:
        run_on_numbers(problem)
    traced = _traced(problem, written, points)
    with np.errstate(all="ignore"):
        noises = np.nan_to_num(abs(traced[1::2] - traced[::2])) + np.nan_to_num(
            abs(_traced(problem, jittered, points[::2]) - traced[::2])
        )
    for (time, state, values), ours, noise in zip(cases, traced[::2], noises, strict=True):
        finite = np.isfinite(values)
        with np.errstate(all="ignore"):
            allowed = 1e-6 * abs(values) + 1e-13 * np.max(abs(values[finite]), initial=0) + noise
            wrong = finite & ~(abs(ours - values) <= allowed)
        if wrong.any():
            index = int(np.argmax(wrong))
            raise blame.of_function(
                problem.source_of(index),
                f"on symbols it computes something else than on numbers. At t = {time:.6g} and y = "
                f"{np.array2string(state, precision=6, threshold=12)}, its value {index} is {values[index]:.9g}, and "
                f"the trace gives {ours[index]:.9g}. Remove whatever tests a value's type, catches an exception, or "
                "stores values as integers",
            )
