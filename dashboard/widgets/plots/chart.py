"""What a live plot shows, as a plain value."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any

from dashboard import theme

# (x, y), or (x, y, low, high).
Rows = Sequence[Sequence[float]]

MARKERS = ("circle", "square", "triangle", "diamond", "hex", "star", "plus")
SOLID, DASHED, DOTTED = [1, 0], [7, 5], [2, 5]
_COLUMNS = {
    "points": ("x", "y", "marker", "colour", "fill", "point", "group", "about"),
    "lines": ("xs", "ys", "colour", "dash", "width"),
    "bands": ("xs", "ys", "colour"),
    "names": ("x", "y", "text", "colour"),
}


@dataclass
class Chart:
    """All that one plot shows. What its axes cannot hold is left out of the `layers`.

    `numbers` has the rows (series, x, y, low, high) that the plot stands for, with nothing moved or left out.
    `labels` are the title and those of the two axes. A saved copy also has the `key`, which the page shows beside the
    plot, and its title names the `subject`. With `shares_x`, the page leaves the x label to the plot below.
    """

    x_range: tuple[float, float]
    y_range: tuple[float, float]
    log_x: bool = False
    log_y: bool = False
    labels: Sequence[str] = ("", "", "")
    key: Mapping[str, str] = field(default_factory=dict)
    subject: str = ""
    note: str = ""
    shares_x: bool = False
    missing: int = 0
    numbers: list[Sequence[Any]] = field(default_factory=list)
    layers: dict[str, dict[str, list[Any]]] = field(
        default_factory=lambda: {layer: {name: [] for name in names} for layer, names in _COLUMNS.items()}
    )

    def add(self, layer: str, *row: object) -> None:
        for column, entry in zip(self.layers[layer].values(), row, strict=True):
            column.append(entry)

    def holds(self, y: float) -> bool:
        return drawable(y) if self.log_y else math.isfinite(y)

    def record(self, name: str, rows: Rows) -> None:
        self.numbers += [(name, *row) for row in rows]

    def line(self, rows: Rows, colour: str, dash: list[int] = SOLID, width: float = 2.5) -> None:
        if shown := [row[:2] for row in rows if self.holds(row[1])]:
            self.add("lines", *map(list, zip(*shown, strict=True)), colour, dash, width)

    def guide(self, rows: Rows) -> None:
        self.line(rows, theme.GREY, DASHED, 1.5)

    def root_law(self, x: float, y: float, end: float) -> Rows:
        """The line of 1/√x through (x, y), from the left edge to `end`."""
        return [(at, y * math.sqrt(x / at)) for at in (self.x_range[0], end)]

    def band(self, rows: Rows, colour: str) -> None:
        """Shade between low and high, as far down as the bottom edge."""
        if shown := [row for row in rows if len(row) > 2 and self.holds(row[3]) and not math.isnan(row[2])]:
            edge = [(x, high) for x, *_, high in shown] + [(x, max(y, self.y_range[0])) for x, _, y, _ in shown[::-1]]
            self.add("bands", *map(list, zip(*edge, strict=True)), colour)

    def points(
        self, name: str, rows: Rows, colour: str, marker: str = "circle", fill: str = "", tap: Any = (0, "")
    ) -> Rows:
        """Record and draw the rows, and return where they are drawn. `tap` is the first one's index, and their group.

        On a logarithmic axis a zero sits on the bottom edge, as a triangle that points down.
        """
        self.record(name, rows)
        shown = []
        for index, (x, y, *_) in enumerate(rows, tap[0]):
            if self.holds(y) or y == 0:
                height, shape = (y, marker) if self.holds(y) else (1.3 * self.y_range[0], "inverted_triangle")
                self.add("points", x, height, shape, colour, fill or colour, index, tap[1], f"{name}: {y:.4g} at {x:g}")
                shown.append((x, height))
        self.missing += len(rows) - len(shown)
        return shown

    def curve(self, name: str, rows: Rows, colour: str, marker: str = "circle", label: str = "", **look: Any) -> None:
        """Points, joined by a line, within their band, and with their `label` or else their name at the end."""
        self.line(shown := self.points(name, rows, colour, marker, **look), colour)
        self.band(rows, colour)
        if shown:
            self.add("names", *shown[-1], label or name, colour)

    def separate_names(self, share: float = 0.1) -> "Chart":
        """Move names up until those that are above each other are `share` of the plot's height apart."""
        heights = self.layers["names"]["y"]
        (bottom, top) = self.y_range
        left, right, *places = (math.log(x) if self.log_x else x for x in (*self.x_range, *self.layers["names"]["x"]))
        for lower, upper in combinations(sorted(range(len(heights)), key=heights.__getitem__), 2):
            if abs(places[lower] - places[upper]) < 0.2 * (right - left):
                low = heights[lower]
                free = low * (top / bottom) ** share if self.log_y else low + (top - bottom) * share
                heights[upper] = max(heights[upper], free)
        return self


def log_range(values: Sequence[float], below: float, above: float) -> tuple[float, float]:
    """Limits that leave these factors of room around the positive values, and hold two powers of ten or more."""
    shown = list(filter(drawable, values)) or [3e-3, 0.5]
    low = min(shown) / below
    high = max(shown) * above
    pad = max(100 * low / high, 1) ** 0.5
    return low / pad, high * pad


def shots_range(shots: Sequence[float], room: float = 0.15) -> tuple[float, float]:
    """A logarithmic axis for `shots`, with `room` for names on the right, as a share of their span."""
    low, high = log_range(shots, 1, 1)
    return low / (high / low) ** 0.06, high * (high / low) ** room


def decades(low: float, high: float) -> list[float]:
    """Up to four powers of ten between the limits. Bokeh's own ticks run into each other on a small plot."""
    first = math.ceil(math.log10(low))
    last = math.floor(math.log10(high))
    return [10.0**power for power in range(first, last + 1, 1 + max(last - first, 0) // 4)]


def drawable(y: float) -> bool:
    return 0 < y < math.inf
