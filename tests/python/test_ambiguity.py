"""Inputs that can be read two ways are read the one that is meant, or warned of."""

import os
import pickle
import random
import warnings

import numpy as np
import pandas as pd
import pytest
from conftest import close, decay

import neurvec

RATES = np.array([1.0, 2, 3])


@pytest.fixture(autouse=True)
def no_other_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error", neurvec.NeurvecWarning)
        yield


def own(equations, initial, system=None, **simulate):
    return {
        "system": {"states": list(equations), "equations": equations, **(system or {})},
        "initial": initial,
        "simulate": {"duration": 1, "trajectories": 1, **simulate},
    }


def diluted(**simulate):
    """Amounts are the states, and concentrations the outputs."""
    system = {"parameters": {"size": 4}, "definitions": {"[a]": "a/size", "[b]": "b/size"}}
    return own({"a": "-a", "b": "a"}, {"a": 8, "b": 0}, system, **({"outputs": ["[a]", "[b]"]} | simulate))


def test_an_array_as_long_as_the_states_warns_with_both_spellings():
    with pytest.warns(neurvec.NeurvecWarning, match=r"neurvec\.each\(rate\).*neurvec\.shared\(rate\)") as heard:
        result = neurvec.solve(decay, (0, 1), [1, 1, 1], args=(RATES,))
    assert (len(heard), heard[0].filename) == (1, __file__)
    close(result.y[-1, :, 0], np.exp(-RATES), 1e-6)
    close(neurvec.solve(decay, (0, 1), [1, 1, 1], args=(neurvec.each(RATES),)).y, result.y, 0)
    close(neurvec.solve(decay, (0, 1), [1, 1, 1], args=(neurvec.shared(RATES),)).y[-1], [np.exp(-RATES)], 1e-6)
    close(neurvec.solve(decay, (0, 1), np.ones((3, 3)), args=(RATES,)).y, result.y, 0)


def test_each_gives_a_trajectory_its_own_vector_or_matrix(random):
    rates = random.uniform(0, 2, (5, 3))
    close(neurvec.solve(decay, (0, 1), [1, 1, 1], args=(neurvec.each(rates),)).y[-1], np.exp(-rates), 1e-6)
    turns = np.array([[[0, 1], [-1, 0]]]) * rates[:, :1, None]
    result = neurvec.solve(lambda t, y, a: a @ y, (0, 1), [0, 1], args=(neurvec.each(turns),))
    close(result["y0"][-1], np.sin(rates[:, 0]), 1e-6)
    close(neurvec.solve(decay, (0, 1), neurvec.each(RATES), args=(1,))["y0"][-1], RATES / np.e, 1e-6)


def test_a_shared_matrix_that_changes_needs_no_new_code(random, monkeypatch):
    def linear(t, y, matrix):
        return matrix @ y

    monkeypatch.setenv("NEURVEC_DUMP", "code")
    programs = []
    for _ in range(4):
        matrix = np.diag(rates := random.uniform(-1, 1, 63)) + random.uniform(0, 1e-12, (63, 63))
        close(neurvec.solve(linear, (0, 1), np.ones(63), args=(matrix,)).y[-1, 0], np.exp(rates), 1e-5)
        programs.append(len(os.listdir("code")))
    assert programs[0] == programs[-1]


def test_a_run_goes_on_from_a_result_in_its_time_and_with_its_parameters():
    events = [{"at": 0, "every": 1, "set": {"a": "a + 1"}}, {"at": 0.5, "set": {"k": "2*k"}}]
    config = own({"a": "t - k*r*a"}, {"a": 0}, {"parameters": {"k": 1, "r": 1}, "events": events})
    first = pickle.loads(pickle.dumps(neurvec.simulate(config, parameters={"r": RATES})))
    second = neurvec.simulate(config, initial=first)
    whole = neurvec.simulate(config, parameters={"r": RATES}, settings={"simulate.duration": 2})
    close(second.t, [1, 2], 0)
    close(second.y[0], first.y[-1], 0)
    close(second.y[-1], whole.y[-1], 1e-6)
    close(neurvec.simulate(config, initial=first, settings={"simulate.start": 0}).t, [0, 1], 0)
    halfway = neurvec.solve(decay, (0, 1), [1], args=(RATES,))
    close(neurvec.solve(decay, (1, 2), halfway, args=(RATES,))["y0"][-1], np.exp(-2 * RATES), 1e-6)


def test_concentrations_are_taken_by_their_names():
    first = neurvec.simulate(diluted())
    close(neurvec.simulate(diluted(), initial=first)["[a]"][-1], [2 * np.exp(-2)], 1e-6)
    sizes = {"size": np.array([1.0, 2, 8])}
    for given in (3, np.full(3, 3.0), "1 + 2*size/size", {"uniform": [3, 3]}):
        result = neurvec.simulate(diluted(), initial={"[a]": given, "b": "a"}, parameters=sizes)
        close(result.y[0], np.full((3, 2), 3), 1e-14)
    pd.DataFrame({"b": [4], "[a]": [5]}).to_csv("initial.csv", index=False)
    close(neurvec.simulate(diluted(), initial="initial.csv").y[0], [[5, 1]], 1e-14)
    with pytest.raises(neurvec.InputError, match="one column for the state a"):
        neurvec.simulate(diluted(), initial=pd.DataFrame({"a": [1], "[a]": [1], "b": [1]}))
    with pytest.raises(neurvec.InputError, match="saved no b"):
        neurvec.simulate(diluted(), initial=neurvec.simulate(diluted(outputs=["[a]"])))


def test_a_bare_array_that_may_be_the_outputs_warns():
    last = neurvec.simulate(diluted()).y[-1]
    with pytest.warns(neurvec.NeurvecWarning, match=r"read as the states \(a, b\), and not as the outputs"):
        close(neurvec.simulate(diluted(), initial=last).y[0], last / 4, 0)
    neurvec.simulate(diluted(), initial=last, parameters={"size": 1})
    neurvec.simulate(diluted(outputs=["[a]"]), initial=last)


def test_events_that_are_truth_values_rest_at_zero_or_fall_on_the_end():
    for past in (lambda t, y: y[0] > 4, lambda t, y: np.where(y[0] > 4, -1, 0), lambda t, y: np.maximum(y[0] - 4, 0)):
        past.terminal = True
        close(neurvec.solve(lambda t, y: [1.0], (0, 10), [0], events=past).y[-1], [[4]], 1e-12)
    for span in ((0, 10), (20, 10), (0, 5)):
        result = neurvec.solve(decay, span, [1], args=(0.1,), events=lambda t, y, rate: t - 10)
        close(result.event_counts[0], [10 in span], 0)


def test_a_warning_names_the_users_event():
    def tick(t, y):
        return np.sin(y[0])

    with pytest.warns(neurvec.NeurvecWarning, match=r"event_counts\[0\] \(tick\)") as heard:
        run = {"method": "euler", "step": 0.5, "outputs": ["t - 0"]}
        neurvec.solve(lambda t, y: y, (0, 4), [1], events=tick, **run)
    assert len(heard) == 1
    assert "event0" not in str(heard[0].message)


def test_a_branch_on_a_random_number_is_refused():
    generator, holder = np.random.default_rng(), random.Random()
    draws = (random.random, np.random.rand, generator.random, holder.random, lambda: np.random.default_rng().random())
    for draw in draws:
        with pytest.raises(neurvec.TraceError, match="random number"):
            neurvec.solve(lambda t, y, draw=draw: -y if draw() < 1e-9 else y, (0, 1), [1])
    quiet = neurvec.solve(lambda t, y, noise: noise * generator.normal() - y, (0, 1), [1], args=(0,))
    close(quiet.y[-1], [[1 / np.e]], 1e-6)


def test_a_table_of_parameters_may_label_its_rows():
    config = own({"a": "-k*a"}, {"a": 1}, {"parameters": {"k": 1}})
    for label in ({"ID": [7, 8, 9]}, {"ID": list("abc")}, {"subject": [1, 2, 3], "arm": list("xyz")}):
        result = neurvec.simulate(config, parameters=pd.DataFrame({**label, "k": RATES}))
        close(result["a"][-1], np.exp(-RATES), 1e-6)
    with pytest.raises(neurvec.InputError, match="unknown column"):
        neurvec.simulate(config, parameters=pd.DataFrame({"kk": RATES}))


def test_two_grids_of_initial_states_make_a_map():
    grids = {"x": {"grid": [0, 1, 5]}, "y": {"grid": [2, 3, 3]}}
    config = own({"x": "y", "y": "0"}, grids, summaries={"end": {"last": "x"}}, trajectories=None)
    result = neurvec.simulate(config, summaries_out="table.csv")
    for table in (result.to_pandas("summaries"), pd.read_csv("table.csv")):
        close(table["end"], table["x"] + table["y"], 1e-12)
        assert len(set(zip(table["x"], table["y"], strict=True))) == 15
    axes = result.plot(["end"]).axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("initial x", "initial y")
