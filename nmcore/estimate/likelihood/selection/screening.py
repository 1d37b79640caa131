"""The score test of all that a model lacks, as far as the engines can afford it.

What the fit's own engine takes is tested on all the data. The rest, such as an X term on an idle chip, is tested on
short circuits without pulses.
"""

from collections import defaultdict
from contextlib import suppress
from itertools import chain
from typing import NamedTuple

import numpy as np

from nmcore.engines.choice import choose
from nmcore.engines.engine import Engine
from nmcore.errors import AccuracyError
from nmcore.estimate.likelihood.ansatz import Ansatz, values_of
from nmcore.estimate.likelihood.probes import with_probes
from nmcore.estimate.likelihood.problem import middle
from nmcore.estimate.likelihood.scores import Scores, restricted, score_test
from nmcore.estimate.likelihood.surface import FitPoint
from nmcore.estimate.likelihood.thresholds import AFFORDABLE_PASSES, AFFORDABLE_SECONDS, MANY_BLOCKS
from nmcore.model.pauli import Pauli
from nmcore.sources import SOURCES
from nmcore.sources.jump import Jump
from nmcore.sources.source import Entry
from nmcore.sources.spectrum import Spectra

# An entry that the model could list, or a Lindblad operator that shows noise for which there is no linear entry.
Candidate = Entry | Jump


class Screening(NamedTuple):
    """The `scores` of each test, led by the main one on all the data, and the families of candidates left `unchecked`.

    Terms that were tested only on short circuits were so up to the duration `short_window`.
    """

    scores: list[Scores]
    unchecked: list[list[Candidate]]
    short_window: float | None = None


def affordable_engine(fitted: FitPoint, ansatz: Ansatz, *, for_fit: bool = False) -> type[Engine] | None:
    """A kind of engine that can afford a score test of another ansatz on the fit's blocks, or None.

    With `for_fit` it must afford a whole fit. An engine that truncates has paid for these durations already. An exact
    one gives the crude slopes of a test for what they cost at 0, and less than it says. Beside a closed form any other
    engine is too slow for a mere test.
    """
    problem = fitted.problem.with_ansatz(ansatz)
    theta = fitted.theta_for(ansatz)
    budget = max(AFFORDABLE_SECONDS, AFFORDABLE_PASSES * fitted.seconds)
    padded = values_of(problem.padded(theta))
    own = fitted.engine(ansatz.dynamics, padded if for_fit or fitted.engine.truncates else values_of(theta))
    if not own.refusal(problem.blocks) and (
        own.truncates or own.cost(problem.blocks) <= budget * (1 if for_fit else 3)
    ):
        return fitted.engine
    if for_fit or not own.is_closed_form:
        with suppress(AccuracyError):
            other = choose(ansatz.dynamics, padded, problem.blocks)
            return type(other) if other.cost(problem.blocks) <= budget / (3 if for_fit else 1) else None
    return None


def screen(fitted: FitPoint, *, on_short_circuits: bool = True) -> Screening:
    """The scores of every linear entry that the model lacks, of noise along X and Y, and of the probes."""
    ansatz = fitted.ansatz
    families = _families(fitted)
    within = families
    if not (kind := affordable_engine(fitted, _widened(ansatz, *families))):
        kind = fitted.engine
        within = [family for family in families if affordable_engine(fitted, _widened(ansatz, family)) is kind]
    wide = _widened(ansatz, *within)
    main = score_test(fitted, with_probes(wide, fitted.theta_for(wide)), kind=kind)
    scores = [main, *_even_terms(fitted, main, ansatz)]
    unchecked = [one for one in families if one not in within]
    brief = [family for family in unchecked if _shows_at_once(family[0])]
    if brief and on_short_circuits:
        with suppress(AccuracyError):
            scores += _on_short_circuits(fitted, brief)
            return Screening(scores, [one for one in unchecked if one not in brief], fitted.problem.short_window(2))
    return Screening(scores, unchecked)


def _shows_at_once(candidate: Candidate) -> bool:
    """Whether it acts in first order of the duration on some strings, as a term or a Lindblad operator does."""
    return isinstance(candidate, Jump) or bool(candidate.strings and not candidate.source.is_noise)


def _families(fitted: FitPoint) -> list[list[Candidate]]:
    """The candidates in groups that an engine takes or refuses together: by their source, and by being all Z's.

    Where it costs nothing, a spectrum on each qubit is among them, whose weights show noise of any speed.
    """
    structure = fitted.structure
    families = defaultdict[object, list[Candidate]](list)
    for entry in (entry for source in SOURCES for entry in source.candidates(structure) if entry.is_linear):
        is_diagonal = all(set(pauli.letters) == {"Z"} for term in entry.strings for pauli in term.strings)
        families[entry.source, is_diagonal].append(entry)
    for site in structure.learned_sites:
        x, y, z = (Pauli.of({site: letter}) for letter in "XYZ")
        families[Jump] += [Jump(x, x), Jump(y, y)]
        if fitted.engine.is_closed_form and z not in structure.spectra:
            families[Spectra].append(Spectra().entry(z))
    return list(families.values())


def _widened(ansatz: Ansatz, *families: list[Candidate]) -> Ansatz:
    """The ansatz with the unknowns of these families of candidates as well."""
    entries = (one for one in chain(*families) if isinstance(one, Entry))
    return ansatz.changed(entries, extras=(one for one in chain(*families) if isinstance(one, Jump)))


def _even_terms(fitted: FitPoint, scores: Scores, base: Ansatz) -> list[Scores]:
    """A second test, of λ², for the new terms in `scores` in which the signals are even, so that λ has no slope.

    They are added to the ansatz `base`. The list is empty if there are none.
    """
    wide = scores.point.ansatz
    problem = fitted.problem
    is_flat = scores.is_new & (scores.point.fisher.diagonal() < 1e-12 * problem.shots)
    flat = [wide.unknowns[place] for place in wide.terms if is_flat[place]]
    if not (flat := [unknown for unknown in flat if problem.sites.issuperset(unknown.sites)]) or not problem.window:
        return []
    terms = base.changed(filter(None, (unknown.entry for unknown in flat)))
    return [score_test(fitted, terms, faint=[unknown.key for unknown in flat], kind=scores.point.engine)]


def _on_short_circuits(fitted: FitPoint, families: list[list[Candidate]]) -> list[Scores]:
    """The scores of these candidates on short circuits without pulses, where little acts but terms and rates.

    Raises `AccuracyError` if there are no such circuits, or even those cost too much.
    """
    ansatz, window, cells = fitted.ansatz, fitted.problem.short_window(2), {}
    for index, block in enumerate(fitted.problem.blocks):
        if len(own := np.flatnonzero((block.duration <= window) & ~block.table.pulses[block.rows].astype(bool))):
            cells[index] = own
    if not (window and cells):
        raise AccuracyError("there are no short circuits")
    short = restricted(fitted, cells)
    bare = ansatz.changed(removed=[e for e in ansatz.entries if e.source.is_noise or e.kind == "pulse_error"])
    wide = _widened(bare, *families)
    problem = short.problem.with_ansatz(wide)
    engine = choose(wide.dynamics, values_of(problem.padded(fitted.theta_for(wide))), problem.blocks)
    if engine.cost(problem.blocks[middle(problem.blocks, MANY_BLOCKS)]) > AFFORDABLE_SECONDS:
        raise AccuracyError("even short circuits are too costly")
    scores = score_test(short, wide, kind=type(engine))
    return [scores, *_even_terms(short, scores, bare)]
