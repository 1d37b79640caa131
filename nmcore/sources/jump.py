"""Markovian noise: Lindblad operators, and the rates of those that act on one qubit."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal

from nmcore.grouping import summed
from nmcore.model.dynamics import Dissipator, Dynamics, Weight
from nmcore.model.pauli import Pauli
from nmcore.model.quantity import Kind, Quantity
from nmcore.model.schema import Key, Spelling, check_keys
from nmcore.sources.source import (
    DeviceFields,
    Entry,
    EveryQubit,
    Fitted,
    Frame,
    Listed,
    Parameters,
    Source,
    Structure,
    Unknown,
    Values,
    Weights,
    check_unnamed,
    sites_of,
)

_PLAUSIBLE_DECAY = 0.1  # rate × the longest duration: more than this, and one would have listed the rate


class Rate(EveryQubit):
    """A rate for each qubit, listed by `name` in `learn.markovian`. `letters` spell its Lindblad operator at rate 1."""

    learn_keys = (Key("markovian", tuple[str, ...]),)
    kind = "rate"
    noun = "the {} rate"
    letters: ClassVar[Mapping[str, complex]]
    floor = 0.05  # of its unknowns

    def operator(self, qubit: int, rate: float = 1.0) -> dict[Pauli, complex]:
        return {Pauli.of({qubit: letter}): share * rate**0.5 for letter, share in self.letters.items()}

    def entries(self, structure: Structure) -> list[Entry]:
        return [Entry(self)] * (self.name in structure.markovian)

    def add(self, listed: Listed, entry: Entry) -> None:
        listed["markovian"].append(self.name)

    def drop(self, listed: Listed, entry: Entry) -> None:
        listed["markovian"] = [name for name in listed["markovian"] if name != self.name]

    def unknowns(self, frame: Frame) -> list[Unknown]:
        rates = self.one_each(frame, floor=self.floor, low=0, high=40)
        return [rate._replace(string=Pauli.of({rate.sites[0]: min(self.letters)})) for rate in rates]

    def plausible_size(self, key: Quantity, frame: Frame, fitted: Fitted) -> float | None:
        """Under a drive, a weak decay passes for static noise. Idle qubits show theirs plainly."""
        structure = frame.structure
        is_suspect = structure.time_unit and structure.covariance_pairs and not structure.is_idle
        return _PLAUSIBLE_DECAY / frame.longest if is_suspect else None

    def present(self, dynamics: Dynamics, frame: Frame, weights: Weights) -> None:
        dynamics.dissipators += [Dissipator(self.operator(key.qubit), weight) for key, weight in weights.items()]

    def learned(self, structure: Structure, values: Values) -> DeviceFields:
        return {"jumps": tuple(self.operator(key.qubit, rate) for key, rate in values.items() if rate > 0)}

    def truth(self, device: Parameters, quantity: Quantity) -> float:
        """The device's jumps, projected on this operator. Their action on other qubits is averaged over."""
        qubit = quantity.qubit
        norm = sum(abs(share) ** 2 for share in self.letters.values())
        overlaps = summed(
            (
                (place, Pauli.of({**dict(pauli.factors), qubit: "I"})),
                value * self.letters.get(pauli.letter(qubit), 0).conjugate() / norm,
            )
            for place, jump in enumerate(device.jumps_on[qubit])
            for pauli, value in jump.items()
        )
        return sum(abs(overlap) ** 2 for overlap in overlaps.values())


class Relaxation(Rate):
    """The rate from 1 to 0. In a model without excitation it stands for 1/T1, the sum of both rates."""

    name = "relaxation"
    reports = (Kind(name, "relaxation[{q.qubit}]", 1, lifetime="T1"),)
    letters: ClassVar = {"X": 0.5, "Y": 0.5j}


class Dephasing(Rate):
    """The rate at which coherence decays, beyond what the jumps between 0 and 1 cause."""

    name = "dephasing"
    reports = (Kind(name, "1/Tφ[{q.qubit}]", 1, lifetime="Tφ"),)
    letters: ClassVar = {"Z": 0.5**0.5}


@dataclass(frozen=True)
class Jump:
    """A part of the entry (a, b) of a Lindbladian's matrix of rates."""

    a: Pauli
    b: Pauli
    part: Literal["re", "im"] = "re"


def _operator(value: Any) -> Any:
    """A file has a jump's table under the key `operator`, and a caller may give it bare."""
    if isinstance(value, Mapping) and "operator" in value:
        check_keys(value, ["operator"])
        return value["operator"]
    return value


_SPELLING = Spelling(_operator, check_unnamed, lambda table: {"operator": table})


class Jumps(Source):
    """Any Lindblad operator of a device. A fit has them only as extras, to compare with what the structure lists."""

    device_keys = (Key("jumps", tuple[Annotated[Mapping[Pauli, complex], _SPELLING], ...]),)

    def unknowns(self, frame: Frame) -> Iterator[Unknown]:
        for jump in frame.extras_of(Jump):
            unknown = Unknown(jump, sites_of([jump.a, jump.b]), 1, floor=0.03, low=-20, high=20)
            yield unknown._replace(low=0, string=jump.a) if jump.a == jump.b else unknown

    def present(self, dynamics: Dynamics, frame: Frame, weights: Weights) -> None:
        """An off-diagonal rate is the jump P_a + P_b (or P_a + i P_b), less its two diagonal parts."""
        for jump, rate in weights.items():
            a = jump.a.strings
            b = jump.b.strings
            if jump.a == jump.b:
                dynamics.dissipators.append(Dissipator(a, rate))
            else:
                phase = 1 if jump.part == "re" else 1j
                both = {pauli: a.get(pauli, 0) + phase * b.get(pauli, 0) for pauli in (*a, *b)}
                dynamics.dissipators += [Dissipator(both, rate), *(Dissipator(one, rate.times(-1)) for one in (a, b))]

    def present_device(self, dynamics: Dynamics, device: Parameters) -> None:
        dynamics.dissipators += [Dissipator(operator, Weight(1)) for operator in device.jumps]
