"""The covariance of θ, and what it means for the quantities."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from nmcore.arrays import Floats, Ints, Mask
from nmcore.data.counts import UNREAD, Counts
from nmcore.engines.block import Block
from nmcore.errors import AccuracyError
from nmcore.estimate.likelihood.ansatz import Ansatz
from nmcore.estimate.likelihood.covariance import inverse
from nmcore.estimate.likelihood.surface import Point, Surface, fine_cut
from nmcore.progress import Workers

_LARGEST_ERROR = 3.0  # in the fit's own unit: an estimate that is less certain than this says nothing
_SHARP = 0.1  # an error this small, against what would have an effect of order 1 within the window, fixes a value
_ALIKE = 25  # variance inflation from which gradients are checked
_SAMPLE_SIZE = 2e7  # shots × unknowns in a sandwich estimate


@dataclass(frozen=True, eq=False)
class Reported:
    """The quantities in the fit's own unit: `values`, their `covariance`, and which of them the data has `fixed`."""

    values: Floats
    covariance: sparse.csr_array
    fixed: Mask

    @property
    def errors(self) -> Floats:
        return np.sqrt(self.covariance.diagonal())


def reported(point: Point, covariance: sparse.csr_array) -> Reported:
    """A quantity is not fixed if much of its variance comes from a null direction of the Fisher matrix.

    That is, unless its error is small even so: a null direction among other unknowns may brush against it.
    """
    values, slopes = point.ansatz.report(point.theta)
    through = slopes @ covariance
    whole = sparse.coo_array(through @ slopes.T)
    variance, null = whole.diagonal(), through.power(2) @ point.ridge
    errors = np.sqrt(variance)
    # Distant parameters are all but uncorrelated. Dropping those entries keeps the matrix linear in the lattice.
    whole.data *= abs(whole.data) > 1e-4 * errors[whole.row] * errors[whole.col]
    whole.eliminate_zeros()
    # Where a derivative is free, its prior alone keeps the error below this.
    free = (point.ansatz.place.get(quantity) for quantity in point.ansatz.structure.quantities)
    limit = np.array([np.inf if place is None else 0.6 * point.ansatz.table["prior"][place] for place in free])
    orders = np.array([quantity.order for quantity in point.ansatz.structure.quantities])
    is_sharp = errors < _SHARP * (abs(slopes) @ point.natural)
    fixed = ((null <= 0.3 * variance) | is_sharp) & (errors < np.minimum(limit, _LARGEST_ERROR * 2.0**orders))
    return Reported(values, whole.tocsr(), fixed)


def sharp_cut(ansatz: Ansatz, blocks: Sequence[Block], theta: Floats, workers: Workers) -> float:
    """A cut at which the errors can be trusted, as found on a few neighbouring blocks.

    Where two unknowns act almost alike, the error of a coarse gradient poses as information that tells them apart.
    """
    if not Surface(ansatz, blocks, workers).truncates(theta):
        return fine_cut(ansatz)
    sample = blocks[max(0, len(blocks) // 2 - 2) :][:4]
    inside = {site for block in sample for site in block.sites}
    rows = [row for row, quantity in enumerate(ansatz.structure.quantities) if inside.issuperset(quantity.sites)]
    slopes = ansatz.report(theta)[1][rows]
    wanted = np.unique(slopes.indices)

    def look(cut: float) -> tuple[Floats, float]:
        """The errors of the quantities, and the most that an unknown's variance owes to the others."""
        point = Surface(ansatz, sample, workers, cut).glance(theta, "Checking the gradients")
        near = np.union1d(wanted, np.concatenate([part.columns for part in point.parts]))
        covariance, own = inverse(point.curvature[near][:, near]), slopes[:, near]
        inflation = (covariance.diagonal() * point.fisher.diagonal()[near])[np.isin(near, wanted)]
        return np.sqrt(np.ravel(own.multiply(own @ covariance).sum(axis=1))), inflation.max(initial=0)

    cut = fine_cut(ansatz)
    errors, inflation = look(cut)
    for _ in range(2 if inflation > _ALIKE else 0):
        try:
            finer, _ = look(cut / 5)
        except AccuracyError:
            break
        growth = (finer / np.maximum(errors, 1e-300))[errors < _LARGEST_ERROR].max(initial=1)
        cut, errors = cut / 5 if growth > 1.08 else cut, finer
        # Each tightening takes away most of what the last one left.
        if growth < 1.3:
            break
    return cut


def chunks(length: int, size: int = 500) -> Iterator[Ints]:
    return (np.arange(start, min(start + size, length)) for start in range(0, length, size))


def sandwich(point: Point, data: Counts, workers: Workers) -> sparse.csr_array:
    """The covariance where blocks overlap: H⁻¹ V H⁻¹, with V the variance of the score from one full shot to the next.

    H is the curvature, and `data` holds the full strings that the point's blocks came from.
    """
    ansatz, theta = point.ansatz, point.theta
    row, outcome, count = (
        np.concatenate([getattr(v, name) for v in data.views]) for name in ("row", "outcome", "count")
    )
    if len(row) > (most := int(max(_SAMPLE_SIZE / len(theta), 5 * len(theta)))):
        picked = np.searchsorted(np.cumsum(count), (np.arange(most) + 0.5) * count.sum() / most)
        row, outcome, count = row[picked], outcome[picked], np.full(most, count.sum() / most)
    scores = np.zeros((len(row), len(theta)))

    def add(index: int, columns: Ints, _: Floats, slopes: Floats) -> None:
        block, chances = point.blocks[index], point.parts[index].chances
        each = block.observation.shot_scores(chances, slopes)  # type: ignore[attr-defined]
        bits = outcome[:, list(block.sites)]
        shots = np.flatnonzero(np.isin(row, block.rows) & (bits != UNREAD).all(axis=1))
        read = bits[shots] @ (1 << np.arange(len(block.sites))[::-1])
        scores[np.ix_(shots, columns)] += block.weight * each[read, np.searchsorted(block.rows, row[shots])]

    Surface(ansatz, point.blocks, replace(workers, jobs=1), fine_cut(ansatz)).visit(theta, add, "Weighing overlaps")
    scores *= np.sqrt(count)[:, None]
    variance = scores.T @ scores + np.diag(point.curvature.diagonal() - point.fisher.diagonal())
    # Shots that all agree show no variance, but no block's own score varies less than its weight allows.
    floor = min(block.weight for block in point.blocks) * point.fisher.diagonal()
    variance += np.diag(np.maximum(floor - variance.diagonal(), 0))
    covariance = inverse(point.curvature)
    return sparse.csr_array(covariance @ variance @ covariance)
