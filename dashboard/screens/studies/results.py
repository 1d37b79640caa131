"""What a run found, in words and in numbers."""

import math

import panel as pn
import panel_material_ui as pmui

from dashboard.screens.studies.charts import pens
from dashboard.screens.studies.store import PLACES, StudyStore
from dashboard.shell.state import bind, follow
from dashboard.widgets.parts import Html, Text, column, sub, tag
from nmcore.labels import measured, power_of_ten

_ABOUT = {
    "fermions": "A fermion chain with field h and hopping J, coupled by v to modes that decay at the rate γ. "
    "v and γ follow from the memory kernel K and its slope K′.",
    "ensemble": "An Ising chain whose field h and coupling J are drawn anew for every shot, with covariance Σ. "
    "Only the sites near the middle matter in so short a time, so only they are simulated.",
}
_RECIPES = {"paper": "the paper’s settings", "low-bias": "the low-bias settings", "own": "your settings"}
_TOLERANCE = 0.05


def finding(store: StudyStore) -> Html:
    """Where the parameter that the paper's settings miss most would end up, and with whose settings."""
    recipe = _RECIPES[store.recipe]
    if not (store.run and store.run.by_shots) or store.stale:
        return tag("p", f"These are {recipe}. More shots shrink the spread, but not the bias.", cls="muted")
    key, symbol = (f"gamma_{store.place}", "γ") if store.chosen == "fermions" else ("Sigma_hJ", sub("Σ", "hJ"))
    found = store.run.by_shots[-1].parameters[key]
    limit = tag("b", symbol, f" tends to {found.true + found.bias:.3g}")
    if abs(found.bias) < _TOLERANCE * abs(found.true):
        off = math.ceil(100 * abs(found.bias / found.true))
        return tag("p", f"With {recipe} ", limit, f", within {off}% of the true {found.true:g}.", cls="finding")
    return tag(
        "p",
        f"With {recipe} ",
        limit,
        f", not {found.true:g}, as S grows.",
        cls="warning finding",
    )


def _table(store: StudyStore) -> Html:
    if not (store.run and store.run.by_shots):
        return Html()
    if store.stale:
        return tag("p", "The numbers are out of date. Run again.", cls="muted")
    point = store.run.by_shots[-1]
    rows = [tag("tr", *(tag("th", title) for title in ("", "true", "mean ± spread", "bias")))]
    for pen in (pen for group in pens(store.chosen, store.place) for pen in group):
        one = point.parameters[pen.key]
        symbol = sub("Σ", pen.index) if pen.index else pen.symbol
        estimate = measured(one.mean, one.std) if math.isfinite(one.std) else f"{one.mean:.4g}"
        cells = (text.replace("-", "−") for text in (f"{one.true:g}", estimate, f"{one.bias:+.2g}"))
        rows.append(tag("tr", tag("th", symbol), *(tag("td", cell) for cell in cells)))
    return tag("div", tag("h2", f"At S = {power_of_ten(point.shots)}"), tag("table", *rows, cls="numbers"))


class ResultsView(pn.viewable.Viewer):
    def __init__(self, store: StudyStore) -> None:
        super().__init__()
        self._store = store
        self._about, self._numbers = Text(margin=(10, 12, 4, 12)), Text(margin=(8, 12))
        self._place = pmui.Select(
            label="Kernel K",
            options={label: place for place, label in PLACES.items()},
            size="small",
            sizing_mode="stretch_width",
            margin=(12, 12, 4, 12),
        )
        bind(self._place, store, "place")
        follow(store, ["run", "setup", "place"], self._draw)

    def _draw(self) -> None:
        self._about.write(tag("p", _ABOUT[self._store.chosen], cls="muted"))
        self._place.visible = self._store.chosen == "fermions"
        self._numbers.write(_table(self._store))

    def __panel__(self) -> pn.Column:
        return column(self._numbers, self._place, self._about)
