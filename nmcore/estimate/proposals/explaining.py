"""The simplest structure that describes the data: add what it wants, drop what it does not need, and weigh the rest."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import rustworkx

from nmcore.data.counts import Counts
from nmcore.data.plan import Plan
from nmcore.data.signals import Data
from nmcore.errors import AccuracyError
from nmcore.estimate.fit import Fit
from nmcore.estimate.likelihood import estimator
from nmcore.estimate.likelihood.ansatz import Ansatz
from nmcore.estimate.likelihood.climbing import search
from nmcore.estimate.likelihood.minimum import Minimum
from nmcore.estimate.likelihood.outcome import require_reach, solve
from nmcore.estimate.likelihood.starts import time_scale
from nmcore.estimate.likelihood.thresholds import SPARE
from nmcore.estimate.likelihood.verdict import listing
from nmcore.estimate.likelihood.windows import Windows
from nmcore.estimate.proposals import entries
from nmcore.estimate.proposals.diagnosis import dropping, proposal_of
from nmcore.estimate.proposals.entries import Entry, changed
from nmcore.estimate.proposals.rivals import Rival, Swap, find_swaps, rivals_of, swapped
from nmcore.estimate.proposals.screening import Screen
from nmcore.estimate.proposals.spare import loss, prune
from nmcore.estimate.proposals.survey import survey
from nmcore.estimate.proposals.trials import SMALL, Trial, allowance, finished, joined, places_of, reshaped
from nmcore.model.pauli import CODE, Pauli
from nmcore.model.structure import Structure
from nmcore.progress import Workers
from nmcore.views import Shown

MAX_ROUNDS = 12
_CANDIDATES = 20  # about so many are tried on each site
_RESTART_SITES = 20  # on up to so many, a structure that still fits grossly is also fitted from scratch

NOTHING_FITS = (
    "Nothing that was tried describes this data: no term on a qubit or a bond, rate, imperfection or kind of noise. "
    "Check the file and its units, look at the curves, or explain shorter durations."
)


@dataclass(frozen=True)
class Step:
    """One change, which lowered χ² by `gain` and left it at `chi2` per degree of freedom.

    `kind` is that of a proposal, or "start", or "swap". Changes that were made together have the same `chi2`.
    """

    kind: str
    text: str
    gain: float
    chi2: float


@dataclass(frozen=True, eq=False)
class Explanation(Shown):
    """The `structure` that was found, its `fit`, the `steps` that led there, and the `rivals` that fit as well."""

    structure: Structure
    fit: Fit
    steps: tuple[Step, ...] = ()
    rivals: tuple[Rival, ...] = ()

    @property
    def noise(self) -> str:
        """The kinds of noise that the data calls for, in a sentence."""
        found = self.structure
        kinds = {
            "static noise, which differs from shot to shot,": [a for pair in found.covariance_pairs for a in pair],
            "two-valued noise": [a for strings in found.telegraphs for a in strings],
            "noise with a spectrum": found.spectra,
            "a line in the spectrum": found.lines,
            "a lossy mode": [a for strings in found.modes for a in strings],
        }
        needed = [f"{kind} on {listing(list(dict.fromkeys(strings)))}" for kind, strings in kinds.items() if strings]
        if self.fit.verdict == "bad":
            return "The kind of noise is not known, since the fit is bad."
        if not needed:
            return "Nothing in this data calls for noise with a memory."
        rivals = " Another explanation fits as well." * bool(self.rivals)
        return f"Markovian noise is not enough. The data calls for {' and '.join(needed)}.{rivals}"


def explain(
    structure: Structure, data: Data, longest: float, workers: Workers, on_step: Callable[[Step], object] | None = None
) -> Explanation:
    """From the structure, or from what every idle chip has if it lists nothing. Durations reach up to `longest`."""
    start, words = _start(structure, data)
    estimator.check_size(start)
    windows = Windows(start, data[data.duration <= longest], workers)
    if reason := estimator.obstacle(windows):
        return Explanation(start, estimator.failed(start, data, reason))
    try:
        explainer = _Explainer(windows, words, on_step or (lambda step: None))
        explainer.run()
        return explainer.finish(data)
    except AccuracyError as error:
        return Explanation(start, estimator.out_of_reach(start, data, error))


def _start(structure: Structure, data: Data) -> tuple[Structure, str | None]:
    """Free kernels hold only at short durations, and imitate everything there. So a mode stands in for each group.

    The words describe the start, if it is the user's.
    """
    if structure.free_kernels:
        strings = list(dict.fromkeys(pauli for pair in structure.free_kernels for pauli in pair))
        graph: rustworkx.PyGraph = rustworkx.PyGraph()
        graph.extend_from_edge_list([(strings.index(a), strings.index(b)) for a, b in structure.free_kernels])
        groups = sorted(map(sorted, rustworkx.connected_components(graph)))
        modes = (entries.LossyMode(tuple(strings[index] for index in group)) for group in groups)
        return changed(structure, add=modes), "the model, with a mode for the kernels that have none"
    if structure.quantities or structure.spectra:
        return structure, "the model"
    places = (*zip(structure.learned_sites), *structure.lattice.bonds)
    terms = tuple(Pauli.of(dict.fromkeys(sites, "Z")) for sites in places)
    is_counted = not (isinstance(data, Counts) and data.is_averaged.all())
    usual = replace(structure, hamiltonian=terms, markovian=("relaxation", "dephasing"), readout=is_counted)
    # So many qubits nearly always show these, and a round is dear there.
    common = entries.MarkovianRate(name="excitation"), entries.PulseError(), *entries.TimeOffset.candidates(usual)
    return changed(usual, add=common if structure.n_sites > SMALL else ()), None


class _Explainer:
    def __init__(self, windows: Windows, words: str | None, on_step: Callable[[Step], object]) -> None:
        self.windows, self.on_step = windows, on_step
        self.steps: list[Step] = []
        self.added: set[Entry] = set()
        self.close: dict[Entry, Sequence[Entry]] = {}
        self.ties: list[Swap] = []
        self.weighed: set[Entry] = set()
        blocks, structure = windows.blocks(np.inf), windows.structure
        require_reach(ansatz := Ansatz.of(structure, time_scale(structure, blocks), blocks[0].table), windows)
        self.minimum = self._afresh(ansatz)
        if words is None:
            words = self._choose_axis()
        self.unpruned = self.minimum
        self._tell("start", f"Start from {words}.", 0.0)

    def _choose_axis(self) -> str:
        """Qubits that always start in Z show nothing of a Z term. If they move all the same, they are driven."""
        ansatz, table, letter = self.minimum.ansatz, self.minimum.point.blocks[0].table, "Z"
        if self.minimum.scatter.gross and isinstance(table, Plan) and (table.prep_basis == CODE["Z"]).all():
            drives = (entries.HamiltonianTerm((Pauli.of({site: "X"}),)) for site in range(table.n_sites))
            if Screen(self.minimum, self.windows.workers).can_fit(driven := reshaped(ansatz, drives)):
                self.minimum, letter = self._afresh(driven), "X and Z"
        more = ", excitation, pulse error, a time offset" * (ansatz.structure.n_sites > SMALL)
        rest = ", Tφ and readout error" if ansatz.structure.readout else " and Tφ"
        bonds = "ZZ on each bond, " * bool(ansatz.structure.lattice.bonds)
        return f"{letter} on each qubit, {bonds}T1{more}{rest}"

    def _afresh(self, ansatz: Ansatz) -> Minimum:
        return finished(search(ansatz, self.windows, float(self.windows.durations[-1]))[0], self.windows)

    def _tell(self, kind: str, text: str, gain: float) -> None:
        self.steps.append(Step(kind, text, gain, float(self.minimum.scatter.whole.ratio[0])))
        self.on_step(self.steps[-1])

    def run(self) -> None:
        """Weak entries are dropped only at the end: while much is missing, nothing weak can be told from nothing."""
        rounds, seen = iter(range(MAX_ROUNDS)), set[tuple[Entry, Entry]]()
        for _ in rounds:
            if self._grow():
                continue
            if self.minimum.scatter.hopeless:
                self.unpruned = self.minimum
                return
            self._prune()
            if not self._swap(seen):
                return
        self._prune()

    def _grow(self) -> bool:
        found = survey(self.minimum, self.windows, is_wide=True, listable=True)
        trials = defaultdict(list)
        for finding in found.findings:
            if finding.trial and isinstance(finding.what, Entry):
                trials[finding.trial].append(finding.what)
        if not (added := [entry for own in trials.values() for entry in own]):
            return False
        self.minimum = joined(self.minimum, reshaped(self.minimum.ansatz, added), trials, self.windows)
        if self.minimum.scatter.gross and self.minimum.ansatz.structure.n_sites <= _RESTART_SITES:
            with suppress(AccuracyError):
                fits = self.minimum, self._afresh(self.minimum.ansatz)
                self.minimum = min(fits, key=lambda fit: (-fit.window, fit.point.cost))
        self.added.update(added)
        self.close |= found.close
        for proposal in (proposal_of(finding, self.windows.structure) for finding in found.findings):
            self._tell(proposal.kind, proposal.text, proposal.gain)
        return True

    def _needed(self, entry: Entry) -> float:
        """What was listed from the start was not picked as the best of many, so it has less to prove.

        Every device has some relaxation, dephasing and readout error, so those have least.
        """
        if isinstance(entry, entries.MarkovianRate | entries.ReadoutError) and entry not in self.added:
            return SPARE
        return allowance(_CANDIDATES * self.windows.structure.n_sites if entry in self.added else 1, entry.unknowns)

    def _prune(self) -> None:
        self.unpruned = self.minimum
        for dropped, trial in prune(self.minimum, self.windows, self._needed):
            self.minimum = trial.after
            for proposal in (dropping(entry, loss(trial, entry, dropped)) for entry in dropped):
                self._tell(proposal.kind, proposal.text, proposal.gain)

    def _settled(self) -> set[Entry]:
        """On a large lattice, the entries on whose sites nothing has changed since swaps were last tried."""
        before, self.weighed = self.weighed, set(places_of(self.minimum.ansatz))
        changes = [entry.sites for entry in before ^ self.weighed]
        if self.minimum.ansatz.structure.n_sites <= SMALL or not all(changes):
            return set()
        stirred = frozenset().union(*changes)
        return {entry for entry in self.weighed if entry.sites and stirred.isdisjoint(entry.sites)}

    def _swap(self, seen: set[tuple[Entry, Entry]]) -> bool:
        """Take the best swap on each site. One that was made is never made again, so this comes to an end."""
        settled = self._settled()
        swaps = list(find_swaps(self.minimum, self.windows, self.close, settled))
        self.ties = [swap for swap in self.ties if swap.old in settled] + [swap for swap in swaps if swap.is_tie]
        better = (swap for swap in swaps if swap.is_better and (swap.old, swap.new) not in seen)
        taken: list[Swap] = []
        for swap in sorted(better, key=lambda swap: allowance(1, swap.new.unknowns) - swap.gain):
            if all(
                swap.old.sites and other.old.sites and swap.old.sites.isdisjoint(other.old.sites) for other in taken
            ):
                taken.append(swap)
        if not taken:
            return False
        trials: dict[Trial, list[Entry]] = defaultdict(list)
        for swap in taken:
            trials[swap.trial].append(swap.new)
            seen.add((swap.old, swap.new))
            self.added.add(swap.new)
            self.close[swap.new] = [swap.old]
        ansatz = swapped(self.minimum.ansatz, {swap.old: swap.new for swap in taken})
        self.minimum = joined(self.minimum, ansatz, trials, self.windows)
        self.ties = [tie for tie in self.ties if all(tie.old != swap.old for swap in taken)]
        for swap in taken:
            self._tell("swap", f"Replace {swap.old} by {swap.new}.", swap.gain)
        return True

    def finish(self, data: Data) -> Explanation:
        structure, workers = self.minimum.ansatz.structure, self.windows.workers
        windows = Windows(structure, self.windows.data, workers)
        rivals = rivals_of(self.ties, workers)
        # What was dropped is small but may be there, so the bars reach the values that it gave as well.
        shifts = (swap.shift(structure.quantities) for swap in self.ties)
        shift = np.max([Trial(self.minimum, self.unpruned).shift, *shifts], axis=0)
        fit = estimator.report(solve(windows, self.minimum), windows, data, is_wide=True, rival_shift=shift)
        notes = [rival.text for rival in rivals[:3]]
        if rivals[3:]:
            notes.append(
                f"There are rivals too for {listing(list(dict.fromkeys(rival.kept for rival in rivals[3:])))}."
            )
        is_unexplained = fit.verdict == "bad" and self.minimum.scatter.gross
        fit = replace(fit, reasons=(*[NOTHING_FITS] * is_unexplained, *fit.reasons, *notes))
        return Explanation(structure, fit, tuple(self.steps), rivals)
