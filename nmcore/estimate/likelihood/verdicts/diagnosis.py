"""What a model lacks or can spare, from one round of the search for a model, as findings and proposals."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from nmcore.errors import AccuracyError
from nmcore.estimate.findings import Finding
from nmcore.estimate.likelihood.probes import Drift
from nmcore.estimate.likelihood.scores import Pick
from nmcore.estimate.likelihood.selection.screening import Screening, screen
from nmcore.estimate.likelihood.selection.select import Selection
from nmcore.estimate.likelihood.selection.trials import TriedMove
from nmcore.estimate.likelihood.surface import FitPoint
from nmcore.estimate.likelihood.thresholds import SPARE
from nmcore.estimate.likelihood.verdicts.suspects import Suspects
from nmcore.grouping import grouped
from nmcore.labels import duration_text, listing, measured, qubits_text, unit_of
from nmcore.model.changes import Proposal, remedy_of
from nmcore.model.quantity import Quantity
from nmcore.sources.source import Entry, Unknown

_MOST_DROPS = 8  # that are proposed at once


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """The `findings` and `proposals`, the trial fits of the `additions` that are proposed, and the `suspects`."""

    findings: Sequence[Finding] = ()
    proposals: Sequence[Proposal] = ()
    additions: Sequence[TriedMove] = ()
    suspects: Suspects | None = None


def diagnose(best: FitPoint) -> Diagnosis:
    """Look for all that the model lacks. What is significant is proposed, and the usual rest become suspects."""
    try:
        screening = screen(best)
        additions, untried = Selection(best).additions(screening)
    except AccuracyError:
        return Diagnosis(
            [Finding("doubtful", "The search for missing terms could not be made. Fit shorter durations.")]
        )
    wanted = [(proposal_of(one), one.move.sites) for one in additions]
    for pick in untried:
        sites = frozenset(pick.unknown.sites)
        # A trial that gains more on the same qubits has explained this too.
        if not any(one.gain > pick.gain and not sites.isdisjoint(one.move.sites or sites) for one in additions):
            wanted.append((_untried_proposal(pick, best), sites))
    wanted.sort(key=lambda pair: -pair[0].gain)
    proposals = list(
        {proposal.title: proposal for proposal, _ in reversed(wanted) if proposal.kind != "noise"}.values()
    )
    findings = [*_lacking(wanted, best), *_unchecked(screening, best)]
    return Diagnosis(findings, proposals[::-1], additions, Suspects.of(screening.scores[0], best))


def _sized(unknown: Unknown, value: float, error: float, point: FitPoint) -> tuple[str, float, float]:
    """An unknown's value and error in the data's unit, as (words, value, error). Only a quantity has words."""
    value, error = (float(number / point.ansatz.unit**unknown.power) for number in (value, error))
    key = Quantity("lambda", unknown.key.a) if isinstance(unknown.key, Drift) else unknown.key
    if not isinstance(key, Quantity):
        return "", value, error
    return f"{measured(value, error)} {unit_of(key, point.structure.time_unit)}".rstrip(), value, error


def _adding(entry: Entry, gain: float, unknown: Unknown, size: tuple[str, float, float], caveat: str = "") -> Proposal:
    """The proposal to add an entry, with the `size` of one of its unknowns as words, value and error."""
    words, *numbers = size
    text = f"Add {entry}{f' ({unknown.key} = {words})' * bool(words)} to learn.{entry.key}.{caveat}"
    return Proposal(entry.kind, text, gain, remedy_of(entry), *(numbers if entry.kind == "term" else ()))


def proposal_of(tried: TriedMove) -> Proposal:
    """The proposal to make a move that was tried. A new entry is described by its best known number."""
    move = tried.move
    after = tried.trial.after
    if not move.added:
        return dropping(move.entry, -tried.gain)
    if move.removed:
        return Proposal("swap", f"Replace {' and '.join(map(str, move.removed))} by {move.entry}.", tried.gain)
    ansatz = after.ansatz
    theta = after.ansatz.gauged(after.theta)
    is_new = ansatz.places_in(tried.trial.before.ansatz) < 0
    places = [place for place in ansatz.entries.get(move.entry, np.flatnonzero(is_new)) if is_new[place]]
    place = max(places, key=lambda place: abs(theta[place]) / after.errors[place])
    size = _sized(ansatz.unknowns[place], theta[place], after.errors[place] * after.dispersion**0.5, after)
    return _adding(move.entry, tried.gain, ansatz.unknowns[place], size)


def _untried_proposal(pick: Pick, best: FitPoint) -> Proposal:
    """The proposal for what only the score test has seen. One of the kind "noise" has no entry to add."""
    unknown = pick.unknown
    size = _sized(pick.unknown, pick.value, abs(pick.value) / pick.gain**0.5, best)
    if unknown.entry:
        caveat = " No engine can afford that model at all these durations, so the size is rough."
        return _adding(unknown.entry, pick.gain, unknown, size, caveat)
    if isinstance(unknown.key, Drift):
        text = (
            f"λ[{unknown.key.a}] drifts by {size[0]} from the first circuit to the last. Its value is that at the "
            "middle of the run. Run the circuits in a random order, or fewer at a time."
        )
        return Proposal("drift", text, pick.gain)
    return Proposal(
        "noise", "Look at the curves for its kind, and fit a model with a mode, a kernel or a rate.", pick.gain
    )


def dropping(entry: Entry, loss: float) -> Proposal:
    """The proposal to drop an entry, without which χ² rises by `loss`."""
    text = f"Drop {entry} from learn.{entry.key}: the data does not need it."
    return Proposal("drop", text, min(0.0, -loss), remedy_of(entry, drop=True))


def spare_entries(best: FitPoint, unknown: set[Quantity]) -> list[Proposal]:
    """Proposals to drop the weakest entries that are known to be about nothing, and have no `unknown` quantity."""
    vague = {one.entry for one in best.ansatz.unknowns if one.key in unknown}
    weakest = sorted(best.strengths.items(), key=lambda pair: pair[1])[:-1]
    return [
        dropping(entry, strength)
        for entry, strength in weakest
        if strength < SPARE and entry not in vague and entry.kind != "spectrum"
    ][:_MOST_DROPS]


def _lacking(wanted: Sequence[tuple[Proposal, frozenset[int]]], best: FitPoint) -> Iterator[Finding]:
    """One finding for each kind of proposal that is `wanted`, each of which comes with its qubits.

    The finding touches those qubits and all that they interact with.
    """
    for kind, own in grouped((proposal.kind, (proposal, sites)) for proposal, sites in wanted).items():
        proposals, places = zip(*own, strict=True)
        sites = list(dict.fromkeys(site for place in places for site in sorted(place)))
        where = f" on {qubits_text(sites)}" * bool(sites)
        what = "noise" if kind in ("noise", "mode") else "a drift" if kind == "drift" else "something"
        text = f"The data shows {what}{where} that the model lacks. {proposals[0].text}"
        text += f" {len(proposals) - 1} more of the kind are proposed." * (len(proposals) > 1 and kind != "noise")
        # A mode that stretches to cover for missing noise on one of its qubits leaves the misfit on the others.
        shared = (entry.sites for entry in best.ansatz.entries if entry.kind == "mode" and entry.sites & {*sites})
        near = best.structure.lattice.with_neighbours(sites).union(*shared) if all(places) else None
        yield Finding("doubtful", text, near, remedies=tuple(filter(None, (one.remedy for one in proposals))))


def _unchecked(screening: Screening, best: FitPoint) -> Iterator[Finding]:
    """Notes on what the engines could not afford to test on all of the data."""
    if screening.short_window is not None:
        window = duration_text(screening.short_window, best.structure.time_unit)
        yield Finding("good", f"Terms other than Z and ZZ were looked for only at durations up to {window}.")
    names = [listing(one, 1) if isinstance(one[0], Entry) else "noise along X and Y" for one in screening.unchecked]
    if names:
        yield Finding(
            "good",
            f"Not checked, since no engine can afford it here: {'; '.join(names)}. The error bars do not allow for it.",
        )
