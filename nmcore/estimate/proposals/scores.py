"""The score test: what each unknown that a fit lacks would gain, and how it would move the others.

A missing term hides in a χ² with thousands of degrees of freedom. The gradient of the likelihood along that one term,
with the fitted directions projected out, has a single degree of freedom. Projection involves only nearby unknowns, so
it is done patch by patch, and the work is linear in the lattice.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from nmcore.arrays import Floats, Ints, Mask
from nmcore.engines.block import Block
from nmcore.engines.engine import Engine
from nmcore.engines.predictor import Predictor
from nmcore.estimate.likelihood.ansatz import Ansatz, values_of
from nmcore.estimate.likelihood.surface import WIDEST, Part, Point
from nmcore.estimate.proposals.probes import Probes, TwoValued
from nmcore.progress import Workers

_CUT = 4e-2  # Any gradient gives a valid test, and a crude one is nearly as powerful as the true one.
_PATCH_SITES = 8
_MOST_PICKED = 8  # in a patch
_DENSE = 2000  # unknowns
_RESOLVED = 1e-6  # of a column's own information: less than this is left only by rounding


@dataclass(frozen=True, eq=False)
class Patch:
    """Some new `columns`, with the `old` ones near them projected out of their `score` and `information`.

    If a new unknown is x and the fit takes it as 0, the old ones are off by x times its column of `response`.
    """

    columns: Ints
    old: Ints
    score: Floats
    information: Floats
    response: Floats
    floor: Floats
    one_sided: Mask

    def _gains(self, score: Floats, information: Floats) -> Floats:
        return score**2 / (np.maximum(information.diagonal(), 0) + self.floor) * ~(self.one_sided & (score < 0))

    @property
    def gains(self) -> Floats:
        """Of each column alone, in χ²."""
        return self._gains(self.score, self.information)

    def select(self, allowed: Mask, limit: float) -> Iterator[tuple[int, float, float]]:
        """(column, gain, value) of those that gain over `limit`, each after those before it are projected out."""
        score, information = self.score, self.information
        for _ in range(_MOST_PICKED):
            gains = self._gains(score, information) * allowed
            # Of columns that act alike, the first is the commonest.
            best = int(np.argmax(gains >= gains.max() * (1 - 1e-3)))
            if gains[best] < limit:
                return
            yield int(self.columns[best]), float(gains[best]), float(gains[best] / score[best])
            share = information[best] * gains[best] / score[best] ** 2
            score, information = score - share * score[best], information - np.outer(share, information[best])
            allowed = allowed & (np.arange(len(score)) != best)


@dataclass(frozen=True, eq=False)
class Scores:
    """The `score` and `fisher` matrix of the unknowns of a widened `ansatz` at `theta`, and then of the probes.

    `keys` and `sites` are those of each column. `is_new` marks those that the fit lacks.
    """

    ansatz: Ansatz
    theta: Floats
    keys: list[Hashable]
    sites: list[tuple[int, ...]]
    is_new: Mask
    score: Floats
    fisher: sparse.csr_array

    def _table(self, name: str, of_probes: float | list[float]) -> Floats:
        return np.append(self.ansatz.table[name], np.broadcast_to(of_probes, len(self.keys) - len(self.ansatz)))

    @cached_property
    def patches(self) -> list[Patch]:
        """For gains. An unknown that presses against its bound cannot give way."""
        return self.project(self.is_new, holds_bounds=True)

    def project(self, wanted: Mask, *, holds_bounds: bool) -> list[Patch]:
        """A small device is one patch. On a larger one, the columns of the whole device have a patch of their own."""
        is_small, groups = self.ansatz.structure.n_sites <= _PATCH_SITES, defaultdict(list)
        own = self.fisher.diagonal()
        for column in np.flatnonzero(wanted & (own > 0)).tolist():
            sites = self.sites[column]
            groups[0 if is_small else sites[0] // _PATCH_SITES if sites else -1].append(column)
        probes = self.keys[len(self.ansatz) :]
        low = self._table("low", [0 if isinstance(key, TwoValued) else -np.inf for key in probes])
        theta, prior = np.append(self.theta, np.zeros(len(probes))), self._table("prior", np.inf)
        score = self.score + (self._table("centre", 0) - theta) / prior**2 * ~self.is_new
        is_held = ((theta <= low) & (score < 0)) | ((theta >= self._table("high", np.inf)) & (score > 0))
        curvature = sparse.csr_array(self.fisher + sparse.diags_array(WIDEST**-2 + 1e-11 * own + prior**-2))
        found = []
        for columns in map(np.array, groups.values()):
            rows = self.fisher[columns]
            near = np.arange(len(theta)) if is_small else np.unique(rows.indices)
            old = near[~(self.is_new | (is_held & holds_bounds))[near]]
            cross = rows[:, old].toarray()
            response = _solve(curvature[old][:, old], cross.T)
            projected = score[columns] - score[old] @ response, rows[:, columns].toarray() - cross @ response
            found.append(Patch(columns, old, *projected, response, _RESOLVED * own[columns], low[columns] == 0))
        return found


def _solve(curvature: sparse.csr_array, columns: Floats) -> Floats:
    if len(columns) < _DENSE:
        scale = curvature.diagonal()[:, None] ** -0.5
        return scale * np.linalg.solve(curvature.toarray() * scale * scale.T, scale * columns)
    options = {"SymmetricMode": True}
    return splu(sparse.csc_array(curvature), "COLAMD", diag_pivot_thresh=0, options=options).solve(columns)


def take_scores(
    point: Point,
    wide: Ansatz,
    theta: Floats,
    engine: Engine,
    cells: dict[int, Ints | None],
    workers: Workers,
    *,
    with_probes: bool = False,
) -> Scores:
    """The slopes of `wide` at `theta` against the misses of the fit at `point`, in these `cells` of these blocks."""
    values, probes = values_of(theta), Probes(wide, theta * with_probes)
    indices, blocks = list(cells), taken(point.blocks, cells)

    def score_all(batch: list[int]) -> list[Part]:
        predictors = [Predictor(engine, blocks[place], _CUT) for place in batch]
        found = zip(batch, predictors, Predictor.together(predictors, values, slopes=True), strict=True)
        return [score(indices[place], predictor, slopes) for place, predictor, (_, slopes) in found]  # type: ignore[arg-type]

    def score(index: int, predictor: Predictor, slopes: Floats) -> Part:
        block, columns, chances = predictor.block, predictor.slots - 1, point.parts[index].chances
        chances = chances if cells[index] is None else chances[:, cells[index]]
        if more := dict(probes.slopes(predictor, values, slopes)):
            columns, slopes = np.append(columns, list(more)), np.dstack([slopes, *more.values()])
        slopes = slopes if np.isfinite(slopes.sum()) else np.nan_to_num(slopes)
        found = block.observation.score_and_information(chances, slopes)
        return Part(columns, theta[:0], chances, 0.0, *(block.weight * part for part in found))

    batches = workers.map(score_all, engine.batches(blocks), "Looking for what is missing")
    parts = [part for batch in batches for part in batch]
    keys = [*(unknown.key for unknown in wide.unknowns), *probes.keys]
    sites = [*(unknown.sites for unknown in wide.unknowns), *(key.a.sites for key in probes.keys)]
    total = np.zeros(len(keys))
    for part in parts:
        total[part.columns] += part.score  # type: ignore[arg-type]
    fisher = replace(point, theta=total, parts=parts).fisher
    return Scores(wide, theta, keys, sites, np.array([key not in point.ansatz.place for key in keys]), total, fisher)


def taken(blocks: Sequence[Block], cells: dict[int, Ints | None]) -> list[Block]:
    return [blocks[index] if own is None else blocks[index].take(own) for index, own in cells.items()]
