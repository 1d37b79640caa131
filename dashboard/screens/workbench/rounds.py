"""All rounds at a glance, and the regions of the lit one."""

import json
from collections.abc import Callable
from functools import partial
from typing import Any

import panel as pn

from dashboard import theme
from dashboard.screens.workbench.focus import Focus
from dashboard.screens.workbench.regions import site_set, unknown_name
from dashboard.screens.workbench.store import Store
from dashboard.screens.workbench.survey import NO_REGIONS
from dashboard.shell.state import drawn_only
from dashboard.widgets.canvas.component import RoundStrip
from dashboard.widgets.canvas.scene import outline, region_name
from dashboard.widgets.markup import heading, note
from dashboard.widgets.parts import column, faded, row, small_button, text, widget
from dashboard.widgets.pick_list import pick_list
from nmcore.labels import count

_PLAY_PERIOD_MS = 900
_CASES = ("one trace each", "tomography, no gate", "tomography, Pauli gates", "tomography, C gates")
_PLAY = {"label": "Play rounds", "icon": "play_arrow"}
_PAUSE = {"label": "Pause", "icon": "pause"}
_button = partial(small_button, variant="text", margin=0)


def _caption(store: Store) -> Any:
    if store.focus.round is not None:
        about = f"{count(len(store.lit), 'region')}: {_CASES[store.lit[0].case]}"
        return heading(f"Round {store.focus.round + 1} of {len(store.rounds)}"), note(about)
    advice = "Click one to see its regions." if store.rounds else "This model has none yet."
    about = f"Regions that share no site are measured in the same shots: a round. {advice}"
    return note(NO_REGIONS if store.structure.named else about)


def rounds_view(store: Store) -> pn.Column:
    def play() -> None:
        if store.focus.round is None or (store.screen, store.panel) != ("Workbench", "Rounds"):
            timer.stop()
        else:
            store.step_round(1)

    timer = pn.state.add_periodic_callback(play, _PLAY_PERIOD_MS, start=False)

    def toggle() -> None:
        timer.running = not timer.running
        store.step_round(int(timer.running))

    def paused(act: Callable[..., object]) -> Callable[..., object]:
        return lambda *arguments: (timer.stop(), act(*arguments))

    def light(index: int) -> None:
        if store.survey:
            store.focus = Focus(round=index).within(store.survey)

    def thumbnails() -> str:
        rounds = [
            {"colour": theme.round_colour(index), "regions": [region.sites for region in regions]}
            for index, regions in enumerate(store.rounds)
        ]
        return json.dumps(outline(store.structure.lattice) | {"rounds": rounds})

    def regions() -> dict[int, tuple[str, ...]]:
        return {
            index: (region_name(index), unknown_name(region), site_set(region.sites), str(region.gates or "none"))
            for index, region in enumerate(store.lit)
        }

    with drawn_only(lambda: store.survey):
        strip = widget(
            RoundStrip,
            paused(light),
            rounds=thumbnails,
            marked=lambda: -1 if store.focus.round is None else store.focus.round,
            sizing_mode="stretch_width",
            margin=(8, 12),
        )
        steps = row(
            _button("Back", paused(partial(store.step_round, -1)), icon="skip_previous"),
            playing := _button(action=toggle, **_PLAY),
            _button("Next", paused(partial(store.step_round, 1)), icon="skip_next"),
            visible=lambda: store.rounds,
            styles={"justify-content": "space-between"},
        )
        listed = pick_list(
            ("", "Learns", "Region", "Gate"),
            regions,
            paused(lambda index: store.pick_region(-1 if index == store.focus.region else index)),
            lambda: store.focus.region,
            visible=lambda: store.focus.round is not None,
            min_height=70,
        )
        whole = column(strip, steps, text(partial(_caption, store)), listed)
    timer.param.watch(lambda event: playing.param.update(_PAUSE if event.new else _PLAY), "running")
    return faded(whole, lambda: not store.survey)
