"""What every kind of term, noise or imperfection must say about itself. docs/code.md shows how to add one."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, NamedTuple, TypeAlias

import numpy as np

from nmcore.errors import InputError
from nmcore.model.dynamics import ZERO, Dynamics, Weight
from nmcore.model.pauli import Pauli, Sites, unordered
from nmcore.model.quantity import Kind, Quantity
from nmcore.model.schema import Key, terms_in
from nmcore.model.term import by_name

# These two classes get their fields from the sources, so they can only be defined after them.
Structure: TypeAlias = Any
Parameters: TypeAlias = Any

Strings = tuple[Pauli, ...]
# The keys of `[learn]` while they are edited. Their tuples are lists here.
Listed = dict[str, Any]
# The weight in the dynamics of each unknown, by its key.
Weights = Mapping[Any, Weight]
Values = Mapping[Quantity, float]
# Fields of `Parameters`, by name.
DeviceFields = dict[str, Any]
# The fitted value of an unknown, by its key. It is 0 for one that the fit does not have.
Fitted = Callable[[Hashable], float]


@dataclass(frozen=True)
class Entry:
    """One thing that a model may list: a term, a covariance or a telegraph on `strings`, a rate, readout error…"""

    source: "Source"
    strings: Strings = ()

    @property
    def sites(self) -> frozenset[int]:
        """Empty for an entry of the whole device."""
        return frozenset(sites_of(self.strings))

    @property
    def kind(self) -> str:
        return self.source.kind

    @property
    def key(self) -> str:
        return self.source.key

    @property
    def is_linear(self) -> bool:
        return self.source.is_linear

    @property
    def unknowns(self) -> int:
        return self.source.n_unknowns

    @property
    def value(self) -> str:
        """What tells it from others of its kind, as a remedy spells it: "Z0, Z1" or "relaxation"."""
        return self.source.name or ", ".join(map(str, self.strings))

    def __str__(self) -> str:
        return self.source.noun.format(self.value)


class Unknown(NamedTuple):
    """One real parameter of a fit. Its numbers are in (the fit's unit of time)^−`power`, unless said otherwise."""

    # A quantity, or a frozen dataclass of its source's own.
    key: Hashable
    # The qubits on which it acts: none if it is of the whole device.
    sites: Sites
    power: int
    start: float = 0.0
    # An engine that prunes states treats the value as at least this share of `scale`, so as to keep the gradient at 0.
    floor: float = 0.1
    low: float = -np.inf
    high: float = np.inf
    # The width of a weak Gaussian pull towards `centre`.
    prior: float = np.inf
    centre: float = 0.0
    # The change that has an effect of order 1 in unit time.
    scale: float = 1.0
    # The standard deviation by which a random start differs from `start`.
    start_spread: float = 0.0
    # Plans are judged at a nominal device. There the value is `nominal_coupling` times the size of the couplings, plus
    # `nominal_noise` times the value that has an effect of order 1 within the longest duration.
    nominal_coupling: float = 0.0
    nominal_noise: float = 0.03
    # Its value in a model that does not list it: 1 for the gain of a control.
    unlisted: float = 0.0
    # The entry of the model that brings it. Extras and free kernels have none.
    entry: Entry | None = None
    # For the strength of a noise on one string, that string.
    string: Pauli | None = None
    # Whether its entry is absent where it is 0, as for a weight or a rate, and not for a frequency.
    is_amplitude: bool = True

    @property
    def low_is_physical(self) -> bool:
        """Whether a true value may lie on the lower bound, as a rate of 0 does. Otherwise the bound is a safeguard."""
        return self.low == 0 or (self.is_amplitude and self.low > 0)


NUMERIC_FIELDS = Unknown._fields[2:-3]


@dataclass(frozen=True)
class TrialPeak:
    """The key of an extra unknown: the strength of a noise on `a` whose ω and γ are held, in the fit's unit of time."""

    a: Pauli
    frequency: float
    decay: float


@dataclass(frozen=True, eq=False)
class Frame:
    """A structure as one fit sees it. Time is counted in a `unit` that comes from the data.

    The data lasts up to `longest`, and resolves times down to `finest`, both in that unit. Kernels that no mode covers
    are Taylor series, with `spare_orders` beyond those reported, and about `kernel_size` at 0. `priors` are widths
    that a first fit has suggested. `extras` are the keys of unknowns that a structure has no way to list.
    """

    structure: Structure
    unit: float
    longest: float = 1.0
    finest: float = 0.1
    spare_orders: int = 2
    kernel_size: float = 0.4
    priors: Mapping[Any, float] = field(default_factory=dict)
    extras: tuple[Hashable, ...] = ()

    def extras_of(self, kind: type) -> list[Any]:
        return [key for key in self.extras if isinstance(key, kind)]


class Look(NamedTuple):
    """How the page's canvas marks a source's strings: their letters in a `shape`, and a `title` in the key."""

    title: str
    colour: str
    shape: Literal["bare", "diamond", "square", "round"]


class DeviceTable(NamedTuple):
    """The page's table of the device's list `key`. Its entries are dataclasses: a table of strings, then numbers.

    `columns` maps each heading to a field, that table first. `example` is a new row as a user would type it.
    """

    title: str
    key: str
    columns: Mapping[str, str]
    about: str
    example: str


@dataclass(frozen=True)
class Source:
    """One kind of term, noise or imperfection. A subclass is listed in `nmcore.sources.SOURCES`.

    Attributes:
        learn_keys: What it adds to `[learn]` and to `Structure`. The first lists its entries.
        device_keys: What it adds to `[device]` and to `Parameters`.
        reports: The kinds of quantity that a fit reports of it.
        kind: What remedies and proposals call it.
        name: What tells it from other sources of the same `kind`, if there are any.
        noun: An entry in words, with {} for its strings.
        n_strings: How many strings an entry has, or None for any number. One is listed bare, and more as a list.
        n_unknowns: How many of an entry's unknowns can lower χ² by chance.
        is_linear: Whether the signals answer to it in first order, so that a score test can find it.
        is_noise: Whether it is one of the shapes that the noise on a string can have, between which a search chooses.
        repeats: Whether an entry may be listed more than once.
        look: How the page draws its entries.
        table: How the page edits the device's share of it.
        correlation: If it has K(τ) = w² exp(−γ|τ|/2) cos ωτ, and reports w first: (γ, ω) from its other numbers.
    """

    learn_keys: ClassVar[tuple[Key, ...]] = ()
    device_keys: ClassVar[tuple[Key, ...]] = ()
    reports: ClassVar[tuple[Kind, ...]] = ()
    kind: ClassVar[str] = ""
    name: ClassVar[str] = ""
    noun: ClassVar[str] = ""
    n_strings: ClassVar[int | None] = None
    n_unknowns: ClassVar[int] = 1
    is_linear: ClassVar[bool] = True
    is_noise: ClassVar[bool] = False
    repeats: ClassVar[bool] = False
    look: ClassVar[Look | None] = None
    table: ClassVar[DeviceTable | None] = None
    correlation: ClassVar[Any] = None

    @property
    def key(self) -> str:
        """The key of `[learn]` that lists its entries."""
        return self.learn_keys[0].name

    # What a model lists.

    def entry(self, *strings: Pauli) -> Entry:
        return Entry(self, unordered(strings) if self.n_strings == 2 else strings)  # type: ignore[arg-type]

    def entries(self, structure: Structure) -> list[Entry]:
        """What the structure lists of it."""
        return [self._entry_at(item) for item in getattr(structure, self.key)] if self.kind else []

    def _entry_at(self, item: Any) -> Entry:
        return self.entry(item) if self.n_strings == 1 else self.entry(*item)

    def check(self, structure: Structure) -> None:
        """Refuse a structure whose keys make no sense. That its strings fit the lattice is known."""
        if not self.repeats:
            check_distinct(self.entries(structure), self)

    def add(self, listed: Listed, entry: Entry) -> None:
        listed[self.key].append(entry.strings[0] if self.n_strings == 1 else entry.strings)

    def drop(self, listed: Listed, entry: Entry) -> None:
        """Take out an entry that is listed. Of equal ones the last goes."""
        items = listed[self.key]
        del items[max(place for place, item in enumerate(items) if self._entry_at(item) == entry)]

    # What a search may propose.

    def candidates(self, structure: Structure) -> Iterable[Entry]:
        """The entries that the structure lacks, and that every fit looks for."""
        return ()

    def on_string(self, pauli: Pauli) -> Entry | None:
        """The entry that gives this shape to the noise on one string."""
        return (
            self.entry(*[pauli] * (self.n_strings or 1))
            if self.is_noise and (self.is_linear or not pauli.control)
            else None
        )

    def entry_that_added(self, unknown: Unknown, before: Structure) -> Entry | None:
        """The entry whose addition to the structure `before` brought one of its unknowns."""
        return unknown.entry

    def plausible_size(self, key: Any, frame: Frame, fitted: Fitted) -> float | None:
        """How large an unknown can be on a working device without being noticed, in the fit's unit.

        Where the model does not list it, the error bars allow for that much. None means that they do not.
        """
        return None

    # What is fitted.

    def quantities(self, structure: Structure) -> Iterable[Quantity]:
        """What a fit of the structure reports of it."""
        return ()

    def unknowns(self, frame: Frame) -> Iterable[Unknown]:
        """What a fit varies. One whose key is a quantity is reported as it stands."""
        return ()

    def present(self, dynamics: Dynamics, frame: Frame, weights: Weights) -> None:
        """Add itself to the dynamics of a fit. `weights` has the slot of each of its own unknowns."""

    def gauges(self, frame: Frame) -> Iterable[list[Hashable]]:
        """Groups of unknowns whose common sign means nothing. The first of each is reported as positive."""
        return ()

    def learned(self, structure: Structure, values: Values) -> DeviceFields:
        """Keys of `[device]` for the fitted `values` of its quantities. Tuples of several sources are joined."""
        return {}

    # What a simulated device has.

    def present_device(self, dynamics: Dynamics, device: Parameters) -> None:
        """Add what the device has under its own `device_keys`."""

    def truth(self, device: Parameters, quantity: Quantity) -> float:
        """What a perfect fit would report for one of its quantities."""
        raise NotImplementedError

    def at_device(self, frame: Frame, device: Parameters) -> Mapping[Any, float]:
        """Its unknowns at a device, in the device's unit of time. One that is left out keeps its start."""
        return {u.key: self.truth(device, u.key) for u in self.unknowns(frame) if isinstance(u.key, Quantity)}

    # How the page shows it.

    def drawn(self, structure: Structure) -> Iterable[Strings]:
        """The groups of strings to mark on the canvas. The two of a pair are joined by an arc."""
        return (entry.strings for entry in self.entries(structure))

    def usual(self, strings: Strings, scale: float) -> Any:
        """A new row of its `table` on these strings, for a device whose couplings are about `scale`."""
        raise NotImplementedError

    def entries_for(self, row: Any) -> list[Entry]:
        """What a model must list to learn a row of the device's list. With none, the row is not in its `table`."""
        return [self.entry(*next(table for table in vars(row).values() if isinstance(table, Mapping)))]


class EveryQubit(Source):
    """A source that a model switches on as a whole, and that reports each of its kinds for each qubit."""

    n_strings = 0
    on: ClassVar[bool | str] = True

    def entries(self, structure: Structure) -> list[Entry]:
        return [Entry(self)] * (getattr(structure, self.key) == self.on)

    def candidates(self, structure: Structure) -> list[Entry]:
        return [] if self.entries(structure) else [Entry(self)]

    def add(self, listed: Listed, entry: Entry) -> None:
        listed[self.key] = self.on

    def drop(self, listed: Listed, entry: Entry) -> None:
        listed[self.key] = self.learn_keys[0].default

    def quantities(self, structure: Structure) -> Iterable[Quantity]:
        sites = structure.learned_sites if self.entries(structure) else ()
        return (Quantity(kind.name, qubit=qubit) for kind in self.reports for qubit in sites)

    def one_each(self, frame: Frame, **numbers: Any) -> list[Unknown]:
        """An unknown for each quantity."""
        return [Unknown(q, q.sites, q.power, entry=Entry(self), **numbers) for q in self.quantities(frame.structure)]


def check_distinct(entries: Iterable[Hashable], source: Source) -> None:
    first: dict[Hashable, int] = {}
    for index, entry in enumerate(entries):
        if first.setdefault(entry, index) != index:
            where = f"learn.{source.key}"
            raise InputError(f"this repeats {where}[{first[entry]}]. Remove one of the two.", f"{where}[{index}]")


def check_unnamed(strings: Any) -> None:
    for name in by_name(term for _, term in terms_in(strings)):
        raise InputError(f'"{name}" is a named term, and a bath or a jump acts through single strings. List those.')


def sites_of(strings: Iterable[Pauli]) -> Sites:
    return tuple(sorted({site for pauli in strings for site in pauli.sites}))


def spelled_out(weights: Iterable[tuple[Pauli, Weight | float]]) -> dict[Pauli, Weight]:
    """Weights on terms as weights on their strings. Two that meet on one string must share a slot."""
    spelled: dict[Pauli, Weight] = {}
    for term, weight in weights:
        factor, slot = weight if isinstance(weight, Weight) else (weight, 0)
        for pauli, share in term.strings.items():
            spelled[pauli] = Weight(spelled.get(pauli, ZERO).factor + share * factor, slot)
    return spelled


def of_qubit(value: float | tuple[float, ...], qubit: int) -> float:
    """A device gives one number for all qubits, or one for each."""
    return value[qubit] if isinstance(value, tuple) else value
