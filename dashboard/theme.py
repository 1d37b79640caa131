"""The look of the page: the colours of the plots, and its lettering."""

import tomllib
from pathlib import Path
from string import Template

import nmcore.palette as palette
from nmcore.palette import BLUE, GREEN, GREY, INK, MUTED, ORANGE, PAPER, PURPLE, RULE, SKY, VERMILION  # noqa: F401

LARGE_TYPE = 1.2
FONT = "Roboto, system-ui, sans-serif"
# A saved image is drawn without the fonts that the page brings.
IMAGE_FONT = "Helvetica, Arial, sans-serif"

# The tables of theme.toml.
LOOKS = tomllib.loads(
    Template(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8")).substitute(vars(palette), FONT=FONT)
)
CSS_VARIABLES = LOOKS["css_variables"]


def round_colour(index: int) -> str:
    """Beyond twenty rounds the colours repeat, and only the numbers tell the rounds apart."""
    colours = LOOKS["round_colours"]
    return colours[index % len(colours)]


def plots(scale: float = 1, font: str = FONT) -> dict[str, dict[str, object]]:
    """A Bokeh theme, in place of Material's, whose lettering is too small for a projector."""
    return {
        "Axis": {
            "axis_label_standoff": 3,
            "axis_label_text_color": MUTED,
            "axis_label_text_font": font,
            "axis_label_text_font_size": f"{15 * scale:.0f}px",
            "axis_label_text_font_style": "normal",
            "axis_line_alpha": 0,
            "major_label_standoff": 2,
            "major_label_text_color": INK,
            "major_label_text_font": font,
            "major_label_text_font_size": f"{14 * scale:.0f}px",
            "major_tick_line_alpha": 0,
            "major_tick_out": 0,
            "minor_tick_line_alpha": 0,
        },
        "Title": {"standoff": 7, "text_color": INK, "text_font": font, "text_font_size": f"{16 * scale:.0f}px"},
    }
