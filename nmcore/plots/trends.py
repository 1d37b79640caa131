"""One number over several fits: from run to run, and against the shots used."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import cycle, product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import nmcore.palette as palette
from nmcore.data.sweep import scan_of
from nmcore.estimate.fit import Fit
from nmcore.io.lab_table import Row, lab_rows
from nmcore.labels import group_symbol, measured, power_of_ten, unit_of
from nmcore.model.quantity import Quantity, length_of
from nmcore.plots.layers import Plot, box, column, framed, guide, line, log_axis, padded, points, within
from nmcore.studies.converge import Point

_LOOKS: dict[str, dict[str, Any]] = {
    "good": {},
    "doubtful": {"marker": "diamond", "fill_color": "white"},
    "bad": {"marker": "x", "colour": palette.VERMILION},
    "lower bound": {"marker": "triangle", "fill_color": "white"},
}
_COLOURS = (palette.BLUE, palette.VERMILION, palette.PURPLE, palette.GREEN, palette.ORANGE, palette.INK, palette.SKY)


class _Value(NamedTuple):
    """One fit's value of the parameter, drawn at `x`. `look` is a key of `_LOOKS`, and a pointer reads `about`."""

    x: float
    value: float
    error: float
    look: str
    about: str


def _value(x: float, name: str, row: Row, lab: bool = True, scale: float = 1) -> _Value:
    """The number in a row of the fit or the scan's setting `name`, times `scale`."""
    amount = row.amount(lab)
    value = scale * (amount.value or 0)
    error = scale * (amount.error or 0)
    text, look = (row.text(lab), "lower bound") if amount.bound else (measured(value, error), row.verdict)
    return _Value(x, value, error, look, f"{name}: {text}, {row.verdict}")


def _values(
    fits: Sequence[tuple[float, str, Fit]], parameter: Quantity | str, lab: bool
) -> tuple[str, str, list[_Value]]:
    """(title, unit, values) of a parameter in the fits (x, name, fit), in the units of the last that has it.

    If any sign is open, all values are magnitudes.
    """
    rows = [(x, name, fit.time_unit, row) for x, name, fit in fits if (row := lab_rows(fit).get(str(parameter)))]
    if not rows:
        return "", "", []
    *_, shown_unit, shown = next((entry for entry in rows if not entry[3].sign_known), rows[-1])
    values = []
    for x, name, time_unit, row in rows:
        if row.amount(lab).value is not None and bool(time_unit) == bool(shown_unit):
            ratio = 1 if lab and row.lab else length_of(shown_unit, time_unit)
            values.append(_value(x, name, replace(row, sign_known=shown.sign_known), lab, ratio**row.power))
    return shown.title(lab), shown.amount(lab).unit, values


def _estimates(values: Sequence[_Value], last: str, *labels: str, **axes: Any) -> Plot:
    """The values by verdict, over any strip called `last`, which is the last one within its error."""
    bars = [within(one.value, one.error) for one in values]
    layers = [box(axes["xlim"], bars[-1], last)] if last else []
    for look, style in _LOOKS.items():
        if alike := [one for one in values if one.look == look]:
            x, y, errors, _, about = zip(*alike, strict=True)
            layers += points(look, x, y, errors, about=about, size=10, line_width=1.5, **style)
    return framed(layers, *labels, ylim=padded(bars, share=0.2), **axes)


def runs(fits: Sequence[tuple[str, Fit]], parameter: Quantity | str, *, lab: bool = False) -> Plot | None:
    """A parameter in each of the named fits, in the `lab`'s units or the model's. None if no fit has a value.

    `parameter` is a quantity, or the name of any row of a fit's table.
    """
    title, unit, values = _values([(place, *fit) for place, fit in enumerate(fits, 1)], parameter, lab)
    if not values:
        return None
    ends = (0.5, len(fits) + 0.5)
    ticks = list(range(len(fits), 0, -1 - len(fits) // 10))
    return _estimates(values, "last run", "Runs", f"{title} from run to run", "run", unit, xlim=ends, xticks=ticks)


def scans(fit: Fit) -> Iterator[Plot]:
    """Each number that a laboratory quotes against each scanned column, such as T1 against a flux."""
    series: dict[tuple[str, str, str], dict[str, Row]] = defaultdict(dict)
    for row in lab_rows(fit).values() if fit.labels else ():
        if row.lab is row.own and row.own.value is not None:
            qubit, scan = scan_of(fit.labels[row.sites[0]])
            for scanned, setting in scan.items():
                held = [qubit, *(f"{key}={value}" for key, value in scan.items() if key != scanned)]
                series[", ".join(filter(None, [row.family(), *held])), scanned, row.own.unit][setting] = row
    for (name, scanned, unit), rows in series.items():
        if len(rows) > 1:
            places = pd.to_numeric(list(rows), errors="coerce")
            axis = {}
            if not np.isfinite(places).all():
                places = np.arange(len(rows))
                axis = {"xticks": list(enumerate(rows))}
            values = [_value(x, *entry) for x, entry in zip(places, rows.items(), strict=True)]
            yield _estimates(
                values, "", "Scan", f"{name} against {scanned}", scanned, unit, xlim=padded(places), **axis
            )


def shots(fits: Sequence[tuple[float, Fit]], parameter: Quantity | str, *, lab: bool = False) -> Plot | None:
    """A parameter in fits (shots used, fit) of ever more shots, above its error beside 1/√S. See `runs`."""
    title, unit, values = _values([(used, f"{used:,.0f} shots", fit) for used, fit in fits], parameter, lab)
    if not (with_errors := [one for one in values if one.error > 0]):
        return None
    most = fits[-1][0]
    ends = min(fits[0][0], most / 10) / 1.4, 1.4 * most
    x, _, errors, _, about = zip(*with_errors, strict=True)
    law = errors[-1] * np.sqrt(np.divide(x[-1], ends))
    across = log_axis("x", ends, power_of_ten)
    up = log_axis("y", (min(*errors, *law) / 1.2, max(*errors, *law) * 1.2))
    upper = _estimates(
        values, "all shots", "Shots", f"{title} against shots", "shots used S", unit, height=280, **across
    )
    lower = [guide(ends, law, "1/√S", line_dash="dashed"), *points("error", x, errors, about=about, size=9)]
    return column([upper, framed(lower, "Errors", "", "", "error", height=220, **across, **up)])


def convergence(sweep: Sequence[Point]) -> Plot:
    """The true rms error of each group of quantities against the total shots, from the points of `converge`.

    A band holds the middle two thirds of the repeats. Each group is in its own unit, which the key gives.
    The quantities of named terms are drawn one by one.
    """
    layers, heights, totals = [], [], [point.shots for point in sweep] or [1]
    units = {
        one if one in point.named else one.group: unit_of(one, point.fit.time_unit)
        for point in sweep
        for one in point.fit.places
    }
    for (group, unit), (dash, colour) in zip(units.items(), cycle(product(["solid", [8, 3]], _COLOURS))):
        errors = ((point.shots, {**point.errors, **point.named}[group]) for point in sweep)  # type: ignore[misc]
        if not (rows := [(x, one.rms, one.low, one.high, one.bias) for x, one in errors if one.rms > 0]):
            continue
        x, rms, low, high, bias = np.transpose(rows)
        label = (group_symbol(group) if isinstance(group, str) else str(group)) + f" ({unit})" * bool(unit)
        layers += [
            *line(label, x, rms, (np.maximum(low, rms / 100), high), colour=colour, line_dash=dash),
            *points("", x, rms, colour=colour),
            guide(x, rms[0] * np.sqrt(x[0] / x), "1/√S", line_dash="dashed"),
            guide(x[bias > 0], bias[bias > 0], "bias floor", color=colour, line_dash="dotted", line_width=2),
        ]
        heights += [*rms, *high]
    return framed(
        layers or [guide([], [])],
        "Convergence",
        "Error against shots",
        "total shots S",
        "rms error",
        **log_axis("x", (min(totals) / 2, max(totals) * 2), power_of_ten),
        **log_axis("y", (min(heights, default=1e-3) / 5, max(heights, default=1) * 3)),
        height=420,
        legend_position="right" if len(units) > 3 else "bottom",
    )
