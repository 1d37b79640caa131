"""The few layers that every plot is made of, and the frame around them.

A layer of data has the columns x and y, and perhaps low and high. Its label names it in the key and in the CSV.
A layer of the group `GUIDE` only helps the eye, or draws again what a layer of data holds.
"""

import math
import threading
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeAlias

import holoviews as hv
import holoviews.plotting.bokeh  # This registers the backend.
import numpy as np
from bokeh.models import HoverTool
from bokeh.palettes import interp_palette
from numpy.typing import ArrayLike

import nmcore.palette as palette
from nmcore.labels import time_name

Plot: TypeAlias = hv.Overlay | hv.Layout

GUIDE = "Guide"
# The options of a map: its colour bar, and colours for numbers of either sign.
COLOUR_BAR = {"colorbar": True, "colorbar_opts": {"width": 12, "title": ""}}
DIVERGING = list(interp_palette((palette.PURPLE, "white", palette.GREEN), 101))

# HoloViews numbers its options in one table for the whole process, and a report is made beside the page's plots.
OPTIONS_LOCK = threading.RLock()


def styled(layer: Any, **options: Any) -> Any:
    with OPTIONS_LOCK:
        return layer.opts(backend="bokeh", **options)


def in_time(name: str, time_unit: str | None) -> str:
    return f"{name} ({time_name(time_unit)})" if time_unit else name


def within(values: ArrayLike, errors: ArrayLike) -> tuple[Any, Any]:
    """The lower and upper ends of error bars, or of a band."""
    return np.subtract(values, errors), np.add(values, errors)


def _columns(kind: Any, label: str, x: ArrayLike, y: ArrayLike, **more: Any) -> Any:
    """A layer of data of a `kind`, such as `hv.Curve`, with those `more` columns that are not None."""
    columns = {name: np.asarray(column) for name, column in {"x": x, "y": y, **more}.items() if column is not None}
    return kind(columns, "x", list(columns)[1:], label=label, datatype=["dictionary"])


def points(
    label: str,
    x: ArrayLike,
    y: ArrayLike,
    errors: ArrayLike | None = None,
    *,
    colour: str = palette.BLUE,
    about: Sequence[str] | None = None,
    **style: Any,
) -> list[Any]:
    """Points with their error bars, or no layer if there are none. `about` is what a pointer reads on each."""
    if not np.size(x):
        return []
    low, high = (None, None) if errors is None else within(y, errors)
    hover = HoverTool(tooltips="@y at @x" if about is None else "@about", visible=False)
    style = {"size": 7, "line_color": colour, "fill_color": colour, "tools": [hover]} | style
    dots = styled(_columns(hv.Scatter, label, x, y, low=low, high=high, about=about), **style)
    if errors is None:
        return [dots]
    bars = hv.Segments((x, low, x, high), ["x", "y", "x1", "y1"], group=GUIDE)
    return [styled(bars, color=colour, alpha=0.6), dots]


def line(
    label: str,
    x: ArrayLike,
    y: ArrayLike,
    band: Any = None,
    *,
    colour: str = palette.VERMILION,
    shaded: bool = True,
    **style: Any,
) -> list[Any]:
    """A line in its band (low, high), or no layer if it is empty. A band that is not `shaded` is only in the CSV."""
    if not np.size(x):
        return []
    low, high = (None, None) if band is None else band
    drawn = styled(_columns(hv.Curve, label, x, y, low=low, high=high), color=colour, **{"line_width": 2} | style)
    if band is None or not shaded:
        return [drawn]
    area = hv.Area((x, low, high), "x", ["y", "high"], group=GUIDE)
    return [styled(area, color=colour, alpha=0.2, line_alpha=0), drawn]


def guide(x: ArrayLike, y: ArrayLike, label: str = "", **style: Any) -> Any:
    """A thin line that is not data."""
    drawn = hv.Curve((x, y), "x", "y", group=GUIDE, label=label)
    return styled(drawn, **{"color": palette.MUTED, "line_width": 1} | style)


def box(x: Sequence[float], y: Sequence[float], label: str = "") -> Any:
    """A grey rectangle between the two values of `x` and those of `y`."""
    area = hv.Area((x, [y[0]] * 2, [y[1]] * 2), "x", ["y", "high"], group=GUIDE, label=label)
    return styled(area, color=palette.GREY, alpha=0.22, line_alpha=0)


def padded(*columns: ArrayLike, share: float = 0.08) -> tuple[float, float]:
    """Limits that hold all finite values, with `share` of their span to spare at each end."""
    values = np.concatenate(columns, axis=None)
    values = values[np.isfinite(values)]
    low, high = (values.min(), values.max()) if len(values) else (0.0, 0.0)
    margin = share * (high - low) or 0.1 * abs(high) or 0.1
    return float(low - margin), float(high + margin)


def log_axis(axis: str, ends: Sequence[float], name: Callable[[float], str] = "{:g}".format) -> dict[str, Any]:
    """The options for a logarithmic "x" or "y" axis. Bokeh's own labels collide on one of under two decades."""
    first, last = (math.floor(math.log10(end)) for end in ends)
    leads = (1, 3) if ends[1] < 300 * ends[0] else (1,)
    ticks = [float(f"{lead}e{power}") for power in range(first, last + 1, 1 + (last - first) // 8) for lead in leads]
    return {f"log{axis}": True, f"{axis}lim": ends, f"{axis}ticks": [(tick, name(tick)) for tick in ticks]}


def framed(layers: Iterable[Any], kind: str, title: str, x_label: str, y_label: str, /, **options: Any) -> hv.Overlay:
    """The layers in one frame, with the key below. `kind` and `title` make the plot's name."""
    defaults = {
        "title": "{label}",
        "xlabel": x_label,
        "ylabel": y_label,
        "height": 340,
        "responsive": True,
        "shared_axes": False,
        "show_grid": True,
        "gridstyle": {"grid_line_color": palette.PAPER},
        "legend_position": "bottom",
        "legend_limit": 1000,  # It counts all layers, and above 25 of them there would be no key.
        "hooks": [_finish],
    }
    return styled(hv.Overlay(list(layers), group=kind, label=title), **defaults | options)


def frames_of(plot: Plot) -> list[hv.Overlay]:
    return list(plot) if isinstance(plot, hv.Layout) else [plot]


def column(plots: Sequence[Plot]) -> Plot:
    """Plots one below the other, named after the first."""
    if len(plots) == 1:
        return plots[0]
    layout = hv.Layout(
        [frame for plot in plots for frame in frames_of(plot)], group=plots[0].group, label=plots[0].label
    )
    return styled(layout.cols(1), title="", shared_axes=False, sizing_mode="stretch_width")


def _finish(plot: Any, _: object) -> None:
    """What HoloViews has no option for. Lettering is left to the theme of the page that shows the plot."""
    figure = plot.state
    figure.update(min_border_left=72, min_border_right=14, toolbar_location=None)
    hover = [tool for tool in figure.tools if isinstance(tool, HoverTool)]
    figure.toolbar.update(tools=hover, active_drag=None, active_scroll=None)
    for key in figure.legend:
        orientation = "vertical" if key in figure.right else "horizontal"
        key.update(orientation=orientation, location="center", click_policy="none", border_line_color=None)
        key.update(label_text_font_size="13px", padding=0, margin=0, spacing=8, label_standoff=2, glyph_width=16)
