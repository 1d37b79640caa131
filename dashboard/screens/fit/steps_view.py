"""How the model changes: the offer to explain data, the steps of an explanation, and the proposals of a fit."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import panel as pn

from dashboard.screens.fit import words
from dashboard.screens.fit.files_view import file_list
from dashboard.screens.fit.store import FitStore
from dashboard.shell.state import bound
from dashboard.widgets.markup import heading, note, paragraph, tag
from dashboard.widgets.parts import SCROLLING, button, card, column, rebuilt, row, select, small_button, text
from nmcore.estimate.explanation import Step
from nmcore.labels import count, time_name
from nmcore.model.quantity import NANOSECONDS

_MOST_PROPOSALS = 20
_UNITS = {"an unknown unit": "", **{time_name(unit): unit for unit in NANOSECONDS}}


def _narrow(*objects: Any) -> pn.Column:
    return card(column(*objects, margin=(40, 0, 8, 0), styles={"max-width": "44em", "margin-inline": "auto"}))


def offer(store: FitStore) -> pn.Column:
    """For data that has no model."""

    def about() -> Any:
        other = "Or drop a model" + ", or press Refit to fit the Workbench’s" * store.suits_model + "."
        return (
            heading(f"Data of {count(store.loaded.n_sites, 'qubit')}, and no model yet", cls="lead"),
            paragraph("Explain finds the simplest model that describes it, one step at a time, and fits that. ", other),
            not store.loaded.time_unit and note("T1, T2* and frequencies in MHz need the unit of the durations."),
        )

    unit = select(
        "Durations are in",
        _UNITS,
        *bound(store, "time_unit"),
        visible=lambda: not store.loaded.time_unit,
        max_width=190,
    )
    start = button("Explain this data", store.explain, variant="contained", size="large", margin=(8, 12))
    return _narrow(text(about), row(unit, start, margin=0), file_list(store))


def unread(store: FitStore) -> pn.Column:
    """For the first files, if they cannot be read."""
    advice = "The message on the left says why. For a sweep, Read as… sets its experiment, its columns and its unit."
    return _narrow(text([heading("These files have not been read", cls="lead"), paragraph(advice)]), file_list(store))


def explaining(store: FitStore) -> pn.Column:
    """The steps, as they are taken."""
    about = "It adds what the data asks for, and at the end drops what it does not need. Stop leaves all as it was."
    return _narrow(text(lambda: [heading("Explaining the data…", cls="lead"), note(about), words.steps(store.steps)]))


def steps(store: FitStore) -> pn.Column:
    """The steps that led to the result's model."""
    taken = text(lambda: store.result and words.steps([Step(**step) for step in store.result.origin.get("steps", ())]))
    return column(taken, styles=SCROLLING)


def proposals(store: FitStore) -> pn.Column:
    """Each change of the model that the fit proposes, with its button."""

    def entries() -> Iterator[Any]:
        proposed = store.shown_fit.proposals
        for one in proposed[:_MOST_PROPOSALS]:
            yield text([one.text, one.gain > 0 and tag("span", f" It gains {one.gain:,.0f} in χ².", cls="muted")])
            if one.remedy and store.request:
                apply = partial(store.apply, one.remedy)
                yield small_button(
                    f"{one.title} and refit", apply, disabled=store.stale, align="start", margin=(0, 12, 8, 12)
                )
        if more := proposed[_MOST_PROPOSALS:]:
            yield text(note(f"There are {len(more)} more. Explain takes them all in turn."))

    return column(rebuilt(entries), margin=(6, 0), styles=SCROLLING)
