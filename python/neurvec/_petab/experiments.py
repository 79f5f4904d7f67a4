"""A problem's experiments, as the conditions of a fit."""

import math
from collections.abc import Callable
from typing import Any

from .._sbml.events import held_values
from .._sbml.system import System
from .._sbml.terms import Term, apply, entry_of, named, reads_of
from ..errors import InputError
from .tables import Period


class Experiments:
    """It adds to the system whatever parameters the conditions need.

    Args:
        term_of: Translates a formula.
        identifier_of: Gives the model's own for one of the problem's.
    """

    def __init__(
        self, system: System, version: int, term_of: Callable[[Any], Term], identifier_of: Callable[[str], str]
    ) -> None:
        self._system, self._version = system, version
        self._term_of, self._identifier_of = term_of, identifier_of
        self._concentrations: dict[str, str] = {}

    def condition_of(self, periods: list[Period]) -> dict[str, Any]:
        steps = [Period(time, self._terms(changes)) for time, changes in periods]
        condition: dict[str, Any] = {}
        before = steps.pop(0).changes if steps and steps[0].time == -math.inf else None
        start, first = steps.pop(0) if steps else Period(0, {})
        if start != 0:
            condition["start"] = start
        if before is not None:
            condition["preequilibration"] = self._initial_values(before)
            if self._version == 1:
                first = self._defaults_of(before) | first
            if self._needs_event(before, first):
                steps, first = [Period(start, first), *steps], {}
        if first:
            condition["set"] = self._initial_values(first)
        if events := [{"at": time, "set": self._assignments(changes)} for time, changes in steps if changes]:
            condition["events"] = events
        return condition

    def _terms(self, changes: dict[str, Any]) -> dict[str, Term]:
        terms = {self._identifier_of(target): self._term_of(value) for target, value in changes.items()}
        for target in terms:
            if target in self._system.assignment_rules or target in self._system.reactions:
                raise InputError(f"a condition sets {target}, whose value a rule or a kinetic law gives. Remove one")
        return terms

    def _defaults_of(self, changes: dict[str, Term]) -> dict[str, Term]:
        """Version 1 gives a parameter its own value again after the steady state."""
        system = self._system
        return {
            name: system.parameters[name]
            for name in changes
            if name in system.parameters and name not in system.species
        }

    def _needs_event(self, before: dict[str, Term], changes: dict[str, Term]) -> bool:
        """Whether more than new parameters and initial values must follow a steady state: the model's events may react,
        amounts and concentrations part ways, or a formula reads what has moved or must keep its first value."""
        system = self._system
        changed = {name for name, value in changes.items() if before.get(name) != value}
        moving = set(system.states) | {"t"}
        sizes = [size for name in changes if name in system.species and (size := system.size_of(name))]
        read = system.names.needed_by(reads_of([*changes.values(), *sizes]), system.parameters)
        volumes = system.names.needed_by(map(system.names.of, system.compartments), system.parameters)
        formulas = system.names.needed_by(reads_of(system.parameters.values())) if self._version > 1 else set()
        held = {system.held_name(name) for name in changed}
        return bool(changes and system.model.getNumEvents() or read & moving or held & (volumes | formulas))

    def _assignments(self, changes: dict[str, Term]) -> dict[str, float | str]:
        """Unlike an event of SBML, a condition that resizes a compartment keeps the concentrations in it."""
        system = self._system
        values = held_values(changes, system)
        for name, species in system.species.items():
            size = changes.get(species.getCompartment())
            if size and system.means_concentration(name) and name not in system.assignment_rules:
                values[system.held_name(name)] = apply("*", changes.get(name) or system.resolve(name), size)
        return {name: entry_of(value) for name, value in values.items()}

    def _initial_values(self, changes: dict[str, Term]) -> dict[str, float | str]:
        return {self._initial_target(name): entry_of(value) for name, value in changes.items()}

    def _initial_target(self, identifier: str) -> str:
        """A concentration is one in the compartment as the same condition sizes it."""
        system = self._system
        name = system.held_name(identifier)
        system.unset.pop(name, None)
        size = system.size_of(identifier) if system.means_concentration(identifier) else None
        if size is None or system.holds_concentration(identifier):
            return name
        if name in system.states:
            return system.names.concentration_of(identifier)
        if name not in self._concentrations:
            own = self._concentrations[name] = system.names.fresh(f"{name}_concentration")
            system.parameters[own] = apply("/", system.parameters[name], size)
            system.parameters[name] = apply("*", named(own), size)
        return self._concentrations[name]
