"""`solve` for PyTorch, under autograd."""

import operator
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from ._installation import optional

torch = optional("torch", "torch")

from torch.fx.experimental.proxy_tensor import make_fx  # noqa: E402
from torch.utils import _pytree  # noqa: E402

from ._autodiff.aten import evaluate  # noqa: E402
from ._autodiff.framework import Call, Program  # noqa: E402
from ._autodiff.solution import Solution  # noqa: E402
from ._marks import is_tracked  # noqa: E402
from .errors import InputError, TraceError  # noqa: E402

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
    """What `neurvec.solve` gives as `result.y`, as a tensor of (time, trajectory, output).

    Autograd can differentiate it once, by `y0`, by the tensors in `args`, and by those that the function reads from
    outside, such as a module's parameters. The function may use `torch`.

    The options are those of `neurvec.solve` that bear on `y`, such as `rtol`, `method`, `events` and `audit`.
    """
    if any(map(is_tracked, _pytree.tree_leaves((t_span, t_eval)))):
        raise InputError("there is no derivative by t_span or t_eval. Detach them, or scale the time by an argument")
    tensors = [leaf for leaf in _pytree.tree_leaves((y0, args)) if torch.is_tensor(leaf) and leaf.is_floating_point()]
    framework = _Torch(tensors[0].dtype if tensors else torch.float64)
    call = Call(framework, y0, args, options)
    times = _pytree.tree_map_only(torch.Tensor, framework.to_numpy, (t_span, t_eval))
    solution = call.solution(fun, *times)
    like = next((tensor for tensor in (*tensors, *call.operands[1:])), call.operands[0])
    return _Solve.apply(solution, *call.operands).to(like.device, like.dtype)


def _to_numpy(tensor: Any) -> Any:
    return (tensor.double() if tensor.is_floating_point() else tensor).numpy(force=True)


class _NoDetaching(torch.overrides.TorchFunctionMode):  # type: ignore[misc, name-defined]
    """The trace would leave it out, and the gradient would then flow where it was meant to stop."""

    def __torch_function__(self, function: Any, _types: Any, arguments: Any = (), options: Any = None) -> Any:
        if function in (torch.detach, torch.Tensor.detach):
            raise TraceError("cannot trace PyTorch's detach. Detach the tensor before the solve, outside the function")
        return function(*arguments, **options or {})


class _Torch:
    def __init__(self, dtype: Any) -> None:
        self._dtype = dtype

    def flatten(self, tree: Any, is_leaf: Callable[[Any], bool]) -> tuple[list[Any], Callable[[Sequence[Any]], Any]]:
        leaves, structure = _pytree.tree_flatten(tree, is_leaf)
        return leaves, structure.unflatten

    def is_array(self, value: Any) -> bool:
        return bool(torch.is_tensor(value))

    def to_numpy(self, array: Any) -> Any:
        return _to_numpy(array)

    def stack(self, nested: Any) -> Any:
        if isinstance(nested, list | tuple) and any(map(torch.is_tensor, _pytree.tree_leaves(nested))):
            return torch.stack([self.stack(item).cpu() for item in nested])
        return torch.as_tensor(nested, dtype=torch.float64)

    def trace(self, function: Callable[..., Any], shapes: Sequence[tuple[int, ...]]) -> tuple[Program, list[Any]]:
        """A module takes only the type of its own parameters."""
        try:
            return self._trace(function, shapes, self._dtype)
        except RuntimeError:
            return self._trace(function, shapes, torch.float32 if self._dtype == torch.float64 else torch.float64)

    def _trace(
        self, function: Callable[..., Any], shapes: Sequence[tuple[int, ...]], dtype: Any
    ) -> tuple[Program, list[Any]]:
        inputs = [torch.ones(shape, dtype=dtype) for shape in shapes]

        def attached(arrays: Sequence[Any]) -> Any:
            with _NoDetaching():
                return function(*arrays)

        with torch.no_grad():
            module = make_fx(attached, tracing_mode="fake", _allow_non_fake_inputs=True)(inputs)
        outside = [operator.attrgetter(node.target)(module) for node in module.graph.nodes if node.op == "get_attr"]
        return partial(evaluate, module.graph), outside

    def needs_numbers(self, error: Exception) -> bool:
        return any(words in str(error) for words in ("numpy()", "data-dependent", "_local_scalar_dense"))


class _Solve(torch.autograd.Function):  # type: ignore[misc, name-defined]
    @staticmethod
    def forward(context: Any, solution: Solution, *operands: Any) -> Any:
        context.solution = solution
        context.save_for_backward(*operands)
        return torch.from_numpy(np.ascontiguousarray(solution.values(solution.times, [*map(_to_numpy, operands)])))

    @staticmethod
    def backward(context: Any, cotangent: Any) -> tuple[Any, ...]:
        if torch.is_grad_enabled():
            raise NotImplementedError("neurvec.torch.solve has first derivatives only. Leave out create_graph")
        solution, operands = context.solution, context.saved_tensors
        wanted = [number for number, needed in enumerate(context.needs_input_grad[1:]) if needed]
        found = solution.pull_back(solution.times, [*map(_to_numpy, operands)], wanted, _to_numpy(cotangent))
        bars = {number: torch.tensor(bar).to(operands[number]) for number, bar in zip(wanted, found, strict=True)}
        return None, *map(bars.get, range(len(operands)))
