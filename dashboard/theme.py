"""The look of the page: the colours of the plots, and its lettering."""

from nmcore.palette import BLUE, GREEN, GREY, INK, MUTED, ORANGE, PAPER, PURPLE, RULE, SKY, VERMILION  # noqa: F401

# Each is far in hue or lightness from those just before it, and dark enough for white figures.
_ROUND_COLOURS = (
    *("#0072b2", "#d55e00", "#00875f", "#b8488a", "#5b3fb0", "#5f8f00", "#c4262e", "#008fa8", "#a87b00", "#7a4a21"),
    *("#1b2f7a", "#e0567a", "#0b5a4c", "#9a5fd8", "#76750f", "#7d1145", "#4a86e0", "#a8442a", "#2f9e44", "#56626f"),
)


def round_colour(index: int) -> str:
    """Beyond twenty rounds the colours repeat, and only the numbers tell the rounds apart."""
    return _ROUND_COLOURS[index % len(_ROUND_COLOURS)]


LARGE_TYPE = 1.2
FONT = "Roboto, system-ui, sans-serif"
# A saved image is drawn without the fonts that the page brings.
IMAGE_FONT = "Helvetica, Arial, sans-serif"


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
        "Title": {"standoff": 3, "text_color": INK, "text_font": font, "text_font_size": f"{16 * scale:.0f}px"},
    }


# The same colours, for style sheets.
CSS_VARIABLES = {
    "--ink": INK,
    "--muted": MUTED,
    "--rule": RULE,
    "--lambda": BLUE,
    "--kernel": VERMILION,
    "--covariance": GREEN,
    "--support": SKY,
    "--extra": ORANGE,
    "--conflict": PURPLE,
    "--font": FONT,
}
