"""Tables with a row for each trajectory, cubic tables, and the distributions; against SciPy."""

import json

import numpy as np
import pytest
from conftest import close
from scipy import stats
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicHermiteSpline, CubicSpline

import neurvec

X = np.array([0, 0.4, 1, 1.7, 2.1, 3])


def summing(table, slope="u(t)", **simulate):
    """z is a clock, at which a table is read as at any state."""
    return {
        "system": {"states": ["s", "z"], "tables": {"u": table}, "equations": {"s": slope, "z": "1 + 0*s"}},
        "initial": {"s": 0, "z": 0},
        "solver": {"rtol": 1e-10},
        "simulate": {"times": [3], "trajectories": 1, **simulate},
    }


@pytest.mark.parametrize("slope", ["u(t)", "u(z)"])
@pytest.mark.parametrize("own_points", [False, True])
def test_each_trajectory_reads_its_own_row(random, slope, own_points):
    y = random.normal(size=(150, len(X)))
    x = np.tile(X, (150, 1))
    x[:, 1:-1] += own_points * random.uniform(-0.15, 0.15, (150, 4))
    exact = {
        "linear": np.trapezoid(y, x),
        "previous": np.sum(y[:, :-1] * np.diff(x), axis=1),
        "cubic": [CubicSpline(*row).integrate(0, 3) for row in zip(x, y, strict=True)],
    }
    for interpolation, expected in exact.items():
        table = {"x": x if own_points else X, "y": y, "interpolation": interpolation}
        result = neurvec.simulate(summing(table, slope))
        close(result["s"][0], expected, 1e-8)
        assert not result.parameters and result.audit.relative_error < 1e-8


def test_rows_may_be_lists_or_a_file_and_serve_formulas_and_outputs(random):
    y = random.normal(size=(3, len(X))).astype(np.float32)
    np.save("rows.npy", y)
    for given in (y.tolist(), "rows.npy", y, np.asfortranarray(y, float)):
        config = summing({"x": X, "y": given}, times=[0, 1.2, 4], outputs=["s", "u(t)"]) | {
            "initial": {"s": "u(1)", "z": 0}
        }
        result = neurvec.simulate(config)
        close(result["u(t)"], np.transpose([np.interp(result.t, X, row) for row in y]), 1e-12)
        close(result["s"][-1], y[:, 2].astype(float) + np.trapezoid(y.astype(float), X) + y[:, -1], 1e-8)
    close(neurvec.simulate(config | {"precision": "float32", "solver": {}}).y, result.y, 1e-3)


@pytest.mark.parametrize("count", [1, 2, 3, 4, 6])
def test_a_cubic_table_is_scipys_spline(random, count):
    x, y, slopes = X[:count], *random.normal(size=(2, count))
    times = np.linspace(-1, 4, 41)
    config = summing({"x": x, "y": y, "interpolation": "cubic"}, start=-1, times=times, outputs=["u(t)"])
    held = np.clip(times, x[0], x[-1])
    result = neurvec.simulate(config)
    close(result.y[:, 0, 0], CubicSpline(x, y)(held) if count > 1 else y[0] + 0 * held, 1e-12)
    assert np.array_equal(neurvec.simulate(result._config()).y, result.y)
    if count > 1:
        config["system"]["tables"]["u"]["slopes"] = slopes
        close(neurvec.simulate(config).y[:, 0, 0], CubicHermiteSpline(x, y, slopes)(held), 1e-12)


def test_interp_on_each_is_a_table(random):
    times, signals, gains = np.linspace(0, 5, 500), random.normal(size=(40, 500)), random.uniform(1, 2, 40)

    def driven(t, y, gain, signal):
        return [gain * np.interp(t, times, signal)]

    for scale in (1, 2):
        result = neurvec.solve(driven, (0, 5), [0], args=(gains, neurvec.each(scale * signals)), dense_output=True)
        assert list(result.parameters) == ["gain"]
        exact = scale * gains * cumulative_trapezoid(signals, times).T
        close(result.y[-1, :, 0], exact[-1], 1e-9)
    close(result.sol(times[100])[:, 0], exact[99], 1e-9)

    def indexed(t, y, own, both):
        return [np.interp(t, own, both[1]), both[0, int(t)]]

    own, both = np.sort(random.uniform(0, 4, (40, 5))), random.normal(size=(40, 2, 5))
    own[:, [0, -1]] = 0, 4
    result = neurvec.solve(indexed, (0, 4), [0, 0], args=(neurvec.each(own), neurvec.each(both)))
    close(result.y[-1], np.c_[np.trapezoid(both[:, 1], own), both[:, 0, :4].sum(axis=1)], 1e-9)


def test_rows_that_do_not_fit_are_refused():
    y = np.ones((4, len(X)))
    for table, options, words in [
        ({"x": X, "y": y}, {"initial": np.ones((3, 2))}, "3 rows, and a table has 4"),
        ({"x": X[1:], "y": y}, {}, "5 values of x and 6 of y"),
        ({"x": X, "y": [[1] * 6, [1] * 5]}, {}, "as the first row has"),
        ({"x": X, "y": np.where(np.arange(24).reshape(4, 6) == 14, np.nan, y)}, {}, "trajectory 2: point 3 has nan"),
        ({"x": np.array([X, X[::-1]]), "y": y[:2]}, {}, "trajectory 1: its points are out of order"),
        ({"x": X, "y": X, "slopes": X}, {}, "cubic"),
    ]:
        with pytest.raises(neurvec.InputError, match=words):
            neurvec.simulate(summing(table), **options)
    with pytest.raises(neurvec.InputError, match="a row for each trajectory"):
        neurvec.train(summing({"x": X, "y": y.tolist()}) | {"corrector": {"span": "run"}})


def drawn(random, parameters, count=20000, **sections):
    config = {
        "system": {"states": ["x"], "parameters": parameters, "equations": {"x": "0"}},
        "initial": {"x": 0},
        "seed": int(random.integers(1 << 30)),
        "simulate": {"trajectories": count, "duration": 0, "audit": False},
        **sections,
    }
    return neurvec.simulate(config)


@pytest.mark.parametrize(
    ("given", "peer"),
    [
        *(({"beta": shapes}, stats.beta(*shapes)) for shapes in ([2, 5], [0.5, 0.5], [0.05, 30], [4e4, 2])),
        *(({"gamma": [shape, 3]}, stats.gamma(shape, scale=3)) for shape in (0.05, 1, 7.5, 1e6)),
        *(({"triangular": [1, mode, 5]}, stats.triang((mode - 1) / 4, 1, 4)) for mode in (1, 2, 5)),
        ({"truncated_normal": [1, 2, 0, 4]}, stats.truncnorm(-0.5, 1.5, 1, 2)),
        ({"truncated_normal": [0, 1, 30, np.inf]}, stats.truncnorm(30, np.inf)),
        ({"truncated_normal": [5, 1, "-infinity", -4]}, stats.truncnorm(-np.inf, -9, 5)),
    ],
)
def test_a_draw_is_the_quantile_of_a_uniform_one(random, given, peer):
    seed = int(random.integers(1 << 30))
    units = drawn(random, {"p": {"uniform": [0, 1]}}, 3000, seed=seed)["p"]
    result = drawn(random, {"p": given}, 3000, seed=seed)
    close(result["p"] / peer.ppf(units), np.ones(3000), 1e-7)
    assert np.array_equal(neurvec.simulate(json.loads(json.dumps(result._config())))["p"], result["p"])


def test_correlated_normals_and_lognormals(random):
    matrix = np.array([[0.09, 0.05, -0.1], [0.05, 0.16, 0], [-0.1, 0, 1]])
    parameters = {"v": {"lognormal": [2]}, "a": {"uniform": [0, 1]}, "cl": {"lognormal": [1, 0.3]}}
    sections = {"initial": {"x": {"normal": [-3]}}, "covariance": {"of": ["cl", "v", "x"], "matrix": matrix}}
    result = drawn(random, parameters, 200000, **sections)
    values = np.array([np.log(result["cl"]), np.log(result["v"]), result["x"][0]])
    sizes = np.sqrt(np.diag(matrix))
    close((values.mean(axis=1) - [1, 2, -3]) / sizes, np.zeros(3), 0.015)
    close((np.cov(values) - matrix) / np.outer(sizes, sizes), np.zeros((3, 3)), 0.02)
    assert np.array_equal(neurvec.simulate(result._config(), threads=1)["v"], result["v"])
    # The others keep their covariance when one is fixed.
    rest = drawn(random, parameters | {"v": 1}, 200000, **sections)
    close(np.cov(np.log(rest["cl"]), rest["x"][0]), matrix[::2, ::2], 0.02)


@pytest.mark.parametrize(
    ("parameters", "matrix", "words"),
    [
        ({}, [[1, 2], [2, 1]], "not positive semidefinite"),
        ({}, [[1, 0.2], [0.3, 1]], "not symmetric"),
        ({}, [[1, 0]], "2 rows of 2"),
        ({"a": {"normal": [0, 3]}}, [[1], [0, 1]], "deviation of 3"),
        ({"a": {"uniform": [0, 3]}}, [[1], [0, 1]], "a must be"),
        ({"c": {"normal": [0]}}, [[1], [0, 1]], "c has a mean alone"),
        ({"c": {"gamma": [0, 1]}}, [[1], [0, 1]], "a shape from"),
        ({"c": {"triangular": [0, 3, 2]}}, [[1], [0, 1]], "in that order"),
        ({"c": {"truncated_normal": [0, 1, 2, 2]}}, [[1], [0, 1]], "low below high"),
    ],
)
def test_bad_distributions_are_refused(random, parameters, matrix, words):
    with pytest.raises(neurvec.InputError, match=words):
        drawn(
            random,
            {"a": {"normal": [0]}, "b": {"normal": [0]}} | parameters,
            covariance={"of": ["a", "b"], "matrix": matrix},
        )
