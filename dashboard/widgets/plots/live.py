"""A plot that is built once and fed through its data sources, and the value that it shows."""

import csv
import io
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any

from bokeh.core.properties import value
from bokeh.models import ColumnDataSource, HoverTool, Range1d, TapTool
from bokeh.models.annotations.labels import Label
from bokeh.models.annotations.legends import Legend
from bokeh.plotting import figure

from dashboard import theme
from nmcore.io.lab_table import as_text
from nmcore.labels import count, file_stem

Columns = dict[str, list[Any]]
# A row is (series, x, y, low, high), and may end early.
Row = Sequence[str | float]

MARKERS = ("circle", "square", "triangle", "diamond", "hex", "star", "plus")
SOLID, DASHED, DOTTED = [1, 0], [7, 5], [2, 5]
_COLUMNS = {
    "points": ("x", "y", "marker", "colour", "fill", "point", "group", "about"),
    "lines": ("xs", "ys", "colour", "dash", "width"),
    "bands": ("xs", "ys", "colour"),
    "names": ("x", "y", "text", "colour"),
}
# How each entry of a key is drawn in a saved image: a glyph and its look. On the page it is a swatch of text.css.
_SWATCHES: dict[str, tuple[str, dict[str, Any]]] = {
    "band": ("line", {"color": theme.RULE, "line_width": 12}),
    "bound": ("line", {"color": theme.GREY, "alpha": 0.5, "line_width": 6}),
    "guide": ("line", {"color": theme.GREY, "line_dash": DASHED, "line_width": 1.5}),
    "floor": ("line", {"color": theme.INK, "line_dash": DOTTED, "line_width": 2.5}),
    "truth": ("line", {"color": theme.INK}),
    "pinned": ("scatter", {"line_color": theme.INK, "fill_color": "white", "size": 10}),
    "current": ("scatter", {"color": theme.INK, "size": 10}),
    "now": ("scatter", {"line_color": theme.INK, "fill_color": theme.ORANGE, "size": 10}),
    "miss": ("scatter", {"marker": "x", "color": theme.MUTED, "size": 10}),
}


@dataclass
class Chart:
    """All that one plot shows. Every coordinate is finite, and positive on a logarithmic axis.

    `numbers` is what the plot stands for, with nothing moved or left out to suit the axes.
    """

    x_range: tuple[float, float]
    y_range: tuple[float, float]
    layers: dict[str, Columns] = field(
        default_factory=lambda: {layer: {name: [] for name in names} for layer, names in _COLUMNS.items()}
    )
    missing: int = 0
    log_x: bool = True
    log_y: bool = True
    numbers: list[Row] = field(default_factory=list)

    def add(self, layer: str, *row: object) -> None:
        for column, entry in zip(self.layers[layer].values(), row, strict=True):
            column.append(entry)

    def add_band(self, rows: Sequence[tuple[float, float, float]], colour: str) -> None:
        """Shade between the rows (x, low, high), as far down as the bottom edge."""
        visible = drawable if self.log_y else math.isfinite
        if band := [(x, low, high) for x, low, high in rows if visible(high) and not math.isnan(low)]:
            edge = [(x, high) for x, _, high in band] + [(x, max(low, self.y_range[0])) for x, low, _ in band[::-1]]
            self.add("bands", [x for x, _ in edge], [y for _, y in edge], colour)

    def separate_names(self, share: float = 0.13) -> None:
        """Move names up until those that are above each other are `share` of the plot's height apart."""
        heights, (bottom, top) = self.layers["names"]["y"], self.y_range
        left, right, *places = (math.log(x) if self.log_x else x for x in (*self.x_range, *self.layers["names"]["x"]))
        for lower, upper in combinations(sorted(range(len(heights)), key=heights.__getitem__), 2):
            if abs(places[lower] - places[upper]) < 0.2 * (right - left):
                low = heights[lower]
                free = low * (top / bottom) ** share if self.log_y else low + (top - bottom) * share
                heights[upper] = max(heights[upper], free)


def shots_range(shots: Sequence[float], room: float = 0.15) -> tuple[float, float]:
    """A logarithmic axis for `shots`, with `room` for names on the right, as a share of their span."""
    # Bokeh writes powers of ten only on an axis that holds several.
    pad = max(100 * min(shots) / max(shots), 1) ** 0.5
    low, high = min(shots) / pad, max(shots) * pad
    return low / (high / low) ** 0.06, high * (high / low) ** room


def drawable(y: float) -> bool:
    return 0 < y < math.inf


class LivePlot:
    """Its axes are of the kinds that `empty` has. A tap on a point calls `on_tap(index of the point, its group)`.

    A saved copy also has the `key`, which the page shows beside the plot, and its title names the `subject`.
    """

    def __init__(
        self, name: str, empty: Chart, on_tap: Callable[[int, str], None] | None = None, title: str = ""
    ) -> None:
        self._on_tap = on_tap
        self.key: Mapping[str, str] = {}
        self.subject = ""
        self.sources = {layer: ColumnDataSource(data, name=f"{name} {layer}") for layer, data in empty.layers.items()}
        self.x_range, self.y_range = Range1d(), Range1d()
        self.figure = figure(
            x_axis_type="log" if empty.log_x else "linear",
            y_axis_type="log" if empty.log_y else "linear",
            x_range=self.x_range,
            y_range=self.y_range,
            tools="",
            toolbar_location=None,
            sizing_mode="stretch_both",
        )
        self.note = Label(x=10, y=8, x_units="screen", y_units="screen", name=f"{name} note")
        self._draw()
        self._style(title)
        self.show(empty)
        if on_tap:
            self.sources["points"].selected.on_change("indices", self._tapped)

    def show(self, found: Chart, *, note: str = "") -> None:
        self.shown = found
        for layer, data in found.layers.items():
            if data != self.sources[layer].data:
                self.sources[layer].data = dict(data)
        self.x_range.update(start=found.x_range[0], end=found.x_range[1])
        self.y_range.update(start=found.y_range[0], end=found.y_range[1])
        self.note.text = note or (f"{count(found.missing, 'point')} without an estimate" if found.missing else "")

    def label(self, title: str, x: str, y: str) -> None:
        plot: Any = self.figure
        plot.title.text, plot.xaxis.axis_label, plot.yaxis.axis_label = title, x, y

    def _labels(self) -> tuple[str, str, str]:
        """An axis that shares the label of the plot below has it as its name."""
        plot: Any = self.figure
        x, y = (axes[0].axis_label or axes[0].name or "" for axes in (plot.xaxis, plot.yaxis))
        return ": ".join(filter(None, (self.subject, plot.title.text))), x, y

    def file_name(self) -> str:
        return file_stem(self._labels()[0])

    def csv(self) -> str:
        """The columns are named after the axes. What is not a number is left empty."""
        header, text = ("series", *self._labels()[1:], "low", "high"), io.StringIO()
        for row in (header, *self.shown.numbers):
            cells = [as_text(c) if isinstance(c, str) else "" if math.isnan(c) else repr(float(c)) for c in row]
            csv.writer(text, lineterminator="\n").writerow(cells + [""] * (len(header) - len(row)))
        return text.getvalue()

    def copies(self) -> list[Any]:
        """A figure that shows the same, and can stand alone."""
        copy = LivePlot("copy", self.shown)
        copy.show(self.shown, note=str(self.note.text))
        copy.label(*self._labels())
        plot: Any = copy.figure
        items = [
            (text, [getattr(plot, _SWATCHES[name][0])([math.nan], [math.nan], **_SWATCHES[name][1])])
            for name, text in self.key.items()
        ]
        look: dict[str, Any] = {
            "padding": 2,
            "border_line_color": None,
            "label_text_font": theme.IMAGE_FONT,
            "label_text_font_size": "14px",
            "spacing": 12,
        }
        plot.add_layout(Legend(items=items, orientation="horizontal", location="center", **look), "below")
        return [plot]

    def _tapped(self, attr: str, old: Sequence[int], new: Sequence[int]) -> None:
        source = self.sources["points"]
        data: Any = source.data
        hits = [row for row in new if row < len(data["point"]) and data["point"][row] >= 0]
        if hits and self._on_tap:
            self._on_tap(data["point"][max(hits)], data["group"][max(hits)])
        source.selected.indices = []

    def _draw(self) -> None:
        plot: Any = self.figure
        plot.patches("xs", "ys", source=self.sources["bands"], fill_color="colour", fill_alpha=0.16, line_color=None)
        plot.multi_line("xs", "ys", source=self.sources["lines"], color="colour", line_dash="dash", line_width="width")
        plot.text(
            source=self.sources["names"],
            text_color="colour",
            x_offset=9,
            level="overlay",  # A name may reach into the border.
            text_baseline="middle",
            text_font=value(theme.FONT),
            text_font_size="16px",
            text_font_style="bold",
        )
        points = plot.scatter(
            source=self.sources["points"],
            marker="marker",
            size=10,
            line_color="colour",
            fill_color="fill",
            hit_dilation=1.8,
        )
        points.nonselection_glyph = None
        plot.add_tools(HoverTool(renderers=[points], tooltips="@about"))
        if self._on_tap:
            plot.add_tools(TapTool(renderers=[points]))
        plot.add_layout(self.note)

    def _style(self, title: str) -> None:
        """The page's theme styles the axes and the title."""
        plot: Any = self.figure
        # The title starts above the y axis, which leaves room for the buttons that save the plot.
        plot.title.update(text=title, offset=-44)
        plot.update(min_border_top=28, min_border_bottom=0, min_border_left=70, min_border_right=22)
        for axis in plot.axis:
            axis.ticker.desired_num_ticks = 4
        self.note.update(text_font=theme.FONT, text_font_size="15px", text_color=theme.INK)
        self.note.update(background_fill_color="white", background_fill_alpha=0.85)
