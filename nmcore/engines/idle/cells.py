"""A block's circuits or traces as plain arrays, in the order that lets them share their factors."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from nmcore.arrays import Codes, Floats, Ints
from nmcore.data.circuits import Circuits
from nmcore.data.counts import parities
from nmcore.engines.block import Block


class Timetable(NamedTuple):
    """The pulses of all timelines. Those of timeline t are k = `first[t]` … `first[t + 1]` − 1.

    Pulse k applies the letters `gates[layer[k]]`, at `fraction[k]` of the duration. Row 0 of `gates` is all I.
    """

    first: Ints
    fraction: Floats
    layer: Ints
    gates: Codes


class IdleCells(NamedTuple):
    """The cells of a block that can give a signal, in an `order` in which those of one duration and timeline follow.

    `prepared` and `flipped` are each bit's letter and whether it starts at −1, and `measured` each site's letter.
    """

    order: Ints
    duration: Floats
    timeline: Ints
    prepared: Codes
    flipped: Codes
    measured: Codes
    is_trace: bool


_TIMETABLES: WeakKeyDictionary[Circuits, Timetable] = WeakKeyDictionary()


def timetable_of(circuits: Circuits, qubits: list[int], n_bits: int) -> Timetable:
    """For a patch whose first bits are the `qubits`. The others are telegraphs, which nothing prepares or pulses."""
    if circuits not in _TIMETABLES:
        fractions, layers, gates = zip(*(timeline.layers for timeline in circuits.timelines), strict=True)
        counts = list(map(len, layers))
        layer = np.concatenate(layers) + np.repeat(np.cumsum([1, *map(len, gates[:-1])]), counts)
        _TIMETABLES[circuits] = Timetable(np.cumsum([0, *counts]), np.concatenate(fractions), layer, circuits.gates)
    return _TIMETABLES[circuits]._replace(gates=_widened(circuits.gates[:, qubits], n_bits))


def cells_of(block: Block, qubits: list[int], n_bits: int, unit: float) -> IdleCells:
    """For the same patch, whose first qubits are the block's sites."""
    circuits, rows = block.circuits, block.rows
    (letters, bits, basis), timeline = circuits.ends(rows, qubits), circuits.timeline[rows]
    order = np.lexsort((block.duration, timeline))
    order = order[circuits.starts_within(rows, letters)[order]]
    ends = _widened(letters, n_bits), _widened(bits, n_bits), basis[:, : len(block.sites)].copy()
    return IdleCells(order, block.duration / unit, timeline, *ends, circuits.are_traces)


def parity_shares(block: Block) -> tuple[Ints, Floats]:
    """The subsets of sites as masks, and what the mean of each one's parity adds to each outcome's even share."""
    m = len(block.sites)
    if not block.is_read:
        return np.array([2**m - 1]), np.array([[0.5], [-0.5]])
    # The first site is the highest bit of an outcome, and the lowest of a mask.
    return np.array([int(f"{subset:0{m}b}"[::-1], 2) for subset in range(1, 2**m)]), parities(m)[:, 1:] / 2**m


def _widened(table: Codes, n_bits: int) -> Codes:
    wide = np.zeros((len(table), n_bits), np.uint8)
    wide[:, : table.shape[1]] = table
    return wide
