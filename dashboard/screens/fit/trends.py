"""One parameter over several fits, as plots: against the shots used, and from run to run."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from bokeh.models import ColumnDataSource, FixedTicker, HoverTool, Range1d

from dashboard import theme
from dashboard.report.figures import blank_figure
from nmcore.estimate.compare import NANOSECONDS
from nmcore.estimate.fit import Fit
from nmcore.labels import measured, power_of_ten, unit_of
from nmcore.model.quantity import Quantity

_LOOKS = {
    "good": ("circle", theme.BLUE, theme.BLUE),
    "doubtful": ("diamond", theme.BLUE, "white"),
    "bad": ("x", theme.VERMILION, theme.VERMILION),
}

# Where a fit stands on the axis, what it is called, and the fit.
Stop = tuple[float, str, Fit]


def trend(stops: Sequence[Stop], quantity: Quantity, time_unit: str | None) -> dict[str, list[Any]]:
    """Columns for the fits that have a value, in `time_unit`. If any sign is open, all values are magnitudes."""
    known = [
        (x, name, fit, fit[quantity])
        for x, name, fit in stops
        if quantity in fit.places and fit[quantity].value is not None and (fit.time_unit is None) == (time_unit is None)
    ]
    signed = all(estimate.sign_known for *_, estimate in known)
    columns: dict[str, list[Any]] = {name: [] for name in ("x", "y", "error", "marker", "colour", "fill", "about")}
    for x, name, fit, estimate in known:
        scale = (NANOSECONDS[time_unit or "ns"] / NANOSECONDS[fit.time_unit or "ns"]) ** quantity.power
        value, error = scale * (estimate.value or 0), scale * (estimate.error or 0)
        value = value if signed else abs(value)
        about = f"{name}: {'' if signed else '±'}{measured(value, error)}, {estimate.verdict}"
        for column, entry in zip(columns.values(), (x, value, error, *_LOOKS[estimate.verdict], about), strict=True):
            column.append(entry)
    return columns


def _points(plot: Any, columns: dict[str, list[Any]], y: str) -> None:
    style = {"marker": "marker", "size": 10, "line_color": "colour", "fill_color": "fill", "line_width": 1.5}
    points = plot.scatter("x", y, source=ColumnDataSource(columns), name="estimates", **style)
    plot.add_tools(HoverTool(renderers=[points], tooltips="@about", visible=False))


def _estimates(
    columns: dict[str, list[Any]], quantity: Quantity, time_unit: str | None, x_label: str, **axes: Any
) -> Any:
    """The strip is the last fit's value and error."""
    plot = blank_figure(str(quantity), x_label, unit_of(quantity, time_unit), **axes)
    x, y, error = (np.array(columns[name]) for name in ("x", "y", "error"))
    plot.hstrip(y0=y[-1:] - error[-1:], y1=y[-1:] + error[-1:], color=theme.RULE, alpha=0.8)
    plot.segment(x, y - error, x, y + error, color=columns["colour"], line_width=1.5)
    _points(plot, columns, "y")
    return plot


def shots_figures(points: Sequence[tuple[float, Fit]], quantity: Quantity) -> list[Any]:
    """The estimate, and its error beside 1/√S. The fit of all shots comes last."""
    time_unit = points[-1][1].time_unit
    columns = trend([(shots, f"{shots:,.0f} shots", fit) for shots, fit in points], quantity, time_unit)
    if not columns["x"] or not all(columns["error"]):
        return []
    ends = np.array([min(points[0][0], points[-1][0] / 10) / 1.4, 1.4 * points[-1][0]])
    axes: dict[str, Any] = {"x_axis_type": "log", "x_range": Range1d(*ends)}
    errors = blank_figure("Its error", "shots used S", unit_of(quantity, time_unit), y_axis_type="log", **axes)
    errors.line(ends, columns["error"][-1] * np.sqrt(columns["x"][-1] / ends), color=theme.GREY, line_dash="dashed")
    _points(errors, columns, "error")
    estimates = _estimates(columns, quantity, time_unit, "", **axes)
    _tick(errors.yaxis, min(columns["error"]), "{:g}".format)
    for plot in (estimates, errors):
        _tick(plot.xaxis, ends[0], power_of_ten)
    return [estimates, errors]


def _tick(axis: Any, least: float, name: Callable[[float], str]) -> None:
    """At 1 and 3 times the powers of ten. Bokeh's own labels collide on a logarithmic axis of under two decades."""
    first = math.floor(math.log10(least)) - 1
    ticks = [float(f"{lead}e{power}") for power in range(first, first + 8) for lead in (1, 3)]
    axis.ticker, axis.major_label_overrides = FixedTicker(ticks=ticks), {tick: name(tick) for tick in ticks}


def runs_figure(runs: Sequence[tuple[str, Fit]], quantity: Quantity, time_unit: str | None) -> Any:
    """None if no run has a value."""
    columns = trend([(place, *run) for place, run in enumerate(runs, 1)], quantity, time_unit)
    if not columns["x"]:
        return None
    plot = _estimates(columns, quantity, time_unit, "run", x_range=(0.5, len(runs) + 0.5))
    plot.y_range.range_padding = 0.6
    plot.xaxis.ticker = FixedTicker(ticks=list(range(len(runs), 0, -1 - len(runs) // 10)))
    return plot
