"""`solve` for JAX, under `grad`, `jacfwd`, `jit` and `vmap`."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from ._installation import optional

jax = optional("jax", "jax")

from jax.extend.core import Primitive  # noqa: E402
from jax.interpreters import ad, batching, mlir  # noqa: E402

from ._autodiff.framework import Call, Program  # noqa: E402
from ._autodiff.jaxpr import evaluate  # noqa: E402
from ._autodiff.solution import Solution  # noqa: E402
from ._marks import is_tracked  # noqa: E402
from .errors import InputError  # noqa: E402

__all__ = ["solve"]


def solve(
    fun: Callable[..., Any],
    t_span: Any,
    y0: Any,
    *,
    args: Sequence[Any] | None = None,
    t_eval: Any = None,
    **options: Any,
) -> Any:
    """What `neurvec.solve` gives as `result.y`, as a JAX array of (time, trajectory, output).

    It can be differentiated once, by `y0`, by the arrays in `args`, which may be pytrees, and by those that the
    function reads from outside. The function may use `jax.numpy`. A `vmap` makes one larger ensemble.

    The options are those of `neurvec.solve` that bear on `y`, such as `rtol`, `method`, `events` and `audit`.
    """
    call = Call(_Jax(), y0, args, options)
    if not any(map(is_tracked, jax.tree.leaves((t_span, t_eval)))):
        solution = call.solution(fun, t_span, t_eval)
        return _bind(_Job(solution, solution.times), jax.numpy.zeros(0), call.operands)
    span = _real(t_span)
    times = jax.numpy.concatenate([span, span if t_eval is None else _real(t_eval).ravel()])
    solution = call.solution(fun, (0, 1), np.linspace(1, 0, len(times) - 2)[::-1])
    return _bind(_Job(solution, None), times, call.operands)


def _real(values: Any) -> Any:
    return jax.numpy.asarray(values, float)


class _Jax:
    def flatten(self, tree: Any, is_leaf: Callable[[Any], bool]) -> tuple[list[Any], Callable[[Sequence[Any]], Any]]:
        leaves, structure = jax.tree.flatten(tree, is_leaf)
        return leaves, structure.unflatten

    def is_array(self, value: Any) -> bool:
        return isinstance(value, jax.Array)

    def to_numpy(self, array: Any) -> Any:
        return np.asarray(array)

    def stack(self, nested: Any) -> Any:
        return _real(nested) if any(map(is_tracked, jax.tree.leaves(nested))) else np.asarray(nested, float)

    def trace(self, function: Callable[..., Any], shapes: Sequence[tuple[int, ...]]) -> tuple[Program, list[Any]]:
        closed = jax.make_jaxpr(function)(*map(_struct, shapes))
        return partial(evaluate, closed.jaxpr), list(closed.consts)

    def needs_numbers(self, error: Exception) -> bool:
        return "Tracer" in f"{type(error).__name__} {error}" or "Concretization" in f"{type(error).__name__} {error}"


def _struct(shape: tuple[int, ...]) -> Any:
    return jax.ShapeDtypeStruct(shape, jax.dtypes.canonicalize_dtype(float))


class _Job:
    """The primitive's one parameter. Its arrays are the times, the operands, and then any tangents or cotangent.

    With no `wanted` operands it gives the values, and otherwise a product of the Jacobian by those.
    """

    def __init__(self, solution: Solution, times: Any, wanted: Sequence[int] = (), transposed: bool = False) -> None:
        self.solution, self.times, self.wanted, self.transposed = solution, times, wanted, transposed
        self.primals = 1 + len(solution.shapes)

    def results(self, times: Any, *arrays: Any) -> list[Any]:
        batch = self.solution.batch_of(arrays)
        shapes = [self.solution.shapes[number] for number in self.wanted] if self.transposed else [self.solution.shape]
        return [_struct(batch + shape) for shape in shapes]

    def __call__(self, *given: Any) -> list[Any]:
        times, *arrays = (np.asarray(array, float) for array in given)
        inputs = (times if self.times is None else self.times, arrays[: self.primals - 1])
        if self.transposed:
            found = self.solution.pull_back(*inputs, self.wanted, arrays[-1])
        elif self.wanted:
            found = [self.solution.push_forward(*inputs, self.wanted, arrays[self.primals - 1 :])]
        else:
            found = [self.solution.values(*inputs)]
        return [np.asarray(array, result.dtype) for array, result in zip(found, self.results(*given), strict=True)]


def _bind(job: _Job, times: Any, operands: Sequence[Any]) -> Any:
    return _primitive.bind(times, *map(_real, operands), job=job)[0]


def _jvp(primals: Sequence[Any], tangents: Sequence[Any], job: _Job) -> tuple[Any, Any]:
    if job.wanted:
        raise NotImplementedError("neurvec.jax.solve has first derivatives only. For a Hessian, use Gauss-Newton's")
    if not isinstance(tangents[0], ad.Zero):
        raise InputError("there is no derivative by t_span or t_eval. Scale the time by an argument instead")
    wanted = [number for number, tangent in enumerate(tangents[1:]) if not isinstance(tangent, ad.Zero)]
    moving = [tangents[1 + number] for number in wanted]
    return _primitive.bind(*primals, job=job), _primitive.bind(
        *primals, *moving, job=_Job(job.solution, job.times, wanted)
    )


def _transpose(cotangents: Sequence[Any], *arrays: Any, job: _Job) -> list[Any]:
    if job.transposed:
        raise NotImplementedError("a reverse pass of neurvec.jax.solve cannot be transposed. Use jax.jvp")
    primals, tangents = arrays[: job.primals], arrays[job.primals :]
    cotangent = ad.instantiate_zeros(cotangents[0])
    found = _primitive.bind(*primals, cotangent, job=_Job(job.solution, job.times, job.wanted, True))
    return [None] * job.primals + [
        bar.sum([axis for axis, size in enumerate(tangent.aval.shape) if size == 1], keepdims=True)
        if ad.is_undefined_primal(tangent)
        else None
        for bar, tangent in zip(found, tangents, strict=True)
    ]


def _batch(arrays: Sequence[Any], axes: Sequence[int | None], job: _Job) -> tuple[Any, list[int]]:
    if axes[0] is not None:
        raise InputError("all trajectories share t_span and t_eval, so vmap cannot map them. Save at all their times")
    leading = [
        array[None] if axis is None else jax.numpy.moveaxis(array, axis, 0)
        for array, axis in zip(arrays[1:], axes[1:], strict=True)
    ]
    found = _primitive.bind(arrays[0], *leading, job=job)
    return found, [0] * len(found)


def _call_back(*arrays: Any, job: _Job) -> Any:
    return jax.pure_callback(job, job.results(*arrays), *arrays)


_primitive = Primitive("neurvec_solve")
_primitive.multiple_results = True
_primitive.def_impl(lambda *arrays, job: [jax.numpy.asarray(array) for array in job(*arrays)])
_primitive.def_abstract_eval(
    lambda *arrays, job: [jax.core.ShapedArray(each.shape, each.dtype) for each in job.results(*arrays)]
)
mlir.register_lowering(_primitive, mlir.lower_fun(_call_back))
ad.primitive_jvps[_primitive] = _jvp
ad.primitive_transposes[_primitive] = _transpose
batching.primitive_batchers[_primitive] = _batch
