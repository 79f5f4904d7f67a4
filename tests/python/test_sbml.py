"""SBML models against their closed forms. Each model has many independent parts, since each costs a compilation."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from conftest import BUILD, SOURCE, close
from sbml_files import (
    compartment,
    document,
    equals,
    event,
    function,
    grows,
    parameter,
    reaction,
    reference,
    species,
    starts,
    variable,
)

import neurvec

COMMAND = Path(sys.executable).with_name("neurvec-sbml")
ONE = {"simulate.trajectories": 1, "solver.rtol": 1e-10}

NETWORK = document(
    function("first_order", "rate, x, rate*x"),
    *(compartment("cell", 2), compartment("balloon", 1, False), compartment("bag", None, False)),
    *(grows("balloon", "0.5"), equals("bag", "1 + time^2")),
    # A decays into B, at a rate that follows k. B starts at a multiple of A, and `seen` remembers their sum.
    *(parameter("k", 0.5), parameter("double"), starts("double", "2*k"), parameter("factor", 3), parameter("unit", 1)),
    *(species("A", "cell", None, 1.5), species("B", "cell", conversionFactor="factor"), starts("B", "k*A")),
    reaction("decay", ["A"], [reference("B", 2, id="yield")], "cell*first_order(double, A)"),
    *(variable("total"), equals("total", "A + B"), parameter("seen"), starts("seen", "total")),
    # A fixed source feeds a species that is counted, with a stoichiometry that grows.
    *(species("source", "cell", None, 4, False, True, True), species("N", "balloon", 0, None, True)),
    reaction("feed", ["source"], [reference("N", None, False, id="burst")], "k*source", own={"k": 0.25}),
    equals("burst", "time"),
    # In compartments that change: amounts that stay, and concentrations with rules.
    *(species("inert", "balloon", None, 6), species("fixed", "balloon", None, 2, False, False, True)),
    *(species("P", "balloon", None, 1), grows("P", "1"), species("Q", "bag", 3), grows("Q", "-Q")),
    *(species("R", "balloon"), equals("R", "time"), variable("thinning"), equals("thinning", "rateOf(inert)")),
    conversionFactor="unit",
)


def network_at(t, k=0.5, a=3.0, double=None):
    left = a * np.exp(-(2 * k if double is None else double) * t)
    balloon = 1 + t / 2
    return {
        **{"A": left, "[A]": left / 2, "B": k * a + 6 * (a - left), "seen": (1 + k) * a / 2, "source": 8},
        **{"N": t**2 / 2, "[N]": t**2 / 2 / balloon, "[inert]": 6 / balloon, "fixed": 2, "P": (1 + t) * balloon},
        **{"Q": 3 * np.exp(-t) * (1 + t**2), "R": t * balloon, "thinning": -3 / balloon**2},
    }


def check(result, expected):
    for name, values in expected.items():
        close(result[name], np.broadcast_to(values, result[name].shape), 1e-8)


def test_a_network_and_its_sweeps_have_their_closed_forms(random):
    config = neurvec.from_sbml(NETWORK, list(network_at(0)), duration=2, steps=4)
    t = np.linspace(0, 2, 5)[:, None]
    k, a = random.uniform(0.2, 1, (2, 40))
    swept = neurvec.simulate(config, parameters={"k": k}, initial={"A": a}, settings=ONE)
    check(swept, network_at(t, k, a))
    drawn = {"k": {"grid": [0.2, 1, 5]}}
    result = neurvec.simulate(
        config, parameters=drawn, initial={"A": {"uniform": [1, 2]}}, settings={"solver.rtol": 1e-10}
    )
    check(result, network_at(t, np.linspace(0.2, 1, 5), result["A"][0]))
    # A value that is given replaces the initial assignment.
    check(neurvec.simulate(config, parameters={"double": k}, settings=ONE), network_at(t, double=k))


def test_the_command_writes_what_the_program_runs_alone():
    Path("network.xml").write_text(NETWORK)
    outputs = list(network_at(0))
    arguments = [COMMAND, "network.xml", "--duration", "2", "--steps", "4", "--outputs", *outputs]
    subprocess.run([*arguments, "--out", "new/network.json"], check=True)
    text = Path("new/network.json").read_text()
    assert json.loads(text) == neurvec.from_sbml("network.xml", outputs, duration=2, steps=4)
    assert '\n      "decay": "cell*double*[A]",\n' in text and subprocess.check_output(arguments, text=True) == text
    Path("sweep.csv").write_text("A,k\n1,0.3\n2,0.4\n")
    files = ["--initial", "sweep.csv", "--parameters", "sweep.csv", "--out", "y.npy"]
    subprocess.run(
        [BUILD / "bin/neurvec", "simulate", "new/network.json", "--set", "solver.rtol=1e-10", *files], check=True
    )
    expected = network_at(np.linspace(0, 2, 5)[:, None], np.array([0.3, 0.4]), np.array([1, 2]))
    check(dict(zip(outputs, np.load("y.npy").transpose(2, 0, 1), strict=True)), expected)

    Path("broken.xml").write_text(NETWORK[:500])
    for wrong in (["broken.xml", "--out", "new/network.json"], ["network.xml", "--out", "network.xml"]):
        done = subprocess.run([COMMAND, *wrong], capture_output=True, text=True)
        assert done.returncode == 2 and done.stderr.startswith("error: ")
    assert Path("new/network.json").read_text() == text and Path("network.xml").read_text() == NETWORK
    assert [path.name for path in Path("new").iterdir()] == ["network.json"]


def test_events_follow_the_specification():
    flags = ["early", "late", "after", "from_", "at", "just", "kept", "fresh", "dropped", "insisted", "chained", "gate"]
    text = document(
        *(variable(name, 0) for name in flags),
        *(variable("a", 1), variable("b", 2), variable("clock", 0), grows("clock", "1"), variable("t", 0)),
        *(compartment("cell", 2, False), species("S", "cell", None, 3), species("U", "cell", None, 1, False, True)),
        *(compartment("sac", None, False), equals("sac", "2*cell"), species("V", "sac", None, 1), grows("V", "0")),
        # At the start, only a trigger that was false before it fires.
        event("first", "time >= 0", {"early": "1"}, held=False),
        event("never", "time >= 0", {"late": "1"}),
        # A strict comparison is not yet true at its own time.
        event("strict", "time > 1", {"after": "1"}),
        event("weak", "time >= 1", {"from_": "1", "t": "time"}),
        event("equal", "time == 1.5", {"at": "time"}),
        event("begun", "time > 0", {"just": "just + 1"}, latched=False),
        event("moved", "clock", {"just": "just + 2"}, latched=False),
        # At one instant: a swap, values from before it and after, and triggers that it withdraws or sets off.
        event("swap", "clock > 2.5", {"a": "b", "b": "a", "gate": "1"}),
        event("old", "clock > 2.5", {"kept": "a"}),
        event("new", "clock > 2.5", {"fresh": "a"}, latched=False),
        event("timid", "clock > 2.5 && gate == 0", {"dropped": "1"}, persistent=False),
        event("bold", "clock > 2.5 && gate == 0", {"insisted": "1"}),
        event("next", "xor(fresh > 1, false)", {"chained": "a + 10"}),
        event("divide", "time >= 2", {"cell": "cell/2", "U": "5"}),
    )
    expected = {
        **{"early": [1, 1, 1, 1], "late": 0, "after": [0, 0, 1, 1], "from_": [0, 1, 1, 1], "t": [0, 1, 1, 1]},
        **{"at": [0, 0, 1.5, 1.5], "just": [0, 3, 3, 3], "b": [2, 2, 2, 1], "kept": [0, 0, 0, 1]},
        **{"fresh": [0, 0, 0, 2], "dropped": 0, "insisted": [0, 0, 0, 1], "chained": [0, 0, 0, 12]},
        **{"[S]": [3, 3, 6, 6], "U": [2, 2, 10, 10], "[V]": [1, 1, 2, 2]},
    }
    config = neurvec.from_sbml(text, list(expected), duration=3, steps=3)
    check(neurvec.simulate(config, settings=ONE), {name: np.reshape(row, (-1, 1)) for name, row in expected.items()})


def test_the_runner_scores_a_model_with_no_states():
    text = document(parameter("k", 2), parameter("far", "INF"), variable("y"), equals("y", "k*time"))
    assert neurvec.from_sbml(text)["system"]["states"] == []
    for case, model, last in [
        ("1", text, "4,INF"),
        ("2", text, "4.1,INF"),
        ("3", text, "4,NaN"),
        ("4", "<sbml/>", "4,1"),
    ]:
        Path(f"{case}-sbml-l3v2.xml").write_text(model)
        Path(f"{case}-results.csv").write_text(f"time,y,far\n0,0,INF\n1,2,INF\n2,{last}\n")
        Path(f"{case}-settings.txt").write_text(
            "start: 0\nduration: 2\nsteps: 2\nvariables: y, far\nabsolute: 1e-6\nrelative: 1e-4\namount:\n"
        )
    done = subprocess.run([sys.executable, SOURCE / "scripts/sbml_suite.py", "."], capture_output=True, text=True)
    assert done.stdout.endswith("of 4 cases, 1 passed, 1 refused, 0 failed, 2 wrong\n") and done.returncode == 1
    assert "2-sbml-l3v2 wrong: y at 2 is 4, not 4.1" in done.stdout
    with pytest.raises(neurvec.InputError, match="no states"):
        neurvec.simulate(neurvec.from_sbml(text), initial=[[1.0]])
