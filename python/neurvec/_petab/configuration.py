"""Puts a problem's model and tables together."""

import math
from typing import Any

from .._sbml import configuration as sbml
from .._sbml import document
from .._sbml.document import listed
from .._sbml.events import read_events
from .._sbml.names import LONGEST_NAME
from .._sbml.system import System
from .._sbml.terms import TIME, Term, entry_of, named, number
from ..errors import InputError
from .experiments import Experiments
from .formulas import term_of
from .tables import Observable, Problem

__all__ = ["listed", "translate"]


class Translation:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        try:
            self._document = document.read_file(problem.model)
            self._system = System(self._document.getModel(), LONGEST_NAME)
            self._events = read_events(self._system)
        except InputError as error:
            raise InputError(f"{problem.model}: {error}") from None
        # The configuration's names for what is no quantity of the model: local parameters, and the table's own.
        self._names = {
            alias: self._system.locals[name] for alias, name in problem.aliases.items() if name in self._system.locals
        }
        self._columns: dict[tuple[int, int], str] = {}
        self._terms: dict[Any, Term] = {}

    def run(self) -> tuple[dict[str, Any], list[str]]:
        problem = self._problem
        estimate = self._add_parameters()
        measured = dict.fromkeys(row.observable for row in problem.measurements)
        for name in measured.keys() - problem.observables.keys():
            raise InputError(f"a measurement is of {name!r}, which the observable table lacks. Add it there")
        observables = {name: self._observable(problem.observables[name]) for name in measured}
        experiments = Experiments(self._system, problem.version, self._term, self._target)
        conditions = {}
        for name in dict.fromkeys(row.experiment for row in problem.measurements if row.experiment):
            if name not in problem.experiments:
                raise InputError(f"a measurement has the experiment {name!r}, which no table has. Add it")
            conditions[name] = experiments.condition_of(problem.experiments[name])
        data = self._data()
        config, notes = sbml.translate(self._system, self._events, None)
        last = max((row.time for row in problem.measurements if math.isfinite(row.time)), default=0)
        config["simulate"] = {"duration": last if last > 0 else 1} | config["simulate"]
        # Far from the data, the same equations may be stiff or not.
        config["solver"] = {"scheme": "auto"}
        config["fit"] = {"estimate": estimate, "observables": observables, "conditions": conditions, "data": data}
        return config, notes

    def _target(self, identifier: str) -> str:
        own = self._names.get(identifier) or self._problem.aliases.get(identifier, identifier)
        if own not in self._system.quantities and own not in self._system.reactions and identifier not in self._names:
            own = self._add_parameter(identifier, math.nan)
        return own

    def _add_parameter(self, identifier: str, value: float) -> str:
        name = self._names[identifier] = self._system.names.fresh(identifier)
        self._system.parameters[name] = number(value)
        return name

    def _add_parameters(self) -> dict[str, Any]:
        system, estimate = self._system, {}
        for identifier, parameter in self._problem.parameters.items():
            own = self._target(identifier)
            if own in system.assignment_rules or own in system.species or own in system.reactions:
                raise InputError(
                    f"the parameter table has {identifier}, which is no constant of the model. "
                    "Remove it, or set it in a condition"
                )
            if math.isnan(parameter.nominal) and parameter.estimate is None:
                raise InputError(f"the parameter {identifier} is not estimated, and has no nominal value. Give it one")
            name = system.held_name(own)
            system.unset.pop(name, None)
            if not math.isnan(parameter.nominal):
                (system.states if name in system.states else system.parameters)[name] = number(parameter.nominal)
            if parameter.estimate is not None:
                estimate[name] = parameter.estimate
        return estimate

    def _resolve(self, identifier: str) -> Term:
        own = self._problem.aliases.get(identifier, identifier)
        if identifier in self._names:
            return named(self._names[identifier])
        if own in self._system.quantities or own in self._system.reactions:
            return self._system.resolve(own)
        if identifier in ("time", "t"):
            return TIME
        raise InputError(
            f"a formula reads {identifier!r}, which neither the model nor the parameter table has. Add it to one"
        )

    def _term(self, formula: Any) -> Term:
        if formula not in self._terms:
            self._terms[formula] = term_of(formula, self._resolve)
        return self._terms[formula]

    def _column(self, kind: int, place: int) -> str:
        """All observables share the data's columns for their placeholders."""
        if (kind, place) not in self._columns:
            self._columns[kind, place] = self._system.names.fresh(
                f"{('observable', 'noise')[kind]}_parameter_{place + 1}"
            )
        return self._columns[kind, place]

    def _observable(self, observable: Observable) -> dict[str, Any]:
        places = {
            name: (kind, place)
            for kind, names in enumerate(observable.placeholders)
            for place, name in enumerate(names)
        }

        def resolve(identifier: str) -> Term:
            if identifier in places:
                return named(self._column(*places[identifier]))
            other = self._problem.observables.get(identifier)
            is_other = other is not None and identifier not in self._system.quantities and identifier not in self._names
            return term_of(other.formula, resolve) if other and is_other else self._resolve(identifier)

        entry = {
            "formula": term_of(observable.formula, resolve).text,
            "noise": entry_of(term_of(observable.noise, resolve)),
        }
        return entry | {key: word for key, word in observable.model.items() if word not in ("normal", "lin")}

    def _data(self) -> dict[str, list[Any]]:
        rows = self._problem.measurements
        data: dict[str, list[Any]] = {
            "observable": [row.observable for row in rows],
            "condition": [row.experiment or None for row in rows],
            "time": [row.time if math.isfinite(row.time) else str(row.time) for row in rows],
            "value": [row.value if math.isfinite(row.value) else str(row.value) for row in rows],
        }
        data |= {name: [None] * len(rows) for name in self._columns.values()}
        for position, row in enumerate(rows):
            for kind, (values, names) in enumerate(
                zip(row.overrides, self._problem.observables[row.observable].placeholders, strict=True)
            ):
                if len(values) != len(names):
                    raise InputError(
                        f"measurement {position + 1} has {len(values)} {('observable', 'noise')[kind]}Parameters, and "
                        f"{row.observable} has {len(names)} placeholders for them. Give one for each"
                    )
                for place, value in enumerate(values):
                    if (kind, place) in self._columns:
                        data[self._columns[kind, place]][position] = (
                            value if isinstance(value, float) else entry_of(self._term(value))
                        )
        return data


def translate(problem: Problem) -> tuple[dict[str, Any], list[str]]:
    """The configuration, and what the user must be told."""
    return Translation(problem).run()
