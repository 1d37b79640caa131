"""A Fit as the tables of a result file, and back. Keys that a Fit has no place for are passed over.

The annotations of `Fit` and its parts are the schema. Only where the file has another layout is there code here.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, TypedDict

from cattrs.gen import make_dict_structure_fn, make_dict_unstructure_fn, override

from nmcore.errors import InputError, at, choice
from nmcore.estimate.fit import Estimate, Fit, Misfit, ModeEstimate, Spectrum
from nmcore.estimate.likelihood.posterior import Posterior
from nmcore.estimate.spectrum import curves_of_modes
from nmcore.io.fields import parse_json
from nmcore.io.fitted import RESULTS, UpperTriangle
from nmcore.io.text import StrPath, read_text
from nmcore.model.changes import Proposal, title_of
from nmcore.model.document import check_format, named_terms
from nmcore.model.pauli import Pauli, Sites
from nmcore.model.quantity import KINDS, Quantity
from nmcore.model.schema import Document, NotNegative, names_from, real, take, wrong
from nmcore.model.structure import TimeUnit
from nmcore.remedies import Remedy


def _laid_out(
    kind: type, stored: Callable[[Document, Any], Document], restored: Callable[[Document], Document]
) -> None:
    """Give a class another layout in the file than its fields have.

    `stored(fields, value)` is its table in the file, and `restored(table)` the fields that differ from that table's.
    """
    write = make_dict_unstructure_fn(kind, RESULTS)  # type: ignore[var-annotated]
    read = make_dict_structure_fn(kind, RESULTS)  # type: ignore[var-annotated]

    def reader(table: Any) -> Any:
        try:
            return read(table | restored(table))
        except KeyError as error:
            raise InputError(f'the key "{error.args[0]}" is missing. Add it.') from None
        except (TypeError, AttributeError):
            raise wrong(table, "what a fit wrote here, or fit again") from None

    RESULTS.register_unstructure_hook(kind, lambda value: stored(write(value), value))
    RESULTS.reads(kind, reader)


def quantity_document(quantity: Quantity) -> Document:
    fields = {name: getattr(quantity, name) for name in KINDS[quantity.kind].fields}
    names = {"a": str(quantity.a), "b": str(quantity.b) if quantity.b else None} if quantity.a else {}
    return {"kind": quantity.kind} | fields | names


def _stored_estimate(fields: Document, estimate: Estimate) -> Document:
    del fields["quantity"]
    fields |= {"statistical_error": estimate.statistical_error, "systematics": dict(estimate.systematics)}
    kept = {key: value for key, value in fields.items() if value not in ("", {})}
    return quantity_document(estimate.quantity) | kept


def _restored_estimate(row: Document) -> Document:
    quantity = {key: row[key] for key in ("kind", *KINDS[choice(row["kind"], KINDS, "kind", "kind")].fields)}
    take(NotNegative | None, row["error"], "error")
    return {"quantity": quantity, "systematics": row.get("systematics", {}).items()}


def _stored_mode(fields: Document, estimate: ModeEstimate) -> Document:
    mode = fields.pop("mode")
    errors = fields.pop("coupling_errors")
    couplings = [{"term": a, "re": v.real, "im": v.imag, "error": errors.get(a)} for a, v in mode["couplings"].items()]
    return mode | fields | {"couplings": couplings}


def _restored_mode(row: Document) -> Document:
    couplings = {one["term"]: complex(real(one["re"]), real(one["im"])) for one in row["couplings"]}
    errors = {one["term"]: one["error"] for one in row["couplings"]}
    return {"mode": row | {"couplings": couplings}, "coupling_errors": errors}


def _stored_spectrum(fields: Document, spectrum: Spectrum) -> Document:
    return fields | {"parts": [{"weight": part.weights[spectrum.a], "decay": part.decay} for part in spectrum.parts]}


def _restored_spectrum(row: Document) -> Document:
    if not len(row["omega"]) == len(row["value"]) == len(row["error"]):
        raise InputError("omega, value and error differ in length. Remove this spectrum, or fit again.")
    return {"parts": [part | {"weights": {row["a"]: part["weight"]}} for part in row["parts"]]}


_AXES = {"by_site": "site", "by_duration": "duration"}


def _stored_misfit(fields: Document, misfit: Misfit) -> Document:
    return fields | {key: [{axis: x, "chi2": y} for x, y in fields[key].items()] for key, axis in _AXES.items()}


def _restored_misfit(table: Document) -> Document:
    return {key: {point[axis]: point["chi2"] for point in table[key]} for key, axis in _AXES.items()}


def _restored_remedy(table: Document) -> Document:
    """Refuse one that nothing could carry out."""
    if (remedy := Remedy(table["kind"], table["value"])).changes_model:
        title_of(remedy)
    return {"value": real(remedy.value, "value")} if remedy.kind == "max_duration" else {}


_laid_out(Estimate, _stored_estimate, _restored_estimate)
_laid_out(ModeEstimate, _stored_mode, _restored_mode)
_laid_out(Spectrum, _stored_spectrum, _restored_spectrum)
_laid_out(Misfit, _stored_misfit, _restored_misfit)
_laid_out(Remedy, lambda fields, _: fields, _restored_remedy)
# The first two have keys of other names. The others need the data, or are within `fitted`.
_APART: dict[str, Any] = dict.fromkeys(
    ("posterior", "covariance", "workings", "findings", "structure"), override(omit=True)
)
RESULTS.register_structure_hook(Fit, make_dict_structure_fn(Fit, RESULTS, **_APART))
_RENAMED: dict[str, Any] = {"estimates": override(rename="parameters"), "posterior": override(rename="fitted")}
fit_tables = make_dict_unstructure_fn(Fit, RESULTS, **_APART | _RENAMED)


def read_result(path: StrPath) -> Fit:
    """Open the result that was saved as JSON at `path`. It predicts, and has all but the curves, which need the data.

    >>> model = nm.preset("pair")
    >>> counts = nm.run_plan(model, nm.make_plan(model, method="series"))
    >>> nm.write_result(nm.fit(model, counts, method="series"), model, "result.json")
    >>> nm.read_result("result.json").method
    'series'
    """
    with at(str(path)):
        return parse_result(read_text(path))


def parse_result(text: str) -> Fit:
    document = parse_json(text) if text.lstrip().startswith("{") else {}
    if "parameters" not in document:
        raise InputError("this is not the result of a fit. Give the JSON file that a fit was saved as.")
    check_format(document)

    def part(key: str, hint: Any) -> Any:
        return RESULTS.take(hint | None, document.get(key), key)

    with names_from(named_terms(document)):
        fit = RESULTS.take(Fit, {"reasons": [], "chi2": None} | document | {"estimates": []})
        estimates = RESULTS.take(tuple[Estimate, ...], document["parameters"], "parameters")
    fit = replace(fit, estimates=estimates, time_unit=part("time_unit", TimeUnit))
    if len(fit.places) < len(estimates):
        raise InputError("a parameter is listed twice. Keep one of the two.", "parameters")
    upper = part("parameter_covariance", UpperTriangle)
    with at("parameter_covariance"):
        covariance = upper and upper.symmetric(len(estimates))
    return replace(
        fit,
        covariance=covariance,
        posterior=part("fitted", Posterior),
        proposals=_with_suggestions(fit.proposals, part("suggestions", tuple[_Suggestion, ...]) or ()),
        kernels=fit.kernels if "kernels" in document else tuple(curves_of_modes(fit)),  # The first release stored none.
    )


@dataclass
class _Suggestion:
    """Earlier releases listed the missing terms, with their sizes, under a key of their own."""

    term: Pauli
    value: float
    error: float


def _with_suggestions(proposals: tuple[Proposal, ...], suggestions: Iterable[_Suggestion]) -> tuple[Proposal, ...]:
    by_remedy = {proposal.remedy or place: proposal for place, proposal in enumerate(proposals)}
    for one in suggestions:
        remedy = Remedy("term", str(one.term))
        text = f"Add the term {one.term} (λ = {one.value:.3g} ± {one.error:.2g}) to learn.hamiltonian."
        listed = by_remedy.get(remedy, Proposal("term", text, (one.value / (one.error or math.nan)) ** 2, remedy))
        by_remedy[remedy] = replace(listed, value=one.value, error=one.error)
    return tuple(by_remedy.values())


class _StoredSettings(TypedDict, total=False):
    durations_left_out: tuple[float, ...]
    qubits_left_out: Sites
    max_duration: float | None


class _StoredData(TypedDict):
    files: tuple[str, ...]
    sha256: str


class _StoredStep(TypedDict):
    kind: str
    text: str
    gain: float
    chi2: float


_ORIGIN = {
    "model": str,
    "qubits": Sites,
    "settings": _StoredSettings,
    "data": _StoredData,
    "steps": tuple[_StoredStep, ...],
}


def parse_origin(text: str) -> Document:
    """As much as a result records of its model, its settings, its data and the steps that explained it."""
    return {key: RESULTS.take(_ORIGIN[key], value, key) for key, value in parse_json(text).items() if key in _ORIGIN}
