"""Exact derivatives at duration 0, with their gradients: the Dyson offsets."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from nmcore.arrays import Floats, Ints, Mask
from nmcore.engines.hierarchy.pattern import Pattern
from nmcore.engines.jit import compiled


class _Stack(NamedTuple):
    """Patterns end to end. Pattern p has the rows from `row_at[p]`; `target` and `image` count from there."""

    row_at: Ints
    levels: Ints
    start: Ints
    target: Ints
    factor: Floats
    slot: Ints
    image: Ints
    sign: Floats


class _Terms(NamedTuple):
    """Sum s has the terms from `term_at[s]`. Term t reads `rows` of `pattern[t]` with `weights`, from `entry_at[t]`."""

    term_at: Ints
    pattern: Ints
    entry_at: Ints
    rows: Ints
    weights: Floats


@dataclass(frozen=True, eq=False)
class Expansion:
    """Weighted sums of traces, ready to be expanded in powers of the duration at any values of the generator."""

    _stack: _Stack
    _terms: _Terms

    @classmethod
    def of(cls, patterns: Sequence[tuple[Pattern, Ints]], sums: Sequence[Sequence[tuple[int, Floats]]]) -> "Expansion":
        """`patterns` come from `exact_pattern`. Each sum lists (index of a pattern, a weight for each free row)."""
        parts = [pattern for pattern, _ in patterns]
        edge_at = _offsets([len(part.target) for part in parts])
        deepest = max((len(found) for _, found in patterns), default=1)
        levels = np.zeros((len(parts), deepest), np.int64)
        for row, (_, found) in zip(levels, patterns, strict=True):
            row[: len(found)] = found
        stack = _Stack(
            _offsets([len(part.image) for part in parts]),
            levels,
            _joined([[0], *(part.start[1:] + at for part, at in zip(parts, edge_at, strict=False))], np.int64),
            _joined([part.target for part in parts], np.uint32),
            _joined([part.factor for part in parts], np.float64),
            _joined([part.slot for part in parts], np.int32),
            _joined([part.image for part in parts], np.int32),
            _joined([part.sign for part in parts], np.float64),
        )
        flat = [(index, weights, np.flatnonzero(abs(weights) > 1e-13)) for terms in sums for index, weights in terms]
        terms = _Terms(
            _offsets([len(terms) for terms in sums]),
            np.array([index for index, _, _ in flat], np.int64),
            _offsets([len(used) for _, _, used in flat]),
            _joined([parts[index].free[used] for index, _, used in flat], np.int32),
            _joined([weights[used] for _, weights, used in flat], np.float64),
        )
        return cls(stack, terms)

    def coefficients(self, values: Floats, order: int, wanted: Mask) -> tuple[Floats, sparse.csr_array]:
        """Each `wanted` sum's coefficient of duration^order, and its gradient by `values`: (sums,), (sums, values).

        The derivative in the paper's half time is B^(m)(0) = m! 2^m × the coefficient.
        """
        found, start, slots, gradient = _coefficients(self._stack, self._terms, values, order, wanted)
        return found, sparse.csr_array((gradient, slots, start), shape=(len(found), len(values)))


def _offsets(sizes: Sequence[int]) -> Ints:
    return np.cumsum([0, *sizes], dtype=np.int64)


def _joined(arrays: Sequence[Sequence[int] | np.ndarray], dtype: type) -> np.ndarray:
    return np.concatenate([np.zeros(0, dtype), *arrays]).astype(dtype)


@compiled
def _coefficients(
    stack: _Stack, terms: _Terms, values: Floats, order: int, wanted: Mask
) -> tuple[Floats, Ints, Ints, Floats]:
    found, start = np.zeros(len(wanted)), np.zeros(len(wanted) + 1, np.int64)
    slots, entries = [0][:0], [0.0][:0]
    gradient = np.zeros(len(values))
    for s in range(len(wanted)):
        if wanted[s]:
            for t in range(terms.term_at[s], terms.term_at[s + 1]):
                if terms.entry_at[t] < terms.entry_at[t + 1]:
                    found[s] += _term(stack, terms, t, values, order, gradient)
            for t in range(terms.term_at[s], terms.term_at[s + 1]):
                p = terms.pattern[t]
                for e in range(stack.start[stack.row_at[p]], stack.start[stack.row_at[p + 1]]):
                    if gradient[stack.slot[e]]:
                        slots.append(stack.slot[e] + 0)
                        entries.append(gradient[stack.slot[e]])
                        gradient[stack.slot[e]] = 0
        start[s + 1] = len(slots)
    return found, start, np.array(slots), np.array(entries)


@compiled
def _term(stack: _Stack, terms: _Terms, t: int, values: Floats, order: int, gradient: Floats) -> float:
    """Read Σ_l (G/2)^l/l! W† (G/2)^(order−l)/(order−l)! (row 0) by Horner's rule, then run it backwards."""
    p = terms.pattern[t]
    base, levels = stack.row_at[p], stack.levels[p]
    n = levels[order]
    # x[0, k] is the term of order k before the gate, and x[1, k] the Horner sum after it; `bar` is d result / d x.
    x, bar = np.zeros((2, order + 1, n)), np.zeros((2, order + 1, n))
    x[0, 0, 0] = 1
    for k in range(order + 1):
        for half in range(2 if k else 0):
            scale = 0.5 / (order - k + 1 if half else k)
            for row in range(levels[k - 1]):
                amplitude = scale * x[half, k - 1, row]
                if amplitude:
                    for e in range(stack.start[base + row], stack.start[base + row + 1]):
                        if stack.target[e] < n:
                            x[half, k, stack.target[e]] += stack.factor[e] * values[stack.slot[e]] * amplitude
        for row in range(levels[k]):
            if 0 <= stack.image[base + row] < n:
                x[1, k, stack.image[base + row]] += stack.sign[base + row] * x[0, k, row]

    result = 0.0
    for i in range(terms.entry_at[t], terms.entry_at[t + 1]):
        if terms.rows[i] < n:
            result += terms.weights[i] * x[1, order, terms.rows[i]]
            bar[1, order, terms.rows[i]] += terms.weights[i]
    for k in range(order, 0, -1):
        for row in range(levels[k]):
            if 0 <= stack.image[base + row] < n:
                bar[0, k, row] += stack.sign[base + row] * bar[1, k, stack.image[base + row]]
        for half in range(2):
            scale = 0.5 / (order - k + 1 if half else k)
            for row in range(levels[k - 1]):
                for e in range(stack.start[base + row], stack.start[base + row + 1]):
                    if stack.target[e] < n and bar[half, k, stack.target[e]]:
                        pull = scale * stack.factor[e] * bar[half, k, stack.target[e]]
                        gradient[stack.slot[e]] += pull * x[half, k - 1, row]
                        bar[half, k - 1, row] += pull * values[stack.slot[e]]
    return result
