"""`Result.sol`: the solution at any times."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import Reals, reals
from ._jobs import simulate
from .errors import InputError


@dataclass
class DenseOutput:
    """It holds the problem and no steps, which would outgrow any memory, so each call solves the ensemble again.

    The steps do not depend on the saved times. The values are therefore those of the first solve's own interpolant.
    """

    config: dict[str, Any]
    # The further arguments of `simulate`, with copies of the arrays.
    arguments: dict[str, Any]
    span: tuple[float, float]

    @property
    def t_min(self) -> float:
        return min(self.span)

    @property
    def t_max(self) -> float:
        return max(self.span)

    def __call__(self, t: ArrayLike) -> Reals:
        """(time, trajectory, output), or for a single time (trajectory, output). Ask for many times in one call."""
        asked = reals(t, "t").astype(float)
        if not np.all((self.t_min <= asked) & (asked <= self.t_max)):
            raise InputError(f"sol was asked for a time that is not within {self.span}. Widen t_span")
        sign = 1 if self.span[1] >= self.span[0] else -1
        times, places = np.unique(sign * np.append(asked, self.span[1]), return_inverse=True)
        settings = {"simulate.times": sign * times, "simulate.audit": False}
        values: Reals = simulate(self.config, settings=settings, **self.arguments).y[places[:-1].reshape(asked.shape)]
        return values
