"""Taylor coefficients of all signals of a fit, with their covariance and a check of each signal."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nmcore.arrays import Floats, Ints, Mask
from nmcore.data.signals import Signal
from nmcore.estimate.derivatives import MAX_COEFFICIENTS, Choice, choose, survey, windows_of
from nmcore.estimate.polynomial import NestedFits


@dataclass(frozen=True)
class Rule:
    """What is fixed of the polynomial fits; the rest is chosen from the data.

    With `recipe` they are the paper's: unweighted, and with every coefficient free. With `whole` they use every time.
    """

    degree: int | None = None
    whole: bool = False
    recipe: bool = False
    robust: bool = False

    @property
    def is_free(self) -> bool:
        return self.degree is None and not self.whole


@dataclass(frozen=True, eq=False)
class Slopes:
    """The Taylor `coefficients` (signal, order), each from a polynomial of `degree` through the first `points` times.

    `noise` and `bias` are covariances between the orders of one signal. `sigma` is the noise taken for each point.
    """

    coefficients: Floats
    noise: Floats
    bias: Floats
    points: Ints
    degree: Ints
    chi2: Floats
    dof: Floats
    smooth: Mask
    sigma: list[Floats]


def find_slopes(
    signals: Sequence[Signal], unit: float, constant: Floats, start: Ints, n_orders: int, rule: Rule
) -> Slopes:
    """Each signal is `constant` + O(duration^`start`). Time is counted in `unit`."""
    n = len(signals)
    square, flat = (n, n_orders, n_orders), (n, n_orders)
    found = Slopes(
        coefficients=np.zeros(flat),
        noise=np.zeros(square),
        bias=np.zeros(square),
        points=np.zeros(flat, int),
        degree=np.full(flat, -1),
        chi2=np.zeros(n),
        dof=np.zeros(n),
        smooth=np.ones(n, bool),
        sigma=[np.zeros(0)] * n,
    )
    alike = defaultdict(list)
    for index, signal in enumerate(signals):
        alike[signal.durations.tobytes(), bool(np.isinf(signal.shots))].append(index)
    for (_, exact), indices in alike.items():
        x = signals[indices[0]].durations / unit
        # Batches bound the memory; each is still large enough to tell the signals' common rate.
        for batch in np.array_split(indices, 1 + len(indices) * len(x) // 20_000) if x.any() else ():
            values = np.array([signals[i].value for i in batch]) - constant[batch, None]
            variance = np.array([signals[i].variance for i in batch])
            sigma = np.sqrt(variance + _rounding(x, values, start[batch]) ** 2 * exact + 1e-32)
            _fill(found, batch, x, values, sigma, start[batch], rule)
            if exact:
                found.dof[batch] = found.chi2[batch] = 0
    return found


def _rounding(x: Floats, values: Floats, start: Ints) -> Floats:
    """How precise "exact" values are: what a polynomial of nearly full degree leaves of them."""
    size = max(1, min(int(np.count_nonzero(x)) - 2, MAX_COEFFICIENTS))
    fits = NestedFits.of(x, np.ones_like(values), start, size)
    residual = values - np.einsum("sjt,sju,su->st", fits.project, fits.project, values)
    own = np.sqrt((residual**2).sum(axis=1) / max(1, len(x) - size))
    return np.maximum(own, np.sqrt(np.mean(own**2)))[:, None]


def _fill(found: Slopes, batch: Ints, x: Floats, values: Floats, sigma: Floats, start: Ints, rule: Rule) -> None:
    n_orders = found.coefficients.shape[1]
    seen = survey(x, values, sigma, start)
    windows = windows_of(x[: seen.usable])
    choice = choose(x, sigma, start, seen.sizes, n_orders, windows)
    if not rule.is_free:
        free = choice
        choice = choose(
            x,
            sigma,
            start * (not rule.recipe),
            seen.sizes,
            n_orders,
            [len(x)] if rule.whole else [*windows, len(x)],
            degree=rule.degree,
            weighted=not rule.recipe,
        )
        _raise_bias_to_what_is_seen(choice, free, values, sigma)
    noisy = choice.weights * sigma[:, None]
    found.coefficients[batch] = np.einsum("smt,st->sm", choice.weights, values)
    found.noise[batch] = noisy @ noisy.transpose(0, 2, 1)
    found.bias[batch] = choice.bias @ choice.bias.transpose(0, 2, 1)
    found.points[batch], found.degree[batch] = choice.points, choice.degree
    found.chi2[batch], found.dof[batch], found.smooth[batch] = seen.chi2, seen.dof, seen.smooth
    for index, row in zip(batch, sigma, strict=True):
        found.sigma[index] = row


def _raise_bias_to_what_is_seen(choice: Choice, free: Choice, values: Floats, sigma: Floats) -> None:
    """A forced fit may be mostly bias, and then its distance from the freely chosen fit measures that directly."""
    apart = choice.weights - free.weights
    seen = np.einsum("smt,st->sm", apart, values) ** 2 - 4 * ((apart * sigma[:, None]) ** 2).sum(axis=2)
    expected = (choice.bias**2).sum(axis=2)
    ratio = np.divide(seen, expected, out=np.zeros_like(seen), where=(expected > 0) & (free.degree >= 0))
    choice.bias[:] *= np.sqrt(np.maximum(ratio, 1))[..., None]
