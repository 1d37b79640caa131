"""The picked parameter: its data, curve, band and residuals."""

from functools import partial
from typing import Any

import panel as pn
from bokeh.models import ColumnDataSource, TapTool

from dashboard import theme
from dashboard.report.figures import curve_figure, residual_figure
from dashboard.screens.fit.parts import Echo, text, toggles
from dashboard.screens.fit.store import FitStore
from dashboard.screens.fit.words import heading, note
from dashboard.shell.state import follow
from dashboard.widgets.parts import button, column, key, row
from dashboard.widgets.plots.pane import plot_pane
from nmcore.estimate.fit import Curve
from nmcore.estimate.series.estimator import SeriesWorkings

_MOST_SIGNALS = 6
_KEY = {"fitted": "fit", "band": "±2σ", "unused": "not used", "out": "left out"}


class CurvesView(pn.viewable.Viewer):
    def __init__(self, store: FitStore) -> None:
        super().__init__()
        self._store, self._echo = store, Echo()
        self._heading, self._key = text(margin=(8, 12, 0, 12)), text(margin=(0, 12, 6, 12))
        self._signal = toggles(["1"], sx={"& .MuiToggleButton-root": {"paddingBlock": "2px"}}, margin=(6, 12, 2, 0))
        self._plots = column(styles={"min-height": "0"})
        self._curves: dict[str, Curve] = {}
        self._retrace = button(
            "Show its ladder", partial(store.retrace, True), variant="outlined", size="small", margin=(6, 12, 2, 0)
        )
        self._choices = row(
            text(note("Signal"), sizing_mode="fixed", width=56, height=24, margin=(9, 0, 0, 12)), margin=0
        )
        self._choices.extend([self._signal, self._retrace])
        self._left_out = ColumnDataSource({"x": []})
        self._echo.listen(self._signal, lambda _: self._draw_plots())
        follow(store, ["result", "picked", "curves"], self._draw)
        follow(store, ["choices"], self._mark)

    def _draw(self) -> None:
        store, curves = self._store, self._store.curves
        self._heading.write(heading(store))
        series = store.result is not None and isinstance(store.result.fit.workings, SeriesWorkings)
        self._retrace.visible = bool(series and store.picked and store.picked.power)
        self._plots.styles = self._plots.styles | {"visibility": "hidden" if curves is None else "visible"}
        if curves is not None:
            self._curves = {str(n): curve for n, curve in enumerate(curves[:_MOST_SIGNALS], 1)}
            self._echo.set(self._signal, options=list(self._curves) or ["1"], value="1")
            self._choices.visible = bool(curves)
            self._draw_plots()

    def _draw_plots(self) -> None:
        store, result = self._store, self._store.result
        if not (result and (curve := self._curves.get(self._signal.value))):
            saved = result is not None and result.request is None
            self._plots.param.update(objects=[], visible=False)
            self._key.write(note("A saved result holds no data." if saved else "No measured signal bears on it."))
            return
        above = curve_figure(curve, result.fit.time_unit)
        figures = [above]
        if len(curve.grid):
            figures.append(residual_figure(curve, result.fit.time_unit, above))
            above.xaxis.axis_label = None
        self._left_out = ColumnDataSource({"x": sorted(store.choices.durations)})
        for figure in figures:
            self._let_drop(figure, curve)
        self._plots.visible = True
        shares = ({"flex": f"{share} 1 0"} for share in (3, 2))
        self._plots[:] = [
            plot_pane(figure, sizing_mode="stretch_both", height=None, min_height=110, styles=share)
            for figure, share in zip(figures, shares, strict=False)
        ]
        self._key.write(key(_KEY), note("Click a point to leave out its duration, and press Refit.", "key"))

    def _let_drop(self, figure: Any, curve: Curve) -> None:
        figure.vspan(x="x", source=self._left_out, line_color=theme.PURPLE, line_width=5, line_alpha=0.4)
        points = figure.select_one({"name": "points"})
        points.nonselection_glyph, points.glyph.hit_dilation = None, 2
        figure.add_tools(TapTool(renderers=[points], visible=False))
        selection = points.data_source.selected

        def tapped(attr: str, old: list[int], new: list[int]) -> None:
            if new:
                self._store.toggle_duration(curve.durations[new[0]])
                selection.indices = []

        selection.on_change("indices", tapped)

    def _mark(self) -> None:
        self._left_out.data = {"x": sorted(self._store.choices.durations)}

    def __panel__(self) -> pn.Column:
        return column(self._heading, self._choices, self._plots, self._key)
