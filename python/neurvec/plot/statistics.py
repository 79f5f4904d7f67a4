"""The bands of `simulate --stats`."""

from pathlib import Path

from matplotlib.axes import Axes

from .drawing import Row, grouped, label, numbers, panels, read_table, save_beside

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


def draw_spread(axes: Axes, row: Row) -> None:
    """A summary has one row, and no time."""
    columns = ["min", *(column for column in row if column.startswith("q")), "max", "mean"]
    axes.plot([float(row[column]) for column in columns], columns, "o", color="#08519c")
    axes.grid(alpha=0.3)
    label(axes, f"{row['state']}, over {row['count']} trajectories", row["state"], "")


def draw(table: Path) -> list[Path]:
    rows = read_table(table)
    states = list(grouped((row for row in rows if row["t"] != "nan"), "state").items())[:MOST_STATES]
    summaries = [row for row in rows if row["t"] == "nan"][:MOST_STATES]
    if not states:
        return []
    count = len(states) + len(summaries)
    figure, axes = panels(count)
    for panel, (state, series) in zip(axes, states, strict=False):
        draw_bands(panel, state, series)
    for panel, row in zip(axes[len(states) :], summaries, strict=True):
        draw_spread(panel, row)
    axes[0].legend(fontsize=8)
    return [save_beside(figure, table)]
