"""Data that a function looks up at a symbol, as the tables of a configuration."""

import bisect
import operator
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from . import blame, rules
from .arrays import elementwise, objects, symbols_in, wrap
from .symbols import Symbol, apply
from .tape import ARGUMENT, CONSTANT, Leaves, Table, Tape

WHOLE_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "negative": operator.neg}


def look_up(x: Symbol, table: Table) -> Symbol:
    return apply(f"_table{x.tape.tables.setdefault(table, len(x.tape.tables))}", x)


def column_of(values: Any) -> tuple[float, ...] | Leaves | None:
    """Numbers; or arguments that vary, and so have a row for each trajectory. Anything else is no table's column."""
    symbols = [symbol for (symbol,) in symbols_in(values)]
    if not symbols:
        return tuple(np.asarray(values, float).tolist())
    tape = symbols[0].tape
    nodes = [tape.nodes[symbol.node] for symbol in symbols]
    if len(nodes) == len(values) and all(node[0] == ARGUMENT and node[1] in tape.rows for node in nodes):
        return Leaves(tuple(node[1] for node in nodes))
    return None


def through_points(x: Any, xp: Any, fp: Any) -> Any:
    """As np.interp, for points that are numbers."""
    if not isinstance(x, Symbol):
        return np.interp(x, xp, fp)
    # A place that is given twice is a jump, between two tables.
    if (jumps := np.flatnonzero(np.diff(xp) == 0)).size:
        cut = jumps[jumps.size // 2] + 1
        return rules.where(x < xp[cut], through_points(x, xp[:cut], fp[:cut]), through_points(x, xp[cut:], fp[cut:]))
    if fp.min() == fp.max():
        return fp[0]
    return look_up(x, table_of(x, xp, fp))


def table_of(x: Symbol, xp: Any, fp: Any, interpolation: str = "linear", slopes: Any = None) -> Table:
    if not (np.all(np.diff(xp) > 0) and np.isfinite(xp).all() and np.isfinite(fp).all()):
        raise x.tape.refuse("np.interp needs finite points whose x rises. Sort them, and drop those that are NaN")
    x_column, y_column = (tuple(np.asarray(values, float).tolist()) for values in (xp, fp))
    return Table(x_column, y_column, interpolation, None if slopes is None else tuple(slopes.tolist()))


def steps(x: Symbol, xp: Any, fp: Any) -> Any:
    """The value at the last point that is not above x, or else at the first."""
    return fp[0] if np.ptp(fp) == 0 else look_up(x, table_of(x, xp, fp, "previous"))


def _choice_of(tape: Tape, position: int) -> Any:
    node = tape.nodes[position]
    if node[0] == CONSTANT:
        return tape.constants[node[1]]
    if node[0] == "if":
        return _choice_of(tape, node[2] if Symbol(tape, node[1]) else node[3])
    if node[0] not in WHOLE_ARITHMETIC:
        raise tape.refuse(blame.INDEX)
    return WHOLE_ARITHMETIC[node[0]](*(_choice_of(tape, operand) for operand in node[1:]))  # type: ignore[operator]


def settled(key: Any) -> Any:
    """A count or a key that branches have chosen among plain numbers, as the number that it is on this path."""
    if isinstance(key, slice):
        return slice(*map(settled, (key.start, key.stop, key.step)))
    if type(key) is tuple:
        return tuple(map(settled, key))
    return _choice_of(key.tape, key.node) if isinstance(key, Symbol) else key


def _element(values: Any, index: Symbol) -> Any:
    """Of a flat array. An index that Python would refuse gives NaN."""
    count = len(values)
    places = tuple(float(place) for place in range(count))
    own = index + count * (index < 0).astype(float)
    if isinstance(column := column_of(values), Leaves):
        value: Any = look_up(own, Table(places, column, "previous"))
    elif column is not None and np.isfinite(column).all():
        value = steps(own, places, column)
    else:
        value = values[0]
        for place in range(1, count):
            value = rules.where(own >= place, values[place], value)
    return rules.where((own >= 0) & (own < count), value, np.nan)


def item_of(whole: Any, key: Any) -> Any:
    """whole[key], where one index may be a symbol."""
    keys = key if type(key) is tuple else (key,)
    moving = [axis for axis, index in enumerate(keys) if isinstance(index, Symbol)]
    if not moving or not isinstance(whole, np.ndarray | list | tuple):
        return whole[settled(key)]
    array = objects(whole)
    if not all(isinstance(item, Symbol | float | int | np.number) for item in array.flat):
        return whole[settled(key)]
    axis = moving[0]
    chosen = np.empty(array.shape[:axis] + array.shape[axis + 1 :], object)
    for place in np.ndindex(chosen.shape):
        chosen[place] = _element(array[(*place[:axis], slice(None), *place[axis:])], keys[axis])
    return item_of(wrap(chosen), keys[:axis] + keys[axis + 1 :]) if len(keys) > 1 else wrap(chosen[()])


def search_sorted(a: Sequence[Any], v: Any, side: str = "left") -> Any:
    def rank(x: Any) -> Any:
        if any(symbols_in(a)) or not isinstance(x, Symbol):
            return sum((point <= x if side == "right" else point < x) + 0 for point in a)
        sign = 1 if side == "right" else -1
        points, counts = np.unique(sign * np.asarray(a, float), return_counts=True)
        passed = steps(sign * x, np.r_[points[0] - 1 - abs(points[0]), points], np.r_[0, np.cumsum(counts)])
        return passed if side == "right" else len(a) - passed

    return elementwise(rank, v)


def on_symbols(function: Any) -> Callable[..., Any] | None:
    if function is bisect.bisect_right or function is bisect.bisect_left:
        return partial(search_sorted, side=function.__name__.removeprefix("bisect_"))
    return None
