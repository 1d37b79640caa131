"""How a fit lies in its data."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd

import nmcore.palette as palette
from nmcore.arrays import Floats, Mask
from nmcore.estimate.fit import Curve, Misfit
from nmcore.labels import named
from nmcore.plots.layers import (
    COLOUR_BAR,
    DIVERGING,
    Plot,
    box,
    column,
    framed,
    guide,
    in_time,
    line,
    padded,
    points,
    styled,
    within,
)


def curve(signal: Curve, time_unit: str | None, *, of: object = "", left_out: Collection[float] = ()) -> Plot:
    """The data with its errors and the fit with its band, above Δ/σ = (data − fit) / error if there is a fit.

    `of` is the quantity that the signal bears on. The durations `left_out` are crossed out.
    """
    times, values, errors = signal.durations, signal.values, signal.errors
    out = np.isin(times, list(left_out))
    used = signal.used & ~out
    # The points set the view, since a curve may run wild between them. A short window gets half of the width.
    seen = out | (times <= (2 * times[used].max(initial=0) or np.inf))
    x_limits = padded([0], times[seen], share=0.04)
    y_limits = padded(within(values[seen], errors[seen]), signal.fitted[used], share=0.12)
    # A band that fills the plot says nothing, and hides the data.
    shaded = bool(len(signal.band) and np.median(signal.band) < np.ptp(y_limits))

    def marks(label: str, which: Mask, **style: Any) -> list[Any]:
        return points(label, times[which], values[which], errors[which], **style)

    layers = [
        *line("fit", signal.grid, signal.line, within(signal.line, signal.band), shaded=shaded),
        *marks("data", used),
        *marks("not used", ~used & ~out, colour=palette.GREY, fill_color="white"),
        *marks("left out", out, colour=palette.PURPLE, marker="x", size=11, line_width=2),
    ]
    title = named(f"{of}: {signal.label}" if of else signal.label)
    x_label = in_time(signal.x_name, time_unit if signal.x_name == "duration" else None)
    above = framed(layers, "Signal", title, x_label, "signal", xlim=x_limits, ylim=y_limits, height=275)
    residuals = (values - signal.fitted) / np.where(errors > 0, errors, np.nan)
    shown = used & np.isfinite(residuals)
    return column([above, _residuals(times[shown], residuals[shown], x_limits)]) if shown.any() else above


def _residuals(times: Floats, residuals: Floats, x_limits: tuple[float, float]) -> Plot:
    """Most points belong in the strip of ±2. A wild one is a triangle at the edge, so that it flattens no pattern."""
    reach = 1.15 * max(3, min(abs(residuals).max(), 2 * np.quantile(abs(residuals), 0.95)))
    layers = [box(x_limits, (-2, 2)), guide(x_limits, (0, 0)), *points("residual / σ", times, residuals, size=6)]
    for sign, marker in ((1, "triangle"), (-1, "inverted_triangle")):
        wild = times[sign * residuals > reach]
        layers += points("", wild, np.full(len(wild), 0.9 * sign * reach), marker=marker, size=10, tools=[])
    return framed(
        layers, "Residuals", "", "", "Δ/σ", xlim=x_limits, ylim=(-reach, reach), yticks=3, height=175, show_legend=False
    )


def chevron(curves: Sequence[Curve], time_unit: str | None, title: str) -> Plot:
    """Three maps over duration and detuning: the measured P(1), the fitted one, and Δ/σ = (data − fit) / error."""
    table = pd.concat(
        pd.DataFrame({"data": one.values, "model": one.fitted, "Δ/σ": (one.values - one.fitted) / one.errors}).assign(
            x=one.durations, y=one.detuning
        )
        for one in curves
    )
    maps = []
    for name in ("data", "model", "Δ/σ"):
        grid = table.pivot_table(name, "y", "x", dropna=False)
        mesh = hv.QuadMesh(tuple(map(np.array, (grid.columns, grid.index, grid))), vdims=["value"], label=name)
        colours, limits = (DIVERGING, (-4, 4)) if name == "Δ/σ" else ("viridis", (0, 1))
        cells = styled(mesh, cmap=colours, clim=limits, **COLOUR_BAR)
        axes = in_time("duration", time_unit), "detuning (MHz)"
        maps.append(framed([cells], "Chevron", named(f"{title}: {name}"), *axes, height=230, show_legend=False))
    return column(maps)


def excitations(curves: Mapping[int, Curve], time_unit: str | None) -> Plot:
    """Each atom's chance of being read as 1, measured beside fitted. Atom q has the strip from q to q + 1."""

    def joined(name: str, *, raised: bool = False) -> Floats:
        """A gap follows each atom, so that one line can draw them all."""
        return np.concatenate([np.append(getattr(one, name) + raised * q, np.nan) for q, one in curves.items()])

    times, errors, values = joined("durations"), joined("errors"), joined("values", raised=True)
    real = np.isfinite(times)
    about = [f"atom {q}: {value:.3f}" for q, one in curves.items() for value in one.values]
    layers = [
        *line("fit", joined("grid"), joined("line", raised=True), line_width=1.5),
        *points("data", times[real], values[real], errors[real], about=about, size=4),
    ]
    return framed(
        layers,
        "Excitation",
        "Excitation of each atom",
        in_time("duration", time_unit),
        "atom + P(1)",
        xlim=padded([0], times, share=0.02),
        ylim=(min(curves) - 0.08, max(curves) + 1),
        yticks=list(curves),
        height=440,
        gridstyle={"ygrid_line_color": palette.GREY, "xgrid_line_color": None},
    )


def misfit(measured: Misfit, time_unit: str | None) -> Plot:
    """χ² per degree of freedom at each duration, which shows how long the model holds."""
    durations = list(measured.by_duration)
    chi2 = list(measured.by_duration.values())
    ends = padded([0], durations, share=0.04)
    layers = [guide(ends, (1, 1), "shot noise alone", line_dash="dashed"), *points("misfit", durations, chi2)]
    axes = in_time("duration", time_unit), "χ² per degree of freedom"
    return framed(layers, "Misfit", "Misfit by duration", *axes, xlim=ends, ylim=(0, padded([0, 2], chi2)[1]))
