"""Python's own branches, `math`, indexing and SciPy's interpolators, against the same functions in plain Python."""

import bisect
import math
from math import sin

import numpy as np
import pytest
from conftest import close, traced_values
from scipy import interpolate
from scipy.integrate import solve_ivp

import neurvec

START = [0.3, 0.6, 0.9]


def agrees(function, random, points=30):
    """Where the function raises, the equations are NaN."""
    config = neurvec.trace(function, (0, 3), START, args=(neurvec.each([1, 2]),))
    times, gains, states = (
        random.uniform(-1, 4, points),
        random.uniform(0.5, 1.5, points),
        random.uniform(-2, 2, (points, 3)),
    )
    compared = 0
    for t, k, y in zip(times, gains, states, strict=True):
        found = traced_values(config, t, y, k=k)
        try:
            expected = np.ravel(np.array(function(t, y.copy(), k), float))
        except (ValueError, IndexError):
            assert np.isnan(found).any()
            continue
        np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-9)
        compared += np.isfinite(expected).sum()
    assert compared > 0


class Writer:
    """Random source. No comparison is between two values that can be equal, where rounding would decide."""

    def __init__(self, random):
        self.random = random

    def one_of(self, *forms):
        return forms[self.random.integers(len(forms))]

    def fill(self, form, depth):
        parts = {"V": self.value, "C": self.condition, "N": lambda _: f"{self.random.uniform(0.1, 1):.9f}"}
        return "".join(parts[letter](depth - 1) if letter in parts else letter for letter in form)

    def value(self, depth):
        if depth <= 0:
            return self.fill(self.one_of("y[0]", "y[1]", "y[2]", "t", "k", "a", "b", "N", "out[1]"), 0)
        forms = ["(V + V)", "(V - N*V)", "math.sin(V)", "(V if C else V)", "max(V, V)", "min(V, V, N)", "abs(V)"]
        forms += ["float(V)", "helper(V, V)", "(C and V or V)", "sorted([V, V, N])[1]", "(N, V)[bool(C)]", "V"]
        return self.fill(self.one_of(*forms).replace("C and V", "C and 2 + math.cos(V)"), depth)

    def condition(self, depth):
        forms = ["(V > N)", "(V <= V + N)", "(-N < V < N)"]
        if depth > 0:
            forms += ["(C and C)", "(C or C)", "(not C)", "any(v > N for v in y)"]
        return self.fill(self.one_of(*forms), depth)

    def block(self, depth, in_loop=False):
        return [line for _ in range(self.random.integers(1, 4)) for line in self.statement(depth, in_loop)]

    def statement(self, depth, in_loop):
        def under(head, loops=in_loop):
            return [self.fill(head, 2), *("    " + line for line in self.block(depth - 1, loops))]

        kind = self.random.integers(7 if depth > 0 else 2)
        if kind < 2:
            return [self.fill(self.one_of("a = V", "b += V", "out[0] = V", "out[1] -= V", "a, b = b, V"), 3)]
        if kind < 5:
            return under("if C:") + (under("elif C:") if kind == 4 else []) + (under("else:") if kind > 2 else [])
        if kind == 5:
            return under("for _ in range(2):", True)
        leaving = self.one_of("return (V, a, out[2])", *["break", "continue"] * in_loop)
        return [self.fill("if C:", 2), "    " + self.fill(leaving, 2)]

    def source(self):
        start = self.one_of("out = [0.0, 1.0, 2.0]", "out = np.zeros(3)", "out = y * 2")
        body = ["a, b = y[0], k", start, *self.block(2), *self.block(2), "out[2] += a - b", "return out"]
        return "def function(t, y, k):\n" + "".join(f"    {line}\n" for line in body)


def helper(a, b):
    if a > 0.123:
        return b
    return a - b if b < 0.321 else 2


def test_random_functions_give_what_python_gives(random):
    for _ in range(25):
        scope = {"math": math, "np": np, "helper": helper, "__name__": "model"}
        source = Writer(random).source()
        print(source)
        exec(source, scope)
        agrees(scope["function"], random, 20)


class Valve:
    def __init__(self, level):
        self.level = level

    def __call__(self, x):
        return self.flow(x) if x > self.level else 0

    def flow(self, x):
        return math.sqrt(x - self.level)


def by_mode(t, y, k):
    mode = "on" if t % 1 < 0.5 else "off"
    return {"on": k * y, "off": -y}[mode]


def through_a_closure(t, y, k):
    total = 0

    def add(value):
        nonlocal total
        if value > 0:
            total += value

    for value in y:
        add(value)
    return [total, k, t]


def newton(t, y, k):
    x = 1.0
    for _ in range(20):
        step = (x**3 + x - y[0]) / (3 * x * x + 1)
        x -= step
        if abs(step) < 1e-12:
            break
    return [x, 0, 0]


def guarded(t, y, k):
    if y[0] < -1:
        raise ValueError("below the floor")
    with np.errstate(all="ignore"):
        return [math.log(y[0] + 1.5), 0, 0]


def trying(t, y, k):
    try:
        return [math.exp(y[0]), 0, 0]
    except TypeError:
        return [1, 0, 0]


def appending(t, y, k):
    kept = [value for value in y if value > 0]
    return [sum(kept), len(kept), max(kept, default=k)]


BUFFER = np.zeros(3)


def buffered(t, y, k):
    BUFFER[:] = k * y
    return BUFFER


class Dispatcher(staticmethod):
    """As Numba's: compiled code that takes only numbers, and keeps its source."""

    __module__ = "numba.core.registry"

    def __init__(self, function):
        super().__init__(lambda x: function(float(x)))
        self.py_func = function


INNER = Dispatcher(lambda x: x * x if x > 0 else 0)
OUTER = Dispatcher(lambda x: 1 + INNER(x))
LEVELS, EDGES = np.array([1.0, 3, -1, 4]), [0.5, 1, 2.5]
FUNCTIONS = {
    "a method": lambda t, y, k: [Valve(0.2)(value) for value in y],
    "texts": by_mode,
    "a closure": through_a_closure,
    "a loop that breaks": newton,
    "raise": guarded,
    "try": trying,
    "a buffer": buffered,
    "lists of any length": appending,
    "numba through numba": lambda t, y, k: [OUTER(value) for value in y],
    "math": lambda t, y, k: [math.hypot(*y) + sin(t), math.atan2(y[0], k) + math.log(k, 2), math.fmod(y[1], k)],
    "more math": lambda t, y, k: [math.copysign(k, y[0]), math.floor(t) + math.ceil(y[0]), math.fsum(y) * math.erf(t)],
    "int and round": lambda t, y, k: [int(y[0]), round(3 * t), float(y[0] > 0)],
    "max of an array": lambda t, y, k: [max(y), min(y, key=abs), all(y > -1)],
    "an index": lambda t, y, k: [LEVELS[int(t)], list(LEVELS)[int(2 * y[0])], y[int(abs(t)) % 3]],
    "a search": lambda t, y, k: [LEVELS[np.searchsorted(EDGES, t)], LEVELS[bisect.bisect(EDGES, y[0])], k],
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_ordinary_python_gives_what_python_gives(name, random):
    agrees(FUNCTIONS[name], random)


X = np.array([0, 0.3, 0.7, 1.2, 1.5, 2.2, 2.6, 3])
Y = np.cos(2 * np.pi * X / 3) + X * (3 - X)
KINDS = ["linear", "nearest", "nearest-up", "previous", "next", "zero", "slinear", "quadratic", "cubic"]
INTERPOLATORS = {
    **{kind: interpolate.interp1d(X, Y, kind, fill_value="extrapolate") for kind in KINDS},
    "raising": interpolate.interp1d(X, Y),
    "filled": interpolate.interp1d(X[::-1], Y, "cubic", bounds_error=False, fill_value=(7, 9)),
    "columns": lambda x, f=interpolate.interp1d(X, [Y, X], fill_value="extrapolate"): f(x)[0] * f(x)[1],  # noqa: B008
    **{ends: interpolate.CubicSpline(X, Y, bc_type=ends) for ends in ("not-a-knot", "natural", "periodic")},
    "slope": lambda x, f=interpolate.CubicSpline(X, np.c_[X, Y]): f(x, 1)[1],  # noqa: B008
    "antiderivative": interpolate.CubicSpline(X, Y).antiderivative(),
    "pchip": interpolate.PchipInterpolator(X, Y),
    "akima": interpolate.Akima1DInterpolator(X, Y),
    "quintic": interpolate.make_interp_spline(X, Y, 5),
    "smoothing": interpolate.UnivariateSpline(X, Y, s=0.1, ext="const"),
    "splev": lambda x, tck=interpolate.splrep(X, Y): interpolate.splev(x, tck),  # noqa: B008
}


@pytest.mark.parametrize("name", INTERPOLATORS)
def test_interpolators_give_what_scipy_gives(name, random):
    def function(t, y, k):
        return [INTERPOLATORS[name](t), k * INTERPOLATORS[name](y[0]), 0]

    agrees(function, random, 60)


def ring(t, y):
    slopes = np.zeros(len(y))
    for i in range(len(y)):
        gap = y[i - 1] - y[i]
        if gap > 0 and t < 4:
            slopes[i] = gap
        else:
            slopes[i] = 0.2 * gap
    return slopes


def test_the_equations_grow_only_as_fast_as_the_branches():
    small, large = (len(str(neurvec.trace(ring, (0, 5), np.cos(np.arange(size)))["system"])) for size in (30, 90))
    assert large < 3.5 * small


@pytest.mark.parametrize(
    ("function", "start", "args"),
    [
        (ring, np.cos(np.arange(8)), ()),
        (lambda t, y, p: [p[0] if y[0] < 1 else p[1] * (3 - y[0])], [0], ([1, 2],)),
        (lambda t, y, times, inflow: np.interp(t, times, inflow) - y, [0], (X, Y)),
    ],
    ids=["branches", "a list of parameters", "data in args"],
)
def test_it_solves_what_scipy_solves(function, start, args):
    expected = solve_ivp(function, (0, 5), start, "DOP853", args=args, rtol=1e-11, atol=1e-12, max_step=0.02).y[:, -1]
    close(neurvec.solve(function, (0, 5), start, args=args, rtol=1e-9).y[-1], [expected], 1e-7)


def test_a_brief_branch_is_not_stepped_over():
    close(neurvec.solve(lambda t, y: [1000 if 61.3 < t < 61.301 else 0], (0, 100), [0]).y[-1], [[1]], 1e-8)


def test_a_trajectory_that_raises_fails_alone():
    def function(t, y):
        if y[0] < 0:
            raise ValueError("empty")
        return [-1]

    with pytest.warns(neurvec.NeurvecWarning):
        result = neurvec.solve(function, (0, 2), [[1], [3]])
    assert np.isnan(result.y[-1, 0, 0]) and result.y[-1, 1, 0] == pytest.approx(1)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_branch_without_a_value_is_no_wall_to_slide_along(sign):
    def function(t, y):
        return [np.sqrt(-1 - y[0] ** 2) if sign * y[0] < 0 else -sign]

    with pytest.warns(neurvec.NeurvecWarning, match="NaN"):
        assert np.isnan(neurvec.solve(function, (0, 2), [sign]).y[-1]).all()
    draining = neurvec.solve(lambda t, y: [-sign * math.sqrt(sign * y[0]) if sign * y[0] > 0 else 0], (0, 3), [sign])
    close(draining.y[-1], [[0]], 1e-6)
    assert draining.report.steps.accepted < 200


RELAY = {"on": 1.0}


def hysteresis(t, y):
    if y[0] > 2:
        RELAY["on"] = -1.0
    return [RELAY["on"]]


def halving(t, y):
    x = y[0]
    while x > 1:
        x /= 2
    return [x]


def differing_far_away(t, y):
    if y[0] > 1e4 and t > 0.9:
        return [2 if type(t) is np.float64 else 3]
    return [1]


def storing_by_state(t, y):
    out = [0.0, 0.0]
    out[int(t)] = 1
    return [out[0]]


@pytest.mark.parametrize(
    ("function", "remedy"),
    [
        (hysteresis, "earlier call"),
        (halving, "fixed count"),
        (differing_far_away, "tests a value's type"),
        (storing_by_state, "place to store at"),
        (lambda t, y: [1] if t < 0.5 else [1, 2], "numbers of values"),
    ],
)
def test_nothing_is_frozen_silently(function, remedy):
    with pytest.raises(neurvec.TraceError, match=remedy):
        neurvec.trace(function, (0, 1), [0.5])
    assert RELAY == {"on": 1.0}
