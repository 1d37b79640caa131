"""The one place where the time offset enters an evolution."""

import math

from nmcore.engines.jit.compiler import part

# In place of a fraction of the duration: the preparation and the measurement.
START, END = -math.inf, math.inf


@part
def moment(fraction: float, duration: float, offset: float) -> float:
    """The time from the preparation to a fraction of the listed duration.

    The evolution lasts duration + offset, with half of the offset before the listed duration and half after it.
    What then falls outside happens at the edge.
    """
    total = max(duration + offset, 0.0)
    return min(max(fraction * (duration + 1e-300) + offset / 2, 0.0), total)
