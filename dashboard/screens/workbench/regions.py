"""The list of kernels and covariances, and the region of the picked one."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import panel as pn
import panel_material_ui as pmui

from dashboard import theme
from dashboard.screens.workbench.store import Store
from dashboard.screens.workbench.survey import NO_REGIONS
from dashboard.shell.state import follow, listen
from dashboard.widgets.parts import Html, Text, button, column, row, sub, tag
from dashboard.widgets.pick_list import Cell, PickList
from nmcore.labels import count
from nmcore.model.pauli import Pair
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
        ([tag("span", cls="swatch support"), "Support ", sub("S")], site_set(region.support)),
        ([tag("span", cls="swatch conflict"), "Conflicting pairs"], ", ".join(conflicts) or "none"),
        ([tag("span", cls="swatch extra"), "Added sites ", sub("Q")], site_set(region.extra)),
        ([tag("span", cls="swatch gate"), "Midpoint gate ", tag("i", "W")], gate),
        (["Region ", sub("I")], site_set(region.sites)),
        (["Measured in"], f"round {region.round + 1}, with {count(region.n_settings, 'setting')}"),
    ]
    return tag("table", *(tag("tr", tag("th", *label), tag("td", value)) for label, value in facts))


def _cells(regions: Sequence[Region]) -> tuple[Cell, ...]:
    """The row of one pair: its widest region, and the round of each."""
    widest = max(regions, key=lambda region: len(region.sites))
    rounds = [(str(region.round + 1), theme.round_colour(region.round)) for region in regions]
    return unknown_name(widest), site_set(widest.sites), site_set(widest.extra), rounds


class RegionsView(pn.viewable.Viewer):
    def __init__(self, store: Store) -> None:
        super().__init__()
        self._store = store
        self._pairs: list[Pair] = []
        self._title = Text(margin=(10, 12, 2, 12))
        self._case = pmui.RadioButtonGroup(
            options=_CASES,
            size="small",
            variant="outlined",
            sizing_mode="stretch_width",
            margin=(4, 12),
            sx={"& .MuiToggleButton-root": {"p": "4px"}},
        )
        listen(self._case, self._choose_case)
        self._facts = Text()
        self._largest = button(
            "Largest region", store.pick_largest, size="small", variant="outlined", sx={"py": 0.3, "px": 1}
        )
        self._explain = button(
            "Show its ladder", self._show_ladder, size="small", variant="outlined", sx={"py": 0.3, "px": 1}
        )
        self._list = PickList(("Pair", "Region", "Added", "Round"), self._choose_pair)
        follow(store, ["survey"], self._draw_list)
        follow(store, ["survey", "focus"], self._draw_region)

    def _choose_pair(self, index: int) -> None:
        if self._store.survey and index in range(len(self._pairs)):
            self._store.pick(self._pairs[index])

    def _show_ladder(self) -> None:
        self._store.pick(self._store.focus.pair)
        self._store.explain()

    def _choose_case(self, index: int) -> None:
        if index in range(len(self._store.picked)):
            self._store.focus = replace(self._store.focus, region=index)

    def _draw_list(self) -> None:
        survey = self._store.survey
        self._list.styles = {"opacity": "1" if survey else "0.35"}
        if survey:
            self._pairs = list(survey.regions)
            self._list.visible = bool(self._pairs)
            self._list.fill([_cells(regions) for regions in survey.regions.values()])

    def _draw_region(self) -> None:
        store = self._store
        picked = store.picked
        self._largest.visible, self._explain.visible = bool(store.survey and store.survey.regions), bool(picked)
        self._case.visible = len(picked) > 1
        self._list.marked = self._pairs.index(store.focus.pair) if picked and store.focus.pair in self._pairs else -1
        if picked:
            (region,) = store.lit
            self._title.write(tag("h2", f"The region of {unknown_name(region)}"))
            self._facts.write(describe(region))
            self._case.value = picked.index(region)
            return
        if store.survey is None:
            advice = "Finding the regions…"
        elif store.survey.regions:
            advice = "Pick a pair here, or on the lattice, to see which qubits must be measured to learn it."
        elif store.model.structure.named:
            advice = NO_REGIONS
        elif store.model.structure.spectra or store.model.structure.telegraphs:
            advice = "Only kernels and covariances have regions. The likelihood learns telegraphs and spectra without."
        elif store.survey.problem:
            advice = "The regions cannot be found until the problem shown under the lattice is mended."
        elif not store.model.structure.n_sites:
            advice = "Place qubits with Site, and join them with Bond. Or start from Presets."
        else:
            advice = (
                "There is no noise to learn yet. Choose X, Y or Z, click sites or a bond, and press Add coupling K."
            )
        self._title.write(tag("h2", "Regions"))
        self._facts.write(tag("p", advice, cls="muted"))

    def __panel__(self) -> pn.Column:
        return column(
            self._title,
            self._case,
            self._facts,
            row(self._largest, self._explain, styles={"flex-wrap": "wrap"}),
            self._list,
        )
