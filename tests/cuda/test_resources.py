"""What nvcc made of the float32 fused kernels."""

import os
import sys
import unittest
from pathlib import Path

from harness import BUILD, SOURCE, cache_value, has_module, skip_all

sys.path.insert(0, str(SOURCE / "scripts"))
from kernel_resources import fused_kernels


class Resources(unittest.TestCase):
    def test_float32_kernels_neither_spill_nor_use_double(self):
        os.environ["PATH"] += os.pathsep + str(Path(cache_value("CMAKE_CUDA_COMPILER")).parent)
        kernels = fused_kernels(str(BUILD / "lib/neurvec/cuda.so"))
        singles = [kernel for kernel in kernels if kernel.precision == "float32"]
        self.assertGreaterEqual(len(singles), 4 * 12 + 8)
        self.assertEqual([kernel for kernel in singles if kernel.stack_bytes > 0 or kernel.uses_double], [])
        # The same search does find double arithmetic where it belongs.
        self.assertTrue(all(kernel.uses_double for kernel in kernels if kernel.precision == "float64"))


if __name__ == "__main__":
    if not has_module("cuda"):
        skip_all("this build has no CUDA back end")
    unittest.main()
