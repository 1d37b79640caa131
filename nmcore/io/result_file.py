"""Saving a fit, in the format that the file's name asks for."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from nmcore.errors import InputError
from nmcore.estimate.fit import Fit
from nmcore.io.lab_table import format_csv
from nmcore.io.model_file import format_model
from nmcore.io.results import fit_document, to_json
from nmcore.io.text import StrPath, write_text
from nmcore.labels import left_out
from nmcore.model.parameters import Model


def result_format(path: StrPath) -> str:
    """`.json`, `.csv` or `.toml`. A name without an extension is JSON."""
    suffix = Path(str(path).lower().removesuffix(".gz")).suffix or ".json"
    if suffix not in (".json", ".csv", ".toml"):
        raise InputError(
            "the extension picks the format. Use .json for the whole result, .csv for a table or .toml for the "
            "learned model. An HTML report comes from --report.",
            str(path),
        )
    return suffix


def write_result(fit: Fit, model: Model, path: StrPath, *, origin: Mapping[str, Any] | None = None) -> None:
    """Save a fit of `model` whole (.json), as a table (.csv), or as the learned model (.toml)."""
    write_text(path, [format_result(fit, model, result_format(path), origin=origin)])


def format_result(fit: Fit, model: Model, suffix: str, *, origin: Mapping[str, Any] | None = None) -> str:
    omitted = left_out(origin, fit.time_unit)
    if suffix == ".csv":
        return format_csv(fit, model.name, omitted)
    return _learned_model(fit, model, omitted) if suffix == ".toml" else to_json(fit_document(fit, origin))


def _learned_model(fit: Fit, model: Model, omitted: str) -> str:
    """A model file has no place for doubts, so comments state them."""
    caveats = {
        "Unknown, and left out": [e for e in fit.estimates if e.value is None],
        "Of unknown sign": [e for e in fit.estimates if e.value is not None and not e.sign_known],
        "Left out, since a device needs modes and this fit has none": [
            e for e in fit.estimates if e.quantity.kind == "kernel" and not fit.modes
        ],
    }
    lines = [f"[device] is what the {fit.method} method learned. Verdict: {fit.verdict}. {omitted}".rstrip()]
    lines += [
        f"{caveat}: {', '.join(str(e.quantity) for e in found[:6])}{', …' * (len(found) > 6)}"
        for caveat, found in caveats.items()
        if found
    ]
    learned = replace(fit.to_model(model.structure), name=model.name)
    return "".join(f"# {line}\n" for line in lines) + format_model(learned)
