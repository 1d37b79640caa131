"""The graph of states that G connects, discovered on demand. These are the compiled Pauli loops.

A state is known by its hash alone until it is *kept*: then it gets a row, with its tokens and its edges.
Nothing here loops over the lattice, so the work depends only on the states that are reached.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from nmcore.arrays import Codes, Floats, Ints
from nmcore.engines.hierarchy.generator import PREPARATION, PULSE, Tables
from nmcore.engines.jit import compiled, compiled_lean

# `origin` is the row that first led to the state, by `move` (-2 - l for the gates of layer l).
# `reach` is the logarithm of Π (closing_j · duration)^n_j / √n_j!, over its `legs` open legs.
STATE = np.dtype([("key", "u8"), ("reach", "f8"), ("origin", "i4"), ("move", "i4"), ("row", "i4"), ("legs", "i4")])
# A row's part of the pool holds `weight` tokens, then `kinds` pairs of (leg, count).
ROW = np.dtype([(name, "i4") for name in ("state", "pool", "weight", "kinds", "first", "last")] + [("norm", "f8")])
EDGE = np.dtype([("factor", "f8"), ("target", "i4"), ("slot", "i4")])
STATES, ROWS, EDGES, POOL, FULL = range(5)


class Graph(NamedTuple):
    """Preallocated storage. `used` counts what is filled, and flags FULL when something did not fit."""

    states: NDArray[Any]
    rows: NDArray[Any]
    edges: NDArray[Any]
    pool: Ints
    buckets: Ints
    used: Ints
    letters: Codes  # scratch: the string in hand, by site
    counts: Ints  # scratch: its legs
    seen: Ints  # scratch: the last row that looked at each term
    leg_reach: Floats


def new_graph(tables: Tables, leg_reach: Floats, capacity: int) -> Graph:
    """Room for `capacity` states, a power of two."""
    return Graph(
        np.empty(capacity, STATE),
        np.empty(capacity // 2, ROW),
        np.empty(4 * capacity, EDGE),
        np.empty(4 * capacity, np.int32),
        np.zeros(2 * capacity, np.int32),
        np.zeros(5, np.int64),
        np.zeros(len(tables.site_start), np.uint8),
        np.zeros(len(leg_reach), np.int32),
        np.zeros(len(tables.token_start), np.int32),
        leg_reach,
    )


@compiled
def start(graph: Graph, tables: Tables, tokens: Ints) -> None:
    """Make the observable state 0. Its tokens wait in an unused last row, which stands in as its origin."""
    origin = len(graph.rows) - 1
    row = graph.rows[origin]
    row["pool"], row["weight"], row["kinds"] = 0, len(tokens), 0
    key = np.uint64(0)
    for i in range(len(tokens)):
        graph.pool[i] = tokens[i]
        key ^= tables.token_keys[tokens[i]]
    graph.used[POOL] = len(tokens)
    _find(graph.states, graph.buckets, graph.used, key, origin, -1, 0, 0.0)


@njit(inline="always")
def _bucket(states: NDArray[Any], buckets: Ints, key: np.uint64) -> int:
    """The bucket that holds this hash, or the empty one that would."""
    mask = len(buckets) - 1
    bucket = np.int64((key * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(36)) & mask
    while buckets[bucket] and states[buckets[bucket] - 1]["key"] != key:
        bucket = (bucket + 1) & mask
    return bucket  # type: ignore[return-value]


@njit(inline="always")
def _find(
    states: NDArray[Any], buckets: Ints, used: Ints, key: np.uint64, origin: int, move: int, legs: int, reach: float
) -> int:
    """The state with this hash, which is added if it is new."""
    bucket = _bucket(states, buckets, key)
    if not buckets[bucket]:
        state = states[used[STATES]]
        state["key"], state["origin"], state["move"], state["row"] = key, origin, move, -1
        state["legs"], state["reach"] = legs, reach
        used[STATES] += 1
        buckets[bucket] = used[STATES]
    return buckets[bucket] - 1


@njit(inline="always")
def _turns(letters: Codes, tokens: Ints, token_start: Ints, term: int) -> int:
    """P · term = i^turns R. It is odd when the two anticommute."""
    turns = 0
    for i in range(token_start[term], token_start[term + 1]):
        # Two bits for each (left, right): 1 for XY, YZ and ZX, and 3 for their reverses.
        turns += 0x344CD000 >> (8 * letters[tokens[i] >> 2] + 2 * (tokens[i] & 3))
        turns &= 3
    return turns


@njit(inline="always")
def _through_gate(letter: int, gate: int) -> int:
    """The letter of W† P W. C takes Z → X → Y → Z in this direction."""
    return letter % 3 + 1 if gate == 4 else letter


@compiled_lean
def keep(graph: Graph, tables: Tables, layers: Codes, index: int, with_edges: bool) -> None:
    """Give a state its row, and find the states that G takes it to."""
    states, _, edges, pool, buckets, used, letters, counts, seen, leg_reach = graph
    moves, move_start, tokens, token_start, site_terms, site_start, token_keys = tables
    state = states[index]
    origin = graph.rows[state["origin"]]
    term, leg_out, leg_in = 0, -1, -1
    if state["move"] >= 0:
        arrival = moves[state["move"]]
        term, leg_out, leg_in = arrival["term"], arrival["leg_out"], arrival["leg_in"]
    begin = used[POOL]
    longest = origin["weight"] + 2 * origin["kinds"] + token_start[term + 1] - token_start[term] + 2
    if begin + longest > len(pool) or used[ROWS] + 2 > len(graph.rows):
        used[FULL] = 1
        return

    # Replay the move that led here, leaving the result both in the pool and in the scratch arrays.
    middle = origin["pool"] + origin["weight"]
    end = begin
    for i in range(origin["pool"], middle):
        site = pool[i] >> 2
        letters[site] = _through_gate(pool[i] & 3, layers[-2 - state["move"], site] if state["move"] < -1 else 0)
    for i in range(token_start[term], token_start[term + 1]):
        if not letters[tokens[i] >> 2]:
            pool[end] = tokens[i]
            end += 1
        letters[tokens[i] >> 2] ^= tokens[i] & 3
    for i in range(origin["pool"], middle):
        if letters[pool[i] >> 2]:
            pool[end] = (pool[i] & ~3) + letters[pool[i] >> 2]
            end += 1
    legs_at = end
    for i in range(middle, middle + 2 * origin["kinds"], 2):
        counts[pool[i]] = pool[i + 1] - (pool[i] == leg_out) + (pool[i] == leg_in)
        if counts[pool[i]]:
            pool[end], pool[end + 1] = pool[i], counts[pool[i]]
            end += 2
    if leg_in >= 0 and not counts[leg_in]:
        counts[leg_in] = 1
        pool[end], pool[end + 1] = leg_in, 1
        end += 2
    number = used[ROWS]
    row = graph.rows[number]
    row["state"], row["pool"], row["weight"], row["kinds"] = index, begin, legs_at - begin, (end - legs_at) // 2
    row["first"], row["norm"] = used[EDGES], 0.0
    state["row"] = number
    used[ROWS] += 1
    used[POOL] = end

    string_key = np.uint64(0)
    for i in range(begin, legs_at):
        string_key ^= token_keys[pool[i]]
    legs_key = state["key"] - string_key
    n_terms = len(token_start) - 1
    i = begin
    while with_edges and i < end:
        # A token calls up the terms on its site, and an open leg its own list of moves.
        on_string = i < legs_at
        first, last = (site_start[pool[i] >> 2], site_start[(pool[i] >> 2) + 1]) if on_string else (0, 1)
        for j in range(first, last):
            owner = site_terms[j] if on_string else n_terms + pool[i]
            if on_string:
                fresh = seen[owner] != number + 1
                seen[owner] = number + 1
                if not (fresh and _turns(letters, tokens, token_start, owner) & 1):
                    continue
            for m in range(move_start[owner], move_start[owner + 1]):
                move = moves[m]
                out, into = move["leg_out"], move["leg_in"]
                if (out >= 0 and not counts[out]) or (move["once"] and counts[into]):
                    continue
                guard = move["guard"]
                if guard >= 0 and _turns(letters, tokens, token_start, guard) & 1 != move["anticommutes"]:
                    continue
                if used[STATES] == len(states) or used[EDGES] == len(edges):
                    used[FULL] = 1
                    return
                # Amplitudes carry √(Π n_j!), which keeps them of order 1 with any number of legs.
                n_out = counts[out] if out >= 0 else 1
                n_in = counts[into] + (into != out) if into >= 0 else 1
                reach = state["reach"] + (leg_reach[into] if into >= 0 else 0) - (leg_reach[out] if out >= 0 else 0)
                if n_out != n_in:
                    reach += 0.5 * math.log(n_out / n_in)
                key = (string_key ^ move["term_key"]) + legs_key + move["leg_key"]
                legs = state["legs"] + (into >= 0) - (out >= 0)
                sign = 1 - (_turns(letters, tokens, token_start, move["term"]) & 2)
                edge = edges[used[EDGES]]
                edge["factor"], edge["slot"] = sign * move["factor"] * math.sqrt(n_out * n_in), move["slot"]
                edge["target"] = _find(states, buckets, used, key, number, m, legs, reach)
                used[EDGES] += 1
        i += 1 if on_string else 2
    row["last"] = used[EDGES]

    for i in range(begin, legs_at):
        letters[pool[i] >> 2] = 0
    for i in range(legs_at, end, 2):
        counts[pool[i]] = 0


@njit(inline="always")
def _image(graph: Graph, tables: Tables, layers: Codes, layer: int, number: int) -> tuple[np.uint64, int]:
    """The hash and the sign of a row after P → W† P W."""
    row = graph.rows[number]
    before, after, sign = np.uint64(0), np.uint64(0), 1
    for i in range(row["pool"], row["pool"] + row["weight"]):
        token = graph.pool[i]
        gate = layers[layer, token >> 2]
        before ^= tables.token_keys[token]
        after ^= tables.token_keys[(token & ~3) + _through_gate(token & 3, gate)]
        if 0 < gate < 4 and gate != token & 3:
            sign = -sign
    return graph.states[row["state"]]["key"] - before + after, sign


@compiled_lean
def cross_gate(graph: Graph, tables: Tables, layers: Codes, layer: int, number: int) -> tuple[int, int]:
    """The state that a layer takes a row to, and the sign."""
    if graph.used[STATES] == len(graph.states):
        graph.used[FULL] = 1
        return 0, 0
    key, sign = _image(graph, tables, layers, layer, number)
    state = graph.states[graph.rows[number]["state"]]
    return _find(graph.states, graph.buckets, graph.used, key, number, -2 - layer, state["legs"], state["reach"]), sign


@compiled
def extract(graph: Graph, tables: Tables, layers: Codes, losses: NDArray[Any]) -> tuple[Any, ...]:
    """The kept rows, the edges among them and their losses, as the fields of a `Pattern` up to `faintness`."""
    states, rows, edges, pool = graph.states, graph.rows, graph.edges, graph.pool
    n = graph.used[ROWS]
    room = graph.used[EDGES] + (len(layers) + 1) * graph.used[POOL] * (losses.size > 0)
    start, loss_start = np.zeros(n + 1, np.int32), np.empty(len(layers) + 2, np.int32)
    target, factor, slot = np.empty(room, np.uint32), np.empty(room), np.empty(room, np.int32)
    image, sign = np.empty(len(layers) * n, np.int32), np.empty(len(layers) * n, np.int8)
    free, keys = np.empty(n, np.int32), np.empty(n, np.uint64)
    token_start, tokens = np.zeros(n + 1, np.int32), np.empty(graph.used[POOL], np.int32)
    legs, faintness = np.empty(n, np.int32), np.empty(n)
    size = n_free = n_tokens = 0
    for number in range(n):
        row = rows[number]
        for e in range(row["first"], row["last"]):
            to = states[edges[e]["target"]]["row"]
            if to >= 0:
                target[size], slot[size], factor[size] = to, edges[e]["slot"], edges[e]["factor"]
                size += 1
        start[number + 1] = size
        legs[number], faintness[number] = states[row["state"]]["legs"], math.exp(-states[row["state"]]["reach"])
        for layer in range(len(layers)):
            key, sign[layer * n + number] = _image(graph, tables, layers, layer, number)
            found = graph.buckets[_bucket(states, graph.buckets, key)]
            image[layer * n + number] = states[found - 1]["row"] if found else -1
        if not row["kinds"]:
            for i in range(row["pool"], row["pool"] + row["weight"]):
                tokens[n_tokens] = pool[i]
                n_tokens += 1
            free[n_free], keys[n_free] = number, states[row["state"]]["key"]
            n_free += 1
            token_start[n_free] = n_tokens
    for layer in range(len(layers) + 1):
        loss_start[layer], is_gate = size, layer < len(layers)
        for place in range((n if is_gate else n_free) * (losses.size > 0)):
            row = rows[place if is_gate else free[place]]
            for i in range(row["pool"], row["pool"] + row["weight"]):
                loss = losses[PULSE if is_gate else PREPARATION, pool[i] >> 2]
                if loss["factor"] and (not is_gate or layers[layer, pool[i] >> 2]):
                    target[size], slot[size], factor[size] = place, loss["slot"], loss["factor"]
                    size += 1
    loss_start[-1] = size
    return (
        start,
        target[:size].copy(),
        factor[:size].copy(),
        slot[:size].copy(),
        loss_start,
        image,
        sign,
        free[:n_free].copy(),
        keys[:n_free].copy(),
        token_start[: n_free + 1].copy(),
        tokens[:n_tokens].copy(),
        legs,
        faintness,
    )
