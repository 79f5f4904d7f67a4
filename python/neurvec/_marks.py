"""Says of an array whether it has an entry for each trajectory, or is the same for all."""

from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from ._arrays import Array, in_place, reals
from .errors import InputError


@dataclass(frozen=True, eq=False)
class Marked:
    values: Array
    by_trajectory: bool


def each(values: ArrayLike) -> Any:
    """Marks an array in `args` or `y0` whose first axis is the trajectories. The function sees one entry of it."""
    array = in_place(values, "each's array")
    if array.ndim == 0:
        raise InputError("each takes an array with an entry for every trajectory. Pass a single number as it is")
    return Marked(array, True)


def shared(values: ArrayLike) -> Any:
    """Marks an array in `args` that every trajectory sees whole, as SciPy would pass it."""
    return Marked(reals(values, "shared's array"), False)
