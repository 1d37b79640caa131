"""Results as JSON."""

import json
import re
from collections.abc import Mapping
from importlib.metadata import version
from typing import Any

import numpy as np
from scipy import sparse

from nmcore.estimate.compare import Change, Comparison
from nmcore.estimate.explanation import Explanation
from nmcore.estimate.fit import Fit
from nmcore.estimate.predictions import Prediction, Ranking
from nmcore.io.saved_fit import FORMAT, fit_tables, quantity_document
from nmcore.model.document import term_tables
from nmcore.model.pauli import Gates, Pauli
from nmcore.model.schema import Document
from nmcore.model.term import by_name
from nmcore.tomography.rounds import Schedule

_NUMBERS = re.compile(r'\[\n([^][{"]*)\]')

MAX_COVARIANCE_ENTRIES = 200_000


def to_json(document: Any) -> str:
    """One JSON object, with null for whatever is not a finite number, and each list of numbers on one line."""
    text = json.dumps(document, default=_plain)
    text = json.dumps(json.loads(text, parse_constant=lambda _: None), indent=1)
    return _NUMBERS.sub(lambda numbers: f"[{' '.join(numbers[1].split())}]", text) + "\n"


def _plain(value: Any) -> Any:
    if isinstance(value, Pauli | Gates):
        return str(value)
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else vars(value)


def schedule_document(schedule: Schedule) -> Document:
    keys = "kind", "a", "b", "gates", "sites", "extra", "round"
    regions = [{key: getattr(region, key) for key in keys} for region in schedule.regions]
    return {"rounds": len(schedule.rounds), "regions": regions}


def _covariance_document(covariance: sparse.csr_array | None) -> Document | None:
    if covariance is None or (upper := sparse.triu(covariance, format="coo")).nnz > MAX_COVARIANCE_ENTRIES:
        return None
    known = np.isfinite(upper.data)
    return {"rows": upper.row[known], "columns": upper.col[known], "values": upper.data[known]}


def fit_document(fit: Fit, origin: Mapping[str, Any] | None = None) -> Document:
    """`origin` is what `Choices.origin` records."""
    sigma = fit.sigma
    named = by_name(term for quantity in fit.places for term in (quantity.a, quantity.b))
    return {
        "format": FORMAT,
        "nmlearn": version("nmlearn"),
        **(origin or {}),
        **term_tables(named.values()),
        "verdict": fit.verdict,
        "reasons": fit.reasons,
        **fit_tables(fit),
        "sigma": {"terms": list(map(str, sigma.terms)), "raw": sigma.raw, "nearest": sigma.nearest}
        if sigma.terms
        else None,
        "parameter_covariance": _covariance_document(fit.covariance),
    }


def prediction_document(predicted: Prediction) -> Document:
    rows = predicted.to_frame().to_dict("records")
    return {"format": FORMAT, "verdict": predicted.verdict, "reasons": predicted.reasons, "predictions": rows}


def ranking_document(ranking: Ranking, time_unit: str | None) -> Document:
    return {"format": FORMAT, "time_unit": time_unit} | vars(ranking)


def explanation_document(explanation: Explanation) -> Document:
    """The keys that join those of its fit."""
    return {"steps": list(map(vars, explanation.steps)), "rivals": list(map(vars, explanation.rivals))}


def comparison_document(comparison: Comparison) -> Document:
    def entry(change: Change) -> Document:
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
