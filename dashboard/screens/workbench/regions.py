"""The list of kernels and covariances, and the region of the picked one."""

from collections.abc import Iterable, Sequence
from typing import Any

import panel as pn

from dashboard import theme
from dashboard.screens.workbench.store import Store
from dashboard.screens.workbench.survey import NO_REGIONS
from dashboard.shell.state import drawn_only
from dashboard.widgets.markup import Html, heading, note, sub, swatch, table, tag
from dashboard.widgets.parts import WRAPPED, column, faded, row, small_button, text, toggles
from dashboard.widgets.pick_list import pick_list
from nmcore.labels import count
from nmcore.tomography.regions import Region

_SYMBOLS = {"kernel": "K", "covariance": "Σ"}
_CASES = {"Without a gate": 0, "With a gate": 1}
_MAX_CONFLICTS = 6


def unknown_name(region: Region) -> str:
    """What is learned on the region."""
    if region.b is not None:
        return f"{_SYMBOLS[region.kind]}[{region.a}, {region.b}]"
    return f"λ[{region.a}]" if region.kind == "lambda" else f"rates of {region.a.sites[0]}"


def site_set(sites: Iterable[int]) -> str:
    return "{" + ", ".join(map(str, sites)) + "}" if sites else "none"


def describe(region: Region) -> Html:
    conflicts = [f"({c}, {d})" for c, d in region.conflicts[:_MAX_CONFLICTS]]
    if more := len(region.conflicts[_MAX_CONFLICTS:]):
        conflicts.append(f"{more} more")
    gate = str(region.gates) + (" (C = S·H)" if region.case == 3 else "") if region.gates else "none"
    facts = [
        ([swatch("support"), "Support ", sub("S")], site_set(region.support)),
        ([swatch("conflict"), "Conflicting pairs"], ", ".join(conflicts) or "none"),
        ([swatch("extra"), "Added sites ", sub("Q")], site_set(region.extra)),
        ([swatch("gate"), "Midpoint gate ", tag("i", "W")], gate),
        (["Region ", sub("I")], site_set(region.sites)),
        ("Measured in", f"round {region.round + 1}, with {count(region.n_settings, 'setting')}"),
    ]
    return table(facts)


def _cells(regions: Sequence[Region]) -> tuple[Any, ...]:
    """The row of one pair: its widest region, and the round of each."""
    widest = max(regions, key=lambda region: len(region.sites))
    rounds = [(str(region.round + 1), theme.round_colour(region.round)) for region in regions]
    return unknown_name(widest), site_set(widest.sites), site_set(widest.extra), rounds


def _advice(store: Store) -> str:
    """What to say while no pair is picked."""
    structure = store.structure
    if store.survey is None:
        return "Finding the regions…"
    if store.survey.regions:
        return "Pick a pair here, or on the lattice, to see which qubits must be measured to learn it."
    if structure.named:
        return NO_REGIONS
    if structure.spectra or structure.telegraphs:
        return "Only kernels and covariances have regions. The likelihood learns telegraphs and spectra without."
    if store.survey.problem:
        return "The regions cannot be found until the problem shown under the lattice is mended."
    if not structure.n_sites:
        return "Place qubits with Site, and join them with Bond. Or start from Presets."
    return "There is no noise to learn yet. Choose X, Y or Z, click sites or a bond, and press Add coupling K."


def regions_view(store: Store) -> pn.Column:
    def title() -> Html:
        return heading(f"The region of {unknown_name(store.lit[0])}" if store.picked else "Regions")

    def show_ladder() -> None:
        store.pick(store.focus.pair)
        store.explain()

    with drawn_only(lambda: store.survey):
        listed = pick_list(
            ("Pair", "Region", "Added", "Round"),
            lambda: {pair: _cells(regions) for pair, regions in store.regions.items()},
            store.pick,
            lambda: store.focus.pair,
            visible=lambda: store.regions,
        )
    return column(
        text(title, margin=(10, 12, 2, 12)),
        toggles(
            _CASES, lambda: store.focus.region % 2, store.pick_region, visible=lambda: store.picked[1:], margin=(4, 12)
        ),
        text(lambda: describe(store.lit[0]) if store.picked else note(_advice(store))),
        row(
            small_button("Largest region", store.pick_largest, visible=lambda: store.regions),
            small_button("Show its ladder", show_ladder, visible=lambda: store.picked),
            styles=WRAPPED,
        ),
        faded(listed, lambda: not store.survey),
    )
