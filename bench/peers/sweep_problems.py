"""The two sweeps of the `python` suite, written as their users would write them for SciPy."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating[Any]]
TRAJECTORIES = 100000


def robertson(t: Any, y: Any, k1: Any, k2: Any, k3: Any) -> Any:
    return (-k1 * y[0] + k3 * y[1] * y[2], k1 * y[0] - k2 * y[1] ** 2 - k3 * y[1] * y[2], k2 * y[1] ** 2)


def lotka_volterra(t: Any, y: Any, birth: Any, predation: Any, death: Any) -> Any:
    return (birth * y[0] - predation * y[0] * y[1], y[0] * y[1] - death * y[1])


@dataclass
class Sweep:
    function: Callable[..., Any]
    initial: Array
    # Each parameter is within 30% of this.
    middle: Array
    times: Array
    # Of each state. Every solver's atol is its rtol times these.
    sizes: Array
    stiff: bool

    def parameters(self, count: int) -> Array:
        """[trajectory][parameter]. A shorter list is the start of a longer one."""
        return self.middle * np.random.default_rng(1).uniform(0.7, 1.3, (count, len(self.middle)))


SWEEPS = {
    "Robertson": Sweep(
        robertson,
        np.array([1.0, 0, 0]),
        np.array([0.04, 3e7, 1e4]),
        np.logspace(-5, 5, 21),
        np.array([1, 2e-5, 0.4]),
        True,
    ),
    "Lotka-Volterra": Sweep(
        lotka_volterra, np.array([1.0, 1]), np.array([1.5, 1, 3]), np.linspace(0, 10, 21), np.array([3.0, 2]), False
    ),
}
