"""Adding entries to a structure and dropping them, and the remedies and proposals that ask for that."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace

from nmcore.errors import InputError, choice
from nmcore.grouping import grouped
from nmcore.model.pauli import unordered
from nmcore.model.structure import Structure
from nmcore.model.term import parse_term
from nmcore.remedies import Remedy
from nmcore.sources import LEARN_KEYS, SOURCES
from nmcore.sources.source import Entry, Source

_KINDS = grouped((source.kind, source) for source in SOURCES if source.kind)


def changed(structure: Structure, added: Iterable[Entry] = (), removed: Iterable[Entry] = ()) -> Structure:
    """The structure without the `removed` entries, and then with the `added` ones.

    One that is not listed is not removed, and one that is listed already is added only if its source repeats.
    """
    listed = {key: list(held) if isinstance(held := getattr(structure, key), tuple) else held for key in LEARN_KEYS}
    times = Counter(structure.entries)
    for entry in removed:
        if times[entry]:
            entry.source.drop(listed, entry)
            times[entry] -= 1
    for entry in added:
        if entry.source.repeats or not times[entry]:
            entry.source.add(listed, entry)
            times[entry] += 1
    # A mode lists the kernels of all its strings, and some may be there already.
    listed["kernels"] = [pairs[0] for pairs in grouped((unordered(pair), pair) for pair in listed["kernels"]).values()]
    return replace(structure, **listed)


def remedy_of(entry: Entry, *, drop: bool = False) -> Remedy:
    """The remedy that adds the entry, or drops it."""
    if drop:
        return Remedy("drop", f"{entry.kind}: {entry.value}".removesuffix(": "))
    return Remedy(entry.kind, entry.value or True)


def _spelled(remedy: Remedy) -> tuple[Source, str]:
    """The source that a remedy is about, and its entry's text."""
    value = "" if remedy.value is True else str(remedy.value)
    kind, _, value = value.partition(": ") if remedy.kind == "drop" else (remedy.kind, "", value)
    # A source has no name if it is the only one of its kind.
    by_name = {source.name: source for source in _KINDS[choice(kind, _KINDS, "change of a model")]}
    return by_name.get("") or by_name[choice(value, by_name, kind)], value


def title_of(remedy: Remedy) -> str:
    """A remedy that changes the model, in a few words."""
    source, value = _spelled(remedy)
    return f"{'Drop' if remedy.kind == 'drop' else 'Add'} {source.noun.format(value)}"


def remedied(structure: Structure, remedy: Remedy) -> Structure:
    """The structure after a remedy that changes the model."""
    source, value = _spelled(remedy)
    strings = [parse_term(text, structure.named) for text in value.split(", ") if source.n_strings != 0]
    if source.n_strings not in (None, len(strings)):
        wanted = 'a pair of strings, like "Z0, Z1"' if source.n_strings == 2 else 'one string, like "Z0"'
        raise InputError(f'"{value}" is not {wanted}. Correct it.')
    entries = [source.entry(*strings)]
    return changed(structure, removed=entries) if remedy.kind == "drop" else changed(structure, entries)


@dataclass(frozen=True)
class Proposal:
    """A change of the model that the data asks for. `gain` is how far χ² falls, so a drop's is 0 or less.

    `kind` is that of its `remedy`. Only a drift has none, since no model can list it. A missing term has the
    `value` and `error` of its λ.
    """

    kind: str
    text: str
    gain: float
    remedy: Remedy | None = None
    value: float | None = None
    error: float | None = None

    @property
    def title(self) -> str:
        """A few words, for a button."""
        return title_of(self.remedy) if self.remedy else self.text

    def apply(self, structure: Structure) -> Structure:
        """The structure with this change."""
        return remedied(structure, self.remedy) if self.remedy else structure
