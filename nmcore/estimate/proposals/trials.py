"""Trial fits: the same blocks under a structure with more or fewer entries, and what that gains on each site.

Entries on many sites are tried in one fit, since each shows mainly on its own sites. So the number of fits does not
grow with the lattice.
"""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.special import chdtri

from nmcore.arrays import Floats
from nmcore.estimate.likelihood.ansatz import Ansatz
from nmcore.estimate.likelihood.climbing import refit_from
from nmcore.estimate.likelihood.comparison import Comparison
from nmcore.estimate.likelihood.covariance import covariance_of
from nmcore.estimate.likelihood.minimum import Minimum, polish, refit
from nmcore.estimate.likelihood.thresholds import FALSE_ALARMS, PER_UNKNOWN
from nmcore.estimate.likelihood.windows import Windows
from nmcore.estimate.proposals.entries import Entry, changed, owner
from nmcore.model.quantity import Quantity
from nmcore.sources.mode import ModePart


def allowance(tried: float, unknowns: int = 1) -> float:
    """The gain that chance gives the best of so many candidates no more often than a check may raise a false alarm."""
    return float(chdtri(1, FALSE_ALARMS / max(tried, 1))) + PER_UNKNOWN * (unknowns - 1)


def places_of(ansatz: Ansatz) -> dict[Entry, list[int]]:
    """Where the unknowns of each entry are in θ."""
    found = defaultdict(list)
    for place, unknown in enumerate(ansatz.unknowns):
        if entry := owner(unknown.key, ansatz.structure):
            found[entry].append(place)
    return dict(found)


def reshaped(
    ansatz: Ansatz, add: Iterable[Entry] = (), drop: Iterable[Entry] = (), extras: Iterable[Hashable] = ()
) -> Ansatz:
    """A new term brings no covariances with it, even where the structure lists "all"."""
    structure = replace(ansatz.structure, covariances=ansatz.structure.covariance_pairs)
    return replace(ansatz, structure=changed(structure, add, drop), extras=(*ansatz.extras, *extras))


def carried(ansatz: Ansatz, other: Ansatz, theta: Floats) -> Floats:
    """As `Ansatz.adopt`, where dropping an entry has renumbered the telegraphs, lines or modes after it."""
    found, before = ansatz.adopt(other, theta), dict(zip(_unnumbered(other), theta, strict=True))
    for place, key in enumerate(_unnumbered(ansatz)):
        found[place] = before.get(key, found[place])
    return found


def _unnumbered(ansatz: Ansatz) -> list[Hashable]:
    seen, keys = Counter[Hashable](), []
    for key in (unknown.key for unknown in ansatz.unknowns):
        if isinstance(key, ModePart):
            key = ansatz.structure.modes[key.mode], replace(key, mode=0)
        elif isinstance(key, Quantity) and key.index:
            key = replace(key, index=0)
        seen[key] += 1
        keys.append((key, seen[key]))
    return keys


@dataclass(frozen=True, eq=False)
class Trial:
    """The minimum `after` a change of structure, and the one `before`."""

    before: Minimum
    after: Minimum

    @cached_property
    def gains(self) -> Floats:
        """How far χ² has fallen on each site. What a block gains beyond its sites' own outcomes is shared evenly."""
        return _deviances(self.before) - _deviances(self.after)

    def gain(self, sites: Iterable[int]) -> float:
        """On these sites, or on all if there are none."""
        return float(self.gains[list(sites) or slice(None)].sum())

    @cached_property
    def dispersion(self) -> Floats:
        """How much counts as one unit of χ² on each site: more than 1 where even the better fit misses the data."""
        return np.minimum(dispersion(self.before), dispersion(self.after))

    @cached_property
    def covariance(self) -> sparse.csr_array:
        return covariance_of(self.after.point.curvature)

    def estimate(self, key: Hashable) -> tuple[float, float]:
        """The value and error of an unknown after the change, in the data's unit."""
        ansatz, place = self.after.ansatz, self.after.ansatz.place[key]
        scale, spread = ansatz.unit ** -ansatz.unknowns[place].power, max(1.0, self.after.scatter.whole.ratio[0])
        return float(self.after.theta[place] * scale), float(np.sqrt(self.covariance[place, place] * spread) * scale)

    def strength(self, key: Hashable) -> float:
        """How far an unknown is from 0, in χ²."""
        value, error = self.estimate(key)
        return (value / error) ** 2

    @cached_property
    def shift(self) -> Floats:
        """How far each quantity of the earlier structure has moved, in the fit's unit. A change of sign is no move."""
        ansatz = self.before.ansatz
        moved = carried(ansatz, self.after.ansatz, self.after.theta)
        return abs(abs(ansatz.report(moved)[0]) - abs(ansatz.report(self.before.theta)[0]))


def dispersion(minimum: Minimum) -> Floats:
    """χ² per degree of freedom on each site where it is beyond chance, and else that of the whole, and at least 1."""
    by_site, whole = minimum.scatter.by_site, minimum.scatter.whole.ratio[0]
    return np.maximum(np.where(by_site.significant, by_site.ratio, np.minimum(whole, by_site.ratio)), 1)


def _deviances(minimum: Minimum) -> Floats:
    found = np.zeros(minimum.ansatz.structure.n_sites)
    for block, part in zip(minimum.point.blocks, minimum.point.parts, strict=True):
        tables, n = (block.counts, part.chances), len(block.sites)
        own = np.zeros(n)
        for axis in range(n if len(block.counts) == 2**n > 2 else 0):
            marginals = (table.reshape(2**axis, 2, -1, len(block.rows)).sum(axis=(0, 2)) for table in tables)
            own[axis] = Comparison(*marginals).deviance
        found[list(block.sites)] += block.weight * (own + (Comparison(*tables).deviance - own.sum()) / n)
    return found


def finished(rough: Minimum, windows: Windows) -> Minimum:
    return rough if rough.scatter.hopeless else polish(rough, windows.workers)


def from_near(near: Minimum, ansatz: Ansatz, windows: Windows, starts: Mapping[Hashable, float] = {}) -> Trial:
    """Descend from where the fit is. New unknowns start at 0, or at their `starts`."""
    theta = carried(ansatz, near.ansatz, near.theta)
    theta[[ansatz.place[key] for key in starts]] = list(starts.values())
    return Trial(near, finished(refit(ansatz, theta, near, windows.workers, share=0.003), windows))


def from_seeds(near: Minimum, ansatz: Ansatz, windows: Windows, sites: frozenset[int]) -> Trial:
    """Search anew for what is new on these sites."""
    return Trial(near, finished(refit_from(ansatz, near, windows, sites), windows))


def joined(near: Minimum, ansatz: Ansatz, trials: Mapping[Trial, Sequence[Entry]], windows: Windows) -> Minimum:
    """The fit with some entries from each of several trials. It starts from each trial on the sites of those."""
    theta = carried(ansatz, near.ansatz, near.theta)
    for trial, own in sorted(trials.items(), key=lambda pair: all(entry.sites for entry in pair[1])):
        after, sites = trial.after, frozenset().union(*(entry.sites for entry in own))
        if after.ansatz.place.keys() == ansatz.place.keys():
            return after
        is_local = all(entry.sites for entry in own)
        has = set(_unnumbered(after.ansatz))
        shared = np.array([key in has for key in _unnumbered(ansatz)])
        places = np.array(ansatz.places_on(sites) if is_local else range(len(ansatz)), int)
        theta[places[shared[places]]] = carried(ansatz, after.ansatz, after.theta)[places[shared[places]]]
    return finished(refit(ansatz, theta, near, windows.workers, share=0.003), windows)
