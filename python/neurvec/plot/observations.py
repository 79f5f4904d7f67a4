"""The table of `simulate --observations`: each output against the time, with a line for each of some subjects."""

import csv
from pathlib import Path

import numpy as np

from .drawing import label, panels, save_beside

MOST_SUBJECTS = 200
MOST_PANELS = 12


def _first_subjects(table: Path) -> list[list[list[float]]]:
    """Their rows, from the time on."""
    subjects: dict[object, list[list[float]]] = {}
    with table.open(newline="", encoding="utf-8", errors="replace") as file:
        rows = np.load(table, mmap_mode="r") if table.suffix.lower() == ".npy" else csv.reader(file.readline() and file)
        for subject, *cells in rows:
            if subject in subjects or len(subjects) < MOST_SUBJECTS:
                subjects.setdefault(subject, []).append([float(cell) for cell in cells])
    return list(subjects.values())


def draw(table: Path, outputs: list[str]) -> list[Path]:
    subjects = [np.array(rows) for rows in _first_subjects(table)]
    if not subjects:
        return []
    figure, axes = panels(min(len(outputs), MOST_PANELS))
    for column, (panel, name) in enumerate(zip(axes, outputs, strict=False), 1):
        for rows in subjects:
            panel.plot(rows[:, 0], rows[:, column], marker=".", markersize=3, linewidth=0.7, alpha=0.7)
        panel.grid(alpha=0.3)
        label(panel, f"{name}, in {len(subjects)} subjects", "time", name)
    return [save_beside(figure, table)]
