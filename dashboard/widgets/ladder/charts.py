"""The plots of the ladder: traces, a signal with its polynomial, and bias against noise."""

import math
from collections.abc import Mapping, Sequence
from operator import attrgetter

import numpy as np

from dashboard import theme
from dashboard.widgets.ladder.state import Outcome
from dashboard.widgets.plots.chart import DASHED, DOTTED, SOLID, Chart, Rows, drawable, log_range
from nmcore.arrays import Floats
from nmcore.estimate.series.derivation import SignalShare

_TRACE_COLOURS = (theme.BLUE, theme.GREEN, theme.PURPLE)


def _span(values: Sequence[float], before: float, after: float) -> tuple[float, float]:
    finite = [value for value in values if math.isfinite(value)] or [0.0]
    size = max(finite) - min(finite) or abs(finite[0]) or 1
    return min(finite) - before * size, max(finite) + after * size


def _rows(*columns: Floats) -> Rows:
    return np.transpose(columns).tolist()


def traces_chart(step: SignalShare) -> Chart:
    """Every trace of the signal. Those that move it most are coloured and named."""
    names = [f"{prep} → {measure}" for _, prep, measure in step.probe.terms]
    room = 0.08 + 0.028 * max(map(len, names))
    chart = Chart(_span([0, *step.curve.durations], 0.02, room), _span(step.traces.ravel().tolist(), 0.1, 0.16))
    shares = abs(step.probe.coefficients) * np.ptp(np.nan_to_num(step.traces), axis=1)
    chosen: list[int] = []
    for index in np.argsort(-shares):
        # Many traces nearly coincide, and one would hide the other.
        if all(abs(step.traces[index] - step.traces[other]).max() > 0.1 * np.ptp(step.traces) for other in chosen):
            chosen.append(int(index))
    colours = dict(zip(chosen, _TRACE_COLOURS, strict=False))
    for place in sorted(range(len(shares)), key=colours.__contains__):
        name = names[place]
        rows = _rows(step.curve.durations, step.traces[place])
        if place in colours:
            chart.curve(name, rows, colours[place])
        else:
            chart.record(name, rows)
            chart.line(rows, theme.GREY, width=1)
    return chart.separate_names()


def signal_chart(step: SignalShare) -> Chart:
    """The signal with its errors, and the polynomial with its band. Points outside the window are hollow."""
    curve = step.curve
    low = curve.values - curve.errors
    high = curve.values + curve.errors
    chart = Chart(_span([0, *curve.durations], 0.02, 0.04), _span([*low, *high, *curve.line[:1]], 0.1, 0.1))
    polynomial = _rows(curve.grid, curve.line, curve.line - curve.band, curve.line + curve.band)
    chart.band(polynomial, theme.VERMILION)
    chart.line(polynomial, theme.VERMILION, width=3)
    chart.guide([(step.window, y) for y in chart.y_range])
    for row, used in zip(_rows(curve.durations, curve.values, low, high), curve.used, strict=True):
        name, colour, fill = ("signal", theme.INK, "") if used else ("signal, not used", theme.GREY, "white")
        chart.line([(row[0], end) for end in row[2:]], colour, width=1.5)
        chart.points(name, [row], colour, fill=fill)
    chart.record("polynomial", polynomial)
    return chart


def trade_chart(outcomes: Mapping[float, Outcome], places: Sequence[float], now: Rows, truth: float | None) -> Chart:
    """Noise, bias and their total at each of `places`, with a dot on the fit in use `now`, and the real misses."""
    noise, bias, total = (
        [(x, size(one) or 0) for x, one in outcomes.items()]
        for size in map(attrgetter, ("derivation.noise", "derivation.bias", "estimate.error"))
    )
    errors = [y for _, y in (*total, *now) if drawable(y)] or [1e-3, 1]
    # A bias far below the least total, or a noise far above it, would flatten the part where the two trade.
    bottom, top = log_range([min(errors), min(max(errors), 1e4 * min(errors)), *(y for _, y in now)], 40, 3)
    chart = Chart(_span([*places, *(x for x, _ in now)], 0.05, 0.2), (bottom, top), log_y=True)
    for name, rows, colour, dash in (
        ("noise", noise, theme.BLUE, DASHED),
        ("bias", bias, theme.VERMILION, DOTTED),
        ("total", total, theme.INK, SOLID),
    ):
        chart.record(name, rows)
        chart.line(rows, colour, dash, 3)
        for x, y in rows[-1:]:
            chart.add("names", x, min(max(y, 1.6 * bottom), top / 4), name, colour)
    if truth is not None:
        misses = [(x, abs((one.estimate.value or 0) - truth)) for x, one in outcomes.items()]
        chart.points("distance from the truth", misses, theme.MUTED, "x")
    chart.line([(x, y) for x, _ in now for y in chart.y_range], theme.ORANGE, width=2)
    chart.points("error in use", now, theme.INK, fill=theme.ORANGE)
    return chart.separate_names()
