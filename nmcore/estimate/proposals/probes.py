"""Directions in which data can depart from a fit although no structure lists them.

They need no engine of their own: each follows from the forward model of the unknowns that are there.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from nmcore.arrays import Floats, Ints
from nmcore.data.observation import CountedOutcomes
from nmcore.data.plan import Plan
from nmcore.data.traces import Traces
from nmcore.engines.predictor import Predictor
from nmcore.estimate.likelihood.ansatz import Ansatz
from nmcore.model.pauli import Pauli
from nmcore.model.quantity import Quantity
from nmcore.sources.spectrum import Lorentzian

_SLOW = 30.0  # noise that forgets fewer times than this within the longest duration may be one slow switch
_STEP = 0.25  # of a variance


@dataclass(frozen=True)
class Drift:
    """How far the λ of `a` moves from the first circuit to the last, through its fitted value."""

    a: Pauli


@dataclass(frozen=True)
class TwoValued:
    """How far the slow noise on `a` is on the way from Gaussian (0) to two-valued (1), at the same variance."""

    a: Pauli


class Probes:
    """The probes of an ansatz at θ. Probe i is column `len(ansatz) + i`."""

    def __init__(self, ansatz: Ansatz, theta: Floats) -> None:
        drifting, slow = {}, defaultdict(list)
        for place in np.flatnonzero(theta).tolist():
            key = ansatz.unknowns[place].key
            if isinstance(key, Quantity) and key.kind == "lambda" and len(key.a) == 1:
                drifting[place] = key.a
            elif _is_slow_noise(key, ansatz):
                slow[key.a].append(place)  # type: ignore[attr-defined]
        self.keys: list[Drift | TwoValued] = [*map(Drift, drifting.values()), *map(TwoValued, slow)]
        self._drifts = {place: len(ansatz) + index for index, place in enumerate(drifting)}
        numbered = enumerate(slow.values(), len(ansatz) + len(drifting))
        self._variances = {places[0]: (column, np.array(places) + 1) for column, places in numbered}

    def slopes(self, predictor: Predictor, values: Floats, slopes: Floats) -> Iterator[tuple[int, Floats]]:
        """(column, derivative of the probabilities) of each probe that a block feels, given the block's `slopes`."""
        block, chances = predictor.block, None
        for own, place in enumerate((predictor.slots - 1).tolist()):
            # An averaged sweep goes through its delays again and again, so its rows are in no order of time.
            if place in self._drifts and isinstance(block.observation, CountedOutcomes):
                yield self._drifts[place], slopes[:, :, own] * _positions(block.table)[block.rows]
            if place in self._variances:
                column, slots = self._variances[place]
                chances = predictor.chances(values) if chances is None else chances
                yield column, _two_valued(predictor, values, slots, chances)


def _is_slow_noise(key: Hashable, ansatz: Ansatz) -> bool:
    if isinstance(key, Lorentzian):
        return key.decay * ansatz.longest < _SLOW
    return isinstance(key, Quantity) and key.kind == "covariance" and key.a == key.b


@lru_cache(1)
def _positions(table: Plan | Traces) -> Floats:
    """From −½ for the first circuit to +½ for the last."""
    order = table.circuit if isinstance(table, Plan) else np.arange(len(table.duration))
    return np.argsort(np.argsort(order, kind="stable")) / max(len(order) - 1, 1) - 0.5


def _two_valued(predictor: Predictor, values: Floats, slots: Ints, chances: Floats) -> Floats:
    """Noise of ±√Σ has the fourth cumulant −2Σ². Since ∂/∂Σ = ½ ∂²/∂λ², that adds −(Σ²/3) ∂²p/∂Σ²."""
    further = np.zeros(len(values))
    further[slots] = _STEP * values[slots]
    once, twice = (predictor.chances(values + steps * further) for steps in (1, 2))
    return -(twice - 2 * once + chances) / (3 * _STEP**2)
