"""Puts the parts of a model together."""

import re
from typing import Any

from ..errors import InputError
from .document import has_math, place_of
from .events import Event, section_of
from .outputs import default_outputs, labelled
from .system import System
from .terms import Term, entry_of, reads_of

NAME = re.compile(r"\[\w+\]|\w+")
ASSUMED = {
    "compartment": "has no size, so it is given 1",
    "species": "has no initial value, so it starts at 0",
    "reaction": "has no kinetic law, so its rate is 0",
}


def _assumptions(system: System, roots: set[str]) -> list[str]:
    """Of the values that are missing and that matter. A parameter's cannot be assumed."""
    needed = system.names.needed_by(roots | set(system.states), system.states | system.parameters)
    notes = []
    for name, element in system.unset.items():
        if name not in needed:
            continue
        if (assumed := ASSUMED.get(element.getElementName())) is None:
            raise InputError(f"{place_of(element)} has no value, and the model needs it. Give it one")
        notes.append(f"{place_of(element)} {assumed}")
    constraints = [constraint for constraint in system.model.getListOfConstraints() if has_math(constraint)]
    return notes + [f"{place_of(item)} is not checked. Add an event to watch it" for item in constraints]


def _texts(terms: dict[str, Term]) -> dict[str, str]:
    return {name: term.text for name, term in terms.items()}


def _entries(terms: dict[str, Term]) -> dict[str, float | str]:
    return {name: entry_of(term) for name, term in terms.items()}


def translate(system: System, events: list[Event], outputs: Any) -> tuple[dict[str, Any], list[str]]:
    """The configuration, without its times, and what the user must be told."""
    changed = {name for event in events for name in event.values}
    saved = labelled((default_outputs(system, changed) or {"time": "t"}) if outputs is None else outputs, system)
    terms = [
        *system.equations.values(),
        *(term for event in events for term in (event.condition, *event.values.values())),
    ]
    notes = _assumptions(system, reads_of(terms) | changed | set(NAME.findall(" ".join(saved.values()))))
    section: dict[str, Any] = {
        "states": list(system.states),
        "parameters": _entries(system.parameters),
        "definitions": _texts(system.names.definitions),
        "equations": _texts(system.equations),
    }
    if events:
        section["events"] = [section_of(event, events, system) for event in events]
    listed = [label if label == text else {label: text} for label, text in saved.items()]
    simulate = {"outputs": listed, "fill_initial": True}
    # Most reaction networks are at least mildly stiff, and there this scheme is quicker than `auto` at equal accuracy.
    solver = {"scheme": "rodas5p"}
    return {"system": section, "initial": _entries(system.states), "solver": solver, "simulate": simulate}, notes
