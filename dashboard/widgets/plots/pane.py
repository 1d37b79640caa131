"""The one way in which a plot reaches the page, and leaves it as an image or as numbers."""

import json
from collections.abc import Callable
from functools import cache
from typing import Any

import panel as pn
import param
from bokeh.embed import json_item
from bokeh.models import Column
from bokeh.models.ui.panes import Pane
from bokeh.themes import Theme

from dashboard import theme
from dashboard.shell.script import Script, source
from dashboard.shell.state import follow
from dashboard.widgets.parts import column
from dashboard.widgets.plots import live
from dashboard.widgets.plots.chart import Chart

_BUTTONS = """
:host { position: absolute !important; top: 2px; right: 8px; z-index: 1; }
button { padding: 3px; border: 0; background: none; color: var(--muted); font: 0.7rem var(--font); cursor: pointer; }
button:hover, button:focus-visible { color: var(--lambda); text-decoration: underline; }
"""
# With the width of 800 at which saver.js lays an image out, these are the shapes of a slide.
_HEIGHT, _STACKED_HEIGHT = 450, 600


class Saver(Script):
    _esm = source(__file__, "saver.js")
    _stylesheets = [_BUTTONS]  # noqa: RUF012


class LivePlot(Script):
    """`figure` is JSON of an empty figure, and `parts` of what it shows. A tap on a point sends its index and group."""

    plot = param.String()
    figure = param.String()
    parts = param.String("{}")

    _esm = source(__file__, "live.js")


@cache
def _empty_figure(log_x: bool, log_y: bool) -> str:
    return json.dumps(json_item(live.empty_figure(log_x, log_y), theme=Theme(json={"attrs": theme.plots()})))


def live_pane(
    name: str, chart: Callable[[], Chart], on_tap: Callable[..., object] | None = None, **layout: Any
) -> pn.Column:
    """A plot that follows `chart()`, on the kinds of axes that the first one has. A tap calls `on_tap(index, group)`.

    Only the browser builds its figure, which would hold the server for a tenth of a second in each tab.
    """
    plot, shown = (
        LivePlot(lambda tap: on_tap and on_tap(*tap), plot=name, sizing_mode="stretch_both", margin=0),
        [chart()],
    )
    plot.figure = _empty_figure(shown[0].log_x, shown[0].log_y)

    @follow
    def draw() -> None:
        shown[0] = chart()
        plot.parts = json.dumps(live.parts(shown[0]), default=float)

    return _with_saver(plot, lambda: shown[0], live.file_name, live.numbers_csv, live.standing_alone, **layout)


def plot_pane(plot: Any, on_figure: Callable[[Any], object] = id, **layout: Any) -> pn.Column | None:
    """A plot of `nmcore.plots`, if there is one. `on_figure` gets each of its Bokeh figures before it is shown."""
    # The first visit has no such plot, and must not wait for HoloViews.
    from nmcore import plots

    if plot is None:
        return None
    for figure in (figures := plots.figures(plot)):
        on_figure(figure)
    return _with_saver(
        _stacked(figures), lambda: plot, plots.name, plots.csv, plots.figures, **{"min_height": 220} | layout
    )


def _shares(figures: list[Any]) -> list[tuple[Any, float]]:
    return [(figure, figure.height / sum(one.height for one in figures)) for figure in figures]


def _frames(figures: list[Any]) -> str:
    """JSON of the figures of one image, each with its height."""
    whole, frames = _HEIGHT if len(figures) == 1 else _STACKED_HEIGHT, []
    for figure, share in _shares(figures):
        figure.update(sizing_mode="stretch_both", output_backend="svg", min_border_top=36, min_border_right=24)
        item = json_item(figure, theme=Theme(json={"attrs": theme.plots(font=theme.IMAGE_FONT)}))
        frames.append({"item": item, "height": round(whole * share)})
    return json.dumps(frames)


def _stacked(figures: list[Any]) -> pn.pane.Bokeh:
    """The figures from top to bottom, which fill their place."""
    # In a `Pane`, a plot lays itself out. Otherwise an open page measures it before it is built, and fails.
    apart, top = list[Any](), 0.0
    for figure, share in _shares(figures):
        figure.sizing_mode = "stretch_both"
        inset = f"{top:.1%} 0 {abs(1 - top - share):.1%} 0"
        apart.append(Pane(elements=[figure], styles={"position": "absolute", "inset": inset, "display": "flex"}))
        top += share
    return pn.pane.Bokeh(Column(children=apart, sizing_mode="stretch_both"), sizing_mode="stretch_both", margin=0)


def _with_saver(drawn: Any, shown: Callable[[], Any], name: Any, csv: Any, copies: Any, **layout: Any) -> pn.Column:
    """With buttons that save the `csv` or the `copies` of what is `shown`, under its `name`."""

    def save(kind: str) -> None:
        saver._send_msg({"name": name(shown()), kind: csv(shown()) if kind == "csv" else _frames(copies(shown()))})

    saver = Saver(save, margin=0)
    return column(drawn, saver, **{"margin": (4, 2), "styles": {"position": "relative", "min-width": "0"}} | layout)
