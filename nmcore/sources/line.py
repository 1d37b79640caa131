"""Gaussian noise that changes during a shot. In a fit it is a line: one peak in the spectrum of a string."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from nmcore.arrays import Floats
from nmcore.model.dynamics import Dynamics, Field, Weight
from nmcore.model.given import settle
from nmcore.model.pauli import Pauli
from nmcore.model.quantity import Kind, Quantity
from nmcore.sources.source import Frame, Source, Unknown, spelled_out

if TYPE_CHECKING:
    from nmcore.model.parameters import Parameters
    from nmcore.model.structure import Structure

LINE = ("line", "line_frequency", "line_decay")


@dataclass(frozen=True)
class Fluctuation:
    """Classical Gaussian noise with K_ab(τ) = w_a w_b e^{−decay |τ| / 2} cos(frequency τ)."""

    weights: Mapping[Pauli, float]
    decay: float = 0.0
    frequency: float = 0.0

    def __post_init__(self) -> None:
        settle(self)

    def kernel(self, a: Pauli, b: Pauli, time: ArrayLike = 0.0, *, order: int = 0) -> Floats:
        """The `order`-th derivative of K_ab at τ = `time` ≥ 0."""
        z = complex(-self.decay / 2, self.frequency)
        return self.weights.get(a, 0) * self.weights.get(b, 0) * (z**order * np.exp(z * np.asarray(time))).real

    def spectrum(self, a: Pauli, omega: Floats) -> Floats:
        """S(ω) = ∫ K_aa(τ) e^{iωτ} dτ."""
        return self.weights.get(a, 0) ** 2 * lorentzian(omega, self.decay, self.frequency)


def lorentzian(omega: Floats, decay: float, frequency: float = 0.0) -> Floats:
    """The spectrum of a fluctuation of weight 1."""
    half = decay / 2
    return half / (half**2 + (omega - frequency) ** 2) + half / (half**2 + (omega + frequency) ** 2)


@dataclass(frozen=True)
class TrialLine:
    """An extra unknown: the weight of a line whose frequency and decay are held, in the fit's own unit of time."""

    a: Pauli
    frequency: float
    decay: float


def _members(structure: "Structure") -> Iterator[list[Quantity]]:
    return ([Quantity(kind, pauli, index=index) for kind in LINE] for index, pauli in enumerate(structure.lines))


class Lines(Source):
    kinds = tuple(
        Kind(name, f"line {{q.index}} {word}[{{q.a}}]", 1, ("index", "a"), radians=int(word != "decay"))
        for name, word in zip(LINE, ("weight", "frequency", "decay"), strict=True)
    )

    def quantities(self, structure: "Structure") -> Iterator[Quantity]:
        return (quantity for line in _members(structure) for quantity in line)

    def unknowns(self, frame: Frame) -> Iterator[Unknown]:
        slowest, fastest = 1 / frame.longest, np.pi / frame.finest
        middle = (slowest * fastest) ** 0.5
        for weight, frequency, decay in _members(frame.structure):
            yield Unknown(weight, weight.sites, 1, 0.3 * slowest, 0.3, nominal_noise=1)
            yield Unknown(
                frequency, weight.sites, 1, middle, 0.3, 0, 2 * fastest, scale=3, nominal_coupling=1, nominal_noise=0
            )
            yield Unknown(
                decay, weight.sites, 1, middle / 3, 0.3, 0.3 * slowest, 2 * fastest, scale=3, nominal_coupling=0.3
            )
        yield from (Unknown(key, key.a.sites, 1) for key in frame.extras if isinstance(key, TrialLine))

    def present(self, dynamics: Dynamics, frame: Frame, weights: Mapping[Any, Weight]) -> None:
        for weight, frequency, decay in _members(frame.structure):
            dynamics.fields.append(
                Field(spelled_out([(weight.a, weights[weight])]), weights[decay], weights[frequency])
            )
        for trial in (key for key in frame.extras if isinstance(key, TrialLine)):
            shape = Weight(trial.decay), Weight(trial.frequency)
            dynamics.fields.append(Field(spelled_out([(trial.a, weights[trial])]), *shape))

    def present_device(self, dynamics: Dynamics, device: "Parameters") -> None:
        for noise in device.coloured:
            weights = spelled_out((term, Weight(w)) for term, w in noise.weights.items())
            dynamics.fields.append(Field(weights, Weight(noise.decay), Weight(noise.frequency)))

    def truth(self, device: "Parameters", quantity: Quantity) -> float:
        """From the device's peak of that number if it is on the string, or else from the first that is."""
        peaks = [noise for noise in device.coloured if noise.frequency]
        for noise in (*peaks[quantity.index : quantity.index + 1], *peaks):
            if quantity.a in noise.weights:
                return abs((noise.weights[quantity.a], noise.frequency, noise.decay)[LINE.index(quantity.kind)])
        return 0.0

    def learned(self, structure: "Structure", values: Mapping[Quantity, float]) -> dict[str, Any]:
        fixed = (line for line in _members(structure) if all(quantity in values for quantity in line))
        return {"coloured": tuple(Fluctuation({w.a: values[w]}, values[d], values[f]) for w, f, d in fixed)}

    def gauges(self, frame: Frame) -> Iterator[list[Hashable]]:
        return ([weight] for weight, _, _ in _members(frame.structure))
