"""Results as JSON."""

import json
import re
from collections.abc import Mapping
from importlib.metadata import version
from typing import Any

import numpy as np

from nmcore.estimate.compare import Comparison
from nmcore.estimate.explanation import Explanation
from nmcore.estimate.fit import Fit
from nmcore.estimate.predictions import Prediction, Ranking
from nmcore.io.fitted import UpperTriangle
from nmcore.io.saved_fit import fit_tables, quantity_document
from nmcore.model.document import FORMAT, term_tables
from nmcore.model.pauli import Gates, Pauli
from nmcore.model.schema import Document
from nmcore.model.term import by_name
from nmcore.tomography.rounds import Schedule

_NUMBERS = re.compile(r'\[\n([^][{"]*)\]')

MAX_COVARIANCE_ENTRIES = 200_000
# What a result records of its model, its settings and its data, as `Choices.origin` gives it.
Origin = Mapping[str, Any] | None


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


def fit_document(fit: Fit, origin: Origin = None) -> Document:
    """A whole result, as `to_json` takes it. `origin` is what `Choices.origin` records."""
    terms = (term for quantity in fit.places for term in (quantity.a, quantity.b))
    named = by_name((*terms, *(spectrum.a for spectrum in fit.spectra)))
    sigma = fit.sigma
    upper = None if fit.covariance is None else UpperTriangle.of(fit.covariance)
    return {
        "format": FORMAT,
        "nmlearn": version("nmlearn"),
        **(origin or {}),
        **term_tables(named.values()),
        "verdict": fit.verdict,
        "reasons": fit.reasons,
        **fit_tables(fit),
        "sigma": {"terms": sigma.terms, "raw": sigma.raw, "nearest": sigma.nearest} if sigma.terms else None,
        "parameter_covariance": upper if upper and len(upper.values) <= MAX_COVARIANCE_ENTRIES else None,
    }


def prediction_document(predicted: Prediction) -> Document:
    return {
        "format": FORMAT,
        "verdict": predicted.verdict,
        "reasons": predicted.reasons,
        "predictions": predicted.to_frame().to_dict("records"),
    }


def ranking_document(ranking: Ranking, time_unit: str | None) -> Document:
    return {"format": FORMAT, "time_unit": time_unit} | vars(ranking)


def explanation_document(explanation: Explanation) -> Document:
    """The keys that join those of its fit."""
    return {"steps": list(map(vars, explanation.steps)), "rivals": list(map(vars, explanation.rivals))}


def comparison_document(comparison: Comparison) -> Document:
    keys = "before", "after", "error", "sigmas", "sign_known", "verdict"
    n_moved = len(comparison.moved)
    changes = [quantity_document(one.quantity) | {key: getattr(one, key) for key in keys} for one in comparison.changes]
    return {
        "format": FORMAT,
        "time_unit": comparison.time_unit,
        "threshold": comparison.threshold,
        "moved": changes[:n_moved],
        "steady": changes[n_moved:],
        "unmatched": list(map(quantity_document, comparison.unmatched)),
    }
