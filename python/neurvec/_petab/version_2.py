"""The tables of version 2."""

import math
from typing import Any

from petab import v2

from ..errors import InputError
from .priors import bounds_of, prior_of
from .tables import Measurement, Observable, Parameter, Period, Problem


def _word(value: Any) -> str:
    return str(getattr(value, "value", value))


def _by_id(items: list[Any], kind: str) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for item in items:
        if found.setdefault(item.id, item) is not item:
            raise InputError(f"the {kind} {item.id} is listed twice. Keep one")
    return found


def _parameter(row: Any, has_priors: bool) -> Parameter:
    """If any has a prior, the others have a uniform one."""
    nominal = math.nan if row.nominal_value is None else float(row.nominal_value)
    if not row.estimate:
        return Parameter(nominal, None)
    entry: dict[str, Any] = {"bounds": bounds_of(row.id, row.lb, row.ub), "scale": "lin"}
    if row.prior_distribution is not None:
        entry |= prior_of(row.id, _word(row.prior_distribution), row.prior_parameters)
    elif has_priors and math.isfinite(row.ub - row.lb):
        entry["uniform"] = entry["bounds"]
    elif not math.isfinite(row.ub - row.lb):
        reach = 2 * abs(nominal) if abs(nominal) > 0 else 1
        middle = min(max(nominal if math.isfinite(nominal) else 0, row.lb), row.ub)
        entry["starts"] = {"normal": [middle, reach]}
    return Parameter(nominal, entry)


def _observable(row: Any) -> Observable:
    placeholders = [[str(name) for name in names] for names in (row.observable_placeholders, row.noise_placeholders)]
    model = {"distribution": _word(row.noise_distribution).replace("-", "")}
    return Observable(row.formula, row.noise_formula, model, (placeholders[0], placeholders[1]))


def _periods(experiment: Any, conditions: dict[str, Any]) -> list[Period]:
    periods: dict[float, dict[str, Any]] = {}
    for period in experiment.sorted_periods:
        changes = periods.setdefault(float(period.time), {})
        for name in period.condition_ids:
            if name not in conditions:
                raise InputError(f"the experiment {experiment.id} has the condition {name}, which no table has. Add it")
            for change in conditions[name].changes:
                if change.target_id in changes:
                    raise InputError(
                        f"the experiment {experiment.id} sets {change.target_id} twice at {period.time}. Keep one"
                    )
                changes[change.target_id] = change.target_value
    return [Period(time, changes) for time, changes in periods.items()]


def read_tables(path: str, description: dict[str, Any], model: str) -> Problem:
    read = v2.Problem.from_yaml(path)
    conditions = _by_id(read.conditions, "condition")
    experiments = {name: _periods(row, conditions) for name, row in _by_id(read.experiments, "experiment").items()}
    measurements = [
        Measurement(
            row.observable_id,
            row.experiment_id or "",
            row.time,
            row.measurement,
            (row.observable_parameters, row.noise_parameters),
        )
        for row in read.measurements
    ]
    has_priors = any(row.estimate and row.prior_distribution is not None for row in read.parameters)
    return Problem(
        2,
        model,
        {name: _parameter(row, has_priors) for name, row in _by_id(read.parameters, "parameter").items()},
        {name: _observable(row) for name, row in _by_id(read.observables, "observable").items()},
        experiments,
        measurements,
        {row.petab_id: row.model_id for row in read.mappings if row.model_id},
    )
