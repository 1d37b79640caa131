"""The time offset: every evolution lasts that much longer than its listed duration."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from nmcore.model.dynamics import Dynamics, Weight
from nmcore.model.quantity import Kind, Quantity
from nmcore.sources.source import Frame, Source, Unknown

if TYPE_CHECKING:
    from nmcore.model.parameters import Parameters
    from nmcore.model.structure import Structure


class TimeOffset(Source):
    kinds = (Kind("time_offset", "time offset", -1, ()),)

    def quantities(self, structure: "Structure") -> list[Quantity]:
        return [Quantity("time_offset")] if structure.time_offset == "learn" else []

    def unknowns(self, frame: Frame) -> Iterator[Unknown]:
        # Much further, and it would stand in for a whole turn of the fastest phase.
        return (
            Unknown(key, (), -1, low=-1, high=1, scale=0.1, nominal_noise=0) for key in self.quantities(frame.structure)
        )

    def present(self, dynamics: Dynamics, frame: Frame, weights: Mapping[Any, Weight]) -> None:
        held = frame.structure.time_offset
        fixed = Weight(0.0 if held is None or held == "learn" else held / frame.unit)
        dynamics.time_offset = next(iter(weights.values()), fixed)

    def present_device(self, dynamics: Dynamics, device: "Parameters") -> None:
        dynamics.time_offset = Weight(device.time_offset)

    def truth(self, device: "Parameters", quantity: Quantity) -> float:
        return device.time_offset

    def learned(self, structure: "Structure", values: Mapping[Quantity, float]) -> dict[str, Any]:
        held = structure.time_offset
        return {"time_offset": sum(values.values()) if held is None or held == "learn" else held}
