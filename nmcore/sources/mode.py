"""Lossy bosonic modes. They report nothing of their own: the kernels that they make are the quantities."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import chain
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nmcore.model.dynamics import ZERO, Bath, Dynamics, Weight
from nmcore.model.given import as_term, settle
from nmcore.model.pauli import Pauli
from nmcore.model.quantity import Quantity
from nmcore.sources.source import Frame, Source, Unknown, sites_of

if TYPE_CHECKING:
    from nmcore.model.parameters import Parameters

_WEAKEST_COUPLING = 1e-2


@dataclass(frozen=True)
class Mode:
    """A lossy bosonic mode: H gains ω b†b + Σ_a (v_a P_a b† + h.c.), and b decays at rate γ towards occupation n̄."""

    frequency: float
    decay: float
    couplings: Mapping[Pauli, complex]
    occupation: float = 0.0

    def __post_init__(self) -> None:
        settle(self)

    @property
    def exponent(self) -> complex:
        """z = −iω − γ/2."""
        return complex(-self.decay / 2, -self.frequency)

    def kernel(
        self, a: Pauli | str, b: Pauli | str, time: ArrayLike = 0.0, *, order: int = 0
    ) -> NDArray[np.complex128]:
        """The `order`-th derivative of K_ab(τ) = (n̄+1) v_a* v_b e^{zτ} + n̄ conj(v_a* v_b e^{zτ}), at τ ≥ 0."""
        a, b = as_term(a, None, "a"), as_term(b, None, "b")
        strength = self.couplings.get(a, 0).conjugate() * self.couplings.get(b, 0)
        cold = strength * self.exponent**order * np.exp(self.exponent * np.asarray(time))
        return (self.occupation + 1) * cold + self.occupation * cold.conjugate()


@dataclass(frozen=True)
class ModePart:
    """ω or γ of a mode, or a part of its coupling to `pauli`."""

    mode: int
    part: Literal["frequency", "decay", "re", "im"]
    pauli: Pauli = Pauli()


class Modes(Source):
    def unknowns(self, frame: Frame) -> Iterator[Unknown]:
        for index, listed in enumerate(frame.structure.modes):
            if not (strings := tuple(dict.fromkeys(listed))):
                continue
            sites = sites_of(strings)
            # Modes on the same strings must start apart, or nothing would ever separate them.
            rank = sum(other < index for other in frame.structure.modes_of(strings[0], strings[0]))
            frequency, coupling = (-1) ** rank * (0.3 + 0.5 * (rank // 2)), 0.5 / len(strings) ** 0.25
            yield _part(ModePart(index, "frequency"), sites, frequency, 0.4, low=-30, high=30, prior=5, start_spread=1)
            decay = _part(ModePart(index, "decay"), sites, 0.8, 0.3, low=0, high=40, prior=8, centre=1)
            yield decay._replace(nominal_coupling=1, nominal_noise=0)
            # The phase of a mode is gauge, so its first coupling is real.
            low = _WEAKEST_COUPLING if len(strings) == 1 else -np.inf
            yield _part(ModePart(index, "re", strings[0]), sites, coupling, 0.25, low=low)
            for pauli in strings[1:]:
                yield _part(ModePart(index, "re", pauli), sites, coupling / 2, 0.25)
                yield _part(ModePart(index, "im", pauli), sites, 0.02, 0.1)

    def present(self, dynamics: Dynamics, frame: Frame, weights: Mapping[Any, Weight]) -> None:
        for index in dict.fromkeys(key.mode for key in weights):
            couplings = {
                pauli: (weights[ModePart(index, "re", pauli)], weights.get(ModePart(index, "im", pauli), ZERO))
                for pauli in frame.structure.modes[index]
            }
            frequency, decay = weights[ModePart(index, "frequency")], weights[ModePart(index, "decay")]
            dynamics.baths.append(Bath(frequency, decay, couplings))

    def present_device(self, dynamics: Dynamics, device: "Parameters") -> None:
        for mode in device.modes:
            couplings = {pauli: (Weight(v.real), Weight(v.imag)) for pauli, v in mode.couplings.items()}
            dynamics.baths.append(Bath(Weight(mode.frequency), Weight(mode.decay), couplings, mode.occupation))

    def at_device(self, frame: Frame, device: "Parameters") -> dict[ModePart, float]:
        """Each listed mode takes the first unused one that couples to none but its strings."""
        found: dict[ModePart, float] = {}
        spare = dict(enumerate(device.modes))
        for index, strings in enumerate(frame.structure.modes):
            fitting = (i for i in chain([index], spare) if i in spare and set(spare[i].couplings) <= set(strings))
            if strings and (match := next(fitting, None)) is not None:
                mode = spare.pop(match)
                phase = np.exp(-1j * np.angle(mode.couplings.get(strings[0], 0)))
                found |= {ModePart(index, "frequency"): mode.frequency, ModePart(index, "decay"): mode.decay}
                for pauli in strings:
                    v = mode.couplings.get(pauli, 0) * phase
                    found |= {ModePart(index, "re", pauli): v.real, ModePart(index, "im", pauli): v.imag}
        return found


def _part(key: ModePart, sites: tuple[int, ...], start: float, least: float, **fields: float) -> Unknown:
    return Unknown(
        key,
        sites,
        1,
        start,
        least,
        **{"start_spread": 0.2, "nominal_coupling": 0.1, "nominal_noise": 1.5 * start} | fields,
    )


def kernel_slopes(mode: Mode, index: int, quantity: Quantity) -> tuple[float, list[tuple[ModePart, float]]]:
    """What the cold mode `index` adds to a part of K_ab^(m) = v_a* v_b z^m, and the derivatives of that."""
    m = quantity.order
    a, b, z = mode.couplings[quantity.a].conjugate(), mode.couplings[quantity.b], mode.exponent
    by_z = a * b * m * z ** max(m - 1, 0)
    slopes = [
        (ModePart(index, "frequency"), -1j * by_z),
        (ModePart(index, "decay"), -by_z / 2),
        (ModePart(index, "re", quantity.a), b * z**m),
        (ModePart(index, "im", quantity.a), -1j * b * z**m),
        (ModePart(index, "re", quantity.b), a * z**m),
        (ModePart(index, "im", quantity.b), 1j * a * z**m),
    ]
    turn = 1 if quantity.part == "re" else -1j
    return (turn * a * b * z**m).real, [(key, (turn * slope).real) for key, slope in slopes]
