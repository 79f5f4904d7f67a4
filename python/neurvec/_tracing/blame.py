"""Errors that show the user's line."""

import linecache
import os
import sys
import traceback
from collections.abc import Callable, Iterable, Mapping
from types import CodeType, FrameType
from typing import Any, NamedTuple, TypeVar

from ..errors import TraceError

LIBRARIES = frozenset({"neurvec", "numpy", "scipy", "sympy", "pandas", "xarray", "mpmath", "numba", "jax", "torch"})
STANDARD_LIBRARY = os.path.dirname(os.__file__)

BRANCH = "a branch depends on the time, a state or an argument that varies. Write np.where(condition, a, b)"
CONVERSION = (
    "this needs a plain number, and has one that depends on the time, a state or an argument that varies. Compute it "
    "with NumPy or `math`, and keep it in a list or in an array of floats"
)
ENDLESS = (
    "a loop goes on for as long as the time, a state or an argument that varies says. Give it a fixed count of up to a "
    "few hundred, as in `for _ in range(30)`, which it may leave with `break`"
)
UNLIKE = (
    "its branches leave too many combinations of values that are no numbers, such as texts or lists of several "
    "lengths. Make them choose between numbers"
)
INDEX = (
    "a count, a key, a slice or a place to store at depends on the time, a state or an argument that varies. Choose "
    "with `if` or np.where"
)
SEQUENCE = (
    "this takes a single number for a sequence. The call is fun(t, y, *args), and an array in `args` may have one "
    "value for each trajectory. Mark each array there as neurvec.each(array) or neurvec.shared(array)"
)
MEMORY = (
    "it uses a value that it kept from an earlier call, and the kernels have no such memory. Compute the value afresh, "
    "pass it in `args`, or make it a further state"
)
MATRIX = (
    "{0} has several axes, so all trajectories share the whole of it. For a row each, pass tuple({0}.T); for a value "
    "each, {0}.ravel()"
)
INTEGERS = "an array of integers would cut off this value's fraction. Make one of floats; use np.floor if that is meant"
MASK = "a mask that depends on the state selects a varying number of values. Write np.where(mask, a, b)"
SPARSE = "Give it a sparse matrix's toarray(): zeros cost nothing"
UNKNOWN = "Write it with arithmetic, and the elementary functions of NumPy or `math`"


Method = TypeVar("Method", bound=Callable[..., Any])
_interpreting: set[CodeType] = set()


class _Place(NamedTuple):
    code: CodeType
    line: int
    scope: dict[str, Any]


def interprets(method: Method) -> Method:
    """Marks a method whose frames stand for the `function` of their object, at its `line`."""
    _interpreting.add(method.__code__)
    return method


def is_users(scope: Mapping[str, Any]) -> bool:
    """Of a module's globals. A user's own file may have the name of a standard module."""
    name = str(scope.get("__name__")).partition(".")[0]
    if name in sys.stdlib_module_names:
        return not str(scope.get("__file__", STANDARD_LIBRARY)).startswith(STANDARD_LIBRARY) or name == "__main__"
    return name not in LIBRARIES


def _place_of(frame: FrameType, line: int) -> _Place:
    if frame.f_code not in _interpreting:
        return _Place(frame.f_code, line, frame.f_globals)
    own = frame.f_locals["self"]
    return _Place(own.function.__code__, own.line, own.function.__globals__)


def _users_place(frames: Iterable[tuple[FrameType, int]]) -> _Place | None:
    return next((place for frame in frames if is_users((place := _place_of(*frame)).scope)), None)


def _at(place: _Place | None, problem: str) -> TraceError:
    if place is None:
        return TraceError(f"cannot trace the function: {problem}")
    source = linecache.getline(place.code.co_filename, place.line, place.scope).strip()
    head = f'cannot trace {place.code.co_name}, in "{place.code.co_filename}", line {place.line}:'
    return TraceError("\n".join(filter(None, [head, source and f"    {source}", problem])))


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
