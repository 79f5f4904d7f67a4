"""What the adaptive kernels' machine code for sm_90 must show. scripts/kernel_resources.py reads it."""

import subprocess
import sys
from functools import cache

import pytest
from conftest import BUILD, SOURCE

sys.path.insert(0, str(SOURCE / "scripts"))
from kernel_resources import compile_kernel
from machine_code import ARITHMETIC, GLOBAL, LOCAL, Kernel, disassemble

pytestmark = pytest.mark.skipif(not (BUILD / "tests/compile_kernel").exists(), reason="it needs the CUDA Toolkit")
compiled = cache(compile_kernel)

SINGLE = "lorenz_sweep adaptive tsit5 float32"
DOUBLE = "lorenz_sweep adaptive tsit5 float64"
ROBERTSON = "robertson adaptive rodas5p float64"
POLLUTION = "pollution adaptive rodas5p float64"
DOSING = "dosing adaptive dop853 float64"
# Each thread steps through its trajectories on its own, in a file of the name that the reader looks for.
PLANTED = """
__global__ void planted(float* x, int n) {
  float h = x[threadIdx.x];
  for (int i = threadIdx.x; i < n; i += blockDim.x) {
    _Pragma("unroll 1") while (h < x[i]) h = h * h + 1.5f;
    x[i] = h = -h;
    __any_sync(~0u, h > 0);
  }
}"""


@pytest.mark.parametrize("row", [SINGLE, DOUBLE, ROBERTSON, POLLUTION, DOSING])
def test_no_step_spills_or_waits_for_its_warp(row):
    kernel = compiled(row)
    # Its events spill a little, outside an ordinary step. A layout that does not is a third as fast.
    assert kernel.facts["spills"] <= (64 if row == DOSING else 0)
    assert not kernel.step().waits_for_warp
    assert kernel.step().count(LOCAL) == 0


def test_a_loop_that_waits_for_its_warp_is_found(tmp_path):
    (tmp_path / "controller.hpp").write_text(PLANTED)
    cache_text = (BUILD / "CMakeCache.txt").read_text()
    nvcc = cache_text.partition("\nCMAKE_CUDA_COMPILER:")[2].splitlines()[0].partition("=")[2]
    subprocess.run(
        [nvcc, "-x", "cu", "-cubin", "-arch=sm_90", "-lineinfo", "controller.hpp", "-o", "planted.cubin"], check=True
    )
    assert Kernel(disassemble(tmp_path / "planted.cubin")).step().waits_for_warp


@pytest.mark.parametrize(("row", "registers", "share"), [(SINGLE, 80, 0.7), (DOUBLE, 128, 0.5), (ROBERTSON, 128, 0.62)])
def test_small_systems_keep_to_their_registers_and_mostly_compute(row, registers, share):
    kernel = compiled(row)
    assert kernel.facts["registers"] <= registers
    assert kernel.step().count(ARITHMETIC) >= share * len(kernel.step().instructions)


def test_twenty_stiff_states_stay_on_the_chip():
    step = compiled(POLLUTION).step()
    assert step.count(GLOBAL | LOCAL) <= 100 and step.count(ARITHMETIC) > 500
