"""A trained corrector."""

import json
import tempfile
from pathlib import Path
from typing import Any

from ._arrays import PathLike, is_path, path_of
from ._installation import native
from ._reports import Record, Report
from .errors import InputError


class Model:
    """A trained corrector, from `train`, `tune` or `Model.load`. It never changes, and can be pickled.

    Attributes:
        report: That of its training, or None if it was loaded.
    """

    def __init__(self, held: native.Model, report: Report | None = None) -> None:
        if not isinstance(held, native.Model):
            raise InputError("a Model comes from neurvec.train, or from Model.load(path)")
        self._held = held
        self.report = report

    @classmethod
    def load(cls, path: PathLike) -> "Model":
        """Opens a .safetensors file that any release of neurvec wrote."""
        return cls(native.Model.load(path_of(path, "path")))

    def save(self, path: PathLike) -> None:
        """Writes a .safetensors file, which the `neurvec` command reads too."""
        self._held.save(path_of(path, "path"))

    @property
    def info(self) -> Record:
        """What it was trained for, as `neurvec info MODEL --json` gives it."""
        info: Record = json.loads(self._held.json(), object_hook=Record)
        return info

    def __repr__(self) -> str:
        info = self.info
        system = info.system.get("name") or ", ".join(info.system.states[:8])
        return f"<neurvec.Model of {system}: one correction for each {info.corrector.get('span', 'step')}>"

    def __getstate__(self) -> tuple[bytes, Report | None]:
        with tempfile.TemporaryDirectory() as folder:
            self.save(path := Path(folder, "model.safetensors"))
            return path.read_bytes(), self.report

    def __setstate__(self, state: tuple[bytes, Report | None]) -> None:
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder, "model.safetensors")).write_bytes(state[0])
            self._held, self.report = native.Model.load(path), state[1]


def held_model(model: Any) -> native.Model:
    if not isinstance(model, Model) and not is_path(model):
        raise InputError(f"the model is a {type(model).__name__}. Give a neurvec.Model, or the path of one")
    return (model if isinstance(model, Model) else Model.load(model))._held
