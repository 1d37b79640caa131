"""The lattice beside the verdict, with the choice of what colours it."""

from collections.abc import Sequence
from typing import Any

import panel as pn
import param

from dashboard.screens.fit import chip
from dashboard.screens.fit.store import FitStore
from dashboard.shell.script import Script, source
from dashboard.shell.state import bound, follow
from dashboard.widgets.markup import Html, key, minus, paragraph, tag
from dashboard.widgets.parts import WRAPPED, column, faded, row, select, text, toggles
from nmcore.grouping import grouped
from nmcore.io.lab_table import Row
from nmcore.model.lattice import Lattice

_MOST_NAMED = 8
_EMPTY = {"Misfit": "This fit has no misfit to locate.", "Change": "No two runs have a fit of this to compare."}


class Picture(Script):
    picture = param.String()

    _esm = source(__file__, "chip.js")
    _stylesheets = [source(__file__, "chip.css")]  # noqa: RUF012


def _key(shaded: chip.Shading, lens: str) -> Html:
    if all(spot.level is None for spot in shaded.spots.values()):
        return paragraph(_EMPTY.get(lens, "None of these is known."), cls="key")
    ramp = tag("span", cls="ramp", style=f"--ramp: linear-gradient(90deg, {', '.join(shaded.colours)})")
    scale = shaded.high > shaded.low and tag("span", minus(f"{shaded.low:.3g}"), ramp, minus(f"{shaded.high:.3g}"))
    return key({}, scale, tag("span", shaded.caption))


def _sites_key(labels: Sequence[str]) -> object:
    """What the sites stand for whose labels do not fit in them, such as the settings of a scan."""
    named = [f"{site}:\u00a0{label}" for site, label in enumerate(labels) if len(label) > chip.LONGEST_LABEL]
    return named and key({}, " · ".join(named[:_MOST_NAMED]) + " …" * (len(named) > _MOST_NAMED))


def _drawing(store: FitStore) -> tuple[str, str]:
    """The picture and its key."""
    result = store.result
    picked = store.picked
    if result is None or picked is None:
        return chip.picture(Lattice() if store.unmodelled else store.structure.lattice, chip.Shading()), ""
    if (model := result.model_among(store.model)) is None:
        return "", paragraph("Drop this result’s model to see its lattice.", cls="key")
    shaded = chip.shading(result.fit, picked, store.lens, store.lab, store.history.comparison)
    marked = store.noise_sites if store.plot_tab == "Noise" else picked.sites
    keys = tag("div", _sites_key(result.fit.labels), _key(shaded, store.lens))
    return chip.picture(model.structure.lattice, shaded, marked, result.fit.labels), keys


def chip_view(store: FitStore) -> pn.Column:
    def families() -> dict[str, Any]:
        """The first row of each, but of the picked family the picked row."""
        members = grouped((one.family(store.lab), one) for one in store.rows.values())
        return {family: store.picked if store.picked in own else own[0] for family, own in members.items()}

    def choose(family: Row) -> None:
        if store.result and store.picked:
            store.pick(chip.members(store.result.fit, family).get(store.picked.sites, family).name)

    narrow = {"& .MuiToggleButton-root": {"fontSize": "14px", "padding": "5px 2px"}}
    choices = row(
        select("Show", families, lambda: store.picked, choose, sizing_mode="fixed", width=128, margin=4),
        toggles(chip.LENSES, *bound(store, "lens"), styles={"flex": "1 0 215px"}, sx=narrow, margin=4),
        visible=lambda: store.picked,
        styles=WRAPPED,
    )
    picture = Picture(
        lambda sites: store.click(tuple(sites)), sizing_mode="stretch_both", min_height=120, margin=(2, 8)
    )
    legend = text("")

    @follow
    def draw() -> None:
        picture.picture, legend.object = _drawing(store)

    return faded(column(choices, picture, legend), lambda: store.stale)
