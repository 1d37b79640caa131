"""The one way in which a plot reaches the page, and leaves it as an image or as numbers."""

import json
from collections.abc import Callable
from functools import partial
from typing import Any

import panel as pn
from bokeh.embed import json_item
from bokeh.models import Column
from bokeh.models.ui.panes import Pane
from bokeh.themes import Theme

from dashboard import theme
from dashboard.shell.script import Script, source
from dashboard.widgets.plots.live import LivePlot

_BUTTONS = """
button { padding: 3px; border: 0; background: none; color: var(--muted); font: 0.7rem var(--font); cursor: pointer; }
button:hover, button:focus-visible { color: var(--lambda); text-decoration: underline; }
"""
# With the width of 800 at which saver.js lays an image out, these are the shapes of a slide.
_HEIGHT, _STACKED_HEIGHT = 450, 600


class Finished:
    """A plot of `nmcore.plots`, with the methods by which a `LivePlot` is saved."""

    def __init__(self, plot: Any) -> None:
        # The first visit has no finished plot, and must not wait for HoloViews.
        from nmcore import plots

        self.file_name, self.csv = partial(plots.name, plot), partial(plots.csv, plot)
        self.copies = partial(plots.figures, plot)


class Saver(Script):
    _esm = source(__file__, "saver.js")
    _stylesheets = [_BUTTONS]  # noqa: RUF012

    def __init__(self, plot: LivePlot | Finished, **params: Any) -> None:
        super().__init__(**params)
        self._plot = plot

    def _handle_msg(self, kind: str) -> None:
        content = {"csv": self._plot.csv()} if kind == "csv" else {"frames": json.dumps(self._frames())}
        self._send_msg({"name": self._plot.file_name(), **content})

    def _frames(self) -> list[dict[str, Any]]:
        figures, frames = self._plot.copies(), []
        whole = _HEIGHT if len(figures) == 1 else _STACKED_HEIGHT
        for figure, share in zip(figures, _shares(figures), strict=True):
            figure.update(sizing_mode="stretch_both", output_backend="svg", min_border_top=36, min_border_right=24)
            item = json_item(figure, theme=Theme(json={"attrs": theme.plots(font=theme.IMAGE_FONT)}))
            frames.append({"item": item, "height": round(whole * share)})
        return frames


def _shares(figures: list[Any]) -> list[float]:
    return [figure.height / sum(one.height for one in figures) for figure in figures]


def plot_pane(plot: Any, on_figures: Callable[[list[Any]], object] | None = None, **layout: Any) -> pn.Column:
    """A `LivePlot` or a plot of `nmcore.plots`, which fills its place, with buttons that save it.

    `on_figures` gets the Bokeh figures, from top to bottom, before they are shown.
    """
    source = plot if isinstance(plot, LivePlot) else Finished(plot)
    figures: list[Any] = [plot.figure] if isinstance(plot, LivePlot) else source.copies()
    if on_figures:
        on_figures(figures)
    # In a `Pane`, a plot lays itself out. Otherwise an open page measures it before it is built, and fails.
    apart, top = list[Any](), 0.0
    for figure, share in zip(figures, _shares(figures), strict=True):
        figure.sizing_mode = "stretch_both"
        inset = f"{top:.1%} 0 {abs(1 - top - share):.1%} 0"
        apart.append(Pane(elements=[figure], styles={"position": "absolute", "inset": inset, "display": "flex"}))
        top += share
    styles = {"position": "relative", "min-width": "0"} | layout.pop("styles", {})
    return pn.Column(
        pn.pane.Bokeh(Column(children=apart, sizing_mode="stretch_both"), sizing_mode="stretch_both", margin=0),
        Saver(source, margin=0, styles={"position": "absolute", "top": "2px", "right": "8px", "z-index": "1"}),
        **{"sizing_mode": "stretch_both", "margin": (4, 2), "styles": styles} | layout,
    )
