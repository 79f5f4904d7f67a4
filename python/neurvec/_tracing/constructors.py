"""Lets a function fill `np.zeros(3)`, or call `np.asarray(y, float)` or `np.max([x, 0])`, while it is traced.

NumPy gives a symbol no say in these. So for that while its constructors are replaced, and so is NumPy itself in the
function's own module. This is a second attempt, for a function that failed without it. Other threads, and the
libraries' own code, get what they always do.
"""

import functools
import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .arrays import Symbols, objects, symbols_in, wrap
from .blame import is_users

CONVERTERS = ("array", "asarray", "asanyarray", "ascontiguousarray")
MAKERS = ("zeros", "ones", "empty", "full", "eye", "identity")
# Other libraries know these by their identity, so they stay as they are within NumPy.
COPIERS = ("zeros_like", "ones_like", "empty_like", "full_like", "copy", "diag")
ORIGINALS: dict[str, Callable[..., Any]] = {name: getattr(np, name) for name in CONVERTERS + MAKERS + COPIERS}

_lock = threading.RLock()
_tracer: int | None = None


def make(name: str, arguments: tuple[Any, ...], options: dict[str, Any]) -> Any:
    original = ORIGINALS[name]
    holds_symbols = bool(arguments) and (isinstance(arguments[0], Symbols) or any(symbols_in(arguments[:2])))
    if holds_symbols and name in CONVERTERS:
        dtype = arguments[1] if len(arguments) > 1 else options.get("dtype")
        made = wrap(original(arguments[0], **{**options, "dtype": object}))
        return made if dtype is None or np.dtype(dtype).kind in "fO" else made.astype(dtype)
    if holds_symbols and name == "full":
        return wrap(original(*arguments[:2], dtype=object))
    made = original(*map(lifted, arguments), **options)
    if not isinstance(made, np.ndarray) or made.dtype not in (float, object):
        return made
    return wrap(ORIGINALS["full"](made.shape, None) if name.startswith("empty") else made.astype(object))


def _stand_in(name: str) -> Callable[..., Any]:
    @functools.wraps(ORIGINALS[name])
    def constructor(*arguments: Any, **options: Any) -> Any:
        if _tracer == threading.get_ident() and is_users(sys._getframe(1).f_globals):
            return make(name, arguments, options)
        return ORIGINALS[name](*arguments, **options)

    return constructor


STAND_INS = {name: _stand_in(name) for name in ORIGINALS}


_NAMES = {id(function): name for table in (ORIGINALS, STAND_INS) for name, function in table.items()}


def name_of(function: Any) -> str | None:
    return _NAMES.get(id(function))


class _Lifting:
    """NumPy, or a part of it, for which a list or a plain array that holds symbols is an array of symbols."""

    def __init__(self, original: Any) -> None:
        self.__original = original

    def __getattr__(self, name: str) -> Any:
        found = getattr(self.__original, name)
        if _tracer != threading.get_ident() or isinstance(found, type) or not (callable(found) or found is np.linalg):
            return found
        return STAND_INS[name] if self.__original is np and name in STAND_INS else _Lifting(found)

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        return self.__original(*map(lifted, arguments), **options)


def lifted(value: Any) -> Any:
    if type(value) in (list, np.ndarray) and any(symbols_in(value)):
        # A list of arrays, as for np.concatenate, may be ragged.
        ragged = type(value) is list and any(isinstance(item, np.ndarray | list) for item in value)
        return (
            [lifted(item) for item in value] if ragged and len(set(map(np.shape, value))) > 1 else wrap(objects(value))
        )
    return value


@contextmanager
def replaced(functions: Iterable[Any]) -> Iterator[None]:
    global _tracer
    with _lock:
        changes: list[tuple[dict[str, Any], str, Any, Any]]
        changes = [(vars(np), name, ORIGINALS[name], STAND_INS[name]) for name in CONVERTERS + MAKERS]
        for function in functions:
            scope = getattr(function, "__globals__", None) or getattr(function.__call__, "__globals__", {})
            changes += [(scope, name, np, _Lifting(np)) for name in ("np", "numpy")]
            changes += [(scope, name, ORIGINALS[name], STAND_INS[name]) for name in ORIGINALS]
        changes = [change for change in changes if change[0].get(change[1]) is change[2]]
        outer, _tracer = _tracer, threading.get_ident()
        try:
            for scope, name, _, stand_in in changes:
                scope[name] = stand_in
            yield
        finally:
            for scope, name, original, _ in changes:
                scope[name] = original
            _tracer = outer


os.register_at_fork(before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release)
