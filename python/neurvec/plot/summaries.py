"""The table of `simulate --summaries`: a map over two grids, a curve over one, or else a histogram."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from .drawing import label, panels, save_beside

Column = NDArray[np.float64]
MOST_SUMMARIES = 12


def description_of(table: Path) -> Path:
    return table.with_suffix(".columns.json")


def is_described(table: Path) -> bool:
    with table.open("rb") as file:
        start = file.read(16)
    return start.startswith((b"\x93NUMPY", b"trajectory,", b"ID,TIME,")) and description_of(table).exists()


def quantiles_by_group(groups: NDArray[np.intp], values: Column, count: int, fractions: list[float]) -> Column:
    """[fraction][group], over the finite values; NaN for a group that has none."""
    finite = np.isfinite(values)
    ordered = values[finite][np.lexsort((values[finite], groups[finite]))]
    sizes = np.bincount(groups[finite], minlength=count)
    result = np.full((len(fractions), count), np.nan)
    if len(ordered) > 0:
        ranks = np.cumsum(sizes) - sizes + np.outer(fractions, sizes - 1)
        result[:, sizes > 0] = np.interp(ranks, np.arange(len(ordered)), ordered)[:, sizes > 0]
    return result


def draw_histogram(axes: Axes, name: str, values: Column) -> None:
    finite = values[np.isfinite(values)]
    # NumPy cannot part a range of a few roundings into bins.
    flat = len(finite) == 0 or np.ptp(finite) <= 1e-12 * np.max(np.abs(finite))
    axes.hist(np.repeat(finite[:1], len(finite)) if flat else finite, bins=1 if flat else 60, color="#3182bd")
    label(axes, f"{name}, over {len(finite)} trajectories", name, "trajectories")


def draw_curve(axes: Axes, name: str, values: Column, grid: str, places: Column) -> None:
    points, groups = np.unique(places, return_inverse=True)
    low, middle, high = quantiles_by_group(groups, values, len(points), [0.05, 0.5, 0.95])
    axes.plot(points, middle, color="#08519c", marker="o" if len(points) < 30 else "", label="median")
    if len(values) > len(points):
        axes.fill_between(points, low, high, color="#9ecae1", label="5% to 95%")
        axes.legend(fontsize=8)
    axes.grid(alpha=0.3)
    label(axes, name, grid, name)


def draw_map(axes: Axes, name: str, values: Column, grids: dict[str, Column]) -> None:
    (x, across), (y, up) = (np.unique(places, return_inverse=True) for places in grids.values())
    medians = quantiles_by_group(up * len(x) + across, values, len(x) * len(y), [0.5])
    mesh = axes.pcolormesh(x, y, medians.reshape(len(y), len(x)), shading="nearest")
    axes.figure.colorbar(mesh, ax=axes)
    label(axes, f"median of {name}" if len(values) > medians.size else name, *grids)


def draw(table: Path, description: dict[str, Any]) -> list[Path]:
    parameters, names = description["parameters"], description["summaries"]
    states = description.get("initial_states", [])
    if table.suffix.lower() == ".npy":
        numbers = np.load(table)
    else:
        wanted = range(1 + len(parameters) + len(names) + len(states))
        numbers = np.loadtxt(
            table, delimiter=",", skiprows=1, usecols=wanted, quotechar='"', comments=None, ndmin=2, encoding="utf-8"
        )
    swept = [(name, numbers[:, 1 + i]) for i, name in enumerate(parameters) if name in description["grids"]]
    swept += [
        (f"initial {name.removeprefix('initial ')}", numbers[:, i - len(states)]) for i, name in enumerate(states)
    ]
    grids = [(name, places) for name, places in swept if np.ptp(places) > 0][:2]
    figure, axes = panels(min(len(names), MOST_SUMMARIES))
    for panel, name, values in zip(axes, names, numbers[:, 1 + len(parameters) :].T, strict=False):
        if len(grids) == 2:
            draw_map(panel, name, values, dict(grids))
        elif grids:
            draw_curve(panel, name, values, *grids[0])
        else:
            draw_histogram(panel, name, values)
    return [save_beside(figure, table)]
