"""What sources tell an engine: the equations of motion, with each number a constant or one entry of a vector.

A simulated device has constants only. A fit has slots, so the same description serves all of its steps and gives its
gradients.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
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
    """A lossy bosonic mode, with (Re v, Im v) for each string.

    `Dynamics.warmed` gives it an `occupation` n̄, and with it `warm`: the couplings times 2n̄ + 1.
    """

    frequency: Weight
    decay: Weight
    couplings: Mapping[Pauli, tuple[Weight, Weight]]
    occupation: Weight = ZERO
    warm: Mapping[Pauli, tuple[Weight, Weight]] | None = None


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

    A fit gives `n_values` values. Each of the `products` is one more slot after those, which `completed` fills.
    """

    n_sites: int
    unit: float = 1.0
    hamiltonian: list[tuple[Pauli, Weight]] = field(default_factory=list)
    baths: list[Bath] = field(default_factory=list)
    fields: list[Field] = field(default_factory=list)
    correlations: list[Correlation] = field(default_factory=list)
    switches: list[Switch] = field(default_factory=list)
    dissipators: list[Dissipator] = field(default_factory=list)
    readout: dict[int, list[Weight]] = field(default_factory=dict)
    preparation: dict[int, Weight] = field(default_factory=dict)
    pulse_error: dict[int, Weight] = field(default_factory=dict)
    time_offset: Weight = ZERO
    n_values: int = 1
    products: list[tuple[float, float, int, int]] = field(default_factory=list)

    def product(self, plus: float, a: Weight, b: Weight) -> Weight:
        """(plus + a) × b as one slot, which is all that an engine takes. Where a is a slot, b must be one or 0."""
        if not a.slot or not b:
            return b.times(plus + a.factor)
        self.products.append((plus, *a, b.slot))
        return Weight(b.factor, self.n_values + len(self.products) - 1)

    def warmed(self, bath: Bath, occupation: Weight) -> Bath:
        twice = occupation.times(2)
        warm = {a: (self.product(1, twice, re), self.product(1, twice, im)) for a, (re, im) in bath.couplings.items()}
        return bath._replace(occupation=occupation, warm=warm) if occupation else bath

    def completed(self, values: Floats) -> Floats:
        """A fit's values, followed by their products."""
        if not self.products:
            return values
        plus, factor, a, b = self._product_columns
        return np.append(values[: self.n_values], (plus + factor * values[a]) * values[b])

    @cached_property
    def _product_columns(self) -> list[Floats]:
        return [np.array(column) for column in zip(*self.products, strict=True)]

    def slopes_of(self, slot: int, values: Floats) -> list[tuple[int, float]]:
        """The derivatives of any slot by the slots of the fit."""
        if slot < self.n_values:
            return [(slot, 1.0)]
        plus, factor, a, b = self.products[slot - self.n_values]
        return [(a, factor * values[b]), (b, plus + factor * values[a])]
