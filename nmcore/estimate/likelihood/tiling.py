"""From data to blocks: which site or pair of sites is watched in which circuit.

A marginal on two qubits depends on nearby parameters only, which keeps the work linear in the lattice. Within a
circuit the blocks are disjoint, so that no shot counts twice, and their tiling changes from circuit to circuit.
"""

from collections.abc import Iterator
from itertools import combinations, pairwise, product

import numpy as np

from nmcore.arrays import Floats, Ints
from nmcore.data.counts import Counts
from nmcore.data.plan import Plan
from nmcore.data.signals import Data
from nmcore.data.traces import Traces
from nmcore.engines.block import Block, Sites, circuit_block, trace_blocks
from nmcore.model.structure import Structure
from nmcore.tomography.rounds import colour

_MOST_TILINGS = 6


def wanted_pairs(structure: Structure) -> list[Sites]:
    """The pairs of sites worth watching together: bonds, terms, and the two ends of every kernel and covariance."""
    pairs = set(structure.lattice.bonds)
    pairs.update(pair for term in structure.terms for sites in term.places for pair in pairwise(sites))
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
    blocks = (
        circuit_block(data.plan, sites, rows, counts, 1 / degree.max() if overlap and len(sites) > 1 else 1.0)
        for sites, rows, counts in _marginals(data, pairs, overlap)
    )
    return sorted(blocks, key=lambda block: block.sites)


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
