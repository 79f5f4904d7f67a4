"""What the trace of an event's function says of the values that it can take."""

from collections.abc import Sequence
from dataclasses import dataclass

from .symbols import COMPARISONS
from .tape import CONSTANT, STATE, TIME, Node, needed_by

# These can hold a value at exactly 0.
FLAT = frozenset({"if", "min", "max", "sign", "floor", "ceil", *COMPARISONS})


@dataclass
class Shape:
    # Whether it can rest at 0, and whether it follows the time alone.
    flat: bool
    timed: bool
    # Whether it may be below 0, and above.
    negative: bool
    positive: bool


def shape_of(nodes: list[Node], constants: Sequence[float], root: int) -> Shape:
    signs: dict[int, tuple[bool, bool]] = {}
    for position, uses in enumerate(needed_by(nodes, [root])):
        if uses:
            signs[position] = _signs_of(nodes[position], signs, constants)
    operations = {nodes[position][0] for position in signs}
    return Shape(bool(operations & FLAT), TIME in operations and STATE not in operations, *signs[root])


def _signs_of(node: Node, signs: dict[int, tuple[bool, bool]], constants: Sequence[float]) -> tuple[bool, bool]:
    operation = node[0]
    if operation == CONSTANT:
        return constants[node[1]] < 0, constants[node[1]] > 0
    if operation in COMPARISONS or operation in ("abs", "exp", "sqrt"):
        return False, True
    if operation not in ("if", "+", "*", "min", "max") or len(node) < 3:
        return True, True
    (a_below, a_above), (b_below, b_above) = signs[node[-2]], signs[node[-1]]
    if operation == "*":
        return (a_below and b_above) or (a_above and b_below), (a_above and b_above) or (a_below and b_below)
    return (
        a_below and b_below if operation == "max" else a_below or b_below,
        a_above and b_above if operation == "min" else a_above or b_above,
    )
