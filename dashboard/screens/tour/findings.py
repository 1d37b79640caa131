"""What the numbers on the page say, as text for `typeset`. Each function gives "" until its numbers are there."""

import math
from collections.abc import Sequence

from dashboard.screens.tour.echo import shot_error
from dashboard.screens.workbench.runs import Run
from dashboard.screens.workbench.store import Store
from dashboard.widgets.ladder.state import Outcome
from dashboard.widgets.markup import minus
from nmcore.arrays import Floats
from nmcore.estimate.fit import Estimate
from nmcore.labels import count, measured, power_of_ten

# A difference of this many standard errors is no accident.
_SIGNIFICANT = 4


def _number(value: float, error: float | None) -> str:
    return f"**{minus(measured(value, error))}**"


def _size(value: float) -> str:
    return power_of_ten(float(f"{value:.1e}")) if 0 < value < 1e-4 else f"{value:.2g}"


def _against_truth(store: Store, estimate: Estimate) -> str:
    if estimate.value is None:
        return "is **unknown**"
    truth = store.model.require_device().value(estimate.quantity)
    wrong = abs(estimate.value - truth) > _SIGNIFICANT * (estimate.error or 0)
    judged = "which is **wrong**: the truth is" if wrong else "and the truth is"
    return f"= {_number(estimate.value, estimate.error)}, {judged} {minus(f'{truth:.6g}')}"


def _finished(store: Store) -> Run | None:
    return store.run if store.run and store.run.state == "done" and not store.stale else None


def _outcome(store: Store) -> Outcome | None:
    """That of the ladder, once it shows the last point of a finished run."""
    run = _finished(store)
    return store.ladder.outcome if run and store.ladder.fit is run.points[-1].fit else None


def coherence(runs: Sequence[Floats]) -> str:
    parts = []
    for qubit, (free, *echoed) in enumerate(zip(*(run[:, -1].tolist() for run in runs), strict=True)):
        end = free
        verb = "decays to"
        for end in echoed:
            revives = end - free > _SIGNIFICANT * math.hypot(shot_error(end), shot_error(free))
            verb = "revives to" if revives else "stays at"
        parts.append(f"Qubit {qubit} {verb} {_number(end, shot_error(end))}.")
    return " ".join(parts)


def slope(store: Store) -> str:
    if not (outcome := _outcome(store)):
        return ""
    return f"From {power_of_ten(store.settings.shots[-1])} shots $λ$ {_against_truth(store, outcome.estimate)}."


def estimate(store: Store, symbol: str, name: str) -> str:
    run = _finished(store)
    return f"{symbol} {_against_truth(store, run.points[-1].fit[name])}." if run else ""  # type: ignore[arg-type]


def rounds(store: Store) -> str:
    if store.survey is None:
        return ""
    regions = count(sum(map(len, store.rounds)), "region")
    n_rounds = count(len(store.rounds), "round")
    return f"{count(store.structure.n_sites, 'site')} have {regions}, in **{n_rounds}**."


def offset(store: Store) -> str:
    if not (outcome := _outcome(store)):
        return ""
    symbol = "$λ$" if outcome.estimate.quantity.kind == "lambda" else "$K^{(0)}$"
    bare = sum(step.weight * step.derivative for step in outcome.derivation.steps)
    offsets = any(step.offset for step in outcome.derivation.steps)
    rest = f"With no offset: **{minus(f'{bare:.2f}')}**." if offsets else "Its offset is 0."
    return f"{symbol} {_against_truth(store, outcome.estimate)}. {rest}"


def trade(store: Store) -> str:
    if not (outcome := _outcome(store)):
        return ""
    derivation = outcome.derivation
    larger = "bias" if derivation.bias > derivation.noise else "noise"
    sizes = f"bias {_size(derivation.bias)}, noise {_size(derivation.noise)}"
    return f"At degree {derivation.steps[0].degree} the error is mostly **{larger}**: {sizes}."


def kernel_error(store: Store) -> str:
    if not (run := _finished(store)):
        return ""
    point = run.points[-1]
    other = store.pinned
    error = point.errors["kernel0"].rms
    said = f"At {power_of_ten(point.shots)} shots the rms error of $K^{{(0)}}$ is **{error:.2g}**"
    if other and other is not run and store.is_of_model(other) and other.points[-1].shots == point.shots:
        ratio = other.points[-1].errors["kernel0"].rms / error
        said += f": **{max(ratio, 1 / ratio):.0f} times {'less' if ratio > 1 else 'more'}**"
    return said + "."


def decay_rate(store: Store) -> str:
    studies = store.studies
    if studies.running or (point := studies.last) is None:
        return ""
    rate = point.parameters[f"gamma_{studies.place}"]
    return f"At {power_of_ten(point.shots)} shots $γ$ = {_number(rate.mean, rate.std)}, and the truth is {rate.true:g}."
