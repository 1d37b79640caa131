"""Where a fit starts: the user's guesses, the strongest frequencies in the signals, and random points."""

import math
from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from nmcore.arrays import Floats, Mask
from nmcore.engines.block import narrowed
from nmcore.estimate.likelihood.ansatz import Ansatz
from nmcore.estimate.likelihood.problem import Problem, grid_step
from nmcore.estimate.likelihood.thresholds import SCALE_SLIP
from nmcore.model.pauli import CODE

_MOST_FREQUENCIES = 40_000  # of a periodogram, which bounds its memory


def starts(problem: Problem) -> Iterator[Floats]:
    """First values of θ without end, the most promising first. The user's own guesses lead."""
    ansatz = problem.ansatz
    tried = list[Floats]()
    plain = ansatz.table.start
    is_guessed = ~np.isnan(ansatz.guesses)
    resolution = min(1, ansatz.unit / (problem.window or ansatz.unit))
    peaks = _periodogram_peaks(problem)
    for rank in range(4):
        theta = plain.copy()
        for place, values in peaks.items():
            if abs(values[rank]) > 0.1 * resolution:
                theta[place] = values[rank]
        theta = np.where(is_guessed & ((rank == 0) | (theta == plain)), ansatz.guesses, theta)
        if all(abs(theta - other).max() > resolution for other in tried):
            tried.append(theta)
            yield theta
    if abs(tried[0] - plain).max() > 1:
        yield plain
    rng = np.random.default_rng(0)
    centre = np.where(is_guessed, ansatz.guesses, plain)
    while True:
        yield ansatz.clipped(rng.normal(centre, ansatz.table.start_spread))


def _periodogram_peaks(problem: Problem) -> dict[int, Floats]:
    """For the place of each term on one qubit, four λ whose bare rotation correlates best with its qubit's signals."""
    terms = problem.ansatz.terms.items()
    places = {a.factors[0]: place for place, a in terms if len(a.sites) == 1 and a.strings == {a: 1}}
    signals = defaultdict(list)
    for block in narrowed(problem.blocks) if places else ():
        means = block.means
        for seen in (observable for observable in block.observables if len(observable.pauli) == 1):
            ((site, letter),) = seen.pauli.factors
            axes = [axis for axis in "XYZ" if axis != letter and (site, axis) in places]
            if not axes or seen.gates_on(site):
                continue
            prepared, sign = seen.preparation(site)
            weights = block.shots[seen.cells]
            measured = means[seen.subset, seen.cells]
            for axis in axes:
                # About Z, X turns into Y: the signal is Re e^{2iλT} along the start, and ± Im e^{2iλT} across it.
                across = 1j if (CODE[letter] - CODE[axis]) % 3 == 1 else -1j
                phase = sign * weights * ((prepared == CODE[letter]) + across * (prepared == CODE[letter] ^ CODE[axis]))
                centred = measured - np.average(measured, weights=weights)
                signals[places[site, axis]].append([block.duration[seen.cells], phase * measured, phase * centred])
    return {place: _strongest_rotations(problem.ansatz, *np.hstack(own)) for place, own in signals.items()}


def _strongest_rotations(ansatz: Ansatz, duration: Floats, *weighted: Floats) -> Floats:
    """The four λ at which Re Σ signal · e^{2iλT} peaks, for the `weighted` signals as they are and less their means.

    They are: the best for the signals as they are; the same far beyond the expected size of λ; the best for the
    signals less their means, since readout error can outweigh a faint fringe; and the runner-up of those.
    """
    durations, time = np.unique(duration.real / ansatz.unit, return_inverse=True)
    signals = np.array([np.bincount(time, part.real) + 1j * np.bincount(time, part.imag) for part in weighted])
    if not durations[-1] or not signals.any():
        return np.zeros(4)
    trials, turns, limit = _trial_rotations(tuple(durations), ansatz.rough_scale)
    # The trials come in pairs ±λ. Their rotations are products of a coarse and a fine one, which saves exponentials.
    raw, centred = (
        np.stack([((turns[0] * own) @ turns[1].T).real.ravel() for own in (signal, signal.conj())], axis=1).ravel()
        for signal in signals
    )

    def peak(power: Floats, allowed: Mask | bool) -> int:
        """The index of the highest allowed peak. Of equal ones the first wins: the slowest, and the positive one."""
        power = np.where(allowed, power[: len(trials)], -np.inf)
        return int(np.argmax(power >= power.max() - 1e-6 * abs(signals).sum()))

    usual = abs(trials) < limit
    first, far, second = peak(raw, usual), peak(raw, True), peak(centred, usual)
    runner_up = peak(centred, usual & (abs(abs(trials) - abs(trials[second])) > 2 / durations[-1]))
    return trials[[first, far if raw[far] > 1.1 * raw[first] else first, second, runner_up]]


@lru_cache(maxsize=4)
def _trial_rotations(times: tuple[float, ...], scale: float) -> tuple[Floats, list[Floats], float]:
    """The λ for a periodogram at these `times`, their e^{2iλT} as two factors, and the largest |λ| that is usual.

    `scale` is the expected size of λ, or 0. Durations on a grid cannot tell any λ beyond π / 2 step. Uneven ones can,
    if there are enough of them that no fast rotation fits by chance.
    """
    durations = np.array(times)
    step = 0.1 / times[-1]
    limit = np.pi / 2 / np.median(np.diff(np.union1d(durations, [0])))
    furthest = max(limit, SCALE_SLIP * scale)
    if grid := grid_step(durations):
        limit = furthest = np.pi / 2 / grid
    elif len(durations) >= 8:
        limit = max(limit, 2 * scale)
    count = min(_MOST_FREQUENCIES, int(furthest / step) + 1)
    fine = np.arange(math.isqrt(count) + 1)
    turns = [np.exp(2j * step * np.outer(multiples, durations)) for multiples in (fine * len(fine), fine)]
    return np.outer(np.arange(count) * step, [1, -1]).ravel(), turns, limit
