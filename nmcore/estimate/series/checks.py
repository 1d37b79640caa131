"""The checks of a series fit: each signal against a smooth curve, and the spare signals against the model."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import chdtrc, ndtri

from nmcore.arrays import Floats, Mask
from nmcore.estimate.fit import Misfit
from nmcore.estimate.series.ladder import LadderSolution
from nmcore.estimate.series.layout import SeriesLayout
from nmcore.estimate.series.slopes import SignalBatch, Slopes

_FALSE_ALARMS = 0.003  # the chance that one kind of check fails anywhere in a fit of the right model


def sure_sigmas(n_tests: int) -> float:
    """The distance, in standard errors, that chance hardly reaches in any of `n_tests` tests."""
    return -ndtri(_FALSE_ALARMS / max(n_tests, 1) / 2)


def block_diagonal(stack: Floats) -> sparse.csr_array:
    """The block-diagonal matrix of a stack of square ones."""
    n, size, _ = stack.shape
    return sparse.csr_array(sparse.bsr_array((stack, np.arange(n), np.arange(n + 1)), (n * size, n * size)))


def carried_variance(gradient: sparse.csr_array, covariance: Floats) -> Floats:
    """The variances of numbers with this `gradient` by the Taylor coefficients, flattened from (signal, order).

    `covariance` is (signal, order, order). Different signals count as independent.
    """
    return np.maximum(((gradient @ block_diagonal(covariance)) * gradient).sum(axis=1), 0)


@dataclass(frozen=True, eq=False)
class SignalScatter:
    """How each signal scatters about a smooth curve. The arrays have an entry for each signal.

    Attributes:
        is_smooth: Whether some window is short enough for a polynomial to follow it.
        dof: The degrees of freedom that the curve leaves. Exact values have none.
        widening: The factor on its variance: χ² per degree of freedom where that is surely above 1, and otherwise 1.
        chi2: χ² per degree of freedom of all signals together, or None if there are none.
        misfit: The same for each site and duration.
    """

    is_smooth: Mask
    dof: Floats
    widening: Floats
    chi2: float | None
    misfit: Misfit


def measure_scatter(layout: SeriesLayout, batches: Sequence[SignalBatch]) -> SignalScatter:
    """Test the residuals of every signal against its shot noise."""
    n_signals = len(layout.rungs)
    durations = np.unique(np.concatenate([batch.durations for batch in batches]))
    # Each point's squared residual, the mean that is expected of it, and its variance: (3, signal, duration).
    points, is_smooth, is_sampled = np.zeros((3, n_signals, len(durations))), *np.ones((2, n_signals), bool)
    for batch in batches:
        # Values that are called exact may be rounded, but not to two digits.
        is_smooth[batch.members] = batch.smoothness.is_smooth & (not (batch.exact and batch.sigma.min() > 3e-3))
        is_sampled[batch.members] = not batch.exact
        # Points that were set aside have a huge variance, which must not count.
        noise = np.minimum(batch.sigma, 3 * np.median(batch.sigma, axis=1, keepdims=True))
        columns = np.searchsorted(durations, batch.durations)
        points[:, batch.members[:, None], columns] = batch.smoothness.residuals**2, batch.smoothness.freedom, noise**2
    chi2, dof = points[:2].sum(axis=2) * is_sampled
    dof = np.round(dof)
    is_off = (dof > 0) & (chdtrc(np.maximum(dof, 1), chi2) < _FALSE_ALARMS / n_signals)
    widening = np.where(is_off, chi2 / np.maximum(dof, 1), 1)
    # An excess that is too small to show in any one signal may still show in all together.
    rest = (dof > 0) & ~is_off
    if rest.any() and chdtrc(dof[rest].sum(), chi2[rest].sum() / 1.1) < _FALSE_ALARMS:
        widening[rest] = chi2[rest].sum() / dof[rest].sum()
    overall = float(chi2[dof > 0].sum() / dof.sum()) if dof.any() else None
    return SignalScatter(is_smooth, dof, widening, overall, _located_misfit(layout, durations, points))


def _located_misfit(layout: SeriesLayout, durations: Floats, points: Floats) -> Misfit:
    squares, freedom, variance = points
    by_site = np.zeros((layout.structure.n_sites, 2))
    for rung, sums in zip(layout.rungs, points[:2].sum(axis=2).T, strict=True):
        by_site[list(rung.probe.sites)] += sums
    by_duration = squares.sum(axis=0) / np.maximum(freedom.sum(axis=0), 1e-6)
    # A mean of ±1 results moves twice as far as a probability.
    excess = max(((squares - freedom) * variance).sum() / 4, 0)
    return Misfit(
        {site: chi2 / dof for site, (chi2, dof) in enumerate(by_site.tolist()) if dof > 1e-6},
        dict(zip(durations.tolist(), by_duration.tolist(), strict=True)),
        float(np.sqrt(excess / max(freedom.sum(), 1))),
    )


def spare_gaps(
    layout: SeriesLayout, slopes: Slopes, solution: LadderSolution, covariance: Floats
) -> tuple[Floats, Floats]:
    """How far each spare signal's Taylor coefficient lies from what the fitted model predicts, and the error of that.

    A spare signal fixes no unknown. Both arrays have an entry for each signal, and the error is infinite where there is
    nothing to compare. `covariance` is that of the coefficients, (signal, order, order).
    """
    ladder, gaps, errors = layout.ladder, np.zeros(len(layout.rungs)), np.full(len(layout.rungs), np.inf)
    for order, jacobian in solution.jacobians.items():
        is_spare = (ladder.wanted & (slopes.degree >= 0))[:, order] & (abs(ladder.inverses[order]).sum(axis=0) == 0)
        rows = np.flatnonzero(is_spare & (abs(jacobian) @ ~ladder.fixed == 0))
        # The offset lacks only the values of its own order, which enter linearly.
        predicted = solution.offsets[:, order] + jacobian @ (solution.values * (ladder.powers == order))
        gaps[rows] = (slopes.coefficients[:, order] - predicted)[rows]
        variance = covariance[rows, order, order] + carried_variance(jacobian[rows] @ solution.sensitivity, covariance)
        errors[rows] = np.sqrt(variance)
    # The signals of the rates stay near ±1, where a few flipped shots set the variance and the tails are heavy.
    return gaps, errors * [1 + (rung.region.kind == "markovian") for rung in layout.rungs]


def hinted_bond_noise(layout: SeriesLayout, gaps: Floats, errors: Floats) -> Floats:
    """For each quantity, the part of it that may be noise on a bond, going by the `spare_gaps` and their errors.

    Unlisted noise on Z0 Z1 adds to the Σ or K(0) of Z0 and of Z1, long before its own signal is sure of it.
    """
    variances = Counter[tuple[tuple[int, str], ...]]()
    for row in np.flatnonzero(gaps > errors / 2).tolist():
        if (region := layout.rungs[row].region).kind == "covariance":
            variances.update(dict.fromkeys(zip(region.a.factors), gaps[row] / layout.unit**2))
    return np.array([1.0 * variances[q.a.factors] * (q.power == 2 and q.a == q.b) for q in layout.structure.quantities])
