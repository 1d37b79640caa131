"""The covariance of θ where blocks are not independent: they overlap, or they share the noise of a shot."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from nmcore.arrays import Floats
from nmcore.data.counts import UNREAD, Counts, binary_numbers
from nmcore.engines.predictor import Predictor
from nmcore.estimate.likelihood.covariance import inverse
from nmcore.estimate.likelihood.problem import Problem
from nmcore.estimate.likelihood.surface import FitPoint, Surface, fine_cut

_MOST_SCORES = 2e7  # shots × unknowns, which bounds the memory


def are_correlated(problem: Problem, data: Counts) -> bool:
    """Whether the blocks are not independent, so that the errors need the `sandwich`.

    That is so if a shot counts in several blocks, or if the data has whole strings and the noise of one λ acts on
    several blocks.
    """
    structure = problem.structure
    blocks = problem.blocks
    noisy = (structure.members(a) for a, b in structure.covariance_pairs if a == b)
    spans = ({site for term in terms for site in term.sites} for terms in noisy)
    is_shared = any(len(span) > 1 and not any(span.issubset(block.sites) for block in blocks) for span in spans)
    return any(block.weight < 1 for block in blocks) or (is_shared and data.is_full)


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
    is_spent = outcome == UNREAD

    def add(index: int, predictor: Predictor, _: Floats, slopes: Floats) -> None:
        """Add one block's part to the score of each shot that it has read."""
        block = predictor.block
        sites = np.array(predictor.block.sites)
        each = block.observation.shot_scores(point.parts[index].chances, slopes)  # type: ignore[attr-defined]
        shots = np.flatnonzero(np.isin(row, block.rows) & ~is_spent[:, sites].any(axis=1))
        # Of the blocks of one part, which differ in the atoms that they lack, a shot is in the first that it fits.
        is_spent[np.ix_(shots, sites)] = block.weight == 1
        read = binary_numbers(outcome[np.ix_(shots, sites)])
        scores[np.ix_(shots, predictor.slots - 1)] += block.weight * each[read, np.searchsorted(block.rows, row[shots])]

    in_one_thread = replace(problem, workers=replace(problem.workers, jobs=1))
    Surface(in_one_thread, theta, fine_cut(point.ansatz)).visit(add, "Weighing overlaps")
    scores *= np.sqrt(count)[:, None]
    variance = scores.T @ scores + np.diag(point.curvature.diagonal() - point.fisher.diagonal())
    # Shots that all agree show no variance, but no block's own score varies less than its weight allows.
    floor = min(block.weight for block in problem.blocks) * point.fisher.diagonal()
    variance += np.diag(np.maximum(floor - variance.diagonal(), 0))
    covariance = inverse(point.curvature)
    return sparse.csr_array(covariance @ variance @ covariance)
