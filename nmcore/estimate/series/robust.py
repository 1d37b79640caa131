"""Finding and replacing outlying time points.

The paper's robust polynomial picks out a core of good points. The rest are then let back in, one by one, as far as
the smooth curve through the good ones makes them likelier than junk. Least squares does the fit on what remains.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.polynomial import chebyshev
from scipy.linalg import solve_triangular
from scipy.optimize import linprog

from nmcore.arrays import Floats, Mask
from nmcore.data.signals import Signal
from nmcore.estimate.series.smoothness import Prior

_FEWEST_TIMES = 8
# The log density of junk, which is rare and may lie anywhere from −1 to 1.
_JUNK = np.log(0.02 / 2)
_OUTLYING = 3.5  # standard deviations; a trace with no point further out is left alone
_RATES = np.geomspace(0.5, 5.7, 7)  # Ω × window
_ROUNDS = 20  # in which all the points of a trace can be let in
_DROPPED = 1e4  # the variance of a point that is left out


def robust_polynomial(x: Floats, y: Floats, degree: int) -> Floats:
    """The fitted values of a polynomial that a minority of arbitrary outliers cannot move far.

    This is the fit of Kane, Karmalkar and Price: an L1 fit over the Chebyshev cells of the window, then L∞ fits to
    the cells' median residuals. That second stage needs a good majority in each cell, so it waits for 5 points a cell.
    """
    u = (2 * x - x[0] - x[-1]) / (x[-1] - x[0])
    basis = chebyshev.chebvander(u, degree)
    n_cells = 2 * degree + 2
    cell = np.minimum(np.arccos(np.clip(-u, -1, 1)) * n_cells / np.pi, n_cells - 1).astype(int)
    crowd = np.bincount(cell, minlength=n_cells)
    # The dual of the L1 fit is the smaller programme, and its multipliers are the coefficients.
    share = 1 / crowd[cell] if crowd.min() >= 5 else np.ones(len(x))
    dual = linprog(-y, A_eq=basis.T, b_eq=np.zeros(degree + 1), bounds=np.column_stack([-share, share]))
    fitted = basis @ -dual.eqlin.marginals
    if crowd.min() >= 5:
        centres = chebyshev.chebvander(np.array([np.median(u[cell == c]) for c in range(n_cells)]), degree)
        limits = np.block([[centres, -np.ones((n_cells, 1))], [-centres, -np.ones((n_cells, 1))]])
        for _ in range(3):
            medians = np.array([np.median((y - fitted)[cell == c]) for c in range(n_cells)])
            step = linprog(np.eye(degree + 2)[-1], limits, np.append(medians, -medians), bounds=(None, None))
            fitted = fitted + basis @ step.x[:-1]
    return fitted


def without_outliers(signals: Sequence[Signal], coefficients: Sequence[Floats]) -> tuple[list[Signal], list[Mask]]:
    """The signals with each trace's outliers replaced, and which (trace, duration) they were.

    A replaced value carries its own uncertainty. A duration that is mostly junk is left out of the signal.
    """
    cleaned, flags = list(signals), [np.zeros(signal.traces.shape, bool) for signal in signals]
    alike = defaultdict(list)
    for index, signal in enumerate(signals):
        if len(signal.durations) >= _FEWEST_TIMES:
            alike[signal.durations.tobytes()].append(index)
    for members in alike.values():
        x = signals[members[0]].durations / signals[members[0]].durations[-1]
        values = np.concatenate([signals[i].traces for i in members])
        variance = np.concatenate([signals[i].trace_variance for i in members])
        outlier, guess, doubt = _screen(x, values, variance)
        everywhere = outlier.mean(axis=0) > 0.4
        cuts = np.cumsum([len(signals[i].traces) for i in members])[:-1]
        for i, *parts in zip(members, *(np.split(part, cuts) for part in (outlier, guess, doubt)), strict=True):
            flags[i], traces, added = parts
            combined = signals[i].variance + coefficients[i] ** 2 @ added
            dropped = everywhere | (flags[i].mean(axis=0) > 0.5)
            combined = np.where(dropped, _DROPPED, combined)
            cleaned[i] = replace(signals[i], value=coefficients[i] @ traces, variance=combined, traces=traces)
    return cleaned, flags


def _screen(x: Floats, values: Floats, variance: Floats) -> tuple[Mask, Floats, Floats]:
    """For traces (trace, time): the outliers, the values with those replaced, and the variance that this adds."""
    processes = Prior.of(x, np.zeros(len(_RATES), int), _RATES, np.ones(len(_RATES))).values
    outlier, guess, doubt = np.zeros(values.shape, bool), values.copy(), np.zeros(values.shape)
    for i, (y, noise) in enumerate(zip(values, variance, strict=True)):
        # "Exact" values may be rounded. They are screened as if to four digits, and replaced as finely as they allow.
        floors = np.full(1, 1e-30) if noise.any() else np.geomspace(1e-8, 1e-26, 7)
        good = _good_points(x, processes, y, noise + floors[0])
        if not good.all():
            options = ((shapes, noise + floor) for shapes in processes for floor in floors)
            shapes, noise = max(options, key=lambda option: _merit(option[0], y, option[1], good))
            _, mean, spread = _predict(shapes, y, noise, good)
            # A replacement repeats what its neighbours say, so it must not count as a measurement of its own.
            outlier[i], guess[i, ~good], doubt[i, ~good] = ~good, mean[~good], 4 * spread[~good]
    return outlier, guess, doubt


def _good_points(x: Floats, processes: Floats, y: Floats, variance: Floats) -> Mask:
    """The likeliest split into a smooth curve and junk, over Gaussian `processes` from slow to fast."""
    everything = np.ones(len(x), bool)
    if any(_predict(shapes, y, variance, everything)[0].max() <= _OUTLYING for shapes in processes[:3]):
        return everything
    # A slow process accepts too few points, which is safe: the faster ones then add the rest.
    grown = (_grow(processes[1], y, variance, core) for core in _cores(x, y))
    good = max(grown, key=lambda kept: _merit(processes[1], y, variance, kept))
    found = []
    for shapes in processes:
        good = _grow(shapes, y, variance, good)
        found += [(_merit(shapes, y, variance, kept), kept) for kept in (good, everything)]
    return max(found, key=lambda entry: entry[0])[1]


def _nearest(x: Floats, y: Floats, degree: int, share: float) -> Mask:
    """The share of the points that lies nearest to a robust polynomial."""
    distance = abs(y - robust_polynomial(x, y, degree))
    return distance <= np.quantile(distance, share)


def _cores(x: Floats, y: Floats) -> Iterator[Mask]:
    """Guesses at sets of good points. With few times, junk at one end can sway any one polynomial."""
    yield from (_nearest(x, y, degree, 0.4) for degree in (0, 1, 2, 3))
    for part in np.array_split(np.arange(len(x)), 3):
        yield np.isin(np.arange(len(x)), part)


def _grow(shapes: Floats, y: Floats, variance: Floats, core: Mask) -> Mask:
    """Drop from the core what does not belong in it, and add the likeliest points while they beat junk.

    Of many points several move at a time, so that the rounds do not grow in number, and fewer once the moves repeat.
    """
    good, tried, step = core.copy(), set(), max(1, len(y) // _ROUNDS)
    while step := step // 2 if (step, good.tobytes()) in tried else step:
        tried.add((step, good.tobytes()))
        z, _, spread = _predict(shapes, y, variance, good)
        odds = -0.5 * (z**2 + np.log(2 * np.pi * spread)) - _JUNK
        order = np.argsort(odds, kind="stable")
        worst = order[(good & (odds < 0))[order]][: max(0, min(step, good.sum() - 3))]
        moving = worst if len(worst) else order[(~good & (odds > 0))[order]][-step:]
        if not len(moving):
            break
        good[moving] ^= True
    return good


def _factor(shapes: Floats, y: Floats, variance: Floats) -> tuple[Floats, Floats, Floats]:
    """The Gaussian process as a regularised fit, whose covariance would be too ill-conditioned: Q, R, whitened y."""
    q, r = np.linalg.qr(np.vstack([shapes / np.sqrt(variance)[:, None], np.eye(shapes.shape[1])]))
    return q, r, np.append(y / np.sqrt(variance), np.zeros(len(r)))


def _residual(q: Floats, values: Floats) -> Floats:
    """What the columns of `q` leave of the values. The second pass removes the rounding of the first."""
    once = values - q @ (q.T @ values)
    return once - q @ (q.T @ once)


def _merit(shapes: Floats, y: Floats, variance: Floats, good: Mask) -> float:
    """The log density of the values, if the good ones follow the process and the others are junk."""
    q, r, whitened = _factor(shapes[good], y[good], variance[good])
    misfit = _residual(q, whitened)
    smooth = -0.5 * (misfit @ misfit + np.log(2 * np.pi * variance[good]).sum()) - np.log(abs(np.diag(r))).sum()
    return smooth + _JUNK * (~good).sum()


def _predict(shapes: Floats, y: Floats, variance: Floats, good: Mask) -> tuple[Floats, Floats, Floats]:
    """What the other good points say of each point: its distance in standard deviations, the mean and the variance."""
    q, r, whitened = _factor(shapes[good], y[good], variance[good])
    reach, n = solve_triangular(r, shapes.T, trans="T").T, good.sum()
    mean, spread = reach @ (q.T @ whitened), variance + (reach**2).sum(axis=1)
    freedom = 1 - (q[:n] ** 2).sum(axis=1)
    # Where a point all but fixes the curve, that difference is mostly rounding.
    tight = np.flatnonzero(freedom < 0.01)
    freedom[tight] = (_residual(q, 1.0 * (np.arange(len(q))[:, None] == tight)) ** 2).sum(axis=0)
    spread[good] = variance[good] / freedom
    mean[good] = y[good] - _residual(q, whitened)[:n] * np.sqrt(variance[good]) / freedom
    return abs(y - mean) / np.sqrt(spread), mean, spread
