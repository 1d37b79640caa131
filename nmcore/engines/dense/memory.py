"""Noise with memory, as a hierarchy of density matrices that is cut at a fixed depth.

Each *process* is one mode, line or Lorentzian, with the kernel c e^{zτ}. It has one real *leg*, or two if it turns.
Beside the qubits' own density matrix there is an auxiliary one for each set of open legs. A commutator with the
coupling opens a leg, the leg drifts as e^{zτ}, and a commutator (Re c) or an anticommutator (Im c) closes it. See
docs/method.md. The space does not grow with the duration, so the cost is linear in that.
"""

import math
from collections.abc import Iterator, Mapping
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from nmcore.arrays import Floats, Mask
from nmcore.engines.dense.spaces import Action, Legs, by_slot
from nmcore.errors import AccuracyError
from nmcore.model.dynamics import ZERO, Bath, Dynamics, Weight
from nmcore.model.pauli import Pauli

MAX_QUBITS_WITH_MEMORY = 4
_MOST_ROWS = 400_000
DEEPEST = 60
TOO_STRONG = "the noise is too strong for its long memory"

Couplings = Mapping[Pauli, tuple[Weight, Weight]]


class Process(NamedTuple):
    """A bath's `legs`, and what it adds to the generator."""

    bath: Bath
    legs: tuple[int, ...]
    pieces: list[tuple[Action, Weight]]


def has_memory(dynamics: Dynamics) -> bool:
    return any(_baths(dynamics))


def _baths(dynamics: Dynamics) -> Iterator[tuple[Bath, bool]]:
    """Each Gaussian noise that is not static as a bath, whose `warm` couplings close it, and whether it is quantum."""
    yield from ((bath, True) for bath in dynamics.baths)
    for weights, decay, frequency in dynamics.fields:
        if decay or frequency:
            yield Bath(frequency, decay, {pauli: (weight, ZERO) for pauli, weight in weights.items()}), False
    for one in dynamics.correlations:
        if one.decay:
            opening, closing = (
                {a: (end.times(share), ZERO) for a, share in one.a.items()} for end in (Weight(1.0), one.weight)
            )
            yield Bath(ZERO, Weight(one.decay), opening, warm=closing), False


def _process(bath: Bath, is_quantum: bool, first: int) -> Process:
    legs = (first, first + 1)[: 1 + (is_quantum or bool(bath.frequency))]
    closing = bath.warm or bath.couplings
    # A leg decays at γ/2, and two legs turn into each other at ω.
    pieces = [
        (Action("drift", legs=(leg, to)), bath.decay.times(-0.5) if leg == to else bath.frequency.times(leg - to))
        for leg, to in product(legs, repeat=2)
    ]

    def add(kind: str, couplings: Couplings, part: int, sign: int, ends: tuple[int, int]) -> None:
        weights = ((pauli, parts[part].times(sign)) for pauli, parts in couplings.items() if parts[part])
        pieces.extend((action._replace(kind=kind, legs=ends), weight) for action, weight in by_slot(weights))  # type: ignore[arg-type]

    for part, leg in enumerate(legs):
        add("force", bath.couplings, part, 1 - 2 * part, (-1, leg))
        add("force", closing, part, 1 - 2 * part, (leg, -1))
        add("anticommutator", bath.couplings if is_quantum else {}, 1 - part, 1, (leg, -1))
    return Process(bath, legs, pieces)


class MemoryNoise:
    """The processes of some dynamics, in circuits up to `longest` that play the `controls` at these mean `levels`."""

    def __init__(self, dynamics: Dynamics, controls: tuple[str, ...], levels: Floats, longest: float) -> None:
        self._controls, self._levels, self._longest = controls, levels, longest
        self._most = _MOST_ROWS >> 2 * dynamics.n_sites
        self.processes = [_process(*bath, 2 * index) for index, bath in enumerate(_baths(dynamics))]

    def pieces(self, chosen: Mask) -> list[tuple[Action, Weight]]:
        return [piece for index in np.flatnonzero(chosen) for piece in self.processes[index].pieces]

    def scales(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        """Of each process: |ω|, γ/2, and the rms noise that each control multiplies (processes, controls)."""
        baths = [one.bath for one in self.processes]
        sums = np.zeros((2, len(self.processes), len(self._controls)))
        for row, bath in enumerate(baths):
            for end, couplings in enumerate((bath.couplings, bath.warm or bath.couplings)):
                for pauli, (re, im) in couplings.items():
                    if pauli.control in self._controls:
                        sums[end, row, self._controls.index(pauli.control)] += math.hypot(re.at(values), im.at(values))
        frequency, decay = np.abs([[bath.frequency.at(values), bath.decay.at(values) / 2] for bath in baths]).T
        return frequency, decay, np.sqrt(sums.prod(axis=0))

    def bounds(self, values: Floats, legs: Legs) -> tuple[Floats, float]:
        """What the open legs add to the norm of each control's part of the generator, and to its damping."""
        frequency, decay, sizes = self.scales(values)
        norms = 4 * np.sqrt((legs.counts @ sizes**2).max(axis=0))
        norms[0] += (legs.counts @ frequency).max()
        return norms, (legs.counts @ decay).max()

    def legs(self, values: Floats, depth: int, negligible: float, first: int = -1) -> Legs:
        """Up to `depth` open legs, without the sets that cannot move a probability by more than `negligible`.

        Each open leg costs the square of its process's angle, and has a chance to act in each of its lifetimes. The
        process `first` is taken to first order, however faint it is.
        """
        _, decay, sizes = self.scales(values)
        # For each process, how often it forgets, and the angle by which it can turn a qubit before it does.
        lifetimes = 1 + decay * self._longest
        angles = 2 * sizes @ self._levels * self._longest / lifetimes
        sets: list[tuple[tuple[int, ...], float, float]] = [((), 1.0, 0.0)]
        for index, (share, chances) in enumerate(zip(np.minimum(angles**2, 1).tolist(), lifetimes, strict=True)):
            sets = [
                ((*counts, n), size * share**n, max(tries, chances * (n > 0)))
                for counts, size, tries in sets
                for n in range(1 + (index != first) * (depth - sum(counts)))
                if not n or size * share**n * max(tries, chances) > negligible
            ]
            if len(sets) > self._most:
                break
        kept = [counts for counts, _, _ in sets]
        kept += [(*counts[:first], 1, *counts[first + 1 :]) for counts in kept if first >= 0]
        return _legs(tuple(kept), tuple(one.legs for one in self.processes), self._most)

    def usual_depth(self, values: Floats, tolerance: float) -> int:
        """A guess, for estimates of the cost. Each level gains a factor 20 for a weak bath, and 2 for a trapped ion."""
        frequency, decay, sizes = self.scales(values)
        quanta = ((2 * sizes @ self._levels) ** 2 / (frequency**2 / 2 + decay**2 + self._longest**-2)).max()
        levels = math.log(tolerance / (min(quanta, 0.5) + tolerance)) / math.log((quanta + 0.3) / (quanta + 5))
        return min(1 + round(levels), DEEPEST)


@lru_cache(64)
def _legs(sets: tuple[tuple[int, ...], ...], owned: tuple[tuple[int, ...], ...], most: int) -> Legs:
    """Every way to share out these counts of open legs among the legs that each process has."""
    if sum(math.prod(n * (len(own) - 1) + 1 for n, own in zip(counts, owned, strict=False)) for counts in sets) > most:
        raise AccuracyError(TOO_STRONG)
    rows = (
        (counts, sum(shared, ()))
        for counts in sets
        for shared in product(
            *([(n - k, k) for k in range(n * (len(own) - 1) + 1)] for n, own in zip(counts, owned, strict=True))
        )
    )
    return Legs(*map(np.array, zip(*rows, strict=True)))
