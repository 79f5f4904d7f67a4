"""A model's compartments, species, parameters and reactions, as states, parameters and definitions.

A species' own name is its amount, and `[name]` its concentration.
"""

import math
from collections import defaultdict
from functools import cached_property
from typing import Any

from ..errors import InputError
from .document import each, has_math, place_of
from .mathml import Translator
from .names import LONGEST_SBML_NAME, Names
from .terms import Term, apply, named, number, value_of

ZERO = number(0)


def _references(reaction: Any) -> list[tuple[int, Any]]:
    sides = ((-1, reaction.getListOfReactants()), (1, reaction.getListOfProducts()))
    return [(sign, reference) for sign, side in sides for reference in each(side)]


def _by_id(elements: Any) -> dict[str, Any]:
    return {element.getId(): element for element in each(elements)}


class System:
    """Attributes:
    states, parameters: By name, the value of each at the start.
    equations: The derivative of each state.
    locals: The name of each local parameter, by `reaction.parameter`.
    unset: By name, the elements that the model gives no value.
    """

    def __init__(self, model: Any, longest_name: int = LONGEST_SBML_NAME) -> None:
        self.model = model
        self.compartments = _by_id(model.getListOfCompartments())
        self.species = _by_id(model.getListOfSpecies())
        self.reactions = _by_id(model.getListOfReactions())
        self._uses: dict[str, list[tuple[str, int, Any]]] = defaultdict(list)
        stoichiometries = {}
        for identifier, reaction in self.reactions.items():
            for sign, reference in _references(reaction):
                self._uses[reference.getSpecies()].append((identifier, sign, reference))
                if model.getLevel() > 2 and reference.isSetId():
                    stoichiometries[reference.getId()] = reference
        self.quantities = self.compartments | self.species | _by_id(model.getListOfParameters()) | stoichiometries
        rules = [rule for rule in model.getListOfRules() if has_math(rule)]
        self.assignment_rules = {rule.getVariable(): rule for rule in rules if rule.isAssignment()}
        self.rate_rules = {rule.getVariable(): rule for rule in rules if rule.isRate()}
        self._starts = {item.getSymbol(): item for item in model.getListOfInitialAssignments() if has_math(item)}
        self.names = Names([*self.quantities, *self.reactions], longest_name)
        self._sizes = {identifier: self._size_of_compartment(identifier) for identifier in self.compartments}
        self._resolved: dict[str, Term] = {}
        self.math = Translator(model, self.names, self._rate_of)
        self.states: dict[str, Term] = {}
        self.parameters: dict[str, Term] = {}
        self.equations: dict[str, Term] = {}
        self.locals: dict[str, str] = {}
        self.unset: dict[str, Any] = {}
        self._slopes: dict[str, Term] = {}
        for identifier in self.quantities:
            self._add_quantity(identifier)
        for identifier, reaction in self.reactions.items():
            self._add_reaction(identifier, reaction)

    @cached_property
    def identifiers_by_name(self) -> dict[str, list[str]]:
        """Those of the elements that have each `name` attribute."""
        found = defaultdict(list)
        for identifier, element in (self.quantities | self.reactions).items():
            found[element.getName()].append(identifier)
        return found

    def size_of(self, species: str) -> Term | None:
        """Of its compartment, unless that is a point."""
        return self._sizes[self.species[species].getCompartment()]

    def _size_of_compartment(self, identifier: str) -> Term | None:
        compartment = self.compartments[identifier]
        sized = compartment.isSetSize() or any(
            identifier in table for table in (self._starts, self.assignment_rules, self.rate_rules)
        )
        return named(self.names.of(identifier)) if sized or compartment.getSpatialDimensionsAsDouble() != 0 else None

    def means_concentration(self, identifier: str) -> bool:
        species = self.species.get(identifier)
        return species is not None and not species.getHasOnlySubstanceUnits() and self.size_of(identifier) is not None

    def holds_concentration(self, identifier: str) -> bool:
        """Whether the concentration is primary, and the amount follows. An amount's slope would need that of the
        compartment, which an assignment rule does not give."""
        return self.means_concentration(identifier) and (
            identifier in self.assignment_rules
            or (identifier in self.rate_rules and self.species[identifier].getCompartment() in self.assignment_rules)
        )

    def held_name(self, identifier: str) -> str:
        return (self.names.concentration_of if self.holds_concentration(identifier) else self.names.of)(identifier)

    def as_held(self, identifier: str, value: Term) -> Term:
        """From what the identifier means in the model's formulas, to what `held_name` does."""
        size = self.size_of(identifier) if self.means_concentration(identifier) else None
        return value if size is None or self.holds_concentration(identifier) else _times(value, size)

    def resolve(self, identifier: str) -> Term:
        if identifier not in self._resolved:
            if identifier not in self.quantities and identifier not in self.reactions:
                raise InputError(f"a formula reads {identifier!r}, which the model does not define")
            name_of = self.names.concentration_of if self.means_concentration(identifier) else self.names.of
            self._resolved[identifier] = named(name_of(identifier), identifier)
        return self._resolved[identifier]

    def _add_quantity(self, identifier: str) -> None:
        name = self.held_name(identifier)
        species = self.species.get(identifier)
        if rule := self.assignment_rules.get(identifier):
            self.names.definitions[name] = self.math.term(rule, self.resolve)
        elif identifier in self.rate_rules or (species is not None and _floats(species)):
            self.states[name] = self._start_of(identifier)
            self.equations[name] = self._slope_of(identifier)
        else:
            self.parameters[name] = self._start_of(identifier)
        if species is None:
            return
        size = self.size_of(identifier)
        if size is not None and self.holds_concentration(identifier):
            self.names.definitions[self.names.of(identifier)] = apply("*", named(name), size)
        else:
            concentration = named(name) if size is None else apply("/", named(name), size)
            self.names.definitions[self.names.concentration_of(identifier)] = concentration

    def _start_of(self, identifier: str) -> Term:
        element = self.quantities[identifier]
        if assignment := self._starts.get(identifier):
            return self.as_held(identifier, self.math.term(assignment, self.resolve))
        if identifier in self.species and (element.isSetInitialAmount() or element.isSetInitialConcentration()):
            size, as_amount = self.size_of(identifier), element.isSetInitialAmount()
            value = number(element.getInitialAmount() if as_amount else element.getInitialConcentration())
            if size is None or as_amount != self.holds_concentration(identifier):
                return value
            return apply("/", value, size) if as_amount else _times(value, size)
        for attribute in ("Size", "Value", "Stoichiometry"):
            if hasattr(element, f"isSet{attribute}") and getattr(element, f"isSet{attribute}")():
                return number(getattr(element, f"get{attribute}")())
        self.unset[self.held_name(identifier)] = element
        return number(1 if identifier in self.compartments else 0 if identifier in self.species else math.nan)

    def _add_reaction(self, identifier: str, reaction: Any) -> None:
        law = reaction.getKineticLaw()
        own = {}
        for parameter in each(law.getListOfParameters()) if law is not None else ():
            name = self.names.fresh(f"{identifier}_{parameter.getId()}")
            self.locals[f"{identifier}.{parameter.getId()}"] = name
            own[parameter.getId()] = named(name, "")
            self.parameters[name] = number(parameter.getValue() if parameter.isSetValue() else math.nan)
            if not parameter.isSetValue():
                self.unset[name] = parameter

        def resolve(name: str) -> Term:
            return own.get(name) or self.resolve(name)

        self.names.definitions[self.names.of(identifier)] = self.math.term(law, resolve) if has_math(law) else ZERO
        if not has_math(law):
            self.unset[self.names.of(identifier)] = reaction

    def _slope_of(self, identifier: str) -> Term:
        """Of what `held_name` stands for."""
        if identifier not in self._slopes:
            self._slopes[identifier] = self.names.short(self._new_slope(identifier))
        return self._slopes[identifier]

    def _new_slope(self, identifier: str) -> Term:
        if identifier not in self.rate_rules:
            species = self.species.get(identifier)
            return self._net_production(species) if species is not None and _floats(species) else ZERO
        slope = self.as_held(identifier, self.math.term(self.rate_rules[identifier], self.resolve))
        growth = self._growth_of(identifier)
        return slope if growth is None else apply("+", slope, growth)

    def _growth_of(self, identifier: str) -> Term | None:
        """The slope of a species' amount that would keep its concentration, if its compartment has a rate rule."""
        if not self.means_concentration(identifier):
            return None
        compartment = self.species[identifier].getCompartment()
        if compartment not in self.rate_rules:
            return None
        return apply("*", self.resolve(identifier), self._slope_of(compartment))

    def _rate_of(self, identifier: str) -> Term:
        if identifier in self.rate_rules:
            return self.math.term(self.rate_rules[identifier], self.resolve)
        size = self.size_of(identifier) if self.means_concentration(identifier) else None
        subjects = {identifier, self.species[identifier].getCompartment() if size else identifier}
        if identifier in self.reactions or subjects & self.assignment_rules.keys():
            raise InputError(f"rateOf({identifier}) is not supported, since a rule or a kinetic law gives its value")
        slope, growth = self._slope_of(identifier), self._growth_of(identifier)
        slope = slope if growth is None else apply("-", slope, growth)
        return slope if size is None else apply("/", slope, size)

    def _stoichiometry_of(self, reference: Any) -> Term:
        if self.model.getLevel() < 3:
            if reference.isSetStoichiometryMath():
                return self.math.term(reference.getStoichiometryMath(), self.resolve)
            return number(reference.getStoichiometry() / reference.getDenominator())
        if reference.isSetId():
            return self.resolve(reference.getId())
        if not reference.isSetStoichiometry():
            raise InputError(f"{place_of(reference)} to {reference.getSpecies()!r} has no stoichiometry. Give it one")
        return number(reference.getStoichiometry())

    def _net_production(self, species: Any) -> Term:
        counts: dict[str, float] = defaultdict(float)
        varying = []
        for reaction, sign, reference in self._uses[species.getId()]:
            stoichiometry = self._stoichiometry_of(reference)
            if (count := value_of(stoichiometry)) is None:
                varying.append((sign, stoichiometry, reaction))
            else:
                counts[reaction] += sign * count
        fixed = [(1 if count > 0 else -1, number(abs(count)), reaction) for reaction, count in counts.items() if count]
        total = None
        # Gains come first, so that no sum begins with a negation that it does not need.
        for sign, stoichiometry, reaction in sorted(fixed + varying, key=lambda share: -share[0]):
            share = apply("*", stoichiometry, self.resolve(reaction))
            if total is None:
                total = share if sign > 0 else apply("negative", share)
            else:
                total = self.names.short(apply("+" if sign > 0 else "-", total, share))
        factor = species.getConversionFactor() or self.model.getConversionFactor()
        return ZERO if total is None else apply("*", self.resolve(factor), total) if factor else total


def _floats(species: Any) -> bool:
    return not species.getBoundaryCondition() and not species.getConstant()


def _times(value: Term, size: Term) -> Term:
    return ZERO if value_of(value) == 0 else apply("*", value, size)
