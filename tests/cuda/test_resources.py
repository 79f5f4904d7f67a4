"""The build has ptxas warn if a float32 fused kernel spills or uses double, and CI makes warnings errors."""

import json
import os
import shlex
import unittest
from pathlib import Path

from harness import BUILD, SOURCE, Case, cache_value, has_module, skip_all

PLANTED = {
    "": "x[0] *= 0.1f;",
    "double precision": "x[0] *= 0.1;",
    "local memory": "float copy[999]; for (int i = 0; i < n; ++i) copy[i] = x[i] * x[i]; x[0] = copy[threadIdx.x];",
    "spilled": """
        x += 400 * threadIdx.x;
        float kept[400];
        _Pragma("unroll") for (int i = 0; i < 400; ++i) kept[i] = x[i];
        for (int round = 0; round < n; ++round) {
          _Pragma("unroll") for (int i = 0; i < 400; ++i) kept[i] *= kept[(i + 7) % 400];
        }
        _Pragma("unroll") for (int i = 0; i < 400; ++i) x[i] = kept[i];""",
}


class Resources(Case):
    def test_every_float32_kernel_is_built_with_checks_that_catch_planted_faults(self):
        commands = [
            shlex.split(entry["command"])
            for entry in json.loads((BUILD / "compile_commands.json").read_text())
            if entry["file"].endswith("_float.cu") and "neurvec_cuda.dir" in entry["command"]
        ]
        self.assertEqual(len(commands), 5)
        (checks,) = {tuple(word for word in command if word.startswith("-Xptxas")) for command in commands}
        compiler = (cache_value("CMAKE_CUDA_COMPILER"), "-cubin", "-Werror", "all-warnings", *checks)
        for complaint, body in PLANTED.items():
            Path("planted.cu").write_text("__global__ void planted(float* x, int n) { " + body + " }")
            result = self.call(*compiler, "planted.cu", status=None)
            self.assertEqual(result.returncode != 0, complaint != "", result.stderr)
            self.assertIn(complaint, result.stderr.lower())

    def architectures(self, *definitions, gpu=""):
        Path("nvidia-smi").write_text(f"#!/bin/sh\necho {gpu}\n")
        Path("nvidia-smi").chmod(0o755)
        options = [f"-D{text}" for text in (f"CMAKE_CUDA_COMPILER={cache_value('CMAKE_CUDA_COMPILER')}", *definitions)]
        search = {"PATH": f"{Path.cwd()}:{os.environ['PATH']}"}
        return self.call("cmake", *options, "-P", SOURCE / "cmake/architectures.cmake", env=search).stdout.split()[-1]

    def test_a_package_or_a_wheel_for_elsewhere_has_machine_code_for_every_gpu_of_a_pc_or_server(self):
        self.assertIn('"NEURVEC_GPUS": "all"', (SOURCE / "CMakePresets.json").read_text())
        listed = self.architectures("NEURVEC_GPUS=all", gpu="8.9")
        self.assertEqual(self.architectures("NEURVEC_GPUS=AUTO", "NEURVEC_WHEEL=ON"), listed)
        self.assertEqual(self.architectures("NEURVEC_GPUS=AUTO", "NEURVEC_WHEEL=ON", gpu="8.9"), "75;89-real")
        self.assertEqual(self.architectures("NEURVEC_GPUS=AUTO"), "75")
        built = [divmod(int(name.removesuffix("-real")), 10) for name in listed.split(";")]
        self.assertIn("75", listed.split(";"))  # with PTX, which any later GPU can take
        # Machine code runs on its own major version, from its minor version on.
        for gpu in (75, 80, 86, 89, 90, 100, 103, 120, 121):
            self.assertTrue(any(major == gpu // 10 and minor <= gpu % 10 for major, minor in built), gpu)

    def test_nvrtc_finds_its_own_library_without_the_search_path_of_the_system(self):
        case = "a GPU newer than NVRTC gets PTX"
        loader = ("/lib64/ld-linux-x86-64.so.2", "--inhibit-cache")
        self.call(*loader, BUILD / "tests/nvrtc_tests", case, env={"LD_LIBRARY_PATH": ""})


if __name__ == "__main__":
    if not has_module("cuda"):
        skip_all("this build has no CUDA back end")
    unittest.main()
