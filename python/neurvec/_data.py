"""What a simulation reads besides its configuration, as the library's inputs."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ._arrays import NOTHING, Array, columns_of, from_columns, in_place, input_of, is_path, text_of
from ._dlpack import on_gpu
from ._installation import native
from .errors import InputError

PARTS = ("x", "y", "slopes")
# Cells of text that stand for none.
EMPTY = ("", ".", "NA", "nan", "None", "<NA>")


@dataclass
class Data:
    initial: native.Input = NOTHING
    parameters: native.Input = NOTHING
    # By table and by part.
    rows: Mapping[str, Mapping[str, Array]] = field(default_factory=dict)
    records: native.Input = NOTHING
    levels: dict[str, list[str]] = field(default_factory=dict)
    # The subjects' IDs as the caller has them, unless those are numbers.
    ids: dict[str, Any] = field(default_factory=dict)
    # Of the outputs and of the summaries, for a reverse pass.
    weights: tuple[Any, Any] = (None, None)

    def held(self) -> native.Data:
        tables = {name: [input_of(parts.get(key), key) for key in PARTS] for name, parts in self.rows.items()}
        weights = [input_of(array, "weights") for array in self.weights]
        return native.Data(self.initial, self.parameters, self.records, self.levels, tables, *weights)

    def take_records(self, records: Any) -> None:
        """A path, or a DataFrame, a dict or a structured array, in which text may stand for numbers."""
        columns = None if is_path(records) else columns_of(records)
        if columns is None:
            if not is_path(records):
                raise InputError(
                    f"records is a {type(records).__name__}. Give a DataFrame, a dict of columns, or a .csv"
                )
            self.records = input_of(records, "records")
            return
        rows = max((len(values) for values in columns.values() if np.ndim(values) > 0), default=1)
        numbers = {name: self._numbers(text_of(name), values) for name, values in columns.items()}
        self.records = from_columns(
            {name: np.broadcast_to(values, rows) if values.ndim == 0 else values for name, values in numbers.items()},
            "records",
        )

    def _numbers(self, name: str, column: Any) -> Any:
        if on_gpu(column):
            return in_place(column, f"records[{name!r}]")
        values = np.asarray(column)
        exact = name.upper() != "ID" or values.dtype.kind not in "iu" or abs(values).max(initial=0) < 2**53
        if values.dtype.kind in "biuf" and exact:
            return values
        levels: dict[Any, int] = {}
        codes = np.array([levels.setdefault(cell, len(levels)) for cell in values.ravel().tolist()], np.intp)
        texts = [text_of(level).strip() for level in levels]
        try:
            if name.upper() != "ID":
                return np.array([np.nan if text in EMPTY else float(text) for text in texts])[codes].reshape(
                    values.shape
                )
        except ValueError:
            pass
        self.levels[name] = texts
        if name.upper() == "ID":
            self.ids = dict(zip(texts, levels, strict=True))
        return np.where([text in EMPTY for text in texts], np.nan, np.arange(len(texts)))[codes].reshape(values.shape)


def _has_rows(part: Any) -> bool:
    return getattr(in_place(part, "a table") if on_gpu(part) else part, "ndim", 0) == 2


def rows_apart(config: Any) -> tuple[Any, dict[str, dict[str, Array]]]:
    """Takes the arrays of rows out of a dict's tables, and leaves the first row of each. They are read in place."""
    system = config.get("system") if isinstance(config, Mapping) else None
    tables = system.get("tables") if isinstance(system, Mapping) else None
    if not isinstance(system, Mapping) or not isinstance(tables, Mapping):
        return config, {}
    rows = {
        name: {
            key: in_place(part, f"system.tables.{name}.{key}")
            for key, part in table.items()
            if key in PARTS and _has_rows(part)
        }
        for name, table in tables.items()
        if isinstance(table, Mapping)
    }
    if not (rows := {name: parts for name, parts in rows.items() if parts}):
        return config, {}
    kept = {name: {**tables[name], **{key: [np.asarray(part[0])] for key, part in rows[name].items()}} for name in rows}
    return {**config, "system": {**system, "tables": {**tables, **kept}}}, rows
