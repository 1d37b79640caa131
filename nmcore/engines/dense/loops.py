"""The inner loops: real vectors and their tangents under a sparse generator G, by power series.

G is antisymmetric but for its damping. So while it is constant, with φ_0 = x, φ_1 = G x / R and
φ_{k+1} = 2 G φ_k / R + φ_{k−1},

    exp(G t) x = J_0(R t) φ_0 + 2 Σ_k J_k(R t) φ_k.

During a ramp G(t) = A + B t, and x(t) is the Taylor series Σ c_k t^k with (k + 1) c_{k+1} = A c_k + B c_{k−1}.

Each lane is one start at one node of the static noise. A state is laid out as (vector, row, lane), where vector 0 is
the state itself and each other is its tangent: the derivative by the weight of one operator.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nmcore.arrays import Codes, Floats, Ints, Mask
from nmcore.engines.jit.compiler import compiled, part
from nmcore.engines.jit.lanes import WIDTH, add_product, add_to, load, store
from nmcore.engines.jit.moments import Waveforms, moment, norm_at

Places = NDArray[np.uint32]

LONGEST_SERIES = 400.0  # R t of one series
MOST_GROWTH = 8.0  # With damping the φ_k grow, and the series may lose e^8 of its precision to cancellation.
SAVE = 1
RESTORE = 2


class Motion(NamedTuple):
    """G by rows, and below it the operator of each tangent.

    At node i, control c multiplies `coefficients[c, k] @ nodes[i]` in the entries of class k. R is the sum over the
    controls of their `norms` × their values, and twice the `damping`. A series ends at terms that are `negligible`.
    A vector is read against the state, or against itself if it `is_squared`. The tangents are 0 until the time `wake`.
    """

    starts: Places
    columns: Places
    classes: Places
    coefficients: Floats
    nodes: Floats
    norms: Floats
    damping: float
    negligible: float
    is_squared: Mask
    wake: float


class Tracks(NamedTuple):
    """Track k takes the starts from `first_start[k]` through the segments from `first_segment[k]`.

    Start s is row `start_state[s]` of the initial states, and is needed up to `last_segment[s]`. A segment is an
    evolution under the `waveforms` numbered `wave`, up to a `fraction` of a `duration`. Then come the gates in its row
    of `layers`, and then its cells from `first_cell` are read, in the order of their starts. Its `branch` may say to
    RESTORE the saved state before it, and to SAVE the state after it.
    """

    first_start: Ints
    first_segment: Ints
    start_state: Ints
    last_segment: Ints
    duration: Floats
    fraction: Floats
    wave: Ints
    branch: Ints
    waveforms: Waveforms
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
    """Five `states`, `tables` of each class's entry, a Chebyshev `series`, and what is `read` (vectors, outcomes).

    The tables are those of A, of B and of each control. All but the series have a last axis of lanes.
    `lanes` holds the start and the node of each.
    """

    states: Floats
    tables: Floats
    series: Floats
    read: Floats
    lanes: Ints


@compiled("the dense engine")
def run(
    motion: Motion,
    tracks: Tracks,
    qubits: Qubits,
    sums: Sums,
    initial: Floats,
    offset: float,
    room: DenseRoom,
    out: Floats,
) -> None:
    """Add to `out` (outputs, cells, outcomes): a state vector's probabilities, or a density matrix's parities."""
    states, tables, _, read, lanes = room
    state, saved, start, node, n_nodes = states[0], states[4], lanes[0], lanes[1], len(motion.nodes)
    for track in range(len(tracks.first_start) - 1):
        end = tracks.first_start[track + 1] * n_nodes
        for begin in range(tracks.first_start[track] * n_nodes, end, WIDTH):
            used, last, time, saved_time = min(WIDTH, end - begin), 0, 0.0, 0.0
            for lane in range(WIDTH):
                start[lane], node[lane] = divmod(begin + min(lane, used - 1), n_nodes)
                last = max(last, tracks.last_segment[start[lane]])
                _fill(
                    motion.coefficients,
                    motion.nodes[node[lane]],
                    initial[tracks.start_state[start[lane]]],
                    lane,
                    tables,
                    state,
                )
            for segment in range(tracks.first_segment[track], last + 1):
                if tracks.branch[segment] & RESTORE:
                    time = saved_time
                    _scaled(state, 1.0, saved)
                until = moment(tracks.fraction[segment], tracks.duration[segment], offset)
                _advance(motion, tracks.waveforms, tracks.wave[segment], time - offset / 2, until - offset / 2, room)
                time = until
                if tracks.branch[segment] & SAVE:
                    saved_time = time
                    _scaled(saved, 1.0, state)
                for site in range(len(qubits.bits)):
                    if tracks.layers[segment, site]:
                        _apply(qubits.gates[site, tracks.layers[segment, site]], qubits.bits[site], state)
                cell = _first_cell(
                    tracks.cell_start, tracks.first_cell[segment], tracks.first_cell[segment + 1], start[0]
                )
                while cell < tracks.first_cell[segment + 1] and tracks.cell_start[cell] <= start[WIDTH - 1]:
                    _read(qubits, tracks.cell_basis[cell], motion.is_squared, state, states[1], read)
                    for lane in range(used):
                        if start[lane] == tracks.cell_start[cell]:
                            _add_up(sums, read, lane, node[lane], cell, out)
                    cell += 1


@part
def _scaled(to: Floats, factor: float, source: Floats) -> None:
    for row in range(len(to)):
        store(to, row, add_product(0.0, factor, load(source, row)))


@part
def _fill(coefficients: Floats, node: Floats, initial: Floats, lane: int, tables: Floats, state: Floats) -> None:
    """Give a lane its entries of G at one node, and its initial state with tangents of 0."""
    for control in range(len(coefficients)):
        for kind in range(tables.shape[1]):
            entry = 0.0
            for column in range(len(node)):
                entry += coefficients[control, kind, column] * node[column]
            tables[2 + control, kind, lane] = entry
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
def _advance(motion: Motion, waveforms: Waveforms, wave: int, time: float, until: float, room: DenseRoom) -> None:
    """Take the state from one time of a waveform to another, piece by piece."""
    piece = waveforms.first[wave]
    while time < until:
        end = min(until, waveforms.ends[piece])
        line = waveforms.lines[piece]
        if time < end:
            size, change = norm_at(line, motion.norms, time)
            n_rows = room.states.shape[1] // (len(motion.is_squared) if end < motion.wake else 1)
            if change:
                _ramp(motion, line, time, end - time, n_rows, room)
            else:
                _set_tables(line, time, 0.0, room.tables)
                _hold(motion, size, end - time, n_rows, room)
            time = end
        piece += 1


@part
def _set_tables(line: Floats, time: float, step: float, tables: Floats) -> None:
    """The entries of A at this time, and of B × step."""
    for kind in range(tables.shape[1]):
        now = ramp = add_product(0.0, 0.0, load(tables[2], kind))
        for control in range(line.shape[1]):
            own = load(tables[2 + control], kind)
            now = add_product(now, line[0, control] + line[1, control] * time, own)
            ramp = add_product(ramp, line[1, control] * step, own)
        store(tables[0], kind, now)
        store(tables[1], kind, ramp)


@part
def radius_and_growth(fastest: float, damping: float) -> tuple[float, float]:
    """R, and the bound on φ_{k+1} / φ_k from the Bernstein ellipse through the corner of G's spectrum."""
    radius = fastest + 2 * damping
    axis = (math.sqrt(5) * damping + math.sqrt((fastest + radius) ** 2 + damping**2)) / (2 * radius)
    return radius, axis + math.sqrt(max(axis * axis - 1, 0.0))


@part
def _hold(motion: Motion, fastest: float, length: float, n_rows: int, room: DenseRoom) -> None:
    """Multiply the state by exp(A × length)."""
    state, now, before, series = room.states[0], room.states[1], room.states[2], room.series
    radius, growth = radius_and_growth(fastest, motion.damping)
    steps = int(radius * length * max(1 / LONGEST_SERIES, math.log(growth) / MOST_GROWTH)) + 1
    count = _bessel(radius * length / steps, growth, motion.negligible / steps, series)
    for _ in range(steps):
        _scaled(now, 1.0, state)
        _scaled(before, 0.0, state)
        _scaled(state, series[0], state)
        for k in range(1, count):
            _sweep(motion, room.tables, False, min(k, 2) / radius, 2 * series[k], now, now, before, state[:n_rows])
            now, before = before, now


@part
def _ramp(motion: Motion, line: Floats, time: float, length: float, n_rows: int, room: DenseRoom) -> None:
    """Take the state along a ramp, by Taylor steps as long as their rounding errors allow."""
    state, now, before, after = room.states[0], room.states[1], room.states[2], room.states[3]
    size, change = norm_at(line, motion.norms, time + length / 2)
    steps = int((size + change * length + motion.damping) * length / max(math.log(motion.negligible) + 38, 6)) + 1
    step = length / steps
    for start in range(steps):
        _set_tables(line, time + start * step, step, room.tables)
        _scaled(now, 1.0, state)
        _scaled(before, 0.0, state)
        size, bound, last_bound = norm_at(line, motion.norms, time + start * step)[0] + motion.damping, 1.0, 0.0
        for k in range(1, 400):
            _sweep(motion, room.tables, True, step / k, 1.0, now, before, after, state[:n_rows])
            before, now, after = now, after, before
            if bound + last_bound < motion.negligible / steps:
                break
            last_bound, bound = bound, step / k * (size * bound + change * step * last_bound)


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
    needed = 3
    gain = 1.0
    for k in range(count):
        series[k] /= norm
        if abs(series[k]) * gain > negligible:
            needed = k + 2
        gain *= growth
    return min(max(needed, 3), count)


@part
def _sweep(
    motion: Motion,
    tables: Floats,
    is_ramp: bool,
    scale: float,
    share: float,
    x: Floats,
    older: Floats,
    y: Floats,
    total: Floats,
) -> None:
    """y gains scale × A x, or in a ramp it becomes scale × (A x + B older). Then `total` gains share × y."""
    starts, columns, classes, table, ramp = motion.starts, motion.columns, motion.classes, tables[0], tables[1]
    size = len(x) // len(motion.is_squared)
    for base in range(0, len(total), size):
        for row in range(size):
            change = more = add_product(0.0, 0.0, load(x, 0))
            # G acts on the vector itself, and then a tangent's operator on the state.
            own = row
            source = base
            while True:
                first = np.uint64(starts[own])
                last = np.uint64(starts[own + 1])
                if is_ramp:
                    for entry in range(first, last):
                        change = add_product(change, load(table, classes[entry]), load(x, source + columns[entry]))
                        more = add_product(more, load(ramp, classes[entry]), load(older, source + columns[entry]))
                else:
                    for entry in range(first, last):
                        change = add_product(change, load(table, classes[entry]), load(x, source + columns[entry]))
                if not source:
                    break
                own = base + row
                source = 0
            result = add_product(add_product(0.0, scale, more) if is_ramp else load(y, base + row), scale, change)
            store(y, base + row, result)
            add_to(total, base + row, share, result)


@part
def _apply(gate: Floats, bits: Ints, state: Floats) -> None:
    """Multiply the state by a 4 × 4 matrix on two `bits` of the rows' numbers."""
    high = 1 << bits[0]
    low = 1 << bits[1]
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
def _read(qubits: Qubits, basis: Codes, is_squared: Mask, state: Floats, turned: Floats, read: Floats) -> None:
    """Fill `read` (vectors, outcomes, lanes) for a measurement in `basis`. `turned` is room."""
    size = len(state) // len(read)
    if qubits.is_density:
        for subset in range(read.shape[1]):
            row = 0
            for site in range(len(basis)):
                row |= (np.int64(basis[site]) * (subset >> (len(basis) - 1 - site) & 1)) << qubits.bits[site, 1]
            for vector in range(len(read)):
                store(read[vector], subset, load(state, vector * size + row))
        return
    _scaled(turned, 1.0, state)
    for site in range(len(basis)):
        if basis[site] != 3:
            _apply(qubits.turns[basis[site]], qubits.bits[site], turned)
    for vector in range(len(read)):
        other, factor = (vector * size, 1.0) if is_squared[vector] else (0, 2.0)
        for re in range(0, size, 2):
            real = add_product(0.0, load(turned, other + re), load(turned, vector * size + re))
            both = add_product(real, load(turned, other + re + 1), load(turned, vector * size + re + 1))
            store(read[vector], re // 2, add_product(0.0, factor, both))


@part
def _add_up(sums: Sums, read: Floats, lane: int, node: int, cell: int, out: Floats) -> None:
    for index in range(len(sums.vector)):
        weight, vector, target = sums.weights[index, node], sums.vector[index], sums.target[index]
        for outcome in range(read.shape[1]):
            out[target, cell, outcome] += weight * read[vector, outcome, lane]
