"""Gate layers at fractions of a duration."""

import hashlib
import math
import re
import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from numpy.typing import NDArray

from nmcore.errors import InputError
from nmcore.model.pauli import LETTERS

MAX_LAYERS = 10_000

# A fraction of the duration, and one gate letter for each qubit.
Layer = tuple[float, str]
# The gates of one qubit, each as a fraction of the duration and a letter.
Gates = tuple[Layer, ...]
# A table's column: for each row, a reference to its `Sequence`. Rows share them, so it is as small as an index.
Pulses = NDArray[Any]

# The fraction at which pulse k = 1…n of a train acts. Rounding lets Uhrig's ¼, ½ and ¾ coincide with other trains'.
TRAINS: dict[str, Callable[[int, int], float]] = {
    "cpmg": lambda k, n: (k - 0.5) / n,
    "xy": lambda k, n: (k - 0.5) / n,
    "periodic": lambda k, n: k / n,
    "uhrig": lambda k, n: round(math.sin(math.pi * k / (2 * n + 2)) ** 2, 15),
}

_TRAIN = re.compile(rf"({'|'.join(TRAINS)})([1-9][0-9]{{0,8}})")
_FRACTION = re.compile(r"((?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]+)?)(?:/([1-9][0-9]{0,17}))?")
_SWAP_XY = str.maketrans("XY", "YX")
FINGERPRINT_BYTES = 16


@dataclass(frozen=True, repr=False)
class Sequence:
    """The gates of one circuit. `Sequence()` has none, and is false.

    `layers` are in order of time, those at one time in the order written, and none is all I. Sequences are equal if
    their layers are, however `text` spells them. Make one with `parse` or `of`.
    """

    layers: tuple[Layer, ...] = ()
    text: str = field(default="", compare=False)

    @classmethod
    def parse(cls, text: str, qubits: int) -> "Sequence":
        """Read items `WHEN:LAYER` between spaces, such as `1/4:XZI 0.9:Y` or `cpmg4:XIX periodic4:IXI`.

        WHEN is a fraction of the duration, or one of `TRAINS` with its number of pulses. LAYER has a gate letter for
        each qubit, or one for all.
        """
        layers: list[Layer] = []
        items = []
        for item in text.split():
            when, _, letters = item.partition(":")
            when = when.lower().replace(",", ".")
            letters = letters.upper()
            if len(letters) not in (1, qubits) or letters.strip(LETTERS):
                raise InputError(
                    f'cannot read "{item[:60]}". Write WHEN:LAYER, like "cpmg4:X" or "0.25:X", where LAYER is one of '
                    f"{', '.join(LETTERS)} for all qubits, or one for each of the {qubits}."
                )
            if letters.strip("I"):
                shortest = letters[0] if len(set(letters)) == 1 else letters
                layers += _expand(when, letters.ljust(qubits, letters[0]), MAX_LAYERS - len(layers))
                items.append(f"{when}:{shortest}")
        return cls(tuple(sorted(layers, key=lambda layer: layer[0])), " ".join(items))

    @classmethod
    def of(cls, layers: Iterable[Layer]) -> "Sequence":
        """From (fraction, a letter for each qubit), in any order of time."""
        listed = list(layers)
        text = " ".join(f"{float(fraction)}:{letters}" for fraction, letters in listed)
        return cls.parse(text, len(listed[0][1]) if listed else 0)

    def with_midpoint(self, gates: str) -> "Sequence":
        """With one more layer at 0.5, which acts before any other there."""
        return self.parse(f"0.5:{gates} {self}", len(gates)) if gates.strip("I") else self

    def name_on(self, site: int) -> str:
        """What one qubit gets: its items, such as `xy16:X`, or their number of pulses if they are many."""
        items = (item.partition(":") for item in self.text.split())
        own = [f"{when}:{letter}" for when, _, layer in items if (letter := layer[site * (len(layer) > 1)]) != "I"]
        return " ".join(own) if len(own) <= 2 else f"{len(self.by_qubit[site])} pulses"

    @cached_property
    def by_qubit(self) -> list[Gates]:
        """For each qubit, the (fraction, letter) of each of its gates. The list is empty if there are no layers."""
        columns = list(zip(*(letters for _, letters in self.layers), strict=True))
        gates = {
            column: tuple((when, gate) for (when, _), gate in zip(self.layers, column, strict=True) if gate != "I")
            for column in set(columns)
        }
        return [gates[column] for column in columns]

    @cached_property
    def fingerprint(self) -> bytes:
        return fingerprint_of(self.layers)

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    def __bool__(self) -> bool:
        return bool(self.layers)

    def __str__(self) -> str:
        return self.text

    def __repr__(self) -> str:
        return f'<Sequence "{self}">'


def fingerprint_of(content: tuple[Any, ...]) -> bytes:
    """Equal where the content is, in every process. It is all zeros if that is empty."""
    digest = hashlib.blake2b(repr(content).encode(), digest_size=FINGERPRINT_BYTES).digest()
    return digest if content else bytes(FINGERPRINT_BYTES)


def _expand(when: str, letters: str, room: int) -> list[Layer]:
    """The layers of one item, of which there may be `room`."""
    train = _TRAIN.fullmatch(when)
    letters = sys.intern(letters)
    count = int(train[2]) if train else 1
    if count > room:
        raise InputError(f"a circuit has more than the limit of {MAX_LAYERS:,} layers of pulses. Use fewer.")
    if train:
        even = sys.intern(letters.translate(_SWAP_XY)) if train[1] == "xy" else letters
        return [(TRAINS[train[1]](k, count), letters if k % 2 else even) for k in range(1, count + 1)]
    written = _FRACTION.fullmatch(when)
    if not written or (fraction := float(written[1]) / int(written[2] or 1)) > 1:
        raise InputError(
            f'"{when[:60]}" is not the time of a pulse. Give a fraction of the duration from 0 to 1, like 0.25 or 1/4, '
            f"or a train and its number of pulses: {', '.join(f'{name}4' for name in TRAINS)}."
        )
    return [(fraction, letters)]
