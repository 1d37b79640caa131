"""One search for the model: add, drop and swap entries, as long as that lowers χ² plus a penalty for each entry."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
from scipy.special import chdtri

from nmcore.arrays import Floats
from nmcore.errors import AccuracyError
from nmcore.estimate.likelihood.frequencies import peaks, scan, trial_lines
from nmcore.estimate.likelihood.misfit import over
from nmcore.estimate.likelihood.scores import Pick, Scores
from nmcore.estimate.likelihood.selection.screening import Screening, affordable_engine, screen
from nmcore.estimate.likelihood.selection.trials import (
    Move,
    Trial,
    TriedMove,
    after_all,
    after_moves,
    try_moves,
)
from nmcore.estimate.likelihood.surface import FitPoint
from nmcore.estimate.likelihood.thresholds import (
    AS_GOOD,
    CANDIDATES_PER_QUBIT,
    FALSE_ALARMS,
    HINT,
    MOST_ROUNDS,
    PER_UNKNOWN,
    ROUT,
    SPARE,
)
from nmcore.grouping import grouped
from nmcore.model.pauli import Pauli
from nmcore.sources import SOURCES
from nmcore.sources.source import Entry, Unknown


def chance_gain(candidates: float) -> float:
    """The gain in χ² that chance gives the best of so many candidates only as often as a check may be wrong."""
    return float(chdtri(1, FALSE_ALARMS / candidates))


@dataclass(eq=False)
class Selection:
    """The state of the search. `best` is the fit of the model so far, and `on_move` is told of each move that is made.

    `made` are those moves. `ties` are the swaps that would fit about as well as the model that is kept.
    """

    best: FitPoint
    on_move: Callable[[TriedMove, FitPoint], object] = lambda *_: None
    made: list[TriedMove] = field(default_factory=list)
    ties: dict[Move, TriedMove] = field(default_factory=dict)

    def __post_init__(self) -> None:
        """Note the entries that are listed at the start, and set the penalty of a new one."""
        self._listed = set(self.best.ansatz.entries)
        self._new_penalty = chance_gain(CANDIDATES_PER_QUBIT * len(self.best.problem.sites))
        self._runners_up: dict[Entry, list[Entry]] = {}
        self._tried_beside: dict[Move, set[Entry]] = {}

    def run(self) -> None:
        """Add what the data wants, then drop what it does not need, then swap kinds of noise, until nothing changes.

        While much is missing, nothing weak can be told from nothing, so dropping comes after adding. Entries of the
        whole device go last: a spectrum holds the dephasing rate, which a swap for other noise needs back.
        """
        for _ in range(MOST_ROUNDS):
            screening = screen(self.best, on_short_circuits=self.best.problem.is_small)
            if self._make(self.additions(screening)[0]):
                continue
            if self.best.scatter.hopeless:
                return
            self.prune(lambda entry: bool(entry.sites))
            if not self._make(self._swaps()):
                break
        self.prune(lambda entry: True)

    def repeat(self, entries: Iterable[Entry]) -> None:
        """Add these entries again and again, for as long as one of them earns its penalty."""
        groups = list(_on_distinct_sites(Move((entry,)) for entry in entries))
        sites = self.best.problem.sites
        for _ in range(MOST_ROUNDS):
            if not self._make(self._winners([trial for moves in groups for trial in self._tried(moves, poor=sites)])):
                return

    def _make(self, winners: Sequence[TriedMove]) -> bool:
        """Make these moves. Returns False if there are none."""
        if winners:
            self.best = after_all(self.best, winners)
            self.made += winners
            self.ties = {move: tie for move, tie in self.ties.items() if {*move.removed} <= {*self.best.ansatz.entries}}
        for winner in winners:
            self.on_move(winner, self.best)
        return bool(winners)

    # χ² and the penalties

    def penalty(self, entry: Entry, point: FitPoint | None = None) -> float:
        """The χ² that an entry must gain to be in the model.

        What was listed from the start was not picked as the best of many, so it has less to prove. An entry that rests
        on a bound that is not physical, at this `point`, only stands in for another kind, and has more.
        """
        # A field on one qubit is the commonest thing to be missing.
        base = self._new_penalty - SPARE * (entry.kind == "term" and len(entry.sites) == 1)
        if entry in self._listed:
            base = SPARE if entry.kind in ("rate", "readout") else chance_gain(1)
        is_stand_in = point is not None and entry in point.ansatz.on_false_bounds(point.theta)
        return base + PER_UNKNOWN * (entry.unknowns - 1) + AS_GOOD * is_stand_in

    def _price(self, move: Move, trial: Trial) -> float:
        """By how much the move raises the sum of the penalties."""
        added = sum(self.penalty(entry, trial.after) for entry in move.added)
        return added - sum(self.penalty(entry, trial.before) for entry in move.removed)

    def _winners(self, trials: Sequence[Trial]) -> list[TriedMove]:
        """The moves to make: they gain more than their price, and no other trial does better on their qubits.

        Whatever a model lacks makes many other things look useful, so on each qubit only the best trial is believed.
        They come with the greatest gain first.
        """
        profits = []
        passed = []
        for trial in trials:
            profit = trial.site_gains / trial.dispersion
            own = []
            for move in trial.moves:
                price = self._price(move, trial)
                where = over(move.sites)
                gain = trial.gain(move) / trial.dispersion[where].mean()
                # An entry that does not earn its price will not be added, and must not count against the others.
                profit[where] -= (price if move.removed else min(price, gain)) / len(profit[where])
                if gain > price and (move.removed or trial.is_worthwhile(move)):
                    own.append(TriedMove(move, trial))
            if own:
                profits.append(profit)
                passed.append(own)
        winners = []
        for index, own in enumerate(passed):
            lead = profits[index] - np.delete(profits, index, axis=0).max(axis=0, initial=0)
            winners += [one for one in own if lead[over(one.move.sites)].sum() > 0]
        if passed and not winners:
            winners = passed[np.sum(profits, axis=1).argmax()]
        return sorted(winners, key=lambda one: -one.gain)

    def _tried(self, moves: Sequence[Move], starts: dict = {}, poor: Collection[int] = ()) -> list[Trial]:  # noqa: B006
        """A list of the one trial of these moves, which is empty if there are none or no engine can afford it.

        `starts` and `poor` are as for `try_moves`.
        """
        if moves and affordable_engine(self.best, after_moves(self.best.ansatz, moves), for_fit=True):
            with suppress(AccuracyError):
                return [try_moves(self.best, moves, starts, poor)]
        return []

    # Adding

    def additions(self, screening: Screening) -> tuple[list[TriedMove], list[Pick]]:
        """The entries that the data wants, and what passes the score test although no trial fit can confirm it."""
        trials, untried, poor = list[Trial](), list[Pick](), set(self.best.problem.sites)
        for scores in screening.scores:
            picks = list(self._significant(scores, hints=False))
            entries = {pick: entry for pick in picks if (entry := self._entry_of(pick.unknown))}
            moves = [Move((entry,)) for entry in dict.fromkeys(entries.values())]
            # Each value allows for those picked before it, so it is a fair start only for the first on its qubits.
            firsts = {pick.unknown.sites: pick for pick in reversed(entries) if pick.unknown.entry == entries[pick]}
            own = self._tried(moves, {pick.unknown.key: pick.value for pick in firsts.values()}, poor)
            untried += [pick for pick in picks if not (own and pick in entries)]
            trials += own
        for moves in self._noise_moves(screening.scores[0], trials):
            poor -= {site for trial in trials for site in poor if not trial.after.scatter.by_site.significant[site]}
            trials += self._tried(moves, poor=poor)
        winners = self._winners(trials)
        linear = [TriedMove(move, trial) for trial in trials for move in trial.moves if move.entry.is_linear]
        for winner in winners:
            alike = (one for one in linear if one.move.sites & winner.move.sites and one.trial is not winner.trial)
            self._runners_up[winner.move.entry] = [
                one.move.entry for one in alike if abs(one.gain - winner.gain) < AS_GOOD
            ]
        return winners, untried

    def _entry_of(self, unknown: Unknown) -> Entry | None:
        """The entry that would bring the unknown into the model, if a model can list it."""
        entry = unknown.entry
        return entry and entry.source.entry_that_added(unknown, self.best.structure)

    @property
    def _least_gains(self) -> Floats:
        """What a new unknown must gain on each site: the penalty, times the χ² per degree of freedom that it leaves."""
        misfit = self.best.scatter
        penalty = self._new_penalty
        return penalty * np.maximum(misfit.dispersion / (1 + penalty / np.maximum(misfit.by_site.dof, 1)), 1)

    def _significant(self, scores: Scores, *, hints: bool) -> Iterator[Pick]:
        """The unknowns that the model lacks and that pass the score test, of those that act in first order.

        With `hints`, the weights of a spectrum and two-valued noise take part too, since they show that some other
        noise is there. For a closed form the limit is then lower.
        """
        ansatz = scores.point.ansatz
        least = self._least_gains
        limits = np.array([least[over(unknown.sites)].mean() for unknown in ansatz.unknowns])
        if hints:
            return scores.in_turn(scores.is_new, limits * (HINT if self.best.engine.is_closed_form else 1))
        # A further coupling of a listed mode is linear, although the mode is not.
        is_linear = [not (entry := self._entry_of(unknown)) or entry.is_linear for unknown in ansatz.unknowns]
        return scores.in_turn(is_linear & (ansatz.kinds != "two_valued"), limits)

    def _noisy_strings(self, scores: Scores, trials: Sequence[Trial]) -> list[Pauli]:
        """The string through which noise acts, on each qubit that shows any or has a misfit that no trial mends."""
        fits = (self.best, *(trial.after for trial in trials))
        is_unmended = np.logical_and.reduce([fit.scatter.by_site.significant for fit in fits])
        picks = list(self._significant(scores, hints=True))
        # Two-valued noise has the variance of a Gaussian wrong, and with it the rates, which may then rest on 0.
        for region in scores.project(scores.point.ansatz.kinds == "two_valued"):
            clear = np.flatnonzero(region.gains > HINT * chance_gain(len(is_unmended)))
            picks += [scores.pick(region, column) for column in clear.tolist()]
        picks += [pick for pick in scores.alone if is_unmended[list(pick.unknown.sites)].any()]
        strings = {pick.unknown.sites: pick.unknown.string for pick in reversed(picks) if pick.unknown.string}
        if self.best.engine.is_closed_form:
            return [Pauli.of({site: "Z"}) for site in sorted({site for sites in strings for site in sites})]
        return sorted(strings.values())

    def _noise_moves(self, scores: Scores, trials: Sequence[Trial]) -> Iterator[list[Move]]:
        """For each kind of noise that only a fit can test, the moves that add it to each string where it may be."""
        noisy = self._noisy_strings(scores, trials)
        candidates = [entry for a in noisy for entry in self._noises_on(a) if entry.kind != "line"]
        candidates += [entry for source in SOURCES for entry in source.candidates(self.best.structure)]
        if self.best.engine.is_closed_form:
            fields = [Pauli.of({site: "Z"}) for site in sorted(self.best.problem.sites)]
            for a, peak in peaks(scan(self.best, fields, trial_lines)).items():
                is_clear = peak.gain > self._least_gains[peak.unknown.sites[0]]
                candidates += [entry for entry in self._noises_on(a) if entry.kind == "line" and is_clear]  # type: ignore[arg-type]
        yield from _by_kind(Move((entry,)) for entry in candidates if not entry.is_linear)
        # Under a drive, noise on two axes acts almost alike, so the score test may name the wrong one.
        sites = {site for a in noisy for site in a.sites}
        again = (a for a in self.best.structure.modes_on if a not in noisy and sites.issuperset(a.sites))
        yield from _on_distinct_sites(
            Move((entry,)) for a in again for entry in self._noises_on(a) if entry.kind == "mode"
        )

    def _noises_on(self, a: Pauli) -> list[Entry]:
        """The kinds of noise that the string could gain. A closed form has spectra and lines, and the others modes."""
        left_out = ("mode",) if self.best.engine.is_closed_form else ("spectrum", "line")
        entries = filter(None, (source.on_string(a) for source in SOURCES))
        listed = self.best.ansatz.entries
        return [e for e in entries if e.kind not in left_out and (e.source.repeats or e not in listed)]

    # Dropping and swapping

    def prune(self, may_drop: Callable[[Entry], bool]) -> None:
        """Drop each entry that `may_drop` allows and that does not earn its penalty. A model keeps at least one."""
        while True:
            ansatz = self.best.ansatz
            strength = self.best.strengths
            noises = Counter(site for entry in strength if entry.source.is_noise for site in entry.sites)

            def seems_weak(entry: Entry) -> bool:
                """Whether dropping it is worth a trial: it is near 0, or another entry may do its work."""
                is_crowded = entry.source.is_noise and any(noises[site] > 1 for site in entry.sites)  # noqa: B023
                # The error of a weight whose square is all that shows is half of what it seems.
                limit = self.penalty(entry) * (2 if entry.is_linear else 8)
                return strength[entry] < limit or is_crowded or entry in ansatz.repeated  # noqa: B023

            weak = sorted(filter(seems_weak, filter(may_drop, strength)), key=lambda e: strength[e] - self.penalty(e))
            moves = next(_on_distinct_sites(self._untried(Move((), (entry,)) for entry in weak)), [])
            if not (moves := moves[: len(strength) + len(ansatz.repeated) - 1]):
                return
            self._make(self._winners(self._tried_once(moves)))

    def _swaps(self) -> list[TriedMove]:
        """The swaps that lower χ² plus the penalties. Those that fit about as well, and are not made, become `ties`.

        Each noise on one string is tried as the other kinds, all noise on a string together as one spectrum, and any
        entry as those that came close to it when it was added.
        """
        listed = self.best.ansatz.entries
        noises = (e for e in listed if e.source.is_noise and len({*e.strings}) == 1 and e.kind != "mode")
        moves = [Move((new,), (old,)) for old in listed for new in self._runners_up.get(old, ())]
        for a, olds in grouped((entry.strings[0], entry) for entry in noises).items():
            news = [new for new in self._noises_on(a) if new.kind not in ("line", "mode")]
            moves += [Move((new,), (old,)) for old in olds for new in news]
            moves += [Move((new,), tuple(olds)) for new in news if new.kind == "spectrum"]
        moves = self._untried(move for move in dict.fromkeys(moves) if move.entry not in listed)
        trials = [t for kind in _by_kind(moves) for batch in _on_distinct_sites(kind) for t in self._tried_once(batch)]
        for place, trial in enumerate(trials):
            # A swap that fits far worse moves the parameters that it shares with the others, so try those without it.
            close = [move for move in trial.moves if trial.gain(move) > -ROUT]
            if len(close) < len(trial.moves):
                trials[place] = next(iter(self._tried(close)), trial)
        tried = (TriedMove(move, trial) for trial in trials for move in trial.moves)
        self.ties |= {one.move: one for one in tried if abs(one.gain) < AS_GOOD * one.trial.dispersion.max()}
        winners = {one.move: one for one in self._winners(trials)}
        return [winners[move] for move in next(_on_distinct_sites(winners), [])]

    def _beside(self, move: Move) -> set[Entry]:
        """The entries of the model that share a qubit with the move."""
        return {e for e in self.best.ansatz.entries if not (e.sites and move.sites and e.sites.isdisjoint(move.sites))}

    def _untried(self, moves: Iterable[Move]) -> list[Move]:
        """The moves that have not been tried, or whose qubits have gained an entry since.

        Under a drive, a time offset or a spectrum that was listed stays. Every real pulse has edges, and a spin lock
        measures S(ω) whatever makes the noise.
        """
        is_driven = bool(self.best.structure.controls)
        kept = {entry for entry in self._listed if is_driven and entry.kind in ("time_offset", "spectrum")}
        moves = (move for move in moves if kept.isdisjoint(move.removed))
        return [move for move in moves if not self._beside(move) <= self._tried_beside.get(move, set())]

    def _tried_once(self, moves: Sequence[Move]) -> list[Trial]:
        """The trial of these moves, which are remembered so as not to be tried again beside the same entries."""
        self._tried_beside |= {move: self._beside(move) for move in moves}
        return self._tried(moves)


def _by_kind(moves: Iterable[Move]) -> Iterator[list[Move]]:
    """The moves in groups, by the source of the entry that they add."""
    by_source = grouped((move.entry.source, move) for move in moves)
    return filter(None, map(by_source.get, SOURCES))


def _on_distinct_sites(moves: Iterable[Move]) -> Iterator[list[Move]]:
    """The moves in groups within which no two share a qubit. Each takes the earliest that still fit."""
    waiting = list(moves)
    while waiting:
        group = [waiting[0]]
        busy = set(waiting[0].sites)
        for move in waiting[1:] if busy else ():
            if move.sites and busy.isdisjoint(move.sites):
                group.append(move)
                busy |= move.sites
        yield group
        waiting = [move for move in waiting if move not in group]
