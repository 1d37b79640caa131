"""What the numbers on the page say, as text for `typeset`. Each function gives "" until its numbers are there."""

import math

from dashboard.screens.tour.echo import Decay
from dashboard.screens.workbench.runs import Run
from dashboard.screens.workbench.store import Store
from dashboard.widgets.ladder.state import Climb, Outcome
from nmcore.estimate.fit import Estimate
from nmcore.labels import count, measured, power_of_ten
from nmcore.model.quantity import Quantity

# A difference of this many standard errors is no accident.
_SIGNIFICANT = 4


def _signed(number: str) -> str:
    return number.replace("-", "−")


def _number(value: float, error: float | None) -> str:
    return f"**{_signed(measured(value, error))}**"


def _size(value: float) -> str:
    return power_of_ten(float(f"{value:.1e}")) if 0 < value < 1e-4 else f"{value:.2g}"


def _against_truth(store: Store, estimate: Estimate) -> str:
    if estimate.value is None:
        return "is **unknown**"
    truth = store.model.require_device().value(estimate.quantity)
    wrong = abs(estimate.value - truth) > _SIGNIFICANT * (estimate.error or 0)
    judged = "which is **wrong**: the truth is" if wrong else "and the truth is"
    return f"= {_number(estimate.value, estimate.error)}, {judged} {_signed(f'{truth:.6g}')}"


def _finished(store: Store) -> Run | None:
    return store.run if store.run and store.run.state == "done" and not store.stale else None


def _climbed(store: Store) -> tuple[Run, Climb, Outcome] | None:
    run, climb = _finished(store), store.ladder.climb
    if run and climb and climb.outcome and store.ladder.current and climb.fit is run.points[-1].fit:
        return run, climb, climb.outcome
    return None


def coherence(curves: tuple[Decay, ...]) -> str:
    ends = {(one.qubit, one.echo): (float(one.values[-1]), float(one.errors[-1])) for one in curves}
    parts = []
    for qubit in sorted({qubit for qubit, _ in ends}):
        free, echoed = ends[qubit, False], ends.get((qubit, True))
        if echoed is None:
            parts.append(f"Qubit {qubit} decays to {_number(*free)}.")
        else:
            revives = echoed[0] - free[0] > _SIGNIFICANT * math.hypot(echoed[1], free[1])
            parts.append(f"Qubit {qubit} {'revives to' if revives else 'stays at'} {_number(*echoed)}.")
    return " ".join(parts)


def slope(store: Store) -> str:
    if not (found := _climbed(store)):
        return ""
    run, _, outcome = found
    return f"From {power_of_ten(run.points[-1].shots)} shots $λ$ {_against_truth(store, outcome.estimate)}."


def estimate(symbol: str, quantity: Quantity, store: Store) -> str:
    run = _finished(store)
    return f"{symbol} {_against_truth(store, run.points[-1].fit[quantity])}." if run else ""


def rounds(store: Store) -> str:
    if store.survey is None:
        return ""
    schedule, sites = store.survey.schedule, store.model.structure.n_sites
    regions, n_rounds = count(len(schedule.regions), "region"), count(len(schedule.rounds), "round")
    return f"{count(sites, 'site')} have {regions}, in **{n_rounds}**."


def offset(store: Store) -> str:
    if not (found := _climbed(store)):
        return ""
    _, climb, outcome = found
    symbol = "$λ$" if climb.quantity.kind == "lambda" else "$K^{(0)}$"
    bare = sum(step.weight * step.derivative for step in outcome.derivation.steps)
    offsets = any(step.offset for step in outcome.derivation.steps)
    rest = f"With no offset: **{_signed(f'{bare:.2f}')}**." if offsets else "Its offset is 0."
    return f"{symbol} {_against_truth(store, outcome.estimate)}. {rest}"


def trade(store: Store) -> str:
    if not (found := _climbed(store)):
        return ""
    derivation = found[2].derivation
    larger = "bias" if derivation.bias > derivation.noise else "noise"
    sizes = f"bias {_size(derivation.bias)}, noise {_size(derivation.noise)}"
    return f"At degree {derivation.steps[0].degree} the error is mostly **{larger}**: {sizes}."


def kernel_error(store: Store) -> str:
    if not (run := _finished(store)):
        return ""
    point, other = run.points[-1], store.pinned
    error = point.errors["kernel0"].rms
    said = f"At {power_of_ten(point.shots)} shots the rms error of $K^{{(0)}}$ is **{error:.2g}**"
    if other and other is not run and store.is_of_model(other) and other.points[-1].shots == point.shots:
        ratio = other.points[-1].errors["kernel0"].rms / error
        said += f": **{max(ratio, 1 / ratio):.0f} times {'less' if ratio > 1 else 'more'}**"
    return said + "."


def decay_rate(store: Store) -> str:
    studies = store.studies
    if studies.run is None or studies.stale or studies.run.state != "done":
        return ""
    point = studies.run.by_shots[-1]
    found = point.parameters[f"gamma_{studies.place}"]
    return (
        f"At {power_of_ten(point.shots)} shots $γ$ = {_number(found.mean, found.std)}, and the truth is {found.true:g}."
    )
