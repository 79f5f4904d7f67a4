"""A row of the parameter table, as an entry of `fit.estimate`."""

import math
from collections.abc import Sequence
from typing import Any

from ..errors import InputError

KINDS = ("uniform", "loguniform", "normal", "lognormal", "laplace", "loglaplace")
FURTHER_KINDS = ("cauchy", "gamma", "exponential", "chisquare", "rayleigh")


def bounds_of(name: str, lower: Any, upper: Any) -> list[float | str]:
    if lower is None or upper is None or math.isnan(lower) or math.isnan(upper):
        raise InputError(f"the parameter {name} is estimated, and lacks a bound. Give it both")
    return [float(end) if math.isfinite(end) else "infinity" if end > 0 else "-infinity" for end in (lower, upper)]


def prior_of(name: str, kind: str, numbers: Sequence[float], scale: str = "lin") -> dict[str, list[float]]:
    """One that is `parameterScale...` has its numbers on that scale."""
    key = kind.lower().replace("-", "").removeprefix("parameterscale")
    if key not in KINDS + FURTHER_KINDS:
        raise InputError(f"the parameter {name} has the prior {kind}, which is not supported. Give one of PEtab's own")
    if kind.startswith("parameterScale") and scale != "lin":
        factor = math.log(10) if scale == "log10" else 1
        scaled = (
            [10.0**number if scale == "log10" else math.exp(number) for number in numbers] if key == "uniform" else None
        )
        return {f"log{key}": scaled or [factor * number for number in numbers]}
    return {key: [float(number) for number in numbers]}
