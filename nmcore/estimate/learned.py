"""A fit's answer as a whole: the matrix Σ, and a device that can be simulated."""

from typing import Any

from nmcore.estimate.fit import Fit
from nmcore.model.parameters import Parameters
from nmcore.model.structure import Structure
from nmcore.sources import SOURCE_OF, SOURCES
from nmcore.sources.covariance import CovarianceMatrix


def covariance_matrix(fit: Fit) -> CovarianceMatrix:
    return CovarianceMatrix.of({e.quantity: e.value for e in fit.estimates if e.quantity.kind == "covariance"})


def learned_device(fit: Fit, structure: Structure) -> Parameters:
    """The nearest valid device. What is unknown is left out, and so are kernels for which the fit has no modes."""
    fields: dict[str, Any] = {"modes": tuple(estimate.mode for estimate in fit.modes)}
    parts = [part for spectrum in fit.spectra for part in spectrum.parts]
    fields["fluctuations"] = tuple(part.weights for part in parts if not part.decay)
    fields["coloured"] = tuple(part for part in parts if part.decay)
    fields["jumps"] = tuple({spectrum.a: spectrum.white**0.5} for spectrum in fit.spectra if spectrum.white)
    for source in SOURCES:
        own = (estimate for estimate in fit.estimates if SOURCE_OF[estimate.quantity.kind] is source)
        values = {estimate.quantity: estimate.value for estimate in own if estimate.value is not None}
        for name, value in source.learned(structure, values).items():
            fields[name] = fields[name] + value if name in fields else value
    return Parameters(**fields)
