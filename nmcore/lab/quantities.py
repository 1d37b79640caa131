"""The numbers that a laboratory quotes: T1, T2*, T2echo, detunings and ZZ, with errors by the delta method."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from nmcore.arrays import Floats, Ints, Mask
from nmcore.data.counts import Counts
from nmcore.data.sequence import Sequence as Pulses
from nmcore.data.signals import Data
from nmcore.engines.block import Block, circuit_block
from nmcore.engines.choice import ENGINE_NAMED
from nmcore.errors import AccuracyError
from nmcore.estimate.compare import NANOSECONDS
from nmcore.estimate.derived import lifetime, weighted_sum
from nmcore.estimate.fit import VERDICTS, Estimate, Fit, LabEstimate, LabName
from nmcore.estimate.likelihood.posterior import Means, Posterior
from nmcore.estimate.likelihood.tiling import may_be_whole
from nmcore.estimate.predictions import coherence, coherence_plan
from nmcore.model.pauli import CODE, Pauli
from nmcore.model.quantity import Quantity
from nmcore.model.structure import Structure
from nmcore.progress import Workers

_TIMES: tuple[LabName, ...] = ("T2*", "T2echo")
_FALLEN = math.exp(-1)
# The search for that fall, in longest fitted durations. A beat stays below 1/e for a factor of 1.6, so none is missed.
_EARLIEST, _LATEST, _RATIO = 3e-4, 1e3, 1.15
_STEPS = 9  # within the step in which it falls
_SHOTS = 1e5  # The coherence is as exact as these would need.
_EXTRAPOLATED = 2.0  # Beyond this many longest durations, the shape of the decay is assumed and not seen.
_MATTERS = 0.1  # A time rests on the estimates that each make this share of its error.

_BEYOND = "The coherence outlasts the data, so this time is extrapolated. Measure longer durations."
_NO_ECHO = "The data holds no echo of this qubit, so this time rests on the model's kind of noise alone."
_UNFIXED = "The data does not fix this time."


def with_lab(fit: Fit, structure: Structure, data: Data, workers: Workers) -> Fit:
    """The fit with its `lab` numbers, which only a model with a time unit has."""
    if fit.time_unit is None:
        return fit
    microseconds = NANOSECONDS[fit.time_unit] / 1e3
    numbers = [*_lifetimes(fit, microseconds)]
    if not _is_driven(fit, structure, data.duration.max(initial=0)):
        # Among many qubits that exchange their states a lone one's coherence would take longer than the fit.
        if fit.posterior is not None and not (
            ENGINE_NAMED[str(fit.engine)].most_whole_qubits and may_be_whole(structure)
        ):
            numbers += _coherence_times(fit, fit.posterior.ideal, data, microseconds, workers)
        numbers += _frequencies(fit, structure, microseconds)
    return replace(fit, lab=tuple(numbers)).judged()


def _is_driven(fit: Fit, structure: Structure, window: float) -> bool:
    """Whether a field across Z turns a qubit by over a radian. It then has no Ramsey fringe to quote numbers of."""
    for term in structure.terms:
        across = [abs(share) for string, share in term.strings.items() if string.letters in ("X", "Y")]
        field = fit[key].value if (key := Quantity("lambda", term)) in fit.places else structure.known.get(term)
        if 2 * max(across, default=0) * abs(field or 0) * window > 1:
            return True
    return False


def _inheriting(number: LabEstimate, estimates: Sequence[Estimate]) -> LabEstimate:
    """With the gravest verdict of its own and those of the estimates that it rests on."""
    judged: list[Estimate | LabEstimate] = [number, *estimates]
    gravest = max(judged, key=lambda estimate: VERDICTS.index(estimate.verdict))
    return replace(number, verdict=gravest.verdict, reason=gravest.reason)


def _lifetimes(fit: Fit, microseconds: float) -> Iterator[LabEstimate]:
    """T1 of each qubit, whose inverse is the sum of the rates down and up."""
    for down in (quantity for quantity in fit.places if quantity.kind == "relaxation"):
        rates = {rate: 1 / microseconds for rate in (down, replace(down, kind="excitation")) if rate in fit.places}
        value, error, at_least = lifetime(*weighted_sum(fit, rates) or (0, 0))
        number = LabEstimate("T1", down.sites, value, error, "us", at_least=at_least)
        yield _inheriting(number, [fit[rate] for rate in rates])


def _frequencies(fit: Fit, structure: Structure, microseconds: float) -> Iterator[LabEstimate]:
    """The detuning of each qubit and the ZZ of each pair, in MHz.

    With all other qubits in 0, each string of Z's adds −λ/π to the frequency of its qubits. A neighbour in 1
    turns the sign of those that it is in.
    """
    sums: dict[tuple[int, ...], dict[Pauli, float]] = defaultdict(lambda: defaultdict(float))
    for term in structure.terms:
        for string, share in term.strings.items():
            for first in string.sites if not string.letters.strip("Z") else ():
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
        yield _inheriting(number, [fit[quantity] for quantity in shares])


def _coherence_times(
    fit: Fit, posterior: Posterior, data: Data, microseconds: float, workers: Workers
) -> list[LabEstimate]:
    """Where each qubit's coherence first falls to 1/e. None are given if no engine can follow it."""
    n_sites, window = posterior.ansatz.structure.n_sites, float(posterior.window)
    if window <= 0:
        return []
    latest = _LATEST if posterior.is_idle else 1.0
    grid = window * np.geomspace(_EARLIEST, latest, math.ceil(math.log(latest / _EARLIEST, _RATIO)))
    grid, circuits = np.append(0, grid), [_ramsey_and_echo(qubit, n_sites) for qubit in range(n_sites)]

    def bracket(_: int, means: Means) -> Floats:
        """Finer durations around each fall, or zeros where there is none."""
        after = (coherence(means)[0].reshape(2, -1) <= _FALLEN).argmax(axis=1)
        return np.linspace(grid[np.maximum(after - 1, 0)], grid[after], _STEPS, axis=1)

    try:
        steps = posterior.means([_at(block, [grid, grid]) for block in circuits], bracket, workers, slopes=False)
        fine = posterior.means(list(map(_at, circuits, steps)), lambda _, m: (*coherence(m), m.columns), workers)
    except AccuracyError:
        return []
    rests_on, mildest, echoed = _RestsOn(fit, posterior), _mildest(fit), _echoed(data, n_sites)
    times = []
    for index, name in enumerate(_TIMES):
        own = slice(index * _STEPS, (index + 1) * _STEPS)
        for qubit, (lengths, slopes, columns) in enumerate(fine):
            time, gradient = _fall(steps[qubit][index], lengths[own], slopes[own])
            error = float(posterior.errors(gradient, columns))
            one = LabEstimate(name, (qubit,), time * microseconds, error * microseconds, "us")
            if not error < time / 2 < math.inf:
                at_least = window * microseconds if time > window and (echoed[qubit] or not index) else None
                one = LabEstimate(name, (qubit,), None, None, "us", at_least=at_least)
            doubts = [
                (index and not echoed[qubit], _NO_ECHO),
                (one.value is None and one.at_least is None, _UNFIXED),
                (one.value is not None and time > _EXTRAPOLATED * window, _BEYOND),
            ]
            if reason := next((reason for applies, reason in doubts if applies), ""):
                one = replace(one, verdict="doubtful", reason=reason)
            times.append(_inheriting(one, [mildest[qubit], *rests_on(gradient, columns, error)]))
    return times


def _ramsey_and_echo(qubit: int, n_sites: int) -> Block:
    """The qubit starts in +X and the others in 0. Only it gets the echo."""
    prepared = np.where(np.arange(n_sites) == qubit, CODE["X"], CODE["Z"])
    plan = coherence_plan(prepared, [Pulses(), Pulses()], 0.0)
    gates = np.zeros_like(plan.gates)
    gates[2:, qubit] = CODE["X"]
    return circuit_block(replace(plan, gates=gates), (qubit,), np.arange(4))


def _at(block: Block, durations: Floats | Sequence[Floats]) -> Block:
    """X and Y by turns, at the first row of `durations` without the echo and at the second with it."""
    rows = np.tile([[0, 1], [2, 3]], len(durations[0])).ravel()
    return block.take(rows, np.repeat(np.ravel(durations), 2), _SHOTS)


def _fall(durations: Floats, lengths: Floats, slopes: Floats) -> tuple[float, Floats]:
    """When the coherence passes 1/e, and the gradient of that time. It is infinite if the coherence never does."""
    if not durations[-1]:
        return math.inf if lengths[0] > _FALLEN else 0.0, np.zeros(slopes.shape[1])
    # A truncating engine may put the fall a little outside the step in which it first found it.
    after = max(int(np.append(lengths[:-1] <= _FALLEN, True).argmax()), 1)
    drop, step = max(lengths[after - 1] - lengths[after], 1e-300), durations[after] - durations[after - 1]
    share = (lengths[after - 1] - _FALLEN) / drop
    gradient = ((1 - share) * slopes[after - 1] + share * slopes[after]) * step / drop
    return float(durations[after - 1] + share * step), gradient


class _RestsOn:
    """Finds the estimates that a function of θ rests on."""

    def __init__(self, fit: Fit, posterior: Posterior) -> None:
        self._estimates = [fit[quantity] for quantity in posterior.ansatz.structure.quantities]
        self._made_of = posterior.ansatz.report(posterior.theta)[1].T.tocsr()
        self._spread = np.sqrt(np.maximum(posterior.covariance.diagonal(), 0))

    def __call__(self, gradient: Floats, columns: Ints, error: float) -> list[Estimate]:
        telling = columns[abs(gradient) * self._spread[columns] > _MATTERS * error]
        return [
            self._estimates[row] for row in self._made_of[telling].indices if self._estimates[row].value is not None
        ]


def _mildest(fit: Fit) -> Mapping[int, Estimate]:
    """The best of the estimates on each qubit. A fault that touches even that one touches all that is said of it."""
    whole = Estimate(Quantity("lambda"), None, None, fit.verdict, " ".join(fit.reasons[:1]) * (fit.verdict != "good"))
    mildest: dict[int, Estimate] = defaultdict(lambda: whole)
    for estimate in sorted(fit.estimates, key=lambda estimate: -VERDICTS.index(estimate.verdict)):
        mildest.update(dict.fromkeys(estimate.quantity.sites, estimate))
    return mildest


def _echoed(data: Data, n_sites: int) -> Mask:
    """Whether each qubit was ever flipped while it was on the equator."""
    echoed = np.zeros(n_sites, bool)
    if isinstance(data, Counts):
        plan = data.plan
        for index, row in enumerate(plan.layers.first):
            equator = (plan.prep_basis[plan.layers.of == index] != CODE["Z"]).any(axis=0)
            echoed |= equator & _flipped(plan.sequence(row), n_sites)
        return echoed
    for row in {(trace, data.pulses[row]): row for row, trace in enumerate(data.trace)}.values():
        equator = [qubit for qubit, letter in data.trace[row].prep.factors if letter != "Z"]
        echoed[equator] |= _flipped(data.sequence(row, n_sites), n_sites)[equator]
    return echoed


def _flipped(sequence: Pulses, n_sites: int) -> Mask:
    layers = "".join({letters for when, letters in sequence.layers if 0 < when < 1})
    letters = np.frombuffer(layers.encode(), np.uint8).reshape(-1, n_sites)
    return np.isin(letters, list(b"XY")).sum(axis=0) > 0
