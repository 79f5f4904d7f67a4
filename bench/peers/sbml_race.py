"""The `sbml` suite: checks each model of a folder against libroadrunner, and then races it on a sweep."""

import json
import multiprocessing
import os
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import neurvec
from sbml_solvers import DURATION, SETS, STEPS, Array, Ours, RoadRunner, Setting, Sweep

# The sets on which the solvers are brought to the same accuracy.
CHECKED = 8
TOLERANCES = [10 ** (-half / 2) for half in range(7, 23)]
# An output that stays below this share of the largest is judged against that.
NEGLIGIBLE = 1e-6
MOST_RESULT_BYTES = 2e9
SLOWEST_TRUTH = 10


def scales(truth: Array, sizes: Array) -> Array:
    return np.maximum(sizes, max(NEGLIGIBLE * float(sizes.max()), sys.float_info.min))


def worst_error(found: Array, truth: Array) -> float:
    """Of any value, as a share of its output's peak."""
    return float(np.max(abs(found - truth) / scales(truth, abs(truth).max(axis=(0, 1)))))


def relative_error(found: Array, truth: Array) -> float:
    return float(np.sqrt(np.mean(((found - truth) / scales(truth, np.sqrt(np.mean(truth**2, axis=(0, 1))))) ** 2)))


def loosest(solve: Callable[[float], Array], truth: Array, goal: float) -> float | None:
    return next((rtol for rtol in TOLERANCES if relative_error(solve(rtol), truth) <= goal), None)


def accurate(peer: RoadRunner, rows: Any, deadline: float = np.inf) -> Array:
    """As tightly as libroadrunner manages the first of them."""
    for setting in (Setting(1e-12, 1e-8), Setting(1e-12, 1e-4), Setting(1e-10), Setting(1e-8)):
        if np.isfinite((found := peer.run(rows, replace(setting, most_steps=100_000), deadline))[:, 0]).all():
            break
    return found


def best_settings(peer: RoadRunner, rows: Any, truth: Array, goal: float) -> list[Setting]:
    """The quickest of BDF and Adams, each with the usual and a looser absolute tolerance.

    If that is Adams, the best of BDF comes too: some sets of the sweep may be stiffer than those that were checked.
    """

    def timed(kind: Setting) -> tuple[float, Setting]:
        # Adams gives up early on a stiff model.
        runs = kind.stiff or np.isfinite(peer.run(rows[:1], kind)).all()
        rtol = loosest(lambda rtol: peer.run(rows, replace(kind, rtol=rtol)), truth, goal) if runs else None
        if rtol is None:
            return np.inf, kind
        setting = replace(kind, rtol=rtol)
        return quickest(lambda: peer.run(rows, setting), 3), setting

    kinds = [Setting(1e-6, share) for share in (1e-6, 1e-3)]
    kinds += [replace(kind, stiff=False, most_steps=500) for kind in kinds]
    best: list[Setting] = []
    for seconds, setting in sorted(map(timed, kinds), key=lambda pair: pair[0]):
        if np.isfinite(seconds) and (setting.stiff or not best):
            best.append(replace(setting, most_steps=Setting.most_steps))
            if setting.stiff:
                break
    return best


def quickest(work: Callable[[], Any], repeats: int = 1) -> float:
    """It is repeated only while that is quick."""
    times: list[float] = []
    while len(times) < repeats and sum(times) < 0.5:
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)


def race(ours: Ours, peer: RoadRunner, job: dict[str, Any], row: dict[str, Any]) -> None:
    truth = accurate(peer, slice(CHECKED), time.perf_counter() + 5)
    rows = np.flatnonzero(np.isfinite(truth).all(axis=(0, 2)))
    truth = truth[:, rows]
    # Neither solver can be judged on a set where two tight solves part, as they do under chaos.
    second = peer.run(rows, Setting(1e-11))
    firm = [i for i in range(len(rows)) if relative_error(second[:, [i]], truth[:, [i]]) <= job["goal"] / 3]
    if not firm:
        row["note"] = "no sweep: libroadrunner's own tight solves part"
        return
    rows, truth = rows[firm], truth[:, firm]
    rtol = loosest(lambda rtol: ours.run(rows, rtol).y, truth, job["goal"])
    settings = best_settings(peer, rows, truth, job["goal"])
    if rtol is None or not settings:
        row["note"] = f"no sweep: {'neurvec' if rtol is None else 'libroadrunner'} does not reach the accuracy"
        return
    count = min(SETS, int(MOST_RESULT_BYTES / truth[:, 0].nbytes))
    trial = quickest(lambda: ours.run(slice(64), rtol))
    if not job["full"]:
        count = min(count, max(256, int(64 * 4 / trial)))
    reports = []
    seconds = quickest(lambda: reports.append(ours.run(slice(count), rtol, audit=True).report), 3)
    rates = {setting: peer.rate(setting, job["threads"], np.inf if job["full"] else 0.4) for setting in settings}
    setting = max(rates, key=lambda setting: rates[setting][0])
    rate, peer_count, row["peer_failed"] = rates[setting]
    row |= {"rtol": rtol, "sets": count, "seconds": seconds * SETS / count, "failed": reports[0].failed_count}
    row |= {"schemes": " ".join(reports[0].chosen_schemes), "steps": reports[0].steps}
    row |= {"peer_rtol": setting.rtol, "peer_sets": peer_count, "peer_seconds": SETS / rate}
    row["peer_method"] = "BDF" if setting.stiff else "Adams"


def enter(path: Path, job: dict[str, Any], row: dict[str, Any], tell: Callable[[], None]) -> None:
    try:
        peer = RoadRunner(path)
    except RuntimeError as error:
        row["note"] = f"libroadrunner refuses it: {str(error).partition(', at ')[0][:80]}"
        return
    row["peer_runs"] = True
    tell()
    try:
        config = neurvec.from_sbml(path, duration=DURATION, steps=STEPS)
    except neurvec.InputError as error:
        row |= {"peer_runs": peer.simulates(), "note": str(error).removeprefix(f"{path}: ")[:120]}
        return
    row["states"] = len(config["system"]["states"])
    sweep = Sweep.of(path, config, set(peer.parameters), set(peer.reactions))
    outputs = [item if isinstance(item, str) else next(iter(item)) for item in config["simulate"]["outputs"]]
    peer.prepare(outputs, sweep)
    began = time.perf_counter()
    truth = accurate(peer, [0])
    tight_seconds = time.perf_counter() - began
    if not np.isfinite(truth).all():
        row |= {"peer_runs": False, "note": "libroadrunner fails to integrate it"}
        return
    ours = Ours(config, sweep, job["threads"])
    difference = worst_error(ours.run([0], 1e-11).y, truth)
    row |= {"agrees": difference <= job["agreement"], "difference": difference if np.isfinite(difference) else None}
    tell()
    if tight_seconds > SLOWEST_TRUTH and not job["full"]:
        row["note"] = f"no sweep: one tight solve takes libroadrunner {tight_seconds:.0f} s"
    elif row["agrees"]:
        race(ours, peer, job, row)


def run_apart(path: Path, job: dict[str, Any], folder: Path) -> dict[str, Any]:
    """In a process of its own. What it has found is kept if it hangs or crashes."""
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        row: dict[str, Any] = {"model": path.stem, "peer_runs": False, "agrees": False}
        record = Path(scratch, "row.json")

        def tell() -> None:
            record.write_text(json.dumps(row))

        def work() -> None:
            os.dup2(os.open(os.devnull, os.O_WRONLY), 2)  # CVODE reports each of its failures there
            try:
                enter(path, job, row, tell)
            except Exception as error:
                row["note"] = f"{type(error).__name__}: {error}"[:120]
            tell()

        tell()
        process = multiprocessing.get_context("fork").Process(target=work)
        process.start()
        process.join(None if job["full"] else job["patience"])
        unfinished = process.is_alive()
        process.kill()
        process.join()
        row = json.loads(record.read_text())
        if process.exitcode != 0:
            row["note"] = f"not done in {job['patience']} s" if unfinished else "its process crashed"
        return row


def main() -> None:
    folder = Path(sys.argv[1])
    job = json.loads((folder / "job.json").read_text())
    warnings.simplefilter("ignore", neurvec.NeurvecWarning)
    rows = []
    for path in job["models"]:
        rows.append(run_apart(Path(path), job, folder))
        print(json.dumps(rows[-1]), flush=True)
    (folder / "result.json").write_text(json.dumps(rows))


if __name__ == "__main__":
    main()
