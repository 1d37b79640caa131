"""Which plots say most about a fit. A notebook and the report draw the first few of each kind."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import chain, islice, zip_longest
from typing import Any

from nmcore.estimate.curves import chevrons, excitations, is_quench
from nmcore.estimate.findings import VERDICTS
from nmcore.estimate.fit import Curve, Estimate, Fit
from nmcore.grouping import grouped
from nmcore.plots import fits, noise, trends
from nmcore.plots.layers import Plot

MOST_ATOMS = 12


def telling_curves(fit: Fit, most: int) -> list[tuple[Estimate, Curve]]:
    """Up to `most` different curves of the data, each with the estimate that it fixes.

    The worst verdicts come first, and among equals, each group of quantities takes its turn.
    """
    if fit.workings is None:
        return []
    groups = grouped((estimate.quantity.group, estimate) for estimate in fit.estimates)
    ranked = sorted(_in_turn(groups.values()), key=lambda one: (one.value is None, -VERDICTS.index(one.verdict)))
    pairs = ([(one, curve) for curve in fit.workings.curves(one.quantity)] for one in ranked[: 2 * most])
    alike = grouped(((curve.label, curve.values.tobytes()), (one, curve)) for one, curve in _in_turn(pairs))
    return [same[0] for same in alike.values()][:most]


def _in_turn(lists: Iterable[list[Any]]) -> Iterator[Any]:
    """The first entry of each list, then the second of each, and so on."""
    return filter(None, chain.from_iterable(zip_longest(*lists)))


def _of_modes(draw: Callable[..., Plot], fit: Fit) -> Iterator[Plot]:
    """For each string that a mode couples to, the strongest kernel first."""
    own = (curve for curve in fit.kernels if curve.a == curve.b)
    return (draw(curve, fit.time_unit) for curve in sorted(own, key=lambda curve: -curve.re[0]))


def _spectra(fit: Fit) -> Iterator[Plot]:
    for spectrum in sorted(fit.spectra, key=lambda one: -one.value.max(initial=0)):
        if (drawn := noise.learned_spectrum(spectrum, fit.time_unit)) is not None:
            yield drawn
    yield from _of_modes(noise.spectrum, fit)


def _atoms(fit: Fit) -> Iterator[Plot]:
    if is_quench(fit) and (curves := excitations(fit)):
        yield fits.excitations(dict(islice(curves.items(), MOST_ATOMS)), fit.time_unit)


# The plots of a whole fit, by the names that `Fit.plot` takes. Each is drawn only once it is asked for.
OVERVIEWS: dict[str, Callable[[Fit], Iterable[Plot]]] = {
    "scan": trends.scans,
    "atoms": _atoms,
    "chevron": lambda fit: (fits.chevron(own, fit.time_unit, name) for name, own in chevrons(fit).items()),
    "spectrum": _spectra,
    "kernel": partial(_of_modes, noise.kernel),
    "sigma": lambda fit: [noise.sigma(fit)] if fit.sigma.terms else [],
    "misfit": lambda fit: [fits.misfit(fit.misfit, fit.time_unit)] if fit.misfit and fit.misfit.by_duration else [],
}
