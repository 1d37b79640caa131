"""The lattice beside the verdict, with the choice of what colours it."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import panel as pn
import panel_material_ui as pmui
import param
from panel.custom import JSComponent

from dashboard.screens.fit import chip
from dashboard.screens.fit.parts import FIELD, STANDING, Echo, grey_out, text, toggles
from dashboard.screens.fit.store import FitStore
from dashboard.shell.state import follow
from dashboard.widgets.parts import Html, column, row, tag
from nmcore.errors import InputError
from nmcore.model.lattice import Lattice

_HERE = Path(__file__).parent
_EMPTY = {"Misfit": "This fit has no misfit to locate.", "Change": "A change needs two runs whose fits are not bad."}


class Picture(JSComponent):
    picture = param.String()

    _esm = (_HERE / "chip.js").read_text(encoding="utf-8")
    _stylesheets = [(_HERE / "chip.css").read_text(encoding="utf-8")]  # noqa: RUF012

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
        self._store, self._opened, self._echo = store, opened, Echo()
        self._family = pmui.Select(label="Show", width=128, **FIELD)
        self._lens = toggles(
            list(chip.LENSES), sx={"& .MuiToggleButton-root": {"fontSize": "14px", "padding": "5px 2px"}}
        )
        self._choices = row(self._family, self._lens, margin=(2, 8, 0, 8))
        self._picture = Picture(self._click, sizing_mode="stretch_both", min_height=150, margin=(2, 8))
        self._key = text(margin=(0, 12, 8, 12))
        self._whole = column(self._choices, self._picture, self._key)
        self._echo.listen(self._family, self._choose_family)
        self._echo.listen(self._lens, lambda _: self._draw())
        follow(store, [*STANDING, "picked", "history"], self._draw)

    def _click(self, sites: chip.Sites) -> None:
        store = self._store
        if store.result and store.picked:
            store.pick(chip.clicked(store.result.fit, store.picked, sites))
            self._opened()

    def _choose_family(self, name: str) -> None:
        store = self._store
        if store.result and store.picked and (found := chip.members(store.result.fit, name)):
            store.pick((found.get(store.picked.sites) or found[min(found)]).quantity)

    def _draw(self) -> None:
        store, result, picked = self._store, self._store.result, self._store.picked
        self._choices.visible = bool(result and picked)
        grey_out(self._whole, store.stale)
        if result is None or picked is None:
            self._picture.picture = chip.picture(store.model.structure.lattice, chip.Shading())
            self._key.write()
            return
        fit, name, comparison = result.fit, chip.family(picked), None
        self._echo.set(self._family, options=list(dict.fromkeys(map(chip.family, fit.places))), value=name)
        if (model := result.model_among(store.model)) is None:
            self._picture.picture = chip.picture(Lattice(), chip.Shading())
            self._key.write(tag("p", "Drop this result’s model to see its lattice.", cls="key"))
            return
        with suppress(InputError):
            comparison = None if result.failed else store.history.comparison()
        shaded = chip.shading(fit, name, self._lens.value, comparison)
        self._picture.picture = chip.picture(model.structure.lattice, shaded, picked.sites)
        self._key.write(_key(shaded, self._lens.value))

    def __panel__(self) -> pn.Column:
        return self._whole
