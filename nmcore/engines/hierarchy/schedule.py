"""When the gates act, as an observable meets them on its way back from the measurement."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from nmcore.arrays import Codes, Floats, Ints
from nmcore.data.sequence import Sequence
from nmcore.engines.jit import compiled_lean
from nmcore.model.pauli import CODE

# In place of a pulse's fraction: the preparation, which comes before the offset too.
START = -1.0
_CODES = np.array([CODE.get(chr(byte), 0) for byte in range(128)], np.uint8)


class Schedule(NamedTuple):
    """Pulse i is `layers[layer_of[i]]`, at `fractions[i]` of the duration. The last pulse is listed first."""

    fractions: Floats
    layer_of: Ints
    layers: Codes

    @staticmethod
    @lru_cache(256)
    def of(sequence: Sequence) -> "Schedule":
        distinct: dict[str, int] = {}
        layer_of = [distinct.setdefault(layer, len(distinct)) for _, layer in sequence.layers[::-1]]
        fractions = [fraction for fraction, _ in sequence.layers[::-1]]
        codes = _CODES[np.frombuffer("".join(distinct).encode(), np.uint8)]
        layers = codes.reshape(len(distinct), -1 if distinct else 0)
        return Schedule(np.array(fractions, float), np.array(layer_of, np.int64), layers)

    @staticmethod
    def midpoint(layer: Codes) -> "Schedule":
        return Schedule(np.full(1, 0.5), np.zeros(1, np.int64), layer[None])


@compiled_lean
def time_after(fraction: float, duration: float, offset: float) -> tuple[float, float]:
    """The time from a pulse to the measurement, and its derivative by the offset, from the right.

    Half of the offset lies before the listed pulses and half after. A pulse that then falls outside acts at the edge.
    """
    total, after = duration + offset, offset / 2 + (1 - fraction) * duration
    if total < 0 or (fraction != START and after < 0):
        return 0.0, 0.0
    return (total, 1.0) if fraction == START or after > total else (after, 0.5)
