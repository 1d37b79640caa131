"""A plot that is built once, and fed each new `Chart` through its data sources."""

import csv
import io
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from bokeh.core.properties import value
from bokeh.models import ColumnDataSource, FixedTicker, HoverTool, LogAxis, Range1d, TapTool
from bokeh.models.annotations.labels import Label
from bokeh.models.annotations.legends import Legend
from bokeh.plotting import figure

from dashboard import theme
from dashboard.widgets.plots.chart import DASHED, DOTTED, Chart, decades
from nmcore.io.lab_table import as_text
from nmcore.labels import count, file_stem

# How each entry of a key is drawn in a saved image. On the page it is a swatch of text.css.
_SWATCHES: dict[str, dict[str, Any]] = {
    "band": {"color": theme.RULE, "line_width": 12},
    "bound": {"color": theme.GREY, "alpha": 0.5, "line_width": 6},
    "guide": {"color": theme.GREY, "line_dash": DASHED, "line_width": 1.5},
    "floor": {"color": theme.INK, "line_dash": DOTTED, "line_width": 2.5},
    "truth": {"color": theme.INK},
    "pinned": {"color": theme.INK, "fill_color": "white", "size": 10},
    "current": {"color": theme.INK, "size": 10},
    "now": {"color": theme.INK, "fill_color": theme.ORANGE, "size": 10},
    "miss": {"color": theme.MUTED, "marker": "x", "size": 10},
}


class LivePlot:
    """Its axes are of the kinds that the first chart has. A tap on a point calls `on_tap(its index, its group)`."""

    def __init__(self, name: str, chart: Chart, on_tap: Callable[[int, str], object] | None = None) -> None:
        self._on_tap: Any = on_tap
        self.sources: Any = {key: ColumnDataSource(data, name=f"{name} {key}") for key, data in chart.layers.items()}
        self.note = Label(x=10, y=8, x_units="screen", y_units="screen", name=f"{name} note", text_font=theme.FONT)
        self.note.update(text_font_size="15px", background_fill_color="white", background_fill_alpha=0.85)
        self.figure: Any = figure(
            x_axis_type="log" if chart.log_x else "linear",
            y_axis_type="log" if chart.log_y else "linear",
            x_range=Range1d(),
            y_range=Range1d(),
            tools="",
            toolbar_location=None,
            min_border_top=28,
            min_border_bottom=0,
            min_border_left=70,
            min_border_right=22,
        )
        self._draw()
        self.show(chart)

    def show(self, chart: Chart) -> None:
        self.shown, plot = chart, self.figure
        for layer, data in chart.layers.items():
            if data != self.sources[layer].data:
                self.sources[layer].data = dict(data)
        for axis, limits, ends in zip(
            plot.axis, (plot.x_range, plot.y_range), (chart.x_range, chart.y_range), strict=True
        ):
            limits.start, limits.end = ends
            if isinstance(axis, LogAxis):
                axis.ticker.update(ticks=decades(*ends))
        plot.title.text, x_label, plot.yaxis.axis_label = chart.labels
        plot.xaxis.axis_label = "" if chart.shares_x else x_label
        self.note.text = chart.note or f"{count(chart.missing, 'point')} without an estimate" * bool(chart.missing)

    def _title(self) -> str:
        return ": ".join(filter(None, (self.shown.subject, self.shown.labels[0])))

    def file_name(self) -> str:
        return file_stem(self._title())

    def csv(self) -> str:
        """The columns are named after the axes. What is not a number is left empty."""
        header, text = ("series", *self.shown.labels[1:], "low", "high"), io.StringIO()
        for row in (header, *self.shown.numbers):
            cells = [as_text(c) if isinstance(c, str) else "" if math.isnan(c) else repr(float(c)) for c in row]
            csv.writer(text, lineterminator="\n").writerow(cells + [""] * (len(header) - len(row)))
        return text.getvalue()

    def copies(self) -> list[Any]:
        """A figure that shows the same, and can stand alone."""
        chart = replace(self.shown, labels=(self._title(), *self.shown.labels[1:]), shares_x=False)
        plot = LivePlot("copy", chart).figure
        items = [
            (text, [(plot.scatter if "size" in _SWATCHES[name] else plot.line)([math.nan], [0], **_SWATCHES[name])])
            for name, text in chart.key.items()
        ]
        key = Legend(items=items, orientation="horizontal", location="center", spacing=12)
        key.update(padding=2, border_line_color=None, label_text_font=theme.IMAGE_FONT, label_text_font_size="14px")
        plot.add_layout(key, "below")
        return [plot]

    def _tapped(self, attr: str, old: Sequence[int], new: Sequence[int]) -> None:
        source = self.sources["points"]
        if hits := [row for row in new if row < len(source.data["point"])]:
            self._on_tap(source.data["point"][max(hits)], source.data["group"][max(hits)])
        source.selected.indices = []

    def _draw(self) -> None:
        """The page's theme styles the axes and the title."""
        plot, (dots, lines, bands, names) = self.figure, self.sources.values()
        plot.patches("xs", "ys", source=bands, fill_color="colour", fill_alpha=0.16, line_color=None)
        plot.multi_line("xs", "ys", source=lines, color="colour", line_dash="dash", line_width="width")
        plot.text(
            source=names,
            text_color="colour",
            x_offset=9,
            level="overlay",  # A name may reach into the border.
            text_baseline="middle",
            text_font=value(theme.FONT),
            text_font_size="16px",
            text_font_style="bold",
        )
        points = plot.scatter(
            source=dots, marker="marker", size=10, line_color="colour", fill_color="fill", hit_dilation=1.8
        )
        points.nonselection_glyph = None
        plot.add_tools(HoverTool(renderers=[points], tooltips="@about"))
        if self._on_tap:
            plot.add_tools(TapTool(renderers=[points]))
            dots.selected.on_change("indices", self._tapped)
        plot.add_layout(self.note)
        # The title starts above the y axis, which leaves room for the buttons that save the plot.
        plot.title.offset, plot.yaxis.axis_label_text_font_size = -44, "13px"
        for axis in plot.axis:
            axis.ticker.desired_num_ticks = 4
            if isinstance(axis, LogAxis):
                axis.update(ticker=FixedTicker())
