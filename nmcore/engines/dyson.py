"""Exact derivatives of signals at duration 0, with their gradients: the Dyson offsets of the series method."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from nmcore.arrays import Floats, Ints, Mask
from nmcore.data.plan import Plan
from nmcore.engines.hierarchy.assembly import assemble
from nmcore.engines.hierarchy.derivatives import READING, add_coefficients, exact_pattern
from nmcore.engines.hierarchy.pattern import Pattern, stacked
from nmcore.errors import AccuracyError
from nmcore.model.dynamics import Dynamics
from nmcore.model.pauli import Gates, Pauli
from nmcore.progress import Workers

_MAX_EDGES = 60_000_000


class DysonSignal(NamedTuple):
    """A sum of means with one layer of `gates` at the midpoint, wanted up to the power `order` of the duration.

    Each term is (measure, start, weight). The start is the prepared string of a trace, or else rows of a plan, which
    have a weight each.
    """

    gates: Gates
    order: int
    terms: Sequence[tuple[Pauli, Pauli | Ints, float | Floats]]


class Expansion:
    """The `signals` as power series in the duration, at any values of the dynamics, which has `n_values` slots."""

    def __init__(
        self, dynamics: Dynamics, n_values: int, signals: Sequence[DysonSignal], plan: Plan | None, workers: Workers
    ) -> None:
        generator = assemble(dynamics, np.ones(n_values))
        top = max(signal.order for signal in signals)
        ranked = sorted(signals, key=lambda signal: signal.order)
        orders = {(gates, measure): order for gates, order, terms in ranked for measure, _, _ in terms}
        so_far = np.zeros(2)  # patterns, and their edges

        def search(key: tuple[Gates, Pauli]) -> tuple[Pattern, Ints]:
            pattern, levels = exact_pattern(generator, *key, orders[key])
            so_far[:] += 1, len(pattern.edges)
            # Going by the patterns so far, refuse early what is far past the limit.
            expected = so_far[1] * len(orders) / so_far[0]
            if so_far[1] > _MAX_EDGES or (so_far[0] > 50 and expected > 5 * _MAX_EDGES):
                raise AccuracyError(
                    f"cannot expand the offsets of order {top}: they have about {expected:.0e} terms, "
                    f"and the limit is {_MAX_EDGES:.0e}. Lower learn.order."
                )
            return pattern, np.pad(levels, (0, top - orders[key]))

        # Low orders are over before another thread could start.
        threads = workers if top > 3 else Workers(1, workers.progress)
        patterns, levels = zip(*threads.map(search, list(orders), "Expanding offsets"), strict=True)
        places = {key: place for place, key in enumerate(orders)}
        parts = []
        n_slots = [len(np.unique(own.edges["slot"])) for own in patterns]
        self._n_slots = np.zeros(len(signals), int)
        for index, (gates, _, terms) in enumerate(signals):
            for measure, start, weight in terms:
                pattern = patterns[place := places[gates, measure]]
                if isinstance(start, Pauli):
                    weights = weight * (pattern.rows["key"][pattern.free] == np.uint64(generator.key(start)))
                else:
                    weights = weight @ _on_products(pattern, plan, start)  # type: ignore[arg-type, operator]
                used = np.flatnonzero(abs(weights) > 1e-13)
                parts.append(np.column_stack(np.broadcast_arrays(index, place, pattern.free[used], weights[used])))
                self._n_slots[index] += n_slots[place]
        self._readings = np.asarray(np.rec.fromarrays(np.concatenate(parts).T, READING)).view(READING)
        self._patterns = *stacked(patterns), np.array(levels)

    def coefficients(self, values: Floats, order: int, wanted: Mask) -> tuple[Floats, sparse.csr_array]:
        """Each `wanted` signal's coefficient of duration^order, and its gradient: (signals,), (signals, values).

        The derivative in the paper's half time is B^(m)(0) = m! 2^m × the coefficient.
        """
        readings = self._readings[wanted[self._readings["sum"]]]
        room = self._n_slots @ wanted
        coefficients, places, entries = np.zeros(len(wanted)), np.empty((2, room), np.int32), np.empty(room)
        work = np.zeros((4, order + 1, self._patterns[2][:, order].max())), np.zeros(len(values))
        size = add_coefficients(*self._patterns, readings, values, order, *work, coefficients, places, entries)
        return coefficients, sparse.csr_array((entries[:size], tuple(places[:, :size])), (len(wanted), len(values)))


def _on_products(pattern: Pattern, plan: Plan, rows: Ints) -> Ints:
    """The mean, 0 or ±1, of each string without legs in the starts of these rows: (rows, strings)."""
    tokens, starts = pattern.tokens(pattern.free)
    at = np.ix_(rows, tokens >> 2)
    signs = (plan.prep_basis[at] == tokens & 3) * (1 - 2 * plan.prep_bits[at].astype(np.int8))
    products = np.multiply.reduceat(np.column_stack([signs, np.ones(len(rows), np.int8)]), starts[:-1], 1, np.int8)
    return np.where(starts[1:] > starts[:-1], products, 1)  # The identity has no tokens.
