"""Loads the compiled part of the package, and finds the optional ones."""

import contextlib
import ctypes
import importlib
import importlib.util
from pathlib import Path
from typing import Any

_extension = importlib.util.find_spec("._native", __package__)
if _extension is None or _extension.origin is None:
    raise ImportError(f"{Path(__file__).parent} is neurvec's source. Install it with pip, and import it from elsewhere")
# Where the compiled part lies, which in an editable installation is not beside the source.
PACKAGE = Path(_extension.origin).resolve().parent

__all__ = ["PACKAGE", "native", "optional"]


def optional(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(f"this needs {module.partition('.')[0]}. Run: pip install 'neurvec[{extra}]'") from error


def _prefer_shared_libraries() -> None:
    """A process has one library of each name. Ours are for a machine that has none, and must not displace its own."""
    for pattern in ("libgomp.*", "libquadmath.*", "libgfortran.*"):
        for library in (PACKAGE / "lib").glob(pattern):
            with contextlib.suppress(OSError):
                ctypes.CDLL(library.name)


_prefer_shared_libraries()

from . import _native as native  # noqa: E402
