"""The extension that python/binding builds. It is not public."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any, TypeAlias

from numpy.typing import NDArray

_Path: TypeAlias = str | PathLike[str]

version: str
max_threads: int
max_states: int
max_parameters: int
max_json_depth: int

class Configuration:
    @staticmethod
    def from_file(path: _Path, /) -> Configuration: ...
    @staticmethod
    def from_dict(config: Any, /) -> Configuration: ...
    def set(self, key: str, value: Any, /) -> None: ...
    def with_numbers(self, keys: Sequence[str], values: Sequence[float], /) -> Configuration: ...
    def json(self) -> str: ...
    def evaluate(self, expressions: Sequence[str], points: Sequence[Mapping[str, float]], /) -> list[float]: ...

class Model:
    @staticmethod
    def load(path: _Path, /) -> Model: ...
    def save(self, path: _Path, /) -> None: ...
    def json(self) -> str: ...

class Input:
    @staticmethod
    def hold(
        file: _Path | None, array: NDArray[Any] | None, column_arrays: Sequence[NDArray[Any]], columns: Sequence[str], /
    ) -> Input: ...

class Engine:
    def __init__(self, device: str, threads: int, /) -> None: ...
    def simulate(
        self,
        configuration: Configuration,
        model: Model | None,
        initial: Input,
        parameters: Input,
        tune: bool,
        out: _Path | None,
        statistics_file: _Path | None,
        summaries_file: _Path | None,
        states: bool,
        statistics: bool,
        on_device: bool,
        /,
    ) -> None: ...
    def train(
        self,
        configuration: Configuration,
        data: Input,
        parameters: Input,
        start: Model | None,
        out: _Path | None,
        resume: bool,
        /,
    ) -> None: ...
    def evaluate(self, configuration: Configuration, model: Model, out: _Path | None, baseline: bool, /) -> None: ...
    def tune(self, configuration: Configuration, out: _Path | None, /) -> None: ...
    def info(self) -> None: ...
    def descriptor(self) -> int: ...
    def messages(self) -> list[tuple[int, str, float, str]]: ...
    def linger(self) -> bool: ...
    def cancel(self) -> None: ...
    def finish(self) -> dict[str, Any]: ...
    def close(self) -> None: ...
