"""A fit's plots by name. HoloViews is loaded when the first is asked for."""

from collections.abc import Iterable
from types import ModuleType
from typing import Any

from nmcore.errors import InputError
from nmcore.estimate.fit import VERDICTS, Curve, Estimate, Fit
from nmcore.estimate.learned import covariance_matrix
from nmcore.estimate.spectrum import kernel_curve
from nmcore.io.lab_table import lab_rows
from nmcore.model.quantity import Quantity
from nmcore.studies.converge import Point
from nmcore.views import plot

MOST_PLOTS = 4
_MOST_SEARCHED = 8  # parameters whose curves are worked out to find the most telling


def _plots() -> ModuleType:
    """`nmcore.plots`. In Jupyter, HoloViews is also told to show what it makes."""
    import nmcore.plots as plots

    plots.output.show_in_jupyter()
    return plots


def plot_convergence(points: Iterable[Point]) -> Any:
    """The true errors against the shots, from the points of `converge`, as a HoloViews plot."""
    if not (points := list(points)):
        raise InputError("there are none. A generator is spent after one use, so keep list(converge(…)).", "points")
    return _plots().convergence(points)


@plot.register
def _fit(fit: Fit, what: Any) -> Any:
    plots = _plots()
    if not isinstance(what, str) or what not in _OVERVIEWS:
        found = [plots.curve(curve, fit.time_unit) for curve in _curves(fit, what)]
    elif not (found := _OVERVIEWS[what](fit, plots)[:MOST_PLOTS]):
        raise InputError(f'this fit has no "{what}" to draw. It has only what its model lists, and its method gives.')
    return plots.layers.column(found)


def _curves(fit: Fit, what: Any) -> list[Curve]:
    """Those that say most about one parameter, or else about the parameters with the worst verdicts."""
    if fit.workings is None:
        raise InputError("a saved result does not hold its data. Fit again to draw the curves.")
    if what is None:
        ranked = sorted(fit.estimates, key=lambda one: (one.value is None, -VERDICTS.index(one.verdict)))
        quantities = [estimate.quantity for estimate in ranked[:_MOST_SEARCHED]]
    else:
        quantities = [_shown_by(fit, what)]
    found = [entry for quantity in quantities for entry in enumerate(fit.workings.curves(quantity))]
    distinct = {(curve.label, curve.values.tobytes()): curve for _, curve in sorted(found, key=lambda one: one[0])}
    if not distinct:
        raise InputError("the data has no curve that shows this.")
    return list(distinct.values())[: MOST_PLOTS if what is None else 1]


def _shown_by(fit: Fit, what: Any) -> Quantity:
    found = fit[what]
    if quantity := found.quantity if isinstance(found, Estimate) else lab_rows(fit)[found.label].shown_by:
        return quantity
    raise InputError("the data has no curve that shows this.")


def _of_modes(fit: Fit, draw: Any) -> list[Any]:
    terms = list(dict.fromkeys(term for estimate in fit.modes for term in estimate.mode.couplings))[:MOST_PLOTS]
    curves = ((term, kernel_curve(fit, term, term)) for term in terms)
    return [draw(curve, f"K[{term}, {term}]", fit.time_unit) for term, curve in curves if curve]


def _spectra(fit: Fit, plots: ModuleType) -> list[Any]:
    learned = (plots.learned_spectrum(spectrum, fit.time_unit) for spectrum in fit.spectra[:MOST_PLOTS])
    return [*(drawn for drawn in learned if drawn is not None), *_of_modes(fit, plots.spectrum)]


_OVERVIEWS = {
    "kernel": lambda fit, plots: _of_modes(fit, plots.kernel),
    "spectrum": _spectra,
    "sigma": lambda fit, plots: [plots.sigma(fit)] if covariance_matrix(fit).terms else [],
    "misfit": lambda fit, plots: [plots.misfit(fit.misfit, fit.time_unit)] if fit.misfit else [],
}
