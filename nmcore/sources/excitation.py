"""Excitation: a qubit that is not cold also jumps from 0 to 1."""

from typing import ClassVar

from nmcore.model.quantity import Kind, Quantity
from nmcore.sources.jump import Rate
from nmcore.sources.qubit_error import Preparation
from nmcore.sources.source import Fitted, Frame

_PLAUSIBLE_SHARE = 0.05  # of the relaxation rate: a 5 GHz qubit at 80 mK


class Excitation(Rate):
    """The rate from 0 to 1."""

    name = "excitation"
    reports = (Kind(name, "excitation[{q.qubit}]", 1),)
    letters: ClassVar = {"X": 0.5, "Y": -0.5j}
    # At relaxation's floor the two would cancel in the drift along Z, and an engine that prunes would lose its slope.
    floor = 0.02

    def plausible_size(self, key: Quantity, frame: Frame, fitted: Fitted) -> float:
        """A qubit that may start in 1 that often may also be that warm."""
        share = max(_PLAUSIBLE_SHARE, Preparation().plausible_size(key, frame, fitted))
        return share * fitted(Quantity("relaxation", qubit=key.qubit))
