"""Whether the data scatters about a fit by more than shot noise, where, and by how much probability."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtrc

from nmcore.arrays import Floats, Mask
from nmcore.engines.block import Block, summed_to
from nmcore.estimate.likelihood.thresholds import CLEAR_RATIO, CLEAR_SIZE, FALSE_ALARMS, GROSS_SIZE, HOPELESS_SIZE
from nmcore.model.quantity import Quantity
from nmcore.sources.source import Unknown

# One float, or an array with one for each group of cells.
Numbers = Any


def over(sites: Iterable[int]) -> list[int] | slice:
    """An index into an array by site: for these sites, or for all if there are none."""
    return list(sites) or slice(None)


class Tally(NamedTuple):
    """Sums over cells: Pearson's χ², its mean and variance, shots × the squared misfit, and the shots."""

    chi2: Numbers
    dof: Numbers
    variance: Numbers
    square: Numbers
    shots: Numbers

    @property
    def ratio(self) -> Numbers:
        """χ² per degree of freedom."""
        return self.chi2 / np.maximum(self.dof, 1)

    @property
    def size(self) -> Numbers:
        """The rms difference between the true probabilities and the fit's."""
        return np.sqrt(np.maximum(self.square, 0) / np.maximum(self.shots, 1))

    @property
    def chance(self) -> Numbers:
        """The probability of a χ² this large, from the scaled χ² distribution that has the right mean and variance."""
        dof = np.maximum(self.dof, 1)
        scale = np.maximum(self.variance / (2 * dof), 1)
        return chdtrc(dof / scale, self.chi2 / scale)

    @property
    def significant(self) -> Mask:
        """Whether χ² is beyond chance, allowing for the number of groups."""
        return self.chance < FALSE_ALARMS / np.size(self.chi2)

    @property
    def gross(self) -> Mask:
        """Whether the misfit is both beyond chance and large."""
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
        """Whether χ² is beyond chance in all, on some qubit or at some duration."""
        return any(tally.significant.any() for tally in (self.whole, self.by_site, self.by_duration))

    @property
    def gross(self) -> bool:
        """Whether the misfit is both beyond chance and large, in all or on some qubit."""
        return bool(self.whole.gross or self.by_site.gross.any())

    @property
    def hopeless(self) -> bool:
        """Whether the typical qubit is missed by so much that the errors of rough dynamics cannot be the cause."""
        return self.gross and np.median(self.by_site.size[self.by_site.shots > 0]) > HOPELESS_SIZE

    @property
    def others(self) -> Tally:
        """The tally of all sites together that do not stand out. Two sites share each block."""
        return Tally(*(column[~self.by_site.significant].sum() / 2 for column in self.by_site))

    @property
    def dispersion(self) -> Floats:
        """How much counts as one unit of χ² on each site: its own χ² per degree of freedom if that stands out.

        The other sites share theirs, if any misfit is beyond chance. It is at least 1, and errors grow by its root.
        """
        common = self.others.ratio if self.significant else 1
        return np.maximum(np.where(self.by_site.significant, self.by_site.ratio, common), 1)

    def widening(self, numbers: Iterable[Unknown | Quantity]) -> list[float]:
        """The factor on the error of each of these numbers: the root of the largest `dispersion` on its qubits."""
        factors = np.sqrt(self.dispersion)
        return [factors[over(number.sites)].max() for number in numbers]


def scatter(blocks: Sequence[Block], chances: Sequence[Floats], n_unknowns: int) -> Scatter:
    """Tally the data against each block's `chances` (outcomes, cells), to which `n_unknowns` were fitted."""
    by_cell = []
    by_site = np.zeros((5, blocks[0].n_sites))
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
    return Scatter(Tally(*by_duration.sum(axis=1)), Tally(*by_site), Tally(*by_duration), durations)


def _tallies(block: Block, chances: Floats) -> tuple[Floats, Floats]:
    """The fields of a `Tally` for each cell of a block (5, cells), and for each of its sites (5, sites)."""

    def marginal(*sites: int) -> Floats:
        """The tally (5, cells) of the outcomes on these sites alone."""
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
