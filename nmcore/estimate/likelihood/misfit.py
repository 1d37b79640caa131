"""Whether the data scatters about a fit by more than shot noise, where, and by how much probability."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, chdtri

from nmcore.arrays import Floats, Ints, Mask
from nmcore.engines.block import Block, summed_to
from nmcore.estimate.fit import Misfit
from nmcore.estimate.likelihood.ansatz import Ansatz
from nmcore.estimate.likelihood.comparison import Comparison
from nmcore.estimate.likelihood.surface import Part, Point
from nmcore.estimate.likelihood.thresholds import CLEAR_RATIO, CLEAR_SIZE, FALSE_ALARMS, GROSS_SIZE, HOPELESS_SIZE

_FEWEST_EXPECTED = 5.0  # shots in a pool of rare strings, from which its χ² has about the usual spread
_FEWEST_TO_SCATTER = 10  # shots of a circuit


class Tally(NamedTuple):
    """Sums over the cells of each group: Pearson's χ², its mean and variance, and shots × the squared misfit."""

    chi2: Floats
    dof: Floats
    variance: Floats
    square: Floats
    shots: Floats

    @property
    def ratio(self) -> Floats:
        return self.chi2 / np.maximum(self.dof, 1)

    @property
    def size(self) -> Floats:
        """The rms difference between the true probabilities and the fit's."""
        return np.sqrt(np.maximum(self.square, 0) / np.maximum(self.shots, 1))

    @property
    def chance(self) -> Floats:
        """Of a χ² this large by chance, from the scaled χ² distribution that has the right mean and variance."""
        dof = np.maximum(self.dof, 1)
        scale = np.maximum(self.variance / (2 * dof), 1)
        return chdtrc(dof / scale, self.chi2 / scale)

    @property
    def significant(self) -> Mask:
        return self.chance < FALSE_ALARMS / len(self.chi2)

    @property
    def gross(self) -> Mask:
        """Enough shots make any misfit significant, so it must be large as well."""
        return self.significant & ((self.size > GROSS_SIZE) | ((self.size > CLEAR_SIZE) & (self.ratio > CLEAR_RATIO)))


@dataclass(frozen=True, eq=False)
class Scatter:
    """Tallies of the `whole` data, of each site, and of each of the `durations`."""

    whole: Tally
    by_site: Tally
    by_duration: Tally
    durations: Floats

    @property
    def significant(self) -> bool:
        return any(tally.significant.any() for tally in (self.whole, self.by_site, self.by_duration))

    @property
    def gross(self) -> bool:
        return bool(self.whole.gross.any() or self.by_site.gross.any())

    @property
    def hopeless(self) -> bool:
        """So gross that the errors of rough dynamics cannot be the cause, and exact ones would be wasted."""
        return self.gross and self.whole.size[0] > HOPELESS_SIZE

    def summary(self) -> Misfit:
        return Misfit(
            {site: float(self.by_site.ratio[site]) for site in np.flatnonzero(self.by_site.shots).tolist()},
            dict(zip(self.durations.tolist(), self.by_duration.ratio.tolist(), strict=True)),
            float(self.whole.size[0]),
        )


def _constant(blocks: Sequence[Block]) -> list[Floats]:
    """The probabilities of outcomes that do not depend on the circuit."""
    return [np.outer(block.counts.sum(axis=1) / block.counts.sum(), np.ones(len(block.rows))) for block in blocks]


def _is_sparse(blocks: Sequence[Block]) -> bool:
    return bool(np.median(np.concatenate([block.shots for block in blocks])) < _FEWEST_TO_SCATTER)


def has_signal(ansatz: Ansatz, blocks: Sequence[Block]) -> bool:
    """Whether the outcomes may depend on the circuit. Single shots scatter alike either way: only a fit can tell."""
    parts = [Part(np.zeros(0, int), np.zeros(0), chances, 0.0) for chances in _constant(blocks)]
    return _is_sparse(blocks) or scatter(Point(ansatz, blocks, np.zeros(0), parts)).significant


def fits_only_noise(point: Point) -> bool:
    """Whether a fit of few shots to a circuit beats constant outcomes by no more than its search could by chance."""
    if not _is_sparse(blocks := point.blocks):
        return False
    trials = max(len(block.rows) for block in blocks)
    return constant_deviance(blocks) - point.cost < chdtri(len(point.theta), FALSE_ALARMS / trials)


def constant_deviance(blocks: Sequence[Block]) -> float:
    return sum(b.weight * Comparison(b.counts, p).deviance for b, p in zip(blocks, _constant(blocks), strict=True))


def scatter(point: Point) -> Scatter:
    cells, by_site = [], np.zeros((5, point.ansatz.structure.n_sites))
    for block, part in zip(point.blocks, point.parts, strict=True):
        if len(block.counts) > 4:
            cells.append(_whole_cells(block, part.chances, by_site))
            continue
        cells.append(block.weight * _cells(block.counts, part.chances))
        cells[-1][-1] *= block.squeeze**2  # so that the size of a misfit is that in the signal itself
        by_site[:, list(block.sites)] += cells[-1].sum(axis=1, keepdims=True)
        # In a pair, a site answers for its own marginal and for the correlation, but not for its partner's marginal.
        for axis, site in enumerate(block.sites if len(block.counts) == 4 else ()):
            partner = _cells(*(table.reshape(2, 2, -1).sum(axis=axis) for table in (block.counts, part.chances)))
            by_site[:, site] -= block.weight * partner.sum(axis=1) * [1, 1, 1, 0.5, 0]
    durations, time = np.unique(np.concatenate([block.duration for block in point.blocks]), return_inverse=True)
    by_duration = _grouped(np.hstack(cells), time)
    absorbed = min(1, _fitted(point) / max(by_duration[1].sum(), 1e-9))
    for table in (by_site, by_duration):
        table[:3] = np.maximum(table[:3], 0) * [[1], [1 - absorbed], [1 - absorbed]]
    return Scatter(Tally(*by_duration.sum(axis=1, keepdims=True)), Tally(*by_site), Tally(*by_duration), durations)


def _fitted(point: Point) -> float:
    """About how many degrees of freedom the fit has used up."""
    offsets_and_scales = 2 * sum(len(block.signals) for block in point.blocks)
    return len(point.theta) * min(block.weight for block in point.blocks) + offsets_and_scales


def _grouped(columns: Floats, group: Ints) -> Floats:
    return np.array([np.bincount(group, row) for row in columns])


def _whole_cells(block: Block, chances: Floats, by_site: Floats) -> Floats:
    """The cells of a block of whole strings. Each site adds its pair with a neighbour to `by_site`.

    A misfit is spread thinly over so many strings, so its size is that in the pairs, if that is more.
    """
    found, squares = _cells(*_pooled(block.counts, chances)), []
    for index, pair in enumerate(pairwise(block.sites)):
        own = _cells(*(summed_to(table, block.sites, pair) for table in (block.counts, chances)))
        by_site[:, list(pair[bool(index) :])] += own.sum(axis=1, keepdims=True)
        squares.append(own[3])
    if np.mean(squares, axis=0).sum() > found[3].sum():
        found[3] = np.mean(squares, axis=0)
    return found


def _pooled(counts: Floats, chances: Floats) -> tuple[Floats, Floats]:
    """With the rare strings of each cell joined, in order of their chances. That leaves some rows empty."""
    order, shots = np.argsort(chances, axis=0, kind="stable"), counts.sum(axis=0)
    counts, chances = (np.take_along_axis(table, order, axis=0) for table in (counts, chances))
    least = np.minimum(_FEWEST_EXPECTED / shots, 0.25)
    pool = np.floor(np.cumsum(np.maximum(chances, 0), axis=0) / least)
    opens = (np.diff(pool, axis=0, prepend=0) > 0) | (chances >= least)
    place = ((np.cumsum(opens, axis=0) - opens[0]) * len(shots) + np.arange(len(shots))).ravel()
    pooled_counts, pooled = (np.bincount(place, t.ravel(), t.size).reshape(t.shape) for t in (counts, chances))
    return pooled_counts, pooled


def _cells(counts: Floats, chances: Floats) -> Floats:
    """The fields of a `Tally` for each cell. Where few shots are expected, χ² has a heavier tail than usual."""
    comparison = Comparison(counts, chances)
    shots, variance, squares = comparison.shots, comparison.variance, comparison.residuals**2
    p = np.clip(chances, 0, 1)
    noise = shots * p * (1 - p)
    dof, k = (noise / variance).sum(axis=0), len(chances) if len(chances) <= 4 else (p > 0).sum(axis=0)
    rare = np.maximum((shots * p / variance**2).sum(axis=0) - (k**2 + 2 * k - 2) / shots, 0)
    square = (squares - noise).sum(axis=0) / shots / 2
    return np.array([(squares / variance).sum(axis=0), dof, 2 * dof + rare, square, shots])
