"""SciPy's interpolators of one variable, as tables. Each is a polynomial between its points."""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from . import rules, tables
from .arrays import elementwise, objects, wrap
from .symbols import Symbol

# What UnivariateSpline and splev do outside their points, by their `ext`.
EXTRAPOLATE, ZEROS, RAISE, CONSTANT = range(4)


def _horner(coefficients: Any, x: Any) -> Any:
    value = coefficients[0]
    for coefficient in coefficients[1:]:
        value = value * x + coefficient
    return value


def _within_points(x: Symbol, points: Any, coefficients: Any) -> Any:
    """Of one PPoly. A cubic whose slope is continuous is one table, and any other has one for each coefficient."""
    widths = np.diff(points)
    derived = coefficients[:-1] * np.arange(len(coefficients) - 1, 0, -1)[:, None]
    ends = _horner(coefficients, widths)
    values = np.r_[coefficients[-1], ends[-1]]
    if 2 <= len(coefficients) <= 4 and np.allclose(ends, values[1:], 0, 1e-10 * np.abs(values).max()):
        if len(coefficients) == 2:
            return tables.through_points(x, points, values)
        slopes = np.r_[derived[-1], _horner(derived, widths)[-1]]
        if np.allclose(_horner(derived, widths), slopes[1:], 0, 1e-10 * np.abs(slopes).max()):
            return tables.look_up(x, tables.table_of(x, points, values, "cubic", slopes))
    past = x - tables.steps(x, points[:-1], points[:-1])
    return _horner([tables.steps(x, points[:-1], row) for row in coefficients], past)


def _piece(x: Any, points: Any, coefficients: Any, outside: Any) -> Any:
    """`outside` is True to extrapolate, "periodic", or the values below and above."""
    if not isinstance(x, Symbol):
        x = np.float64(x)
    if outside == "periodic":
        x = points[0] + (x - points[0]) % (points[-1] - points[0])
    if isinstance(x, Symbol):
        value = _within_points(x, points, coefficients)
    else:
        place = np.clip(np.searchsorted(points, x, "right") - 1, 0, len(points) - 2)
        value = _horner(coefficients[:, place], x - points[place])
    if outside == "periodic":
        return value
    if outside is True:
        outside = _horner(coefficients[:, 0], x - points[0]), _horner(coefficients[:, -1], x - points[-2])
    return rules.where(x < points[0], outside[0], rules.where(x > points[-1], outside[1], value))


def _by_column(column: Callable[[Any, tuple[int, ...]], Any], x: Any, shape: tuple[int, ...], axis: int) -> Any:
    """The values have `shape` at each x, whose own axes go in the place of `axis`."""
    places = objects(x)
    values: Any = np.empty(places.shape + shape, object)
    for index in np.ndindex(shape):
        values[(..., *index)] = objects(elementwise(lambda place: column(place, index), x))  # noqa: B023 (it is called at once)
    own = range(places.ndim)
    return wrap(np.moveaxis(values, own, [axis + i for i in own])[()])


def _polynomials(pieces: Any, x: Any, outside: Any) -> Any:
    points, coefficients = pieces.x, pieces.c
    if points[0] > points[-1]:
        raise ValueError("its points fall. Make the interpolator with points that rise")
    wide = np.diff(points) > 0
    points, coefficients = np.r_[points[:-1][wide], points[-1]], coefficients[:, wide]

    def column(place: Any, index: tuple[int, ...]) -> Any:
        ends = outside
        if isinstance(outside, tuple):
            ends = tuple(np.broadcast_to(end, coefficients.shape[2:])[index] for end in outside)
        return _piece(place, points, coefficients[(slice(None), slice(None), *index)], ends)

    return _by_column(column, x, coefficients.shape[2:], pieces.axis)


def _from_spline(interpolate: Any, spline: Any) -> Any:
    """A BSpline as a PPoly over its base interval."""
    degree = spline.k
    points = np.unique(spline.t[degree : len(spline.t) - degree])
    own = interpolate.BSpline.construct_fast(spline.t, spline.c, degree)
    factorials = np.cumprod(np.r_[1, np.arange(1, degree + 1)])
    coefficients = np.array([own(points[:-1], order) / factorials[order] for order in range(degree, -1, -1)])
    return interpolate.PPoly.construct_fast(coefficients, points, spline.extrapolate, spline.axis)


def _call_pieces(pieces: Any, x: Any, nu: int = 0, extrapolate: Any = None) -> Any:
    chosen = pieces.extrapolate if extrapolate is None else extrapolate
    outside = chosen if chosen == "periodic" else bool(chosen) or (np.nan, np.nan)
    return _polynomials(pieces.derivative(nu) if nu else pieces, x, outside)


def _call_fitpack(interpolate: Any, x: Any, tck: Any, der: int = 0, ext: int = EXTRAPOLATE) -> Any:
    if not isinstance(tck, interpolate.BSpline):
        if np.ndim(tck[1]) > 1:
            return [_call_fitpack(interpolate, x, (tck[0], own, tck[2]), der, ext) for own in tck[1]]
        tck = interpolate.BSpline(*tck)
    pieces = _from_spline(interpolate, tck).derivative(der)
    outsides = {
        EXTRAPOLATE: True,
        ZEROS: (0.0, 0.0),
        RAISE: (np.nan, np.nan),
        CONSTANT: tuple(pieces(pieces.x[[0, -1]])),
    }
    return _polynomials(pieces, x, outsides[ext])


def _call_interp1d(interpolate: Any, function: Any, x: Any) -> Any:
    """Where it would raise, it is NaN."""
    points, values = np.asarray(function.x, float), np.moveaxis(function.y, function.axis, 0).astype(float)
    fill = function.fill_value
    extrapolates = isinstance(fill, str)
    ends = (np.nan,) * 2 if extrapolates or function.bounds_error else fill if isinstance(fill, tuple) else (fill,) * 2
    kind = "zero" if function._kind == "spline" and function._spline.k == 0 else function._kind
    if kind == "spline":
        pieces = _from_spline(interpolate, function._spline)
        shape = pieces.c.shape[:2] + values.shape[1:]
        pieces = interpolate.PPoly.construct_fast(pieces.c.reshape(shape), pieces.x, True, function.axis)
        return _polynomials(pieces, x, extrapolates or ends)

    def column(place: Any, index: tuple[int, ...]) -> Any:
        own = np.moveaxis(values, 0, -1)[index]
        below, above = (np.broadcast_to(end, values.shape[1:])[index] for end in ends)
        if not isinstance(place, Symbol):
            return function(place)[index]
        if kind == "linear":
            value = tables.through_points(place, points, own)
            if extrapolates:
                below, above = (
                    own[i] + (place - points[i]) * (own[i] - own[j]) / (points[i] - points[j])
                    for i, j in ((0, 1), (-1, -2))
                )
        else:
            middles = (points[1:] + points[:-1]) / 2
            if kind in ("previous", "zero", "nearest-up"):
                value = tables.steps(place, np.r_[points[0], middles] if kind == "nearest-up" else points, own)
            else:
                value = tables.steps(
                    -place, -(points if kind == "next" else np.r_[middles, points[-1]])[::-1], own[::-1]
                )
            if extrapolates:
                below, above = np.nan if kind == "previous" else value, np.nan if kind == "next" else value
        return rules.where(place < points[0], below, rules.where(place > points[-1], above, value))

    return _by_column(column, x, values.shape[1:], function.axis)


def on_symbols(function: Any) -> Callable[..., Any] | None:
    """What stands for an interpolator, or for `splev`."""
    interpolate = sys.modules.get("scipy.interpolate")
    if interpolate is None:
        return None
    if function is interpolate.splev:
        return partial(_call_fitpack, interpolate)
    if isinstance(function, interpolate.interp1d):
        return partial(_call_interp1d, interpolate, function)
    if isinstance(function, interpolate.UnivariateSpline):
        return lambda x, nu=0: _call_fitpack(interpolate, x, function._eval_args, nu, function.ext)
    if isinstance(function, interpolate.BSpline):
        return partial(_call_pieces, _from_spline(interpolate, function))
    if isinstance(function, interpolate.BPoly):
        return partial(_call_pieces, interpolate.PPoly.from_bernstein_basis(function))
    return partial(_call_pieces, function) if isinstance(function, interpolate.PPoly) else None
