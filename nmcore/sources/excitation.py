"""Excitation: a qubit that is not cold also jumps from 0 to 1."""

from typing import ClassVar

from nmcore.model.quantity import Kind
from nmcore.sources.jump import Rate


class Excitation(Rate):
    """The rate from 0 to 1. Beside it, 1/T1 is the sum of two rates, so relaxation is no longer printed as that."""

    kinds = (Kind("excitation", "rate 0→1[{q.qubit}]", 1, renames=(("relaxation", "rate 1→0[{q.qubit}]"),)),)
    letters: ClassVar = {"X": 0.5, "Y": -0.5j}
