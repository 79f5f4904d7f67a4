"""Arrays of symbols, and NumPy's ufuncs on them."""

from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

import numpy as np

from . import blame, rules
from .symbols import DISPATCH, RULES, SINGLE, Condition, Symbol

# NumPy has these for arrays of any objects.
PRODUCTS = frozenset({"matmul", "vecdot", "matvec", "vecmat"})
IDENTITIES = {"add": 0.0, "multiply": 1.0, "logical_and": True, "logical_or": False}


class Symbols(np.ndarray[Any, Any]):
    """An array of objects, which are symbols and plain numbers. To a function it is an array of float64."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return run_ufunc(ufunc, method, inputs, options)

    def __array_function__(self, function: Any, _types: Any, arguments: Any, options: Any) -> Any:
        return DISPATCH["function"](function, arguments, options)

    def __iter__(self) -> Iterator[Any]:
        return iter(self.view(np.ndarray)) if self.ndim == 1 else super().__iter__()

    def __getitem__(self, key: Any) -> Any:
        return super().__getitem__(key if type(key) in (int, slice) else _plain_key(key))

    def __setitem__(self, key: Any, value: Any) -> None:
        if isinstance(key, np.ndarray) and any(symbols_in(key)) and key.shape == self.shape and np.ndim(value) == 0:
            key, value = ..., elementwise(rules.where, key, value, self)
        if isinstance(value, np.ndarray) and value.size == 1:
            value = value.item()  # or the array itself would become the element
        super().__setitem__(key if type(key) in (int, slice) else _plain_key(key), value)

    def astype(self, dtype: Any, *_: Any, **__: Any) -> Any:
        kind = np.dtype(dtype).type
        return elementwise(lambda x: x.astype(dtype) if isinstance(x, Symbol) else kind(x), self)

    def clip(self, min: Any = None, max: Any = None, out: Any = None, **_: Any) -> Any:
        return np.clip(self, min, max, out=out)

    def dot(self, other: Any, out: Any = None) -> Any:
        return np.dot(self, other, out)


def symbols_in(value: Any) -> Iterator[list[Symbol]]:
    """Each in a list of its own, which unlike a symbol is true."""
    if isinstance(value, Symbol):
        yield [value]
    elif isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.dtype == object):
        for item in value.flat if isinstance(value, np.ndarray) else value:
            yield from symbols_in(item)


def _plain_key(key: Any) -> Any:
    for (symbol,) in symbols_in(key):
        raise symbol.tape.refuse(blame.MASK if isinstance(symbol, Condition) else blame.INDEX)
    return as_numbers(key)


def as_numbers(value: Any) -> Any:
    """The same with arrays of floats, or of bools. It must hold no symbol."""
    if isinstance(value, Symbols):
        truths = value.size > 0 and all(isinstance(item, bool | np.bool_) for item in value.flat)
        return value.view(np.ndarray).astype(bool if truths else float)
    return type(value)(map(as_numbers, value)) if type(value) in (list, tuple) else value


def objects(value: Any) -> Any:
    """As a plain array, on which NumPy does not call back here."""
    if not isinstance(value, SINGLE):
        return np.asarray(value, dtype=object)
    box = np.empty((), object)
    box[()] = value
    return box


def wrap(value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.dtype == object:
        return value.view(Symbols)
    return type(value)(map(wrap, value)) if type(value) in (list, tuple) else value


def elementwise(rule: Callable[..., Any], *values: Any) -> Any:
    return wrap(np.frompyfunc(rule, len(values), 1)(*map(objects, values)))


@cache
def _on_objects(ufunc: np.ufunc, summing: bool) -> np.ufunc:
    def rule(*values: Any) -> Any:
        if summing:  # a sum of conditions counts them
            values = tuple(value + 0 for value in values)
        symbols = [value for value in values if isinstance(value, Symbol)]
        if not symbols:
            return ufunc(*values)
        if ufunc.__name__ not in RULES:
            raise symbols[0].tape.refuse(f"neurvec has no {ufunc.__name__}. {blame.UNKNOWN}")
        return RULES[ufunc.__name__](*values)

    made: np.ufunc = np.frompyfunc(rule, ufunc.nin, 1, identity=IDENTITIES.get(ufunc.__name__))
    return made


def run_ufunc(ufunc: np.ufunc, method: str, inputs: tuple[Any, ...], options: dict[str, Any]) -> Any:
    name = ufunc.__name__
    if method == "__call__" and not options and name in RULES and all(isinstance(value, SINGLE) for value in inputs):
        return RULES[name](*inputs)
    (out, *_) = options.pop("out", (None,))
    for ignored in ("dtype", "casting", "subok", "order"):
        options.pop(ignored, None)
    if name in PRODUCTS:
        result = ufunc(*map(objects, inputs), **options)
    elif method == "at":
        return _on_objects(ufunc, False).at(
            inputs[0].view(np.ndarray), _plain_key(inputs[1]), *map(objects, inputs[2:])
        )
    elif method == "__call__":
        chosen = options.pop("where", True)
        result = _on_objects(ufunc, False)(*map(objects, inputs), **options)
        if chosen is not True:
            result = elementwise(rules.where, chosen, result, out)
    else:
        others = inputs[1:] if method == "reduceat" else map(objects, inputs[1:])
        result = getattr(_on_objects(ufunc, name == "add"), method)(objects(inputs[0]), *others, **options)
    if out is None:
        return wrap(result)
    out[...] = result
    return out


DISPATCH["ufunc"] = run_ufunc
