"""The fit behind one point of the sweep."""

from typing import Any

import panel as pn
import panel_material_ui as pmui

from dashboard.screens.workbench.convergence import status
from dashboard.screens.workbench.store import Store
from dashboard.shell.state import follow
from dashboard.widgets.ladder.view import LadderView
from dashboard.widgets.noise import kernel_pairs, kernel_panel, sigma_panel
from dashboard.widgets.parts import Text, button, card, column, offer, row, tag
from nmcore.labels import power_of_ten
from nmcore.model.pauli import Pair

DETAILS = ("Ladder", "Kernels", "Σ")
_NO_LADDER = "The likelihood method fits all counts at once, so its numbers have no ladder. Run the series to see one."


class InspectView(pn.viewable.Viewer):
    def __init__(self, store: Store) -> None:
        super().__init__()
        self._store = store
        self._drawing = False
        self._drawn: object = None
        self._pairs: dict[str, Pair] = {}
        field: dict[str, Any] = {"size": "small", "sizing_mode": "stretch_width", "margin": (8, 12)}
        self._detail = pmui.RadioButtonGroup(options=list(DETAILS), variant="outlined", **field)
        self._point, self._pair = pmui.Select(label="Total shots", **field), pmui.Select(label="Kernel", **field)
        self._verdict, self._advice = Text(), Text(margin=(24, 24, 8, 24))
        self._run = button("Run the series", self._run_series, variant="contained", align="start", margin=(4, 24))
        self._empty, self._other = column(self._advice, self._run), column()
        self._ladder = LadderView(store.ladder)
        follow(store, ["screen", "detail", "run", "opened", "model", "settings", "focus", "notice"], self._draw)
        self._detail.param.watch(lambda event: self._choose(detail=event.new), "value")
        self._point.param.watch(lambda event: self._choose(opened=(event.new, (store.opened or (0, ""))[1])), "value")
        self._pair.param.watch(self._pick, "value")

    def _choose(self, **changes: object) -> None:
        if not self._drawing:
            self._store.param.update(**changes)

    def _pick(self, event: Any) -> None:
        if not self._drawing:
            self._store.pick(self._pairs.get(event.new))

    def _run_series(self) -> None:
        self._store.start("series")

    def _draw(self) -> None:
        store, run, index = self._store, self._store.run, self._store.point
        if store.screen != "Inspect":
            store.ladder.fit = None
            return
        fit = run.points[index].fit if run and index is not None else None
        store.ladder.param.update(fit=fit if store.detail == "Ladder" else None, truth=store.model.device)
        climbing, other = store.ladder.usable, fit is not None and store.detail != "Ladder"
        self._ladder.plots.visible = self._ladder.controls.visible = climbing
        self._other.visible, self._empty.visible = other, not (climbing or other)
        self._point.visible, self._pair.visible = fit is not None, False
        self._run.disabled = store.running
        self._drawing = True
        self._detail.value = store.detail
        if run and fit:
            offer(self._point, {power_of_ten(p.shots): i for i, p in enumerate(run.points)}, index)
            self._pairs = {f"K[{a}, {b}]": (a, b) for a, b in kernel_pairs(fit)}
            name = next((n for n, pair in self._pairs.items() if pair == store.focus.pair), next(iter(self._pairs), ""))
            self._pair.param.update(options=list(self._pairs) or [""], value=name)
            self._pair.visible = store.detail == "Kernels" and bool(name)
            self._advice.write(tag("p", _NO_LADDER))
            about = f"This is the first repeat. As the {fit.method} method made it, the whole fit is "
            self._verdict.write(tag("p", about, tag("b", fit.verdict), ".", cls="muted"))
            if other and self._drawn != (drawn := (fit, store.detail, name)):
                self._drawn = drawn
                self._other[:] = [sigma_panel(fit) if store.detail == "Σ" else kernel_panel(fit, self._pairs.get(name))]
        else:
            advice = "This screen shows how each number of a simulated fit came about."
            self._advice.write(tag("h2", advice), tag("p", store.notice or status(store), cls="muted"))
            self._verdict.write()
        self._drawing = False

    def __panel__(self) -> pn.Row:
        return row(
            card(self._detail, self._point, self._pair, self._ladder.controls, self._verdict, flex="22 1 0"),
            card(self._empty, self._ladder, self._other, flex="78 1 0"),
            sizing_mode="stretch_both",
            margin=0,
            min_width=1100,
        )
