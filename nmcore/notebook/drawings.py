"""A fit's plots by name. HoloViews is loaded when the first is asked for."""

from collections.abc import Iterable
from itertools import islice
from types import ModuleType
from typing import Any

from nmcore.errors import InputError
from nmcore.estimate.fit import Estimate, Fit
from nmcore.io.lab_table import lab_rows
from nmcore.studies.converge import Point
from nmcore.views import plot

MOST_PLOTS = 4


def _plots() -> ModuleType:
    """`nmcore.plots`. In Jupyter, HoloViews is also told to show what it makes."""
    import nmcore.plots as plots

    plots.output.show_in_jupyter()
    return plots


def plot_convergence(points: Iterable[Point]) -> Any:
    """A HoloViews plot of each group's true error against the total shots, from the `points` of `converge`.

    >>> points = nm.converge(nm.preset("pair"), shots=[1e6, 1e8], method="series", repeats=2)
    >>> nm.plot_convergence(points).label
    'Error against shots'
    """
    if not (points := list(points)):
        raise InputError("there are none. A generator is spent after one use, so keep list(converge(…)).", "points")
    return _plots().convergence(points)


@plot.register
def _fit(fit: Fit, what: Any) -> Any:
    """An overview by its name, the curve that best shows the number `what`, or the few most telling curves."""
    plots = _plots()
    if isinstance(what, str) and what in plots.OVERVIEWS:
        if not (drawn := list(islice(plots.OVERVIEWS[what](fit), MOST_PLOTS))):
            raise InputError(
                f'this fit has no "{what}" to draw. It has only what its model lists and its method gives.'
            )
        return plots.layers.column(drawn)
    if fit.workings is None:
        raise InputError("a saved result does not hold its data. Fit again to draw the curves.")
    if what is None:
        curves = [curve for _, curve in plots.telling_curves(fit, MOST_PLOTS)]
    else:
        number = fit[what]
        quantity = (
            number.quantity
            if isinstance(number, Estimate)
            else lab_rows(fit)[number.name + number.place(fit.labels)].shown_by
        )
        curves = fit.workings.curves(quantity)[:1] if quantity else []
    if not curves:
        raise InputError("the data has no curve that shows this.")
    return plots.layers.column([plots.curve(curve, fit.time_unit) for curve in curves])
