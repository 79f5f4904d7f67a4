"""PEtab problems as configurations. Only this file and the command may be imported where the library is missing."""

import warnings
from typing import Any

from .._arrays import PathLike, path_of
from .._configuration import configuration_of
from .._installation import native
from ..errors import InputError, NeurvecWarning


def from_petab(problem: PathLike) -> dict[str, Any]:
    """Reads a PEtab problem of version 1 or 2 with an SBML model into a configuration, for `fit` or `Objective`.

    It needs the extra `petab`. The configuration holds the data too, so it needs none of the problem's files.

    Args:
        problem: The path of its YAML file.

    Raises:
        InputError: The problem is not valid, or it needs what we lack: several models, one that is not in SBML, an
            extension, or what `from_sbml` refuses.
    """
    from . import configuration, reading

    source = path_of(problem, "problem")
    try:
        config, notes = configuration.translate(reading.read(source))
        native.Objective(configuration_of(config))
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    except RecursionError:
        raise InputError(f"{source}: its formulas call each other too deeply, or in a circle. Write some out") from None
    if notes:
        warnings.warn(f"{source}: {configuration.listed(notes)}", NeurvecWarning, stacklevel=2)
    return config
