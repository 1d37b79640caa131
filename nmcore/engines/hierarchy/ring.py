"""Patterns that like neighbourhoods share.

A chain, or a grid that is numbered row by row, is nearly the same after its site numbers are moved on by one. Its
*ring* is the generator with that symmetry made exact: each common kind of move is on every site, and the last site
is followed by the first. A pattern is grown on the ring once, and then serves any place, with the weights of that
place. A move that the place lacks, such as a bond past the end of the chain, has the weight 0.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nmcore.arrays import Floats, Ints, Mask
from nmcore.engines.hierarchy.generator import MOVE, WEIGHT, Generator, Tables, tabulate

_FEWEST_SITES = 12  # on fewer, most neighbourhoods reach an end and are smaller than the ring's
_COMMON = 0.8  # the share of the sites that a kind of move must be on
_USUAL = 0.9  # the share of the sites whose weights a shared pattern is grown for


@dataclass(frozen=True, eq=False)
class Ring:
    """The move or loss of kind k on site s has slot k × sites + s of the `generator`.

    It stands for entry `source[k, s]` of the real generator's moves and losses, or for none if that is -1, and it
    touches the sites s + `span[k]`. The moves are the first `n_moving` kinds. A site is `odd` if a move that is too
    rare for the ring touches it. Patterns are grown at the `home` site.
    """

    generator: Generator
    source: Ints
    span: Ints
    n_moving: int
    odd: Mask
    home: int

    def weights(self, real: Generator) -> NDArray[Any]:
        """The factor and the slot in the `real` generator of each of the ring's slots."""
        listed = np.zeros(len(real.tables.moves) + real.losses.size + 1, WEIGHT)
        for name in ("factor", "slot"):
            listed[name][:-1] = np.append(real.tables.moves[name], real.losses[name])
        return listed[self.source.ravel()]

    def samples(self, real: Generator, duration: float) -> tuple[Floats, Floats, Mask]:
        """Two sets of values to grow patterns at, and the sites at which those patterns would not do.

        In the first, every weight is about as large as the lattice has it. That makes sites alike, so terms may
        cancel that do not in truth. The second has the real weights. A site is left out if one of its weights is
        far above the usual ones, and large enough to matter within `duration`.
        """
        weights = self.weights(real)
        values = (weights["factor"] * real.values[weights["slot"]]).reshape(self.source.shape)
        values = np.where(self.source < 0, values[:, self.home, None], values)
        usual = np.quantile(abs(values), _USUAL, axis=1, keepdims=True)
        stands_out = abs(values) > 2 * usual + 0.5 / max(duration, 1e-300)
        stands_out[self.n_moving :] = False
        large = np.maximum(usual, (abs(values) * ~stands_out).max(axis=1, keepdims=True) / 2)
        unfit = self.odd.copy()
        unfit[self.sites(np.flatnonzero(stands_out))] = True
        return np.copysign(large, values).ravel(), np.clip(values, -large, large).ravel(), unfit

    def sites(self, slots: Ints) -> Ints:
        """All that these slots touch."""
        kind, site = np.divmod(slots, self.generator.n_sites)
        return np.unique((site[:, None] + self.span[kind]) % self.generator.n_sites)


def moved(numbers: Ints, by: Ints | int, n_sites: int) -> Ints:
    """Terms, legs and slots of a ring are numbered kind × sites + site. Move them on, and leave -1 as it is."""
    return np.where(numbers < 0, -1, numbers - numbers % n_sites + (numbers + by) % n_sites)


def ring_of(real: Generator) -> Ring | None:
    """None if the lattice is small, or its sites are not alike."""
    n, tables = real.n_sites, real.tables
    if n < _FEWEST_SITES or not len(tables.moves):
        return None
    shapes, terms = _terms(tables, n)
    legs = _legs(tables, terms, n)
    moves, n_terms = tables.moves, len(terms) - 1
    owner = np.repeat(np.arange(len(tables.move_start) - 1), np.diff(tables.move_start))
    by_term, by_leg = np.where(owner < n_terms, owner, -1), np.where(owner < n_terms, -1, owner - n_terms)
    anchor = np.maximum(terms[by_term], legs[by_leg]) % n
    named = [terms[by_term], terms[moves["term"]], terms[moves["guard"]], legs[by_leg]]
    named += [legs[moves["leg_out"]], legs[moves["leg_in"]]]
    described = np.column_stack([moved(np.transpose(named), -anchor[:, None], n), moves["anticommutes"], moves["once"]])
    # Equal moves on one site, such as those of relaxation and excitation, are told apart by their rank.
    ranks = _ranks(np.unique(np.column_stack([described, anchor]), axis=0, return_inverse=True)[1])
    described = np.column_stack([described, ranks])
    kinds, kind, counts = np.unique(described, axis=0, return_inverse=True, return_counts=True)
    is_common = counts >= _COMMON * n
    if is_common[kind].mean() < _COMMON:
        return None

    spans = [_span(shapes, row, n) for row in kinds.tolist()]
    widest = max(map(len, spans))
    span = np.array([own + own[:1] * (widest - len(own)) for own in spans])
    odd, rare = np.zeros(n, bool), ~is_common[kind]
    odd[(anchor[rare, None] + span[kind[rare]]) % n] = True
    source = np.full((len(kinds) + len(real.losses), n), -1)
    source[kind, anchor] = np.arange(len(moves))
    source[len(kinds) :] = len(moves) + np.arange(real.losses.size).reshape(-1, n)
    source = source[np.append(is_common, [True] * len(real.losses))]
    span = np.vstack([span[is_common], np.zeros((len(real.losses), widest), int)])
    fullest = np.flatnonzero((source >= 0).sum(axis=0) == (source >= 0).sum(axis=0).max())
    generator = _generator(real, shapes, kinds[is_common], 1 + legs.max() // n)
    return Ring(generator, source, span, int(is_common.sum()), odd, int(fullest[len(fullest) // 2]))


Shape = tuple[tuple[int, int], ...]


def _terms(tables: Tables, n: int) -> tuple[list[Shape], Ints]:
    """The shapes of the terms, as (distance from the first site, letter), and each term's number on the ring.

    The identity is -1, and so is the last entry, which stands for no term.
    """
    shapes: dict[Shape, int] = {}
    numbers = [-1]
    for tokens in np.split(tables.tokens, tables.token_start[2:-1]):
        sites, letters = (tokens >> 2).tolist(), (tokens & 3).tolist()
        # Around a ring, a term begins after its widest gap.
        first = max(range(len(sites)), key=lambda i: (sites[i] - sites[i - 1]) % n)
        shape = tuple(sorted(((site - sites[first]) % n, letter) for site, letter in zip(sites, letters, strict=True)))
        numbers.append(shapes.setdefault(shape, len(shapes)) * n + sites[first])
    return list(shapes), np.array([*numbers, -1])


def _legs(tables: Tables, terms: Ints, n: int) -> Ints:
    """Each leg's number on the ring, and -1. It lives where its first term begins, or else with the leg before it."""
    homes = np.full(len(tables.move_start) - len(tables.token_start), -1)
    for end in ("leg_out", "leg_in"):
        moves = tables.moves[(tables.moves[end] >= 0) & (tables.moves["term"] > 0)]
        legs, first = np.unique(moves[end], return_index=True)
        homes[legs] = terms[moves["term"][first]] % n
    homes = homes[np.maximum.accumulate(np.where(homes >= 0, np.arange(len(homes)), 0))] % n
    return np.append(_ranks(homes) * n + homes, -1)


def _ranks(groups: Ints) -> Ints:
    """How many earlier entries are in the same group."""
    order, ranks = np.argsort(groups, kind="stable"), np.empty(len(groups), int)
    ranks[order] = np.arange(len(groups)) - np.searchsorted(groups[order], groups[order])
    return ranks


def _span(shapes: list[Shape], kind: list[int], n: int) -> list[int]:
    sites = {(term + far) % n for term in kind[:3] if term >= 0 for far, _ in shapes[term // n]}
    return sorted(sites | {leg % n for leg in kind[3:6] if leg >= 0})


def _generator(real: Generator, shapes: list[Shape], kinds: Ints, n_kinds_of_leg: int) -> Generator:
    """Every kind of move on every site, with a slot of its own."""
    n = real.n_sites
    terms = [[4 * ((site + far) % n) + letter for far, letter in shape] for shape in shapes for site in range(n)]
    described = np.repeat(kinds, n, axis=0)
    by_term, term, guard, by_leg, leg_out, leg_in = moved(described[:, :6].T, np.arange(len(described)) % n, n)
    moves = np.zeros(len(described), MOVE)
    moves["factor"], moves["slot"], moves["leg_out"], moves["leg_in"] = 1, np.arange(len(moves)), leg_out, leg_in
    moves["term"], moves["guard"] = term + 1, np.where(guard < 0, -1, guard + 1)
    moves["anticommutes"], moves["once"] = described[:, 6:8].T
    owner, n_legs = np.where(by_term >= 0, 1 + by_term, 1 + len(terms) + by_leg), n_kinds_of_leg * n
    order = np.argsort(owner, kind="stable")
    move_start = np.searchsorted(owner[order], np.arange(2 + len(terms) + n_legs)).astype(np.int32)
    losses = np.zeros(real.losses.shape, WEIGHT)
    losses["factor"] = real.losses["factor"].any(axis=1, keepdims=True)
    losses["slot"] = len(moves) + np.arange(losses.size).reshape(losses.shape)
    return Generator(n, tabulate(n, [[], *terms], moves[order], move_start), losses, np.zeros(0))
