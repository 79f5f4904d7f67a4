"""What every plot shares: reading tables, laying out panels, and saving."""

import csv
import math
from collections.abc import Callable, Iterable
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

Row = dict[str, str]

COLOURS = {
    "coarse": "#d55e00",
    "fine": "#999999",
    "corrected": "#0072b2",
    "compact": "#00508c",
    "paper's network": "#5cc98f",
}
# Curves often coincide, so each is thinner than those drawn before it.
WIDTHS = {"fine": 4.5, "paper's network": 2.8, "compact": 1.1}


def read_table(path: Path) -> list[Row]:
    with path.open(newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def grouped(rows: Iterable[Row], column: str) -> dict[str, list[Row]]:
    """In order of first appearance."""
    groups: dict[str, list[Row]] = {}
    for row in rows:
        groups.setdefault(row[column], []).append(row)
    return groups


def numbers(rows: Iterable[Row], column: str) -> list[float]:
    return [float(row[column] or "nan") for row in rows]


def for_log_axis(values: Iterable[float]) -> list[float]:
    """Zeros and infinities become gaps."""
    return [value if 0 < value < 1e100 else math.nan for value in values]


def panels(count: int, across: int | None = None, make: Callable[..., Figure] = Figure) -> tuple[Figure, list[Axes]]:
    """By default three stand side by side, but four make a square."""
    columns = min(count, across or (2 if count == 4 else 3))
    rows = math.ceil(count / columns)
    figure = make(figsize=(max(6.0, 4.8 * columns), 3.8 * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def label(axes: Axes, title: str, x: str, y: str) -> None:
    axes.set_title(title, fontsize=11, parse_math=False)
    axes.set_xlabel(x, parse_math=False)
    axes.set_ylabel(y, parse_math=False)


def against_time(axes: Axes, rows: list[Row], column: str, title: str, y: str) -> None:
    """A curve for each solver, on a logarithmic axis."""
    drawn = False
    for solver, curve in grouped(rows, "solver").items():
        values = for_log_axis(numbers(curve, column))
        drawn = drawn or not all(math.isnan(value) for value in values)
        marker = "o" if len(curve) < 12 else ""
        width = WIDTHS.get(solver, 1.5)
        axes.plot(numbers(curve, "t"), values, linewidth=width, label=solver, color=COLOURS.get(solver), marker=marker)
    if drawn:
        axes.set_yscale("log")
    label(axes, title, "time t", y)
    axes.grid(alpha=0.3)
    axes.legend(fontsize=9)


def save(figure: Figure, path: Path) -> Path:
    temporary = path.with_name(f".{path.name}.partial")
    try:
        kind = path.suffix[1:].lower() or "png"
        figure.savefig(temporary, format=kind, dpi=100, metadata={"Software": "neurvec"} if kind == "png" else None)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)
    return path


def is_own_picture(path: Path) -> bool:
    """Ours name their software. Up to release 1.7 they named none, and had rows of 380 pixels at 100 dpi."""
    with path.open("rb") as file:
        start = file.read(128)
    unnamed = start[37:50] == b"pHYs\0\0\x0f\x61\0\0\x0f\x61\x01" and int.from_bytes(start[20:24], "big") % 380 == 0
    return unnamed or b"tEXtSoftware\0neurvec" in start


def save_beside(figure: Figure, table: Path) -> Path:
    """Under the table's name, where it may replace only a picture of our own."""
    path = table.with_suffix(".png")
    if path.exists() and not is_own_picture(path):
        raise FileExistsError(
            f"{path} is not an earlier plot of neurvec, so it was left alone. Move it, and plot again"
        )
    return save(figure, path)
