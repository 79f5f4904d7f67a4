"""What a function may do, and what it is told when it may not. Nothing here is compiled."""

import collections
import functools
import math
import threading
import types
import warnings

import numpy as np
import pytest
import scipy.sparse
import scipy.special
import sympy
from conftest import traced_values
from numpy import zeros

import neurvec

MATRIX = np.array([[1.0, 0, -2], [0, 0, 0], [0.5, 3, 1]])
PLACES, VALUES = [-1, 0, 0.5, 2], np.array([1, 3, -1, 4])
Rates = collections.namedtuple("Rates", "fast slow")


def filled(make):
    def function(t, y, k):
        dy = make(y)
        dy[0] = k * y[1]
        dy[1:] = y[:-1] * t
        dy[2] += np.exp(dy)[0]
        dy *= 2
        return dy

    return function


def looped(t, y, k):
    def helper(a, b):
        return a * b - np.tanh(a)

    first, *rest = y
    return [first, *(sum(helper(value, other) for other in y) / len(y) for value in rest)]


def masked(t, y, k):
    y[y < 0] = 0
    return y * k


def with_matrix(t, y, k):
    mass = np.eye(3)
    mass[0, 0], mass[0, 1], mass[2, 0] = y[0], np.cos(y[1]), k
    return np.linalg.solve(mass, np.array([1.0, t, y[2]]))


def scattered(t, y, k):
    dy = np.zeros_like(y)
    np.add.at(dy, [0, 0, 2], y)
    np.multiply(y, k, out=dy[::-1], where=[False, True, False])
    return dy


class Callable:
    scale = 2.5

    def __call__(self, t, y, k):
        return self.scale * np.asarray(y, dtype=float) * k


UNARY = """
    sin cos tan arcsin arccos arctan sinh cosh tanh arcsinh arccosh arctanh exp exp2 expm1 log log2 log10 log1p sqrt
    cbrt square reciprocal abs fabs sign floor ceil trunc rint round negative positive deg2rad degrees sinc conj
    real
"""
BINARY = "arctan2 hypot power float_power mod fmod floor_divide maximum minimum fmax fmin copysign heaviside logaddexp"
ORDINARY = {
    **{name: lambda t, y, k, name=name: getattr(np, name)(y * k) for name in UNARY.split()},
    **{name: lambda t, y, k, name=name: getattr(np, name)(y, [k, t, 0.3]) for name in BINARY.split()},
    **{name: lambda t, y, k, name=name: getattr(scipy.special, name)(y) for name in ("erf", "expit", "exprel")},
    "precedence": lambda t, y, k: [
        y[0] - (y[1] - y[2]),
        -(y[0] ** 2) / (y[1] * k) / -2,
        (-y[0]) ** 2 - 2 ** -(y[1] ** 2),
    ],
    "powers": lambda t, y, k: [(abs(y[0]) ** y[1]) ** k, abs(y[0]) ** abs(y[1]) ** k, (-2.0) ** 3 * y[2] ** -1],
    "operators": lambda t, y, k: (y[0] % 0.7, y[1] // 0.3, round(y[2], 1) + divmod(t, 2)[0] + math.floor(k)),
    "conditions": lambda t, y, k: [1 * ((y[0] > 0) & ~(y[1] <= t) | (k == 2)), (y[0] > 0) + (y[1] > 0), np.sum(y > 0)],
    "any and all": lambda t, y, k: np.where([np.any(y > 1), (y > -1).all(), np.logical_xor(y[0] > 0, t > 1)], y, t),
    "counts": lambda t, y, k: (y > 0).astype(float) + sum(y > 0) + np.count_nonzero(y > 1) + y.astype(int),
    "slices": lambda t, y, k: np.concatenate([y[::-1][:1], [k], np.diff(y)[[1]]]),
    "roll": lambda t, y, k: (np.roll(y, -1) - np.roll(y, 2)) * np.roll(y, 1) - y + k,
    "stacks": lambda t, y, k: np.hstack([y[0], np.r_[t, 1.0]])
    + np.append(y[1:], k)
    + np.stack([y[0], t, k])
    + np.pad(y, 1)[2:],
    "products": lambda t, y, k: MATRIX @ y + y @ MATRIX + MATRIX.dot(y) + y.dot(y) + np.cross(y, [1, k, t]),
    "own matrix": lambda t, y, k: np.array([[0, 1, k], [t, 0, 0], [y[0], 0, 1]]) @ y + np.einsum("ij,j", MATRIX, y),
    "pairs": lambda t, y, k: np.sin(y[:, None] - y).sum(axis=1)
    + np.subtract.outer(y, y).mean(0)
    + np.outer(y, y).sum(),
    "reductions": lambda t, y, k: np.cumsum(y)
    + y.prod()
    + np.max(y)
    - y.min()
    + np.mean(y)
    + np.sum([y[0], t])
    + np.var(y),
    "norms": lambda t, y, k: [np.linalg.norm(y), np.linalg.norm(y, np.inf), np.linalg.norm([y[0], k], 1)],
    "polynomial": lambda t, y, k: np.polyval([1, k, 3], y) + np.convolve(y, [1, -2, 1], "same"),
    "where": lambda t, y, k: np.where(y > 0, np.sqrt(y), -y)
    + np.where(t < 2, k, 0)
    + np.where([True, False, True], y, 1),
    "infinite": lambda t, y, k: np.where(y < np.inf, y, 0) + 1 / np.where(y > 0, y, np.inf) + np.clip(y, 0, np.inf),
    "nan_to_num": lambda t, y, k: np.nan_to_num(np.sqrt(y), nan=2)
    + np.nan_to_num(1 / (t - t), posinf=3)
    + np.isclose(y, k, 0.5),
    "select": lambda t, y, k: np.select([y < 0, y < 1], [k, y], t) + np.piecewise(y, [y < 1, y < 0], [np.sin, 2, k]),
    "clip": lambda t, y, k: np.clip(y, -0.5, k) + y.clip(min=0) + np.clip(t, None, 1) + np.clip([y[0], t, 3], 0, 1),
    "interp": lambda t, y, k: np.interp(y, PLACES, VALUES) + np.interp(t, PLACES, VALUES, left=7, right=k),
    "interp with jumps": lambda t, y, k: np.interp(y, [-1, 0, 0, 1, 1], [0, 1, 3, 2, 5]),
    "interp of symbols": lambda t, y, k: np.interp(y, PLACES, [k, t, 1, 2])
    + np.interp(t, [0.2, 0.9], [1, 4], period=1.5),
    "plain arrays": lambda t, y, k: np.maximum(np.exp(np.array([y[0], 1.0, t])), 2) * (np.array([y[1], 0, k]) > 0),
    "lists": lambda t, y, k: np.maximum([y[0], t, 1], 0.5) + np.max([y[1], 0]) + np.exp([t, 1, k]) + np.add.reduce(y),
    "matrix of lists": lambda t, y, k: np.linalg.solve([[5, y[0], 0], [y[1], 5, 1], [0, 1, 4 + k]], [1, t, 2]),
    "constant": lambda t, y, k: [1, 0.0, np.float32(0.5)],
    "long sum": lambda t, y, k: y * sum(np.sin(i * y[0]) for i in range(1500)),
    "printing": lambda t, y, k: print(f"{t:.2f} {y}") or y.reshape(3, 1).T.ravel(),
    "zeros_like": filled(np.zeros_like),
    "empty_like": filled(lambda y: np.empty_like(y, dtype=float)),
    "copy": filled(lambda y: y.copy()),
    "zeros": filled(lambda y: np.zeros(len(y))),
    "imported zeros": filled(lambda y: zeros(y.shape)),
    "empty": filled(lambda y: np.empty(3)),
    "array of floats": filled(lambda y: np.array([0.0, 1, 2], dtype=np.float64)),
    "like a constant": filled(lambda y: np.ones_like(MATRIX[0])),
    "loops": looped,
    "mask": masked,
    "linear system": with_matrix,
    "at and out": scattered,
    "object": Callable(),
    "partial": functools.partial(lambda t, y, k, scale: scale * y * k, scale=3),
    "SymPy's functions": lambda t, y, k: [sympy.sin(y[0]) * y[1], k * sympy.exp(t), sympy.Rational(1, 3) * y[2]],
}


@pytest.mark.parametrize("name", ORDINARY)
def test_ordinary_code_gives_what_numpy_gives(name, random):
    function = ORDINARY[name]
    config = neurvec.trace(function, (0, 3), [0.3, 0.6, 0.9], args=([1, 2],))
    compared = 0
    for t, k, y in zip(
        random.uniform(0, 3, 30), random.uniform(0.5, 1.5, 30), random.uniform(-2, 2, (30, 3)), strict=True
    ):
        with np.errstate(all="ignore"):
            expected = np.array(function(t, y.copy(), k), float)
        np.testing.assert_allclose(traced_values(config, t, y, k=k), expected, rtol=1e-8, atol=1e-10)
        compared += np.isfinite(expected).sum()
    assert compared > 0
    assert isinstance(np, types.ModuleType) and np.zeros is zeros and isinstance(zeros, types.BuiltinFunctionType)


def half_filled(t, y, k):
    return np.empty_like(y)


def truncating(t, y, k):
    dy = np.array([0])
    dy[0] = y[0]
    return dy


SPARSE = scipy.sparse.csr_array([[2.0]])
REFUSED = [
    (lambda t, y, k: [y[y > 0].sum()], "y[y > 0]", "np.where(mask"),
    (lambda t, y, k: y * 1j, "y * 1j", "complex"),
    (lambda t, y, k: scipy.special.gamma(y), "gamma(y)", "no gamma"),
    (lambda t, y, k: np.interp(y, [1, 0], [0, 1]), "np.interp(y", "Sort"),
    (lambda t, y, k: SPARSE @ y, "SPARSE @ y", "toarray()"),
    (lambda t, y, k: y * np.nan, "line", "NaN or infinity"),
    (truncating, "dy[0] = y[0]", "np.floor"),
    (half_filled, "half_filled", "Set every one"),
    (lambda t, y, k: y * np.random.default_rng().random(), "line", "Draw random numbers outside"),
    (lambda t, y, k: y * (2 if type(t) is np.float64 else 3), "line", "tests a value's type"),
]


@pytest.mark.parametrize(("function", "line", "remedy"), REFUSED)
def test_the_rest_is_refused_with_the_line_and_a_remedy(function, line, remedy):
    for _ in range(2):
        with pytest.raises(neurvec.TraceError) as caught:
            neurvec.solve(function, (0, 2), [0.5], args=([1, 2],))
        assert __file__ in str(caught.value) and line in str(caught.value) and remedy in str(caught.value)


def test_rounding_is_not_taken_for_a_difference_and_a_small_one_is_found():
    config = neurvec.trace(lambda t, y: (1 - np.exp(-y)) / y, (0, 1), [1e-13])
    assert traced_values(config, 0, [1e-13]) == pytest.approx([1], rel=1e-12)
    with pytest.raises(neurvec.TraceError, match="something else"):
        neurvec.trace(lambda t, y: y * (1.00001 if type(t) is np.float64 else 1), (0, 1), [1])


def test_the_functions_own_error_stays_its_own():
    with pytest.raises(IndexError):
        neurvec.trace(lambda t, y: [y[3]], (0, 1), [1])
    with pytest.raises(TypeError, match="missing 1 required"):
        neurvec.trace(lambda t, y, k: y, (0, 1), [1])


def test_a_function_with_a_memory_is_refused():
    first = []

    def function(t, y):
        first.append(y[0])
        return [first[0] + y[0]]

    for _ in range(2):
        with pytest.raises(neurvec.TraceError, match="earlier call"):
            neurvec.trace(function, (0, 1), [1])


def test_a_shared_argument_may_steer_the_function():
    def function(t, y, mode, count, label, k):
        total = sum(y**i for i in range(count)) * math.exp(mode) * len(label)
        return k * total if mode > 1 else -total

    for mode, count, expected in ((2, 3, 5 * 7 * math.exp(2) * 2), (0.5, 2, -3 * math.exp(0.5) * 2)):
        config = neurvec.trace(function, (0, 1), [1], args=(mode, count, "ab", [4, 6]))
        assert traced_values(config, 0, [2], k=5) == pytest.approx([expected])


def test_arguments_keep_their_shape_and_give_their_names():
    def function(t, y, rates, table, pair, matrix, pi):
        return matrix @ y * rates.fast + rates.slow + table["gain"] * pair[0] ** pair[1] + pi

    args = (Rates([1, 3], 0.25), {"gain": 2}, (3.0, 2), MATRIX, 1.0)
    config = neurvec.trace(function, (0, 1), [1, 2, 3], args=args, states=["a", "slow", "c"])
    expected = {"fast": {"uniform": [1, 3]}, "slow_": 0.25, "gain": 2, "pair_0": 3, "pair_1": 2, "pi_": 1}
    assert config["system"]["parameters"] == expected
    assert traced_values(config, 0, [1, 2, 3], fast=2) == pytest.approx(MATRIX @ [1, 2, 3] * 2 + 19.25)


def test_sympy_expressions_in_each_of_their_forms():
    t, x, v, a, b = sympy.symbols("t x v a b")
    position, speed = sympy.Function("x")(t), sympy.Function("v")(t)
    force = -a * sympy.sin(x) + sympy.Piecewise((b, t < 1), (sympy.Max(v, 0), True)) + sympy.erf(v) * (1 / 3)
    moving = force.subs({x: position, v: speed})
    forms = [
        ({x: v, v: force}, None, {a: 2, "b": 3}),
        ([v, force], [x, v], (2, 3)),
        (sympy.Matrix([v, force]), ["x", "v"], (2, 3)),
        ([sympy.Eq(position.diff(t), speed), sympy.Eq(speed.diff(t), moving)], None, (2, 3)),
        (sympy.lambdify((t, (x, v), a, b), [v, force]), ["x", "v"], (2, 3)),
    ]
    for given, states, args in forms:
        config = neurvec.trace(given, (0, 2), [1, 0], states=states, args=args)
        assert config["system"]["states"] == ["x", "v"]
        for time, push in ((0.5, 3), (1.5, 0.25)):
            expected = [0.25, -2 * math.sin(1) + push + math.erf(0.25) / 3]
            assert traced_values(config, time, [1, 0.25]) == pytest.approx(expected, rel=1e-13)
    with pytest.raises(neurvec.InputError, match=r"parameters \(a, b\)"):
        neurvec.trace({x: v, v: force}, (0, 1), [1, 0], args={"a": 1})
    with pytest.raises(neurvec.InputError, match="no formula"):
        neurvec.trace({x: sympy.Function("f")(x)}, (0, 1), [1])


def test_the_filters_of_warnings_which_all_threads_share_are_left_alone():
    seen = []
    neurvec.trace(lambda t, y: seen.append(list(warnings.filters)) or -y, (0, 1), [1])
    assert len(seen) > 1 and all(filters == warnings.filters for filters in seen)


def test_other_threads_keep_numpy_as_it_is():
    seen = []

    def function(t, y):
        thread = threading.Thread(target=lambda: seen.append(np.zeros(1).dtype))
        thread.start()
        thread.join()
        dy = np.zeros(1)
        dy[0] = y[0]
        return dy

    neurvec.trace(function, (0, 1), [1])
    assert set(seen) == {np.dtype(float)}
