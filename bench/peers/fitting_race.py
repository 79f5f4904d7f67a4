"""The `fitting` suite: fits each PEtab problem of a folder, and has pyPESTO fit it from the same starts."""

import json
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import neurvec
from fitting_pypesto import Array, Pesto

AGREEMENT = 0.1
BATCH = 1000
MOST_BATCHES = 10
# After so long, a side begins no more starts.
OUR_SECONDS = 10
PEER_SECONDS = 80
# The peer has at least so many times what a success takes us. With none, that is all that its run can show.
LEAST_RATIO = 12
# Without --full, of parameters and of states. AMICI and pyPESTO need hours for a success on larger problems.
LARGEST = 30
LOADING = """
import sys, neurvec
objective = neurvec.Objective(neurvec.from_petab(sys.argv[1]), device="cpu")
objective.gauss_newton(objective.nominal)
"""


def timed(work: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[float, Any]:
    began = time.perf_counter()
    result = work(*arguments, **options)
    return time.perf_counter() - began, result


def milliseconds(gradient: Callable[[Array], Any], points: Array) -> float:
    gradient(points[0])
    return 1e3 * float(np.median([timed(gradient, x)[0] for x in points]))


def our_fits(objective: neurvec.Objective, starts: Array, seconds: float) -> tuple[Array, float]:
    ends, spent = [], 0.0
    for batch in np.split(starts, MOST_BATCHES):
        if spent < seconds:
            taken, fitted = timed(neurvec.fit, objective, starts=batch, progress=False)
            ends.append(fitted.points)
            spent += taken
    return np.concatenate(ends), spent


def race(path: Path, config: dict[str, Any], job: dict[str, Any]) -> dict[str, Any]:
    loading, _ = timed(subprocess.run, [sys.executable, "-W", "ignore", "-c", LOADING, path], check=True)
    objective = neurvec.Objective(config, device="cpu", threads=job["threads"])
    pesto = Pesto(path, Path(job["models"]))
    order = [objective.names.index(name) for name in pesto.names]
    expected, found = objective(objective.nominal), float(pesto.value_and_gradient(objective.nominal[order])[0])
    if not abs(found - expected) <= 1e-5 * abs(expected):
        return {"problem": path.parent.name, "disagreement": [f"{expected:.8g}", f"{found:.8g}"]}
    rng = np.random.default_rng(1)
    lower, upper = objective.bounds.T
    starts = rng.uniform(lower, upper, (BATCH * MOST_BATCHES, len(lower)))
    near = np.clip(objective.nominal + 1e-3 * (upper - lower) * rng.normal(size=(BATCH, len(lower))), lower, upper)
    ours = {"loading": loading, "gradient": milliseconds(objective.value_and_gradient, near[:20])}
    ours["shared_gradient"] = milliseconds(objective.value_and_gradient, np.stack([near] * 3)) / BATCH
    peer = {"loading": pesto.build_seconds, "gradient": milliseconds(pesto.value_and_gradient, near[:20, order])}

    longer = 30 if job["full"] else 1
    our_ends, ours["seconds"] = our_fits(objective, starts, longer * OUR_SECONDS)
    # One objective judges both, since each side's own values have the errors of its tolerances.
    values = [objective(our_ends)]
    each = ours["seconds"] / (values[0] <= values[0].min() + AGREEMENT).sum()
    allowed = max(longer * PEER_SECONDS, LEAST_RATIO * each)
    peer_ends, peer["seconds"] = pesto.descend_from(starts[: len(our_ends), order], job["threads"], allowed)
    values.append(objective(peer_ends[:, np.argsort(order)]))
    best = min(expected, *(ends.min() for ends in values))
    for side, ends in zip((ours, peer), values, strict=True):
        side |= {"starts": len(ends), "successes": int((ends <= best + AGREEMENT).sum()), "best": ends.min()}
    return {"problem": path.parent.name, "parameters": len(order), "best": best, "ours": ours, "peer": peer}


def main() -> None:
    folder = Path(sys.argv[1])
    job = json.loads((folder / "job.json").read_text())
    warnings.simplefilter("ignore")
    rows = []
    for problem in sorted(path for path in Path(job["folder"]).iterdir() if path.is_dir()):
        paths = [path for path in (problem / f"{problem.name}.yaml", problem / "problem.yaml") if path.exists()]
        if not paths:
            continue
        config = neurvec.from_petab(paths[0])
        if job["full"] or max(len(config["fit"]["estimate"]), len(config["system"]["states"])) <= LARGEST:
            rows.append(race(paths[0], config, job))
            print(json.dumps(rows[-1]), flush=True)
    (folder / "result.json").write_text(json.dumps(rows))


if __name__ == "__main__":
    main()
