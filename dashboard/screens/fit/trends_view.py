"""The picked parameter against the shots used, and from run to run."""

import panel as pn

from dashboard.screens.fit import words
from dashboard.screens.fit.parts import STANDING, text
from dashboard.screens.fit.store import FitStore
from dashboard.screens.fit.trends import runs_figure, shots_figures
from dashboard.screens.fit.words import note
from dashboard.shell.state import follow
from dashboard.widgets.parts import button, column, tag
from dashboard.widgets.plots.pane import plot_pane
from nmcore.errors import InputError

_FILL = {"sizing_mode": "stretch_both", "height": None, "min_height": 150}
_MARKERS = "● good  ◇ doubtful  × bad"
_MOST_MOVED = 12
_MOST_NAMED = 6


class ShotsView(pn.viewable.Viewer):
    def __init__(self, store: FitStore) -> None:
        super().__init__()
        self._store = store
        self._start = button("Fit fewer shots", store.fit_fewer_shots, variant="contained", margin=10)
        self._plots, self._note = column(styles={"min-height": "0"}), text(margin=(8, 12))
        follow(store, ["by_shots", "picked"], self._draw)
        follow(store, [*STANDING, "task", "by_shots"], self._draw_button)

    def _draw(self) -> None:
        store = self._store
        drawn = shots_figures(store.by_shots, store.picked) if store.by_shots and store.picked else []
        self._plots.param.update(objects=[plot_pane(figure, **_FILL) for figure in drawn], visible=bool(drawn))
        if drawn:
            self._note.write(note(f"{_MARKERS}. The strip is the fit of all shots, and the dashes are 1/√S.", "key"))
        elif store.by_shots:
            self._note.write(note(f"None of these fits has a value for {store.picked}."))
        else:
            self._note.write(
                tag("h2", "Has it converged?"),
                note(
                    "Fit a random half of the measured shots, then half of those, and so on. A sound estimate stays "
                    "within its error bars, and an error that falls as 1/√S says what more shots would gain."
                ),
            )

    def _draw_button(self) -> None:
        store, result = self._store, self._store.result
        ready = result and result.request and not (result.failed or store.stale or store.task)
        self._start.param.update(disabled=not ready, visible=len(store.by_shots) < 2)

    def __panel__(self) -> pn.Column:
        return column(self._plots, self._note, self._start)


class RunsView(pn.viewable.Viewer):
    def __init__(self, store: FitStore) -> None:
        super().__init__()
        self._store = store
        self._plots, self._note = column(styles={"min-height": "0"}), text()
        self._forget = button("Forget earlier runs", store.forget_runs, size="small")
        follow(store, ["history", "picked"], self._draw)

    def _draw(self) -> None:
        store, runs = self._store, [(entry.name, entry.fit) for entry in self._store.history.entries]
        drawn = runs_figure(runs, store.picked, store.result.fit.time_unit) if store.result and store.picked else None
        self._plots.param.update(objects=[plot_pane(drawn, **_FILL)] if drawn else [], visible=bool(drawn))
        self._forget.visible = len(runs) > 1
        names = [f"{place}: {name}" for place, (name, _) in enumerate(runs, 1)][-_MOST_NAMED:]
        if len({name for name, _ in runs}) == 1:
            names = [f"{runs[0][0]}, each time that it was fitted"]
        try:
            moved = words.moved(store.history, _MOST_MOVED)
        except InputError as error:
            moved = note(error.problem[0].upper() + error.problem[1:], "remark")
        self._note.write(*[note(_MARKERS, "key"), note(" · ".join(names), "key")] * bool(drawn), moved)

    def __panel__(self) -> pn.Column:
        return column(self._plots, self._note, self._forget)
