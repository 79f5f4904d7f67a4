"""From a problem's functions to its checked equations.

The functions are traced at every call, which is quick, and is the one sure way to see that something they read has
changed. What is kept is the rest of the work: the text, its check, and through the same text the compiled kernels.
"""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from .._installation import native
from .._recent import Recent
from ..errors import InputError, TraceError
from . import blame, chance, check, text
from .recording import Manner, Problem, record
from .shapes import Shape, shape_of
from .tape import ARGUMENT, CONSTANT, STATE, Tape


@dataclass
class Equations:
    # Its parameters are all 0, so that it stays the same from call to call.
    system: dict[str, Any]
    # Their values; those of the first trajectory, where they vary.
    values: dict[str, float]
    # One for each further function.
    expressions: list[str]
    shapes: list[Shape]


@dataclass
class _Written:
    """A literal is written into the text. Any other constant is lifted: it becomes a parameter, so that new values
    need no new code. So is a literal, once it is seen to change.
    """

    constants: list[float]
    lifted: frozenset[int]
    definitions: dict[str, str]
    texts: list[str]
    roots: list[int]


_written: Recent[Any, _Written] = Recent()
_manners: Recent[Any, Manner] = Recent()
_ORDERS = {first: (first, *(other for other in Manner if other != first)) for first in Manner}


def equations_of(problem: Problem, literal: bool) -> Equations:
    """With `literal`, no constant is lifted, so that the text does not depend on earlier calls."""
    identity = tuple(map(_identity_of, problem.functions))
    first = _manners.get(identity, Manner.PLAIN)
    failures: dict[Manner, InputError] = {}
    for manner in _ORDERS[first]:
        try:
            equations = _attempt(problem, manner, identity, literal)
        except TraceError as error:
            failures[manner] = error
            continue
        if manner != first:
            _manners.keep(identity, manner)
        return equations
    # An error that numbers raise too is the user's own, unless it comes of what `args` means here.
    if blame.SEQUENCE not in str(failures[Manner.CONCRETE]):
        with suppress(TraceError):
            check.run_on_numbers(problem)
    raise failures[Manner.CONCRETE].with_traceback(None)


def _identity_of(function: Any) -> Any:
    """The same for every closure, partial or instance that runs the same code."""
    function = function.func if isinstance(function, partial) else function
    return getattr(function, "__code__", type(function))


def _attempt(problem: Problem, manner: Manner, identity: Any, literal: bool) -> Equations:
    tape, roots = record(problem, manner)
    constants = [float(value) for value in tape.constants]
    key = (identity, literal, tuple(problem.states), tuple(problem.arguments.names), tuple(roots), tuple(tape.nodes))
    earlier = _written.get(key)
    changed = earlier and {
        slot
        for slot, (old, new) in enumerate(zip(earlier.constants, constants, strict=True))
        if old != new and (old == old or new == new) and not (slot in earlier.lifted and math.isfinite(new))
    }
    if earlier and not changed:
        return _assemble(problem, tape, earlier, constants)
    changing = earlier.lifted | changed if earlier and changed else frozenset()
    lifted = frozenset() if literal else _to_lift(problem, tape, changing)
    written = _write(problem, tape, roots, constants, lifted)
    jittered = _write(problem, tape, roots, [value * check.JITTER for value in constants], frozenset())
    check.compare(problem, _for_check(problem, tape, written), _for_check(problem, tape, jittered))
    chance.refuse_frozen_draws(problem, manner, constants)
    _written.keep(key, written)
    return _assemble(problem, tape, written, constants)


def _write(problem: Problem, tape: Tape, roots: list[int], constants: list[float], lifted: frozenset[int]) -> _Written:
    named = [f"_c{slot}" if slot in lifted else value for slot, value in enumerate(constants)]
    definitions: dict[str, str] = {}
    texts = text.write(
        tape.nodes, roots, {STATE: problem.states, ARGUMENT: problem.arguments.names}, named, definitions
    )
    return _Written(constants, lifted, definitions, texts, roots)


def _for_check(problem: Problem, tape: Tape, written: _Written) -> check.Written:
    equations = _assemble(problem, tape, written, written.constants)
    return {**equations.system, "parameters": equations.values}, written.texts


def _to_lift(problem: Problem, tape: Tape, changing: frozenset[int]) -> frozenset[int]:
    """An exponent that is whole or a half is left until it changes: the library simplifies with it."""
    exponents = {tape.nodes[node[2]] for node in tape.nodes if node[0] == "^"}
    variables = {slot for slot in tape.variables if (CONSTANT, slot) not in exponents or 2 * tape.constants[slot] % 1}
    chosen = frozenset(slot for slot in variables.union(changing) if math.isfinite(tape.constants[slot]))
    return chosen if len(chosen) + len(problem.arguments.names) <= native.max_parameters else frozenset()


def _assemble(problem: Problem, tape: Tape, written: _Written, constants: list[float]) -> Equations:
    parameters = dict(zip(problem.arguments.names, map(float, problem.arguments.of_trajectory(0)), strict=True))
    parameters.update((f"_c{slot}", constants[slot]) for slot in written.lifted)
    system: dict[str, Any] = {"states": problem.states, "parameters": dict.fromkeys(parameters, 0)}
    if tape.tables:
        system["tables"] = {f"_table{number}": {"x": list(x), "y": list(y)} for (x, y), number in tape.tables.items()}
    if written.definitions:
        system["definitions"] = dict(written.definitions)
    system["equations"] = dict(zip(problem.states, written.texts, strict=False))
    shapes = [shape_of(tape.nodes, constants, root) for root in written.roots[len(problem.states) :]]
    return Equations(system, parameters, written.texts[len(problem.states) :], shapes)
