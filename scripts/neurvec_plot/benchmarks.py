from pathlib import Path


def draw(folder: Path) -> list[Path]:
    return []
