"""The picked parameter: its data, curve, band and residuals."""

from functools import partial
from typing import Any

import panel as pn
from bokeh.models import ColumnDataSource, Scatter, TapTool

from dashboard import theme
from dashboard.report import pulses, waveforms
from dashboard.screens.fit import words
from dashboard.screens.fit.store import FitStore
from dashboard.shell.state import bound, follow
from dashboard.widgets.markup import Html, note
from dashboard.widgets.parts import awaited, column, rebuilt, row, small_button, text, toggles
from dashboard.widgets.plots.pane import plot_pane
from nmcore import plots
from nmcore.estimate.fit import Curve
from nmcore.estimate.series.estimator import SeriesWorkings

_MOST_SIGNALS = 6
_DERIVED = "It follows from other rows of the table. Pick one of those to see its signals."


def curves_view(store: FitStore) -> pn.Column:
    left_out = [ColumnDataSource({"x": []})]  # of the plot that is shown

    def signals() -> dict[str, str]:
        return {str(n): curve.label for n, curve in enumerate((store.curves or ())[:_MOST_SIGNALS], 1)}

    def shown() -> Curve | None:
        """A refit keeps the signal that was chosen."""
        return min(store.curves or (), key=lambda curve: curve.label != store.signal, default=None)

    def tapped(source: Any, attr: str, old: list[int], new: list[int]) -> None:
        if new:
            store.toggle_duration(source.data["x"][new[0]])
            source.selected.indices = []

    def let_drop(figure: Any) -> None:
        dots = [renderer for renderer in figure.renderers if isinstance(renderer.glyph, Scatter)]
        figure.vspan(x="x", source=left_out[0], line_color=theme.PURPLE, line_width=5, line_alpha=0.25)
        figure.add_tools(TapTool(renderers=dots, visible=False))
        for points in dots:
            points.nonselection_glyph, points.selection_glyph, points.glyph.hit_dilation = None, None, 2
            points.data_source.selected.on_change("indices", partial(tapped, points.data_source))

    def plot() -> list[Any]:
        if not (store.request and (curve := shown())):
            return []
        durations = store.request.choices.durations
        left_out[0] = ColumnDataSource({"x": sorted(durations)})
        on_figure = let_drop if curve.x_name == "duration" else id
        drawn = plot_pane(plots.curve(curve, store.shown_fit.time_unit, left_out=durations), on_figure, min_height=270)
        played = pulses.picture(curve.sequence, curve.sites)
        if curve.x_name == "duration":
            played += waveforms.picture(curve.drives, curve.durations.max(initial=0))
        return [text(Html(played), margin=(0, 6)), drawn]

    def remarks() -> Any:
        """They stand below the plot, whose axis they would push out of a low window."""
        result = store.result
        picked = store.picked
        if not (result and picked):
            return ""
        if store.curves is None:
            hint = awaited(store.drawing)
        elif store.curves:
            in_time = all(curve.x_name == "duration" for curve in store.curves)
            hint = note("Δ = data − fit.", in_time and " Click a point to leave out its duration.", cls="key")
        elif result.request:
            hint = note("No measured signal bears on it." if picked.shown_by else _DERIVED)
        else:
            hint = note("A saved result holds no data.")
        return note(words.budget(result.fit, picked)), hint

    def has_ladder() -> object:
        series = store.result and isinstance(store.result.fit.workings, SeriesWorkings)
        return series and store.picked and store.picked.shown_by and store.picked.power

    follow(lambda: left_out[0].update(data={"x": sorted(store.choices.durations)}))
    choices = row(
        text(note("Signal"), sizing_mode="fixed", width=52, height=24, margin=3),
        toggles(signals, *bound(store, "signal"), sx={"& .MuiToggleButton-root": {"padding": "2px"}}, margin=3),
        small_button("Show its ladder", partial(store.retrace, True), visible=has_ladder),
        visible=lambda: store.curves,
    )
    return column(text(partial(words.picked_value, store)), choices, rebuilt(plot), text(remarks))
