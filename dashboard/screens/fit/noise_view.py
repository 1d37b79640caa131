"""The noise as a whole: its spectra, kernels and Σ, the misfit, and which kind of noise the data prefers."""

from collections.abc import Callable
from functools import partial
from typing import Any

import panel as pn

from dashboard.screens.fit.store import FitStore
from dashboard.screens.fit.words import equation
from dashboard.widgets.markup import DOUBT_MARKS, alert, folded, heading, key, note, table
from dashboard.widgets.noise import correlation_panel, kernel_panel, sigma_panel
from dashboard.widgets.parts import column, rebuilt, select, text
from dashboard.widgets.plots.pane import plot_pane
from nmcore import plots
from nmcore.estimate.correlations import correlated_noises
from nmcore.estimate.fit import Fit, Memory, Spectrum
from nmcore.io.lab_table import Row, lab_rows
from nmcore.model.pauli import Sites
from nmcore.model.quantity import KINDS
from nmcore.sources.source import sites_of

_MOST_LISTED = 40
_MEMORIES = {"markovian": "Markovian", "static": "static (Σ)", "kernel": "memory kernel (K)"}


def _spectrum_panel(fit: Fit, spectrum: Spectrum) -> pn.Column:
    if (drawn := plot_pane(plots.learned_spectrum(spectrum, fit.time_unit), max_height=560)) is None:
        return column(text(note(f"The data fixes no part of the spectrum of {spectrum.a}. Measure trains of pulses.")))
    return column(drawn, text(key({}, "Only the range that the data supports is drawn. It includes the white part.")))


def pictures(fit: Fit) -> dict[str, tuple[Sites, Callable[[], pn.Column]]]:
    """All that can be shown of a fit's noise, by name, each with the qubits that it is on."""
    named: dict[str, Any] = {
        f"Spectrum of {one.a}": (one.a.sites, partial(_spectrum_panel, fit, one)) for one in fit.spectra
    }
    for _, a, b in sorted((one.a != one.b, one.a, one.b) for one in fit.kernels):
        named[f"K[{a}, {b}]"] = sites_of((a, b)), partial(kernel_panel, fit, (a, b), stacked=True)
    if static := [one.quantity for one in fit.estimates if one.quantity.kind == "covariance" and one.value is not None]:
        named["Σ"] = tuple({site for one in static for site in one.sites}), partial(sigma_panel, fit, stacked=True)
    for estimates in correlated_noises(fit):
        own = estimates[0].quantity
        name = f"{own.kind} {own.index} on {own.a}"
        named[name[0].upper() + name[1:]] = own.sites, partial(correlation_panel, fit, name, estimates)
    return named


def noise_rows(fit: Fit) -> list[Row]:
    """The rows of all rates and sizes of noise. Errors of readout and of pulses are not among them."""
    rows = lab_rows(fit)
    quantities = (one.quantity for one in fit.estimates if one.value is not None)
    return [rows[str(one)] for one in quantities if one.kind != "lambda" and KINDS[one.kind].power > 0]


def shown_noise(store: FitStore) -> str | None:
    """Of the pictures on the clicked qubits, the chosen one or else the first."""
    there = [name for name, (sites, _) in pictures(store.shown_fit).items() if set(store.noise_sites) <= set(sites)]
    return min(there, key=lambda name: name != store.noise, default=None)


def noise_view(store: FitStore) -> pn.Column:
    def names() -> list[str]:
        return ["none"] * (not shown_noise(store)) + list(pictures(store.shown_fit))

    def choose(name: str) -> None:
        store.param.update(noise=name, noise_sites=())

    def picture() -> list[Any]:
        if name := shown_noise(store):
            return [pictures(store.shown_fit)[name][1]()]
        qubits = " and ".join(map(str, store.noise_sites))
        return [text(qubits and note(f"The fit has no noise with memory on qubit {qubits}."))]

    def numbers() -> Any:
        """Of every kind of noise, also of one that has no picture."""
        there = set(store.noise_sites or pictures(store.shown_fit).get(shown_noise(store) or "", [()])[0])
        rows = [row for row in noise_rows(store.shown_fit) if not there or there & set(row.sites)][:_MOST_LISTED]
        return folded([DOUBT_MARKS[row.verdict] + equation(row, store.lab) for row in rows], "fitted number")

    return column(
        select("Noise", names, partial(shown_noise, store), choose, visible=lambda: names()[1:]),
        text(lambda: store.shown_fit.verdict == "bad" and alert("The fit is bad, so this is not the device’s noise.")),
        text(numbers),
        rebuilt(picture),
    )


def _memory(memory: Memory | None) -> Any:
    if memory is None:
        return note("Kinds of noise are compared by the likelihood method, for a model with a K or a Σ.")
    rows = (
        (_MEMORIES[kind], "preferred" if kind == memory.best else f"{gap:,.0f} worse in χ²")
        for kind, gap in sorted(memory.excess.items(), key=lambda entry: entry[1])
    )
    return heading("Is there memory?"), table(rows), note(memory.summary, cls="muted remark")


def misfit_view(store: FitStore) -> pn.Column:
    def parts() -> list[Any]:
        fit, drawn, about = store.shown_fit, None, "There is no fit to hold the data against."
        if fit.misfit and fit.misfit.by_duration:
            drawn = plot_pane(plots.misfit(fit.misfit, fit.time_unit))
            about = "Points scatter about 1 where the model holds. "
            about += f"Beyond shot noise, the fit misses by {fit.misfit.size:.1g} in probability (rms)."
        return [drawn, text(note(about)), text(_memory(fit.memory))]

    return rebuilt(parts)
