"""Runs JAX's primitives on NumPy's arrays, which may hold symbols."""

import itertools
import os
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.extend
import numpy as np

from .._tracing.arrays import as_numbers, objects, symbols_in, wrap
from ..errors import TraceError
from .framework import ELEMENTARY, as_array, erf, softplus

ELEMENTWISE = ELEMENTARY | {name: getattr(np, name) for name in ("add", "cbrt", "square", "copy")}
ELEMENTWISE |= {
    "add_any": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "neg": np.negative,
    "pow": np.power,
    "rem": np.fmod,
    "max": np.maximum,
    "min": np.minimum,
    "round": np.rint,
    "is_finite": np.isfinite,
    "lt": np.less,
    "le": np.less_equal,
    "gt": np.greater,
    "ge": np.greater_equal,
    "eq": np.equal,
    "ne": np.not_equal,
    "and": np.logical_and,
    "or": np.logical_or,
    "xor": np.logical_xor,
    "not": np.logical_not,
    "div": lambda a, b: np.trunc(a / b).astype(a.dtype) if a.dtype.kind in "iu" else a / b,
    "rsqrt": lambda x: 1 / np.sqrt(x),
    "logistic": lambda x: 1 / (1 + np.exp(-x)),
    "erf": erf,
    "erfc": lambda x: 1 - erf(x),
    "clamp": lambda low, x, high: np.minimum(np.maximum(x, low), high),
    "select_n": lambda which, *cases: _select(which, cases),
}
REDUCTIONS = {
    "sum": np.add,
    "prod": np.multiply,
    "max": np.maximum,
    "min": np.minimum,
    "and": np.logical_and,
    "or": np.logical_or,
}
# These only move elements. By each, how many of its leading operands hold those, if not all do.
MOVES = dict.fromkeys(["concatenate", "pad", "rev", "split", "stack", "unstack", "tile"])
MOVES |= {"gather": 1, "dynamic_slice": 1, "dynamic_update_slice": 2}
# Functions that JAX writes with loops, or with kinks that they do not have.
KNOWN: dict[str, Callable[..., Any]] = {
    "softplus": softplus,
    "logaddexp": lambda a, b: b + softplus(a - b),
    "logaddexp2": lambda a, b: b + softplus((a - b) * np.log(2)) / np.log(2),
    "_interp": np.interp,
}
# These shift their operands by the largest, under stop_gradient. The shift cancels, and is left out with its kinks.
SHIFTING = {"softmax", "log_softmax", "logsumexp"}
JAX_FOLDER = os.path.dirname(jax.__file__) + os.sep


def _jax_function(called: Any) -> str | None:
    """The name of a called function, if it is JAX's own. A user's may have the same."""
    name, _, place = getattr(called, "jaxpr", called).debug_info.func_src_info.partition(" at ")
    return str(name) if place.startswith(JAX_FOLDER) else None


def _is_shift(equation: Any) -> bool:
    frames = getattr(equation.source_info.traceback, "frames", ())
    return any(frame.function_name in SHIFTING and frame.file_name.startswith(JAX_FOLDER) for frame in frames)


def _select(which: Any, cases: Sequence[Any]) -> Any:
    chosen = cases[0]
    for index, case in enumerate(cases[1:], 1):
        chosen = np.where(which if len(cases) == 2 else which == index, case, chosen)
    return chosen


def _product(a: Any, b: Any, dimension_numbers: Any, **_: Any) -> Any:
    (inner_a, inner_b), (batch_a, batch_b) = dimension_numbers
    free_a = [axis for axis in range(a.ndim) if axis not in (*inner_a, *batch_a)]
    free_b = [axis for axis in range(b.ndim) if axis not in (*inner_b, *batch_b)]

    def as_matrices(x: Any, *groups: Sequence[int]) -> Any:
        return x.transpose([*itertools.chain(*groups)]).reshape(
            [np.prod([x.shape[k] for k in group], dtype=int) for group in groups]
        )

    return as_matrices(a, batch_a, free_a, inner_a) @ as_matrices(b, batch_b, inner_b, free_b)


def _broadcast(x: Any, shape: Sequence[int], broadcast_dimensions: Sequence[int], **_: Any) -> Any:
    sizes = dict(zip(broadcast_dimensions, x.shape, strict=True))
    return np.broadcast_to(x.reshape([sizes.get(axis, 1) for axis in range(len(shape))]), shape)


def _converted(x: Any, new_dtype: Any, **_: Any) -> Any:
    return x.astype(float if jax.numpy.issubdtype(new_dtype, np.floating) else new_dtype)


# Each result is given its shape afterwards.
WITH_PARAMETERS: dict[str, Callable[..., Any]] = {
    "dot_general": _product,
    "broadcast_in_dim": _broadcast,
    "convert_element_type": _converted,
    "integer_pow": lambda x, y: x**y,
    "squeeze": lambda x, **_: x,
    "reshape": lambda x, dimensions, **_: x if dimensions is None else x.transpose(dimensions),
    "transpose": lambda x, permutation: x.transpose(permutation),
    "slice": lambda x, start_indices, limit_indices, strides: x[
        tuple(map(slice, start_indices, limit_indices, strides or [1] * x.ndim))
    ],
    "iota": lambda dtype, shape, dimension, **_: _broadcast(
        np.arange(shape[dimension], dtype=dtype), shape, [dimension]
    ),
    "cumsum": lambda x, axis, reverse: np.flip(np.cumsum(np.flip(x, axis), axis), axis)
    if reverse
    else np.cumsum(x, axis),
}


def evaluate(jaxpr: Any, arrays: Sequence[Any]) -> list[Any]:
    """`arrays` has its constants and then its inputs."""
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], arrays, strict=True))

    def read(variable: Any) -> Any:
        return np.asarray(variable.val) if isinstance(variable, jax.extend.core.Literal) else values[variable]

    for equation in jaxpr.eqns:
        found = _apply(equation, [read(variable) for variable in equation.invars])
        for variable, value in zip(
            equation.outvars, found if isinstance(found, list | tuple) else [found], strict=True
        ):
            values[variable] = as_array(value).reshape(variable.aval.shape)
    return [read(variable) for variable in jaxpr.outvars]


def _call(closed: Any, operands: Sequence[Any]) -> list[Any]:
    return evaluate(getattr(closed, "jaxpr", closed), [*map(np.asarray, getattr(closed, "consts", ())), *operands])


def _apply(equation: Any, operands: list[Any]) -> Any:
    name, parameters = equation.primitive.name, equation.params
    if name in ELEMENTWISE:
        return ELEMENTWISE[name](*operands)
    if name in WITH_PARAMETERS:
        return WITH_PARAMETERS[name](*operands, **parameters)
    if name.removeprefix("reduce_") in REDUCTIONS:
        reduced = operands[0]
        for axis in sorted(parameters["axes"], reverse=True):
            reduced = REDUCTIONS[name.removeprefix("reduce_")].reduce(reduced, axis)
        return reduced
    if name in ("jit", "pjit", "closed_call", "checkpoint", "remat2", "custom_jvp_call"):
        called = parameters.get("jaxpr") or parameters["call_jaxpr"]
        function = _jax_function(called)
        if function in KNOWN and (len(operands) == 3 or function != "_interp"):
            return KNOWN[function](*operands)
        return _call(called, operands)
    if name == "stop_gradient" and _is_shift(equation):
        return np.zeros(operands[0].shape)
    if name == "cond":
        branches = [_call(branch, operands[1:]) for branch in parameters["branches"]]
        return [_select(operands[0], cases) for cases in zip(*branches, strict=True)]
    if not any(symbols_in(operands)):
        return _bind(equation, [as_numbers(operand) for operand in operands])
    if name in MOVES and not any(symbols_in(operands[MOVES[name] or len(operands) :])):
        return _move(equation, operands, range(MOVES[name] or len(operands)))
    if name in ("scatter", "scatter-add") and not any(symbols_in(operands[1])):
        return _move(equation, operands, (0, 2)) if name == "scatter" else _add_at(equation, *operands)
    raise TraceError(
        f"cannot trace JAX's {name} of a value that depends on the time, a state or an argument. Write it with "
        "arithmetic, elementary functions, jnp.where, fixed indices and Python's loops"
    )


def _bind(equation: Any, operands: Sequence[Any]) -> Any:
    with jax.ensure_compile_time_eval():
        typed = [
            jax.numpy.asarray(array, variable.aval.dtype)
            for array, variable in zip(operands, equation.invars, strict=True)
        ]
        return jax.tree.map(np.asarray, equation.primitive.bind(*typed, **equation.params))


def _move(equation: Any, operands: list[Any], moved: Sequence[int]) -> Any:
    """JAX moves the numbers of the elements, counted from 1. What it fills in is NaN."""
    pool, numbered = [np.nan], list(operands)
    for index in moved:
        numbered[index] = np.arange(len(pool), len(pool) + operands[index].size).reshape(operands[index].shape)
        pool += objects(operands[index]).ravel().tolist()
    elements = wrap(np.array(pool, object))
    return jax.tree.map(lambda places: elements[np.nan_to_num(places).astype(int)], _bind(equation, numbered))


def _add_at(equation: Any, target: Any, indices: Any, updates: Any) -> Any:
    for place, update in enumerate(updates.flat):
        unit = np.eye(1, updates.size, place).reshape(updates.shape)
        target = target + _bind(equation, [np.zeros(target.shape), indices, unit]).astype(float) * update
    return target
