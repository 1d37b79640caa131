"""Derivatives at 0 from noisy signals: the choice of window and degree, and the bias that the choice leaves."""

from typing import NamedTuple

import numpy as np

from nmcore.arrays import Floats, Ints
from nmcore.estimate.series.polynomial import MAX_COEFFICIENTS, NestedFits
from nmcore.estimate.series.smoothness import Prior

_BIAS_AVERSION = 4  # the bias is only estimated, so a choice weighs its square more than the variance


class Polynomials(NamedTuple):
    """For each (series, order): the polynomial of `degree` through the first `points` times.

    The Taylor coefficient of that order is `weights` · values. Its bias is `bias` · (the unit variables
    of the prior). A `degree` of -1 means that there are too few points.
    """

    points: Ints
    degree: Ints
    weights: Floats
    bias: Floats


def choose(
    x: Floats,
    sigma: Floats,
    start: Ints,
    prior: Prior,
    n_orders: int,
    windows: list[int],
    *,
    degree: int | None = None,
    weighted: bool = True,
) -> Polynomials:
    """The fits with the least expected error, of all `windows` (numbers of points) and all degrees or one."""
    shape = (len(sigma), n_orders)
    best = Polynomials(
        np.zeros(shape, int), np.full(shape, -1), np.zeros((*shape, len(x))), np.zeros((*shape, prior.values.shape[2]))
    )
    least = np.full(shape, np.inf)
    orders = np.arange(n_orders)
    for n in windows:
        size = min(n - int(x[0] == 0 and start.any()), degree + 1 if degree else MAX_COEFFICIENTS)
        if size < 1 or not x[:n].any():
            continue
        fits = NestedFits.of(x[:n], sigma[:, :n] if weighted else np.ones((len(sigma), n)), start, size)
        degrees = start[:, None, None] + np.arange(size)
        # These are (series, order, degree, time) and (series, order, degree, shape).
        weights = np.cumsum(fits.taylor[:, :n_orders, :, None] * fits.project[:, None], axis=2)
        bias = weights @ prior.values[:, None, :n] - prior.taylor[:, :n_orders, None]
        cost = ((weights * sigma[:, None, None, :n]) ** 2).sum(axis=3) + _BIAS_AVERSION * (bias**2).sum(axis=3)
        allowed = (degrees >= orders[:, None]) & (degrees == (degree or degrees))
        cost = np.where(allowed, cost, np.inf)
        s, m = np.nonzero(cost.min(axis=2) < least)
        j = cost[s, m].argmin(axis=1)
        least[s, m] = cost[s, m, j]
        best.points[s, m], best.degree[s, m], best.bias[s, m] = n, start[s] + j, bias[s, m, j]
        best.weights[s, m] = np.pad(weights[s, m, j], ((0, 0), (0, len(x) - n)))
    return best


def windows_of(x: Floats) -> list[int]:
    """Numbers of points that cover the whole of `x`, or a shorter part of it."""
    counts = np.searchsorted(x, x[-1] * np.array([1, 0.8, 0.6, 0.4, 0.2]), side="right")
    return sorted(set(counts.tolist()) - {0}, reverse=True)
