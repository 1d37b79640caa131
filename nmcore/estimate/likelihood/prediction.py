"""What an ansatz predicts for one block, with its gradient, and how that compares with the counts.

Gradients are costly and need not be exact, so they come from coarse patterns. What those miss is computed once, with
error control, and added as a fixed `correction`.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from nmcore.arrays import Floats, Ints
from nmcore.data.counts import parities
from nmcore.dynamics.evolution import amplitudes
from nmcore.dynamics.generator import Generator
from nmcore.dynamics.gradients import amplitudes_and_gradients, in_states, localised
from nmcore.dynamics.pattern import Pattern, adaptive_pattern
from nmcore.errors import AccuracyError
from nmcore.estimate.likelihood.ansatz import Ansatz
from nmcore.estimate.likelihood.blocks import Block, Observable

_MAX_EDGES = 2e6  # in the patterns of a usual block, at a cut of 0.01
_TIGHTENING = 6
_NEGLIGIBLE_CHI2 = 0.5


class Predictor:
    """A block's patterns, grown at θ. The block depends on the unknowns in `columns` alone."""

    def __init__(self, ansatz: Ansatz, block: Block, generator: Generator, theta: Floats, cut: float) -> None:
        self.block, self.cut, self._unit, self._generator = block, cut, ansatz.unit, generator
        self._patterns: list[tuple[Pattern, Ints]] = []
        size, self.edges = 0, 0
        limit = _MAX_EDGES * max(1, len(block.observables) / 30) * max(1, 0.01 / cut) ** 0.5
        for observable in block.observables:
            durations = observable.durations / self._unit
            pattern = adaptive_pattern(generator, observable.pauli, observable.layer, durations, cut, size)
            self._patterns.append(localised(pattern))
            size, self.edges = len(pattern.image), self.edges + len(pattern.target)
            if self.edges > limit:
                raise AccuracyError(f"the gradients need more than {limit:,.0f} terms on one pair of qubits")
        self._readout = ansatz.readout_places(block.sites if block.is_read else ())
        self.columns = np.unique(np.concatenate([self._readout, *(slots[1:] - 1 for _, slots in self._patterns)]))
        self.grown_at = theta[self.columns]
        self.correction = np.zeros(block.counts.shape)
        self.corrected_at: Floats | None = None

    def chances(self, theta: Floats) -> Floats:
        """The probabilities of the outcomes: (outcomes, cells)."""
        return self._to_chances(theta) @ (self._means(theta, exact=self.corrected_at is not None) + self.correction)

    def chances_and_slopes(self, theta: Floats) -> tuple[Floats, Floats]:
        """The probabilities, and their derivatives by θ[columns]: (outcomes, cells, columns)."""
        means, slopes = np.ones(self.correction.shape), np.zeros((*self.correction.shape, len(self.columns)))
        values = np.append(1.0, theta)
        for observable, (pattern, slots) in zip(self.block.observables, self._patterns, strict=True):
            found = amplitudes_and_gradients(pattern, values[slots], observable.durations / self._unit, self.cut / 30)
            found = self._read(observable, pattern, found)
            means[observable.subset, observable.cells] = found[:, 0]
            places = np.searchsorted(self.columns, slots[1:] - 1)
            slopes[observable.subset][observable.cells[:, None], places] = found[:, 1:]
        if self.corrected_at is not None:
            means = self._means(theta, exact=True) + self.correction
        to_chances = self._to_chances(theta)
        slopes = np.tensordot(to_chances, slopes, 1)
        for place in self._readout:
            # The probabilities are linear in each readout error, so a finite difference is exact.
            moved = self._to_chances(theta + (np.arange(len(theta)) == place))
            slopes[:, :, np.searchsorted(self.columns, place)] = (moved - to_chances) @ means
        return to_chances @ means, slopes

    def correct(self, generator: Generator, theta: Floats) -> None:
        """Make the probabilities at θ, where `generator` is, as exact as the shots need.

        The cut is tightened until an observable moves by a small part of its shot noise, summed over all circuits.
        The error that is left is several times smaller again.
        """
        coarse, shots = self._means(theta, exact=True), self.block.shots
        exact = coarse.copy()
        for observable, (pattern, _) in zip(self.block.observables, self._patterns, strict=True):
            at, durations = (observable.subset, observable.cells), observable.durations / self._unit
            # Two coarse cuts may agree merely because they keep the same states.
            loosest = 0.15 / np.sqrt(shots[observable.cells].sum())
            cut, change = min(self.cut, loosest * _TIGHTENING**2), np.inf
            while change > _NEGLIGIBLE_CHI2 or cut > loosest:
                if (cut := cut / _TIGHTENING) < 1e-15:
                    raise AccuracyError("rounding errors are larger than the shot noise")
                room = 2 * len(pattern.image)
                pattern = adaptive_pattern(generator, observable.pauli, observable.layer, durations, cut, room)
                found = amplitudes(pattern, generator.values, durations, cut / 30)
                before, exact[at] = exact[at], self._read(observable, pattern, found[:, :, None])[:, 0]
                change = shots[observable.cells] @ (exact[at] - before) ** 2
        self.correction, self.corrected_at = exact - coarse, theta[self.columns]

    def is_exact(self, theta: Floats, reach: Floats) -> bool:
        """Whether the correction still holds. It is of high order in θ, so it changes a few times faster than θ."""
        if self.corrected_at is None:
            return False
        moved = np.linalg.norm((theta[self.columns] - self.corrected_at) / reach[self.columns])
        return 3 * moved * np.sqrt(np.mean(self.correction[1:] ** 2)) < 0.3 / np.sqrt(self.block.shots.sum())

    def _means(self, theta: Floats, *, exact: bool) -> Floats:
        """If `exact`, the Taylor series run on until they are smooth in θ to well within the shot noise."""
        negligible = min(self.cut / 30, 0.002 / np.sqrt(self.block.shots.sum()) if exact else np.inf)
        means, values = np.ones(self.correction.shape), np.append(1.0, theta)
        for observable, (pattern, slots) in zip(self.block.observables, self._patterns, strict=True):
            found = amplitudes(pattern, values[slots], observable.durations / self._unit, negligible)
            means[observable.subset, observable.cells] = self._read(observable, pattern, found[:, :, None])[:, 0]
        return means

    def _read(self, observable: Observable, pattern: Pattern, found: Floats) -> Floats:
        prepared = observable.prepared(pattern, self._generator)
        return in_states(np.ascontiguousarray(found), prepared, observable.start, observable.time)

    def _to_chances(self, theta: Floats) -> Floats:
        """The matrix from the parities' means to the probabilities of what is read."""
        size = len(self.correction)
        confusion = [np.array([[1 - e0, e1], [e0, 1 - e1]]) for e0, e1 in theta[self._readout].reshape(-1, 2)]
        return reduce(np.kron, confusion or [np.eye(size)]) @ parities(size.bit_length() - 1) / size


@dataclass(frozen=True, eq=False)
class Comparison:
    """A block's `counts` against `chances`, both (outcomes, cells).

    Both gain a `pad` of part of a shot, so an outcome that the model forbids has a finite weight. That leaves the
    score's mean at 0. A `blur` raises the pad to that probability, for models that are not yet exact.
    """

    counts: Floats
    chances: Floats
    blur: float = 0.0

    @property
    def shots(self) -> Floats:
        return self.counts.sum(axis=0)

    @property
    def pad(self) -> Floats:
        return np.minimum(0.5, self.shots / 100) + self.blur * self.shots

    @property
    def variance(self) -> Floats:
        return np.maximum(self.chances, 0) * self.shots + self.pad

    @property
    def residuals(self) -> Floats:
        return self.counts - self.chances * self.shots

    @property
    def deviance(self) -> float:
        """−2 log likelihood, counted from a perfect fit. It goes on as a parabola where a probability is negative."""
        variance, seen = self.variance, self.counts + self.pad
        gap, below = seen - variance, np.minimum(self.chances, 0) * self.shots
        return float((2 * (seen * np.log1p(gap / variance) - gap) + below * (below - 2 * self.counts) / self.pad).sum())

    def score_and_fisher(self, slopes: Floats) -> tuple[Floats, Floats]:
        """The gradient of the log likelihood and its expected curvature."""
        root = np.sqrt(self.variance)
        whitened = (slopes * (self.shots / root)[:, :, None]).reshape(root.size, -1)
        return (self.residuals / root).ravel() @ whitened, whitened.T @ whitened
