"""The name of one real number that a fit reports."""

from dataclasses import dataclass
from typing import Literal

from nmcore.model.pauli import Pauli

Kind = Literal["lambda", "kernel", "covariance", "relaxation", "dephasing", "one_given_zero", "zero_given_one"]

_QUBIT_SYMBOLS = {"relaxation": "1/T1", "dephasing": "1/Tφ", "one_given_zero": "P(1|0)", "zero_given_one": "P(0|1)"}


@dataclass(frozen=True, slots=True)
class Quantity:
    """λ_a, a part of K_ab^(order)(0⁺), Σ_ab, or a rate or readout error of `qubit`."""

    kind: Kind
    a: Pauli = Pauli()
    b: Pauli = Pauli()
    order: int = 0
    part: Literal["re", "im"] = "re"
    qubit: int = 0

    @property
    def group(self) -> str:
        """`lambda`, `kernel0`, `kernel1`, …, `covariance`, or the kind of a one-qubit nuisance."""
        return f"kernel{self.order}" if self.kind == "kernel" else self.kind

    @property
    def sites(self) -> tuple[int, ...]:
        return tuple(sorted({*self.a.sites, *self.b.sites})) or (self.qubit,)

    @property
    def power(self) -> int:
        """Its unit is (time unit)^−power. That is also the first derivative of a trace in which it shows."""
        return {"kernel": self.order + 2, "covariance": 2, "one_given_zero": 0, "zero_given_one": 0}.get(self.kind, 1)

    def __str__(self) -> str:
        if self.kind == "lambda":
            return f"λ[{self.a}]"
        if self.kind == "covariance":
            return f"Σ[{self.a}, {self.b}]"
        if self.kind == "kernel":
            return f"{self.part.title()} K({self.order})[{self.a}, {self.b}]"
        return f"{_QUBIT_SYMBOLS[self.kind]}[{self.qubit}]"
