"""Which candidates the score test can afford, and on which of the circuits.

All that the fit's own engine takes is tested on all the data. The rest, such as an X term on an idle chip, is tested
on short circuits without pulses, and on a large lattice on a sample of the qubits.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nmcore.arrays import Floats, Ints
from nmcore.engines.block import Block
from nmcore.engines.choice import choose
from nmcore.engines.engine import Engine
from nmcore.errors import AccuracyError
from nmcore.estimate.likelihood.ansatz import Ansatz, values_of
from nmcore.estimate.likelihood.minimum import Minimum
from nmcore.estimate.likelihood.surface import Surface
from nmcore.estimate.proposals import entries
from nmcore.estimate.proposals.entries import Entry, HamiltonianTerm
from nmcore.estimate.proposals.scores import Scores, take_scores, taken
from nmcore.estimate.proposals.trials import reshaped
from nmcore.model.pauli import Pauli
from nmcore.model.quantity import Quantity
from nmcore.model.structure import Structure
from nmcore.progress import Workers
from nmcore.sources.jump import Jump

_SECONDS = 3.0  # that a test may always take, by the engines' own estimates
_PASSES = 10  # or as long as this many passes of the fit itself
_CRUDE = 3.0  # times quicker are the slopes of a score test than those of a fit
_FIT_SHARE = 0.3  # of that, for one pass of a trial fit, which takes many
_SHORT = 1.5  # in the fit's unit. A stray term tilts an axis by then, and shows no better later.
_MOST_SHORT_BLOCKS = 24
_BLIND = 1e-12  # information, for each shot, below which the signals are flat in a term
_NUDGE = 0.02  # radians within the window


class Family(NamedTuple):
    """Candidates that an engine takes or refuses together. `jumps` show noise that no entry describes."""

    name: str
    entries: Sequence[Entry] = ()
    jumps: Sequence[Jump] = ()


@dataclass(eq=False)
class Screening:
    """The `main` scores on all the data, any `others`, and the names of the families that are `unchecked`.

    Terms that were tested only on short circuits were so up to the duration `short`, on the `sampled` sites.
    """

    main: Scores
    others: list[Scores] = field(default_factory=list)
    unchecked: list[str] = field(default_factory=list)
    short: float | None = None
    sampled: frozenset[int] = frozenset()


def is_diagonal(term: Pauli) -> bool:
    return all(letter == "Z" for pauli in term.strings for _, letter in pauli.factors)


def _families(structure: Structure, is_wide: bool, is_exact: bool) -> list[Family]:
    terms = list(HamiltonianTerm.candidates(structure))
    across = [Pauli.of({site: letter}) for site in range(structure.n_sites) for letter in "XY"]
    kinds: list[type[Entry]] = [entries.MarkovianRate, entries.ReadoutError]
    if is_wide:
        kinds += [entries.TimeOffset, entries.PreparationError, entries.PulseError]
    rates = (entry for kind in kinds for entry in kind.candidates(structure))
    found = [Family(str(entry), [entry]) for entry in rates if is_wide or entry.name != "excitation"]
    found += [Family("Z terms", [entry for entry in terms if is_diagonal(entry.item)])]
    found += [Family("other terms", [entry for entry in terms if not is_diagonal(entry.item)])]
    found += [Family("noise along X and Y", jumps=[Jump(pauli, pauli) for pauli in across])]
    if is_wide:
        found += [Family("static noise", list(entries.StaticNoise.candidates(structure)))]
        found += [Family("shared modes", list(entries.ModeCoupling.candidates(structure)))]
    if is_wide and is_exact:
        fields = (Pauli.of({site: "Z"}) for site in range(structure.n_sites))
        found += [Family("", [entries.NoiseSpectrum((z,)) for z in fields if z not in structure.spectra])]
    return [family for family in found if family.entries or family.jumps]


def _with(ansatz: Ansatz, families: Sequence[Family]) -> Ansatz:
    added = (entry for family in families for entry in family.entries)
    return reshaped(ansatz, added, extras=(jump for family in families for jump in family.jumps))


class Screen:
    """Score tests at one minimum."""

    def __init__(self, minimum: Minimum, workers: Workers) -> None:
        self.minimum, self.workers, self.blocks = minimum, workers, minimum.point.blocks
        self.own = Surface(minimum.ansatz, self.blocks, workers).engine(minimum.theta)

    @cached_property
    def budget(self) -> float:
        return max(_SECONDS, _PASSES * self.own.cost(self.blocks))

    @property
    def is_idle(self) -> bool:
        return self.own.is_closed_form

    def run(self, is_wide: bool, *, briefly: bool = True) -> Screening:
        """Without `is_wide` the candidates are the terms, the common rates and readout error.

        Without `briefly` nothing is tested on short circuits alone.
        """
        ansatz, everywhere = self.minimum.ansatz, dict.fromkeys(range(len(self.blocks)))
        within = families = _families(ansatz.structure, is_wide, self.is_idle)
        engine = self._own_engine(wide := _with(ansatz, families))
        # Beside the closed form, any other engine is slow.
        if not (engine := engine or (None if self.is_idle else self._any_engine(wide, self.blocks))):
            within = [family for family in families if self._own_engine(_with(ansatz, [family]))]
            wide = _with(ansatz, within)
        kind = type(engine or self.own)
        found = Screening(self._scores(wide, kind, everywhere, with_probes=is_wide))
        found.others += self._blind(found.main, ansatz, kind, everywhere)
        beyond = [family for family in families if family not in within and family.name]
        brief = [family for family in beyond if family.jumps or isinstance(family.entries[0], HamiltonianTerm)]
        if brief and briefly:
            with suppress(AccuracyError):
                self._at_short_durations(brief, found)
        found.unchecked = [family.name for family in beyond if found.short is None or family not in brief]
        return found

    def can_fit(self, ansatz: Ansatz) -> bool:
        """Whether some engine can afford a fit of another ansatz to all the data. That takes many passes."""
        return bool(self._own_engine(ansatz, is_test=False) or self._any_engine(ansatz, self.blocks, _FIT_SHARE))

    def _theta(self, wide: Ansatz) -> Floats:
        return wide.adopt(self.minimum.ansatz, self.minimum.theta)

    def _values(self, wide: Ansatz, theta: Floats) -> Floats:
        return values_of(Surface(wide, self.blocks, self.workers).padded(theta))

    def _own_engine(self, wide: Ansatz, *, is_test: bool = True) -> Engine | None:
        """An engine that truncates has paid for these durations already, and its crude gradients cost little."""
        theta = self._theta(wide)
        # An exact engine takes the slopes at 0 for what they cost there, and crude ones for far less than it says.
        is_crude = is_test and not self.own.truncates
        engine = type(self.own)(wide.dynamics, values_of(theta) if is_crude else self._values(wide, theta))
        budget = self.budget * (_CRUDE if is_crude else 1)
        fits = engine.refusal(self.blocks) is None and (engine.truncates or engine.cost(self.blocks) <= budget)
        return engine if fits else None

    def _any_engine(self, wide: Ansatz, blocks: Sequence[Block], share: float = 1.0) -> Engine | None:
        try:
            engine = choose(wide.dynamics, self._values(wide, self._theta(wide)), blocks)
        except AccuracyError:
            return None
        return engine if engine.cost(blocks) <= share * self.budget else None

    def _scores(
        self,
        wide: Ansatz,
        kind: type[Engine],
        cells: dict[int, Ints | None],
        theta: Floats | None = None,
        *,
        with_probes: bool = False,
    ) -> Scores:
        theta = self._theta(wide) if theta is None else theta
        engine = kind(wide.dynamics, self._values(wide, theta))
        return take_scores(self.minimum.point, wide, theta, engine, cells, self.workers, with_probes=with_probes)

    def _blind(self, scores: Scores, base: Ansatz, kind: type[Engine], cells: dict[int, Ints | None]) -> list[Scores]:
        """Where the signals are even in a term its score is 0. A little way from 0, it is the score of λ²."""
        shots, own = max(block.shots.sum() for block in self.blocks), scores.fisher.diagonal()
        seen = {site for index in cells for site in self.blocks[index].sites}
        flat = (scores.keys[column] for column in np.flatnonzero(scores.is_new & (own < _BLIND * shots)))
        keys = [key for key in flat if isinstance(key, Quantity) and key.kind == "lambda" and seen >= set(key.sites)]
        if not keys or not (window := max(block.duration.max() for block in taken(self.blocks, cells))):
            return []
        wide = reshaped(base, (HamiltonianTerm((key.a,)) for key in keys))
        theta = self._theta(wide)
        theta[[wide.place[key] for key in keys]] = _NUDGE * wide.unit / window
        return [self._scores(wide, kind, cells, theta)]

    def _at_short_durations(self, families: Sequence[Family], found: Screening) -> None:
        """The slopes come from the bare Hamiltonian and rates, which is all that acts much in so short a time."""
        ansatz, durations = self.minimum.ansatz, self.minimum.scatter.durations
        noiseless = replace(ansatz.structure, covariances=(), spectra=(), lines=(), telegraphs=(), pulse_error=False)
        bare = replace(ansatz, structure=noiseless)
        positive = durations[durations > 0]
        window = float(max(positive[:2].max(initial=0), positive[positive <= _SHORT * ansatz.unit].max(initial=0)))
        first = max(0, len(self.blocks) - _MOST_SHORT_BLOCKS) // 2
        sample = range(len(self.blocks))[first : first + _MOST_SHORT_BLOCKS]
        plain = {index: _plain_cells(self.blocks[index], window) for index in sample}
        cells: dict[int, Ints | None] = {index: own for index, own in plain.items() if len(own)}
        if not window or not cells:
            return
        sites = frozenset(site for index in cells for site in self.blocks[index].sites)
        near = [
            Family(
                "", [e for e in family.entries if e.sites <= sites], [j for j in family.jumps if j.a.sites[0] in sites]
            )
            for family in families
        ]
        wide, blocks = _with(bare, near), taken(self.blocks, cells)
        if engine := self._any_engine(wide, blocks):
            scores = self._scores(wide, type(engine), cells)
            found.others += [scores, *self._blind(scores, bare, type(engine), cells)]
            found.short, found.sampled = window, sites


def _plain_cells(block: Block, window: float) -> Ints:
    return np.flatnonzero((block.duration <= window) & ~block.table.pulses[block.rows].astype(bool))
