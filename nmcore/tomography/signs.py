"""Sign patterns that stand in for the paper's maximally mixed qubits.

Each qubit follows a Walsh row through the circuits of a setting. A string survives the average if the rows on its
support XOR to 0, and so aliases onto the wanted one. The rows chosen here keep out every string that one Hamiltonian
term or one kernel can make. What aliases at higher order is in the offsets, which use the actual preparations.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import combinations, count
from operator import xor

import numpy as np

from nmcore.arrays import Codes
from nmcore.model.structure import Structure
from nmcore.tomography.probes import single_trace
from nmcore.tomography.regions import Region


class SignChooser:
    def __init__(self, structure: Structure) -> None:
        self._n_sites = structure.n_sites
        # For each site: the supports of the strings that may multiply an observable there, and what else that needs.
        self._terms = defaultdict(list)
        self._pairs = defaultdict(list)
        for term in structure.terms:
            for site in term.sites:
                self._terms[site].append(frozenset(term.sites))
        for index, (c, d) in enumerate(structure.noise_pairs):
            support = frozenset(c.times(d)[1].sites)
            # Static noise acts only if both of its terms touch the observable.
            static = index >= len(structure.kernels)
            for site in c.sites if static else {*c.sites, *d.sites}:
                self._pairs[site].append((support, d.sites if static else (site,)))

    def patterns(self, regions: Sequence[Region]) -> Codes:
        """The bits to prepare in a round with these regions: (patterns, qubits)."""
        ending_at = defaultdict(set)
        for region in regions:
            for sites in self._must_not_cancel(region):
                ending_at[max(sites)].add(sites)
        rows = [0] * self._n_sites
        for site in range(self._n_sites):
            taken = {reduce(xor, (rows[q] for q in sites)) for sites in ending_at[site]}
            rows[site] = next(row for row in count(1) if row not in taken)
        return np.bitwise_count(np.arange(2 ** max(rows).bit_length())[:, None] & rows) & np.uint8(1)

    def _must_not_cancel(self, region: Region) -> Iterator[frozenset[int]]:
        prepared = region.sites if region.case else single_trace(region)[0].sites
        near: set[frozenset[int]] = {frozenset()}
        if region.case or region.b is None:
            near.update(support for site in region.sites for support in self._terms[site])
        if region.case and region.b is not None:
            inside = set(region.sites)
            near.update(support for q in inside for support, also in self._pairs[q] if not inside.isdisjoint(also))
        for outside in {support.difference(prepared) for support in near}:
            for size in range(not outside, len(prepared) + 1):
                yield from (outside.union(subset) for subset in combinations(prepared, size))
