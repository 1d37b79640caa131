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
from nmcore.grouping import grouped
from nmcore.model.pauli import Sites
from nmcore.model.structure import Structure
from nmcore.tomography.probes import settings, single_trace
from nmcore.tomography.regions import Region


class SignChooser:
    def __init__(self, structure: Structure) -> None:
        self._n_sites = structure.n_sites
        # For each site: the terms on it, and the supports of pairs' products with the sites that they also need.
        terms = set(structure.terms).union(*structure.covariance_pairs)
        self._terms = grouped((site, term) for term in terms for site in term.sites)
        self._pairs = defaultdict(list)
        for index, (c, d) in enumerate(structure.noise_pairs):
            support = frozenset(c.times(d)[1].sites)
            # Static noise acts only if both of its terms touch the observable.
            static = index >= len(structure.kernels)
            for site in c.sites if static else {*c.sites, *d.sites}:
                self._pairs[site].append((support, d.sites if static else (site,)))

    def patterns(self, regions: Sequence[Region]) -> Codes:
        """The bits to prepare in a round with these regions: (patterns, qubits)."""
        supports = set().union(*map(self._must_not_cancel, regions))
        ending_at = grouped((max(sites), sites) for sites in supports if sites)
        rows = [0] * self._n_sites
        for site in range(self._n_sites):
            taken = {reduce(xor, (rows[q] for q in sites)) for sites in ending_at[site]}
            rows[site] = next(row for row in count(1) if row not in taken)
        return np.bitwise_count(np.arange(2 ** max(rows).bit_length())[:, None] & rows) % 2

    def _must_not_cancel(self, region: Region) -> Iterator[frozenset[int]]:
        if not region.case:
            yield from self._rivals(region)
            return
        inside = set(region.sites)
        near = {frozenset(), *(frozenset(term.sites) for site in inside for term in self._terms[site])}
        if region.b is not None:
            near.update(support for q in inside for support, also in self._pairs[q] if not inside.isdisjoint(also))
        for outside in {support - inside for support in near}:
            yield from (outside.union(subset) for subset in _subsets(region.sites))

    def _rivals(self, region: Region) -> Iterator[frozenset[int]]:
        """For a single trace: where the prepared string differs from those that one or two terms make."""
        prep, measure = single_trace(region)
        yield from map(frozenset, _subsets(prep.sites))
        prepared = dict(zip(region.sites, settings(region)[0][0], strict=True))
        strings = {measure}
        for _ in range(1 if region.b is None else 2):
            strings = {
                term.times(string)[1]
                for string in strings
                for term in {term for site in string.sites for term in self._terms[site]}
                if not term.commutes(string)
            }
            for string in strings - {prep}:
                if all(prepared.get(site, letter) == letter for site, letter in string.factors):
                    yield frozenset(string.sites).symmetric_difference(prep.sites)


def _subsets(sites: Sites) -> Iterator[Sites]:
    return (subset for size in range(len(sites) + 1) for subset in combinations(sites, size))
