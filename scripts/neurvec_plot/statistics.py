"""The bands of `simulate --stats`."""

from pathlib import Path

from matplotlib.axes import Axes

from neurvec_plot.drawing import Row, grouped, label, numbers, panels, read_table, save

MOST_STATES = 12


def draw_bands(axes: Axes, state: str, rows: list[Row]) -> None:
    times = numbers(rows, "t")
    means = numbers(rows, "mean")
    spreads = list(zip(means, numbers(rows, "std"), strict=True))
    axes.fill_between(times, numbers(rows, "min"), numbers(rows, "max"), color="#dddddd", label="range")
    lower = [mean - spread for mean, spread in spreads]
    upper = [mean + spread for mean, spread in spreads]
    axes.fill_between(times, lower, upper, color="#9ecae1", label="mean ± deviation")
    axes.plot(times, means, color="#08519c", label="mean")
    for column in rows[0]:
        if column.startswith("q"):
            axes.plot(times, numbers(rows, column), linestyle="--", linewidth=1, label=f"quantile {column[1:]}")
    label(axes, f"{state}, over {rows[0]['count']} trajectories", "time t", state)


def draw(table: Path) -> list[Path]:
    states = list(grouped(read_table(table), "state").items())[:MOST_STATES]
    if not states:
        return []
    figure, axes = panels(len(states), 2 if len(states) == 4 else 3)
    for panel, (state, rows) in zip(axes, states, strict=True):
        draw_bands(panel, state, rows)
    axes[0].legend(fontsize=8)
    return [save(figure, table.with_suffix(".png"))]
