"""Circuits as the engines read them: a preparation, a timeline and a measurement.

Plans, counts, sweeps and traces are tables with the columns of their files. Each gives its `Circuits`, in which the
midpoint gate is one more layer of the timeline, and a trace's strings are letters like those of a plan.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from nmcore.arrays import Codes, Floats, Ints, Mask
from nmcore.data.drives import Drives
from nmcore.data.sequence import FINGERPRINT_BYTES, Pulses, Sequence
from nmcore.errors import InputError
from nmcore.model.pauli import LETTERS, Sites

# The code of each letter is its place in "IXYZC", and that of each bit its place in "01?".
BITS = "01?"
CODE_BYTES = bytes.maketrans((LETTERS + BITS).encode(), bytes([0, 1, 2, 3, 4, 0, 1, 2]))


def letter_codes(words: list[str], n_sites: int) -> Codes:
    """Words of one letter or bit for each qubit, as their codes: (words, qubits)."""
    return np.frombuffer(bytearray("".join(words), "ascii").translate(CODE_BYTES), np.uint8).reshape(-1, n_sites)


def words_of(codes: Codes, alphabet: str = LETTERS) -> list[str]:
    """The way back: a word for each row of `codes` (rows, qubits)."""
    return np.array(list(alphabet))[np.ascontiguousarray(codes)].view(f"U{codes.shape[1]}").ravel().tolist()


def numbered(column: Iterable[Any]) -> tuple[Ints, list[Any]]:
    """Each entry's place among the distinct ones, and those in order of appearance."""
    distinct: dict[Any, int] = {}
    return np.array([distinct.setdefault(entry, len(distinct)) for entry in column], int), list(distinct)


class GateLayers(NamedTuple):
    """Pulse i applies `gates[layer[i]]`, a letter for each qubit, at `fraction[i]` of the duration. Times ascend."""

    fraction: Floats
    layer: Ints
    gates: Codes


class Timetable(NamedTuple):
    """The `GateLayers` of many timelines, end to end. Timeline t has the pulses from `first[t]` to `first[t + 1]`."""

    first: Ints
    fraction: Floats
    layer: Ints
    gates: Codes


@dataclass(frozen=True)
class Timeline:
    """All that is played on `n_sites` qubits between the preparation and the measurement."""

    n_sites: int
    pulses: Sequence = Sequence()
    drives: Drives = Drives()

    @cached_property
    def layers(self) -> GateLayers:
        layer, distinct = numbered(letters for _, letters in self.pulses.layers)
        fraction = np.array([when for when, _ in self.pulses.layers], float)
        return GateLayers(fraction, layer, letter_codes(distinct, self.n_sites))


class Played:
    """What plans and traces share: the columns `pulses` and `drives`, with a `Sequence` and `Drives` for each row."""

    duration: Floats
    pulses: Pulses
    drives: Pulses

    def __post_init__(self) -> None:
        for name, none in (("pulses", Sequence()), ("drives", Drives())):
            given = getattr(self, name)
            rows = len(self)
            vars(self)[name] = column = np.full(rows, none) if given is None else np.asarray(given, object)
            if len(column) != rows:
                raise InputError(f"there are {len(column):,} entries for {rows:,} rows. Give one for each row.", name)

    def __len__(self) -> int:
        return len(self.duration)

    @cached_property
    def has_pulses(self) -> bool:
        return any(self.pulses)

    @cached_property
    def has_drives(self) -> bool:
        return any(self.drives)

    @cached_property
    def played_bytes(self) -> Codes:
        """One row of bytes for each row, equal where both its pulses and its drives are. They are 0 without either."""
        joined = b"".join(entry.fingerprint for entry in (*self.pulses, *self.drives))
        return np.bitwise_xor(*np.frombuffer(joined, np.uint8).reshape(2, -1, FINGERPRINT_BYTES))


@dataclass(frozen=True, eq=False)
class Circuits:
    """Row r starts in `prep_basis[start[r]]` and `prep_bits[start[r]]`, plays `timelines[timeline[r]]` for
    `duration[r]`, and is measured in `meas_basis[reading[r]]`. Those three tables have a column for each qubit.

    If they `are_traces`, the letters spell the Pauli strings of Tr(P_measure · channel(P_prep)) / 2^N, and the bits
    are 0. Otherwise each qubit starts in an eigenstate of its letter, where bit 0 is that of +1.
    """

    duration: Floats
    start: Ints
    prep_basis: Codes
    prep_bits: Codes
    timeline: Ints
    timelines: list[Timeline]
    reading: Ints
    meas_basis: Codes
    are_traces: bool

    def timeline_of(self, row: int) -> Timeline:
        return self.timelines[self.timeline[row]]

    def ends(self, rows: Ints, sites: Sites | list[int]) -> tuple[Codes, Codes, Codes]:
        """The prepared letters and bits, and the measured letters: each (rows, sites)."""
        start = self.start[rows]
        reading = self.reading[rows]
        return self.prep_basis[:, sites][start], self.prep_bits[:, sites][start], self.meas_basis[:, sites][reading]

    @cached_property
    def string_sizes(self) -> Ints:
        """For each start, how many letters its string has. It is 0 for a product state, which holds every string."""
        return np.count_nonzero(self.prep_basis, axis=1) * self.are_traces

    def starts_within(self, rows: Ints, letters: Codes) -> Mask:
        """Whether these of each row's prepared `letters` (rows, sites) are all that count.

        It is False for a trace whose string has more. That trace vanishes if the other sites have nothing to do with
        the measured ones.
        """
        return np.count_nonzero(letters, axis=1) >= self.string_sizes[self.start[rows]]

    @cached_property
    def controls(self) -> set[str]:
        """The names of those that some row plays."""
        return {name for timeline in self.timelines for name in timeline.drives.waveforms}

    @cached_property
    def timetable(self) -> Timetable:
        fractions, layers, gates = zip(*(timeline.layers for timeline in self.timelines), strict=True)
        counts = list(map(len, layers))
        layer = np.concatenate(layers) + np.repeat(np.cumsum([0, *map(len, gates[:-1])]), counts)
        return Timetable(np.cumsum([0, *counts]), np.concatenate(fractions), layer, np.concatenate(gates))
