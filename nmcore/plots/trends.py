"""One number over several fits: from run to run, and against the shots used."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

import nmcore.palette as palette
from nmcore.estimate.compare import NANOSECONDS
from nmcore.estimate.fit import Fit
from nmcore.io.lab_table import lab_rows
from nmcore.labels import group_symbol, measured, power_of_ten, unit_of
from nmcore.model.quantity import Quantity
from nmcore.plots.layers import Plot, box, framed, guide, line, log_ticks, padded, points, stacked
from nmcore.studies.converge import Point

_LOOKS: dict[str, dict[str, Any]] = {
    "good": {},
    "doubtful": {"marker": "diamond", "fill_color": "white"},
    "bad": {"marker": "x", "colour": palette.VERMILION},
    "lower bound": {"marker": "triangle", "fill_color": "white"},
}
_COLOURS = (palette.BLUE, palette.VERMILION, palette.PURPLE, palette.GREEN, palette.ORANGE, palette.INK, palette.SKY)


class _Stop(NamedTuple):
    """One fit's value of the parameter. `look` is a key of `_LOOKS`."""

    x: float
    value: float
    error: float
    look: str
    about: str


def _trend(
    fits: Sequence[tuple[float, str, Fit]], parameter: Quantity | str, lab: bool
) -> tuple[str, str, list[_Stop]]:
    """(title, unit, stops) for the fits (x, name, fit) that have a value, in the units of the last that has the row.

    If any sign is open, all values are magnitudes.
    """
    parameter = fits[-1][2].label(parameter) if fits and isinstance(parameter, Quantity) else str(parameter)
    rows = [(x, name, fit, lab_rows(fit)[parameter]) for x, name, fit in fits if parameter in lab_rows(fit)]
    if not rows:
        return parameter, "", []
    *_, last, row = next((entry for entry in rows if not entry[3].sign_known), rows[-1])
    title, unit, signed, stops = row.title(lab), row.amount(lab).unit, row.sign_known, []
    for x, name, fit, row in rows:
        amount = row.amount(lab)
        if amount.value is None or (fit.time_unit is None) != (last.time_unit is None):
            continue
        ratio = NANOSECONDS[last.time_unit or "ns"] / NANOSECONDS[fit.time_unit or "ns"]
        scale = 1 if lab and row.lab else ratio**row.power
        value, error = scale * (amount.value if signed else abs(amount.value)), scale * (amount.error or 0)
        about = f"{name}: {row.text(lab) if amount.bound else measured(value, error)}, {row.verdict}"
        stops.append(_Stop(x, value, error, "lower bound" if amount.bound else row.verdict, about))
    return title, unit, stops


def _estimates(stops: Sequence[_Stop], ends: tuple[float, float], last: str) -> list[Any]:
    """The strip, which is called `last`, is the value and error of the last fit."""
    layers = [box(ends, (stops[-1].value - stops[-1].error, stops[-1].value + stops[-1].error), last)]
    for look, style in _LOOKS.items():
        if alike := [stop for stop in stops if stop.look == look]:
            x, values, errors, _, about = zip(*alike, strict=True)
            layers += points(look, x, values, errors, about=about, size=10, line_width=1.5, **style)
    return layers


def _limits(stops: Sequence[_Stop]) -> tuple[float, float]:
    return padded([stop.value + sign * stop.error for stop in stops for sign in (-1, 1)], share=0.2)


def runs(fits: Sequence[tuple[str, Fit]], parameter: Quantity | str, *, lab: bool = False) -> Plot | None:
    """A parameter in each of the named fits, in the `lab`'s units or the model's. None if no fit has a value.

    `parameter` is a quantity, or the name of any row of a fit's table.
    """
    title, unit, stops = _trend([(place, *fit) for place, fit in enumerate(fits, 1)], parameter, lab)
    if not stops:
        return None
    ends, ticks = (0.5, len(fits) + 0.5), list(range(len(fits), 0, -1 - len(fits) // 10))
    axes = {"xlim": ends, "ylim": _limits(stops), "xticks": ticks}
    return framed(_estimates(stops, ends, "last run"), "Runs", f"{title} from run to run", "run", unit, **axes)


def shots(fits: Sequence[tuple[float, Fit]], parameter: Quantity | str, *, lab: bool = False) -> Plot | None:
    """A parameter in fits (shots used, fit) of ever more shots, above its error beside 1/√S. See `runs`."""
    title, unit, stops = _trend([(used, f"{used:,.0f} shots", fit) for used, fit in fits], parameter, lab)
    if not (with_errors := [stop for stop in stops if stop.error > 0]):
        return None
    ends = min(fits[0][0], fits[-1][0] / 10) / 1.4, 1.4 * fits[-1][0]
    across = {"logx": True, "xlim": ends, "xticks": log_ticks(ends, power_of_ten)}
    x, _, errors, _, about = zip(*with_errors, strict=True)
    law = errors[-1] * np.sqrt(x[-1] / np.array(ends))
    limits = min(*errors, *law) / 1.2, max(*errors, *law) * 1.2
    upper = _estimates(stops, ends, "all shots")
    lower = [guide(ends, law, "1/√S", line_dash="dashed"), *points("error", x, errors, about=about, size=9)]
    up = {"logy": True, "ylim": limits, "yticks": log_ticks(limits, "{:g}".format), "height": 220}
    return stacked(
        framed(
            upper, "Shots", f"{title} against shots", "shots used S", unit, ylim=_limits(stops), height=280, **across
        ),
        framed(lower, "Errors", "", "", "error", **across, **up),
    )


def convergence(sweep: Sequence[Point]) -> Plot:
    """The true rms error of each group of quantities against the total shots, from the points of `converge`.

    A band holds the middle two thirds of the repeats. Each group is in its own unit, which the key gives.
    The quantities of named terms are drawn one by one.
    """
    layers, heights = [], []
    units = {
        one if one in point.named else one.group: unit_of(one, point.fit.time_unit)
        for point in sweep
        for one in point.fit.places
    }
    for index, (group, unit) in enumerate(units.items()):
        errors = [point.errors[group] if isinstance(group, str) else point.named[group] for point in sweep]
        if not (found := [(point.shots, error) for point, error in zip(sweep, errors, strict=True) if error.rms > 0]):
            continue
        x, rms, low, high, bias = np.array([(x, e.rms, e.low, e.high, e.bias) for x, e in found]).T
        symbol = group_symbol(group) if isinstance(group, str) else str(group)
        label, colour = symbol + f" ({unit})" * bool(unit), _COLOURS[index % len(_COLOURS)]
        dash = "solid" if index < len(_COLOURS) else [8, 3]
        layers += line(label, x, rms, (np.maximum(low, rms / 100), high), colour=colour, line_dash=dash)
        layers += points("", x, rms, colour=colour)
        layers.append(guide(x, rms[0] * np.sqrt(x[0] / x), "1/√S", line_dash="dashed"))
        layers.append(guide(x[bias > 0], bias[bias > 0], "bias floor", color=colour, line_dash="dotted", line_width=2))
        heights += [*rms, *high]
    limits = min(heights, default=1e-3) / 5, max(heights, default=1) * 3
    axes = {"logx": True, "logy": True, "ylim": limits, "height": 420, "padding": 0.05}
    axes["legend_position"] = "right" if len(units) > 3 else "bottom"
    return framed(layers or [guide([], [])], "Convergence", "Error against shots", "total shots S", "rms error", **axes)
