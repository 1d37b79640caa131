"""From data to blocks: which sites are watched in which circuit.

A marginal on two qubits depends on nearby parameters only, which keeps the work linear in the lattice. Within a
circuit the blocks are disjoint, so that no shot counts twice, and their tiling changes from circuit to circuit.

The dense engine has the whole string of a few interacting qubits at no further cost, and that says several times more.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations, pairwise, product

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from nmcore.arrays import Floats, Ints
from nmcore.data.counts import UNREAD, Counts, binary_numbers
from nmcore.data.plan import Plan
from nmcore.data.signals import Data
from nmcore.data.traces import Traces
from nmcore.engines.block import Block, Sites, circuit_block, signal_blocks, trace_blocks
from nmcore.engines.choice import MOST_WHOLE_QUBITS, most_seconds, seconds_by_whole_strings
from nmcore.model.dynamics import Dynamics
from nmcore.model.structure import Structure
from nmcore.tomography.rounds import colour

_MOST_TILINGS = 6
_MOST_LOSSES = 80  # sets of unread qubits in one part: all single ones and pairs of 12
_WORTH = 3.0  # how many times the cost of pairs whole strings may have
_FREE = 0.03  # seconds for a pass that nobody notices


def up_to(data: Data, longest: float) -> Data:
    """The data of the circuits that last up to `longest`."""
    return data if (data.duration <= longest).all() else data[data.duration <= longest]


def has_memory(structure: Structure) -> bool:
    """Whether it lists Gaussian noise that is neither static nor Markovian."""
    return bool(structure.kernels or structure.modes or structure.spectra or structure.lines)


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


def may_be_whole(structure: Structure) -> bool:
    """A quick test that the dense engine could take the structure, and would have more than pairs to offer."""
    return not has_memory(structure) and 2 < max(map(len, _parts(structure))) <= MOST_WHOLE_QUBITS


def has_whole_strings(data: Data) -> bool:
    """Whether the data records more than two qubits of a shot together."""
    return isinstance(data, Counts) and any(len(view.sites) > 2 for view in data.views)


def _parts(structure: Structure) -> list[Sites]:
    """Sets of sites that hold every interaction, and both ends of every covariance between two terms."""
    joined = DisjointSet(range(structure.n_sites))
    links = [sites for term in structure.terms for sites in term.places]
    links += [sites for a, b in structure.covariance_pairs for sites in (a.places if a == b else [a.sites + b.sites])]
    links += [sum((term.sites for term in terms), ()) for terms in structure.telegraphs]
    for pair in (pair for sites in links for pair in pairwise(sites)):
        joined.merge(*pair)
    return sorted(tuple(sorted(part)) for part in joined.subsets())


def whole_sites(structure: Structure, dynamics: Dynamics, values: Floats, pairs: Sequence[Block]) -> list[Sites]:
    """The sets of sites whose whole bit strings to fit, or none if that costs too much more than the `pairs`.

    The costs are judged for the `dynamics` at these `values`.
    """
    parts = _parts(structure)
    plan = pairs[0].table
    if not isinstance(plan, Plan):
        return []
    blocks = [circuit_block(plan, part, np.arange(len(plan))) for part in parts]
    if (cost := seconds_by_whole_strings(dynamics, values, blocks)) == np.inf:
        return []
    other = seconds_by_whole_strings(dynamics, values, pairs, whole=False)
    allowed = max(_WORTH * other, _FREE * bool(other))
    return parts if cost < allowed or other > most_seconds(dynamics) > cost else []


def find_blocks(
    structure: Structure, data: Data, *, may_overlap: bool = True, whole: Sequence[Sites] = ()
) -> list[Block]:
    """Blocks of the `whole` parts if the data has their strings, and otherwise of pairs.

    Where disjoint pairs would see each pair too rarely (a dense Σ), full strings give all pairs at a low weight.
    """
    if isinstance(data, Traces):
        return trace_blocks(data, structure.n_sites)
    if whole and (of_parts := _whole_blocks(data, whole)):
        return of_parts
    pairs = wanted_pairs(structure)
    degree = np.bincount(np.array(pairs, int).ravel(), minlength=structure.n_sites)
    overlap = may_overlap and data.is_full and degree.max() > _MOST_TILINGS
    blocks = (
        circuit_block(data.plan, sites, rows, counts, 1 / degree.max() if overlap and len(sites) > 1 else 1.0)
        for sites, rows, counts in _marginals(data, pairs, overlap)
    )
    return sorted([*blocks, *signal_blocks(data)], key=lambda block: block.sites)


def _whole_blocks(data: Counts, parts: Sequence[Sites]) -> list[Block]:
    """A block for each part and each set of its qubits that went unread. Each shot is in one block of each part.

    There are none unless every circuit shows every part in one piece. Shots with rare losses are left out.
    """
    blocks = []
    n_rows = len(data.plan)
    for part in parts:
        taken = np.zeros(n_rows, bool)
        pieces = []
        for view in (view for view in data.views if set(part) <= set(view.sites)):
            own = view[~taken[view.row]]
            taken[own.row] = True
            pieces.append((own.row, own.outcome[:, np.searchsorted(view.sites, part)], own.count))
        if not pieces or not taken[data.plan.shots > 0].all():
            return []
        row, outcome, count = map(np.concatenate, zip(*pieces, strict=True))
        losses, loss = np.unique((outcome == UNREAD) @ (1 << np.arange(len(part))), return_inverse=True)
        shots = np.bincount(loss, count)
        order = np.argsort(-shots, kind="stable")
        if shots[order[_MOST_LOSSES:]].sum() > shots.sum() / 2:
            return []
        for index in order[:_MOST_LOSSES]:
            read = np.flatnonzero(~losses[index] >> np.arange(len(part)) & 1)
            own = (loss == index) & (count > 0)
            if len(read) and own.any():
                rows, cell = np.unique(row[own], return_inverse=True)
                number = binary_numbers(outcome[own][:, read])
                counts = np.bincount(number * len(rows) + cell, count[own], len(rows) << len(read))
                sites = tuple(part[place] for place in read)
                blocks.append(circuit_block(data.plan, sites, rows, counts.reshape(-1, len(rows))))
    return blocks


def turns(plan: Plan) -> Ints:
    """A number below 2²⁰ for each circuit, which picks its tiling. It does not depend on the order of the rows."""
    order = np.lexsort((plan.circuit, plan.duration, plan.settings.of))
    # Stepping by the golden ratio keeps the turns even without locking onto any period of the plan.
    return (np.argsort(order) * 0.6180339887498949 % 1 * 2**20).astype(np.int64)


def _marginals(data: Counts, pairs: list[Sites], overlap: bool) -> Iterator[tuple[Sites, Ints, Floats]]:
    """(sites, rows, counts) of each block of a pair or a single qubit.

    A circuit takes the pairs of its own tiling first, then any that are still free, and then its other qubits singly.
    With `overlap` it takes every pair.
    """
    known = set(pairs)
    for view in data.views:
        if len(view.sites) <= 4 and len(view.sites) < data.plan.n_sites:
            known.update(combinations(view.sites, 2))
    pairs = sorted(known)
    singles = list(zip(range(data.plan.n_sites)))
    tables = {sites: data.marginal(sites) for sites in pairs + singles}
    read = np.array([tables[single].sum(axis=0) for single in singles])
    colours = [0] * len(pairs) if overlap else colour(pairs)
    n_colours = max(colours, default=0) + 1
    turn = turns(data.plan) * n_colours >> 20
    # A pair of which one qubit was mostly lost would throw away the shots of the other.
    usable = {pair: tables[pair].sum(axis=0) > 0.7 * read[list(pair)].max(axis=0) for pair in pairs}
    taken = np.zeros(read.shape, bool)
    chosen = {pair: np.zeros(len(data.plan), bool) for pair in pairs}
    for attempt in range(n_colours):
        for (i, j), own in zip(pairs, colours, strict=True):
            fits = usable[i, j] & ((turn + attempt) % n_colours == own) & (overlap | ~(taken[i] | taken[j]))
            for mask in (chosen[i, j], taken[i], taken[j]):
                mask |= fits
    chosen.update(zip(singles, ~taken & (read > 0), strict=True))
    return ((sites, np.flatnonzero(mask), tables[sites][:, mask]) for sites, mask in chosen.items() if mask.any())
