"""The kinds of real parameter that a likelihood fit has, beside those that are quantities themselves."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from nmcore.arrays import Floats
from nmcore.dynamics.generator import Builder, Weight
from nmcore.model.parameters import Mode
from nmcore.model.pauli import Pauli


@dataclass(frozen=True)
class ModePart:
    """ω or γ of a mode, or a part of its coupling to `pauli`."""

    mode: int
    part: Literal["frequency", "decay", "re", "im"]
    pauli: Pauli = Pauli()


@dataclass(frozen=True)
class Jump:
    """A part of the entry (a, b) of a Lindbladian's matrix of rates."""

    a: Pauli
    b: Pauli
    part: Literal["re", "im"] = "re"


class Unknown(NamedTuple):
    """One real parameter, in units of time^−`power`. `prior` is the width of a weak Gaussian pull towards `centre`.

    A change of `size` has an effect of order 1 in unit time. A pattern is grown as if the value were at least `least`
    times that, so that it holds the gradient at 0.
    """

    key: Hashable
    sites: tuple[int, ...]
    power: int
    start: float = 0.0
    least: float = 0.1
    low: float = -np.inf
    high: float = np.inf
    prior: float = np.inf
    centre: float = 0.0
    size: float = 1.0


def mode_values(mode: Mode, strings: tuple[Pauli, ...]) -> Floats:
    """ω, γ, the first coupling made real, and the two parts of each other one."""
    couplings = np.array([mode.couplings.get(pauli, 0) for pauli in dict.fromkeys(strings)], complex)
    couplings *= np.exp(-1j * np.angle(couplings[0]))
    return np.array([mode.frequency, mode.decay, couplings[0].real, *couplings[1:].view(float)])


def add_jump(builder: Builder, jump: Jump, rate: Weight) -> None:
    """An off-diagonal rate is the jump P_a + P_b (or P_a + i P_b), less its two diagonal parts."""
    if jump.a == jump.b:
        builder.jump({jump.a: 1}, rate)
        return
    builder.jump({jump.a: 1, jump.b: 1 if jump.part == "re" else 1j}, rate)
    builder.jump({jump.a: 1}, rate.times(-1))
    builder.jump({jump.b: 1}, rate.times(-1))
