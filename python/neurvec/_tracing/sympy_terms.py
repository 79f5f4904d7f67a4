"""SymPy expressions. SymPy writes them as NumPy code, which is traced like any other."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import sympy

from ..errors import InputError
from . import constructors, text
from .symbols import RULES, Symbol, node_of
from .tape import ARGUMENT, TIME, Tape


def _erf(x: Any) -> Any:
    """NumPy has none, and SciPy may be missing."""
    return RULES["erf"](x) if isinstance(x, Symbol) else math.erf(x)


@lru_cache(maxsize=64)
def _lambdified(variables: tuple[Any, ...], expressions: tuple[Any, ...]) -> Callable[..., Any]:
    for expression in expressions:
        for unknown in expression.atoms(sympy.core.function.AppliedUndef, sympy.Derivative, sympy.Integral):
            raise InputError(f"the expression {expression} has {unknown}, which has no formula. Substitute one for it")
    # SymPy would print 15 digits of a float.
    floats = {number: sympy.Float(number, 17) for term in expressions for number in term.atoms(sympy.Float)}
    exact = [expression.xreplace(floats) for expression in expressions]
    made: Callable[..., Any] = sympy.lambdify(variables, exact, [{"erf": _erf}, "numpy"], dummify=True)
    return made


def _evaluated(expression: Any, values: Mapping[Any, Any]) -> Any:
    function = _lambdified(tuple(values), (expression,))
    with constructors.replaced([function]):
        return np.asarray(function(*values.values())[0]).item()


def reclaim(tape: Tape, expression: Any) -> Any:
    """What a traced function has made of its symbols with SymPy's functions."""
    for stranger in expression.free_symbols - tape.lent.keys():
        raise tape.refuse(f"the SymPy symbol {stranger} has no value. Pass it in `args`")
    return _evaluated(expression, {dummy: tape.lent[dummy] for dummy in expression.free_symbols})


def as_entry(expression: Any) -> float | str:
    """For a configuration: its number, or its text in the names of its symbols."""
    if expression.is_number and expression.is_real:
        return int(expression) if expression.is_Integer else float(expression)
    tape = Tape(reclaim)
    symbols = sorted(expression.free_symbols, key=str)
    values = {
        symbol: Symbol(tape, tape.add((TIME,) if symbol.name == "t" else (ARGUMENT, index)))
        for index, symbol in enumerate(symbols)
    }
    root = node_of(tape, _evaluated(expression, values))
    return text.write(tape.nodes, [root], {ARGUMENT: [symbol.name for symbol in symbols]}, tape.constants, None)[0]


class SympySystem:
    """Derivatives as {state: expression}, as equations such as Eq(x(t).diff(t), -x(t)), or as a list with `states`.

    The time is the states' own variable, or the symbol t. The other symbols take `args`: by name from a dict, or else
    in alphabetical order.
    """

    def __init__(self, given: Any, states: Sequence[Any] | None, others: Sequence[Any], args: Any) -> None:
        pairs = _pairs(given, states)
        self._states = {state: sympy.Dummy() for state, _ in pairs}
        self.states = [str(getattr(state, "name", state)) for state in self._states]
        self._slopes = [sympy.sympify(slope, strict=True) for _, slope in pairs]
        symbols = set().union(*(term.xreplace(self._states).free_symbols for term in [*self._slopes, *others]))
        symbols -= set(self._states.values())
        clocks = {clock for state in self._states for clock in state.args} or {s for s in symbols if s.name == "t"}
        if len(clocks) > 1:
            raise InputError(f"the states depend on {sorted(map(str, clocks))}. An ODE has one time")
        self._time = next(iter(clocks), sympy.Dummy())
        self._parameters = sorted(symbols - clocks, key=lambda symbol: (symbol.name.lower(), symbol.name))
        self.names = [symbol.name for symbol in self._parameters]
        self.args = self._ordered(args)
        self.function = self._function(self._slopes)

    def function_of(self, expression: Any) -> Callable[..., Any]:
        return self._function([expression])

    def _function(self, expressions: Sequence[Any]) -> Callable[..., Any]:
        states = [sympy.Symbol(f"state {index}") for index in range(len(self._states))]
        renamed = dict(zip(self._states, states, strict=True))
        time = self._time if not isinstance(self._time, sympy.Dummy) else sympy.Symbol("the time")
        return _lambdified(
            (time, tuple(states), *self._parameters), tuple(term.xreplace(renamed) for term in expressions)
        )

    def _ordered(self, args: Any) -> list[Any]:
        if isinstance(args, Mapping):
            by_name = {str(key): value for key, value in args.items()}
            if by_name.keys() == set(self.names):
                return [by_name[name] for name in self.names]
        elif len(args) == len(self.names):
            return list(args)
        raise InputError(
            f"the expressions have the parameters ({', '.join(self.names)}). Give `args` a value for each and no "
            "more: as a dict, or in that order. The time is the symbol t"
        )


def _pairs(given: Any, states: Sequence[Any] | None) -> list[tuple[Any, Any]]:
    if isinstance(given, Mapping):
        pairs = list(given.items())
    else:
        terms = [given] if isinstance(given, sympy.Basic) and not given.is_Matrix else list(given)
        if all(isinstance(term, sympy.Eq) for term in terms):
            pairs = [(term.lhs, term.rhs) for term in terms]
        elif states is not None and len(states) == len(terms):
            pairs = list(zip(states, terms, strict=True))
        else:
            raise InputError("give SymPy derivatives as {state: expression}, or name one state for each in `states`")
    known = {symbol.name: symbol for _, slope in pairs for symbol in getattr(slope, "free_symbols", ())}
    return [(_state_of(state, known), slope) for state, slope in pairs]


def _state_of(state: Any, known: Mapping[str, Any]) -> Any:
    if isinstance(state, str):
        return known.get(state, sympy.Symbol(state))
    if isinstance(state, sympy.Derivative) and state.derivative_count == 1:
        state = state.expr
    if not isinstance(state, sympy.Symbol | sympy.core.function.AppliedUndef):
        raise InputError(f"{state} is no state, nor a first derivative. Make each higher derivative a state of its own")
    return state
