"""The part of a result that lets it predict: the structure, the unknowns and their covariance."""

import math
import tomllib
from collections.abc import Hashable
from dataclasses import dataclass, is_dataclass
from typing import Annotated, Any

import numpy as np
from scipy import sparse

from nmcore.arrays import Floats
from nmcore.errors import InputError, at
from nmcore.estimate.likelihood.ansatz import Ansatz
from nmcore.estimate.likelihood.posterior import Posterior
from nmcore.io.model_file import format_model
from nmcore.model.document import model_of
from nmcore.model.parameters import Model
from nmcore.model.quantity import Quantity
from nmcore.model.schema import Document, Positive, Schema, between, real
from nmcore.model.structure import MAX_ORDER

_WHOLE_UP_TO = 300  # unknowns. Beyond, the covariance is kept for pairs that one qubit can feel together.
_FRAME = ("unit", "longest", "finest", "spare_orders")

# The schema of result files, in which null stands for a number that is not finite.
RESULTS = Schema(closed=False)
RESULTS.reads(float, lambda value: math.nan if value is None else real(value))
RESULTS.register_structure_hook_func(
    lambda hint: hint == Floats, lambda value, _: np.array(RESULTS.structure(value, tuple[float, ...]))
)


@dataclass
class UpperTriangle:
    """How a file holds a symmetric sparse matrix."""

    rows: Floats
    columns: Floats
    values: Floats

    @classmethod
    def of(cls, matrix: Any) -> "UpperTriangle":
        """Entries that are not finite are left out."""
        upper = sparse.triu(matrix, format="coo")
        known = np.isfinite(upper.data)
        return cls(upper.row[known], upper.col[known], upper.data[known])

    def symmetric(self, size: int) -> sparse.csr_array:
        try:
            places = np.array([self.rows, self.columns])
            if (places % 1).any() or (abs(places) >= size).any() or np.isnan(self.values).any():
                raise ValueError
            half = sparse.csr_array((self.values, tuple(places.astype(int))), shape=(size, size))
        except ValueError:
            raise InputError("it does not match the parameters. Remove it, or fit again.") from None
        return sparse.csr_array(half + sparse.triu(half, 1).T)


@dataclass
class _StoredPosterior:
    model: Document
    unit: Positive
    longest: Positive
    finest: Positive
    spare_orders: Annotated[int, between(0, 2 * MAX_ORDER)]
    window: float
    unknowns: tuple[str, ...]
    values: Floats
    covariance: UpperTriangle


def _stored(posterior: Posterior) -> Document:
    ansatz = posterior.ansatz
    covariance = posterior.covariance
    if len(ansatz) > _WHOLE_UP_TO:
        covariance = covariance.multiply(_near(ansatz))
    return {
        "model": tomllib.loads(format_model(Model(ansatz.structure))),
        **{key: getattr(ansatz, key) for key in _FRAME},
        "window": posterior.window,
        "unknowns": [_name(unknown.key) for unknown in ansatz.unknowns],
        "values": posterior.theta,
        "covariance": UpperTriangle.of(covariance),
    }


def _restored(table: Any) -> Posterior | None:
    """None if this version of nmlearn would describe the structure by other unknowns."""
    stored = RESULTS.structure(table, _StoredPosterior)
    if len(stored.values) != len(stored.unknowns) or np.isnan(stored.values).any():
        raise InputError("there must be one for each of the unknowns. Fit again.", "values")
    with at("model"):
        ansatz = Ansatz(model_of(stored.model).structure, **{key: getattr(stored, key) for key in _FRAME})
    # Earlier releases had other names for two rates.
    names = [name.replace("1/T1[", "relaxation[").replace("rate 0→1[", "excitation[") for name in stored.unknowns]
    if names != [_name(unknown.key) for unknown in ansatz.unknowns]:
        return None
    with at("covariance"):
        return Posterior(ansatz, stored.values, stored.covariance.symmetric(len(ansatz)), stored.window)


RESULTS.register_unstructure_hook(Posterior, _stored)
RESULTS.reads(Posterior, _restored)


def _name(key: Hashable) -> str:
    """Numbers are rounded, since their last digits may depend on the machine."""
    if isinstance(key, Quantity) or not is_dataclass(key):
        return str(key)
    parts = vars(key).values()
    return f"{type(key).__name__}[{', '.join(f'{x:.5g}' if isinstance(x, float) else str(x) for x in parts)}]"


def _near(ansatz: Ansatz) -> sparse.csr_array:
    """Which pairs of unknowns act on one qubit or its partners. One of the whole device is near all."""
    partners = ansatz.structure.partners
    felt = [
        {other for site in unknown.sites for other in (site, *partners[site])} or range(len(partners))
        for unknown in ansatz.unknowns
    ]
    pairs = [(place, site) for place, sites in enumerate(felt) for site in sites]
    by_qubit = sparse.csr_array((np.ones(len(pairs), bool), np.transpose(pairs)))
    return by_qubit @ by_qubit.T
