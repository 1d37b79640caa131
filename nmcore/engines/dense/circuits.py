"""Circuits on a few qubits, laid out as tracks for the inner loops.

All circuits without gates share one track, which is read at each duration in turn. Any other track is one sequence
of gates at one duration.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nmcore.arrays import Codes, Floats, Ints
from nmcore.data.circuits import Circuits
from nmcore.data.plan import classes
from nmcore.engines.block import Sites
from nmcore.engines.dense.loops import Tracks
from nmcore.engines.jit.moments import END

# For each pulse: its fraction of the duration, and a letter for each qubit.
LocalPulses = tuple[tuple[float, tuple[int, ...]], ...]
# Sets of qubits that start in the opposite state.
Flips = tuple[Sites, ...]


class TrackLayout(NamedTuple):
    """Cell i is the tracks' cell `cell[i]`, and the initial states are those of the cells `prepared`."""

    tracks: Tracks
    cell: Ints
    prepared: Ints


@dataclass(frozen=True, eq=False)
class LocalCircuits:
    """Cell i starts in `letters[i]` and `bits[i]`, gets the gates `sequences[sequence[i]]`, and is read in `basis[i]`.

    The letters of a trace spell Pauli strings instead.
    """

    is_trace: bool
    letters: Codes
    bits: Codes
    basis: Codes
    duration: Floats
    sequence: Ints
    sequences: list[LocalPulses]

    @classmethod
    def of(cls, circuits: Circuits, rows: Ints, duration: Floats, sites: Sites) -> "LocalCircuits":
        """What some `sites` see of these rows, when they are run for `duration`."""
        timelines, timeline = np.unique(circuits.timeline[rows], return_inverse=True)
        known: dict[LocalPulses, int] = {(): 0}
        places = []
        for fraction, layer, gates in (circuits.timelines[index].layers for index in timelines):
            pulses = zip(fraction.tolist(), map(tuple, gates[:, sites][layer].tolist()), strict=True)
            places.append(known.setdefault(tuple(pulse for pulse in pulses if any(pulse[1])), len(known)))
        return cls(circuits.are_traces, *circuits.ends(rows, sites), duration, np.array(places)[timeline], list(known))

    def __len__(self) -> int:
        return len(self.duration)

    @cached_property
    def gated(self) -> set[int]:
        return {site for layers in self.sequences for _, layer in layers for site, gate in enumerate(layer) if gate}

    def flipped(self, flips: Flips) -> "LocalCircuits":
        """All the cells once for each set of qubits, whose prepared bits are flipped."""
        cells, sites = np.tile(np.arange(len(self)), len(flips)), range(self.bits.shape[1])
        columns = {key: getattr(self, key)[cells] for key in ("letters", "basis", "duration", "sequence")}
        return replace(self, bits=np.concatenate([self.bits ^ np.isin(sites, own) for own in flips]), **columns)

    @cached_property
    def layout(self) -> TrackLayout:
        durations, time = np.unique(self.duration, return_inverse=True)
        # A stop is where cells are read: a sequence and a duration.
        stops, stop = np.unique(self.sequence * len(durations) + time, return_inverse=True)
        segments: list[tuple[float, float, tuple[int, ...]]] = []
        first_segment, stop_segment, stop_track, none = [], [], [], (0,) * self.letters.shape[1]
        for sequence, place in zip(*divmod(stops, len(durations)), strict=True):
            if sequence or not segments:
                first_segment.append(len(segments))
            segments += [(durations[place], *layer) for layer in (*self.sequences[sequence], (END, none))]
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
            np.array(duration, float),
            np.array(fraction),
            np.array(layers, np.uint8),
            np.searchsorted(segment[first], np.arange(len(segments) + 1)),
            start[first],
            np.ascontiguousarray(self.basis[first], np.uint8),
        )
        return TrackLayout(tracks, cell, states.first)
