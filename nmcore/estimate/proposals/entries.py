"""The entries that a structure can gain or lose, one class for each kind, and a proposal to add or drop one.

An entry is *linear* if the signals answer to it in first order, so that a score test can find it. Any other is a
*shape* of noise, whose gain only a fit can tell.
"""

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import combinations, combinations_with_replacement, product
from typing import Any, ClassVar, Self

from nmcore.model.pauli import Pauli, unordered
from nmcore.model.quantity import Quantity
from nmcore.model.structure import Structure
from nmcore.remedies import Remedy
from nmcore.sources import RATES
from nmcore.sources.line import LINE
from nmcore.sources.mode import ModePart
from nmcore.sources.readout import READOUT
from nmcore.sources.spectrum import Lorentzian

# The fields of a structure while they are edited. Its tuples are lists here.
Fields = dict[str, Any]


@dataclass(frozen=True)
class Entry:
    """One item under the key `field` of `[learn]`: some `strings`, or else a `name`, or else a switch.

    `kinds` are those of its quantities. It has `unknowns` that can gain by chance, which for a spectrum is an
    effective number.
    """

    strings: tuple[Pauli, ...] = ()
    name: str = ""

    kind: ClassVar[str]
    field: ClassVar[str]
    noun: ClassVar[str]
    kinds: ClassVar[tuple[str, ...]] = ()
    is_linear: ClassVar[bool] = True
    unknowns: ClassVar[int] = 1

    @classmethod
    def candidates(cls, structure: Structure) -> Iterable[Self]:
        """The linear entries that the structure lacks."""
        return ()

    @classmethod
    def owning(cls, key: Hashable, structure: Structure) -> Self | None:
        """The entry of this kind that brings the unknown `key`."""
        return cls(tuple(filter(None, (key.a, key.b)))) if isinstance(key, Quantity) and key.kind in cls.kinds else None

    @property
    def item(self) -> Any:
        """As its field holds it."""
        return self.strings

    def add(self, fields: Fields) -> None:
        fields[self.field].append(self.item)

    def drop(self, fields: Fields) -> None:
        """Of equal items the last one goes."""
        if places := [place for place, item in enumerate(fields[self.field]) if item == self.item]:
            del fields[self.field][places[-1]]

    @property
    def sites(self) -> frozenset[int]:
        """Empty for an entry of the whole device."""
        return frozenset(site for pauli in self.strings for site in pauli.sites)

    @property
    def value(self) -> str:
        return self.name or ", ".join(map(str, self.strings))

    def __str__(self) -> str:
        return self.noun.format(self.value)


class _OnString(Entry):
    @property
    def item(self) -> Pauli:
        return self.strings[0]


class _Switch(Entry):
    on: ClassVar[bool | str] = True
    off: ClassVar[bool | None] = False

    @classmethod
    def candidates(cls, structure: Structure) -> list[Self]:
        return [cls()] if getattr(structure, cls.field) is cls.off else []

    def add(self, fields: Fields) -> None:
        fields[self.field] = self.on

    def drop(self, fields: Fields) -> None:
        fields[self.field] = self.off


class HamiltonianTerm(_OnString):
    kind, field, noun, kinds = "term", "hamiltonian", "the term {}", ("lambda",)

    @classmethod
    def candidates(cls, structure: Structure) -> Iterator[Self]:
        """Each string on a site or a bond. Without bonds, the pairs that the structure joins stand in for them."""
        joined = (place for term in (*structure.terms, *_mode_pairs(structure)) for place in term.places)
        pairs = structure.lattice.bonds or sorted({pair for sites in joined for pair in combinations(sites, 2)})
        listed = set(structure.terms)
        for sites in (*zip(range(structure.n_sites)), *pairs):
            strings = (Pauli.of(zip(sites, word, strict=True)) for word in product("ZXY", repeat=len(sites)))
            yield from (cls((pauli,)) for pauli in strings if pauli not in listed)

    def drop(self, fields: Fields) -> None:
        super().drop(fields)
        fields["guess"] = {term: value for term, value in fields["guess"].items() if term != self.item}
        groups = (tuple(term for term in group if term != self.item) for group in fields["shared"])
        fields["shared"] = [group for group in groups if len(group) > 1]


def _mode_pairs(structure: Structure) -> Iterator[Pauli]:
    pairs = (*structure.kernels, *(pair for strings in structure.modes for pair in combinations(strings, 2)))
    return (Pauli.of(dict.fromkeys((*a.sites, *b.sites), "Z")) for a, b in pairs)


class MarkovianRate(Entry):
    kind, field, noun = "rate", "markovian", "the {} rate"

    @classmethod
    def candidates(cls, structure: Structure) -> list[Self]:
        return [cls(name=rate) for rate in RATES if rate not in structure.markovian]

    @classmethod
    def owning(cls, key: Hashable, structure: Structure) -> Self | None:
        return cls(name=key.kind) if isinstance(key, Quantity) and key.kind in RATES else None

    @property
    def item(self) -> str:
        return self.name

    def add(self, fields: Fields) -> None:
        fields[self.field] += [self.name] * (self.name not in fields[self.field])


class ReadoutError(_Switch):
    kind, field, noun, kinds = "readout", "readout", "readout error", READOUT


class PreparationError(_Switch):
    kind, field, noun, kinds = "preparation", "preparation", "preparation error", ("preparation",)


class PulseError(_Switch):
    kind, field, noun, kinds = "pulse_error", "pulse_error", "pulse error", ("pulse_error",)


class TimeOffset(_Switch):
    kind, field, noun, kinds = "time_offset", "time_offset", "a time offset", ("time_offset",)
    on, off = "learn", None


class StaticNoise(Entry):
    kind, field, noun, kinds = "covariance", "covariances", "static noise Σ[{}]", ("covariance",)

    @classmethod
    def candidates(cls, structure: Structure) -> Iterator[Self]:
        """A variance of each named term, each on single qubits, and each Z. A covariance of noisy neighbours."""
        fields = [Pauli.of({site: "Z"}) for site in range(structure.n_sites)]
        leaders = (structure.leader(term) for term in structure.terms if len(term) == 1 or str(term) in structure.named)
        noisy = {a for a, b in structure.covariance_pairs if a == b}.union(structure.spectra)
        pairs = [(term, term) for term in dict.fromkeys((*leaders, *map(structure.leader, fields)))]
        pairs += [(fields[i], fields[j]) for i, j in structure.lattice.bonds if {fields[i], fields[j]} <= noisy]
        taken = {unordered((structure.leader(a), structure.leader(b))) for a, b in structure.covariance_pairs}
        taken |= {*map(unordered, structure.free_kernels), *((a, a) for a in structure.spectra)}
        return (cls(pair) for pair in pairs if pair not in taken)

    def add(self, fields: Fields) -> None:
        self.drop(fields)
        fields[self.field].append(self.strings)

    def drop(self, fields: Fields) -> None:
        listed = fields[self.field]
        listed = combinations_with_replacement(fields["hamiltonian"], 2) if listed == "all" else listed
        fields[self.field] = [pair for pair in listed if pair not in (self.strings, self.strings[::-1])]


class TwoValuedNoise(Entry):
    kind, field, noun = "telegraph", "telegraphs", "two-valued noise (a telegraph) on {}"
    is_linear, unknowns = False, 2

    @classmethod
    def owning(cls, key: Hashable, structure: Structure) -> Self | None:
        is_own = isinstance(key, Quantity) and key.kind in ("telegraph", "telegraph_rate")
        return cls(structure.telegraphs[key.index]) if is_own else None  # type: ignore[attr-defined]


class NoiseSpectrum(_OnString):
    kind, field, noun = "spectrum", "spectra", "a spectrum of noise on {}"
    is_linear, unknowns = False, 4

    @classmethod
    def owning(cls, key: Hashable, structure: Structure) -> Self | None:
        return cls((key.a,)) if isinstance(key, Lorentzian) else None

    def add(self, fields: Fields) -> None:
        fields[self.field] += [self.item] * (self.item not in fields[self.field])


class SpectralLine(_OnString):
    kind, field, noun, kinds = "line", "lines", "a line in the spectrum of {}", LINE
    is_linear, unknowns = False, 3


class LossyMode(Entry):
    """It brings the kernels of its strings with it, and takes along those that no other mode covers."""

    kind, field, noun = "mode", "modes", "a lossy mode on {}"
    is_linear, unknowns = False, 3

    @classmethod
    def owning(cls, key: Hashable, structure: Structure) -> Self | None:
        return cls(structure.modes[key.mode]) if isinstance(key, ModePart) else None

    def add(self, fields: Fields) -> None:
        super().add(fields)
        self._list_kernels(fields)

    def drop(self, fields: Fields) -> None:
        super().drop(fields)
        others = [set(strings) for strings in fields["modes"]]
        own = (pair for pair in fields["kernels"] if set(pair) <= set(self.strings))
        bare = {pair for pair in own if not any(set(pair) <= strings for strings in others)}
        fields["kernels"] = [pair for pair in fields["kernels"] if pair not in bare]

    def _list_kernels(self, fields: Fields) -> None:
        listed = set(map(unordered, fields["kernels"]))
        pairs = combinations_with_replacement(self.strings, 2)
        fields["kernels"] += [pair for pair in pairs if unordered(pair) not in listed]


class ModeCoupling(LossyMode):
    """The mode on all of `strings` but the last reaches that one too."""

    kind, noun = "coupling", "a coupling that makes one mode of {}"
    is_linear, unknowns = True, 2

    @classmethod
    def candidates(cls, structure: Structure) -> Iterator[Self]:
        """To each string that has a mode of its own on the same or a neighbouring qubit."""
        on_site: dict[int, list[Pauli]] = {}
        for pauli in structure.modes_on:
            on_site.setdefault(pauli.sites[0], []).append(pauli)
        for strings in dict.fromkeys(filter(None, structure.modes)):
            sites = {near for pauli in strings for q in pauli.sites for near in (q, *structure.lattice.neighbours[q])}
            others = (pauli for site in sorted(sites) for pauli in on_site.get(site, ()) if pauli not in strings)
            yield from (cls((*strings, pauli)) for pauli in others)

    def add(self, fields: Fields) -> None:
        """Several can be added to one mode, since each finds it by its first strings."""
        start = self.strings[:-1]
        fitting = [place for place, strings in enumerate(fields["modes"]) if strings[: len(start)] == start]
        if fitting:
            place = min(fitting, key=lambda place: len(fields["modes"][place]))
            fields["modes"][place] = tuple(dict.fromkeys((*fields["modes"][place], self.strings[-1])))
            self._list_kernels(fields)


ENTRIES: tuple[type[Entry], ...] = (
    *(HamiltonianTerm, MarkovianRate, ReadoutError, TimeOffset, PreparationError, PulseError, StaticNoise),
    *(TwoValuedNoise, NoiseSpectrum, SpectralLine, LossyMode, ModeCoupling),
)
ENTRY_KINDS = {entry.kind: entry for entry in ENTRIES}


def owner(key: Hashable, structure: Structure) -> Entry | None:
    """The entry that brings an unknown. Free kernels and extras have none."""
    return next(filter(None, (kind.owning(key, structure) for kind in ENTRIES)), None)


def changed(structure: Structure, add: Iterable[Entry] = (), drop: Iterable[Entry] = ()) -> Structure:
    names = {entry.field for entry in ENTRIES} | {"guess", "shared", "kernels"}
    fields: dict[str, Any] = {name: getattr(structure, name) for name in names}
    fields |= {name: list(held) for name, held in fields.items() if isinstance(held, tuple)}
    for entry in drop:
        entry.drop(fields)
    for entry in add:
        entry.add(fields)
    fields["hamiltonian"] = list(dict.fromkeys(fields["hamiltonian"]))
    fields |= {name: tuple(new) for name, new in fields.items() if isinstance(new, list)}
    return replace(structure, **fields)


def remedy_of(entry: Entry, *, drop: bool = False) -> Remedy:
    if drop:
        return Remedy("drop", f"{entry.kind}: {entry.value}".removesuffix(": "))
    return Remedy(entry.kind, entry.value or True)
