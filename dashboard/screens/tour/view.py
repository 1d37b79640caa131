"""The tour's bar under the screens, and the echo's plots."""

from functools import partial

import panel as pn

from dashboard import theme
from dashboard.screens.tour.echo import SHOTS, decay_chart
from dashboard.screens.tour.guide import Guide
from dashboard.screens.tour.steps import STEPS
from dashboard.screens.tour.typeset import typeset
from dashboard.screens.workbench.store import Store
from dashboard.shell.state import follow
from dashboard.widgets.markup import Html, heading, note, paragraph, table, tag, warning
from dashboard.widgets.parts import button, card, column, later, row, text
from dashboard.widgets.plots.live import live_plots

_FRAME = {"background": "white", "border": f"2px solid {theme.BLUE}", "border-radius": "10px", "flex": "0 0 auto"}
_ASTRAY = "The page no longer shows this step’s example. Explore freely, or set it up again."


def _bar(store: Store, guide: Guide) -> pn.Row:
    def lesson() -> Html:
        title = heading(tag("span", f"{guide.index + 1} of {len(STEPS)}", cls="count"), guide.step.title)
        return tag("div", title, paragraph(typeset(guide.step.text)), cls="tour")

    def result(said: str) -> Html:
        if said:
            return tag("span", typeset(said), cls="found")
        return note(guide.sampling.problem or store.progress * store.running or "Computing", "…")

    def results() -> Html:
        said = [guide.earlier] * guide.acted + [guide.finding]
        rows = zip(guide.step.cases, map(result, said), strict=False)
        return table(rows, cls="findings") if guide.on_track else warning(_ASTRAY)

    def is_last() -> bool:
        return guide.index == len(STEPS) - 1

    def look(due: bool) -> str:
        return "contained" if due and guide.acted and guide.on_track else "text"

    tight = partial(button, sx={"whiteSpace": "nowrap"})
    buttons = row(
        tight(
            lambda: guide.step.action if guide.on_track else "Set it up again",
            lambda: guide.act() if guide.on_track else guide.go(guide.index),
            disabled=lambda: guide.on_track and (guide.acted or not guide.finding),
            variant="contained",
        ),
        pn.layout.HSpacer(),
        tight("Previous", lambda: guide.go(guide.index - 1), disabled=lambda: guide.index == 0),
        tight(
            "Continue", lambda: guide.go(guide.index + 1), visible=lambda: not is_last(), variant=partial(look, True)
        ),
        tight(lambda: "Finish" if is_last() else "Leave", guide.leave, variant=lambda: look(is_last())),
    )
    right = column(buttons, text(results), sizing_mode="stretch_width", styles={"flex": "44 1 0"})
    left = text(lesson, margin=(6, 14), styles={"flex": "56 1 0"})
    return row(left, right, margin=(0, 5, 5, 5), min_height=122, styles=_FRAME)


def _echo(guide: Guide) -> pn.Column:
    plots = live_plots(lambda: {f"echo {qubit}": decay_chart(guide.decays, qubit) for qubit in (0, 1)}, margin=12)
    about = paragraph(f"Each qubit starts in |+⟩. Each point is {SHOTS:,} simulated shots.", cls="key")
    return card(plots, text(about))


def with_tour(store: Store, screens: pn.Column, guide: Guide) -> pn.Column:
    """The screens, above the tour's bar. Nothing of the tour is built until it is taken."""

    def shows_echo() -> bool:
        return store.tour is not None and not guide.step.finding and guide.on_track

    bar = later(partial(_bar, store, guide), lambda: store.tour, sizing_mode="stretch_width", styles={"flex": "none"})
    follow(lambda: setattr(screens, "visible", not shows_echo()))
    return column(screens, later(partial(_echo, guide), shows_echo), bar)
