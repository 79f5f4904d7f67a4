"""What the Python peers share: the job that neurvec-bench hands over, the equations, and timing."""

import json
import math
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating[Any]]

FOLDER = Path(sys.argv[1])
JOB: dict[str, Any] = json.loads((FOLDER / "job.json").read_text())
INPUTS: Array = np.load(FOLDER / "inputs.npy")
TRUTH: Array = np.load(FOLDER / "truth.npy")
GRAVITY = 9.8


def derivative(system: str, u: Sequence[Any], rho: Any, library: Any) -> list[Any]:
    """Of any system but the chain. `library` supplies sin and cos."""
    if system == "lorenz_sweep":
        x, y, z = u
        return [10.0 * (y - x), x * (rho - z) - y, x * y - z * 8.0 / 3.0]
    a, b, c, d = u
    if system == "henon_heiles":
        return [c, d, -a - 2.0 * a * b, b * b - a * a - b]
    if system == "elastic_pendulum":
        pull = b * c * c - 40.0 * (b - 10.0) + GRAVITY * library.cos(a)
        return [c, d, (-GRAVITY * library.sin(a) - 2.0 * c * d) / b, pull]
    sine, cosine = library.sin(a - b), library.cos(a - b)
    upper = -d * d * sine - 2.0 * GRAVITY * library.sin(a)
    lower = c * c * sine - GRAVITY * library.sin(b)
    determinant = 2.0 - cosine * cosine
    return [c, d, (upper - cosine * lower) / determinant, (2.0 * lower - cosine * upper) / determinant]


def seconds_of(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def best_seconds(work: Callable[[], object], budget: float = 0.1) -> float:
    times = [seconds_of(work)]
    while sum(times) < budget:
        times.append(seconds_of(work))
    return min(times)


def error_of(ends: Array) -> float | None:
    """None if the run blew up."""
    with np.errstate(all="ignore"):
        error = float(np.mean((np.asarray(ends, dtype=float) - TRUTH) ** 2))
    return error if math.isfinite(error) else None


def curve(
    method: str, settings: Iterable[float], prepare: Callable[[float], Callable[[], Array]], stop_at_goal: bool = True
) -> list[dict[str, Any]]:
    """Runs ever more accurate settings. What a first run takes beyond a later one counts as compiling."""
    rows = []
    for setting in settings:
        start = time.perf_counter()
        solve = prepare(setting)
        error = error_of(solve())
        first = time.perf_counter() - start
        seconds = best_seconds(solve)
        preparation = max(0.0, first - seconds)
        rows.append(
            {"method": method, "setting": setting, "mse": error, "seconds": seconds, "compile_seconds": preparation}
        )
        if stop_at_goal and error is not None and error <= JOB["goal"] and JOB["precision"] == "float64":
            break
    return rows


def finish(result: object) -> None:
    (FOLDER / "result.json").write_text(json.dumps(result))
