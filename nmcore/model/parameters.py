"""The numbers of a device, and the model that pairs them with a structure."""

import cmath
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nmcore.errors import InputError
from nmcore.model.pauli import Pauli
from nmcore.model.quantity import Quantity
from nmcore.model.structure import Structure, check_term


@dataclass(frozen=True)
class Mode:
    """A lossy bosonic mode: H gains ω b†b + Σ_a (v_a P_a b† + h.c.), and b decays at rate γ towards occupation n̄."""

    frequency: float
    decay: float
    couplings: Mapping[Pauli, complex]
    occupation: float = 0.0

    @property
    def exponent(self) -> complex:
        """z = −iω − γ/2."""
        return complex(-self.decay / 2, -self.frequency)

    def kernel(self, a: Pauli, b: Pauli, time: ArrayLike = 0.0, *, order: int = 0) -> NDArray[np.complex128]:
        """The `order`-th derivative of K_ab(τ) = (n̄+1) v_a* v_b e^{zτ} + n̄ conj(v_a* v_b e^{zτ}), at τ ≥ 0."""
        strength = self.couplings.get(a, 0).conjugate() * self.couplings.get(b, 0)
        cold = strength * self.exponent**order * np.exp(self.exponent * np.asarray(time))
        return (self.occupation + 1) * cold + self.occupation * cold.conjugate()


@dataclass(frozen=True)
class Readout:
    """The chances of misreading a qubit: one number for all qubits, or one for each."""

    one_given_zero: float | tuple[float, ...] = 0.0
    zero_given_one: float | tuple[float, ...] = 0.0

    def errors(self, qubit: int) -> tuple[float, float]:
        """(P(1|0), P(0|1)) of one qubit."""
        first, second = (p[qubit] if isinstance(p, tuple) else p for p in (self.one_given_zero, self.zero_given_one))
        return first, second


@dataclass(frozen=True)
class Parameters:
    """A device's numbers. The fields are the keys of a model file's `[device]` table.

    A fluctuation is one unit Gaussian per shot, which adds w_a to λ_a, so Σ = Σ w wᵀ. A jump is one Lindblad operator.
    """

    hamiltonian: Mapping[Pauli, float] = field(default_factory=dict)
    modes: tuple[Mode, ...] = ()
    fluctuations: tuple[Mapping[Pauli, float], ...] = ()
    jumps: tuple[Mapping[Pauli, complex], ...] = ()
    readout: Readout = Readout()

    def __post_init__(self) -> None:
        for where, table in self._tables():
            for pauli, value in table.items():
                if not cmath.isfinite(value):
                    raise InputError(f'"{pauli}" has the value {value}. Give a finite number.', where)
        for index, mode in enumerate(self.modes):
            for key in ("frequency", "decay", "occupation"):
                value, where = getattr(mode, key), f"device.modes[{index}].{key}"
                if not cmath.isfinite(value):
                    raise InputError(f"{value} is not a finite number. Give one.", where)
                if value < 0 and key != "frequency":
                    raise InputError(f"the {key} is {value:g}, but it cannot be negative. Give 0 or more.", where)
        for key, chances in vars(self.readout).items():
            if not all(0 <= chance <= 1 for chance in np.ravel(chances)):
                raise InputError(f"{chances} is not a probability. Give 0 to 1.", f"device.readout.{key}")

    def _tables(self) -> Iterator[tuple[str, Mapping[Pauli, complex]]]:
        yield "device.hamiltonian", self.hamiltonian
        yield from ((f"device.modes[{i}].couplings", mode.couplings) for i, mode in enumerate(self.modes))
        yield from ((f"device.fluctuations[{i}].weights", w) for i, w in enumerate(self.fluctuations))
        yield from ((f"device.jumps[{i}].operator", jump) for i, jump in enumerate(self.jumps))

    def check_fits(self, n_sites: int) -> None:
        for where, table in self._tables():
            for pauli in table:
                check_term(pauli, n_sites, where)
        for key, chances in vars(self.readout).items():
            if isinstance(chances, tuple) and len(chances) != n_sites:
                raise InputError(
                    f"{len(chances)} values are listed for {n_sites} sites. Give one number, or one for each site.",
                    f"device.readout.{key}",
                )

    def kernel(self, a: Pauli, b: Pauli, time: ArrayLike = 0.0, *, order: int = 0) -> NDArray[np.complex128]:
        """The `order`-th derivative of the modes' K_ab at τ = `time` ≥ 0, from the right."""
        start = np.zeros(np.shape(time), complex)
        return sum((mode.kernel(a, b, time, order=order) for mode in self._modes_on.get(a, ())), start)

    def covariance(self, a: Pauli, b: Pauli) -> float:
        return sum(weights[a] * weights.get(b, 0.0) for weights in self.fluctuations if a in weights)

    def value(self, quantity: Quantity) -> float:
        """What a perfect fit would report for `quantity`."""
        match quantity.kind:
            case "lambda":
                return self.hamiltonian.get(quantity.a, 0.0)
            case "kernel":
                value = complex(self.kernel(quantity.a, quantity.b, order=quantity.order))
                return value.real if quantity.part == "re" else value.imag
            case "covariance":
                return self.covariance(quantity.a, quantity.b)
            case "relaxation" | "dephasing":
                return self._rates(quantity.qubit)[quantity.kind == "dephasing"]
            case _:
                return self.readout.errors(quantity.qubit)[quantity.kind == "zero_given_one"]

    def _rates(self, qubit: int) -> tuple[float, float]:
        """1/T1 and 1/T2 − 1/(2 T1). A jump's term damps the letters that it anticommutes with at 2 |coefficient|²."""
        letters = [(pauli.letter(qubit), abs(c) ** 2) for jump in self.jumps for pauli, c in jump.items()]
        return (
            2 * sum(weight for letter, weight in letters if letter in "XY"),
            2 * sum(weight for letter, weight in letters if letter == "Z"),
        )

    @cached_property
    def _modes_on(self) -> Mapping[Pauli, Sequence[Mode]]:
        found = defaultdict(list)
        for mode in self.modes:
            for pauli in mode.couplings:
                found[pauli].append(mode)
        return dict(found)


@dataclass(frozen=True)
class Model:
    """The content of a model file: what to learn and, for a simulation, the truth."""

    structure: Structure = field(default_factory=Structure)
    device: Parameters | None = None
    name: str = ""

    def __post_init__(self) -> None:
        if self.device is not None:
            self.device.check_fits(self.structure.n_sites)

    def require_device(self) -> Parameters:
        if self.device is None:
            raise InputError(
                "the model has no [device] table, so there is nothing to simulate. "
                "Add one; `nmlearn preset pair` prints an example.",
                "device",
            )
        return self.device
