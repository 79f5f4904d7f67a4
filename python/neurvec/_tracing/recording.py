"""Calls a problem's functions on symbols, or on numbers."""

import math
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

from .._arrays import Array, Columns, Reals
from ..errors import InputError
from . import blame, constructors, functions, rules  # noqa: F401 (`functions` takes over NumPy's functions)
from .arguments import Arguments, varies
from .arrays import Symbols
from .calls import flattened
from .interpreter import Interpreter
from .symbols import NUMBERS, Symbol, is_sympy, node_of
from .tape import ARGUMENT, STATE, TIME, Tape


class Manner(IntEnum):
    """Each is tried if the one before it fails."""

    PLAIN = 0
    # NumPy's constructors make arrays that can hold symbols.
    HELPED = 1
    # Besides, an argument that is the same for all trajectories is a plain number, and so may steer an `if` or a loop.
    CONCRETE = 2
    # Besides, its bytecode is interpreted, which takes both sides of a branch, and gives `math` and the like a meaning.
    INTERPRETED = 3


def _call(function: Callable[..., Any], *arguments: Any) -> Any:
    return function(*arguments)


@dataclass
class Problem:
    """The first function gives the derivatives, and each of the others one number."""

    functions: list[Callable[..., Any]]
    states: list[str]
    arguments: Arguments
    # If its end is infinite, this has a stand-in.
    span: tuple[float, float]
    endless: bool
    initial: Array | Columns
    vectorized: bool
    # Whether the equations must be the same whatever came before, and have no table with rows, as a corrector needs.
    literal: bool

    def source_of(self, index: int) -> Callable[..., Any]:
        """The function that returns that one of the `values`."""
        return self.functions[max(0, index - len(self.states) + 1)]

    def state_of(self, fraction: float) -> Reals:
        """The initial state of the trajectory that lies that far through the ensemble."""
        initial = self.initial
        return np.array(initial if initial.ndim == 1 else initial[int(fraction * len(initial))], float)

    def values(
        self, time: Any, state: Callable[[], Any], leaves: Sequence[Any], call: Callable[..., Any] = _call
    ) -> list[Any]:
        """What they all return, in one list. Each gets its own array of the state, which it may change."""
        found: list[Any] = []
        for index, function in enumerate(self.functions):
            y = state()[:, None] if self.vectorized and index == 0 else state()
            returned = call(function, time, y, *self.arguments.with_leaves(leaves))
            values = flattened(returned)
            wanted = 1 if index else len(self.states)
            if returned is None or len(values) != wanted:
                raise InputError(self._wrong_count(index, "None" if returned is None else f"{len(values)} values"))
            found += values
        return found

    def _wrong_count(self, index: int, returned: str) -> str:
        name = getattr(self.functions[index], "__name__", "the function")
        wanted = "one number" if index else f"a derivative for each of the {len(self.states)} states on y0's last axis"
        return ". ".join(
            [f"{name} returns {returned}. It must return {wanted}", *map(blame.MATRIX.format, self.arguments.matrices)]
        )


def _from_sympy(tape: Tape, expression: Any) -> Any:
    from .sympy_terms import reclaim  # only now is SymPy known to be installed

    return reclaim(tape, expression)


def record(problem: Problem, manner: Manner) -> tuple[Tape, list[int]]:
    """The tape, and the nodes of what the functions return."""
    tape = Tape(_from_sympy)
    time = Symbol(tape, tape.add((TIME,)))
    state = np.empty(len(problem.states), object)
    for index in range(len(state)):
        state[index] = Symbol(tape, tape.add((STATE, index)))
    leaves: list[Any] = []
    for index, leaf in enumerate(problem.arguments.leaves):
        symbol = Symbol(tape, tape.add((ARGUMENT, index)))
        differentiated = index in problem.arguments.differentiated
        if isinstance(leaf, int | np.integer) and not differentiated:
            tape.whole_numbers[symbol.node] = int(leaf)
        leaves.append(leaf if manner >= Manner.CONCRETE and not (varies(leaf) or differentiated) else symbol)
    if not problem.literal:
        tape.rows = set(problem.arguments.rows) - problem.arguments.differentiated
    interpreter = Interpreter(tape) if manner == Manner.INTERPRETED else None
    try:
        with constructors.replaced(problem.functions) if manner in (Manner.HELPED, Manner.CONCRETE) else nullcontext():
            values = problem.values(
                time, lambda: state.copy().view(Symbols), leaves, interpreter.run if interpreter else _call
            )
    except Exception as error:
        if tape.refusal is None and isinstance(error, InputError):
            raise
        raise tape.refusal or blame.where_raised(error) from None
    if tape.refusal is not None:
        raise tape.refusal
    for index, value in enumerate(values):
        if not (isinstance(value, Symbol) or is_sympy(value) or (isinstance(value, NUMBERS) and math.isfinite(value))):
            advice = f"it returns {value!r} as value {index}. Set every one to a finite real number"
            raise blame.of_function(problem.source_of(index), advice)
    if interpreter and isinstance(fails := interpreter.fails(), Symbol):
        values[: len(state)] = [rules.where(fails, math.nan, value) for value in values[: len(state)]]
    return tape, [node_of(tape, value) for value in values]
