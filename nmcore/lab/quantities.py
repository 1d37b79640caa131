"""The numbers that a laboratory quotes: T1, T2*, T2echo, detunings and ZZ, with errors by the delta method.

Each takes the gravest verdict of the parameters that it rests on. Every other doubt about it is a finding.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from nmcore.arrays import Floats
from nmcore.data.counts import Counts
from nmcore.data.sequence import Sequence as Pulses
from nmcore.data.signals import Data
from nmcore.data.sweep import POWER_RABI
from nmcore.engines.block import Block, circuit_block
from nmcore.engines.choice import ENGINE_NAMED
from nmcore.errors import AccuracyError
from nmcore.estimate.derived import lifetime, resting_on, weighted_sum
from nmcore.estimate.findings import Finding
from nmcore.estimate.fit import Fit, LabEstimate, LabName
from nmcore.estimate.likelihood.posterior import Means, Posterior
from nmcore.estimate.likelihood.tiling import may_be_whole
from nmcore.estimate.predictions import coherence, coherence_plan
from nmcore.lab.driven import driven_numbers
from nmcore.lab.sweeps import sweeps_of
from nmcore.model.pauli import CODE, Pauli, Sites
from nmcore.model.quantity import Quantity, length_of
from nmcore.model.structure import Structure
from nmcore.progress import Workers

# A laboratory number's name and qubit.
Measured = tuple[LabName, int]

# What a sweep measures. Any train shows an echo's decay.
_MEASURES: dict[str, list[LabName]] = {
    "t1": ["T1"],
    "ramsey": ["T2*", "detuning", "lower detuning", "upper detuning"],
    "rabi": ["Rabi", "detuning"],
    POWER_RABI: ["pi amplitude"],
    "spinlock": ["T1rho"],
}
_FALLEN = math.exp(-1)
# The search for that fall, in longest fitted durations. A beat stays below 1/e for a factor of 1.6, so none is missed.
_SEARCHED = np.append(0, np.geomspace(3e-4, 1e3, 106))
_OSCILLATES = 0.1  # A coherence that revives by this much before it falls has no time of decay.
_STEPS = 9  # within the step in which it falls
_SHOTS = 1e5  # The coherence is as exact as these would need.
_EXTRAPOLATED = 2.0  # Beyond this many longest durations, the shape of the decay is assumed and not seen.
_MATTERS = 0.1  # A time rests on the parameters that each make this share of its error.

BEYOND = "The coherence outlasts the data, so its time is extrapolated. Measure longer durations."
UNFIXED = "The data does not fix the coherence time. Measure more shots, or durations nearer to it."


def with_lab(fit: Fit, structure: Structure, data: Data, workers: Workers) -> Fit:
    """The fit with those `lab` numbers that the data measures, in µs and MHz. It needs a time unit to have any."""
    if fit.time_unit is None:
        return fit
    microseconds = length_of(fit.time_unit)
    measured = _measured(data, structure.n_sites)
    numbers = [*_lifetimes(fit, microseconds)]
    if fit.posterior:
        with suppress(AccuracyError):
            numbers += driven_numbers(fit, fit.posterior.ideal, data, microseconds, workers)
    if not _is_driven(fit, structure, data):
        # Among many qubits that exchange their states a lone one's coherence would take longer than the fit.
        if fit.posterior and not (ENGINE_NAMED[str(fit.engine)].most_whole_qubits and may_be_whole(structure)):
            with suppress(AccuracyError):
                numbers += _coherence_times(fit, fit.posterior.ideal, measured, microseconds, workers)
        numbers += [*_frequencies(fit, structure, microseconds), *_beats(fit, microseconds)]
    fit = replace(fit, lab=tuple(number for number in numbers if (number.name, number.qubits[0]) in measured))
    return fit.judged(*_doubts(fit, data.duration.max(initial=0) * microseconds))


def _measured(data: Data, n_sites: int) -> set[Measured]:
    """The numbers that the data shows. Any other would rest on the model alone."""
    if data.is_sweeps:
        return {(name, one.qubit) for one in sweeps_of(data) for name in _MEASURES.get(one.experiment, ["T2echo"])}
    timelines = (data.plan if isinstance(data, Counts) else data).circuits(n_sites).timelines
    layers = {letters for timeline in timelines for when, letters in timeline.pulses.layers if 0 < when < 1}
    echoed: set[Measured] = {("T2echo", site) for layer in layers for site, gate in enumerate(layer) if gate in "XY"}
    return echoed | {(name, site) for name in ("T1", "T2*", "detuning", "ZZ", "Rabi") for site in range(n_sites)}


def _doubts(fit: Fit, longest: float) -> Iterator[Finding]:
    """What speaks against the coherence times, given the `longest` duration in µs."""
    for time in (number for number in fit.lab if number.name in ("T2*", "T2echo")):
        if not time.at_least and (time.value or math.inf) > _EXTRAPOLATED * longest:
            yield Finding("doubtful", BEYOND if time.value else UNFIXED, frozenset(time.qubits), frozenset({time.name}))


def _is_driven(fit: Fit, structure: Structure, data: Data) -> bool:
    """Whether a field across Z may turn a qubit by over a radian. It then has no Ramsey fringe to quote numbers of.

    Among sweeps, only those that are driven play their controls.
    """
    for term in structure.terms:
        across = [abs(share) for string, share in term.strings.items() if string.letters in ("X", "Y")]
        field = fit[key].value if (key := Quantity("lambda", term)) in fit.places else structure.held(term)
        is_strong = field is None or 2 * max(across, default=0) * abs(field) * data.duration.max() > 1
        if across and (not sweeps_of(data) if term.control else is_strong):
            return True
    return False


def _lifetimes(fit: Fit, microseconds: float) -> Iterator[LabEstimate]:
    """T1 of each qubit, whose inverse is the sum of the rates down and up."""
    for down in (quantity for quantity in fit.places if quantity.kind == "relaxation"):
        rates = {rate: 1 / microseconds for rate in (down, replace(down, kind="excitation")) if rate in fit.places}
        value, error, at_least = lifetime(*weighted_sum(fit, rates) or (0, 0))
        yield resting_on(LabEstimate("T1", down.sites, value, error, "us", at_least=at_least), fit, rates)


def _frequencies(fit: Fit, structure: Structure, microseconds: float) -> Iterator[LabEstimate]:
    """The detuning of each qubit and the ZZ of each pair, in MHz.

    With all other qubits in 0, each string of Z's adds −λ/π to the frequency of its qubits. A neighbour in 1
    turns the sign of those that it is in.
    """
    sums: dict[Sites, dict[Pauli, float]] = defaultdict(lambda: defaultdict(float))
    for term in structure.terms:
        for string, share in term.strings.items():
            for first in string.sites if not (string.letters.strip("Z") or term.control) else ():
                sums[first,][term] -= share / math.pi / microseconds
                for second in (site for site in string.sites if site > first):
                    sums[first, second][term] += 2 * share / math.pi / microseconds
    for qubits, terms in sorted(sums.items(), key=lambda entry: (len(entry[0]), entry[0])):
        shares = {Quantity("lambda", term): share for term, share in terms.items() if term not in structure.known}
        if not (shares := {quantity: share for quantity, share in shares.items() if abs(share) * microseconds > 1e-12}):
            continue
        number = LabEstimate("ZZ" if len(qubits) == 2 else "detuning", qubits, None, None, "MHz")
        if combined := weighted_sum(fit, shares):
            value = combined[0] + sum(share * structure.known.get(term, 0) for term, share in terms.items())
            unsigned = sum(share * (fit[key].value or 0) for key, share in shares.items() if not fit[key].sign_known)
            # If the smaller part changes its sign, the size of the sum changes too.
            error = math.hypot(combined[1], 2 * min(abs(unsigned), abs(value - unsigned)))
            number = replace(number, value=value, error=error, sign_known=abs(unsigned) <= abs(value - unsigned))
        yield resting_on(number, fit, shares)


def _beats(fit: Fit, microseconds: float) -> Iterator[LabEstimate]:
    """The two frequencies of a qubit that a slow telegraph moves, as charge parity does."""
    for weight in (quantity for quantity in fit.places if quantity.kind == "telegraph" and quantity.a.letters == "Z"):
        field = Quantity("lambda", weight.a)
        rate = fit.places.get(replace(weight, kind="telegraph_rate"))
        size = fit[weight].value or 0
        step = 1 / math.pi / microseconds
        if field not in fit.places or rate is None or abs(size) <= (fit.estimates[rate].value or 0):
            continue
        # With an open sign, the detuning is quoted as positive.
        sign = -1 if fit[field].sign_known or (fit[field].value or 0) < 0 else 1
        for name, side in (("lower detuning", -size), ("upper detuning", size)):
            shares = {field: sign * step, weight: math.copysign(step, side)}
            value, error = weighted_sum(fit, shares) or (None, None)
            yield resting_on(LabEstimate(name, field.sites, value, error, "MHz", fit[field].sign_known), fit, shares)  # type: ignore[arg-type]


def _coherence_times(
    fit: Fit, posterior: Posterior, measured: set[Measured], microseconds: float, workers: Workers
) -> Iterator[LabEstimate]:
    """The `measured` T2* and T2echo: when the length of a qubit's ⟨X⟩ + i⟨Y⟩ first falls to 1/e."""
    structure = posterior.ansatz.structure
    window = posterior.window
    if not (wanted := sorted(one for one in measured if one[0] in ("T2*", "T2echo") and window)):
        return
    circuits = [_free_decay(*one, structure.n_sites) for one in wanted]
    coarse = window * _SEARCHED[(_SEARCHED < 1.01) | posterior.is_idle]

    def around_fall(means: Means) -> tuple[Floats, float]:
        """Finer durations around the fall, or zeros if there is none, and how far the coherence revives before it."""
        lengths = coherence(means)[0]
        after = (lengths <= _FALLEN).argmax()
        revival = (lengths - np.minimum.accumulate(lengths))[: after or None].max()
        return np.linspace(coarse[max(after - 1, 0)], coarse[after], _STEPS), revival

    searched = [_at(block, coarse) for block in circuits]
    grids, revivals = zip(*posterior.means(searched, workers, around_fall, slopes=False), strict=True)
    fine = posterior.means(list(map(_at, circuits, grids)), workers)
    rows_of_unknown = posterior.ansatz.report(posterior.theta)[1].T.tocsr()
    # A Ramsey sweep shows T2* itself. A suspect moves the parameters, but only so far that the curve stays in place.
    workings: Any = fit.workings
    seen = workings.posterior.ideal if workings.data.is_sweeps else posterior
    spread = np.sqrt(abs(posterior.covariance.diagonal()))
    for (name, qubit), grid, revival, means in zip(wanted, grids, revivals, fine, strict=True):
        if revival > _OSCILLATES:
            continue
        time, gradient = _fall(grid, *coherence(means))
        error = float((seen if name == "T2*" else posterior).errors(gradient, means.columns))
        # A coherence that ripples may dip to 1/e earlier, between two of the searched durations.
        error = math.hypot(error, revival * grid[-1] / _FALLEN)
        number = LabEstimate(name, (qubit,), time * microseconds, error * microseconds, "us")
        if not error < time / 2 < math.inf:
            number = replace(number, value=None, error=None, at_least=window * microseconds if time > window else None)
        telling = means.columns[abs(gradient) * spread[means.columns] > _MATTERS * error]
        rests_on = (structure.quantities[row] for row in rows_of_unknown[telling].indices)
        yield resting_on(number, fit, (quantity for quantity in rests_on if fit[quantity].value is not None))


def _free_decay(name: LabName, qubit: int, n_sites: int) -> Block:
    """Two circuits, read in X and in Y. The qubit starts in +X and the others in 0. Only it gets the echo."""
    is_own = np.arange(n_sites) == qubit
    pulses = Pulses.of([(0.5, "".join(np.where(is_own & (name == "T2echo"), "X", "I")))])
    return circuit_block(coherence_plan(np.where(is_own, CODE["X"], CODE["Z"]), [pulses], 0), (qubit,), np.arange(2))


def _at(block: Block, durations: Floats) -> Block:
    """Its two circuits by turns, at each of the durations."""
    return block.take(np.tile([0, 1], len(durations)), durations.repeat(2), _SHOTS)


def _fall(durations: Floats, lengths: Floats, slopes: Floats) -> tuple[float, Floats]:
    """When the coherence passes 1/e, and the gradient of that time. It is infinite if the coherence never does."""
    if not durations[-1]:
        return math.inf if lengths[0] > _FALLEN else 0.0, 0 * slopes[0]
    before = np.append(lengths[1:-1] <= _FALLEN, True).argmax()
    rate = (lengths[before + 1] - lengths[before]) / (durations[1] - durations[0])
    return float(durations[before] + (_FALLEN - lengths[before]) / rate), -slopes[before] / rate
