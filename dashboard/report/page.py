"""A fit as one HTML file that needs no network."""

from collections.abc import Mapping
from importlib.metadata import version
from itertools import islice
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
from nmcore.notebook.pages import macros
from nmcore.notebook.templates import template
from nmcore.notebook.words import TextTable

MAX_CURVES = 12
MAX_OF_A_KIND = 6

_ABOUT_PLOTS = (
    f"Shown are at most {MAX_OF_A_KIND} kernels and spectra, the strongest, "
    f"{plots.selection.MOST_ATOMS} atoms, and {MAX_CURVES} curves, the worst verdicts first. "
    "Δ/σ is (data − fit) / error, and about 95 % of these residuals belong in the grey strip."
)


def format_report(fit: Fit, origin: Mapping[str, Any] | None = None) -> str:
    """The verdict, the numbers, the plots and the settings of a fit. `origin` is what `Choices.origin` records."""
    origin = origin or {}
    settings = origin.get("settings", {})
    # A Σ of one entry says no more than its row in the table.
    kinds = [draw for name, draw in plots.OVERVIEWS.items() if name != "sigma" or len(fit.sigma.terms) > 1]
    curves = [
        (
            named(one.quantity),
            one.verdict,
            pulses.picture(curve.sequence, curve.sites),
            _embedded(plots.curve(curve, fit.time_unit, left_out=settings.get("durations_left_out", ()))),
        )
        for one, curve in plots.telling_curves(fit, MAX_CURVES)
    ]
    return template(__file__).render(
        pages=macros(),
        colours=theme.CSS_VARIABLES,
        fit=fit,
        origin=origin,
        left_out=left_out(origin, fit.time_unit),
        steps=step_rows(Step(**step) for step in origin.get("steps", ())),
        overviews=[_embedded(plot) for draw in kinds for plot in islice(draw(fit), MAX_OF_A_KIND)],
        curves=curves,
        about_plots=_ABOUT_PLOTS,
        bokeh_script=static_path() / "js/bokeh.min.js",
        record=_record(fit, settings, origin.get("data", {})),
    )


def _record(fit: Fit, settings: Mapping[str, Any], data: Mapping[str, Any]) -> TextTable:
    """What is needed to make the same fit again."""
    items = {"item": "value", "nmlearn": version("nmlearn"), "method": fit.method, "engine": fit.engine, **settings}
    items["χ² per degree of freedom"] = fit.chi2 and f"{fit.chi2:.3g}"
    items |= {"files": ", ".join(data.get("files", ())), "SHA-256 of the data": data.get("sha256")}
    return [(key.replace("_", " "), str(value)) for key, value in items.items() if value]


def _embedded(plot: Any) -> tuple[str, Any]:
    """The script that draws a plot, and the places that its figures go in."""
    return components(plots.figures(plot), theme=Theme(json={"attrs": theme.plots()}))
