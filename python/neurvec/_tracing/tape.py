"""The record of what a function computes."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from types import FrameType
from typing import Any, TypeAlias

from ..errors import TraceError
from . import blame

# An operation, then the positions of its operands. A leaf has instead its number: of a state, an argument, a constant.
Node: TypeAlias = tuple[Any, ...]

TIME, STATE, ARGUMENT, CONSTANT = "time", "state", "argument", "constant"
LEAVES = frozenset({TIME, STATE, ARGUMENT, CONSTANT})
# Twice what the library compiles, since it merges what repeats.
MOST_NODES = 500000
# Enough to reach through our own operators and NumPy's to the user's line.
NEAREST_FRAMES = 8


@dataclass(frozen=True)
class Leaves:
    """A column of a table that is these arguments, and so has a row for each trajectory."""

    indices: tuple[int, ...]


@dataclass(frozen=True)
class Table:
    x: tuple[float, ...] | Leaves
    y: tuple[float, ...] | Leaves
    interpolation: str = "linear"
    slopes: tuple[float, ...] | None = None

    def leaves(self) -> dict[str, Leaves]:
        return {key: column for key, column in (("x", self.x), ("y", self.y)) if isinstance(column, Leaves)}


class Tape:
    """Its nodes hold no value of any constant, so two calls that differ only in values have the same nodes."""

    def __init__(self, from_sympy: Callable[["Tape", Any], Any]) -> None:
        # Turns a SymPy expression of lent symbols into a symbol.
        self.from_sympy = from_sympy
        self.nodes: list[Node] = []
        self.constants: list[Any] = []
        # Those that no source code spells out, and that may well differ in the next call.
        self.variables: set[int] = set()
        self.tables: dict[Table, int] = {}
        # The arguments that may be entries of a table.
        self.rows: set[int] = set()
        # For an interpreted function: what tells a symbol's truth, the guard of each side of every branch, and the `id`
        # of each constant in its code.
        self.decide: Callable[[Any], bool] | None = None
        self.branches: list[Any] = []
        self.literals: set[int] = set()
        # Arguments that are whole numbers, by node. As exponents they become products.
        self.whole_numbers: dict[int, int] = {}
        # The symbols that have passed into SymPy, by what stands for them there.
        self.lent: dict[Any, Any] = {}
        # The first thing that could not be traced, even if the function caught the exception.
        self.refusal: TraceError | None = None
        self._constant_nodes: dict[int, int] = {}

    def add(self, node: Node) -> int:
        position = len(self.nodes)
        if position >= MOST_NODES:
            raise self.refuse(
                f"the function has more than the limit of {MOST_NODES} operations. Make the system smaller"
            )
        self.nodes.append(node)
        return position

    def constant(self, value: Any) -> int:
        """Uses of one object share a node: they are the same variable or literal, and will change together."""
        node = self._constant_nodes.get(id(value))
        if node is None:
            node = self._constant_nodes[id(value)] = self.add((CONSTANT, len(self.constants)))
            if id(value) not in self.literals and not _is_literal(value):
                self.variables.add(len(self.constants))
            self.constants.append(value)
        return node

    def refuse(self, problem: str) -> TraceError:
        error = blame.here(problem)
        self.refusal = self.refusal or error
        return error


def _is_literal(value: Any) -> bool:
    """Whether it is written in one of the nearest functions that are running."""
    frame: FrameType | None = sys._getframe(2)
    for _ in range(NEAREST_FRAMES if type(value) in (int, float) else 0):
        if frame is None:
            break
        if value in (literals := frame.f_code.co_consts) and any(value is literal for literal in literals):
            return True
        frame = frame.f_back
    return False


def operands(node: Node) -> tuple[int, ...]:
    return () if node[0] in LEAVES else node[1:]


def needed_by(nodes: list[Node], roots: list[int]) -> list[int]:
    """How often each node is used, by the roots and by what they depend on."""
    uses = [0] * len(nodes)
    for root in roots:
        uses[root] += 1
    for position in reversed(range(len(nodes))):
        if uses[position]:
            for operand in operands(nodes[position]):
                uses[operand] += 1
    return uses
