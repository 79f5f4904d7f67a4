"""Writes small SBML documents. Each function gives one element, and takes its formulas in libSBML's infix form."""

from collections import defaultdict

import libsbml

LISTS = {
    "functionDefinition": "FunctionDefinitions",
    "compartment": "Compartments",
    "species": "Species",
    "parameter": "Parameters",
    "initialAssignment": "InitialAssignments",
    **dict.fromkeys(["assignmentRule", "rateRule", "algebraicRule"], "Rules"),
    "constraint": "Constraints",
    "reaction": "Reactions",
    "event": "Events",
}


def tag(kind, body="", /, **attributes):
    texts = {key: str(value).lower() if isinstance(value, bool) else value for key, value in attributes.items()}
    listed = "".join(f' {key}="{value}"' for key, value in texts.items() if value is not None)
    return f"<{kind}{listed}>{body}</{kind}>"


def math(formula):
    """A name in braces is an identifier, even if it is spelt as a constant is. MathML stands as it is."""
    if formula.startswith("<"):
        return f'<math xmlns="http://www.w3.org/1998/Math/MathML">{formula}</math>'
    tree = libsbml.parseL3Formula(formula.replace("{", "own_").replace("}", ""))
    assert tree is not None, libsbml.getLastParseL3Error()
    return libsbml.writeMathMLToString(tree).partition("?>")[2].replace("own_", "").replace("\n", "")


def document(*elements, level=3, version=2, head="", **attributes):
    """With a line for each element."""
    lists = defaultdict(list, {name: [] for name in LISTS.values()})
    for element in elements:
        lists[LISTS[element[1:].replace(">", " ").split()[0]]].append(element)
    body = "".join("\n" + tag(f"listOf{name}", "\n" + "\n".join(items)) for name, items in lists.items() if items)
    address = f"http://www.sbml.org/sbml/level{level}/version{version}{'/core' if level == 3 else ''}"
    opening = f'<sbml xmlns="{address}" level="{level}" version="{version}" {head}>'
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{opening}\n{tag("model", body, **attributes)}\n</sbml>\n'


def function(name, formula):
    return tag("functionDefinition", math(f"lambda({formula})"), id=name)


def compartment(name, size=1, constant=True, **attributes):
    return tag("compartment", id=name, size=size, constant=constant, **attributes)


def species(name, place, amount=None, concentration=None, counted=False, boundary=False, constant=False, /, **more):
    kinds = {"hasOnlySubstanceUnits": counted, "boundaryCondition": boundary, "constant": constant}
    return tag(
        "species", id=name, compartment=place, initialAmount=amount, initialConcentration=concentration, **kinds | more
    )


def parameter(name, value=None, constant=True):
    return tag("parameter", id=name, value=value, constant=constant)


def variable(name, value=None):
    return parameter(name, value, constant=False)


def starts(name, formula):
    return tag("initialAssignment", math(formula), symbol=name)


def equals(name, formula):
    return tag("assignmentRule", math(formula), variable=name)


def grows(name, formula):
    return tag("rateRule", math(formula), variable=name)


def reference(name, stoichiometry=1, constant=True, **attributes):
    return tag("speciesReference", species=name, stoichiometry=stoichiometry, constant=constant, **attributes)


def reaction(name, reactants, products, formula, modifiers=(), own=None, level=3, **attributes):
    sides = {
        "Reactants": [item if item[0] == "<" else reference(item, constant=level == 3 or None) for item in reactants],
        "Products": [item if item[0] == "<" else reference(item, constant=level == 3 or None) for item in products],
        "Modifiers": [tag("modifierSpeciesReference", species=item) for item in modifiers],
    }
    kind = "localParameter" if level == 3 else "parameter"
    listed = "".join(tag(kind, id=key, value=value) for key, value in (own or {}).items())
    law = formula and tag("kineticLaw", math(formula) + (listed and tag(f"listOf{kind[0].upper()}{kind[1:]}s", listed)))
    body = "".join(tag(f"listOf{side}", "".join(items)) for side, items in sides.items() if items)
    return tag("reaction", body + (law or ""), id=name, reversible=False, **attributes)


def event(name, condition, values, more="", held=True, persistent=True, latched=True):
    assignments = "".join(tag("eventAssignment", math(formula), variable=key) for key, formula in values.items())
    trigger = tag("trigger", math(condition), initialValue=held, persistent=persistent)
    body = trigger + more + tag("listOfEventAssignments", assignments)
    return tag("event", body, id=name, useValuesFromTriggerTime=latched)
