"""The covariance of θ where blocks overlap, so that shots count more than once."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from nmcore.arrays import Floats
from nmcore.data.counts import UNREAD, Counts
from nmcore.engines.predictor import Predictor
from nmcore.estimate.likelihood.covariance import inverse
from nmcore.estimate.likelihood.surface import FitPoint, Surface, fine_cut

_MOST_SCORES = 2e7  # shots × unknowns, which bounds the memory


def sandwich(point: FitPoint, data: Counts) -> sparse.csr_array:
    """H⁻¹ V H⁻¹, with H the curvature and V the variance of the score from one whole shot to the next.

    `data` holds the whole bit strings that the point's blocks came from.
    """
    problem, theta, views = point.problem, point.theta, data.views
    row, outcome, count = (np.concatenate([getattr(v, name) for v in views]) for name in ("row", "outcome", "count"))
    if len(row) > (most := int(max(_MOST_SCORES / len(theta), 5 * len(theta)))):
        picked = np.searchsorted(np.cumsum(count), (np.arange(most) + 0.5) * count.sum() / most)
        row, outcome, count = row[picked], outcome[picked], np.full(most, count.sum() / most)
    scores = np.zeros((len(row), len(theta)))

    def add(index: int, predictor: Predictor, _: Floats, slopes: Floats) -> None:
        block = predictor.block
        each = block.observation.shot_scores(point.parts[index].chances, slopes)  # type: ignore[attr-defined]
        bits = outcome[:, list(block.sites)]
        shots = np.flatnonzero(np.isin(row, block.rows) & (bits != UNREAD).all(axis=1))
        read = bits[shots] @ (1 << np.arange(len(block.sites))[::-1])
        scores[np.ix_(shots, predictor.slots - 1)] += block.weight * each[read, np.searchsorted(block.rows, row[shots])]

    in_one_thread = replace(problem, workers=replace(problem.workers, jobs=1))
    Surface(in_one_thread, theta, fine_cut(point.ansatz)).visit(theta, add, "Weighing overlaps")
    scores *= np.sqrt(count)[:, None]
    variance = scores.T @ scores + np.diag(point.curvature.diagonal() - point.fisher.diagonal())
    # Shots that all agree show no variance, but no block's own score varies less than its weight allows.
    floor = min(block.weight for block in problem.blocks) * point.fisher.diagonal()
    variance += np.diag(np.maximum(floor - variance.diagonal(), 0))
    covariance = inverse(point.curvature)
    return sparse.csr_array(covariance @ variance @ covariance)
