"""What a run of a model saves."""

from collections.abc import Iterable, Mapping
from typing import Any

from ..errors import InputError
from .system import System

# Columns of our own have these labels.
TAKEN = ("t", "trajectory")


def default_outputs(system: System, changed: set[str]) -> list[str]:
    """The species that can change and whatever else is integrated, as the model's formulas mean them.

    Failing those, all that changes; and failing that, everything.
    """
    moving = {*system.states, *changed, *map(system.held_name, system.assignment_rules)}
    changing = [name for name in system.quantities if system.held_name(name) in moving]
    main = [name for name in changing if name in system.species or name in system.rate_rules]
    chosen = main or changing or [*system.quantities, *system.reactions]
    return [f"[{name}]" if system.means_concentration(name) else name for name in chosen]


def _identifier_of(wanted: str, system: System) -> str | None:
    """Itself, or that of the one element with this `name` attribute."""
    if wanted in system.quantities or wanted in system.reactions:
        return wanted
    found = system.identifiers_by_name.get(wanted, [])
    if len(found) > 1:
        raise InputError(f"outputs: {wanted!r} is the name of {' and '.join(found)}. Give one of those")
    return found[0] if found else None


def _expression_of(wanted: str, system: System) -> str:
    if identifier := _identifier_of(wanted, system):
        return system.names.of(identifier)
    if wanted[:1] + wanted[-1:] == "[]" and (identifier := _identifier_of(wanted[1:-1], system)):
        return (system.names.concentration_of if identifier in system.species else system.names.of)(identifier)
    return wanted


def labelled(outputs: Any, system: System) -> dict[str, str]:
    """The expression for each label."""
    listed = [outputs] if isinstance(outputs, str) or not isinstance(outputs, Iterable) else list(outputs)
    pairs = list(outputs.items()) if isinstance(outputs, Mapping) else [(wanted, wanted) for wanted in listed]
    if not all(isinstance(text, str) for pair in pairs for text in pair):
        raise InputError(f'outputs is {outputs!r}. Give a list of names or expressions, such as ["S1", "[S2]"]')
    return {f"{label}_" if label in TAKEN else label: _expression_of(wanted, system) for label, wanted in pairs}
