"""What a job has to say, as the command prints it with --json and without."""

import json
from typing import Any


class Record(dict[str, Any]):
    """A dict whose keys are also attributes."""

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(f"there is no {name!r}, only {', '.join(self)}") from None

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self]


class Report(Record):
    """The keys are those of the command's --json. It prints as the command's text.

    Attributes:
        flawed: Whether the work was done, but trajectories failed or a tolerance was not met.
        notes: What the command says on standard error, such as the device that it opened.
        warnings: Those that also went through the `warnings` module.
        written: The files.
    """

    def __init__(self, fields: dict[str, Any]) -> None:
        super().__init__(json.loads(fields["json"], object_hook=Record))
        self.text: str = fields["text"].rstrip()
        self.flawed: bool = fields["flawed"]
        self.notes: list[str] = fields["notes"]
        self.warnings: list[str] = fields["warnings"]
        self.written: list[Any] = fields["written"]

    def __repr__(self) -> str:
        return self.text

    def _repr_pretty_(self, printer: Any, _cycle: bool) -> None:
        printer.text(self.text)
