"""Finding a rough minimum: lengthen the window step by step, and start again where the fit is poor."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice, product

import numpy as np

from nmcore.arrays import Floats, Mask
from nmcore.engines.block import Block, shortened
from nmcore.errors import AccuracyError
from nmcore.estimate.likelihood.ansatz import Ansatz
from nmcore.estimate.likelihood.covariance import inverse
from nmcore.estimate.likelihood.descent import descend
from nmcore.estimate.likelihood.lines import scan
from nmcore.estimate.likelihood.minimum import Minimum, refit
from nmcore.estimate.likelihood.starts import starts
from nmcore.estimate.likelihood.surface import Point, Surface
from nmcore.estimate.likelihood.windows import Windows
from nmcore.model.quantity import Quantity
from nmcore.progress import Workers
from nmcore.sources.line import LINE

_MOST_STARTS = 4
_RESTART_SITES = 20  # on more sites than this, only the poorly fitted ones are started again
_RESTART_WORK = 1e6  # a fit whose dynamics are this costly is not started again at all
_MOST_MENDED = 0.1  # a share of the sites. Where more fit poorly, the model is at fault and not the search.
_LOST = 0.1  # the rms misfit, in probability
_MANY_BLOCKS = 30
_SIGNIFICANT = 3.0  # in standard errors


@dataclass(frozen=True, eq=False)
class Ladder:
    """Fits of `blocks` up to each of the `windows` in turn, in which only the `free` unknowns move.

    Those that are `late` stay at 0 until a last fit of all windows. `records` holds the lowest cost so far in each.
    """

    ansatz: Ansatz
    blocks: Sequence[Block]
    windows: Sequence[float]
    workers: Workers
    free: Mask | None = None
    late: Mask | None = None
    records: dict[float, float] = field(default_factory=dict)

    def variants(self) -> Iterator["Ladder"]:
        """Itself, and the other ways up that are worth their cost with an engine that is exact at any duration."""
        yield self
        ansatz = self.ansatz
        # In short windows Gaussian noise passes for a telegraph, and then follows only one of its two lines.
        rivals = (ansatz.table["power"] > 1) & np.isin(ansatz.groups, ansatz.groups[ansatz.of_kinds("telegraph")])
        if rivals.any():
            yield replace(self, late=rivals, records={})
        # Short windows may hold too little of a faint fringe to keep a good start.
        if ansatz.structure.n_sites == 1 and len(self.windows) > 1:
            yield replace(self, windows=self.windows[-1:])

    def climb(self, theta: Floats) -> tuple[Minimum, Surface]:
        """It stops early at a window whose dynamics are out of reach, or where it is far behind the record."""
        if self.late is not None:
            free = np.ones(len(theta), bool) if self.free is None else self.free
            early, surface = replace(self, free=free & ~self.late, late=None).climb(
                np.where(free & self.late, 0, theta)
            )
            return Minimum(*descend(surface, early.theta, enough=2, share=0.003, free=free), early.window), surface
        found: list[tuple[Minimum, Surface]] = []
        windows = list(self.windows)
        while windows:
            if not (blocks := shortened(self.blocks, window := windows.pop(0))):
                continue
            surface = Surface(self.ansatz, blocks, self.workers)
            theta = self._cautious(found[0][0].point, surface) if found else theta
            try:
                enough, most_steps = (6, 40) if windows else (2, 40)
                if not surface.truncates(theta) and len(blocks) > _MANY_BLOCKS:
                    # Among many blocks one is always still moving, and a site that is lost here is mended later.
                    enough, most_steps, windows = 10, 4 if windows else 40, windows[len(windows) > 1 :]
                elif found and found[0][0].explains_nothing and surface.truncates(theta):
                    if windows:
                        continue
                    most_steps = 1
                point, settled = descend(
                    surface, theta, enough=enough, share=0.003, free=self.free, most_steps=most_steps
                )
            except AccuracyError:
                if not found:
                    raise
                break
            found = [(Minimum(point, settled, window), surface)]
            self.records[window] = min(self.records.get(window, np.inf), point.cost)
            if point.cost > 2 * self.records[window] + 50:
                break
        return found[0]

    def _cautious(self, point: Point, following: Surface) -> Floats:
        """θ without the noise that a short window cannot tell from 0. Its error would blow up in a longer one.

        A telegraph at 0 has no gradient, so it is put where the next window would just begin to show it.
        """
        ansatz, theta = self.ansatz, point.theta.copy()
        is_variance, is_switch = ansatz.table["power"] > 1, ansatz.of_kinds("telegraph", "telegraph_rate")
        doubted = (is_variance | is_switch) & (True if self.free is None else self.free)
        for group in np.unique(ansatz.groups[doubted]):
            places = np.flatnonzero((ansatz.groups == group) & (True if self.free is None else self.free))
            variance = inverse(point.curvature[places][:, places]).diagonal() * point.dispersion
            weak = places[doubted[places] & (theta[places] ** 2 < _SIGNIFICANT**2 * variance)]
            theta[weak] = np.where(is_switch[weak], ansatz.table["floor"][weak] * following.natural[weak], 0)
        return theta


def search(
    ansatz: Ansatz, windows: Windows, longest: float, *, thorough: bool = False
) -> tuple[Minimum, Surface, list[Point]]:
    """The best rough fit from a few starts, its surface, and where the other starts led."""
    if ansatz.structure.lines:
        plain = replace(ansatz, structure=replace(ansatz.structure, lines=()))
        near = search(plain, windows, longest, thorough=thorough)[0]
        surface = Surface(ansatz, near.point.blocks, windows.workers)
        point, settled = descend(surface, _seeded(ansatz, near, windows.workers), enough=1)
        return Minimum(point, settled, near.window), surface, []
    ladder = Ladder(ansatz, windows.blocks(longest), windows.ladder(ansatz.unit, longest), windows.workers)
    is_large = ansatz.structure.n_sites > _RESTART_SITES
    tries = 1 if is_large else 2 * _MOST_STARTS if thorough else _MOST_STARTS
    (best, surface), *others = _ranked(ladder, tries, thorough)
    if ansatz.structure.n_sites > 1 and not surface.truncates(best.theta):
        poor = np.flatnonzero(best.scatter.by_site.significant).tolist()
        if 0 < len(poor) <= max(4, _MOST_MENDED * ansatz.structure.n_sites):
            best = _mended(best, surface, windows, poor)
    return best, surface, [other.point for other, _ in others if other.window == best.window]


def _ranked(ladder: Ladder, tries: int, thorough: bool) -> list[tuple[Minimum, Surface]]:
    """Where the starts lead, the best first. Unless `thorough`, it ends at one that fits well, or two that agree."""
    found: list[tuple[Minimum, Surface]] = []
    n_sites = ladder.ansatz.structure.n_sites
    is_lambda = ladder.ansatz.of_kinds("lambda")

    def is_worth(theta: Floats) -> bool:
        """Fast rotations are costly to an engine that truncates, and a fit that had lost one would miss by far."""
        if not found or not found[0][1].truncates(theta) or found[0][0].scatter.whole.size[0] > _LOST:
            return True
        return bool((abs(theta) < abs(found[0][0].theta) + 2)[is_lambda].all())

    for theta in islice(filter(is_worth, starts(ladder.ansatz, ladder.blocks)), tries):
        for variant in ladder.variants():
            try:
                found.append(replace(variant, records={} if thorough else variant.records).climb(theta))
            except AccuracyError:
                if not found:
                    raise
            found.sort(key=lambda entry: (-entry[0].window, entry[0].point.cost))
            best, surface = found[0]
            if surface.truncates(theta) or n_sites > _RESTART_SITES or (n_sites > 1 and not best.scatter.significant):
                break
        is_costly = max(predictor.forward.work for predictor in surface.predictors.values()) > _RESTART_WORK
        if is_costly or not (thorough or _may_improve([minimum for minimum, _ in found], surface)):
            break
    return found


def _may_improve(ranked: Sequence[Minimum], surface: Surface) -> bool:
    best, misfit = ranked[0], ranked[0].scatter
    if not surface.truncates(best.theta) and best.ansatz.structure.n_sites == 1:
        return misfit.significant  # Trying again costs next to nothing.
    if best.explains_nothing and surface.truncates(best.theta):
        return False
    if len(ranked) > 1 and abs(ranked[1].point.cost - best.point.cost) < 0.02 * best.point.cost:
        return False
    # A wrong λ leaves a gross misfit, but a wrong mode may leave only a slight one.
    return misfit.gross or bool(best.ansatz.mode_places and misfit.significant and misfit.whole.size[0] > 5e-3)


def _mended(best: Minimum, surface: Surface, windows: Windows, sites: Collection[int]) -> Minimum:
    """Start the unknowns of each of these sites again, on the blocks that watch it, and keep what fits better."""
    ansatz, theta = best.ansatz, best.theta
    for site in sites:
        near = [index for index, block in enumerate(surface.blocks) if site in block.sites]
        # A block of whole strings has no corner that could be started again on its own.
        if not near or surface.blocks[near[0]].shape[0] > 4:
            continue
        blocks, free = [surface.blocks[index] for index in near], np.zeros(len(ansatz), bool)
        free[ansatz.places_on([site])] = True
        ladder = Ladder(ansatz, blocks, windows.ladder(ansatz.unit, best.window), Workers(1), free)
        local = Surface(ansatz, blocks, ladder.workers)
        kept = Minimum(*descend(local, theta, enough=2, free=free, most_steps=5), best.window)
        for start, variant in islice(product(islice(starts(ansatz, blocks), 3), ladder.variants()), _MOST_STARTS):
            found, _ = variant.climb(np.where(free, start, theta))
            if found.window == kept.window and found.point.cost < kept.point.cost - 1:
                kept = found
            if not kept.scatter.by_site.significant[site]:
                break
        theta = kept.theta
    return Minimum(*descend(surface, theta, enough=2, share=0.003), best.window)


def _seeded(ansatz: Ansatz, near: Minimum, workers: Workers) -> Floats:
    """θ of `near`, with each new unknown at its start, and each new line where a scan puts it."""
    is_new = np.array([unknown.key not in near.ansatz.place for unknown in ansatz.unknowns])
    theta = np.where(is_new, ansatz.table["start"], ansatz.adopt(near.ansatz, near.theta))
    lines = [[Quantity(kind, a, index=index) for kind in LINE] for index, a in enumerate(ansatz.structure.lines)]
    if lines := [line for line in lines if line[0] not in near.ansatz.place]:
        peaks = scan(near, list(dict.fromkeys(line[0].a for line in lines)), workers)
        for line in lines:
            theta[[ansatz.place[key] for key in line]] = peaks[line[0].a][:3]
    return np.clip(theta, ansatz.table["low"], ansatz.table["high"])


def refit_from(ansatz: Ansatz, near: Minimum, windows: Windows, sites: Collection[int] | None = None) -> Minimum:
    """A rough fit of another ansatz to the blocks of `near`. `sites` are where it differs, by default in its unknowns.

    A new term or telegraph can move the minimum beyond the reach of a descent, so those sites are also started afresh.
    """
    found = refit(ansatz, _seeded(ansatz, near, windows.workers), near, windows.workers, share=0.003)
    is_new = np.array([unknown.key not in near.ansatz.place for unknown in ansatz.unknowns])
    if sites is None:
        sites = {site for place in np.flatnonzero(is_new) for site in ansatz.unknowns[place].sites}
    surface = Surface(ansatz, near.point.blocks, windows.workers)
    if not (is_new & ansatz.of_kinds("lambda", "telegraph")).any() or surface.truncates(found.theta):
        return found
    if ansatz.structure.n_sites > 1:
        return _mended(found, surface, windows, [site for site in sites if found.scatter.by_site.gross[site]])
    return min(found, search(ansatz, windows, near.window)[0], key=lambda fit: (-fit.window, fit.point.cost))
