"""Runs a function on symbols along all of its branches.

Python takes only one side of an `if`, so this interprets the bytecode. At a branch on a symbol the path forks, and
where two paths meet again their values are joined by a choice. So the work grows with the branches, and not with
their combinations. Compiled code that asks a symbol for its truth, as `sorted` does, is run again for each answer.
"""

import inspect
import math
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import partial, reduce
from types import CellType, FunctionType, MethodType
from typing import Any

import numpy as np

from ..errors import TraceError
from . import blame, calls, constructors
from .actions import Actions, RaisedError, UnknownOpcodeError
from .bytecode import VERSION, Listing, listing_of
from .heap import Heap, Snapshots, contents_of, restore
from .paths import Guard, Path, depth_of, merge_all, truth_of
from .symbols import Symbol
from .tape import Tape

# Conditions on one path, paths that cannot be joined at one place, and instructions in all.
MOST_CONDITIONS = 1000
MOST_APART = 128
MOST_STEPS = 20_000_000
# The turns of a path that runs an instruction again, and of one that has returned.
AT_ONCE, RETURNED = -1, math.inf


class UndecidedError(BaseException):
    """It passes through any handler in the code that asked."""


class Interpreter:
    """One trace of a problem's functions."""

    def __init__(self, tape: Tape) -> None:
        self.tape, self.heap = tape, Heap()
        self.frames: list[Frame] = []
        self.calls = calls.Calls(self.call, self.heap)
        # The guards under which the function raises, and the trajectory therefore fails.
        self.failures: list[Guard | None] = []
        self.steps = 0
        self.contexts = ExitStack()
        tape.decide = self._decide

    def run(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """What it changes outside of itself is put back."""
        for value in (function, *arguments[2:]):
            self.heap.note_outside(value)
        with self.contexts:
            try:
                return self.call(_flat_call, function, arguments)
            finally:
                restore(self.heap.pristine)
                self.heap.pristine.clear()

    def fails(self) -> Any:
        """The condition under which any call so far has raised, or False."""
        return reduce(np.logical_or, map(truth_of, self.failures)) if self.failures else False

    def call(self, function: Any, /, *arguments: Any, **options: Any) -> Any:
        if isinstance(function, partial):
            return self.call(function.func, *function.args, *arguments, **(function.keywords | options))
        if isinstance(function, MethodType) and is_interpreted(function.__func__):
            self.heap.note_part(function, function.__self__)
            return self.call(function.__func__, function.__self__, *arguments, **options)
        if is_interpreted(method := getattr(type(function), "__call__", None)):  # noqa: B004 (it is the method that is wanted)
            return self.call(method, function, *arguments, **options)
        if not is_interpreted(function):
            return self.calls.call(function, arguments, options)
        for cell in function.__closure__ or ():
            self.heap.note_part(function, cell)
        frame = Frame(self, function, listing_of(function.__code__))
        with frame.trail() as trail:
            try:
                return frame.run(arguments, options)
            except Exception as error:
                handled = frame.listing.catches and not isinstance(error, TraceError)
                if not handled and not isinstance(error, UnknownOpcodeError):
                    raise
                restore(trail)
        for value in (*arguments, *options.values()):
            self.heap.note_change(value)
        with constructors.replaced([function]):
            return function(*arguments, **options)

    def _decide(self, symbol: Symbol) -> bool:
        frame = self.frames[-1]
        frame.asked += 1
        if frame.asked > len(frame.path.answers):
            raise UndecidedError(symbol)
        return frame.path.answers[frame.asked - 1]


def _flat_call(function: Callable[..., Any], arguments: Sequence[Any]) -> Any:
    """Paths that return a list, a tuple and an array are then alike. One that returns nothing fails."""
    return calls.as_values(function(*arguments))


def is_interpreted(function: Any) -> bool:
    if not isinstance(function, FunctionType):
        return False
    code = function.__code__
    lazy = code.co_flags & (inspect.CO_GENERATOR | inspect.CO_COROUTINE | inspect.CO_ASYNC_GENERATOR)
    return function is _flat_call or (
        blame.is_users(function.__globals__) and (not lazy or code.co_name == "<genexpr>")
    )


class Frame(Actions):
    """One call. Its paths take turns, so that each waits for the others where they can meet."""

    def __init__(self, interpreter: Interpreter, function: FunctionType, listing: Listing) -> None:
        super().__init__(interpreter.tape, interpreter.heap, interpreter.calls, function, interpreter.contexts)
        self.interpreter, self.listing = interpreter, listing
        self.base = interpreter.frames[-1].path.guard if interpreter.frames else None
        self.waiting: list[Path] = []
        # While there are several paths: the contents before they parted, and before the running one's turn.
        self.before: Snapshots = {}
        self.recent: Snapshots | None = None
        # How often the running instruction has asked for a truth.
        self.asked = 0
        self.line = function.__code__.co_firstlineno

    def run(self, arguments: Sequence[Any], options: dict[str, Any]) -> Any:
        self.path = Path(self.base, self._bound(arguments, options))
        self.interpreter.frames.append(self)
        trails = len(self.heap.trails)
        try:
            ends = self._run_paths()
        finally:
            self.interpreter.frames.pop()
            del self.heap.trails[trails:]
        if len(ends) > 1 and not self.interpreter.frames:
            raise self.tape.refuse("its branches return different numbers of values. Make each return them all")
        # Those that cannot be joined are told apart by the caller, which then runs this again.
        end = next(end for end in ends if end is ends[-1] or truth_of(end.guard, self.base))
        self._show(end)
        return iter(end.stack[0]) if self.listing.code.co_name == "<genexpr>" else end.stack[0]

    def _bound(self, arguments: Sequence[Any], options: dict[str, Any]) -> dict[str, Any]:
        code = self.listing.code
        others = code.co_kwonlyargcount or code.co_flags & (inspect.CO_VARARGS | inspect.CO_VARKEYWORDS)
        if options or others or len(arguments) != code.co_argcount:
            bound = inspect.signature(self.function, follow_wrapped=False).bind(*arguments, **options)
            bound.apply_defaults()
            variables = dict(bound.arguments)
            for default in self.function.__defaults__ or ():
                self.heap.note_part(self.function, default)
        else:
            variables = dict(zip(code.co_varnames, arguments, strict=False))
        for name in code.co_cellvars if VERSION < (3, 11) else ():
            variables[name] = CellType(*[variables[name]] if name in variables else [])
            self.heap.note_new(variables[name])
        variables.update(zip(code.co_freevars, self.function.__closure__ or (), strict=True))
        if code.co_name == "<genexpr>":
            self.heap.note_new(variables.setdefault(self.PRODUCED, []))
        return variables

    @blame.interprets
    def _run_paths(self) -> list[Path]:
        """Returns those that have returned."""
        failure: Exception | None = None
        while True:
            try:
                self._take_turn()
            except RaisedError as error:
                if not self.waiting or any(frame.listing.catches for frame in self.interpreter.frames):
                    raise failure or error from None
                failure = error
                self.interpreter.failures.append(self.path.guard)
                self._end_turn()
            turn = min((path.turn, path.position) for path in self.waiting)
            due = [path for path in self.waiting if (path.turn, path.position) == turn]
            self.waiting = [path for path in self.waiting if (path.turn, path.position) != turn]
            if len(due) > 1 and turn[0] != AT_ONCE:
                due = merge_all(self.heap, self.before, due)
            if len(due) > MOST_APART:
                raise self.tape.refuse(blame.UNLIKE)
            if turn[0] == RETURNED:
                return due
            self._resume(due.pop(), due)

    def _take_turn(self) -> None:
        """Runs the path until it forks, returns, or may meet another. It then waits, unless it raises."""
        path, listing = self.path, self.listing
        while True:
            position, stack = path.position, list(path.stack)
            action, argument, self.line = listing.instructions[position]
            path.position, self.asked = position + 1, 0
            self.interpreter.steps += 1
            if self.interpreter.steps > MOST_STEPS:
                raise self.tape.refuse(blame.ENDLESS)
            try:
                sides = getattr(self, action)(argument)
            except UndecidedError as asked:
                path.position, path.stack = position, stack
                return self._fork(calls.as_condition(asked.args[0]), None, None)
            except (ArithmeticError, LookupError, UnboundLocalError, TypeError) as error:
                if path.guard is None or (isinstance(error, TypeError) and "NoneType" not in str(error)):
                    raise
                raise RaisedError(error) from None
            again, path.answers = path.answers, []
            if sides is not None:
                return self._fork(*sides)
            if action == "leave":
                path.variables, path.position, path.turn = {}, 0, RETURNED
                break
            if self.waiting and (again or path.position in listing.targets):
                path.turn = self._turn_at(path.position, position)
                break
        self._end_turn()
        self.waiting.append(path)
        return None

    def _turn_at(self, position: int, origin: int) -> float:
        """A path that goes round a loop waits for all that are still within it."""
        return self.listing.loop_ends[position] + 0.5 if position <= origin else position

    def _fork(self, condition: Symbol, yes: tuple[int, int] | None, no: tuple[int, int] | None) -> None:
        """Each side is a position and the count of values to drop, or None to run the instruction again."""
        path = self.path
        if depth_of(path.guard) >= MOST_CONDITIONS:
            raise self.tape.refuse(blame.ENDLESS)
        self._end_turn()
        for holds, side in ((True, yes), (False, no)):
            fork = path.fork(condition, holds)
            if side is None:
                fork.answers, fork.turn = [*path.answers, holds], AT_ONCE
            else:
                fork.position, fork.turn = side[0], self._turn_at(side[0], path.position - 1)
                del fork.stack[len(fork.stack) - side[1] :]
            self.tape.branches.append(fork.guard)
            self.waiting.append(fork)

    def _end_turn(self) -> None:
        if self.recent is None:
            return
        self.heap.trails.pop()
        self.before = self.recent | self.before
        changed = self.path.changes | self.recent
        self.path.changes = {key: (place, contents_of(place)) for key, (place, _) in changed.items()}
        self.recent = None

    def _resume(self, path: Path, others: list[Path]) -> None:
        self.waiting += others
        self.path = path
        self._show(path)
        if self.waiting:
            self.recent = {}
            self.heap.trails.append(self.recent)
        else:
            path.guard, path.changes, self.before = self.base, {}, {}

    def _show(self, path: Path) -> None:
        """Gives every object the contents that it has on this path."""
        restore(self.before | path.changes)

    def invoke(self, function: Any, arguments: Sequence[Any], options: dict[str, Any]) -> Any:
        if function is super and not arguments:
            variables, code = self.path.variables, self.listing.code
            own = variables[code.co_varnames[0]]
            arguments = variables["__class__"].cell_contents, own.cell_contents if isinstance(own, CellType) else own
        with self.trail() as trail:
            try:
                return self.interpreter.call(function, *arguments, **options)
            except UndecidedError:
                restore(trail)
                raise
