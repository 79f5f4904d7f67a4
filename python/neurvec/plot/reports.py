"""The plots of `run`, `evaluate` and `tune`."""

from pathlib import Path

from matplotlib.ticker import LogLocator

from .drawing import against_time, for_log_axis, grouped, label, numbers, panels, read_table, save_beside


def draw_errors(table: Path) -> list[Path]:
    rows = read_table(table)
    if not rows:
        return []
    has_energy = "energy_drift" in rows[0]
    figure, axes = panels(2 if has_energy else 1)
    against_time(axes[0], rows, "mse", "Error on unseen initial states", "mean squared error")
    if has_energy:
        against_time(axes[1], rows, "energy_drift", "Energy drift", "mean |E(t) - E(0)|")
    return [save_beside(figure, table)]


def draw_losses(table: Path) -> list[Path]:
    rows = read_table(table)
    if len(rows) < 2:
        return []
    figure, (axes,) = panels(1)
    for name in ("training", "validation"):
        axes.semilogy(numbers(rows, "round"), for_log_axis(numbers(rows, f"{name}_loss")), label=name)
    label(axes, "Training", "epoch or iteration", "mean squared error, standardised")
    axes.legend()
    return [save_beside(figure, table)]


def draw_candidates(table: Path) -> list[Path]:
    tried = read_table(table)
    error = "relative_error" if tried and "relative_error" in tried[0] else "mse"
    rows = [row for row in tried if 0 < float(row[error]) < 1e100]
    if not rows:
        return []
    figure, (axes,) = panels(1)
    for corrected, group in grouped(rows, "corrected").items():
        microseconds = [1e6 * seconds for seconds in numbers(group, "seconds_per_trajectory")]
        axes.loglog(microseconds, numbers(group, error), "o", label="corrected" if corrected == "true" else "plain")
    measure = "mean squared error at the end" if error == "mse" else "relative error"
    label(axes, "Solvers that were tried", "run time per trajectory (µs)", measure)
    axes.grid(alpha=0.3)
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.minorticks_off()
    axes.legend()
    return [save_beside(figure, table)]


def draw(folder: Path) -> list[Path]:
    plots = {"error.csv": draw_errors, "loss.csv": draw_losses, "candidates.csv": draw_candidates}
    return [path for name, plot in plots.items() if (folder / name).exists() for path in plot(folder / name)]
