"""The command line of the plot script."""

import argparse
import json
import sys
from pathlib import Path


def draw(path: Path) -> list[Path]:
    from . import benchmarks, crossings, fits, observations, reports, statistics, summaries

    if path.is_dir():
        return reports.draw(path) + fits.draw(path) + benchmarks.draw(path)
    if not summaries.is_described(path):
        return statistics.draw(path)
    description = json.loads(summaries.description_of(path).read_text(encoding="utf-8"))
    if description["format"] == "neurvec-observations":
        return observations.draw(path, description["columns"][2:])
    return (crossings.draw if description["format"] == "neurvec-events" else summaries.draw)(path, description)


def main() -> int:
    parser = argparse.ArgumentParser(prog="neurvec-plot", description="Draws PNG files beside neurvec's tables.")
    parser.add_argument(
        "paths",
        nargs="+",
        type=Path,
        metavar="PATH",
        help="the --out folder of run, evaluate, tune, fit or neurvec-bench, or any table of simulate's but --out",
    )
    for path in parser.parse_args().paths:
        try:
            written = draw(path)
        except ModuleNotFoundError as error:
            print(f"error: plotting needs {error.name}. Run: pip install 'neurvec[plot]'", file=sys.stderr)
            return 1
        except FileExistsError as error:
            print(f"error: {error}", file=sys.stderr)
            return 2
        except (OSError, ValueError, KeyError) as error:
            print(f"error: cannot plot {path}: {error!r}. Give it tables as neurvec wrote them", file=sys.stderr)
            return 2
        if not written:
            print(f"error: {path} holds no table that can be plotted", file=sys.stderr)
            return 2
        for picture in written:
            print(f"wrote {picture}")
    return 0


if __name__ == "__main__":
    sys.exit(main())
