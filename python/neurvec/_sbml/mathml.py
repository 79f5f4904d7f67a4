"""SBML's MathML as terms. Function definitions are written out where they are called."""

import math
import re
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

from ..errors import InputError
from .document import libsbml, place_of
from .names import Names
from .terms import FALSE, TIME, TRUE, Term, apply, as_truth, number, value_of

Resolver = Callable[[str], Term]

AVOGADRO = 6.02214179e23  # as Level 3 fixes it
# A configuration takes a quarter of this in all.
MOST_OPERATIONS = 1_000_000

KINDS: dict[int, str] = {
    kind: name.removeprefix("AST_").removeprefix("FUNCTION_").lower()
    for name, kind in vars(libsbml).items()
    if name.startswith("AST_")
}
CONSTANTS = {
    "name_time": TIME,
    "name_avogadro": number(AVOGADRO),
    "constant_pi": Term("pi"),
    "constant_e": Term("exp(1)"),
    "constant_true": TRUE,
    "constant_false": FALSE,
}
FUNCTIONS = {name: name for name in ("abs", "exp", "floor", "factorial", "sin", "cos", "tan", "sinh", "cosh", "tanh")}
FUNCTIONS |= {"ceiling": "ceil", "ln": "log"}
FUNCTIONS |= {f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")}
RECIPROCALS = {"sec": "cos", "csc": "sin", "cot": "tan", "sech": "cosh", "csch": "sinh", "coth": "tanh"}
COMPARISONS = {"eq": "==", "neq": "!=", "lt": "<", "leq": "<=", "gt": ">", "geq": ">="}
# Those that take any number of operands, with their value for none.
FOLDS = {
    "plus": ("+", number(0)),
    "times": ("*", number(1)),
    "logical_and": ("and", TRUE),
    "logical_or": ("or", FALSE),
    "logical_xor": ("xor", FALSE),
    "min": ("min", number(math.nan)),
    "max": ("max", number(math.nan)),
}
ONE = number(1)
# A minus, other than in a number such as 1e-5, or a call.
MAY_BE_NEGATIVE = re.compile(r"(?<!\de)-|\w\(")


def kind_of(node: Any) -> str:
    return KINDS.get(node.getType(), "unknown")


def _either_alone(a: Term, b: Term) -> Term:
    return apply("or", apply("and", a, apply("not", b)), apply("and", apply("not", a), b))


def _compared(symbol: str, a: Term, b: Term) -> Term:
    if symbol not in ("==", "!=") or not (a.is_truth and b.is_truth):
        return apply(symbol, a, b)
    return _either_alone(a, b) if symbol == "!=" else apply("not", _either_alone(a, b))


def _root(degree: Term, x: Term) -> Term:
    whole = value_of(degree)
    if whole is not None and whole % 2 == 1:
        return apply("*", apply("sign", x), apply("^", apply("abs", x), apply("/", ONE, degree)))
    return apply("^", x, apply("/", ONE, degree))


def _logarithm(base: Term, x: Term) -> Term:
    return apply("log10", x) if value_of(base) == 10 else apply("/", apply("log", x), apply("log", base))


def _quotient(a: Term, b: Term) -> Term:
    ratio = apply("/", a, b)
    return apply("*", apply("sign", ratio), apply("floor", apply("abs", ratio)))


BINARY: dict[str, Callable[[Term, Term], Term]] = {
    "minus": lambda a, b: apply("-", a, b),
    "divide": lambda a, b: apply("/", a, b),
    "root": _root,
    "log": _logarithm,
    "quotient": _quotient,
    "rem": lambda a, b: apply("*", apply("sign", a), apply("mod", apply("abs", a), apply("abs", b))),
    "logical_implies": lambda a, b: apply("or", apply("not", a), b),
}


def unary(kind: str, x: Term) -> Term | None:
    if kind in FUNCTIONS:
        return apply(FUNCTIONS[kind], x)
    if kind in RECIPROCALS:
        return apply("/", ONE, apply(RECIPROCALS[kind], x))
    if kind.removeprefix("arc") in RECIPROCALS:
        return apply("a" + RECIPROCALS[kind.removeprefix("arc")], apply("/", ONE, x))
    if kind == "log":
        return apply("log10", x)
    return apply("negative" if kind == "minus" else "not", x) if kind in ("minus", "logical_not") else None


def _literal(kind: str, node: Any) -> Term | None:
    if kind == "rational":
        return apply("/", number(node.getNumerator()), number(node.getDenominator()))
    if kind == "real_e" and math.isfinite(node.getMantissa()):
        # libSBML multiplies by a power of ten, which rounds twice.
        digits, _, power = repr(node.getMantissa()).partition("e")
        return number(float(f"{digits}e{int(power or 0) + node.getExponent()}"))
    return number(node.getValue()) if kind in ("integer", "real", "real_e") else CONSTANTS.get(kind)


class Translator:
    def __init__(self, model: Any, names: Names, rate_of: Resolver) -> None:
        self._functions = {function.getId(): function for function in model.getListOfFunctionDefinitions()}
        self._names = names
        varying = (species.getId() for species in model.getListOfSpecies() if not species.getConstant())
        self._species = {name(identifier) for identifier in varying for name in (names.of, names.concentration_of)}
        self._rate_of = rate_of
        self._calls: dict[tuple[str, tuple[Term, ...]], Term] = {}
        self._operations = 0

    def term(self, element: Any, resolve: Resolver) -> Term:
        """The `math` of an element, in which `resolve` says what each identifier stands for."""
        return self._walk(element.getMath(), element, resolve)

    def fold(self, operation: str, parts: Sequence[Term]) -> Term:
        whole = parts[0]
        for part in parts[1:]:
            whole = self._names.short(
                _either_alone(whole, part) if operation == "xor" else apply(operation, whole, part)
            )
        return whole

    def _walk(self, root: Any, element: Any, resolve: Resolver) -> Term:
        """On a stack of its own, since libSBML nests a long sum as deep as it is long."""
        done: list[Term] = []
        pending = [(root, -1)]
        while pending:
            node, count = pending.pop()
            if count < 0 and (count := node.getNumChildren()) > 0:
                pending.append((node, count))
                pending += [(node.getChild(index), -1) for index in reversed(range(count))]
                continue
            self._operations += 1
            if self._operations > MOST_OPERATIONS:
                raise InputError(f"{place_of(element)}: the model has more than {MOST_OPERATIONS:,} operations")
            parts = done[len(done) - count :]
            done[len(done) - count :] = [self._names.short(self._combine(node, parts, element, resolve))]
        return done[0]

    def _combine(self, node: Any, parts: list[Term], element: Any, resolve: Resolver) -> Term:
        kind = kind_of(node)
        if kind == "name":
            return resolve(node.getName())
        if kind in FOLDS:
            operation, nothing = FOLDS[kind]
            logical = kind.startswith("logical") and len(parts) == 1
            return as_truth(parts[0]) if logical else self.fold(operation, parts) if parts else nothing
        if kind == "power" and len(parts) == 2:
            return apply("^", self._base_for(*parts), parts[1])
        if kind == "root" and parts and value_of(parts[0] if len(parts) == 2 else number(2)) == 2:
            return apply("sqrt", self._base_for(parts[-1], number(0.5)))
        if kind == "root" and len(parts) == 2 and (degree := value_of(parts[0])) and degree % 2 != 1:
            return _root(parts[0], self._base_for(parts[1], number(1 / degree)))
        if kind in BINARY and len(parts) == 2:
            return BINARY[kind](*parts)
        if symbol := COMPARISONS.get(kind.removeprefix("relational_")):
            return self.fold("and", [_compared(symbol, a, b) for a, b in pairwise(parts)] or [TRUE])
        if kind == "piecewise":
            return self._piecewise(parts)
        if kind == "function":
            return self._call(node.getName(), parts, element)
        if kind == "rate_of" and len(parts) == 1:
            return self._rate_of(parts[0].symbol) if parts[0].symbol else self._rate_of_constant(parts[0], element)
        if kind == "delay":
            raise InputError(
                f"{place_of(element)} uses the function delay. Delay differential equations are not supported: "
                "replace the delay with a chain of states"
            )
        term = _literal(kind, node) if not parts else unary(kind, parts[0]) if len(parts) == 1 else None
        if term is None:
            what = node.getName() or kind
            raise InputError(f"{place_of(element)}: the MathML {what!r}, with {len(parts)} operands, is not supported")
        return term

    def _base_for(self, base: Term, exponent: Term) -> Term:
        """A species near 0 falls a rounding below it, where a fractional power has no value. It then counts as 0."""
        value = value_of(exponent)
        if (
            self._species.isdisjoint(base.reads)
            or MAY_BE_NEGATIVE.search(base.text)
            or (value is not None and value % 1 == 0)
        ):
            return base
        if value is not None:
            return apply("max", base, number(0))
        least = apply("if", apply("==", exponent, apply("floor", exponent)), number(-math.inf), number(0))
        return apply(
            "max",
            base,
            self._names.define(least, f"least_for_{exponent.text if exponent.text.isidentifier() else 'power'}"),
        )

    @staticmethod
    def _rate_of_constant(term: Term, element: Any) -> Term:
        if term.symbol is None:
            raise InputError(f"{place_of(element)}: rateOf takes an identifier, and is given {term.text}")
        return number(0)

    def _piecewise(self, parts: list[Term]) -> Term:
        """Among truths it is written as logic, so that the solver finds each comparison of a trigger."""
        whole = parts[-1] if len(parts) % 2 == 1 else number(math.nan)
        for value, condition in reversed(list(zip(parts[::2], parts[1::2], strict=False))):
            if value.is_truth and whole.is_truth:
                whole = apply("or", apply("and", condition, value), apply("and", apply("not", condition), whole))
            else:
                whole = apply("if", condition, value, whole)
            whole = self._names.short(whole)
        return whole

    def _call(self, name: str, arguments: list[Term], element: Any) -> Term:
        key = (name, tuple(arguments))
        if key not in self._calls:
            function = self._functions.get(name)
            if function is None or function.getBody() is None or function.getNumArguments() != len(arguments):
                raise InputError(f"{place_of(element)}: no function {name!r} of {len(arguments)} arguments is defined")
            bound = {function.getArgument(index).getName(): term for index, term in enumerate(arguments)}

            def resolve(identifier: str) -> Term:
                if identifier not in bound:
                    raise InputError(f"{place_of(function)} reads {identifier!r}, which is none of its arguments")
                return bound[identifier]

            self._calls[key] = self._walk(function.getBody(), function, resolve)
        return self._calls[key]
