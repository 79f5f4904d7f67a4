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
MOST_BATCHES = 20
# A side goes on for the least of its seconds; and then until it has so many successes, or has had the most.
SUCCESSES = 5
OUR_SECONDS = (10, 120)
PEER_SECONDS = (60, 600)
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


def is_enough(spent: float, successes: int, seconds: tuple[int, int], full: bool) -> bool:
    return spent >= seconds[1] * (30 if full else 1) or (spent >= seconds[0] and successes >= SUCCESSES)


def our_fits(objective: neurvec.Objective, starts: Array, known: float, full: bool) -> tuple[Array, float]:
    """Returns their values, and their time."""
    values: Array = np.empty(0)
    spent = 0.0
    for batch in np.split(starts, MOST_BATCHES):
        taken, fitted = timed(neurvec.fit, objective, starts=batch, progress=False)
        values, spent = np.append(values, objective(fitted.points)), spent + taken
        if is_enough(spent, (values <= min(known, values.min()) + AGREEMENT).sum(), OUR_SECONDS, full):
            break
    return values, spent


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

    our_values, ours["seconds"] = our_fits(objective, starts, expected, job["full"])
    peer_ends, peer["seconds"] = pesto.descend_from(
        starts[: len(our_values), order],
        job["threads"],
        min(expected, our_values.min()) + AGREEMENT,
        lambda spent, successes: is_enough(spent, successes, PEER_SECONDS, job["full"]),
    )
    # One objective judges both, since each side's own values have the errors of its tolerances.
    values = [our_values, objective(peer_ends[:, np.argsort(order)])]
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
