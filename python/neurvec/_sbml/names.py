"""The names of a configuration: the model's own wherever they are allowed, and the definitions that bear them."""

from collections.abc import Iterable

from .terms import Term, named

RESERVED = frozenset(["t", "pi", "trajectory", "and", "or", "not", "if", "infinity", "not_a_number"])
# A name may have 500 bytes, of which brackets and a number that tells it from another take a few. `from_sbml` keeps to
# the shorter names that it has always given.
LONGEST_NAME = 490
LONGEST_SBML_NAME = 90
# A longer or deeper expression is split, far within the limits of a configuration.
MOST_CHARACTERS = 2000
MOST_DEPTH = 40


class Names:
    def __init__(self, identifiers: Iterable[str], longest: int) -> None:
        self._longest = longest
        own = list(identifiers)
        self._taken = {*RESERVED, *own}
        self._renamed = {name: self.fresh(name) for name in own if name in RESERVED or len(name) > longest}
        self._parts: dict[str, str] = {}
        self.definitions: dict[str, Term] = {}

    def of(self, identifier: str) -> str:
        return self._renamed.get(identifier, identifier)

    def concentration_of(self, identifier: str) -> str:
        return f"[{self.of(identifier)}]"

    def fresh(self, wanted: str) -> str:
        name = stem = wanted[: self._longest]
        count = 0
        while name in self._taken:
            count += 1
            name = f"{stem}_{count if count > 1 else ''}"
        self._taken.add(name)
        return name

    def short(self, term: Term) -> Term:
        """The term itself, or the name of a new definition if it has grown too large."""
        if len(term.text) <= MOST_CHARACTERS and term.depth <= MOST_DEPTH:
            return term
        return self.define(term, f"part_{len(self._parts) + 1}")

    def define(self, term: Term, wanted: str) -> Term:
        """The name of a definition with that text, which is made if there is none."""
        if term.text not in self._parts:
            self._parts[term.text] = self.fresh(wanted)
            self.definitions[self._parts[term.text]] = term
        return named(self._parts[term.text])._replace(is_truth=term.is_truth)

    def needed_by(self, roots: Iterable[str], further: dict[str, Term] | None = None) -> set[str]:
        """The roots, and all that they read through the definitions and any `further` terms."""
        found = set(roots)
        pending = list(found)
        while pending:
            name = pending.pop()
            if term := self.definitions.get(name) or (further or {}).get(name):
                pending += term.reads - found
                found |= term.reads
        return found
