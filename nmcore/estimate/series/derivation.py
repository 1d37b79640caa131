"""One number of a series fit, retraced: traces, polynomial, derivative at 0, offset, inversion, value."""

from dataclasses import dataclass

from nmcore.arrays import Floats
from nmcore.data.signals import Probe
from nmcore.estimate.fit import Curve


@dataclass(frozen=True, eq=False)
class SignalShare:
    """One signal's share in a value: `weight` × (`derivative` − `offset`).

    The signal is the `probe`'s sum of its `traces`. Its polynomial has `degree`, and reaches to `window`.
    Derivatives are by the paper's half time t, at t = 0.
    """

    curve: Curve
    probe: Probe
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
