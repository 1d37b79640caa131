"""Lossy bosonic modes. They report nothing of their own: the kernels that they make are the quantities."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import chain, combinations_with_replacement, product
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nmcore.grouping import grouped, summed
from nmcore.model.dynamics import ZERO, Bath, Dynamics, Weight
from nmcore.model.pauli import Pauli
from nmcore.model.quantity import Quantity
from nmcore.model.schema import Checked, Key, NotNegative, Spelling, take
from nmcore.sources.source import (
    DeviceTable,
    Entry,
    Frame,
    Listed,
    Parameters,
    Source,
    Strings,
    Structure,
    TrialPeak,
    Unknown,
    Weights,
    check_unnamed,
    sites_of,
)

SPECTRUM = -1  # in place of the order of a derivative: the Fourier transform
_WEAKEST_COUPLING = 1e-2


@dataclass(frozen=True)
class Mode(Checked):
    """A lossy bosonic mode: H gains ω b†b + Σ_a (v_a P_a b† + h.c.), and b decays at rate γ towards occupation n̄.

    Args:
        frequency: ω, in rad / time.
        decay: γ, in 1 / time.
        couplings: The complex v_a of each string, in rad / time.
        occupation: n̄.

    >>> float(nm.Mode(0.7, 0.9, {"Z0": 0.5}).kernel("Z0", "Z0").real)
    0.25
    """

    frequency: float
    decay: NotNegative
    couplings: Annotated[Mapping[Pauli, complex], Spelling(check=check_unnamed)]
    occupation: NotNegative = 0.0

    @property
    def exponent(self) -> complex:
        """z = −iω − γ/2."""
        return complex(-self.decay / 2, -self.frequency)

    def kernel(
        self, a: Pauli | str, b: Pauli | str, time: ArrayLike = 0.0, *, order: int = 0
    ) -> NDArray[np.complex128]:
        """The `order`-th derivative of K_ab(τ) = (n̄+1) v_a* v_b e^{zτ} + n̄ conj(v_a* v_b e^{zτ}), at τ ≥ 0."""
        return kernel_slopes(self, 0, take(Pauli, a, "a"), take(Pauli, b, "b"), time, order)[0]


@dataclass(frozen=True)
class ModePart:
    """ω or γ of a mode, or a part of its coupling to `pauli`."""

    mode: int
    part: Literal["frequency", "decay", "re", "im"]
    pauli: Pauli = Pauli()


class TrialMode(TrialPeak):
    """An extra unknown: the coupling of a mode whose ω and γ are held."""


def occupation_of(index: int, strings: Iterable[Pauli]) -> Quantity:
    """The n̄ of the mode `index` on these strings. It is filed under the first."""
    return Quantity("occupation", next(iter(strings), Pauli()), index=index)


def wave(z: Any, time: Any, order: int) -> tuple[Any, Any, Any]:
    """The `order`-th derivative of e^{zτ}, and its slopes by ω and γ. SPECTRUM gives the Lorentzian at `time`."""
    if order == SPECTRUM:
        half = -1 / (z + 1j * time - 1e-12)
        return 2 * half.real, 2 * (half**2).imag, -(half**2).real
    shape = z**order * np.exp(z * time)
    by_z = order * z ** max(order - 1, 0) * np.exp(z * time) + time * shape
    return shape, -1j * by_z, -by_z / 2


def kernel_slopes(
    mode: Mode, index: int, a: Pauli, b: Pauli, time: ArrayLike = 0.0, order: int = 0
) -> tuple[Any, dict[Hashable, Any]]:
    """What a mode adds to the `order`-th derivative of K_ab at τ = `time`, and the slopes of that by its parts.

    All are complex, with the shape of `time`. `index` is the mode's place in its structure. With the order
    SPECTRUM it is S_ab(ω) = ∫ K_ab(τ) e^{iωτ} dτ, and `time` holds frequencies that lie symmetrically about 0.
    """
    left = mode.couplings.get(a, 0).conjugate()
    right = mode.couplings.get(b, 0)
    shape, by_frequency, by_decay = wave(mode.exponent, np.asarray(time), order)
    cold = [
        (ModePart(index, "frequency"), left * right * by_frequency),
        (ModePart(index, "decay"), left * right * by_decay),
    ]
    for pauli, slope, turn in ((a, right * shape, -1j), (b, left * shape, 1j)):
        cold += [(ModePart(index, "re", pauli), slope), (ModePart(index, "im", pauli), turn * slope)]

    def thermal(value: Any) -> Any:
        return value + np.conj(value[::-1] if order == SPECTRUM else value)

    def warm(value: Any) -> Any:
        return value + mode.occupation * thermal(value)

    value = left * right * shape
    slopes = summed((part, warm(slope)) for part, slope in cold)
    return warm(value), slopes | {occupation_of(index, mode.couplings): thermal(value)}


class Modes(Source):
    """A mode brings the kernels of its strings with it, and takes along those that no other mode covers."""

    learn_keys = (Key("modes", Annotated[tuple[Strings, ...], Spelling(check=check_unnamed)]),)
    device_keys = (Key("modes", tuple[Mode, ...]),)
    kind = "mode"
    noun = "a lossy mode on {}"
    n_unknowns, is_linear, is_noise, repeats = 3, False, True, True
    table = DeviceTable(
        "Modes",
        "modes",
        {"Couplings v": "couplings", "ω": "frequency", "γ": "decay", "n̄": "occupation"},
        "The device's lossy modes: frequency ω, decay γ and occupation n̄.",
        "Z0: 0.5, Z1: 0.3+0.4j",
    )

    def add(self, listed: Listed, entry: Entry) -> None:
        super().add(listed, entry)
        listed["kernels"] += combinations_with_replacement(entry.strings, 2)

    def drop(self, listed: Listed, entry: Entry) -> None:
        super().drop(listed, entry)
        covered = {pair for strings in listed["modes"] for pair in product(strings, repeat=2)}
        bare = set(product(entry.strings, repeat=2)) - covered
        listed["kernels"] = [pair for pair in listed["kernels"] if pair not in bare]

    def on_string(self, pauli: Pauli) -> Entry | None:
        return self.entry(pauli) if pauli in pauli.strings else None

    def entry_that_added(self, unknown: Unknown, before: Structure) -> Entry | None:
        key = unknown.key
        if isinstance(key, ModePart) and key.pauli and key.mode < len(before.modes):
            return ModeCouplings().entry(*before.modes[key.mode], key.pauli)
        return unknown.entry

    def unknowns(self, frame: Frame) -> Iterator[Unknown]:
        for index, listed in enumerate(frame.structure.modes):
            if not (strings := tuple(dict.fromkeys(listed))):
                continue
            # Modes on the same strings must start apart, or nothing would ever separate them.
            rank = sum(other < index for other in frame.structure.modes_on[strings[0]])
            frequency = (-1) ** rank * (0.3 + 0.5 * (rank // 2))
            coupling = 0.5 / len(strings) ** 0.25
            own = Unknown(None, sites_of(strings), 1, start_spread=0.2, nominal_coupling=0.1, entry=self.entry(*listed))
            part = _part(own, ModePart(index, "frequency"), frequency, 0.4)
            yield part._replace(low=-30, high=30, prior=5, start_spread=1)
            part = _part(own, ModePart(index, "decay"), 0.8, 0.3)
            yield part._replace(low=0, high=40, prior=8, centre=1, nominal_coupling=1, nominal_noise=0)
            # The phase of a mode is gauge, so its first coupling is real.
            part = _part(own, ModePart(index, "re", strings[0]), coupling, 0.25)
            yield part._replace(low=_WEAKEST_COUPLING) if len(strings) == 1 else part
            for pauli in strings[1:]:
                yield _part(own, ModePart(index, "re", pauli), coupling / 2, 0.25)
                yield _part(own, ModePart(index, "im", pauli), 0.02, 0.1)
        yield from (Unknown(key, key.a.sites, 1, floor=0.3, string=key.a) for key in frame.extras_of(TrialMode))

    def present(self, dynamics: Dynamics, frame: Frame, weights: Weights) -> None:
        for key, weight in weights.items():
            if isinstance(key, TrialMode):
                dynamics.baths.append(Bath(Weight(key.frequency), Weight(key.decay), {key.a: (weight, ZERO)}))
            elif key.part == "frequency":
                couplings = {
                    a: (weights[ModePart(key.mode, "re", a)], weights.get(ModePart(key.mode, "im", a), ZERO))
                    for a in frame.structure.modes[key.mode]
                }
                dynamics.baths.append(Bath(weight, weights[ModePart(key.mode, "decay")], couplings))

    def present_device(self, dynamics: Dynamics, device: Parameters) -> None:
        for mode in device.modes:
            couplings = {pauli: (Weight(v.real), Weight(v.imag)) for pauli, v in mode.couplings.items()}
            cold = Bath(Weight(mode.frequency), Weight(mode.decay), couplings)
            dynamics.baths.append(dynamics.warmed(cold, Weight(mode.occupation)))

    def at_device(self, frame: Frame, device: Parameters) -> dict[ModePart, float]:
        """Each listed mode takes the first unused one that couples to none but its strings."""
        parts: dict[ModePart, float] = {}
        spare = dict(enumerate(device.modes))
        for index, strings in enumerate(frame.structure.modes):
            fitting = (i for i in chain([index], spare) if i in spare and set(spare[i].couplings) <= set(strings))
            if strings and (match := next(fitting, None)) is not None:
                mode = spare.pop(match)
                phase = np.exp(-1j * np.angle(mode.couplings.get(strings[0], 0)))
                parts |= {ModePart(index, "frequency"): mode.frequency, ModePart(index, "decay"): mode.decay}
                for pauli in strings:
                    v = mode.couplings.get(pauli, 0) * phase
                    parts |= {ModePart(index, "re", pauli): v.real, ModePart(index, "im", pauli): v.imag}
        return parts

    def usual(self, strings: Strings, scale: float) -> Mode:
        """One that several strings share is weaker, and lies elsewhere."""
        frequency, decay, strength = (0.7, 0.9, 0.7) if len(set(strings)) == 1 else (-0.5, 0.6, 0.3)
        return Mode(frequency * scale, decay * scale, dict.fromkeys(strings, strength * scale))


def _part(own: Unknown, key: ModePart, start: float, floor: float) -> Unknown:
    is_coupling = bool(key.pauli)
    return own._replace(
        key=key, start=start, floor=floor, nominal_noise=1.5 * start, string=key.pauli or None, is_amplitude=is_coupling
    )


class ModeCouplings(Source):
    """A change of a listed mode: the one on all of an entry's strings but the last reaches that one too."""

    learn_keys = Modes.learn_keys
    kind, noun, n_unknowns = "coupling", "a coupling that makes one mode of {}", 2

    def entries(self, structure: Structure) -> list[Entry]:
        return []

    def add(self, listed: Listed, entry: Entry) -> None:
        """Several can be added to one mode, since each finds it by its first strings."""
        modes = listed["modes"]
        start = entry.strings[:-1]
        if fitting := [strings for strings in modes if strings[: len(start)] == start]:
            shortest = min(fitting, key=len)
            modes[modes.index(shortest)] = tuple(dict.fromkeys((*shortest, *entry.strings)))
            listed["kernels"] += combinations_with_replacement(entry.strings, 2)

    def candidates(self, structure: Structure) -> Iterator[Entry]:
        """To each string that has a mode of its own on the same or a neighbouring qubit."""
        on_site = grouped((pauli.sites[0], pauli) for pauli in structure.modes_on)
        for strings in dict.fromkeys(structure.modes):
            for site in sorted(structure.lattice.with_neighbours(sites_of(strings))):
                yield from (self.entry(*strings, pauli) for pauli in on_site[site] if pauli not in strings)
