"""How smooth signals are, read from the data. It tells how much a polynomial leaves out, without knowing the truth.

A trace is a sum of oscillations. So a signal is taken as a Gaussian process: waves whose frequencies have a normal
spread Ω and whose total amplitude is A, given that its first few Taylor coefficients are 0.
A and Ω are fitted to the polynomial components that stand above the noise.
"""

from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
from scipy.special import factorial, logsumexp

from nmcore.arrays import Floats, Ints, Mask
from nmcore.estimate.series.polynomial import MAX_COEFFICIENTS, N_POWERS, NestedFits

_RATES = np.geomspace(0.05, 12, 40)  # Ω × window
_FASTEST = 6  # beyond this no polynomial of a usable degree follows the signal
_AMPLITUDES = np.append(0, np.geomspace(1e-3, 2, 12))
_AMPLITUDE_PRIOR = np.append(-1.0, -0.5 * (np.log(_AMPLITUDES[1:] / 0.3) / 1.3) ** 2)
# The spectra of real traces have heavier tails than a normal one, and it is the tail that a polynomial misses.
_CAUTION = 1.15

_NODES, _WEIGHTS = (part[14:] for part in np.polynomial.hermite_e.hermegauss(28))
_WAVES = np.sqrt(_WEIGHTS / _WEIGHTS.sum()) * np.array([[1], [-1j]])


@dataclass(frozen=True, eq=False)
class Prior:
    """Each series as a sum of independent unit variables times shapes.

    `values` (series, time, shape) are the shapes at the times, and `taylor` (series, power, shape) their coefficients.
    """

    values: Floats
    taylor: Floats

    @classmethod
    def of(cls, x: Floats, start: Ints, rate: Floats, amplitude: Floats) -> "Prior":
        waves = _WAVES * np.exp(1j * np.multiply.outer(np.outer(rate, x), _NODES))[:, :, None]
        free = amplitude[:, None, None] * np.array([_free_shapes(first) for first in start.tolist()])
        taylor = rate[:, None, None] ** np.arange(N_POWERS)[:, None] * _unit_taylor()
        return cls(waves.real.reshape(len(rate), len(x), -1) @ free, taylor @ free)


@cache
def _unit_taylor() -> Floats:
    powers = np.arange(N_POWERS)[:, None, None]
    return (_WAVES * (1j * _NODES) ** powers / factorial(powers)).real.reshape(N_POWERS, -1)


@cache
def _free_shapes(start: int) -> Floats:
    """The projector onto the sums of waves whose first `start` Taylor coefficients vanish."""
    fixed = _unit_taylor()[:start]
    return np.eye(fixed.shape[1]) - np.linalg.pinv(fixed) @ fixed


@dataclass(frozen=True, eq=False)
class Smoothness:
    """What a batch of signals shows of itself on its first `usable` times.

    `residuals` (series, time) are what a smooth curve leaves, in units of the noise, and `freedom` is the mean square
    expected of each. `is_smooth` is False for a series that no window is short enough for.
    """

    prior: Prior
    usable: int
    is_smooth: Mask
    residuals: Floats
    freedom: Floats


def measure_smoothness(x: Floats, values: Floats, sigma: Floats, start: Ints) -> Smoothness:
    """Fit A and Ω of each series, on the longest window that polynomials can describe."""
    n = len(x)
    while True:
        scaled = x[:n] / x[n - 1]
        fits = NestedFits.of(scaled, sigma[:, :n], start, min(int(np.count_nonzero(scaled)), MAX_COEFFICIENTS))
        components = np.einsum("sjt,st->sj", fits.project, values[:, :n])
        power = np.empty((*components.shape, len(_RATES)))
        for first in np.unique(start).tolist():
            response = np.tensordot(
                fits.project[start == first], unit_shapes(tuple(scaled), first, tuple(_RATES)), (2, 1)
            )
            power[start == first] = (response**2).sum(axis=3)
        rate, amplitude, common = _most_likely(components, power)
        shorter = int(np.searchsorted(x, 0.7 * x[n - 1], side="right"))
        if common <= _FASTEST or shorter < 6:
            break
        n = shorter
    # Components in which little signal is expected are noise, and so is all that the basis leaves.
    expected = 1 + amplitude[:, None] ** 2 * power[np.arange(len(rate)), :, rate]
    quiet = expected < 2
    basis = fits.project * sigma[:, None, :n]
    removed = np.where(quiet, 1 - expected**-0.5, 1)
    residuals, freedom = np.zeros((2, *values.shape))
    residuals[:, :n] = values[:, :n] / sigma[:, :n] - np.einsum("sjt,sj->st", basis, removed * components)
    freedom[:, :n] = 1 - np.einsum("sjt,sj->st", basis**2, ~quiet)
    prior = Prior.of(x, start, _CAUTION * _RATES[rate] / x[n - 1], amplitude)
    return Smoothness(prior, n, np.maximum(_RATES[rate] / 1.5, common) <= _FASTEST, residuals, freedom)


@lru_cache(maxsize=32)
def unit_shapes(times: tuple[float, ...], start: int, rates: tuple[float, ...]) -> Floats:
    """The `Prior.values` of processes with A = 1 and each of these Ω: (rate, time, shape)."""
    ones = np.ones(len(rates), int)
    return Prior.of(np.array(times), start * ones, np.array(rates), ones).values


def _most_likely(components: Floats, power: Floats) -> tuple[Ints, Floats, float]:
    """Each series' place among the rates and its A, and the Ω they have in common.

    `power` (series, component, rate) is the variance of a component for A = 1, in units of its noise.
    """
    likelihood = np.empty((len(components), len(_RATES), len(_AMPLITUDES)))
    for a, amplitude in enumerate(_AMPLITUDES):
        variance = 1 + amplitude**2 * power
        likelihood[..., a] = -0.5 * (components[..., None] ** 2 / variance + np.log(variance)).sum(axis=1)
    likelihood += _AMPLITUDE_PRIOR
    by_rate = logsumexp(likelihood, axis=2)
    # A series that is lost in its noise borrows the rate of the others. The weak pull to 1.5 acts only if all are.
    kinship = -0.5 * (np.log(_RATES[:, None] / _RATES) / 0.25) ** 2
    kinship -= logsumexp(kinship, axis=0)
    relative = np.exp(by_rate - by_rate.max(axis=1, keepdims=True))
    common = np.argmax(np.log(relative @ np.exp(kinship) + 1e-4).sum(axis=0) - 0.5 * np.log(_RATES / 1.5) ** 2)
    best = np.argmax(by_rate + kinship[:, common], axis=1)
    series = np.arange(len(best))
    posterior = np.exp(likelihood[series, best] - by_rate[series, best][:, None])
    return best, np.sqrt(posterior @ _AMPLITUDES**2), _RATES[common]
