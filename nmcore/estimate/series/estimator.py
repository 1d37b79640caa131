"""One series fit: signals, polynomials, derivatives at 0, the ladder, and the verdict."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np
from scipy import sparse

from nmcore.arrays import Floats, Mask
from nmcore.data.counts import Counts
from nmcore.data.signals import Data, Signal
from nmcore.errors import InputError
from nmcore.estimate.findings import Finding
from nmcore.estimate.fit import Curve, Estimate, Fit
from nmcore.estimate.series import verdict
from nmcore.estimate.series.checks import (
    SignalScatter,
    block_diagonal,
    carried_variance,
    hinted_bond_noise,
    measure_scatter,
    spare_gaps,
    sure_sigmas,
)
from nmcore.estimate.series.derivation import Derivation, SignalShare
from nmcore.estimate.series.ladder import LadderSolution
from nmcore.estimate.series.layout import SeriesLayout
from nmcore.estimate.series.modes import with_modes
from nmcore.estimate.series.polynomial import N_POWERS, NestedFits
from nmcore.estimate.series.readout import measure_readout
from nmcore.estimate.series.robust import without_outliers
from nmcore.estimate.series.slopes import PolynomialRule, SignalBatch, Slopes, find_slopes, in_batches
from nmcore.labels import listing, measured
from nmcore.model.pauli import unordered
from nmcore.model.quantity import Quantity
from nmcore.sources import RATES
from nmcore.tomography.regions import unlisted_terms

# A fault of some signals touches a number if they make up this share of its variance. The error of a bad signal is
# itself unreliable, so a much smaller share is enough there.
_NOTICEABLE_SHARE = {"doubtful": 0.05, "bad": 1e-6}


def fit_series(layout: SeriesLayout, rule: PolynomialRule, name: str, data: Data) -> Fit:
    """Fit data of that layout by the method called `name`, and read any modes off the kernels.

    The signals are corrected for readout error where the structure lists it.
    """
    readout = measure_readout(data) if layout.structure.readout and isinstance(data, Counts) else None
    correction = [np.nan_to_num(readout[0])] if readout else []
    clean = signals = [gauge.read(data, *correction) for gauge in layout.gauges]  # type: ignore[arg-type]
    outliers = [np.zeros(signal.traces.shape, bool) for signal in signals]
    if rule.robust:
        clean, outliers = without_outliers(signals, [rung.probe.coefficients for rung in layout.rungs])
    batches = in_batches(clean, layout.unit, layout.constant, layout.start)
    return with_modes(SeriesWorkings(name, layout, signals, outliers, readout, batches, rule).fit(), layout.structure)


@dataclass(frozen=True, eq=False)
class SeriesWorkings:
    """Every step of one series fit. `signals` are as measured, and `outliers` marks what a robust fit replaced."""

    name: str
    layout: SeriesLayout
    signals: Sequence[Signal]
    outliers: Sequence[Mask]
    readout: tuple[Floats, Floats] | None  # the chances (qubit, 2) of misreading 0 and 1, and their errors
    batches: Sequence[SignalBatch]
    rule: PolynomialRule

    @cached_property
    def slopes(self) -> Slopes:
        """The signals' Taylor coefficients at 0."""
        return find_slopes(self.batches, self.layout.used.shape[1], self.rule)

    @cached_property
    def solution(self) -> LadderSolution:
        """The unknowns that those coefficients give."""
        return self.layout.ladder.solve(self.slopes.coefficients)

    @cached_property
    def sensitivity(self) -> sparse.csr_array:
        """d quantities / d Taylor coefficients, the latter flattened from (signal, order)."""
        return sparse.diags_array(self._units) @ self.solution.sensitivity[1:]

    @cached_property
    def _units(self) -> Floats:
        """The factors that take the ladder's values to the model's units."""
        return self.layout.unit ** -self.layout.ladder.powers[1:]

    @cached_property
    def _scatter(self) -> SignalScatter:
        return measure_scatter(self.layout, self.batches)

    @cached_property
    def _noise(self) -> Floats:
        """The coefficients' covariance (signal, order, order) from shot noise, widened to match any misfit."""
        return self.slopes.noise * self._scatter.widening[:, None, None]

    @cached_property
    def _unlisted_decay(self) -> Floats:
        """The coefficients' covariance from any Markovian rate that the model lacks and the data cannot exclude.

        Such a rate gives a slope at 0 to signals that are fitted without one. So this is how far each coefficient moves
        once that slope is free, with half of that fit's own error, since the move may be small by chance.
        """
        if not self.layout.diagnose or self.rule.recipe:
            return 0 * self._noise
        sloping = replace(self, batches=[replace(batch, start=np.minimum(batch.start, 1)) for batch in self.batches])
        shift = sloping.slopes.coefficients - self.slopes.coefficients
        return shift[:, :, None] * shift[:, None] + sloping.slopes.noise / 4 * (self.layout.start > 1)[:, None, None]

    @cached_property
    def _total(self) -> Floats:
        """The coefficients' whole covariance, truncation bias included."""
        return self._noise + self._unlisted_decay + self.slopes.bias

    def refit(self, *, degree: int | None, window: float | None) -> Fit:
        """The same signals fitted with a fixed degree, or window, or both. None leaves it free.

        It has no modes, and its errors are only noise and truncation bias.
        """
        rule = replace(self.rule, degree=degree, window=window, recipe=self.rule.recipe and degree is not None)
        again = replace(self, rule=rule, layout=replace(self.layout, diagnose=False))
        if (again.slopes.degree[self.layout.used] < 0).any():
            raise InputError(
                f"this model needs a degree of at least {self.layout.structure.highest_power}, and more durations in "
                "the window than the polynomial has coefficients. Widen the window or change the degree."
            )
        return again.fit()

    def fit(self) -> Fit:
        """The estimates with their errors and verdicts, without modes."""
        layout, structure, scatter = self.layout, self.layout.structure, self._scatter
        quantities = structure.quantities
        values, covariance = self._values_and_covariance()
        gaps, gap_errors = spare_gaps(layout, self.slopes, self.solution, self._total)
        from_bonds = hinted_bond_noise(layout, gaps, gap_errors) ** 2 * layout.diagnose
        covariance += sparse.diags_array(from_bonds)
        errors = np.sqrt(covariance.diagonal())
        # The bias in an error is only estimated, so one more error is allowed.
        is_contradicted = abs(gaps) > (sure_sigmas(np.isfinite(gap_errors).sum()) + 1) * gap_errors
        findings, proposals = verdict.what_is_lacking(layout, gaps, gap_errors, is_contradicted)
        findings += (Finding("good", note) for note in self._notes(values, errors, gap_errors))

        # A number is told only its gravest fault. A missing term is the cause of all others near it.
        is_known = np.isfinite(values) & ~self._is_confounded
        is_bad = False
        is_open = ~is_known | [not (proposals and findings[0].touches(quantity.sites)) for quantity in quantities]
        for fault, rows in self._faults(values, errors, is_contradicted):
            if touched := [quantities[row] for row in np.flatnonzero(rows & is_open)]:
                text = f"{listing(touched)}: {fault.text}"
                findings.append(replace(fault, text=text, only=frozenset(touched)))
                is_bad |= fault.severity == "bad" and any(rows & is_open & is_known)
                is_open &= ~rows
        if structure.highest_power and not is_known[[quantity.power > 0 for quantity in quantities]].any():
            findings.insert(0, Finding("bad", "No parameter can be learned from this data."))

        shares = np.sqrt(carried_variance(self.sensitivity, self._unlisted_decay) + from_bonds)
        numbers = zip(quantities, is_known, values.tolist(), errors.tolist(), shares.tolist(), strict=True)
        estimates = tuple(
            Estimate(quantity, value, error, systematics=(("unlisted noise", share),) * (share > 0))
            if known
            else Estimate(quantity, None, None)
            for quantity, known, value, error, share in numbers
        )
        fit = Fit(self.name, structure.time_unit, estimates, "bad" if is_bad else "good", (), scatter.chi2, covariance)
        return replace(fit, workings=self, misfit=scatter.misfit, proposals=proposals).judged(*findings)

    def _values_and_covariance(self) -> tuple[Floats, sparse.csr_array]:
        """The quantities in the model's units, NaN where the data does not fix them, and their covariance."""
        quantities = self.layout.structure.quantities
        values = np.where(self.layout.ladder.fixed, self.solution.values, np.nan)[1:] * self._units
        from_readout = np.zeros(len(quantities))
        if self.readout is not None:
            chances, errors = self.readout
            # A wrong correction rescales the traces of a qubit.
            slip = np.nan_to_num(np.hypot(*errors.T) / (1 - chances.sum(axis=1)))
            from_readout = values * [np.linalg.norm(slip[list(quantity.sites)]) for quantity in quantities]
            for row, quantity in enumerate(quantities):
                if not quantity.power:
                    at = quantity.qubit, int(quantity.kind == "zero_given_one")
                    values[row] = chances[at]
                    from_readout[row] = errors[at]
        from_signals = self.sensitivity @ block_diagonal(self._total) @ self.sensitivity.T
        return values, sparse.csr_array(from_signals + sparse.diags_array(np.nan_to_num(from_readout**2)))

    @cached_property
    def _is_confounded(self) -> Mask:
        """For each quantity, whether it is a Σ or a Re K(0) of a pair that has both."""
        structure = self.layout.structure
        pairs = (q.power == 2 and q.part == "re" and unordered((q.a, q.b)) for q in structure.quantities)
        return np.array([pair in structure.confounded for pair in pairs])

    def _faults(self, values: Floats, errors: Floats, is_contradicted: Mask) -> Iterator[tuple[Finding, Mask]]:
        """Each fault that a number can have, the gravest first, and which quantities have it."""
        quantities = self.layout.structure.quantities
        yield verdict.CONFOUNDED, self._is_confounded
        yield verdict.NO_CALIBRATION, np.isnan(values) & [not quantity.power for quantity in quantities]
        yield verdict.NO_CIRCUITS, np.isnan(values)
        shots = np.array([signal.shots for signal in self.signals])
        junk = np.array([flags.mean(axis=1).max() for flags in self.outliers])
        faults = verdict.signal_faults(
            self.layout, self._scatter, is_contradicted, shots, junk, robust=self.rule.robust
        )
        for fault, signals in faults:
            if signals.any():
                variance = self.sensitivity.power(2) @ np.einsum("smm,s->sm", self._total, signals).ravel()
                yield fault, variance > _NOTICEABLE_SHARE[fault.severity] * errors**2
        if self.readout is not None:
            yield verdict.UNCORRECTED, np.array([np.isnan(self.readout[0][list(q.sites)]).any() for q in quantities])
        is_positive = [q.kind in RATES or (q.power == 2 and q.a == q.b) for q in quantities]
        yield verdict.NEGATIVE, (values < -sure_sigmas(len(values)) * errors) & is_positive
        if not self.rule.is_free:
            yield verdict.BIASED, carried_variance(self.sensitivity, self.slopes.bias - 4 * self._noise) > 0

    def _notes(self, values: Floats, errors: Floats, gap_errors: Floats) -> Iterator[str]:
        """Remarks that lower no verdict."""
        structure = self.layout.structure
        tested = {rung.region.a for rung in compress(self.layout.rungs, gap_errors < np.inf) if not rung.region.case}
        if untested := [term for term in unlisted_terms(structure) if term not in tested]:
            yield (
                f"These unlisted terms were not looked for: {listing(untested)}. "
                "That takes a whole plan made for the series, and a fit with its diagnoses."
            )
        for row in np.flatnonzero(self._is_confounded & np.isfinite(values))[:3]:
            yield f"{structure.quantities[row]} and the Σ of that pair add up to {measured(values[row], errors[row])}."
        if replaced := sum(flags.sum() for flags in self.outliers):
            total = sum(flags.size for flags in self.outliers)
            yield f"The robust fit set aside {replaced:,} of {total:,} trace values as outliers."
        if structure.shared:
            yield "The series ignores learn.shared, and learns each string by itself. The likelihood ties them."
        if cut := [b.durations[b.smoothness.usable - 1] for b in self.batches if b.smoothness.usable < len(b.x)]:
            yield f"Beyond a duration of {min(cut):g} the traces vary too fast to tell of the derivatives at 0."

    def derivation(self, quantity: Quantity) -> Derivation:
        """How the quantity's number came about."""
        layout, slopes, order = self.layout, self.slopes, quantity.power
        row = layout.structure.quantities.index(quantity)
        if not layout.ladder.fixed[1 + row]:
            return Derivation(order, (), math.nan, math.nan)
        # From the Taylor coefficient in the ladder's unit of duration to the derivative in the paper's half time.
        factor = math.factorial(order) * (2 / layout.unit) ** order
        inversion = (layout.ladder.inverses[order][[1 + row]] * self._units[row]).tocoo()
        steps = []
        for weight, s in sorted(zip(inversion.data, inversion.col, strict=True), key=lambda entry: -abs(entry[0])):
            signal = self.signals[s]
            steps.append(
                SignalShare(
                    curve=self._curve(s, order),
                    probe=layout.rungs[s].probe,
                    traces=signal.traces,
                    degree=int(slopes.degree[s, order]),
                    window=signal.durations[slopes.points[s, order] - 1],
                    derivative=slopes.coefficients[s, order] * factor,
                    derivative_error=np.sqrt(self._total[s, order, order]) * factor,
                    offset=self.solution.offsets[s, order] * factor,
                    weight=weight / factor,
                )
            )
        noise, bias = (
            carried_variance(self.sensitivity[[row]], part).item() ** 0.5
            for part in (self._noise + self._unlisted_decay, slopes.bias)
        )
        return Derivation(order, tuple(steps), noise, bias)

    def curves(self, quantity: Quantity) -> list[Curve]:
        """The signals that the quantity rests on, each with its polynomial, the largest share first."""
        return [step.curve for step in self.derivation(quantity).steps]

    def _curve(self, s: int, order: int) -> Curve:
        """Signal s, with the polynomial that gave its coefficient of this order."""
        batch = next(batch for batch in self.batches if s in batch.members)
        i = batch.members.tolist().index(s)
        signal, recipe, n = self.signals[s], self.rule.recipe, self.slopes.points[s, order]
        start = batch.start[[i]] * (not recipe)
        sigma = batch.sigma[i, :n]
        size = self.slopes.degree[s, order] - start[0] + 1
        fits = NestedFits.of(batch.x[:n], np.ones((1, n)) if recipe else sigma[None], start, size)
        grid = np.linspace(0, batch.x[n - 1], 101)
        constant = self.layout.constant[s]
        at_points, on_grid = (np.vander(x, N_POWERS, True) @ fits.taylor[0] @ fits.project[0] for x in (batch.x, grid))
        return Curve(
            label=self.layout.rungs[s].name,
            durations=signal.durations,
            values=signal.value,
            errors=batch.sigma[i] if batch.exact and not self.rule.robust else np.sqrt(signal.variance),
            fitted=constant + at_points @ batch.values[i, :n],
            used=(np.arange(len(batch.x)) < n) & ~self.outliers[s].any(axis=0),
            grid=grid * self.layout.unit,
            line=constant + on_grid @ batch.values[i, :n],
            band=np.linalg.norm(on_grid * sigma, axis=1),
        )
