"""The rows of a result: each quantity's value, its error bar, and the doubts about it alone."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from nmcore.arrays import Floats, Mask
from nmcore.estimate.fit import VERDICTS, Estimate
from nmcore.estimate.likelihood import thresholds, verdict
from nmcore.estimate.likelihood.minimum import Minimum
from nmcore.estimate.likelihood.modes import is_too_fast
from nmcore.estimate.likelihood.outcome import Outcome
from nmcore.estimate.likelihood.uncertainty import Reported
from nmcore.estimate.likelihood.verdict import Fault
from nmcore.model.quantity import Quantity
from nmcore.sources import RATES
from nmcore.sources.spectrum import Lorentzian

_NEGLIGIBLE = 0.02  # of the statistical error: a smaller share changes the bar by under 1 part in 5,000


@dataclass(frozen=True, eq=False)
class Bars:
    """The `statistical` errors of the quantities in the fit's unit, and by name the `shares` that add to them.

    The `shapeless` ones rest on a mode that the data does not support.
    """

    statistical: Floats
    shares: Mapping[str, Floats]
    shapeless: Mask


def judge_rows(outcome: Outcome, found: Reported, bars: Bars, faults: Sequence[Fault]) -> tuple[Estimate, ...]:
    ansatz, values = outcome.kept.ansatz, found.values
    quantities = ansatz.structure.quantities
    shares = {name: share * (share > _NEGLIGIBLE * bars.statistical) for name, share in bars.shares.items()}
    errors = np.sqrt(bars.statistical**2 + sum(share**2 for share in shares.values()))
    mirrored, distance = _against_rivals(outcome, errors)
    impossible, dwarfed = _impossible(quantities, values, errors), _dwarfed(outcome.kept, found, errors)
    coherent = _coherence_times(outcome.kept, values)
    estimates = []
    for row, quantity in enumerate(quantities):
        sources = ansatz.structure.modes_of(quantity.a, quantity.b) if quantity.kind == "kernel" else ()
        hidden = ansatz.is_confounded(quantity)
        fleeting = any(is_too_fast(outcome.kept, index) for index in sources)
        share = max(map(abs, quantity.a.strings.values()))  # of a named term's λ, in its heaviest string
        phase = errors[row] * share * coherent[list(quantity.sites) or slice(None)].max()
        doubts = [
            (fleeting, verdict.FLEETING),
            (hidden, verdict.CONFOUNDED),
            (not found.fixed[row], verdict.UNFIXED),
            (distance[row] > 0, verdict.SECOND_MINIMUM),
            (mirrored[row], verdict.OPEN_SIGN),
            (bars.shapeless[row], verdict.UNSUPPORTED),
            (quantity.kind == "lambda" and phase > thresholds.VAGUE_PHASE, verdict.VAGUE),
            (dwarfed[row], verdict.DWARFED),
            (impossible[row], verdict.NEGATIVE),
        ]
        own = [Fault("doubtful", reason) for applies, reason in doubts if applies]
        own += [fault for fault in faults if fault.touches(quantity.sites)]
        gravest = max(own, key=lambda fault: VERDICTS.index(fault.verdict), default=Fault("good", ""))
        judged = gravest.verdict, gravest.reason, not mirrored[row]
        if hidden or fleeting or not found.fixed[row]:
            estimates.append(Estimate(quantity, None, None, *judged))
        else:
            scale = ansatz.unit**-quantity.power
            parts = sorted(((n, float(s[row] * scale)) for n, s in shares.items() if s[row]), key=lambda p: -p[1])
            value, error = float(values[row] * scale), float(np.hypot(errors[row], distance[row]) * scale)
            estimates.append(Estimate(quantity, value, error, *judged, tuple(parts)))
    return tuple(estimates)


def _coherence_times(minimum: Minimum, values: Floats) -> Floats:
    """For how long each qubit's phase shows, in the fit's unit. Longer circuits cannot mislead about it."""
    ansatz = minimum.ansatz
    rates = np.full(ansatz.structure.n_sites, 1e-300)
    for quantity, value in zip(ansatz.structure.quantities, np.maximum(values, 0), strict=True):
        if quantity.kind in RATES:
            rates[quantity.qubit] += value * (1 if quantity.kind == "dephasing" else 0.5)
        elif quantity.kind == "covariance" and quantity.a == quantity.b and len(quantity.sites) == 1:
            rates[quantity.sites[0]] += (2 * value) ** 0.5
    # The slow parts of a spectrum act as a variance does, and the fast ones as a rate.
    slow = np.zeros(len(rates))
    for unknown, value in zip(ansatz.unknowns, minimum.theta, strict=True):
        if isinstance(part := unknown.key, Lorentzian) and len(unknown.sites) == 1:
            if part.decay**2 < 32 * value:
                slow[unknown.sites[0]] += value
            elif 0 < part.decay < np.inf:
                rates[unknown.sites[0]] += 8 * value / part.decay
    return np.minimum(minimum.window / ansatz.unit, 2 / (rates + np.sqrt(2 * slow)))


def _against_rivals(outcome: Outcome, errors: Floats) -> tuple[Mask, Floats]:
    """Which quantities have the opposite sign at an equally good minimum, and how far off their size is there."""
    ansatz, apart = outcome.full.ansatz, thresholds.APART * errors
    values = ansatz.report(outcome.full.theta)[0]
    mirrored, distance = np.zeros(len(values), bool), np.zeros(len(values))
    for theta in outcome.rivals:
        other = ansatz.report(theta)[0]
        differs, resized = abs(other - values) > apart, abs(abs(other) - abs(values))
        mirrored |= differs & (other * values < 0)
        distance = np.maximum(distance, resized * (resized > apart))
    return mirrored, distance


def _impossible(quantities: Sequence[Quantity], values: Floats, errors: Floats) -> Mask:
    """Σ_ab or K_ab(0) beyond √(Σ_aa Σ_bb), or a negative K_aa(0)."""
    rows = [row for row, quantity in enumerate(quantities) if quantity.group in ("covariance", "kernel0")]
    slack = thresholds.IMPOSSIBLE * errors
    most = {(q.kind, q.a): values[r] + slack[r] for r in rows if (q := quantities[r]).a == q.b}
    found = np.zeros(len(values), bool)
    for row in rows:
        a, b = (most.get((quantities[row].kind, end), np.inf) for end in (quantities[row].a, quantities[row].b))
        found[row] = min(a, b) <= 0 or abs(values[row]) - slack[row] > np.sqrt(a * b)
    return found


def _dwarfed(minimum: Minimum, found: Reported, errors: Floats) -> Mask:
    """Noise whose error is as large as the device's own frequencies, and probabilities that could be anything."""
    ansatz, structure = minimum.ansatz, minimum.ansatz.structure
    quantities = structure.quantities
    powers = np.array([quantity.power for quantity in quantities])
    is_noise = np.array([q.group in ("covariance", "kernel0", "telegraph", "line", *RATES) for q in quantities])
    is_clear = (is_noise | [q.kind == "lambda" for q in quantities]) & (abs(found.values) > 2 * errors)
    frequencies = abs(found.values[is_clear]) ** (1 / powers[is_clear])
    stated = max(map(abs, (*structure.known.values(), structure.rough_scale or 0))) * ansatz.unit
    fastest = max(frequencies.max(initial=0), stated)
    # Without a unit, or anything measured, only the durations hint at what values are possible.
    if not (fastest and structure.time_unit):
        fastest = max(fastest, ansatz.unit / (minimum.window or np.inf))
    is_vague = (errors > (thresholds.DWARFING * fastest) ** powers) & ~is_clear
    return (is_noise & is_vague) | ((powers == 0) & (errors > thresholds.VAGUE_CHANCE))


def rescaled(found: Reported, estimates: Sequence[Estimate]) -> sparse.csr_array:
    """The fit's correlations, with the errors that are reported."""
    errors = np.array([estimate.error or 0.0 for estimate in estimates])
    scale = sparse.diags_array(errors / np.maximum(found.errors, 1e-300))
    return sparse.csr_array(scale @ found.covariance @ scale)
