"""Goes on from an earlier result."""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ._arrays import Array, Reals
from ._dlpack import borrowed, on_gpu
from ._installation import native
from ._result import Result
from .errors import InputError


def _states_of(system: dict[str, Any]) -> list[str]:
    if "states" not in system:
        raise InputError("a built-in system goes on only from a result that saved its states. Leave its outputs out")
    return list(system["states"])


def last_states(result: Result, argument: str) -> dict[str, Array]:
    """Each state of its system at its last time, under its own name or else its concentration's."""
    config = result._config()
    system, outputs = config["system"], config["simulate"].get("outputs")
    if len(result.failed):
        raise InputError(
            f"{argument}: trajectory {result.failed[0]} of that result failed. Go on from the others' rows"
        )
    frame = borrowed(result.y, argument)[-1] if on_gpu(result.y) else result._states()[-1]
    if outputs is None:
        return {name: frame[:, index] for index, name in enumerate(result.names)}
    place_of = {
        (entry if isinstance(entry, str) else next(iter(entry.values()))).strip(): index
        for index, entry in enumerate(outputs)
    }
    # What events set is a state too.
    changed = [name for event in system.get("events", ()) for name in event.get("set", ())]
    wanted = [name for name in dict.fromkeys([*_states_of(system), *changed]) if not name.startswith("_crossings")]
    keys = [name if name in place_of or name not in system.get("states", ()) else f"[{name}]" for name in wanted]
    if lacking := [name for name, key in zip(wanted, keys, strict=True) if key not in place_of]:
        raise InputError(
            f"{argument}: that result saved no {', '.join(lacking[:8])}, so it does not say where to go on from. Add "
            "every state to its outputs, or leave the outputs out"
        )
    return {key: frame[:, place_of[key]] for key in keys}


def resume(configuration: native.Configuration, section: Any, result: Result) -> dict[str, Reals]:
    """Starts the run at the time where `result` ended, if the system is the same but for its parameters.

    `section` is `simulate` as the user wrote it. A start that is given there holds, and so does the usual one if the
    listed times do not lie ahead. Returns the values of the parameters that varied in `result`, and that the
    configuration declares as it did then.
    """
    config, end = json.loads(configuration.json()), float(result.t[-1])
    start, times = config["simulate"]["start"], config["simulate"].get("times")
    times = times and [float(time) for time in times]
    same = config["system"] | {"parameters": None} == result._config()["system"] | {"parameters": None}
    ahead = times is None or (min(times) >= end if times[-1] >= start else max(times) <= end)
    if (
        same
        and ahead
        and math.isfinite(end)
        and start == 0
        and not (isinstance(section, Mapping) and "start" in section)
    ):
        configuration.set("simulate.start", start := end)
    configuration.set("simulate.resume", start == end)
    before, now = result._config()["system"]["parameters"], config["system"]["parameters"]
    return {
        name: np.asarray(values)
        for name, values in result.parameters.items()
        if name in now and now[name] == before[name]
    }
