"""The caller's arrays, tables and paths, as the library's inputs. An array is copied only if it must be converted."""

import os
import sys
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ._installation import native
from .errors import InputError

Reals: TypeAlias = NDArray[np.floating[Any]]
PathLike: TypeAlias = str | os.PathLike[str]

NOTHING = native.Input.hold(None, None, [], [])


def reals(values: Any, name: str) -> Reals:
    """As float32 or float64, in any layout."""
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
    arrays = [np.atleast_1d(reals(values, f"{name}[{key!r}]")) for key, values in columns.items()]
    for key, array in zip(columns, arrays, strict=True):
        if array.ndim != 1:
            raise InputError(f"{name}[{key!r}] has shape {array.shape}. Give one value for each trajectory: use ravel")
    return native.Input.hold(None, None, arrays, [text_of(key) for key in columns])


def input_of(given: Any, name: str, array_columns: Sequence[str] = ()) -> native.Input:
    """From a file, named columns, or an array, whose columns may be known."""
    if given is None:
        return NOTHING
    if is_path(given):
        return native.Input.hold(path_of(given, name), None, [], [])
    if (columns := columns_of(given)) is not None:
        return from_columns(columns, name)
    return native.Input.hold(None, np.atleast_1d(reals(given, name)), [], list(array_columns))


def text_of(name: object) -> str:
    """The library takes UTF-8, which a lone surrogate lacks."""
    return str(name).encode(errors="backslashreplace").decode()
