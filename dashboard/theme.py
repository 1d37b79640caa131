"""The look of the page: the colours of the plots, and its lettering."""

from nmcore.palette import BLUE, GREEN, GREY, INK, MUTED, ORANGE, PAPER, PURPLE, RULE, SKY, VERMILION  # noqa: F401

LARGE_TYPE = 1.2
FONT = "Roboto, system-ui, sans-serif"

# A Bokeh theme, in place of Material's, whose lettering is too small for a projector.
PLOTS: dict[str, dict[str, object]] = {
    "Axis": {
        "axis_label_standoff": 3,
        "axis_label_text_color": MUTED,
        "axis_label_text_font": FONT,
        "axis_label_text_font_size": "15px",
        "axis_label_text_font_style": "normal",
        "axis_line_alpha": 0,
        "major_label_standoff": 2,
        "major_label_text_color": INK,
        "major_label_text_font": FONT,
        "major_label_text_font_size": "14px",
        "major_tick_line_alpha": 0,
        "major_tick_out": 0,
        "minor_tick_line_alpha": 0,
    },
    "Title": {"standoff": 3, "text_color": INK, "text_font": FONT, "text_font_size": "16px"},
}


def plots(scale: float) -> dict[str, dict[str, object]]:
    """`PLOTS`, with its lettering `scale` times as large."""
    return {
        model: {k: f"{scale * int(str(v)[:-2]):.0f}px" if k.endswith("font_size") else v for k, v in style.items()}
        for model, style in PLOTS.items()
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
