"""Dosing records, against the closed forms of one compartment."""

import csv
import json
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from conftest import BUILD, close

import neurvec

K = 0.3


def one_compartment(solver=None, **simulate):
    return {
        "system": {
            "states": ["body", "gone"],
            "parameters": {"k": K},
            "equations": {"body": "-k*body", "gone": "k*body"},
        },
        "initial": {"body": 0, "gone": 0},
        "solver": solver or {"rtol": 1e-10},
        "simulate": simulate,
    }


def dose(time, amount, subject=1, **cells):
    return {"ID": subject, "TIME": time, "EVID": 1, "AMT": amount, **cells}


def seen(*times, subject=1, **cells):
    return [{"ID": subject, "TIME": time, "EVID": 0, **cells} for time in times]


def observe(rows, config=None, **options):
    return neurvec.simulate(config or one_compartment(), records=pd.DataFrame(rows), **options).to_pandas(
        "observations"
    )


def bolus(t, at, amount, k=K):
    t = np.asarray(t, float)
    return np.where(t >= at, amount * np.exp(-k * np.maximum(t - at, 0)), 0)


def infusion(t, at, amount, rate):
    t = np.asarray(t, float)
    running = np.clip(t - at, 0, amount / rate)
    return rate / K * -np.expm1(-K * running) * np.exp(-K * np.maximum(t - at - running, 0))


TIMES = np.array([0.5, 1, 3.9, 4.2, 7, 11, 13, 25.5])
SERIES = range(-400, 1)
KINDS = {
    "bolus": ({}, bolus(TIMES, 0, 100)),
    "infusion": ({"RATE": 25}, infusion(TIMES, 0, 100, 25)),
    "repeats": ({"II": 6, "ADDL": 3}, sum(bolus(TIMES, 6 * i, 100) for i in range(4))),
    "infusions that overlap": (
        {"RATE": 10, "II": 4, "ADDL": 2},
        sum(infusion(TIMES, 4 * i, 100, 10) for i in range(3)),
    ),
    "steady state": ({"II": 6, "SS": 1}, sum(bolus(TIMES, 6 * i, 100) for i in SERIES)),
    "steady state and repeats": ({"II": 6, "SS": 1, "ADDL": 2}, sum(bolus(TIMES, 6 * i + 12, 100) for i in SERIES)),
    "steady infusions": ({"II": 6, "SS": 1, "RATE": 25}, sum(infusion(TIMES, 6 * i, 100, 25) for i in SERIES)),
    "steady overlap": ({"II": 4, "SS": 1, "RATE": 10}, sum(infusion(TIMES, 4 * i, 100, 10) for i in SERIES)),
    "constant infusion": ({"AMT": 0, "SS": 1, "RATE": 9}, bolus(TIMES, 0, 9 / K)),
}


@pytest.mark.parametrize(
    ("solver", "precision", "tolerance"),
    [
        ({"rtol": 1e-10}, "float64", 1e-6),
        ({"scheme": "rodas5p", "rtol": 1e-9}, "float64", 1e-5),
        ({"scheme": "rk4", "step": 0.02}, "float64", 1e-6),
        ({"rtol": 1e-5}, "float32", 3e-2),
    ],
)
def test_each_kind_of_dose(solver, precision, tolerance):
    kinds = list(KINDS.values())
    rows = [row for i, (cells, _) in enumerate(kinds) for row in (dose(0, 100, i) | cells, *seen(*TIMES, subject=i))]
    found = observe(rows, one_compartment(solver) | {"precision": precision})
    assert list(found.columns) == ["ID", "TIME", "body", "gone"]
    close(found.body.to_numpy().reshape(len(kinds), -1), np.array([exact for _, exact in kinds]), tolerance)


def test_rows_of_one_time_act_in_order_and_resets_cancel():
    rows = [
        *seen(2), dose(2, 10, II=1, ADDL=50), *seen(2, 3), dose(3.5, 70, RATE=1), {"ID": 1, "TIME": 4.5, "EVID": 3},
        *seen(4.5, 6), dose(6, 8), dose(7, 5) | {"EVID": 4}, *seen(7, 9),
    ]  # fmt: skip
    config = one_compartment() | {"initial": {"body": 1, "gone": 0}}
    expected = [1, 11, 11 * np.exp(-K) + 10, 1, np.exp(-1.5 * K), 6, 6 * np.exp(-2 * K)]
    close(observe(rows, config).body, expected, 1e-8)


def test_a_steady_state_wipes_the_past_and_its_run_in_counts_for_nothing():
    config = one_compartment(
        summaries={"auc": {"integral": "body"}, "peak": {"max": "body"}, "ticks": {"count": "tick"}}
    )
    config["system"]["events"] = [{"name": "tick", "at": 0.5, "every": 1}]
    rows = [dose(0, 7, II=1, ADDL=99), dose(0.75, 10, II=6, SS=1), *seen(0.75, 6.75)]
    result = neurvec.simulate(config, records=pd.DataFrame(rows))
    top, lost = 10 / -np.expm1(-6 * K), 7 * -np.expm1(-0.75 * K)
    found = result.to_pandas("observations")
    close(found.body, [top, top - 10], 1e-7)
    close(found.gone, [lost, lost + 10], 1e-7)
    close([result[name][0] for name in ("auc", "peak", "ticks")], [(lost + 10) / K, top, 7], 1e-6)


def test_a_nonlinear_steady_state_is_the_end_of_a_long_series():
    config = one_compartment()
    config["system"]["equations"]["body"] = "-5*body/(20 + body)"
    found = observe([dose(0, 25, II=8, ADDL=600), *seen(4803), dose(0, 25, 2, II=8, SS=1), *seen(3, subject=2)], config)
    close(found.body[1], found.body[0], 1e-6)
    with pytest.warns(neurvec.NeurvecWarning, match="grows without bound"):
        found = observe([dose(0, 45, II=8, SS=1), *seen(3), dose(0, 25, 2, II=8, SS=1), *seen(3, subject=2)], config)
    assert np.isnan(found.body[0]) and found.body[1] > 0


def test_covariates_hold_from_their_row_and_formulas_follow():
    config = one_compartment()
    config["system"]["parameters"] = {"wt": 70, "k": "0.3*wt/70"}
    config["initial"]["gone"] = "wt"
    rows = [
        dose(1, 100, WT=35),
        *seen(2),
        {"ID": 1, "TIME": 3, "EVID": 2, "WT": 140},
        *seen(4),
        dose(0, 1, 2),
        *seen(1, subject=2),
    ]
    found = observe(rows, config)
    close(found.body, [100 * np.exp(-0.15), 100 * np.exp(-0.9), np.exp(-0.3)], 1e-8)
    close(found.body + found.gone, [135, 135, 71], 1e-7)


def test_subjects_start_at_their_first_rows_and_may_be_mixed():
    rows = [
        dose(5, 10, "b"),
        dose(-2, 20, "a"),
        *seen(6, subject="b"),
        *seen(0, 30, subject="a"),
        *seen(7, subject="b"),
    ]
    result = neurvec.simulate(
        one_compartment(times=[0, 5, 12]), records=pd.DataFrame(rows), parameters={"k": [0.1, 0.2]}
    )
    found = result.to_pandas("observations")
    assert list(found.ID) == ["b", "a", "a", "b"] and list(result.subjects) == ["b", "a"]
    close(found.body, [10 * np.exp(-0.1), 20 * np.exp(-0.4), 20 * np.exp(-6.4), 10 * np.exp(-0.2)], 1e-8)
    assert np.isnan(result["body"][0, 0]) and result.status == 0
    close(result["body"][1:, 0], bolus([5, 12], 5, 10, 0.1), 1e-8)
    close(result["body"][:, 1], bolus([0, 5, 12], -2, 20, 0.2), 1e-8)


def test_a_dose_sets_off_events_and_a_stop_holds_the_later_observations():
    config = one_compartment()
    config["system"]["events"] = [{"name": "toxic", "when": "body > 15", "stop": True}]
    result = neurvec.simulate(
        config, records=pd.DataFrame([dose(0, 10, II=1, ADDL=9), *seen(0.5, 4, 8)]), keep_events=True
    )
    level = 10 + 10 * np.exp(-K)
    close(result.to_pandas("observations").body, [10 * np.exp(-K / 2), level, level], 1e-8)
    close(result.to_pandas("events")[["t", "body"]].to_numpy(), [[1, level]], 1e-8)


def test_the_exposure_to_infinity():
    config = one_compartment(times=[0, "infinity"], summaries={"auc": {"integral": "body"}})
    result = neurvec.simulate(config, records=pd.DataFrame([dose(0, 10, II=500, ADDL=2), dose(3, 4, 2, RATE=1)]))
    close(result["auc"], [30 / K, 4 / K], 1e-6)


def test_a_random_population_whatever_the_threads_and_chunks(random):
    rows, expected = [], []
    for subject in range(700):
        doses = [
            (time, random.uniform(1, 9), random.choice([0, 2.5])) for time in random.uniform(0, 20, random.integers(6))
        ]
        times = np.sort(random.uniform(0, 24, random.integers(1, 9)))
        own = [dose(time, amount, subject, RATE=rate) for time, amount, rate in doses] + seen(*times, subject=subject)
        rows += sorted(own, key=lambda row: row["TIME"])
        expected += list(
            sum((infusion(times, *each) if each[2] else bolus(times, *each[:2]) for each in doses), 0 * times)
        )
    found = observe(rows)
    close(found.body, expected, 1e-7)
    assert found.equals(observe(rows, settings={"simulate.chunk": 128}, threads=1))


def test_the_audit_judges_the_observations():
    config = one_compartment({"scheme": "euler", "step": 1})
    config["simulate"]["outputs"] = ["body"]
    with pytest.warns(neurvec.NeurvecWarning, match="wrong"):
        observe([dose(0, 100), *seen(1, 2, 3), {"ID": 1, "TIME": 4, "EVID": 3}], config)


SPREADSHEETS = {
    "commas": b"\xef\xbb\xbfID,TIME,AMT,CMT,DV,Site\r\nS-1,0,2.5,body,.,north\r\nS-1,1.5,.,,BLQ,north\r\n"
    b"=2,1,4,1,,\r\n=2,2,NA,.,3,\r\n",
    "semicolons": "Étude\n\nid;time;amt;cmt\nS-1;0;2,5;BODY\nS-1;1,5;;\n;;;\n=2;1;4;1\n=2;2;0;0\n".encode("cp1252"),
    "tabs": "ID\tTime\tAmt\tEvid\nS-1\t0\t2.5\t1\nS-1\t1.5\t\t0\n=2\t1\t4\t1\n=2\t2\t\t0\n".encode("utf-16"),
    "spaces": b"#ID TIME AMT MDV\nS-1  0  2.5 1\nS-1 1.5  . 0\n=2 1 4 1\n=2 2 . 0\n",
}  # fmt: skip


@pytest.mark.parametrize("name", SPREADSHEETS)
def test_the_command_reads_records_as_they_are_saved(name):
    Path("records.csv").write_bytes(SPREADSHEETS[name])
    Path("model.json").write_text(json.dumps(one_compartment(summaries={"left": {"last": "body"}})))
    files = ["--records", "records.csv", "--observations", "seen.csv", "--summaries", "ends.csv"]
    subprocess.run([BUILD / "bin/neurvec", "simulate", "model.json", "--quiet", *files], check=True)
    expected = [2.5 * np.exp(-1.5 * K), 4 * np.exp(-K)]
    for file, column in (("seen.csv", "body"), ("ends.csv", "left")):
        with open(file, newline="") as opened:
            rows = list(csv.DictReader(opened))
        assert [row["ID"] for row in rows] == ["S-1", "'=2"]
        close([float(row[column]) for row in rows], expected, 1e-8)


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        ({"TIME": 0.5}, "TIME falls from 1 to 0.5"),
        ({"TIME": 0, "EVID": 4}, "TIME falls"),
        ({"TIME": "."}, "TIME is missing"),
        ({"TIME": "8:30"}, "not a finite number"),
        ({"ID": ""}, "ID is missing"),
        ({"EVID": 5}, "EVID 5 is not supported"),
        ({"EVID": 0}, "the row is no dose"),
        ({"AMT": "."}, "no AMT"),
        ({"AMT": -1}, "AMT -1"),
        ({"RATE": -2}, "RATE -2 is not supported"),
        ({"CMT": 3}, "CMT is"),
        ({"CMT": "liver"}, "body, gone"),
        ({"CMT": -1, "EVID": 2, "AMT": 0}, "CMT is"),
        ({"ADDL": 2}, "Give II"),
        ({"ADDL": 1.5, "II": 1}, "whole number"),
        ({"ADDL": 1e12, "II": 1}, "limit"),
        ({"SS": 2, "II": 1}, "SS 2 is not supported"),
        ({"SS": 1}, "Give II"),
        ({"SS": 1, "II": 1, "CMT": "gone"}, "no steady state"),
        ({"DUR": 2}, "DUR is not supported"),
        ({"C": "C"}, "C is not supported"),
    ],
)
def test_what_is_not_supported_is_refused_with_its_row(cells, words):
    rows = [dose(1, 10), dose(2, 10) | cells]
    pd.DataFrame(rows, dtype=object).to_csv("records.csv", index=False)
    with pytest.raises(neurvec.InputError, match=f"row 3.*{words}"):
        neurvec.simulate(one_compartment(), records="records.csv", observations_out="seen.csv")
    assert not Path("seen.csv").exists()


@pytest.mark.parametrize("together", [0, 120_000, 60_000])
def test_a_long_file_reads_as_its_table_does_and_its_first_error_is_the_one_shown(random, together):
    """It has several of the blocks that threads parse. Its first rows are sorted by subject, and freed when read."""
    count = 120_000
    amounts = np.where(random.random(count) < 0.5, random.integers(1, 99, count) / 4, np.nan)
    subjects = random.integers(300, size=count)
    subjects[:together].sort()
    ids = [f"s\n{number}" for number in subjects]
    table = pd.DataFrame({"ID": ids, "TIME": np.arange(count) / 1024, "AMT": amounts})
    table["CMT"] = np.where(np.isnan(amounts), None, np.where(table.index < 70_000, "gone", "body"))
    config = one_compartment({"rtol": 1e-6}, audit=False)
    table.to_csv("records.csv", index=False)
    found = neurvec.simulate(config, records="records.csv").to_pandas("observations")
    assert found.equals(observe(table, config))
    for cells, words in [
        ({40_000: "x", 100_000: "y"}, 'row 40002.*"x" is not'),
        ({100_000: -1}, "row 100002: AMT -1"),
        ({100_000: "1,5"}, "comma in a number in row 100002 and a point in row"),
    ]:
        spoilt = table.astype(object)
        spoilt.loc[list(cells), "AMT"] = list(cells.values())
        spoilt.to_csv("records.csv", index=False)
        with pytest.raises(neurvec.InputError, match=words):
            neurvec.simulate(config, records="records.csv")


@pytest.mark.parametrize("row", [0, 4_999, 5_000, 32_768, 99_999])
def test_an_error_names_its_line_past_comments_and_blank_lines(row):
    lines = ["ID,TIME,AMT"]
    for count in range(100_000):
        if count % 5_000 == 0:
            lines += ["# the next site", ""]
        lines.append(f"{count // 100},{count % 100},{-1 if count == row else 1}")
        if count == row:
            line = len(lines)
    Path("records.csv").write_text("\n".join(lines))
    with pytest.raises(neurvec.InputError, match=f"row {line}: AMT -1"):
        neurvec.simulate(one_compartment(), records="records.csv")


def test_records_must_fit_the_rest_of_the_run():
    records = pd.DataFrame([dose(0, 1), dose(0, 1, 2)])
    for options, words in [
        ({"parameters": {"k": [1, 2, 3]}}, "3 rows, and the subjects of the records are 2"),
        ({"records": records.assign(k=1), "parameters": {"k": [1, 2]}}, "given both"),
        ({"records": records.assign(RATES=1)}, 'Did you mean "RATE"'),
        ({"records": records.assign(body=1)}, "is a state"),
        ({"records": records.drop(columns="TIME")}, "no column TIME"),
        ({"records": records.assign(EVID=[1, 7])}, r"row 1 \(counted from 0\)"),
        ({"settings": {"simulate.duration": -1}}, "forward"),
    ]:
        with pytest.raises(neurvec.InputError, match=words):
            neurvec.simulate(one_compartment(), **{"records": records, **options})
