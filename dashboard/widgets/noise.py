"""A fit's modes, kernels and Σ, as every screen shows them. Importing this loads HoloViews."""

from typing import Any

import numpy as np
import panel as pn

from dashboard.widgets.markup import Html, heading, note, table, warning
from dashboard.widgets.parts import beside, column, text
from dashboard.widgets.plots.pane import plot_pane
from nmcore import plots
from nmcore.estimate.correlations import correlation
from nmcore.estimate.fit import Estimate, Fit, ModeEstimate
from nmcore.estimate.spectrum import asymmetry
from nmcore.labels import measured, unit
from nmcore.model.pauli import Pair

_EXTRAPOLATED = "Bands are ± one error. In a shaded range K(τ) rests on the form of the modes alone."
_UNSUPPORTED = "The data does not fix a mode of this kernel, so all of both curves is extrapolation. Try more shots."


def modes_table(modes: list[ModeEstimate], time_unit: str | None) -> Html:
    rate = unit(time_unit, 1)
    angular = unit(time_unit, 1, radians=1)
    titles = (f"Couplings |v| ({angular})", f"Frequency ω ({angular})", f"Decay γ ({rate})", "Fixed by the data")
    rows = (
        (
            "; ".join(f"{a}:\u00a0{measured(abs(v), one.coupling_errors[a])}" for a, v in one.mode.couplings.items()),
            measured(one.mode.frequency, one.frequency_error),
            measured(one.mode.decay, one.decay_error),
            "yes" if one.supported else "✗ unsupported",
        )
        for one in modes
    )
    return table(rows, titles, cls="numbers")


def _panel(about: Any, *drawn: Any, stacked: bool = False) -> pn.Column:
    """Text above plots side by side. A narrow place has the plots `stacked`, and first."""
    panes = [plot_pane(plot, max_height=560) for plot in drawn]
    words = text(about, margin=(12, 16))
    return column(*panes, words) if stacked else column(words, beside(*panes))


def kernel_panel(fit: Fit, pair: Pair | None, *, stacked: bool = False) -> pn.Column:
    """The modes behind one kernel, its K(τ) and its spectrum."""
    if pair is None:
        return _panel("This model has no kernels.")
    name = f"K[{pair[0]}, {pair[1]}]"
    curve = next((one for one in fit.kernels if {one.a, one.b} == set(pair)), None)
    if curve is None:
        advice = "Modes need learn.modes in the model, order M of 1 or more, and enough shots."
        return _panel(f"This fit has no modes for {name}. {'It is bad.' if fit.verdict == 'bad' else advice}")
    modes = modes_table([one for one in fit.modes if set(pair) <= set(one.mode.couplings)], fit.time_unit)
    about = heading(f"Modes of {name}"), modes, note(_EXTRAPOLATED) if curve.supported else warning(_UNSUPPORTED)
    said = (note(finding.text) for finding in asymmetry([curve]))
    drawn = (draw(curve, fit.time_unit) for draw in (plots.kernel, plots.spectrum))
    return _panel((*about, *said), *drawn, stacked=stacked)


def correlation_panel(fit: Fit, name: str, estimates: list[Estimate]) -> pn.Column:
    """K(τ) and S(ω) of one of the fit's `correlated_noises`."""
    drawn = plots.correlation(correlation(fit, estimates), name, fit.time_unit)
    return column(*(plot_pane(plot, min_height=190) for plot in drawn))


def sigma_panel(fit: Fit, *, stacked: bool = False) -> pn.Column:
    """Σ as estimated, and the nearest matrix that a covariance can be, if that is another."""
    sigma = fit.sigma
    if not sigma.terms:
        return _panel("This model has no covariances.")
    drawn = [plots.sigma(fit)]
    if np.isnan(sigma.raw).any():
        about = "Grey entries are unknown, so there is no nearest positive semidefinite matrix."
    elif (moved := np.abs(sigma.nearest - sigma.raw).max()) <= 1e-9 * np.abs(sigma.raw).max():
        about = "The estimate has no negative eigenvalue, so it is a valid covariance as it stands."
    else:
        about = f"A covariance has no negative eigenvalue. Removing the estimate’s moves an entry by up to {moved:.2g}."
        drawn.append(plots.sigma(fit, nearest=True))
    return _panel(about, *drawn, stacked=stacked)
