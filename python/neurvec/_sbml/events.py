"""A model's events, as those of a configuration."""

from dataclasses import dataclass
from typing import Any

from .document import has_math
from .mathml import kind_of
from .system import System
from .terms import Term, apply, as_truth, entry_of, reads_of


@dataclass
class Event:
    element: Any
    name: str
    condition: Term
    values: dict[str, Term]


def read_events(system: System) -> list[Event]:
    return [
        Event(
            element,
            element.getId() or system.names.fresh(f"event_{position}"),
            as_truth(system.math.term(element.getTrigger(), system.resolve)),
            _values_of(element, system),
        )
        for position, element in enumerate(system.model.getListOfEvents(), 1)
        if has_math(element.getTrigger())
    ]


def _values_of(event: Any, system: System) -> dict[str, Term]:
    assigned = {
        assignment.getVariable(): system.math.term(assignment, system.resolve)
        for assignment in event.getListOfEventAssignments()
        if has_math(assignment)
    }
    return held_values(assigned, system)


def held_values(assigned: dict[str, Term], system: System) -> dict[str, Term]:
    """A new concentration is one in the compartment as it was. A compartment that changes keeps its amounts."""
    values = {system.held_name(name): system.as_held(name, value) for name, value in assigned.items()}
    changed = set(values)

    def afterwards(identifier: str) -> Term:
        if identifier in assigned:
            return assigned[identifier]
        rule = system.assignment_rules.get(identifier)
        return system.math.term(rule, afterwards) if rule else system.resolve(identifier)

    for species in system.rate_rules:
        size = system.size_of(species) if system.holds_concentration(species) else None
        if size is not None and changed & system.names.needed_by(size.reads):
            amount = apply("*", assigned.get(species) or system.resolve(species), size)
            values[system.held_name(species)] = apply("/", amount, afterwards(system.species[species].getCompartment()))
    return values


def _is_plain_time(math: Any) -> bool:
    """Whether it is `time >= something`, which is true at that time and from then on."""
    side = {"relational_geq": 0, "relational_leq": 1}.get(kind_of(math))
    if side is None or math.getNumChildren() != 2:
        return False
    return kind_of(math.getChild(side)) == "name_time" and math.getChild(1 - side).isNumber()


def section_of(event: Event, events: list[Event], system: System) -> dict[str, Any]:
    """It has the keys for SBML's finer points only where they can matter."""
    section: dict[str, Any] = {"name": event.name, "when": event.condition.text}
    if event.values:
        section["set"] = {name: entry_of(value) for name, value in event.values.items()}
    trigger = event.element.getTrigger()
    if not trigger.getInitialValue():
        section["at_start"] = True
    watched = system.names.needed_by(event.condition.reads)
    terms = [event.condition, *(term for name, term in system.names.definitions.items() if name in watched)]
    if ("t" in watched and not _is_plain_time(trigger.getMath())) or any("!=" in term.text for term in terms):
        section["exact"] = True
    read = system.names.needed_by(reads_of(event.values.values()))
    disturbed = any(other is not event and not read.isdisjoint(other.values) for other in events)
    if disturbed and event.element.getUseValuesFromTriggerTime():
        section["latched"] = True
    if not trigger.getPersistent():
        section["persistent"] = False
    return section
