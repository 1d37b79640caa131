"""A likelihood fit from end to end: solve, diagnose, and report."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from nmcore.arrays import Floats
from nmcore.data.counts import Counts
from nmcore.data.signals import Data
from nmcore.errors import AccuracyError, InputError, TooLongError
from nmcore.estimate.curves import Curves
from nmcore.estimate.fit import Estimate, Fit
from nmcore.estimate.likelihood import verdict
from nmcore.estimate.likelihood.ansatz import Ansatz
from nmcore.estimate.likelihood.covariance import covariance_of
from nmcore.estimate.likelihood.memory import compare_memory
from nmcore.estimate.likelihood.minimum import Minimum
from nmcore.estimate.likelihood.misfit import has_signal
from nmcore.estimate.likelihood.modes import mode_estimates, mode_notes, shapeless_errors, split_errors
from nmcore.estimate.likelihood.outcome import Outcome, solve
from nmcore.estimate.likelihood.posterior import Posterior
from nmcore.estimate.likelihood.rows import Bars, judge_rows, rescaled
from nmcore.estimate.likelihood.spectra import spectra
from nmcore.estimate.likelihood.uncertainty import Reported, reported, sandwich
from nmcore.estimate.likelihood.windows import Windows
from nmcore.estimate.proposals.diagnosis import Diagnosis, diagnose, spare_entries
from nmcore.model.structure import Structure
from nmcore.progress import Workers

NAME = "likelihood"
MAX_UNKNOWNS = 30_000
MAX_CORRELATED = 12_000  # where many pairs link distant qubits, the covariance of the unknowns is a dense matrix


def check_size(structure: Structure) -> None:
    ansatz = Ansatz(structure, 1.0)
    limit = MAX_CORRELATED if len(structure.noise_pairs) > 10 * structure.n_sites else MAX_UNKNOWNS
    if len(ansatz) > limit:
        raise InputError(
            f"a likelihood fit would have {len(ansatz):,} unknowns, and its limit is {limit:,}. "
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

    An earlier fit that is `near` saves the search, unless it leads to a misfit.
    """
    inside = data.duration <= longest
    windows = Windows(structure, data if inside.all() else data[inside], workers)
    if reason := obstacle(windows):
        return failed(structure, data, reason)
    try:
        is_alike = near and near.ansatz.structure == structure and near.window == windows.durations[-1]
        outcome = solve(windows, near if is_alike else None)
        if is_alike and outcome.full.scatter.significant:
            outcome = solve(windows)
        return report(outcome, windows, data, is_quick=not is_diagnosed)
    except AccuracyError as error:
        return out_of_reach(structure, data, error)


def obstacle(windows: Windows) -> str | None:
    """Why this data is not worth a fit."""
    if not len(windows.durations):
        return "The data holds no measured outcome."
    if not len(Ansatz(windows.structure, 1.0)):
        raise InputError("there is nothing to learn: every term shares its λ with a known one.", "learn.shared")
    return None if has_signal(windows.blocks(np.inf)) else verdict.NO_SIGNAL


def out_of_reach(structure: Structure, data: Data, error: AccuracyError) -> Fit:
    if isinstance(error, TooLongError):
        return replace(failed(structure, data, str(error)), remedies=error.remedies)
    return failed(structure, data, f"The dynamics cannot be computed ({error}). Fit shorter durations.")


def failed(structure: Structure, data: Data, reason: str) -> Fit:
    estimates = tuple(Estimate(quantity, None, None, "bad", reason) for quantity in structure.quantities)
    return Fit(NAME, structure.time_unit, estimates, "bad", (reason,), None, workings=Curves(structure, data))


def report(
    outcome: Outcome,
    windows: Windows,
    data: Data,
    *,
    is_quick: bool = False,
    is_wide: bool = False,
    rival_shift: Floats | float = 0.0,
) -> Fit:
    """The result at a minimum. The error bars also reach `rival_shift`, in the fit's unit, to another explanation."""
    kept, structure, workers = outcome.kept, windows.structure, windows.workers
    # What is no better than noise gives a costly diagnosis nothing to go by.
    is_skipped = is_quick or (kept.explains_nothing and bool(structure.modes or structure.kernels))
    diagnosis = Diagnosis(notes=[verdict.QUICK] * is_quick) if is_skipped else diagnose(kept, windows, is_wide=is_wide)
    faults = [*outcome.faults, *verdict.misfit_faults(kept.scatter, structure), *verdict.data_faults(kept)]
    faults += diagnosis.faults

    covariance = _covariance(kept, windows)
    full_covariance = covariance if kept is outcome.full else _covariance(outcome.full, windows)
    widening = verdict.widening(kept.scatter)
    modes = mode_estimates(outcome.full, full_covariance, kept, covariance, widening)
    found = reported(kept.point, covariance)
    shapeless = shapeless_errors(kept, covariance, modes)
    least = np.maximum(split_errors(outcome.full, kept, modes, workers), shapeless)
    factors = np.array([widening[list(quantity.sites) or slice(None)].max() for quantity in structure.quantities])
    bars = Bars(np.maximum(found.errors, least) * factors, _shares(kept, diagnosis, rival_shift), shapeless > 0)
    estimates = judge_rows(outcome, found, bars, faults)

    chi2 = float(kept.scatter.whole.ratio[0]) if kept.scatter.whole.dof[0] >= 1 else None
    passed = f"The model describes the data within its shot noise (χ² = {chi2 or 0:.2f} per degree of freedom)"
    ending = "." if is_quick else f", and no term {'is' if diagnosis.complete else 'was found'} missing."
    judgement = verdict.summarise(estimates, faults, passed + ending)
    is_bad = judgement.verdict == "bad"
    notes = [*outcome.notes, *mode_notes(kept, covariance, modes)]
    notes += diagnosis.notes if is_quick or not is_bad else ()
    notes += () if is_bad else _contents(structure, found, diagnosis)
    drops = () if is_quick or faults else spare_entries(kept, covariance, estimates)
    memory = None if is_skipped else compare_memory(kept, workers, is_trusted=not is_bad)
    whole = covariance * widening.max() ** 2
    if diagnosis.systematics:
        whole = diagnosis.systematics.added_to(whole)
    return Fit(
        NAME,
        structure.time_unit,
        estimates,
        judgement.verdict,
        (*judgement.reasons, *notes),
        chi2,
        rescaled(found, estimates),
        Curves(structure, data, Posterior(kept.ansatz, kept.theta, covariance * widening.max() ** 2, kept.window)),
        modes=tuple(modes.values()),
        memory=memory,
        misfit=kept.scatter.summary(),
        remedies=(*outcome.remedies, *(remedy for fault in faults for remedy in fault.remedies)),
        spectra=() if is_bad else tuple(spectra(kept.ansatz, kept.theta, covariance, widening)),
        posterior=Posterior(kept.ansatz, kept.theta, whole, kept.window),
        engine=kept.point.engine,
        proposals=(*diagnosis.proposals, *drops),
    )


def _covariance(minimum: Minimum, windows: Windows) -> sparse.csr_array:
    if isinstance(data := windows.data, Counts) and any(block.weight < 1 for block in minimum.point.blocks):
        return sandwich(minimum.point, data[data.duration <= minimum.window], windows.workers)
    return covariance_of(minimum.point.curvature)


def _shares(minimum: Minimum, diagnosis: Diagnosis, rival_shift: Floats | float) -> dict[str, Floats]:
    """A suspect that is significant is a proposal too, and its shift must not count twice."""
    slopes = minimum.ansatz.report(minimum.theta)[1]
    shares = diagnosis.systematics.shares(slopes) if diagnosis.systematics else {}
    counted = sum((share**2 for share in shares.values()), np.zeros(slopes.shape[0]))
    further = {"proposals": diagnosis.shift, "rival": rival_shift}
    return shares | {name: np.sqrt(np.maximum(np.square(shift) - counted, 0)) for name, shift in further.items()}


def _contents(structure: Structure, found: Reported, diagnosis: Diagnosis) -> Iterator[str]:
    """What the readout errors contain, where the data cannot tell them from preparation error."""
    if structure.readout and diagnosis.systematics and (loose := sorted(diagnosis.systematics.unprepared)):
        yield (
            f"The readout errors of {verdict.qubits_text(loose)} contain any preparation error, which these circuits "
            "cannot tell from them. Their bars allow for that."
        )
    rows = zip(structure.quantities, found.fixed, strict=True)
    if structure.readout and (loose := [q.qubit for q, fixed in rows if q.kind == "preparation" and not fixed]):
        yield (
            f"On {verdict.qubits_text(loose)} these circuits cannot tell preparation error from readout error. "
            "Without learn.preparation, the readout errors contain both."
        )
    if structure.preparation and not structure.readout:
        yield "The preparation errors contain the readout errors, which the model does not list."
