"""Plots that follow the state: each `Chart` as a Bokeh figure, and as a table.

Only the browser builds the figures. The server would need a tenth of a second for each, in every tab.
"""

import csv
import io
import json
import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache
from typing import Any

import param
from bokeh.core.properties import value
from bokeh.models import ColumnDataSource, FixedTicker, HoverTool, Range1d, TapTool
from bokeh.models.annotations.labels import Label
from bokeh.models.annotations.legends import Legend
from bokeh.plotting import figure

from dashboard import theme
from dashboard.shell.script import Script, source
from dashboard.shell.state import follow
from dashboard.widgets.parts import widget
from dashboard.widgets.plots.chart import Chart, decades
from dashboard.widgets.plots.saving import embeddable, frames
from nmcore.io.lab_table import as_text
from nmcore.labels import count, file_stem

_SWATCHES = theme.LOOKS["swatches"]


class LivePlots(Script):
    """`figures` is JSON of an empty figure for each name, and `parts` of what it shows.

    It sends the index and group of a point after a `tap`, or the `name` of a plot and the `kind` of file to save.
    """

    figures = param.String("{}")
    parts = param.String("{}")
    stacked = param.Boolean()

    _esm = source(__file__, "saving.js", "live.js")
    _stylesheets = [source(__file__, "plots.css")]  # noqa: RUF012


def live_plots(
    charts: Callable[[], Mapping[str, Chart]], on_tap: Callable[..., object] = lambda *_: None, **params: Any
) -> LivePlots:
    """The `charts()` side by side, or else `stacked`. Each name keeps its kinds of axes.

    A tap on a point calls `on_tap(index, group)`.
    """
    shown: dict[str, Chart] = {}

    def handle(message: Any) -> None:
        if "tap" in message:
            on_tap(*message["tap"])
        else:
            chart = shown[message["name"]]
            kind = message["kind"]
            content = numbers_csv(chart) if kind == "csv" else frames([standing_alone(chart)])
            made._send_msg({"name": file_stem(_title(chart)), kind: content})

    made = widget(LivePlots, handle, **{"sizing_mode": "stretch_both", "margin": (4, 2)} | params)

    @follow
    def draw() -> None:
        shown.update(now := charts())
        made.figures = json.dumps({name: _empty_json(chart.log_x, chart.log_y) for name, chart in now.items()})
        made.parts = json.dumps({name: parts(chart) for name, chart in now.items()}, default=float)

    return made


@cache
def _empty_json(log_x: bool, log_y: bool) -> str:
    return json.dumps(embeddable(empty_figure(log_x, log_y)))


def empty_figure(log_x: bool, log_y: bool) -> Any:
    """A figure whose named parts take the `parts` of any chart with such axes. A theme styles its axes and title."""
    plot: Any = figure(
        x_axis_type="log" if log_x else "linear",
        y_axis_type="log" if log_y else "linear",
        x_range=Range1d(start=1, end=10, name="x range"),
        y_range=Range1d(start=1, end=10, name="y range"),
        tools="",
        toolbar_location=None,
        sizing_mode="stretch_both",
        min_border_top=28,
        min_border_bottom=0,
        min_border_left=70,
        min_border_right=22,
    )
    dots, lines, bands, names = (ColumnDataSource(data, name=key) for key, data in Chart((0, 1), (0, 1)).layers.items())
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
    plot.add_tools(HoverTool(renderers=[points], tooltips="@about"), TapTool(renderers=[points]))
    note = Label(x=10, y=8, x_units="screen", y_units="screen", name="note", text_font=theme.FONT)
    note.update(text_font_size="15px", background_fill_color="white", background_fill_alpha=0.85)
    plot.add_layout(note)
    # The title starts above the y axis, which leaves room for the buttons that save the plot.
    plot.title.update(offset=-44, name="title")
    plot.yaxis.axis_label_text_font_size = "13px"
    for name, axis, is_log in zip("xy", plot.axis, (log_x, log_y), strict=True):
        axis.name = f"{name} axis"
        axis.ticker.desired_num_ticks = 4
        if is_log:
            axis.ticker = FixedTicker(name=f"{name} ticks")
    return plot


def parts(chart: Chart) -> dict[str, dict[str, Any]]:
    """The values that each named part of an `empty_figure` takes to show the chart."""
    title, x_label, y_label = chart.labels
    values: dict[str, dict[str, Any]] = {layer: {"data": data} for layer, data in chart.layers.items()}
    for name, (start, end), is_log in (("x", chart.x_range, chart.log_x), ("y", chart.y_range, chart.log_y)):
        values[f"{name} range"] = {"start": start, "end": end}
        if is_log:
            values[f"{name} ticks"] = {"ticks": decades(start, end)}
    return values | {
        "title": {"text": title},
        "x axis": {"axis_label": "" if chart.shares_x else x_label},
        "y axis": {"axis_label": y_label},
        "note": {"text": chart.note or f"{count(chart.missing, 'point')} without an estimate" * bool(chart.missing)},
    }


def _title(chart: Chart) -> str:
    return ": ".join(filter(None, (chart.subject, chart.labels[0])))


def numbers_csv(chart: Chart) -> str:
    """The columns are named after the axes. What is not a number is left empty."""
    header = ("series", *chart.labels[1:], "low", "high")
    text = io.StringIO()
    for row in (header, *chart.numbers):
        cells = [as_text(c) if isinstance(c, str) else "" if math.isnan(c) else repr(float(c)) for c in row]
        csv.writer(text, lineterminator="\n").writerow(cells + [""] * (len(header) - len(row)))
    return text.getvalue()


def standing_alone(chart: Chart) -> Any:
    """The chart as a figure with its whole title and its key."""
    plot = empty_figure(chart.log_x, chart.log_y)
    for name, values in parts(replace(chart, labels=(_title(chart), *chart.labels[1:]), shares_x=False)).items():
        plot.select_one({"name": name}).update(**values)
    items = [
        (text, [(plot.scatter if "size" in _SWATCHES[name] else plot.line)([math.nan], [0], **_SWATCHES[name])])
        for name, text in chart.key.items()
    ]
    key = Legend(items=items, orientation="horizontal", location="center", spacing=12)
    key.update(padding=2, border_line_color=None, label_text_font=theme.IMAGE_FONT, label_text_font_size="14px")
    plot.add_layout(key, "below")
    return plot
