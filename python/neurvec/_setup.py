"""From the arguments of SciPy's `solve_ivp` to a configuration."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ._events import add_events
from ._problem import traced_problem
from ._scipy_options import precision_of, solver_of, span_of, times_of
from ._tracing.equations import Equations
from ._tracing.recording import Problem
from ._tracing.symbols import is_sympy
from .errors import InputError


@dataclass
class Setup:
    config: dict[str, Any]
    # The values of its constant parameters and initial states, by key.
    numbers: dict[str, float]
    problem: Problem
    equations: Equations
    span: tuple[float, float]
    events: list[Any]
    # Whether it saves the end of the span, which was not asked for.
    beyond: bool


def set_up(
    fun: Any,
    t_span: Any,
    y0: Any,
    args: Any,
    *,
    method: Any = "auto",
    t_eval: Any = None,
    events: Any = None,
    vectorized: bool = False,
    rtol: Any = None,
    atol: Any = None,
    first_step: float | None = None,
    max_step: float = math.inf,
    max_steps: int | None = None,
    step: float | None = None,
    states: Sequence[Any] | None = None,
    outputs: Any = None,
    summaries: Any = None,
    equilibrate: Any = False,
    directions: Mapping[str, list[str]] | None = None,
    precision: Any = "float64",
    audit: bool = True,
    literal: bool = False,
) -> Setup:
    """The arguments are those of `solve`."""
    span = span_of(t_span)
    watched = listed(events)
    times, beyond = times_to_save(t_eval, span, watched, summaries)
    section: dict[str, Any] = {"trajectories": 1, "start": span[0], "times": times}
    if not audit:
        section["audit"] = False
    if equilibrate:
        section["equilibrate"] = equilibrate
    section |= directions or {}
    config, problem, equations = configure(
        fun, span, y0, args, states, watched, outputs, summaries, section, bool(vectorized), literal
    )
    numbers = {f"system.parameters.{name}": value for name, value in equations.values.items()}
    if problem.initial.ndim == 1:
        config["initial"] = dict.fromkeys(problem.states, 0)
        numbers.update(zip([f"initial.{state}" for state in problem.states], problem.state_of(0).tolist(), strict=True))
    config["solver"] = solver_of(method, problem.states, rtol, atol, first_step, max_step, step, max_steps)
    config["precision"] = precision_of(precision)
    if config["precision"] == "float32" and rtol is None and step is None:
        del config["solver"]["rtol"]
    return Setup(config, numbers, problem, equations, span, watched, beyond)


def listed(events: Any) -> list[Any]:
    return [] if events is None else list(events) if isinstance(events, list | tuple) else [events]


def times_to_save(
    t_eval: Any, span: tuple[float, float], events: list[Any], summaries: Any
) -> tuple[list[float], bool]:
    """Events and summaries cover all of t_span. Also returns whether its end was added for their sake."""
    times = times_of(t_eval, span)
    beyond = bool(events or summaries) and times[-1] != span[1]
    return [*times, span[1]] if beyond else times, beyond


def configure(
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
