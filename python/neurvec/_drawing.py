"""`Result.plot`. Unlike the plots of files, it draws through pyplot, so that `show` and notebooks find the figure."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ._arrays import PathLike, path_of
from ._logs import EventLog
from ._result import Result
from .errors import InputError
from .plot import crossings, summaries
from .plot.drawing import label, panels, save

MOST_PANELS = 12
MOST_LINES = 30
# Bands are drawn from this many trajectories, evenly spaced.
MOST_SAMPLED = 20000


def draw_series(axes: Axes, result: Result, name: str) -> None:
    times = result.t
    if result.y is None and result.statistics:
        mean, spread, least, most = (
            result.statistics[key][:, result.columns.index(name)] for key in ("mean", "std", "min", "max")
        )
        axes.fill_between(times, least, most, color="#dddddd", label="range")
        axes.fill_between(times, mean - spread, mean + spread, color="#9ecae1", label="mean ± deviation")
        axes.plot(times, mean, color="#08519c", label="mean")
    elif (values := result[name]).shape[1] <= MOST_LINES:
        axes.plot(times, values, linewidth=1.2, marker="o" if len(times) < 3 else "")
    else:
        sample = values[:, np.linspace(0, values.shape[1] - 1, min(values.shape[1], MOST_SAMPLED)).astype(int)]
        rows = np.repeat(np.arange(len(times)), sample.shape[1])
        bands = summaries.quantiles_by_group(
            rows, sample.ravel().astype(float), len(times), [0.05, 0.25, 0.5, 0.75, 0.95]
        )
        axes.fill_between(times, bands[0], bands[4], color="#deebf7", label="5% to 95%")
        axes.fill_between(times, bands[1], bands[3], color="#9ecae1", label="25% to 75%")
        axes.plot(times, bands[2], color="#08519c", label="median")
    positive = times[(times > 0) & np.isfinite(times)]
    if len(positive) > 2 and times.min() >= 0 and np.median(positive) < 0.01 * positive.max():
        axes.set_xscale("log")
    axes.grid(alpha=0.3)
    label(axes, name, "time t", name)


def draw_summary(axes: Axes, result: Result, name: str) -> None:
    values = np.asarray(result.summaries[name] if name in result.summaries else result[name], float)
    swept = {key: places for key, places in result.parameters.items() if np.ptp(places) > 0 and key != name}
    starts = result.initial_grids or ({} if swept else result._starts)
    if grids := {f"initial {key}": places for key, places in starts.items() if np.ptp(places) > 0}:
        swept = grids | {key: places for key, places in swept.items() if 2 * len(np.unique(places)) <= len(places)}
    if len(swept) == 1:
        summaries.draw_curve(axes, name, values, *next(iter(swept.items())))
    elif len(swept) == 2 and np.prod([len(np.unique(places)) for places in swept.values()]) <= 2 * len(values):
        summaries.draw_map(axes, name, values, swept)
    else:
        summaries.draw_histogram(axes, name, values)


@contextmanager
def _figure(count: int, path: PathLike | None) -> Iterator[tuple[Figure, list[Axes]]]:
    """It is saved once it has been drawn, and closed if that fails."""
    figure, axes = panels(count, make=pyplot.figure)
    try:
        yield figure, axes
        if path is not None:
            save(figure, Path(path_of(path, "path")))
    except BaseException:
        pyplot.close(figure)
        raise


def draw(result: Result, names: list[str] | None, path: PathLike | None) -> Figure:
    if names is None:
        timed = result.names if result.y is not None or result.statistics else []
        # Two saved times make no time series.
        series = [] if len(result.t) <= 2 and result.summaries else timed[: max(1, MOST_PANELS - len(result.summaries))]
        wanted = [(name, True) for name in series] + [(name, False) for name in result.summaries][:MOST_PANELS]
    else:
        wanted = [(name, name in result.columns) for name in names]
    if not wanted:
        raise InputError("there is nothing to draw. Keep the states, summaries or statistics, and name at least one")
    with _figure(len(wanted), path) as (figure, axes):
        for panel, (name, is_series) in zip(axes, wanted, strict=True):
            (draw_series if is_series else draw_summary)(panel, result, name)
        if axes[0].get_legend_handles_labels()[0]:
            axes[0].legend(fontsize=8)
    return figure


def _output(result: Result, log: EventLog, name: str) -> tuple[str, Any]:
    if name not in result.columns:
        raise InputError(f"the result has no output {name!r}. It has {', '.join(result.columns)}")
    return name, log.rows[:, 3 + result.columns.index(name)]


def draw_bifurcation(
    result: Result, log: EventLog, output: str, parameter: str | None, path: PathLike | None
) -> Figure:
    known = {**result._starts, **result.initial_grids, **result.parameters}
    swept = [name for name, values in (result.parameters or known).items() if np.ptp(values) > 0]
    if parameter not in known and (parameter is not None or len(swept) != 1):
        raise InputError(f"name the parameter to draw against. Those that vary are: {', '.join(swept) or 'none'}")
    name = swept[0] if parameter is None else parameter
    with _figure(1, path) as (figure, axes):
        crossings.draw_bifurcation(
            axes[0], name, known[name][log.rows[:, 0].astype(int)], *_output(result, log, output)
        )
    return figure


def draw_section(result: Result, log: EventLog, x: str, y: str, path: PathLike | None) -> Figure:
    with _figure(1, path) as (figure, axes):
        crossings.draw_section(axes[0], log.rows[:, 0].astype(float), _output(result, log, x), _output(result, log, y))
    return figure
