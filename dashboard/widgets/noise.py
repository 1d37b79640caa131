"""A fit's modes, kernels and Σ, as every screen shows them. Importing this loads HoloViews."""

from typing import Any

import numpy as np
import panel as pn

from dashboard.widgets.parts import Html, Text, column, row, tag
from dashboard.widgets.plots.pane import plot_pane
from nmcore import plots
from nmcore.estimate.fit import Fit, ModeEstimate
from nmcore.estimate.learned import covariance_matrix
from nmcore.estimate.spectrum import kernel_curve
from nmcore.labels import measured, unit
from nmcore.model.pauli import Pair

_EXTRAPOLATED = (
    "In the shaded range K(t) rests on the ansatz of modes alone, as does what is sharper than the dashed spectrum."
)
_UNSUPPORTED = "The data does not fix a mode of this kernel, so all of both curves is extrapolation. Try more shots."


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


def _beside(drawn: list[Any], *, stacked: bool) -> pn.Row | pn.Column:
    panes = (plot_pane(plot, min_height=220 if stacked else 260, max_height=560) for plot in drawn)
    return column(*panes) if stacked else row(*panes, sizing_mode="stretch_both")


def kernel_panel(fit: Fit, pair: Pair | None, *, stacked: bool = False) -> pn.Column:
    """The modes behind one kernel, its K(t) and its spectrum. A narrow place has the plots `stacked`, and first."""
    if pair is None:
        return _says("This model has no kernels.")
    name, curve = f"K[{pair[0]}, {pair[1]}]", kernel_curve(fit, *pair)
    if curve is None:
        advice = "Modes need learn.modes in the model, order M of 1 or more, and enough shots."
        return _says(f"This fit has no modes for {name}.", advice)
    modes = [one for one in fit.modes if set(pair) <= set(one.mode.couplings)]
    note = tag("p", _EXTRAPOLATED, cls="muted") if curve.supported else tag("p", _UNSUPPORTED, cls="warning")
    drawn = _beside([draw(curve, name, fit.time_unit) for draw in (plots.kernel, plots.spectrum)], stacked=stacked)
    table = Text(tag("h2", f"Modes of {name}"), modes_table(modes, fit.time_unit), margin=(12, 16, 4, 16))
    parts = [table, Text(note, margin=(4, 16)), drawn]
    return column(*(reversed(parts) if stacked else parts))


def sigma_panel(fit: Fit, *, stacked: bool = False) -> pn.Column:
    """Σ as estimated, and the nearest matrix that a covariance can be, if that is another."""
    sigma = covariance_matrix(fit)
    if not sigma.terms:
        return _says("This model has no covariances.")
    drawn = [plots.sigma(fit)]
    if np.isnan(sigma.raw).any():
        about = "Grey entries are unknown, so there is no nearest positive semidefinite matrix."
    elif (moved := np.abs(sigma.nearest - sigma.raw).max()) <= 1e-9 * np.abs(sigma.raw).max():
        about = "The estimate has no negative eigenvalue, so it is a valid covariance as it stands."
    else:
        about = f"A covariance has no negative eigenvalue. Removing the estimate’s moves an entry by up to {moved:.2g}."
        drawn.append(plots.sigma(fit, nearest=True))
    return column(Text(tag("p", about), margin=(14, 16, 4, 16)), _beside(drawn, stacked=stacked))
