"""The noise that a fit found: K(t), spectra, and Σ."""

import math
from typing import Any

import holoviews as hv
import numpy as np
from bokeh.models import HoverTool
from bokeh.palettes import interp_palette

import nmcore.palette as palette
from nmcore.estimate.fit import Fit, Spectrum
from nmcore.estimate.spectrum import ModeCurves
from nmcore.labels import power_of_ten, unit
from nmcore.plots.layers import GUIDE, Plot, box, framed, in_time, line, log_axis, padded, styled, within

_MOST_NUMBERED = 6  # terms of a Σ whose cells have room for their numbers
_MOST_NAMED = 30


def kernel(curve: ModeCurves, name: str, time_unit: str | None) -> Plot:
    """K(t), shaded at the lags where it rests on the ansatz of modes and not on the data."""
    times, real, imaginary = curve.times, curve.kernel.real, curve.kernel.imag
    limits = padded(within([real, imaginary], curve.band))
    layers = [
        *line("Re", times, real, within(real, curve.band), colour=palette.VERMILION),
        *line("Im", times, imaginary, within(imaginary, curve.band), colour=palette.BLUE, line_dash="dashed"),
    ]
    if curve.supported < times[-1]:
        layers.append(box((curve.supported, times[-1]), limits, "extrapolated"))
    axes = in_time("t", time_unit), f"K(t) ({unit(time_unit, 2, 2)})"
    return framed(layers, "Kernel", f"Memory kernel {name}", *axes, ylim=limits)


def _framed_spectrum(layers: list[Any], title: str, time_unit: str | None, **options: Any) -> Plot:
    return framed(
        layers, "Spectrum", title, f"ω ({unit(time_unit, 1, 1)})", f"S(ω) ({unit(time_unit, 1, 2)})", **options
    )


def spectrum(curve: ModeCurves, name: str, time_unit: str | None) -> Plot:
    """The spectrum of the modes, beside as much of it as the data resolves."""
    omega, band = curve.frequencies, within(curve.spectrum, curve.spectrum_band)
    layers = [
        *line("modes", omega, curve.spectrum, band, colour=palette.VERMILION),
        *line("resolved by the data", omega, curve.resolved, colour=palette.INK, line_dash="dashed", line_width=1),
    ]
    return _framed_spectrum(layers, f"Spectrum of {name}", time_unit, ylim=padded([0], band))


def learned_spectrum(learned: Spectrum, time_unit: str | None) -> Plot | None:
    """S(ω) within one error on logarithmic axes, over the range that the data supports. None if there is none."""
    if (shown := (learned.omega > 0) & (learned.value > 0)).sum() < 2:
        return None
    omega, values = learned.omega[shown], learned.value[shown]
    # A band that reaches 0 runs off the lower edge.
    low, high = np.maximum(within(values, learned.error[shown]), values.min() / 100)
    return _framed_spectrum(
        line("spectrum ± one error", omega, values, (low, high), colour=palette.VERMILION),
        f"Noise spectrum of {learned.a}",
        time_unit,
        **log_axis("x", (omega.min(), omega.max())),
        **log_axis("y", (max(low.min() / 1.5, values.min() / 10), 1.5 * high.max()), power_of_ten),
    )


def sigma(fit: Fit, *, nearest: bool = False) -> Plot:
    """Σ as estimated, or the `nearest` positive semidefinite matrix.

    Unknown entries are grey. If a sign is open, only sizes are shown.
    """
    learned = fit.sigma
    matrix = learned.raw
    if nearest:
        matrix = np.where(abs(learned.nearest) > 1e-9 * abs(learned.nearest).max(), learned.nearest, 0)
    signed = all(estimate.sign_known for estimate in fit.estimates if estimate.quantity.kind == "covariance")
    # Only the listed pairs get a cell, so a large lattice costs no more than its Σ holds.
    rows, columns = np.nonzero(np.logical_or(matrix, learned.raw))
    values = (matrix if signed else abs(matrix))[rows, columns]
    names, reach = np.array(list(map(str, learned.terms))), np.nanmax([0, *abs(values)]) or 1.0
    texts = [f"{value:.2g}".replace("nan", "?") for value in values]
    data = columns - 0.5, rows - 0.5, columns + 0.5, rows + 0.5, names[rows], names[columns], values, texts
    cells = styled(
        hv.Rectangles(data, ["x", "y", "x1", "y1"], ["a", "b", "value", "text"], label="Σ"),
        color="value",
        line_color=None,
        tools=[HoverTool(tooltips="Σ[@a, @b] = @text", visible=False)],
        cmap=list(interp_palette((palette.PURPLE, "white", palette.GREEN), 101)),
        clim=(-reach, reach),
        clipping_colors={"NaN": palette.GREY},
        colorbar=True,
        colorbar_opts={"width": 12, "title": ""},
    )
    layers, is_crowded = [cells], len(names) > _MOST_NUMBERED
    if not is_crowded:
        ink = np.where(abs(values) > 0.7 * reach, "white", palette.INK)
        numbers = hv.Labels((columns, rows, texts, ink), ["x", "y"], ["text", "ink"], group=GUIDE)
        layers.append(styled(numbers, text_color="ink", text_font_size="13px"))
    symbol = "Σ" if signed else "|Σ|, signs open"
    ticks, ends = list(enumerate(names.tolist()))[:: math.ceil(len(names) / _MOST_NAMED)], (-0.5, len(names) - 0.5)
    return framed(
        layers,
        "Covariance",
        f"{'Nearest valid' if nearest else 'Covariance'} {symbol} ({unit(fit.time_unit, 2, 2)})",
        "",
        "",
        height=400,
        xticks=ticks,
        yticks=ticks,
        xlim=ends,
        ylim=ends,
        invert_yaxis=True,
        xrotation=90 * is_crowded,
        show_grid=False,
        show_legend=False,
    )
