"""Taylor coefficients of all signals of a fit, with their covariance."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nmcore.arrays import Floats, Ints
from nmcore.data.signals import Signal
from nmcore.estimate.series.polynomial import MAX_COEFFICIENTS, NestedFits
from nmcore.estimate.series.smoothness import Smoothness, measure_smoothness
from nmcore.estimate.series.truncation import Polynomials, choose, windows_of
from nmcore.grouping import grouped

_BATCH_POINTS = 4000  # bounds the memory, and still leaves signals enough to tell their common rate


@dataclass(frozen=True)
class PolynomialRule:
    """What is fixed of the polynomial fits; the rest is chosen from the data.

    They use every duration up to a `window` that is given. With `recipe` they are the paper's: unweighted, and with
    every coefficient free. With `robust` outliers are replaced first.
    """

    degree: int | None = None
    window: float | None = None
    recipe: bool = False
    robust: bool = False

    @property
    def is_free(self) -> bool:
        """Whether both degree and window are left to the data."""
        return not (self.degree or self.window)


@dataclass(frozen=True, eq=False)
class SignalBatch:
    """The signals `members`, which share their `durations`. `values` are less each signal's known constant.

    `x` is the durations in the ladder's unit, and a signal's first free Taylor coefficient is that of x^`start`.
    """

    members: Ints
    durations: Floats
    x: Floats
    values: Floats
    sigma: Floats
    start: Ints
    exact: bool
    smoothness: Smoothness

    def choose(self, n_orders: int, rule: PolynomialRule) -> Polynomials:
        """The polynomial with the least expected error for each signal and order, of those that the rule allows."""
        x, sigma, prior = self.x, self.sigma, self.smoothness.prior
        windows = windows_of(x[: self.smoothness.usable])
        free = choose(x, sigma, self.start, prior, n_orders, windows)
        if rule.is_free:
            return free
        windows = [sum(self.durations <= rule.window * (1 + 1e-9))] if rule.window else [*windows, len(x)]
        start = self.start * (not rule.recipe)
        forced = choose(x, sigma, start, prior, n_orders, windows, degree=rule.degree, weighted=not rule.recipe)
        # A forced fit may be mostly bias, and then its distance from the freely chosen fit measures that directly.
        apart = forced.weights - free.weights
        seen = np.einsum("smt,st->sm", apart, self.values) ** 2
        seen *= seen > 9 * ((apart * sigma[:, None]) ** 2).sum(axis=2)
        expected = (forced.bias**2).sum(axis=2)
        ratio = np.divide(seen, expected, out=np.zeros_like(seen), where=(expected > 0) & (free.degree >= 0))
        return forced._replace(bias=forced.bias * np.sqrt(np.maximum(ratio, 1))[..., None])


def in_batches(signals: Sequence[Signal], unit: float, constant: Floats, start: Ints) -> list[SignalBatch]:
    """The signals grouped by their durations, with their smoothness. Each is `constant` + O(duration^`start`)."""
    alike = grouped(((one.durations.tobytes(), math.isinf(one.shots)), index) for index, one in enumerate(signals))
    batches = []
    for (_, exact), indices in alike.items():
        durations = signals[indices[0]].durations
        x = durations / unit
        for members in np.array_split(indices, min(len(indices), 1 + len(indices) * len(x) // _BATCH_POINTS)):
            values = np.array([signals[i].value for i in members]) - constant[members, None]
            variance = np.array([signals[i].variance for i in members]) + 1e-32
            sigma = np.sqrt(variance + (_rounding(x, values, variance, start[members]) ** 2 if exact else 0))
            smoothness = measure_smoothness(x, values, sigma, start[members])
            batches.append(SignalBatch(members, durations, x, values, sigma, start[members], exact, smoothness))
    return batches


def _rounding(x: Floats, values: Floats, variance: Floats, start: Ints) -> Floats:
    """How precise "exact" values are: what a polynomial of nearly full degree leaves of them.

    Where a robust fit has replaced or dropped a value it has a `variance`, and says little.
    """
    sigma = np.minimum(np.sqrt(1 + variance / 1e-20), 1e10)
    points = sum((x > 0) & (np.median(sigma, axis=0) < 1e3))
    size = max(1, min(points - 3, MAX_COEFFICIENTS))
    basis = NestedFits.of(x, sigma, start, size).project * sigma[:, None]
    residual = values / sigma - np.einsum("sjt,sju,su->st", basis, basis, values / sigma, optimize=True)
    own = np.sqrt((residual**2).sum(axis=1) / max(1, points - size))
    return np.maximum(own, np.sqrt(np.mean(own**2)))[:, None]


@dataclass(frozen=True, eq=False)
class Slopes:
    """The Taylor `coefficients` (signal, order), each from a polynomial of `degree` through the first `points` times.

    `noise` and `bias` are covariances between the orders of one signal. `gain` is the most that a coefficient moves
    if each of the signal's values moves by 1.
    """

    coefficients: Floats
    noise: Floats
    bias: Floats
    gain: Floats
    points: Ints
    degree: Ints


def find_slopes(batches: Sequence[SignalBatch], n_orders: int, rule: PolynomialRule) -> Slopes:
    """The Taylor coefficients at 0 of orders 0 to `n_orders` − 1, for the signals of all batches."""
    parts = []
    for batch in batches:
        points, degree, weights, bias = batch.choose(n_orders, rule)
        noisy = weights * batch.sigma[:, None]
        coefficients = np.einsum("smt,st->sm", weights, batch.values)
        parts.append((coefficients, noisy @ noisy.mT, bias @ bias.mT, abs(weights).sum(axis=2), points, degree))
    places = np.argsort(np.concatenate([batch.members for batch in batches]))
    return Slopes(*(np.concatenate(column)[places] for column in zip(*parts, strict=True)))
