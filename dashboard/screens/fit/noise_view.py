"""The noise as a whole: its spectra, kernels and Σ, the misfit, and which kind of noise the data prefers."""

from collections.abc import Callable
from functools import partial
from itertools import combinations_with_replacement

import panel as pn
import panel_material_ui as pmui

from dashboard.screens.fit.parts import text
from dashboard.screens.fit.store import FitStore
from dashboard.screens.fit.words import note
from dashboard.shell.state import follow, listen
from dashboard.widgets.noise import kernel_panel, sigma_panel
from dashboard.widgets.parts import Html, column, tag
from dashboard.widgets.plots.pane import plot_pane
from nmcore import plots
from nmcore.estimate.fit import Fit, Memory, Spectrum

_KINDS = {"markovian": "Markovian", "static": "static (Σ)", "kernel": "memory kernel (K)"}


def spectrum_panel(fit: Fit, spectrum: Spectrum, *, stacked: bool) -> pn.Column:
    if (drawn := plots.learned_spectrum(spectrum, fit.time_unit)) is None:
        return column(text(note(f"The data fixes no part of the spectrum of {spectrum.a}. Measure trains of pulses.")))
    about = note("Only the range that the data supports is drawn. It includes the white part.", "key")
    return column(plot_pane(drawn, min_height=220, max_height=560), text(about, margin=(0, 12, 6, 12)))


def pictures(fit: Fit) -> dict[str, Callable[..., pn.Column]]:
    """All that can be shown of a fit's noise, by name."""
    coupled = (combinations_with_replacement(sorted(one.mode.couplings), 2) for one in fit.modes)
    pairs = sorted({pair for pairs in coupled for pair in pairs}, key=lambda pair: (pair[0] != pair[1], pair))
    found: dict[str, Callable[..., pn.Column]] = {
        f"Spectrum of {spectrum.a}": partial(spectrum_panel, fit, spectrum) for spectrum in fit.spectra
    }
    found |= {f"K[{a}, {b}]": partial(kernel_panel, fit, (a, b)) for a, b in pairs}
    if any(one.value is not None for one in fit.estimates if one.quantity.kind == "covariance"):
        found["Σ"] = partial(sigma_panel, fit)
    return found


class NoiseView(pn.viewable.Viewer):
    def __init__(self, store: FitStore) -> None:
        super().__init__()
        self._store = store
        self._pictures: dict[str, Callable[..., pn.Column]] = {}
        self._choice = pmui.Select(label="Noise", size="small", sizing_mode="stretch_width", margin=(14, 12, 0, 12))
        self._plots, self._note = column(), text()
        listen(self._choice, lambda _: self._draw_plots())
        follow(store, ["result"], self._draw)

    def _draw(self) -> None:
        self._pictures = pictures(self._store.result.fit) if self._store.result else {}
        names = list(self._pictures) or ["none"]
        kept = self._choice.value if self._choice.value in names else names[0]
        self._choice.param.update(options=names, value=kept, visible=len(names) > 1)
        self._draw_plots()

    def _draw_plots(self) -> None:
        result, draw = self._store.result, self._pictures.get(self._choice.value)
        self._plots[:] = [draw(stacked=True)] if draw else []
        bad = result is not None and result.fit.verdict == "bad"
        self._note.write(*[note("The fit is bad, so this is not the device’s noise.", "problem")] * bad)

    def __panel__(self) -> pn.Column:
        return column(self._choice, self._note, self._plots)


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
        self._plots, self._size, self._memory = column(), text(), text(margin=(8, 12))
        follow(store, ["result"], self._draw)

    def _draw(self) -> None:
        fit = self._store.result.fit if self._store.result else None
        if fit and fit.misfit and fit.misfit.by_duration:
            pane = plot_pane(plots.misfit(fit.misfit, fit.time_unit), min_height=220)
            self._plots.param.update(objects=[pane], visible=True)
            size = f"Beyond shot noise, the fit misses by {fit.misfit.size:.1g} in probability (rms)."
            self._size.write(note(f"Points scatter about 1 where the model holds. {size}"))
        else:
            self._plots.visible = False
            self._size.write(note("There is no fit to hold the data against."))
        self._memory.write(memory_table(fit.memory if fit else None))

    def __panel__(self) -> pn.Column:
        return column(self._plots, self._size, self._memory)
