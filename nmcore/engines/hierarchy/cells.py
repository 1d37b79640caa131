"""The circuits in which observables are measured, and what the evolved strings count for in each."""

from collections.abc import Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from nmcore.arrays import Codes, Floats, Ints
from nmcore.engines.block import Block, Observable
from nmcore.engines.hierarchy.lanes import Pack, add_lanes, zeros
from nmcore.engines.hierarchy.pattern import Pattern
from nmcore.engines.jit import compiled
from nmcore.model.pauli import CODE


class Cells(NamedTuple):
    """Observable i has the cells from `cell_start[i]`, and the ascending `durations` from `duration_start[i]`.

    Cell c lasts the `time[c]`-th of those, starts in row `start[c]` of `basis` and `bits`, and has its mean at
    `place[c]`. The starts are product states, unless `sizes` gives the number of letters of each as a string.
    """

    cell_start: Ints
    time: Ints
    start: Ints
    place: Ints
    duration_start: Ints
    durations: Floats
    basis: Codes
    bits: Codes
    sizes: Ints


_OF_BLOCK: WeakKeyDictionary[Block, Cells] = WeakKeyDictionary()


def cells_of(block: Block) -> Cells:
    """Those of the block's observables, with the means in a table of (subsets, cells)."""
    if (cells := _OF_BLOCK.get(block)) is None:
        every = block.observables
        starts = _starts(every, block.n_sites)
        cells = _OF_BLOCK[block] = Cells(
            np.cumsum([0, *(len(seen.cells) for seen in every)]),
            np.concatenate([seen.time for seen in every], dtype=np.int32),
            starts[0],
            np.concatenate([seen.subset * len(block.rows) + seen.cells for seen in every], dtype=np.int32),
            np.cumsum([0, *(len(seen.durations) for seen in every)]),
            np.concatenate([seen.durations for seen in every], dtype=float),
            *starts[1:],
        )
    return cells


def pooled(parts: Sequence[Observable], n_sites: int) -> Cells:
    """The cells of one observable in several blocks of one table, with the means in a row."""
    listed = np.concatenate([seen.durations[seen.time] for seen in parts], dtype=float)
    durations, time = np.unique(listed, return_inverse=True)
    start, *states = _starts(parts, n_sites)
    cell_start, place = np.array([0, len(time)]), np.arange(len(time), dtype=np.int32)
    return Cells(cell_start, time.astype(np.int32), start, place, np.array([0, len(durations)]), durations, *states)


def _starts(observables: Sequence[Observable], n_sites: int) -> tuple[Ints, Codes, Codes, Ints]:
    if (plan := observables[0].plan) is not None:
        rows = np.concatenate([np.asarray(seen.starts)[seen.start] for seen in observables], dtype=np.int32)
        return rows, plan.prep_basis, plan.prep_bits, np.zeros(0, np.int64)
    strings: dict = {}
    own = [np.array([strings.setdefault(prep, len(strings)) for prep in seen.starts]) for seen in observables]
    basis = np.zeros((len(strings), n_sites), np.uint8)
    for row, prep in enumerate(strings):
        for site, letter in prep.factors:
            basis[row, site] = CODE[letter]
    rows = np.concatenate([row[seen.start] for row, seen in zip(own, observables, strict=True)], dtype=np.int32)
    return rows, basis, np.zeros_like(basis), np.array([len(prep) for prep in strings], np.int64)


@compiled
def in_cells(pack: Pack, pattern: Pattern, amplitudes: Floats, width: int, cells: Cells, i: int, shift: int) -> Floats:
    """The lanes of observable i in each of its cells, from `amplitudes` (durations, free, lanes), all flattened.

    The pattern's sites are moved on by `shift`, around the lattice. Cells are taken 64 at a time, as the bits of a
    word: for each site there is a word of those that start in its −1 state, and one of those with each letter.
    """
    begin, end, n_sites = cells.cell_start[i], cells.cell_start[i + 1], cells.basis.shape[1]
    found, words, known = (
        zeros(pack, (end - begin) * width),
        np.empty(4 * n_sites, np.uint64),
        np.zeros(n_sites, np.int64),
    )
    n_free, one = len(pattern.free), np.uint64(1)
    for first in range(begin, end, 64):
        count = min(64, end - first)
        for string in range(n_free):
            matches, flips = ~np.uint64(0) >> np.uint64(64 - count), np.uint64(0)
            size = pattern.token_start[string + 1] - pattern.token_start[string]
            for t in range(pattern.token_start[string], pattern.token_start[string + 1]):
                token = pattern.tokens[t]
                site = token >> 2
                if known[site] != first + 1:
                    known[site], real = first + 1, (site + shift) % n_sites
                    words[4 * site : 4 * site + 4] = 0
                    for c in range(count):
                        start = cells.start[first + c]
                        letter = cells.basis[start, real]
                        words[4 * site + letter] |= np.uint64(letter > 0) << np.uint64(c)
                        words[4 * site] |= np.uint64(cells.bits[start, real]) << np.uint64(c)
                matches &= words[token]
                flips ^= words[4 * site]
            while matches:
                bit = trailing_zeros(matches)
                matches &= matches - one
                cell = first + np.int64(bit)
                if len(cells.sizes) and cells.sizes[cells.start[cell]] != size:
                    continue
                sign, at = 1.0 - 2.0 * np.int64(flips >> bit & one), (cells.time[cell] * n_free + string) * width
                for lane in range(0, width, len(pack)):
                    add_lanes(pack, found, (cell - begin) * width + lane, sign, amplitudes, at + lane)
    return found
