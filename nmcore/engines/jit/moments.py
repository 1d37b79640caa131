"""The one place where the time offset enters an evolution."""

import math

from nmcore.engines.jit.compiler import part

# In place of a fraction of the duration: the preparation and the measurement.
START, END = -math.inf, math.inf


@part
def moment(fraction: float, duration: float, offset: float) -> tuple[float, float]:
    """The time from the preparation to a fraction of the listed duration, and its derivative by the time offset.

    The evolution lasts duration + offset, with half of the offset before the listed duration and half after it.
    What then falls outside happens at the edge. At such a kink the derivative is that from above.
    """
    total, time = duration + offset, fraction * duration + offset / 2
    if total < 0 or fraction == START or time < 0:
        return 0.0, 0.0
    return (total, 1.0) if fraction == END or time > total else (time, 0.5)
