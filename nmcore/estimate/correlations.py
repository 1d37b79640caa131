"""K(τ) and S(ω) of each fitted noise that has a single correlation time, such as a telegraph or a line."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from nmcore.arrays import Floats
from nmcore.estimate.fit import Estimate, Fit
from nmcore.estimate.likelihood.covariance import among
from nmcore.sources import SOURCE_OF
from nmcore.sources.line import lorentzian

_DRAWS = 400
_POINTS = 200


@dataclass(frozen=True, eq=False)
class NoiseCurves:
    """Rows (value, low, high) of K at the lags `tau`, in (rad / time)², and of S at `omega`, in rad² / time.

    Low and high enclose one error. The lags reach the longest duration that was measured.
    """

    tau: Floats
    kernel: Floats
    omega: Floats
    spectrum: Floats


def correlated_noises(fit: Fit) -> Iterator[list[Estimate]]:
    """For each such noise on each string, the estimates of its weight and then of its shape, if all are known."""
    for weight in fit.estimates:
        own = weight.quantity
        source = SOURCE_OF[weight.quantity.kind]
        if source.correlation and own.kind == source.reports[0].name:
            shape = [one for one in fit.estimates if SOURCE_OF[one.quantity.kind] is source]
            shape = [one for one in shape if one.quantity.index == own.index and one.quantity.kind != own.kind]
            if all(one.value is not None for one in (weight, *shape)):
                yield [weight, *shape]


def correlation(fit: Fit, estimates: list[Estimate]) -> NoiseCurves:
    """The curves of one of the `correlated_noises`. Their bands come from draws of its numbers within their errors."""
    places = [fit.places[one.quantity] for one in estimates]
    values = np.array([one.value for one in estimates], float)
    covariance = np.diag(np.array([one.error for one in estimates], float) ** 2)
    if fit.covariance is not None:
        covariance = among(fit.covariance, places)
    draws = np.random.default_rng(0).multivariate_normal(values, covariance, _DRAWS, check_valid="ignore")
    shape: Any = SOURCE_OF[estimates[0].quantity.kind].correlation
    weight, *numbers = abs(np.vstack([values, draws])).T[..., None]
    decay, frequency = np.broadcast_arrays(*shape(*numbers))
    rate = decay[0, 0] + frequency[0, 0]
    longest = max(fit.misfit.by_duration if fit.misfit else (), default=0) or 10 / (rate or 1)
    # K is drawn until it has died out, and for few enough periods to be seen.
    tau = np.linspace(0, min(longest, 10 / max(decay[0, 0], frequency[0, 0] / 10, 1 / longest)), _POINTS)
    omega = np.union1d(np.geomspace(1 / longest, 10 * max(rate, math.tau / longest), _POINTS), frequency[0])
    omega = omega[omega > 0]

    def banded(curves: Floats) -> Floats:
        return np.vstack([curves[0], np.quantile(curves[1:], [0.16, 0.84], axis=0)])

    kernel = weight**2 * np.exp(-decay * tau / 2) * np.cos(frequency * tau)
    # The data cannot resolve a peak that is narrower than 1 / duration.
    spectrum = weight**2 * lorentzian(omega, np.where(frequency, np.maximum(decay, 1 / longest), decay), frequency)
    return NoiseCurves(tau, banded(kernel), omega, banded(spectrum))
