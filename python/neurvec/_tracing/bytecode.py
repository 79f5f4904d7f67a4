"""CPython's bytecode, from 3.10 on, as a few instructions that do not depend on the version.

Bytecode serves where source would not: a function that was typed at a prompt, or made by `exec`, has none.
"""

import dis
import operator
import re
import sys
from collections.abc import Callable
from dataclasses import dataclass
from types import CodeType
from typing import Any, NamedTuple, TypeAlias

from .._recent import Recent

VERSION = sys.version_info[:2]
# The slot beside a function that is called.
NULL = object()

Step: TypeAlias = tuple[str, Any]


class Instruction(NamedTuple):
    """`action` names a method of interpreter.Frame. A jump's argument starts with the position of its target."""

    action: str
    argument: Any
    line: int


@dataclass
class Listing:
    code: CodeType
    instructions: list[Instruction]
    # Where paths can meet; and by the head of each loop, the last jump back to it.
    targets: set[int]
    loop_ends: dict[int, int]
    catches: bool


BINARY = {
    "+": "add", "-": "sub", "*": "mul", "/": "truediv", "//": "floordiv", "%": "mod", "**": "pow", "@": "matmul",
    "&": "and", "|": "or", "^": "xor", "<<": "lshift", ">>": "rshift",
    "<": "lt", "<=": "le", "==": "eq", "!=": "ne", ">": "gt", ">=": "ge",
}  # fmt: skip
# Python 3.10 has an opcode for each.
SIGNS = {
    "ADD": "+", "SUBTRACT": "-", "MULTIPLY": "*", "TRUE_DIVIDE": "/", "FLOOR_DIVIDE": "//", "MODULO": "%",
    "POWER": "**", "MATRIX_MULTIPLY": "@", "AND": "&", "OR": "|", "XOR": "^", "LSHIFT": "<<", "RSHIFT": ">>",
    "SUBSCR": "[]",
}  # fmt: skip
CONVERSIONS: tuple[Callable[[Any], Any], ...] = (lambda value: value, str, repr, ascii)
INTRINSICS: dict[int, Callable[[Any], Any]] = {5: operator.pos, 6: tuple}
FUNCTION_PARTS = {8: "closure", 4: None, 2: "__kwdefaults__", 1: "__defaults__"}


def _apply(function: Callable[..., Any], count: int) -> list[Step]:
    return [("apply", (function, count))]


def _binary(sign: str) -> list[Step]:
    if sign == "[]":
        return [("subscript", None)]
    if sign in BINARY:
        return _apply(getattr(operator, f"__{BINARY[sign]}__"), 2)
    return [("in_place", getattr(operator, f"__i{BINARY[sign[:-1]]}__"))]


def _pairs(*items: Any) -> dict[Any, Any]:
    return dict(zip(items[::2], items[1::2], strict=True))


def _make_function(flags: int) -> list[Step]:
    named = [("pop", None)] if VERSION < (3, 11) else []
    return [
        *named,
        ("make_function", None),
        *(("set_part", part) for bit, part in FUNCTION_PARTS.items() if flags & bit),
    ]


def _format(flags: int) -> list[Step]:
    return _apply(lambda value, form="": format(CONVERSIONS[flags & 3](value), form), 2 if flags & 4 else 1)


def _push(value: Any) -> list[Step]:
    return [("constant", value)]


def _global(name: str, is_called: bool) -> list[Step]:
    steps = [("load_global", name), *_push(NULL) * is_called]
    return steps if VERSION >= (3, 13) else steps[::-1]


PLAIN: dict[str, list[Step]] = {
    **{name: [] for name in ["NOP", "RESUME", "PRECALL", "EXTENDED_ARG", "NOT_TAKEN", "COPY_FREE_VARS", "GEN_START"]},
    # A function whose handlers are needed is run by Python itself.
    "SETUP_FINALLY": [],
    "POP_BLOCK": [],
    "POP_TOP": [("pop", None)],
    "POP_ITER": [("pop", None)],
    "END_FOR": [("pop", None)] * (2 if VERSION == (3, 12) else 1),
    "PUSH_NULL": _push(NULL),
    "RETURN_GENERATOR": _push(None),
    "LOAD_ASSERTION_ERROR": _push(AssertionError),
    "DUP_TOP": [("copy", 1)],
    "DUP_TOP_TWO": [("copy", 2)] * 2,
    "ROT_TWO": [("rotate", 2)],
    "ROT_THREE": [("rotate", 3)],
    "ROT_FOUR": [("rotate", 4)],
    "UNARY_NEGATIVE": _apply(operator.neg, 1),
    "UNARY_POSITIVE": _apply(operator.pos, 1),
    "UNARY_INVERT": _apply(operator.invert, 1),
    "UNARY_NOT": [("truth", False)],
    "TO_BOOL": [("truth", True)],
    "BINARY_SLICE": [*_apply(slice, 2), ("subscript", None)],
    "STORE_SLICE": [*_apply(slice, 2), ("store_item", None)],
    "STORE_SUBSCR": [("store_item", None)],
    "LIST_TO_TUPLE": _apply(tuple, 1),
    "FORMAT_SIMPLE": _apply(format, 1),
    "FORMAT_WITH_SPEC": _apply(format, 2),
    "GET_ITER": [("iterate", None)],
    "RETURN_VALUE": [("leave", None)],
    "YIELD_VALUE": [("produce", None)],
    "BEFORE_WITH": [("enter", None)],
    "SETUP_WITH": [("enter", None)],
}

# Each takes the instruction's number, and what `dis` makes of that.
WITH_ARGUMENT: dict[str, Callable[[int, Any], list[Step]]] = {
    "COPY": lambda n, _: [("copy", n)],
    "SWAP": lambda n, _: [("swap", n)],
    "ROT_N": lambda n, _: [("rotate", n)],
    "LOAD_CONST": lambda _, value: _push(value),
    "LOAD_SMALL_INT": lambda n, _: _push(n),
    "LOAD_COMMON_CONSTANT": lambda n, _: _push((AssertionError, NotImplementedError, tuple, all, any)[n]),
    "RETURN_CONST": lambda _, value: [*_push(value), ("leave", None)],
    "LOAD_FAST_AND_CLEAR": lambda _, name: [("take", name)],
    "STORE_FAST": lambda _, name: [("store", name)],
    "DELETE_FAST": lambda _, name: [("take", name), ("pop", None)],
    "STORE_FAST_LOAD_FAST": lambda _, names: [("store", names[0]), ("load", names[1])],
    "STORE_FAST_STORE_FAST": lambda _, names: [("store", name) for name in names],
    "MAKE_CELL": lambda _, name: [("make_cell", name)],
    "LOAD_DEREF": lambda _, name: [("load_cell", name)],
    "STORE_DEREF": lambda _, name: [("store_cell", name)],
    "LOAD_GLOBAL": lambda n, name: _global(name, VERSION >= (3, 11) and bool(n & 1)),
    "STORE_GLOBAL": lambda _, name: [("store_global", name)],
    "LOAD_ATTR": lambda n, name: [("attribute", name), *_push(NULL) * (VERSION >= (3, 12) and n & 1)],
    "LOAD_METHOD": lambda _, name: [("attribute", name), *_push(NULL)],
    "LOAD_SUPER_ATTR": lambda n, name: [
        *_apply(lambda call, *pair: getattr(call(*pair), name), 3),
        *_push(NULL) * (n & 1),
    ],
    "LOAD_SPECIAL": lambda n, _: [("special", ("__enter__", "__exit__")[n]), *_push(NULL)],
    "STORE_ATTR": lambda _, name: [("store_attribute", name)],
    "IMPORT_NAME": lambda _, name: [("import_module", name)],
    "IMPORT_FROM": lambda _, name: [("copy", 1), ("attribute", name)],
    "COMPARE_OP": lambda n, sign: [*_binary(sign), *[("truth", True)] * (VERSION >= (3, 13) and bool(n & 16))],
    "IS_OP": lambda n, _: _apply(operator.is_not if n else operator.is_, 2),
    "CONTAINS_OP": lambda n, _: _apply(lambda item, whole: (item in whole) != bool(n), 2),
    "CALL_INTRINSIC_1": lambda n, _: _apply(INTRINSICS[n], 1),
    "BUILD_TUPLE": lambda n, _: _apply(lambda *items: items, n),
    "BUILD_SLICE": lambda n, _: _apply(slice, n),
    "BUILD_STRING": lambda n, _: _apply(lambda *parts: "".join(parts), n),
    "BUILD_LIST": lambda n, _: [("build", (lambda *items: list(items), n))],
    "BUILD_SET": lambda n, _: [("build", (lambda *items: set(items), n))],
    "BUILD_MAP": lambda n, _: [("build", (_pairs, 2 * n))],
    "BUILD_CONST_KEY_MAP": lambda n, _: [("build", (lambda *items: dict(zip(items[-1], items, strict=False)), n + 1))],
    "LIST_APPEND": lambda n, _: [("extend", (list.append, n, 1))],
    "LIST_EXTEND": lambda n, _: [("extend", (list.extend, n, 1))],
    "SET_ADD": lambda n, _: [("extend", (set.add, n, 1))],
    "SET_UPDATE": lambda n, _: [("extend", (set.update, n, 1))],
    "MAP_ADD": lambda n, _: [("extend", (operator.setitem, n, 2))],
    "DICT_UPDATE": lambda n, _: [("extend", (dict.update, n, 1))],
    "DICT_MERGE": lambda n, _: [("extend", (dict.update, n, 1))],
    "UNPACK_SEQUENCE": lambda n, _: [("unpack", (n, None))],
    "UNPACK_EX": lambda n, _: [("unpack", (n & 255, n >> 8))],
    "FORMAT_VALUE": lambda n, _: _format(n),
    "CONVERT_VALUE": lambda n, _: _apply(CONVERSIONS[n], 1),
    "MAKE_FUNCTION": lambda n, _: _make_function(n),
    "SET_FUNCTION_ATTRIBUTE": lambda n, _: [("set_part", FUNCTION_PARTS.get(n))],
    "RAISE_VARARGS": lambda n, _: [("throw", n)],
    # The counts of the arguments and of the slots below them, and whether their keywords lie on top.
    "CALL": lambda n, _: [("call", (n, 2, False))],
    "CALL_KW": lambda n, _: [("call", (n, 2, True))],
    "CALL_METHOD": lambda n, _: [("call", (n, 2, False))],
    "CALL_FUNCTION": lambda n, _: [("call", (n, 1, False))],
    "CALL_FUNCTION_KW": lambda n, _: [("call", (n, 1, True))],
    "CALL_FUNCTION_EX": lambda n, _: [
        *_push(NULL) * (VERSION < (3, 14) and not n & 1),
        ("call_unpacked", 1 if VERSION < (3, 11) else 2),
    ],
}
JUMPS = frozenset({"jump", "branch", "advance"})


def _jump(name: str, target: int) -> list[Step]:
    """A branch has the truth that makes it jump, and whether its condition then stays on the stack."""
    if name == "FOR_ITER":
        return [("advance", (target, VERSION >= (3, 12)))]
    if not (test := re.search(r"IF_(TRUE|FALSE|NONE|NOT_NONE)(_OR_POP)?$", name)):
        return [("jump", (target,))]
    compared = _apply(lambda value: value is None, 1) if test[1].endswith("NONE") else []
    return [*compared, ("branch", (target, test[1] in ("TRUE", "NONE"), bool(test[2])))]


def _steps_of(given: dis.Instruction) -> list[Step]:
    name = given.opname
    kind, _, rest = name.partition("_")
    if name in PLAIN:
        return PLAIN[name]
    if name in WITH_ARGUMENT:
        return WITH_ARGUMENT[name](given.arg or 0, given.argval)
    if name.startswith(("LOAD_FAST", "LOAD_CLOSURE")):
        return [("load", local) for local in (given.argval if isinstance(given.argval, tuple) else [given.argval])]
    if name == "BINARY_OP":
        return _binary(given.argrepr)
    if kind in ("BINARY", "INPLACE"):
        return _binary(SIGNS[rest] + "=" * (kind == "INPLACE"))
    if name == "FOR_ITER" or ("JUMP" in name and "EXC" not in name):
        return _jump(name, given.argval)
    raise KeyError(name)


def _translate(code: CodeType) -> Listing:
    lines = {offset: line for start, end, line in code.co_lines() for offset in range(start, end, 2)}
    instructions: list[Instruction] = []
    positions: dict[int, int] = {}
    names: set[str] = set()
    keywords: tuple[str, ...] = ()
    for given in dis.get_instructions(code):
        positions[given.offset] = len(instructions)
        names.add(given.opname)
        if given.opname == "KW_NAMES":
            keywords = code.co_consts[given.arg or 0]
            continue
        try:
            steps = _steps_of(given)
        except LookupError:
            steps = [("unknown", given.opname)]
        if given.opname == "CALL" and keywords:
            steps, keywords = [*_push(keywords), ("call", (given.arg, 2, True))], ()
        instructions += [Instruction(*step, lines.get(given.offset) or code.co_firstlineno) for step in steps]
    catches = names & {"SETUP_FINALLY", "CHECK_EXC_MATCH"} or (
        "POP_EXCEPT" in names and "WITH_EXCEPT_START" not in names
    )
    listing = Listing(code, instructions, set(), {}, bool(catches))
    for position, (action, argument, line) in enumerate(instructions):
        if action in JUMPS:
            target = positions[argument[0]]
            instructions[position] = Instruction(action, (target, *argument[1:]), line)
            listing.targets.add(target)
            if target <= position:
                listing.loop_ends[target] = position
    return listing


_listings: Recent[int, Listing] = Recent()


def listing_of(code: CodeType) -> Listing:
    """An opcode that a later Python brings becomes the action `unknown`."""
    listing = _listings.get(id(code))
    if listing is None:
        _listings.keep(id(code), listing := _translate(code))
    return listing
