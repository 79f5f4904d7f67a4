"""Runs a call on an engine, which is a Context with its device and kernels, on a thread of its own.

Idle engines are kept, so that a second call costs only its work. Calls from several threads each get their own.
"""

import atexit
import operator
import os
import select
import sys
import threading
import warnings
from collections.abc import Callable
from typing import Any

from ._installation import native
from ._progress import NOTE, WARNING, ProgressLine
from .errors import InputError, NeurvecWarning, RunError

MOST_IDLE = 16
POLL_MILLISECONDS = 100

_idle: dict[tuple[str, int], list[native.Engine]] = {}
_busy: set[native.Engine] = set()
_exiting = False


def run(
    start: Callable[[native.Engine], None],
    device: str,
    threads: int,
    progress: bool | None,
    reword: Callable[[str], str] = str,
) -> dict[str, Any]:
    """Starts a job, waits for it and gives its report's fields, with its `notes` and `warnings`."""
    _end_thread_at_exit()
    key = _key_of(device, threads)
    try:
        engine = _idle[key].pop()
    except LookupError:
        engine = native.Engine(*key)
    heard: dict[int, list[str]] = {NOTE: [], WARNING: []}
    ended = False
    try:
        _busy.add(engine)
        start(engine)
        if engine.linger():
            _hear(engine, heard)
        else:
            _wait(engine, ProgressLine(progress), heard)
        ended = True
        fields = engine.finish()
    except RunError:
        _end_thread_at_exit()
        raise
    finally:
        _busy.discard(engine)
        if ended and not _exiting and len(_idle.setdefault(key, [])) < MOST_IDLE:
            _idle[key].append(engine)
        else:
            engine.close()  # after Ctrl-C, this cancels the job and waits for it
    fields["notes"], fields["warnings"] = heard[NOTE], [reword(text) for text in heard[WARNING]]
    for text in fields["warnings"]:
        warn(text)
    return fields


def warn(text: str) -> None:
    """At the user's own line."""
    warnings.warn(text, NeurvecWarning, stacklevel=_callers_level())


def _key_of(device: str, threads: int) -> tuple[str, int]:
    if not isinstance(device, str) or not device.isascii():
        raise InputError(f'device is {device!r}. Give "auto", "cpu", "cuda", "cuda:N" or "cuda:all"')
    if not hasattr(threads, "__index__") or not 0 <= operator.index(threads) <= native.max_threads:
        raise InputError(f"threads is {threads!r}. Give a whole number up to {native.max_threads}, or 0 for every core")
    return device, operator.index(threads)


def _hear(engine: native.Engine, heard: dict[int, list[str]]) -> list[tuple[int, str, float, str]]:
    messages = engine.messages()
    for kind, text, _, _ in messages:
        if kind in heard:
            heard[kind].append(text)
    return messages


def _wait(engine: native.Engine, line: ProgressLine, heard: dict[int, list[str]]) -> None:
    poller = select.poll()
    poller.register(engine.descriptor(), select.POLLIN)
    try:
        while True:
            ended = bool(poller.poll(POLL_MILLISECONDS))
            messages = _hear(engine, heard)
            if ended:
                return
            for message in messages:
                line.hear(*message)
            line.show()
    except BaseException:
        # `close` would wait as well, but with the GIL held.
        engine.cancel()
        poller.poll()
        raise
    finally:
        line.erase()


def _callers_level() -> int:
    level, frame = 1, sys._getframe(1)
    while frame.f_back and frame.f_globals.get("__package__") == __package__:
        level, frame = level + 1, frame.f_back
    return level


def _end_thread_at_exit() -> None:
    if _exiting and threading.current_thread() is not threading.main_thread():
        raise SystemExit


def _forget_engines() -> None:
    _idle.clear()
    _busy.clear()


def _close_engines() -> None:
    """A daemon thread's job must not run on while the library is unloaded."""
    global _exiting
    _exiting = True
    for engine in [*_busy, *(engine for engines in list(_idle.values()) for engine in engines)]:
        engine.close()
    _forget_engines()


os.register_at_fork(after_in_child=_forget_engines)
atexit.register(_close_engines)
