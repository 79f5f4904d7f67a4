#!/usr/bin/env python3
"""Prints the tables of docs/gpu.md from the kernels' machine code. It needs the CUDA Toolkit, and no GPU."""

import argparse
import json
import os
import random
import re
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from machine_code import ARITHMETIC, GLOBAL, LOCAL, SHARED, Kernel, Step, disassemble

ROOT = Path(__file__).resolve().parents[1]
BUILD = Path(os.environ.get("NEURVEC_BUILD", ROOT / "build"))

# A model is a file of examples/ or bench/models/, or a random reaction network of that many species.
FIXED = [
    "lorenz_sweep plain rk4 float32",
    "henon_heiles corrected rk4 float32",
    "double_pendulum corrected dop853 float32",
    "spring_chain corrected rk4 float32",
    "robertson frozen rodas5p float64",
    "long_chain plain dop853 float64",
]
ADAPTIVE = [
    "lorenz_sweep adaptive tsit5 float32",
    "lorenz_sweep adaptive tsit5 float64",
    "robertson adaptive rodas5p float32",
    "robertson adaptive rodas5p float64",
    "kepler adaptive dop853 float64",
    "hodgkin_huxley adaptive rodas5p float64",
    "dosing adaptive dop853 float64",
    "repressilator adaptive dop853 float64",
    "hires adaptive rodas5p float64",
    "pollution adaptive rodas5p float64",
    "lorenz_96 adaptive dop853 float64",
    "network_50 adaptive rodas5p float64",
    "network_100 adaptive rodas5p float64",
    "network_200 adaptive rodas5p float64",
    "long_chain adaptive dop853 float64",
]
# A multiprocessor's threads, blocks and kilobytes of shared memory, from the CUDA Programming Guide.
MULTIPROCESSORS = {
    75: (1024, 16, 64),
    80: (2048, 32, 164),
    86: (1536, 16, 100),
    89: (1536, 24, 100),
    90: (2048, 32, 228),
    100: (2048, 32, 228),
    120: (1536, 24, 100),
}


@dataclass(frozen=True)
class Compiled:
    # What tests/cuda/compile_kernel.cpp prints.
    facts: dict[str, Any]
    listing: str

    def step(self) -> Step:
        return Kernel(self.listing).step()

    def resident_trajectories(self, architecture: int) -> int:
        """On one multiprocessor. Each of its four parts gives warps their registers, 256 at a time."""
        threads, blocks, kilobytes = MULTIPROCESSORS[architecture]
        warps = min(threads // 32, 4 * (64 // -(-self.facts["registers"] // 8)))
        shared = self.facts["shared"] + (1024 if architecture >= 80 else 0)
        blocks = min(blocks, 32 * warps // self.facts["block_threads"], 1024 * kilobytes // max(shared, 1))
        return int(blocks * self.facts["block_trajectories"])


def reaction_network(species: int) -> dict[str, Any]:
    """Mass action, with two reactions for each species. Most partners are near each other, as in a pathway."""
    draw = random.Random(species)
    terms: list[list[str]] = [[] for _ in range(species)]
    rates, parameters = {}, {}
    for reaction in range(2 * species):
        first = reaction % species
        second, product = ((first + draw.randint(1, 6)) % species for _ in range(2))
        reactants = [first, second] if reaction < species else [first]
        parameters[f"k{reaction}"] = {"uniform": [1, 2]} if reaction < 6 else 10 ** draw.uniform(-2, 3)
        rates[f"r{reaction}"] = "*".join([f"k{reaction}", *(f"s{index}" for index in reactants)])
        for index in reactants:
            terms[index].append(f"- r{reaction}")
        terms[product].append(f"+ r{reaction}")
    equations = {f"s{index}": " ".join(["0", *parts]) for index, parts in enumerate(terms)}
    return {
        "system": {"states": list(equations), "parameters": parameters, "definitions": rates, "equations": equations}
    }


def compile_kernel(row: str, architecture: int = 90) -> Compiled:
    model, *key = row.split()
    with tempfile.TemporaryDirectory() as folder:
        config, cubin = Path(folder, "model.json"), Path(folder, "kernel.cubin")
        if model.startswith("network_"):
            config.write_text(json.dumps(reaction_network(int(model.removeprefix("network_")))))
        else:
            config = next(
                path for place in ("bench/models", "examples") for path in (ROOT / place).glob(f"{model}.json")
            )
        command = [BUILD / "tests/compile_kernel", config, *key, str(architecture), cubin]
        return Compiled(json.loads(subprocess.check_output(list(map(str, command)))), disassemble(cubin))


def step_cells(step: Step) -> list[str]:
    counts = [len(step.instructions), *(step.count(kind) for kind in (SHARED, GLOBAL, LOCAL))]
    total, *accesses = (f"{count:,}{'+' if step.has_loops and count else ''}" for count in counts)
    return [total, "" if step.has_loops else f"{step.count(ARITHMETIC) / len(step.instructions):.0%}", *accesses]


def cells_of(row: str, architecture: int) -> list[str]:
    model, kind, scheme, precision = row.split()
    kernel = compile_kernel(row, architecture)
    facts = kernel.facts
    numbers = [facts["registers"], facts["spills"], facts["frame"], kernel.resident_trajectories(architecture)]
    label = f"{'' if kind == 'adaptive' else kind + ' '}{scheme}, {precision}"
    cells = [model, f"{facts['states']:,}", label, facts["layout"], *(f"{number:,}" for number in numbers)]
    return cells + (step_cells(kernel.step()) if kind == "adaptive" else [])


def print_table(rows: list[str], architecture: int, further_columns: list[str]) -> None:
    columns = ["Model", "States", "Kernel", "Layout", "Registers", "Spills", "Frame", "Resident", *further_columns]
    print(f"| {' | '.join(columns)} |\n{'|---' * len(columns)}|")
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        for cells in pool.map(lambda row: cells_of(row, architecture), rows):
            print(f"| {' | '.join(cells)} |", flush=True)
    print()


def print_traffic() -> None:
    """No machine code shows what crosses to the host, so the emulator counts it."""
    command = [ROOT / "scripts/test", "-R", r"emulator\.traffic", "--verbose"]
    print("| Run of statistics | Bytes to the host for each trajectory | And for each chunk |\n|---|---|---|")
    print(*re.findall(r"^\d+: (\|.*\|)$", subprocess.check_output(list(map(str, command)), text=True), re.M), sep="\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--architecture", type=int, choices=MULTIPROCESSORS, default=90, help="90 for sm_90")
    architecture = parser.parse_args().architecture
    tools = ROOT / "build/tools-python"
    if Path(sys.prefix) != tools:  # which has nvdisasm
        for command in (
            ["install-dependencies", "test"],
            ["python-tools"],
            ["build", "-DNEURVEC_TESTS=ON", "compile_kernel"],
        ):
            subprocess.run([str(ROOT / "scripts" / command[0]), *command[1:]], stdout=sys.stderr, check=True)
        os.execv(tools / "bin/python", [str(tools / "bin/python"), "-B", *sys.argv])
    print_table(ADAPTIVE, architecture, ["Instructions", "Arithmetic", "Shared", "Global", "Local"])
    print_table(FIXED, architecture, [])
    print_traffic()


if __name__ == "__main__":
    main()
