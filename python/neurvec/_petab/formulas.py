"""PEtab's formulas, which the library parses into SymPy's, as terms."""

import math
from collections.abc import Callable
from functools import reduce
from typing import Any

import sympy

from .._sbml.mathml import unary
from .._sbml.terms import FALSE, TRUE, Term, apply, number
from ..errors import InputError

FOLDS = {"Add": "+", "Mul": "*", "Min": "min", "Max": "max", "And": "and", "Or": "or"}


def _fold(operation: str, parts: list[Term]) -> Term:
    return reduce(lambda whole, part: apply(operation, whole, part), parts)


def term_of(formula: Any, resolve: Callable[[str], Term]) -> Term:
    """`resolve` says what each identifier stands for."""

    def walk(node: Any) -> Term:
        if node.is_Symbol:
            return resolve(node.name)
        if node in (sympy.true, sympy.false):
            return TRUE if node is sympy.true else FALSE
        if node.is_number:
            return number(float(node) if node.is_extended_real else math.nan)
        kind = type(node).__name__
        if kind == "Piecewise":
            whole = number(math.nan)
            for value, condition in reversed(node.args):
                whole = walk(value) if condition is sympy.true else apply("if", walk(condition), walk(value), whole)
            return whole
        if kind in ("Mul", "Pow") and (below := sympy.denom(node)) != 1 and not below.is_number:
            return apply("/", walk(sympy.numer(node)), walk(below))
        parts = [walk(part) for part in node.args]
        if kind in FOLDS:
            return _fold(FOLDS[kind], parts)
        if node.is_Relational:
            return apply(node.rel_op, *parts)
        if kind in ("Pow", "ITE", "Not", "sign"):
            return apply({"Pow": "^", "ITE": "if"}.get(kind, kind.lower()), *parts)
        name = {"Abs": "abs", "log": "ln"}.get(kind, f"arc{kind[1:]}" if kind.startswith("a") else kind)
        if len(parts) != 1 or (term := unary(name, parts[0])) is None:
            raise InputError(f"the formula {formula} has the function {kind}, which is not supported. Write it out")
        return term

    return number(formula) if isinstance(formula, int | float) else walk(formula)
