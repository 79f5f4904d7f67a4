"""NumPy's ufuncs on single values, of which at least one is a symbol, in the operations that the library has."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .symbols import NUMBERS, RULES, Condition, Symbol, apply

# Zeros fold away, which keeps a sparse matrix sparse. This one divides without an exception.
ZERO = np.float64(0)


def _is(value: Any, number: float) -> bool:
    return not isinstance(value, Symbol) and isinstance(value, NUMBERS) and bool(value == number)


def _number(value: Any) -> Any:
    return Symbol(value.tape, value.node) if isinstance(value, Condition) else value


def _is_truth(value: Any) -> bool:
    return isinstance(value, Condition | bool | np.bool_)


def add(a: Any, b: Any) -> Any:
    if isinstance(a, Symbol) and isinstance(b, Symbol):
        return apply("or" if _is_truth(a) and _is_truth(b) else "+", a, b)
    return _number(b) if _is(a, 0) else _number(a) if _is(b, 0) else apply("+", a, b)


def subtract(a: Any, b: Any) -> Any:
    return apply("negative", b) if _is(a, 0) else _number(a) if _is(b, 0) else apply("-", a, b)


def multiply(a: Any, b: Any) -> Any:
    if _is(a, 0) or _is(b, 0):
        return ZERO
    return apply("and" if _is_truth(a) and _is_truth(b) else "*", a, b)


def power(base: Any, exponent: Any) -> Any:
    if isinstance(base, Symbol) and isinstance(exponent, Symbol):
        exponent = exponent.tape.whole_numbers.get(exponent.node, exponent)
    return apply("^", base, exponent)


def where(condition: Any, yes: Any, no: Any) -> Any:
    if not isinstance(condition, Symbol):
        return yes if condition else no
    chosen = apply("if", condition, yes, no)
    return chosen != 0 if _is_truth(yes) and _is_truth(no) else chosen


def _bound(name: str, idle: float, a: Any, b: Any) -> Any:
    return b if _is(a, idle) else a if _is(b, idle) else apply(name, a, b)


def _compare(sign: str, holds: Callable[[Any, Any], Any], a: Any, b: Any) -> Any:
    """A state is finite, so a comparison with infinity or NaN is settled."""
    known = [0.0 if isinstance(value, Symbol) or not isinstance(value, NUMBERS) else value for value in (a, b)]
    return apply(sign, a, b) if all(map(math.isfinite, known)) else np.bool_(holds(*known))


def _bitwise(rule: Callable[..., Any], *values: Any) -> Any:
    if not all(map(_is_truth, values)):
        tape = next(value.tape for value in values if isinstance(value, Symbol))
        raise tape.refuse(
            "& | ^ and ~ are for conditions. Put each comparison in parentheses, and write ** for a power"
        )
    return rule(*values)


def _xor(a: Any, b: Any) -> Any:
    return (a != 0) != (b != 0)


def _trunc(x: Any) -> Any:
    return where(x < 0, np.ceil(x), np.floor(x))


def _log_add_exp(a: Any, b: Any) -> Any:
    return np.maximum(a, b) + np.log1p(np.exp(-abs(a - b)))


_FUNCTIONS = (
    "sin cos tan arcsin arccos arctan arctan2 sinh cosh tanh exp log sqrt floor ceil sign erf expm1 log1p exprel"
)
RULES.update({name: partial(apply, name) for name in _FUNCTIONS.split()})
RULES.update(
    add=add,
    subtract=subtract,
    multiply=multiply,
    divide=partial(apply, "/"),
    power=power,
    float_power=power,
    negative=partial(apply, "negative"),
    positive=lambda x: x,
    conjugate=lambda x: x,
    real=lambda x: x,
    imag=lambda _: ZERO,
    absolute=partial(apply, "abs"),
    fabs=partial(apply, "abs"),
    remainder=partial(apply, "mod"),
    fmod=lambda a, b: np.sign(a) * (abs(a) % abs(b)),
    floor_divide=lambda a, b: np.floor(a / b),
    trunc=_trunc,
    # A half goes to the even neighbour.
    rint=lambda x: np.floor(x + 0.5) - _number(x % 2 == 0.5),
    square=lambda x: x * x,
    reciprocal=lambda x: 1 / x,
    cbrt=lambda x: np.sign(x) * abs(x) ** (1 / 3),
    hypot=lambda a, b: np.sqrt(a * a + b * b),
    exp2=lambda x: 2**x,
    log2=lambda x: np.log(x) / math.log(2),
    log10=lambda x: np.log(x) / math.log(10),
    logaddexp=_log_add_exp,
    # The library has these three and log10 too, but a stored model is matched to its equations as they are spelt here.
    arcsinh=lambda x: where(
        x < 0, -np.log1p(x * x / (1 + np.sqrt(1 + x * x)) - x), np.log1p(x + x * x / (1 + np.sqrt(1 + x * x)))
    ),
    arccosh=lambda x: np.log1p(x - 1 + np.sqrt((x - 1) * (x + 1))),
    arctanh=lambda x: (np.log1p(x) - np.log1p(-x)) / 2,
    deg2rad=lambda x: x * (math.pi / 180),
    rad2deg=lambda x: x * (180 / math.pi),
    maximum=partial(_bound, "max", -math.inf),
    minimum=partial(_bound, "min", math.inf),
    fmax=lambda a, b: where((a >= b) | (b != b), a, b),
    fmin=lambda a, b: where((a <= b) | (b != b), a, b),
    clip=lambda x, low, high: np.minimum(np.maximum(x, low), high),
    copysign=lambda a, b: where(b < 0, -abs(a), abs(a)),
    heaviside=lambda x, at_zero: where(x > 0, 1, where(x < 0, 0, at_zero)),
    less=partial(_compare, "<", np.less),
    less_equal=partial(_compare, "<=", np.less_equal),
    greater=partial(_compare, ">", np.greater),
    greater_equal=partial(_compare, ">=", np.greater_equal),
    equal=partial(_compare, "==", np.equal),
    not_equal=partial(_compare, "!=", np.not_equal),
    isnan=lambda x: x != x,
    isfinite=lambda x: x - x == 0,
    logical_and=partial(apply, "and"),
    logical_or=partial(apply, "or"),
    logical_not=partial(apply, "not"),
    logical_xor=_xor,
    bitwise_and=partial(_bitwise, partial(apply, "and")),
    bitwise_or=partial(_bitwise, partial(apply, "or")),
    bitwise_xor=partial(_bitwise, _xor),
    invert=partial(_bitwise, partial(apply, "not")),
    # These are scipy.special's.
    expit=lambda x: 1 / (1 + np.exp(-x)),
    logit=lambda x: np.log(x / (1 - x)),
    xlogy=lambda x, y: where(x == 0, 0, x * np.log(y)),
)
RULES.update(true_divide=RULES["divide"], radians=RULES["deg2rad"], degrees=RULES["rad2deg"])
