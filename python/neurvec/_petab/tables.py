"""A problem's tables, in one form for both versions. A formula is a number, or a SymPy expression."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple


@dataclass
class Parameter:
    nominal: float
    # Its entry of `fit.estimate`, if it has one.
    estimate: dict[str, Any] | None


@dataclass
class Observable:
    formula: Any
    noise: Any
    # Its keys `distribution` and `scale`.
    model: dict[str, str]
    # The names that a measurement's observable parameters and noise parameters stand in for.
    placeholders: tuple[list[str], list[str]]


class Period(NamedTuple):
    """A time of minus infinity is a pre-equilibration's."""

    time: float
    changes: dict[str, Any]


class Measurement(NamedTuple):
    observable: str
    experiment: str
    time: float
    value: float
    overrides: tuple[list[Any], list[Any]]


@dataclass
class Problem:
    version: int
    model: str
    parameters: dict[str, Parameter]
    observables: dict[str, Observable]
    experiments: dict[str, list[Period]]
    measurements: list[Measurement]
    # The model's identifier for each of the problem's own.
    aliases: dict[str, str] = field(default_factory=dict)
