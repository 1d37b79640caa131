"""The hierarchy as an engine: any model, at short durations.

Gradients are costly and need not be exact, so they come from coarse patterns. What those miss is computed once, with
error control, and added as a fixed correction.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from nmcore.arrays import Codes, Floats, Ints
from nmcore.data.counts import parities
from nmcore.engines.block import Block, Observable
from nmcore.engines.engine import Engine, Forward, tolerance_for
from nmcore.engines.hierarchy.assembly import assemble
from nmcore.engines.hierarchy.evolution import amplitudes, evolve
from nmcore.engines.hierarchy.generator import Generator
from nmcore.engines.hierarchy.gradients import amplitudes_and_gradients, in_states, localised
from nmcore.engines.hierarchy.pattern import Pattern, adaptive_pattern
from nmcore.errors import AccuracyError
from nmcore.model.pauli import CODE
from nmcore.progress import Workers

MAX_OBSERVABLES = 400_000
_MAX_EDGES = 2e6  # in the patterns of a usual block, at a cut of 0.01
_TIGHTENING = 6
_NEGLIGIBLE_CHI2 = 0.5


class Hierarchy(Engine):
    name = "hierarchy"
    truncates = True

    @cached_property
    def generator(self) -> Generator:
        return assemble(self.dynamics, self.values)

    def refusal(self, blocks: Sequence[Block]) -> str | None:
        dynamics = self.dynamics
        if dynamics.switches or dynamics.preparation or dynamics.pulse_error or dynamics.time_offset:
            return "telegraphs, the time offset and errors of preparation and pulses are out of reach"
        if any(block.table.has_pulses for block in blocks[:1]):
            return "only a gate at the midpoint is possible"
        if sum(len(block.observables) for block in blocks) > MAX_OBSERVABLES:
            return f"the limit is {MAX_OBSERVABLES:,} observables, counting each sequence of gates apart"
        return None

    def cost(self, blocks: Sequence[Block]) -> float:
        return 1e-4 * sum(len(block.rows) for block in blocks)

    def forward(self, block: Block, cut: float) -> Forward:
        return _Patterns(self, block, cut)

    def exact(self, blocks: Sequence[Block], tolerance: float | None, workers: Workers, label: str) -> list[Floats]:
        """An observable is evolved once under each sequence of gates, for all blocks that measure it."""
        tasks = defaultdict(list)
        for index, block in enumerate(blocks):
            for seen in block.observables:
                tasks[seen.sequence, seen.pauli].append((index, seen))

        def compute(parts: list[tuple[int, Observable]]) -> Floats:
            listed = np.concatenate([seen.durations[seen.time] for _, seen in parts]) / self.dynamics.unit
            durations, time = np.unique(listed, return_inverse=True)
            times = np.split(time, np.cumsum([len(seen.cells) for _, seen in parts])[:-1])

            def read(pattern: Pattern, found: Floats) -> Floats:
                lanes, prepared = np.ascontiguousarray(found[:, :, None]), []
                for (_, seen), own in zip(parts, times, strict=True):
                    prepared.append(in_states(lanes, _prepared(seen, pattern, self.generator), seen.start, own)[:, 0])
                return np.concatenate(prepared)

            shots = np.bincount(time, np.concatenate([blocks[index].shots[seen.cells] for index, seen in parts]))
            first, needed = parts[0][1], tolerance or tolerance_for(shots.max())
            return evolve(self.generator, first.pauli, _layer(first, self.generator), durations, read, needed)

        means = [np.ones(block.counts.shape) for block in blocks]
        for parts, found in zip(tasks.values(), workers.map(compute, list(tasks.values()), label), strict=True):
            for index, seen in parts:
                means[index][seen.subset, seen.cells], found = found[: len(seen.cells)], found[len(seen.cells) :]
        return list(map(_to_chances, means))


class _Patterns(Forward):
    """A block's patterns, grown at the engine's values."""

    step = 1e-3

    def __init__(self, engine: Hierarchy, block: Block, cut: float) -> None:
        self._block, self._cut, self._unit, self._generator = block, cut, engine.dynamics.unit, engine.generator
        self._patterns: list[tuple[Pattern, Ints]] = []
        size, limit = 0, _MAX_EDGES * max(1, len(block.observables) / 30) * max(1, 0.01 / cut) ** 0.5
        for seen in block.observables:
            layer, durations = _layer(seen, self._generator), seen.durations / self._unit
            pattern = adaptive_pattern(self._generator, seen.pauli, layer, durations, cut, size)
            self._patterns.append(localised(pattern))
            size, self.work = len(pattern.image), self.work + len(pattern.target)
            if self.work > limit:
                raise AccuracyError(f"the gradients need more than {limit:,.0f} terms on one pair of qubits")
        self.slots = np.unique(np.concatenate([slots[1:] for _, slots in self._patterns]))
        self._correction = np.zeros(block.counts.shape)
        self._corrected_at: Floats | None = None

    def chances(self, values: Floats) -> Floats:
        return _to_chances(self._means(values, exact=self._corrected_at is not None) + self._correction)

    def chances_and_slopes(self, values: Floats) -> tuple[Floats, Floats]:
        means, slopes = np.ones(self._correction.shape), np.zeros((*self._correction.shape, len(self.slots)))
        for seen, (pattern, slots) in zip(self._block.observables, self._patterns, strict=True):
            found = amplitudes_and_gradients(pattern, values[slots], seen.durations / self._unit, self._cut / 30)
            found = self._read(seen, pattern, found)
            means[seen.subset, seen.cells] = found[:, 0]
            slopes[seen.subset][seen.cells[:, None], np.searchsorted(self.slots, slots[1:])] = found[:, 1:]
        return _to_chances(means) if self._corrected_at is None else self.chances(values), _to_chances(slopes)

    def refine(self, engine: Engine) -> None:
        """The cut is tightened until an observable moves by a small part of its shot noise, summed over all circuits.

        The error that is left is several times smaller again.
        """
        assert isinstance(engine, Hierarchy)
        coarse, shots, generator = self._means(engine.values, exact=True), self._block.shots, engine.generator
        exact = coarse.copy()
        for seen, (pattern, _) in zip(self._block.observables, self._patterns, strict=True):
            at, durations, layer = (seen.subset, seen.cells), seen.durations / self._unit, _layer(seen, generator)
            # Two coarse cuts may agree merely because they keep the same states.
            loosest = 0.15 / np.sqrt(shots[seen.cells].sum())
            cut, change = min(self._cut, loosest * _TIGHTENING**2), np.inf
            while change > _NEGLIGIBLE_CHI2 or cut > loosest:
                if (cut := cut / _TIGHTENING) < 1e-15:
                    raise AccuracyError("rounding errors are larger than the shot noise")
                pattern = adaptive_pattern(generator, seen.pauli, layer, durations, cut, 2 * len(pattern.image))
                found = amplitudes(pattern, generator.values, durations, cut / 30)
                before, exact[at] = exact[at], self._read(seen, pattern, found[:, :, None])[:, 0]
                change = shots[seen.cells] @ (exact[at] - before) ** 2
        self._correction, self._corrected_at = exact - coarse, engine.values[self.slots]

    def holds(self, values: Floats, reach: Floats) -> bool:
        """The correction is of high order in the values, so it changes a few times faster than they do."""
        if self._corrected_at is None:
            return False
        moved = np.linalg.norm((values[self.slots] - self._corrected_at) / reach[self.slots])
        return 3 * moved * np.sqrt(np.mean(self._correction[1:] ** 2)) < 0.3 / np.sqrt(self._block.shots.sum())

    def _means(self, values: Floats, *, exact: bool) -> Floats:
        """If `exact`, the Taylor series run on until they are smooth in the values to well within the shot noise."""
        negligible = min(self._cut / 30, 0.002 / np.sqrt(self._block.shots.sum()) if exact else np.inf)
        means = np.ones(self._correction.shape)
        for seen, (pattern, slots) in zip(self._block.observables, self._patterns, strict=True):
            found = amplitudes(pattern, values[slots], seen.durations / self._unit, negligible)
            means[seen.subset, seen.cells] = self._read(seen, pattern, found[:, :, None])[:, 0]
        return means

    def _read(self, seen: Observable, pattern: Pattern, found: Floats) -> Floats:
        return in_states(np.ascontiguousarray(found), _prepared(seen, pattern, self._generator), seen.start, seen.time)


def _layer(seen: Observable, generator: Generator) -> Codes:
    if not seen.sequence:
        return np.zeros(generator.n_sites, np.uint8)
    return _CODES[np.frombuffer(seen.sequence.layers[0][1].encode(), np.uint8)]


_CODES = np.array([CODE.get(chr(byte), 0) for byte in range(128)], np.uint8)


def _prepared(seen: Observable, pattern: Pattern, generator: Generator) -> NDArray[np.int8]:
    """What each leg-free string of the pattern counts for in each start: (starts, free)."""
    if seen.plan is not None:
        return pattern.on_products(seen.plan.prep_basis, seen.plan.prep_bits, np.asarray(seen.starts))
    keys = np.array([generator.key(prep) for prep in seen.starts], np.uint64)
    return (keys[:, None] == pattern.keys).astype(np.int8)


def _to_chances(means: Floats) -> Floats:
    """From the parities' means, along the first axis."""
    return np.tensordot(parities(len(means).bit_length() - 1) / len(means), means, 1)
