"""The picked parameter: its data, curve, band and residuals."""

from functools import partial
from typing import Any

import panel as pn
from bokeh.models import ColumnDataSource, Scatter, TapTool

from dashboard import theme
from dashboard.report import pulses
from dashboard.screens.fit.parts import text, toggles
from dashboard.screens.fit.store import FitStore
from dashboard.screens.fit.words import budget, heading, note
from dashboard.shell.state import follow, listen
from dashboard.widgets.parts import Html, button, column, row
from dashboard.widgets.plots.pane import plot_pane
from nmcore import plots
from nmcore.estimate.fit import Curve
from nmcore.estimate.series.estimator import SeriesWorkings

_MOST_SIGNALS = 6
_DERIVED = "It follows from other rows of the table. Pick one of those to see its signals."


class CurvesView(pn.viewable.Viewer):
    def __init__(self, store: FitStore) -> None:
        super().__init__()
        self._store = store
        self._heading, self._hint = text(margin=(8, 12, 0, 12)), text(margin=(0, 12, 6, 12))
        self._budget = text(margin=(0, 12, 4, 12))  # below the plot, whose axis it would push out of a low window
        self._signal = toggles(["1"], sx={"& .MuiToggleButton-root": {"padding": "2px"}}, margin=(6, 12, 2, 0))
        self._plots, self._pulses = column(), text(margin=(0, 6))
        self._curves: dict[str, Curve] = {}
        self._shown = ("", "")  # the row and the signal, which a refit keeps
        self._retrace = button(
            "Show its ladder", partial(store.retrace, True), variant="outlined", size="small", margin=(6, 12, 2, 0)
        )
        label = text(note("Signal"), sizing_mode="fixed", width=62, height=24, margin=(9, 0, 0, 12))
        self._choices = row(label, self._signal, self._retrace, margin=0)
        self._left_out = ColumnDataSource({"x": []})
        listen(self._signal, lambda _: self._draw_plots())
        follow(store, ["picked", "lab"], lambda: self._heading.write(heading(store)))
        follow(store, ["result", "picked", "curves"], self._draw)
        follow(store, ["choices"], self._mark)

    def _draw(self) -> None:
        store, curves, picked = self._store, self._store.curves, self._store.picked
        series = store.result is not None and isinstance(store.result.fit.workings, SeriesWorkings)
        self._retrace.visible = bool(series and picked and picked.shown_by and picked.power)
        self._budget.write(note(budget(store.result.fit, picked)) if store.result and picked else "")
        self._plots.styles = self._plots.styles | {"visibility": "hidden" if curves is None else "visible"}
        if curves is not None:
            self._curves = {str(n): curve for n, curve in enumerate(curves[:_MOST_SIGNALS], 1)}
            kept = (n for n, curve in self._curves.items() if picked and (picked.name, curve.label) == self._shown)
            self._signal.param.update(options=list(self._curves) or ["1"], value=next(kept, "1"))
            self._choices.visible = bool(curves)
            self._draw_plots()

    def _draw_plots(self) -> None:
        result, picked = self._store.result, self._store.picked
        if not (result and result.request and picked and (curve := self._curves.get(self._signal.value))):
            saved = result is not None and result.request is None
            self._plots.param.update(objects=[], visible=False)
            self._pulses.write()
            why = _DERIVED if picked and not picked.shown_by else "No measured signal bears on it."
            self._hint.write(note("A saved result holds no data." if saved else why))
            return
        self._shown = picked.name, curve.label
        plot = plots.curve(curve, result.fit.time_unit, left_out=result.request.choices.durations)
        self._plots.param.update(objects=[plot_pane(plot, on_figures=self._let_drop, min_height=270)], visible=True)
        self._pulses.write(Html(pulses.picture(curve.sequence, curve.sites)))
        self._hint.write(note("Δ = data − fit. Click a point to leave out its duration.", "key"))

    def _let_drop(self, figures: list[Any]) -> None:
        self._left_out = ColumnDataSource({"x": sorted(self._store.choices.durations)})
        for figure in figures:
            dots = [renderer for renderer in figure.renderers if isinstance(renderer.glyph, Scatter)]
            figure.vspan(x="x", source=self._left_out, line_color=theme.PURPLE, line_width=5, line_alpha=0.25)
            figure.add_tools(TapTool(renderers=dots, visible=False))
            for points in dots:
                points.nonselection_glyph, points.selection_glyph, points.glyph.hit_dilation = None, None, 2
                points.data_source.selected.on_change("indices", partial(self._tapped, points.data_source))

    def _tapped(self, source: Any, attr: str, old: list[int], new: list[int]) -> None:
        if new:
            self._store.toggle_duration(source.data["x"][new[0]])
            source.selected.indices = []

    def _mark(self) -> None:
        self._left_out.data = {"x": sorted(self._store.choices.durations)}

    def __panel__(self) -> pn.Column:
        return column(self._heading, self._choices, self._pulses, self._plots, self._budget, self._hint)
