"""Derivatives at 0 from noisy signals: the choice of window and degree, and the bias that the choice leaves.

Bias comes from the Taylor terms that a polynomial leaves out. Their size is read from the data: the coefficient of
x^l is taken as random with spread A Ω^l / l!^0.7, and A and Ω are fitted to the terms that stand above the noise.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln, logsumexp

from nmcore.arrays import Floats, Ints
from nmcore.estimate.polynomial import N_POWERS, NestedFits

MAX_COEFFICIENTS = 13
_POWERS = np.arange(N_POWERS)
_RATES = np.geomspace(0.05, 16, 34)
_AMPLITUDES = np.append(0, np.geomspace(1e-3, 3, 12))
_AMPLITUDE_PRIOR = np.append(-1.0, -0.5 * (np.log(_AMPLITUDES[1:] / 0.3) / 1.3) ** 2)
_FASTEST = 8  # beyond this Ω × window a power series is no way to describe the signal
_BIAS_AVERSION = 4  # the bias is only estimated, so a choice weighs its square more than the variance


def envelope(rate: float | Floats) -> Floats:
    """The expected size of each Taylor coefficient for A = 1: (..., power)."""
    return np.exp(np.multiply.outer(np.log(rate), _POWERS) - 0.7 * gammaln(_POWERS + 1))


@dataclass(frozen=True, eq=False)
class Survey:
    """What a batch of signals shows of itself on its first `usable` times.

    `sizes` (series, power) is the envelope. `chi2` and `dof` test each series against a smooth curve.
    """

    sizes: Floats
    usable: int
    smooth: bool
    chi2: Floats
    dof: Floats


def survey(x: Floats, values: Floats, sigma: Floats, start: Ints) -> Survey:
    """Fit the envelope, on the longest window that a power series can describe."""
    n = len(x)
    while True:
        scaled = x[:n] / x[n - 1]
        fits = NestedFits.of(scaled, sigma[:, :n], start, _most_coefficients(scaled))
        components = np.einsum("sjt,st->sj", fits.project, values[:, :n])
        response = (fits.project @ scaled[:, None] ** _POWERS) ** 2
        response *= np.arange(components.shape[1])[:, None] + start[:, None, None] <= _POWERS
        rate, amplitude, common = _fit_envelope(components, response @ envelope(_RATES).T ** 2)
        shorter = int(np.searchsorted(x, 0.7 * x[n - 1], side="right"))
        if common <= _FASTEST or shorter < 6:
            break
        n = shorter
    sizes = amplitude[:, None] * envelope(rate)
    # Components in which the envelope expects little signal are noise, and so is all that the basis leaves.
    expected = 1 + np.einsum("sjl,sl->sj", response, sizes**2)
    quiet = expected < 2
    residual = values[:, :n] / sigma[:, :n] - np.einsum("sjt,sj->st", fits.project, components) * sigma[:, :n]
    chi2 = (quiet * components**2 / expected).sum(axis=1) + (residual**2).sum(axis=1)
    return Survey(sizes / x[n - 1] ** _POWERS, n, common <= _FASTEST, chi2, quiet.sum(axis=1) + n - quiet.shape[1])


def _most_coefficients(x: Floats) -> int:
    return min(int(np.count_nonzero(x)), MAX_COEFFICIENTS)


def _fit_envelope(components: Floats, power: Floats) -> tuple[Floats, Floats, float]:
    """Each series' Ω and A, and the Ω that they have in common. `power` is (series, component, rate)."""
    likelihood = np.empty((len(components), len(_RATES), len(_AMPLITUDES)))
    for a, amplitude in enumerate(_AMPLITUDES):
        variance = 1 + amplitude**2 * power
        likelihood[..., a] = -0.5 * (components[..., None] ** 2 / variance + np.log(variance)).sum(axis=1)
    likelihood += _AMPLITUDE_PRIOR
    by_rate = logsumexp(likelihood, axis=2)
    # A series that is lost in its noise borrows the rate of the others. The weak pull to 2 acts only if all are.
    kinship = -0.5 * (np.log(_RATES[:, None] / _RATES) / 0.3) ** 2
    kinship -= logsumexp(kinship, axis=0)
    relative = np.exp(by_rate - by_rate.max(axis=1, keepdims=True))
    common = np.argmax(np.log(relative @ np.exp(kinship) + 1e-4).sum(axis=0) - 0.5 * np.log(_RATES / 2) ** 2)
    best = np.argmax(by_rate + kinship[:, common], axis=1)
    series = np.arange(len(best))
    posterior = np.exp(likelihood[series, best] - by_rate[series, best][:, None])
    return _RATES[best], np.sqrt(posterior @ _AMPLITUDES**2), _RATES[common]


@dataclass(frozen=True, eq=False)
class Choice:
    """For each (series, order): a polynomial of `degree` through the first `points` times.

    The Taylor coefficient of that order is `weights` · values. Its bias is `bias` · (independent unit variables, one
    for each power). A `degree` of -1 means that there are too few points.
    """

    points: Ints
    degree: Ints
    weights: Floats
    bias: Floats


def choose(
    x: Floats,
    sigma: Floats,
    start: Ints,
    sizes: Floats,
    n_orders: int,
    windows: list[int],
    *,
    degree: int | None = None,
    weighted: bool = True,
) -> Choice:
    """The fits with the least expected error, of all `windows` (numbers of points) and all degrees or one."""
    shape = (len(sigma), n_orders)
    best = Choice(np.zeros(shape, int), np.full(shape, -1), np.zeros((*shape, len(x))), np.zeros((*shape, N_POWERS)))
    least = np.full(shape, np.inf)
    orders = np.arange(n_orders)
    for n in windows:
        size = min(n - int(x[0] == 0 and start.any()), MAX_COEFFICIENTS if degree is None else degree + 1)
        if size < 1 or x[n - 1] == 0:
            continue
        fits = NestedFits.of(x[:n], sigma[:, :n] if weighted else np.ones((len(sigma), n)), start, size)
        degrees = start[:, None, None] + np.arange(size)
        # These are (series, order, degree, time) and (series, order, degree, power).
        weights = np.cumsum(fits.taylor[:, :n_orders, :, None] * fits.project[:, None], axis=2)
        bias = (weights @ x[:n, None] ** _POWERS) * (degrees[..., None] < _POWERS) * sizes[:, None, None]
        cost = ((weights * sigma[:, None, None, :n]) ** 2).sum(axis=3) + _BIAS_AVERSION * (bias**2).sum(axis=3)
        allowed = (degrees >= orders[:, None]) & ((degrees == degree) if degree is not None else True)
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
