"""The points at which a trace is compared with its function: a few anywhere, and one on each side of every branch."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .arguments import varies
from .recording import Problem
from .tape import ARGUMENT, CONSTANT, STATE, TIME, Node, Tape, operands

# Each point scales the initial states by about one of these. None is y0 itself, which may well lie on a switch.
SCALES = (1, 1, 1, 1, 0.05, 20, -1)
GOLDEN = (math.sqrt(5) - 1) / 2
# How far through the ensemble their trajectories lie.
FRACTIONS = tuple((index + 0.5) * GOLDEN % 1 for index in range(len(SCALES)))
# The search for the sides of branches: its rounds, the sides that it aims at in one, and its tries for each of those.
ROUNDS, SIDES, TRIES = 8, 24, 24


@dataclass(frozen=True)
class Point:
    time: float
    state: Any
    leaves: list[Any]
    # Its place in FRACTIONS.
    row: int


@dataclass(frozen=True)
class Side:
    """Of a branch. Both are nodes: its own condition, and whether a path gets to it and takes it."""

    condition: int
    taken: int
    # The side that leads to this branch, if any.
    parent: int | None


def usual_points(problem: Problem) -> list[Point]:
    points = []
    for index, (scale, fraction) in enumerate(zip(SCALES, FRACTIONS, strict=True)):
        row = problem.state_of(fraction)
        spread = (np.arange(1, len(row) + 1) * math.sqrt(2) + fraction) % 1
        state = scale * np.where(row == 0, 0.1 * (np.abs(row).max() or 1), row) * (0.7 + 0.6 * spread)
        start, end = problem.span
        time = start + (end - start) * (index + fraction) / len(SCALES)
        points.append(Point(np.float64(time), state, problem.arguments.of_trajectory(fraction), index))
    return points


def sides_of(tape: Tape) -> list[Side]:
    """Adds their nodes to the tape."""
    taken: dict[int, Any] = {}
    places = {id(guard): place for place, guard in enumerate(tape.branches)}
    sides = []
    for branch in tape.branches:
        chain = [branch]
        while chain[-1].parent and id(chain[-1].parent) not in taken:
            chain.append(chain[-1].parent)
        for guard in reversed(chain):
            own = guard.own_truth()
            taken[id(guard)] = np.logical_and(taken[id(guard.parent)], own) if guard.parent else own
        sides.append(Side(branch.condition.node, taken[id(branch)].node, places.get(id(branch.parent))))
    return sides


def _leaves_below(nodes: list[Node], root: int) -> list[Node]:
    seen, pending = {root}, [root]
    while pending:
        for operand in set(operands(nodes[pending.pop()])) - seen:
            seen.add(operand)
            pending.append(operand)
    return [nodes[position] for position in sorted(seen) if not operands(nodes[position])]


class Search:
    """Changes one input at a time, to a value near one of the condition's constants or of any size at all."""

    def __init__(self, problem: Problem, tape: Tape) -> None:
        self._problem, self._tape = problem, tape
        self._random = np.random.default_rng(0)

    def cover(self, sides: Sequence[Side], start: list[Point], taken_at: Callable[[list[Point]], Any]) -> list[Point]:
        """Further points. `taken_at` says which sides each of some points takes."""
        found: dict[int, Point] = {}
        tried, further = start, []
        for _ in range(ROUNDS):
            for point, taken in zip(tried, taken_at(tried), strict=True):
                if new := [side for side in np.flatnonzero(taken == 1) if side not in found]:
                    found.update(dict.fromkeys(new, point))
                    further += [point] * (tried is not start)
            lacking = [side for place, side in enumerate(sides) if place not in found and side.parent in (None, *found)]
            chosen = [lacking[place] for place in self._random.permutation(len(lacking))[:SIDES]]
            tried = [point for side in chosen for point in self._near(side, found, start)]
            if not tried:
                break
        return further

    def _near(self, side: Side, found: dict[int, Point], start: list[Point]) -> list[Point]:
        leaves = _leaves_below(self._tape.nodes, side.condition)
        # A table's entries stay as its rows have them.
        inputs = [
            leaf for leaf in leaves if leaf[0] != CONSTANT and not (leaf[0] == ARGUMENT and leaf[1] in self._tape.rows)
        ]
        constants = [float(self._tape.constants[leaf[1]]) for leaf in leaves if leaf[0] == CONSTANT]
        points = []
        for _ in range(TRIES if inputs else 0):
            point = self._any(start) if side.parent is None else found[side.parent]
            for _ in range(self._random.integers(1, 3)):
                point = self._moved(point, self._any(inputs), [value for value in constants if math.isfinite(value)])
            points.append(point)
        return points

    def _any(self, items: Sequence[Any]) -> Any:
        return items[int(self._random.integers(len(items)))]

    def _moved(self, point: Point, leaf: Node, constants: list[float]) -> Point:
        random = self._random
        aimed = bool(constants) and random.random() < 0.5
        value = self._any(constants) * (1 + self._any((1, -1)) * 10 ** random.uniform(-6, -1)) if aimed else 0
        if leaf[0] == TIME:
            low, high = sorted(self._problem.span)
            within = aimed and (low <= value <= high or (self._problem.endless and value != 0))
            return replace(point, time=np.float64(value if within else random.uniform(low, high)))
        if leaf[0] == STATE:
            state = point.state.copy()
            state[leaf[1]] = value or state[leaf[1]] * self._any((1, -1)) * 10 ** random.uniform(-3, 3)
            return replace(point, state=state)
        leaves, own = list(point.leaves), self._problem.arguments.leaves[leaf[1]]
        if varies(own):
            values = np.asarray(own)
            leaves[leaf[1]] = np.float64(self._any((values.min(), values.max(), self._any(values))))  # type: ignore[arg-type]
        return replace(point, leaves=leaves)
