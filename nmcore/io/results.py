"""Results as JSON."""

import json
import math
from collections.abc import Mapping
from importlib.metadata import version
from typing import Any

import numpy as np
from scipy import sparse

from nmcore.estimate.compare import Change, Comparison
from nmcore.estimate.fit import Fit
from nmcore.estimate.predictions import Prediction, Ranking
from nmcore.estimate.proposals.explaining import Explanation
from nmcore.io.saved_fit import FORMAT, fit_tables, quantity_document
from nmcore.model.term import by_name
from nmcore.tomography.rounds import Schedule

MAX_COVARIANCE_ENTRIES = 200_000


def to_json(document: Any) -> str:
    """One JSON object, with null for whatever is not a finite number, and each list of numbers on one line."""

    def spelled(value: Any, indent: str) -> str:
        if isinstance(value, np.ndarray) and value.ndim == 1 and np.isfinite(value).all():
            return json.dumps(value.tolist())
        if isinstance(value, np.generic | np.ndarray):
            value = value.tolist()
        inner = indent + " "
        if isinstance(value, dict) and value:
            entries = (f"{inner}{json.dumps(str(key))}: {spelled(entry, inner)}" for key, entry in value.items())
            return "{" + ",".join(entries) + indent + "}"
        if isinstance(value, list | tuple):
            if all(isinstance(entry, int | float) for entry in value):
                return "[" + ", ".join(spelled(entry, inner) for entry in value) + "]"
            return "[" + ",".join(inner + spelled(entry, inner) for entry in value) + indent + "]"
        return "null" if isinstance(value, float) and not math.isfinite(value) else json.dumps(value)

    return spelled(document, "\n") + "\n"


def schedule_document(schedule: Schedule) -> dict[str, Any]:
    regions = [
        {
            "kind": region.kind,
            "a": str(region.a),
            "b": None if region.b is None else str(region.b),
            "gates": str(region.gates),
            "sites": region.sites,
            "extra": region.extra,
            "round": region.round,
        }
        for region in schedule.regions
    ]
    return {"rounds": len(schedule.rounds), "regions": regions}


def _covariance_document(covariance: sparse.csr_array | None) -> dict[str, Any] | None:
    if covariance is None or (upper := sparse.triu(covariance, format="coo")).nnz > MAX_COVARIANCE_ENTRIES:
        return None
    known = np.isfinite(upper.data)
    return {"rows": upper.row[known], "columns": upper.col[known], "values": upper.data[known]}


def fit_document(fit: Fit, origin: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """`origin` is what `Choices.origin` records."""
    sigma = fit.sigma
    named = by_name(term for quantity in fit.places for term in (quantity.a, quantity.b))
    return {
        "format": FORMAT,
        "nmlearn": version("nmlearn"),
        **(origin or {}),
        **({"terms": {name: term.weights for name, term in named.items()}} if named else {}),
        "verdict": fit.verdict,
        "reasons": fit.reasons,
        **fit_tables(fit),
        "sigma": {"terms": list(map(str, sigma.terms)), "raw": sigma.raw, "nearest": sigma.nearest}
        if sigma.terms
        else None,
        "parameter_covariance": _covariance_document(fit.covariance),
    }


def prediction_document(found: Prediction) -> dict[str, Any]:
    predictions = [
        {"circuit": circuit, "qubit": qubit, "value": value, "error": error}
        for circuit, *row in zip(found.circuit.tolist(), found.value.tolist(), found.error.tolist(), strict=True)
        for qubit, (value, error) in enumerate(zip(*row, strict=True))
    ]
    return {"format": FORMAT, "verdict": found.verdict, "reasons": found.reasons, "predictions": predictions}


def ranking_document(found: Ranking, time_unit: str | None) -> dict[str, Any]:
    return {"format": FORMAT, "time_unit": time_unit} | vars(found) | {"trains": list(map(vars, found.trains))}


def explanation_document(explanation: Explanation) -> dict[str, Any]:
    """The keys that join those of its fit."""
    return {"steps": list(map(vars, explanation.steps)), "rivals": list(map(vars, explanation.rivals))}


def comparison_document(comparison: Comparison) -> dict[str, Any]:
    def entry(change: Change) -> dict[str, Any]:
        keys = ("before", "after", "error", "sigmas", "sign_known", "verdict")
        return quantity_document(change.quantity) | {key: getattr(change, key) for key in keys}

    moved = comparison.moved
    return {
        "format": FORMAT,
        "time_unit": comparison.time_unit,
        "threshold": comparison.threshold,
        "moved": list(map(entry, moved)),
        "steady": list(map(entry, comparison.changes[len(moved) :])),
        "unmatched": list(map(quantity_document, comparison.unmatched)),
    }
