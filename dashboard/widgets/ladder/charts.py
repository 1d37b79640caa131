"""The plots of the ladder: traces, a signal with its polynomial, and bias against noise."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from dashboard import theme
from dashboard.widgets.ladder.state import Outcome
from dashboard.widgets.plots.live import DASHED, DOTTED, SOLID, Chart, drawable
from nmcore.estimate.series.derivation import Step

_TRACE_COLOURS = (theme.BLUE, theme.GREEN, theme.PURPLE)


def blank_chart(*, log_y: bool = False) -> Chart:
    return Chart((0, 1), (1e-3, 1), log_x=False, log_y=log_y)


def _span(values: Sequence[float], before: float, after: float) -> tuple[float, float]:
    finite = [value for value in values if math.isfinite(value)] or [0.0]
    size = max(finite) - min(finite) or abs(finite[0]) or 1
    return min(finite) - before * size, max(finite) + after * size


def traces_chart(step: Step) -> Chart:
    """Every trace of the signal. Those that move it most are coloured and named."""
    xs = step.curve.durations.tolist()
    room = 0.08 + 0.028 * max(map(len, step.trace_names))
    found = Chart(_span([0, *xs], 0.02, room), _span(step.traces.ravel().tolist(), 0.1, 0.16), log_x=False, log_y=False)
    shares = abs(step.coefficients) * np.ptp(np.nan_to_num(step.traces), axis=1)
    chosen: list[int] = []
    for index in np.argsort(-shares):
        # Many traces nearly coincide, and one would hide the other.
        if all(abs(step.traces[index] - step.traces[other]).max() > 0.1 * np.ptp(step.traces) for other in chosen):
            chosen.append(int(index))
    colours = dict(zip(chosen, _TRACE_COLOURS, strict=False))
    for place in sorted(range(len(shares)), key=colours.__contains__):
        name, ys, named = step.trace_names[place], step.traces[place].tolist(), place in colours
        colour = colours.get(place, theme.GREY)
        found.add("lines", xs, ys, colour, SOLID, 2.5 if named else 1)
        found.numbers += [(name, x, y) for x, y in zip(xs, ys, strict=True)]
        if named:
            found.add("names", xs[-1], ys[-1], name, colour)
            for x, y in zip(xs, ys, strict=True):
                found.add("points", x, y, "circle", colour, colour, -1, name, f"{name}: {y:.4g}")
    found.separate_names(0.1)
    return found


def signal_chart(step: Step) -> Chart:
    """The signal with its errors, and the polynomial with its band. Points outside the window are hollow."""
    curve = step.curve
    low, high = (curve.values - curve.errors).tolist(), (curve.values + curve.errors).tolist()
    xs, grid, line = curve.durations.tolist(), curve.grid.tolist(), curve.line.tolist()
    found = Chart(_span([0, *xs], 0.02, 0.04), _span([*low, *high, *line[:1]], 0.1, 0.1), log_x=False, log_y=False)
    band = list(zip(grid, (curve.line - curve.band).tolist(), (curve.line + curve.band).tolist(), strict=True))
    found.add_band(band, theme.VERMILION)
    found.add("lines", grid, line, theme.VERMILION, SOLID, 3)
    found.add("lines", [step.window] * 2, list(found.y_range), theme.GREY, DASHED, 1.5)
    for x, y, below, above, used in zip(xs, curve.values.tolist(), low, high, curve.used, strict=True):
        colour, name = (theme.INK, "signal") if used else (theme.GREY, "signal, not used")
        found.add("lines", [x, x], [below, above], colour, SOLID, 1.5)
        found.add("points", x, y, "circle", colour, colour if used else "white", -1, name, f"{name}: {y:.5g}")
        found.numbers.append((name, x, y, below, above))
    found.numbers += [("polynomial", x, y, below, above) for y, (x, below, above) in zip(line, band, strict=True)]
    return found


def trade_chart(
    outcomes: Mapping[float, Outcome], places: Sequence[float], now: tuple[float, Outcome] | None, truth: float | None
) -> Chart:
    """Noise, bias and their total at each of `places`, with a dot on the fit in use, and crosses for the real miss."""
    series: dict[str, tuple[str, list[int], dict[float, float]]] = {
        "noise": (theme.BLUE, DASHED, {x: one.derivation.noise for x, one in outcomes.items()}),
        "bias": (theme.VERMILION, DOTTED, {x: one.derivation.bias for x, one in outcomes.items()}),
        "total": (theme.INK, SOLID, {x: one.estimate.error or 0 for x, one in outcomes.items()}),
    }
    error = now[1].estimate.error or 0 if now else 0
    totals = list(filter(drawable, [*series["total"][2].values(), error])) or [1e-3, 1]
    # A bias far below the least total, or a noise far above it, would flatten the part where the two trade.
    bottom, top = min(totals) / 40, 3 * max(min(max(totals), 1e4 * min(totals)), error)
    found = Chart(_span([*places, *(now[:1] if now else ())], 0.05, 0.2), (bottom, top), log_x=False)
    for name, (colour, dash, values) in series.items():
        found.numbers += [(name, x, y) for x, y in values.items()]
        if drawn := {x: y for x, y in values.items() if drawable(y)}:
            found.add("lines", list(drawn), list(drawn.values()), colour, dash, 3)
            found.add("names", max(drawn), min(max(drawn[max(drawn)], 1.6 * bottom), top / 4), name, colour)
    for x, one in outcomes.items() if truth is not None else ():
        miss = abs((one.estimate.value or 0) - (truth or 0))
        found.numbers.append(("distance from the truth", x, miss))
        if drawable(miss):
            found.add("points", x, miss, "x", theme.MUTED, theme.MUTED, -1, "miss", f"{miss:.2g} from the truth")
    if now and drawable(error):
        found.add("lines", [now[0]] * 2, [bottom, top], theme.ORANGE, SOLID, 2)
        found.add("points", now[0], error, "circle", theme.INK, theme.ORANGE, -1, "now", f"in use: ± {error:.2g}")
    found.separate_names(0.1)
    return found
