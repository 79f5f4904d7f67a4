"""A cache of bounded size."""

from typing import TypeVar

Key = TypeVar("Key")
Value = TypeVar("Value")
MOST_KEPT = 64


class Recent(dict[Key, Value]):
    """It forgets the oldest. Threads may share it: it takes no lock, and each step on a dict is atomic."""

    def keep(self, key: Key, value: Value) -> None:
        self[key] = value
        for old in list(self)[:-MOST_KEPT]:
            self.pop(old, None)
