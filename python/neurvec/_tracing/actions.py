"""What each instruction of bytecode.py does to a path."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from types import CellType, FunctionType
from typing import Any, TypeAlias

import numpy as np

from . import blame, calls, tables
from .bytecode import NULL
from .heap import UNSET, Heap, Snapshots
from .paths import Cursor, Path
from .symbols import Symbol
from .tape import Tape

# A condition, and for each of its sides a position and the count of values to drop.
Sides: TypeAlias = tuple[Symbol, tuple[int, int], tuple[int, int]]


class UnknownOpcodeError(Exception):
    """Python itself then runs the function."""


class RaisedError(Exception):
    """The function raises its argument on this path, as it would on numbers."""


class Actions:
    # The variable that holds what a generator expression yields. It is run to its end at once.
    PRODUCED = ".produced"
    path: Path

    def __init__(
        self, tape: Tape, heap: Heap, callees: calls.Calls, function: FunctionType, contexts: ExitStack
    ) -> None:
        self.tape, self.heap, self.callees, self.function, self.contexts = tape, heap, callees, function, contexts

    def invoke(self, function: Any, arguments: Sequence[Any], options: dict[str, Any]) -> Any:
        raise NotImplementedError

    @contextmanager
    def trail(self) -> Iterator[Snapshots]:
        """It holds what would undo the changes that are made meanwhile."""
        self.heap.trails.append({})
        try:
            yield self.heap.trails[-1]
        finally:
            self.heap.trails.pop()

    def _push(self, value: Any) -> None:
        self.path.stack.append(self.callees.twin_of(value) if type(value) is np.ndarray else value)

    def _pop(self, count: int) -> list[Any]:
        stack = self.path.stack
        values = stack[len(stack) - count :]
        del stack[len(stack) - count :]
        return values

    def unknown(self, name: str) -> None:
        raise UnknownOpcodeError(name)

    def pop(self, _: None) -> None:
        self.path.stack.pop()

    def copy(self, depth: int) -> None:
        self._push(self.path.stack[-depth])

    def swap(self, depth: int) -> None:
        stack = self.path.stack
        stack[-1], stack[-depth] = stack[-depth], stack[-1]

    def rotate(self, count: int) -> None:
        stack = self.path.stack
        stack[-count:] = [stack[-1], *stack[-count:-1]]

    def constant(self, value: Any) -> None:
        self.tape.literals.add(id(value))
        self._push(value)

    def load(self, name: str) -> None:
        if (value := self.path.variables.get(name, UNSET)) is UNSET:
            raise UnboundLocalError(f"{name!r} has no value")
        self._push(value)

    def take(self, name: str) -> None:
        self._push(self.path.variables.pop(name, UNSET))

    def store(self, name: str) -> None:
        self.path.variables[name] = self.path.stack.pop()

    def make_cell(self, name: str) -> None:
        value = self.path.variables.get(name, UNSET)
        self.path.variables[name] = cell = CellType() if value is UNSET else CellType(value)
        self.heap.note_new(cell)

    def load_cell(self, name: str) -> None:
        cell = self.path.variables[name]
        self.heap.note_part(cell, cell.cell_contents)
        self._push(cell.cell_contents)

    def store_cell(self, name: str) -> None:
        cell = self.path.variables[name]
        self.heap.note_change(cell)
        cell.cell_contents = self.path.stack.pop()

    def load_global(self, name: str) -> None:
        for scope in (self.function.__globals__, self.function.__builtins__):
            if name in scope:
                self.heap.note_outside(scope[name])
                return self._push(scope[name])
        raise NameError(f"name {name!r} is not defined")

    def store_global(self, name: str) -> None:
        self.heap.note_outside(scope := self.function.__globals__)
        self.heap.note_change(scope)
        scope[name] = self.path.stack.pop()

    def import_module(self, name: str) -> None:
        level, wanted = self._pop(2)
        self._push(__import__(name, self.function.__globals__, None, wanted, level))

    def attribute(self, name: str) -> None:
        whole = self.path.stack.pop()
        found = getattr(type(whole), name, None)
        part = self.invoke(found.fget, [whole], {}) if type(found) is property else getattr(whole, name)
        self.heap.note_part(whole, part)
        self._push(part)

    def store_attribute(self, name: str) -> None:
        value, whole = self._pop(2)
        if type(attributes := getattr(whole, "__dict__", None)) is dict:
            self.heap.note_part(whole, attributes)
            self.heap.note_change(attributes)
        elif self.path.guard is not None:
            raise self.tape.refuse(blame.MEMORY)
        setattr(whole, name, value)

    def subscript(self, _: None) -> None:
        whole, key = self._pop(2)
        part = tables.item_of(whole, key)
        self.heap.note_part(whole, part)
        self._push(part)

    def store_item(self, _: None) -> None:
        value, whole, key = self._pop(3)
        whole = self.callees.able_to_hold(whole, value, self.path.guard is not None)
        self.heap.note_change(whole)
        whole[tables.settled(key)] = value

    def apply(self, argument: tuple[Callable[..., Any], int]) -> None:
        self._push(argument[0](*self._pop(argument[1])))

    def in_place(self, operation: Callable[[Any, Any], Any]) -> None:
        target, value = self._pop(2)
        target = self.callees.able_to_hold(target, value, self.path.guard is not None)
        self.heap.note_change(target)
        self._push(operation(target, value))

    def truth(self, kept: bool) -> None:
        value = calls.as_condition(self.path.stack.pop())
        self._push(value if kept else np.logical_not(value) if isinstance(value, Symbol) else not value)

    def build(self, argument: tuple[Callable[..., Any], int]) -> None:
        self.apply(argument)
        self.heap.note_new(self.path.stack[-1])

    def extend(self, argument: tuple[Callable[..., Any], int, int]) -> None:
        method, depth, count = argument
        values = self._pop(count)
        self.heap.note_change(self.path.stack[-depth])
        method(self.path.stack[-depth], *values)

    def unpack(self, counts: tuple[int, int | None]) -> None:
        """Of the names before any starred one, and after it."""
        before, after = counts
        items = list(self.path.stack.pop())
        if len(items) < before + (after or 0) or (after is None and len(items) > before):
            raise ValueError(f"cannot unpack {len(items)} values into {before + (after or 0)} names")
        if after is not None:
            items[before : len(items) - after] = [items[before : len(items) - after]]
        self.path.stack += reversed(items)

    def make_function(self, _: None) -> None:
        code = self.path.stack.pop()
        self._push(FunctionType(code, self.function.__globals__, closure=tuple(CellType() for _ in code.co_freevars)))

    def set_part(self, part: str | None) -> None:
        """Annotations are dropped."""
        value, function = self._pop(2)
        if part == "closure":
            made = FunctionType(function.__code__, function.__globals__, None, function.__defaults__, value)
            made.__kwdefaults__, function = function.__kwdefaults__, made
        elif part:
            setattr(function, part, value)
        self._push(function)

    def call(self, counts: tuple[int, int, bool]) -> None:
        count, slots, has_keywords = counts
        keywords = self.path.stack.pop() if has_keywords else ()
        function, *arguments = (value for value in self._pop(count + slots) if value is not NULL)
        split = len(arguments) - len(keywords)
        self._push(self.invoke(function, arguments[:split], dict(zip(keywords, arguments[split:], strict=True))))

    def call_unpacked(self, slots: int) -> None:
        arguments, options = self._pop(2)
        function, *own = (value for value in self._pop(slots) if value is not NULL)
        self._push(
            self.invoke(function, [*own, *self.callees.drained(arguments)], {} if options is NULL else dict(options))
        )

    def _leaving(self, context: Any) -> Callable[..., None]:
        """It leaves once, however many paths call it, and at the latest when the trace ends."""
        own = self.contexts.enter_context(ExitStack())
        own.push(context)
        return lambda *_: own.close()

    def enter(self, _: None) -> None:
        context = self.path.stack.pop()
        value = context.__enter__()
        self.path.stack += [calls.Opaque(self._leaving(context)), value]

    def special(self, name: str) -> None:
        context = self.path.stack.pop()
        self._push(calls.Opaque(self._leaving(context) if name == "__exit__" else context.__enter__))

    def iterate(self, _: None) -> None:
        items = self.path.stack.pop()
        self._push(items if isinstance(items, Cursor) else Cursor(iter(items), []))

    def advance(self, argument: tuple[int, bool]) -> None:
        """The second is whether the code after the loop drops the iterator and an item."""
        self.iterate(None)
        cursor, item = self.path.stack.pop().step()
        if item is not UNSET or argument[1]:
            self.path.stack += [cursor, item]
        if item is UNSET:
            self.path.position = argument[0]

    def jump(self, argument: tuple[int]) -> None:
        self.path.position = argument[0]

    def branch(self, argument: tuple[int, bool, bool]) -> Sides | None:
        target, wanted, keeps = argument
        condition = calls.as_condition(self.path.stack[-1])
        jumping, staying = (target, int(not keeps)), (self.path.position, 1)
        if isinstance(condition, Symbol):
            return (condition, jumping, staying) if wanted else (condition, staying, jumping)
        self.path.position, dropped = jumping if condition == wanted else staying
        self._pop(dropped)
        return None

    def produce(self, _: None) -> None:
        self.heap.note_change(produced := self.path.variables[self.PRODUCED])
        produced.append(self.path.stack.pop())
        self._push(None)

    def leave(self, _: None) -> None:
        self.path.stack = [self.path.variables.get(self.PRODUCED, self.path.stack[-1])]

    def throw(self, count: int) -> None:
        error = self._pop(count)[0]
        raise RaisedError(error() if isinstance(error, type) else error)
