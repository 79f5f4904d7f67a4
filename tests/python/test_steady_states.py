"""A last time of infinity, and `equilibrate`; against closed forms."""

import json
from pathlib import Path

import numpy as np
import pytest
from conftest import close

import neurvec

ENDLESS = (0, np.inf)


def causes(result):
    return {failure.trajectory: failure.cause for failure in result.report.failed}


@pytest.mark.parametrize(
    ("options", "tolerance"),
    [
        ({}, 1e-7),
        ({"method": "RK45"}, 1e-7),
        ({"method": "BDF"}, 1e-7),
        ({"rtol": 1e-11}, 1e-10),
        ({"precision": "float32"}, 1e-3),
    ],
)
def test_it_keeps_what_is_conserved(random, options, tolerance):
    def cycle(t, y, a, b, c):
        return [c * y[2] - a * y[0], a * y[0] - b * y[1], b * y[1] - c * y[2]]

    rates, starts = 10 ** random.uniform(-1, 1, (3, 500)), random.uniform(0.1, 1, (500, 3))
    result = neurvec.solve(cycle, ENDLESS, starts, args=tuple(rates), **options)
    assert result.t[-1] == np.inf and result.status == 0
    close(result.y[-1], (starts.sum(axis=1) / (1 / rates).sum(axis=0) / rates).T, tolerance)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e15])
def test_it_is_the_one_that_is_reached_in_any_unit_of_time(unit):
    starts = np.array([[-3], [-1e-9], [0], [1e-9], [0.5]])
    close(neurvec.solve(lambda t, y: (y - y**3) / unit, ENDLESS, starts).y[-1], np.sign(starts), 1e-9)


def robertson(t, y):
    return [1e4 * y[1] * y[2] - 0.04 * y[0], 0.04 * y[0] - 1e4 * y[1] * y[2] - 3e7 * y[1] ** 2, 3e7 * y[1] ** 2]


@pytest.mark.parametrize(
    ("function", "start", "expected"),
    [
        (robertson, [1, 0, 0], [0, 0, 1]),
        (lambda t, y: [1 - y[0], 1e-12 * (2 - y[1])], [0, 1], [1, 2]),
        (lambda t, y: [y[1] - y[0], 1e-10 * (2 - y[1])], [0, 1], [2, 2]),
        (lambda t, y: -y * y, [1], [0]),
        (lambda t, y: [y[1], 1 - y[0] - 0.01 * y[1]], [3, 0], [1, 0]),
        (lambda t, y: [np.exp(-((t - 300) ** 2))], [0], [np.sqrt(np.pi)]),
        (lambda t, y: [np.where(t > 1e4, 5, 1) - y[0]], [1], [5]),
        (lambda t, y: [y[1], -np.sign(y[1])], [0, 2], [2, 0]),
    ],
    ids=[
        "robertson",
        "a slow state",
        "a slow drive",
        "algebraic",
        "ringing",
        "a late pulse",
        "a late step",
        "friction",
    ],
)
def test_what_only_seems_steady_goes_on(function, start, expected):
    result = neurvec.solve(function, ENDLESS, start, t_eval=[0, 1, np.inf])
    close(result.y[-1, 0], expected, 2e-5)
    close(result.y[1], neurvec.solve(function, (0, 1), start, rtol=1e-9).y[1], 1e-5)


def test_the_final_size_of_an_epidemic():
    ratios = np.linspace(1.2, 5, 50)
    result = neurvec.solve(
        lambda t, y, r: [-r * y[0] * y[1], r * y[0] * y[1] - y[1]], ENDLESS, [0.999, 0.001], args=(ratios,), rtol=1e-9
    )
    left = result.y[-1, :, 0]
    close(np.log(left / 0.999), ratios * (left - 1), 1e-7)
    assert np.all(left < 1 / ratios)


def test_one_that_oscillates_or_grows_fails_alone():
    def mixed(t, y, damping, stiffness, push):
        return [y[1], push - damping * y[1] - stiffness * y[0]]

    cases = np.array([[1, 1, 2], [0, 1, 0], [-0.5, 1, 0], [1, -1, 0], [1, 0, 1], [0.3, 4, 2]])
    with pytest.warns(neurvec.NeurvecWarning, match="no steady state: it oscillates"):
        result = neurvec.solve(mixed, ENDLESS, [1, 0], args=tuple(cases.T), t_eval=[1, np.inf])
    assert causes(result) == {1: "oscillates", 2: "grows", 3: "grows", 4: "grows"}
    close(result.y[-1, [0, 5], 0], [2, 0.5], 1e-7)
    assert np.isfinite(result.y[0]).all() and np.isnan(result.y[1, 1:5]).all()
    for function, start, cause in [
        (lambda t, y: [y[1], 50 * (1 - y[0] ** 2) * y[1] - y[0]], [2, 0], "oscillates"),
        (
            lambda t, y: [10 * (y[1] - y[0]), y[0] * (28 - y[2]) - y[1], y[0] * y[1] - 8 / 3 * y[2]],
            [1, 1, 1],
            "oscillates",
        ),
        (lambda t, y: np.sin(t) - y, [0], "oscillates"),
        (lambda t, y: [y[1], -y[0], 1 + y[0]], [1, 0, 0], "grows"),
        (lambda t, y: [1 / (1 + t)], [0], "grows"),
    ]:
        with pytest.warns(neurvec.NeurvecWarning):
            assert causes(neurvec.solve(function, ENDLESS, start)) == {0: cause}


def test_an_infinite_span_runs_to_a_terminal_event():
    def arrives(t, y, speed):
        return y[2] - 1

    arrives.terminal = True
    speeds = np.array([1e3, 1, 1e-3])
    result = neurvec.solve(
        lambda t, y, speed: [y[1], -y[0], speed],
        ENDLESS,
        [1, 0, 0],
        args=(neurvec.each(speeds),),
        events=arrives,
        rtol=1e-9,
    )
    close(result.t_events[0] * speeds, np.ones(3), 1e-8)
    close(result.y[-1, :, 0], np.cos(1 / speeds), 1e-5)
    # One that settles short of it ends there.
    result = neurvec.solve(lambda t, y, top: top - y, ENDLESS, [0, 0, 0], args=([2, 0.5],), events=arrives)
    close(result.y[-1, :, 2], [1, 0.5], 1e-7)
    assert np.isnan(result.t_events[0][1]) and result.report.stopped_count == 1


def turnover(**simulate):
    return {
        "system": {
            "states": ["x"],
            "parameters": {"stimulus": 3, "k": {"grid": [0, 2, 5]}},
            "equations": {"x": "1 + stimulus + (t > 1) - k*x"},
            "events": [{"at": 0, "set": {"x": "x + 10"}}],
        },
        "initial": {"x": 0},
        "simulate": {"times": [0, 1], **simulate},
    }


@pytest.mark.parametrize("solver", [{"rtol": 1e-9}, {"scheme": "rk4", "step": 0.01}])
def test_equilibrate_comes_first(solver):
    for given, level in ((True, 4), ({"parameters": {"stimulus": 0}}, 1)):
        with pytest.warns(neurvec.NeurvecWarning, match="grows"):
            result = neurvec.simulate(turnover(equilibrate=given) | {"solver": solver, "precision": "float64"})
        assert causes(result) == {0: "grows"}
        k = result["k"][1:]
        close(result["x"][:, 1:], 4 / k + (10 + (level - 4) / k) * np.exp(-np.outer([0, 1], k)), 1e-7)


def test_files_and_later_runs_take_an_infinite_time():
    config = turnover(times=[0, "infinity"], summaries={"excess": {"integral": "x - 5/k", "from": 1}})
    result = neurvec.simulate(config, parameters={"k": [1.0, 2.0]}, out="states.npy", statistics="spread.csv")
    close(result.y[-1, :, 0], [5, 2.5], 1e-7)
    k = np.array([1, 2])
    close(result["excess"], ((10 - 4 / k) * np.exp(-k) - 1 / k) / k, 1e-4)
    assert json.loads(Path("states.json").read_text())["times"] == [0, "infinity"]
    result.plot()
    close(neurvec.simulate(turnover(), initial=result).y[0, :, 0], [15, 12.5], 1e-7)


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"solver": {"step": 0.1}}, "needs adaptive steps"),
        ({"simulate": {"times": ["infinity", 1]}}, "must be a number"),
        ({"simulate": {"duration": "infinity", "save_every": 1}}, "for ever"),
        ({"simulate": {"duration": "infinity", "summaries": {"m": {"mean": "x"}}}}, "without end"),
        ({"simulate": {"duration": 1, "equilibrate": {"parameters": {"stimuls": 0}}}}, "stimulus"),
    ],
)
def test_what_has_no_meaning_is_refused(sections, words):
    with pytest.raises(neurvec.InputError, match=words):
        neurvec.simulate(turnover(times=[0, "infinity"]) | sections)
