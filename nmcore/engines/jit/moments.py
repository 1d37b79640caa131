"""Time in the compiled loops: the one place where the time offset enters, and the waveforms of the controls."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nmcore.arrays import Floats, Ints
from nmcore.data.drives import Drives
from nmcore.engines.jit.compiler import part

# In place of a fraction of the duration: the preparation and the measurement.
START = -math.inf
END = math.inf


@part
def moment(fraction: float, duration: float, offset: float) -> float:
    """The time from the preparation to a fraction of the listed duration.

    The evolution lasts duration + offset, with half of the offset before the listed duration and half after it.
    What then falls outside happens at the edge.
    """
    total = max(duration + offset, 0.0)
    return min(max(fraction * (duration + 1e-300) + offset / 2, 0.0), total)


class Waveforms(NamedTuple):
    """The `Drives.pieces` of several circuits, end to end. Those of circuit i begin at `first[i]`.

    Control 0 is the constant 1, which multiplies all that is not driven. A waveform's time is a moment − offset / 2.
    """

    first: Ints
    ends: Floats
    lines: Floats

    @classmethod
    def of(cls, drives: Sequence[Drives], controls: tuple[str, ...], unit: float) -> "Waveforms":
        """With time counted in `unit`. The first of the `controls` is the one without a name."""
        ends, lines = zip(*(own.pieces(controls) for own in drives), strict=True)
        scaled = np.concatenate(lines) * [[unit], [unit**2]]
        scaled[:, 0, 0] = 1
        return cls(np.cumsum([0, *map(len, ends)]), np.concatenate(ends) / unit, scaled)


@part
def norm_at(line: Floats, norms: Floats, time: float) -> tuple[float, float]:
    """Bounds on G and on dG/dt at a time within a piece, from the `norms` of what each control multiplies."""
    size = change = 0.0
    for control in range(len(norms)):
        size += norms[control] * abs(line[0, control] + line[1, control] * time)
        change += norms[control] * abs(line[1, control])
    return size, change
