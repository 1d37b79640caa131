"""Saving a fit, in the format that the file's name asks for."""

from dataclasses import replace
from pathlib import Path

from nmcore.errors import InputError
from nmcore.estimate.fit import Fit
from nmcore.io.lab_table import format_csv
from nmcore.io.model_file import format_model
from nmcore.io.results import Origin, fit_document, to_json
from nmcore.io.text import StrPath, write_text
from nmcore.labels import left_out, listing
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


def write_result(fit: Fit, model: Model, path: StrPath, *, origin: Origin = None) -> None:
    """Save a fit of `model` whole (.json), as a table (.csv), or as the learned model (.toml).

    The extension of `path` picks the format. `origin` is what the commands record of the settings and the data.

    >>> model = nm.preset("transmons", sites=1)
    >>> result = nm.fit(model, nm.run_plan(model, nm.make_plan(model), seed=1))
    >>> nm.write_result(result, model, "learned.toml")
    >>> nm.read_model("learned.toml").device is None
    False
    """
    write_text(path, [format_result(fit, model, result_format(path), origin=origin)])


def format_result(fit: Fit, model: Model, suffix: str, *, origin: Origin = None) -> str:
    omitted = left_out(origin, fit.time_unit)
    if suffix == ".csv":
        return format_csv(fit, model.name, omitted)
    return _learned_model(fit, model, omitted) if suffix == ".toml" else to_json(fit_document(fit, origin))


def _learned_model(fit: Fit, model: Model, omitted: str) -> str:
    """A model file has no place for doubts, so comments state them."""
    caveats = {
        "Unknown, and left out": lambda one: one.value is None,
        "Of unknown sign": lambda one: one.value is not None and not one.sign_known,
        "Left out, since a device needs modes and this fit has none": (
            lambda one: one.quantity.kind == "kernel" and not fit.modes
        ),
    }
    lines = [f"[device] is what the {fit.method} method learned. Verdict: {fit.verdict}. {omitted}".rstrip()]
    for caveat, applies in caveats.items():
        if quantities := [one.quantity for one in filter(applies, fit.estimates)]:
            lines.append(f"{caveat}: {listing(quantities, 6)}")
    learned = replace(fit.to_model(model.structure), name=model.name)
    return "".join(f"# {line}\n" for line in lines) + format_model(learned)
