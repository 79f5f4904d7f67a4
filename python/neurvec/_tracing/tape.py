"""The record of what a function computes."""

from collections.abc import Callable
from typing import Any, TypeAlias

from ..errors import TraceError
from . import blame

# An operation, then the positions of its operands. A leaf has instead its number: of a state, an argument, a constant.
Node: TypeAlias = tuple[Any, ...]
Table: TypeAlias = tuple[tuple[float, ...], tuple[float, ...]]

TIME, STATE, ARGUMENT, CONSTANT = "time", "state", "argument", "constant"
LEAVES = frozenset({TIME, STATE, ARGUMENT, CONSTANT})
# Twice what the library compiles, since it merges what repeats.
MOST_NODES = 500000


class Tape:
    """Its nodes hold no value of any constant, so two calls that differ only in values have the same nodes."""

    def __init__(self, from_sympy: Callable[["Tape", Any], Any]) -> None:
        # Turns a SymPy expression of lent symbols into a symbol.
        self.from_sympy = from_sympy
        self.nodes: list[Node] = []
        self.constants: list[Any] = []
        self.tables: dict[Table, int] = {}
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
            self.constants.append(value)
        return node

    def refuse(self, problem: str) -> TraceError:
        error = blame.here(problem)
        self.refusal = self.refusal or error
        return error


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
