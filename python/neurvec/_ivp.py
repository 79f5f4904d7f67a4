"""`solve` and `trace`, which take the arguments of SciPy's `solve_ivp`."""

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
from ._events import in_own_names, take_events
from ._jobs import Wanted, directions_of, run_simulation
from ._model import Model
from ._reports import Record
from ._result import Result
from ._scipy_options import span_of
from ._setup import configure, listed, set_up, times_to_save
from ._tracing.equations import Equations
from ._tracing.recording import Problem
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
    setup = set_up(
        fun,
        t_span,
        y0,
        args,
        method=method,
        t_eval=t_eval,
        events=events,
        vectorized=vectorized,
        rtol=rtol,
        atol=atol,
        first_step=first_step,
        max_step=max_step,
        max_steps=max_steps,
        step=step,
        states=states,
        outputs=outputs,
        summaries=summaries,
        equilibrate=equilibrate,
        directions=directions_of(sensitivities, gradients),
        precision=precision,
        audit=audit,
        literal=model is not None,
    )
    config, problem, equations, span, watched = setup.config, setup.problem, setup.equations, setup.span, setup.events
    if tolerance is not None or tune:
        config["tolerance"] = {"relative": config["solver"].get("rtol", 1e-6) if tolerance is None else tolerance}
    files = {"out": out, "summaries_out": summaries_out, "events_out": events_out}
    wanted = Wanted(keep_states, keep_events, statistics, on_device, files)
    # No corrector gives the states at an event.
    if watched and wanted.keeps_states() and not (keep_events or events_out or tune or model is not None):
        wanted.keep_events, config["simulate"]["events"] = True, {"first_only": True}
    data = Data(
        input_of(problem.initial if problem.initial.ndim == 2 else None, "y0", problem.states),
        from_columns(equations.varying, "args") if equations.varying else NOTHING,
        equations.rows,
    )
    configuration = configuration_of(config, settings, setup.numbers)
    reword = partial(in_own_names, watched)
    result = run_simulation(configuration, data, wanted, model, tune, device, threads, progress, reword)
    take_events(result, len(watched), span[1] < span[0], bool(keep_events))
    if result.summaries or result.event_counts:
        result._starts = _varying_starts(problem)
    if dense_output:
        result.sol = _dense_output(result, problem, equations, span, {"device": device, "threads": threads})
    if setup.beyond and (result.y is None or isinstance(result.y, np.ndarray)):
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
    watched = listed(events)
    section = {"start": span[0], "times": times_to_save(t_eval, span, watched, summaries)[0]}
    config, problem, equations = configure(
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


def _range_of(array: Array) -> Any:
    values = np.asarray(array)
    low, high = float(values.min()), float(values.max())
    return low if low == high else {"uniform": [low, high]}
