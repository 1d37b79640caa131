"""Stepping through the rounds, and the totals."""

from functools import partial

import panel as pn

from dashboard import theme
from dashboard.screens.workbench.store import Store
from dashboard.shell.state import follow
from dashboard.widgets.parts import Text, button, row, tag
from nmcore.labels import count, power_of_ten

_PLAY_PERIOD_MS = 900
_CASES = ("one trace each", "tomography, no gate", "tomography, Pauli gates", "tomography, C gates")


class RoundsView(pn.viewable.Viewer):
    def __init__(self, store: Store) -> None:
        super().__init__()
        self._store = store
        self._timer: pn.io.PeriodicCallback | None = None
        self._back = button("Back", partial(self._step, -1), icon="skip_previous", size="small")
        self._play = button("Play rounds", self._toggle, icon="play_arrow", size="small", width=118)
        self._next = button("Next", partial(self._step, 1), icon="skip_next", size="small")
        self._caption = Text(align="center", margin=(0, 6))
        self._totals = Text(margin=(0, 12, 8, 12))
        follow(store, ["survey", "focus", "settings"], self._draw)

    def _step(self, step: int) -> None:
        self._pause()
        self._store.step_round(step)

    def _toggle(self) -> None:
        if self._timer:
            self._pause()
            return
        self._store.step_round(1)
        self._timer = pn.state.add_periodic_callback(partial(self._store.step_round, 1), _PLAY_PERIOD_MS)
        self._play.param.update(label="Pause", icon="pause")

    def _pause(self) -> None:
        if self._timer:
            self._timer.stop()
            self._timer = None
            self._play.param.update(label="Play rounds", icon="play_arrow")

    def _draw(self) -> None:
        store, survey = self._store, self._store.survey
        n_rounds = len(survey.schedule.rounds) if survey else 0
        if store.focus.round is None:
            self._pause()
        if survey:
            self._back.disabled = self._play.disabled = self._next.disabled = not n_rounds
        if survey and store.focus.round is not None:
            about = f"{count(len(store.lit), 'region')}: {_CASES[store.lit[0].case]}"
            self._caption.write(tag("b", f"Round {store.focus.round + 1} of {n_rounds}"), tag("p", about, cls="muted"))
        else:
            self._caption.write(tag("p", "Disjoint regions share a round.", cls="muted"))
        self._totals.write(tag("div", *(tag("p", tag("b", n), " ", noun) for noun, n in self._count()), cls="totals"))

    def _count(self) -> list[tuple[str, str]]:
        survey = self._store.survey
        totals = dict.fromkeys(("rounds", "circuits", "shots"), "–" if survey and survey.problem else "…")
        if survey and (survey.schedule.regions or not survey.problem):
            totals["rounds"] = f"{len(survey.schedule.rounds):,}"
        if survey and survey.circuits is not None:
            shots = self._store.settings.shots or survey.shots
            totals["circuits"] = f"{survey.circuits:,}"
            totals["shots"] = " to ".join(dict.fromkeys(map(power_of_ten, (*shots[:1], *shots[-1:])))) or "–"
        return [("sites", f"{self._store.model.structure.n_sites:,}"), *totals.items()]

    def __panel__(self) -> pn.Column:
        return pn.Column(
            row(self._back, self._play, self._next, self._caption, min_height=56),
            self._totals,
            sizing_mode="stretch_width",
            margin=0,
            styles={"border-top": f"1px solid {theme.RULE}"},
        )
