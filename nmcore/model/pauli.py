"""Sparse Pauli strings and layers of one-qubit gates."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import ClassVar, Self

from nmcore.errors import InputError

# The numbers of some qubits.
Sites = tuple[int, ...]

# A letter's place here is its code in every array. The product of two Paulis is then the XOR of their codes.
LETTERS = "IXYZC"
CODE = {letter: code for code, letter in enumerate(LETTERS)}

_FACTOR = re.compile(r"([A-Z])(?:_?([0-9]{1,9})(?![0-9])|\(\s*([0-9]{1,9})\s*\))[\s*@]*")


@dataclass(frozen=True, order=True, slots=True)
class _Word:
    """One letter on each of a few qubits: `factors` holds (qubit, letter), sorted by qubit.

    The strings of a control carry its name as `control`, since its waveform multiplies them.
    """

    factors: tuple[tuple[int, str], ...] = ()
    control: str = ""
    alphabet: ClassVar[str]
    example: ClassVar[str]

    @classmethod
    def of(cls, letters: Mapping[int, str] | Iterable[tuple[int, str]]) -> Self:
        """From qubit → letter. Identities are dropped."""
        return cls(tuple(sorted((int(q), letter) for q, letter in dict(letters).items() if letter != "I")))

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read `X0 Z2`, or any of `X0*Z2`, `X0Z2`, `x0 z2`, `X_0 Z_2`, `X(0) @ Z(2)`. The identity is `I`."""
        if not isinstance(text, str):
            raise InputError(f'{text!r} is not a string. Write it in quotes, like "{cls.example}".')
        clean = text.strip().upper()
        if clean == "I":
            return cls()
        if len(clean) > 1 and set(clean) <= set("I" + cls.alphabet):
            raise InputError(
                f'"{text}" is a dense label, and tools disagree on which end is qubit 0. '
                f'Name each qubit, like "{cls.example}".'
            )
        letters: dict[int, str] = {}
        end = 0
        while end < len(clean) or not letters:
            match = _FACTOR.match(clean, end)
            if match is None or match[1] not in "I" + cls.alphabet:
                raise InputError(
                    f'cannot read "{text}". Write letters from {", ".join(cls.alphabet)}, '
                    f'each followed by its qubit, like "{cls.example}".'
                )
            qubit = int(match[2] or match[3])
            if qubit in letters:
                raise InputError(f'"{text}" names qubit {qubit} twice. Give each qubit one letter.')
            letters[qubit] = match[1]
            end = match.end()
        return cls.of(letters)

    @property
    def sites(self) -> Sites:
        return tuple([q for q, _ in self.factors])

    def letter(self, site: int) -> str:
        return dict(self.factors).get(site, "I")

    def relabel(self, sites: Mapping[int, int]) -> Self:
        """The same letters, with qubit q moved to `sites[q]`."""
        return type(self)(tuple(sorted((int(sites[q]), letter) for q, letter in self.factors)), self.control)

    def check_fits(self, n_sites: int, where: str = "") -> None:
        if self.factors and self.factors[-1][0] >= n_sites:
            have = "only qubit 0" if n_sites == 1 else f"qubits 0 to {n_sites - 1}"
            raise InputError(
                f'"{self}" names qubit {self.factors[-1][0]}, but the lattice has {have if n_sites else "no sites"}. '
                "Add sites or change the string.",
                where,
            )

    def __len__(self) -> int:
        return len(self.factors)

    def __str__(self) -> str:
        return " ".join(f"{letter}{q}" for q, letter in self.factors) or "I"

    def __repr__(self) -> str:
        return f'{type(self).__name__}.parse("{self}")'


class Pauli(_Word):
    """A Pauli string without a phase. Its `len` is its weight.

    Make one with `Pauli.parse(text)`, or with `Pauli.of(letters)` from a dict of qubit → letter.

    >>> nm.Pauli.parse("z2 x0") == nm.Pauli.of({0: "X", 2: "Z"})
    True
    """

    __slots__ = ()
    alphabet = "XYZ"
    example = "X0 Z2"

    @property
    def strings(self) -> dict["Pauli", float]:
        """The term as a sum of strings."""
        return {self: 1.0}

    @property
    def letters(self) -> str:
        """What it has in common with its like on other sites: "XZ" for `X0 Z2`."""
        return "".join(letter for _, letter in self.factors)

    @property
    def places(self) -> tuple[Sites, ...]:
        """The sets of sites that it acts on together. A string has one."""
        return (self.sites,)

    def times(self, other: "Pauli") -> tuple[complex, "Pauli"]:
        """(phase, R) such that self · other = phase · R."""
        letters = dict(self.factors)
        turns = 0
        for q, letter in other.factors:
            left = CODE[letters.get(q, "I")]
            right = CODE[letter]
            if left and left != right:
                turns += 1 if (right - left) % 3 == 1 else 3
            letters[q] = LETTERS[left ^ right]
        return (1, 1j, -1, -1j)[turns % 4], Pauli.of(letters)

    def commutes(self, other: "Pauli") -> bool:
        mine = dict(self.factors)
        return sum(mine.get(q, letter) != letter for q, letter in other.factors) % 2 == 0


class Gates(_Word):
    """The layer W that acts at the midpoint: X, Y, Z, or C = S·H, which takes X → Z → Y → X."""

    __slots__ = ()
    alphabet = "XYZC"
    example = "C0 X2"

    def forward(self, pauli: Pauli) -> tuple[int, Pauli]:
        """(sign, R) such that W P W† = sign · R."""
        return self._conjugate(pauli, "ZXY")

    def backward(self, pauli: Pauli) -> tuple[int, Pauli]:
        """(sign, R) such that W† P W = sign · R."""
        return self._conjugate(pauli, "YZX")

    def _conjugate(self, pauli: Pauli, cycled: str) -> tuple[int, Pauli]:
        gates = dict(self.factors)
        sign = 1
        factors = []
        for q, letter in pauli.factors:
            gate = gates.get(q, letter)
            if gate not in ("C", letter):
                sign = -sign
            factors.append((q, cycled[CODE[letter] - 1] if gate == "C" else letter))
        return sign, Pauli(tuple(factors))


Pair = tuple[Pauli, Pauli]


def unordered(pair: Pair) -> Pair:
    """The one spelling that (a, b) and (b, a) share."""
    a, b = pair
    return (a, b) if a <= b else (b, a)
