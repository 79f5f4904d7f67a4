"""NumPy's functions on symbols. Most only move elements or call ufuncs, and NumPy's own code serves for those."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from . import rules, tables
from .arrays import as_numbers, elementwise, objects, symbols_in, wrap
from .symbols import DISPATCH, Symbol
from .tape import Table

FILLS = {np.zeros_like: 0.0, np.ones_like: 1.0, np.empty_like: None}
_PLAIN = np.empty(0)


def filled_like(model: Any, value: Any, dtype: Any = None, *_: Any, shape: Any = None, **__: Any) -> Any:
    shape = objects(model).shape if shape is None else shape
    if dtype is not None and np.dtype(dtype).kind not in "fO":
        return np.full(shape, value or 0, dtype)
    return wrap(np.broadcast_to(objects(value), shape).copy())


def where(condition: Any, *choices: Any) -> Any:
    if not choices:
        return np.nonzero(objects(condition))
    return elementwise(rules.where, condition, *choices)


def select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = where(condition, choice, default)
    return default


def piecewise(x: Any, condlist: Any, funclist: Any, *arguments: Any, **options: Any) -> Any:
    """Unlike in `select`, the last condition that holds wins."""
    conditions = list(condlist) if isinstance(condlist, list | tuple) else [condlist]
    pieces = [piece(x, *arguments, **options) if callable(piece) else piece for piece in funclist]
    return select(conditions[::-1], pieces[: len(conditions)][::-1], *pieces[len(conditions) :])


def clip(a: Any, a_min: Any = None, a_max: Any = None, out: Any = None, *, min: Any = None, max: Any = None) -> Any:
    low = a_min if a_min is not None else min if min is not None else -np.inf
    high = a_max if a_max is not None else max if max is not None else np.inf
    return np.minimum(np.maximum(a, low), high, out=out)


def _with_rows(x: Any, xp: Any, fp: Any) -> Table | None:
    columns = tables.column_of(xp), tables.column_of(fp)
    if columns[0] is None or columns[1] is None or not all(isinstance(place, Symbol) for place in objects(x).flat):
        return None
    return Table(columns[0], columns[1])


def interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None) -> Any:
    if np.ndim(xp) != 1 or np.shape(xp) != np.shape(fp) or len(xp) == 0:
        raise ValueError("np.interp needs xp and fp of one length")
    if period is not None:
        places, order = np.unique(np.asarray(xp, float) % abs(period), return_index=True)
        x, xp = np.mod(x, abs(period)), np.r_[places[-1] - abs(period), places, places[0] + abs(period)]
        return interp(x, xp, wrap(objects(fp)[np.r_[order[-1], order, order[0]]]))
    if not any(symbols_in((xp, fp))):
        xp, fp = np.asarray(xp, float), np.asarray(fp, float)
        value = elementwise(lambda place: tables.through_points(place, xp, fp), x)
    elif (table := _with_rows(x, xp, fp)) is not None:
        value = elementwise(lambda place: tables.look_up(place, table), x)
    else:
        xp, fp = objects(xp), objects(fp)
        value = fp[0]
        for x0, x1, y0, y1 in zip(xp, xp[1:], fp, fp[1:], strict=False):
            value = value + (y1 - y0) / (x1 - x0) * (clip(x, x0, x1) - x0)
    if left is not None:
        value = where(np.less(x, xp[0]), left, value)
    return value if right is None else where(np.greater(x, xp[-1]), right, value)


def solve(a: Any, b: Any) -> Any:
    """Elimination, in which each trajectory chooses its own pivots."""
    size = len(a)
    if np.shape(a) != (size, size) or len(b) != size:
        raise ValueError("np.linalg.solve is traced for one square matrix")
    if not any(symbols_in(a)):
        return np.linalg.inv(np.asarray(a, float)) @ wrap(objects(b))
    rows = list(wrap(np.column_stack([objects(a), objects(b)])))
    for k in range(size):
        for i in range(k + 1, size):
            if isinstance(rows[i][k], Symbol) or rows[i][k] != 0:
                larger = abs(rows[i][k]) > abs(rows[k][k])
                rows[k], rows[i] = where(larger, rows[i], rows[k]), where(larger, rows[k], rows[i])
        rows[k] = rows[k] / rows[k][k]
        for i in range(size):
            if i != k:
                rows[i] = rows[i] - rows[i][k] * rows[k]
    return np.stack(rows)[:, size:].reshape(np.shape(b))


def norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    x = wrap(objects(x))
    if ord not in (None, "fro") and (x.ndim != 1 if axis is None else isinstance(axis, tuple)):
        raise ValueError("of a matrix's norms, only Frobenius's is traced")
    if ord in (None, "fro", 2):
        return np.sqrt(np.sum(x * x, axis=axis, keepdims=keepdims))
    if ord in (np.inf, -np.inf):
        return (np.max if ord > 0 else np.min)(abs(x), axis=axis, keepdims=keepdims)
    return np.sum(abs(x) ** ord, axis=axis, keepdims=keepdims) ** (1 / ord)


def rounded(a: Any, decimals: int = 0) -> Any:
    return elementwise(lambda x: round(x, decimals), a)


def nan_to_num(x: Any, copy: bool = True, nan: float = 0.0, posinf: Any = None, neginf: Any = None) -> Any:
    most = sys.float_info.max
    bounded = where(
        x > most, most if posinf is None else posinf, where(x < -most, -most if neginf is None else neginf, x)
    )
    replaced = where(x != x, nan, bounded)
    if not copy and isinstance(x, np.ndarray):
        x[...] = replaced
    return replaced


OWN: dict[Any, Callable[..., Any]] = {
    np.where: where,
    np.select: select,
    np.piecewise: piecewise,
    np.clip: clip,
    np.interp: interp,
    np.searchsorted: tables.search_sorted,
    np.nan_to_num: nan_to_num,
    np.isclose: lambda a, b, rtol=1e-5, atol=1e-8: np.abs(np.subtract(a, b)) <= atol + rtol * np.abs(b),
    np.round: rounded,
    np.around: rounded,
    np.sinc: lambda x: where(x == 0, 1, np.sin(np.pi * x) / (np.pi * x)),
    np.count_nonzero: lambda a, axis=None: np.sum((a != 0) + 0, axis=axis),
    np.linalg.solve: solve,
    np.linalg.inv: lambda a: solve(a, np.eye(len(a))),
    np.linalg.norm: norm,
}


def run_function(function: Any, arguments: tuple[Any, ...], options: dict[str, Any]) -> Any:
    if function in FILLS:
        return filled_like(arguments[0], FILLS[function], *arguments[1:], **options)
    if function is np.full_like:
        return filled_like(*arguments, **{"value" if key == "fill_value" else key: options[key] for key in options})
    if any(symbols_in((arguments, *options.values()))):
        if function in OWN:
            return OWN[function](*arguments, **options)
    elif (
        function not in (np.copyto, np.fill_diagonal, np.put, np.reshape, np.ravel, np.transpose)
        and "out" not in options
    ):
        # An array that was made to be filled may hold only numbers, and then any function will do.
        result = function(*as_numbers(arguments), **{key: as_numbers(value) for key, value in options.items()})
        return wrap(result.astype(object)) if isinstance(result, np.ndarray) and result.dtype == float else result
    return wrap(_PLAIN.__array_function__(function, (np.ndarray,), arguments, options))


DISPATCH["function"] = run_function
