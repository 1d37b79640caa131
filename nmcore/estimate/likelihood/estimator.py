"""A likelihood fit from end to end: solve, diagnose, and report."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from nmcore.arrays import Floats, Mask
from nmcore.data.counts import Counts
from nmcore.data.signals import Data
from nmcore.errors import AccuracyError, InputError, TooLongError
from nmcore.estimate.fit import VERDICTS, Estimate, Fit
from nmcore.estimate.likelihood import verdict
from nmcore.estimate.likelihood.ansatz import Ansatz
from nmcore.estimate.likelihood.covariance import covariance_of
from nmcore.estimate.likelihood.memory import compare_memory
from nmcore.estimate.likelihood.minimum import Minimum
from nmcore.estimate.likelihood.misfit import has_signal
from nmcore.estimate.likelihood.missing import Lack, find_lack
from nmcore.estimate.likelihood.modes import is_too_fast, mode_estimates, shapeless_errors, split_errors
from nmcore.estimate.likelihood.outcome import Outcome, solve
from nmcore.estimate.likelihood.posterior import Posterior
from nmcore.estimate.likelihood.spectra import spectra
from nmcore.estimate.likelihood.uncertainty import Reported, reported, sandwich
from nmcore.estimate.likelihood.verdict import Fault
from nmcore.estimate.likelihood.windows import Windows
from nmcore.estimate.likelihood.workings import Workings
from nmcore.model.quantity import Quantity
from nmcore.model.structure import Structure
from nmcore.progress import Workers

NAME = "likelihood"
MAX_UNKNOWNS = 30_000
MAX_CORRELATED = 12_000  # where many pairs link distant qubits, the covariance of the unknowns is a dense matrix
_VAGUE = 0.25  # error of λ × the longest duration


def check_size(structure: Structure) -> None:
    ansatz = Ansatz(structure, 1.0)
    limit = MAX_CORRELATED if len(structure.noise_pairs) > 10 * structure.n_sites else MAX_UNKNOWNS
    if len(ansatz) > limit:
        raise InputError(
            f"a likelihood fit would have {len(ansatz):,} unknowns, and its limit is {limit:,}. "
            "Fit a part of the lattice, list fewer pairs, or use the series method.",
            "learn",
        )


def estimate(structure: Structure, data: Data, longest: float, diagnose: bool, workers: Workers) -> Fit:
    """Fit the durations up to `longest`. A fit that cannot be made is reported as bad, with the data to look at."""
    inside = data.duration <= longest
    windows = Windows(structure, data if inside.all() else data[inside], workers)
    if not len(windows.durations):
        return _failed(structure, data, "The data holds no measured outcome.")
    if not len(ansatz := Ansatz(structure, 1.0)):
        raise InputError("there is nothing to learn: every term shares its λ with a known one.", "learn.shared")
    if not has_signal(ansatz, windows.blocks(longest)):
        return _failed(structure, data, verdict.NO_SIGNAL)
    try:
        return _report(solve(windows), windows, data, diagnose)
    except TooLongError as error:
        return replace(_failed(structure, data, str(error)), remedies=error.remedies)
    except AccuracyError as error:
        return _failed(structure, data, f"The dynamics cannot be computed ({error}). Fit shorter durations.")


def _failed(structure: Structure, data: Data, reason: str) -> Fit:
    estimates = tuple(Estimate(quantity, None, None, "bad", reason) for quantity in structure.quantities)
    return Fit(NAME, structure.time_unit, estimates, "bad", (reason,), None, workings=Workings(structure, data))


def _report(outcome: Outcome, windows: Windows, data: Data, diagnose: bool) -> Fit:
    kept, structure, workers = outcome.kept, windows.structure, windows.workers
    faults = [*verdict.misfit_faults(kept.scatter, structure), *outcome.faults, *verdict.data_faults(kept)]
    lack = _lack(kept, workers, faults) if diagnose else None
    memory = compare_memory(kept, workers) if diagnose else None

    covariance = _covariance(kept, windows)
    full_covariance = covariance if kept is outcome.full else _covariance(outcome.full, windows)
    widening = verdict.widening(kept.scatter)
    modes = mode_estimates(outcome.full, full_covariance, kept, covariance, widening)
    found = reported(kept.point, covariance)
    floor = split_errors(outcome.full, kept, modes, workers)
    shapeless = shapeless_errors(kept, covariance, modes)
    factors = np.array([widening[list(quantity.sites) or slice(None)].max() for quantity in structure.quantities])
    errors = np.hypot(np.maximum(np.maximum(found.errors, floor), shapeless) * factors, lack.shift if lack else 0)
    estimates = _estimates(outcome, found, errors, faults, shapeless > 0)

    chi2 = float(kept.scatter.whole.ratio[0]) if kept.scatter.whole.dof[0] >= 1 else None
    passed = f"The model describes the data within its shot noise (χ² = {chi2 or 0:.2f} per degree of freedom)"
    judgement = verdict.summarise(estimates, faults, passed + (", and no term is missing." if diagnose else "."))
    spare = [index for index, mode in modes.items() if not mode.supported]
    notes = [f"The data does not need, or cannot fix, learn.modes[{verdict.listing(spare)}]."] if spare else []
    return Fit(
        NAME,
        structure.time_unit,
        estimates,
        judgement.verdict,
        (*judgement.reasons, *outcome.notes, *notes),
        chi2,
        _rescaled(found, estimates),
        Workings(structure, data, kept.ansatz, kept.theta, covariance * widening.max() ** 2, kept.window),
        tuple(modes.values()),
        memory,
        lack.terms if lack else (),
        kept.scatter.summary(),
        (*outcome.remedies, *(remedy for fault in faults for remedy in fault.remedies)),
        spectra=() if judgement.verdict == "bad" else tuple(spectra(kept.ansatz, kept.theta, covariance, widening)),
        engine=kept.point.engine,
        posterior=Posterior(kept.ansatz, kept.theta, covariance * widening.max() ** 2, kept.window),
    )


def _lack(minimum: Minimum, workers: Workers, faults: list[Fault]) -> Lack | None:
    """Run the score test, and add what it finds to `faults`."""
    try:
        lack = find_lack(minimum, workers)
    except AccuracyError:
        faults.append(Fault("doubtful", "The search for missing terms could not be made. Fit shorter durations."))
        return None
    faults += verdict.lack_faults(lack, minimum.ansatz.structure) if lack else ()
    return lack


def _covariance(minimum: Minimum, windows: Windows) -> sparse.csr_array:
    if isinstance(data := windows.data, Counts) and any(block.weight < 1 for block in minimum.point.blocks):
        return sandwich(minimum.point, data[data.duration <= minimum.window], windows.workers)
    return covariance_of(minimum.point.curvature)


def _estimates(
    outcome: Outcome, found: Reported, errors: Floats, faults: Sequence[Fault], shapeless: Mask
) -> tuple[Estimate, ...]:
    ansatz, values = outcome.kept.ansatz, found.values
    quantities = ansatz.structure.quantities
    mirrored, distance = _against_rivals(outcome, errors)
    impossible = _impossible(quantities, values, errors)
    estimates = []
    for row, quantity in enumerate(quantities):
        own = [fault for fault in faults if fault.touches(quantity.sites)]
        sources = ansatz.structure.modes_of(quantity.a, quantity.b) if quantity.kind == "kernel" else ()
        hidden = ansatz.is_confounded(quantity)
        fleeting = any(is_too_fast(outcome.kept, index) for index in sources)
        doubts = [
            (fleeting, verdict.FLEETING),
            (hidden, verdict.CONFOUNDED),
            (not found.fixed[row], verdict.UNFIXED),
            (distance[row] > 0, verdict.SECOND_MINIMUM),
            (mirrored[row], verdict.OPEN_SIGN),
            (shapeless[row], verdict.UNSUPPORTED),
            (quantity.kind == "lambda" and errors[row] * outcome.kept.window / ansatz.unit > _VAGUE, verdict.VAGUE),
            (impossible[row], verdict.NEGATIVE),
        ]
        own = [Fault("doubtful", reason) for applies, reason in doubts if applies] + own
        scale = ansatz.unit**-quantity.power
        result = Estimate(quantity, float(values[row] * scale), float(np.hypot(errors[row], distance[row]) * scale))
        if hidden or fleeting or not found.fixed[row]:
            result = replace(result, value=None, error=None)
        if own:
            gravest = max(own, key=lambda fault: VERDICTS.index(fault.verdict))
            result = replace(result, verdict=gravest.verdict, reason=gravest.reason, sign_known=not mirrored[row])
        estimates.append(result)
    return tuple(estimates)


def _against_rivals(outcome: Outcome, errors: Floats) -> tuple[Floats, Floats]:
    """Which quantities have the opposite sign at an equally good minimum, and how far off their size is there."""
    ansatz = outcome.full.ansatz
    values = ansatz.report(outcome.full.theta)[0]
    mirrored, distance = np.zeros(len(values), bool), np.zeros(len(values))
    for theta in outcome.rivals:
        other = ansatz.report(theta)[0]
        differs, resized = abs(other - values) > 4 * errors, abs(abs(other) - abs(values))
        mirrored |= differs & (other * values < 0)
        distance = np.maximum(distance, resized * (resized > 4 * errors))
    return mirrored, distance


def _impossible(quantities: Sequence[Quantity], values: Floats, errors: Floats) -> Floats:
    """Σ_ab or K_ab(0) beyond √(Σ_aa Σ_bb), or a negative K_aa(0), by more than five standard errors."""
    rows = [row for row, quantity in enumerate(quantities) if quantity.group in ("covariance", "kernel0")]
    most = {(q.kind, q.a): values[r] + 5 * errors[r] for r in rows if (q := quantities[r]).a == q.b}
    found = np.zeros(len(values), bool)
    for row in rows:
        a, b = (most.get((quantities[row].kind, end), np.inf) for end in (quantities[row].a, quantities[row].b))
        found[row] = min(a, b) <= 0 or abs(values[row]) - 5 * errors[row] > np.sqrt(a * b)
    return found


def _rescaled(found: Reported, estimates: Sequence[Estimate]) -> sparse.csr_array:
    """The fit's correlations, with the errors that are reported."""
    errors = np.array([estimate.error or 0.0 for estimate in estimates])
    scale = sparse.diags_array(errors / np.maximum(found.errors, 1e-300))
    return sparse.csr_array(scale @ found.covariance @ scale)
