"""Finding and replacing outlying time points.

The paper's robust polynomial picks out a core of good points. The rest are then let back in, one by one, as far as
the smooth curve through the good ones makes them likelier than junk. Least squares does the fit on what remains.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from numpy.polynomial import chebyshev
from scipy.linalg import solve_triangular
from scipy.optimize import linprog

from nmcore.arrays import Floats, Mask
from nmcore.data.signals import Signal
from nmcore.estimate.series.smoothness import unit_shapes

_FEWEST_TIMES = 8
# The log density of junk, which is rare and may lie anywhere from −1 to 1.
_JUNK = np.log(0.02 / 2)
_OUTLYING = 3.5  # standard deviations; a trace with no point further out is left alone
_RATES = tuple(np.geomspace(0.5, 5.7, 7))  # Ω × window
_ROUNDS = 20  # in which all the points of a trace can be let in
_DROPPED = 1e4  # the variance of a point that is left out


def robust_polynomial(x: Floats, y: Floats, degree: int) -> Floats:
    """The fitted values of a polynomial that a minority of arbitrary outliers cannot move far.

    It is the L1 fit of Kane, Karmalkar and Price, in which each Chebyshev cell of the window counts alike once all
    have 5 points. Their further L∞ fits would only sharpen a curve that least squares then replaces.
    """
    u = (2 * x - x[0] - x[-1]) / (x[-1] - x[0])
    basis = chebyshev.chebvander(u, degree)
    n_cells = 2 * degree + 2
    cell = np.minimum(np.arccos(np.clip(-u, -1, 1)) * n_cells / np.pi, n_cells - 1).astype(int)
    crowd = np.bincount(cell, minlength=n_cells)
    # The dual of the L1 fit is the smaller programme, and its multipliers are the coefficients.
    share = 1 / crowd[cell] if crowd.min() >= 5 else np.ones(len(x))
    dual = linprog(-y, A_eq=basis.T, b_eq=np.zeros(degree + 1), bounds=np.column_stack([-share, share]))
    return basis @ -dual.eqlin.marginals


def without_outliers(signals: Sequence[Signal], coefficients: Sequence[Floats]) -> tuple[list[Signal], list[Mask]]:
    """The signals with each trace's outliers replaced, and which (trace, duration) they were.

    A replaced value carries its own uncertainty. A duration at which most of a signal's traces are junk is left out.
    """
    cleaned = []
    outliers = []
    for signal, weights in zip(signals, coefficients, strict=True):
        screened = map(partial(screen_trace, signal.durations), signal.traces, signal.trace_variance)
        traces, added = np.swapaxes(list(screened), 0, 1)
        outliers.append(added > 0)
        variance = np.where(outliers[-1].mean(axis=0) > 0.5, _DROPPED, signal.variance + weights**2 @ added)
        cleaned.append(replace(signal, value=weights @ traces, variance=variance, traces=traces))
    return cleaned, outliers


def screen_trace(durations: Floats, y: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """The values `y` with their outliers replaced, and the variance that this adds to each: 0 for one that is kept.

    The split into a smooth curve and junk is the likeliest one, over Gaussian processes from slow to fast.
    """
    x = durations / durations[-1]
    everything = np.ones(len(y), bool)
    processes = unit_shapes(tuple(x), 0, _RATES)
    # "Exact" values may be rounded. They are screened as if to four digits, and replaced as finely as they allow.
    noises = [variance] if variance.any() else [variance + floor for floor in (1e-8, 1e-11, 1e-14)]
    split = partial(_Split.of, y, noises[0])
    if len(y) < _FEWEST_TIMES or any(split(shapes, everything).pulls.max() <= _OUTLYING for shapes in processes[:3]):
        return y, 0 * y
    # A slow process accepts too few points, which is safe: the faster ones then add the rest.
    tried = [max(_grown(partial(split, processes[1]), core) for core in _cores(x, y))]
    for shapes in processes:
        tried += [split(shapes, everything), _grown(partial(split, shapes), tried[-1].good)]
    good = max(tried).good
    best = max(_Split.of(y, noise, shapes, good) for shapes in processes for noise in noises)
    # A replacement repeats what its neighbours say, so it must not count as a measurement of its own.
    return np.where(good, y, best.mean), np.where(good, 0, 4 * best.spread)


@dataclass(frozen=True, order=True)
class _Split:
    """A trace's points as `good` ones, which follow a Gaussian process, and junk. Splits compare by `log_density`.

    The other good points predict each point as `mean`, with the variance `spread`. It lies `pulls` of those away.
    """

    log_density: float
    good: Mask = field(compare=False)
    mean: Floats = field(compare=False)
    spread: Floats = field(compare=False)
    pulls: Floats = field(compare=False)

    @classmethod
    def of(cls, y: Floats, variance: Floats, shapes: Floats, good: Mask) -> "_Split":
        # The process is taken as a regularised fit, since its covariance would be too ill-conditioned.
        weights = good / variance
        r = np.linalg.qr(np.vstack([shapes * np.sqrt(weights)[:, None], np.eye(shapes.shape[1])]), "r")
        basis = solve_triangular(r, shapes.T, trans="T").T
        components = basis.T @ (weights * y)
        residuals = y - basis @ components
        curve_variance = (basis**2).sum(axis=1)
        freedom = np.maximum(1 - weights * curve_variance, 1e-15)
        spread = variance + curve_variance / freedom
        chi2 = weights @ residuals**2 + (solve_triangular(r, components) ** 2).sum()
        density = np.where(good, -0.5 * np.log(2 * np.pi * variance), _JUNK).sum() - np.log(abs(np.diag(r))).sum()
        return cls(density - chi2 / 2, good, y - residuals / freedom, spread, abs(residuals / freedom) / spread**0.5)


def _cores(x: Floats, y: Floats) -> Iterator[Mask]:
    """Guesses at sets of good points. With few times, junk at one end can sway any one polynomial."""
    for degree in range(4):
        distance = abs(y - robust_polynomial(x, y, degree))
        yield distance <= np.quantile(distance, 0.4)
    yield from np.arange(3)[:, None] == 3 * np.arange(len(x)) // len(x)


def _grown(split_at: Callable[[Mask], _Split], core: Mask) -> _Split:
    """Drop from the core what does not belong in it, and add the likeliest points while they beat junk.

    Of many points several move at a time, so that the rounds do not grow in number, and fewer once that stops helping.
    """
    split = split_at(core)
    step = max(1, len(core) // _ROUNDS)
    while step:
        odds = -0.5 * (split.pulls**2 + np.log(2 * np.pi * split.spread)) - _JUNK
        gains = np.where(split.good, -odds * (split.good.sum() > 3), odds)
        moved = split_at(split.good ^ (gains > max(0, np.sort(gains)[-step - 1])))
        split, step = (moved, step) if moved > split else (split, step // 2)
    return split
