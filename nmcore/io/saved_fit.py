"""A result file, opened again as a Fit. Keys that a Fit has no place for are passed over."""

import math
from dataclasses import replace
from functools import partial
from typing import Any, get_args

import numpy as np

from nmcore.errors import InputError, at
from nmcore.estimate.fit import (
    VERDICTS,
    Estimate,
    Fit,
    KernelCurve,
    LabEstimate,
    LabName,
    Memory,
    Misfit,
    ModeEstimate,
    Spectrum,
)
from nmcore.estimate.proposals.entries import Proposal
from nmcore.io import fields as f
from nmcore.io.fitted import read_covariance, read_posterior
from nmcore.io.results import FORMAT
from nmcore.io.text import StrPath, read_text
from nmcore.model.pauli import Pauli
from nmcore.model.quantity import KINDS, Quantity
from nmcore.model.structure import MAX_ORDER, TIME_UNITS
from nmcore.remedies import Remedy, RemedyKind
from nmcore.sources.line import Fluctuation
from nmcore.sources.mode import Mode

_VERDICT = f.one_of(VERDICTS, "verdict")


def read_result(path: StrPath) -> Fit:
    """Open a result that was saved as JSON. It predicts, and has all but the curves, which need the data."""
    with at(str(path)):
        return parse_result(read_text(path))


def parse_result(text: str) -> Fit:
    document = f.parse_json(text) if text.lstrip().startswith("{") else {}
    if "parameters" not in document:
        raise InputError("this is not the result of a fit. Give the JSON file that a fit was saved as.")
    if f.whole(document.get("format"), "format") != FORMAT:
        raise InputError(f"this nmlearn reads format {FORMAT}, not {document['format']}. Update nmlearn.", "format")
    defaults: dict[str, Any] = {key: [] for key in ("reasons", "modes", "spectra", "suggestions", "remedies", "lab")}
    defaults |= dict.fromkeys(("chi2", "engine", "memory", "misfit", "fitted")) | {
        "proposals": [],
        "notes": [],
        "kernels": [],
    }
    term = f.term(f.named_terms(document.get("terms", {}), "terms"))
    found = _all(
        method=f.text,
        engine=f.optional(f.text),
        time_unit=f.optional(f.one_of(TIME_UNITS, "time unit")),
        parameters=f.many(partial(_estimate, term)),
        verdict=_VERDICT,
        reasons=f.many(f.text),
        notes=f.many(f.text),
        remedies=f.many(_remedy),
        kernels=f.many(_kernel),
        chi2=f.optional(f.real),
        modes=f.many(_mode),
        spectra=f.many(_spectrum),
        memory=f.optional(_memory),
        suggestions=f.many(_all(term=f.pauli, value=_number, error=_number)),
        proposals=f.many(_proposal),
        misfit=f.optional(_misfit),
        lab=f.many(_lab),
        fitted=f.optional(read_posterior),
    )(defaults | document, "")
    estimates, posterior, upper = found.pop("parameters"), found.pop("fitted"), document.get("parameter_covariance")
    if len({estimate.quantity for estimate in estimates}) < len(estimates):
        raise InputError("a parameter is listed twice. Keep one of the two.", "parameters")
    found["proposals"] = _with_suggestions(found["proposals"], found.pop("suggestions"))
    covariance = None if upper is None else read_covariance(upper, "parameter_covariance", len(estimates))
    return Fit(estimates=estimates, covariance=covariance, posterior=posterior, **found)


def parse_origin(text: str) -> dict[str, Any]:
    """As much as a result records of its model, its settings, its data and the steps that explained it."""
    left_out = {"durations_left_out": f.many(f.real), "qubits_left_out": f.many(f.whole)}
    settings = f.table(left_out | {"max_duration": f.optional(f.real)}, closed=False)
    data = _all(files=f.many(f.text), sha256=f.text)
    readers: dict[str, f.Reader[Any]] = {"model": f.text, "qubits": f.many(f.whole), "settings": settings, "data": data}
    readers["steps"] = f.many(_all(kind=f.text, text=f.text, gain=_number, chi2=_number))
    return f.table(readers, closed=False)(f.parse_json(text), "")


def _all(**readers: f.Reader[Any]) -> f.Reader[dict[str, Any]]:
    return f.table(readers, required=readers, closed=False)


def _number(value: Any, where: str) -> float:
    return math.nan if value is None else f.real(value, where)


def _estimate(term: f.Reader[Pauli], value: Any, where: str) -> Estimate:
    kind = _all(kind=f.one_of(KINDS, "kind"))(value, where)["kind"]
    readers: dict[str, f.Reader[Any]] = {
        "a": term,
        "b": term,
        "order": f.whole,
        "qubit": f.whole,
        "index": f.whole,
    }
    readers["part"] = f.one_of(("re", "im"), "part")
    quantity = Quantity(kind, **_all(**{key: readers[key] for key in KINDS[kind].fields})(value, where))
    found = _all(
        value=f.optional(f.real), error=f.optional(f.real), verdict=_VERDICT, reason=f.text, sign_known=f.flag
    )({"reason": "", "sign_known": True, "verdict": "good"} | value, where)
    if not 0 <= quantity.order <= MAX_ORDER:
        raise f.wrong(quantity.order, f"an order from 0 to {MAX_ORDER}", f"{where}.order")
    if (found["error"] or 0) < 0:
        raise f.wrong(found["error"], "an error of 0 or more", f"{where}.error")
    shares = _all(**dict.fromkeys(map(str, _keys(listed := value.get("systematics", {}))), f.real))
    return Estimate(quantity, **found, systematics=tuple(shares(listed, f"{where}.systematics").items()))


def _keys(value: Any) -> list[Any]:
    return list(value) if isinstance(value, dict) else []


def _proposal(value: Any, where: str) -> Proposal:
    size = dict.fromkeys(("value", "error"), f.optional(f.real))
    read = _all(kind=f.text, text=f.text, gain=_number, remedy=f.optional(_remedy), **size)
    return Proposal(**read(dict.fromkeys(("remedy", *size)) | value if isinstance(value, dict) else value, where))


def _with_suggestions(proposals: tuple[Proposal, ...], suggestions: list[dict[str, Any]]) -> tuple[Proposal, ...]:
    """Earlier releases listed the missing terms, with their sizes, under a key of their own."""
    by_remedy = {proposal.remedy or place: proposal for place, proposal in enumerate(proposals)}
    for term, value, error in ((one["term"], one["value"], one["error"]) for one in suggestions):
        remedy = Remedy("term", str(term))
        text = f"Add the term {term} (λ = {value:.3g} ± {error:.2g}) to learn.hamiltonian."
        listed = by_remedy.get(remedy, Proposal("term", text, (value / (error or math.nan)) ** 2, remedy))
        by_remedy[remedy] = replace(listed, value=value, error=error)
    return tuple(by_remedy.values())


def _kernel(value: Any, where: str) -> KernelCurve:
    columns = dict.fromkeys(("tau", "re", "im", "re_error", "im_error"), f.many(_number))
    curve = _all(a=f.pauli, b=f.pauli, **columns)(value, where)
    return KernelCurve(curve["a"], curve["b"], *(np.array(curve[name]) for name in columns))


def _lab(value: Any, where: str) -> LabEstimate:
    numbers = dict.fromkeys(("value", "error", "at_least"), f.optional(f.real))
    name, unit = f.one_of(get_args(LabName), "name"), f.one_of(("us", "MHz"), "unit")
    read = _all(
        name=name, qubits=f.many(f.whole), unit=unit, sign_known=f.flag, verdict=_VERDICT, reason=f.text, **numbers
    )
    return LabEstimate(**read({"reason": "", "at_least": None} | value if isinstance(value, dict) else value, where))


def _remedy(value: Any, where: str) -> Remedy:
    kind = _all(kind=f.one_of(get_args(RemedyKind), "kind"))(value, where)["kind"]
    switches = ("robust", "last_run", "readout", "time_offset", "preparation", "pulse_error")
    readers: dict[str, f.Reader[Any]] = {"max_duration": f.real, **dict.fromkeys(switches, f.flag)}
    return Remedy(kind, **_all(value=readers.get(kind, f.text))(value, where))


def _mode(value: Any, where: str) -> ModeEstimate:
    found = _all(
        frequency=f.real,
        decay=f.real,
        occupation=f.real,
        frequency_error=_number,
        decay_error=_number,
        couplings=f.many(_all(term=f.pauli, re=f.real, im=f.real, error=_number)),
        supported=f.flag,
    )(value, where)
    couplings = {entry["term"]: complex(entry["re"], entry["im"]) for entry in found["couplings"]}
    errors = {entry["term"]: entry["error"] for entry in found["couplings"]}
    mode = Mode(found["frequency"], found["decay"], couplings, found["occupation"])
    return ModeEstimate(mode, found["frequency_error"], found["decay_error"], errors, found["supported"])


def _spectrum(value: Any, where: str) -> Spectrum:
    columns = dict.fromkeys(("omega", "value", "error"), f.many(f.real))
    found = _all(a=f.pauli, parts=f.many(_all(weight=f.real, decay=f.real)), white=f.real, **columns)(value, where)
    if len({len(found[name]) for name in columns}) > 1:
        raise InputError("omega, value and error differ in length. Remove this spectrum, or fit again.", where)
    parts = tuple(Fluctuation({found["a"]: part["weight"]}, part["decay"]) for part in found["parts"])
    found |= {name: np.array(found[name]) for name in columns}
    found["parts"] = parts
    return Spectrum(**found)


def _memory(value: Any, where: str) -> Memory:
    kinds = ("markovian", "static", "kernel")
    excess = f.table(dict.fromkeys(kinds, _number), closed=False)
    return Memory(**_all(best=f.one_of(kinds, "kind of noise"), excess=excess, summary=f.text)(value, where))


def _misfit(value: Any, where: str) -> Misfit:
    found = _all(
        size=_number,
        by_site=f.many(_all(site=f.whole, chi2=_number)),
        by_duration=f.many(_all(duration=f.real, chi2=_number)),
    )(value, where)
    by_site = {entry["site"]: entry["chi2"] for entry in found["by_site"]}
    return Misfit(by_site, {entry["duration"]: entry["chi2"] for entry in found["by_duration"]}, found["size"])
