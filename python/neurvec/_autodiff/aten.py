"""Runs PyTorch's operators on NumPy's arrays, which may hold symbols. Views share their elements in both."""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch

from .._tracing.arrays import objects, wrap
from ..errors import TraceError
from .framework import ELEMENTARY, as_array, erf, softplus


def _along(x: Any, axis: int, key: Any) -> Any:
    return x[(*[slice(None)] * (axis % x.ndim), key, ...)]


def _axes(axes: Any) -> Any:
    return axes if isinstance(axes, int) else tuple(axes or ()) or None


def _reduction(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda x, dim=None, keepdim=False, **_: function(x, axis=_axes(dim), keepdims=keepdim)


def _filled(shape: Any, value: Any) -> Any:
    return wrap(np.full(shape, objects(value)[()], object))


def _sigmoid(x: Any) -> Any:
    return 1 / (1 + np.exp(-x))


def _gelu(x: Any, approximate: str = "none") -> Any:
    bend = erf(x * 0.5**0.5) if approximate == "none" else np.tanh((2 / np.pi) ** 0.5 * (x + 0.044715 * x**3))
    return x * (1 + bend) / 2


def _softmax(x: Any, dim: int, *_: Any) -> Any:
    return np.exp(x) / np.sum(np.exp(x), axis=dim, keepdims=True)


def _split(x: Any, sizes: Any, dim: int = 0) -> Any:
    return np.split(x, range(sizes, x.shape[dim], sizes) if isinstance(sizes, int) else np.cumsum(sizes[:-1]), dim)


def _key(indices: Sequence[Any]) -> Any:
    return tuple(slice(None) if index is None else index for index in indices)


def _put(x: Any, indices: Sequence[Any], values: Any, accumulate: bool = False) -> Any:
    changed = x.copy()
    np.add.at(changed, _key(indices), values) if accumulate else operator.setitem(changed, _key(indices), values)
    return changed


def _divide(a: Any, b: Any, rounding_mode: str | None = None) -> Any:
    return np.divide(a, b) if rounding_mode is None else getattr(np, rounding_mode)(np.divide(a, b))


OPERATORS = ELEMENTARY | {
    name: getattr(np, name)
    for name in ("log2", "log10", "trunc", "reciprocal", "maximum", "minimum", "remainder", "fmod", "hypot")
}
OPERATORS |= {name: getattr(np, name) for name in ("where", "logical_and", "logical_or", "logical_not", "dot", "roll")}
OPERATORS |= {
    name: getattr(operator, name) for name in ("lt", "le", "gt", "ge", "eq", "ne", "mul", "neg", "pow", "getitem")
}
OPERATORS |= {f"bitwise_{name}": getattr(np, f"logical_{name}") for name in ("and", "or", "not")}
OPERATORS |= dict.fromkeys(["mm", "mv", "bmm"], np.matmul)
OPERATORS |= dict.fromkeys(
    ["addmm", "addmv"], lambda c, a, b, beta=1, alpha=1: _scaled(beta, c) + _scaled(alpha, a @ b)
)
# Each result is given its shape afterwards.
OPERATORS |= dict.fromkeys(
    ["view", "_unsafe_view", "squeeze", "squeeze_", "unsqueeze", "unsqueeze_", "alias", "lift_fresh"], lambda x, *_: x
)
OPERATORS |= dict.fromkeys(["clone", "lift_fresh_copy"], lambda x, **_: x.copy())
OPERATORS |= dict.fromkeys(["split", "split_with_sizes"], _split)
OPERATORS |= {name: _reduction(getattr(np, name)) for name in ("sum", "prod", "mean", "amax", "amin")}
OPERATORS |= {
    "add": lambda a, b, alpha=1: a + _scaled(alpha, b),
    "sub": lambda a, b, alpha=1: a - _scaled(alpha, b),
    "rsub": lambda a, b, alpha=1: b - _scaled(alpha, a),
    "div": _divide,
    "rsqrt": lambda x: 1 / np.sqrt(x),
    "erf": erf,
    "sigmoid": _sigmoid,
    "silu": lambda x: x * _sigmoid(x),
    "gelu": _gelu,
    "relu": lambda x: np.maximum(x, 0),
    "leaky_relu": lambda x, slope=0.01: np.where(x > 0, x, slope * x),
    "elu": lambda x, alpha=1, scale=1, rate=1: scale * np.where(x > 0, x, alpha * np.expm1(rate * x)),
    "softplus": lambda x, beta=1, _threshold=20: softplus(beta * x) / beta,
    "_softmax": _softmax,
    "clamp": lambda x, min=None, max=None: np.clip(x, min, max),
    "clamp_min": np.maximum,
    "clamp_max": np.minimum,
    "linalg_vector_norm": lambda x, ord=2, dim=None, keepdim=False, **_: np.linalg.norm(
        x.ravel() if dim is None else x, ord, dim and dim[0]
    ),
    "cumsum": lambda x, dim, **_: np.cumsum(x, dim),
    "t": np.transpose,
    "permute": np.transpose,
    "transpose": np.swapaxes,
    "flip": np.flip,
    "expand": lambda x, size: np.broadcast_to(x, np.broadcast_shapes(x.shape, [1 if n < 0 else n for n in size])),
    "select": _along,
    "slice": lambda x, dim=0, start=None, end=None, step=1: _along(x, dim, slice(start, end, step)),
    "unbind": lambda x, dim=0: [_along(x, dim, index) for index in range(x.shape[dim])],
    "index": lambda x, indices: x[_key(indices)],
    "index_put": _put,
    "stack": np.stack,
    "cat": np.concatenate,
    "copy": lambda _, source, *_others: source,
    "fill": lambda _, value: value,
    "zero": lambda _: 0.0,
    "_to_copy": lambda x, dtype=None, **_: x.astype(
        float if dtype is None or dtype.is_floating_point else str(dtype).removeprefix("torch.")
    ),
    "scalar_tensor": lambda value, **_: value,
    "full_like": lambda x, value, **_: _filled(x.shape, value),
}
LIKES = {"zeros": 0.0, "ones": 1.0, "empty": np.nan}
# Of numbers alone, and run by PyTorch itself.
MAKERS = frozenset({*LIKES, "full", "eye", "arange", "linspace"})


def _scaled(factor: Any, x: Any) -> Any:
    return x if factor == 1 else factor * x


def _held(value: Any, like: Any) -> Any:
    """Any array of reals may come to hold symbols."""
    if isinstance(like, list | tuple):
        return [_held(*pair) for pair in zip(value, like, strict=True)]
    array = as_array(value).reshape(tuple(like.shape))
    return wrap(array.astype(object)) if array.dtype.kind == "f" else array


def _apply(node: Any, arguments: Sequence[Any], options: dict[str, Any]) -> Any:
    name = node.target.__name__.partition(".")[0]
    if name in OPERATORS:
        return OPERATORS[name](*arguments, **options)
    if name.removesuffix("_") in OPERATORS:
        arguments[0][...] = OPERATORS[name[:-1]](*arguments, **options)
        return arguments[0]
    if name in MAKERS:
        return node.target(*arguments, **options).cpu().numpy()
    if (maker := name.removeprefix("new_").removesuffix("_like")) in LIKES:
        return _filled(tuple(node.meta["val"].shape), LIKES[maker])
    if name in ("max", "min") and len(arguments) == 1:
        return getattr(np, name)(arguments[0])
    raise TraceError(
        f"cannot trace PyTorch's {name}. Write it with arithmetic, elementary functions, torch.where, fixed indices "
        "and Python's loops"
    )


def evaluate(graph: Any, arrays: Sequence[Any]) -> list[Any]:
    """`arrays` has one for each of its attributes, and then its inputs."""
    leaves = [node for kind in ("get_attr", "placeholder") for node in graph.nodes if node.op == kind]
    values = {node: _held(array.copy(), array) for node, array in zip(leaves, arrays, strict=True)}

    def read(argument: Any) -> Any:
        if isinstance(argument, list | tuple):
            return [read(item) for item in argument]
        return values[argument] if isinstance(argument, torch.fx.Node) else argument

    for node in graph.nodes:
        if node.op == "call_function":
            found = _apply(node, read(node.args), {key: read(value) for key, value in node.kwargs.items()})
            values[node] = _held(found, node.meta["val"])
    return list(read(node.args))
