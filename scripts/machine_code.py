"""Reads an adaptive kernel's step from its machine code, as nvdisasm prints it.

The kernel must have line information. An ordinary step is the shortest way round the loop that passes through the
step size controller: it saves no frame, meets no event, and adjusts no tolerance.
"""

import heapq
import re
import subprocess
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

ARITHMETIC = {"FADD", "FMUL", "FFMA", "DADD", "DMUL", "DFMA"}
SHARED = {"LDS", "STS"}
LOCAL = {"LDL", "STL"}
# LD and ST take any address, and are counted as global.
GLOBAL = {"LDG", "STG", "LD", "ST", "ATOM", "ATOMG", "RED", "REDG"}
VOTES = {"VOTE", "VOTEU"}

INSTRUCTION = re.compile(r"\s+/\*[0-9a-f]+\*/\s+(@!?U?P\w+ )?\s*([A-Z][A-Z0-9_]*)(\S*)(.*);")
TARGET = re.compile(r"`\(([^)]+)\)")


@dataclass(frozen=True)
class Instruction:
    opcode: str
    conditional: bool
    target: str | None
    source: str
    text: str


@dataclass(frozen=True)
class Step:
    instructions: list[Instruction]
    # Whether it has loops of its own, each of which is counted once.
    has_loops: bool
    # Whether a thread can take step after step with no vote, so that those which have finished wait for it.
    waits_for_warp: bool

    def count(self, opcodes: set[str]) -> int:
        return sum(instruction.opcode in opcodes for instruction in self.instructions)

    def opcodes(self) -> Counter[str]:
        return Counter(instruction.opcode for instruction in self.instructions)


def disassemble(cubin: Path) -> str:
    files = metadata.files("nvidia-cuda-nvdisasm") or []
    program = next(file.locate() for file in files if file.name == "nvdisasm")
    command = [str(program), "--print-code", "--print-line-info-inline", str(cubin)]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


class Kernel:
    """Its instructions, with those of the functions that it calls, as a control flow graph."""

    def __init__(self, listing: str) -> None:
        self.code: list[Instruction] = []
        self.labels: dict[str, int] = {}
        source, attributed = "", False
        for line in listing.splitlines():
            if "//## File" in line:
                source, attributed = (source if attributed else "") + line, True
            elif line.endswith(":") and not line[0].isspace():
                self.labels[line[:-1]] = len(self.code)
            elif match := INSTRUCTION.match(line):
                guard, opcode, modifiers, operands = match.groups()
                target = TARGET.search(operands)
                tested = modifiers.startswith(".DIV") or re.match(r"\s*!?U?P\d", operands) is not None
                conditional = guard is not None or (opcode == "BRA" and tested)
                self.code.append(Instruction(opcode, conditional, target and target[1], source, line.strip()))
                attributed = False
        self._calls: dict[int, list[int]] = {}

    def _successors(self, place: int) -> Iterator[int]:
        instruction = self.code[place]
        if instruction.opcode == "BRX":
            raise ValueError("this kernel has an indirect branch, which cannot be followed")
        if instruction.opcode == "BRA" and instruction.target is not None:
            yield self.labels[instruction.target]
        ends = instruction.opcode in {"BRA", "EXIT", "RET", "BPT"} and not instruction.conditional
        if not ends and place + 1 < len(self.code):
            yield place + 1

    def _expanded(self, place: int) -> list[int]:
        """An instruction; and if it is a call, the shortest way through what it calls."""
        instruction = self.code[place]
        if instruction.opcode != "CALL" or instruction.conditional or instruction.target is None:
            return [place]
        entry = self.labels[instruction.target]
        if entry not in self._calls:
            self._calls[entry] = self._shortest([entry], lambda end: self.code[end].opcode == "RET") or []
        return [place, *self._calls[entry]]

    def _shortest(
        self, starts: list[int], is_end: Callable[[int], bool], avoided: frozenset[str] = frozenset()
    ) -> list[int] | None:
        queue = [(0, start, -1) for start in starts]
        before: dict[int, int] = {}
        while queue:
            length, place, origin = heapq.heappop(queue)
            if place in before or self.code[place].opcode in avoided:
                continue
            before[place] = origin
            if is_end(place):
                path = [place]
                while before[path[-1]] >= 0:
                    path.append(before[path[-1]])
                return [inner for outer in reversed(path) for inner in self._expanded(outer)]
            for following in self._successors(place):
                heapq.heappush(queue, (length + len(self._expanded(place)), following, place))
        return None

    def _cycle(self, place: int, avoided: frozenset[str] = frozenset()) -> list[int] | None:
        return self._shortest(list(self._successors(place)), lambda end: end == place, avoided)

    def _has_loops(self, cycle: list[int]) -> bool:
        """A loop that is passed once shows as a branch that could have gone back, and did not."""
        passed: set[int] = set()
        for place, following in zip(cycle, cycle[1:], strict=False):
            passed.add(place)
            if any(other in passed and other != following and other <= place for other in self._successors(place)):
                return True
        return False

    def step(self) -> Step:
        # The compiler may move what is the same in every step out of the loop.
        for place in reversed(range(len(self.code))):
            instruction = self.code[place]
            if "controller.hpp" not in instruction.source or instruction.opcode not in ARITHMETIC:
                continue
            if cycle := self._cycle(place):
                return Step(
                    instructions=[self.code[member] for member in cycle],
                    has_loops=self._has_loops(cycle),
                    waits_for_warp=self._cycle(place, frozenset(VOTES)) is not None,
                )
        raise ValueError("no loop passes through the step size controller. Compile with line information")
