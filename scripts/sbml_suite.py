"""Runs cases of the SBML Test Suite, and scores them by its own rule.

Usage: build/tools-python/bin/python scripts/sbml_suite.py FOLDER [--all-levels] [--jobs N]

A case passes, is refused with a reason, fails with an error or a warning, or is silently wrong. The exit status is 1 if
any fails or is wrong.
"""

import argparse
import csv
import os
import sys
import warnings
from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

import neurvec

VERDICTS = ("passed", "refused", "failed", "wrong")


def read_settings(path: Path) -> dict[str, str]:
    pairs = (line.partition(":") for line in path.read_text().splitlines())
    return defaultdict(str, {key.strip(): value.strip() for key, _, value in pairs})


def names_in(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def judge(model: Path) -> tuple[str, str]:
    """A verdict, and its reason."""
    case = model.name.partition("-sbml")[0]
    settings = read_settings(model.with_name(f"{case}-settings.txt"))
    variables = names_in(settings["variables"])
    outputs = [f"[{name}]" if name in names_in(settings["concentration"]) else name for name in variables]
    try:
        config = neurvec.from_sbml(model, outputs)
    except neurvec.InputError as error:
        return "refused", str(error).removeprefix(f"{model}: ")
    with model.with_name(f"{case}-results.csv").open() as file:
        header, *rows = (row for row in csv.reader(file) if row)
    columns = [name.strip() for name in header]
    expected = np.array(rows, float)[:, [columns.index(name, 1) for name in variables]]
    start, duration = float(settings["start"]), float(settings["duration"])
    times = np.linspace(start, start + duration, int(settings["steps"]) + 1)
    try:
        result = neurvec.simulate(
            config, settings={"simulate.times": times, "simulate.trajectories": 1}, threads=1, progress=False
        )
    except neurvec.Error as error:
        return "failed", str(error)
    found = np.stack([result[name][:, 0] for name in outputs], axis=1)
    with np.errstate(invalid="ignore"):
        near = abs(expected - found) <= float(settings["absolute"]) + float(settings["relative"]) * abs(expected)
    # Some cases expect an infinity or a NaN, and only the same will do for those.
    right = np.where(np.isfinite(expected), near, (found == expected) | (np.isnan(found) & np.isnan(expected)))
    if right.all():
        return "passed", ""
    row, column = np.argwhere(~right)[0]
    reason = f"{outputs[column]} at {times[row]:g} is {found[row, column]:.8g}, not {expected[row, column]:.8g}"
    return "failed" if result.report.warnings else "wrong", " ".join([reason, *result.report.warnings])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path, help="it is searched for files such as 00001-sbml-l3v2.xml")
    parser.add_argument("--all-levels", action="store_true", help="run every file of a case, and not just the newest")
    parser.add_argument("--jobs", type=int, default=len(os.sched_getaffinity(0)), help="cases to run at once")
    options = parser.parse_args()
    models = sorted(options.folder.rglob("*-sbml-l?v?.xml"))
    if not options.all_levels:
        models = list({(model.parent, model.name.partition("-sbml")[0]): model for model in models}.values())
    if not models:
        parser.error(f"{options.folder} has no file such as 00001-sbml-l3v2.xml. Give the folder of the cases")
    warnings.simplefilter("ignore", neurvec.NeurvecWarning)
    counts: Counter[str] = Counter()
    with ThreadPoolExecutor(max(1, options.jobs)) as pool:
        for model, (verdict, reason) in zip(models, pool.map(judge, models), strict=True):
            counts[verdict] += 1
            if verdict != "passed":
                print(f"{model.stem} {verdict}: {' '.join(reason.split())}", flush=True)
    print(f"of {len(models)} cases, " + ", ".join(f"{counts[verdict]} {verdict}" for verdict in VERDICTS))
    return 1 if counts["failed"] or counts["wrong"] else 0


if __name__ == "__main__":
    sys.exit(main())
