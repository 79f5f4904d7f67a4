"""`solve` and `trace`: from the arguments of SciPy's `solve_ivp` to a configuration."""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import NOTHING, Array, PathLike, from_columns, input_of
from ._configuration import configuration_of
from ._data import Data
from ._dense import DenseOutput
from ._events import add_events, in_own_names, take_events
from ._jobs import Wanted, directions_of, run_simulation
from ._model import Model
from ._problem import traced_problem
from ._reports import Record
from ._result import Result
from ._scipy_options import precision_of, solver_of, span_of, times_of
from ._tracing.equations import Equations
from ._tracing.recording import Problem
from ._tracing.symbols import is_sympy
from .errors import InputError

Function: TypeAlias = Callable[..., Any]
# What SciPy's stiff methods are told of the Jacobian, which neurvec derives; and LSODA's least step.
NEEDLESS = frozenset({"jac", "jac_sparsity", "lband", "uband", "min_step"})


def solve(
    fun: Function | Any,
    t_span: ArrayLike,
    y0: ArrayLike,
    method: str | type = "auto",
    t_eval: ArrayLike | None = None,
    dense_output: bool = False,
    events: Function | Sequence[Function] | None = None,
    vectorized: bool = False,
    args: Sequence[Any] | Mapping[Any, Any] | None = None,
    *,
    rtol: ArrayLike | None = None,
    atol: ArrayLike | None = None,
    first_step: float | None = None,
    max_step: float = math.inf,
    max_steps: int | None = None,
    step: float | None = None,
    states: Sequence[Any] | None = None,
    outputs: Sequence[str] | Mapping[str, Any] | None = None,
    summaries: Mapping[str, Mapping[str, Any]] | None = None,
    equilibrate: bool | Mapping[str, Any] = False,
    sensitivities: Sequence[Any] | str | None = None,
    gradients: Sequence[Any] | str | None = None,
    precision: Any = "float64",
    audit: bool = True,
    tolerance: float | None = None,
    tune: bool = False,
    model: Model | PathLike | None = None,
    settings: Mapping[str, Any] | None = None,
    keep_states: bool | None = None,
    keep_events: bool = False,
    statistics: bool | PathLike = False,
    out: PathLike | None = None,
    summaries_out: PathLike | None = None,
    events_out: PathLike | None = None,
    on_device: bool = False,
    device: str = "auto",
    threads: int = 0,
    progress: bool | None = None,
    **options: Any,
) -> Result:
    """Solves dy/dt = fun(t, y, *args) for a whole ensemble, in place of a loop around `scipy.integrate.solve_ivp`.

    The function is written for one trajectory, as for SciPy. It is called on symbols, checked and compiled.

    Args:
        fun: The derivatives; or SymPy expressions, as {state: expression}.
        t_span: (start, end). With an end of infinity it runs to a terminal event, or else to the steady state.
        y0: (state,) or (trajectory, state); or an earlier Result, for its last states.
        method: "auto" suits stiff and other problems alike. SciPy's RK23 is "bs3", RK45 is "tsit5", Radau and BDF are
            "rodas5p", LSODA is "auto", and DOP853 is itself.
        t_eval: The times to save. By default, the start and the end.
        dense_output: Whether `result.sol(times)` is to give the solution at any times. Each call solves again.
        events: Functions of (t, y, *args), with SciPy's `terminal` and `direction`. A trajectory that one stops keeps
            its last state. `result.t_events` and `y_events` have the first crossing of each, and with `keep_events`
            `result.to_pandas("events")` has all.
        vectorized: Whether `fun` takes y as a column.
        args: Each is a number, or an array or list with one value for each trajectory. Tuples and dicts may hold more
            of those. Anything else, such as a matrix or an array that the function indexes, is passed on as it is.
            `each` and `shared` say outright whether an array's first axis is the trajectories.
            These arrays and `y0` may lie on a GPU.
        rtol: 1e-6 by default.
        atol: One, or one for each state. By default it follows each state's own size.
        first_step: The first step to try.
        max_step: The longest step.
        max_steps: For each trajectory; a million by default.
        step: Takes fixed steps, with a method such as "rk4".
        states: Their names; y0, y1 and so on by default. The parameters have the names in `fun`'s signature.
        outputs: What to save in place of the states: expressions in those names, or {label: expression or function}.
        summaries: Numbers for each trajectory, as {"peak": {"max": expression or function}}. Besides `max` there are
            `min`, `argmax`, `argmin`, `integral`, `mean` and `last`, and `from` and `to` give a window of time.
        equilibrate: Whether to run to the steady state first; or {"parameters": {...}}, with their values meanwhile.
        sensitivities: Names of arguments, and of states for their initial values. `result.sensitivities` then has the
            derivatives of `y` by each, and `result.summary_sensitivities` those of the summaries. An array or a tuple
            stands for its elements, which are named as in `rates_0` and `weights_2_1`.
        gradients: The same for the summaries alone, by a reverse pass, whose cost does not grow with their number.
        precision: "float64" or "float32".
        audit: Whether to measure the error on a sample, and warn if it is large.
        tolerance: The relative error that the result may have, for `tune` and the audit.
        tune: Whether the run chooses its own solver for `tolerance`, which is then `rtol` by default, and trains a
            corrector if one will pay.
        options: SciPy's jac, jac_sparsity, lband, uband and min_step, which are not needed.

    The other arguments are those of `simulate`.

    Returns:
        A Result, whose `y` is (time, trajectory, state).

    Raises:
        TraceError: The function cannot be compiled. The message shows the line, and what to write there.
    """
    for name in options.keys() - NEEDLESS:
        raise InputError(f"solve has no argument {name!r}. See help(neurvec.solve)")
    span = span_of(t_span)
    watched = _listed(events)
    times, beyond = _times_to_save(t_eval, span, watched, summaries)
    section: dict[str, Any] = {"trajectories": 1, "start": span[0], "times": times}
    if not audit:
        section["audit"] = False
    if equilibrate:
        section["equilibrate"] = equilibrate
    section |= directions_of(sensitivities, gradients)
    config, problem, equations = _configure(
        fun, span, y0, args, states, watched, outputs, summaries, section, bool(vectorized), model is not None
    )
    numbers = {f"system.parameters.{name}": value for name, value in equations.values.items()}
    if problem.initial.ndim == 1:
        config["initial"] = dict.fromkeys(problem.states, 0)
        numbers.update(zip([f"initial.{state}" for state in problem.states], problem.state_of(0).tolist(), strict=True))
    config["solver"] = solver_of(method, problem.states, rtol, atol, first_step, max_step, step, max_steps)
    config["precision"] = precision_of(precision)
    if config["precision"] == "float32" and rtol is None and step is None:
        del config["solver"]["rtol"]
    if tolerance is not None or tune:
        config["tolerance"] = {"relative": config["solver"].get("rtol", 1e-6) if tolerance is None else tolerance}
    files = {"out": out, "summaries_out": summaries_out, "events_out": events_out}
    wanted = Wanted(keep_states, keep_events, statistics, on_device, files)
    # No corrector gives the states at an event.
    if watched and wanted.keeps_states() and not (keep_events or events_out or tune or model is not None):
        wanted.keep_events, section["events"] = True, {"first_only": True}
    data = Data(
        input_of(problem.initial if problem.initial.ndim == 2 else None, "y0", problem.states),
        from_columns(equations.varying, "args") if equations.varying else NOTHING,
        equations.rows,
    )
    configuration = configuration_of(config, settings, numbers)
    reword = partial(in_own_names, watched)
    result = run_simulation(configuration, data, wanted, model, tune, device, threads, progress, reword)
    take_events(result, len(watched), span[1] < span[0], bool(keep_events))
    if result.summaries or result.event_counts:
        result._starts = _varying_starts(problem)
    if dense_output:
        result.sol = _dense_output(result, problem, equations, span, {"device": device, "threads": threads})
    if beyond and (result.y is None or isinstance(result.y, np.ndarray)):
        result.t = result.t[:-1]
        result._take_frames(None if result.y is None else result._all_columns()[:-1])
        result.statistics = result.statistics and Record(
            (key, values[:-1]) for key, values in result.statistics.items()
        )
    return result


def trace(
    fun: Function | Any,
    t_span: ArrayLike,
    y0: ArrayLike,
    *,
    t_eval: ArrayLike | None = None,
    events: Function | Sequence[Function] | None = None,
    vectorized: bool = False,
    args: Sequence[Any] | Mapping[Any, Any] | None = None,
    states: Sequence[Any] | None = None,
    outputs: Sequence[str] | Mapping[str, Any] | None = None,
    summaries: Mapping[str, Mapping[str, Any]] | None = None,
) -> dict[str, Any]:
    """The configuration of what `solve` would run, for `train`, `tune` and `simulate`, or to save as JSON.

    Whatever varies by trajectory becomes a uniform distribution over its range. The arguments are those of `solve`.
    """
    span = span_of(t_span)
    watched = _listed(events)
    section = {"start": span[0], "times": _times_to_save(t_eval, span, watched, summaries)[0]}
    config, problem, equations = _configure(
        fun, span, y0, args, states, watched, outputs, summaries, section, bool(vectorized), True
    )
    varying = problem.arguments.varying
    config["system"]["parameters"].update(equations.values | {name: _range_of(each) for name, each in varying.items()})
    config["initial"] = dict(zip(problem.states, map(_range_of, np.atleast_2d(problem.initial).T), strict=True))
    config["simulate"]["trajectories"] = max(map(len, (np.atleast_2d(problem.initial), *varying.values())))
    return config


def _varying_starts(problem: Problem) -> dict[str, Any]:
    """The initial states that differ between trajectories, if they are few enough for a curve or a map."""
    initial = problem.initial
    if not isinstance(initial, np.ndarray) or initial.ndim < 2:
        return {}
    varying = np.flatnonzero(np.ptp(initial[:: len(initial) // 1000 | 1], axis=0))
    return {problem.states[state]: initial[:, state].copy() for state in varying} if len(varying) <= 2 else {}


def _dense_output(
    result: Result, problem: Problem, equations: Equations, span: tuple[float, float], arguments: dict[str, Any]
) -> DenseOutput:
    config = copy.deepcopy(result._config())
    config["simulate"].pop("gradients", None)
    for name, parts in equations.rows.items():
        config["system"]["tables"][name].update((key, np.array(rows)) for key, rows in parts.items())
    if problem.initial.ndim == 2:
        arguments["initial"] = dict(zip(problem.states, np.array(problem.initial).T, strict=True))
    arguments["parameters"] = {name: np.array(values) for name, values in equations.varying.items()}
    return DenseOutput(config, arguments, span)


def _listed(events: Any) -> list[Any]:
    return [] if events is None else list(events) if isinstance(events, list | tuple) else [events]


def _times_to_save(
    t_eval: Any, span: tuple[float, float], events: list[Any], summaries: Any
) -> tuple[list[float], bool]:
    """Events and summaries cover all of t_span. Also returns whether its end was added for their sake."""
    times = times_of(t_eval, span)
    beyond = bool(events or summaries) and times[-1] != span[1]
    return [*times, span[1]] if beyond else times, beyond


def _configure(
    fun: Any,
    span: tuple[float, float],
    y0: Any,
    args: Any,
    states: Sequence[Any] | None,
    events: list[Any],
    outputs: Any,
    summaries: Any,
    section: dict[str, Any],
    vectorized: bool,
    literal: bool,
) -> tuple[dict[str, Any], Problem, Equations]:
    """The values of its parameters are left in the equations."""
    places = _add_readout(section, outputs, summaries)
    others = [*events, *(table[key] for table, key in places)]
    keys = [key for key in ("sensitivities", "gradients") if key in section]
    directions = [name for key in keys for name in section[key]]
    problem, equations = traced_problem(fun, span, y0, args, states, others, vectorized, literal, directions)
    for key in keys:
        section[key] = problem.arguments.expanded(section[key])
    for (table, key), expression in zip(places, equations.expressions[len(events) :], strict=True):
        table[key] = expression
    config = {"system": equations.system, "simulate": section}
    if events:
        add_events(config, events, equations, span)
    return config, problem, equations


def _add_readout(section: dict[str, Any], outputs: Any, summaries: Any) -> list[tuple[dict[str, Any], str]]:
    """Returns the places that hold a function or a SymPy expression, and must get its text."""
    tables: list[Any] = []
    if isinstance(outputs, Mapping):
        tables.append(section.setdefault("outputs", dict(outputs)))
    elif outputs is not None:
        section["outputs"] = outputs
    if summaries is not None:
        if not isinstance(summaries, Mapping) or not all(isinstance(entry, Mapping) for entry in summaries.values()):
            raise InputError(f'summaries is {summaries!r}. Give a dict such as {{"peak": {{"max": "y0"}}}}')
        section["summaries"] = {name: dict(entry) for name, entry in summaries.items()}
        tables += section["summaries"].values()
    return [(table, key) for table in tables for key, value in table.items() if callable(value) or is_sympy(value)]


def _range_of(array: Array) -> Any:
    values = np.asarray(array)
    low, high = float(values.min()), float(values.max())
    return low if low == high else {"uniform": [low, high]}
