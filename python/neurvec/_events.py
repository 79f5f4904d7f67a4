"""SciPy's events, as those of a configuration."""

import math
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ._reports import Record
from ._result import Result
from ._tracing.equations import Equations
from ._tracing.symbols import NUMBERS
from .errors import InputError


def add_events(
    config: dict[str, Any], events: Sequence[Callable[..., Any]], equations: Equations, span: tuple[float, float]
) -> None:
    """Each direction of a crossing is an event, with two summaries."""
    system, summaries = config["system"], config["simulate"].setdefault("summaries", {})
    entries: list[dict[str, Any]] = system.setdefault("events", [])
    if math.isfinite(span[1]) and any(shape.timed for shape in equations.shapes[: len(events)]):
        system["parameters"]["_end"], equations.values["_end"] = 0, span[1]
    for index, event in enumerate(events):
        terminal, direction = getattr(event, "terminal", None) or 0, getattr(event, "direction", None) or 0
        if not isinstance(terminal, NUMBERS) or not 0 <= terminal < 2**53 or terminal % 1:
            raise InputError(f"event {index}: `terminal` is {terminal!r}. Give True, False or a count of crossings")
        if not isinstance(direction, NUMBERS) or direction != direction:
            raise InputError(f"event {index}: `direction` is {direction!r}. Give -1, 0 or 1")
        system.setdefault("definitions", {})[value := f"_event{index}"] = equations.expressions[index]
        counter = f"_crossings{index}"
        for way, sign in (("up", ">"), ("down", "<")):
            if direction < 0 if way == "up" else direction > 0:
                continue
            entry = {"name": (name := f"event{index}_{way}"), "when": _condition(value, sign, equations, index, span)}
            entries.append(
                {**entry, "set": {counter: f"{counter} + 1"}} if terminal > 1 else {**entry, "stop": bool(terminal)}
            )
            summaries[f"{name}_time"], summaries[f"{name}_count"] = {"first_time": name}, {"count": name}
        if terminal > 1:
            system["parameters"][counter] = 0
            entries.append({"when": f"{counter} >= {int(terminal)}", "stop": True})
            config["simulate"].setdefault("outputs", system["states"])


def _condition(value: str, sign: str, equations: Equations, index: int, span: tuple[float, float]) -> str:
    """As in SciPy, it counts to leave 0 at the start, to arrive at 0 and stay, and to arrive there at the end."""
    shape = equations.shapes[index]
    if shape.flat:
        # One that never has the other sign, as a truth value, has only 0 to come from.
        return f"{value} {sign}{'=' * (shape.negative if sign == '>' else shape.positive)} 0"
    if shape.timed and math.isfinite(span[1]):
        return f"{value} {sign} 0 or ({value} {sign}= 0 and t {'>' if span[1] > span[0] else '<'}= _end)"
    return f"{value} {sign} 0"


def in_own_names(events: Sequence[Callable[..., Any]], text: str) -> str:
    """A message of the library's, with the user's events in the place of the summaries that stand for them."""

    def reworded(found: re.Match[str]) -> str:
        index = int(found[1])
        if index >= len(events):
            return found[0]
        name = getattr(events[index], "__name__", "")
        what = "event_counts" if found[2] == "count" else "t_events"
        return f"{what}[{index}]" + (f" ({name})" if name.isidentifier() else "")

    text = re.sub(r'"event(\d+)_(?:up|down)_(time|count)"', reworded, text)
    return re.sub(r"((?:event_counts|t_events)\[\d+\](?: \(\w+\))?)(.*?), \1", r"\1\2", text)


def take_events(result: Result, count: int, backward: bool, keeps_all: bool) -> None:
    """Moves those summaries into `t_events` and `event_counts`, and gives the log SciPy's numbers for the events."""
    if count and result._log is not None:
        found = [re.fullmatch(r"event(\d+)_(up|down)", name) for name in result._log.names]
        log = result._log.renumbered([int(own[1]) if own else -1 for own in found], count)
        firsts = [log.first_outputs(index, result.report.trajectories) for index in range(count)]
        result.y_events = [first[:, : len(result.names)] for first in firsts]
        result._log = log if keeps_all else None
    for index in range(count):
        names = [name for way in ("up", "down") if f"{(name := f'event{index}_{way}')}_time" in result.summaries]
        times = [result.summaries[f"{name}_time"] for name in names]
        result.t_events.append(first := (np.fmax if backward else np.fmin).reduce(times))
        result.event_counts.append(np.sum([result.summaries[f"{name}_count"] for name in names], axis=0))
        if result._directions:
            one, other = (result.summary_sensitivities[f"{name}_time"] for name in (names[0], names[-1]))
            by_direction = Record((by, np.where(times[0] == first, one[by], other[by])) for by in one)
            result.t_event_sensitivities.append(by_direction)
        for name in names:
            for key in (f"{name}_time", f"{name}_count"):
                result._drop_summary(key)
