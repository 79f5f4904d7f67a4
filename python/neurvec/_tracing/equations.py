"""From a problem's functions to its checked equations.

The functions are traced at every call, which is quick, and is the one sure way to see that something they read has
changed. What is kept is the rest of the work: the text, its check, and through the same text the compiled kernels.
"""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._arrays import Array
from .._installation import native
from .._recent import Recent
from ..errors import InputError, TraceError
from . import blame, chance, check, points, text
from .recording import Manner, Problem, record
from .shapes import Shape, shape_of
from .tape import ARGUMENT, CONSTANT, STATE, Leaves, Table, Tape, needed_by


@dataclass
class Equations:
    # Its parameters are all 0, so that it stays the same from call to call.
    system: dict[str, Any]
    # Their values; those of the first trajectory, where they vary.
    values: dict[str, float]
    # One for each further function.
    expressions: list[str]
    shapes: list[Shape]
    # The arguments that vary and are parameters; and by table and by column, those that are its rows instead.
    varying: dict[str, Array]
    rows: dict[str, dict[str, Array]]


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
    # The arguments that only tables read.
    tabulated: frozenset[int]


_written: Recent[Any, _Written] = Recent()
_manners: Recent[Any, Manner] = Recent()
_ORDERS = {first: (first, *(other for other in Manner if other != first)) for first in Manner}


def equations_of(problem: Problem) -> Equations:
    identity = tuple(map(_identity_of, problem.functions))
    first = _manners.get(identity, Manner.PLAIN)
    failures: dict[Manner, InputError] = {}
    for manner in _ORDERS[first]:
        try:
            equations = _attempt(problem, manner, identity)
        except TraceError as error:
            failures[manner] = error
            continue
        if manner != first:
            _manners.keep(identity, manner)
        return equations
    # An error that numbers raise too is the user's own, unless it comes of what `args` means here.
    if blame.SEQUENCE not in str(failures[Manner.INTERPRETED]):
        with suppress(TraceError):
            check.run_on_numbers(problem)
    raise failures[Manner.INTERPRETED].with_traceback(None)


def _identity_of(function: Any) -> Any:
    """The same for every closure, partial or instance that runs the same code."""
    function = function.func if isinstance(function, partial) else function
    return getattr(function, "__code__", type(function))


def _attempt(problem: Problem, manner: Manner, identity: Any) -> Equations:
    literal = problem.literal
    tape, roots = record(problem, manner)
    constants = [float(value) for value in tape.constants]
    key = (
        identity,
        literal,
        tuple(problem.states),
        tuple(problem.arguments.names),
        tuple(roots),
        tuple(tape.nodes),
        tuple(tuple(table.leaves().items()) for table in tape.tables),
    )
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
    places = points.usual_points(problem)
    if tape.branches:
        places += _points_in_branches(problem, tape, places)
    check.compare(problem, _for_check(problem, tape, written), _for_check(problem, tape, jittered), places)
    chance.refuse_frozen_draws(problem, manner, constants, places if tape.branches else [])
    _written.keep(key, written)
    return _assemble(problem, tape, written, constants)


def _write(problem: Problem, tape: Tape, roots: list[int], constants: list[float], lifted: frozenset[int]) -> _Written:
    named = [f"_c{slot}" if slot in lifted else value for slot, value in enumerate(constants)]
    definitions: dict[str, str] = {}
    texts = text.write(
        tape.nodes, roots, {STATE: problem.states, ARGUMENT: problem.arguments.names}, named, definitions
    )
    tabulated = {index for table in tape.tables for leaves in table.leaves().values() for index in leaves.indices}
    if tabulated:
        used = zip(tape.nodes, needed_by(tape.nodes, roots), strict=True)
        tabulated -= {node[1] for node, uses in used if uses and node[0] == ARGUMENT}
    return _Written(constants, lifted, definitions, texts, roots, frozenset(tabulated))


def _points_in_branches(problem: Problem, tape: Tape, usual: list[points.Point]) -> list[points.Point]:
    sides = points.sides_of(tape)
    constants = [float(value) for value in tape.constants]
    taken = _for_check(
        problem, tape, _write(problem, tape, [side.taken for side in sides], constants, frozenset()), False
    )
    return points.Search(problem, tape).cover(sides, usual, partial(check.evaluate, problem, taken))


def _for_check(problem: Problem, tape: Tape, written: _Written, of_slopes: bool = True) -> check.Written:
    equations = _assemble(problem, tape, written, written.constants)
    system = {**equations.system, "parameters": equations.values}
    if not of_slopes:
        system["equations"] = dict.fromkeys(problem.states, 0)
    for name, columns in equations.rows.items():
        for key, rows in columns.items():
            system["tables"][name][key] = [
                np.asarray(rows[int(share * len(rows))]).tolist() for share in points.FRACTIONS
            ]
    return system, written.texts


def _entry_of(table: Table) -> dict[str, Any]:
    """Rows are given apart from the configuration, which has one that stays the same."""
    entry: dict[str, Any] = {
        key: [list(range(len(column.indices)))] if isinstance(column, Leaves) else list(column)
        for key, column in (("x", table.x), ("y", table.y), ("slopes", table.slopes))
        if column is not None
    }
    return entry if table.interpolation == "linear" else entry | {"interpolation": table.interpolation}


def _to_lift(problem: Problem, tape: Tape, changing: frozenset[int]) -> frozenset[int]:
    """An exponent that is whole or a half is left until it changes: the library simplifies with it."""
    exponents = {tape.nodes[node[2]] for node in tape.nodes if node[0] == "^"}
    variables = {slot for slot in tape.variables if (CONSTANT, slot) not in exponents or 2 * tape.constants[slot] % 1}
    chosen = frozenset(slot for slot in variables.union(changing) if math.isfinite(tape.constants[slot]))
    return chosen if len(chosen) + len(problem.arguments.names) <= native.max_parameters else frozenset()


def _assemble(problem: Problem, tape: Tape, written: _Written, constants: list[float]) -> Equations:
    arguments = problem.arguments
    parameters = dict(zip(arguments.names, map(float, arguments.of_trajectory(0)), strict=True))
    for index in written.tabulated:
        del parameters[arguments.names[index]]
    parameters.update((f"_c{slot}", constants[slot]) for slot in written.lifted)
    system: dict[str, Any] = {"states": problem.states, "parameters": dict.fromkeys(parameters, 0)}
    if tape.tables:
        system["tables"] = {f"_table{number}": _entry_of(table) for table, number in tape.tables.items()}
    if written.definitions:
        system["definitions"] = dict(written.definitions)
    system["equations"] = dict(zip(problem.states, written.texts, strict=False))
    shapes = [
        shape_of(tape.nodes, constants, root)
        for root in written.roots[len(problem.states) : len(problem.states) + len(problem.functions) - 1]
    ]
    rows = {
        f"_table{number}": {key: arguments.rows_of(leaves.indices) for key, leaves in table.leaves().items()}
        for table, number in tape.tables.items()
        if table.leaves()
    }
    varying = {name: values for name, values in arguments.varying.items() if name in parameters}
    return Equations(system, parameters, written.texts[len(problem.states) :], shapes, varying, rows)
