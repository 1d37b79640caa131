"""A fit as one HTML file that needs no network."""

from collections.abc import Iterator, Mapping, Sequence
from html import escape
from importlib.metadata import version
from itertools import chain, islice, zip_longest
from pathlib import Path
from typing import Any

from bokeh.embed import components
from bokeh.themes import Theme
from bokeh.util.paths import static_path

from dashboard import theme
from dashboard.report import pulses
from dashboard.report.words import findings, step_rows, table
from nmcore import plots
from nmcore.estimate.curves import excitations, is_quench
from nmcore.estimate.fit import VERDICTS, Curve, Estimate, Fit
from nmcore.estimate.learned import covariance_matrix
from nmcore.estimate.proposals.explaining import Step
from nmcore.estimate.spectrum import kernel_curve
from nmcore.labels import left_out, named
from nmcore.model.parameters import Parameters

MAX_CURVES = 12
MAX_KERNELS = 3
MAX_SPECTRA = 6
MAX_ATOMS = 12

_POLICY = "default-src 'none'; script-src 'unsafe-inline' 'unsafe-eval'; style-src 'unsafe-inline'; img-src data: blob:"

# Markup to stand above a plot, and the plot.
Panel = tuple[str, Any]


def format_report(fit: Fit, origin: Mapping[str, Any] | None = None) -> str:
    """`origin` is what `Choices.origin` records."""
    origin = origin or {}
    title = escape(origin.get("model") or "nmlearn fit")
    colours = "".join(f"{name}: {value};" for name, value in (theme.CSS_VARIABLES | {"--paper": theme.PAPER}).items())
    style = Path(__file__).with_name("report.css").read_text(encoding="utf-8")
    lines = *fit.reasons, left_out(origin, fit.time_unit), *findings(fit)
    steps = [Step(**step) for step in origin.get("steps", ())]
    return "\n".join(
        [
            '<!doctype html><html lang="en"><head><meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">',
            f"<title>{title}</title><style>:root {{{colours}}}\n{style}</style></head><body><h1>{title}</h1>",
            f'<section class="verdict {fit.verdict}"><h2>Verdict: {fit.verdict}</h2><ul>',
            *(f"<li>{escape(line)}</li>" for line in lines if line),
            f"</ul></section><h2>Parameters</h2>{_table(table(fit))}",
            *[f"<h2>How the model was found</h2>{_table(step_rows(steps))}"] * bool(steps),
            *_plots({"Noise and misfit": list(_overview(fit)), "Data, fit and residuals": list(_curves(fit, origin))}),
            f"<h2>How this was made</h2>{_table(_record(fit, origin))}</body></html>\n",
        ]
    )


def _table(rows: Sequence[Sequence[str]]) -> str:
    def line(cells: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>\n"

    body = "".join(line(row, "td") for row in rows[1:])
    return f'<div class="scroll" tabindex="0"><table><thead>{line(rows[0], "th")}</thead>{body}</table></div>'


def _record(fit: Fit, origin: Mapping[str, Any]) -> list[tuple[str, str]]:
    rows = [("item", "value"), ("nmlearn", version("nmlearn")), ("method", fit.method)]
    rows += [("engine", fit.engine)] if fit.engine else []
    rows += [(key.replace("_", " "), str(value)) for key, value in origin.get("settings", {}).items() if value]
    if fit.chi2 is not None:
        rows.append(("χ² per degree of freedom", f"{fit.chi2:.3g}"))
    if data := origin.get("data"):
        rows += [("files", ", ".join(data["files"])), ("SHA-256 of the data", data["sha256"])]
    return rows


def _overview(fit: Fit) -> Iterator[Panel]:
    if is_quench(fit) and (atoms := excitations(fit)):
        yield "", plots.excitations(dict(islice(atoms.items(), MAX_ATOMS)), fit.time_unit)
    for spectrum in sorted(fit.spectra, key=lambda one: -one.value.max(initial=0))[:MAX_SPECTRA]:
        if (drawn := plots.learned_spectrum(spectrum, fit.time_unit)) is not None:
            yield "", drawn
    device = Parameters(modes=tuple(estimate.mode for estimate in fit.modes))
    terms = dict.fromkeys(term for mode in device.modes for term in mode.couplings)
    for term in sorted(terms, key=lambda term: -abs(device.kernel(term, term)))[:MAX_KERNELS]:
        if curve := kernel_curve(fit, term, term):
            for draw in (plots.kernel, plots.spectrum):
                yield "", draw(curve, f"K[{term}, {term}]", fit.time_unit)
    if len(covariance_matrix(fit).terms) > 1:
        yield "", plots.sigma(fit)
    if fit.misfit and fit.misfit.by_duration:
        yield "", plots.misfit(fit.misfit, fit.time_unit)


def _telling(fit: Fit) -> list[Estimate]:
    """The worst verdicts first, and among equals, one of each group in turn."""
    groups: dict[str, list[Estimate]] = {}
    for estimate in sorted(fit.estimates, key=lambda estimate: -VERDICTS.index(estimate.verdict)):
        groups.setdefault(estimate.quantity.group, []).append(estimate)
    mixed = filter(None, chain.from_iterable(zip_longest(*groups.values())))
    return sorted(mixed, key=lambda estimate: (estimate.value is None, -VERDICTS.index(estimate.verdict)))


def _curves(fit: Fit, origin: Mapping[str, Any]) -> Iterator[Panel]:
    if fit.workings is None:
        return
    found = [(estimate, fit.workings.curves(estimate.quantity)) for estimate in _telling(fit)[: 2 * MAX_CURVES]]
    ranked = [(rank, estimate, curve) for estimate, curves in found for rank, curve in enumerate(curves)]
    distinct: dict[tuple[str, bytes], tuple[Estimate, Curve]] = {}
    for _, estimate, curve in sorted(ranked, key=lambda entry: entry[0]):
        distinct.setdefault((curve.label, curve.values.tobytes()), (estimate, curve))
    out = origin.get("settings", {}).get("durations_left_out", ())
    for estimate, curve in islice(distinct.values(), MAX_CURVES):
        heading = f"<h3>{escape(named(fit.label(estimate.quantity)))}: {estimate.verdict}</h3>"
        yield heading + pulses.picture(curve.sequence, curve.sites), plots.curve(curve, fit.time_unit, left_out=out)


def _plots(parts: Mapping[str, Sequence[Panel]]) -> Iterator[str]:
    sections = {heading: [(top, plots.figures(plot)) for top, plot in panels] for heading, panels in parts.items()}
    figures = [figure for panels in sections.values() for _, stack in panels for figure in stack]
    if not figures:
        return
    script, divs = components(figures, theme=Theme(json={"attrs": theme.plots()}))
    div = dict(zip(figures, divs, strict=True))
    for heading, panels in sections.items():
        if panels:
            yield f'<h2>{heading}</h2><div class="plots">'
            for top, stack in panels:
                yield f"<div>{top}{''.join(map(div.__getitem__, stack))}</div>"
            yield "</div>"
    yield (
        f'<p class="aside">Shown are at most {MAX_KERNELS} kernels and {MAX_SPECTRA} spectra, the strongest, '
        f"{MAX_ATOMS} atoms, and {MAX_CURVES} curves, the worst verdicts first. Δ/σ is (data − fit) / error, and about "
        "95 % of these residuals belong in the grey strip.</p>"
    )
    yield f"<script>{(static_path() / 'js' / 'bokeh.min.js').read_text(encoding='utf-8')}</script>{script}"
