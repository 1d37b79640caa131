"""A fit's plots, each a plain function from values to a Bokeh figure."""

from dataclasses import replace
from typing import Any

import numpy as np
from bokeh.models import ColumnDataSource, HoverTool, LinearColorMapper, Range1d
from bokeh.models.annotations.geometry import Span
from bokeh.models.annotations.legends import ColorBar
from bokeh.palettes import interp_palette
from bokeh.plotting import figure

from dashboard import theme
from nmcore.arrays import Floats
from nmcore.estimate.fit import Curve, Fit, Misfit
from nmcore.estimate.learned import covariance_matrix
from nmcore.estimate.spectrum import KernelCurve
from nmcore.labels import unit
from nmcore.sources.covariance import CovarianceMatrix


def blank_figure(title: str, x_label: str, y_label: str, height: int = 280, **options: Any) -> Any:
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
    for axis in plot.axis:
        axis.update(**theme.PLOTS["Axis"])
    if title:
        plot.title.update(**theme.PLOTS["Title"])
    return plot


def _time(name: str, time_unit: str | None) -> str:
    return f"{name} ({time_unit.replace('us', 'µs')})" if time_unit else name


def _points(plot: Any, curve: Curve, heights: Floats, reach: float = np.inf) -> None:
    """Points that the fit did not use are hollow and grey. Those beyond ±`reach` are triangles there."""
    colour, fill = (np.where(curve.used, theme.BLUE, other).tolist() for other in (theme.GREY, "white"))
    beyond = curve.used & (abs(heights) > reach)
    source = ColumnDataSource({"x": curve.durations, "y": heights, "colour": colour, "fill": fill})
    points = plot.scatter("x", "y", source=source, size=6, line_color="colour", fill_color="fill", name="points")
    if beyond.any():
        edge, markers = (
            np.sign(heights[beyond]) * 0.9 * reach,
            np.where(heights[beyond] > 0, "triangle", "inverted_triangle"),
        )
        plot.scatter(curve.durations[beyond], edge, marker=markers.tolist(), size=9, color=theme.BLUE, name="off scale")
    plot.add_tools(HoverTool(renderers=[points], tooltips="@y at duration @x", visible=False))


def curve_figure(curve: Curve, time_unit: str | None) -> figure:
    """The data with its errors, and the fit with its band."""
    low, high = curve.values - curve.errors, curve.values + curve.errors
    plot = blank_figure(curve.label, _time("duration", time_unit), "signal")
    # The data sets the view, since a curve may run wild where it has none. A short window gets half of the width.
    end = 2 * curve.durations[curve.used].max(initial=0) or np.inf
    if end < curve.durations.max(initial=0):
        plot.x_range = Range1d(start=-0.04 * end, end=end)
    band = curve.band
    if (finite := np.isfinite(low + high) & (curve.durations <= end)).any():
        bottom, top = low[finite].min(), high[finite].max()
        margin = 0.12 * (top - bottom) or 0.1
        plot.y_range = Range1d(bottom - margin, top + margin)
        # A band that fills the plot says nothing, and hides the data.
        band = band * np.nan if len(band) and np.median(band) > top - bottom else band
    _banded(plot, curve.grid, curve.line, band, color=theme.VERMILION)
    plot.segment(curve.durations, low, curve.durations, high, color=theme.GREY)
    _points(plot, curve, curve.values)
    return plot


def residual_figure(curve: Curve, time_unit: str | None, above: figure | None = None) -> figure:
    """(data − fit) / error, with the strip of ±2 in which most points belong. It pans with the figure `above`."""
    residuals = (curve.values - curve.fitted) / np.where(curve.errors > 0, curve.errors, np.nan)
    shown = np.isfinite(residuals) & curve.used
    sizes = np.abs(residuals[shown]) if shown.any() else np.zeros(1)
    # One wild point must not flatten the pattern of all the others.
    reach = 1.15 * max(3, min(sizes.max(), 2 * np.quantile(sizes, 0.95)))
    shared = {"x_range": above.x_range} if above else {}
    plot = blank_figure("", _time("duration", time_unit), "residual / σ", 150, y_range=(-reach, reach), **shared)
    plot.hstrip(y0=[-2], y1=[2], color=theme.RULE, alpha=0.6)
    plot.add_layout(Span(location=0, dimension="width", line_color=theme.MUTED))
    plot.yaxis.ticker.desired_num_ticks = 4
    plot.line(curve.durations[shown], residuals[shown], color=theme.BLUE, alpha=0.35)
    _points(plot, curve, residuals, reach)
    return plot


def misfit_figure(misfit: Misfit, time_unit: str | None) -> figure:
    """χ² per degree of freedom at each duration, which shows how long the model holds."""
    durations, chi2 = list(misfit.by_duration), list(misfit.by_duration.values())
    top = 1.1 * np.nanmax([2, *chi2])
    plot = blank_figure("Misfit", _time("duration", time_unit), "χ² per degree of freedom", y_range=(0, top))
    plot.add_layout(Span(location=1, dimension="width", line_color=theme.MUTED, line_dash="dashed"))
    plot.scatter(durations, chi2, size=7, color=theme.BLUE)
    return plot


def _banded(plot: Any, x: Floats, y: Floats, band: Floats, **line: Any) -> None:
    plot.varea(x, y - band, y + band, color=line["color"], alpha=0.2)
    plot.line(x, y, line_width=2, **line)


def _legend_below(plot: Any) -> figure:
    legend = plot.legend[0]
    legend.update(border_line_color=None, orientation="horizontal", label_text_font_size="13px", padding=0, margin=0)
    plot.add_layout(legend, "below")
    return plot


def kernel_figure(curve: KernelCurve, name: str, time_unit: str | None) -> figure:
    """K(t), shaded at the lags where it rests on the ansatz of modes and not on the data."""
    plot = blank_figure(f"Memory kernel {name}", _time("t", time_unit), f"K(t) ({unit(time_unit, 2)})", 340)
    _banded(plot, curve.times, curve.kernel.real, curve.band, color=theme.VERMILION, legend_label="Re")
    _banded(plot, curve.times, curve.kernel.imag, curve.band, color=theme.BLUE, line_dash="dashed", legend_label="Im")
    if curve.supported < curve.times[-1]:
        plot.vstrip([curve.supported], [curve.times[-1]], color=theme.GREY, alpha=0.18, legend_label="extrapolated")
    return _legend_below(plot)


def spectrum_figure(curve: KernelCurve, name: str, time_unit: str | None) -> figure:
    """The spectrum of the modes, beside as much of it as the data resolves."""
    plot = blank_figure(f"Spectrum of {name}", f"ω (rad {unit(time_unit, 1)})", f"S(ω) ({unit(time_unit, 1)})", 340)
    _banded(plot, curve.frequencies, curve.spectrum, curve.spectrum_band, color=theme.VERMILION, legend_label="modes")
    plot.line(
        curve.frequencies, curve.resolved, color=theme.INK, line_dash="dashed", legend_label="resolved by the data"
    )
    return _legend_below(plot)


def fitted_sigma_figure(fit: Fit, *, nearest: bool = False) -> figure:
    """Σ as estimated, or the `nearest` positive semidefinite matrix. If a sign is open, only sizes are shown."""
    sigma, name = covariance_matrix(fit), "Nearest valid {}" if nearest else "Covariance {}"
    signed = all(estimate.sign_known for estimate in fit.estimates if estimate.quantity.kind == "covariance")
    matrix = sigma.raw
    if nearest:
        matrix = np.where(abs(sigma.nearest) > 1e-9 * abs(sigma.nearest).max(), sigma.nearest, 0)
    shown = replace(sigma, raw=matrix if signed else abs(matrix))
    return sigma_figure(shown, fit.time_unit, name.format("Σ" if signed else "|Σ|, signs open"))


def sigma_figure(sigma: CovarianceMatrix, time_unit: str | None, name: str = "Covariance Σ") -> figure:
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
    plot = blank_figure(f"{name} ({unit(time_unit, 2)})", "", "", 400, x_range=names, y_range=names[::-1])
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
