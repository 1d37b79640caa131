"""The unknowns θ of a likelihood fit, the dynamics that they make, and the quantities that follow from them."""

from collections import Counter
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from itertools import chain
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import sparse

from nmcore.arrays import Floats, Ints, Mask
from nmcore.data.plan import Plan
from nmcore.data.traces import Traces
from nmcore.estimate.likelihood.thresholds import WIDEST
from nmcore.grouping import grouped
from nmcore.model.changes import changed
from nmcore.model.dynamics import Dynamics, Weight
from nmcore.model.parameters import Parameters
from nmcore.model.pauli import Pauli, unordered
from nmcore.model.quantity import Quantity
from nmcore.model.structure import Structure
from nmcore.sources import SOURCES
from nmcore.sources.mode import Mode, ModePart, kernel_slopes, occupation_of
from nmcore.sources.source import NUMERIC_FIELDS, Entry, Frame, Source, Unknown


def values_of(theta: Floats) -> Floats:
    """The values that engines take: entry i of θ is slot i + 1, and slot 0 holds 1."""
    return np.append(1.0, theta)


@lru_cache(5000)
def _mode(omega: float, gamma: float, strings: tuple[Pauli, ...], v: tuple[complex, ...], occupation: float) -> Mode:
    """The `Mode` with the couplings `v` to these strings.

    It is cached, since a `Mode` checks its fields, and every kernel of a result asks for the same ones again.
    """
    return Mode(omega, gamma, dict(zip(strings, v, strict=True)), occupation)


@dataclass(frozen=True, eq=False)
class Ansatz(Frame):
    """A structure as a vector θ. Its unit of time comes from the data, so no result depends on the durations' own.

    `probes` are further unknowns at the end of θ, which no engine knows. Only the score test has them.
    """

    probes: tuple[Unknown, ...] = ()

    @classmethod
    def of(cls, structure: Structure, unit: float, table: Plan | Traces) -> "Ansatz":
        """The ansatz for data from these circuits, with the longest duration and the finest time that they resolve."""
        longest = float(table.duration.max()) or unit
        # Very short circuits hardly feel any noise, so they resolve nothing.
        rows = np.flatnonzero(table.duration >= table.duration.max() / 30)
        pieces = np.array([1 + len(pulses.layers) for pulses in table.pulses[rows]])
        # A drive resolves its own half period, as a train of pulses resolves their spacing.
        heights = (abs(value) for one in set(table.drives[rows]) for _, points in one.items for _, value in points)
        finest = min([(table.duration[rows] / pieces).min(), *(np.pi / height for height in heights if height)])
        return cls(structure, unit, longest / unit, float(finest or unit) / unit)

    def changed(
        self, added: Iterable[Entry] = (), removed: Iterable[Entry] = (), extras: Iterable[Hashable] = ()
    ) -> "Ansatz":
        """The ansatz with more or fewer entries, and with `extras`, which are unknowns that no model can list.

        A new term brings no covariances, even where "all" are listed.
        """
        structure = replace(self.structure, covariances=self.structure.covariance_pairs)
        return replace(self, structure=changed(structure, added, removed), extras=(*self.extras, *extras))

    @cached_property
    def _by_source(self) -> dict[Source, list[Unknown]]:
        """The unknowns that each source brings."""
        return {source: list(source.unknowns(self)) for source in SOURCES}

    @cached_property
    def unknowns(self) -> tuple[Unknown, ...]:
        """The unknowns in the order of θ: those of each source in turn, and then the probes."""
        return tuple(chain(*self._by_source.values(), self.probes))

    def __len__(self) -> int:
        """The number of unknowns."""
        return len(self.unknowns)

    @cached_property
    def place(self) -> dict[Hashable, int]:
        """Where each unknown is in θ, by its key."""
        return {unknown.key: index for index, unknown in enumerate(self.unknowns)}

    @cached_property
    def table(self) -> SimpleNamespace:
        """Each numerical field of `Unknown` as an array in the order of θ, such as the lower bounds `table.low`."""
        return SimpleNamespace(
            **{key: np.array([getattr(u, key) for u in self.unknowns], float) for key in NUMERIC_FIELDS}
        )

    def value_of(self, theta: Floats, key: Hashable) -> float:
        """The element of θ for the unknown with this key, or 0 if there is no such unknown."""
        return float(theta[self.place[key]]) if key in self.place else 0.0

    @cached_property
    def entries(self) -> dict[Entry, list[int]]:
        """The places of each entry's unknowns. An entry that is listed twice has those of both."""
        return dict(grouped((unknown.entry, place) for place, unknown in enumerate(self.unknowns) if unknown.entry))

    @cached_property
    def mode_places(self) -> dict[int, list[int]]:
        """The places of each mode's unknowns: ω, γ, and then its couplings."""
        return dict(grouped((key.mode, place) for key, place in self.place.items() if isinstance(key, ModePart)))

    @cached_property
    def _site_places(self) -> dict[int, list[int]]:
        """The places of the unknowns that act on each site."""
        return grouped((site, place) for place, unknown in enumerate(self.unknowns) for site in unknown.sites)

    def on(self, sites: Iterable[int]) -> Mask:
        """Which unknowns act on any of these sites."""
        mask = np.zeros(len(self), bool)
        mask[[place for site in sites for place in self._site_places[site]]] = True
        return mask

    @cached_property
    def kinds(self) -> Ints:
        """The kind of each unknown's key, such as "lambda", or "" if it has none."""
        return np.array([getattr(unknown.key, "kind", "") for unknown in self.unknowns], str)

    @cached_property
    def is_amplitude(self) -> Mask:
        """Which unknowns are 0 where their entry is absent, unlike a frequency or a decay."""
        return np.array([unknown.is_amplitude for unknown in self.unknowns], bool)

    @cached_property
    def is_linear(self) -> Mask:
        """Which unknowns change the signals in first order when their entry is switched on."""
        return np.array([not unknown.entry or unknown.entry.is_linear for unknown in self.unknowns], bool)

    @cached_property
    def groups(self) -> Ints:
        """The first site of each unknown, or −1. Most of the correlation among unknowns lies within these groups."""
        return np.array([unknown.sites[0] if unknown.sites else -1 for unknown in self.unknowns], int)

    @cached_property
    def terms(self) -> dict[int, Pauli]:
        """The term of each λ, by its place."""
        return {place: key.a for key, place in self.place.items() if isinstance(key, Quantity) and key.kind == "lambda"}

    @cached_property
    def guesses(self) -> Floats:
        """The structure's rough values, and NaN where it has none."""
        guessed = {self.structure.leader(term): value for term, value in self.structure.guess.items()}
        values = np.array([guessed.get(self.terms.get(place), np.nan) for place in range(len(self))])
        return values * self.unit**self.table.power

    @property
    def rough_scale(self) -> float:
        """The size of the largest coupling in the fit's unit, or 0 if the structure neither says nor guesses it."""
        return (self.structure.rough_scale or 0) * self.unit

    def natural(self, longest: float) -> Floats:
        """The change of each unknown that has an effect of order 1 within the time `longest`, in the fit's unit."""
        return self.table.scale * max(1.0, longest) ** -np.maximum(self.table.power, 0)

    def clipped(self, theta: Floats) -> Floats:
        """θ with each unknown moved within its bounds."""
        return np.clip(theta, self.table.low, self.table.high)

    def nominal(self, scale: float) -> Floats:
        """θ of a typical device, at which plans and costs are judged before any values are known.

        Its couplings are the guesses, and elsewhere random values a little below `scale`, in the data's unit. Its noise
        is weak enough for the signals to last through the data. Only long data of an idle chip is meant to outlast the
        qubits, so there they decay.
        """
        table = self.table
        shares = np.random.default_rng(0).uniform(0.6, 1, len(self))
        faint = table.nominal_noise
        power = table.power
        # Noise that is faint stays so, however far the couplings exceed the unit.
        couplings, noise = (speed**power for speed in (scale * self.unit, min(scale * self.unit, 1.2)))
        if self.longest * self.unit * scale > WIDEST and self.structure.is_idle:
            faint = np.where(power > 0, np.maximum(8 * faint, (power == 1) & (faint > 0)), faint)
        theta = shares * (couplings * table.nominal_coupling + noise * faint * self.natural(self.longest))
        return np.where(np.nan_to_num(self.guesses) != 0, self.guesses, theta)

    @cached_property
    def dynamics(self) -> Dynamics:
        """The equations of motion for the engines, with a slot for each unknown."""
        dynamics = Dynamics(self.structure.n_sites, self.unit, n_values=1 + len(self))
        for source, own in self._by_source.items():
            source.present(dynamics, self, {u.key: Weight(1.0, self.place[u.key] + 1) for u in own})
        return dynamics

    @property
    def is_confounded(self) -> Mask:
        """Which of the structure's quantities are a Σ or a free Re K(0) of which only the sum shows."""
        hidden = self.structure.hidden_covariances
        constants = ("covariance", "kernel0")
        return np.array(
            [
                q.group in constants and q.part == "re" and unordered((q.a, q.b)) in hidden
                for q in self.structure.quantities
            ],
            bool,
        )

    def key_of(self, quantity: Quantity) -> Quantity:
        """The key of the unknown behind a quantity. Terms that share one λ all have that of their leader."""
        leader = self.structure.leader
        if quantity.kind == "covariance":
            return Quantity("covariance", *unordered((leader(quantity.a), leader(quantity.b))))
        return Quantity("lambda", leader(quantity.a)) if quantity.kind == "lambda" else quantity

    @cached_property
    def _identities(self) -> dict[Hashable, int]:
        """The place of each unknown, by a name that stays when a drop renumbers the modes, lines or telegraphs."""
        seen = Counter[Hashable]()
        places = dict[Hashable, int]()
        for place, unknown in enumerate(self.unknowns):
            name: Any = unknown.key
            if unknown.entry and unknown.entry.source.repeats:
                name = unknown.entry.strings[0], replace(name, **{"mode" if isinstance(name, ModePart) else "index": 0})
            seen[name] += 1
            places[name, seen[name]] = place
        return places

    def places_in(self, other: "Ansatz") -> Ints:
        """Where each unknown is in the θ of `other`, or −1 if that lacks it."""
        return np.array([other._identities.get(identity, -1) for identity in self._identities], int)

    @cached_property
    def gauges(self) -> list[list[int]]:
        """The places of groups of unknowns whose common sign means nothing."""
        return [[self.place[key] for key in group] for source in SOURCES for group in source.gauges(self)]

    def gauged(self, theta: Floats) -> Floats:
        """θ with the choices that mean nothing made by convention.

        The first unknown of each gauge is positive, and of entries that are listed twice the stronger comes first.
        """
        theta = theta.copy()
        for places in self.gauges:
            theta[places] *= -1 if theta[places[0]] < 0 else 1
        for entry, count in self.repeated.items():
            twins = np.reshape(self.entries[entry], (count, -1))
            theta[twins] = theta[twins[np.argsort(-((theta * self.is_amplitude)[twins] ** 2).sum(axis=1))]]
        return theta

    @cached_property
    def repeated(self) -> dict[Entry, int]:
        """How often each entry is listed, for those that are listed more than once."""
        listed = Counter(entry for entry in self.structure.entries if entry.source.repeats)
        return {entry: count for entry, count in listed.items() if count > 1 and entry in self.entries}

    def on_false_bounds(self, theta: Floats) -> set[Entry]:
        """The entries with an unknown on a bound that is the fit's and not physics', such as a line at frequency 0."""
        is_low = theta <= self.table.low
        is_high = theta >= self.table.high
        bounded = ((self.unknowns[place], is_low[place]) for place in np.flatnonzero(is_low | is_high))
        return {unknown.entry for unknown, low in bounded if unknown.entry and not (low and unknown.low_is_physical)}

    def at_device(self, device: Parameters) -> Floats:
        """θ with the device's true values, for judging plans and in tests."""
        theta = self.table.start.copy()
        for source in SOURCES:
            for key, value in source.at_device(self, device).items():
                if (place := self.place.get(key)) is not None:
                    theta[place] = value * self.unit ** self.unknowns[place].power
        return self.clipped(theta)

    def mode(self, index: int, theta: Floats) -> Mode:
        """Mode number `index`, in the fit's own unit of time."""
        part = partial(self.value_of, theta)
        strings = self.structure.modes[index]
        couplings = tuple(complex(part(ModePart(index, "re", p)), part(ModePart(index, "im", p))) for p in strings)
        frequency = part(ModePart(index, "frequency"))
        decay = part(ModePart(index, "decay"))
        return _mode(frequency, decay, strings, couplings, part(occupation_of(index, strings)))

    def kernel(self, theta: Floats, a: Pauli, b: Pauli, time: Any = 0.0, order: int = 0) -> tuple[Any, dict[int, Any]]:
        """The modes' K_ab^(order) at `time`, in the fit's unit, and its derivative by the unknown at each place."""
        total = 0j
        slopes = dict[int, Any]()
        for index in self.structure.modes_of(a, b):
            value, by_part = kernel_slopes(self.mode(index, theta), index, a, b, time, order)
            total += value
            slopes |= {self.place[part]: slope for part, slope in by_part.items() if part in self.place}
        return total, slopes

    def report(self, theta: Floats) -> tuple[Floats, sparse.csr_array]:
        """The structure's quantities in the fit's own unit, and their derivatives by θ: (quantities, unknowns)."""
        quantities = self.structure.quantities
        values = np.zeros(len(quantities))
        slopes = sparse.lil_array((len(quantities), len(self)))
        for row, quantity in enumerate(quantities):
            if (key := self.key_of(quantity)) in self.place:
                values[row] = theta[self.place[key]]
                slopes[row, self.place[key]] = 1.0
            elif quantity.kind == "lambda":
                values[row] = self.structure.held(key.a) * self.unit**quantity.power
            else:
                value, by_place = self.kernel(theta, quantity.a, quantity.b, order=quantity.order)
                values[row] = quantity.part_of(value)
                for place, slope in by_place.items():
                    slopes[row, place] = quantity.part_of(slope)
        return values, slopes.tocsr()
