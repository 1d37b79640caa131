"""How far a series fit can be trusted, and why, in plain words."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import chdtrc, ndtri

from nmcore.arrays import Floats, Mask
from nmcore.data.signals import Signal
from nmcore.estimate.fit import VERDICTS, Estimate, Misfit, Verdict, worst
from nmcore.estimate.series.ladder import Climb
from nmcore.estimate.series.slopes import Batch, Slopes
from nmcore.model.quantity import Quantity
from nmcore.remedies import Remedy
from nmcore.sources import RATES
from nmcore.tomography.probes import Rung

Fault = tuple[Verdict, str]

_FALSE_ALARMS = 0.003  # for each check, over a whole fit
_FEWEST_SHOTS = 30
_GROSS = 6  # χ² per degree of freedom

NO_CIRCUITS = (
    "The data lacks traces that the series needs, here or for a lower order that this rests on. "
    "Measure a whole plan made for the series; from order 1 on that takes midpoint gates."
)
NO_CALIBRATION = "Readout errors need counts at duration 0, measured in the basis that was prepared."
UNCORRECTED = "The readout error could not be measured, so it is not corrected for."
CONFOUNDED = (
    "A static Σ and Re K(0) on the same pair cannot be told apart at order 0. Keep the pair in one of the two lists."
)
NEGATIVE = "It is negative beyond its error, which no device can be. A term may be missing from the model."
BIASED = "The truncation bias of the fixed polynomial outweighs the noise, so more shots will not help."
_NOT_SMOOTH = "The traces vary too fast or too erratically for a polynomial. Use shorter durations, or a robust fit."
_GROSS_MISFIT = (
    "The traces lie far from any smooth curve with the right start. "
    "Look for outliers (try a robust fit), drift, or readout error that the model does not list."
)
_MISFIT = "The traces scatter more than their shot noise allows, and the errors are widened to match."
_INCONSISTENT = (
    "Traces with and without the midpoint gate disagree. A term may be missing from the model, the gate may be faulty, "
    "or the device may have drifted."
)
_MUCH_JUNK = "Over a third of one trace looks like outliers, too much to tell them surely from its curve."
_FEW_SHOTS = f"There are under {_FEWEST_SHOTS} shots for each trace and duration, too few to trust the error."
_UNCHECKED = "There are too few durations to check the polynomial against the data."


def blocks(stack: Floats) -> sparse.csr_array:
    """The block-diagonal matrix of a stack of square ones."""
    n, size, _ = stack.shape
    columns = np.broadcast_to(np.arange(n * size).reshape(n, 1, size), stack.shape)
    return sparse.csr_array((stack.ravel(), columns.ravel(), np.arange(n * size + 1) * size), (n * size, n * size))


@dataclass(frozen=True, eq=False)
class Review:
    """The checks of every signal: its fault if it has one, and its `noise` covariance, widened to match a misfit."""

    signal_faults: Sequence[Fault | None]
    noise: Floats
    total: Floats
    chi2: float | None
    misfit: Misfit

    def faults(self, sensitivity: sparse.csr_array, errors: Floats) -> list[Fault | None]:
        """For each quantity, the worst fault among the signals that it noticeably rests on."""
        found: list[Fault | None] = [None] * len(errors)
        variance = np.einsum("smm->sm", self.total)
        for fault in sorted(set(filter(None, self.signal_faults)), key=lambda f: (VERDICTS.index(f[0]), f[1])):
            guilty = np.array([other == fault for other in self.signal_faults])
            share = sensitivity.power(2) @ (variance * guilty[:, None]).ravel()
            # The error of a bad signal is itself unreliable, so a much smaller share is enough.
            for row in np.flatnonzero(share > (1e-6 if fault[0] == "bad" else 0.05) * errors**2):
                found[row] = fault
        return found


def review(
    rungs: Sequence[Rung],
    signals: Sequence[Signal],
    outliers: Sequence[Mask],
    batches: Sequence[Batch],
    slopes: Slopes,
    climb: Climb,
    spare: Mask,
) -> Review:
    """`spare` (signal, order) marks coefficients that fix no unknown, and so can be held against the model."""
    (chi2, dof), smooth = np.zeros((2, len(rungs))), np.ones(len(rungs), bool)
    for batch in batches:
        # Values that are called exact may be rounded, but not to two digits.
        smooth[batch.members] = batch.survey.smooth & (not (batch.exact and batch.sigma.min() > 3e-3))
        if not batch.exact:
            chi2[batch.members] = (batch.survey.residuals**2).sum(axis=1)
            dof[batch.members] = np.round(batch.survey.freedom.sum(axis=1))
    checked = dof > 0
    ratio = chi2 / np.maximum(dof, 1)
    misfit = checked & (chdtrc(np.maximum(dof, 1), chi2) < _FALSE_ALARMS / max(len(rungs), 1))
    widening = np.where(misfit, ratio, 1)
    # An excess that is too small to show in any one signal may still show in all together.
    rest = checked & ~misfit
    if rest.any() and chdtrc(dof[rest].sum(), chi2[rest].sum() / 1.1) < _FALSE_ALARMS:
        widening[rest] = chi2[rest].sum() / dof[rest].sum()
    noise = slopes.noise * widening[:, None, None]
    total = noise + slopes.bias
    inconsistent = _inconsistent(slopes, climb, total, spare & (slopes.degree >= 0))
    suspect = {site for s in np.flatnonzero(inconsistent).tolist() for site in rungs[s].probe.sites}

    def fault(s: int) -> Fault | None:
        if not smooth[s]:
            return "bad", _NOT_SMOOTH
        if misfit[s] and ratio[s] > _GROSS:
            return "bad", _GROSS_MISFIT
        if rungs[s].orders[0] > 1 and not suspect.isdisjoint(rungs[s].probe.sites):
            return "bad", _INCONSISTENT
        if outliers[s].mean(axis=1).max() > 1 / 3:
            return "doubtful", _MUCH_JUNK
        if widening[s] > 1:
            return "doubtful", _MISFIT
        if signals[s].shots < _FEWEST_SHOTS:
            return "doubtful", _FEW_SHOTS
        if len(signals[s].durations) < 6 or not (checked[s] or np.isinf(signals[s].shots)):
            return "doubtful", _UNCHECKED
        return None

    overall = float(chi2[checked].sum() / dof.sum()) if checked.any() else None
    return Review([fault(s) for s in range(len(rungs))], noise, total, overall, _locate(rungs, batches))


def _locate(rungs: Sequence[Rung], batches: Sequence[Batch]) -> Misfit:
    by_site: dict[int, Floats] = defaultdict(lambda: np.zeros(2))
    by_duration: dict[float, Floats] = defaultdict(lambda: np.zeros(2))
    excess = count = 0.0
    for batch in batches:
        tally = np.stack([batch.survey.residuals**2, batch.survey.freedom], axis=2)
        for duration, column in zip(batch.durations.tolist(), tally.sum(axis=0), strict=True):
            by_duration[duration] += column
        for member, row in zip(batch.members, tally.sum(axis=1), strict=True):
            for site in rungs[member].probe.sites:
                by_site[site] += row
        # A mean of ±1 results moves twice as far as a probability. Points that were set aside do not count.
        noise = np.minimum(batch.sigma, 3 * np.median(batch.sigma, axis=1, keepdims=True))
        excess += ((tally[..., 0] - tally[..., 1]) * noise**2).sum() / 4
        count += tally[..., 1].sum()
    return Misfit(
        {site: float(chi2 / dof) for site, (chi2, dof) in sorted(by_site.items()) if dof > 1e-6},
        {duration: float(chi2 / max(dof, 1e-6)) for duration, (chi2, dof) in sorted(by_duration.items())},
        float(np.sqrt(max(excess, 0) / max(count, 1))),
    )


def _inconsistent(slopes: Slopes, climb: Climb, covariance: Floats, spare: Mask) -> Mask:
    found = np.zeros(len(spare), bool)
    limit = _threshold(spare.sum()) + 1
    for order in np.flatnonzero(spare.any(axis=0)).tolist():
        rows = np.flatnonzero(spare[:, order])
        jacobian = climb.jacobians[order][rows]
        # The offset lacks only the values of its own order, which enter linearly.
        own = climb.values * (climb.powers == order)
        gap = slopes.coefficients[rows, order] - climb.offsets[rows, order] - jacobian @ own
        through = jacobian @ climb.sensitivity
        variance = covariance[rows, order, order] + ((through @ blocks(covariance)) * through).sum(axis=1)
        found[rows] |= gap**2 > limit**2 * variance
    return found


def _threshold(n_tests: int) -> float:
    return -ndtri(_FALSE_ALARMS / max(n_tests, 1) / 2)


def is_unphysical(estimate: Estimate, n_tests: int) -> bool:
    """Whether a variance or a rate is significantly below 0."""
    quantity, value, error = estimate.quantity, estimate.value, estimate.error
    positive = quantity.kind in RATES or (quantity.power == 2 and quantity.a == quantity.b)
    return positive and value is not None and error is not None and value < -_threshold(n_tests) * error


def unknown(quantity: Quantity, reason: str) -> Estimate:
    return Estimate(quantity, None, None, "doubtful", reason)


def remedies(estimates: Sequence[Estimate], robust: bool) -> tuple[Remedy, ...]:
    """What the estimates' reasons call for, in a fit that is or is not `robust` already."""
    reasons = {estimate.reason for estimate in estimates}
    wanted = {
        Remedy("robust"): not robust and reasons & {_NOT_SMOOTH, _GROSS_MISFIT},
        Remedy("method", "likelihood"): reasons & {NO_CIRCUITS, BIASED, _NOT_SMOOTH},
    }
    return tuple(remedy for remedy, applies in wanted.items() if applies)


def summarise(estimates: Sequence[Estimate], checked: Review) -> tuple[Verdict, tuple[str, ...]]:
    """The verdict of a whole fit, and one line for each reason, worst first."""
    affected = defaultdict(list)
    for estimate in sorted(estimates, key=lambda estimate: -VERDICTS.index(estimate.verdict)):
        if estimate.verdict != "good":
            affected[estimate.reason].append(estimate.quantity)
    reasons = [
        f"{', '.join(map(str, found[:3]))}{f' and {len(found) - 3} more' if len(found) > 3 else ''}: {reason}"
        for reason, found in affected.items()
    ]
    if all(estimate.value is None for estimate in estimates if estimate.quantity.power) and any(
        estimate.quantity.power for estimate in estimates
    ):
        return "bad", ("No parameter can be learned from this data.", *reasons)
    if not reasons:
        noise = (
            "" if checked.chi2 is None else f" within its shot noise (χ² = {checked.chi2:.2f} per degree of freedom)"
        )
        reasons = [f"Every signal follows a smooth curve{noise}. The series assumes that the model lists every term."]
    return worst(estimate.verdict for estimate in estimates), tuple(reasons)
