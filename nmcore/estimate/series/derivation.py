"""One number of a series fit, retraced: traces, polynomial, derivative at 0, offset, inversion, value."""

import math
from dataclasses import dataclass

from nmcore.arrays import Floats
from nmcore.estimate.fit import Curve


@dataclass(frozen=True, eq=False)
class SignalShare:
    """One signal's share in a value: `weight` × (`derivative` − `offset`).

    The signal is Σ `coefficients` × `traces`. Its polynomial has `degree` and spans durations up to `window`.
    Derivatives are by the paper's half time t, at t = 0.
    """

    curve: Curve
    trace_names: tuple[str, ...]
    coefficients: Floats
    traces: Floats
    degree: int
    window: float
    derivative: float
    derivative_error: float
    offset: float
    weight: float


@dataclass(frozen=True, eq=False)
class Derivation:
    """The quantity is the sum of its `steps`, largest share first, from derivatives of the given `order`.

    Its error has the parts `noise` and `bias`, which include those of the offsets. There are no steps if it is unknown.
    """

    order: int
    steps: tuple[SignalShare, ...]
    noise: float
    bias: float

    @property
    def value(self) -> float:
        return sum(step.weight * (step.derivative - step.offset) for step in self.steps) if self.steps else math.nan
