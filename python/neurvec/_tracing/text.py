"""Writes a tape as the expressions of a configuration."""

import math
from collections.abc import Mapping, Sequence

from .tape import ARGUMENT, CONSTANT, STATE, TIME, Node, needed_by

# How tightly each binds.
OR, AND, NOT, COMPARISON, SUM, PRODUCT, SIGN, POWER, ATOM = range(9)
INFIX = {"or": OR, "and": AND, "+": SUM, "-": SUM, "*": PRODUCT, "/": PRODUCT, "^": POWER}
INFIX.update(dict.fromkeys(["<", "<=", ">", ">=", "==", "!="], COMPARISON))
# A longer expression is split into definitions, which also keeps it within the parser's depth.
MOST_CHARACTERS = 160


def number(value: float) -> tuple[str, int]:
    if not math.isfinite(value):
        return "(0/0)" if math.isnan(value) else "(1/0)" if value > 0 else "(-1/0)", ATOM
    text = repr(float(value)).removesuffix(".0")
    return text, SIGN if text[0] == "-" else ATOM


def _within(part: tuple[str, int], least: int) -> str:
    return part[0] if part[1] >= least else f"({part[0]})"


def joined(operation: str, parts: list[tuple[str, int]]) -> tuple[str, int]:
    if operation == "negative":
        return "-" + _within(parts[0], POWER), SIGN
    if operation == "not":
        return "not " + _within(parts[0], ATOM), NOT
    if operation not in INFIX:
        return f"{operation}({', '.join(text for text, _ in parts)})", ATOM
    # The order of the operations is kept, since rounding depends on it.
    level = INFIX[operation]
    left = _within(parts[0], level + (level in (COMPARISON, POWER)))
    right = _within(parts[1], POWER if level == PRODUCT else level + 1)
    return (f"{left}{operation}{right}" if level >= PRODUCT else f"{left} {operation} {right}"), level


def write(
    nodes: list[Node],
    roots: list[int],
    names: Mapping[str, Sequence[str]],
    constants: Sequence[float | str],
    definitions: dict[str, str] | None,
) -> list[str]:
    """An expression for each root. What is shared or long is added to `definitions`, unless that is None.

    `names` has those of the states and the arguments. A constant is its value, or the name of a parameter.
    """
    uses = needed_by(nodes, roots)
    written: dict[int, tuple[str, int]] = {}
    # A definition must be finite, where a branch of an `if` need not be.
    improper: set[int] = set()
    for position, node in enumerate(nodes):
        if not uses[position]:
            continue
        if node[0] == TIME:
            written[position] = "t", ATOM
        elif node[0] in (STATE, ARGUMENT):
            written[position] = names[node[0]][node[1]], ATOM
        elif node[0] == CONSTANT:
            value = constants[node[1]]
            written[position] = (value, ATOM) if isinstance(value, str) else number(value)
            if not isinstance(value, str) and not math.isfinite(value):
                improper.add(position)
        else:
            text, _ = written[position] = joined(node[0], [written[operand] for operand in node[1:]])
            if node[0] != "if" and improper.intersection(node[1:]):
                improper.add(position)
            elif definitions is not None and (uses[position] > 1 or len(text) > MOST_CHARACTERS):
                definitions[name := f"_{len(definitions) + 1}"] = text
                written[position] = name, ATOM
    return [written[root][0] for root in roots]
