"""A plot of `nmcore.plots` on the page, with the buttons that save it. Importing this loads HoloViews."""

from typing import Any

import panel as pn
from bokeh.models import Column
from bokeh.models.ui.panes import Pane

from dashboard.shell.script import Script, source
from dashboard.shell.session import Receiver
from dashboard.widgets.parts import column
from dashboard.widgets.plots.saving import frames, shares
from nmcore import plots


class Saver(Script):
    _esm = source(__file__, "saving.js", "saver.js")
    _stylesheets = [source(__file__, "plots.css")]  # noqa: RUF012


def plot_pane(plot: Any, on_figure: Receiver = id, **layout: Any) -> pn.Column | None:
    """The plot, if there is one, filling its place. `on_figure` gets each of its Bokeh figures before it is shown."""
    if plot is None:
        return None
    # In a `Pane`, a figure lays itself out. Otherwise an open page measures it before it is built, and fails.
    apart = list[Any]()
    top = 0.0
    for figure, share in shares(plots.figures(plot)):
        on_figure(figure)
        figure.sizing_mode = "stretch_both"
        inset = f"{top:.1%} 0 {abs(1 - top - share):.1%} 0"
        apart.append(Pane(elements=[figure], styles={"position": "absolute", "inset": inset, "display": "flex"}))
        top += share

    def save(kind: str) -> None:
        content = plots.csv(plot) if kind == "csv" else frames(plots.figures(plot))
        saver._send_msg({"name": plots.name(plot), kind: content})

    return column(
        saver := Saver(save, margin=0, styles={"position": "absolute", "right": "0"}),
        pn.pane.Bokeh(Column(children=apart, sizing_mode="stretch_both"), sizing_mode="stretch_both", margin=0),
        **{"margin": (4, 2), "min_height": 220, "styles": {"position": "relative", "min-width": "0"}} | layout,
    )
