"""The time offset: every evolution lasts that much longer than its listed duration."""

from typing import Annotated, Literal

import numpy as np

from nmcore.errors import check_positive
from nmcore.model.dynamics import Dynamics, Weight
from nmcore.model.quantity import NANOSECONDS, Kind, Quantity
from nmcore.model.schema import Key, Spelling
from nmcore.sources.source import (
    DeviceFields,
    Entry,
    EveryQubit,
    Fitted,
    Frame,
    Parameters,
    Structure,
    Unknown,
    Values,
    Weights,
)

_PLAUSIBLE_NS = 50.0  # the uncounted part of two transmon pulses
_PLAUSIBLE_SHARES = 0.01, 0.1  # the least and the most, of the longest duration: slower machines have slower pulses
_SLOWEST = 3.0  # A pulse is short beside the fit's unit of time too, however many of those the data lasts.

# A file says `true` for "learn", and may say `false` for 0.
_SPELLING = Spelling(
    read=lambda value: "learn" if value is True else 0.0 if value is False else value,
    write=lambda value: value == "learn" or value,
)


class TimeOffset(EveryQubit):
    """`learn.time_offset` is "learn", a number at which it is held, or None if the model says nothing of it."""

    kind, noun, on = "time_offset", "a time offset", "learn"
    learn_keys = (Key(kind, Annotated[float | Literal["learn"] | None, _SPELLING], None),)
    device_keys = (Key(kind, float, 0.0),)
    reports = (Kind(kind, "time offset", -1, ()),)

    def check(self, structure: Structure) -> None:
        check_positive(abs(_held(structure)) or None, "learn.time_offset")

    def candidates(self, structure: Structure) -> list[Entry]:
        return [Entry(self)] * (structure.time_offset is None)

    def plausible_size(self, key: Quantity, frame: Frame, fitted: Fitted) -> float:
        structure = frame.structure
        usual = _PLAUSIBLE_NS / NANOSECONDS[structure.time_unit] if structure.time_unit else 0
        pulses = 2 * max(structure.hardware.pulse_lengths)
        limits = np.multiply(_PLAUSIBLE_SHARES, [min(frame.longest, _SLOWEST), frame.longest])
        return float(np.clip(max(usual, pulses) / frame.unit, *limits))

    def quantities(self, structure: Structure) -> list[Quantity]:
        return [Quantity(self.kind) for _ in self.entries(structure)]

    def unknowns(self, frame: Frame) -> list[Unknown]:
        # Much further, and it would stand in for a whole turn of the fastest phase.
        return self.one_each(frame, low=-1, high=1, scale=0.1, nominal_noise=0)

    def present(self, dynamics: Dynamics, frame: Frame, weights: Weights) -> None:
        dynamics.time_offset = next(iter(weights.values()), Weight(_held(frame.structure) / frame.unit))

    def learned(self, structure: Structure, values: Values) -> DeviceFields:
        return {"time_offset": _held(structure) + sum(values.values())}

    def present_device(self, dynamics: Dynamics, device: Parameters) -> None:
        dynamics.time_offset = Weight(device.time_offset)

    def truth(self, device: Parameters, quantity: Quantity) -> float:
        return device.time_offset


def _held(structure: Structure) -> float:
    return structure.time_offset if isinstance(structure.time_offset, float) else 0.0
