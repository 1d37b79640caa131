"""The tour's bar under the screens, and the echo's plots."""

from collections.abc import Callable
from functools import partial

import panel as pn

from dashboard import theme
from dashboard.screens.tour.echo import SHOTS, decay_chart
from dashboard.screens.tour.guide import Guide
from dashboard.screens.tour.steps import STEPS
from dashboard.screens.tour.typeset import typeset
from dashboard.screens.workbench.store import Store
from dashboard.shell.state import follow
from dashboard.widgets.parts import Later, Text, button, card, column, row, tag
from dashboard.widgets.plots.live import LivePlot
from dashboard.widgets.plots.pane import plot_pane

_WATCHED = ("tour", "model", "settings", "screen", "detail", "run", "pinned", "survey", "compiling")
_FRAME = {"background": "white", "border": f"2px solid {theme.BLUE}", "border-radius": "10px", "flex": "0 0 auto"}
_ASTRAY = "The page no longer shows this step’s example. Explore freely, or set it up again."


def _follow_tour(store: Store, guide: Guide, draw: Callable[[], None]) -> None:
    follow(store, _WATCHED, draw)
    follow(store.ladder, ["climb", "quantity", "polynomial"], draw)
    follow(store.studies, ["study", "run", "place"], draw)
    follow(guide, ["acted", "earlier", "decays"], draw)


class TourBar(pn.viewable.Viewer):
    def __init__(self, store: Store, guide: Guide) -> None:
        super().__init__()
        self._store, self._guide = store, guide
        self._text = Text(margin=(6, 14), styles={"flex": "56 1 0"})
        self._found = Text(margin=(2, 12, 4, 3))
        tight = {"sx": {"whiteSpace": "nowrap"}, "margin": (6, 3, 2, 3)}
        self._act = button("", self._press, **tight)
        self._back = button("Previous", lambda: guide.go(guide.index - 1), **tight)
        self._next = button("Continue", lambda: guide.go(guide.index + 1), **tight)
        self._leave = button("Leave", guide.leave, **tight)
        _follow_tour(store, guide, self._draw)

    def _press(self) -> None:
        guide = self._guide
        if guide.on_track:
            guide.act()
        else:
            guide.go(guide.index)

    def _draw(self) -> None:
        guide, step = self._guide, self._guide.step
        found, on_track, last = guide.finding, guide.on_track, guide.index == len(STEPS) - 1
        title = tag("h2", tag("span", f"{guide.index + 1} of {len(STEPS)}", cls="count"), step.title)
        self._text.write(tag("div", title, tag("p", typeset(step.text)), cls="tour"))
        waiting = "Compiling, once per install…" if self._store.compiling else "Computing…"
        said = [guide.earlier] * guide.acted + [found]
        lines = (
            tag(
                "tr",
                tag("th", case),
                tag("td", typeset(text), cls="found") if text else tag("td", waiting, cls="muted"),
            )
            for case, text in zip(step.cases, said, strict=False)
        )
        self._found.write(tag("table", *lines, cls="findings") if on_track else tag("p", _ASTRAY, cls="warning"))
        done = guide.acted and on_track
        label = step.action if on_track else "Set it up again"
        self._act.param.update(label=label, variant="contained", disabled=on_track and (done or not found))
        self._back.disabled = guide.index == 0
        self._next.param.update(visible=not last, variant="contained" if done else "text")
        self._leave.param.update(label="Finish" if last else "Leave", variant="contained" if done and last else "text")

    def __panel__(self) -> pn.Row:
        buttons = row(self._act, pn.layout.HSpacer(), self._back, self._next, self._leave, margin=(0, 6, 0, 0))
        right = column(buttons, self._found, sizing_mode="stretch_width", styles={"flex": "44 1 0"})
        return row(self._text, right, margin=(0, 5, 5, 5), min_height=122, styles=_FRAME)


def echo_view(guide: Guide) -> pn.Column:
    titles = ("Qubit 0: a bath with memory", "Qubit 1: a bath without")
    plots = [LivePlot(f"echo {qubit}", decay_chart([])) for qubit in range(len(titles))]
    for plot, title in zip(plots, titles, strict=True):
        plot.label(title, "duration 2t", "coherence ⟨X⟩")

    def draw() -> None:
        for qubit, plot in enumerate(plots):
            plot.show(decay_chart([one for one in guide.decays if one.qubit == qubit]))

    follow(guide, ["decays"], draw)
    about = Text(tag("p", f"Each qubit starts in |+⟩. Each point is {SHOTS:,} simulated shots.", cls="key"))
    return card(row(*map(plot_pane, plots), sizing_mode="stretch_both", margin=(10, 9, 0, 9)), about, flex="1 1 0")


def with_tour(store: Store, guide: Guide, screens: pn.Column) -> pn.Column:
    """The screens, above the tour's bar. Nothing of the tour is built until it is taken."""
    stage = Later(partial(echo_view, guide))
    foot = Later(partial(TourBar, store, guide), sizing_mode="stretch_width", styles={"flex": "0 0 auto"})

    def draw() -> None:
        echo = store.tour is not None and guide.on_track and guide.step.finding is None
        foot.reveal(store.tour is not None)
        stage.reveal(echo)
        screens.visible = not echo

    _follow_tour(store, guide, draw)
    return column(screens, stage, foot)
