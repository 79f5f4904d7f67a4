"""SciPy's arguments, as the sections of a configuration."""

import math
import operator
from typing import Any

import numpy as np

from ._arrays import reals
from .errors import InputError

# Each of SciPy's gets ours of the same order, or for the same kind of problem.
METHODS = {"rk23": "bs3", "rk45": "tsit5", "dop853": "dop853", "radau": "rodas5p", "bdf": "rodas5p", "lsoda": "auto"}
SCHEMES = ("auto", "bs3", "tsit5", "dop853", "rodas5p", "euler", "improved_euler", "rk3", "rk4")
# An atol of 0 must not be taken for the default.
LEAST_ATOL = 1e-300


def span_of(t_span: Any) -> tuple[float, float]:
    span = reals(t_span, "t_span")
    start, end = span.tolist() if span.shape == (2,) else (0, math.nan)
    if not math.isfinite(start if math.isinf(end) else end - start):
        raise InputError(
            f"t_span is {t_span!r:.60}. Give two times, (start, end), which all trajectories share. "
            "The start must be finite"
        )
    return start, end


def times_of(t_eval: Any, span: tuple[float, float]) -> list[float]:
    if t_eval is None:
        return list(dict.fromkeys(span))
    array = reals(t_eval, "t_eval")
    if array.ndim > 1:
        raise InputError(f"t_eval has shape {array.shape}. Give one list of times, which all trajectories share")
    times: list[float] = array.ravel().tolist()
    if not all(map(operator.lt if span[1] > span[0] else operator.gt, times, times[1:])):
        raise InputError("t_eval must run from t_span's start toward its end, with no time twice. Sort it")
    for time in (times[0], times[-1]):
        if not min(span) <= time <= max(span):
            raise InputError(f"t_eval has {time!r}, which is not within t_span = {span}. Widen t_span")
    return times


def solver_of(
    method: Any, states: list[str], rtol: Any, atol: Any, first_step: Any, max_step: Any, step: Any, max_steps: Any
) -> dict[str, Any]:
    name = str(getattr(method, "__name__", method))
    scheme = METHODS.get(name.lower(), name.lower())
    if scheme not in SCHEMES:
        raise InputError(
            f"neurvec has no method {name!r}. Use RK23, RK45, DOP853, Radau, BDF or LSODA, "
            f"or one of {', '.join(SCHEMES)}"
        )
    if step is not None:
        if scheme in ("auto", "bs3", "rodas5p") or any(value is not None for value in (rtol, atol, first_step)):
            raise InputError('`step` is for fixed steps. Give a method such as "rk4", and no rtol, atol or first_step')
        return {"scheme": scheme, "step": step}
    if scheme in SCHEMES[5:]:
        raise InputError(f"{scheme} takes fixed steps. Give `step`, or leave out the method")
    solver: dict[str, Any] = {
        "scheme": scheme,
        "rtol": rtol if type(rtol) is float else 1e-6 if rtol is None else float(reals(rtol, "rtol").min()),
    }
    if atol is not None:
        atols = reals(atol, "atol")
        if atols.shape not in ((), (len(states),)):
            raise InputError(
                f"atol has shape {atols.shape}. Give one number, or one for each of the {len(states)} states"
            )
        values = [value or LEAST_ATOL for value in atols.ravel().tolist()]
        solver["atol"] = dict(zip(states, values, strict=True)) if atols.ndim else values[0]
    given = {"step": first_step, "max_step": max_step, "max_steps": max_steps}
    solver.update(
        (key, value)
        for key, value in given.items()
        if value is not None and not (isinstance(value, float) and value == math.inf)
    )
    return solver


def precision_of(precision: Any) -> str:
    try:
        return precision if type(precision) is str else np.dtype(precision).name
    except TypeError:
        raise InputError(f'precision is {precision!r}. Give "float64" or "float32"') from None
