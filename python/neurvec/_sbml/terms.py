"""Expressions as the text of a configuration, with only the parentheses that they need."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from .._tracing.text import ATOM, COMPARISON, INFIX, NOT, PRODUCT, SIGN, joined


class Term(NamedTuple):
    text: str
    level: int = ATOM
    reads: frozenset[str] = frozenset()
    is_truth: bool = False
    depth: int = 0
    # The SBML identifier, if it is nothing but one.
    symbol: str | None = None


TIME = Term("t", reads=frozenset("t"))
TRUE = Term("1", is_truth=True)
FALSE = Term("0", is_truth=True)


def named(name: str, symbol: str | None = None) -> Term:
    return Term(name, reads=frozenset([name]), symbol=symbol)


def number(value: float) -> Term:
    text = repr(float(value)).removesuffix(".0")
    if not math.isfinite(value):
        text = "not_a_number" if math.isnan(value) else text.replace("inf", "infinity")
    return Term(text, SIGN if text[0] == "-" else ATOM)


def value_of(term: Term) -> float | None:
    """If it is a plain, finite number."""
    try:
        return None if term.reads or not math.isfinite(value := float(term.text)) else value
    except ValueError:
        return None


def entry_of(term: Term) -> float | str:
    """As it stands among the parameters or the initial values."""
    value = value_of(term)
    return term.text if value is None else value


def apply(operation: str, *parts: Term) -> Term:
    """An operator, "negative", "not", or else a function."""
    if operation == "/" and value_of(parts[1]) == 0:
        return apply("*", parts[0], number(math.copysign(math.inf, float(parts[1].text))))
    if operation == "*" and "1" in (parts[0].text, parts[1].text):
        return parts[parts[0].text == "1"]._replace(symbol=None, is_truth=False)
    # Sums and products are written without inner parentheses, where the file's nesting says nothing.
    if operation == "*" and parts[1].level == PRODUCT and "/" not in parts[1].text:
        parts = (parts[0], parts[1]._replace(level=ATOM))
    text, level = joined(operation, [(part.text, part.level) for part in parts])
    reads = parts[0].reads
    depth = parts[0].depth + (operation not in INFIX or parts[0].level != level)
    for part in parts[1:]:
        reads |= part.reads
        depth = max(depth, part.depth + 1)
    return Term(text, level, reads, level <= NOT or level == COMPARISON, depth)


def as_truth(term: Term) -> Term:
    return term if term.is_truth else apply("!=", term, number(0))


def reads_of(terms: Iterable[Term]) -> set[str]:
    return {name for term in terms for name in term.reads}
