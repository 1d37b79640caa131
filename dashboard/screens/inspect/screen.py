"""The fit behind one point of the sweep."""

from functools import lru_cache, partial
from typing import Any

import panel as pn

from dashboard.screens.workbench.convergence import status
from dashboard.screens.workbench.estimates import point_names
from dashboard.screens.workbench.store import DETAILS, Store
from dashboard.shell.state import bound, follow
from dashboard.widgets import noise
from dashboard.widgets.ladder.view import ladder_controls, ladder_plots
from dashboard.widgets.markup import bold, heading, note, paragraph, warning
from dashboard.widgets.parts import beside, button, card, column, later, rebuilt, select, switch, text, toggles
from dashboard.widgets.plots.pane import plot_pane
from nmcore import plots
from nmcore.estimate.fit import Fit
from nmcore.methods import usual_method
from nmcore.model.pauli import Pair, unordered

_NO_LADDER = "The likelihood method fits all counts at once, so its numbers have no ladder. "
_INSTEAD = {"series": "Run the series to see one.", "likelihood": "The series cannot learn this model."}
_ABOUT = "This screen shows how each number of a simulated fit came about."


def inspecting(store: Store) -> pn.Row:
    """While a sweep runs, it shows the progress, unless the user has opened one of the points so far."""
    ladder = store.ladder

    def fit() -> Fit | None:
        waiting = store.running and not store.on_pinned and (store.opened is None or store.detail == "Errors")
        return None if waiting else store.fit

    def method() -> str:
        return usual_method(store.structure).name

    def pairs() -> dict[str, Pair]:
        places = shown.places if (shown := fit()) and store.detail == "Kernels" else ()
        return {
            f"K[{a}, {b}]": (a, b) for a, b in (unordered((one.a, one.b)) for one in places if one.kind == "kernel")
        }

    def points() -> dict[str, int | None]:
        coming = {"the last, to come": None} if store.running and not store.on_pinned else {}
        return {**point_names(store), **coming}

    def verdict() -> Any:
        run = store.shown
        shown = fit()
        if not (run and shown) or store.detail == "Errors":
            return ""
        whose = " of the pinned run" * store.on_pinned + f" of a {run.state} sweep" * (run.state != "done")
        about = f"This is the first repeat{whose}. As the {shown.method} method made it, the whole fit is "
        return note(about, bold(shown.verdict), ".")

    def advice() -> Any:
        if fit():
            return paragraph(_NO_LADDER, _INSTEAD[method()])
        if store.running:
            coming = "Its last point appears here when it is done. Total shots opens an earlier one."
            return heading("The sweep is still running."), note(coming)
        return heading(_ABOUT), note(store.notice or status(store))

    def empty() -> pn.Column:
        run = button(
            lambda: f"Run the {method()}",
            lambda: store.start(method()),
            visible=lambda: not (store.running or (fit() and method() != "series")),
            variant="contained",
            align="start",
            margin=(0, 24),
        )
        return column(text(advice, margin=24), run)

    @lru_cache(maxsize=1)
    def drawn(detail: str, shown: Fit, pair: Pair | None) -> Any:
        """They take a second to draw, so those that are there are kept for as long as they hold."""
        if detail == "Errors":
            return plot_pane(plots.convergence(store.shown.points), margin=12)  # type: ignore[union-attr]
        return noise.sigma_panel(shown) if detail == "Σ" else noise.kernel_panel(shown, pair)

    def details() -> list[Any]:
        return [
            drawn(store.detail, fit(), min(pairs().values(), key=lambda pair: pair != store.focus.pair, default=None))
        ]

    @follow
    def supply_ladder() -> None:
        ladder.fit = fit() if store.detail == "Ladder" else None
        ladder.truth = store.shown.model.device if store.shown else None

    side = card(
        toggles(DETAILS, *bound(store, "detail")),
        text(lambda: store.running and warning(status(store), role="status")),
        button("Stop", store.stop, variant="outlined", icon="stop", visible=lambda: store.running),
        select(
            "Total shots",
            points,
            lambda: fit() and store.point,
            lambda index: store.open(index, store.group),
            visible=lambda: store.shown and store.detail != "Errors",
        ),
        select("Kernel", pairs, lambda: store.focus.pair, store.pick, visible=pairs),
        later(partial(ladder_controls, ladder), lambda: ladder.usable, sizing_mode="stretch_width"),
        text(verdict),
        share=24,
    )
    ladders = partial(ladder_plots, ladder)
    others = partial(rebuilt, details)
    main = switch(lambda: ladders if ladder.usable else others if fit() and store.detail != "Ladder" else empty)
    return beside(side, card(main, share=76))
