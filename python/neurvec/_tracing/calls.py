"""What an interpreted function's calls to anything else mean on symbols: `math`, the built-ins, NumPy and Numba."""

import builtins
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from types import BuiltinMethodType, FunctionType
from typing import Any

import numpy as np

from . import blame, constructors, interpolators, tables
from .arrays import Symbols, elementwise, symbols_in, wrap
from .heap import Heap
from .symbols import NUMBERS, RULES, SINGLE, Condition, Symbol, is_sympy

# Besides a container's own methods, these change their first argument.
CHANGING = frozenset({"copyto", "put", "putmask", "place", "fill_diagonal", "at", "setitem"})
# These take any iterable, and may have to be run again.
CONSUMERS = (builtins.max, builtins.min, builtins.any, builtins.all, builtins.sorted, math.fsum, math.prod)
# These call what they are given.
MAPPERS = (builtins.map, builtins.filter, builtins.sorted, builtins.max, builtins.min, reduce, np.apply_along_axis)


@dataclass(frozen=True, eq=False)
class Opaque:
    """A function of our own on an interpreted stack."""

    function: Callable[..., Any]

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments)


def as_condition(value: Any) -> Any:
    """Its truth: a bool, or a condition."""
    if isinstance(value, Symbols) and value.size == 1:
        value = value.item()
    if isinstance(value, Symbol):
        return value if isinstance(value, Condition) else value != 0
    return bool(value)


def flattened(value: Any) -> list[Any]:
    if isinstance(value, SINGLE):
        return [value]
    if hasattr(value, "__array__") and not is_sympy(value):
        value = np.asarray(value).ravel().tolist()
    if not isinstance(value, list | tuple):
        return [value]
    return [part for item in value for part in ((item,) if isinstance(item, Symbol) else flattened(item))]


def as_values(returned: Any) -> list[Any]:
    if returned is None:
        raise TypeError("it returns NoneType")
    return flattened(returned)


def _single(value: Any) -> Any:
    return value.item() if isinstance(value, np.ndarray) else value


def _extreme(rule: Callable[[Any, Any], Any], own: Callable[..., Any], *values: Any, **options: Any) -> Any:
    items = list(values[0]) if len(values) == 1 else values
    if not items or options.keys() - {"default"} or not all(isinstance(item, (Symbol, *NUMBERS)) for item in items):
        return own(*values, **options)
    return reduce(rule, items)


def _is_instance(value: Any, kinds: Any) -> bool:
    return isinstance(np.float64(0) if isinstance(value, Symbol) else value, kinds)


def _is_close(a: Any, b: Any, *, rel_tol: float = 1e-9, abs_tol: float = 0.0) -> Any:
    return abs(a - b) <= np.maximum(rel_tol * np.maximum(abs(a), abs(b)), abs_tol)


def _hypot(*sides: Any) -> Any:
    return np.sqrt(sum(side * side for side in sides))


_IN_NUMPY = {"pow": "power", "fabs": "absolute", **{f"a{name}": f"arc{name}" for name in ["sin", "cos", "tan", "tan2"]}}
_IN_NUMPY |= {f"a{name}h": f"arc{name}h" for name in ("sin", "cos", "tan")}
# For arguments that hold a symbol.
OWN: dict[Any, Callable[..., Any]] = {
    function: partial(lambda rule, *values: rule(*map(_single, values)), RULES[_IN_NUMPY.get(name, name)])
    for name, function in vars(math).items()
    if _IN_NUMPY.get(name, name) in RULES and name != "remainder"
}
OWN |= {
    math.log: lambda x, base=None: np.log(_single(x)) if base is None else np.log(_single(x)) / np.log(base),
    math.erfc: lambda x: 1 - RULES["erf"](x),
    math.hypot: _hypot,
    math.dist: lambda p, q: _hypot(*(a - b for a, b in zip(p, q, strict=True))),
    math.fsum: sum,
    math.isclose: _is_close,
    math.isinf: lambda x: abs(x) > np.finfo(float).max,
    float: lambda x: _single(x).astype(float),
    np.float64: lambda x: wrap(np.asarray(x, object))[()],
    int: lambda x: _single(x).astype(int),
    bool: as_condition,
    range: lambda *ends: range(*map(tables.settled, ends)),
    builtins.max: partial(_extreme, np.maximum, builtins.max),
    builtins.min: partial(_extreme, np.minimum, builtins.min),
    builtins.any: lambda items: reduce(np.logical_or, map(as_condition, items)),
    builtins.all: lambda items: reduce(np.logical_and, map(as_condition, items)),
    isinstance: _is_instance,
    np.isscalar: lambda value: isinstance(value, Symbol),
}


class Calls:
    """`interpret` calls anything on symbols."""

    def __init__(self, interpret: Callable[..., Any], heap: Heap) -> None:
        self._interpret, self._heap = interpret, heap
        # By `id`: an array of floats and what stands for it since it was to hold a symbol; an iterator and its items.
        self._twins: dict[int, tuple[Any, Symbols]] = {}
        self._drained: dict[int, tuple[Any, list[Any]]] = {}

    def twin_of(self, array: Any) -> Any:
        return self._twins.get(id(array), (array, array))[1]

    def able_to_hold(self, target: Any, value: Any, in_branch: bool) -> Any:
        """In a branch even a number will become a choice."""
        if type(target) is not np.ndarray:
            return target
        if target.dtype.kind != "f":
            if target.dtype.kind in "iu" and any(symbols_in(value)):
                raise blame.here(blame.INTEGERS)
            return target
        if id(target) not in self._twins and target.base is None and (in_branch or any(symbols_in(value))):
            self._twins[id(target)] = target, wrap(target.astype(object))
            self._heap.note_part(target, self.twin_of(target))
        return self.twin_of(target)

    def drained(self, items: Any) -> Any:
        """An iterator's items, however often they are asked for."""
        if not isinstance(items, Iterator):
            return items
        if id(items) not in self._drained:
            self._drained[id(items)] = items, list(items)
        return self._drained[id(items)][1]

    def call(self, function: Any, arguments: Sequence[Any], options: dict[str, Any]) -> Any:
        if (source := _source_of(function)) is not None:
            return self._interpret(source, *arguments, **options)
        if isinstance(function, np.vectorize) or type(function).__name__ == "DUFunc":
            each = getattr(function, "pyfunc", None) or function._dispatcher.py_func
            return elementwise(partial(self._interpret, each), *arguments)
        if any(function is other for other in CONSUMERS):
            arguments = [self.drained(argument) for argument in arguments]
        if any(function is other for other in MAPPERS):
            arguments = [self._interpreted(argument) for argument in arguments]
            options = {key: self._interpreted(value) for key, value in options.items()}
            if function in (builtins.map, builtins.filter):
                return iter(list(function(*map(self.drained, arguments))))
        self._note_changes(function, arguments, options)
        if name := constructors.name_of(function):
            return constructors.make(name, tuple(arguments), options)
        if not any(symbols_in((*arguments, *options.values()))):
            return function(*arguments, **options)
        return _on_symbols(function)(*arguments, **options)

    def _interpreted(self, value: Any) -> Any:
        return partial(self._interpret, value) if callable(value) else value

    def _note_changes(self, function: Any, arguments: Sequence[Any], options: dict[str, Any]) -> None:
        owner = getattr(function, "__self__", None)
        if not isinstance(owner, np.ndarray) or function.__name__ in ("fill", "sort", "put"):
            self._heap.note_change(owner)
        if getattr(function, "__name__", "") in CHANGING:
            self._heap.note_change(arguments[0])
        beyond = arguments[function.nin :] if isinstance(function, np.ufunc) else ()
        for out in (*beyond, options.get("out")):
            self._heap.note_change(out)


def _source_of(function: Any) -> Any:
    """A function that Numba has compiled keeps it."""
    source = getattr(function, "py_func", None) if str(type(function).__module__).startswith("numba") else None
    return source if isinstance(source, FunctionType) else None


def _on_symbols(function: Any) -> Callable[..., Any]:
    if isinstance(function, type | FunctionType | BuiltinMethodType) and function in OWN:
        return OWN[function]
    if own := interpolators.on_symbols(function) or tables.on_symbols(function):
        return own
    if getattr(function, "__self__", None) is math and function.__name__ not in ("floor", "ceil", "trunc", "prod"):
        raise blame.here(f"neurvec has no math.{function.__name__}. {blame.UNKNOWN}")
    if isinstance(function, np.ufunc) or str(getattr(function, "__module__", "")).startswith("numpy"):
        return lambda *arguments, **options: function(*map(constructors.lifted, arguments), **options)
    called: Callable[..., Any] = function
    return called
