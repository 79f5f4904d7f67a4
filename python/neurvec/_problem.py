"""Reads and checks the function, the initial states and the arguments of a call."""

import math
import sys
from collections.abc import Callable, Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from ._arrays import Array, Columns, Reals, columns_of, in_place, text_of
from ._dlpack import on_gpu
from ._engines import warn
from ._installation import native
from ._marks import Marked
from ._result import Result
from ._resume import last_states
from ._tracing.arguments import Arguments, is_name, own_names
from ._tracing.blame import MATRIX, SEQUENCE
from ._tracing.equations import Equations, equations_of
from ._tracing.recording import Problem
from ._tracing.symbols import is_sympy
from .errors import InputError

# Of the lengths of unmarked arrays, up to so many are tried as shared in every combination.
MOST_LENGTHS = 4


def traced_problem(
    fun: Any,
    span: tuple[float, float],
    y0: Any,
    args: Any,
    states: Any,
    others: list[Any],
    vectorized: bool,
    literal: bool,
    directions: Sequence[str] = (),
) -> tuple[Problem, Equations]:
    """An unmarked flat array has a value for each trajectory if the function can be traced so, and else is shared."""
    args = () if args is None else args
    if states is not None and not isinstance(states, list | tuple) and not hasattr(states, "__array__"):
        raise InputError(f'states is {states!r}. Give a list of names, such as ["s", "i", "r"]')
    if "sympy" in sys.modules and (not callable(fun) or is_sympy(fun)) and _holds_sympy(fun):
        from ._tracing.sympy_terms import SympySystem

        system = SympySystem(fun, states, [other for other in others if is_sympy(other)], args)
        others = [system.function_of(other) if is_sympy(other) else other for other in others]
        fun, states, args = system.function, system.states, system.args
        names: Sequence[str] = system.names
    elif not isinstance(args, list | tuple):
        raise InputError(
            f"args is a {type(args).__name__}. Give a tuple with an entry for each argument, as in args=(beta,)"
        )
    else:
        names = own_names(getattr(fun, "py_func", fun))
    for function in (fun, *others):
        if not callable(function) or is_sympy(function):
            raise InputError(
                f"{function!r:.60} is not a function of (t, y, *args). A configuration goes to neurvec.simulate"
            )
    initial, states = _initial_of(y0, states)
    # A function that Numba has compiled keeps its source.
    functions = [getattr(function, "py_func", function) for function in (fun, *others)]
    endless = math.isinf(span[1])
    finite = (span[0], span[0] + math.copysign(1, span[1])) if endless else span

    def attempt(arguments: Arguments) -> tuple[Problem, Equations]:
        _check_arguments(arguments, initial, states)
        problem = Problem(functions, states, arguments, finite, endless, initial, vectorized, literal)
        return problem, equations_of(problem)

    first = Arguments(args, names, states, (), directions)
    try:
        traced = attempt(first)
    except Exception as error:
        traced = _with_sharing(
            lambda lengths: attempt(Arguments(args, names, states, lengths, directions)), first, error
        )
    _warn_of_doubts(traced[0].arguments, initial, states)
    return traced


def _with_sharing(
    attempt: Callable[[Sequence[int]], tuple[Problem, Equations]], first: Arguments, error: Exception
) -> tuple[Problem, Equations]:
    """Arrays of one length go together, and the fewest are shared that will do."""
    lengths = sorted(set(first.unmarked.values()))
    counts = range(1, len(lengths) + 1) if len(lengths) <= MOST_LENGTHS else (len(lengths) - 1, len(lengths))
    indexes = SEQUENCE in str(error)
    for chosen in (chosen for count in counts for chosen in combinations(lengths, count)):
        try:
            return attempt(chosen)
        except Exception as later:
            error = later if indexes else error
    raise error


def _check_arguments(arguments: Arguments, initial: Array | Columns, states: list[str]) -> None:
    lengths = {
        name: len(values)
        for name, values in {"y0": initial if initial.ndim == 2 else (), **arguments.varying}.items()
        if len(values) > 1
    }
    if len(set(lengths.values())) > 1:
        listed = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise InputError(
            f"the numbers of trajectories differ: {listed}. Give each array one value for every trajectory; "
            "pass one that they all share as neurvec.shared(array), or as a tuple"
        )
    for name, rows in arguments.matrices.items():
        # It is more likely a table of the trajectories' parameters, of which all would read the first rows.
        if rows in lengths.values() and rows != len(states):
            raise InputError(f"args: {MATRIX.format(name)}. To share it, pass neurvec.shared({name})")
    for name, values in arguments.varying.items():
        _require_finite(np.array([values[0]]), f"args: {name}")


def _warn_of_doubts(arguments: Arguments, initial: Array | Columns, states: list[str]) -> None:
    doubtful = [name for name, length in arguments.unmarked.items() if length == len(states) > 1]
    if doubtful and initial.size == len(states):
        name = doubtful[0]
        warn(
            f"args: {' and '.join(doubtful)} {'has' if len(doubtful) == 1 else 'have'} as many values as y0 has "
            f"states, and each value makes a trajectory of its own. Write neurvec.each({name}) if that is meant, or "
            f"neurvec.shared({name}) to give one trajectory the whole array"
        )


def _holds_sympy(fun: Any) -> bool:
    items = [*fun, *fun.values()] if isinstance(fun, Mapping) else fun if isinstance(fun, list | tuple) else [fun]
    return any(is_sympy(item) or getattr(item, "is_Matrix", False) for item in items)


def _initial_of(y0: Any, states: Any) -> tuple[Array | Columns, list[str]]:
    """A table's columns name the states, or are picked by their names."""
    names = None if states is None else [text_of(state) for state in states]
    if isinstance(y0, Marked):
        y0 = y0.values[:, None] if y0.by_trajectory and y0.values.ndim == 1 else y0.values
    if isinstance(y0, Result):
        y0 = last_states(y0, "y0")
        # `solve` adds the counts of its events as states.
        y0 = {name: values for name, values in y0.items() if not name.startswith("_")}
    if (columns := columns_of(y0)) is not None:
        columns = {str(getattr(name, "name", name)): values for name, values in columns.items()}
        if names is not None and columns.keys() == set(names):
            columns = {name: columns[name] for name in names}
        elif names is None and all(map(is_name, columns)):
            names = list(columns)
        elif isinstance(y0, Mapping) or columns.keys() & set(names or ()):
            raise InputError(f"y0 has the keys {list(columns)}. Give those of the states, or an array")
        parts = [in_place(values, f"y0[{name!r}]") for name, values in columns.items()]
        if len({part.shape for part in parts} - {()}) > 1 or not parts:
            raise InputError("y0 needs a column for each state, and all of one length")
        apart = any(map(on_gpu, parts)) and all(part.ndim <= 1 for part in parts)
        y0 = Columns(parts) if apart else np.asarray(Columns(parts))
    initial = y0 if isinstance(y0, Columns) else in_place(y0, "y0")
    if initial.ndim < 2:
        initial = np.atleast_1d(initial)
    if initial.ndim > 2 or initial.shape[-1] > native.max_states:
        raise InputError(
            f"y0 has shape {initial.shape}. Give (state,) or (trajectory, state), with up to "
            f"{native.max_states:,} states"
        )
    _require_finite(np.asarray(initial if initial.ndim == 1 else initial[0]), "y0")
    if names is None:
        return initial, [f"y{index}" for index in range(initial.shape[-1])]
    if len(names) != initial.shape[-1]:
        raise InputError(
            f"there are {len(names)} states, and y0 has shape {initial.shape}. Its last axis is the states"
        )
    return initial, names


def _require_finite(values: Reals, name: str) -> None:
    """For the first trajectory, which tracing uses. The library checks the others."""
    if not all(map(math.isfinite, values.tolist())):
        raise InputError(f"{name} has {values[~np.isfinite(values)][0]} for trajectory 0. Give finite numbers")
