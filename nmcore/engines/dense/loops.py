"""The inner loops: real vectors and their tangents under a sparse generator G, by Chebyshev series.

G is antisymmetric but for its damping, so with φ_0 = x, φ_1 = G x / R and φ_{k+1} = 2 G φ_k / R + φ_{k−1},

    exp(G t) x = J_0(R t) φ_0 + 2 Σ_k J_k(R t) φ_k.

Each lane is one start at one node of the static noise. A state is laid out as (vector, row, lane), where vector 0 is
the state itself and each other is its tangent: the derivative by the weight of one operator.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nmcore.arrays import Codes, Floats, Ints
from nmcore.engines.jit.compiler import compiled, part
from nmcore.engines.jit.lanes import WIDTH, add_product, add_to, load, store
from nmcore.engines.jit.moments import moment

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
    """Each vector's operator, stacked by rows."""

    starts: Places
    columns: Places
    entries: Floats


class Tracks(NamedTuple):
    """Track k takes the starts from `first_start[k]` through the segments from `first_segment[k]`.

    Start s is row `start_state[s]` of the initial states, and is needed up to `last_segment[s]`. A segment is a free
    evolution up to a `fraction` of a `duration`, then the gates in its row of `layers`, and then its cells from
    `first_cell` are read, in the order of their starts.
    """

    first_start: Ints
    first_segment: Ints
    start_state: Ints
    last_segment: Ints
    duration: Floats
    fraction: Floats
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


class DenseRoom(NamedTuple):
    """Three `states`, the `table` of each class's entry, a Chebyshev `series`, and what is `read` (vectors, outcomes).

    All but the series have a last axis of lanes. `lanes` holds the start and the node of each.
    """

    states: Floats
    table: Floats
    series: Floats
    read: Floats
    lanes: Ints


@compiled("the dense engine")
def run(
    motion: Motion,
    tangents: Tangents,
    tracks: Tracks,
    qubits: Qubits,
    sums: Sums,
    initial: Floats,
    offset: float,
    room: DenseRoom,
    out: Floats,
) -> None:
    """Add to `out` (outputs, cells, outcomes): a state vector's probabilities, or a density matrix's parities."""
    states, table, series, read, lanes = room
    state, first, second, start, node, n_nodes = states[0], states[1], states[2], lanes[0], lanes[1], len(motion.nodes)
    for track in range(len(tracks.first_start) - 1):
        end = tracks.first_start[track + 1] * n_nodes
        for begin in range(tracks.first_start[track] * n_nodes, end, WIDTH):
            used, last, time = min(WIDTH, end - begin), 0, 0.0
            for lane in range(WIDTH):
                start[lane], node[lane] = divmod(begin + min(lane, used - 1), n_nodes)
                last = max(last, tracks.last_segment[start[lane]])
                _fill(
                    motion.coefficients,
                    motion.nodes[node[lane]],
                    initial[tracks.start_state[start[lane]]],
                    lane,
                    table,
                    state,
                )
            for segment in range(tracks.first_segment[track], last + 1):
                until = moment(tracks.fraction[segment], tracks.duration[segment], offset)
                _advance(motion, tangents, table, until - time, series, state, first, second)
                time = until
                for site in range(len(qubits.bits)):
                    if tracks.layers[segment, site]:
                        _apply(qubits.gates[site, tracks.layers[segment, site]], qubits.bits[site], state)
                cell = _first_cell(
                    tracks.cell_start, tracks.first_cell[segment], tracks.first_cell[segment + 1], start[0]
                )
                while cell < tracks.first_cell[segment + 1] and tracks.cell_start[cell] <= start[WIDTH - 1]:
                    _read(qubits, tracks.cell_basis[cell], initial.shape[1], state, first, read)
                    for lane in range(used):
                        if start[lane] == tracks.cell_start[cell]:
                            _add_up(sums, read, lane, node[lane], cell, out)
                    cell += 1


@part
def _fill(coefficients: Floats, node: Floats, initial: Floats, lane: int, table: Floats, state: Floats) -> None:
    """Give a lane its entries of G at one node, and its initial state with tangents of 0."""
    for kind in range(len(coefficients)):
        entry = 0.0
        for column in range(len(node)):
            entry += coefficients[kind, column] * node[column]
        table[kind, lane] = entry
    for row in range(len(state)):
        state[row, lane] = initial[row] if row < len(initial) else 0.0


@part
def _first_cell(cell_start: Ints, low: int, high: int, start: int) -> int:
    """The first of the cells from `low` to `high` that has this start or a later one."""
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if cell_start[middle] < start else (low, middle)
    return low


@part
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
    """Multiply the state by exp(G × length). `now` and `before` are room."""
    angle = motion.radius * length
    if angle < 1e-100:
        return
    pieces = int(angle * max(1 / LONGEST_SERIES, math.log(motion.growth) / MOST_GROWTH)) + 1
    count = _bessel(angle / pieces, motion.growth, motion.negligible / pieces, series)
    for _ in range(pieces):
        for row in range(len(state)):
            own = load(state, row)
            store(now, row, own)
            store(before, row, add_product(0.0, 0.0, own))
            store(state, row, add_product(0.0, series[0], own))
        for k in range(1, count):
            _sweep(motion, tangents, table, min(k, 2) / motion.radius, 2 * series[k], now, before, state)
            now, before = before, now


@part
def _bessel(x: float, growth: float, negligible: float, series: Floats) -> int:
    """Fill `series` with J_k(x), by Miller's recurrence on their ratios, and say how many matter."""
    count = int(x * growth + 12 * math.pow(x, 1 / 3)) + 30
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


@part
def _sweep(
    motion: Motion, tangents: Tangents, table: Floats, scale: float, share: float, x: Floats, y: Floats, total: Floats
) -> None:
    """y gains scale × G x, and then `total` gains share × y."""
    starts, columns, classes, size = motion.starts, motion.columns, motion.classes, len(motion.starts) - 1
    for base in range(0, len(x), size):
        for row in range(size):
            change, place = add_product(0.0, 0.0, load(x, 0)), base + row
            for entry in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
                change = add_product(change, load(table, classes[entry]), load(x, base + columns[entry]))
            if base:
                for entry in range(np.uint64(tangents.starts[place]), np.uint64(tangents.starts[place + 1])):
                    change = add_product(change, tangents.entries[entry], load(x, tangents.columns[entry]))
            own = add_product(load(y, place), scale, change)
            store(y, place, own)
            add_to(total, place, share, own)


@part
def _apply(gate: Floats, bits: Ints, state: Floats) -> None:
    """Multiply the state by a 4 × 4 matrix on two `bits` of the rows' numbers."""
    high, low = 1 << bits[0], 1 << bits[1]
    for row in range(len(state)):
        if not row & (high | low):
            a, b, c, d = (
                load(state, row),
                load(state, row | low),
                load(state, row | high),
                load(state, row | high | low),
            )
            for i in range(4):
                half = add_product(add_product(0.0, gate[i, 0], a), gate[i, 1], b)
                store(
                    state,
                    row | low * (i & 1) | high * (i >> 1),
                    add_product(add_product(half, gate[i, 2], c), gate[i, 3], d),
                )


@part
def _read(qubits: Qubits, basis: Codes, size: int, state: Floats, turned: Floats, read: Floats) -> None:
    """Fill `read` (vectors, outcomes, lanes) for a measurement in `basis`. `turned` is room."""
    if qubits.is_density:
        for subset in range(read.shape[1]):
            row = 0
            for site in range(len(basis)):
                row |= (np.int64(basis[site]) * (subset >> (len(basis) - 1 - site) & 1)) << qubits.bits[site, 1]
            for vector in range(len(read)):
                store(read[vector], subset, load(state, vector * size + row))
        return
    for row in range(len(state)):
        store(turned, row, load(state, row))
    for site in range(len(basis)):
        if basis[site] != 3:
            _apply(qubits.turns[basis[site]], qubits.bits[site], turned)
    for vector in range(len(read)):
        for re in range(0, size, 2):
            real = add_product(0.0, load(turned, re), load(turned, vector * size + re))
            both = add_product(real, load(turned, re + 1), load(turned, vector * size + re + 1))
            store(read[vector], re // 2, add_product(0.0, 2.0 if vector else 1.0, both))


@part
def _add_up(sums: Sums, read: Floats, lane: int, node: int, cell: int, out: Floats) -> None:
    for index in range(len(sums.vector)):
        weight, vector, target = sums.weights[index, node], sums.vector[index], sums.target[index]
        for outcome in range(read.shape[1]):
            out[target, cell, outcome] += weight * read[vector, outcome, lane]
