"""The one way in which a plot reaches the page."""

import re
from pathlib import Path
from typing import Any

import panel as pn
from bokeh.models import Column
from bokeh.models.ui.panes import Pane
from panel.custom import JSComponent

from dashboard.widgets.plots.live import LivePlot
from dashboard.widgets.plots.numbers import as_csv, drawn_rows

_BUTTONS = """
button { padding: 3px; border: 0; background: none; color: var(--muted); font: 0.7rem var(--font); cursor: pointer; }
button:hover, button:focus-visible { color: var(--lambda); text-decoration: underline; }
"""


class Saver(JSComponent):
    _esm = (Path(__file__).parent / "saver.js").read_text(encoding="utf-8")
    _stylesheets = [_BUTTONS]  # noqa: RUF012

    def __init__(self, plot: Any, **params: Any) -> None:
        super().__init__(**params)
        self._plot = plot

    def _handle_msg(self, kind: str) -> None:
        live = isinstance(self._plot, LivePlot)
        figure = self._plot.figure if live else self._plot
        title = figure.title.text if figure.title else ""
        answer = {"name": "-".join(re.findall(r"\w+", title.lower())) or "plot", "plot": figure.id}
        if kind == "CSV":
            answer["csv"] = as_csv(figure, (live and self._plot.shown.numbers) or drawn_rows(figure))
        self._send_msg(answer)


def plot_pane(plot: Any, **layout: Any) -> pn.Column:
    """A `LivePlot` or a Bokeh figure, with buttons that save it. It fills its place, unless it has a fixed height."""
    figure = plot.figure if isinstance(plot, LivePlot) else plot
    if figure.sizing_mode == "stretch_width":
        layout = {"sizing_mode": "stretch_width", "height": figure.height} | layout
        figure.sizing_mode = "stretch_both"
    # In a `Pane`, a plot lays itself out. Otherwise an open page measures it before it is built, and fails.
    apart = Pane(elements=[figure], styles={"position": "absolute", "inset": "0", "display": "flex"})
    styles = {"position": "relative", "min-width": "0"} | layout.pop("styles", {})
    return pn.Column(
        pn.pane.Bokeh(Column(children=[apart], sizing_mode="stretch_both"), sizing_mode="stretch_both", margin=0),
        Saver(plot, margin=0, styles={"position": "absolute", "top": "2px", "right": "8px", "z-index": "1"}),
        **{"sizing_mode": "stretch_both", "margin": (4, 2), "styles": styles} | layout,
    )
