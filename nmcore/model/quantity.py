"""The name of one real number that a fit reports."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

from nmcore.model.pauli import Pauli, Sites
from nmcore.model.schema import between

MAX_ORDER = 6  # of a kernel's derivatives
NANOSECONDS = {"s": 1e9, "ms": 1e6, "us": 1e3, "ns": 1.0}  # in each unit of time


def length_of(unit: str | None, counted_in: str | None = "us") -> float:
    """One `unit` of time, counted in another. If either is not known, they are taken to be the same."""
    return NANOSECONDS[unit] / NANOSECONDS[counted_in] if unit and counted_in else 1.0


@dataclass(frozen=True)
class Kind:
    """A family of quantities, as its source declares it. Their unit is (time unit)^−`power`.

    `fields` are those of a `Quantity` that tell the members apart, and `symbol` is a format string over them.
    `radians` is the power of rad in the unit, each of which a lab divides by 2π. `lifetime` names a rate's inverse.
    """

    name: str
    symbol: str
    power: int
    fields: tuple[str, ...] = ("qubit",)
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
    order: Annotated[int, between(0, MAX_ORDER)] = 0
    part: Literal["re", "im"] = "re"
    qubit: int = 0
    index: int = 0

    @property
    def group(self) -> str:
        """Its kind, and for a kernel the order too: `lambda`, `kernel0`, `kernel1`, …"""
        return f"{self.kind}{self.order}" if "order" in KINDS[self.kind].fields else self.kind

    @property
    def sites(self) -> Sites:
        """Empty for a quantity of the whole device."""
        return (self.qubit,) if "qubit" in KINDS[self.kind].fields else tuple(sorted({*self.a.sites, *self.b.sites}))

    @property
    def power(self) -> int:
        """Its unit is (time unit)^−power. That is also the first derivative of a trace in which it shows."""
        return KINDS[self.kind].power + self.order - self._n_controls

    @property
    def radians(self) -> int:
        """The power of rad in its unit."""
        return KINDS[self.kind].radians - self._n_controls

    @property
    def _n_controls(self) -> int:
        """A control's waveform has the unit of a λ, which leaves none for its gain."""
        return bool(self.a.control) + bool(self.b.control)

    def part_of(self, value: Any) -> Any:
        """The real or the imaginary part of a complex number or array, whichever this quantity is."""
        return value.real if self.part == "re" else value.imag

    def __str__(self) -> str:
        return KINDS[self.kind].symbol.format(q=self, part=self.part.title())
