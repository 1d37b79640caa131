"""Results as JSON."""

import json
import math
from collections.abc import Mapping
from importlib.metadata import version
from typing import Any

import numpy as np
from scipy import sparse

from nmcore.estimate.compare import Change, Comparison
from nmcore.estimate.fit import Estimate, Fit, LabEstimate, ModeEstimate
from nmcore.estimate.predictions import Prediction, Ranking
from nmcore.estimate.proposals.explaining import Explanation
from nmcore.io.fitted import posterior_document
from nmcore.model.quantity import KINDS, Quantity
from nmcore.model.term import by_name
from nmcore.tomography.rounds import Schedule

FORMAT = 1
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


def quantity_document(quantity: Quantity) -> dict[str, Any]:
    fields = {name: getattr(quantity, name) for name in KINDS[quantity.kind].fields}
    names = {"a": str(quantity.a), "b": str(quantity.b) if quantity.b else None} if quantity.a else {}
    return {"kind": quantity.kind} | fields | names


def _estimate_document(estimate: Estimate) -> dict[str, Any]:
    judged = {key: getattr(estimate, key) for key in ("value", "error", "statistical_error", "sign_known", "verdict")}
    judged |= {"systematics": dict(estimate.systematics)} if estimate.systematics else {}
    return quantity_document(estimate.quantity) | judged | ({"reason": estimate.reason} if estimate.reason else {})


def _lab_document(estimate: LabEstimate) -> dict[str, Any]:
    return {key: value for key, value in vars(estimate).items() if value or key not in ("reason", "at_least")}


def _mode_document(estimate: ModeEstimate) -> dict[str, Any]:
    mode = estimate.mode
    return {
        "frequency": mode.frequency,
        "frequency_error": estimate.frequency_error,
        "decay": mode.decay,
        "decay_error": estimate.decay_error,
        "occupation": mode.occupation,
        "couplings": [
            {"term": str(term), "re": v.real, "im": v.imag, "error": estimate.coupling_errors.get(term)}
            for term, v in mode.couplings.items()
        ],
        "supported": estimate.supported,
    }


def _covariance_document(covariance: sparse.csr_array | None) -> dict[str, Any] | None:
    if covariance is None or (upper := sparse.triu(covariance, format="coo")).nnz > MAX_COVARIANCE_ENTRIES:
        return None
    known = np.isfinite(upper.data)
    return {"rows": upper.row[known], "columns": upper.col[known], "values": upper.data[known]}


def fit_document(fit: Fit, origin: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """`origin` is what `Choices.origin` records."""
    sigma, misfit = fit.sigma, fit.misfit
    named = by_name(term for quantity in fit.places for term in (quantity.a, quantity.b))
    return {
        "format": FORMAT,
        "nmlearn": version("nmlearn"),
        "method": fit.method,
        "engine": fit.engine,
        **(origin or {}),
        "time_unit": fit.time_unit,
        **({"terms": {name: term.weights for name, term in named.items()}} if named else {}),
        "verdict": fit.verdict,
        "reasons": fit.reasons,
        "notes": fit.notes,
        "remedies": [vars(remedy) for remedy in fit.remedies],
        "chi2": fit.chi2,
        "parameters": [_estimate_document(estimate) for estimate in fit.estimates],
        "lab": [_lab_document(estimate) for estimate in fit.lab],
        "modes": [_mode_document(mode) for mode in fit.modes],
        "kernels": [vars(curve) | {"a": str(curve.a), "b": str(curve.b)} for curve in fit.kernels],
        "spectra": [
            vars(s) | {"a": str(s.a), "parts": [{"weight": p.weights[s.a], "decay": p.decay} for p in s.parts]}
            for s in fit.spectra
        ],
        "memory": fit.memory and vars(fit.memory) | {"excess": dict(fit.memory.excess)},
        "proposals": [vars(p) | {"remedy": p.remedy and vars(p.remedy)} for p in fit.proposals],
        "misfit": misfit
        and {
            "size": misfit.size,
            "by_site": [{"site": site, "chi2": chi2} for site, chi2 in misfit.by_site.items()],
            "by_duration": [{"duration": duration, "chi2": chi2} for duration, chi2 in misfit.by_duration.items()],
        },
        "sigma": {"terms": list(map(str, sigma.terms)), "raw": sigma.raw, "nearest": sigma.nearest}
        if sigma.terms
        else None,
        "parameter_covariance": _covariance_document(fit.covariance),
        "fitted": fit.posterior and posterior_document(fit.posterior),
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
