"""A fit's data and settings as people give them, and the errors for those that are wrong."""

from pathlib import Path

import pandas
import pytest
from conftest import close
from fit_problems import body, chain, gut, normal

import neurvec

RATES = {"a": [0.1, 10], "b": [0.1, 10]}
OBSERVABLES = {"gut": {"noise": 0.5}, "body": {"noise": 0.5}}
EXPECTED = normal([3.5, 5.25, 4.5], [gut(0.5), body(0.5), body(2)], 0.5)
WIDE = "time,gut,body\n0.5,3.5,5.25\n2,,4.5\n"

FILES = {
    "plain": WIDE.encode(),
    "Excel's UTF-8": WIDE.replace("\n", "\r\n").encode("utf-8-sig"),
    "semicolons and decimal commas": WIDE.replace(",", ";").replace(".", ",").encode(),
    "Excel's Unicode text": WIDE.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "a Macintosh's": WIDE.replace("\n", "\r").encode(),
    "blank rows and columns": b"time,gut,body,,\n0.5,3.5,5.25,,\n,,,,\n2,,4.5,,\n,,,,\n",
    "capitals, quotes and NA": b'"Time"," Gut ","BODY"\n"0.5",3.5,5.25\n2,NA,4.5',
    "pandas' index": b",t,gut,body\n0,0.5,3.5,5.25\n1,2,NaN,4.5\n",
    "remarks": 'time,gut,body,replicate,remark\n2,#N/A,4.5,1,"cloudy, 5 µl"\n0.5,3.5,5.25,2,\n'.encode("cp1252"),
    "long": b"observable,time,value\nbody,2,4.5\ngut,0.5,3.5\ngut,1,\nbody,0.5,5.25\n",
}


def objective_of(data, **fit):
    if isinstance(data, str):
        data = data.encode()
    if isinstance(data, bytes):
        Path("data.csv").write_bytes(data)
        data = "data.csv"
    return neurvec.Objective(chain({"estimate": RATES, "observables": OBSERVABLES} | fit), data=data)


@pytest.mark.parametrize("kind", FILES)
def test_a_file_is_read_as_spreadsheets_save_it(kind):
    close(objective_of(FILES[kind])([2, 0.5]), EXPECTED, 1e-6)


def test_a_table_may_be_a_frame_columns_or_rows():
    columns = {"time": [0.5, 2], "gut": [3.5, None], "body": [5.25, 4.5]}
    rows = [{"time": 0.5, "gut": 3.5, "body": 5.25}, {"time": 2, "body": 4.5}]
    for data in (columns, rows, pandas.DataFrame(columns), pandas.DataFrame(columns).set_index("time")):
        close(objective_of(data)([2, 0.5]), EXPECTED, 1e-6)


def test_records_may_be_a_frame():
    records = pandas.DataFrame(
        {"ID": ["a"] * 2, "TIME": [0, 2], "AMT": [10, 0], "CMT": ["gut", None], "DV": [None, 4.5]}
    )
    config = chain({"estimate": RATES, "observables": {"body": {"noise": 0.5}}}, {"dose": 0})
    close(neurvec.Objective(config, records=records)([2, 0.5]), normal(4.5, body(2), 0.5), 1e-6)


@pytest.mark.parametrize(
    ("data", "fit", "message"),
    [
        ("observable,time,value\nbody,1,2\nbdy,2,3\n", {}, "row 3: the measurement .bdy. names nothing.*body"),
        ("time,gut,plasma\n1,2,\n2,3,4\n", {}, "row 3: the measurement .plasma. names nothing"),
        ("time,gut,bdy\n1,2,\n2,3,4\n", {}, "unknown column .bdy.. Did you mean .body."),
        ("time,body\n1,2\n2,<LOQ\n", {}, "row 3.*<LOQ"),
        ("time,body\n1,2\n,3\n", {}, "row 3: time is empty"),
        ("time,body\n1,2\n-1,3\n", {}, "row 3: the time -1 is before the start"),
        ("time,body\n1,2\n2,inf\n", {}, "row 3.*inf"),
        ("hour,body\n1,2\n", {}, "no column `time`"),
        ("time,body\n1,\n", {}, "has no measurement"),
        ("time,body\n1,2\n2,0\n", {"observables": {"body": {"scale": "log"}}}, "row 3: body is 0, which has no log"),
        ("time,body,sd\n1,2,1\n2,3,0\n", {"observables": {"body": {"noise": "sd"}}}, "row 3: the noise of body is 0"),
        ("time,body,sd\n1,2,1\n2,3,\n", {"observables": {"body": {"noise": "sd"}}}, "row 3: sd has no value"),
        ("time,body,condition\n1,2,wild\n2,3,wlid\n", {"conditions": {"wild": {}}}, "row 3: fit.conditions has no"),
        ("ID,TIME,DV,DVID\n1,1,2,body\n1,2,3,7\n", {}, "row 3: DVID .7. names no observable"),
        ("ID,TIME,DV\n1,1,2\n", {}, "row 2: DV could be any of gut, body"),
        (WIDE, {"observables": {"gut": {"noise": -1}, "body": {}}}, "fit.observables.gut.noise"),
        (WIDE, {"observables": {"gut": {"noise": "s"}, "body": {}}, "estimate": {"s": [-2, 0]}}, "row 2: .* at most 0"),
        (WIDE, {"observables": {"gut": "gutt", "body": {}}}, "gutt"),
        (WIDE, {"estimate": {"a": {"bounds": [0, 1], "scale": "log"}}}, "fit.estimate.a: the scale log does not suit"),
        (WIDE, {"estimate": {"a": {"loguniform": [-1, 1]}}}, "fit.estimate.a.loguniform"),
        (WIDE, {"estimate": {"a": [2, 1]}}, "low below high"),
        (WIDE, {"estimate": {"a": [0, "infinity"]}}, "no start can be drawn"),
        (WIDE, {"estimate": {"a": {"gamma": [1, 1], "bounds": [-2, -1]}}}, "no mass between the bounds"),
        (WIDE, {"estimate": {"dse": [1, 2]}}, ".dse. is no parameter or state.*dose"),
        (WIDE, {"conditions": {"wild": {"set": {"dse": 1}}}}, ".dse. is no parameter or state"),
        (WIDE, {"conditions": {"wild": {"events": [{"at": 1, "set": {"gut": "dse"}}]}}}, r"wild.events\[0\].set.gut"),
        (WIDE, {"strats": 5}, "starts"),
    ],
)
def test_what_is_wrong_is_refused_with_its_place(data, fit, message):
    with pytest.raises(neurvec.InputError, match=message):
        objective_of(data, **fit)


def test_a_parameter_that_is_drawn_must_be_estimated_or_given():
    config = chain({"data": {"time": [1], "body": [2]}, "estimate": RATES}, {"dose": {"uniform": [1, 2]}})
    with pytest.raises(neurvec.InputError, match="dose is drawn from a distribution"):
        neurvec.Objective(config)
