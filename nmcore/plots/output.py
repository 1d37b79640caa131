"""A plot on its way out: as Bokeh figures, as a file's name, and as its numbers."""

import csv as tables
import io
import math
import re
import sys
from collections.abc import Iterator
from typing import Any

import holoviews as hv
from bokeh.document import Document
from holoviews.plotting.bokeh import BokehRenderer

from nmcore.io.lab_table import as_text
from nmcore.labels import file_stem
from nmcore.plots.layers import GUIDE, OPTIONS_LOCK, Plot


def _frames(plot: Plot) -> list[hv.Overlay]:
    return list(plot) if isinstance(plot, hv.Layout) else [plot]


def figures(plot: Plot) -> list[Any]:
    """The plot's frames from top to bottom. Each is as wide as its place, and only the lowest has the x axis."""
    renderer = BokehRenderer.instance(mode="server")
    with OPTIONS_LOCK:
        # Only in server mode does HoloViews take this document. Otherwise it restyles that of the current session.
        drawn = [renderer.get_plot(frame, doc=Document()).state for frame in _frames(plot)]
    if len(drawn) > 1:
        drawn[-1].xaxis.axis_label, drawn[0].xaxis.axis_label = drawn[0].xaxis.axis_label, ""
        drawn[0].xaxis.major_label_text_font_size = "0px"
    return drawn


def show_in_jupyter() -> None:
    """Load what Jupyter needs to show plots, unless its user has. Anywhere else this does nothing."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if hasattr(shell, "kernel") and not hv.extension._loaded:
        hv.extension("bokeh", logo=False)


def name(plot: Plot) -> str:
    """What the plot shows, as a file's name without its ending: `signal-lambda-Z1-X1-to-Y1`."""
    title = re.sub(r" \(.*/.*\)$", "", plot.label)  # without its unit
    return file_stem(title if plot.group.lower() in title.lower() else f"{plot.group} {title}")


def csv(plot: Plot) -> str:
    """The numbers that the plot draws, under the names of its axes. What is not a number is left empty."""
    text = io.StringIO()
    tables.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in _rows(plot))
    return text.getvalue()


def _rows(plot: Plot) -> Iterator[tuple[Any, ...]]:
    frames = _frames(plot)
    layers = [layer for frame in frames for layer in frame if layer.label and layer.group != GUIDE]
    if layers and isinstance(layers[0], hv.Rectangles):
        yield "a", "b", plot.label
        yield from zip(*(layers[0][column] for column in ("a", "b", "value")), strict=True)
        return
    axes = frames[0].opts.get("plot", backend="bokeh").kwargs
    yield "series", axes["xlabel"], axes["ylabel"] or "value", "low", "high"
    for layer in layers:
        blank = [math.nan] * len(layer)
        columns = (layer[column] if layer.get_dimension(column) else blank for column in ("x", "y", "low", "high"))
        yield from ((layer.label, *row) for row in zip(*columns, strict=True))


def _cell(entry: str | float) -> str:
    return as_text(entry) if isinstance(entry, str) else "" if math.isnan(entry) else repr(float(entry))
