"""The generator G of the hierarchy of equations of motion, in the Pauli basis.

A state is a Pauli string and a multiset of legs: the bath's Wick pairings that are still open. G is a list of moves.
A move multiplies the string by a term, may take a leg away and may add one. Its weight is linear in one entry of a
vector of values, so one pattern of states serves for any parameters, and for gradients. See docs/method.md.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, chain, combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nmcore.arrays import Floats, Ints
from nmcore.grouping import grouped
from nmcore.model.dynamics import Bath, Weight
from nmcore.model.pauli import CODE, Pauli

MOVE = np.dtype(
    [
        ("term_key", "u8"),  # what the move does to a state's hash
        ("leg_key", "u8"),
        ("factor", "f8"),
        ("slot", "i4"),
        ("term", "i4"),
        ("guard", "i4"),  # a term, or -1; the move applies only if `anticommutes` holds for it
        ("anticommutes", "i2"),
        ("once", "i2"),  # whether the move applies only while `leg_in` is closed
        ("leg_out", "i4"),  # or -1
        ("leg_in", "i4"),
    ]
)
WEIGHT = np.dtype([("factor", "f8"), ("slot", "i8")])
PULSE, PREPARATION = range(2)


class Tables(NamedTuple):
    """The moves as flat arrays. A token is 4 × site + letter.

    `moves[move_start[i]:move_start[i + 1]]` apply when term i anticommutes with the string, or, past the last term,
    when leg i − n_terms is open. `log_closing[j]` is about the logarithm of the rate at which leg j closes, which
    tells how much it can still matter while it is open. Its last entry, for no leg, is 0.
    """

    moves: NDArray[Any]
    move_start: Ints
    tokens: Ints
    token_start: Ints
    site_terms: Ints
    site_start: Ints
    token_keys: NDArray[np.uint64]
    log_closing: Floats


@dataclass(frozen=True, eq=False)
class Generator:
    """G at some `values`, which count time in `unit`.

    A string shrinks by 1 − `losses[PULSE, site]` for each of its sites that gets a gate, and by
    1 − `losses[PREPARATION, site]` for each of its sites at the start. Each loss is a weight, like that of a move.

    A move under a control has a slot of its own after the real ones. Each of those stands for a real slot and a
    control, as `driven` lists them, and holds that value times the control's.
    """

    n_sites: int
    unit: float
    tables: Tables
    losses: NDArray[Any]
    driven: list[tuple[int, str]]
    slots: Ints  # the real one for each
    values: Floats

    @property
    def n_real(self) -> int:
        """How many slots come before the `driven` ones."""
        return len(self.slots) - len(self.driven)

    def at(self, values: Floats, levels: Floats | float = 1.0) -> "Generator":
        """The same moves with other real values, and the controls at these `levels`."""
        moves = self.tables.moves
        values = values[self.slots]
        values[self.n_real :] *= levels
        closes = moves[(moves["leg_out"] >= 0) & (moves["leg_in"] < 0)]
        sizes = abs(closes["factor"] * values[closes["slot"]])
        largest = np.zeros_like(self.tables.log_closing)
        np.maximum.at(largest, closes["leg_out"], sizes)
        # Several terms may close a leg, but only the few that are near the string.
        together = np.sqrt(np.bincount(closes["leg_out"], sizes**2, len(largest)))
        closing = np.minimum(1.2 * together, 2.5 * largest)
        # A leg may also close by way of one that it drifts to, as the second leg of a fluctuation must.
        drifts = moves[(moves["leg_out"] >= 0) & (moves["leg_in"] >= 0)]
        while (closing[drifts["leg_out"]] < closing[drifts["leg_in"]]).any():
            np.maximum.at(closing, drifts["leg_out"], closing[drifts["leg_in"]])
        closing[-1] = 1
        return replace(self, values=values, tables=self.tables._replace(log_closing=np.log(closing + 1e-300)))

    @cached_property
    def norms(self) -> Floats:
        """About how fast the moves without a control, and those of each `driven` slot, turn a string on two sites."""
        moves = self.tables.moves
        tokens = np.append(self.tables.tokens, 0)
        kind = np.maximum(moves["slot"] + 1 - self.n_real, 0)
        sums = np.zeros((1 + len(self.driven), self.n_sites))
        sites = tokens[self.tables.token_start[moves["term"]]] >> 2
        np.add.at(sums, (kind, sites), abs(moves["factor"] * self.values[moves["slot"]]))
        return 2 * sums.max(axis=1)

    def key(self, pauli: Pauli) -> int:
        """The hash of a string without legs."""
        return int(np.bitwise_xor.reduce(self.tables.token_keys[tokens_of(pauli)]))


def tokens_of(pauli: Pauli) -> Ints:
    return np.array([4 * site + CODE[letter] for site, letter in pauli.factors], np.int32)


class Builder:
    """Collects the parts of a generator at some `values`. Unless it `is_driven`, all controls are 0."""

    def __init__(self, n_sites: int, values: Floats, is_driven: bool) -> None:
        self.n_sites, self._values, self._is_driven = n_sites, values, is_driven
        self._driven: dict[tuple[int, str], int] = {}
        self._terms: dict[Pauli, int] = {Pauli(): 0}
        self._n_legs = 0
        self.losses = np.zeros((2, n_sites), WEIGHT)
        # Each is filed under the term that must anticommute, or under -1 - leg for a leg that must be open.
        self._moves: dict[int, list[tuple[float | int, ...]]] = defaultdict(list)

    def commutator(self, pauli: Pauli, weight: Weight, leg_out: int = -1, leg_in: int = -1) -> None:
        """P → weight · i[pauli, P]. It opens `leg_in`, or closes `leg_out` with the real part of a pairing."""
        self._add(self._term(pauli), weight.times(2), pauli, leg_out=leg_out, leg_in=leg_in)

    def new_leg(self) -> int:
        self._n_legs += 1
        return self._n_legs - 1

    def drift(self, leg: int, to: int, weight: Weight) -> None:
        self._add(-1 - leg, weight, Pauli(), leg_out=leg, leg_in=to)

    def anticommutator(self, pauli: Pauli, weight: Weight, leg_out: int) -> None:
        """P → weight · {pauli, P}, which closes a leg with the imaginary part of a pairing."""
        self._add(-1 - leg_out, weight.times(2), pauli, guard=(pauli, False), leg_out=leg_out)

    def mode(self, bath: Bath) -> None:
        """A lossy mode, as two legs."""
        frequency, decay, couplings, _, warm = bath
        first = self._fading_leg(decay)
        second = self._partner(first, decay, frequency)
        for pauli, (re, im) in couplings.items():
            self.commutator(pauli, re, leg_in=first)
            self.commutator(pauli, im.times(-1), leg_in=second)
            warm_re, warm_im = (warm or couplings)[pauli]
            self.commutator(pauli, warm_re, leg_out=first)
            self.commutator(pauli, warm_im.times(-1), leg_out=second)
            self.anticommutator(pauli, im, leg_out=first)
            self.anticommutator(pauli, re, leg_out=second)

    def fluctuation(self, weights: Mapping[Pauli, Weight], decay: Weight, frequency: Weight) -> None:
        """One unit Gaussian process, as one leg, and a second if it oscillates."""
        leg = self._fading_leg(decay)
        if frequency:
            self._partner(leg, decay, frequency)
        for pauli, weight in weights.items():
            self.commutator(pauli, weight, leg_in=leg)
            self.commutator(pauli, weight, leg_out=leg)

    def telegraph(self, weights: Mapping[Pauli, Weight], rate: Weight) -> None:
        """A sign that flips at `rate`. Its square is 1, so its leg is open at most once."""
        leg = self.new_leg()
        self.drift(leg, leg, rate.times(-2))
        for pauli, weight in weights.items():
            self._add(self._term(pauli), weight.times(2), pauli, leg_in=leg, once=True)
            self.commutator(pauli, weight, leg_out=leg)

    def jump(self, operator: Mapping[Pauli, complex], rate: Weight) -> None:
        """P → rate · (L†PL − ½{L†L, P}). Terms e and f of L contribute when P anticommutes with either."""
        for e, f in combinations_with_replacement(operator, 2):
            phase, product = e.times(f)
            cross = operator[e].conjugate() * operator[f] * phase * (1 if e == f else 2)
            self._add(self._term(e), rate.times(-2 * cross.real), product, guard=(f, True))
            self._add(self._term(e), rate.times(cross.imag), product, guard=(f, False))
            self._add(self._term(f), rate.times(-cross.imag), product, guard=(e, False))

    def build(self, unit: float) -> Generator:
        owners = chain(range(len(self._terms)), range(-1, -1 - self._n_legs, -1))
        filed = [self._moves[owner] for owner in owners]
        terms = list(map(tokens_of, self._terms))
        moves = np.array([(0, 0, *move) for owned in filed for move in owned], MOVE)
        move_start = _starts(filed)
        tokens = np.concatenate(terms)
        token_start = _starts(terms)
        touching = grouped((site, term) for pauli, term in self._terms.items() if filed[term] for site in pauli.sites)
        on_site = [touching[site] for site in range(self.n_sites)]

        # Zobrist hashing: strings combine by XOR and legs by addition, so a move changes the hash in constant time.
        rng = np.random.default_rng(0)
        x, y = rng.integers(0, 2**64, (2, self.n_sites), np.uint64)
        token_keys = np.stack([x ^ x, x, y, x ^ y], axis=1).ravel()
        leg_keys = np.append(rng.integers(0, 2**64, self._n_legs, np.uint64), np.uint64(0))
        moves["term_key"] = np.array([np.bitwise_xor.reduce(token_keys[term]) for term in terms])[moves["term"]]
        moves["leg_key"] = leg_keys[moves["leg_in"]] - leg_keys[moves["leg_out"]]
        by_site = np.fromiter(chain(*on_site), np.int32), _starts(on_site)
        tables = Tables(moves, move_start, tokens, token_start, *by_site, token_keys, np.zeros(len(leg_keys)))
        slots = np.array([*range(len(self._values)), *(slot for slot, _ in self._driven)])
        return Generator(self.n_sites, unit, tables, self.losses, list(self._driven), slots, self._values).at(
            self._values
        )

    def _fading_leg(self, decay: Weight) -> int:
        leg = self.new_leg()
        self.drift(leg, leg, decay.times(-0.5))
        return leg

    def _partner(self, leg: int, decay: Weight, frequency: Weight) -> int:
        """A second leg, with which `leg` oscillates."""
        other = self._fading_leg(decay)
        self.drift(leg, other, frequency.times(-1))
        self.drift(other, leg, frequency)
        return other

    def _term(self, pauli: Pauli) -> int:
        return self._terms.setdefault(pauli, len(self._terms))

    def _add(
        self,
        owner: int,
        weight: Weight,
        term: Pauli,
        *,
        guard: tuple[Pauli, bool] | None = None,
        leg_out: int = -1,
        leg_in: int = -1,
        once: bool = False,
    ) -> None:
        """File the move P → weight · s · R, where P · term is s R or i s R."""
        if term.control and self._is_driven:
            slot = self._driven.setdefault((weight.slot, term.control), len(self._values) + len(self._driven))
            weight = Weight(weight.factor, slot)
        if weight.factor and (self._is_driven or not term.control):
            guarded = (self._term(guard[0]), guard[1]) if guard else (-1, False)
            self._moves[owner].append((*weight, self._term(term), *guarded, once, leg_out, leg_in))


def _starts(groups: Iterable[Any]) -> Ints:
    return np.fromiter(accumulate(map(len, groups), initial=0), np.int32)
