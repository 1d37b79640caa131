"""A plot on its way out: as Bokeh figures, as a file's name, and as its numbers."""

import re
import sys
from typing import Any

import holoviews as hv
import pandas as pd
from bokeh.document import Document
from holoviews.plotting.bokeh import BokehRenderer

from nmcore.io.lab_table import as_text
from nmcore.labels import file_stem
from nmcore.plots.layers import GUIDE, OPTIONS_LOCK, Plot, frames_of


def figures(plot: Plot) -> list[Any]:
    """The plot's frames from top to bottom. Each is as wide as its place, and only the lowest has the x axis."""
    renderer = BokehRenderer.instance(mode="server")
    with OPTIONS_LOCK:
        # Only in server mode does HoloViews take this document. Otherwise it restyles that of the current session.
        drawn = [renderer.get_plot(frame, doc=Document()).state for frame in frames_of(plot)]
    if len(drawn) > 1:
        drawn[-1].xaxis.axis_label = drawn[0].xaxis.axis_label
        drawn[0].xaxis.axis_label = ""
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
    frames = frames_of(plot)
    layers = (layer for frame in frames for layer in frame if layer.label and layer.group != GUIDE)
    table = pd.concat([pd.DataFrame(), *(layer.dframe().assign(series=layer.label) for layer in layers)])
    if plot.group == "Covariance":
        columns = ["a", "b", "value"]
        header = ["a", "b", plot.label]
    else:
        axes = frames[0].opts.get("plot", backend="bokeh").kwargs
        columns = ["series", "x", "y", "low", "high"]
        header = ["series", axes["xlabel"], axes["ylabel"] or "value", "low", "high"]
    cells = table.reindex(columns=columns).map(lambda cell: as_text(cell) if isinstance(cell, str) else cell)
    return cells.to_csv(header=list(map(as_text, header)), index=False, lineterminator="\n")
