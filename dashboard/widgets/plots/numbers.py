"""The numbers of a plot, as CSV."""

import csv
import io
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from bokeh.models import Line, Rect, Scatter, Segment, VArea

# A row is (series, x, y, low, high), and may end early.
Row = Sequence[str | float]

_PLACES: dict[object, tuple[str | None, ...]] = {
    Scatter: ("x", "y"),
    Line: ("x", "y"),
    VArea: ("x", None, "y1", "y2"),
    Segment: ("x0", None, "y0", "y1"),
}
_NAMES: dict[object, str] = {Scatter: "points", Line: "line", VArea: "band", Segment: "error bars"}


def drawn_rows(figure: Any) -> Iterator[Row]:
    """What a figure of points, lines, bands, bars or cells holds. A cell is (its row, its column, its value)."""
    legend = {id(one): item.label.value for box in figure.legend for item in box.items for one in item.renderers}
    for renderer in figure.renderers:
        glyph, data = renderer.glyph, renderer.data_source.data
        if isinstance(glyph, Rect) and "value" in data:
            yield from zip(data[glyph.y], data[glyph.x], data["value"], strict=True)
        elif places := _PLACES.get(type(glyph)):
            name = legend.get(id(renderer)) or renderer.name or _NAMES[type(glyph)]
            columns = [data.get(getattr(glyph, place)) if place else None for place in places]
            for index in range(0 if columns[0] is None else len(columns[0])):
                yield (name, *(math.nan if column is None else column[index] for column in columns))


def as_csv(figure: Any, rows: Iterable[Row]) -> str:
    """The columns are named after the figure's axes. What is not a number is left empty."""
    x, y = (axes[0].axis_label or axes[0].name for axes in (figure.xaxis, figure.yaxis))
    header = ("series", x or "x", y or "y", "low", "high")
    text = io.StringIO()
    csv.writer(text).writerows([*map(_cell, row), *[""] * (len(header) - len(row))] for row in (header, *rows))
    return text.getvalue()


def _cell(entry: str | float) -> str:
    if isinstance(entry, str):
        # A spreadsheet would run such text as a formula.
        return f"'{entry}" if entry.lstrip().startswith(("=", "+", "-", "@")) else entry
    return "" if math.isnan(entry) else repr(float(entry))
