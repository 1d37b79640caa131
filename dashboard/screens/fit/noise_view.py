"""The noise as a whole: its kernels and Σ, the misfit, and which kind of noise the data prefers."""

from collections.abc import Callable
from functools import partial
from itertools import combinations_with_replacement
from typing import Any

import panel as pn
import panel_material_ui as pmui

from dashboard.report import figures
from dashboard.screens.fit.parts import Echo, text
from dashboard.screens.fit.store import FitStore
from dashboard.screens.fit.words import note
from dashboard.shell.state import follow
from dashboard.widgets.noise import modes_table
from dashboard.widgets.parts import Html, column, tag
from dashboard.widgets.plots.pane import plot_pane
from nmcore.estimate.fit import Fit, Memory
from nmcore.estimate.learned import covariance_matrix
from nmcore.estimate.spectrum import kernel_curve
from nmcore.model.pauli import Pauli

# Figures, and what to say below them.
Drawn = tuple[list[Any], Html]

_KINDS = {"markovian": "Markovian", "static": "static (Σ)", "kernel": "memory kernel (K)"}


def pictures(fit: Fit) -> dict[str, Callable[[], Drawn]]:
    """All that can be shown of a fit's noise, by name."""
    coupled = (combinations_with_replacement(sorted(one.mode.couplings), 2) for one in fit.modes)
    pairs = sorted({pair for pairs in coupled for pair in pairs}, key=lambda pair: (pair[0] != pair[1], pair))
    found: dict[str, Callable[[], Drawn]] = {f"K[{a}, {b}]": partial(_kernel, fit, a, b) for a, b in pairs}
    if fit.modes:
        found["Modes"] = lambda: ([], modes_table(list(fit.modes), fit.time_unit))
    known = [one.value is not None for one in fit.estimates if one.quantity.kind == "covariance"]
    if any(known):
        found["Σ, as estimated"] = lambda: (
            [figures.fitted_sigma_figure(fit)],
            note("Grey is unknown." * (not all(known))),
        )
    if known and all(known):
        found["Σ, nearest positive semidefinite"] = partial(_nearest, fit)
    return found


def _kernel(fit: Fit, a: Pauli, b: Pauli) -> Drawn:
    curve = kernel_curve(fit, a, b)
    draws = (figures.kernel_figure, figures.spectrum_figure)
    drawn = [draw(curve, f"K[{a}, {b}]", fit.time_unit) for draw in draws] if curve else []
    unsupported = note("The data does not fix a mode of this kernel, so all of it is extrapolation.", "warning")
    return drawn, Html() if curve and curve.supported else unsupported


def _nearest(fit: Fit) -> Drawn:
    sigma = covariance_matrix(fit)
    moved = abs(sigma.nearest - sigma.raw).max()
    if moved <= 1e-9 * abs(sigma.raw).max():
        about = "The estimate has no negative eigenvalue, so the two agree."
    else:
        about = f"Removing the estimate’s negative eigenvalues moves an entry by up to {moved:.2g}."
    return [figures.fitted_sigma_figure(fit, nearest=True)], note(about)


def _panes(drawn: list[Any]) -> list[Any]:
    return [plot_pane(figure, sizing_mode="stretch_both", height=None, min_height=180) for figure in drawn]


class NoiseView(pn.viewable.Viewer):
    def __init__(self, store: FitStore) -> None:
        super().__init__()
        self._store, self._echo = store, Echo()
        self._pictures: dict[str, Callable[[], Drawn]] = {}
        self._choice = pmui.Select(label="Noise", size="small", sizing_mode="stretch_width", margin=(14, 12, 0, 12))
        self._plots, self._note = column(styles={"min-height": "0"}), text()
        self._echo.listen(self._choice, lambda _: self._draw_plots())
        follow(store, ["result"], self._draw)

    def _draw(self) -> None:
        self._pictures = pictures(self._store.result.fit) if self._store.result else {}
        names = list(self._pictures) or ["none"]
        kept = self._choice.value if self._choice.value in names else names[0]
        self._echo.set(self._choice, options=names, value=kept, visible=bool(self._pictures))
        self._draw_plots()

    def _draw_plots(self) -> None:
        result, draw = self._store.result, self._pictures.get(self._choice.value)
        drawn, about = (
            draw() if draw else ([], note("This fit has no modes and no Σ. K(t) needs learn.modes in the model."))
        )
        self._plots.param.update(objects=_panes(drawn), visible=bool(drawn))
        bad = bool(draw and result and result.fit.verdict == "bad")
        self._note.write(*[note("The fit is bad, so this is not the device’s noise.", "problem")] * bad, about)

    def __panel__(self) -> pn.Column:
        return column(self._choice, self._plots, self._note)


def memory_table(memory: Memory | None) -> Html:
    if memory is None:
        return note("Kinds of noise are compared by the likelihood method, for a model with a K or a Σ.")
    rows = (
        tag("tr", tag("th", _KINDS[kind]), tag("td", "preferred" if kind == memory.best else f"{gap:,.0f} worse in χ²"))
        for kind, gap in sorted(memory.excess.items(), key=lambda entry: entry[1])
    )
    return tag("div", tag("h2", "Is there memory?"), tag("table", *rows), note(memory.summary, "muted remark"))


class MisfitView(pn.viewable.Viewer):
    def __init__(self, store: FitStore) -> None:
        super().__init__()
        self._store = store
        self._plots, self._size, self._memory = column(styles={"min-height": "0"}), text(), text(margin=(8, 12))
        follow(store, ["result"], self._draw)

    def _draw(self) -> None:
        fit = self._store.result.fit if self._store.result else None
        if fit and fit.misfit and fit.misfit.by_duration:
            self._plots.param.update(objects=_panes([figures.misfit_figure(fit.misfit, fit.time_unit)]), visible=True)
            size = f"Beyond shot noise, the fit misses by {fit.misfit.size:.1g} in probability (rms)."
            self._size.write(note(f"Points scatter about 1 where the model holds. {size}"))
        else:
            self._plots.visible = False
            self._size.write(note("There is no fit to hold the data against."))
        self._memory.write(memory_table(fit.memory if fit else None))

    def __panel__(self) -> pn.Column:
        return column(self._plots, self._size, self._memory)
