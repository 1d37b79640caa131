"""Where a fit starts: the data's own time scale, and first guesses in units of it."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np

from nmcore.arrays import Floats, Mask
from nmcore.data.counts import parities
from nmcore.engines.block import Block, narrowed
from nmcore.engines.choice import choose
from nmcore.estimate.likelihood.ansatz import Ansatz
from nmcore.model.dynamics import CONSTANTS, Dynamics
from nmcore.model.pauli import CODE
from nmcore.model.quantity import Quantity
from nmcore.model.structure import Structure

_CHANGED = 0.3  # the rms change of the signals that marks half of the time scale
_FEWEST_SHOTS = 100
_MOST_FREQUENCIES = 40_000
_FAR = 20  # times `learn.scale`, which may be a slip of a decimal place
_FAR_BETTER = 1.1
_FEWEST_UNEVEN = 8  # durations. With fewer, some fast rotation always fits by chance.


def time_scale(structure: Structure, blocks: Sequence[Block], least_change: float = _CHANGED) -> float:
    """Twice the duration at which the signals have clearly left their start, and at most the longest duration."""
    nothing, columns = Dynamics(structure.n_sites), []
    sample = narrowed(blocks[:: max(1, len(blocks) // 20)])
    engine = choose(nothing, CONSTANTS, sample)
    for block in sample:
        start = engine.forward(block, 0.1).chances(CONSTANTS)
        change = (block.means - parities(len(start).bit_length() - 1) @ start)[1:3]
        columns.append([block.duration, block.shots, (change**2).mean(axis=0) - 1 / block.shots])
    duration, shots, square = np.hstack(columns)
    durations, time = np.unique(duration, return_inverse=True)
    total, change = np.cumsum(np.bincount(time, shots)), np.cumsum(np.bincount(time, shots * square))
    # A duration with few shots is pooled with those after it, so that one stray circuit cannot set the scale.
    least = max(_FEWEST_SHOTS, total[-1] / 500)
    last = np.minimum(np.searchsorted(total, np.append(0, total[:-1]) + least), len(total) - 1)
    pooled, change = total[last] - np.append(0, total[:-1]), change[last] - np.append(0, change[:-1])
    changed = (change / pooled > least_change**2 + 1.5 / np.sqrt(pooled)) & (durations[last] > 0)
    return float(min(2 * durations[last][changed].min(initial=np.inf), durations[-1])) or 1.0


def starts(ansatz: Ansatz, blocks: Sequence[Block]) -> Iterator[Floats]:
    """First guesses without end, the most promising first. The user's own guesses lead."""
    plain, longest = ansatz.table["start"], max(block.duration.max() for block in blocks) / ansatz.unit
    guessed = ~np.isnan(ansatz.guesses)
    tried: list[Floats] = []
    for peaks, trusts_guesses in zip(_periodogram(ansatz, blocks), (True, False, False, False), strict=True):
        theta = plain.copy()
        for place, value in peaks.items():
            theta[place] = value if abs(value) > 0.1 / max(longest, 1) else plain[place]
        theta = np.where(guessed & (trusts_guesses | (theta == plain)), ansatz.guesses, theta)
        if all(abs(theta - other).max() > 1 / max(longest, 1) for other in tried):
            tried.append(theta)
            yield theta.copy()
    if abs(tried[0] - plain).max() > 1:
        yield plain.copy()
    rng, centre = np.random.default_rng(0), np.where(guessed, ansatz.guesses, plain)
    while True:
        shaken = centre + rng.normal(size=len(plain)) * ansatz.table["start_spread"]
        yield np.clip(shaken, ansatz.table["low"], ansatz.table["high"])


def _periodogram(ansatz: Ansatz, blocks: Sequence[Block]) -> list[dict[int, float]]:
    """For each term on one qubit, the λ whose bare rotation correlates best with that qubit's signals.

    There are four answers: for the signals as they are, the same far beyond the expected size of λ, for the signals
    less their means (readout error can outweigh a faint fringe), and the runner-up of those.
    """
    places = {
        next(iter(strings)).factors[0]: place
        for place, u in enumerate(ansatz.unknowns)
        if isinstance(u.key, Quantity) and u.key.kind == "lambda"
        if len(u.key.a.sites) == 1 and list((strings := u.key.a.strings).values()) == [1]
    }
    signals = defaultdict(list)
    for block in narrowed(blocks) if places else ():
        means, shots = block.means, block.shots
        for seen in (observable for observable in block.observables if len(observable.pauli) == 1):
            ((site, letter),) = seen.pauli.factors
            axes = [axis for axis in "XYZ" if axis != letter and (site, axis) in places]
            if not axes or seen.gates_on(site):
                continue
            prepared, sign = seen.preparation(site)
            weights, measured = shots[seen.cells], means[seen.subset, seen.cells]
            for axis in axes:
                # About Z, X turns into Y: the signal is Re e^{2iλT} along the start, and ± Im e^{2iλT} across it.
                across = 1j if (CODE[letter] - CODE[axis]) % 3 == 1 else -1j
                phase = sign * weights * ((prepared == CODE[letter]) + across * (prepared == CODE[letter] ^ CODE[axis]))
                centred = measured - np.average(measured, weights=weights)
                signals[places[site, axis]].append([block.duration[seen.cells], phase * measured, phase * centred])
    peaks = {place: _strongest(ansatz, *np.hstack(found)) for place, found in signals.items()}
    return [{place: found[rank] for place, found in peaks.items()} for rank in range(4)]


def _strongest(ansatz: Ansatz, duration: Floats, *weighted: Floats) -> tuple[float, ...]:
    durations, time = np.unique(duration.real / ansatz.unit, return_inverse=True)
    signals = np.array([np.bincount(time, part.real) + 1j * np.bincount(time, part.imag) for part in weighted])
    if not durations[-1] or not signals.any():
        return (0.0,) * 4
    trials, turns, limit = _trials(tuple(durations.tolist()), (ansatz.structure.rough_scale or 0) * ansatz.unit)
    # The trials come in pairs ±λ. Their rotations are products of a coarse and a fine one, which saves exponentials.
    raw, centred = (
        np.stack([((turns[0] * own) @ turns[1].T).real.ravel() for own in (signal, signal.conj())], axis=1).ravel()
        for signal in signals
    )

    def best(power: Floats, allowed: Mask) -> int:
        """Of equal peaks the first wins: the slowest, and the positive one."""
        power = np.where(allowed, power[: len(trials)], -np.inf)
        return int(np.argmax(power >= power.max() - 1e-6 * abs(signals).sum()))

    usual = abs(trials) < limit
    first, far, second = best(raw, usual), best(raw, abs(trials) >= 0), best(centred, usual)
    runner_up = best(centred, usual & (abs(abs(trials) - abs(trials[second])) > 2 / durations[-1]))
    return tuple(trials[[first, far if raw[far] > _FAR_BETTER * raw[first] else first, second, runner_up]].tolist())


@lru_cache(maxsize=4)
def _trials(times: tuple[float, ...], scale: float) -> tuple[Floats, tuple[Floats, Floats], float]:
    """The λ to try, and the limit of the usual ones. Durations on a grid cannot tell any beyond π / 2 step."""
    durations, step = np.array(times), 0.1 / times[-1]
    limit = np.pi / 2 / np.median(np.diff(np.union1d(durations, [0])))
    furthest = max(limit, _FAR * scale)
    if grid := grid_step(durations):
        limit = furthest = np.pi / 2 / grid
    elif len(durations) >= _FEWEST_UNEVEN:
        limit = max(limit, 2 * scale)
    count = min(_MOST_FREQUENCIES, int(furthest / step) + 1)
    fine = np.arange(math.isqrt(count) + 1)
    coarse_turns, fine_turns = (np.exp(2j * step * np.outer(k, durations)) for k in (fine * len(fine), fine))
    return np.outer(np.arange(count) * step, [1, -1]).ravel(), (coarse_turns, fine_turns), limit


def grid_step(durations: Floats) -> float | None:
    """The step of the grid that the ascending durations lie on, if they do."""
    gaps = np.diff(durations)
    if len(gaps) and abs(gaps / gaps.min() - np.round(gaps / gaps.min())).max() < 0.02:
        return float((durations[-1] - durations[0]) / np.round(gaps / gaps.min()).sum())
    return None
