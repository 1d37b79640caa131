"""Circuits on a few qubits, laid out as tracks for the inner loops.

A *stop* is where cells are read: one timeline at one duration. Stops without gates share a track for as long as their
waveforms begin alike. The track then follows the longest, and each of the others branches off where its waveform
does. Any other stop has a track of its own.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from nmcore.arrays import Codes, Floats, Ints
from nmcore.data.circuits import Circuits, numbered
from nmcore.data.drives import Drives
from nmcore.data.plan import classes
from nmcore.engines.dense.loops import RESTORE, SAVE, Tracks
from nmcore.engines.jit.moments import END, Waveforms
from nmcore.model.dynamics import Dynamics
from nmcore.model.pauli import Sites

# For each pulse: its fraction of the duration, and a letter for each qubit.
LocalPulses = tuple[tuple[float, tuple[int, ...]], ...]
# Sets of qubits that start in the opposite state.
Flips = tuple[Sites, ...]

KICK = " kick"  # a control of the engine's own, which no model can name


class TrackLayout(NamedTuple):
    """Cell i is the tracks' cell `cell[i]`, and the initial states are those of the cells `prepared`.

    Segment k belongs to `track[k]`, and begins at the listed time `begin[k]`.
    """

    tracks: Tracks
    cell: Ints
    prepared: Ints
    track: Ints
    begin: Floats


@dataclass(frozen=True, eq=False)
class LocalCircuits:
    """Cell i starts in `letters[i]` and `bits[i]`, plays `timelines[timeline[i]]`, and is read in `basis[i]`.

    The letters of a trace spell Pauli strings instead. Durations are in `unit`, and drives in that of the data.
    """

    is_trace: bool
    letters: Codes
    bits: Codes
    basis: Codes
    duration: Floats
    timeline: Ints
    timelines: list[tuple[LocalPulses, Drives]]
    controls: tuple[str, ...]
    unit: float

    @classmethod
    def of(cls, circuits: Circuits, rows: Ints, duration: Floats, sites: Sites, own: Dynamics) -> "LocalCircuits":
        """What some `sites`, which have their `own` dynamics, see of these rows when they are run for `duration`."""
        played, timeline = np.unique(circuits.timeline[rows], return_inverse=True)
        controls = {pauli.control for pauli, _ in own.hamiltonian} & circuits.controls
        seen = []
        for whole in (circuits.timelines[index] for index in played):
            fraction, layer, gates = whole.layers
            pulses = zip(fraction.tolist(), map(tuple, gates[:, sites][layer].tolist()), strict=True)
            drives = Drives(tuple(item for item in whole.drives.items if item[0] in controls))
            seen.append((tuple(pulse for pulse in pulses if any(pulse[1])), drives))
        places, timelines = numbered(seen)
        return cls(
            circuits.are_traces,
            *circuits.ends(rows, sites),
            duration=duration / own.unit,
            timeline=places[timeline],
            timelines=timelines,
            controls=("", *sorted(controls)),
            unit=own.unit,
        )

    def __len__(self) -> int:
        return len(self.duration)

    @cached_property
    def gated(self) -> set[int]:
        return {site for pulses, _ in self.timelines for _, layer in pulses for site, gate in enumerate(layer) if gate}

    def flipped(self, flips: Flips) -> "LocalCircuits":
        """All the cells once for each set of qubits, whose prepared bits are flipped."""
        cells = np.tile(np.arange(len(self)), len(flips))
        sites = range(self.bits.shape[1])
        columns = {key: getattr(self, key)[cells] for key in ("letters", "basis", "duration", "timeline")}
        bits = np.concatenate([self.bits ^ np.isin(sites, own) for own in flips])
        return replace(self, bits=bits, **columns) if len(flips) > 1 else self

    def kicked(self, time: float) -> "LocalCircuits":
        """With a pulse of area 1 on the control KICK, so short that nothing else happens during it."""
        start = time * self.unit
        end = time * self.unit * (1 + 1e-7)
        kick = KICK, ((start, 0.0), (start, 1 / (end - start)), (end, 1 / (end - start)), (end, 0.0))
        return replace(self, timelines=[(pulses, Drives((*drives.items, kick))) for pulses, drives in self.timelines])

    @cached_property
    def waveforms(self) -> Waveforms:
        return Waveforms.of([drives for _, drives in self.timelines], self.controls, self.unit)

    def spans(self, timeline: Ints, begin: Floats, end: Floats) -> tuple[Ints, Floats, Floats, Floats]:
        """The straight pieces within some intervals: their interval, length, mean |controls|, and whether they ramp."""
        first, ends, lines = self.waveforms
        counts = np.diff(first)[timeline]
        interval = np.repeat(np.arange(len(timeline)), counts)
        piece = np.arange(len(interval)) + (first[timeline] + counts - np.cumsum(counts))[interval]
        starts = np.nan_to_num(np.roll(ends, 1), posinf=0)
        edges = np.clip([starts[piece], ends[piece]], begin[interval], end[interval])
        sizes = abs(lines[piece, 0] + lines[piece, 1] * edges[..., None]).mean(axis=0)
        return interval, np.maximum(edges[1] - edges[0], 0), sizes, lines[piece, 1].any(axis=1)

    @cached_property
    def levels(self) -> Floats:
        """Each control's largest area in a circuit, over the longest duration. That of control 0 is 1."""
        longest = np.zeros(len(self.timelines))
        np.maximum.at(longest, self.timeline, self.duration + 1e-300)
        _, lengths, sizes, _ = self.spans(np.arange(len(longest)), 0 * longest, longest)
        areas = np.add.reduceat(lengths[:, None] * sizes, self.waveforms.first[:-1])
        return areas.max(axis=0) / longest.max()

    def _alike_until(self, one: int, other: int) -> float:
        """The time up to which two timelines are the same, or 0 if either has gates."""
        if self.timelines[one][0] or self.timelines[other][0]:
            return 0.0
        first, ends, lines = self.waveforms
        time = -np.inf
        for a, b in zip(range(first[one], first[one + 1]), range(first[other], first[other + 1]), strict=False):
            if one != other and (lines[a] != lines[b]).any():
                break
            time = min(ends[a], ends[b])
            if ends[a] != ends[b]:
                break
        return time

    def _tracks(self, stops: list[tuple[int, float]]) -> list[list[tuple[int, float]]]:
        """The stops of each track, by their place, with the time at which the next one branches off."""
        first, ends, lines = self.waveforms
        # The first piece of each timeline that lasts beyond time 0.
        opening = lines[first[:-1] + np.add.reduceat(ends <= 0, first[:-1])].reshape(len(self.timelines), -1).tolist()
        rank = [(bool(pulses), own) for (pulses, _), own in zip(self.timelines, opening, strict=True)]
        order = sorted(range(len(stops)), key=lambda place: (rank[stops[place][0]], stops[place][1]))
        tracks = [list[tuple[int, float]]()]
        reached = 0.0
        for place, following in pairwise(order):
            timeline, duration = stops[place]
            other = stops[following][0]
            shared = self._alike_until(timeline, other)
            ends_track = shared <= 0 or shared < reached
            reached = min(shared, duration)
            tracks[-1].append((place, reached))
            if ends_track:
                tracks.append([])
                reached = 0.0
        tracks[-1].append((order[-1], 0.0))
        return tracks

    @cached_property
    def layout(self) -> TrackLayout:
        # As complex numbers, the pairs (timeline, duration) sort many times faster than as rows.
        pairs, stop = np.unique(self.timeline + 1j * self.duration, return_inverse=True)
        stops = [(int(pair.real), pair.imag) for pair in pairs.tolist()]
        segments = list[tuple]()
        stop_segment = np.empty(len(stops), int)
        none = (0,) * self.letters.shape[1]
        for number, members in enumerate(self._tracks(stops)):
            has_branches = len({stops[place][0] for place, _ in members}) > 1
            reached = 0.0
            for index, (place, fork) in enumerate(members):
                timeline, duration = stops[place]
                branch = RESTORE * (has_branches and index > 0)
                begin = reached
                if has_branches and index + 1 < len(members):
                    segments.append((number, begin, duration, fork / (duration or 1), timeline, branch | SAVE, none))
                    branch = 0
                    begin = fork
                for fraction, layer in (*self.timelines[timeline][0], (END, none)):
                    segments.append((number, begin, duration, fraction, timeline, branch, layer))
                    begin = min(fraction, 1) * duration
                stop_segment[place] = len(segments) - 1
                reached = fork
        track, begins, *columns, layers = map(np.array, zip(*segments, strict=True))
        segment = stop_segment[stop]

        states = classes(self.letters, self.bits)
        bases = classes(self.basis)
        starts, start = np.unique(track[segment] * len(states.first) + states.of, return_inverse=True)
        start_track, start_state = divmod(starts, len(states.first))
        last_segment = np.zeros(len(starts), np.int64)
        np.maximum.at(last_segment, start, segment)
        order = (segment * len(starts) + start) * len(bases.first) + bases.of
        _, first, cell = np.unique(order, return_index=True, return_inverse=True)
        firsts = (np.searchsorted(own, np.arange(track[-1] + 2)) for own in (start_track, track))
        tracks = Tracks._make(
            [
                *firsts,
                start_state,
                last_segment,
                *columns,
                self.waveforms,
                layers.astype("u1"),
                np.searchsorted(segment[first], np.arange(len(segments) + 1)),  # first_cell
                start[first],  # cell_start
                np.ascontiguousarray(self.basis[first], np.uint8),  # cell_basis
            ]
        )
        return TrackLayout(tracks, cell, states.first, track, begins)
