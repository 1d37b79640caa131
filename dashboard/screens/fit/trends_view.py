"""The picked parameter against the shots used, and from run to run."""

import panel as pn

from dashboard.screens.fit import words
from dashboard.screens.fit.parts import STANDING, text
from dashboard.screens.fit.store import FitStore
from dashboard.screens.fit.words import note
from dashboard.shell.state import follow
from dashboard.widgets.parts import button, column, tag
from dashboard.widgets.plots.pane import plot_pane
from nmcore import plots

_MOST_MOVED = 12
_MOST_NAMED = 6


class ShotsView(pn.viewable.Viewer):
    def __init__(self, store: FitStore) -> None:
        super().__init__()
        self._store = store
        self._start = button("Fit fewer shots", store.fit_fewer_shots, variant="contained", margin=10)
        self._plots, self._note = column(), text(margin=(8, 12))
        follow(store, ["by_shots", "picked", "lab"], self._draw)
        follow(store, [*STANDING, "run", "by_shots"], self._draw_button)

    def _draw(self) -> None:
        store = self._store
        picked = store.picked if store.by_shots else None
        drawn = picked and plots.shots(store.by_shots, picked.name, lab=store.lab)
        self._plots.param.update(objects=[plot_pane(drawn, min_height=320)] if drawn else [], visible=bool(drawn))
        if picked:
            self._note.write(*[note(f"None of these fits has a value for {picked.title(store.lab)}.")] * (not drawn))
        else:
            self._note.write(
                tag("h2", "Has it converged?"),
                note(
                    "Fit a random half of the measured shots, then half of those, and so on. A sound estimate stays "
                    "within its error bars, and an error that falls as 1/√S says what more shots would gain. "
                    "These errors leave out the suspects, which more shots need not shrink."
                ),
            )

    def _draw_button(self) -> None:
        store, result = self._store, self._store.result
        ready = result and result.request and not (result.failed or store.stale or store.running)
        self._start.param.update(disabled=not ready, visible=len(store.by_shots) < 2)

    def __panel__(self) -> pn.Column:
        return column(self._plots, self._note, self._start)


class RunsView(pn.viewable.Viewer):
    def __init__(self, store: FitStore) -> None:
        super().__init__()
        self._store = store
        self._plots, self._note = column(), text()
        self._forget = button("Forget earlier runs", store.forget_runs, size="small")
        follow(store, ["history", "picked", "lab"], self._draw)

    def _draw(self) -> None:
        store, runs = self._store, [(entry.name, entry.fit) for entry in self._store.history.entries]
        drawn = store.picked and plots.runs(runs, store.picked.name, lab=store.lab)
        self._plots.param.update(objects=[plot_pane(drawn, min_height=200)] if drawn else [], visible=bool(drawn))
        self._forget.visible = bool(store.batch.earlier or store.batch.saved) and len(runs) > 1
        names = " · ".join([f"{place}: {name}" for place, (name, _) in enumerate(runs, 1)][-_MOST_NAMED:])
        moved = words.moved(store.history, store.lab, _MOST_MOVED)
        if len(runs) == 1:
            moved.append(note("Drop the next run's counts, or a saved result, to see what moved.", "remark"))
        self._note.write(note(names, "key"), *moved)

    def __panel__(self) -> pn.Column:
        return column(self._plots, self._note, self._forget)
