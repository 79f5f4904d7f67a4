"""Says of an array whether it has an entry for each trajectory, or is the same for all."""

import sys
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from ._arrays import Array, in_place, reals
from .errors import InputError


@dataclass(frozen=True, eq=False)
class Marked:
    values: Array
    by_trajectory: bool


@dataclass(frozen=True, eq=False)
class Operand:
    """In `args`, it stands for an array whose values come later, and whose elements must all stay symbols."""

    value: Any
    number: int


def is_tracked(values: Any) -> bool:
    """Whether JAX is tracing it, or PyTorch needs its gradient."""
    jax = sys.modules.get("jax")
    return getattr(values, "requires_grad", False) is True or (jax is not None and isinstance(values, jax.core.Tracer))


def each(values: ArrayLike) -> Any:
    """Marks an array in `args` or `y0` whose first axis is the trajectories. The function sees one entry of it."""
    array: Any = values if is_tracked(values) else in_place(values, "each's array")
    if array.ndim == 0:
        raise InputError("each takes an array with an entry for every trajectory. Pass a single number as it is")
    return Marked(array, True)


def shared(values: ArrayLike) -> Any:
    """Marks an array in `args` that every trajectory sees whole, as SciPy would pass it."""
    array: Any = values if is_tracked(values) else reals(values, "shared's array")
    return Marked(array, False)
