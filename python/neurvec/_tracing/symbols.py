"""The numbers and arrays that a function is called with, which record what is done to them."""

import numbers
import sys
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from . import blame
from .tape import Tape

NUMBERS: tuple[Any, ...] = (float, int, np.floating, np.integer, np.bool_, numbers.Real)
ARITHMETIC = {"add": "+", "subtract": "-", "multiply": "*", "divide": "/"}
COMPARISONS = frozenset({"<", "<=", ">", ">=", "==", "!=", "and", "or", "not"})

# rules.py and arrays.py fill these, by NumPy's names: a ufunc on single values, and any other function.
RULES: dict[str, Callable[..., Any]] = {}
DISPATCH: dict[str, Callable[..., Any]] = {}


def node_of(tape: Tape, value: Any) -> int:
    if isinstance(value, Symbol):
        if value.tape is not tape:
            raise tape.refuse(blame.MEMORY)
        return value.node
    if isinstance(value, NUMBERS):
        return tape.constant(value)
    if is_sympy(value):
        return node_of(tape, tape.from_sympy(tape, value))
    if isinstance(value, complex | np.complexfloating):
        raise tape.refuse("this is a complex number. Make the real and imaginary parts two states")
    if value is None:
        raise tape.refuse("this value was never set. Fill every element of an array from np.empty_like")
    raise tape.refuse(f"a {type(value).__name__} is not a number")


def is_sympy(value: Any) -> bool:
    return "sympy" in sys.modules and isinstance(value, sys.modules["sympy"].Basic)


def apply(operation: str, *values: Any) -> "Symbol":
    """At least one of the values is a symbol."""
    for value in values:
        if isinstance(value, Symbol):
            tape = value.tape
    node = tape.add((operation, *[node_of(tape, value) for value in values]))
    return (Condition if operation in COMPARISONS else Symbol)(tape, node)


def _operator(name: str, reflected: bool = False) -> Callable[["Symbol", Any], Any]:
    sign = None if reflected else ARITHMETIC.get(name)

    def method(self: "Symbol", other: Any) -> Any:
        # Most of a trace is this, and a trace is part of every call.
        if sign and type(other) is Symbol and other.tape is self.tape:
            return Symbol(self.tape, self.tape.add((sign, self.node, other.node)))
        if isinstance(other, SINGLE) or is_sympy(other):
            return RULES[name](other, self) if reflected else RULES[name](self, other)
        if isinstance(other, np.ndarray | list | tuple):
            return getattr(np, name)(other, self) if reflected else getattr(np, name)(self, other)
        return NotImplemented

    return method


def _unary(name: str) -> Callable[["Symbol"], Any]:
    return lambda self: RULES[name](self)


def _refusal(problem: str) -> Callable[..., NoReturn]:
    def method(self: "Symbol", *_: Any) -> NoReturn:
        raise self.tape.refuse(problem)

    return method


class Symbol:
    """A float64 whose value each trajectory will have its own of."""

    __slots__ = ("node", "tape")
    shape = ()
    ndim = 0
    size = 1
    imag = 0.0

    def __init__(self, tape: Tape, node: int) -> None:
        self.tape = tape
        self.node = node

    __add__, __radd__ = _operator("add"), _operator("add", True)
    __sub__, __rsub__ = _operator("subtract"), _operator("subtract", True)
    __mul__, __rmul__ = _operator("multiply"), _operator("multiply", True)
    __truediv__, __rtruediv__ = _operator("divide"), _operator("divide", True)
    __floordiv__, __rfloordiv__ = _operator("floor_divide"), _operator("floor_divide", True)
    __mod__, __rmod__ = _operator("remainder"), _operator("remainder", True)
    __pow__, __rpow__ = _operator("power"), _operator("power", True)
    __and__ = __rand__ = _operator("bitwise_and")
    __or__ = __ror__ = _operator("bitwise_or")
    __xor__ = __rxor__ = _operator("bitwise_xor")
    __lt__, __le__ = _operator("less"), _operator("less_equal")
    __gt__, __ge__ = _operator("greater"), _operator("greater_equal")
    __eq__, __ne__ = _operator("equal"), _operator("not_equal")
    __neg__, __pos__, __abs__, __invert__ = map(_unary, ("negative", "positive", "absolute", "invert"))
    __floor__, __ceil__, __trunc__ = map(_unary, ("floor", "ceil", "trunc"))
    item = copy = squeeze = sum = __copy__ = _unary("positive")

    __int__ = __index__ = _refusal(blame.INDEX)
    __hash__ = None  # type: ignore[assignment]
    __iter__ = _refusal(blame.SEQUENCE)

    def __bool__(self) -> bool:
        if self.tape.decide is None:
            raise self.tape.refuse(blame.BRANCH)
        return self.tape.decide(self)

    def __float__(self) -> NoReturn:
        raise self.tape.refuse(blame.CONVERSION)

    def __divmod__(self, other: Any) -> tuple[Any, Any]:
        return self // other, self % other

    def __round__(self, digits: int = 0) -> Any:
        return RULES["rint"](self * 10**digits) / 10**digits

    def __deepcopy__(self, _memo: Any) -> "Symbol":
        return self

    def __repr__(self) -> str:
        return "<traced>"

    def __format__(self, _form: str) -> str:
        return repr(self)

    @property
    def real(self) -> "Symbol":
        return self

    def astype(self, dtype: Any) -> Any:
        kind = np.dtype(dtype).kind
        if kind == "b":
            return self != 0
        return Symbol(self.tape, self.node) if kind in "fO" or isinstance(self, Condition) else RULES["trunc"](self)

    def clip(self, min: Any = None, max: Any = None) -> Any:
        return np.clip(self, min, max)

    def __getattr__(self, name: str) -> Any:
        """On a plain array of objects, np.exp calls each one's `exp`."""
        if name not in RULES:
            raise AttributeError(f"a traced number has no attribute {name!r}")
        return lambda *others: RULES[name](self, *others)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return DISPATCH["ufunc"](ufunc, method, inputs, options)

    def __array_function__(self, function: Any, _types: Any, arguments: Any, options: Any) -> Any:
        return DISPATCH["function"](function, arguments, options)

    def _sympy_(self) -> Any:
        self.tape.lent[dummy := sys.modules["sympy"].Dummy(real=True)] = self
        return dummy


class Condition(Symbol):
    """A NumPy bool."""

    __slots__ = ()


SINGLE: tuple[Any, ...] = (Symbol, complex, *NUMBERS)
