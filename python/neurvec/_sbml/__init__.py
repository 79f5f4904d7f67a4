"""SBML models as configurations. Only this file may be imported where libSBML is missing."""

import math
import numbers
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

from .._arrays import PathLike, path_of
from .._configuration import configuration_of
from ..errors import InputError, NeurvecWarning


def from_sbml(
    model: PathLike,
    outputs: Iterable[str] | Mapping[str, str] | None = None,
    *,
    duration: float = 10,
    steps: int = 1,
) -> dict[str, Any]:
    """Reads an SBML model of Level 2 or 3 into a configuration, for `simulate` or a JSON file.

    It needs the extra `sbml`. Any entry of `["system"]["parameters"]` or `["initial"]` can then be replaced by a
    number or a distribution, and the initial assignments that read it follow it.

    Args:
        model: The path of the file, or the XML itself.
        outputs: What to save: "S" is a species' amount, "[S]" its concentration, and any other identifier its value.
            They may be expressions of those, and a dict gives them labels. By default, the species that can change
            and whatever else has a rate rule.
        duration: The length of the run, which SBML does not give.
        steps: The number of equal intervals at whose ends it saves.

    Raises:
        InputError: The file is no valid SBML, or it needs algebraic rules, fast reactions, delays, event priorities
            or a package.
    """
    from . import configuration, document, events, system

    times = _times(duration, steps)
    inline = isinstance(model, str) and model.lstrip("\ufeff \t\r\n").startswith("<")
    source = "the model" if inline else path_of(model, "model")
    try:
        opened = document.read_text(str(model)) if inline else document.read_file(source)
        read = system.System(opened.getModel())
        config, notes = configuration.translate(read, events.read_events(read), outputs)
        config["simulate"] = times | config["simulate"]
        configuration_of(config).json()  # a run of the same dict will reuse this reading
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    except RecursionError:
        raise InputError(f"{source}: its functions or rates call each other too deeply. Write some out") from None
    if notes:
        warnings.warn(f"{source}: {document.listed(notes)}", NeurvecWarning, stacklevel=2)
    return config


def _times(duration: Any, steps: Any) -> dict[str, float]:
    if not isinstance(duration, numbers.Real) or not 0 < float(duration) < math.inf:
        raise InputError(f"duration is {duration!r}. Give a positive number")
    if not isinstance(steps, numbers.Integral) or int(steps) < 1:
        raise InputError(f"steps is {steps!r}. Give a whole number, 1 or more")
    times = {"duration": float(duration)}
    return times if steps == 1 else times | {"save_every": float(duration) / int(steps)}
