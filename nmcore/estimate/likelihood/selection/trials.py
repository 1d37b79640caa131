"""Trial fits: the same data under a model with more or fewer entries, and what that gains on each qubit.

Changes on many qubits are tried in one fit, since each shows mainly on its own. So the number of fits does not grow
with the lattice.
"""

from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nmcore.arrays import Floats
from nmcore.engines.block import Block, summed_to
from nmcore.errors import AccuracyError
from nmcore.estimate.likelihood.ansatz import Ansatz
from nmcore.estimate.likelihood.frequencies import beat_start, seeded
from nmcore.estimate.likelihood.misfit import over
from nmcore.estimate.likelihood.search.exact import minimum_near
from nmcore.estimate.likelihood.search.restarts import restarted
from nmcore.estimate.likelihood.search.windows import through_windows
from nmcore.estimate.likelihood.surface import FitPoint
from nmcore.estimate.likelihood.thresholds import CLEARLY_NONZERO, LARGEST_ERROR, MODE_SEEDS, WORTHWHILE
from nmcore.grouping import grouped
from nmcore.sources.source import Entry


class Move(NamedTuple):
    """One change of a model: to add an entry, to drop one, or to swap some for another."""

    added: tuple[Entry, ...] = ()
    removed: tuple[Entry, ...] = ()

    @property
    def entry(self) -> Entry:
        """The entry that it adds, or else the one that it drops."""
        return (self.added or self.removed)[0]

    @property
    def sites(self) -> frozenset[int]:
        """The qubits that it changes. It is empty for a change of the whole device."""
        return _sites_of((*self.added, *self.removed))


def after_moves(ansatz: Ansatz, moves: Collection[Move]) -> Ansatz:
    """The ansatz with all of these moves made."""
    return ansatz.changed([e for move in moves for e in move.added], [e for move in moves for e in move.removed])


@dataclass(frozen=True, eq=False)
class Trial:
    """The minimum `after` some `moves`, and the one `before`."""

    moves: Sequence[Move]
    before: FitPoint
    after: FitPoint

    @cached_property
    def site_gains(self) -> Floats:
        """How far χ² has fallen on each site."""
        gains = np.zeros(self.before.structure.n_sites)
        for block, before, after in zip(self.before.problem.blocks, self.before.parts, self.after.parts, strict=True):
            whole, *own = _deviances(block, before.chances) - _deviances(block, after.chances)
            # What a block gains beyond its sites' own outcomes belongs to those that changed.
            shares = np.abs(own) + 1
            gains[list(block.sites)] += block.weight * (own + (whole - sum(own)) * shares / shares.sum())
        return gains

    @cached_property
    def dispersion(self) -> Floats:
        """How much counts as one unit of χ² on each site: more than 1 where even the better fit misses the data."""
        return np.minimum(self.before.scatter.dispersion, self.after.scatter.dispersion)

    def gain(self, move: Move) -> float:
        """How far χ² has fallen because of one of the moves.

        A lone move has earned the whole fall. Linear entries may share a qubit, so each gets its distance from 0.
        Any other gets the fall on its own qubits, unless it is near 0 and a neighbour's entry has done the work.
        """
        total = float(self.site_gains.sum())
        if len(self.moves) == 1:
            return total
        if not move.removed and move.entry.is_linear:
            return min(total, self.after.strengths.get(move.entry, np.inf))
        is_idle = (
            not move.removed and self.after.engine.truncates and self.after.strengths[move.entry] < CLEARLY_NONZERO**2
        )
        return 0.0 if is_idle else float(self.site_gains[over(move.sites)].sum())

    def is_worthwhile(self, move: Move) -> bool:
        """Whether no gross misfit is left on the move's sites, or at least a fair share of it has gone."""
        before, after, where = self.before.scatter.by_site, self.after.scatter.by_site, over(move.sites)
        excess, left = ((tally.chi2 - before.dof)[where].sum() for tally in (before, after))
        return not after.gross[where].any() or left < (1 - WORTHWHILE) * excess


class TriedMove(NamedTuple):
    """A `move`, and the `trial` in which it was made."""

    move: Move
    trial: Trial

    @property
    def gain(self) -> float:
        """How far χ² has fallen because of this move."""
        return self.trial.gain(self.move)


def largest_shifts(tried: Sequence[TriedMove], point: FitPoint) -> Floats:
    """The most that any of the moves changes the size of each quantity of the fit at `point`, in the fit's unit.

    Only a move's qubits and their neighbours count, since its trial may have made other moves elsewhere.
    """
    ansatz = point.ansatz
    shifts = np.zeros(len(point.structure.quantities))
    for trial, sites in _sites_by_trial(tried).items():
        old = trial.before.theta_for(ansatz, point.theta)
        is_near = ansatz.on(ansatz.structure.lattice.with_neighbours(sites)) | (ansatz.groups < 0) | (not sites)
        is_shared = is_near & (ansatz.places_in(trial.before.ansatz) >= 0)
        new = np.where(is_shared, trial.after.theta_for(ansatz, old), old)
        shifts = np.maximum(shifts, abs(abs(ansatz.report(new)[0]) - abs(ansatz.report(old)[0])))
    return shifts


def dropped_variances(tried: Sequence[TriedMove], point: FitPoint) -> Floats:
    """The variances that the quantities at `point` lost when entries were dropped, and so taken to be exactly 0.

    An entry whose size the data left wholly open was another spelling of those that stay, and does not count.
    """
    slopes = point.ansatz.report(point.theta)[1]
    variances = np.zeros(len(point.structure.quantities))
    for trial in {one.trial for one in tried if not one.move.added}:
        old = trial.before.ansatz
        errors = trial.before.errors
        is_gone = old.is_linear & (old.places_in(point.ansatz) < 0) & (old.places_in(trial.after.ansatz) < 0)
        gone = np.flatnonzero(is_gone & (errors < LARGEST_ERROR * trial.before.problem.natural))
        kept = point.ansatz.places_in(old)
        responses = slopes[:, kept >= 0] @ trial.before.covariance[kept[kept >= 0]][:, gone]
        variances += responses.power(2) @ errors[gone] ** -2
    return variances


def _sites_by_trial(tried: Sequence[TriedMove]) -> dict[Trial, frozenset[int]]:
    """The qubits that these moves change in each trial. Those of the whole device have none, and come first."""
    ordered = sorted(tried, key=lambda one: bool(one.move.sites))
    return {trial: _sites_of(moves) for trial, moves in grouped((trial, move) for move, trial in ordered).items()}


def _sites_of(changes: Iterable[Entry | Move]) -> frozenset[int]:
    """The qubits that these entries or moves touch, or none if any is of the whole device."""
    own = [change.sites for change in changes]
    return frozenset().union(*own) if all(own) else frozenset()


def _deviances(block: Block, chances: Floats) -> Floats:
    """The deviance of the whole block, and then that of each site's own outcomes."""
    own = np.zeros(len(block.sites))
    for axis, site in enumerate(block.sites if block.shape[0] > 2 else ()):
        own[axis] = block.marginal((site,)).observation.cost(summed_to(chances, block.sites, (site,)))
    return np.append(block.observation.cost(chances), own)


def try_moves(
    before: FitPoint, moves: Sequence[Move], starts: Mapping[Hashable, float] = {}, poor: Collection[int] = ()
) -> Trial:
    """Fit the model after all of the moves, from where the fit is.

    New unknowns begin at their `starts`, and noise that replaces other noise begins with its variance. A new term or
    telegraph can lie beyond the reach of a descent, so on the `poor` qubits it is also searched for from scratch.
    """
    ansatz = after_moves(before.ansatz, moves)
    adds_mode = len(ansatz.mode_places) > len(before.ansatz.mode_places)
    is_new = ansatz.places_in(before.ansatz) < 0
    is_beside = adds_mode and before.ansatz.mode_places and not (before.scatter.hopeless or before.engine.truncates)
    theta, *further = seeded(ansatz, before, MODE_SEEDS if is_beside else 1)
    theta[[ansatz.place[key] for key in starts]] = list(starts.values())
    for swap in (move for move in moves if move.removed and move.added and move.entry.source.is_noise):
        for place in [place for place in ansatz.entries[swap.entry] if (is_new & ansatz.is_amplitude)[place]][:1]:
            theta[place] = max(theta[place], _variance(before, swap.removed) ** (ansatz.unknowns[place].power / 2))
    problem = before.problem.with_ansatz(ansatz).moving(_sites_of(moves))
    if adds_mode and before.scatter.hopeless:
        # A scan is linear in the mode's strength, which holds only while little has decayed.
        theta = through_windows(problem, theta, {}).theta
    after = minimum_near(problem, ansatz.clipped(theta))
    for other in further:
        with suppress(AccuracyError):
            after = min(after, minimum_near(problem, other))
    may_be_far = is_new & (ansatz.table.start_spread > 0) & (not (after.engine.truncates or further))
    is_poor = after.scatter.by_site.significant if problem.is_one_qubit else after.scatter.by_site.gross
    if again := [site for site in poor if is_poor[site] and (may_be_far & ansatz.on([site])).any()]:
        weights = np.flatnonzero(may_be_far & (ansatz.kinds == "telegraph")).tolist()
        if weights and problem.is_one_qubit and after.engine.is_closed_form:
            after = min(after, minimum_near(problem, beat_start(problem, ansatz.clipped(theta), weights[0])))
        if after.scatter.by_site.significant[again].any():
            after = min(after, minimum_near(problem, restarted(after, again)))
    return Trial(moves, before, after)


def _variance(point: FitPoint, entries: Iterable[Entry]) -> float:
    """About the variance of the slow noise that these entries make, in the fit's unit."""
    ansatz = point.ansatz
    places = [place for entry in entries for place in ansatz.entries[entry] if ansatz.is_amplitude[place]]
    return float((abs(point.theta / ansatz.table.scale)[places] ** (2 / ansatz.table.power[places])).sum())


def after_all(before: FitPoint, tried: Sequence[TriedMove]) -> FitPoint:
    """The minimum after these moves from several trials. On each move's qubits it starts from that move's trial."""
    ansatz = after_moves(before.ansatz, [one.move for one in tried])
    theta = before.theta_for(ansatz)
    for trial, sites in _sites_by_trial(tried).items():
        is_own = ansatz.on(sites) | (not sites)
        theta = np.where(is_own, trial.after.theta_for(ansatz, theta), theta)
    return minimum_near(before.problem.with_ansatz(ansatz), theta)
