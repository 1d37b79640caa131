"""What the circuits gave."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nmcore.arrays import Codes, Floats, Ints, Mask
from nmcore.data.plan import Plan, classes
from nmcore.data.rows import Rows, check_addable, mask_of
from nmcore.data.sequence import Sequence as Pulses
from nmcore.data.sweep import Sweeps, each_sweep, sweep_records
from nmcore.grouping import grouped
from nmcore.labels import listing
from nmcore.model.pauli import CODE, Sites
from nmcore.views import Tabular

UNREAD = 2


@dataclass(frozen=True, eq=False)
class View:
    """Outcomes on the ascending `sites`: `count[i]` shots of the circuit in row `row[i]` gave `outcome[i]`.

    An outcome is a 0, a 1 or UNREAD for each site.
    """

    sites: Sites
    row: Ints
    outcome: Codes
    count: Floats

    @classmethod
    def of_table(cls, sites: Sites, rows: Ints, table: Floats) -> "View":
        """From the counts (rows, outcomes) of every outcome."""
        size = len(sites)
        return cls(sites, np.repeat(rows, 2**size), np.tile(outcomes(size), (len(rows), 1)), table.ravel() * 1.0)

    @classmethod
    def of_shots(cls, row: int, shots: Codes) -> "View":
        """From the outcome of each shot (shots, sites) of one circuit, on the first sites."""
        of, first = classes(shots)
        return cls(tuple(range(shots.shape[1])), np.full(len(first), row), shots[first], np.bincount(of) * 1.0)

    def __getitem__(self, entries: Ints | Mask) -> "View":
        return View(self.sites, self.row[entries], self.outcome[entries], self.count[entries])


def merged(views: Iterable[View]) -> tuple[View, ...]:
    """One view for each set of sites, with the entries of all that are on it."""
    alike = grouped((view.sites, (view.row, view.outcome, view.count)) for view in views)
    return tuple(View(sites, *map(np.concatenate, zip(*parts, strict=True))) for sites, parts in alike.items())


@dataclass(frozen=True, eq=False)
class Counts(Tabular):
    """The outcomes of the circuits in `plan`. Runs add: `a + b`.

    Full counts have one view, of all qubits. Marginals have many, and a circuit's views show the *same* shots.
    `sweeps` says which sweep each circuit belongs to, if any does. It also holds the signal of an averaged sweep,
    which has no outcomes and so is in no view.

    >>> counts = nm.read_sweeps({"delay_us": [1, 20], "p1": [0.9, 0.6], "shots": 500}, experiment="t1")
    >>> (counts + counts).plan.total_shots
    2000
    >>> counts[counts.duration < 10].marginal((0,)).tolist()
    [[50.0], [450.0]]
    """

    plan: Plan
    views: tuple[View, ...]
    sweeps: Sweeps = None

    def __repr__(self) -> str:
        if self.is_sweeps:
            names = [str(sweep) for sweep, _ in each_sweep(self.sweeps)]
            return f"<Sweeps with {len(self.plan):,} points: {listing(names, 6)}>"
        kind = "Counts" if self.is_full else "Marginal counts"
        return f"<{kind} of {len(self.plan):,} circuits on {self.plan.n_sites} qubits, {self.plan.total_shots:,} shots>"

    def __add__(self, other: "Counts") -> "Counts":
        check_addable(self, other)
        plan = self.widened(other.plan.n_sites).plan + other.widened(self.plan.n_sites).plan
        # The numbers keep the order in which the circuits ran, which need not be that of the rows.
        own, later = np.split(plan.circuit, [len(self.plan)])
        plan = replace(plan, circuit=np.append(own, later[np.argsort(np.argsort(other.plan.circuit, kind="stable"))]))
        views = merged((*self.views, *(replace(view, row=view.row + len(self.plan)) for view in other.views)))
        if self.sweeps is None and other.sweeps is None:
            return Counts(plan, views)
        columns = [sweep_records(len(part.plan)) if part.sweeps is None else part.sweeps for part in (self, other)]
        return Counts(plan, views, np.concatenate(columns))

    def __getitem__(self, rows: Rows) -> "Counts":
        """Only these circuits, in the order that they have."""
        rows = mask_of(rows, len(self.plan))
        place = np.cumsum(rows) - 1
        views = (view[rows[view.row]] for view in self.views)
        kept = tuple(replace(view, row=place[view.row]) for view in views if len(view.row))
        return Counts(self.plan[rows], kept, None if self.sweeps is None else self.sweeps[rows])

    def widened(self, n_sites: int) -> "Counts":
        """Sweeps suit any larger lattice, whose further qubits rest in 0. Other counts stay as they are."""
        plan = self.plan
        more = n_sites - self.plan.n_sites
        if more <= 0 or not self.is_sweeps:
            return self
        resting = {"prep_basis": CODE["Z"], "prep_bits": 0, "gates": 0, "meas_basis": CODE["Z"]}
        tables = {key: np.pad(getattr(plan, key), ((0, 0), (0, more)), constant_values=c) for key, c in resting.items()}
        wider = {own: Pulses.of((when, gates + "I" * more) for when, gates in own.layers) for own in set(plan.pulses)}
        return replace(self, plan=replace(plan, **tables, pulses=np.array([wider[own] for own in plan.pulses])))

    @property
    def is_sweeps(self) -> bool:
        """Whether every circuit belongs to a sweep."""
        return self.sweeps is not None and None not in self.sweeps["sweep"]

    @property
    def is_averaged(self) -> Mask:
        """Which circuits gave an averaged signal, and no outcomes."""
        return np.zeros(len(self.plan), bool) if self.sweeps is None else ~np.isnan(self.sweeps["error"])

    @property
    def duration(self) -> Floats:
        return self.plan.duration

    @property
    def has_pulses(self) -> bool:
        return self.plan.has_pulses

    @property
    def has_drives(self) -> bool:
        return self.plan.has_drives

    @property
    def is_full(self) -> bool:
        """Whether every circuit gave the outcomes of all qubits."""
        return all(len(view.sites) == self.plan.n_sites for view in self.views) and not self.is_averaged.any()

    def check_fits(self, n_sites: int) -> None:
        self.plan.check_fits(n_sites)

    def entries(self, sites: Sites) -> Iterator[tuple[int, Ints, Ints]]:
        """Where the marginal on `sites` is found: (view, its entries, their outcomes as binary numbers).

        The first site is the highest bit. Shots with an unread site are left out. Each circuit is taken from one
        view only, so that no shot counts twice.
        """
        taken = np.zeros(len(self.plan), bool)
        for index in sorted(set.intersection(*(set(self._views_on[site]) for site in sites))):
            view = self.views[index]
            bits = view.outcome[:, np.searchsorted(view.sites, sites)]
            usable = np.flatnonzero(~taken[view.row] & (bits != UNREAD).all(axis=1))
            taken[view.row[usable]] = True
            yield index, usable, binary_numbers(bits[usable])

    def marginal(self, sites: Sites) -> Floats:
        """The counts of the outcomes on `sites`: (outcomes, circuits)."""
        table = np.zeros(len(self.plan) << len(sites))
        for index, entries, outcome in self.entries(sites):
            view = self.views[index]
            table += np.bincount(outcome * len(self.plan) + view.row[entries], view.count[entries], len(table))
        return table.reshape(2 ** len(sites), -1)

    @cached_property
    def _views_on(self) -> dict[int, list[int]]:
        """For each site, the places of the views that hold it."""
        return grouped((site, index) for index, view in enumerate(self.views) for site in view.sites)


def outcomes(n_sites: int) -> Codes:
    """All bit strings of that length, in ascending order."""
    return ((np.arange(2**n_sites)[:, None] >> np.arange(n_sites)[::-1]) & 1).astype(np.uint8)


def binary_numbers(bits: Codes | Mask) -> Ints:
    """The way back: each row of `bits` as a number, whose highest bit is the first."""
    return bits @ (1 << np.arange(bits.shape[1])[::-1])


def parities(n_sites: int) -> Floats:
    """The Walsh matrix: the product of the ±1 results on a subset of sites, for each (subset, outcome)."""
    every = np.arange(2**n_sites)
    return 1.0 - 2.0 * (np.bitwise_count(every[:, None] & every) & 1)
