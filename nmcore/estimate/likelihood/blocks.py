"""From data to blocks: the outcomes on a site or a pair of sites, and the observables that predict them.

A marginal on two qubits depends on nearby parameters only, which keeps the work linear in the lattice. Within a
circuit the blocks are disjoint, so that no shot counts twice, and their tiling changes from circuit to circuit.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np
from numpy.typing import NDArray

from nmcore.arrays import Codes, Floats, Ints
from nmcore.data.counts import Counts, measured_paulis, parities
from nmcore.data.plan import Plan
from nmcore.data.signals import Data
from nmcore.data.traces import Traces
from nmcore.dynamics.generator import Generator
from nmcore.dynamics.pattern import Pattern
from nmcore.errors import InputError
from nmcore.model.pauli import CODE, Gates, Pauli
from nmcore.model.structure import Structure
from nmcore.tomography.rounds import colour

Sites = tuple[int, ...]

EXACT_SHOTS = 1e8  # what an exact value counts for
MAX_OBSERVABLES = 400_000
_MOST_TILINGS = 6


@dataclass(frozen=True, eq=False)
class Observable:
    """The parity of one `subset` of a block's sites, as measured in the block's `cells` under one gate layer.

    Cell `cells[i]` lasts `durations[time[i]]` and starts in `starts[start[i]]`: a row of `plan`, or a trace's string.
    """

    pauli: Pauli
    layer: Codes
    subset: int
    cells: Ints
    durations: Floats
    time: Ints
    plan: Plan | None
    starts: Ints | Sequence[Pauli]
    start: Ints

    def prepared(self, pattern: Pattern, generator: Generator) -> NDArray[np.int8]:
        """What each leg-free string of the pattern counts for in each start: (starts, free)."""
        if self.plan is not None:
            return pattern.on_products(self.plan.prep_basis, self.plan.prep_bits, np.asarray(self.starts))
        keys = np.array([generator.key(prep) for prep in self.starts], np.uint64)
        return (keys[:, None] == pattern.keys).astype(np.int8)

    def preparation(self, site: int) -> tuple[Ints, Ints]:
        """The letter that each cell prepares on a site, and its sign."""
        if self.plan is None:
            letters = np.array([CODE[prep.letter(site)] * (len(prep) == 1) for prep in self.starts])
            return letters[self.start], np.ones(len(self.start), int)
        rows = np.asarray(self.starts)[self.start]
        return self.plan.prep_basis[rows, site].astype(int), 1 - 2 * self.plan.prep_bits[rows, site].astype(int)


@dataclass(frozen=True, eq=False)
class Block:
    """`counts` (outcomes, cells) on `sites`, with a cell for each of the data's `rows`. A trace has two outcomes.

    `weight` is below 1 where blocks overlap. `is_read` tells whether readout error applies.
    """

    sites: Sites
    rows: Ints
    duration: Floats
    counts: Floats
    observables: tuple[Observable, ...]
    weight: float = 1.0
    is_read: bool = True

    @property
    def shots(self) -> Floats:
        return self.counts.sum(axis=0)

    @property
    def means(self) -> Floats:
        """The measured mean of each parity: (subsets, cells)."""
        return parities(len(self.counts).bit_length() - 1) @ self.counts / self.shots


def wanted_pairs(structure: Structure) -> list[Sites]:
    """The pairs of sites worth watching together: bonds, terms, and the two ends of every kernel and covariance."""
    pairs = set(structure.lattice.bonds)
    pairs.update(pair for term in structure.terms for pair in zip(term.sites, term.sites[1:], strict=False))
    coupled = (pair for strings in structure.modes for pair in combinations(strings, 2))
    for a, b in (*structure.noise_pairs, *coupled):
        spans = sorted((min(ends), max(ends)) for ends in product(a.sites, b.sites) if ends[0] != ends[1])
        if pairs.isdisjoint(spans):
            pairs.update(spans[:1])
    return sorted(pairs)


def find_blocks(structure: Structure, data: Data, *, may_overlap: bool = True) -> list[Block]:
    """Where disjoint pairs would see each pair too rarely (a dense Σ), full strings give all pairs at a low weight."""
    if isinstance(data, Traces):
        return trace_blocks(data, structure.n_sites)
    pairs = wanted_pairs(structure)
    degree = np.bincount(np.array(pairs, int).ravel(), minlength=structure.n_sites)
    overlap = may_overlap and data.is_full and degree.max() > _MOST_TILINGS
    blocks, size = [], 0
    for sites, rows, counts in _marginals(data, pairs, overlap):
        weight = 1 / degree.max() if overlap and len(sites) > 1 else 1.0
        blocks.append(circuit_block(data.plan, sites, rows, counts, weight))
        if (size := size + len(blocks[-1].observables)) > MAX_OBSERVABLES:
            raise InputError(
                f"the data measures more than {MAX_OBSERVABLES:,} observables, counting each layer of gates apart. "
                "Use fewer layers, fewer pairs, or a part of the lattice."
            )
    return sorted(blocks, key=lambda block: block.sites)


def circuit_block(plan: Plan, sites: Sites, rows: Ints, counts: Floats, weight: float = 1.0) -> Block:
    return Block(sites, rows, plan.duration[rows], counts, tuple(_observables(plan, sites, rows)), weight)


def turns(plan: Plan) -> Ints:
    """A number for each circuit, which picks its tiling. It depends on the circuits, and not on their order."""
    order = np.lexsort((plan.circuit, plan.duration, plan.settings.of))
    # Stepping by the golden ratio keeps the turns even without locking onto any period of the plan.
    return (np.argsort(order) * 0.6180339887498949 % 1 * 2**20).astype(np.int64)


def _marginals(data: Counts, pairs: list[Sites], overlap: bool) -> Iterator[tuple[Sites, Ints, Floats]]:
    """(sites, rows, counts) of each block. A circuit takes the pairs of its own tiling first, then any that fit."""
    known = set(pairs)
    for view in data.views:
        if len(view.sites) <= 4 and len(view.sites) < data.plan.n_sites:
            known.update(combinations(view.sites, 2))
    pairs = sorted(known)
    tables = {pair: marginal(data, pair) for pair in pairs}
    singles = [marginal(data, (site,)) for site in range(data.plan.n_sites)]
    read = np.array([table.sum(axis=0) for table in singles])
    colours = [0] * len(pairs) if overlap else colour(pairs)
    n_colours = max(colours, default=0) + 1
    turn = turns(data.plan) * n_colours >> 20
    # A pair of which one qubit was mostly lost would throw away the shots of the other.
    usable = {pair: table.sum(axis=0) > 0.7 * read[list(pair)].max(axis=0) for pair, table in tables.items()}
    taken = np.zeros(read.shape, bool)
    chosen = {pair: np.zeros(len(data.plan), bool) for pair in pairs}
    for attempt in range(n_colours):
        for (i, j), own in zip(pairs, colours, strict=True):
            fits = usable[i, j] & ((turn + attempt) % n_colours == own) & (overlap | ~(taken[i] | taken[j]))
            for mask in (chosen[i, j], taken[i], taken[j]):
                mask |= fits
    for pair, mask in chosen.items():
        if mask.any():
            yield pair, np.flatnonzero(mask), tables[pair][:, mask]
    for site, mask in enumerate(~taken & (read > 0)):
        if mask.any():
            yield (site,), np.flatnonzero(mask), singles[site][:, mask]


def marginal(data: Counts, sites: Sites) -> Floats:
    """The counts on `sites`: (outcomes, circuits)."""
    table = np.zeros(len(data.plan) << len(sites))
    for index, entries, outcome in data.entries(sites):
        view = data.views[index]
        table += np.bincount(outcome * len(data.plan) + view.row[entries], view.count[entries], len(table))
    return table.reshape(2 ** len(sites), -1)


def _observables(plan: Plan, sites: Sites, rows: Ints) -> Iterator[Observable]:
    for pauli, subset, cells in measured_paulis(plan, sites, rows):
        durations, time = np.unique(plan.duration[rows[cells]], return_inverse=True)
        settings, start = np.unique(plan.settings.of[rows[cells]], return_inverse=True)
        layer = plan.gates[rows[cells[0]]]
        yield Observable(pauli, layer, subset, cells, durations, time, plan, plan.settings.first[settings], start)


def trace_blocks(data: Traces, n_sites: int) -> list[Block]:
    groups: dict[Sites, dict[tuple[Gates, Pauli], list[int]]] = defaultdict(lambda: defaultdict(list))
    for row in np.flatnonzero(~np.isnan(data.value) & (data.shots > 0)).tolist():
        gates, _, measure = data.trace[row]
        if measure:
            groups[measure.sites][gates, measure].append(row)
    blocks = []
    for sites, members in sorted(groups.items()):
        rows, observables = np.concatenate(list(members.values())), []
        cells = np.arange(0)
        for (gates, measure), own in members.items():
            cells = cells.max(initial=-1) + 1 + np.arange(len(own))
            durations, time = np.unique(data.duration[own], return_inverse=True)
            preps: dict[Pauli, int] = {}
            start = np.array([preps.setdefault(data.trace[row].prep, len(preps)) for row in own])
            layer = np.array([CODE[gates.letter(site)] for site in range(n_sites)], np.uint8)
            observables.append(Observable(measure, layer, 1, cells, durations, time, None, tuple(preps), start))
        value = np.clip(data.value[rows], -1, 1)
        counts = np.where(np.isinf(data.shots[rows]), EXACT_SHOTS, data.shots[rows]) * np.array([1 + value, 1 - value])
        blocks.append(Block(sites, rows, data.duration[rows], counts / 2, tuple(observables), is_read=False))
    return blocks
