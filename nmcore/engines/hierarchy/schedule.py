"""A timeline as the hierarchy follows it: pulses, and steps within which every control is constant.

A ramp of length h is two halves, with the values that it has at h/6 and 5h/6. That is the commutator-free Magnus rule
of fourth order, whose error for G = A + B t is about h⁵ (‖A‖³ ‖B‖ + 3 ‖A‖ ‖B‖²) / 720.
"""

from dataclasses import replace

import numpy as np

from nmcore.arrays import Floats
from nmcore.caching import once_per_object
from nmcore.data.circuits import Timeline
from nmcore.engines.block import Block, Observable
from nmcore.engines.hierarchy.generator import Generator
from nmcore.engines.hierarchy.graph import Records
from nmcore.engines.jit.moments import START, Waveforms
from nmcore.errors import AccuracyError

# A pulse, a change of the controls (layer −1) or the preparation, at a `fraction` of the duration. Each edge from
# `first` to `last` is a loss there: it shrinks its target row by 1 − its weight. At the preparation, the targets are
# places among the free rows.
STOP = np.dtype([("fraction", "f8"), ("layer", "i8"), ("first", "i8"), ("last", "i8")])
_MOST_STEPS = 1e5


@once_per_object
def observables_of(block: Block) -> list[Observable]:
    """The block's observables. Under a waveform that changes, each duration has stops of its own, and so is one."""
    every = []
    for seen in block.observables:
        if all(len(points) <= 1 for _, points in seen.timeline.drives.items):
            every.append(seen)
            continue
        for time in range(len(seen.durations)):
            cells = seen.cells[seen.time == time]
            every.append(replace(seen, cells=cells, durations=seen.durations[[time]], time=0 * cells))
    return every


def stops_of(
    generator: Generator, timeline: Timeline, duration: float, offset: float, error: float
) -> tuple[Records, Floats]:
    """The stops from the last to the preparation, and the controls after each: (stops, the generator's `driven`)."""
    pulses, knots, levels = timeline.layers, np.array([START]), np.zeros((1, len(generator.driven)))
    if timeline.drives:
        _, ends, lines = Waveforms.of([timeline.drives], ("", *(name for _, name in generator.driven)), generator.unit)
        edges = -offset / 2, max(duration + offset / 2, -offset / 2)
        bounds = np.unique(np.clip([*edges, *ends, *(pulses.fraction * duration)], *edges))
        own = lines[np.searchsorted(ends, bounds[:-1], "right")]
        lengths = np.diff(bounds)
        change = abs(own[:, 1]) @ generator.norms
        size = abs(own[:, 0] + own[:, 1] * bounds[:-1, None]) @ generator.norms + change * lengths / 2
        steps = lengths * (size * change * (size**2 + 3 * change) * lengths / (720 * error)) ** 0.25
        if not steps.sum() < _MOST_STEPS:
            raise AccuracyError(f"its ramps need {steps.sum():.0e} steps, and the limit is {_MOST_STEPS:.0e}")
        halves = np.maximum(2 * np.ceil(steps), 1).astype(int)
        rank = np.concatenate([[], *map(np.arange, halves)])
        half = np.repeat(lengths / halves, halves)
        times = np.repeat(bounds[:-1], halves) + rank * half
        # Beyond the edges the controls keep their values there, for when the offset grows.
        sampled = np.array([np.nextafter(edges[0], -np.inf), *(times + half * (1 + rank % 2) / 3), edges[1]])
        own = lines[np.searchsorted(ends, sampled, "right")]
        levels = (own[:, 0] + own[:, 1] * sampled[:, None])[:, 1:]
        knots = np.array([START, *times, edges[1]])[: len(levels) if len(ends) > 1 else 1] / (duration + 1e-300)
    stops = np.zeros(len(knots) + len(pulses.layer), STOP)
    stops["fraction"] = np.append(knots, pulses.fraction)
    stops["layer"] = np.append([-1] * len(knots), pulses.layer)
    stops = stops[np.argsort(stops["fraction"], kind="stable")[::-1]]
    return stops, levels[np.searchsorted(knots, stops["fraction"], "right") - 1]
