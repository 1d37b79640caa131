"""The fitted modes: which of them the data supports, the fit without those that it can spare, and their kernels."""

from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations_with_replacement

import numpy as np
from scipy import sparse

from nmcore.arrays import Floats
from nmcore.estimate.findings import Finding
from nmcore.estimate.fit import KernelCurve, ModeEstimate
from nmcore.estimate.likelihood.covariance import among, covariance_of
from nmcore.estimate.likelihood.search.exact import refine
from nmcore.estimate.likelihood.selection.select import Selection
from nmcore.estimate.likelihood.surface import FitPoint
from nmcore.estimate.likelihood.thresholds import FAINT, FLEETING, NEEDED_MODE
from nmcore.estimate.likelihood.verdicts.suspects import HiddenModes, Suspects
from nmcore.estimate.spectrum import kernel_curve
from nmcore.grouping import grouped
from nmcore.labels import listing
from nmcore.model.pauli import Pauli, unordered
from nmcore.sources.mode import SPECTRUM, Mode, ModePart, occupation_of


def _is_needed(point: FitPoint, covariance: sparse.csr_array, index: int) -> bool:
    """Whether a mode's strength Σ|v|² is clearly above its error."""
    places = [place for place in point.ansatz.mode_places[index] if point.ansatz.is_amplitude[place]]
    v = point.theta[places]
    return bool(v @ v > NEEDED_MODE * np.sqrt(4 * v @ among(covariance, places) @ v))


def is_too_fast(point: FitPoint, index: int) -> bool:
    """Whether a mode's kernel is over before the shortest duration is, so that only its integral is measured."""
    ansatz = point.ansatz
    places = point.ansatz.mode_places[index][:2]
    at_limit = (abs(point.theta[places]) > 0.99 * ansatz.table.high[places]).any()
    return bool(at_limit or point.theta[places[1]] / 2 * sum(point.problem.durations[:1]) / ansatz.unit > FLEETING)


def without_spare_modes(best: FitPoint) -> FitPoint:
    """The fit in which each weak mode whose work another can take over is switched off.

    Two modes that share the work leave each other undetermined. The spare one keeps a faint coupling at a frequency of
    its own, so that the errors still allow for it.
    """
    ansatz = best.ansatz
    structure = best.structure
    shared = {index for modes in structure.modes_on.values() if len(modes) > 1 for index in modes}
    weak = {structure.modes[index] for index in shared if not _is_needed(best, best.covariance, index)}
    if not weak or best.scatter.gross:
        return best
    (selection := Selection(best)).prune(lambda entry: entry.kind == "mode" and entry.strings in weak)
    if (kept := selection.best) is best:
        return best
    faint = np.where(ansatz.is_amplitude, FAINT * best.problem.natural, ansatz.table.start)
    problem = replace(best.problem, free=ansatz.places_in(kept.ansatz) >= 0)
    return refine(problem, kept.theta_for(ansatz, faint))


def unsupported_modes(point: FitPoint) -> dict[int, str]:
    """For the number of each mode that the data does not both need and fix, the reason, with {} for that number."""
    ansatz, covariance, reasons = point.ansatz, point.covariance, {}
    if not (free := np.broadcast_to(point.problem.free, len(ansatz))).all():
        # A mode that was switched off does not count against the others.
        covariance = covariance_of(point.curvature + sparse.diags_array(1e12 * ~free))
    is_loose = covariance.diagonal() > (ansatz.table.prior / 2) ** 2
    for index, places in ansatz.mode_places.items():
        if not free[places].any():
            reasons[index] = "The data does not need learn.modes[{}]: the other modes do its work."
        elif is_too_fast(point, index):
            reasons[index] = "learn.modes[{}] acts as a Markovian rate: it forgets within the shortest duration."
        elif not _is_needed(point, covariance, index):
            reasons[index] = "The data does not fix the strength of learn.modes[{}], which is within four errors of 0."
        elif is_loose[places].any():
            reasons[index] = "The data needs the noise of learn.modes[{}], but cannot fix both its frequency and decay."
    return reasons


def mode_notes(reasons: Mapping[int, str]) -> Iterator[Finding]:
    """One note for each reason for which modes are unsupported."""
    for reason, indices in grouped((reason, index) for index, reason in reasons.items()).items():
        yield Finding("good", reason.format(listing(indices)))


def mode_estimates(point: FitPoint, variance: Floats, unsupported: Container[int]) -> Iterator[ModeEstimate]:
    """Each mode in the data's unit, with the errors that follow from the `variance` of each unknown."""
    ansatz = point.ansatz
    unit = point.ansatz.unit
    for index, places in ansatz.mode_places.items():
        mode = ansatz.mode(index, point.theta)
        (frequency_error, decay_error) = np.sqrt(variance[places[:2]]) / unit
        sign = np.copysign(1, point.theta[places[2]])
        couplings = {pauli: v * sign / unit for pauli, v in mode.couplings.items()}
        errors = {}
        for pauli in couplings:
            errors[pauli] = (
                sum(ansatz.value_of(variance, ModePart(index, part, pauli)) for part in ("re", "im")) ** 0.5 / unit
            )
        fitted = Mode(mode.frequency / unit, mode.decay / unit, couplings, mode.occupation)
        place = ansatz.place.get(occupation_of(index, couplings))
        warmth = None if place is None else float(variance[place] ** 0.5)
        yield ModeEstimate(fitted, float(frequency_error), float(decay_error), errors, index not in unsupported, warmth)


def kernel_curves(
    point: FitPoint,
    modes: Sequence[ModeEstimate],
    covariance: sparse.csr_array,
    hidden: HiddenModes | None,
    suspects: Suspects | None,
) -> Iterator[KernelCurve]:
    """K_ab(τ) over the measured times and S_ab(ω), in the data's unit, for each pair of strings that share a mode."""
    ansatz = point.ansatz
    window = point.problem.window

    def variances(a: Pauli, b: Pauli, points: Floats, order: int) -> Floats:
        """The variances (2, points) of the real and the imaginary part of K_ab^(order), in the data's unit.

        The `points` are times, or frequencies if the order is SPECTRUM, which stands for S_ab(ω).
        """
        points, power = (points * ansatz.unit, 2) if order == SPECTRUM else (points / ansatz.unit, 4)
        by_place = ansatz.kernel(point.theta, a, b, points, order)[1]
        slopes = np.array(list(by_place.values()))
        own = among(covariance, list(by_place))
        total = np.array([(own @ part * part).sum(axis=0) for part in (slopes.real, slopes.imag)])
        total += hidden.kernel_share(a, b, points, order) ** 2 if hidden else 0
        total += suspects.kernel_variances(a, b, points, order) if suspects else 0
        return np.maximum(total, 0) / ansatz.unit**power

    coupled = (pair for strings in ansatz.structure.modes for pair in combinations_with_replacement(strings, 2))
    by_index = dict(zip(ansatz.mode_places, modes, strict=True))
    pairs = (*coupled, *ansatz.structure.kernels)
    for pair in {unordered(pair): pair for pair in pairs}.values() if window else ():
        if own := [by_index[index] for index in ansatz.structure.modes_of(*pair)]:
            supported = window * all(one.supported for one in own)
            yield kernel_curve(pair, [one.mode for one in own], partial(variances, *pair), window, supported)
