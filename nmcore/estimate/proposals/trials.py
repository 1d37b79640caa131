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

from nmcore.arrays import Floats, Mask
from nmcore.engines.block import Block, summed_to
from nmcore.estimate.likelihood.ansatz import Ansatz
from nmcore.estimate.likelihood.climbing import refit_from
from nmcore.estimate.likelihood.covariance import covariance_of
from nmcore.estimate.likelihood.descent import descend
from nmcore.estimate.likelihood.minimum import Minimum, polish, refit
from nmcore.estimate.likelihood.surface import Surface
from nmcore.estimate.likelihood.thresholds import FALSE_ALARMS, PER_UNKNOWN
from nmcore.estimate.likelihood.windows import Windows
from nmcore.estimate.proposals.entries import Entry, changed, owner
from nmcore.model.quantity import Quantity
from nmcore.sources.mode import ModePart

SMALL = 8  # sites. On more, a trial moves only the unknowns on the sites that it changes.
_ENOUGH = 0.3  # in χ² of a block: gains are judged in whole units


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
    seen, keys = Counter[Hashable](), list[Hashable]()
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
        """How far χ² has fallen on each site."""
        found = np.zeros(self.before.ansatz.structure.n_sites)
        parts = zip(self.before.point.blocks, self.before.point.parts, self.after.point.parts, strict=True)
        for block, before, after in parts:
            whole, *own = _deviances(block, before.chances) - _deviances(block, after.chances)
            # What a block gains beyond its sites' own outcomes belongs to those that changed.
            shares = np.abs(own) + 1
            found[list(block.sites)] += block.weight * (own + (whole - sum(own)) * shares / shares.sum())
        return found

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


def _deviances(block: Block, chances: Floats) -> Floats:
    """That of the whole block, and then that of each site's own outcomes."""
    own = np.zeros(len(block.sites))
    for axis, site in enumerate(block.sites if block.shape[0] > 2 else ()):
        own[axis] = block.marginal((site,)).observation.cost(summed_to(chances, block.sites, (site,)))
    return np.append(block.observation.cost(chances), own)


def finished(rough: Minimum, windows: Windows) -> Minimum:
    surface = Surface(rough.ansatz, rough.point.blocks, windows.workers)
    if not surface.truncates(rough.theta):
        return _descended(rough, rough.ansatz, rough.theta, windows)
    return rough if rough.scatter.hopeless else polish(rough, windows.workers)


def _descended(near: Minimum, ansatz: Ansatz, theta: Floats, windows: Windows, free: Mask | None = None) -> Minimum:
    """An exact engine needs no rough stage, and keeps its results for the blocks that no `free` unknown touches."""
    surface = Surface(ansatz, near.point.blocks, windows.workers)
    if surface.truncates(theta):
        return finished(refit(ansatz, theta, near, windows.workers, share=0.003), windows)
    surface.grow(theta)
    surface.correct(theta)
    return Minimum(*descend(surface, theta, enough=_ENOUGH, share=0.001, free=free, most_steps=25), near.window)


def from_near(near: Minimum, ansatz: Ansatz, windows: Windows, starts: Mapping[Hashable, float] = {}) -> Trial:
    """Descend from where the fit is. A new shape has its usual start, and any other new unknown 0 or its `starts`."""
    theta, structure = carried(ansatz, near.ansatz, near.theta), ansatz.structure
    old, new = _unnumbered(near.ansatz), _unnumbered(ansatz)
    differing = set(old) ^ set(new)
    for entry, places in places_of(ansatz).items():
        fresh = [place for place in places if new[place] in differing and not entry.is_linear]
        theta[fresh] = ansatz.table["start"][fresh]
    theta[[ansatz.place[key] for key in starts]] = list(starts.values())
    pairs = zip((*old, *new), (*near.ansatz.unknowns, *ansatz.unknowns), strict=True)
    changed_on = [unknown.sites for key, unknown in pairs if key in differing]
    free = None
    if structure.n_sites > SMALL and all(changed_on):
        free = np.zeros(len(ansatz), bool)
        free[ansatz.places_on({site for sites in changed_on for site in sites})] = True
    return Trial(near, _descended(near, ansatz, theta, windows, free))


def from_seeds(near: Minimum, ansatz: Ansatz, windows: Windows, sites: frozenset[int]) -> Trial:
    """Search anew for what is new on these sites. A line is always searched for."""
    if not sites and ansatz.structure.n_sites > 1 and ansatz.structure.lines == near.ansatz.structure.lines:
        return from_near(near, ansatz, windows)
    return Trial(near, finished(refit_from(ansatz, near, windows, sites), windows))


def joined(near: Minimum, ansatz: Ansatz, trials: Mapping[Trial, Sequence[Entry]], windows: Windows) -> Minimum:
    """The fit with some entries from each of several trials. It starts from each trial on the sites of those."""
    theta = carried(ansatz, near.ansatz, near.theta)
    for trial, own in sorted(trials.items(), key=lambda pair: all(entry.sites for entry in pair[1])):
        after, sites = trial.after, frozenset().union(*(entry.sites for entry in own))
        is_local = all(entry.sites for entry in own)
        has = set(_unnumbered(after.ansatz))
        shared = np.array([key in has for key in _unnumbered(ansatz)])
        places = np.array(ansatz.places_on(sites) if is_local else range(len(ansatz)), int)
        theta[places[shared[places]]] = carried(ansatz, after.ansatz, after.theta)[places[shared[places]]]
    return _descended(near, ansatz, theta, windows)
