"""From a SciPy function to a million trajectories in one call.

`solve` takes what `scipy.integrate.solve_ivp` takes, with a value for each trajectory wherever one varies. `simulate`,
`train`, `evaluate` and `tune` take a configuration, as the `neurvec` command does, and `from_sbml` makes one of an
SBML model. `jax.solve` and `torch.solve` can be differentiated by those frameworks. `fit` estimates parameters from
data, `Objective` is its likelihood, and `from_petab` makes their configuration of a PEtab problem.
"""

import importlib
from typing import Any

from ._fit import Fit, Profile, fit
from ._installation import native as _native
from ._ivp import solve, trace
from ._jobs import evaluate, info, simulate, train, tune
from ._marks import each, shared
from ._model import Model
from ._objective import Objective
from ._petab import from_petab
from ._reports import Record, Report
from ._result import Result
from ._sbml import from_sbml
from .errors import Error, InputError, NeurvecWarning, RunError, TooLargeError, TraceError

__version__: str = _native.version

__all__ = [
    "Error",
    "Fit",
    "InputError",
    "Model",
    "NeurvecWarning",
    "Objective",
    "Profile",
    "Record",
    "Report",
    "Result",
    "RunError",
    "TooLargeError",
    "TraceError",
    "each",
    "evaluate",
    "fit",
    "from_petab",
    "from_sbml",
    "info",
    "shared",
    "simulate",
    "solve",
    "trace",
    "train",
    "tune",
]


def __getattr__(name: str) -> Any:
    """These import their frameworks, and so wait until they are used."""
    if name in ("jax", "torch"):
        return importlib.import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


# Help pages and pickles name them by their public place.
for _public in (Fit, Model, Objective, Profile, Record, Report, Result):
    _public.__module__ = __name__
