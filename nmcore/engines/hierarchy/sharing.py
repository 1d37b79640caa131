"""The patterns that the blocks of a lattice share: grown once on its ring, and given the weights of each place."""

import threading
from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from nmcore.arrays import Floats, Ints, Mask
from nmcore.caching import once_per_object
from nmcore.engines.block import Block
from nmcore.engines.hierarchy.assembly import generator_at
from nmcore.engines.hierarchy.bundle import Bundle, grown_patterns
from nmcore.engines.hierarchy.generator import Generator
from nmcore.engines.hierarchy.ring import Ring
from nmcore.errors import AccuracyError

T = TypeVar("T")

_MOST_EDGES = 2e5  # of the average shared pattern. They are all held at once, where a block's own are used one by one.
_LOOSER = 1.4  # Being grown for large weights, a shared pattern is then as exact as a block's own at the same cut.


@once_per_object
def _forms(block: Block) -> tuple[bytes, ...]:
    """What each observable is, wherever the block lies. There are none unless all qubits get the same gates."""
    every = block.observables
    durations = np.unique(block.duration).tobytes()
    layers = (timeline.layers.gates for timeline in {seen.timeline for seen in every})
    strings = (repr([(q - block.sites[0], letter) for q, letter in seen.pauli.factors]) for seen in every)
    forms = (seen.timeline.pulses.fingerprint + own.encode() + durations for seen, own in zip(every, strings))  # noqa: B905
    return tuple(forms) if all((gates == gates[:, :1]).all() for gates in layers) else ()


class SharedPatterns:
    """The ring's patterns at the real `values`. Each is grown when a thread first asks for it."""

    def __init__(self, ring: Ring, values: Floats) -> None:
        self._ring, self._values, self._offset = ring, values, ring.dynamics.time_offset.at(values)
        self._made: dict[Hashable, Any] = {}
        self._locks: dict[Hashable, threading.Lock] = {}

    def bundle(self, block: Block, cut: float, own: slice) -> Bundle | None:
        """For these of the block's observables. None if the ring's patterns do not serve this block."""
        ring, n, forms = self._ring, block.n_sites, _forms(block)[own]
        *samples, unfit = self._once(block.longest, self._samples, block.longest)
        shift = (block.sites[0] - ring.home) % n
        if not forms or unfit[list(block.sites)].any():
            return None
        bundle, sites = self._once((forms, cut), self._grow, block, own, cut, shift, *samples)
        if bundle is None or sites is None or unfit[(sites + shift) % n].any():
            return None
        place = bundle.slot // n, (bundle.slot + shift) % n
        return replace(bundle, gain=ring.factors[place], slot=ring.slots[place], shift=shift, is_shared=True)

    def _once(self, key: Hashable, make: Callable[..., T], *arguments: Any) -> T:
        with self._locks.setdefault(key, threading.Lock()):
            if key not in self._made:
                self._made[key] = make(*arguments)
            return self._made[key]

    def _samples(self, longest: float) -> tuple[Generator, Floats, Mask]:
        large, real, unfit = self._ring.samples(self._values, longest / self._ring.dynamics.unit + self._offset)
        return generator_at(self._ring.dynamics, large), real, unfit

    def _grow(
        self, block: Block, own: slice, cut: float, shift: int, generator: Generator, also_at: Floats
    ) -> tuple[Bundle, Ints] | tuple[None, None]:
        """The block's patterns, moved back by `shift` to the ring's home, and the sites that they touch."""
        times = np.unique(block.duration)
        n = block.n_sites
        at_home = [
            replace(seen, pauli=seen.pauli.relabel({q: (q - shift) % n for q in block.sites}), durations=times)
            for seen in block.observables[own]
        ]
        try:
            limit = _MOST_EDGES * len(at_home)
            patterns = grown_patterns(generator, at_home, _LOOSER * cut, self._offset, limit, also_at=[also_at])
        except AccuracyError:
            return None, None
        return patterns, self._ring.sites(patterns.slot)
