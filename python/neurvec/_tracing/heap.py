"""The objects that an interpreted function changes in place, so that each of its paths can have their own contents."""

from types import CellType
from typing import Any, TypeAlias

import numpy as np

MUTABLE = (list, dict, set, np.ndarray, CellType)
# A variable or a cell that has no value; and the contents of an object before it was made.
UNSET: Any = type("Unset", (), {})()

# By `id`, an object and its contents at some time.
Snapshots: TypeAlias = dict[int, tuple[Any, Any]]


def owner_of(value: Any) -> Any:
    """For a view, the array that has its memory."""
    while isinstance(value, np.ndarray) and isinstance(value.base, np.ndarray):
        value = value.base
    return value


def contents_of(place: Any) -> Any:
    if isinstance(place, CellType):
        try:
            return [place.cell_contents]
        except ValueError:
            return [UNSET]
    return place.view(np.ndarray).copy() if isinstance(place, np.ndarray) else place.copy()


def put(place: Any, contents: Any) -> None:
    if contents is UNSET:
        return
    if isinstance(place, CellType):
        place.cell_contents = contents[0]
        if contents[0] is UNSET:
            del place.cell_contents
    elif isinstance(place, np.ndarray):
        place.view(np.ndarray)[...] = contents
    elif isinstance(place, list):
        place[:] = contents
    else:
        # It may be a module's, which other threads are reading.
        for key in set(place) - set(contents):
            place.pop(key) if isinstance(place, dict) else place.remove(key)
        place.update(contents)


def restore(snapshots: Snapshots) -> None:
    for place, contents in snapshots.values():
        put(place, contents)


class Heap:
    """Whatever is about to change an object tells it first."""

    def __init__(self) -> None:
        # Each gets the contents that an object had before its first change since.
        self.trails: list[Snapshots] = []
        # What outlives the call, and the contents of such objects before it.
        self.outside: dict[int, Any] = {}
        self.pristine: Snapshots = {}

    def note_outside(self, value: Any) -> None:
        self.outside[id(value)] = value
        if type(value) is tuple:
            for item in value:
                self.note_outside(item)

    def note_part(self, whole: Any, part: Any) -> None:
        if id(whole) in self.outside:
            self.note_outside(part)

    def note_new(self, place: Any) -> None:
        for trail in self.trails:
            trail[id(place)] = place, UNSET

    def note_change(self, place: Any) -> None:
        if not isinstance(place, MUTABLE) or (isinstance(place, np.ndarray) and not owner_of(place).flags.writeable):
            return
        outside = id(place) in self.outside
        place = owner_of(place)
        lacking = [trail for trail in (*self.trails, *[self.pristine] * outside) if id(place) not in trail]
        if lacking:
            snapshot = place, contents_of(place)
            for trail in lacking:
                trail[id(place)] = snapshot
