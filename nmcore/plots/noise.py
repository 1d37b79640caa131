"""The noise that a fit found: K(t), spectra, and Σ."""

import math
from typing import Any

import holoviews as hv
import numpy as np
from bokeh.models import HoverTool

import nmcore.palette as palette
from nmcore.arrays import Floats
from nmcore.estimate.correlations import NoiseCurves
from nmcore.estimate.fit import Fit, KernelCurve, Spectrum
from nmcore.labels import power_of_ten, unit
from nmcore.plots.layers import (
    COLOUR_BAR,
    DIVERGING,
    GUIDE,
    Plot,
    box,
    framed,
    in_time,
    line,
    log_axis,
    padded,
    styled,
    within,
)

_MOST_NUMBERED = 6  # terms of a Σ whose cells have room for their numbers
_MOST_NAMED = 30


def kernel(curve: KernelCurve, time_unit: str | None) -> Plot:
    """K(τ) within one error until it has died out, shaded where it rests on the form of the modes alone."""
    size = np.hypot(abs(curve.re) + curve.re_error, abs(curve.im) + curve.im_error)
    end = curve.tau[size >= size.max() / 100].max(initial=curve.tau[1])
    real = within(curve.re, curve.re_error)
    imaginary = within(curve.im, curve.im_error)
    limits = padded(real, imaginary)
    layers = [
        *line("Re", curve.tau, curve.re, real),
        *line("Im", curve.tau, curve.im, imaginary, colour=palette.BLUE, line_dash="dashed"),
    ]
    if curve.supported < end:
        layers.append(box((curve.supported, end), limits, "extrapolated"))
    return _framed_kernel(layers, f"Memory kernel K[{curve.a}, {curve.b}]", time_unit, xlim=(0, end), ylim=limits)


def correlation(curves: NoiseCurves, name: str, time_unit: str | None) -> list[Plot]:
    """K(τ), and S(ω) on logarithmic axes, of one fitted noise, each within one error. A static noise has no S(ω)."""
    values, *band = curves.kernel
    layers = line("K ± one error", curves.tau, values, band)
    above = _framed_kernel(layers, f"K(τ) of {name}", time_unit, ylim=padded([0], band), show_legend=False)
    below = _log_spectrum(curves.omega, curves.spectrum, f"S(ω) of {name}", time_unit)
    return [above] if below is None else [above, below]


def _framed_kernel(layers: list[Any], title: str, time_unit: str | None, **options: Any) -> Plot:
    return framed(layers, "Kernel", title, in_time("τ", time_unit), f"K(τ) ({unit(time_unit, 2, 2)})", **options)


def _framed_spectrum(layers: list[Any], title: str, time_unit: str | None, **options: Any) -> Plot:
    return framed(
        layers, "Spectrum", title, f"ω ({unit(time_unit, 1, 1)})", f"S(ω) ({unit(time_unit, 1, 2)})", **options
    )


def spectrum(curve: KernelCurve, time_unit: str | None) -> Plot:
    """S(ω) of the modes within one error. A quantum bath takes energy at ω > 0 more readily than it gives at ω < 0."""
    band = within(curve.spectrum, curve.spectrum_error)
    layers = line("modes", curve.omega, curve.spectrum, band)
    # A band that is far wider than the curve is high runs off the edge.
    limits = padded([0], np.clip(band, *(np.array([-0.5, 2]) * abs(curve.spectrum).max())), curve.spectrum)
    return _framed_spectrum(layers, f"Spectrum of K[{curve.a}, {curve.b}]", time_unit, ylim=limits)


def learned_spectrum(learned: Spectrum, time_unit: str | None) -> Plot | None:
    """S(ω) within one error, over the range that the data supports. None if there is none."""
    curves = learned.value, *within(learned.value, learned.error)
    return _log_spectrum(learned.omega, curves, f"Noise spectrum of {learned.a}", time_unit)


def _log_spectrum(omega: Floats, curves: Any, title: str, time_unit: str | None) -> Plot | None:
    """A spectrum's `curves` (value, low, high) on logarithmic axes. None unless it is above 0 at some ω > 0."""
    if (shown := (omega > 0) & (curves[0] > 0)).sum() < 2:
        return None
    omega, values, *band = np.array([omega, *curves])[:, shown]
    low, high = np.maximum(band, values.min() / 100)  # A band that reaches 0 runs off the lower edge.
    return _framed_spectrum(
        line("spectrum ± one error", omega, values, (low, high)),
        title,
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
    names = np.array(list(map(str, learned.terms)))
    reach = np.nanmax([0, *abs(values)]) or 1.0
    texts = [f"{value:.2g}".replace("nan", "?") for value in values]
    data = columns - 0.5, rows - 0.5, columns + 0.5, rows + 0.5, names[rows], names[columns], values, texts
    cells = styled(
        hv.Rectangles(data, ["x", "y", "x1", "y1"], ["a", "b", "value", "text"], label="Σ"),
        color="value",
        line_color=None,
        tools=[HoverTool(tooltips="Σ[@a, @b] = @text", visible=False)],
        cmap=DIVERGING,
        clim=(-reach, reach),
        clipping_colors={"NaN": palette.GREY},
        **COLOUR_BAR,
    )
    layers = [cells]
    is_crowded = len(names) > _MOST_NUMBERED
    if not is_crowded:
        ink = np.where(abs(values) > 0.7 * reach, "white", palette.INK)
        numbers = hv.Labels((columns, rows, texts, ink), ["x", "y"], ["text", "ink"], group=GUIDE)
        layers.append(styled(numbers, text_color="ink", text_font_size="13px"))
    symbol = "Σ" if signed else "|Σ|, signs open"
    ticks = list(enumerate(names.tolist()))[:: math.ceil(len(names) / _MOST_NAMED)]
    ends = (-0.5, len(names) - 0.5)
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
