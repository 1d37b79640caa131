"""All rounds at a glance, and the regions of the lit one."""

from dataclasses import replace
from functools import partial

import panel as pn

from dashboard.screens.workbench.focus import Focus
from dashboard.screens.workbench.regions import site_set, unknown_name
from dashboard.screens.workbench.store import Store
from dashboard.screens.workbench.survey import NO_REGIONS
from dashboard.shell.state import follow
from dashboard.widgets.canvas.component import RoundStrip
from dashboard.widgets.canvas.scene import region_name
from dashboard.widgets.parts import Text, button, column, row, tag
from dashboard.widgets.pick_list import PickList
from nmcore.labels import count

_PLAY_PERIOD_MS = 900
_CASES = ("one trace each", "tomography, no gate", "tomography, Pauli gates", "tomography, C gates")
_TIGHT = {"size": "small", "margin": 0, "sx": {"whiteSpace": "nowrap", "minWidth": 0}}


class RoundsView(pn.viewable.Viewer):
    def __init__(self, store: Store) -> None:
        super().__init__()
        self._store = store
        self._timer: pn.io.PeriodicCallback | None = None
        self._strip = RoundStrip(self._pick, sizing_mode="stretch_width", margin=(8, 12, 2, 12))
        self._back = button("Back", partial(self._step, -1), icon="skip_previous", **_TIGHT)
        self._play = button("Play rounds", self._toggle, icon="play_arrow", **_TIGHT)
        self._next = button("Next", partial(self._step, 1), icon="skip_next", **_TIGHT)
        self._caption = Text(margin=(2, 12))
        self._list = PickList(("", "Learns", "Region", "Gate"), self._single_out)
        self._list.min_height = 70
        follow(store, ["survey", "model", "panel"], self._draw_strip)
        follow(store, ["survey", "focus", "panel", "screen"], self._draw)

    def _pick(self, index: int) -> None:
        self._pause()
        if self._store.survey:
            self._store.focus = Focus(round=index).within(self._store.survey)

    def _single_out(self, index: int) -> None:
        self._pause()
        if (focus := self._store.focus).round is not None:
            self._store.focus = replace(focus, region=-1 if index == focus.region else index)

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

    def _draw_strip(self) -> None:
        store = self._store
        self._strip.styles = {"opacity": "1" if store.survey else "0.35"}
        if store.survey and store.panel == "Rounds":
            self._strip.fill(store.model.structure.lattice, store.survey.schedule)

    def _draw(self) -> None:
        store, survey, lit = self._store, self._store.survey, self._store.focus.round
        if lit is None or (store.screen, store.panel) != ("Workbench", "Rounds"):
            self._pause()
        if survey is None or store.panel != "Rounds":
            return
        n_rounds = len(survey.schedule.rounds)
        self._back.disabled = self._play.disabled = self._next.disabled = not n_rounds
        self._strip.marked, self._list.visible = -1 if lit is None else lit, lit is not None
        if lit is None:
            advice = "Click one to see its regions." if n_rounds else "This model has none yet."
            about = f"Regions that share no site are measured in the same shots: a round. {advice}"
            self._caption.write(tag("p", NO_REGIONS if store.model.structure.named else about, cls="muted"))
            return
        about = f"{count(len(store.lit), 'region')}: {_CASES[store.lit[0].case]}"
        self._caption.write(tag("h2", f"Round {lit + 1} of {n_rounds}"), tag("p", about, cls="muted"))
        self._list.marked = store.focus.region
        self._list.fill(
            [
                (region_name(index), unknown_name(region), site_set(region.sites), str(region.gates or "none"))
                for index, region in enumerate(store.lit)
            ]
        )

    def __panel__(self) -> pn.Column:
        steps = row(self._back, self._play, self._next, styles={"justify-content": "space-between"})
        return column(self._strip, steps, self._caption, self._list)
