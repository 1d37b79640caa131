"""Where a fit starts: the data's own time scale, and first guesses in units of it."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from nmcore.arrays import Floats
from nmcore.data.counts import parities
from nmcore.engines.block import Block
from nmcore.engines.choice import choose
from nmcore.estimate.likelihood.ansatz import Ansatz
from nmcore.model.dynamics import CONSTANTS, Dynamics
from nmcore.model.pauli import CODE
from nmcore.model.quantity import Quantity
from nmcore.model.structure import Structure
from nmcore.progress import Workers

_CHANGED = 0.3  # the rms change of the signals that marks half of the time scale
_FEWEST_SHOTS = 100
_MOST_FREQUENCIES = 4000


def time_scale(structure: Structure, blocks: Sequence[Block]) -> float:
    """Twice the duration at which the signals have clearly left their start, and at most the longest duration."""
    nothing, columns = Dynamics(structure.n_sites), []
    sample = blocks[:: max(1, len(blocks) // 20)]
    still = choose(nothing, CONSTANTS, sample).exact(sample, 0.1, Workers(1), "")
    for block, start in zip(sample, still, strict=True):
        change = (block.means - parities(len(start).bit_length() - 1) @ start)[1:3]
        columns.append([block.duration, block.shots, (change**2).mean(axis=0) - 1 / block.shots])
    duration, shots, square = np.hstack(columns)
    durations, time = np.unique(duration, return_inverse=True)
    total, change = np.cumsum(np.bincount(time, shots)), np.cumsum(np.bincount(time, shots * square))
    # A duration with few shots is pooled with those after it, so that one stray circuit cannot set the scale.
    least = max(_FEWEST_SHOTS, total[-1] / 500)
    last = np.minimum(np.searchsorted(total, np.append(0, total[:-1]) + least), len(total) - 1)
    pooled, change = total[last] - np.append(0, total[:-1]), change[last] - np.append(0, change[:-1])
    changed = (change / pooled > _CHANGED**2 + 1.5 / np.sqrt(pooled)) & (durations[last] > 0)
    longest = durations[durations <= 1e3 * np.median(durations)].max()  # nor can one mistyped duration
    return float(min(2 * durations[last][changed].min(initial=np.inf), longest)) or 1.0


def starts(ansatz: Ansatz, blocks: Sequence[Block]) -> Iterator[Floats]:
    """First guesses without end, the most promising first."""
    plain = ansatz.table["start"]
    seeded, longest = plain.copy(), max(block.duration.max() for block in blocks) / ansatz.unit
    for place, value in _periodogram(ansatz, blocks).items():
        seeded[place] = value if abs(value) > 0.1 / max(longest, 1) else plain[place]
    yield seeded
    rng = np.random.default_rng(0)
    if abs(seeded - plain).max() > 1:
        yield plain.copy()
    while True:
        shaken = plain + rng.normal(size=len(plain)) * ansatz.table["shake"]
        yield np.clip(shaken, ansatz.table["low"], ansatz.table["high"])


def _periodogram(ansatz: Ansatz, blocks: Sequence[Block]) -> dict[int, float]:
    """For each term on one qubit, the λ whose bare rotation correlates best with that qubit's signals."""
    places = {
        u.key.a.factors[0]: place
        for place, u in enumerate(ansatz.unknowns)
        if isinstance(u.key, Quantity) and u.key.kind == "lambda" and len(u.key.a) == 1
    }
    signals = defaultdict(list)
    for block in blocks:
        means, shots = block.means, block.shots
        for seen in (observable for observable in block.observables if len(observable.pauli) == 1):
            ((site, letter),) = seen.pauli.factors
            prepared, sign = seen.preparation(site)
            for axis in (
                axis for axis in "XYZ" if axis != letter and (site, axis) in places and not seen.gates_on(site)
            ):
                # About Z, X turns into Y: the signal is Re e^{2iλT} along the start, and ± Im e^{2iλT} across it.
                across = 1j if (CODE[letter] - CODE[axis]) % 3 == 1 else -1j
                phase = (prepared == CODE[letter]) + across * (prepared == CODE[letter] ^ CODE[axis])
                weighted = phase * sign * (means[seen.subset] * shots)[seen.cells]
                signals[places[site, axis]].append([block.duration[seen.cells] / ansatz.unit, weighted])
    return {place: _strongest(*np.hstack(found)) for place, found in signals.items()}


def _strongest(duration: Floats, weighted: Floats) -> float:
    durations, time = np.unique(duration.real, return_inverse=True)
    signal = np.bincount(time, weighted.real) + 1j * np.bincount(time, weighted.imag)
    if not durations[-1] or not signal.any():
        return 0.0
    spacing = np.median(np.diff(np.union1d(durations, [0])))
    step = 0.05 / durations[-1]
    sizes = np.arange(0, min(np.pi / 2 / spacing, _MOST_FREQUENCIES * step), step)
    # Of equal peaks the first wins: the slowest, and the positive one.
    trials = np.stack([sizes, -sizes], axis=1).ravel()
    power = np.concatenate(
        [(np.exp(2j * np.outer(part, durations)) @ signal).real for part in np.array_split(trials, 20)]
    )
    return float(trials[np.argmax(power >= power.max() - 1e-6 * abs(signal).sum())])
