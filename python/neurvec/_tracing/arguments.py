"""The `args` of a function: which of them are numbers or vary by trajectory, and what they are called."""

import copy
import inspect
import math
from collections.abc import Callable, Collection, Container, Iterator, Mapping, Sequence
from functools import partial
from types import FunctionType
from typing import Any, TypeGuard

import numpy as np

from .._arrays import Array, in_place, reals
from .._dlpack import GpuArray, on_gpu
from .._marks import Marked, Operand
from ..errors import InputError
from .arrays import Symbols
from .symbols import NUMBERS, Symbol

RESERVED = frozenset({"t", "pi", "trajectory", "and", "or", "not", "if"})


def is_name(text: object) -> bool:
    """Those that start with _ are left to definitions, tables and constants."""
    return isinstance(text, str) and text.isidentifier() and text[0] != "_" and text not in RESERVED and len(text) < 25


def varies(leaf: object) -> TypeGuard[Array]:
    return isinstance(leaf, np.ndarray | GpuArray)


def own_names(function: Any) -> Sequence[str]:
    """Those of its positional parameters, after t and y."""
    if isinstance(function, FunctionType) and not hasattr(function, "__wrapped__"):
        return function.__code__.co_varnames[2 : function.__code__.co_argcount]
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return ()
    return [parameter.name for parameter in parameters if parameter.kind <= parameter.POSITIONAL_OR_KEYWORD][2:]


def _next_array(shape: tuple[int, ...], leaves: Iterator[Any]) -> Any:
    items = [next(leaves) for _ in range(math.prod(shape))]
    traced = any(isinstance(item, Symbol) for item in items)
    array = np.empty(len(items), object if traced else float)
    for place, item in enumerate(items):
        array[place] = item
    return array.reshape(shape).view(Symbols) if traced else array.reshape(shape)


class Arguments:
    """Each number, and each array with a value for every trajectory, is a leaf. Tuples and dicts may hold them."""

    def __init__(
        self,
        args: Sequence[Any],
        names: Sequence[str],
        taken: Sequence[str],
        shared: Container[int] = (),
        directions: Collection[str] = (),
    ) -> None:
        """An unmarked flat array whose length is in `shared` is passed on whole. If the `directions` of any derivatives
        name such an array or an element of it, or hold it, each of its elements is a leaf.
        """
        self.names: list[str] = []
        self.leaves: list[float | Array] = []
        # The numbers of rows of the arrays that are passed on whole, by name.
        self.matrices: dict[str, int] = {}
        # The names of the flat arrays that nothing marks, each with its length.
        self.unmarked: dict[str, int] = {}
        # The leaves that are elements of the rows of an array: that, and the place in its flattened row.
        self.rows: dict[int, tuple[Array, int]] = {}
        # By name, the leaves of each argument and of each of its parts.
        self.parts: dict[str, range] = {}
        # The same for each Operand, by its number.
        self.operands: dict[int, range] = {}
        self.directions = directions
        self._within_direction = False
        self._shared = shared
        self._states = frozenset(taken)
        self._taken = set(taken)
        self._builders = [
            self._read(value, names[index] if index < len(names) else f"arg{index}", 0)
            for index, value in enumerate(args)
        ]
        # The leaves that must stay symbols. Were one a number in the equations, its derivative would be 0.
        self.differentiated = {index for name in directions for index in self.parts.get(name, ())}
        self.differentiated.update(*self.operands.values())

    def expanded(self, directions: Sequence[str]) -> list[str]:
        """With the name of each leaf of an argument in the place of its own."""
        return [
            leaf
            for name in directions
            for leaf in ([self.names[index] for index in self.parts.get(name, ())] or [name])
        ]

    @property
    def varying(self) -> dict[str, Array]:
        return {name: leaf for name, leaf in zip(self.names, self.leaves, strict=True) if varies(leaf)}

    def with_leaves(self, leaves: Sequence[Any]) -> list[Any]:
        remaining = iter(leaves)
        return [build(remaining) for build in self._builders]

    def of_trajectory(self, fraction: float) -> list[Any]:
        """The leaves of the one that lies that far through the ensemble."""
        return [np.float64(leaf[int(fraction * len(leaf))]) if varies(leaf) else leaf for leaf in self.leaves]

    def rows_of(self, indices: Sequence[int]) -> Array:
        """Those leaves as (trajectory, leaf). They must be among `rows`."""
        whole = self.rows[indices[0]][0]
        places = [self.rows[index][1] for index in indices]
        if any(self.rows[index][0] is not whole for index in indices):
            return np.stack(np.broadcast_arrays(*(np.asarray(self.leaves[index]) for index in indices)), axis=1)
        if whole.ndim == 2 and places == list(range(whole.shape[1])):
            return whole
        return np.take(np.asarray(whole).reshape(len(whole), -1), places, axis=1)

    def _read(self, value: Any, name: str, depth: int) -> Callable[[Iterator[Any]], Any]:
        first, outer = len(self.leaves), self._within_direction
        self._within_direction = outer or name in self.directions or isinstance(value, Operand)
        build = self._read_value(value.value if isinstance(value, Operand) else value, name, depth)
        if isinstance(value, Operand):
            self.operands[value.number] = range(first, len(self.leaves))
        self._within_direction = outer
        if name not in self._states:
            self.parts.setdefault(name, range(first, len(self.leaves)))
        return build

    def _read_value(self, value: Any, name: str, depth: int) -> Callable[[Iterator[Any]], Any]:
        if depth > 16:
            raise InputError(f"args: {name[:40]} is nested too deeply. Does it contain itself?")
        if isinstance(value, NUMBERS) and not isinstance(value, bool | np.bool_):
            if value != value:
                raise InputError(f"args: {name} is NaN. Give it a number")
            return self._add(name, value) if abs(value) < math.ldexp(1, 1023) else lambda _: value
        if isinstance(value, Marked):
            return (
                self._read_rows(value.values, name)
                if value.by_trajectory
                else self._read_whole(value.values, name) or (lambda _: np.array(value.values))
            )
        if isinstance(value, Mapping):
            parts = {key: self._read(item, str(key), depth + 1) for key, item in value.items()}
            return lambda leaves: {key: build(leaves) for key, build in parts.items()}
        if isinstance(value, tuple) or (
            isinstance(value, list) and not all(isinstance(item, NUMBERS) for item in value)
        ):
            fields = getattr(value, "_fields", None) or [f"{name}_{index}" for index in range(len(value))]
            items = [self._read(item, field, depth + 1) for item, field in zip(value, fields, strict=True)]
            join = getattr(value, "_make", list if isinstance(value, list) else tuple)
            return lambda leaves: join([build(leaves) for build in items])
        if on_gpu(value):
            array = in_place(value, f"args: {name}")
            value = array if array.ndim == 1 else np.asarray(array)  # the function computes on the host
        if isinstance(value, list | range) or (hasattr(value, "__array__") and not isinstance(value, np.generic)):
            if np.ndim(value) == 0:
                return self._read(float(reals(value, f"args: {name}")), name, depth + 1)
            if np.ndim(value) == 1 and len(value) in self._shared:
                whole = np.asarray(value) if isinstance(value, GpuArray) else value
                return self._read_whole(whole, name) or (lambda _: copy.copy(whole))
            if np.ndim(value) == 1:
                self.unmarked[name] = len(value)
                return self._add(name, in_place(value, f"args: {name}"))
            self.matrices[name] = len(value)
            return self._read_whole(value, name) or (lambda _: value)
        return lambda _: value

    def _read_rows(self, rows: Array, name: str) -> Callable[[Iterator[Any]], Any]:
        """Each element of a trajectory's entry is a leaf."""
        if rows.ndim == 1:
            return self._add(name, rows)
        shape = rows.shape[1:]
        for place, index in enumerate(np.ndindex(shape)):
            self.rows[len(self.leaves)] = rows, place
            column: Any = (slice(None), *index)
            self._add("_".join([name, *map(str, index)]), rows[column])
        return partial(_next_array, shape)

    def _read_whole(self, array: Any, name: str) -> Callable[[Iterator[Any]], Any] | None:
        """The elements of an array that all trajectories share, if they are to be leaves."""
        if not (self._within_direction or any(other.startswith(f"{name}_") for other in self.directions)):
            return None
        values = reals(array, f"args: {name}")
        if not np.all(np.isfinite(values)):
            raise InputError(f"args: {name} has {values[~np.isfinite(values)][0]}. Give finite numbers")
        for index in np.ndindex(values.shape):
            self._add("_".join([name, *map(str, index)]), float(values[index]))
        return partial(_next_array, values.shape)

    def _add(self, name: str, leaf: Any) -> Callable[[Iterator[Any]], Any]:
        if not is_name(name):
            name = f"{name}_" if name in RESERVED else f"arg{len(self.names)}"
        while name in self._taken:
            name += "_"
        self._taken.add(name)
        self.parts[name] = range(len(self.leaves), len(self.leaves) + 1)
        self.names.append(name)
        self.leaves.append(leaf)
        return next
