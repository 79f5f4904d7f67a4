"""A traced problem, as a function of some arrays: its value, and the products of its Jacobian.

The first operand is y0. In a call, every array has the same number of leading batch axes, which broadcast. They join
the trajectories, so that a batch is one ensemble.
"""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from .._arrays import NOTHING, Reals, from_columns, input_of
from .._configuration import configuration_of
from .._data import Data
from .._events import in_own_names
from .._installation import native
from .._jobs import Wanted, simulated_fields
from .._recent import Recent
from .._scipy_options import span_of, times_of
from .._setup import Setup
from .._tracing.arguments import varies
from ..errors import InputError


class Solution:
    """`times` is t_span and then the times to save, which may differ from call to call. `wanted` numbers operands."""

    def __init__(self, setup: Setup, shapes: Sequence[tuple[int, ...]], running: Mapping[str, Any]) -> None:
        arguments, initial = setup.problem.arguments, setup.problem.initial
        self.setup, self.shapes, self._running = setup, shapes, running
        leaves = [arguments.operands[number] for number in range(1, len(shapes))]
        # For each operand: the names of its elements, and whether it has a row of those for each trajectory.
        self._names = [setup.problem.states, *([arguments.names[index] for index in own] for own in leaves)]
        self._by_trajectory = [initial.ndim == 2, *(varies(arguments.leaves[own[0]]) for own in leaves)]
        section = setup.config["simulate"]
        trajectories = max(map(len, (np.atleast_2d(initial), *arguments.varying.values())))
        self.times = np.array([*setup.span, *section["times"][: len(section["times"]) - setup.beyond]])
        self.shape = (len(self.times) - 2, trajectories, len(section.get("outputs", setup.problem.states)))
        self._configurations: Recent[Any, native.Configuration] = Recent()

    def values(self, times: Reals, operands: Sequence[Reals]) -> Reals:
        batch = self.batch_of(operands)
        return self._frames(self._run(times, operands, batch), batch)

    def push_forward(
        self, times: Reals, operands: Sequence[Reals], wanted: Sequence[int], tangents: Sequence[Reals]
    ) -> Reals:
        """One run gives the whole Jacobian, for any number of tangents."""
        batch = self.batch_of(operands)
        frames = self._frames(self._run(times, operands, batch, "sensitivities", wanted), batch)
        jacobian = frames.reshape(*frames.shape[:-1], -1, self.shape[2])
        total: Any = 0
        first = 1
        for number, tangent in zip(wanted, tangents, strict=True):
            rows = self._rows(number, tangent)
            own = jacobian[..., first : first + rows.shape[-1], :]
            total = total + np.einsum("...tnko,...nk->...tno", own, rows, optimize=True)
            first += rows.shape[-1]
        return np.asarray(total)

    def pull_back(
        self, times: Reals, operands: Sequence[Reals], wanted: Sequence[int], cotangent: Reals
    ) -> list[Reals]:
        """Each has the whole batch."""
        batch = np.broadcast_shapes(self.batch_of(operands), cotangent.shape[:-3])
        weights = np.broadcast_to(cotangent, batch + self.shape).reshape(-1, *self.shape).swapaxes(0, 1)
        weights = weights.reshape(self.shape[0], -1, self.shape[2])
        summaries = self._run(times, operands, batch, "gradients", wanted, weights)["summaries"]
        counts = [len(self._names[number]) for number in wanted]
        parts = np.split(summaries[:, -sum(counts) :].reshape(*batch, self.shape[1], -1), np.cumsum(counts)[:-1], -1)
        return [
            (part if part.size == math.prod(batch + self.shapes[number]) else part.sum(-2)).reshape(
                batch + self.shapes[number]
            )
            for number, part in zip(wanted, parts, strict=True)
        ]

    def batch_of(self, operands: Sequence[Any]) -> tuple[int, ...]:
        depth = operands[0].ndim - len(self.shapes[0])
        return np.broadcast_shapes(*(operand.shape[:depth] for operand in operands))

    def _rows(self, number: int, array: Reals) -> Reals:
        """As (batch..., trajectory, element), where one row may serve all trajectories."""
        return array.reshape(*array.shape[: array.ndim - len(self.shapes[number])], -1, len(self._names[number]))

    def _frames(self, fields: Mapping[str, Any], batch: tuple[int, ...]) -> Reals:
        frames: Reals = fields["y"][: self.shape[0]]
        return np.moveaxis(frames.reshape(self.shape[0], *batch, self.shape[1], -1), 0, -3)

    def _configuration(self, times: Reals, mode: str, wanted: Sequence[int]) -> native.Configuration:
        key = (times.tobytes(), mode, tuple(wanted))
        if (configuration := self._configurations.get(key)) is None:
            span, setup = span_of(times[:2]), self.setup
            if setup.events and (span[1] > span[0]) != (setup.span[1] > setup.span[0]):
                raise InputError("with events, a t_span that is traced must run forward. Give it as plain numbers")
            saved = times_of(times[2:], span)
            section = {"start": span[0], "times": [*saved, span[1]] if setup.events and saved[-1] != span[1] else saved}
            if mode:
                section[mode] = [name for number in wanted for name in self._names[number]]
            config = setup.config | {"simulate": setup.config["simulate"] | section}
            end = {key: span[1] for key in setup.numbers if key == "system.parameters._end"}
            configuration = configuration_of(config, self._running["settings"], setup.numbers | end)
            self._configurations.keep(key, configuration)
        return configuration

    def _run(
        self,
        times: Reals,
        operands: Sequence[Reals],
        batch: tuple[int, ...],
        mode: str = "",
        wanted: Sequence[int] = (),
        weights: Reals | None = None,
    ) -> dict[str, Any]:
        def spread(rows: Any) -> Reals:
            return np.broadcast_to(rows, (*batch, self.shape[1], rows.shape[-1])).reshape(-1, rows.shape[-1])

        equations, states = self.setup.equations, self.setup.problem.states
        columns = {name: spread(np.asarray(values)[:, None])[:, 0] for name, values in equations.varying.items()}
        keys, numbers = [], []
        for number in range(1, len(operands)):
            rows = self._rows(number, operands[number])
            if self._by_trajectory[number] or rows.size > rows.shape[-1]:
                columns.update(zip(self._names[number], spread(rows).T, strict=True))
            else:
                keys += [f"system.parameters.{name}" for name in self._names[number]]
                numbers += rows.ravel().tolist()
        data = Data(
            input_of(spread(self._rows(0, operands[0])), "y0", states),
            from_columns(columns, "args") if columns else NOTHING,
            {
                name: {key: spread(np.asarray(rows)) for key, rows in table.items()}
                for name, table in equations.rows.items()
            },
        )
        if weights is not None:
            has_end = bool(self.setup.events) and times[-1] != times[1]
            data.weights = np.concatenate([weights, np.zeros_like(weights[:1])]) if has_end else weights, None
        configuration = self._configuration(times, mode, wanted).with_numbers(keys, numbers)
        model, device, threads = (self._running[key] for key in ("model", "device", "threads"))
        reword = partial(in_own_names, self.setup.events)
        return simulated_fields(
            configuration, data, Wanted(weights is None), model, False, device, threads, False, reword
        )
