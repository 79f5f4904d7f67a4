"""The `neurvec-petab` command."""

import argparse
from functools import partial
from pathlib import Path
from typing import Any

from .._importing import write_configuration
from . import from_petab


def _describe(config: dict[str, Any]) -> str:
    fit = config["fit"]
    return (
        f"{len(config['system']['states'])} states, {len(fit['estimate'])} parameters to estimate, "
        f"{len(fit['conditions'])} conditions and {len(fit['data']['time'])} measurements"
    )


def main() -> int:
    parser = argparse.ArgumentParser(
        prog="neurvec-petab", description="Writes a PEtab problem as a JSON configuration."
    )
    parser.add_argument("problem", metavar="PROBLEM", help="the YAML file of a problem of version 1 or 2")
    parser.add_argument("--out", type=Path, metavar="FILE", help="the configuration; standard output by default")
    options = parser.parse_args()
    return write_configuration(partial(from_petab, options.problem), options.problem, options.out, _describe)
