"""What the two buttons on a plot save. saving.js makes the files."""

import json
from typing import Any

from bokeh.embed import json_item
from bokeh.themes import Theme

from dashboard import theme

# With the width of 800 at which saving.js lays an image out, these are the shapes of a slide.
_HEIGHT = 450
_STACKED_HEIGHT = 600


def embeddable(figure: Any, font: str = theme.FONT) -> dict[str, Any]:
    """The figure as `Bokeh.embed.embed_item` takes it, less the 160 kB that define the widgets which the page has."""
    item: Any = json_item(figure, theme=Theme(json={"attrs": theme.plots(font=font)}))
    item["doc"].pop("defs", None)
    return item


def shares(figures: list[Any]) -> list[tuple[Any, float]]:
    """Each of the figures of one plot, with its share of the height."""
    return [(figure, figure.height / sum(one.height for one in figures)) for figure in figures]


def frames(figures: list[Any]) -> str:
    """JSON of the figures of one image, each with its height."""
    whole = _HEIGHT if len(figures) == 1 else _STACKED_HEIGHT
    listed = []
    for figure, share in shares(figures):
        figure.update(sizing_mode="stretch_both", output_backend="svg", min_border_top=36, min_border_right=24)
        listed.append({"item": embeddable(figure, theme.IMAGE_FONT), "height": round(whole * share)})
    return json.dumps(listed)
