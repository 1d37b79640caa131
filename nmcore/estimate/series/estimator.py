"""One series fit: signals, polynomials, derivatives at 0, the ladder, and the verdict."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from nmcore.arrays import Floats, Mask
from nmcore.data.signals import Signal
from nmcore.errors import InputError
from nmcore.estimate.fit import Curve, Estimate, Fit
from nmcore.estimate.series import checks
from nmcore.estimate.series.derivation import Derivation, derive
from nmcore.estimate.series.ladder import Climb
from nmcore.estimate.series.layout import Layout, ReadoutErrors
from nmcore.estimate.series.modes import find_modes
from nmcore.estimate.series.robust import without_outliers
from nmcore.estimate.series.slopes import Batch, Rule, Slopes, find_slopes, in_batches
from nmcore.model.pauli import unordered
from nmcore.model.quantity import Quantity
from nmcore.model.structure import Structure


@dataclass(frozen=True, eq=False)
class SeriesWorkings:
    """Every step of one series fit. `signals` are as measured, and `outliers` marks what a robust fit replaced."""

    name: str
    layout: Layout
    signals: Sequence[Signal]
    outliers: Sequence[Mask]
    readout: ReadoutErrors | None
    batches: Sequence[Batch]
    rule: Rule

    @cached_property
    def slopes(self) -> Slopes:
        return find_slopes(self.batches, self.layout.used.shape[1], self.rule)

    @cached_property
    def climb(self) -> Climb:
        return self.layout.ladder.climb(self.slopes.coefficients)

    @cached_property
    def review(self) -> checks.Review:
        spare = self.layout.ladder.wanted & ~self.layout.used
        return checks.review(
            self.layout.rungs, self.signals, self.outliers, self.batches, self.slopes, self.climb, spare
        )

    @cached_property
    def sensitivity(self) -> sparse.csr_array:
        """d quantities / d Taylor coefficients."""
        return self.layout.report @ self.climb.sensitivity

    def covariance(self, of_coefficients: Floats) -> sparse.csr_array:
        """Carry a covariance (signal, order, order) up the ladder. Different signals count as independent."""
        return self.sensitivity @ checks.blocks(of_coefficients) @ self.sensitivity.T

    def variance(self, of_coefficients: Floats) -> Floats:
        """The diagonal of `covariance`."""
        return np.maximum(((self.sensitivity @ checks.blocks(of_coefficients)) * self.sensitivity).sum(axis=1), 0)

    def derivation(self, quantity: Quantity) -> Derivation:
        """How the quantity's number came about."""
        return derive(self, quantity)

    def curves(self, quantity: Quantity) -> list[Curve]:
        return [step.curve for step in self.derivation(quantity).steps]

    def refit(self, *, degree: int | None, window: float | None) -> Fit:
        """The same signals fitted with a fixed degree, or window, or both, and without modes. None leaves it free."""
        rule = replace(self.rule, degree=degree, whole=window is not None, window=window or np.inf)
        again = replace(self, rule=rule if degree else replace(rule, recipe=False))
        if (again.slopes.degree[self.layout.used] < 0).any():
            raise InputError(
                f"this model needs a degree of at least {self.layout.structure.highest_power}, and more durations in "
                "the window than the polynomial has coefficients. Widen the window or change the degree."
            )
        return _conclude(again)


def fit_signals(layout: Layout, signals: Sequence[Signal], readout: ReadoutErrors | None, rule: Rule, name: str) -> Fit:
    clean, outliers = signals, [np.zeros(signal.traces.shape, bool) for signal in signals]
    if rule.robust:
        clean, outliers = without_outliers(signals, [rung.probe.coefficients for rung in layout.rungs])
    batches = in_batches(clean, layout.unit, layout.ladder.constant, layout.start)
    return _with_modes(
        _conclude(SeriesWorkings(name, layout, signals, outliers, readout, batches, rule)), layout.structure
    )


def _conclude(workings: SeriesWorkings) -> Fit:
    layout, readout, review = workings.layout, workings.readout, workings.review
    structure = layout.structure
    quantities = structure.quantities
    values = np.where(layout.report @ layout.ladder.fixed != 0, layout.report @ workings.climb.values, np.nan)
    noise, bias = workings.covariance(review.noise), workings.covariance(workings.slopes.bias)
    extra = np.zeros(len(quantities))
    if readout is not None:
        # A wrong correction rescales the traces of a qubit.
        slip = np.nan_to_num(np.hypot(*readout[1].T) / (1 - readout[0].sum(axis=1)))
        extra = (values * [np.linalg.norm(slip[list(quantity.sites)]) for quantity in quantities]) ** 2
        for row, quantity in enumerate(quantities):
            if not quantity.power:
                at = quantity.qubit, int(quantity.kind == "zero_given_one")
                values[row], extra[row] = readout[0][at], readout[1][at] ** 2
    covariance = sparse.csr_array(noise + bias + sparse.diags_array(np.nan_to_num(extra)))
    errors = np.sqrt(covariance.diagonal())
    faults = review.faults(workings.sensitivity, errors)
    biased = (bias.diagonal() > 4 * noise.diagonal()) & (not workings.rule.is_free)

    def judged(row: int, quantity: Quantity) -> Estimate:
        pair = unordered((quantity.a, quantity.b))
        if quantity.power == 2 and quantity.part == "re" and pair in structure.confounded:
            both = f" Their sum is {values[row]:.4g} ± {errors[row]:.2g}." if np.isfinite(values[row]) else ""
            return checks.unknown(quantity, checks.CONFOUNDED + both)
        if np.isnan(values[row]):
            return checks.unknown(quantity, checks.NO_CIRCUITS if quantity.power else checks.NO_CALIBRATION)
        estimate = Estimate(quantity, float(values[row]), float(errors[row]))
        if fault := faults[row]:
            return replace(estimate, verdict=fault[0], reason=fault[1])
        doubts = {
            checks.UNCORRECTED: readout is not None and np.isnan(readout[0][list(quantity.sites)]).any(),
            checks.NEGATIVE: checks.is_unphysical(estimate, len(quantities)),
            checks.BIASED: biased[row],
        }
        reason = next((reason for reason, holds in doubts.items() if holds), "")
        return replace(estimate, verdict="doubtful", reason=reason) if reason else estimate

    estimates = tuple(judged(row, quantity) for row, quantity in enumerate(quantities))
    verdict, reasons = checks.summarise(estimates, review)
    if replaced := sum(int(flags.sum()) for flags in workings.outliers):
        total = sum(flags.size for flags in workings.outliers)
        reasons += (f"The robust fit set aside {replaced:,} of {total:,} trace values as outliers.",)
    if structure.shared:
        reasons += ("The series ignores learn.shared, and learns each string by itself. The likelihood ties them.",)
    if cut := [b.durations[b.survey.usable - 1] for b in workings.batches if b.survey.usable < len(b.x)]:
        reasons += (f"Beyond a duration of {min(cut):g} the traces vary too fast to tell of the derivatives at 0.",)
    fit = Fit(workings.name, structure.time_unit, estimates, verdict, reasons, review.chi2, covariance, workings)
    return replace(fit, misfit=review.misfit, remedies=checks.remedies(estimates, workings.rule.robust))


def _with_modes(fit: Fit, structure: Structure) -> Fit:
    """Modes are a reading of the kernels, so whatever stands in their way is told, and leaves the verdict alone."""
    if not structure.modes or fit.verdict == "bad":
        return fit
    slopes = [e for e in fit.estimates if e.quantity.kind == "kernel" and e.quantity.order == 1 and e.value is not None]
    if slopes and not any(abs(e.value or 0) > 4 * (e.error or 0) for e in slopes):
        return replace(fit, reasons=(*fit.reasons, "No modes are given: K(1) does not yet stand above its noise."))
    try:
        return replace(fit, modes=find_modes(structure, fit))
    except InputError as error:
        return replace(fit, reasons=(*fit.reasons, f"No modes are given. {error}"))
