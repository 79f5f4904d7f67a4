"""The paths through a function whose branches depend on symbols, and how two of them become one where they meet."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from types import CellType
from typing import Any

import numpy as np

from . import blame, rules
from .arrays import elementwise, objects
from .heap import MUTABLE, UNSET, Heap, Snapshots, contents_of, owner_of, put
from .symbols import NUMBERS, Symbol


class Guard:
    """The conditions under which a path is taken: this one, and those of its parent."""

    def __init__(self, parent: "Guard | None", condition: Symbol, holds: bool) -> None:
        self.parent, self.condition, self.holds = parent, condition, holds
        self.depth: int = 1 + depth_of(parent)

    def own_truth(self) -> Any:
        return self.condition if self.holds else np.logical_not(self.condition)


def depth_of(guard: Guard | None) -> int:
    return guard.depth if guard else 0


def truth_of(guard: Guard | None, above: Guard | None = None) -> Any:
    """Whether all its conditions hold, but for those of `above`."""
    truth = None
    while guard is not above and guard is not None:
        own = guard.own_truth()
        truth, guard = own if truth is None else np.logical_and(own, truth), guard.parent
    return True if truth is None else truth


def _common(a: Guard | None, b: Guard | None) -> Guard | None:
    while a is not b and a and b:
        a, b = (a.parent, b) if a.depth > b.depth else (a, b.parent)
    return a if a is b else None


@dataclass(frozen=True, eq=False)
class Cursor:
    """An iterator that two paths can each go on with. They share what has been read."""

    source: Iterator[Any]
    items: list[Any]
    position: int = 0

    def step(self) -> tuple["Cursor", Any]:
        """The item is UNSET at the end."""
        if self.position == len(self.items):
            if (item := next(self.source, UNSET)) is UNSET:
                return self, UNSET
            self.items.append(item)
        return Cursor(self.source, self.items, self.position + 1), self.items[self.position]

    def __iter__(self) -> Iterator[Any]:
        """For a generator expression that Python runs itself."""
        cursor, item = self.step()
        while item is not UNSET:
            yield item
            cursor, item = cursor.step()


@dataclass
class Path:
    guard: Guard | None
    variables: dict[str, Any]
    stack: list[Any] = field(default_factory=list)
    # Its next instruction, and what decides its turn: the path that is least far goes first.
    position: int = 0
    turn: float = 0
    # What it has changed in place since the paths parted, with the contents when it last ran.
    changes: Snapshots = field(default_factory=dict)
    # The answers for code that has asked a symbol for its truth, and so is run again.
    answers: list[bool] = field(default_factory=list)

    def fork(self, condition: Symbol, holds: bool) -> "Path":
        guard = Guard(self.guard, condition, holds)
        return Path(guard, dict(self.variables), list(self.stack), self.position, self.turn, dict(self.changes))


class UnlikeError(Exception):
    """No choice between numbers stands for the difference, as between two texts. The paths then stay apart."""


class Merger:
    """Makes one path of two that are at the same instruction. `before` has the contents that neither has changed."""

    def __init__(self, heap: Heap, before: Snapshots, a: Path, b: Path) -> None:
        self._heap, self._before = heap, before
        self._above = _common(a.guard, b.guard)
        # The shorter guard chooses, and a condition rather than its negation.
        self._paths = sorted((a, b), key=lambda path: (depth_of(path.guard), not (path.guard and path.guard.holds)))
        self._chooser: Any = None

    def merged(self) -> Path:
        a, b = self._paths
        self._refuse_aliases()
        variables = self._values(a.variables, b.variables, True)
        stack = self._values(a.stack, b.stack)
        changes = {key: (place, self._changed(place)) for key, (place, _) in (a.changes | b.changes).items()}
        guard = self._above
        first, second = a.guard, b.guard
        if not (first and second and first.parent is second.parent and first.condition is second.condition):
            guard = Guard(guard, np.logical_or(self._first_is_taken(), truth_of(second, guard)), True)
        return Path(guard, variables, stack, a.position, a.turn, changes)

    def _first_is_taken(self) -> Any:
        if self._chooser is None:
            self._chooser = truth_of(self._paths[0].guard, self._above)
        return self._chooser

    def _refuse_aliases(self) -> None:
        """A choice between two objects is a copy, which would miss a change that is made through another name."""
        a, b = self._paths
        slots = [(a.variables[name], b.variables[name]) for name in a.variables.keys() & b.variables.keys()]
        for pair in (*slots, *zip(a.stack, b.stack, strict=False)):
            if pair[0] is not pair[1] and isinstance(pair[0], MUTABLE):
                for path, value in zip(self._paths, pair, strict=True):
                    if sum(owner_of(other) is owner_of(value) for other in (*path.variables.values(), *path.stack)) > 1:
                        raise UnlikeError

    def _contents(self, side: int, place: Any) -> Any:
        owner = owner_of(place)
        snapshot = self._paths[side].changes.get(id(owner)) or self._before.get(id(owner))
        if snapshot and owner is place:
            return snapshot[1]
        if snapshot:
            put(*snapshot)
        return contents_of(place)

    def _changed(self, place: Any) -> Any:
        a, b = self._contents(0, place), self._contents(1, place)
        if a is b or a is UNSET or b is UNSET:
            return b if a is UNSET else a
        if id(place) in self._heap.pristine:
            self._refuse_memory(a, b, self._heap.pristine[id(place)][1])
        if isinstance(a, np.ndarray) and a.dtype != object:
            if not np.array_equal(a, b):
                raise UnlikeError
            return a
        return objects(self._values(a, b)) if isinstance(a, np.ndarray) else self._values(a, b)

    def _refuse_memory(self, *contents: Any) -> None:
        """What outlives the call must not keep its old value on one path alone."""
        a, b, old = (
            each if isinstance(each, dict) else dict(enumerate(each.flat if isinstance(each, np.ndarray) else each))
            for each in contents
        )
        for key in a.keys() | b.keys():
            first, second, kept = (each.get(key, UNSET) for each in (a, b, old))
            if first is not second and (first is kept or second is kept):
                raise self._first_is_taken().tape.refuse(blame.MEMORY)

    def _values(self, a: Any, b: Any, variables: bool = False) -> Any:
        """Of two containers' own contents."""
        if isinstance(a, dict) and (variables or a.keys() == b.keys()):
            return {key: self._value(a.get(key, UNSET), b.get(key, UNSET)) for key in a | b}
        if isinstance(a, np.ndarray) and a.shape == b.shape:
            # What np.empty leaves is None.
            return elementwise(lambda x, y: y if x is None else x if y is None else self._value(x, y), a, b)
        if isinstance(a, list | tuple) and len(a) == len(b):
            return [self._value(x, y) for x, y in zip(a, b, strict=True)]
        if isinstance(a, set) and a == b:
            return a
        raise UnlikeError

    def _value(self, a: Any, b: Any) -> Any:
        if a is b or a is UNSET or b is UNSET:
            return b if a is UNSET else a
        if isinstance(a, (Symbol, *NUMBERS)) and isinstance(b, (Symbol, *NUMBERS)):
            return self._number(a, b)
        if isinstance(a, Cursor) and isinstance(b, Cursor) and a.items is b.items and a.position == b.position:
            return a
        if isinstance(a, np.ndarray) and isinstance(b, np.ndarray):
            return self._values(self._contents(0, a), self._contents(1, b))
        if type(a) is not type(b) or isinstance(a, CellType):
            raise UnlikeError
        if type(a) in (list, dict):
            return self._values(self._contents(0, a), self._contents(1, b))
        if isinstance(a, tuple):
            make: Callable[[Any], Any] = getattr(a, "_make", tuple)
            return make(self._values(a, b))
        if isinstance(a, str | range) and a == b:
            return a
        raise UnlikeError

    def _number(self, a: Any, b: Any) -> Any:
        if isinstance(a, Symbol) or isinstance(b, Symbol):
            same = isinstance(a, Symbol) and isinstance(b, Symbol) and a.node == b.node
        else:
            same = a == b
        if same:
            return a
        return self._first_is_taken() if a is True and b is False else rules.where(self._first_is_taken(), a, b)


def merge_all(heap: Heap, before: Snapshots, paths: list[Path]) -> list[Path]:
    """The deepest first, and each with its sibling if that is here, so that a choice needs only one condition."""
    waiting, apart = sorted(paths, key=lambda path: depth_of(path.guard)), []
    while waiting:
        path = waiting.pop()
        parent = path.guard and path.guard.parent
        siblings = [other.guard is not None and other.guard.parent is parent for other in waiting]
        for index in reversed(sorted(range(len(waiting)), key=siblings.__getitem__)):
            try:
                waiting[index] = Merger(heap, before, path, waiting[index]).merged()
            except UnlikeError:
                continue
            waiting.sort(key=lambda other: depth_of(other.guard))
            break
        else:
            apart.append(path)
    return apart
