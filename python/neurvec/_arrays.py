"""The caller's arrays, tables and paths, as the library's inputs. An array is copied only if it must be converted."""

import os
import sys
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ._dlpack import GpuArray, borrowed, on_gpu
from ._installation import native
from .errors import InputError

Reals: TypeAlias = NDArray[np.floating[Any]]
Array: TypeAlias = Reals | GpuArray
PathLike: TypeAlias = str | os.PathLike[str]

NOTHING = native.Input.hold(None, None, [], [])


def reals(values: Any, name: str) -> Reals:
    """As float32 or float64 on the host, in any layout."""
    if on_gpu(values):
        return np.asarray(borrowed(values, name))
    try:
        array = np.asarray(values)
        if array.dtype.kind == "c":
            raise TypeError("they are complex; make the real and imaginary parts two values")
        if array.dtype.kind not in "biufO" or values is None:
            raise TypeError(f"it holds {type(values).__name__ if array.ndim == 0 else array.dtype}")
        if array.dtype not in (np.float64, np.float32) or not array.flags.aligned:
            array = array.astype(np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be real numbers, in rows of one length ({error})") from None
    if hasattr(values, "filled") and np.any(values.mask):
        raise InputError(f"{name} has masked values. Fill them in, or leave those trajectories out")
    if array.size == 0:
        raise InputError(f"{name} is empty. Give it at least one value")
    return array


def in_place(values: Any, name: str) -> Array:
    """The same, but an array on a GPU stays there."""
    if not on_gpu(values):
        return reals(values, name)
    array = borrowed(values, name)
    return array if array.ndim > 0 else np.asarray(array)


class Columns:
    """A (trajectory, column) array whose columns lie apart, some of them on a GPU. Each is flat, or one number."""

    ndim = 2

    def __init__(self, parts: list[Array]) -> None:
        self.parts = parts
        self.shape = (max(part.size for part in parts), len(parts))
        self.size = self.shape[0] * self.shape[1]

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, row: int) -> Reals:
        return np.array([part[row] if part.ndim else part for part in self.parts])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.stack(np.broadcast_arrays(*(np.asarray(part, dtype) for part in self.parts)), axis=-1)


def is_path(value: object) -> bool:
    return isinstance(value, str | bytes | os.PathLike)


def path_of(value: Any, name: str) -> str:
    if not is_path(value) or not (path := os.fsdecode(value)) or "\0" in path:
        raise InputError(f"{name} must be the path of a file, and is {value!r}")
    return path


def optional_path(value: Any, name: str) -> str | None:
    return None if value is None else path_of(value, name)


def columns_of(table: Any) -> dict[Any, Any] | None:
    """Those of a dict, a DataFrame with names or one row of it, or a structured array. Anything else has none."""
    if isinstance(table, Mapping):
        return dict(table)
    if isinstance(table, np.ndarray):
        return {name: table[name] for name in table.dtype.names} if table.dtype.names else None
    pandas = sys.modules.get("pandas")
    if not pandas or not isinstance(table, pandas.DataFrame | pandas.Series):
        return None
    names = table.keys()
    if not all(isinstance(name, str) for name in names):
        return None
    if not names.is_unique:
        raise InputError(f"a table has the column {names[names.duplicated()][0]!r} twice. Keep one")
    return dict(table.items())


def from_columns(columns: Mapping[Any, Any], name: str) -> native.Input:
    arrays = [in_place(values, f"{name}[{key!r}]") for key, values in columns.items()]
    for key, array in zip(columns, arrays, strict=True):
        if array.ndim > 1:
            raise InputError(f"{name}[{key!r}] has shape {array.shape}. Give one value for each trajectory: use ravel")
    return native.Input.hold(None, None, [_held(array) for array in arrays], [text_of(key) for key in columns])


def input_of(given: Any, name: str, array_columns: Sequence[str] = ()) -> native.Input:
    """From a file, named columns, or an array, whose columns may be known."""
    if given is None:
        return NOTHING
    if is_path(given):
        return native.Input.hold(path_of(given, name), None, [], [])
    if isinstance(given, Columns):
        return from_columns(dict(zip(array_columns, given.parts, strict=True)), name)
    if (columns := columns_of(given)) is not None:
        return from_columns(columns, name)
    return native.Input.hold(None, _held(in_place(given, name)), [], list(array_columns))


def _held(array: Array) -> Reals | native.GpuView:
    return array.view if isinstance(array, GpuArray) else np.atleast_1d(array)


def text_of(name: object) -> str:
    """The library takes UTF-8, which a lone surrogate lacks."""
    return str(name).encode(errors="backslashreplace").decode()
