"""Results as JSON."""

import json
import math
from typing import Any

from nmcore.estimate.fit import Estimate, Fit
from nmcore.model.quantity import Quantity
from nmcore.tomography.rounds import Schedule

FORMAT = 1


def to_json(document: Any) -> str:
    """One JSON object, with null for whatever is not a finite number."""

    def finite(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: finite(entry) for key, entry in value.items()}
        if isinstance(value, list | tuple):
            return [finite(entry) for entry in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    return json.dumps(finite(document), indent=1) + "\n"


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
    if not quantity.a:
        return {"kind": quantity.kind, "qubit": quantity.qubit}
    names = {"kind": quantity.kind, "a": str(quantity.a), "b": str(quantity.b) if quantity.b else None}
    return names | ({"order": quantity.order, "part": quantity.part} if quantity.kind == "kernel" else {})


def _estimate_document(estimate: Estimate) -> dict[str, Any]:
    judged = {key: getattr(estimate, key) for key in ("value", "error", "sign_known", "verdict")}
    return quantity_document(estimate.quantity) | judged | ({"reason": estimate.reason} if estimate.reason else {})


def fit_document(fit: Fit) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "method": fit.method,
        "time_unit": fit.time_unit,
        "verdict": fit.verdict,
        "reasons": fit.reasons,
        "chi2": fit.chi2,
        "parameters": [_estimate_document(estimate) for estimate in fit.estimates],
        "modes": [],
        "memory": None,
        "suggestions": [],
    }
