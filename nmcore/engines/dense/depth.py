"""How deep the hierarchy of the noise with memory must be: it is deepened until nothing moves."""

from collections.abc import Callable, Iterator

import numpy as np

from nmcore.arrays import Floats, Mask
from nmcore.engines.dense.averaging import is_near
from nmcore.engines.dense.memory import DEEPEST, TOO_STRONG
from nmcore.engines.dense.spaces import Legs
from nmcore.engines.dense.system import DenseSystem
from nmcore.errors import AccuracyError

_SLOPES = 0.2  # cuts: the rms error at the depth of the final slopes. At 1, which a search has, ions end 0.5 σ off.
_DEEPEST_ROUGH = 26  # A search meets noise far too strong at its trial points, and should give those up soon.
_FIRST_CHANGE = 0.1  # about the least by which noise that is worth fitting moves the probabilities
_ROUGH = 0.2  # cuts: the error of probabilities that have not been refined


class Depth:
    """Opens the legs of a system, for probabilities to a `tolerance` and slopes to a `cut`.

    Until it `is_refined`, the probabilities are only as exact as a search for the minimum needs.
    """

    _legs: Legs  # at the depth that was last confirmed

    def __init__(self, system: DenseSystem, chances: Callable[[Floats], Floats], tolerance: float, cut: float) -> None:
        self._system, self._memory, self._chances = system, system.memory, chances
        self._finest = tolerance
        self._cut = cut
        self.is_refined = not (cut and system.memory.processes)
        self._errors = dict[int, float]()
        self._mark = np.ones(1)

    @property
    def _tolerance(self) -> float:
        return max(self._finest, _ROUGH * self._cut * (not self.is_refined))

    def _mark_at(self, values: Floats, depth: int) -> Floats:
        """What the error at a depth depends on. It goes with a power of the couplings that grows with the depth."""
        sizes = self._memory.scales(values)[2] @ self._system.levels * self._system.longest + 0.02
        return np.concatenate([self._system.strengths(values), sizes ** max(1, depth / 2), [self._tolerance]])

    def chances(self, values: Floats) -> Floats:
        """The probabilities at the first depth that a deeper one confirms. That is kept while the values are near.

        A fit sums its errors over all circuits, so there the rms counts, and the trend may spare the deepest run.
        """
        if not self._memory.processes:
            return self._chances(values)
        if self._errors and is_near(self._mark_at(values, max(self._errors)), self._mark):
            self._system.open(self._legs)
            return self._chances(values)
        depth, errors, before, legs = 0, dict[int, float](), None, None
        while depth < (DEEPEST if self.is_refined else _DEEPEST_ROUGH):
            deeper = depth + 1 + depth // 5
            self._system.open(more := self._memory.legs(values, deeper, self._tolerance))
            after = before if more is legs else self._chances(values)
            if legs:
                change, last = abs(after - before), [_FIRST_CHANGE, *errors.values()][-1]  # type: ignore[operator]
                errors[depth] = error = np.sqrt(np.mean(change**2)) if self._cut else change.max()
                if error >= self._tolerance and self._cut and 2 * error**2 < last * self._tolerance:
                    errors[deeper], depth, before, legs = 2 * error**2 / last, deeper, after, more
                if errors[depth] < self._tolerance:
                    self._errors, self._legs, self._mark = errors, legs, self._mark_at(values, depth)
                    return before  # type: ignore[return-value]
            depth, before, legs = deeper, after, more
        raise AccuracyError(TOO_STRONG)

    def for_slopes(self, values: Floats) -> Iterator[Mask | None]:
        """Open the legs for the slopes. Then open them anew for each process that is too faint to be among those.

        It gives None for the first, and then that process. So each faint one costs a small run, to first order.
        """
        if not self._memory.processes:
            yield None
            return
        error = max(self._cut * (_SLOPES if self.is_refined else 1), self._finest)
        known = (depth for depth, own in self._errors.items() if own < error)
        depth = min(known, default=0) or self._memory.usual_depth(values, error)
        self._system.open(legs := self._memory.legs(values, depth, error))
        yield None
        for faint in np.flatnonzero(~legs.counts.any(axis=0)):
            self._system.open(self._memory.legs(values, (depth + 1) // 2, error, int(faint)))
            yield np.arange(len(self._memory.processes)) == faint

    def guess(self, values: Floats) -> None:
        """Open the legs that the probabilities will about need, for an estimate of the cost."""
        if self._memory.processes:
            self._system.open(self._memory.legs(values, self._memory.usual_depth(values, self._finest), self._finest))
