"""The first result of each SBML model, by neurvec and by libroadrunner."""

import json
import multiprocessing
import os
import sys
import time
import warnings
from pathlib import Path
from typing import Any

import libsbml  # noqa: F401  (importing it is no part of any one model's load)
import roadrunner

import neurvec
from sbml_solvers import DURATION, STEPS


def with_neurvec(path: str) -> dict[str, Any]:
    began = time.perf_counter()
    config = neurvec.from_sbml(path, duration=DURATION, steps=STEPS)
    read = time.perf_counter() - began
    result = neurvec.simulate(config, settings={"simulate.trajectories": 1}, device="cpu", progress=False)
    if result.report.failed_count:
        raise RuntimeError("its trajectory fails")
    return {"seconds": time.perf_counter() - began, "read": read, "states": len(config["system"]["states"])}


def with_libroadrunner(path: str) -> dict[str, Any]:
    began = time.perf_counter()
    roadrunner.RoadRunner(path).simulate(0, DURATION, STEPS + 1)
    return {"peer_seconds": time.perf_counter() - began}


def quieten() -> None:
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)  # CVODE reports each of its failures there


def main() -> None:
    folder = Path(sys.argv[1])
    os.environ["PATH"] = "/nowhere"
    warnings.simplefilter("ignore", neurvec.NeurvecWarning)
    rows = []
    # Each gets a new process, in which neither solver has run anything.
    with multiprocessing.get_context("spawn").Pool(1, quieten, maxtasksperchild=1) as pool:
        for path in json.loads((folder / "job.json").read_text())["models"]:
            try:
                ours, theirs = (pool.apply(solver, (path,)) for solver in (with_neurvec, with_libroadrunner))
            except (neurvec.InputError, RuntimeError):
                continue  # one of the two refuses it, or fails to integrate it
            rows.append({"model": Path(path).stem, **ours, **theirs})
    (folder / "result.json").write_text(json.dumps(rows))


if __name__ == "__main__":
    main()
