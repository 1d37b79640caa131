"""What sources tell an engine: the equations of motion, with each number a constant or one entry of a vector.

A simulated device has constants only. A fit has slots, so the same description serves all of its steps and gives its
gradients.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from nmcore.arrays import Floats
from nmcore.model.pauli import Pauli

# A real sum of strings.
Operator = Mapping[Pauli, float]


class Weight(NamedTuple):
    """factor × values[slot]. Slot 0 holds 1, so `Weight(x)` is the constant x."""

    factor: float
    slot: int = 0

    def times(self, factor: float) -> "Weight":
        return Weight(self.factor * factor, self.slot)

    def at(self, values: Floats) -> float:
        return self.factor * values[self.slot]

    def __bool__(self) -> bool:
        return bool(self.factor)


ZERO = Weight(0.0)
# The values of dynamics that have no slots.
CONSTANTS = np.ones(1)


class Bath(NamedTuple):
    """A lossy bosonic mode, with (Re v, Im v) for each string."""

    frequency: Weight
    decay: Weight
    couplings: Mapping[Pauli, tuple[Weight, Weight]]
    occupation: float = 0.0


class Field(NamedTuple):
    """One unit Gaussian process, with correlation e^{−decay |τ| / 2} cos(frequency τ), times Σ weight × string."""

    weights: Mapping[Pauli, Weight]
    decay: Weight = ZERO
    frequency: Weight = ZERO


class Correlation(NamedTuple):
    """Gaussian noise that is linear in its weight: K_ab(τ) gains weight × τ^order / order! × e^{−decay τ / 2}.

    The `part` "im" adds i times that. At order 0 and for a ≠ b, K_ba gains the complex conjugate. A static Σ_ab is the
    case of order 0 without decay.
    """

    a: Operator
    b: Operator
    weight: Weight
    order: int = 0
    part: Literal["re", "im"] = "re"
    decay: float = 0.0


class Switch(NamedTuple):
    """±Σ weight × string, whose sign starts at random and flips at `rate`."""

    weights: Mapping[Pauli, Weight]
    rate: Weight


class Dissipator(NamedTuple):
    """ρ gains rate × (L ρ L† − ½{L†L, ρ}), where L is the `operator`."""

    operator: Mapping[Pauli, complex]
    rate: Weight


@dataclass(eq=False)
class Dynamics:
    """All that acts on `n_sites` qubits. Rates and the time offset count time in `unit`: divide durations by it.

    `readout` holds P(1|0) and P(0|1) of a qubit, `preparation` its chance to start in the opposite state, and
    `pulse_error` the share by which each gate shrinks its Bloch vector. A qubit that is not listed has none.
    """

    n_sites: int
    unit: float = 1.0
    hamiltonian: list[tuple[Pauli, Weight]] = field(default_factory=list)
    baths: list[Bath] = field(default_factory=list)
    fields: list[Field] = field(default_factory=list)
    correlations: list[Correlation] = field(default_factory=list)
    switches: list[Switch] = field(default_factory=list)
    dissipators: list[Dissipator] = field(default_factory=list)
    readout: dict[int, tuple[Weight, Weight]] = field(default_factory=dict)
    preparation: dict[int, Weight] = field(default_factory=dict)
    pulse_error: dict[int, Weight] = field(default_factory=dict)
    time_offset: Weight = ZERO
