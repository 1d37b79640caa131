"""Error against shots, on log-log axes. A plot is built once and fed through its data sources."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, Literal

from bokeh.core.properties import value
from bokeh.models import ColumnDataSource, HoverTool, Range1d, TapTool
from bokeh.models.annotations.labels import Label
from bokeh.plotting import figure

from dashboard import theme
from dashboard.labels import count, group_symbol, power_of_ten, unit
from nmcore.studies.converge import Point

Columns = dict[str, list[Any]]
Look = Literal["current", "stale", "pinned"]

_MARKERS = ("circle", "square", "triangle", "diamond", "hex", "star", "plus")
_SOLID, _DASHED, _DOTTED = [1, 0], [7, 5], [2, 5]
_COLUMNS = {
    "points": ("x", "y", "marker", "colour", "fill", "point", "group", "about"),
    "lines": ("xs", "ys", "colour", "dash", "width"),
    "bands": ("xs", "ys", "colour"),
    "names": ("x", "y", "text", "colour"),
}


@dataclass(frozen=True)
class Family:
    """The groups that share a plot: those whose names start with `prefix`. Their unit is time^−power."""

    prefix: str
    title: str
    noun: str
    power: int | str
    colours: tuple[str, ...]


FAMILIES = (
    Family("lambda", "Hamiltonian λ", "unknown λ", 1, (theme.BLUE,)),
    Family("kernel", "Memory kernels K⁽ᵐ⁾", "kernels", "(m+2)", (theme.VERMILION, theme.PURPLE, theme.INK)),
    Family("covariance", "Covariances Σ", "covariances", 2, (theme.GREEN,)),
)


@dataclass(frozen=True)
class Curve:
    """The points of one run, and how they are to look."""

    points: Sequence[Point]
    look: Look = "current"


@dataclass
class Chart:
    """All that one plot shows. Every coordinate is positive and finite."""

    x_range: tuple[float, float]
    y_range: tuple[float, float]
    layers: dict[str, Columns] = field(
        default_factory=lambda: {layer: {name: [] for name in names} for layer, names in _COLUMNS.items()}
    )
    missing: int = 0

    def add(self, layer: str, *row: object) -> None:
        for column, entry in zip(self.layers[layer].values(), row, strict=True):
            column.append(entry)


def _drawable(y: float) -> bool:
    return 0 < y < math.inf


def chart(family: Family, curves: Sequence[Curve], shots: Sequence[float] = ()) -> Chart:
    """`shots` are those still to come, for which room is kept.

    A zero sits on the bottom edge as a triangle that points down, and a band that reaches zero ends there.
    """
    errors = [
        error
        for curve in curves
        for point in curve.points
        for group, error in point.errors.items()
        if group.startswith(family.prefix)
    ]
    xs = [*shots, *(point.shots for curve in curves for point in curve.points)] or [1e6, 1e12]
    ys = [y for error in errors for y in (error.rms, error.high) if _drawable(y)] or [3e-3, 0.5]
    # Floors and bands widen the view, but not so far that they flatten the points.
    ys += [max(y, min(ys) / 30) for error in errors for y in (error.low, error.bias) if _drawable(y)]
    margin = max(max(xs) / min(xs), 100)
    found = Chart((min(xs) / margin**0.06, max(xs) * margin**0.15), (min(ys) / 4, max(ys) * 4))
    for curve in curves:
        groups = {group for point in curve.points for group in point.errors if group.startswith(family.prefix)}
        for group in sorted(groups):
            _add_group(found, family, curve, group)
    # Names are moved up until they no longer cover each other.
    heights, gap = found.layers["names"]["y"], (found.y_range[1] / found.y_range[0]) ** 0.13
    for lower, upper in pairwise(sorted(range(len(heights)), key=heights.__getitem__)):
        heights[upper] = max(heights[upper], heights[lower] * gap)
    return found


def _add_group(found: Chart, family: Family, curve: Curve, group: str) -> None:
    order = int(group.removeprefix(family.prefix) or 0)
    colour = theme.GREY if curve.look == "stale" else family.colours[order % len(family.colours)]
    bottom, symbol = found.y_range[0], group_symbol(group)
    rows = [
        (index, point.shots, point.errors[group]) for index, point in enumerate(curve.points) if group in point.errors
    ]
    shown = [(index, x, error) for index, x, error in rows if 0 <= error.rms < math.inf]
    found.missing += len(rows) - len(shown) if curve.look != "pinned" else 0
    if not shown:
        return
    xs, ys = [x for _, x, _ in shown], [error.rms or 1.3 * bottom for _, _, error in shown]
    for (index, x, error), y in zip(shown, ys, strict=True):
        about = f"{symbol}: rms error {error.rms:.2g} at {power_of_ten(x)} shots"
        about += "" if curve.look == "current" else " (pinned)" if curve.look == "pinned" else " (out of date)"
        marker = _MARKERS[order] if error.rms else "inverted_triangle"
        fill, opens = ("white", -1) if curve.look == "pinned" else (colour, index)
        found.add("points", x, y, marker, colour, fill, opens, group, about)
    found.add("lines", xs, ys, colour, _SOLID, 1 if curve.look == "pinned" else 2.5)
    if curve.look == "pinned":
        return
    found.add("names", xs[-1], ys[-1], symbol, colour)
    if band := [(x, error) for _, x, error in shown if _drawable(error.high) and not math.isnan(error.low)]:
        edge = [(x, error.high) for x, error in band] + [(x, max(error.low, bottom)) for x, error in band[::-1]]
        found.add("bands", [x for x, _ in edge], [y for _, y in edge], colour)
    if floor := [(x, error.bias) for _, x, error in rows if _drawable(error.bias)]:
        ends = [(found.x_range[0], floor[0][1]), *floor]
        found.add("lines", [x for x, _ in ends], [y for _, y in ends], colour, _DOTTED, 2.5)
    if shown[0][2].rms:
        span = [found.x_range[0], xs[-1] if len(xs) > 1 else found.x_range[1]]
        found.add("lines", span, [ys[0] * math.sqrt(xs[0] / x) for x in span], theme.GREY, _DASHED, 1.5)


class ErrorPlot:
    """One family's plot. A tap on a point calls `on_tap(index of the point, its group)`."""

    def __init__(self, family: Family, on_tap: Callable[[int, str], None] = lambda *_: None) -> None:
        self.family = family
        self._on_tap = on_tap
        empty = chart(family, ())
        self.sources = {
            layer: ColumnDataSource(data, name=f"{family.prefix} {layer}") for layer, data in empty.layers.items()
        }
        self.x_range, self.y_range = Range1d(), Range1d()
        self.figure = figure(
            x_axis_type="log",
            y_axis_type="log",
            x_range=self.x_range,
            y_range=self.y_range,
            tools="",
            toolbar_location=None,
            sizing_mode="stretch_both",
        )
        self.note = Label(x=10, y=8, x_units="screen", y_units="screen", name=f"{family.prefix} note")
        self._draw()
        self._style()
        self.show(empty)
        self.sources["points"].selected.on_change("indices", self._tapped)

    def show(self, found: Chart, *, note: str = "", time_unit: str | None = None) -> None:
        for layer, data in found.layers.items():
            if data != self.sources[layer].data:
                self.sources[layer].data = dict(data)
        self.x_range.update(start=found.x_range[0], end=found.x_range[1])
        self.y_range.update(start=found.y_range[0], end=found.y_range[1])
        self.note.text = note or (f"{count(found.missing, 'point')} without an estimate" if found.missing else "")
        self.figure.yaxis.axis_label = f"rms error ({unit(time_unit, self.family.power)})"

    def _tapped(self, attr: str, old: Sequence[int], new: Sequence[int]) -> None:
        source = self.sources["points"]
        data: Any = source.data
        hits = [row for row in new if row < len(data["point"]) and data["point"][row] >= 0]
        if hits:
            self._on_tap(data["point"][hits[0]], data["group"][hits[0]])
        source.selected.indices = []

    def _draw(self) -> None:
        plot: Any = self.figure
        plot.patches("xs", "ys", source=self.sources["bands"], fill_color="colour", fill_alpha=0.16, line_color=None)
        plot.multi_line("xs", "ys", source=self.sources["lines"], color="colour", line_dash="dash", line_width="width")
        plot.text(
            source=self.sources["names"],
            text_color="colour",
            x_offset=9,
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
        plot.add_tools(HoverTool(renderers=[points], tooltips="@about"), TapTool(renderers=[points]))
        plot.add_layout(self.note)

    def _style(self) -> None:
        """The page's theme styles the axes and the title."""
        plot: Any = self.figure
        plot.title.text = self.family.title
        plot.update(min_border_top=28, min_border_bottom=0, min_border_left=70, min_border_right=14)
        for axis in plot.axis:
            axis.ticker.desired_num_ticks = 4
        self.note.update(text_font=theme.FONT, text_font_size="15px", text_color=theme.INK)
        self.note.update(background_fill_color="white", background_fill_alpha=0.85)
