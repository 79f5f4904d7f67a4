"""Arrays in a GPU's memory, as CuPy, PyTorch and JAX lend them through DLPack."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._installation import native
from .errors import InputError

# DLPack's numbers for CUDA's own memory and its managed memory, and for the default stream.
CUDA_DEVICE_TYPES = (2, 13)
DEFAULT_STREAM = 1


class GpuArray:
    """A strided view. Indexing it copies nothing, unless that leaves one number."""

    def __init__(self, view: native.GpuView) -> None:
        self.view = view
        self.shape = tuple(view.shape())
        self.ndim = len(self.shape)
        self.size = math.prod(self.shape)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: Any) -> Any:
        """Takes whole numbers, `:` and None."""
        axes = list(zip(self.shape, self.view.strides(), strict=True))
        offset, kept = 0, []
        for item in index if isinstance(index, tuple) else (index,):
            extent, stride = (1, 0) if item is None else axes.pop(0)
            if item is None or item == slice(None):
                kept.append((extent, stride))
            else:
                offset += range(extent)[item] * stride
        kept += axes
        part = GpuArray(self.view.part(offset, [extent for extent, _ in kept], [stride for _, stride in kept]))
        return part if kept else np.asarray(part)[()]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        """A copy on the host."""
        if self.ndim <= 1:
            return np.asarray(self.view.download().reshape(self.shape), dtype)
        axis = self.shape.index(min(self.shape))
        parts = [self[(*[slice(None)] * axis, place)] for place in range(self.shape[axis])]
        return np.stack([np.asarray(part, dtype) for part in parts], axis)


def on_gpu(values: Any) -> bool:
    if isinstance(values, np.ndarray | float | int | type) or not hasattr(values, "__dlpack_device__"):
        return isinstance(values, GpuArray)
    try:
        return values.__dlpack_device__()[0] in CUDA_DEVICE_TYPES
    except (BufferError, TypeError, ValueError):  # as for an array on several devices, which NumPy may still read
        return False


def borrowed(values: Any, name: str) -> GpuArray:
    if isinstance(values, GpuArray):
        return values
    try:
        array = GpuArray(native.GpuView(values.__dlpack__(stream=DEFAULT_STREAM), name))
    except InputError:
        raise
    except (BufferError, RuntimeError, TypeError, ValueError) as error:
        raise InputError(f"{name} lies on a GPU, and its library will not lend it: {error}") from None
    if array.size == 0:
        raise InputError(f"{name} is empty. Give it at least one value")
    return array
