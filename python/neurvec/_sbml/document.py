"""Reads an SBML document, and refuses one that is invalid or that needs what we lack."""

import os
from collections.abc import Iterator
from typing import Any

from .._installation import optional
from ..errors import InputError

libsbml = optional("libsbml", "sbml")

# libSBML calls these required in documents that have no such notion, or they are part of the core.
HARMLESS_PACKAGES = ("layout", "render", "l3v2extendedmath")
# Faults that cannot change a result.
UNCHECKED = (
    libsbml.LIBSBML_CAT_UNITS_CONSISTENCY,
    libsbml.LIBSBML_CAT_MODELING_PRACTICE,
    libsbml.LIBSBML_CAT_SBO_CONSISTENCY,
)
HARMLESS_ERRORS = (
    *(libsbml.BadXMLDecl, libsbml.MissingXMLDecl, libsbml.MissingXMLEncoding, libsbml.NotUTF8),
    *range(libsbml.MissingAnnotationNamespace, libsbml.MultipleAnnotations + 1),
    *range(libsbml.NotesNotInXHTMLNamespace, libsbml.OnlyOneNotesElementAllowed + 1),
)
MOST_SHOWN = 5
CORE_ONLY = "Give a model that needs only the core"


def place_of(element: Any) -> str:
    name = element.getId()
    return f"line {element.getLine()}: the {element.getElementName()}{f' {name!r}' if name else ''}"


def each(elements: Any) -> list[Any]:
    """The items of a `ListOf`, in half the time of its own iterator."""
    return [elements.get(index) for index in range(elements.size())]


def has_math(element: Any) -> bool:
    """Since Level 3 Version 2 an element may have none, and then has no effect."""
    return element is not None and element.isSetMath()


def read_text(text: str) -> Any:
    return _checked(libsbml.readSBMLFromString(text.lstrip("\ufeff \t\r\n")))


def read_file(path: str) -> Any:
    try:
        with open(path, "rb") as file:
            # libSBML takes only names in UTF-8. It unpacks a file whose name ends in .gz, .zip or .bz2.
            plain = path == path.encode(errors="replace").decode()
            return _checked(libsbml.readSBMLFromFile(path if plain else f"/proc/self/fd/{file.fileno()}"))
    except OSError as error:
        raise InputError(f"cannot read it: {os.strerror(error.errno or 0)}. Give the path of an SBML file") from None


def _checked(document: Any) -> Any:
    # Packages come first, since checking one may open the files that it names.
    _refuse(_unsupported_packages(document))
    _require_valid(document)
    if document.getModel() is None:
        raise InputError("it has no <model>. Give an SBML file that has one")
    if document.getLevel() == 1 and not document.setLevelAndVersion(2, 4, False):
        raise InputError("SBML Level 1 is not supported. Convert it to Level 2 or 3")
    _refuse(_unsupported_parts(document.getModel()))
    for category in UNCHECKED:
        document.setConsistencyChecks(category, False)
    document.checkConsistency()
    _require_valid(document)
    return document


def _refuse(reasons: Iterator[str]) -> None:
    if found := list(reasons):
        raise InputError(listed(found))


def listed(lines: list[str]) -> str:
    more = [f"and {len(lines) - MOST_SHOWN} more"] if len(lines) > MOST_SHOWN else []
    return "\n".join(lines[:MOST_SHOWN] + more)


def _is_harmless(error: Any) -> bool:
    of_drawing = error.getPackage() in ("layout", "render") or "L3 package 'layout" in error.getMessage()
    return of_drawing or error.getErrorId() in HARMLESS_ERRORS or error.getCategory() in UNCHECKED


def _require_valid(document: Any) -> None:
    errors = (document.getError(index) for index in range(document.getNumErrors()))
    found = [
        f"line {error.getLine()}: {' '.join(error.getMessage().split())}"
        for error in errors
        if error.getSeverity() >= libsbml.LIBSBML_SEV_ERROR and not _is_harmless(error)
    ]
    if found:
        raise InputError(f"it is not valid SBML. libSBML says:\n{listed(list(dict.fromkeys(found)))}")


def _uses_package(document: Any, name: str) -> bool:
    """Many files declare a package that they make no use of. The ports of `comp` only serve other models."""
    if name not in ("comp", "qual"):
        return True
    elements = document.getListOfAllElements()
    return any(
        element.getPackageName() == name and not element.getElementName().startswith(("listOf", "port"))
        for element in elements
    )


def _unsupported_packages(document: Any) -> Iterator[str]:
    known = (document.getPlugin(index).getPackageName() for index in range(document.getNumPlugins()))
    for name in known:
        if name not in HARMLESS_PACKAGES and document.getPackageRequired(name) and _uses_package(document, name):
            remedy = "Flatten the model first" if name == "comp" else CORE_ONLY
            yield f"it requires the package {name}, which is not supported. {remedy}"
    for index in range(document.getNumUnknownPackages()):
        if document.getPackageRequired(address := document.getUnknownPackageURI(index)):
            name = document.getUnknownPackagePrefix(index)
            yield f"it requires the package {name} ({address}), which is not supported. {CORE_ONLY}"
    model = document.getModel()
    balance = model and model.getPlugin("fbc")
    if balance and (balance.getNumObjectives() or balance.getNumFluxBounds()):
        yield "it is a flux balance problem of the package fbc, which is not supported. Give a model with kinetics"


def _is_zero(math: Any) -> bool:
    return bool(math.isNumber() and math.getValue() == 0)


def _unsupported_parts(model: Any) -> Iterator[str]:
    for rule in model.getListOfRules():
        if rule.isAlgebraic() and has_math(rule):
            yield f"line {rule.getLine()}: algebraic rules are not supported. Solve it, and write an assignment rule"
    for reaction in model.getListOfReactions():
        if reaction.isSetFast() and reaction.getFast():
            yield f"{place_of(reaction)} is fast, and fast reactions are not supported. Give it a high, finite rate"
    for event in model.getListOfEvents():
        if has_math(event.getDelay()) and not _is_zero(event.getDelay().getMath()):
            yield f"{place_of(event)} has a delay, and event delays are not supported. Write it into a second trigger"
        if has_math(event.getPriority()):
            yield f"{place_of(event)} has a priority, and event priorities are not supported. List the events in order"
