"""The name of one real number that a fit reports."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Literal

from nmcore.errors import choice
from nmcore.model.pauli import Pauli


@dataclass(frozen=True)
class Kind:
    """A family of quantities, as its source declares it. Their unit is (time unit)^−`power`.

    `fields` are those of a `Quantity` that tell the members apart, and `symbol` is a format string over them.
    A kind that changes the meaning of another gives that one a new symbol, in `renames`.
    `radians` is the power of rad in the unit, each of which a lab divides by 2π. `lifetime` names a rate's inverse.
    """

    name: str
    symbol: str
    power: int
    fields: tuple[str, ...] = ("qubit",)
    renames: tuple[tuple[str, str], ...] = ()
    radians: int = 0
    lifetime: str = ""


# Filled by `nmcore.sources`, in the order in which a fit reports them.
KINDS: dict[str, Kind] = {}


@dataclass(frozen=True, slots=True)
class Quantity:
    """λ_a, a part of K_ab^(order)(0⁺), Σ_ab, a number of telegraph or line `index`, or one of `qubit`."""

    kind: str
    a: Pauli = Pauli()
    b: Pauli = Pauli()
    order: int = 0
    part: Literal["re", "im"] = "re"
    qubit: int = 0
    index: int = 0

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            choice(self.kind, KINDS, "kind of parameter")

    @property
    def group(self) -> str:
        """Its kind, and for a kernel the order too: `lambda`, `kernel0`, `kernel1`, …"""
        return f"{self.kind}{self.order}" if "order" in KINDS[self.kind].fields else self.kind

    @property
    def sites(self) -> tuple[int, ...]:
        """Empty for a quantity of the whole device."""
        return (self.qubit,) if "qubit" in KINDS[self.kind].fields else tuple(sorted({*self.a.sites, *self.b.sites}))

    @property
    def power(self) -> int:
        """Its unit is (time unit)^−power. That is also the first derivative of a trace in which it shows."""
        return KINDS[self.kind].power + self.order

    def label(self, beside: Collection[str] = ()) -> str:
        """How it is printed in a result that has the kinds `beside`."""
        renamed = dict(pair for kind in beside for pair in KINDS[kind].renames)
        return renamed.get(self.kind, KINDS[self.kind].symbol).format(q=self, part=self.part.title())

    def __str__(self) -> str:
        return self.label()
