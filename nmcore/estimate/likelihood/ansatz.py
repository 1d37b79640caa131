"""The unknowns of a likelihood fit, the dynamics that they make, and the quantities that follow from them."""

from collections import defaultdict
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from nmcore.arrays import Floats, Ints, Mask
from nmcore.data.plan import Plan
from nmcore.data.traces import Traces
from nmcore.model.dynamics import Dynamics, Weight
from nmcore.model.parameters import Parameters
from nmcore.model.pauli import unordered
from nmcore.model.quantity import Quantity
from nmcore.model.structure import Structure
from nmcore.sources import SOURCES
from nmcore.sources.mode import Mode, ModePart, kernel_slopes
from nmcore.sources.source import NUMERIC_FIELDS, Frame, Source, Unknown

_LONG = 30  # a duration in units of 1 / scale


def values_of(theta: Floats) -> Floats:
    """The values that engines take: entry i of θ is slot i + 1."""
    return np.append(1.0, theta)


@dataclass(frozen=True, eq=False)
class Ansatz(Frame):
    """A structure as a vector θ. Its unit of time comes from the data, so no result depends on the durations' own."""

    @classmethod
    def of(cls, structure: Structure, unit: float, table: Plan | Traces) -> "Ansatz":
        """For data from these circuits."""
        longest = float(table.duration.max()) or unit
        # Very short circuits hardly feel any noise, so they resolve nothing.
        rows = np.flatnonzero(table.duration >= table.duration.max() / 30)
        pieces = np.array([1 + len(pulses.layers) for pulses in table.pulses[rows]])
        return cls(structure, unit, longest / unit, (float((table.duration[rows] / pieces).min()) or unit) / unit)

    @cached_property
    def _by_source(self) -> dict[Source, list[Unknown]]:
        return {source: list(source.unknowns(self)) for source in SOURCES}

    @cached_property
    def unknowns(self) -> tuple[Unknown, ...]:
        return tuple(unknown for own in self._by_source.values() for unknown in own)

    def __len__(self) -> int:
        return len(self.unknowns)

    @cached_property
    def place(self) -> dict[Hashable, int]:
        return {unknown.key: index for index, unknown in enumerate(self.unknowns)}

    @cached_property
    def table(self) -> dict[str, Floats]:
        """Each numerical field of the unknowns, as an array."""
        return {name: np.array([getattr(u, name) for u in self.unknowns], float) for name in NUMERIC_FIELDS}

    @cached_property
    def guesses(self) -> Floats:
        """The structure's rough values, and NaN where it has none."""
        found = np.full(len(self), np.nan)
        for term, value in self.structure.guess.items():
            if (place := self.place.get(self.key_of(Quantity("lambda", term)))) is not None:
                found[place] = value * self.unit
        return found

    def nominal(self, scale: float) -> Floats:
        """θ of a device with no special symmetry, and a signal that lasts through the data.

        Its couplings are the guesses, and elsewhere a little below `scale`. Long data of an idle chip is meant to
        outlast the qubits, so there they decay.
        """
        table, shares = self.table, np.random.default_rng(0).uniform(0.6, 1, len(self))
        natural = table["scale"] * max(1.0, self.longest) ** -np.maximum(table["power"], 0)
        # Noise that is faint stays so, however far the couplings exceed the unit.
        couplings, noise = (speed ** table["power"] for speed in (scale * self.unit, min(scale * self.unit, 1.2)))
        faint, power = table["nominal_noise"], table["power"]
        if self.longest * self.unit * scale > _LONG and self.structure.is_idle:
            faint = np.where(power > 0, np.maximum(8 * faint, (power == 1) & (faint > 0)), faint)
        found = shares * (couplings * table["nominal_coupling"] + noise * faint * natural)
        return np.where(np.nan_to_num(self.guesses) != 0, self.guesses, found)

    @cached_property
    def groups(self) -> Ints:
        """The first site of each unknown, or −1. Most of the correlation among unknowns lies within these groups."""
        return np.array([(*unknown.sites, -1)[0] for unknown in self.unknowns], int)

    @cached_property
    def _places_on(self) -> dict[int, list[int]]:
        found = defaultdict(list)
        for place, unknown in enumerate(self.unknowns):
            for site in unknown.sites:
                found[site].append(place)
        return found

    def places_on(self, sites: Iterable[int]) -> list[int]:
        """The unknowns that touch any of these sites."""
        return sorted({place for site in sites for place in self._places_on[site]})

    def of_kinds(self, *kinds: str) -> Mask:
        """Which unknowns are quantities of these kinds."""
        return np.isin(self._kinds, kinds)

    @cached_property
    def _kinds(self) -> Ints:
        return np.array([u.key.kind if isinstance(u.key, Quantity) else "" for u in self.unknowns], str)

    @cached_property
    def dynamics(self) -> Dynamics:
        dynamics = Dynamics(self.structure.n_sites, self.unit)
        for source, own in self._by_source.items():
            source.present(dynamics, self, {u.key: Weight(1.0, self.place[u.key] + 1) for u in own})
        return dynamics

    def is_confounded(self, quantity: Quantity) -> bool:
        """Whether it is a Σ or a free Re K(0) of which only the sum shows."""
        is_constant = quantity.group in ("covariance", "kernel0") and quantity.part == "re"
        return is_constant and unordered((quantity.a, quantity.b)) in self.structure.hidden_covariances

    def key_of(self, quantity: Quantity) -> Quantity:
        """The quantity that stands for all that share its value."""
        leader = self.structure.leader
        if quantity.kind == "covariance":
            return Quantity("covariance", *unordered((leader(quantity.a), leader(quantity.b))))
        return Quantity("lambda", leader(quantity.a)) if quantity.kind == "lambda" else quantity

    def adopt(self, other: "Ansatz", theta: Floats) -> Floats:
        """θ with the values of `other` wherever it has the same unknown, and elsewhere as near 0 as they may be."""
        found = np.array([theta[other.place[u.key]] if u.key in other.place else 0.0 for u in self.unknowns])
        return np.clip(found, self.table["low"], self.table["high"])

    def gauged(self, theta: Floats) -> Floats:
        """θ with each sign that means nothing chosen by its source's convention."""
        theta = theta.copy()
        for group in (group for source in SOURCES for group in source.gauges(self)):
            places = [self.place[key] for key in group]
            theta[places] *= -1 if theta[places[0]] < 0 else 1
        return theta

    def at_device(self, device: Parameters) -> Floats:
        theta = self.table["start"].copy()
        for source in SOURCES:
            for key, value in source.at_device(self, device).items():
                if (place := self.place.get(key)) is not None:
                    theta[place] = value * self.unit ** self.unknowns[place].power
        return np.clip(theta, self.table["low"], self.table["high"])

    @cached_property
    def mode_places(self) -> dict[int, list[int]]:
        """Where each mode is in θ: ω, γ, then its couplings."""
        found: dict[int, list[int]] = {}
        for place, unknown in enumerate(self.unknowns):
            if isinstance(unknown.key, ModePart):
                found.setdefault(unknown.key.mode, []).append(place)
        return found

    def mode(self, index: int, theta: Floats) -> Mode:
        """In the fit's own unit of time."""

        def part(key: ModePart) -> float:
            return float(theta[self.place[key]]) if key in self.place else 0.0

        strings = self.structure.modes[index]
        couplings = {p: complex(part(ModePart(index, "re", p)), part(ModePart(index, "im", p))) for p in strings}
        return Mode(part(ModePart(index, "frequency")), part(ModePart(index, "decay")), couplings)

    def report(self, theta: Floats) -> tuple[Floats, sparse.csr_array]:
        """The structure's quantities in the fit's own unit, and their derivatives by θ: (quantities, unknowns)."""
        structure, quantities = self.structure, self.structure.quantities
        values, rows, columns, slopes = np.zeros(len(quantities)), [], [], []
        for row, quantity in enumerate(quantities):
            key, terms = self.key_of(quantity), []
            if key in self.place:
                values[row], terms = theta[self.place[key]], [(self.place[key], 1.0)]
            elif quantity.kind == "lambda":
                values[row] = structure.known[key.a] * self.unit
            for index in structure.modes_of(quantity.a, quantity.b) if quantity.kind == "kernel" else ():
                value, gradient = kernel_slopes(
                    self.mode(index, theta), index, quantity.a, quantity.b, 0, quantity.order
                )
                values[row] += quantity.part_of(value)
                terms += [(self.place[p], quantity.part_of(slope)) for p, slope in gradient.items() if p in self.place]
            rows += [row] * len(terms)
            columns += [place for place, _ in terms]
            slopes += [slope for _, slope in terms]
        return values, sparse.csr_array((slopes, (rows, columns)), (len(quantities), len(self)))
