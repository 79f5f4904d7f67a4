"""SciPy's events, as those of a configuration."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ._result import Result
from ._tracing.symbols import NUMBERS
from .errors import InputError


def add_events(
    config: dict[str, Any], events: Sequence[Callable[..., Any]], expressions: list[str], flat: list[bool]
) -> None:
    """Each direction of a crossing is an event, with two summaries."""
    system, summaries = config["system"], config["simulate"].setdefault("summaries", {})
    entries: list[dict[str, Any]] = system.setdefault("events", [])
    for index, event in enumerate(events):
        terminal, direction = getattr(event, "terminal", None) or 0, getattr(event, "direction", None) or 0
        if not isinstance(terminal, NUMBERS) or not 0 <= terminal < 2**53 or terminal % 1:
            raise InputError(f"event {index}: `terminal` is {terminal!r}. Give True, False or a count of crossings")
        if not isinstance(direction, NUMBERS) or direction != direction:
            raise InputError(f"event {index}: `direction` is {direction!r}. Give -1, 0 or 1")
        system.setdefault("definitions", {})[value := f"_event{index}"] = expressions[index]
        counter = f"_crossings{index}"
        for way, sign in (("up", ">"), ("down", "<")):
            if direction < 0 if way == "up" else direction > 0:
                continue
            # As in SciPy, it counts to leave 0 at the start, and to arrive at 0 and stay.
            entry = {"name": (name := f"event{index}_{way}"), "when": f"{value} {sign}{'=' * flat[index]} 0"}
            entries.append(
                {**entry, "set": {counter: f"{counter} + 1"}} if terminal > 1 else {**entry, "stop": bool(terminal)}
            )
            summaries[f"{name}_time"], summaries[f"{name}_count"] = {"first_time": name}, {"count": name}
        if terminal > 1:
            system["parameters"][counter] = 0
            entries.append({"when": f"{counter} >= {int(terminal)}", "stop": True})
            config["simulate"].setdefault("outputs", system["states"])


def take_events(result: Result, count: int, backward: bool) -> None:
    """Moves those summaries into `t_events` and `event_counts`."""
    for index in range(count):
        names = [name for way in ("up", "down") if f"{(name := f'event{index}_{way}')}_time" in result.summaries]
        times = [result.summaries.pop(f"{name}_time") for name in names]
        result.t_events.append((np.fmax if backward else np.fmin).reduce(times))
        result.event_counts.append(np.sum([result.summaries.pop(f"{name}_count") for name in names], axis=0))
        for name in names:
            for key in (f"{name}_time", f"{name}_count"):
                result.summary_statistics.pop(key, None)
