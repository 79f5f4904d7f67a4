"""The installed CUDA examples compile with nvcc, and run under the emulator."""

import re
import unittest
from pathlib import Path

from harness import BUILD, SOURCE, Case, cache_value, has_module, skip_all


class CudaExamples(Case):
    def test_they_build_against_the_installation(self):
        self.call("cmake", "--install", BUILD, "--prefix", "installed")
        prefix = Path("installed").resolve()
        examples = prefix / "share/neurvec/examples/embed"
        printed = {"device_step": "drift", "launcher": "drift", "adaptive": "mean error", "sensitivities": "mean error"}
        self.build(examples, f"-DCMAKE_PREFIX_PATH={prefix}", targets=printed)
        (line,) = re.findall(r"^nvcc (.*)", (SOURCE / "docs/embedding.md").read_text(), re.MULTILINE)
        words = line.replace("~/.local", str(prefix)).replace("examples/embed", str(examples)).split()
        self.call(cache_value("CMAKE_CUDA_COMPILER"), "-Werror", "all-warnings", *words)
        printed["parameters"] = "mean error"
        toolkit = Path(cache_value("CMAKE_CUDA_COMPILER")).resolve().parents[1] / "include"
        emulated = ["-std=c++20", "-fsanitize=address,undefined", "-isystem", toolkit, "-I", prefix / "include"]
        emulated += ["-Ibuild", "-include", SOURCE / "tests/emulator/prelude.hpp"]
        emulated += [BUILD / "tests/libemulator.so", f"-Wl,-rpath,{BUILD}/tests"]
        for name, text in printed.items():
            source = examples / f"{name}.cu"
            self.call(cache_value("CMAKE_CXX_COMPILER"), "-x", "c++", source, "-x", "none", *emulated, "-o", name)
            self.assertIn(text, self.call(f"./{name}").stdout)


if __name__ == "__main__":
    if not has_module("cuda"):
        skip_all("the CUDA examples need the CUDA Toolkit")
    unittest.main()
