"""The lattice beside the verdict, with the choice of what colours it."""

from collections.abc import Callable
from typing import Any

import panel as pn
import panel_material_ui as pmui
import param

from dashboard.screens.fit import chip
from dashboard.screens.fit.parts import FIELD, STANDING, grey_out, text, toggles
from dashboard.screens.fit.store import FitStore
from dashboard.shell.script import Script, source
from dashboard.shell.state import follow, listen
from dashboard.widgets.parts import Html, column, row, tag
from nmcore.io.lab_table import Row, lab_rows
from nmcore.model.lattice import Lattice

_EMPTY = {"Misfit": "This fit has no misfit to locate.", "Change": "No two runs have a fit of this to compare."}


class Picture(Script):
    picture = param.String()

    _esm = source(__file__, "chip.js")
    _stylesheets = [source(__file__, "chip.css")]  # noqa: RUF012

    def __init__(self, on_click: Callable[[chip.Sites], None], **params: Any) -> None:
        super().__init__(**params)
        self._on_click = on_click

    def _handle_msg(self, sites: list[int]) -> None:
        self._on_click(tuple(sites))


def _key(shaded: chip.Shading, lens: str) -> Html:
    if all(spot.level is None for spot in shaded.spots.values()):
        return tag("p", _EMPTY.get(lens, "None of these is known."), cls="key")
    ramp = Html(f'<span class="ramp" style="--ramp: linear-gradient(90deg, {", ".join(shaded.colours)})"></span>')
    low, high = (f"{level:.3g}".replace("-", "−") for level in (shaded.low, shaded.high))
    scale = [tag("span", low, ramp, high)] if shaded.high > shaded.low else []
    return tag("div", *scale, tag("span", shaded.caption), cls="key")


class ChipView(pn.viewable.Viewer):
    """A click picks a parameter, and then calls `opened`."""

    def __init__(self, store: FitStore, opened: Callable[[], None]) -> None:
        super().__init__()
        self._store, self._opened = store, opened
        self._family = pmui.Select(label="Show", width=128, **FIELD)
        self._lens = toggles(
            list(chip.LENSES),
            styles={"flex": "1 0 215px"},
            sx={"& .MuiToggleButton-root": {"fontSize": "14px", "padding": "5px 2px"}},
        )
        self._choices = row(self._family, self._lens, margin=(2, 8, 0, 8), styles={"flex-wrap": "wrap"})
        self._families: dict[str, Row] = {}
        self._picture = Picture(self._click, sizing_mode="stretch_both", min_height=120, margin=(2, 8))
        self._key = text(margin=(0, 12, 8, 12))
        self._whole = column(self._choices, self._picture, self._key, styles={"min-width": "0"})
        listen(self._family, self._choose_family)
        listen(self._lens, lambda _: self._draw_picture())
        follow(store, [*STANDING, "picked", "history", "lab"], self._draw)

    def _click(self, sites: chip.Sites) -> None:
        store = self._store
        if store.result and store.picked:
            store.pick(chip.clicked(store.result.fit, store.picked, sites).name)
            self._opened()

    def _choose_family(self, name: str) -> None:
        store = self._store
        if store.result and store.picked and name in self._families:
            found = chip.members(store.result.fit, self._families[name])
            store.pick((found.get(store.picked.sites) or found[min(found)]).name)

    def _draw(self) -> None:
        store, result, picked = self._store, self._store.result, self._store.picked
        self._choices.visible = bool(result and picked)
        grey_out(self._whole, store.stale)
        if result and picked:
            self._families = {}
            for one in lab_rows(result.fit).values():
                self._families.setdefault(one.family(store.lab), one)
            self._family.param.update(options=list(self._families), value=picked.family(store.lab))
        self._draw_picture()

    def _draw_picture(self) -> None:
        store, result, picked = self._store, self._store.result, self._store.picked
        if result is None or picked is None:
            lattice = Lattice() if store.unmodelled else store.model.structure.lattice
            self._picture.picture = chip.picture(lattice, chip.Shading())
            self._key.write()
        elif (model := result.model_among(store.model)) is None:
            self._picture.picture = chip.picture(Lattice(), chip.Shading())
            self._key.write(tag("p", "Drop this result’s model to see its lattice.", cls="key"))
        else:
            shaded = chip.shading(result.fit, picked, self._lens.value, store.lab, store.history.comparison)
            self._picture.picture = chip.picture(model.structure.lattice, shaded, picked.sites)
            self._key.write(_key(shaded, self._lens.value))

    def __panel__(self) -> pn.Column:
        return self._whole
