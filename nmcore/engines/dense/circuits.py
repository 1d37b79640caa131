"""Circuits on a few qubits, laid out as tracks for the inner loops.

All circuits without gates share one track, which is read at each duration in turn. Any other track is one sequence
of gates at one duration.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nmcore.arrays import Codes, Floats, Ints
from nmcore.data.plan import Plan, classes
from nmcore.data.traces import Traces
from nmcore.engines.block import Sites
from nmcore.engines.dense.loops import Tracks
from nmcore.model.pauli import CODE

Layers = tuple[tuple[float, tuple[int, ...]], ...]

_NUDGE = 1e-7  # of the time offset, in units of the longest duration


class Layout(NamedTuple):
    """Cell i is the tracks' cell `cell[i]`, and the initial states are those of the cells `prepared`.

    A segment ends at `fraction` of `duration`, and if that is infinite at the end of the evolution.
    """

    tracks: Tracks
    cell: Ints
    prepared: Ints
    duration: Floats
    fraction: Floats

    def lengths(self, offset: float) -> Floats:
        """Half of the offset lies before the pulses and half after, and a pulse that falls outside acts at the edge."""
        is_pulse, total = np.isfinite(self.fraction), np.maximum(self.duration + offset, 0)
        ends = np.where(is_pulse, np.clip(np.minimum(self.fraction, 1) * self.duration + offset / 2, 0, total), total)
        found, firsts = np.diff(ends, prepend=0), self.tracks.first_segment[:-1]
        found[firsts] = ends[firsts]
        return found

    def paces(self, offset: float) -> Floats:
        """The derivatives of the lengths by the offset: multiples of ½. At a kink they are from the right."""
        nudge = _NUDGE * (self.duration.max() or 1.0)
        return np.round(2 * (self.lengths(offset + nudge) - self.lengths(offset)) / nudge) / 2


@dataclass(frozen=True, eq=False)
class Circuits:
    """Cell i starts in `letters[i]` and `bits[i]`, gets the gates `sequences[sequence[i]]`, and is read in `basis[i]`.

    The letters of a trace spell Pauli strings instead.
    """

    is_trace: bool
    letters: Codes
    bits: Codes
    basis: Codes
    duration: Floats
    sequence: Ints
    sequences: list[Layers]

    @classmethod
    def of(cls, table: Plan | Traces, rows: Ints, duration: Floats, sites: Sites, n_sites: int) -> "Circuits":
        if isinstance(table, Plan):
            kinds, kind = np.unique(table.layers.of[rows], return_inverse=True)
            whole = [table.sequence(row) for row in table.layers.first[kinds]]
            at = np.ix_(rows, np.array(sites))
            letters, bits, basis = table.prep_basis[at], table.prep_bits[at], table.meas_basis[at]
        else:
            whole, kind = [table.sequence(row, n_sites) for row in rows], np.arange(len(rows))
            ends = [(table.trace[row].prep, table.trace[row].measure) for row in rows]
            codes = np.array([[[CODE[end.letter(site)] for site in sites] for end in pair] for pair in ends], np.uint8)
            letters, bits, basis = codes[:, 0], 0 * codes[:, 0], codes[:, 1]
        known: dict[Layers, int] = {(): 0}
        places = {}
        for found in set(whole):
            layers = ((when, tuple(CODE[layer[site]] for site in sites)) for when, layer in found.layers)
            places[found] = tuple(layer for layer in layers if any(layer[1]))
        sequence = np.array([known.setdefault(places[found], len(known)) for found in whole])[kind]
        return cls(isinstance(table, Traces), letters, bits, basis, duration, sequence, list(known))

    def __len__(self) -> int:
        return len(self.duration)

    @cached_property
    def gated(self) -> set[int]:
        return {site for layers in self.sequences for _, layer in layers for site, gate in enumerate(layer) if gate}

    def flipped(self, flips: Codes) -> "Circuits":
        """All the cells once for each row of `flips`, with those of their prepared bits flipped."""
        cells = np.tile(np.arange(len(self)), len(flips))
        columns = {key: getattr(self, key)[cells] for key in ("letters", "basis", "duration", "sequence")}
        return replace(self, bits=self.bits[cells] ^ np.repeat(flips, len(self), axis=0), **columns)

    @cached_property
    def layout(self) -> Layout:
        durations, time = np.unique(self.duration, return_inverse=True)
        # A stop is where cells are read: a sequence and a duration.
        stops, stop = np.unique(self.sequence * len(durations) + time, return_inverse=True)
        segments: list[tuple[float, float, tuple[int, ...]]] = []
        first_segment, stop_segment, stop_track, none = [], [], [], (0,) * self.letters.shape[1]
        for sequence, place in zip(*divmod(stops, len(durations)), strict=True):
            if sequence or not segments:
                first_segment.append(len(segments))
            segments += [(durations[place], *layer) for layer in (*self.sequences[sequence], (np.inf, none))]
            stop_segment.append(len(segments) - 1)
            stop_track.append(len(first_segment) - 1)
        segment, track = np.array(stop_segment)[stop], np.array(stop_track)[stop]

        states, bases = classes(self.letters, self.bits), classes(self.basis)
        starts, start = np.unique(track * len(states.first) + states.of, return_inverse=True)
        start_track, start_state = divmod(starts, len(states.first))
        last_segment = np.zeros(len(starts), np.int64)
        np.maximum.at(last_segment, start, segment)
        order = (segment * len(starts) + start) * len(bases.first) + bases.of
        _, first, cell = np.unique(order, return_index=True, return_inverse=True)
        duration, fraction, layers = zip(*segments, strict=True)
        tracks = Tracks(
            np.searchsorted(start_track, np.arange(len(first_segment) + 1)),
            np.array([*first_segment, len(segments)]),
            start_state,
            last_segment,
            np.array(layers, np.uint8),
            np.searchsorted(segment[first], np.arange(len(segments) + 1)),
            start[first],
            np.ascontiguousarray(self.basis[first], np.uint8),
        )
        return Layout(tracks, cell, states.first, np.array(duration, float), np.array(fraction))
