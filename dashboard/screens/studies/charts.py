"""The panels of the paper's figures, as functions of a study's points."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from dashboard import theme
from dashboard.widgets.plots.chart import DOTTED, MARKERS, SOLID, Chart, log_range, shots_range
from nmcore.studies.reproduce import StudyPoint

_NAME_ROOM = 0.28
_NAME_GAP = 0.075


class Pen(NamedTuple):
    """How the parameter called `key` is drawn."""

    key: str
    symbol: str
    colour: str


def pens(study: str, place: str) -> tuple[list[Pen], list[Pen]]:
    """The parameters of the upper and of the lower row of plots. `place` picks one of the fermions' two kernels."""
    fields = [Pen("h", "h", theme.BLUE), Pen("J", "J", theme.INK)]
    if study == "fermions":
        kernel = [Pen(f"K_{place}", "K(0)", theme.VERMILION), Pen(f"dK_{place}", "K′(0)", theme.PURPLE)]
        return fields + kernel, [Pen(f"v_{place}", "v", theme.GREEN), Pen(f"gamma_{place}", "γ", theme.VERMILION)]
    colours = {"hh": theme.GREEN, "hJ": theme.VERMILION, "JJ": theme.PURPLE}
    return fields, [Pen(f"Sigma_{pair}", f"Σ{pair}", colour) for pair, colour in colours.items()]


def _curves(chart: Chart, row: Sequence[Pen], points: Sequence[StudyPoint], place: Callable[..., Any]) -> None:
    """Draw a curve for each parameter. `place(point, its outcome there)` gives (x, y, low, high)."""
    for (name, symbol, colour), marker in zip(row, MARKERS, strict=False):
        chart.curve(symbol, [place(point, point.parameters[name]) for point in points], colour, marker)


def _ends(row: Sequence[Pen], points: Sequence[StudyPoint]) -> dict[Pen, Any]:
    """Each parameter's outcome at the last point, if there is one."""
    return {pen: point.parameters[pen.key] for point in points[-1:] for pen in row}


def _level(chart: Chart, name: str, y: float, end: float, colour: str, *look: Any) -> None:
    chart.record(name, [(math.nan, y)])
    chart.line([(chart.x_range[0], y), (end, y)], colour, *look)


def estimates_chart(row: Sequence[Pen], points: Sequence[StudyPoint], shots: Sequence[float]) -> Chart:
    """Mean ± standard deviation against shots. The view holds the truth, the limit and the last point."""
    ends = _ends(row, points)
    ys = [y for end in ends.values() for y in (end.true, end.true + end.bias, end.mean) if math.isfinite(y)] or [0, 1]
    pad = 0.4 * (max(max(ys) - min(ys), *map(abs, ys)) or 1)
    chart = Chart(shots_range(shots, _NAME_ROOM), (min(ys) - pad, max(ys) + pad), log_x=True)
    _curves(chart, row, points, lambda at, one: (at.shots, one.mean, one.mean - one.std, one.mean + one.std))
    for (_, symbol, colour), end in ends.items():
        _level(chart, f"true {symbol}", end.true, shots[-1], colour, SOLID, 1)
        _level(chart, f"limit of {symbol}", end.true + end.bias, shots[-1], colour, DOTTED)
        if abs(end.bias) > 2 * _NAME_GAP * (chart.y_range[1] - chart.y_range[0]):
            chart.add("names", shots[-1], end.true, f"true {symbol}", colour)
    return chart.separate_names(_NAME_GAP)


def errors_chart(row: Sequence[Pen], points: Sequence[StudyPoint], shots: Sequence[float]) -> Chart:
    """Mean |error| against shots. Each 1/√S line is what the last point's spread would give without bias."""
    ys = [point.parameters[pen.key].error for point in points for pen in row]
    chart = Chart(shots_range(shots, _NAME_ROOM), log_range(ys, 8, 4), log_x=True, log_y=True)
    _curves(chart, row, points, lambda at, one: (at.shots, one.error, one.low, one.high))
    for (_, symbol, colour), end in _ends(row, points).items():
        _level(chart, f"bias of {symbol}", abs(end.bias), shots[-1], colour, DOTTED)
        chart.guide(chart.root_law(2 / math.pi, end.sigma, shots[-1]))
    return chart.separate_names(_NAME_GAP)


def sizes_chart(row: Sequence[Pen], points: Sequence[StudyPoint], sizes: Sequence[float], repeats: int) -> Chart:
    """σ against N, with the standard error that `repeats` normal samples leave on it."""
    ys = [point.parameters[pen.key].sigma for point in points for pen in row]
    span = max(sizes[-1] - sizes[0], 10)
    doubt = 1 / math.sqrt(2 * max(repeats - 1, 1))
    chart = Chart((sizes[0] - 0.08 * span, sizes[-1] + _NAME_ROOM * span), log_range(ys, 12, 10), log_y=True)
    _curves(chart, row, points, lambda at, one: (at.sites, one.sigma, one.sigma * (1 - doubt), one.sigma * (1 + doubt)))
    return chart.separate_names(_NAME_GAP)
