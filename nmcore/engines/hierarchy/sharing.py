"""Where a block's patterns come from: its lattice's ring if it can, and else a search of their own."""

import threading
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from nmcore.arrays import Floats, Ints, Mask
from nmcore.data.circuits import Timeline
from nmcore.engines.block import Block
from nmcore.engines.hierarchy.bundle import Bundle
from nmcore.engines.hierarchy.generator import Generator
from nmcore.engines.hierarchy.pattern import Pattern, adaptive_pattern
from nmcore.engines.hierarchy.ring import Ring, moved
from nmcore.errors import AccuracyError
from nmcore.model.pauli import Pauli

T = TypeVar("T")

_MOST_EDGES = 4e5  # of one shared pattern. They are all held at once, where a block's own are used one by one.
_LOOSER = 1.4  # Being grown for large weights, a shared pattern is then as exact as a block's own at the same cut.

# An observable's letters, by their distance from the block's first site, and its timeline.
ShiftedObservable = tuple[tuple[tuple[int, str], ...], Timeline]


class _Likeness(NamedTuple):
    """What blocks must have in common to share patterns. `names` are the forms again, but quick to compare."""

    forms: tuple[ShiftedObservable, ...]
    names: tuple[bytes, ...]
    durations: tuple[float, ...]


_LIKENESS: WeakKeyDictionary[Block, _Likeness | None] = WeakKeyDictionary()


def _likeness(block: Block) -> _Likeness | None:
    """None unless each layer has the same gate on every qubit."""
    if block not in _LIKENESS:
        first, every = block.sites[0], block.observables
        forms = tuple((tuple((q - first, letter) for q, letter in seen.pauli.factors), seen.timeline) for seen in every)
        layers = (timeline.layers.gates for timeline in {seen.timeline for seen in every})
        is_even = all((gates == gates[:, :1]).all() for gates in layers)
        names = tuple(timeline.pulses.fingerprint + repr(letters).encode() for letters, timeline in forms)
        _LIKENESS[block] = _Likeness(forms, names, tuple(np.unique(block.duration).tolist())) if is_even else None
    return _LIKENESS[block]


class SharedPatterns:
    """The ring's patterns at the values of the `real` generator. Each is grown when a thread first asks for it."""

    def __init__(self, ring: Ring, real: Generator, unit: float, offset: float) -> None:
        self._ring, self._real, self._unit, self._offset = ring, real, unit, offset
        self._weights = ring.weights(real)
        self._made: dict[Hashable, Any] = {}
        self._locks: dict[Hashable, threading.Lock] = {}

    def bundle(self, block: Block, cut: float, own: slice) -> Bundle | None:
        """For these of the block's observables. None if the ring's patterns do not serve this block."""
        if (likeness := _likeness(block)) is None:
            return None
        ring, n, (forms, names, durations) = self._ring, self._real.n_sites, likeness
        *samples, unfit = self._once(durations[-1], self._samples, durations[-1])
        if unfit[list(block.sites)].any():
            return None
        if (
            grown := self._once((names[own], durations, cut), self._grow, forms[own], durations, cut, *samples)
        ) is None:
            return None
        (bundle, sites), shift = grown, (block.sites[0] - ring.home) % n
        if unfit[(sites + shift) % n].any():
            return None
        weights = self._weights[moved(bundle.slot, shift, n)]
        return replace(bundle, gain=weights["factor"], slot=weights["slot"], shift=shift, is_shared=True)

    def _once(self, key: Hashable, make: Callable[..., T], *arguments: Any) -> T:
        with self._locks.setdefault(key, threading.Lock()):
            if key not in self._made:
                self._made[key] = make(*arguments)
            return self._made[key]

    def _samples(self, longest: float) -> tuple[Generator, Floats, Mask]:
        large, real, unfit = self._ring.samples(self._real, longest / self._unit + self._offset)
        return self._ring.generator.at(large), real, unfit

    def _grow(
        self,
        forms: Sequence[ShiftedObservable],
        durations: Sequence[float],
        cut: float,
        generator: Generator,
        also_at: Floats,
    ) -> tuple[Bundle, Ints] | None:
        """With the sites that the patterns touch."""
        patterns: list[Pattern] = []
        times, offset = np.array(durations) / self._unit, self._offset
        for letters, timeline in forms:
            pauli = Pauli.of(((self._ring.home + far) % generator.n_sites, letter) for far, letter in letters)
            size = len(patterns[-1].rows) if patterns else 0
            try:
                pattern = adaptive_pattern(
                    generator, pauli, timeline, times, _LOOSER * cut, offset=offset, expected=size, also_at=[also_at]
                )
            except AccuracyError:
                return None
            if len(pattern.edges) > _MOST_EDGES:
                return None
            patterns.append(pattern)
        bundle = Bundle.of(patterns)
        return bundle, self._ring.sites(bundle.slot)
