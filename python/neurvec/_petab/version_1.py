"""The tables of version 1."""

import math
import os
import re
from collections.abc import Callable
from functools import cache
from typing import Any

import pandas
from petab import v1
from petab.v1.math import sympify_petab

from ..errors import InputError
from .priors import bounds_of, prior_of
from .tables import Measurement, Observable, Parameter, Period, Problem


def _text(cell: Any) -> str:
    return "" if pandas.isna(cell) else str(cell).strip()


@cache
def _formula(text: str) -> Any:
    return float(text) if re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", text) else sympify_petab(text)


def _list(cell: Any) -> list[Any]:
    return [_formula(part.strip()) for part in _text(cell).split(";")] if _text(cell) else []


def _unique(table: Any, kind: str) -> dict[str, dict[str, Any]]:
    for name in table.index[table.index.duplicated()]:
        raise InputError(f"the {kind} {name} is listed twice. Keep one")
    return {_text(name): row for name, row in table.to_dict("index").items()}


def _prior(name: str, row: dict[str, Any], use: str, scale: str) -> dict[str, Any]:
    """Without numbers, a uniform one spans the bounds."""
    kind = _text(row.get(f"{use}PriorType")) or "parameterScaleUniform"
    numbers = [float(part) for part in _text(row.get(f"{use}PriorParameters")).split(";") if part.strip()]
    if not numbers and kind == "parameterScaleUniform":
        return {}
    if not numbers and kind == "uniform":
        numbers = [row["lowerBound"], row["upperBound"]]
    # The others are densities of the parameter itself, whatever its scale.
    on_scale = kind.startswith("parameterScale") or scale == "lin" or use != "objective"
    return prior_of(name, kind, numbers, scale) | ({} if on_scale else {"jacobian": False})


def _parameter(name: str, row: dict[str, Any]) -> Parameter:
    nominal = float(row.get("nominalValue", math.nan))
    if float(row["estimate"]) not in (0, 1):
        raise InputError(f"the parameter {name} has an `estimate` of {row['estimate']}. Give 0 or 1")
    if not float(row["estimate"]):
        return Parameter(nominal, None)
    scale = _text(row["parameterScale"])
    entry = {"bounds": bounds_of(name, float(row["lowerBound"]), float(row["upperBound"])), "scale": scale}
    starts = _prior(name, row, "initialization", scale)
    return Parameter(nominal, entry | _prior(name, row, "objective", scale) | ({"starts": starts} if starts else {}))


def _observable(name: str, row: dict[str, Any]) -> Observable:
    formulas = [_formula(_text(row[key])) for key in ("observableFormula", "noiseFormula")]
    symbols = {str(symbol) for formula in formulas for symbol in getattr(formula, "free_symbols", ())}

    def placeholders(kind: str) -> list[str]:
        found = (re.fullmatch(rf"{kind}Parameter(\d+)_{re.escape(name)}", symbol) for symbol in symbols)
        count = max((int(match[1]) for match in found if match), default=0)
        return [f"{kind}Parameter{number}_{name}" for number in range(1, count + 1)]

    model = {"distribution": _text(row.get("noiseDistribution")) or "normal"}
    model["scale"] = _text(row.get("observableTransformation")) or "lin"
    return Observable(formulas[0], formulas[1], model, (placeholders("observable"), placeholders("noise")))


def read_tables(path: str, description: dict[str, Any], model: str) -> Problem:
    def table(files: Any, read: Callable[[Any], Any]) -> Any:
        names = [files] if isinstance(files, str) else files
        return pandas.concat([read(os.path.join(os.path.dirname(path), name)) for name in names])

    (files,) = description["problems"]
    parameters = _unique(table(description["parameter_file"], v1.get_parameter_df), "parameter")
    observables = _unique(table(files["observable_files"], v1.get_observable_df), "observable")
    conditions = _unique(table(files["condition_files"], v1.get_condition_df), "condition")

    def period(time: float, name: str) -> Period:
        if name not in conditions:
            raise InputError(f"a measurement has the condition {name!r}, which the condition table lacks. Add it there")
        cells = ((target, _text(cell)) for target, cell in conditions[name].items() if target != "conditionName")
        return Period(time, {target: _formula(text) for target, text in cells if text and text.lower() != "nan"})

    experiments: dict[str, list[Period]] = {}
    measurements = []
    for row in table(files["measurement_files"], v1.get_measurement_df).to_dict("records"):
        first, second = _text(row.get("preequilibrationConditionId")), _text(row["simulationConditionId"])
        name = f"{second} after {first}" if first else second
        if name not in experiments:
            experiments[name] = [period(-math.inf, first), period(0, second)] if first else [period(0, second)]
        overrides = (_list(row.get("observableParameters")), _list(row.get("noiseParameters")))
        measurements.append(
            Measurement(_text(row["observableId"]), name, float(row["time"]), float(row["measurement"]), overrides)
        )
    return Problem(
        1,
        model,
        {name: _parameter(name, row) for name, row in parameters.items()},
        {name: _observable(name, row) for name, row in observables.items()},
        experiments,
        measurements,
    )
