"""`solve` against SciPy and against exact solutions."""

from pathlib import Path

import numpy as np
import pandas
import pytest
import scipy.integrate
import scipy.linalg
import sympy
from conftest import close, decay, spring

import neurvec

TIMES = np.linspace(0, 2, 5)


def by_scipy(function, span, rows, args, **options):
    runs = [
        scipy.integrate.solve_ivp(function, span, row, args=values, rtol=1e-11, atol=1e-14, **options).y
        for row, values in zip(rows, zip(*args, strict=True), strict=True)
    ]
    return np.transpose(runs, (2, 0, 1))


def test_a_stiff_sweep_matches_scipy(random):
    def robertson(t, y, k1, k2):
        a, b, c = y
        return np.array([-k1 * a + 1e4 * b * c, k1 * a - k2 * b**2 - 1e4 * b * c, k2 * b**2])

    k1, times = random.uniform(0.03, 0.05, 3), np.logspace(-3, 3, 7)
    expected = by_scipy(robertson, (0, 1e3), [[1, 0, 0]] * 3, (k1, [3e7] * 3), t_eval=times, method="LSODA")
    for method, scheme in (("LSODA", "auto"), ("BDF", "rodas5p"), (scipy.integrate.Radau, "rodas5p"), ("auto", "auto")):
        result = neurvec.solve(
            robertson, (0, 1e3), [1, 0, 0], method, times, args=(neurvec.each(k1), 3e7), rtol=1e-9, jac=print
        )
        close(result.y / [1, 1e-5, 1], expected / [1, 1e-5, 1], 1e-6)
        assert result.report.solver.scheme == scheme and result.report.steps.stiff > 0
        assert result.success and result.audit.relative_error < 1e-7 and list(result.t) == list(times)


def test_a_fast_mode_that_has_died_out_keeps_its_trajectory_stiff(random):
    """An explicit step would be right at its end, and far off at the times within it."""
    k, times = 10 ** random.uniform(6, 7, 200), np.linspace(1, 3000, 600)
    result = neurvec.solve(
        lambda t, y, k: [-k * y[0], k * y[0] - 0.002 * y[1]], (0, 3000), [1, 0], t_eval=times, args=(k,), rtol=1e-8
    )
    close(result.y[:, :, 1], k / (k - 0.002) * np.exp(-0.002 * times[:, None]), 1e-6)
    assert np.abs(result.y[:, :, 0]).max() < 1e-9


def test_switches_and_tables_match_scipy(random):
    def ring(t, y, gain):
        dy = np.zeros(len(y))
        dy[:] = np.roll(y, 1) - np.clip(y, -0.5, 0.5) * gain
        dy[0] += np.where(t < 0.7, np.interp(t, [0, 0.3, 1], [0, 2, 1]), 0)
        return dy

    rows, gains = random.uniform(-1, 1, (2, 3)), random.uniform(1, 2, 2)
    result = neurvec.solve(ring, (0, 2), rows, t_eval=TIMES, args=(gains,), rtol=1e-11)
    close(result.y, by_scipy(ring, (0, 2), rows, (gains,), t_eval=TIMES, max_step=0.02), 1e-6)


def test_scipys_options():
    def ends(span=(0, 2), **options):
        return neurvec.solve(decay, span, [1], args=(1.5,), **options)

    close(ends().y, [[[1]], [[np.exp(-3)]]], 1e-6)
    close(ends((2, 0), t_eval=[1, 0]).y.ravel(), np.exp([1.5, 3]), 1e-4)
    close(ends((1, 1)).y, [[[1]]], 0)
    assert ends(max_step=0.01, first_step=1e-3).report.steps.accepted >= 200
    assert ends(atol=[1e-3], rtol=1e-9).report.steps.accepted < ends(atol=0, rtol=1e-9).report.steps.accepted
    assert ends(method="RK45").report.solver.scheme == "tsit5"
    assert ends(audit=False).audit is None
    close(ends(method="euler", step=0.5, audit=False).y[-1], [[0.25**4]], 1e-15)
    single = ends(precision=np.float32).y
    assert single.dtype == np.float32
    close(single[-1], [[np.exp(-3)]], 1e-4)
    column = neurvec.solve(lambda t, y, rate: -rate * y[:, :], (0, 2), [1], vectorized=True, args=(1.5,))
    close(column.y, ends().y, 0)


def event(function, **attributes):
    function.__dict__.update(attributes)
    return function


@pytest.mark.parametrize(("terminal", "direction"), [(True, -1), (2, 0), (False, 1)])
def test_events_are_scipys(terminal, direction):
    crossing = event(lambda t, y, rate: y[0], terminal=terminal, direction=direction)
    rows, rates = [[1, 0], [-1, 0.5], [0, -1], [1, 0]], [1, 4, 9, 0.01]
    result = neurvec.solve(spring, (0, 9), rows, events=[crossing], args=(rates,), t_eval=[0, 8], rtol=1e-10)
    assert result.y.shape == (2, 4, 2) and list(result.t) == [0, 8] and not result.summaries and result.success
    for index, (row, rate) in enumerate(zip(rows, rates, strict=True)):
        theirs = scipy.integrate.solve_ivp(
            spring, (0, 9), row, events=crossing, args=(rate,), rtol=1e-11, atol=1e-13, dense_output=True
        )
        (times,) = theirs.t_events
        assert result.event_counts[0][index] == len(times)
        if len(times) == 0:
            assert np.isnan(result.t_events[0][index])
        else:
            close(result.t_events[0][index], times[0], 1e-7)
        close(result.y[-1, index], theirs.y[:, -1] if theirs.t[-1] < 8 else theirs.sol(8), 1e-7)


def test_outputs_and_summaries_are_text_or_functions():
    rates = np.array([1.0, 4.0])
    result = neurvec.solve(
        spring,
        (0, 2),
        pandas.DataFrame({"x": [0, 0], "v": [1, 1]}),
        t_eval=TIMES[:-1],
        args=(rates,),
        rtol=1e-10,
        outputs={"energy": lambda t, y, rate: rate * y[0] ** 2 + y[1] ** 2, "place": "x"},
        summaries={"peak": {"max": "x"}, "way": {"integral": lambda t, y, rate: y[1]}},
    )
    speeds = np.sqrt(rates)
    close(result["energy"], np.ones((4, 2)), 1e-8)
    close(result["place"], np.sin(np.outer(TIMES[:-1], speeds)) / speeds, 1e-8)
    close(result["peak"], 1 / speeds, 1e-8)
    close(result.summaries["way"], np.sin(2 * speeds) / speeds, 1e-8)


def test_sympy_expressions_are_solved():
    y0, rate = sympy.symbols("y0 rate")
    exact = np.exp(-np.outer(TIMES, [1, 2]))
    close(neurvec.solve({y0: -rate * y0}, (0, 2), [1], t_eval=TIMES, args={rate: [1, 2]})["y0"], exact, 1e-5)
    system = {"states": [y0], "parameters": {rate: 1}, "equations": {y0: -rate * y0}}
    config = {"system": system, "initial": {y0: sympy.Integer(1)}, "simulate": {"times": TIMES}}
    close(neurvec.simulate(config, parameters={rate: [1, 2]})["y0"], exact, 1e-5)


def test_whatever_the_function_reads_is_read_afresh(monkeypatch):
    monkeypatch.setenv("NEURVEC_DUMP", "programs")
    outer = {"rates": np.ones(2), "source": 1.0, "grows": False}

    def function(t, y, scale):
        fast, slow = outer["rates"]
        return y if outer["grows"] else scale * (outer["source"] - fast * y - slow * y)

    def check(scale=1):
        rate, source = scale * outer["rates"].sum(), scale * outer["source"]
        exact = np.e if outer["grows"] else source / rate + (1 - source / rate) * np.exp(-rate)
        close(neurvec.solve(function, (0, 1), [1], args=(scale,), rtol=1e-9).y[-1], [[exact]], 1e-7)
        return len(list(Path("programs").glob("*.txt")))

    assert check() == check(0.5) == 1
    outer["rates"][0] = 2
    assert check() == 1
    for value in (0.3, 1.7, 1.0):
        outer["rates"][1] = outer["source"] = value
        assert check(value + 1) == 1
    outer["grows"] = True
    assert check() == 2


def test_new_weights_of_a_large_matrix_need_no_new_code(monkeypatch, random):
    monkeypatch.setenv("NEURVEC_DUMP", "programs")
    start = random.normal(size=150)
    for _ in range(3):
        weights = random.normal(size=(150, 150)) / 15
        result = neurvec.solve(lambda t, y, w: w @ y, (0, 1), start, args=(weights,), rtol=1e-9)
        close(result.y[-1, 0], scipy.linalg.expm(weights) @ start, 1e-6)
        assert len(list(Path("programs").glob("*.txt"))) == 1


def test_every_kind_of_array_gives_the_same():
    rates, rows = np.array([1.0, 2, 3]), np.array([[1.0, 2], [3, 4], [5, 6]])
    expected = neurvec.solve(spring, (0, 1), rows, args=(rates,)).y

    def forms(array):
        record = np.zeros(array.shape, [("odd", "i1"), ("value", "f8")])
        record["value"] = array
        frozen = array.copy()
        frozen.flags.writeable = False
        yield from (array.tolist(), np.asfortranarray(array), array[::-1].copy()[::-1], record["value"], frozen)
        yield from (array.astype(kind) for kind in ("f4", ">f8", "f2", np.longdouble, "u1", "i8", object))
        yield np.ma.array(array)
        table = pandas.Series(array, index=[7, 5, 6]) if array.ndim == 1 else pandas.DataFrame(array)
        yield from (table, table.astype("Int64"))

    for given, values in zip(forms(rows), forms(rates), strict=True):
        close(neurvec.solve(spring, (0, 1), given, args=(values,)).y, expected, 0)
    close(neurvec.solve(spring, (0, 1), np.broadcast_to(rows[0], (3, 2)), args=(rates,)).y[:, 0], expected[:, 0], 0)


def test_named_initial_states_go_by_their_names():
    table = pandas.DataFrame({"v": [2], "x": [1]})
    for given in (table, table.iloc[0], {"v": 2, "x": 1}, table.to_records(index=False)):
        close(neurvec.solve(spring, (0, 1), given, args=([1, 2, 3],), states=["x", "v"]).y[0], [[1, 2]] * 3, 0)
    with pytest.raises(neurvec.InputError, match="those of the states"):
        neurvec.solve(spring, (0, 1), table, args=(1,), states=["x", "speed"])


def test_failures_are_all_listed_and_warned_of():
    rates = np.where(np.arange(220000) % 2, -1e300, 1)
    with pytest.warns(neurvec.NeurvecWarning) as caught:
        result = neurvec.solve(decay, (0, 1), [1], "euler", step=0.5, args=(rates,), audit=False)
    assert "110000 of 220000" in str(caught[-1].message) and caught[-1].filename == __file__
    assert list(result.failed) == list(range(1, 220000, 2)) and not result.success
    assert "110,000: 1, 3" in repr(result)
    close(result.y[-1, ::2, 0], np.full(110000, 0.25), 0)


def test_the_audit_warns_of_a_wrong_result():
    with pytest.warns(neurvec.NeurvecWarning, match="the result is wrong.*shorter step"):
        assert neurvec.solve(decay, (0, 2), [1], "euler", step=1, args=(3.0,)).audit.relative_error > 0.01


ITSELF: list = []
ITSELF.append(ITSELF)
BAD = [
    ({"fun": {"system": {}}}, "neurvec.simulate"),
    ({"fun": lambda t, y, rate: None}, "returns None"),
    ({"fun": lambda t, y, rate: [1, 2]}, "returns 2 values"),
    ({"t_span": 1}, "t_span"),
    ({"t_span": (-np.inf, 0)}, "finite"),
    ({"y0": []}, "empty"),
    ({"y0": None}, "y0"),
    ({"y0": "1"}, "real numbers"),
    ({"y0": [1j]}, "complex"),
    ({"y0": [[1], [1, 2]]}, "one length"),
    ({"y0": [np.nan]}, "nan"),
    ({"y0": [[1], [np.inf]]}, "row 1"),
    ({"y0": np.ones((1, 1, 1))}, "shape"),
    ({"y0": np.ma.array([1.0], mask=[True])}, "masked"),
    ({"y0": np.ones((3, 1)), "args": ([1, 2],)}, "y0 has 3, rate has 2"),
    ({"y0": np.ones((3, 1)), "args": (np.ones((3, 1)),)}, "tuple(rate.T)"),
    ({"args": (np.ones((3, 2)),)}, "rate.ravel()"),
    ({"args": 1.0}, "args=(beta,)"),
    ({"args": np.ones(3)}, "args=(beta,)"),
    ({"args": ([],)}, "empty"),
    ({"args": (np.nan,)}, "NaN"),
    ({"args": ([1, np.nan],)}, "column rate"),
    ({"args": (pandas.Series([1, None], dtype="Int64"),)}, "rate"),
    ({"args": (ITSELF,)}, "contain itself"),
    ({"t_eval": [0.5, 0.2]}, "Sort"),
    ({"t_eval": [2]}, "within"),
    ({"t_eval": [np.nan]}, "within"),
    ({"t_eval": [[0, 1]]}, "shape"),
    ({"method": "RK34"}, "RK45"),
    ({"method": "rk4"}, "step"),
    ({"rtol": -1}, "rtol"),
    ({"rtol": "tight"}, "rtol"),
    ({"atol": [1, 2]}, "atol"),
    ({"max_step": np.nan}, "max_step"),
    ({"rtoll": 1}, "rtoll"),
    ({"events": 3}, "not a function"),
    ({"events": event(lambda t, y, rate: t, terminal=-1)}, "terminal"),
    ({"states": "abc"}, "list of names"),
    ({"states": ['x"; system("']}, "not a name"),
    ({"states": ["\ud800"]}, "not a name"),
    ({"outputs": ["z"]}, "unknown name"),
    ({"outputs": ITSELF}, "contain itself"),
    ({"summaries": ["max"]}, "peak"),
    ({"precision": "half"}, "float32"),
    ({"precision": 3}, "float32"),
    ({"device": "tpu"}, "cuda:N"),
    ({"device": 0}, "cuda:N"),
    ({"threads": -1}, "threads"),
    ({"threads": 2**70}, "threads"),
    ({"model": 3}, "Model"),
    ({"model": "absent"}, "absent"),
    ({"out": "a\0.npy"}, "path"),
    ({"out": "states.txt"}, ".npy"),
    ({"settings": {"solver.rtl": 1}}, "rtol"),
]


@pytest.mark.parametrize(("change", "part"), BAD)
def test_bad_input_names_its_cause(change, part):
    with pytest.raises(neurvec.InputError) as caught:
        neurvec.solve(**{"fun": decay, "t_span": (0, 1), "y0": [1], "args": (1.0,), **change})
    assert part in str(caught.value)
