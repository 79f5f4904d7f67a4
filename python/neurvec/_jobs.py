"""The jobs of the `neurvec` command."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from . import _engines
from ._arrays import NOTHING, PathLike, columns_of, from_columns, input_of, optional_path, path_of, text_of
from ._configuration import Config, configuration_of, set_entry, set_parameters
from ._data import Data, rows_apart
from ._dlpack import on_gpu
from ._installation import native
from ._model import Model, held_model
from ._reports import Report
from ._result import Result
from ._resume import last_states, resume
from ._tracing.symbols import is_sympy
from .errors import TooLargeError

WAYS_OUT = 'In Python: keep_states=False, with summaries or statistics=True; or out="states.npy"'


def simulate(
    config: Config,
    *,
    initial: Any = None,
    parameters: Any = None,
    records: Any = None,
    sensitivities: Sequence[str] | str | None = None,
    gradients: Sequence[str] | str | None = None,
    weights: Any = None,
    summary_weights: Any = None,
    model: Model | PathLike | None = None,
    tune: bool = False,
    settings: Mapping[str, Any] | None = None,
    keep_states: bool | None = None,
    keep_events: bool = False,
    statistics: bool | PathLike = False,
    out: PathLike | None = None,
    summaries_out: PathLike | None = None,
    events_out: PathLike | None = None,
    observations_out: PathLike | None = None,
    on_device: bool = False,
    device: str = "auto",
    threads: int = 0,
    progress: bool | None = None,
) -> Result:
    """Integrates the ensemble that a configuration describes.

    Args:
        config: A dict, or the path of a JSON file. A dict may hold NumPy values and SymPy expressions.
        initial: The initial states, in place of the configuration's: (state,) or (trajectory, state), a dict or
            DataFrame of columns, or a .npy or .csv file. The rows set the number of trajectories. A dict may
            name just some of the states, and `[S]` is the concentration of `S`. Given an earlier Result, the run
            goes on from its last time and states, with the parameters that varied there.
        parameters: The same for parameters. In a dict, each is a number, a distribution, or an array with a value
            for each trajectory. A bare array has the varying parameters in alphabetical order.
        records: Dosing records as NONMEM has them: a DataFrame, a dict of columns, or a .csv. Each ID is a
            trajectory, and `result.to_pandas("observations")` has the outputs at its observations.
        sensitivities: Parameters, and states for their initial values. `result.sensitivities` then has the derivatives
            of the outputs by each, and `result.summary_sensitivities` those of the summaries.
        gradients: The same for the summaries alone, by a reverse pass, whose cost does not grow with their number.
        weights: (time, trajectory, output). `gradients` then differentiates each trajectory's "weighted sum" of its
            saved outputs, in one pass. With the derivatives of a loss by `y`, that is the loss's gradient.
        summary_weights: (trajectory, summary), for the summaries' part of that sum.
        model: A corrector.
        tune: Whether the run chooses its own solver for `tolerance`, and trains a corrector if one will pay.
        settings: Changes to the configuration, such as {"solver.rtol": 1e-8}.
        keep_states: Whether to hold the saved states in memory. By default, unless there is an `out`.
        keep_events: Whether to hold every firing of the events, for `result.to_pandas("events")`.
        statistics: True for `result.statistics`, or a .csv file to write them to as well.
        out: A .npy or .csv file for the states.
        summaries_out: The same for the summaries.
        events_out: The same for every firing of the events.
        observations_out: The same for the observations of the records.
        on_device: On a GPU, leaves `result.y` in its memory, for `from_dlpack`.
        device: "auto", "cpu", "cuda", "cuda:N", or "cuda:all" to share the run among every GPU. Arrays may lie on a
            GPU, if they have `__dlpack__`. "auto" and "cuda" then mean that one, which reads them in place.
        threads: 0 uses every core.
        progress: Whether long work shows a bar. By default, in a terminal or a notebook.

    Raises:
        InputError: The input is wrong, or the result would not fit in memory.
        RunError: The work could not be done. A trajectory that fails is no error: see `result.failed`.
    """
    config, rows = rows_apart(config)
    configuration = configuration_of(config, settings)
    for key, names in directions_of(sensitivities, gradients).items():
        configuration.set(f"simulate.{key}", names)
    if isinstance(initial, Result):
        section = config.get("simulate") if isinstance(config, Mapping) else None
        carried = resume(configuration, {"start": 0} if "simulate.start" in (settings or ()) else section, initial)
        if carried and (named := {} if parameters is None else columns_of(parameters)) is not None:
            parameters = carried | named
        initial = last_states(initial, "initial")
    data = Data(_initial_input(configuration, initial), _parameter_input(configuration, config, parameters), rows)
    data.weights = weights, summary_weights
    if records is not None:
        data.take_records(records)
    files = {"out": out, "summaries_out": summaries_out, "events_out": events_out, "observations_out": observations_out}
    wanted = Wanted(keep_states, keep_events, statistics, on_device, files)
    return run_simulation(configuration, data, wanted, model, tune, device, threads, progress)


def directions_of(sensitivities: Any, gradients: Any) -> dict[str, list[str]]:
    """As keys of the section `simulate`."""
    return {
        key: [text_of(name) for name in ([names] if isinstance(names, str) or is_sympy(names) else names)]
        for key, names in (("sensitivities", sensitivities), ("gradients", gradients))
        if names is not None
    }


@dataclass
class Wanted:
    """The arguments of `simulate` that say what becomes of the result. The files are by the names of theirs."""

    keep_states: bool | None = None
    keep_events: bool = False
    statistics: bool | PathLike = False
    on_device: bool = False
    files: Mapping[str, PathLike | None] = field(default_factory=dict)

    def keeps_states(self) -> bool:
        return self.files.get("out") is None if self.keep_states is None else bool(self.keep_states)


def run_simulation(
    configuration: native.Configuration,
    data: Data,
    wanted: Wanted,
    model: Model | PathLike | None,
    tune: bool,
    device: str,
    threads: int,
    progress: bool | None,
    reword: Callable[[str], str] = str,
) -> Result:
    fields = simulated_fields(configuration, data, wanted, model, tune, device, threads, progress, reword)
    result = Result(fields | {"keeps_events": bool(wanted.keep_events)}, configuration, data.ids)
    out = optional_path(wanted.files.get("out"), "out") or ""
    if wanted.keep_states is None and result.y is None and out.lower().endswith(".npy"):
        result._take_frames(np.load(out, mmap_mode="r"))
    return result


def simulated_fields(
    configuration: native.Configuration,
    data: Data,
    wanted: Wanted,
    model: Model | PathLike | None,
    tune: bool,
    device: str,
    threads: int,
    progress: bool | None,
    reword: Callable[[str], str],
) -> dict[str, Any]:
    corrector = None if model is None else held_model(model)
    files = {name: path_of(path, name) for name, path in wanted.files.items() if path is not None}
    if not isinstance(wanted.statistics, bool | np.bool_ | None):
        files["statistics"] = path_of(wanted.statistics, "statistics")
    kept = (wanted.keeps_states(), bool(wanted.statistics), bool(wanted.on_device), bool(wanted.keep_events))
    held = data.held()

    def start(engine: native.Engine) -> None:
        engine.simulate(configuration, corrector, held, bool(tune), files, *kept)

    try:
        return _engines.run(start, _beside(device, data.initial, data.parameters), threads, progress, reword)
    except TooLargeError as error:
        raise TooLargeError(f"{error}. {WAYS_OUT}") from None


def train(
    config: Config,
    *,
    data: Any = None,
    parameters: Any = None,
    start_from: Model | PathLike | None = None,
    out: PathLike | None = None,
    resume: bool = False,
    settings: Mapping[str, Any] | None = None,
    device: str = "auto",
    threads: int = 0,
    progress: bool | None = None,
) -> Model:
    """Trains a corrector. `model.report` says how that went.

    Args:
        data: Trajectories to learn from, saved at every step: (time, trajectory, state), or a file. By default it
            integrates its own.
        parameters: The varying parameters of each of them.
        start_from: A model to fine-tune.
        out: Where to write the model, with its losses and checkpoints beside it.
        resume: Whether to go on from the checkpoint beside `out`.

    The other arguments are those of `simulate`.
    """
    configuration = configuration_of(config, settings)
    inputs = (input_of(data, "data"), input_of(parameters, "parameters"))
    first = None if start_from is None else held_model(start_from)
    path = optional_path(out, "out")
    device = _beside(device, *inputs)
    fields = _engines.run(
        lambda engine: engine.train(configuration, *inputs, first, path, bool(resume)), device, threads, progress
    )
    return Model(fields["model"], Report(fields))


def evaluate(
    config: Config,
    model: Model | PathLike,
    *,
    baseline: bool = True,
    out: PathLike | None = None,
    settings: Mapping[str, Any] | None = None,
    device: str = "auto",
    threads: int = 0,
    progress: bool | None = None,
) -> Report:
    """Measures a corrector's error and speed, on initial states that training never saw.

    The report's `coarse`, `fine` and `corrected` each have an `mse` and `seconds`.

    Args:
        baseline: Whether to search for the fastest plain scheme that is as accurate.
        out: A folder for the report and its tables, which `neurvec-plot` draws.

    The other arguments are those of `simulate`.
    """
    arguments = (configuration_of(config, settings), held_model(model), optional_path(out, "out"), bool(baseline))
    return Report(_engines.run(lambda engine: engine.evaluate(*arguments), device, threads, progress))


def tune(
    config: Config,
    *,
    out: PathLike | None = None,
    settings: Mapping[str, Any] | None = None,
    device: str = "auto",
    threads: int = 0,
    progress: bool | None = None,
) -> Report:
    """Finds the fastest solver, plain or corrected, that meets the configuration's `tolerance`.

    Run the winner with `simulate(report.config, model=report.model)`. The model is None if a plain scheme won, and
    the configuration too if nothing meets the tolerance.

    Args:
        out: A folder for the winner and the report.

    The other arguments are those of `simulate`.
    """
    arguments = (configuration_of(config, settings), optional_path(out, "out"))
    fields = _engines.run(lambda engine: engine.tune(*arguments), device, threads, progress)
    report = Report(fields)
    report["config"] = fields["configuration"] and json.loads(fields["configuration"].json())
    report["model"] = fields["model"] and Model(fields["model"])
    return report


def info() -> Report:
    """The version, the devices, the built-in systems and the schemes."""
    return Report(_engines.run(native.Engine.info, "cpu", 0, False))


def _beside(device: str, *inputs: native.Input) -> str:
    """Where the choice is left open, the GPU that holds the inputs."""
    gpu = max(given.gpu() for given in inputs)
    return f"cuda:{gpu}" if gpu >= 0 and device in ("auto", "cuda") else device


def _is_entry(value: Any) -> bool:
    """Whether it is one value, formula or distribution, as a configuration has them."""
    if on_gpu(value):
        return False
    return isinstance(value, Mapping | str) or not hasattr(value, "__len__") or getattr(value, "ndim", 1) == 0


def _without_labels(configuration: native.Configuration, table: Any) -> dict[Any, Any] | None:
    """Its columns, less those of text in a DataFrame or a structured array that name nothing in the system."""
    columns = columns_of(table)
    if columns is None or isinstance(table, Mapping):
        return columns
    labels = [name for name, values in columns.items() if np.ndim(values) == 1 and not _holds_numbers(values)]
    if labels:
        system = json.loads(configuration.json())["system"]
        known = {name.lower() for name in (*system.get("states", ()), *system["parameters"])}
        return {name: values for name, values in columns.items() if name not in labels or name.lower() in known}
    return columns


def _holds_numbers(column: Any) -> bool:
    values = np.asarray(column)
    return values.dtype.kind in "biuf" or (values.dtype.kind == "O" and not any(isinstance(v, str) for v in values))


def _initial_input(configuration: native.Configuration, initial: Any) -> native.Input:
    if not isinstance(initial, Mapping):
        table = _without_labels(configuration, initial)
        return input_of(initial, "initial") if table is None else from_columns(table, "initial")
    # Beside an array, a number is a column too.
    has_arrays = not all(map(_is_entry, initial.values()))
    columns = {}
    for name, value in initial.items():
        if has_arrays and not isinstance(value, Mapping | str):
            columns[name] = value
        else:
            # An amount replaces a concentration, and the other way round.
            key = text_of(name)
            configuration.set("initial." + (key[1:-1] if key.startswith("[") else f"[{key}]"), None)
            set_entry(configuration, f"initial.{key}", value, f"initial[{name!r}]")
    if not columns:
        return NOTHING
    configuration.set("simulate.fill_initial", True)
    return from_columns(columns, "initial")


def _parameter_input(configuration: native.Configuration, config: Config, parameters: Any) -> native.Input:
    columns = _without_labels(configuration, parameters)
    if columns is None:
        return input_of(parameters, "parameters")
    if entries := {name: value for name, value in columns.items() if _is_entry(value)}:
        set_parameters(configuration, config, entries)
    return from_columns({name: value for name, value in columns.items() if name not in entries}, "parameters")
