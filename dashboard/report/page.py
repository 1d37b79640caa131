"""A fit as one HTML file that needs no network."""

from collections.abc import Iterator, Mapping
from importlib.metadata import version
from itertools import islice
from pathlib import Path
from typing import Any

from bokeh.embed import components
from bokeh.themes import Theme
from bokeh.util.paths import static_path

from dashboard import theme
from dashboard.report import pulses
from dashboard.report.words import step_rows
from nmcore import plots
from nmcore.estimate.explanation import Step
from nmcore.estimate.fit import Fit
from nmcore.labels import left_out, named
from nmcore.notebook.pages import fit_html, html_table, tag
from nmcore.notebook.words import TextTable

MAX_CURVES = 12
MAX_OF_A_KIND = 6
_ALL_ROWS = 10**9

_PAGE = """<!doctype html><html lang="en"><head><meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; script-src 'unsafe-inline' 'unsafe-eval';
 style-src 'unsafe-inline'; img-src data: blob:">
<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">
{title}<style>:root {{{colours}}}
{style}</style></head><body>
{body}
</body></html>
"""
_ABOUT_PLOTS = (
    f'<p class="aside">Shown are at most {MAX_OF_A_KIND} kernels and spectra, the strongest, '
    f"{plots.selection.MOST_ATOMS} atoms, and {MAX_CURVES} curves, the worst verdicts first. "
    "Δ/σ is (data − fit) / error, and about 95 % of these residuals belong in the grey strip.</p>"
)


def format_report(fit: Fit, origin: Mapping[str, Any] | None = None) -> str:
    """The verdict, the numbers, the plots and the settings of a fit. `origin` is what `Choices.origin` records."""
    origin = origin or {}
    title, settings = origin.get("model") or "nmlearn fit", origin.get("settings", {})
    body = [tag("h1", title), tag("p", left_out(origin, fit.time_unit)), fit_html(fit, _ALL_ROWS)]
    if steps := [Step(**step) for step in origin.get("steps", ())]:
        body += ["<h2>How the model was found</h2>", html_table(step_rows(steps), _ALL_ROWS)]
    body += _plots(fit, settings.get("durations_left_out", ()))
    body += ["<h2>How this was made</h2>", html_table(_record(fit, settings, origin.get("data", {})))]
    return _PAGE.format(
        title=tag("title", title),
        colours="".join(map("{0[0]}: {0[1]};".format, theme.CSS_VARIABLES.items())),
        style=Path(__file__).with_name("report.css").read_text(encoding="utf-8"),
        body="\n".join(body),
    )


def _record(fit: Fit, settings: Mapping[str, Any], data: Mapping[str, Any]) -> TextTable:
    """What is needed to make the same fit again."""
    items = {"item": "value", "nmlearn": version("nmlearn"), "method": fit.method, "engine": fit.engine, **settings}
    items["χ² per degree of freedom"] = fit.chi2 and f"{fit.chi2:.3g}"
    items |= {"files": ", ".join(data.get("files", ())), "SHA-256 of the data": data.get("sha256")}
    return [(key.replace("_", " "), str(value)) for key, value in items.items() if value]


def _plots(fit: Fit, durations_left_out: list[float]) -> Iterator[str]:
    """The two sections of plots, and Bokeh's script to draw them."""

    def placed(plot: Any, above: str = "") -> str:
        script, places = components(plots.figures(plot), theme=Theme(json={"attrs": theme.plots()}))
        return f"<div>{above}{''.join(places)}{script}</div>"

    # A Σ of one entry says no more than its row in the table.
    kinds = [draw for name, draw in plots.OVERVIEWS.items() if name != "sigma" or len(fit.sigma.terms) > 1]
    overviews = [placed(plot) for draw in kinds for plot in islice(draw(fit), MAX_OF_A_KIND)]
    curves = [
        placed(
            plots.curve(curve, fit.time_unit, left_out=durations_left_out),
            tag("h3", f"{named(one.quantity)}: {one.verdict}") + pulses.picture(curve.sequence, curve.sites),
        )
        for one, curve in plots.telling_curves(fit, MAX_CURVES)
    ]
    for heading, panels in (("Overview", overviews), ("Data, fit and residuals", curves)):
        if panels:
            yield f'<h2>{heading}</h2><div class="plots">{"".join(panels)}</div>'
    if overviews or curves:
        yield f"{_ABOUT_PLOTS}<script>{(static_path() / 'js/bokeh.min.js').read_text(encoding='utf-8')}</script>"
