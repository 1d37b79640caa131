"""A fit's plots, each a plain function from values to a Bokeh figure."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
from bokeh.models import ColumnDataSource, HoverTool, LinearColorMapper, Range1d
from bokeh.models.annotations.geometry import Span
from bokeh.models.annotations.legends import ColorBar
from bokeh.palettes import interp_palette
from bokeh.plotting import figure

from dashboard import theme
from dashboard.labels import unit
from nmcore.estimate.fit import Curve, Misfit
from nmcore.estimate.learned import CovarianceMatrix
from nmcore.model.parameters import Mode, Parameters
from nmcore.model.pauli import Pauli

MAX_KERNELS = 6

_COLOURS = (theme.VERMILION, theme.BLUE, theme.GREEN, theme.PURPLE, theme.ORANGE, theme.INK)
_DASHES = ("solid", "dashed", "dotted", "dotdash", "dashdot")


def _figure(title: str, x_label: str, y_label: str, height: int = 280, **options: Any) -> Any:
    plot: Any = figure(
        title=title or None,
        x_axis_label=x_label,
        y_axis_label=y_label,
        height=height,
        sizing_mode="stretch_width",
        tools="box_zoom,reset",
        toolbar_location="right" if title else None,
        min_border_left=72,
        min_border_right=34,
        **options,
    )
    plot.toolbar.update(logo=None, autohide=True)
    plot.grid.grid_line_color = theme.PAPER
    plot.axis.axis_label_text_font_style = "normal"
    plot.axis.axis_label_text_font_size = "14px"
    plot.axis.major_label_text_font_size = "13px"
    plot.axis.minor_tick_line_color = None
    return plot


def _time(name: str, time_unit: str | None) -> str:
    return f"{name} ({time_unit.replace('us', 'µs')})" if time_unit else name


def _points(plot: Any, curve: Curve, heights: Any) -> None:
    """Points that the fit did not use are hollow and grey."""
    colour, fill = (np.where(curve.used, theme.BLUE, other).tolist() for other in (theme.GREY, "white"))
    source = ColumnDataSource({"x": curve.durations, "y": heights, "colour": colour, "fill": fill})
    points = plot.scatter("x", "y", source=source, size=6, line_color="colour", fill_color="fill", name="points")
    plot.add_tools(HoverTool(renderers=[points], tooltips="@y at duration @x", visible=False))


def curve_figure(curve: Curve, time_unit: str | None) -> figure:
    """The data with its errors, and the fit with its band."""
    low, high = curve.values - curve.errors, curve.values + curve.errors
    plot = _figure(curve.label, _time("duration", time_unit), "signal")
    # The data sets the view, since a curve may run wild where it has none.
    if (finite := np.isfinite(low + high)).any():
        bottom, top = low[finite].min(), high[finite].max()
        margin = 0.12 * (top - bottom) or 0.1
        plot.y_range = Range1d(bottom - margin, top + margin)
    plot.varea(curve.grid, curve.line - curve.band, curve.line + curve.band, color=theme.VERMILION, alpha=0.2)
    plot.line(curve.grid, curve.line, color=theme.VERMILION, line_width=2)
    plot.segment(curve.durations, low, curve.durations, high, color=theme.GREY)
    _points(plot, curve, curve.values)
    return plot


def residual_figure(curve: Curve, time_unit: str | None, above: figure | None = None) -> figure:
    """(data − fit) / error, with the strip of ±2 in which most points belong. It pans with the figure `above`."""
    residuals = (curve.values - curve.fitted) / np.where(curve.errors > 0, curve.errors, np.nan)
    reach = 1.15 * np.abs(residuals[np.isfinite(residuals) & curve.used]).max(initial=3)
    shared = {"x_range": above.x_range} if above else {}
    plot = _figure("", _time("duration", time_unit), "residual / σ", 150, y_range=(-reach, reach), **shared)
    plot.hstrip(y0=[-2], y1=[2], color=theme.RULE, alpha=0.6)
    plot.add_layout(Span(location=0, dimension="width", line_color=theme.MUTED))
    plot.yaxis.ticker.desired_num_ticks = 3
    _points(plot, curve, residuals)
    return plot


def misfit_figure(misfit: Misfit, time_unit: str | None) -> figure:
    """χ² per degree of freedom at each duration, which shows how long the model holds."""
    durations, chi2 = list(misfit.by_duration), list(misfit.by_duration.values())
    top = 1.1 * np.nanmax([2, *chi2])
    plot = _figure("Misfit", _time("duration", time_unit), "χ² per degree of freedom", y_range=(0, top))
    plot.add_layout(Span(location=1, dimension="width", line_color=theme.MUTED, line_dash="dashed"))
    plot.scatter(durations, chi2, size=7, color=theme.BLUE)
    return plot


def _strongest(modes: Sequence[Mode]) -> list[Pauli]:
    device = Parameters(modes=tuple(modes))
    terms = dict.fromkeys(term for mode in modes for term in mode.couplings)
    return sorted(terms, key=lambda term: -abs(device.kernel(term, term)))[:MAX_KERNELS]


def _legend_outside(plot: Any) -> figure:
    for legend in list(plot.legend):
        legend.update(border_line_color=None, ncols=3, label_text_font_size="13px")
        plot.add_layout(legend, "below")
    return plot


def kernel_figure(modes: Sequence[Mode], time_unit: str | None) -> figure:
    """K_aa(t) of the strings that couple most strongly."""
    device = Parameters(modes=tuple(modes))
    rate = float(np.median([max(mode.decay, abs(mode.frequency) / 5) for mode in modes])) or 1.0
    times = np.linspace(0, 8 / rate, 300)
    plot = _figure("Memory kernel: Re solid, Im dashed", _time("t", time_unit), f"K(t) ({unit(time_unit, 2)})", 340)
    for term, colour in zip(_strongest(modes), _COLOURS, strict=False):
        kernel = device.kernel(term, term, times)
        plot.line(times, kernel.real, color=colour, line_width=2, legend_label=f"K[{term}, {term}]")
        plot.line(times, kernel.imag, color=colour, line_width=1.5, line_dash="dashed")
    return _legend_outside(plot)


def spectrum(modes: Sequence[Mode], term: Pauli, frequencies: Any) -> Any:
    """S(ω) = 2 Re ∫₀^∞ K_aa(t) e^{iωt} dt. A mode without decay is a line of no width, and does not show."""
    found = np.zeros(len(frequencies))
    for mode in (mode for mode in modes if mode.decay and term in mode.couplings):
        for weight, centre in ((mode.occupation + 1, mode.frequency), (mode.occupation, -mode.frequency)):
            lorentzian = mode.decay / ((frequencies - centre) ** 2 + mode.decay**2 / 4)
            found += weight * abs(mode.couplings[term]) ** 2 * lorentzian
    return found


def spectrum_figure(modes: Sequence[Mode], time_unit: str | None) -> figure:
    """The noise spectrum of the strings that couple most strongly."""
    terms = _strongest(modes)
    shown = [mode for mode in modes if mode.couplings.keys() & set(terms)]
    reach = max((abs(mode.frequency) + 2.5 * mode.decay for mode in shown), default=0) or 1.0
    peaks = (mode.frequency + mode.decay * np.linspace(-2, 2, 41) for mode in shown)
    frequencies = np.sort(np.concatenate([np.linspace(-reach, reach, 400), *peaks]))
    plot = _figure("Noise spectrum", f"ω (rad {unit(time_unit, 1)})", f"S(ω) ({unit(time_unit, 1)})", 340)
    for term, colour, dash in zip(terms, _COLOURS, cycle(_DASHES), strict=False):
        heights = spectrum(shown, term, frequencies)
        plot.line(frequencies, heights, color=colour, line_dash=dash, line_width=2, legend_label=str(term))
    return _legend_outside(plot)


def sigma_figure(sigma: CovarianceMatrix, time_unit: str | None) -> figure:
    """Σ as estimated. Unknown entries are grey, and a small matrix shows its numbers."""
    names = list(map(str, sigma.terms))
    rows, columns = np.nonzero(sigma.raw)
    values = sigma.raw[rows, columns]
    reach = np.abs(values[np.isfinite(values)]).max(initial=0) or 1.0
    source = ColumnDataSource(
        {
            "a": [names[row] for row in rows],
            "b": [names[column] for column in columns],
            "value": values,
            "text": ["?" if np.isnan(value) else f"{value:.2g}" for value in values],
            "ink": ["white" if abs(value) > 0.7 * reach else theme.INK for value in values],
        }
    )
    palette = interp_palette((theme.PURPLE, "white", theme.GREEN), 101)
    colours = LinearColorMapper(palette=palette, low=-reach, high=reach, nan_color=theme.GREY)
    plot = _figure(f"Covariance Σ ({unit(time_unit, 2)})", "", "", 400, x_range=names, y_range=names[::-1])
    cells = plot.rect("b", "a", 1, 1, source=source, line_color=None, color={"field": "value", "transform": colours})
    plot.add_tools(HoverTool(renderers=[cells], tooltips="Σ[@a, @b] = @text", visible=False))
    plot.add_layout(ColorBar(color_mapper=colours, width=12), "right")
    plot.grid.visible = False
    plot.axis.visible = len(names) <= 30
    if len(names) <= 6:
        plot.text("b", "a", source=source, text_color="ink", anchor="center", text_font_size="13px")
    else:
        plot.xaxis.major_label_orientation = "vertical"
    return plot
