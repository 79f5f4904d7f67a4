#!/usr/bin/env python3
"""Compiles the built-in float32 RK4 kernels, and prints their shared memory, registers and occupancy. It needs no GPU.

Run scripts/build first.
"""

import re
import subprocess
import tempfile
from pathlib import Path

INCLUDE = Path(__file__).resolve().parents[1] / "build/include"
# Each with the stages that its example's skip reads, and that example's hidden units.
SYSTEMS = {
    "HenonHeiles<float>": (4, 20),
    "ElasticPendulum<float>": (4, 20),
    "Pendulum<float, 2>": (4, 20),
    "SpringChain<float, 20>": (0, 0),
}
RESIDENT_THREADS = {75: 1024, 86: 1536, 90: 2048}
BLOCK_THREADS = 128
REGISTER_FILE = 65536
SOURCE = """
#include <neurvec/host/backend/cuda/entry.cuh>
#include <neurvec/systems/elastic_pendulum.hpp>
#include <neurvec/systems/pendulum.hpp>
#include <neurvec/systems/henon_heiles.hpp>
#include <neurvec/systems/spring_chain.hpp>
using namespace neurvec;
using namespace neurvec::detail;
auto* plain = CudaEntries::entry<{system}, JobKind::plain, Rk4, float>;
auto* corrected = CudaEntries::entry<{system}, JobKind::corrected, Rk4, float>;
template <Index Bytes> __global__ void staged() {{}}
constexpr int d = {system}::dimension;
auto* bytes = staged<4 * Corrector<float>{{nullptr, d, d, {stages}, {width}}}.weight_count()>;
"""


def occupancy(registers: int, architecture: int) -> float:
    """As limited by registers, which are handed out eight to a thread."""
    blocks = REGISTER_FILE // (BLOCK_THREADS * -(-registers // 8) * 8)
    return min(1.0, blocks * BLOCK_THREADS / RESIDENT_THREADS[architecture])


def cells(system: str, architecture: int) -> dict[str, str]:
    with tempfile.TemporaryDirectory() as folder:
        stages, width = SYSTEMS[system]
        Path(folder, "kernels.cu").write_text(SOURCE.format(system=system, stages=stages, width=width))
        command = ["nvcc", "-std=c++20", f"-arch=sm_{architecture}", "-cubin", "-Xptxas=-v", "-I", str(INCLUDE)]
        log = subprocess.run([*command, "kernels.cu"], cwd=folder, capture_output=True, text=True, check=True).stderr
    found = re.findall(r"entry function '(\w+)'.*?(\d+) bytes spill stores.*?Used (\d+) registers", log, re.DOTALL)
    (staged,) = set(re.findall(r"stagedIL\w(\d+)E", log))
    return {"plain bytes": "0", "corrected bytes": staged} | {
        "plain" if "NoCorrector" in name else "corrected": (
            f"{registers} ({occupancy(int(registers), architecture):.0%})" + (", spills" if int(spilled) else "")
        )
        for name, spilled, registers in found
        if "task_kernel" in name
    }


def main() -> None:
    print(
        "| System | Step | Shared memory, bytes | " + " | ".join(f"sm_{number}" for number in RESIDENT_THREADS) + " |"
    )
    print("|---" * (3 + len(RESIDENT_THREADS)) + "|")
    for system in SYSTEMS:
        columns = [cells(system, architecture) for architecture in RESIDENT_THREADS]
        for kind in ("plain", "corrected"):
            row = [f"`{system}`", kind, columns[0][f"{kind} bytes"], *(column[kind] for column in columns)]
            print("| " + " | ".join(row) + " |")


if __name__ == "__main__":
    main()
