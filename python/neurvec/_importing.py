"""What the commands that write a configuration share."""

import json
import os
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .errors import InputError

WIDTH = 120
SOURCES = dict.fromkeys([".xml", ".sbml"], "an SBML file") | dict.fromkeys([".yaml", ".yml", ".tsv"], "a PEtab file")


def readable(value: Any, indent: str = "") -> str:
    """JSON with a line for each entry of a dict, and lists of names filled to the width."""
    inner = indent + "  "
    if isinstance(value, dict) and value:
        lines = [f"{json.dumps(key)}: {readable(item, inner)}" for key, item in value.items()]
    elif isinstance(value, list) and any(isinstance(item, dict) and len(item) > 1 for item in value):
        lines = [readable(item, inner) for item in value]
    elif isinstance(value, list) and len(json.dumps(value)) > WIDTH - 20:
        lines = []
        for text in map(json.dumps, value):
            if lines and len(inner + lines[-1] + text) + 3 <= WIDTH:
                lines[-1] += ", " + text
            else:
                lines.append(text)
    else:
        return json.dumps(value)
    opening, closing = ("{", "}") if isinstance(value, dict) else ("[", "]")
    return f"{opening}\n{inner}" + f",\n{inner}".join(lines) + f"\n{indent}{closing}"


def _write(path: Path, text: str, source: str) -> None:
    kind = SOURCES.get(path.suffix.lower())
    if kind or (path.exists() and path.samefile(source)):
        raise InputError(f"--out {path} names {kind or 'the file that is read'}. Give a new name that ends in .json")
    if path.exists() and not path.is_file():
        raise InputError(f"--out {path} is no plain file. Give a name that ends in .json, or leave --out out")
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".neurvec-{os.getpid()}.tmp")
    try:
        with temporary.open("w") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def write_configuration(
    read: Callable[[], dict[str, Any]], source: str, out: Path | None, describe: Callable[[dict[str, Any]], str]
) -> int:
    """To `out`, or else to standard output. Returns the exit status."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            config = read()
        for warning in caught:
            if issubclass(warning.category, UserWarning):
                print(f"warning: {warning.message}", file=sys.stderr)
        if out is None:
            print(readable(config))
            return 0
        _write(out, readable(config) + "\n", source)
    except (InputError, ImportError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except OSError as error:
        print(f"error: cannot write {out}: {error.strerror}. Choose another place", file=sys.stderr)
        return 2
    print(f"wrote {out}: {describe(config)}")
    return 0
