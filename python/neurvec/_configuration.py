"""Dicts and paths, as the library's configurations."""

import json
import math
import os
import pickle
import re
import sys
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from ._arrays import PathLike, columns_of, is_path, path_of, text_of
from ._installation import native
from ._recent import Recent
from .errors import InputError

Config: TypeAlias = Mapping[str, Any] | PathLike

MOST_KEPT_BYTES = 1 << 18
MAY_BE_INFINITE = re.compile(r"^simulate\.(duration|times\[\d+\])$|^fit\.|truncated_normal\[[23]\]$")

_recent: Recent[bytes, native.Configuration] = Recent()
os.register_at_fork(after_in_child=_recent.clear)  # another thread may hold the lock within one


def set_entry(configuration: native.Configuration, key: str, value: Any, place: str) -> None:
    """`place` is for messages."""
    try:
        configuration.set(key, value)
    except TypeError:
        configuration.set(key, _plain(value, place, 0))


def _converted(config: Mapping[str, Any]) -> native.Configuration:
    try:
        return native.Configuration.from_dict(config)
    except TypeError:
        return native.Configuration.from_dict(_plain(config, "", 0))


def _as_data(value: Any) -> Any:
    """A table as its columns, with any named index among them; and None for an empty cell."""
    if value is None or isinstance(value, str | int | Mapping | list):
        return value
    if isinstance(value, float) or type(value).__name__ in ("NAType", "NaTType"):
        return value if isinstance(value, float) and not math.isnan(value) else None
    if hasattr(value, "reset_index") and hasattr(value, "columns") and any(value.index.names):
        value = value.reset_index()
    return value if (columns := columns_of(value)) is None else columns


def _plain(value: Any, place: str, depth: int) -> Any:
    """The same in JSON's own types."""
    if depth >= native.max_json_depth:
        raise InputError(
            f"{place[:60]} is nested deeper than the limit of {native.max_json_depth}. Does it contain itself?"
        )
    if place.startswith("fit.data"):
        value = _as_data(value)
    if isinstance(value, Mapping):
        return {str(key): _plain(item, f"{place}.{key}".lstrip("."), depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item, f"{place}[{index}]", depth + 1) for index, item in enumerate(value)]
    if isinstance(value, float) and math.isinf(value) and MAY_BE_INFINITE.search(place):
        return "infinity" if value > 0 else "-infinity"
    if isinstance(value, float) and not math.isfinite(value):
        raise InputError(f"{place} is {value}. Give a finite number, or leave it out")
    if isinstance(value, int) and value.bit_length() > 1000:
        raise InputError(f"{place} is past the range of float64. Give a smaller number")
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, os.PathLike):
        return os.fsdecode(value)
    if (sympy := sys.modules.get("sympy")) and isinstance(value, sympy.Basic):
        from ._tracing.sympy_terms import as_entry

        return as_entry(value)
    if hasattr(value, "__array__") and (array := np.asarray(value)).dtype.kind in "biufUO":
        return _plain((array.astype(float) if array.dtype.kind == "f" else array).tolist(), place, depth + 1)
    advice = (
        "Give a function to neurvec.solve or neurvec.trace"
        if callable(value)
        else "Give numbers, text, lists and dicts"
    )
    raise InputError(f"{place} is a {type(value).__name__}, which a configuration cannot hold. {advice}")


def _from_dict(config: Mapping[str, Any]) -> native.Configuration:
    """Its copies share the work of reading it. A pickle is the quickest exact key, and is never loaded."""
    try:
        key = pickle.dumps(config)
    except Exception:
        return _converted(config)
    configuration = _recent.get(key)
    if configuration is None:
        configuration = _converted(config)
        if len(key) <= MOST_KEPT_BYTES:
            _recent.keep(key, configuration)
    return configuration


def configuration_of(
    config: Config, settings: Mapping[str, Any] | None = None, numbers: Mapping[str, float] | None = None
) -> native.Configuration:
    """`numbers` are further settings, of constant parameters and initial values, which cost no second reading."""
    if isinstance(config, Mapping):
        configuration = _from_dict(config).with_numbers(list(numbers or ()), list(numbers.values() if numbers else ()))
    elif is_path(config):
        configuration = native.Configuration.from_file(path_of(config, "config"))
    else:
        advice = "Give a function to neurvec.solve" if callable(config) else "Give a dict, or the path of a JSON file"
        raise InputError(f"config is a {type(config).__name__}. {advice}")
    if settings is not None and not isinstance(settings, Mapping):
        raise InputError(f'settings is {settings!r}. Give a dict, such as {{"solver.rtol": 1e-8}}')
    for key, value in (settings or {}).items():
        set_entry(configuration, text_of(key), value, str(key))
    return configuration


def set_parameters(configuration: native.Configuration, config: Config, values: Mapping[Any, Any]) -> None:
    """Only those that the system has: a misspelt name would otherwise become a new one, and change nothing."""
    system = config.get("system") if isinstance(config, Mapping) else None
    declared = system.get("parameters") if isinstance(system, Mapping) else None
    if not isinstance(declared, Mapping) or any(name not in declared for name in values):
        system = json.loads(configuration.json())["system"]
        for name in values:
            if "name" not in system and str(name) not in system["parameters"]:
                known = ", ".join(system["parameters"]) or "none: declare it in system.parameters"
                raise InputError(f"parameters: the system has no parameter {str(name)!r}. It has {known}")
    for name, value in values.items():
        set_entry(configuration, f"system.parameters.{text_of(name)}", value, f"parameters[{name!r}]")
