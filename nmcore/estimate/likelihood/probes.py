"""Probes: ways in which data can depart from a fit although no model can list them.

They need no engine of their own. The slope of each follows from the forward model of the unknowns that are there.
"""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import ClassVar

import numpy as np

from nmcore.arrays import Floats, Ints
from nmcore.data.observation import CountedOutcomes
from nmcore.data.plan import Plan
from nmcore.data.traces import Traces
from nmcore.engines.predictor import Predictor
from nmcore.estimate.likelihood.ansatz import Ansatz, values_of
from nmcore.estimate.likelihood.thresholds import PLAUSIBLE_DRIFT, SLOW_NOISE
from nmcore.model.pauli import Pauli
from nmcore.sources.source import Unknown


@dataclass(frozen=True)
class Drift:
    """How far the λ at `place` in θ, of the term `a`, moves from the first circuit to the last."""

    a: Pauli
    place: int
    kind: ClassVar = "drift"


@dataclass(frozen=True)
class TwoValued:
    """How far the slow noise on `a` is on the way from Gaussian (0) to two-valued (1), at the same variance.

    That variance is the sum of the unknowns at `places` in θ.
    """

    a: Pauli
    places: tuple[int, ...]
    kind: ClassVar = "two_valued"


def with_probes(ansatz: Ansatz, theta: Floats) -> Ansatz:
    """The ansatz with a drift of each one-qubit λ, and a two-valued part of each slow noise, that is not 0 at θ.

    The `scale` of a probe is its plausible size.
    """
    probes = []
    slow = defaultdict(list)
    for place in np.flatnonzero(theta).tolist():
        unknown = ansatz.unknowns[place]
        term = ansatz.terms.get(place)
        if term and len(term) == 1:
            size = PLAUSIBLE_DRIFT / 2 / ansatz.longest**unknown.power
            probes.append(Unknown(Drift(term, place), term.sites, unknown.power, scale=size))
        elif unknown.string and unknown.power == 2 and getattr(unknown.key, "decay", 0) * ansatz.longest < SLOW_NOISE:
            slow[unknown.string].append(place)
    probes += [Unknown(TwoValued(a, tuple(places)), a.sites, 0, low=0, string=a) for a, places in slow.items()]
    return replace(ansatz, probes=tuple(probes))


def probed(ansatz: Ansatz, theta: Floats, predictor: Predictor, slopes: Floats) -> tuple[Ints, Floats]:
    """The places in θ that a block depends on and its `slopes` by them, each followed by those of the probes.

    The slopes are (outcomes, cells, places). A probe that the block does not feel is left out.
    """
    block, columns, further = predictor.block, (predictor.slots - 1).tolist(), {}
    column_of = {place: column for column, place in enumerate(columns)}
    for place, probe in enumerate((unknown.key for unknown in ansatz.probes), len(ansatz) - len(ansatz.probes)):
        # An averaged sweep goes through its delays again and again, so its rows are in no order of time.
        if isinstance(probe, Drift) and probe.place in column_of and isinstance(block.observation, CountedOutcomes):
            further[place] = slopes[:, :, column_of[probe.place]] * _place_in_run(block.table)[block.rows]
        elif isinstance(probe, TwoValued) and probe.places[0] in column_of:
            further[place] = _two_valued_slope(predictor, theta, list(probe.places))
    return np.array([*columns, *further], int), np.dstack([slopes, *further.values()]) if further else slopes


@lru_cache(1)
def _place_in_run(table: Plan | Traces) -> Floats:
    """When each circuit ran, from −½ for the first to +½ for the last."""
    order = table.circuit if isinstance(table, Plan) else np.arange(len(table.duration))
    return np.argsort(np.argsort(order, kind="stable")) / max(len(order) - 1, 1) - 0.5


def _two_valued_slope(predictor: Predictor, theta: Floats, places: list[int]) -> Floats:
    """The change of the probabilities when Gaussian noise of variance Σ becomes ±√Σ, in first order.

    That noise has the fourth cumulant −2Σ². Since ∂/∂Σ = ½ ∂²/∂λ², it adds −(Σ²/3) ∂²p/∂Σ², which is taken here as
    a second difference in steps of Σ/4.
    """
    step = np.zeros(len(theta))
    step[places] = theta[places] / 4
    here, once, twice = (predictor.chances(values_of(theta + count * step)) for count in range(3))
    return -16 / 3 * (twice - 2 * once + here)
