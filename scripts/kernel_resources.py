#!/usr/bin/env python3
"""Prints the registers, stack and occupancy of the built-in CUDA kernels, as compiled. It needs no GPU.

Usage: scripts/kernel_resources.py build/lib/neurvec/cuda.so
"""

import re
import subprocess
import sys
from dataclasses import dataclass

BLOCK_THREADS = 128
REGISTER_FILE = 65536
RESIDENT_THREADS = {75: 1024, 80: 2048, 86: 1536, 89: 1536, 90: 2048}


@dataclass(frozen=True)
class Kernel:
    architecture: int
    system: str
    scheme: str
    precision: str
    corrected: bool
    registers: int
    stack_bytes: int
    uses_double: bool

    def occupancy(self) -> float:
        """As limited by registers, which are handed out eight to a thread."""
        blocks = REGISTER_FILE // (BLOCK_THREADS * -(-self.registers // 8) * 8)
        return min(1.0, blocks * BLOCK_THREADS / RESIDENT_THREADS.get(self.architecture, 2048))


def output_of(*command: str, given: str | None = None) -> str:
    return subprocess.run(command, input=given, capture_output=True, text=True, check=True).stdout


def functions_using_double(module: str) -> set[str]:
    entries = output_of("cuobjdump", "--dump-ptx", module).split(".entry ")[1:]
    return {entry.split("(")[0] for entry in entries if re.search(r"\.f64\b", entry)}


def fused_kernels(module: str) -> list[Kernel]:
    doubles = functions_using_double(module)
    kernels = []
    for section in output_of("cuobjdump", "--dump-resource-usage", module).split("arch = sm_")[1:]:
        found = re.findall(r"Function (\S+):\s+REG:(\d+) STACK:(\d+)", section)
        names = output_of("c++filt", given="\n".join(entry[0] for entry in found)).splitlines()
        for (symbol, registers, stack), name in zip(found, names, strict=True):
            plain_name = re.sub(r"neurvec::|detail::", "", name)
            parts = re.search(r"task_kernel<(\w+)<\w+(?:, (\d+))?>, IntegrateTask<(\w+), (\w+), (\w+)", plain_name)
            if parts:
                system, size, scheme, real, corrector = parts.groups()
                kernels.append(
                    Kernel(
                        architecture=int(re.split(r"\D", section, maxsplit=1)[0]),
                        system=f"{system} {size or ''}".strip(),
                        scheme=scheme,
                        precision="float32" if real == "float" else "float64",
                        corrected=corrector != "NoCorrector",
                        registers=int(registers),
                        stack_bytes=int(stack),
                        uses_double=symbol in doubles,
                    )
                )
    return kernels


def main() -> None:
    print("| GPU | System | Scheme | Precision | Step | Registers | Stack bytes | Occupancy |\n" + "|---" * 8 + "|")
    for kernel in sorted(fused_kernels(sys.argv[1]), key=lambda k: (k.architecture, k.system, k.scheme, k.precision)):
        print(
            f"| sm_{kernel.architecture} | {kernel.system} | {kernel.scheme} | {kernel.precision} "
            f"| {'corrected' if kernel.corrected else 'plain'} | {kernel.registers} | {kernel.stack_bytes} "
            f"| {kernel.occupancy():.0%} |"
        )


if __name__ == "__main__":
    main()
