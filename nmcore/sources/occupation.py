"""Warm modes: the mean occupation n̄ of each listed mode."""

from collections.abc import Iterator

from nmcore.model.dynamics import Dynamics
from nmcore.model.quantity import Kind, Quantity
from nmcore.model.schema import Key
from nmcore.sources.mode import occupation_of
from nmcore.sources.source import Entry, EveryQubit, Fitted, Frame, Parameters, Structure, Unknown, Weights, sites_of

_PLAUSIBLE = 0.2  # about the most that sideband cooling leaves in an ion's mode


class Occupations(EveryQubit):
    """It warms the baths that `Modes` has made, so it comes after that in `SOURCES`."""

    learn_keys = (Key("occupations", bool, False),)
    reports = (Kind("occupation", "mode {q.index} occupation[{q.a}]", 0, ("index", "a")),)
    kind = "occupation"
    noun = "the occupation of each mode"

    def candidates(self, structure: Structure) -> list[Entry]:
        return super().candidates(structure) if structure.modes_on else []

    def plausible_size(self, key: Quantity, frame: Frame, fitted: Fitted) -> float:
        return _PLAUSIBLE

    def quantities(self, structure: Structure) -> Iterator[Quantity]:
        return (
            occupation_of(i, strings) for i, strings in enumerate(structure.modes) if strings and structure.occupations
        )

    def unknowns(self, frame: Frame) -> Iterator[Unknown]:
        for key in self.quantities(frame.structure):
            sites = sites_of(frame.structure.modes[key.index])
            yield Unknown(key, sites, 0, 0.1, low=0, high=50, start_spread=0.1, nominal_noise=0.2, entry=Entry(self))

    def present(self, dynamics: Dynamics, frame: Frame, weights: Weights) -> None:
        for place, occupation in enumerate(weights.values()):
            dynamics.baths[place] = dynamics.warmed(dynamics.baths[place], occupation)

    def truth(self, device: Parameters, quantity: Quantity) -> float:
        """From the device's mode of that number if it couples to the string, or else from the first that does."""
        modes = (*device.modes[quantity.index : quantity.index + 1], *device.modes)
        return next((mode.occupation for mode in modes if quantity.a in mode.couplings), 0.0)
