"""Numbers that follow from a fit's estimates, with their errors."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from nmcore.estimate.findings import VERDICTS
from nmcore.estimate.fit import Estimate, Fit, LabEstimate
from nmcore.estimate.likelihood.covariance import among
from nmcore.model.quantity import Quantity


def weighted_sum(fit: Fit, weights: Mapping[Quantity, float]) -> tuple[float, float] | None:
    """Σ weight × estimate and its error, or None if one of them is not fixed.

    Where their covariance is not known, errors are taken to add in the worst way.
    """
    values, errors = np.array([(fit[quantity].value, fit[quantity].error) for quantity in weights], float).T
    if np.isnan(values + errors).any():
        return None
    shares = np.array(list(weights.values()))
    places = [fit.places[quantity] for quantity in weights]
    terms = abs(np.outer(shares * errors, shares * errors))
    if fit.covariance is not None:
        known = np.fmin(terms, np.outer(shares, shares) * among(fit.covariance, places))
        terms = np.where(np.eye(len(places)), terms, known)
    return float(shares @ values), math.sqrt(max(terms.sum(), 0))


def lifetime(rate: float, error: float) -> tuple[float | None, float | None, float | None]:
    """The inverse of a rate: (value, error, None). A rate within two errors of 0 gives (None, None, a lower bound)."""
    if rate > 2 * error > 0:
        return 1 / rate, error / rate**2, None
    return None, None, 1 / (max(rate, 0) + 2 * error) if error else None


def resting_on(number: LabEstimate, fit: Fit, quantities: Iterable[Quantity]) -> LabEstimate:
    """The number with the gravest verdict among the fit's estimates of these quantities."""
    judged: list[Estimate | LabEstimate] = [number, *(fit[quantity] for quantity in quantities)]
    gravest = max(judged, key=lambda one: VERDICTS.index(one.verdict))
    return replace(number, verdict=gravest.verdict, reason=gravest.reason)
