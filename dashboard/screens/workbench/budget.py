"""How many shots a precision takes, and the paper's structure constants."""

import math
from functools import partial
from typing import Any

import panel as pn

from dashboard.screens.workbench.forecast import Target, costs
from dashboard.screens.workbench.store import Store
from dashboard.screens.workbench.survey import Survey
from dashboard.shell.runner import Answer
from dashboard.widgets.form import spelled
from dashboard.widgets.markup import Html, alert, bold, heading, note, table, tag
from dashboard.widgets.parts import FIXED_TYPE, awaited, column, field, row, text
from nmcore.labels import count, group_symbol, power_of_ten, unit
from nmcore.methods.budget import Forecast, wall_time
from nmcore.tomography.constants import Constants

# The page's font has no Fraktur, and a machine without a mathematical font would show a box for 𝔡.
_D = Html(
    '<svg class="fraktur" viewBox="0 0 10 14" role="img" aria-label="Fraktur d">'
    '<path d="M2.5,0.8C1.5,3.2 8,3 8,6.8V10.3L4.5,13L2,11.3V7L5,4.4"/></svg>'
)
_FIELDS = {"precision": "Precision, %", "confidence": "Confidence, %", "rate": "Shots per s"}


def _cost(shots: float, rate: float) -> Any:
    if not math.isfinite(shots):
        return "out of reach" if shots > 0 else "none"
    return bold(power_of_ten(shots)), note(wall_time(shots, rate))


def needs_table(forecast: Forecast, target: Target) -> Html:
    # The paper's guarantee is the series', which has no rounds for a model that it cannot learn.
    titles = ("", "Realistic shots", "Paper’s guarantee")[: 3 if forecast.rounds else 2]
    rows = (
        (group_symbol(group), _cost(need.realistic, target.rate), _cost(need.guaranteed, target.rate))[: len(titles)]
        for group, need in forecast.needs(target.precision / 100, target.confidence / 100).items()
    )
    return table(rows, titles, cls="numbers costs")


def constants_table(constants: Constants, survey: Survey | None) -> Html:
    rows = [
        (["Largest weight ", tag("i", "k")], constants.k),
        (["Most overlaps ", _D], constants.d),
        (["Most conflicts ", _D, tag("sub", "0")], constants.d0),
        (["Most partners ", tag("i", "s")], constants.s),
        ("Paper’s bound on rounds, per gate choice", constants.rounds_bound),
        ("Rounds needed, all gates", len(survey.schedule.rounds) if survey and not survey.problem else None),
    ]
    listed = table(((label, "…" if n is None else f"{n:,}") for label, n in rows), cls="constants")
    return tag("details", tag("summary", "The paper’s structure constants"), listed, cls="spaced")


def budget_view(store: Store) -> pn.Column:
    budget = store.budget
    answer = Answer(store.session)

    def entry(name: str) -> Any:
        def shown() -> str:
            return spelled(getattr(budget.target, name))

        enter = partial(budget.enter, name)
        return field(_FIELDS[name], shown, enter, lambda: budget.mistyped.get(name), margin=(12, 3), sx=FIXED_TYPE)

    def needs(forecast: Forecast | None) -> Any:
        structure = store.structure
        if not structure.quantities:
            return note("There is nothing to learn yet. Draw sites, and add a term or a coupling.")
        if budget.mistyped:
            return [alert(f"{_FIELDS[name]}: {mistake.problem}") for name, mistake in budget.mistyped.items()]
        if forecast is None:
            return awaited(answer)
        return needs_table(forecast, budget.target), note(
            f"Total shots until a group’s statistical errors are all within {budget.target.precision:g}% of the "
            f"coupling scale ({forecast.scale:.3g} {unit(structure.time_unit, 1)}, to the group’s power), by the "
            f"{store.settings.method} method on a typical device: {count(forecast.circuits, 'circuit')}.",
            cls="muted spaced",
        )

    def figures() -> Any:
        constants, forecast = answer.of(costs, store.physics.structure, store.settings.method) or (None, None)
        return needs(forecast), constants and constants_table(constants, store.survey)

    return column(text(heading("How many shots?"), margin=(10, 12, 0, 12)), row(*map(entry, _FIELDS)), text(figures))
