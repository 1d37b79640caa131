"""A fit's modes, kernels and Σ."""

from dataclasses import replace

import numpy as np
import panel as pn

from dashboard.report.figures import kernel_figure, sigma_figure, spectrum_figure
from dashboard.widgets.parts import Html, Text, column, row, tag
from dashboard.widgets.plots.pane import plot_pane
from nmcore.estimate.fit import Fit, ModeEstimate
from nmcore.estimate.learned import covariance_matrix
from nmcore.estimate.spectrum import kernel_curve
from nmcore.labels import measured, unit
from nmcore.model.pauli import Pair, unordered

_EXTRAPOLATED = (
    "In the shaded range K(t) rests on the ansatz of modes alone, as does what is sharper than the dashed spectrum."
)
_UNSUPPORTED = "The data does not fix a mode of this kernel, so all of both curves is extrapolation. Try more shots."


def kernel_pairs(fit: Fit) -> list[Pair]:
    kernels = (one.quantity for one in fit.estimates if one.quantity.kind == "kernel")
    return list(dict.fromkeys(unordered((quantity.a, quantity.b)) for quantity in kernels))


def modes_table(modes: list[ModeEstimate], time_unit: str | None) -> Html:
    rate = unit(time_unit, 1)
    titles = (f"Couplings |v| ({rate})", f"Frequency ω ({rate})", f"Decay γ ({rate})", "Fixed by the data")
    rows = [
        (
            "; ".join(f"{a}: {measured(abs(v), one.coupling_errors[a])}" for a, v in one.mode.couplings.items()),
            measured(one.mode.frequency, one.frequency_error),
            measured(one.mode.decay, one.decay_error),
            "yes" if one.supported else "✗ unsupported",
        )
        for one in modes
    ]
    body = (tag("tr", *(tag("td", cell) for cell in cells)) for cells in rows)
    return tag("table", tag("tr", *(tag("th", title) for title in titles)), *body, cls="numbers")


def _says(*sentences: str) -> pn.Column:
    return column(Text(*(tag("p", sentence) for sentence in sentences), margin=24))


def kernel_panel(fit: Fit, pair: Pair | None) -> pn.Column:
    """The modes behind one kernel, its K(t) and its spectrum."""
    if pair is None:
        return _says("This model has no kernels.")
    name, curve = f"K[{pair[0]}, {pair[1]}]", kernel_curve(fit, *pair)
    if curve is None:
        advice = "Modes need learn.modes in the model, order M of 1 or more, and enough shots."
        return _says(f"This fit has no modes for {name}.", *([r for r in fit.reasons if "modes" in r] or [advice]))
    modes = [one for one in fit.modes if set(pair) <= set(one.mode.couplings)]
    note = tag("p", _EXTRAPOLATED, cls="muted") if curve.supported else tag("p", _UNSUPPORTED, cls="warning")
    plots = (draw(curve, name, fit.time_unit) for draw in (kernel_figure, spectrum_figure))
    table = Text(tag("h2", f"Modes of {name}"), modes_table(modes, fit.time_unit), margin=(12, 16, 4, 16))
    return column(table, Text(note, margin=(4, 16)), row(*map(_filling, plots), sizing_mode="stretch_both"))


def sigma_panel(fit: Fit) -> pn.Column:
    """Σ as estimated, beside the nearest matrix that a covariance can be."""
    sigma = covariance_matrix(fit)
    if not sigma.terms:
        return _says("This model has no covariances.")
    raw = sigma_figure(sigma, fit.time_unit)
    raw.title.text = f"Σ as estimated ({unit(fit.time_unit, 2)})"  # type: ignore[union-attr]
    if np.isnan(sigma.raw).any():
        about, plots = "Some entries are unknown, so there is no nearest positive semidefinite matrix.", [raw]
    else:
        moved = np.abs(sigma.nearest - sigma.raw).max()
        unmoved = moved <= 1e-9 * np.abs(sigma.raw).max()
        about = "A covariance has no negative eigenvalue. " + (
            "Nor has this estimate, so the two agree."
            if unmoved
            else f"Removing them moves an entry by up to {moved:.2g}."
        )
        nearest = sigma_figure(sigma if unmoved else replace(sigma, raw=sigma.nearest), fit.time_unit)
        nearest.title.text = "Nearest positive semidefinite Σ"  # type: ignore[union-attr]
        plots = [raw, nearest]
    return column(Text(tag("p", about), margin=(14, 16)), row(*map(_filling, plots), sizing_mode="stretch_both"))


def _filling(figure: object) -> pn.Column:
    return plot_pane(figure, sizing_mode="stretch_both", height=None, min_height=280, max_height=560)
