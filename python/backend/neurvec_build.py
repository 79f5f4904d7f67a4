"""Builds the wheel with scikit-build-core. A machine with a GPU driver and no CUDA Toolkit borrows one from PyPI."""

import importlib.util
import os
import shutil
import tempfile
from pathlib import Path
from typing import Any

from scikit_build_core import build
from scikit_build_core.build import build_editable, build_sdist, prepare_metadata_for_build_wheel

__all__ = [
    "build_editable",
    "build_sdist",
    "build_wheel",
    "get_requires_for_build_wheel",
    "prepare_metadata_for_build_wheel",
]

# The parts of nvcc must be of one version, which they do not ask of each other.
TOOLKIT = [
    *(
        f"nvidia-{name}==13.0.*"
        for name in ("cuda-nvcc", "cuda-crt", "nvvm", "cuda-runtime", "cuda-cccl", "cuda-nvrtc")
    ),
    "nvidia-cublas==13.1.*",
    "nvidia-curand==10.4.0.*",
]


def lacks_toolkit(settings: dict[str, Any] | None) -> bool:
    asked = str((settings or {}).get("cmake.define.NEURVEC_CUDA", "AUTO")).upper()
    has_driver = any(map(os.path.exists, ("/dev/nvidiactl", "/dev/dxg")))
    has_nvcc = "CUDACXX" in os.environ or shutil.which("nvcc") is not None
    return (asked == "ON" or (asked == "AUTO" and has_driver)) and not has_nvcc


def link_toolkit(folder: Path) -> bool:
    """Lays NVIDIA's wheels out as nvcc and CMake expect, if they are installed."""
    package = importlib.util.find_spec("nvidia")
    for place in (package and package.submodule_search_locations) or ():
        if Path(place, "cu13/bin/nvcc").exists():
            shutil.copytree(Path(place, "cu13"), folder, copy_function=os.symlink, dirs_exist_ok=True)
            # nvcc and CMake look beside the program itself.
            (folder / "bin/nvcc").unlink()
            shutil.copy(Path(place, "cu13/bin/nvcc"), folder / "bin")
            (folder / "lib64").symlink_to("lib")
            for library in list(folder.glob("lib/lib*.so.??")):
                library.with_suffix("").symlink_to(library.name)
            for licence in Path(place).parent.glob("nvidia_cuda_runtime-*.dist-info/**/License.txt"):
                shutil.copy(licence, folder / "EULA.txt")
            return True
    return False


def get_requires_for_build_wheel(config_settings: dict[str, Any] | None = None) -> list[str]:
    return [*build.get_requires_for_build_wheel(config_settings), *(TOOLKIT if lacks_toolkit(config_settings) else [])]


def build_wheel(
    wheel_directory: str, config_settings: dict[str, Any] | None = None, metadata_directory: str | None = None
) -> str:
    settings = dict(config_settings or {})
    with tempfile.TemporaryDirectory() as folder:
        if lacks_toolkit(settings) and link_toolkit(Path(folder)):
            settings["cmake.define.CMAKE_CUDA_COMPILER"] = f"{folder}/bin/nvcc"
            settings["cmake.define.NEURVEC_TEMPORARY_TOOLKIT"] = "ON"
        return build.build_wheel(wheel_directory, settings, metadata_directory)
