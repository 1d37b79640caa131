"""A likelihood fit from end to end: pose the problem, find its minima, size the errors, and run the checks."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nmcore.arrays import Floats
from nmcore.data.counts import Counts
from nmcore.data.signals import Data
from nmcore.errors import AccuracyError, InputError, TooLongError
from nmcore.estimate.curves import Curves
from nmcore.estimate.findings import Finding
from nmcore.estimate.fit import Estimate, Fit, Misfit
from nmcore.estimate.likelihood.ansatz import Ansatz
from nmcore.estimate.likelihood.covariance import scaled
from nmcore.estimate.likelihood.posterior import Posterior
from nmcore.estimate.likelihood.problem import Problem
from nmcore.estimate.likelihood.reach import minimise_free_kernels, require_reach
from nmcore.estimate.likelihood.search.minimise import Minima, minimise
from nmcore.estimate.likelihood.selection.trials import TriedMove, dropped_variances, largest_shifts
from nmcore.estimate.likelihood.spectra import spectra
from nmcore.estimate.likelihood.surface import FitPoint
from nmcore.estimate.likelihood.thresholds import NEGLIGIBLE_SHARE
from nmcore.estimate.likelihood.tiling import up_to
from nmcore.estimate.likelihood.verdicts.checks import CHECKS, NO_SIGNAL, Solution, fleeting_rows, has_signal
from nmcore.estimate.likelihood.verdicts.diagnosis import Diagnosis, diagnose, spare_entries
from nmcore.estimate.likelihood.verdicts.intervals import Intervals, by_curvature, with_other_points
from nmcore.estimate.likelihood.verdicts.memory import compare_memory
from nmcore.estimate.likelihood.verdicts.modes import (
    kernel_curves,
    mode_estimates,
    mode_notes,
    unsupported_modes,
    without_spare_modes,
)
from nmcore.estimate.likelihood.verdicts.sandwich import are_correlated, sandwich
from nmcore.estimate.likelihood.verdicts.suspects import HiddenModes
from nmcore.estimate.spectrum import asymmetry
from nmcore.model.structure import Structure
from nmcore.progress import Workers

NAME = "likelihood"
MAX_UNKNOWNS = 30_000
MAX_CORRELATED = 12_000  # where many pairs link distant qubits, the covariance of the unknowns is a dense matrix

_QUICK = "The diagnoses were skipped: nothing was looked for that the model lacks, and the errors are statistical only."


class NoSignalError(AccuracyError):
    """The data is not worth a fit."""


def check_size(structure: Structure) -> None:
    """Raise `InputError` for a structure with more unknowns than a fit can take."""
    size = len(Ansatz(structure, 1.0))
    limit = MAX_CORRELATED if len(structure.noise_pairs) > 10 * structure.n_sites else MAX_UNKNOWNS
    if size > limit:
        raise InputError(
            f"a likelihood fit would have {size:,} unknowns, and its limit is {limit:,}. "
            "Fit a part of the lattice, list fewer pairs, or use the series method.",
            "learn",
        )


def estimate(
    structure: Structure,
    data: Data,
    longest: float,
    is_diagnosed: bool,
    workers: Workers,
    near: Posterior | None = None,
) -> Fit:
    """Fit the durations up to `longest`. A fit that cannot be made is reported as bad, with the data to look at.

    With `is_diagnosed` it also looks for what the model lacks. An earlier fit that is `near` saves the search from
    several starts, unless it leads to a misfit.
    """
    try:
        problem = pose(structure, data, longest, workers)
        workers.stage(0.55, passes=60)
        minima = None
        if structure.free_kernels:
            minima = minimise_free_kernels(problem)
        elif near and near.ansatz.structure == structure and near.window == problem.window:
            minima = minimise(problem.with_ansatz(near.ansatz), near.theta)
            minima = None if minima.best.scatter.significant else minima
        return report(problem, minima or minimise(problem), data, is_diagnosed=is_diagnosed)
    except AccuracyError as error:
        return failed(structure, data, error)


def pose(structure: Structure, data: Data, longest: float, workers: Workers) -> Problem:
    """The problem for the durations up to `longest`. Raises `AccuracyError` if no fit of it can succeed."""
    if not (problem := Problem.of(structure, up_to(data, longest), workers)):
        raise NoSignalError("The data holds no measured outcome.")
    if not len(problem.ansatz):
        raise InputError("there is nothing to learn: every term shares its λ with a known one.", "learn.shared")
    if not has_signal(problem):
        raise NoSignalError(NO_SIGNAL)
    require_reach(problem)
    return problem


def failed(structure: Structure, data: Data, error: AccuracyError) -> Fit:
    """The bad result of a fit that could not be made."""
    reason = str(error)
    if not isinstance(error, TooLongError | NoSignalError):
        reason = f"The dynamics cannot be computed ({error}). Fit shorter durations."
    estimates = tuple(Estimate(quantity, None, None) for quantity in structure.quantities)
    fit = Fit(NAME, structure.time_unit, estimates, "good", (), None, workings=Curves(structure, data))
    return fit.judged(Finding("bad", reason, remedies=error.remedies))


def report(
    problem: Problem, minima: Minima, data: Data, *, is_diagnosed: bool = True, rivals: Sequence[TriedMove] = ()
) -> Fit:
    """The `Fit` at the best of the minima, with its error bars, verdicts, proposals and curves.

    The `rivals` are changes of the model that fit about as well, and the error bars also reach their values.
    """
    minima = replace(minima, best=(best := without_spare_modes(minima.best)))
    ansatz, structure, misfit = best.ansatz, best.structure, best.scatter
    problem.workers.stage(1.0, passes=30)
    # What is no better than noise gives a costly diagnosis nothing to go by.
    is_worth = is_diagnosed and not (best.engine.truncates and best.explains_nothing)
    diagnosis = diagnose(best) if is_worth else Diagnosis([Finding("good", _QUICK)] * (not is_diagnosed))

    overlaps = isinstance(data, Counts) and are_correlated(problem, data)
    covariance = sandwich(best, up_to(data, problem.window)) if overlaps else best.covariance  # type: ignore[arg-type]
    intervals = by_curvature(best, covariance)
    suspects = diagnosis.suspects
    intervals = replace(intervals, errors=intervals.errors * misfit.widening(structure.quantities))
    covariance = scaled(covariance, misfit.widening(ansatz.unknowns))
    unsupported = unsupported_modes(best)
    # The errors of a mode that the data does not support say nothing of a kernel's shape, even in a quick fit.
    may_hide = structure.modes_on and problem.window and not misfit.gross and (is_diagnosed or unsupported)
    hidden = HiddenModes.of(best) if may_hide else None
    shares = _systematic_shares(best, intervals, diagnosis, hidden, rivals)
    intervals = with_other_points(intervals, minima, np.sqrt(sum(share**2 for share in shares.values())))
    estimates = _estimates(best, intervals, shares)

    whole = covariance
    correlations = intervals.correlations
    variances = covariance.diagonal() + (hidden.largest_shifts**2 if hidden else 0)
    if suspects:
        whole = suspects.added_to(covariance)
        # A suspect moves several quantities together, and may leave their sum alone, as it does the two rates in 1/T1.
        correlations = by_curvature(best, whole).correlations
        variances += suspects.joint.power(2).sum(axis=1)[: len(ansatz)]
    solution = Solution(problem, minima, intervals, suspects, bool(hidden))
    findings = [finding for check in CHECKS for finding in check(solution)]
    fit = Fit(
        NAME,
        structure.time_unit,
        estimates,
        "good",
        (),
        float(misfit.whole.ratio) if misfit.whole.dof >= 1 else None,
        scaled(correlations, [estimate.error or 0.0 for estimate in estimates]),
        Curves(structure, data, Posterior(ansatz, best.theta, covariance, best.problem.window)),
        modes=tuple(mode_estimates(best, variances, unsupported)),
        misfit=Misfit(
            {site: float(misfit.by_site.ratio[site]) for site in sorted(best.problem.sites)},
            dict(zip(misfit.durations.tolist(), misfit.by_duration.ratio.tolist(), strict=True)),
            float(misfit.whole.size),
        ),
        posterior=Posterior(ansatz, best.theta, whole, best.problem.window),
        engine=best.engine.name,
    ).judged(*findings, *diagnosis.findings, *mode_notes(unsupported))

    is_sound = all(finding.severity == "good" or finding.only for finding in fit.findings)
    unknown = {estimate.quantity for estimate in fit.estimates if estimate.verdict != "good"}
    is_bad = fit.verdict == "bad"
    kernels = () if is_bad else tuple(kernel_curves(best, fit.modes, covariance, hidden, suspects))
    return replace(
        fit.judged(*asymmetry(kernels)),
        proposals=(*diagnosis.proposals, *(spare_entries(best, unknown) if is_worth and is_sound else ())),
        memory=compare_memory(best, is_trusted=not is_bad) if is_worth else None,
        spectra=() if is_bad else tuple(spectra(best, covariance)),
        kernels=kernels,
    )


def _systematic_shares(
    best: FitPoint, intervals: Intervals, diagnosis: Diagnosis, hidden: HiddenModes | None, rivals: Sequence[TriedMove]
) -> dict[str, Floats]:
    """Each cause's part in the errors of the quantities, in the fit's unit. They add in quadrature."""
    shares = diagnosis.suspects.shares() if diagnosis.suspects else {}
    if hidden:
        shares["hidden_mode"] = abs(intervals.slopes @ hidden.shifts).max(axis=1, initial=0)
        for row, q in enumerate(best.structure.quantities):
            if q.kind == "kernel" and best.structure.modes_of(q.a, q.b):
                shares["hidden_mode"][row] = hidden.kernel_share(q.a, q.b, np.zeros(1), q.order)[int(q.part == "im"), 0]
    # A suspect that is significant is a proposal too, and its shift must not count twice.
    counted = sum(share**2 for share in shares.values())
    for name, moves in (("proposals", diagnosis.additions), ("rival", rivals)):
        if moves:
            square = largest_shifts(moves, best) ** 2 + dropped_variances(moves, best)
            shares[name] = np.sqrt(np.maximum(square - counted, 0))
    return {name: share * (share > NEGLIGIBLE_SHARE * intervals.errors) for name, share in shares.items()}


def _estimates(best: FitPoint, intervals: Intervals, shares: dict[str, Floats]) -> tuple[Estimate, ...]:
    """The rows of the result in the data's unit, before any check has lowered a verdict."""
    errors = np.sqrt(intervals.errors**2 + sum(share**2 for share in shares.values()))
    estimates = []
    is_fleeting = fleeting_rows(best)
    for row, quantity in enumerate(best.structure.quantities):
        scale = best.ansatz.unit**-quantity.power
        parts = sorted(((name, float(s[row] * scale)) for name, s in shares.items() if s[row]), key=lambda p: -p[1])
        value, error, sign_known = intervals.values[row] * scale, errors[row] * scale, not intervals.open_sign[row]
        known = Estimate(quantity, float(value), float(error), sign_known=sign_known, systematics=tuple(parts))
        estimates.append(known if intervals.fixed[row] and not is_fleeting[row] else Estimate(quantity, None, None))
    return tuple(estimates)
