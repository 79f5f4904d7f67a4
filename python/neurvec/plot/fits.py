"""The plots of `fit`: the model against the data, the values that the starts reached, and the profiles."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .drawing import grouped, label, numbers, panels, read_table, save_beside

Panel: TypeAlias = Callable[[Axes], None]
Columns: TypeAlias = Mapping[str, Any]

MOST_PANELS = 24
MOST_CURVES = 40
MOST_IN_LEGEND = 8
AGREEMENT = 0.1


def _against_time(axes: Axes, name: str, data: Columns, curves: Columns) -> None:
    conditions = list(dict.fromkeys(data["condition"]))
    for number, condition in enumerate(conditions[:MOST_CURVES]):
        own, colour = data["condition"] == condition, f"C{number % 10}"
        text = condition.replace("$", r"\$").lstrip("_")
        axes.plot(data["t"][own], data["measurement"][own], "o", color=colour, markersize=3.5, alpha=0.8, label=text)
        along = curves["condition"] == condition
        times, values = curves["t"][along], curves["prediction"][along]
        # Measurements with their own scales have a curve each.
        for piece in np.split(np.arange(len(times)), np.flatnonzero(np.diff(times) < 0) + 1):
            axes.plot(times[piece], values[piece], color=colour, linewidth=1.3)
    if 1 < len(conditions) <= MOST_IN_LEGEND:
        axes.legend(fontsize=8)
    shown = f", in the first {MOST_CURVES} conditions" if len(conditions) > MOST_CURVES else ""
    label(axes, name + shown, "time t", name)


def _against_predictions(axes: Axes, name: str, data: Columns) -> None:
    axes.plot(data["prediction"], data["measurement"], "o", markersize=3.5, alpha=0.8)
    ends = [
        min(data["prediction"].min(), data["measurement"].min()),
        max(data["prediction"].max(), data["measurement"].max()),
    ]
    axes.plot(ends, ends, color="#999999", linewidth=1)
    axes.set_xscale("linear" if data["scale"][0] == "lin" else "log")
    label(axes, name, "predicted", "measured")


def _observable_panel(name: str, data: Columns, curves: Columns) -> Panel:
    """Steady states, and conditions that each have one time, are set against their predictions."""

    def draw(axes: Axes) -> None:
        if np.isinf(data["t"]).any() or np.ptp(data["t"]) == 0:
            _against_predictions(axes, name, data)
        else:
            _against_time(axes, name, data, curves)
        if data["scale"][0] != "lin":
            axes.set_yscale("log")
            axes.set_ylim(data["measurement"].min() / 3, data["measurement"].max() * 3)
        axes.grid(alpha=0.3)

    return draw


def fit_panels(data: Columns, curves: Columns) -> list[Panel]:
    """One for each observable, up to a page of them."""

    def rows_of(table: Columns, name: str) -> Columns:
        return {key: column[table["observable"] == name] if len(column) else column for key, column in table.items()}

    names = list(dict.fromkeys(data["observable"]))[:MOST_PANELS]
    return [_observable_panel(str(name), rows_of(data, name), rows_of(curves, name)) for name in names]


def starts_panel(values: Any) -> Panel:
    def draw(axes: Axes) -> None:
        above = np.asarray(values)[np.isfinite(values)] - values[0]
        agreeing = int((above <= AGREEMENT).sum())
        colours = np.where(above <= AGREEMENT, "#d55e00", "#0072b2")
        axes.scatter(np.arange(1, len(above) + 1), above, s=8, c=colours)
        axes.set_yscale("symlog", linthresh=AGREEMENT)
        axes.set_ylim(bottom=-AGREEMENT / 2)
        axes.grid(alpha=0.3)
        label(
            axes, f"{agreeing} of {len(values)} starts reach {values[0]:.6g}", "starts, sorted", "value above the best"
        )

    return draw


def profile_panel(name: str, values: Any, objective: Any, threshold: float) -> Panel:
    def draw(axes: Axes) -> None:
        least = min(objective)
        axes.plot(values, np.asarray(objective) - least, marker=".")
        axes.axhline(threshold - least, color="#d55e00", linestyle="--", linewidth=1)
        if min(values) > 0 and max(values) > 20 * min(values):
            axes.set_xscale("log")
        axes.set_ylim(-0.05 * (threshold - least), 1.6 * (threshold - least))
        axes.grid(alpha=0.3)
        label(axes, f"Profile of {name}", name, "value above the best")

    return draw


def figure_of(drawings: Sequence[Panel], make: Callable[..., Figure] = Figure) -> Figure:
    figure, all_axes = panels(len(drawings), 4 if len(drawings) > 9 else None, make)
    for axes, draw_on in zip(all_axes, drawings, strict=True):
        draw_on(axes)
    return figure


def _columns(table: Path) -> Columns:
    rows = read_table(table)
    columns = {key: np.array([row[key] for row in rows]) for key in ("observable", "condition", "scale")}
    return columns | {
        key: np.array(numbers(rows, key)) for key in ("t", "prediction", "measurement") if not rows or key in rows[0]
    }


def draw(folder: Path) -> list[Path]:
    if not all((folder / name).exists() for name in ("starts.csv", "predictions.csv", "curves.csv")):
        return []
    pictures = {
        "fit": fit_panels(_columns(folder / "predictions.csv"), _columns(folder / "curves.csv")),
        # A parameter may be called `value` too, so that column is found by its place.
        "starts": [
            starts_panel(
                np.loadtxt(folder / "starts.csv", delimiter=",", skiprows=1, usecols=1, ndmin=1, encoding="utf-8")
            )
        ],
    }
    if (folder / "profiles.csv").exists():
        pictures["profiles"] = [
            profile_panel(name, numbers(rows, "value"), numbers(rows, "objective"), float(rows[0]["threshold"]))
            for name, rows in list(grouped(read_table(folder / "profiles.csv"), "parameter").items())[: 4 * MOST_PANELS]
        ]
    return [save_beside(figure_of(drawings), folder / name) for name, drawings in pictures.items()]
