"""Whether the data scatters about a fit by more than shot noise, where, and by how much probability."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, chdtri

from nmcore.arrays import Floats, Mask
from nmcore.engines.block import Block, summed_to
from nmcore.estimate.fit import Misfit
from nmcore.estimate.likelihood.thresholds import CLEAR_RATIO, CLEAR_SIZE, FALSE_ALARMS, GROSS_SIZE, HOPELESS_SIZE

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


def _is_sparse(blocks: Sequence[Block]) -> bool:
    return bool(np.median(np.concatenate([block.shots for block in blocks])) < _FEWEST_TO_SCATTER)


def has_signal(blocks: Sequence[Block]) -> bool:
    """Whether the outcomes may depend on the circuit. Single shots scatter alike either way: only a fit can tell."""
    return _is_sparse(blocks) or scatter(blocks, [block.observation.constant for block in blocks], 0).significant


def fits_only_noise(blocks: Sequence[Block], cost: float, n_unknowns: int) -> bool:
    """Whether a fit of few shots to a circuit beats constant outcomes by no more than its search could by chance."""
    trials = max(len(block.rows) for block in blocks)
    return _is_sparse(blocks) and constant_cost(blocks) - cost < chdtri(n_unknowns, FALSE_ALARMS / trials)


def constant_cost(blocks: Sequence[Block]) -> float:
    """The cost of outcomes that do not depend on the circuit."""
    return sum(block.weight * block.observation.cost(block.observation.constant) for block in blocks)


def scatter(blocks: Sequence[Block], chances: Sequence[Floats], n_unknowns: int) -> Scatter:
    """Tally the data against each block's `chances` (outcomes, cells), to which `n_unknowns` were fitted."""
    by_cell, by_site = [], np.zeros((5, blocks[0].n_sites))
    for block, own in zip(blocks, chances, strict=True):
        of_cells, of_sites = _tallies(block, own)
        by_cell.append(block.weight * of_cells)
        by_site[:, list(block.sites)] += block.weight * of_sites
    durations, time = np.unique(np.concatenate([block.duration for block in blocks]), return_inverse=True)
    by_duration = np.array([np.bincount(time, row) for row in np.hstack(by_cell)])
    # The degrees of freedom that the fit has used up are taken evenly from all cells.
    absorbed = min(1, n_unknowns * min(block.weight for block in blocks) / max(by_duration[1].sum(), 1e-9))
    for table in (by_site, by_duration):
        table[:3] = np.maximum(table[:3], 0) * [[1], [1 - absorbed], [1 - absorbed]]
    return Scatter(Tally(*by_duration.sum(axis=1, keepdims=True)), Tally(*by_site), Tally(*by_duration), durations)


def _tallies(block: Block, chances: Floats) -> tuple[Floats, Floats]:
    """The fields of a `Tally` for each cell of a block (5, cells), and for each of its sites (5, sites)."""

    def marginal(*sites: int) -> Floats:
        return block.marginal(sites).observation.tally(summed_to(chances, block.sites, sites))

    cells = block.observation.tally(chances)
    whole = cells.sum(axis=1, keepdims=True)
    if len(chances) == 2:
        return cells, whole
    if len(chances) == 4:
        # A site answers for its own marginal and for the correlation, but not for its partner's marginal.
        partners = np.array([marginal(site).sum(axis=1) for site in block.sites[::-1]])
        return cells, whole - (partners * [1, 1, 1, 0.5, 0]).T
    # Of whole strings, a site answers for its pair with a neighbour. A misfit is spread thinly over so many strings,
    # so its size is that in the pairs, if that is more.
    pairs = np.array([marginal(*pair) for pair in pairwise(block.sites)])
    cells[3] = max(cells[3], pairs[:, 3].mean(axis=0), key=np.sum)
    return cells, pairs[[0, *range(len(pairs))]].sum(axis=2).T
