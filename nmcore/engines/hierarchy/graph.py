"""The graph of states that the generator G connects, discovered on demand.

A state is known by its hash alone until it is *kept*: then it gets a row, with its Pauli string, its legs and its
edges. Nothing here loops over the lattice, so the work depends only on the states that are reached.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nmcore.arrays import Codes, Ints
from nmcore.engines.hierarchy.generator import Tables
from nmcore.engines.jit.compiler import compiled, part

Records = NDArray[Any]

# `origin` is the row that first led to the state, by `move` (-2 - l for the gates of layer l). The state has `legs`
# open legs, n_j of kind j, and `reach` is the logarithm of Π closing_j^n_j / √n_j!.
STATE = np.dtype([("key", "u8"), ("reach", "f8"), ("origin", "i4"), ("move", "i4"), ("row", "i4"), ("legs", "i4")])
# A row's edges run from `first` to `last`. From `pool` on, the pool holds its `weight` tokens, and then `kinds` pairs
# of (leg, count). With a time t left for its legs to close, it counts for about t^legs / `faintness` of its amplitude.
# `place` is its number among the rows without legs, or -1.
ROW = np.dtype(
    [("key", "u8"), ("faintness", "f8"), ("first", "u4"), ("last", "u4")]
    + [(name, "i4") for name in ("legs", "place", "state", "pool", "weight", "kinds")]
)
# An entry of G: factor × values[slot], in the row `target` of the column that owns the edge.
EDGE = np.dtype([("factor", "f8"), ("target", "u4"), ("slot", "u4")])
STATES, ROWS, EDGES, POOL, FULL = range(5)


class StateGraph(NamedTuple):
    """Preallocated storage. `used` counts what is filled, and flags FULL when something did not fit."""

    states: Records
    rows: Records
    edges: Records
    pool: Ints
    buckets: Ints
    used: Ints


class Scratch(NamedTuple):
    """The row in hand: its letter on each site, and its count of each leg. `seen` is the last row to try each term."""

    letters: Ints
    counts: Ints
    seen: Ints


def new_graph(tokens: Ints, key: int, capacity: int) -> StateGraph:
    """Room for `capacity` states, a power of two. State 0 is the observable, which has these tokens and this hash."""
    graph = StateGraph(
        np.empty(capacity, STATE),
        np.empty(capacity // 2, ROW),
        np.empty(4 * capacity, EDGE),
        np.empty(4 * capacity, np.int32),
        np.zeros(2 * capacity, np.int32),
        np.array([1, 0, 0, len(tokens), 0]),
    )
    # The tokens wait in the unused last row, which stands in as the origin.
    graph.pool[: len(tokens)] = tokens
    graph.rows[-1] = (0,) * 8 + (len(tokens), 0)
    graph.states[0] = (key, 0.0, len(graph.rows) - 1, -1, -1, 0)
    graph.buckets[key % len(graph.buckets)] = 1
    return graph


@part
def _bucket(states: Records, buckets: Ints, key: np.uint64) -> int:
    """The bucket of the hash table that holds this key, or the empty one that would."""
    mask = len(buckets) - 1
    bucket = np.int64(key) & mask
    while buckets[bucket] and states[buckets[bucket] - 1]["key"] != key:
        bucket = (bucket + 1) & mask
    return bucket  # type: ignore[return-value]


@part
def _find(
    states: Records, buckets: Ints, used: Ints, key: np.uint64, origin: int, move: int, legs: int, reach: float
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


@part
def _phase(letters: Ints, tokens: Ints, token_start: Ints, term: int) -> int:
    """The power of i in P · term = i^phase R, where P has these letters. It is odd when the two anticommute."""
    phase = 0
    for i in range(token_start[term], token_start[term + 1]):
        token = tokens[i]
        # Two bits for each (left, right): 1 for XY, YZ and ZX, and 3 for their reverses.
        phase += 0x344CD000 >> (8 * letters[token >> 2] + 2 * (token & 3))
    return phase & 3


@part
def _through_gate(token: int, gate: int) -> int:
    """The letter of W† P W. C takes Z → X → Y → Z in this direction."""
    return (token & 3) % 3 + 1 if gate == 4 else token & 3


@part
def keep(graph: StateGraph, scratch: Scratch, tables: Tables, layers: Codes, index: int, with_edges: bool) -> None:
    """Give a state its row, and find the states that G takes it to."""
    states, rows, _, pool, _, used = graph
    letters, counts, _ = scratch
    state, number, token_start = states[index], used[ROWS], tables.token_start
    origin, row, arrival = rows[state["origin"]], rows[number], state["move"]
    term, leg_out, leg_in = 0, -1, -1
    if arrival >= 0:
        move = tables.moves[arrival]
        term, leg_out, leg_in = move["term"], move["leg_out"], move["leg_in"]
    old_tokens = origin["pool"]
    old_legs = origin["pool"] + origin["weight"]
    old_end, first, last = old_legs + 2 * origin["kinds"], token_start[term], token_start[term + 1]
    begin = end = used[POOL]
    if begin + old_end - old_tokens + last - first + 2 > len(pool) or number + 2 > len(rows):
        used[FULL] = 1
        return

    # Replay the move that led here, leaving the result both in the pool and in the scratch arrays.
    for i in range(old_tokens, old_legs):
        token = pool[i]
        letters[token >> 2] = _through_gate(token, layers[-2 - arrival, token >> 2] if arrival < -1 else 0)
    for i in range(first, last):
        pool[end] = token = tables.tokens[i]
        end += not letters[token >> 2]
        letters[token >> 2] ^= token & 3
    for i in range(old_tokens, old_legs):
        letter = letters[pool[i] >> 2]
        pool[end] = (pool[i] & ~3) + letter
        end += letter > 0
    legs_at = end
    for i in range(old_legs, old_end, 2):
        pool[end] = leg = pool[i]
        counts[leg] = pool[end + 1] = count = pool[i + 1] - (leg == leg_out) + (leg == leg_in)
        end += 2 * (count > 0)
    if leg_in >= 0 and not counts[leg_in]:
        counts[leg_in], pool[end], pool[end + 1] = 1, leg_in, 1
        end += 2
    row["state"], row["pool"], row["weight"], row["kinds"] = index, begin, legs_at - begin, (end - legs_at) // 2
    row["key"], row["legs"], row["faintness"] = state["key"], state["legs"], math.exp(-state["reach"])
    state["row"], used[ROWS], used[POOL], row["first"] = number, number + 1, end, used[EDGES]
    if with_edges:
        _add_edges(graph, scratch, tables, number)
    row["last"] = used[EDGES]
    for i in range(begin, legs_at):
        letters[pool[i] >> 2] = 0
    for i in range(legs_at, end, 2):
        counts[pool[i]] = 0


@part
def _add_edges(graph: StateGraph, scratch: Scratch, tables: Tables, number: int) -> None:
    """Apply every move to the row in hand. A token calls up the terms on its site, and an open leg its own moves."""
    states, rows, edges, pool, buckets, used = graph
    letters, counts, seen = scratch
    moves, move_start, tokens, token_start, site_terms, site_start, token_keys, log_closing = tables
    row = rows[number]
    begin, n_tokens, string_key = row["pool"], row["weight"], np.uint64(0)
    for i in range(n_tokens):
        string_key ^= token_keys[pool[begin + i]]
    legs_key = row["key"] - string_key
    own_reach = states[row["state"]]["reach"]
    for i in range(n_tokens + row["kinds"]):
        is_token = i < n_tokens
        entry = pool[begin + i if is_token else begin + 2 * i - n_tokens]
        first, last = (site_start[entry >> 2], site_start[(entry >> 2) + 1]) if is_token else (0, 1)
        for j in range(first, last):
            owner = site_terms[j] if is_token else len(token_start) - 1 + entry
            if is_token:
                is_new = seen[owner] != number + 1
                seen[owner] = number + 1
                if not (is_new and _phase(letters, tokens, token_start, owner) & 1):
                    continue
            for m in range(move_start[owner], move_start[owner + 1]):
                move = moves[m]
                # Leg -1, which is none, reads the last entry of `counts` and of `log_closing`. Both are 0.
                out, into, guard = move["leg_out"], move["leg_in"], move["guard"]
                n_out = counts[out] + (out < 0)
                n_in = counts[into] + (into != out or into < 0)
                if not n_out or (move["once"] and n_in > 1):
                    continue
                if guard >= 0 and _phase(letters, tokens, token_start, guard) & 1 != move["anticommutes"]:
                    continue
                if used[STATES] == len(states) or used[EDGES] == len(edges):
                    used[FULL] = 1
                    return
                reach = own_reach + log_closing[into] - log_closing[out]
                if n_out != n_in:
                    reach += 0.5 * math.log(n_out / n_in)
                key = (string_key ^ move["term_key"]) + legs_key + move["leg_key"]
                legs = row["legs"] + (into >= 0) - (out >= 0)
                sign = 1 - (_phase(letters, tokens, token_start, move["term"]) & 2)
                edge = edges[used[EDGES]]
                # Amplitudes carry √(Π n_j!), which keeps them of order 1 with any number of legs.
                edge["factor"] = sign * move["factor"] * math.sqrt(n_out * n_in)
                edge["slot"] = move["slot"]
                edge["target"] = _find(states, buckets, used, key, number, m, legs, reach)
                used[EDGES] += 1


@part
def _image(row: Any, pool: Ints, token_keys: Ints, layers: Codes, layer: int) -> tuple[np.uint64, int]:
    """The hash and the sign of a row after P → W† P W, where W is a layer of gates."""
    before, after, sign = np.uint64(0), np.uint64(0), 1
    for i in range(row["pool"], row["pool"] + row["weight"]):
        token = pool[i]
        gate = layers[layer, token >> 2]
        before ^= token_keys[token]
        after ^= token_keys[(token & ~3) + _through_gate(token, gate)]
        if 0 < gate < 4 and gate != token & 3:
            sign = -sign
    return row["key"] - before + after, sign


@part
def cross_gates(graph: StateGraph, token_keys: Ints, layers: Codes, layer: int, number: int) -> tuple[int, int]:
    """The state that a layer of gates takes a row to, and the sign."""
    states, rows, _, pool, buckets, used = graph
    if used[STATES] == len(states):
        used[FULL] = 1
        return 0, 0
    key, sign = _image(rows[number], pool, token_keys, layers, layer)
    state = states[rows[number]["state"]]
    return _find(states, buckets, used, key, number, -2 - layer, state["legs"], state["reach"]), sign


@compiled("the hierarchy's patterns")
def close(graph: StateGraph, token_keys: Ints, layers: Codes, images: Ints, free: Ints) -> tuple[int, int]:
    """End the search: drop the edges to states that were not kept, and point the others at rows.

    It fills `images` and `free` as a `Pattern` has them, and returns the numbers of edges and of free rows.
    """
    states, rows, edges, pool, buckets, used = graph
    n_edges = n_free = 0
    for number in range(used[ROWS]):
        row = rows[number]
        first = n_edges
        for e in range(row["first"], row["last"]):
            target = states[edges[e]["target"]]["row"]
            edges[n_edges] = edges[e]
            edges[n_edges]["target"] = target
            n_edges += target >= 0
        row["first"], row["last"], row["place"], free[n_free] = first, n_edges, -1 if row["legs"] else n_free, number
        n_free += not row["legs"]
        for layer in range(len(layers)):
            key, sign = _image(row, pool, token_keys, layers, layer)
            state = buckets[_bucket(states, buckets, key)]
            images[layer * used[ROWS] + number] = sign * (states[state - 1]["row"] + 1) if state else 0
    return n_edges, n_free
