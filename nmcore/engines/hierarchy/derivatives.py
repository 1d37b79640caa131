"""Exact derivatives of traces at duration 0, with their gradients: the Dyson offsets of the series method."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from nmcore.arrays import Floats, Ints, Mask
from nmcore.engines.hierarchy.graph import Records
from nmcore.engines.hierarchy.pattern import Pattern, stacked, unstacked
from nmcore.engines.jit.compiler import compiled, part

# The sum numbered `sum` gains weight × the amplitude of a row of a pattern.
_READING = np.dtype([("sum", "i4"), ("pattern", "i4"), ("row", "i4"), ("weight", "f8")], align=True)


@dataclass(frozen=True, eq=False)
class Expansion:
    """Weighted sums of traces, ready to be expanded in powers of the duration at any values of the generator."""

    _stack: Pattern
    _starts: Ints
    _levels: Ints
    _readings: Records
    _n_slots: Ints  # a bound on the slots that each sum depends on

    @classmethod
    def of(cls, patterns: Sequence[tuple[Pattern, Ints]], sums: Sequence[Sequence[tuple[int, Floats]]]) -> "Expansion":
        """`patterns` come from `exact_pattern`. Each sum lists (index of a pattern, a weight for each free row)."""
        levels = np.zeros((len(patterns), max(len(own) for _, own in patterns)), np.int64)
        for row, (_, own) in zip(levels, patterns, strict=True):
            row[: len(own)] = own
        terms = [(s, p, weights, abs(weights) > 1e-13) for s, terms in enumerate(sums) for p, weights in terms]
        sizes = [np.count_nonzero(is_used) for *_, is_used in terms]
        readings = np.empty(sum(sizes), _READING)
        readings["sum"], readings["pattern"] = np.repeat([term[:2] for term in terms], sizes, axis=0).T
        readings["row"] = np.concatenate([patterns[p][0].free[is_used] for _, p, _, is_used in terms])
        readings["weight"] = np.concatenate([weights[is_used] for *_, weights, is_used in terms])
        n_slots = [len(np.unique(pattern.edges["slot"])) for pattern, _ in patterns]
        bounds = np.array([sum(n_slots[p] for p, _ in terms) for terms in sums])
        return cls(*stacked([pattern for pattern, _ in patterns]), levels, readings, bounds)

    def coefficients(self, values: Floats, order: int, wanted: Mask) -> tuple[Floats, sparse.csr_array]:
        """Each `wanted` sum's coefficient of duration^order, and its gradient by `values`: (sums,), (sums, values).

        The derivative in the paper's half time is B^(m)(0) = m! 2^m × the coefficient.
        """
        readings, room = self._readings[wanted[self._readings["sum"]]], self._n_slots @ wanted
        coefficients, places, entries = np.zeros(len(wanted)), np.empty((2, room), np.int32), np.empty(room)
        work = np.zeros((4, order + 1, self._levels[:, order].max())), np.zeros(len(values))
        patterns = self._stack, self._starts, self._levels
        size = _expand(*patterns, readings, values, order, *work, coefficients, places, entries)
        return coefficients, sparse.csr_array((entries[:size], tuple(places[:, :size])), (len(wanted), len(values)))


@compiled("the series' derivatives")
def _expand(
    stack: Pattern,
    starts: Ints,
    levels: Ints,
    readings: Records,
    values: Floats,
    order: int,
    work: Floats,
    gradient: Floats,
    coefficients: Floats,
    places: Ints,
    entries: Floats,
) -> int:
    """Add to the `coefficients`, and list their gradients as `entries` at `places` (sum, slot). Returns how many."""
    size = first = 0
    for last in range(1, len(readings) + 1):
        owner, p = readings[first]["sum"], readings[first]["pattern"]
        if last < len(readings) and readings[last]["sum"] == owner and readings[last]["pattern"] == p:
            continue
        pattern, own, first = Pattern(*unstacked(stack, starts, np.int64(p))), readings[first:last], last
        coefficients[owner] += _coefficient(pattern, levels[p], own, values, order, work, gradient)
        for e in range(pattern.rows[levels[p, order] - 1]["last"]):
            slot = pattern.edges[e]["slot"]
            if gradient[slot]:
                places[0, size], places[1, size], entries[size], gradient[slot] = owner, slot, gradient[slot], 0.0
                size += 1
    return size


@part
def _coefficient(
    pattern: Pattern, levels: Ints, readings: Records, values: Floats, order: int, work: Floats, gradient: Floats
) -> float:
    """Read Σ_l (G/2)^l/l! W† (G/2)^(order−l)/(order−l)! (row 0) by Horner's rule, then run it backwards."""
    rows, edges, images, n = pattern.rows, pattern.edges, pattern.images, levels[order]
    # x[0, k] is the term of order k before the gate, and x[1, k] the Horner sum after it; `bar` is d result / d x.
    x, bar = work[:2], work[2:]
    for k in range(order + 1):
        for row in range(n):
            x[0, k, row], x[1, k, row], bar[0, k, row], bar[1, k, row] = k + row == 0, 0, 0, 0
        for half in range(2 if k else 0):
            scale = 0.5 / (order - k + 1 if half else k)
            for row in range(levels[k - 1]):
                amplitude = scale * x[half, k - 1, row]
                for edge in edges[rows[row]["first"] : rows[row]["last"] if amplitude else 0]:
                    if edge["target"] < n:
                        x[half, k, edge["target"]] += edge["factor"] * values[edge["slot"]] * amplitude
        for row in range(levels[k]):
            if 0 < abs(images[row]) <= n:
                x[1, k, abs(images[row]) - 1] += np.sign(images[row]) * x[0, k, row]

    result = 0.0
    for reading in readings:
        if reading["row"] < n:
            result += reading["weight"] * x[1, order, reading["row"]]
            bar[1, order, reading["row"]] += reading["weight"]
    for k in range(order, 0, -1):
        for row in range(levels[k]):
            if 0 < abs(images[row]) <= n:
                bar[0, k, row] += np.sign(images[row]) * bar[1, k, abs(images[row]) - 1]
        for half in range(2):
            scale = 0.5 / (order - k + 1 if half else k)
            for row in range(levels[k - 1]):
                for edge in edges[rows[row]["first"] : rows[row]["last"]]:
                    if edge["target"] < n and bar[half, k, edge["target"]]:
                        pull = scale * edge["factor"] * bar[half, k, edge["target"]]
                        gradient[edge["slot"]] += pull * x[half, k - 1, row]
                        bar[half, k - 1, row] += pull * values[edge["slot"]]
    return result
