"""The table of `simulate --events`: a bifurcation diagram over one parameter, or else a Poincaré section."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .drawing import label, panels, save_beside
from .summaries import Column

MOST_PANELS = 6


def _dots(count: int) -> dict[str, Any]:
    """The more they are, the smaller and fainter."""
    return {
        "s": float(np.clip(2e4 / max(count, 1), 0.2, 12)),
        "alpha": 1 if count < 1e4 else 0.5,
        "linewidths": 0,
        "rasterized": True,
    }


def draw_bifurcation(axes: Axes, parameter: str, places: Column, output: str, values: Column) -> None:
    axes.scatter(places, values, color="#08306b", **_dots(len(values)))
    label(axes, f"{output} at each crossing", parameter, output)


def draw_section(axes: Axes, trajectories: Column, x: tuple[str, Column], y: tuple[str, Column]) -> None:
    axes.scatter(x[1], y[1], c=trajectories % 10, cmap="tab10", vmin=-0.5, vmax=9.5, **_dots(len(trajectories)))
    label(axes, "Poincaré section", x[0], y[0])


def _read(table: Path, description: dict[str, Any]) -> Column:
    """The trajectory, the time and the outputs."""
    wanted = [0, *range(2, len(description["columns"]))]
    if table.suffix.lower() == ".npy":
        return np.asarray(np.load(table)[:, wanted])
    with table.open(encoding="utf-8") as file:
        if not file.readline() or not file.read(1):
            return np.empty((0, len(wanted)))
    return np.loadtxt(
        table, delimiter=",", skiprows=1, usecols=wanted, quotechar='"', comments=None, ndmin=2, encoding="utf-8"
    )


def draw(table: Path, description: dict[str, Any]) -> list[Path]:
    numbers = _read(table, description)
    if len(numbers) == 0:
        return []
    outputs = list(zip(description["columns"][3:], numbers[:, 2:].T, strict=True))
    # One that the section holds still shows only its rounding.
    least = 1e-9 * np.nanmax(np.abs(numbers[:, 2:]))
    moving = [(name, values) for name, values in outputs if np.nanmax(values) - np.nanmin(values) > least] or outputs
    swept = []
    if description["parameters"]:
        values = np.load(table.with_suffix(".parameters.npy"))[numbers[:, 0].astype(int)]
        swept = [(name, own) for name, own in zip(description["parameters"], values.T, strict=True) if np.ptp(own) > 0]
    if len(swept) == 1:
        figure, axes = panels(min(len(moving), MOST_PANELS))
        for panel, output in zip(axes, moving, strict=False):
            draw_bifurcation(panel, *swept[0], *output)
    else:
        pair = moving[:2] if len(moving) > 1 else [("time t", numbers[:, 1]), moving[0]]
        figure, axes = panels(1)
        draw_section(axes[0], numbers[:, 0], *pair)
    return [save_beside(figure, table)]
