"""Traces at finite times, to a tolerance."""

import math
from collections.abc import Callable

import numpy as np

from nmcore.arrays import Codes, Floats, Ints
from nmcore.engines.hierarchy.generator import Generator
from nmcore.engines.hierarchy.pattern import MAX_WORK, Pattern, adaptive_pattern
from nmcore.engines.jit import compiled
from nmcore.errors import AccuracyError
from nmcore.model.pauli import Pauli

FINEST_TOLERANCE = 1e-12
_TIGHTENING = 6

# From a pattern and its amplitudes (durations, free rows) to the numbers that are wanted.
Reading = Callable[[Pattern, Floats], Floats]


def evolve(
    generator: Generator, observable: Pauli, layer: Codes, durations: Floats, read: Reading, tolerance: float
) -> Floats:
    """What `read` makes of the evolved observable at the ascending `durations`, each number within `tolerance`.

    The error is estimated, not bounded: the cut on states is tightened until the numbers move by less than the
    tolerance, and the tighter result is returned. An AccuracyError says that this could not be done.
    """
    try:
        if tolerance < FINEST_TOLERANCE:
            raise AccuracyError(f"rounding errors are as large below {FINEST_TOLERANCE:g}")
        cut, size, before = min(tolerance, 1e-2) / 16, 0, None
        while True:
            pattern = adaptive_pattern(generator, observable, layer, durations, cut, 3 * size)
            found = read(pattern, amplitudes(pattern, generator.values, durations, cut / 100))
            if before is not None and np.abs(found - before).max(initial=0) <= tolerance:
                return found
            if cut < 1e-17:
                raise AccuracyError("rounding errors are larger")
            cut, size, before = cut / _TIGHTENING, len(pattern.image), found
    except AccuracyError as error:
        raise AccuracyError(
            f"cannot compute {observable} at duration {durations[-1]:g} to {tolerance:.1e}: {error}. "
            "Use a shorter duration or a looser tolerance; simulated shots need a tighter one the more there are."
        ) from None


def amplitudes(pattern: Pattern, values: Floats, durations: Floats, negligible: float) -> Floats:
    """The free rows of e^{Gt} W† e^{Gt} (row 0), with t half of each ascending duration: (durations, free rows)."""
    found = _amplitudes(pattern, pattern.factor * values[pattern.slot], durations, negligible)
    if len(found) < len(durations):
        raise AccuracyError("it needs too many time steps")
    return found


@compiled
def norm_and_gating(pattern: Pattern, weights: Floats) -> tuple[float, bool]:
    """The generator's 1-norm, which sets the time step, and whether the layer of gates changes any row."""
    norm, gated = 0.0, False
    for row in range(len(pattern.image)):
        column = 0.0
        for e in range(pattern.start[row], pattern.start[row + 1]):
            column += abs(weights[e])
        norm = max(norm, column)
        gated |= pattern.image[row] != row or pattern.sign[row] < 0
    return norm, gated


@compiled
def _amplitudes(pattern: Pattern, weights: Floats, durations: Floats, negligible: float) -> Floats:
    n = len(pattern.image)
    norm, gated = norm_and_gating(pattern, weights)
    if 2 * norm * (durations.sum() if gated else durations[-1]) * len(weights) > 2 * MAX_WORK:
        return np.zeros((0, 0))
    state = np.zeros(n)
    state[0] = 1
    if not gated:
        return _flow(pattern, weights, norm, state, durations, pattern.free, negligible)
    halves = durations / 2
    midpoints = _flow(pattern, weights, norm, state, halves, np.arange(n).astype(np.int32), negligible)
    found = np.empty((len(durations), len(pattern.free)))
    for d in range(len(durations)):
        state[:] = 0
        for row in range(n):
            if pattern.image[row] >= 0:
                state[pattern.image[row]] = pattern.sign[row] * midpoints[d, row]
        final = _flow(pattern, weights, norm, state, halves[d : d + 1], pattern.free, negligible)
        for i in range(len(pattern.free)):
            found[d, i] = final[0, i]
    return found


@compiled
def _flow(
    pattern: Pattern, weights: Floats, norm: float, state: Floats, times: Floats, rows: Ints, negligible: float
) -> Floats:
    """`rows` of e^{Gt} state at the ascending `times`, by Taylor steps. One series serves all times within a step."""
    start, target = pattern.start, pattern.target
    n_steps = max(1, math.ceil(norm * times[-1] / 10))
    step = times[-1] / n_steps
    found = np.zeros((len(times), len(rows)))
    term, following, picked = np.empty(len(state)), np.zeros(len(state)), np.empty(len(rows))
    first = 0
    for s in range(n_steps):
        last = first
        while last < len(times) and (times[last] <= (s + 1) * step or s + 1 == n_steps):
            last += 1
        for row in range(len(state)):
            term[row] = state[row]
        for k in range(200):
            if last > first:
                for i in range(len(rows)):
                    picked[i] = term[rows[i]]
            for d in range(first, last):
                power = (times[d] / step - s) ** k if step else 0.0**k
                for i in range(len(rows)):
                    found[d, i] += power * picked[i]
            active = False
            for row in range(len(state)):
                if abs(term[row]) * n_steps > negligible:
                    active = True
                    amplitude = term[row] * step / (k + 1)
                    for e in range(np.uint64(start[row]), np.uint64(start[row + 1])):
                        following[target[e]] += weights[e] * amplitude
            if not active:
                break
            for row in range(len(state)):
                term[row], following[row] = following[row], 0.0
                state[row] += term[row]
        first = last
    return found
