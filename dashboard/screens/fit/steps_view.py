"""How the model changes: the offer to explain data, the steps of an explanation, and the proposals of a fit."""

from functools import partial

import panel as pn
import panel_material_ui as pmui

from dashboard.screens.fit import words
from dashboard.screens.fit.files_view import FileList
from dashboard.screens.fit.parts import STANDING, text
from dashboard.screens.fit.store import FitStore
from dashboard.screens.fit.words import note
from dashboard.shell.state import bind, follow
from dashboard.widgets.parts import button, column, row, tag
from nmcore.estimate.compare import NANOSECONDS
from nmcore.estimate.fit import Proposal
from nmcore.estimate.proposals.explaining import Step
from nmcore.labels import count, time_name

_MOST_PROPOSALS = 20
_UNITS = {"an unknown unit": "", **{time_name(unit): unit for unit in NANOSECONDS}}
_NARROW = {"max-width": "44em", "margin-inline": "auto", "overflow": "hidden auto"}


def offer(store: FitStore) -> pn.Column:
    """For data that has no model."""
    about, unit = text(), pmui.Select(label="Durations are in", options=_UNITS, size="small", width=190, margin=(8, 12))
    start = button("Explain this data", store.explain, variant="contained", size="large", margin=(8, 12))
    bind(unit, store, "time_unit")

    def draw() -> None:
        loaded = store.loaded
        unit.visible = loaded.time_unit is None
        other = "Or drop a model" + ", or press Refit to fit the Workbench’s" * store.suits_model + "."
        about.write(
            tag("h2", f"Data of {count(loaded.n_sites, 'qubit')}, and no model yet", cls="lead"),
            tag("p", "Explain finds the simplest model that describes it, one step at a time, and fits that. ", other),
            *[note("T1, T2* and frequencies in MHz need the unit of the durations.", "muted remark")] * unit.visible,
        )

    follow(store, ["loaded", "model"], draw)
    return column(about, row(unit, start, margin=0), FileList(store), margin=(40, 0, 8, 0), styles=_NARROW)


def explaining(store: FitStore) -> pn.Column:
    """The steps, as they are taken."""
    shown = text()

    def draw() -> None:
        about = "It adds what the data asks for, and at the end drops what it does not need. Stop leaves all as it was."
        shown.write(tag("h2", "Explaining the data…", cls="lead"), note(about), words.steps(store.steps))

    follow(store, ["steps"], draw)
    return column(shown, margin=(40, 0, 8, 0), styles=_NARROW)


def steps(store: FitStore) -> pn.Column:
    """The steps that led to the result's model."""
    shown = text(margin=(8, 12))

    def draw() -> None:
        taken = store.result.origin.get("steps", ()) if store.result else ()
        shown.write(words.steps([Step(**step) for step in taken]))

    follow(store, ["result"], draw)
    return column(shown, styles={"overflow": "hidden auto"})


def proposals(store: FitStore) -> pn.Column:
    """Each change of the model that the fit proposes, with its button."""
    listed = column(margin=(6, 0), styles={"overflow": "hidden auto"})

    def entry(one: Proposal) -> list[object]:
        gain = f" It gains {one.gain:,.0f} in χ²." * (one.gain > 0)
        said = text(tag("p", one.text, tag("span", gain, cls="muted")), margin=(8, 12, 0, 12))
        if one.remedy is None or not (store.result and store.result.request):
            return [said]
        look = {"variant": "outlined", "size": "small", "align": "start", "margin": (4, 12), "disabled": store.stale}
        return [said, button(f"{one.title} and refit", partial(store.apply, one.remedy), **look)]

    def draw() -> None:
        found = store.result.fit.proposals if store.result else ()
        more = [text(note(f"There are {len(found) - _MOST_PROPOSALS} more. Explain takes them all in turn."))]
        listed[:] = [part for one in found[:_MOST_PROPOSALS] for part in entry(one)]
        listed.extend(more * (len(found) > _MOST_PROPOSALS))

    follow(store, STANDING, draw)
    return listed
