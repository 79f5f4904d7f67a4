"""Sets up a problem whose function and arguments are a framework's.

The framework traces the function into its own operations, and those are then run on our symbols. A function that it
cannot trace, such as one that uses NumPy or `if`, is traced as `solve` would.
"""

import functools
import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

import numpy as np

from .._arrays import Reals
from .._marks import Marked, Operand, is_tracked
from .._setup import listed, set_up
from .._tracing.arrays import as_numbers, elementwise, objects, symbols_in, wrap
from .._tracing.symbols import NUMBERS, RULES, Symbol
from ..errors import InputError
from .solution import Solution

RUNNING = {"model": None, "settings": None, "device": "auto", "threads": 0}
OPTIONS = inspect.signature(set_up).parameters.keys() - {
    "fun",
    "t_span",
    "y0",
    "args",
    "summaries",
    "directions",
    "literal",
}

# By the names that both frameworks have for them.
ELEMENTARY: dict[str, Callable[..., Any]] = {
    name: getattr(np, name) for name in ("exp", "exp2", "expm1", "log", "log1p", "sqrt", "abs", "sign", "floor", "ceil")
}
for _name in ("sin", "cos", "tan", "sinh", "cosh", "tanh"):
    ELEMENTARY |= {_name: getattr(np, _name), f"a{_name}": getattr(np, f"arc{_name}")}
ELEMENTARY["atan2"] = np.arctan2

# Takes the arrays that a function reads from outside, and then its inputs. It returns a list of arrays.
Program: TypeAlias = Callable[[Sequence[Any]], list[Any]]


class Framework(Protocol):
    def flatten(
        self, tree: Any, is_leaf: Callable[[Any], bool]
    ) -> tuple[list[Any], Callable[[Sequence[Any]], Any]]: ...

    def is_array(self, value: Any) -> bool: ...

    def to_numpy(self, array: Any) -> Any: ...

    def stack(self, nested: Any) -> Any:
        """Numbers and arrays, in lists, as one array."""

    def trace(self, function: Callable[..., Any], shapes: Sequence[tuple[int, ...]]) -> tuple[Program, list[Any]]:
        """Also returns the arrays that it reads from outside."""

    def needs_numbers(self, error: Exception) -> bool:
        """Whether tracing failed because the function is not written for the framework."""


@dataclass(frozen=True, eq=False)
class Static:
    """It may count, index or steer, and so is no input of the trace."""

    value: Any


def as_array(value: Any) -> Any:
    return wrap(objects(value)) if isinstance(value, Symbol) else np.asanyarray(value)


def softplus(x: Any) -> Any:
    """With no kink at 0 for a solver to stop at."""
    return np.where(x > 40, x, np.log1p(np.exp(x)))


def erf(x: Any) -> Any:
    found = elementwise(lambda value: RULES["erf"](value) if isinstance(value, Symbol) else math.erf(value), x)
    return found if any(symbols_in(found)) else as_numbers(found)


def _is_leaf(value: Any) -> bool:
    return isinstance(value, Marked) or (isinstance(value, list) and all(isinstance(item, NUMBERS) for item in value))


def _is_real(value: Any) -> bool:
    kind = getattr(getattr(value, "dtype", None), "kind", "")
    return isinstance(value, Symbol | float) or kind in ("f", "O")


def _placeholder(array: Any) -> Reals:
    """Tracing checks the equations at these values."""
    return np.linspace(0.6, 1.4, math.prod(array.shape)).reshape(array.shape)


class Call:
    """One call of `solve`. Its `operands` are y0 and the arrays that the framework tracks."""

    def __init__(self, framework: Framework, y0: Any, args: Any, options: Mapping[str, Any]) -> None:
        for name in options.keys() - OPTIONS - RUNNING.keys():
            raise InputError(
                f"this solve has no argument {name!r}. It has {', '.join(sorted(OPTIONS | RUNNING.keys()))}"
            )
        if not isinstance(args, list | tuple | None):
            raise InputError(f"args is a {type(args).__name__}. Give a tuple, as in args=(weights,)")
        self._framework = framework
        self._running = {key: options.get(key, default) for key, default in RUNNING.items()}
        self._options = {key: value for key, value in options.items() if key in OPTIONS}
        if isinstance(y0, Marked):
            y0 = y0.values[:, None] if y0.by_trajectory and y0.values.ndim == 1 else y0.values
        y0 = framework.stack(y0)
        self.operands = [y0.reshape(1) if y0.ndim == 0 else y0]
        self._trees = [framework.flatten(arg, _is_leaf) for arg in args or ()]
        self._leaves = [[self._leaf_of(leaf) for leaf in leaves] for leaves, _ in self._trees]
        # The tracked arrays that the functions read from outside, by `id`.
        self._captured: dict[int, Any] = {}
        self._programs: dict[Any, tuple[Program, list[Any]]] = {}

    def solution(self, fun: Any, t_span: Any, t_eval: Any) -> Solution:
        options = self._options | {"t_eval": t_eval, "literal": self._running["model"] is not None}
        y0 = (
            _placeholder(self.operands[0])
            if is_tracked(self.operands[0])
            else self._framework.to_numpy(self.operands[0])
        )
        try:
            setup = self._translated(fun, t_span, y0, options)
        except Exception as first:
            args = [rebuild(leaves) for (_, rebuild), leaves in zip(self._trees, self._leaves, strict=True)]
            try:
                setup = set_up(fun, t_span, y0, args, **options)
            except Exception as second:
                raise (second if self._framework.needs_numbers(first) else first) from None
        return Solution(setup, [tuple(operand.shape) for operand in self.operands], self._running)

    def _leaf_of(self, leaf: Any) -> Any:
        values = leaf.values if isinstance(leaf, Marked) else leaf
        if not is_tracked(values):
            return self._framework.to_numpy(leaf) if self._framework.is_array(leaf) else leaf
        self.operands.append(values)
        stand_in = _placeholder(values)
        return Operand(
            Marked(stand_in, leaf.by_trajectory) if isinstance(leaf, Marked) else stand_in, len(self.operands) - 1
        )

    def _translated(self, fun: Any, t_span: Any, y0: Reals, options: dict[str, Any]) -> Any:
        def boxed(leaf: Any) -> Any:
            return leaf if isinstance(leaf, Operand | Marked | list) or _is_real(leaf) else Static(leaf)

        options = options | {"events": [self._translation(event) for event in listed(options.get("events"))]}
        if isinstance(outputs := options.get("outputs"), Mapping):
            options["outputs"] = {
                key: self._translation(each) if callable(each) else each for key, each in outputs.items()
            }
        args = [boxed(leaves[0]) if len(leaves) == 1 else tuple(map(boxed, leaves)) for leaves in self._leaves]
        translation = self._translation(fun)
        setup = set_up(translation, t_span, y0, [*args, ()], **options)
        if not self._captured:
            return setup
        captured = tuple(self._leaf_of(Marked(array, False)) for array in self._captured.values())
        return set_up(translation, t_span, y0, [*args, captured], **options)

    def _translation(self, function: Callable[..., Any]) -> Callable[..., Any]:
        """It has one more argument: the captured arrays, once those are known."""

        @functools.wraps(function, updated=())
        def translation(t: Any, y: Any, *args: Any) -> Any:
            groups = [[arg] if len(own) == 1 else arg for arg, own in zip(args, self._leaves, strict=False)]
            inputs = [
                as_array(value) for group in ([t, y], *groups) for value in group if not isinstance(value, Static)
            ]

            def on_arrays(t: Any, y: Any, *arrays: Any) -> Any:
                remaining = iter(arrays)
                filled = (
                    [leaf.value if isinstance(leaf, Static) else next(remaining) for leaf in group] for group in groups
                )
                return function(
                    t, y, *(rebuild(leaves) for (_, rebuild), leaves in zip(self._trees, filled, strict=True))
                )

            key = (id(function), *(array.shape for array in inputs))
            if key not in self._programs:
                self._programs[key] = self._framework.trace(on_arrays, key[1:])
            program, outside = self._programs[key]
            self._captured.update((id(array), array) for array in outside if is_tracked(array))
            given = dict(zip(self._captured, args[-1], strict=False))
            constants = [
                as_array(given.get(id(array), _placeholder(array)))
                if is_tracked(array)
                else self._framework.to_numpy(array)
                for array in outside
            ]
            return program([*constants, *inputs])

        vars(translation).update(
            (key, getattr(function, key)) for key in ("terminal", "direction") if hasattr(function, key)
        )
        return translation
