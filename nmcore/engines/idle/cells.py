"""A block's circuits or traces as plain arrays, in the order that lets them share their factors."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from nmcore.arrays import Codes, Floats, Ints
from nmcore.data.counts import parities
from nmcore.data.plan import Plan
from nmcore.data.traces import Traces
from nmcore.engines.block import Block
from nmcore.model.pauli import CODE

_CODES = np.array([CODE.get(chr(byte), 0) for byte in range(128)], np.uint8)


class Timetable(NamedTuple):
    """The gates of a table, whose row r has sequence s = `of[r]`.

    Its layers are k = `first[s]` … `first[s + 1]` − 1: the letters `gates[layer[k]]`, at `fraction[k]` of the
    duration. Row 0 of `gates` is all I.
    """

    of: Ints
    first: Ints
    fraction: Floats
    layer: Ints
    gates: Codes


class Cells(NamedTuple):
    """The cells of a block. In `order`, those with the same duration and sequence follow each other.

    `prepared` and `flipped` are each bit's letter and whether it starts at −1, and `measured` each site's letter.
    The outcomes' probabilities are `walsh` times the means of the parities of `subsets`, above an even share. A trace
    starts in a string, not a state, and vanishes unless it is `possible`.
    """

    order: Ints
    duration: Floats
    timetable: Timetable
    prepared: Codes
    flipped: Codes
    measured: Codes
    possible: Codes
    is_trace: bool
    subsets: Ints
    walsh: Floats


_TIMETABLES: WeakKeyDictionary[Plan | Traces, Timetable] = WeakKeyDictionary()


def timetable_of(block: Block) -> Timetable:
    """It is made once for each table, which all its blocks share."""
    table = block.table
    if (known := _TIMETABLES.get(table)) is not None:
        return known
    if isinstance(table, Plan):
        of, sequences = table.layers.of, [table.sequence(row) for row in table.layers.first]
    else:
        firsts: dict[object, int] = {}
        keys = zip((trace.gates for trace in table.trace), table.pulses, strict=True)
        rows, of = np.unique([firsts.setdefault(key, row) for row, key in enumerate(keys)], return_inverse=True)
        sequences = [table.sequence(row, block.n_sites) for row in rows]
    layers = [layer for sequence in sequences for layer in sequence.layers]
    spelled = {"I" * block.n_sites: 0}
    layer = np.array([spelled.setdefault(letters, len(spelled)) for _, letters in layers], int)
    gates = _CODES[np.frombuffer("".join(spelled).encode(), np.uint8)].reshape(len(spelled), -1)
    first = np.cumsum([0] + [len(sequence.layers) for sequence in sequences])
    _TIMETABLES[table] = found = Timetable(of, first, np.array([when for when, _ in layers], float), layer, gates)
    return found


def cells_of(block: Block, qubits: list[int], n_bits: int, unit: float) -> Cells:
    """For a patch whose first bits are the `qubits`. The others are telegraphs, which nothing prepares or pulses."""
    table, rows, m, whole = block.table, block.rows, len(block.sites), timetable_of(block)
    gates = np.zeros((len(whole.gates), n_bits), np.uint8)
    gates[:, : len(qubits)] = whole.gates[:, qubits]
    timetable = whole._replace(of=whole.of[rows], gates=gates)
    prepared, flipped = np.zeros((2, len(rows), n_bits), np.uint8)
    measured, possible = np.zeros((len(rows), m), np.uint8), np.ones(len(rows), np.uint8)
    if isinstance(table, Plan):
        prepared[:, : len(qubits)] = table.prep_basis[:, qubits][rows]
        flipped[:, : len(qubits)] = table.prep_bits[:, qubits][rows]
        measured[:] = table.meas_basis[:, qubits[:m]][rows]
        # The first site is the highest bit of an outcome, and the lowest of a mask.
        subsets = np.array([int(f"{subset:0{m}b}"[::-1], 2) for subset in range(1, 2**m)])
        walsh = parities(m)[:, 1:] / 2**m
    else:
        bit_of = {qubit: bit for bit, qubit in enumerate(qubits)}
        for cell, row in enumerate(rows.tolist()):
            measured[cell] = [CODE[letter] for _, letter in table.trace[row].measure.factors]
            for qubit, letter in table.trace[row].prep.factors:
                if qubit in bit_of:
                    prepared[cell, bit_of[qubit]] = CODE[letter]
                else:
                    possible[cell] = False
        subsets, walsh = np.array([2**m - 1]), np.array([[0.5], [-0.5]])
    duration, is_trace = np.asarray(block.duration, float) / unit, not block.is_read
    order = np.lexsort((duration, timetable.of))
    walsh = np.ascontiguousarray(walsh)
    return Cells(order, duration, timetable, prepared, flipped, measured, possible, is_trace, subsets, walsh)
