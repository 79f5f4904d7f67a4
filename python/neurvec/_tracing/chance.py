"""Finds a function that branches on a random number. Its trace has one branch, and a rare one passes every check."""

import pickle
import sys
from collections.abc import Iterator
from contextlib import suppress
from types import FrameType
from typing import Any

import numpy as np

from . import blame
from .points import Point
from .recording import Manner, Problem, record

METHODS = ("method", "builtin_function_or_method")
ADVICE = (
    "it draws a random number to choose a branch, and tracing would freeze that choice. Draw random numbers outside "
    "it, and pass them in `args` or through np.interp"
)


def _state_of(generator: Any) -> Any:
    if hasattr(generator, "bit_generator"):
        return pickle.dumps(generator.bit_generator.state)
    if hasattr(generator, "get_state"):
        return pickle.dumps(generator.get_state(legacy=False))
    return generator.getstate()


def _within_reach(frame: FrameType) -> Iterator[Any]:
    """What the frame's code can name, with the attributes and entries of each, and the objects of its bound methods."""
    names = frame.f_code.co_names
    for value in (*frame.f_locals.values(), *(frame.f_globals[name] for name in names if name in frame.f_globals)):
        attributes = getattr(value, "__dict__", {})
        items = value.values() if type(value) is dict else value if type(value) in (list, tuple) else ()
        for near in (
            value,
            *(attributes[name] for name in names if name in attributes),
            *(items if len(items) < 100 else ()),
        ):
            yield near.__self__ if type(near).__name__ in METHODS else near


class _Watch:
    """A profiler, which notes the generators that running code can reach, and any call for the system's entropy."""

    def __init__(self) -> None:
        # A module that has not been imported has made no generator, and importing it would slow a first call.
        standard, numpy = sys.modules.get("random"), sys.modules.get("numpy.random")
        self._kinds = (
            *([standard.Random] if standard else []),
            *([numpy.Generator, numpy.RandomState] if numpy else []),
        )
        hidden = [module.random.__self__ for module in (standard, numpy) if module]
        self.generators = {id(generator): generator for generator in hidden}
        self.entropy = False
        self._seen: set[Any] = set()

    def __call__(self, frame: FrameType, event: str, called: Any) -> None:
        if event == "c_call":
            self.entropy |= called.__name__ in ("urandom", "getrandom")
        elif event == "call" and frame.f_code not in self._seen:
            self._seen.add(frame.f_code)
            if not str(frame.f_globals.get("__name__")).startswith("neurvec."):
                found = (value for value in _within_reach(frame) if issubclass(type(value), self._kinds))
                self.generators.update((id(value), value) for value in found if type(value).__name__ != "SystemRandom")


def _draws(problem: Problem, branches: list[Point]) -> bool:
    """Another thread may draw from a generator too, but hardly during each of several calls."""
    state = problem.state_of(0)

    def call() -> None:
        with np.errstate(all="ignore"):
            problem.values(np.float64(problem.span[0]), state.copy, problem.arguments.of_trajectory(0))
            for point in branches:
                with suppress(Exception):
                    problem.values(point.time, point.state.copy, point.leaves)

    watch = _Watch()
    # Someone else's profiler could not be put back.
    if sys.getprofile() is None:
        sys.setprofile(watch)
        try:
            call()
        finally:
            sys.setprofile(None)
    for _ in range(0 if watch.entropy else 5):
        before = [_state_of(generator) for generator in watch.generators.values()]
        call()
        if before == [_state_of(generator) for generator in watch.generators.values()]:
            return False
    return True


def refuse_frozen_draws(problem: Problem, manner: Manner, constants: list[float], branches: list[Point]) -> None:
    """`constants` are those of its trace. A draw that is among them, and changes no value, does no harm.

    `branches` are points that reach what the start may not.
    """
    try:
        draws = _draws(problem, branches)
    except Exception:
        return  # it has no value at the start, and the check has judged it elsewhere
    if draws and np.array_equal(record(problem, manner)[0].constants, constants, equal_nan=True):
        raise blame.of_function(problem.functions[0], ADVICE)
