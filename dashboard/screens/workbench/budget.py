"""How many shots a precision takes, and the paper's structure constants."""

import math

import panel as pn

from dashboard.screens.workbench.forecast import Target
from dashboard.screens.workbench.store import Store
from dashboard.shell.state import follow
from dashboard.widgets.form import Form, spelled
from dashboard.widgets.parts import FIXED_TYPE, Html, Text, column, row, tag
from nmcore.labels import count, group_symbol, power_of_ten, unit
from nmcore.methods.budget import Forecast, wall_time
from nmcore.tomography.constants import Constants

# The page's font has no Fraktur, and a machine without a mathematical font would show a box for 𝔡.
_D = Html(
    '<svg class="fraktur" viewBox="0 0 10 14" role="img" aria-label="Fraktur d">'
    '<path d="M2.5,0.8C1.5,3.2 8,3 8,6.8V10.3L4.5,13L2,11.3V7L5,4.4"/></svg>'
)
_FIELDS = {"precision": "Precision, %", "confidence": "Confidence, %", "rate": "Shots per s"}


def _cost(shots: float, rate: float) -> Html:
    if not math.isfinite(shots):
        return tag("td", "out of reach" if shots > 0 else "none")
    return tag("td", tag("b", power_of_ten(shots)), tag("p", wall_time(shots, rate), cls="muted"))


def needs_table(found: Forecast, target: Target) -> Html:
    needs = found.needs(target.precision / 100, target.confidence / 100)
    # The paper's guarantee is the series', which has no rounds for a model that it cannot learn.
    titles = ("Realistic shots", "Paper’s guarantee")[: 2 if found.rounds else 1]
    costs = {group: (need.realistic, need.guaranteed)[: len(titles)] for group, need in needs.items()}
    rows = (
        tag("tr", tag("th", group_symbol(group)), *(_cost(n, target.rate) for n in shots))
        for group, shots in costs.items()
    )
    head = tag("tr", *(tag("th", title) for title in ("", *titles)))
    return tag("table", head, *rows, cls="numbers costs")


def constants_table(found: Constants, rounds: int | None) -> Html:
    facts = [
        (["Largest weight ", tag("i", "k")], found.k),
        (["Most overlaps ", _D], found.d),
        (["Most conflicts ", _D, tag("sub", "0")], found.d0),
        (["Most partners ", tag("i", "s")], found.s),
        (["Paper’s bound on rounds, per gate choice"], found.rounds_bound),
        (["Rounds needed, all gates"], rounds),
    ]
    rows = (tag("tr", tag("th", *label), tag("td", "…" if n is None else f"{n:,}")) for label, n in facts)
    return tag("details", tag("summary", "The paper’s structure constants"), tag("table", *rows, cls="constants"))


class BudgetView(pn.viewable.Viewer):
    def __init__(self, store: Store) -> None:
        super().__init__()
        self._store, self._budget = store, store.budget
        self._form = Form(_FIELDS, store.budget.enter, margin=(12, 3, 4, 3), sx=FIXED_TYPE)
        self._needs, self._constants = Text(), Text(margin=(8, 12))
        follow(store, ["model", "settings", "panel", "screen"], self._ask)
        follow(store.budget, ["target", "mistyped", "forecast", "constants", "problem"], self._draw)
        follow(store, ["survey"], self._draw)

    def _ask(self) -> None:
        store = self._store
        if (store.screen, store.panel) == ("Workbench", "Budget"):
            self._budget.ask(store.model, store.settings.method)
        else:
            self._budget.close()

    def _draw(self) -> None:
        store, found, target = self._store, self._budget.forecast, self._budget.target
        mistakes = self._budget.mistyped
        self._form.show({key: spelled(getattr(target, key)) for key in _FIELDS}, mistakes)
        refusals = [f"{_FIELDS[key]}: {mistake.problem}" for key, mistake in mistakes.items()]
        if not store.model.structure.quantities:
            self._needs.write(
                tag("p", "There is nothing to learn yet. Draw sites, and add a term or a coupling.", cls="muted")
            )
        elif problem := " ".join(refusals) or self._budget.problem:
            self._needs.write(tag("p", problem, cls="problem", role="alert"))
        elif found is None:
            self._needs.write(tag("p", "Working out the forecast…", cls="muted"))
        else:
            scale = f"{found.scale:.3g} {unit(store.model.structure.time_unit, 1)}"
            about = (
                f"Total shots until a whole group is within {target.precision:g}% of the coupling scale ({scale}, to "
                f"the group’s power), by the {store.settings.method} method on a typical device: "
                f"{count(found.circuits, 'circuit')}."
            )
            self._needs.write(needs_table(found, target), tag("p", about, cls="muted spaced"))
        constants, survey = self._budget.constants, store.survey
        rounds = len(survey.schedule.rounds) if survey and not survey.problem else None
        self._constants.write(constants_table(constants, rounds) if constants else "")

    def __panel__(self) -> pn.Column:
        return column(
            Text(tag("h2", "How many shots?"), margin=(10, 12, 0, 12)),
            row(*self._form.fields.values()),
            self._needs,
            self._constants,
        )
