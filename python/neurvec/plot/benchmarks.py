"""The plots of neurvec-bench."""

import math
from collections.abc import Callable
from pathlib import Path

from matplotlib.figure import Figure

from .drawing import COLOURS, Row, against_time, grouped, label, numbers, panels, read_table, save_beside

PEER_COLOURS = {
    "neurvec": "#0072b2",
    "Boost.odeint": "#d55e00",
    "diffrax": "#009e73",
    "heyoka": "#cc79a7",
    "odeint, packs": "#56b4e9",
    "CVODE": "#e69f00",
    "numbalsoda": "#000000",
}


def curves_of(rows: list[Row], column: str, y: str) -> Figure:
    cases = grouped((row for row in rows if row[column]), "case")
    figure, axes = panels(len(cases), 4)
    for panel, (case, curves) in zip(axes, cases.items(), strict=True):
        against_time(panel, curves, column, case, y)
        panel.set_ylim(top=min(panel.get_ylim()[1], 1e6))
    return figure


def orbits(rows: list[Row]) -> Figure:
    groups = grouped(rows, "orbit")
    figure, axes = panels(4 * len(groups), 4)
    free = iter(axes)
    for orbit, group in groups.items():
        for solver, path in grouped(group, "solver").items():
            panel = next(free)
            panel.plot(numbers(path, "qx"), numbers(path, "qy"), linewidth=0.8, color=COLOURS.get(solver))
            panel.set(xlim=(-0.9, 0.9), ylim=(-0.6, 1))
            label(panel, f"Hénon-Heiles orbit {orbit} to t = 100: {solver}", "qx", "qy")
    return figure


def histograms(rows: list[Row]) -> Figure:
    shown = grouped((row for row in rows if row["state"] in ("r", "r_dot", "qy", "py")), "state")
    figure, axes = panels(4 * len(shown), 4)
    free = iter(axes)
    for state, group in shown.items():
        for solver, cells in grouped(group, "solver").items():
            counts = [[math.log10(1 + n) for n in numbers(cells, name)] for name in cells[0] if name.startswith("bin")]
            extent = (float(cells[0]["t"]), float(cells[-1]["t"]), float(cells[0]["low"]), float(cells[0]["high"]))
            panel = next(free)
            image = panel.imshow(counts, origin="lower", aspect="auto", extent=extent, vmin=0, vmax=3.5)
            label(panel, f"{cells[0]['system']}: {solver}", "time t", state)
        figure.colorbar(image, ax=panel, label="log10(1 + trajectories)")
    return figure


def error_map(rows: list[Row]) -> Figure:
    titles = {
        "leading": "Euler's leading error term",
        "learned": "Learned correction",
        "difference": "Their difference",
    }
    figure, axes = panels(len(titles), 3)
    for panel, (column, title) in zip(axes, titles.items(), strict=True):
        image = panel.tricontourf(numbers(rows, "theta"), numbers(rows, "omega"), numbers(rows, column), 20)
        figure.colorbar(image, ax=panel, label="length of the vector")
        label(panel, title, "theta (rad)", "omega (rad/s)")
    return figure


def ablation(rows: list[Row]) -> Figure:
    figure, axes = panels(2)
    names = [f"{row['hidden']}, {row['activation']}" for row in rows]
    for panel, column, x in zip(axes, ("epsilon", "MSE"), ("network's time over the scheme's", "MSE"), strict=True):
        panel.barh(names, numbers(rows, column), log=True)
        panel.invert_yaxis()
        label(panel, f"2-link pendulum: {column}", x, "")
    return figure


def peers(rows: list[Row], error: str = "mse", meaning: str = "mean squared error at the end") -> Figure:
    workloads = grouped((row for row in rows if 0 < float(row[error]) < 1), "workload")
    figure, axes = panels(len(workloads) + 1, 3)
    key = axes.pop()
    entries = {}
    for panel, (workload, group) in zip(axes, workloads.items(), strict=True):
        for peer, runs in grouped(group, "peer").items():
            for method, points in grouped(runs, "method").items():
                corrected = method.startswith("corrected")
                entries[f"{peer}, corrected" if corrected else peer] = panel.loglog(
                    numbers(points, "microseconds"),
                    numbers(points, error),
                    "*" if corrected else ".-",
                    markersize=13 if corrected else 5,
                    linewidth=1,
                    color=PEER_COLOURS[peer],
                )[0]
        label(panel, workload, "run time per trajectory (µs)", meaning)
        panel.grid(alpha=0.3)
    key.axis("off")
    key.legend(entries.values(), entries.keys(), loc="center", fontsize=12, title="A line for each method")
    return figure


PLOTS: list[tuple[str, str, Callable[[list[Row]], Figure]]] = [
    ("accuracy_curves", "accuracy", lambda rows: curves_of(rows, "mse", "mean squared error")),
    ("accuracy_curves", "energy", lambda rows: curves_of(rows, "energy_drift", "mean |E(t) - E(0)|")),
    ("accuracy_orbits", "orbits", orbits),
    ("histogram_cells", "histogram", histograms),
    ("error_map_cells", "error_map", error_map),
    ("ablation", "ablation", ablation),
    ("peers_curves", "peers", peers),
    ("models_curves", "models", lambda rows: peers(rows, "relative_error", "relative error at the end")),
    ("dosing_curves", "dosing_race", lambda rows: peers(rows, "relative_error", "relative error")),
]


def draw(folder: Path) -> list[Path]:
    return [
        save_beside(plot(read_table(folder / f"{table}.csv")), folder / f"{picture}.png")
        for table, picture, plot in PLOTS
        if (folder / f"{table}.csv").exists()
    ]
