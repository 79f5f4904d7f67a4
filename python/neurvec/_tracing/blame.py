"""Errors that show the user's line."""

import linecache
import math
import re
import sys
import traceback
from collections.abc import Iterable
from types import FrameType

import numpy as np

from ..errors import TraceError

LIBRARIES = frozenset({"neurvec", "numpy", "scipy", "sympy", "pandas", "xarray", "mpmath", "contextlib", "functools"})

BRANCH = (
    "a branch depends on the time, a state or an argument that varies, so each trajectory would take its own. Write "
    "np.where(condition, a, b) for `if`, np.maximum and np.minimum for max and min, and & | ~ for and, or and not"
)
INDEX = (
    "an index, a key or a count depends on the time, a state or an argument that varies. Look values up with "
    "np.interp, choose with np.where, and round with np.floor"
)
SEQUENCE = (
    "this takes a single number for a sequence. The call is fun(t, y, *args), and an array or list in `args` has one "
    "value for each trajectory. To give every trajectory the whole of it, pass it as a tuple, or close over it"
)
MEMORY = (
    "it uses a value that it kept from an earlier call, and the kernels have no such memory. Compute the value afresh, "
    "pass it in `args`, or make it a further state"
)
MATRIX = (
    "{0} has several axes, so all trajectories share the whole of it. For a row each, pass tuple({0}.T); for a value "
    "each, {0}.ravel()"
)
MASK = "a mask that depends on the state selects a varying number of values. Write np.where(mask, a, b)"
SPARSE = "Give it a sparse matrix's toarray(): zeros cost nothing"
UNKNOWN = "Write it with NumPy's arithmetic and functions, np.where for choices, and np.interp for measured data"


def is_users(frame: FrameType) -> bool:
    return str(frame.f_globals.get("__name__")).partition(".")[0] not in LIBRARIES


def _users_place(places: Iterable[tuple[FrameType, int]]) -> tuple[FrameType, int] | None:
    return next((place for place in places if is_users(place[0])), None)


def _source(place: tuple[FrameType, int]) -> str:
    return linecache.getline(place[0].f_code.co_filename, place[1], place[0].f_globals).strip()


def _at(place: tuple[FrameType, int] | None, problem: str) -> TraceError:
    if place is None:
        return TraceError(f"cannot trace the function: {problem}")
    code = place[0].f_code
    head = f'cannot trace {code.co_name}, in "{code.co_filename}", line {place[1]}:'
    return TraceError("\n".join(filter(None, [head, _source(place) and f"    {_source(place)}", problem])))


def here(problem: str) -> TraceError:
    """At the innermost line of the user's that is running."""
    return _at(_users_place(traceback.walk_stack(sys._getframe())), problem)


def where_raised(error: BaseException) -> TraceError:
    place = _users_place(reversed(list(traceback.walk_tb(error.__traceback__))))
    text = str(error)
    if "'Symbol'" in text and ("subscriptable" in text or "len()" in text):
        return _at(place, SEQUENCE)
    remedy = SPARSE if "no supported conversion for types" in text else UNKNOWN
    return _at(place, f"it runs on numbers, but on symbols it raises {type(error).__name__}: {error}. {remedy}")


def of_function(function: object, problem: str) -> TraceError:
    code = getattr(function, "__code__", None)
    name = getattr(function, "__name__", type(function).__name__)
    place = f', in "{code.co_filename}", line {code.co_firstlineno}' if code else ""
    return TraceError(f"cannot trace {name}{place}: {problem}")


def conversion() -> str:
    """Why a symbol may have been asked for its number, as far as the line tells."""
    problem = "this needs a plain number, and has one that depends on the time, a state or an argument that varies"
    if place := _users_place(traceback.walk_stack(sys._getframe())):
        scope = {**place[0].f_globals, **place[0].f_locals}
        for module, name in re.findall(r"(?:(\w+)\.)?(\w+)\(", _source(place)):
            called = getattr(scope.get(module), name, None) if module else scope.get(name)
            if getattr(called, "__self__", None) is math:
                own = called.__name__  # type: ignore[union-attr]
                twin = {"pow": "power"}.get(own, re.sub("^a(?=sin|cos|tan)", "arc", own))
                return f"{problem}. Write {'np' if hasattr(np, twin) else 'scipy.special'}.{twin} for math.{own}"
    return (
        f"{problem}. Write np.sin for math.sin, and so on; leave out float(); use np.interp for other interpolators; "
        "and make an array that you fill within the function, as with np.zeros_like(y)"
    )
