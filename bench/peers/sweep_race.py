"""The `python` suite: finds each solver's best method and tolerance, then times it from a fresh interpreter."""

import json
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

from sweep_problems import SWEEPS, TRAJECTORIES
from sweep_solvers import with_scipy

FOLDER = Path(sys.argv[1])
JOB = json.loads((FOLDER / "job.json").read_text())
CHECKED = 64
# By whether the sweep is stiff. neurvec gets only its default.
METHODS = {
    "neurvec": {True: ["auto"], False: ["auto"]},
    "numbalsoda": {True: ["LSODA"], False: ["LSODA", "DOP853"]},
    "diffrax": {True: ["Kvaerno5"], False: ["Tsit5", "Dopri8"]},
    "SciPy": {True: ["LSODA", "Radau", "BDF"], False: ["LSODA", "RK45", "DOP853"]},
}


def count_for(solver: str, stiff: bool) -> int:
    """A slow solver runs a part of the sweep, and its time is scaled."""
    return 500 if solver == "SciPy" else 4000 if solver == "diffrax" and stiff else TRAJECTORIES


def enter(**task: Any) -> Any:
    command = [sys.executable, "-B", str(Path(__file__).with_name("sweep_entrant.py"))]
    text = json.dumps({**task, **JOB, "launched": time.time()})
    output = subprocess.check_output([*command, text])
    return json.loads(output.splitlines()[-1])


def main() -> None:
    rows, calls = [], []
    for name, sweep in SWEEPS.items():
        truth = FOLDER / "truth.npy"
        np.save(truth, with_scipy(sweep, "Radau" if sweep.stiff else "DOP853", 1)(sweep.parameters(CHECKED), 1e-11))
        for solver, methods in METHODS.items():
            task = {"sweep": name, "solver": solver, "truth": str(truth)}
            count = count_for(solver, sweep.stiff)
            trial = CHECKED if solver == "SciPy" else 1024
            tried = {
                method: enter(do="calibrate", method=method, count=trial, **task) for method in methods[sweep.stiff]
            }
            _, method = min((found["seconds"], method) for method, found in tried.items() if found)
            task |= {"method": method, "rtol": tried[method]["rtol"]}
            timed = enter(do="race", count=count, **task)
            more = timed["warm"] * (TRAJECTORIES / count - 1)
            rows.append({**task, **timed, "count": count, "cold": timed["cold"] + more, "warm": timed["warm"] + more})
            if solver in ("neurvec", "SciPy"):
                calls.append({**task, **enter(do="repeat", count=300, **task)})
    (FOLDER / "result.json").write_text(json.dumps({"sweeps": rows, "calls": calls}))


main()
