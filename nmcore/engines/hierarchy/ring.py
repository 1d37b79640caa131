"""The symmetry that lets like neighbourhoods share their patterns.

A chain, or a grid that is numbered row by row, is nearly the same after its site numbers are moved on by one. Its
*ring* is the dynamics with that symmetry made exact: each common kind of entry is on every site, and the last site
is followed by the first. A pattern is grown on the ring once, and then serves any place, with the weights of that
place. An entry that the place lacks, such as a bond past the end of the chain, has the weight 0.
"""

from collections import defaultdict
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np

from nmcore.arrays import Floats, Ints, Mask
from nmcore.engines.entries import DynamicsEntry, dynamics_of, entries_of, entry_of, mapped
from nmcore.model.dynamics import Dissipator, Dynamics, Weight
from nmcore.model.pauli import Pauli

_FEWEST_SITES = 12  # on fewer, most neighbourhoods reach an end and are smaller than the ring's
_COMMON = 0.8  # the share of the sites that a kind of entry must be on
_USUAL = 0.9  # the share of the sites whose weights a shared pattern is grown for


@dataclass(frozen=True, eq=False)
class Ring:
    """Slot k × sites + s of its `dynamics` is the weight of kind k on site s. Kind 0 is the constant 1.

    It stands for `factors[k, s]` × the real value in `slots[k, s]`, and its entry touches the sites s + `spans[k]`.
    A site is `odd` if an entry that is too rare for the ring touches it. Patterns are grown at the `home` site.
    """

    dynamics: Dynamics
    factors: Floats
    slots: Ints
    spans: list[list[int]]
    odd: Mask
    home: int

    def samples(self, values: Floats, duration: float) -> tuple[Floats, Floats, Mask]:
        """For the real `values`: two sets of the ring's to grow patterns at, and the sites at which those would not do.

        In the first, every weight is about as large as the lattice has it. That makes sites alike, so terms may
        cancel that do not in truth. The second has the real weights. A site is left out if one of its weights is
        far above the usual ones, and large enough to matter within `duration`.
        """
        real = self.factors * values[self.slots]
        real = np.where(self.factors, real, real[:, self.home, None])
        usual = np.quantile(abs(real), _USUAL, axis=1, keepdims=True)
        stands_out = abs(real) > 2 * usual + 0.25 / max(duration, 1e-300)
        large = np.maximum(usual, (abs(real) * ~stands_out).max(axis=1, keepdims=True) / 2)
        unfit = self.odd.copy()
        unfit[self.sites(np.flatnonzero(stands_out))] = True
        return np.copysign(large, real).ravel(), np.clip(real, -large, large).ravel(), unfit

    def sites(self, slots: Ints) -> Ints:
        """All that these slots touch."""
        n = len(self.odd)
        return np.array(list({(slot + far) % n for slot in slots.tolist() for far in self.spans[slot // n]}), int)


def ring_of(real: Dynamics) -> Ring | None:
    """None if the lattice is small, has controls, or its sites are not alike."""
    if (n := real.n_sites) < _FEWEST_SITES or any(pauli.control for pauli, _ in real.hamiltonian):
        return None
    # For each kind of entry, its weights at each site that has it. Its shape is that at site 0, with weights of 0 or 1.
    places = defaultdict[str, dict[int, list[Weight]]](dict)
    shapes = {}
    for entry in map(_with_unit_operator, entries_of(real)):
        # Around a ring, an entry begins after its widest gap.
        sites = entry.sites
        first = sites[max(range(len(sites)), key=lambda i: (sites[i] - sites[i - 1]) % n)]
        shape = entry.name, _moved(entry.item, -first, n, lambda weight: Weight(float(bool(weight))))
        kind = repr(shape)
        while first in places[kind]:
            kind += " again"
        places[kind][first] = entry.weights
        shapes[kind] = shape

    items, spans, weights, odd = [], [list[int]()], [np.tile(Weight(1.0), (1, n, 1))], np.zeros(n, bool)
    for kind, (name, item) in shapes.items():
        entry = entry_of(name, item)
        sites = list(places[kind])
        if len(sites) < _COMMON * n:
            odd[np.add.outer(sites, entry.sites) % n] = True
            continue
        for site in range(n):
            slots = count(len(spans) * n + site, n)
            items.append((name, _moved(item, site, n, lambda weight: Weight(weight.factor, next(slots)))))  # noqa: B023
        spans += [entry.sites] * len(entry.weights)
        weights.append(np.zeros((len(entry.weights), n, 2)))
        weights[-1][:, sites] = np.swapaxes(list(places[kind].values()), 0, 1)
    if not items or odd.all():
        return None
    factors, real_slots = np.concatenate(weights).transpose(2, 0, 1)
    fullest = np.flatnonzero((present := np.count_nonzero(factors, axis=0)) == present.max())
    return Ring(dynamics_of(items, n, real), factors, real_slots.astype(int), spans, odd, fullest[len(fullest) // 2])


def _moved(item: Any, by: int, n_sites: int, weight: Any) -> Any:
    return mapped(item, lambda pauli: Pauli.of(((q + by) % n_sites, letter) for q, letter in pauli.factors), weight)


def _with_unit_operator(entry: DynamicsEntry) -> DynamicsEntry:
    """A jump with its size in its rate, so that jumps of different sizes are alike."""
    if entry.name != "dissipators":
        return entry
    operator, rate = entry.item
    size = max(map(abs, operator.values())) or 1.0
    return entry_of(entry.name, Dissipator({pauli: c / size for pauli, c in operator.items()}, rate.times(size**2)))
