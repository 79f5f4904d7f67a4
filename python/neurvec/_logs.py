"""The rows that a run logs: the firings of its events, and the observations of its records."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ._arrays import Reals


@dataclass
class EventLog:
    # The trajectory, the event's position in `names`, the time, and the outputs; by trajectory, and then by time.
    rows: Reals
    names: list[Any]

    def renumbered(self, numbers: Sequence[int], count: int) -> "EventLog":
        """With a number below `count` in the place of each name, and without the events whose number is -1."""
        self.rows[:, 1] = np.array(numbers)[self.rows[:, 1].astype(int)]
        return EventLog(self.rows[self.rows[:, 1] >= 0] if min(numbers) < 0 else self.rows, list(range(count)))

    def first_outputs(self, event: int, trajectories: int) -> Reals:
        """(trajectory, output), with NaN where it never fired."""
        own = self.rows[self.rows[:, 1] == event]
        first = own[np.diff(own[:, 0], prepend=-1) > 0]
        outputs = np.full((trajectories, own.shape[1] - 3), np.nan)
        outputs[first[:, 0].astype(int)] = first[:, 3:]
        return outputs

    def columns(self, outputs: Sequence[str]) -> dict[str, Any]:
        trajectory, event, time = self.rows[:, :3].T
        names = np.array(self.names, object if isinstance(self.names[0], str) else int)
        leading = {"trajectory": trajectory.astype(int), "event": names[event.astype(int)], "t": time}
        return _with_outputs(leading, outputs, self.rows)


def observation_columns(rows: Reals, subjects: Any, outputs: Sequence[str]) -> dict[str, Any]:
    return _with_outputs({"ID": subjects[rows[:, 0].astype(int)], "TIME": rows[:, 1]}, outputs, rows)


def subjects_of(texts: Sequence[str], given: Mapping[str, Any]) -> Any:
    """The IDs as the caller has them: `given` by their texts, or else numbers if they all are."""
    if given:
        subjects = np.empty(len(texts), object)
        subjects[:] = [given[text] for text in texts]
        return subjects
    for kind in (int, float):
        try:
            numbers = np.array([kind(text) for text in texts])
        except ValueError:
            continue
        if len(np.unique(numbers)) == len(texts):
            return numbers
    return np.array(texts, object)


def _with_outputs(columns: dict[str, Any], outputs: Sequence[str], rows: Reals) -> dict[str, Any]:
    """A name in use gains a _."""
    for name, values in zip(outputs, rows[:, len(columns) :].T, strict=True):
        while name in columns:
            name += "_"
        columns[name] = values
    return columns
