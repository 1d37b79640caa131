"""The part of a result that lets it predict: the structure, the unknowns and their covariance."""

import tomllib
from collections.abc import Hashable
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
from scipy import sparse

from nmcore.arrays import Floats
from nmcore.errors import InputError, at
from nmcore.estimate.likelihood.ansatz import Ansatz
from nmcore.estimate.likelihood.posterior import Posterior
from nmcore.io import fields as f
from nmcore.io.model_file import format_model, model_of
from nmcore.model.parameters import Model
from nmcore.model.quantity import Quantity
from nmcore.model.structure import MAX_ORDER, check_positive

_WHOLE_UP_TO = 300  # unknowns. Beyond, the covariance is kept for pairs that one qubit can feel together.
_SIZES = ("unit", "longest", "finest")


def posterior_document(posterior: Posterior) -> dict[str, Any]:
    ansatz, covariance = posterior.ansatz, posterior.covariance
    if len(ansatz) > _WHOLE_UP_TO:
        covariance = covariance.multiply(_near(ansatz))
    upper = sparse.triu(covariance, format="coo")
    return {
        "model": tomllib.loads(format_model(Model(ansatz.structure))),
        **{key: getattr(ansatz, key) for key in (*_SIZES, "spare_orders")},
        "window": posterior.window,
        "unknowns": [_name(unknown.key) for unknown in ansatz.unknowns],
        "values": posterior.theta,
        "covariance": {"rows": upper.row, "columns": upper.col, "values": upper.data},
    }


def read_posterior(value: Any, where: str) -> Posterior | None:
    """None if this version of nmlearn would describe the structure by other unknowns."""
    readers: dict[str, f.Reader[Any]] = {"model": _model, "unknowns": f.many(f.text), "values": _numbers}
    readers |= dict.fromkeys(_SIZES, _size)
    readers |= {"window": f.real, "spare_orders": f.whole, "covariance": lambda table, _: table}
    found = f.table(readers, required=readers, closed=False)(value, where)
    if not 0 <= found["spare_orders"] <= 2 * MAX_ORDER:
        raise f.wrong(found["spare_orders"], f"a number from 0 to {2 * MAX_ORDER}", f"{where}.spare_orders")
    ansatz = Ansatz(found["model"].structure, **{key: found[key] for key in (*_SIZES, "spare_orders")})
    if len(found["values"]) != len(found["unknowns"]):
        raise InputError("there must be one for each of the unknowns. Fit again.", f"{where}.values")
    if found["unknowns"] != tuple(_name(unknown.key) for unknown in ansatz.unknowns):
        return None
    covariance = read_covariance(found["covariance"], f"{where}.covariance", len(ansatz))
    return Posterior(ansatz, found["values"], covariance, found["window"])


def read_covariance(value: Any, where: str, size: int) -> sparse.csr_array:
    """A symmetric matrix, from the `rows`, `columns` and `values` of its upper triangle."""
    keys = ("rows", "columns", "values")
    upper = f.table(dict.fromkeys(keys, _numbers), required=keys, closed=False)(value, where)
    try:
        places = np.array([upper["rows"], upper["columns"]])
        if (places % 1).any() or (abs(places) >= size).any():
            raise ValueError
        half = sparse.csr_array((upper["values"], tuple(places.astype(int))), shape=(size, size))
    except ValueError:
        raise InputError("it does not match the parameters. Remove it, or fit again.", where) from None
    return sparse.csr_array(half + sparse.triu(half, 1).T)


def _model(value: Any, where: str) -> Model:
    if not isinstance(value, dict):
        raise f.wrong(value, "the tables of a model file", where)
    with at(where):
        return model_of(value)


def _size(value: Any, where: str) -> float:
    check_positive(found := f.real(value, where), where)
    return found


def _numbers(value: Any, where: str) -> Floats:
    """A list of numbers. Those of a large lattice are too many to read one by one, unless to find a fault."""
    if isinstance(value, list) and all(type(x) is float or (type(x) is int and abs(x) < 2**53) for x in value):
        found = np.array(value, float)
        if np.isfinite(found).all():
            return found
    return np.array(f.many(f.real)(value, where), float)


def _name(key: Hashable) -> str:
    """Numbers are rounded, since their last digits may depend on the machine."""
    if isinstance(key, Quantity) or not is_dataclass(key):
        return str(key)
    parts = (getattr(key, field.name) for field in fields(key))
    return f"{type(key).__name__}[{', '.join(f'{x:.5g}' if isinstance(x, float) else str(x) for x in parts)}]"


def _near(ansatz: Ansatz) -> sparse.csr_array:
    """Which pairs of unknowns act on one qubit or its partners. One of the whole device is near all."""
    partners = ansatz.structure.partners
    felt = [
        {other for site in unknown.sites for other in (site, *partners[site])} or range(len(partners))
        for unknown in ansatz.unknowns
    ]
    columns, starts = [site for sites in felt for site in sites], np.cumsum([0, *map(len, felt)])
    by_qubit = sparse.csr_array((np.ones(len(columns), bool), columns, starts), (len(felt), len(partners)))
    return by_qubit @ by_qubit.T
