"""A line on standard error that says how long work is getting on."""

import contextlib
import shutil
import sys
import time

# In the order of neurvec::Message::Kind.
NOTE, WARNING, PROGRESS, PROGRESS_END = range(4)
QUIET_SECONDS = 1.0
BAR_WIDTH = 20


def is_watched() -> bool:
    """Whether standard error is a terminal or a notebook's cell."""
    try:
        return type(sys.stderr).__module__.startswith("ipykernel") or sys.stderr.isatty()
    except (AttributeError, ValueError):
        return False


class ProgressLine:
    """It appears once the work has lasted a second, and leaves nothing behind."""

    def __init__(self, wanted: bool | None) -> None:
        self._wanted = wanted
        self._began = time.monotonic()
        self._stage: tuple[float, float] | None = None
        self._text = ""
        self._shown = ""

    def hear(self, kind: int, text: str, fraction: float, detail: str) -> None:
        if kind == PROGRESS_END:
            self._stage, self._text = None, ""
        elif kind == NOTE and not text.startswith("device:"):
            self._text = text
        elif kind == PROGRESS:
            now = time.monotonic()
            since, first = self._stage = self._stage or (now, fraction)
            parts = [f"{text} [{'#' * int(fraction * BAR_WIDTH):<{BAR_WIDTH}}] {fraction:4.0%}", detail]
            if fraction > first:
                parts.insert(1, f"{max(1, (now - since) * (1 - fraction) / (fraction - first)):.0f} s left")
            self._text = ", ".join(filter(None, parts))

    def show(self) -> None:
        if time.monotonic() - self._began >= QUIET_SECONDS and (is_watched() if self._wanted is None else self._wanted):
            self._write(self._text[: shutil.get_terminal_size().columns - 1])

    def erase(self) -> None:
        self._write("")

    def _write(self, line: str) -> None:
        if line == self._shown:
            return
        # Spaces erase in a notebook too, which knows none of a terminal's codes.
        with contextlib.suppress(AttributeError, OSError, ValueError):
            sys.stderr.write("\r" + line.ljust(len(self._shown)) + ("" if line else "\r"))
            sys.stderr.flush()
        self._shown = line
