"""Which train of pulses keeps the chip alive, and each atom's excitation."""

from itertools import islice

import panel as pn
import panel_material_ui as pmui

from dashboard.report import pulses
from dashboard.screens.fit.derived import Derived, ranks_trains, telling_duration
from dashboard.screens.fit.parts import text
from dashboard.screens.fit.store import FitStore
from dashboard.screens.fit.words import note
from dashboard.shell.state import follow, listen
from dashboard.widgets.parts import Html, column, row, tag
from dashboard.widgets.plots.pane import plot_pane
from nmcore import plots
from nmcore.data.sequence import Sequence
from nmcore.errors import InputError
from nmcore.estimate.curves import excitations, is_quench
from nmcore.estimate.predictions import Ranking
from nmcore.io import fields
from nmcore.labels import measured, time_name
from nmcore.progress import Workers

_MOST_ATOMS = 12  # in one plot
_ALL = "all"


def _awaited(derived: Derived) -> Html:
    return tag("p", derived.problem, cls="problem", role="alert") if derived.problem else note("Working it out…")


def best_train(ranking: Ranking, fit_verdict: str) -> list[Html]:
    """The winner and its pulses. The fit's own reasons stand beside the verdict already."""
    best = ranking.trains[0]
    doubts = ranking.reasons[fit_verdict != "good" :]
    return [
        tag("h2", f"Best: {best.name} ", tag("span", ranking.verdict, cls=f"badge {ranking.verdict}")),
        note(f"It keeps a coherence of {measured(best.coherence, best.error)}."),
        *(note(doubt, "warning") for doubt in doubts),
        Html(pulses.picture(Sequence.parse(best.pulses, len(best.by_qubit)), most=None)),
    ]


class TrainsView(pn.viewable.Viewer):
    """A duration that was typed holds for the results to come."""

    def __init__(self, store: FitStore) -> None:
        super().__init__()
        self._store = store
        self._typed = ""
        slim = {"& input": {"paddingBlock": "6.5px"}}
        self._duration = pmui.TextInput(label="Keep alive for", width=130, margin=(14, 0, 2, 12), sx=slim)
        self._unit = text(margin=(19, 12, 0, 8))
        self._best, self._cell, self._plots = text(), text(margin=(0, 12, 6, 12)), column()
        listen(self._duration, self._type)
        follow(store, ["result"], self._ask)
        follow(store.trains, ["value", "problem"], self._draw)

    def _type(self, typed: str) -> None:
        self._typed = typed.strip()
        self._ask()

    def _ask(self) -> None:
        store = self._store
        if store.result is None or not ranks_trains(fit := store.result.fit):
            store.trains.clear()
            return
        self._unit.write(tag("p", time_name(fit.time_unit)))
        if not self._typed:
            self._duration.value = f"{telling_duration(fit):g}"
        try:
            duration = fields.real(self._typed, "duration") if self._typed else telling_duration(fit)
        except InputError as error:
            store.trains.clear(str(error))
        else:
            store.trains.ask(lambda progress: fit.decouple(duration, progress=progress))

    def _draw(self) -> None:
        result, ranking = self._store.result, self._store.trains.value
        if result is None or ranking is None:
            self._best.write(_awaited(self._store.trains))
            self._plots[:] = []
            self._cell.write()
            return
        self._best.write(*best_train(ranking, result.fit.verdict))
        self._plots[:] = [plot_pane(plots.trains(ranking, result.fit.time_unit), min_height=220)]
        cell = ranking.trains[0].pulses
        self._cell.write(*[tag("div", "In a plan: ", tag("span", cell, cls="cell"), cls="key")] * bool(cell))

    def __panel__(self) -> pn.Column:
        return column(row(self._duration, self._unit, margin=0), self._best, self._plots, self._cell)


class AtomsView(pn.viewable.Viewer):
    def __init__(self, store: FitStore) -> None:
        super().__init__()
        self._store = store
        self._choice = pmui.Select(label="Atom", options=[_ALL], size="small", width=130, margin=(14, 12, 0, 12))
        self._plots, self._note = column(), text(margin=(0, 12, 6, 12))
        listen(self._choice, lambda _: self._draw_plot())
        follow(store, ["result"], self._ask)
        follow(store.atoms, ["value", "problem"], self._draw)

    def _ask(self) -> None:
        store = self._store
        if store.result and is_quench(fit := store.result.fit):
            store.atoms.ask(lambda progress: excitations(fit, Workers(None, progress)))
        else:
            store.atoms.clear()

    def _draw(self) -> None:
        if curves := self._store.atoms.value:
            options = [_ALL, *map(str, curves)]
            kept = self._choice.value if self._choice.value in options else _ALL
            self._choice.param.update(options=options, value=kept)
        self._draw_plot()

    def _draw_plot(self) -> None:
        result, curves = self._store.result, self._store.atoms.value
        if result is None or not curves:
            self._plots[:] = []
            self._note.write(_awaited(self._store.atoms) if curves is None else note("No atom was read."))
            return
        if self._choice.value == _ALL:
            plot = plots.excitations(dict(islice(curves.items(), _MOST_ATOMS)), result.fit.time_unit)
            about = "An atom’s chance of 1 runs from its own line up to the next."
            about += f" The first {_MOST_ATOMS} are drawn." * (len(curves) > _MOST_ATOMS)
        else:
            plot = plots.curve(curves[int(self._choice.value)], result.fit.time_unit, of="P(1)")
            about = "Δ = data − fit."
        self._plots[:] = [plot_pane(plot, min_height=270)]
        self._note.write(note(about, "key"))

    def __panel__(self) -> pn.Column:
        return column(self._choice, self._plots, self._note)
