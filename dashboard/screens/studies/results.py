"""What a run found, in words and in numbers."""

import math
from functools import partial
from itertools import chain
from typing import Any

import panel as pn

from dashboard.screens.studies.charts import pens
from dashboard.screens.studies.store import PLACES, StudyStore
from dashboard.shell.state import bound
from dashboard.widgets.markup import Html, bold, heading, minus, note, paragraph, sub, table
from dashboard.widgets.parts import column, select, text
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
    if store.last is None:
        return note(f"These are {recipe}. More shots shrink the spread, but not the bias.")
    name, symbol = (f"gamma_{store.place}", "γ") if store.chosen == "fermions" else ("Sigma_hJ", sub("Σ", "hJ"))
    one = store.last.parameters[name]
    limit = f"With {recipe} ", bold(symbol, f" tends to {one.true + one.bias:.3g}")
    if abs(one.bias) < _TOLERANCE * abs(one.true):
        off = math.ceil(100 * abs(one.bias / one.true))
        return paragraph(limit, f", within {off}% of the true {one.true:g}.", cls="finding")
    return paragraph(limit, f", not {one.true:g}, as S grows.", cls="warning finding")


def _numbers(store: StudyStore) -> Any:
    if (point := store.last) is None:
        return store.stale and note("The numbers are out of date. Run again.")
    rows = []
    for name, symbol, _ in chain(*pens(store.chosen, store.place)):
        one = point.parameters[name]
        estimate = measured(one.mean, one.std) if math.isfinite(one.std) else f"{one.mean:.4g}"
        cells = map(minus, (f"{one.true:g}", estimate, f"{one.bias:+.2g}"))
        rows.append((sub("Σ", symbol[1:]) if symbol[0] == "Σ" else symbol, *cells))
    return heading(f"At S = {power_of_ten(point.shots)}"), table(
        rows, ("", "true", "mean ± spread", "bias"), cls="numbers"
    )


def results_view(store: StudyStore) -> pn.Column:
    return column(
        text(partial(_numbers, store), margin=(8, 12)),
        select("Kernel K", PLACES, *bound(store, "place"), visible=lambda: store.chosen == "fermions"),
        text(lambda: note(_ABOUT[store.chosen])),
    )
