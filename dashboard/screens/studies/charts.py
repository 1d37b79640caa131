"""The panels of the paper's figures, as functions of a study's points."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from dashboard import theme
from dashboard.widgets.plots.live import DASHED, DOTTED, MARKERS, SOLID, Chart, drawable, shots_range
from nmcore.labels import power_of_ten
from nmcore.studies.reproduce import StudyPoint

_NAME_ROOM = 0.28
_NAME_GAP = 0.075


@dataclass(frozen=True)
class Pen:
    """How the parameter called `key` is drawn."""

    key: str
    symbol: str
    colour: str
    index: str = ""  # of Σ
    marker: str = MARKERS[0]


def pens(study: str, place: str, *, stale: bool = False) -> tuple[list[Pen], list[Pen]]:
    """The parameters of the upper and of the lower row of plots. `place` picks one of the fermions' two kernels."""
    upper = [Pen("h", "h", theme.BLUE), Pen("J", "J", theme.INK)]
    if study == "fermions":
        upper += [Pen(f"K_{place}", "K(0)", theme.VERMILION), Pen(f"dK_{place}", "K′(0)", theme.PURPLE)]
        lower = [Pen(f"v_{place}", "v", theme.GREEN), Pen(f"gamma_{place}", "γ", theme.VERMILION)]
    else:
        colours = {"hh": theme.GREEN, "hJ": theme.VERMILION, "JJ": theme.PURPLE}
        lower = [Pen(f"Sigma_{pair}", f"Σ{pair}", colour, pair) for pair, colour in colours.items()]
    first, second = (
        [replace(pen, marker=marker) for pen, marker in zip(row, MARKERS, strict=False)] for row in (upper, lower)
    )
    if stale:
        first, second = ([replace(pen, colour=theme.GREY) for pen in row] for row in (first, second))
    return first, second


def estimates_chart(row: Sequence[Pen], points: Sequence[StudyPoint], shots: Sequence[float]) -> Chart:
    """Mean ± standard deviation against shots. The view holds the truth, the limit and the last point."""
    ends = [points[-1].parameters[pen.key] for pen in row] if points else []
    ys = [y for end in ends for y in (end.true, end.true + end.bias, end.mean) if math.isfinite(y)] or [0, 1]
    pad = 0.4 * (max(max(ys) - min(ys), *map(abs, ys)) or 1)
    found = Chart(shots_range(shots, _NAME_ROOM), (min(ys) - pad, max(ys) + pad), log_y=False)
    for pen, end in zip(row, ends, strict=False):
        rows = [(point.shots, point.parameters[pen.key]) for point in points]
        curve = [(x, one.mean, one.mean - one.std, one.mean + one.std) for x, one in rows]
        _add_curve(found, pen, curve, "mean estimate {y:.4g} at {shots} shots")
        found.numbers += [
            (f"true {pen.symbol}", math.nan, end.true),
            (f"limit of {pen.symbol}", math.nan, end.true + end.bias),
        ]
        _add_level(found, end.true, pen.colour, SOLID, 1, shots[-1])
        _add_level(found, end.true + end.bias, pen.colour, DOTTED, 2.5, shots[-1])
        if abs(end.bias) > 2 * _NAME_GAP * (found.y_range[1] - found.y_range[0]):
            found.add("names", shots[-1], end.true, f"true {pen.symbol}", pen.colour)
    found.separate_names(_NAME_GAP)
    return found


def errors_chart(row: Sequence[Pen], points: Sequence[StudyPoint], shots: Sequence[float]) -> Chart:
    """Mean |error| against shots. Each 1/√S line is what the last point's spread would give without bias."""
    ys = [point.parameters[pen.key].error for point in points for pen in row]
    ys = list(filter(drawable, ys)) or [3e-3, 0.5]
    found = Chart(shots_range(shots, _NAME_ROOM), (min(ys) / 8, max(ys) * 4))
    for pen in reversed(row) if points else ():
        rows = [(point.shots, point.parameters[pen.key]) for point in points]
        curve = [(x, one.error, one.low, one.high) for x, one in rows]
        _add_curve(found, pen, curve, "mean error {y:.2g} at {shots} shots")
        end = rows[-1][1]
        found.numbers.append((f"bias of {pen.symbol}", math.nan, abs(end.bias)))
        _add_level(found, abs(end.bias), pen.colour, DOTTED, 2.5, shots[-1])
        if drawable(end.sigma):
            span = [found.x_range[0], shots[-1]]
            found.add("lines", span, [end.sigma * math.sqrt(2 / math.pi / x) for x in span], theme.GREY, DASHED, 1.5)
    found.separate_names(_NAME_GAP)
    return found


def sizes_chart(row: Sequence[Pen], points: Sequence[StudyPoint], sizes: Sequence[float], repeats: int) -> Chart:
    """σ against N, with the standard error that `repeats` normal samples leave on it."""
    ys = list(filter(drawable, (point.parameters[pen.key].sigma for point in points for pen in row))) or [10, 1000]
    span = max(sizes[-1] - sizes[0], 10)
    x_range = sizes[0] - 0.08 * span, sizes[-1] + _NAME_ROOM * span
    found = Chart(x_range, (min(ys) / 12, max(ys) * 10), log_x=False)
    doubt = 1 / math.sqrt(2 * max(repeats - 1, 1))
    for pen in reversed(row):
        rows = [(point.sites, point.parameters[pen.key].sigma) for point in points]
        _add_curve(found, pen, [(x, y, y * (1 - doubt), y * (1 + doubt)) for x, y in rows], "σ = {y:.3g} at N = {x}")
    found.separate_names(_NAME_GAP)
    return found


def _add_curve(found: Chart, pen: Pen, rows: Sequence[tuple[float, float, float, float]], about: str) -> None:
    """`rows` are (x, y, low, high)."""
    found.numbers += [(pen.symbol, *row) for row in rows]
    shown = [row for row in rows if (drawable if found.log_y else math.isfinite)(row[1])]
    found.missing += len(rows) - len(shown)
    if not shown:
        return
    for index, (x, y, *_) in enumerate(shown):
        text = f"{pen.symbol}: " + about.format(x=x, y=y, shots=power_of_ten(x))
        found.add("points", x, y, pen.marker, pen.colour, pen.colour, index, pen.key, text)
    found.add("lines", [row[0] for row in shown], [row[1] for row in shown], pen.colour, SOLID, 2.5)
    found.add_band([(x, low, high) for x, _, low, high in shown], pen.colour)
    found.add("names", *shown[-1][:2], pen.symbol, pen.colour)


def _add_level(found: Chart, y: float, colour: str, dash: list[int], width: float, end: float) -> None:
    if found.y_range[0] < y < found.y_range[1]:
        found.add("lines", [found.x_range[0], end], [y, y], colour, dash, width)
