"""The noise that a fit found: K(t), spectra, and Σ."""

import holoviews as hv
import numpy as np
from bokeh.models import HoverTool
from bokeh.palettes import interp_palette

import nmcore.palette as palette
from nmcore.estimate.fit import Fit, Spectrum
from nmcore.estimate.learned import covariance_matrix
from nmcore.estimate.spectrum import KernelCurve
from nmcore.labels import power_of_ten, unit
from nmcore.plots.layers import GUIDE, Plot, box, framed, in_time, line, log_ticks, padded, styled

_MOST_NUMBERED = 6  # terms of a Σ whose cells have room for their numbers
_MOST_NAMED = 30


def kernel(found: KernelCurve, name: str, time_unit: str | None) -> Plot:
    """K(t), shaded at the lags where it rests on the ansatz of modes and not on the data."""
    times, real, imaginary, band = found.times, found.kernel.real, found.kernel.imag, found.band
    limits = padded(real - band, real + band, imaginary - band, imaginary + band)
    layers = [
        *line("Re", times, real, (real - band, real + band), colour=palette.VERMILION),
        *line("Im", times, imaginary, (imaginary - band, imaginary + band), colour=palette.BLUE, line_dash="dashed"),
    ]
    if found.supported < times[-1]:
        layers.append(box((found.supported, times[-1]), limits, "extrapolated"))
    axes = in_time("t", time_unit), f"K(t) ({unit(time_unit, 2, 2)})"
    return framed(layers, "Kernel", f"Memory kernel {name}", *axes, ylim=limits)


def spectrum(found: KernelCurve, name: str, time_unit: str | None) -> Plot:
    """The spectrum of the modes, beside as much of it as the data resolves."""
    omega, values, band = found.frequencies, found.spectrum, found.spectrum_band
    layers = [
        *line("modes", omega, values, (values - band, values + band), colour=palette.VERMILION),
        *line("resolved by the data", omega, found.resolved, colour=palette.INK, line_dash="dashed", line_width=1),
    ]
    axes = f"ω ({unit(time_unit, 1, 1)})", f"S(ω) ({unit(time_unit, 1, 2)})"
    return framed(layers, "Spectrum", f"Spectrum of {name}", *axes, ylim=padded([0], values - band, values + band))


def learned_spectrum(found: Spectrum, time_unit: str | None) -> Plot | None:
    """S(ω) within one error on logarithmic axes, over the range that the data supports. None if there is none."""
    if (shown := (found.omega > 0) & (found.value > 0)).sum() < 2:
        return None
    omega, values, errors = found.omega[shown], found.value[shown], found.error[shown]
    # A band that reaches 0 runs off the lower edge.
    low, high = np.maximum(values - errors, values.min() / 100), values + errors
    ends, limits = (omega.min(), omega.max()), (max(low.min() / 1.5, values.min() / 10), 1.5 * high.max())
    across = {"logx": True, "xlim": ends, "xticks": log_ticks(ends, "{:g}".format)}
    up = {"logy": True, "ylim": limits, "yticks": log_ticks(limits, power_of_ten)}
    layers = line("spectrum ± one error", omega, values, (low, high), colour=palette.VERMILION)
    axes = f"ω ({unit(time_unit, 1, 1)})", f"S(ω) ({unit(time_unit, 1, 2)})"
    return framed(layers, "Spectrum", f"Noise spectrum of {found.a}", *axes, **across, **up)


def sigma(fit: Fit, *, nearest: bool = False) -> Plot:
    """Σ as estimated, or the `nearest` positive semidefinite matrix.

    Unknown entries are grey. If a sign is open, only sizes are shown.
    """
    found = covariance_matrix(fit)
    matrix = np.where(abs(found.nearest) > 1e-9 * abs(found.nearest).max(), found.nearest, 0) if nearest else found.raw
    signed = all(estimate.sign_known for estimate in fit.estimates if estimate.quantity.kind == "covariance")
    rows, columns = np.nonzero((matrix != 0) | (found.raw != 0))
    values = matrix[rows, columns] if signed else abs(matrix[rows, columns])
    names, reach = np.array([str(term) for term in found.terms]), np.nanmax([0, *abs(values)]) or 1.0
    texts = ["?" if np.isnan(value) else f"{value:.2g}" for value in values]
    # Only the listed pairs get a cell, so a large lattice costs no more than its Σ holds.
    edges = (columns - 0.5, rows - 0.5, columns + 0.5, rows + 0.5)
    data = (*edges, names[rows], names[columns], values, texts)
    cells = hv.Rectangles(data, ["x", "y", "x1", "y1"], ["a", "b", "value", "text"], label="Σ")
    colours = list(interp_palette((palette.PURPLE, "white", palette.GREEN), 101))
    look: dict[str, object] = {"cmap": colours, "clim": (-reach, reach)}
    look |= {"clipping_colors": {"NaN": palette.GREY}, "colorbar": True, "colorbar_opts": {"width": 12, "title": ""}}
    hover = HoverTool(tooltips="Σ[@a, @b] = @text", visible=False)
    layers = [styled(cells, color="value", line_color=None, tools=[hover], **look)]
    if len(names) <= _MOST_NUMBERED:
        ink = np.where(abs(values) > 0.7 * reach, "white", palette.INK)
        numbers = hv.Labels((columns, rows, texts, ink), ["x", "y"], ["text", "ink"], group=GUIDE)
        layers.append(styled(numbers, text_color="ink", text_font_size="13px"))
    symbol = "Σ" if signed else "|Σ|, signs open"
    title = f"{'Nearest valid' if nearest else 'Covariance'} {symbol} ({unit(fit.time_unit, 2, 2)})"
    ticks, ends = list(enumerate(names.tolist()))[:: 1 + (len(names) - 1) // _MOST_NAMED], (-0.5, len(names) - 0.5)
    axes = {"xticks": ticks, "yticks": ticks, "xlim": ends, "ylim": ends, "invert_yaxis": True}
    axes |= {"xrotation": 90 * (len(names) > _MOST_NUMBERED), "show_grid": False, "show_legend": False}
    return framed(layers, "Covariance", title, "", "", height=400, **axes)
