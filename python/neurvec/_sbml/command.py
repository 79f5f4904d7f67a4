"""The `neurvec-sbml` command."""

import argparse
import json
import os
import sys
import warnings
from pathlib import Path
from typing import Any

from ..errors import InputError
from . import from_sbml

WIDTH = 120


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


def _write(path: Path, text: str, model: str) -> None:
    if path.suffix.lower() in (".xml", ".sbml") or (path.exists() and path.samefile(model)):
        raise InputError(f"--out {path} names an SBML file. Give a new name that ends in .json")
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


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="neurvec-sbml", description="Writes an SBML model as a JSON configuration.")
    parser.add_argument("model", metavar="MODEL", help="an SBML file of Level 2 or 3")
    parser.add_argument("--out", type=Path, metavar="FILE", help="the configuration; standard output by default")
    parser.add_argument(
        "--outputs",
        nargs="+",
        metavar="NAME",
        help="what to save: S is an amount, and [S] a concentration; the species that change by default",
    )
    parser.add_argument("--duration", type=float, default=10, metavar="T", help="the length of the run; 10 by default")
    parser.add_argument("--steps", type=int, default=1, metavar="N", help="the intervals between saves; 1 by default")
    return parser


def main() -> int:
    options = _parser().parse_args()
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            config = from_sbml(options.model, options.outputs, duration=options.duration, steps=options.steps)
        for warning in caught:
            if issubclass(warning.category, UserWarning):
                print(f"warning: {warning.message}", file=sys.stderr)
        if options.out is None:
            print(readable(config))
            return 0
        _write(options.out, readable(config) + "\n", options.model)
    except (InputError, ImportError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except OSError as error:
        print(f"error: cannot write {options.out}: {error.strerror}. Choose another place", file=sys.stderr)
        return 2
    system = config["system"]
    counts = ", ".join(f"{len(system.get(key, ()))} {key}" for key in ("states", "parameters", "events"))
    print(f"wrote {options.out}: {counts}, and a duration of {options.duration:g}")
    return 0
