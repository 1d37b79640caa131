"""The inner loops: real vectors and their tangents under a sparse generator G, by Chebyshev series.

G is antisymmetric but for its damping, so with φ_0 = x, φ_1 = G x / R and φ_{k+1} = 2 G φ_k / R + φ_{k−1},

    exp(G t) x = J_0(R t) φ_0 + 2 Σ_k J_k(R t) φ_k.

Each lane is one start at one node of the static noise. A state is laid out as (vector, row, lane), where vector 0 is
the state itself and each other is its tangent: the derivative by the weight of one operator.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nmcore.arrays import Codes, Floats, Ints
from nmcore.engines.dense.lanes import WIDTH, add_product, load, splat, store
from nmcore.engines.jit import compiled, compiled_lean

Places = NDArray[np.uint32]

LONGEST_SERIES = 400.0  # R t of one series
MOST_GROWTH = 8.0  # With damping the φ_k grow, and the series may lose e^8 of its precision to cancellation.


class Motion(NamedTuple):
    """G by rows. At node i, an entry of class c is `coefficients[c] @ nodes[i]`.

    `radius` is R, and `growth` bounds φ_{k+1} / φ_k. A series ends at terms that are `negligible`.
    """

    starts: Places
    columns: Places
    classes: Places
    coefficients: Floats
    nodes: Floats
    radius: float
    growth: float
    negligible: float


class Tangents(NamedTuple):
    """Each vector's operator, stacked by rows. Vector `clock`, unless it is 0, is the tangent by the time offset."""

    starts: Places
    columns: Places
    entries: Floats
    clock: int


class Tracks(NamedTuple):
    """Track k takes the starts from `first_start[k]` through the segments from `first_segment[k]`.

    Start s is row `start_state[s]` of the initial states, and is needed up to `last_segment[s]`. A segment is a free
    evolution, then the gates in its row of `layers`, and then its cells from `first_cell` are read, in the order of
    their starts.
    """

    first_start: Ints
    first_segment: Ints
    start_state: Ints
    last_segment: Ints
    layers: Codes
    first_cell: Ints
    cell_start: Ints
    cell_basis: Codes


class Qubits(NamedTuple):
    """A gate is `gates[site, letter]`, a 4 × 4 matrix on the two `bits[site]` of a row's number.

    In a state vector, `turns[letter]` brings that basis to Z.
    """

    is_density: bool
    bits: Ints
    gates: Floats
    turns: Floats


class Sums(NamedTuple):
    """Output `target[i]` gains what is read from `vector[i]`, with `weights[i]` over the nodes."""

    vector: Ints
    target: Ints
    weights: Floats


@compiled
def run(
    motion: Motion,
    tangents: Tangents,
    tracks: Tracks,
    qubits: Qubits,
    sums: Sums,
    initial: Floats,
    lengths: Floats,
    paces: Floats,
    out: Floats,
) -> None:
    """Add to `out` (outputs, cells, outcomes). Segments last `lengths`, which grow by `paces` with the time offset.

    A state vector gives probabilities, and a density matrix the means of the parities.
    """
    size, n_nodes = initial.shape[1], len(motion.nodes)
    work = np.zeros((3, (len(tangents.starts) - 1) * WIDTH))
    table = np.zeros(len(motion.coefficients) * WIDTH)
    series = np.zeros(int(2 * LONGEST_SERIES))
    read = np.zeros((len(work[0]) // size // WIDTH, out.shape[2], WIDTH))
    start, node = np.zeros(WIDTH, np.int64), np.zeros(WIDTH, np.int64)
    state, first, second = work[0], work[1], work[2]
    for track in range(len(tracks.first_start) - 1):
        end = tracks.first_start[track + 1] * n_nodes
        for begin in range(tracks.first_start[track] * n_nodes, end, WIDTH):
            used, last = min(WIDTH, end - begin), 0
            state[:] = 0
            for lane in range(used):
                start[lane], node[lane] = divmod(begin + lane, n_nodes)
                last = max(last, tracks.last_segment[start[lane]])
                _fill(motion, node[lane], initial[tracks.start_state[start[lane]]], lane, table, state)
            for segment in range(tracks.first_segment[track], last + 1):
                _advance(motion, tangents, table, lengths[segment], series, state, first, second)
                if tangents.clock and paces[segment]:
                    _add_pace(motion, table, paces[segment], tangents.clock, state)
                for site in range(len(qubits.bits)):
                    if tracks.layers[segment, site]:
                        _apply(qubits.gates[site, tracks.layers[segment, site]], qubits.bits[site], state)
                cell = _first_cell(tracks, segment, start[0])
                while cell < tracks.first_cell[segment + 1] and tracks.cell_start[cell] <= start[used - 1]:
                    _read(qubits, tracks.cell_basis[cell], size, state, first, read)
                    for lane in range(used):
                        if start[lane] == tracks.cell_start[cell]:
                            _add_up(sums, read, lane, node[lane], cell, out)
                    cell += 1


@compiled_lean
def _fill(motion: Motion, node: int, initial: Floats, lane: int, table: Floats, state: Floats) -> None:
    for kind in range(len(motion.coefficients)):
        entry = 0.0
        for column in range(motion.nodes.shape[1]):
            entry += motion.coefficients[kind, column] * motion.nodes[node, column]
        table[kind * WIDTH + lane] = entry
    for row in range(len(initial)):
        state[row * WIDTH + lane] = initial[row]


@compiled_lean
def _first_cell(tracks: Tracks, segment: int, start: int) -> int:
    low, high = tracks.first_cell[segment], tracks.first_cell[segment + 1]
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if tracks.cell_start[middle] < start else (low, middle)
    return low


@compiled_lean
def _advance(
    motion: Motion,
    tangents: Tangents,
    table: Floats,
    length: float,
    series: Floats,
    state: Floats,
    now: Floats,
    before: Floats,
) -> None:
    angle = motion.radius * length
    if angle < 1e-100:
        return
    pieces = int(angle * max(1 / LONGEST_SERIES, np.log(motion.growth) / MOST_GROWTH)) + 1
    count = _bessel(angle / pieces, motion.growth, motion.negligible / pieces, series)
    for _ in range(pieces):
        for place in range(len(state)):
            now[place], before[place] = state[place], 0.0
            state[place] *= series[0]
        for k in range(1, count):
            _sweep(motion, tangents, table, min(k, 2) / motion.radius, 2 * series[k], now, before, state)
            now, before = before, now


@compiled_lean
def _bessel(x: float, growth: float, negligible: float, series: Floats) -> int:
    """Fill `series` with J_k(x), by Miller's recurrence on their ratios, and say how many matter."""
    count = int(x * growth + 12 * x ** (1 / 3)) + 30
    series[count] = 0.0
    for k in range(count - 1, 0, -1):
        series[k] = x / (2 * k - x * series[k + 1] + 1e-300)
    series[0] = norm = 1.0
    for k in range(1, count):
        series[k] *= series[k - 1]
        norm += 2 * series[k] * (1 - k % 2)
    needed, gain = 3, 1.0
    for k in range(count):
        series[k] /= norm
        if abs(series[k]) * gain > negligible:
            needed = k + 2
        gain *= growth
    return min(max(needed, 3), count)


@compiled_lean
def _sweep(
    motion: Motion, tangents: Tangents, table: Floats, scale: float, share: float, x: Floats, y: Floats, total: Floats
) -> None:
    """y gains scale × G x, and then `total` gains share × y."""
    starts, columns, classes, size = motion.starts, motion.columns, motion.classes, len(motion.starts) - 1
    scales, shares = splat(scale), splat(share)
    for base in range(0, len(tangents.starts) - 1, size):
        for row in range(size):
            found, place = splat(0.0), base + row
            for entry in range(starts[row], starts[row + 1]):
                found = add_product(found, load(table, classes[entry]), load(x, base + columns[entry]))
            if base:
                for entry in range(tangents.starts[place], tangents.starts[place + 1]):
                    found = add_product(found, splat(tangents.entries[entry]), load(x, tangents.columns[entry]))
            found = add_product(load(y, place), scales, found)
            store(y, place, found)
            store(total, place, add_product(load(total, place), shares, found))


@compiled_lean
def _add_pace(motion: Motion, table: Floats, pace: float, clock: int, state: Floats) -> None:
    size = len(motion.starts) - 1
    for row in range(size):
        found, place = splat(0.0), clock * size + row
        for entry in range(motion.starts[row], motion.starts[row + 1]):
            found = add_product(found, load(table, motion.classes[entry]), load(state, motion.columns[entry]))
        store(state, place, add_product(load(state, place), splat(pace), found))


@compiled_lean
def _apply(gate: Floats, bits: Ints, state: Floats) -> None:
    high, low = 1 << bits[0], 1 << bits[1]
    for row in range(len(state) // WIDTH):
        if not row & (high | low):
            places = row, row | low, row | high, row | high | low
            old = load(state, places[0]), load(state, places[1]), load(state, places[2]), load(state, places[3])
            for i in range(4):
                found = splat(0.0)
                for j in range(4):
                    found = add_product(found, splat(gate[i, j]), old[j])
                store(state, places[i], found)


@compiled_lean
def _read(qubits: Qubits, basis: Codes, size: int, state: Floats, turned: Floats, read: Floats) -> None:
    """Fill `read` (vectors, outcomes, lanes)."""
    if qubits.is_density:
        for subset in range(read.shape[1]):
            row = 0
            for site in range(len(basis)):
                row |= (np.int64(basis[site]) * (subset >> (len(basis) - 1 - site) & 1)) << qubits.bits[site, 1]
            for vector in range(len(read)):
                for lane in range(WIDTH):
                    read[vector, subset, lane] = state[(vector * size + row) * WIDTH + lane]
        return
    for place in range(len(state)):
        turned[place] = state[place]
    for site in range(len(basis)):
        if basis[site] != 3:
            _apply(qubits.turns[basis[site]], qubits.bits[site], turned)
    for vector in range(len(read)):
        shift, factor = vector * size * WIDTH, 2.0 if vector else 1.0
        for outcome in range(read.shape[1]):
            for lane in range(WIDTH):
                re = 2 * outcome * WIDTH + lane
                im = re + WIDTH
                read[vector, outcome, lane] = factor * (
                    turned[re] * turned[shift + re] + turned[im] * turned[shift + im]
                )


@compiled_lean
def _add_up(sums: Sums, read: Floats, lane: int, node: int, cell: int, out: Floats) -> None:
    for index in range(len(sums.vector)):
        weight, vector, target = sums.weights[index, node], sums.vector[index], sums.target[index]
        for outcome in range(read.shape[1]):
            out[target, cell, outcome] += weight * read[vector, outcome, lane]
