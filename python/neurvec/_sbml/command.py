"""The `neurvec-sbml` command."""

import argparse
from functools import partial
from pathlib import Path
from typing import Any

from .._importing import write_configuration
from . import from_sbml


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


def _describe(config: dict[str, Any]) -> str:
    counts = ", ".join(f"{len(config['system'].get(key, ()))} {key}" for key in ("states", "parameters", "events"))
    return f"{counts}, and a duration of {config['simulate']['duration']:g}"


def main() -> int:
    options = _parser().parse_args()
    read = partial(from_sbml, options.model, options.outputs, duration=options.duration, steps=options.steps)
    return write_configuration(read, options.model, options.out, _describe)
