"""What an estimator answers."""

import re
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from difflib import get_close_matches
from functools import cached_property
from typing import Any, Literal, Protocol, TypeVar, overload
from unicodedata import normalize

from scipy import sparse

import nmcore.views as views
from nmcore.arrays import Floats, Mask
from nmcore.data.drives import Drives
from nmcore.data.plan import Plan
from nmcore.data.sequence import Sequence
from nmcore.errors import InputError
from nmcore.estimate import predictions
from nmcore.estimate.findings import VERDICTS, Finding, Verdict, worst
from nmcore.estimate.likelihood.posterior import Posterior
from nmcore.model.changes import Proposal
from nmcore.model.parameters import Model, Parameters
from nmcore.model.pauli import Pauli
from nmcore.model.quantity import Quantity
from nmcore.model.schema import take
from nmcore.model.structure import Structure
from nmcore.progress import Progress, Workers
from nmcore.remedies import Remedy
from nmcore.sources import SOURCE_OF, SOURCES
from nmcore.sources.covariance import CovarianceMatrix, Fluctuation
from nmcore.sources.mode import Mode

P = TypeVar("P", predictions.Prediction, predictions.Ranking)

_GREEK = {"lambda": "λ", "sigma": "Σ"}


@dataclass(frozen=True)
class Estimate:
    """One learned number. `error` is one standard error of all that is known, truncation bias included.

    `value` and `error` are None where the data cannot fix the quantity. `reason` says why a verdict is not good.
    `systematics` are the parts of the error that more shots need not shrink, as (cause, share), the largest first.
    They and the `statistical_error` add in quadrature.
    """

    quantity: Quantity
    value: float | None
    error: float | None
    verdict: Verdict = "good"
    reason: str = ""
    sign_known: bool = True
    systematics: tuple[tuple[str, float], ...] = ()

    @property
    def statistical_error(self) -> float | None:
        if self.error is None or not self.systematics:
            return self.error
        return max(self.error**2 - sum(share**2 for _, share in self.systematics), 0.0) ** 0.5


LabName = Literal[
    "T1", "T2*", "T2echo", "T1rho", "detuning", "lower detuning", "upper detuning", "ZZ", "Rabi", "pi amplitude"
]


@dataclass(frozen=True)
class LabEstimate:
    """A number as a laboratory quotes it, in `us` or `MHz`. It is judged by the estimates that it rests on.

    `value` and `error` are None where the data cannot fix it. A time may then still be `at_least` so long.
    T1rho is that of a spin lock of the strength `rabi`, in MHz.
    """

    name: LabName
    qubits: tuple[int, ...]
    value: float | None
    error: float | None
    unit: str
    sign_known: bool = True
    verdict: Verdict = "good"
    reason: str = ""
    at_least: float | None = None
    rabi: float | None = None

    @property
    def label(self) -> str:
        return self.name + self.place()

    def place(self, labels: tuple[str, ...] = ()) -> str:
        """Where it was measured, by the sites' `labels` if there are any: "[0, 1]", or "[q16] at 0.5 MHz"."""
        qubits = ", ".join(labels[qubit] if labels else str(qubit) for qubit in self.qubits)
        return f"[{qubits}] at {self.rabi:.4g} MHz" if self.rabi else f"[{qubits}]"


@dataclass(frozen=True)
class ModeEstimate:
    """A learned lossy mode. Its first coupling is made real, and a coupling's error is that of the complex number.

    A mode is `supported` if the data both needs it and fixes it. `occupation_error` is None if it was taken as cold.
    """

    mode: Mode
    frequency_error: float
    decay_error: float
    coupling_errors: Mapping[Pauli, float]
    supported: bool = True
    occupation_error: float | None = None


@dataclass(frozen=True, eq=False)
class Spectrum:
    """S(ω) = ∫ K(τ) e^{iωτ} dτ of the Gaussian noise on the string `a`, over the range that the data supports.

    It includes lines and the white part. `parts`, with a `white` height if no listed rate holds that, are one set of
    fluctuations that gives the rest. Singly they mean little.
    """

    a: Pauli
    omega: Floats
    value: Floats
    error: Floats
    parts: tuple[Fluctuation, ...] = ()
    white: float = 0.0


@dataclass(frozen=True)
class Memory:
    """Which kind of noise the data prefers. `excess` is how much worse each kind does than the `best`, in χ²."""

    best: Literal["markovian", "static", "kernel"]
    excess: Mapping[str, float]
    summary: str


@dataclass(frozen=True, eq=False)
class KernelCurve:
    """K_ab(τ) at the lags `tau`: its real and imaginary parts with one standard error each, in (rad / time)².

    `spectrum` is S(ω) = Re ∫ K_ab(τ) e^{iωτ} dτ at `omega`, on both sides of 0, in rad² / time. Beyond the lag
    `supported`, K rests on the form of the modes alone. That is 0 if the data does not fix one of them.
    """

    a: Pauli
    b: Pauli
    tau: Floats
    re: Floats
    im: Floats
    re_error: Floats
    im_error: Floats
    omega: Floats
    spectrum: Floats
    spectrum_error: Floats
    supported: float


@dataclass(frozen=True)
class Misfit:
    """χ² per degree of freedom on each site and at each duration, and the misfit's rms `size` as a probability."""

    by_site: Mapping[int, float]
    by_duration: Mapping[float, float]
    size: float


@dataclass(frozen=True, eq=False)
class Curve:
    """Measured `values` ± `errors` at `durations`, where the fit gives `fitted`, and whether it `used` each point.

    `line` ± `band` is the fit on the finer `grid`, which is empty if there is no fit to draw. A likelihood fit gives
    the `sites` that were read, and the `sequence` of gates and the `drives` in their circuits. In a power Rabi
    `x_name` is "amplitude", which `durations` then holds. A sweep has the `detuning` of its drive, in MHz.
    """

    label: str
    durations: Floats
    values: Floats
    errors: Floats
    fitted: Floats
    used: Mask
    grid: Floats
    line: Floats
    band: Floats
    sites: tuple[int, ...] = ()
    sequence: Sequence = field(default_factory=Sequence)
    drives: Drives = field(default_factory=Drives)
    x_name: str = "duration"
    detuning: float | None = None


class Workings(Protocol):
    """An estimator's record of how its numbers came about."""

    def curves(self, quantity: Quantity) -> list[Curve]:
        """The few curves that say most about the quantity, the most telling first."""


@dataclass(frozen=True, eq=False)
class Fit(views.Tabular):
    """The estimates of a structure's quantities, and how far to trust them.

    `reasons` holds only what lowers the verdict, and `notes` every other remark.
    `chi2` is per degree of freedom. `covariance` has a row for each estimate. `workings`, `findings`
    and `posterior` are not public. `lab` has T1, T2*, T2echo, detunings and ZZ, if the model has a time unit.
    `remedies` are the changes that the reasons call for, the most pressing first. `proposals` are the changes of the
    model that the data wants, the greatest gain first, and then the entries that it does not need.
    `engine` names what computed a likelihood fit's probabilities: "idle", "hierarchy" or "dense".
    `structure` is what was fitted, where that is known. `labels` has one for each site, if the data names its qubits.

    >>> model = nm.preset("transmons", sites=1)
    >>> counts = nm.run_plan(model, nm.make_plan(model), seed=1)
    >>> result = nm.fit(model, counts)
    >>> result["T1"].unit, result["Z0"].error > 0
    ('us', True)
    """

    method: str
    time_unit: str | None
    estimates: tuple[Estimate, ...] = field(repr=False)
    verdict: Verdict
    reasons: tuple[str, ...]
    chi2: float | None
    covariance: sparse.csr_array | None = field(default=None, repr=False)
    workings: Workings | None = field(default=None, repr=False)
    _: KW_ONLY
    notes: tuple[str, ...] = ()
    kernels: tuple[KernelCurve, ...] = field(default=(), repr=False)
    modes: tuple[ModeEstimate, ...] = field(default=(), repr=False)
    memory: Memory | None = None
    misfit: Misfit | None = field(default=None, repr=False)
    remedies: tuple[Remedy, ...] = ()
    spectra: tuple[Spectrum, ...] = field(default=(), repr=False)
    posterior: Posterior | None = field(default=None, repr=False)
    lab: tuple[LabEstimate, ...] = field(default=(), repr=False)
    labels: tuple[str, ...] = ()
    engine: str | None = None
    proposals: tuple[Proposal, ...] = ()
    structure: Structure | None = field(default=None, repr=False)
    findings: tuple[Finding, ...] = field(default=(), repr=False)

    @property
    def summary(self) -> str:
        """One plain sentence on whether the numbers can be quoted."""
        if self.verdict == "good":
            return "No check found a fault, so each number can be quoted with its error bar."
        if "good" in [one.verdict for one in self._by_label.values()]:
            return "Quote only the numbers that are marked good."
        if self.verdict == "bad":
            return "These numbers should not be used."
        return "These numbers, or their error bars, are in doubt."

    def judged(self, *findings: Finding) -> "Fit":
        """The fit with the verdicts, reasons, notes and remedies that follow from its findings and these further ones.

        No verdict is ever raised. Numbers that were added since the last call are judged by the earlier findings too.
        Of equally grave ones the later come first, since they know more of how the data came about.
        """
        ranked = sorted(dict.fromkeys((*findings, *self.findings)), key=lambda one: -VERDICTS.index(one.severity))
        causes = [one for one in ranked if one.explains_all][:1]
        faults = causes or [one for one in ranked if one.severity != "good"]

        def lowered(number: Any, sites: tuple[int, ...], *names: object) -> Any:
            gravest = next((one for one in faults if one.touches(sites, *names)), None)
            if gravest and (causes or VERDICTS.index(gravest.severity) > VERDICTS.index(number.verdict)):
                return replace(number, verdict=gravest.severity, reason=gravest.text)
            return number

        earlier = replace(self, reasons=(), notes=(), remedies=(), proposals=(), memory=None) if causes else self
        notes = (one.text for one in ranked if one.severity == "good" and not causes)
        remedies = (remedy for one in causes or ranked for remedy in one.remedies)
        return replace(
            earlier,
            estimates=tuple(lowered(e, e.quantity.sites, e.quantity, e.quantity.kind) for e in self.estimates),
            lab=tuple(lowered(number, number.qubits, number.name) for number in self.lab),
            verdict=worst([self.verdict, *(one.severity if one.only is None else "doubtful" for one in faults)]),
            reasons=tuple(dict.fromkeys((*(one.text for one in faults), *earlier.reasons))),
            notes=tuple(dict.fromkeys((*earlier.notes, *notes))),
            remedies=tuple(dict.fromkeys((*remedies, *earlier.remedies))),
            findings=tuple(ranked),
        )

    @overload
    def __getitem__(self, name: Quantity | Pauli) -> Estimate: ...
    @overload
    def __getitem__(self, name: str) -> Estimate | LabEstimate: ...
    def __getitem__(self, name: Quantity | Pauli | str) -> Estimate | LabEstimate:
        """By its quantity, or as it is printed: "λ[Z0]", "Sigma[Z0, Z0]", "T2*[3]".

        A term alone means its λ. The brackets may be left out where only one number has that name.
        """
        if isinstance(name, Quantity):
            return self.estimates[self.places[name]]
        known = self._by_label
        spelled = re.sub(r"(?i)^(lambda|sigma)\b", lambda word: _GREEK[word[0].lower()], str(name)).replace(" ", "")
        spelled = re.sub("⁽.⁾", lambda order: normalize("NFKC", order[0]), spelled)
        for wanted in (spelled, f"λ[{spelled}]"):
            labels = [label for label in known if f"{label}[".replace(" ", "").startswith(f"{wanted}[")]
            if len({id(known[label]) for label in labels}) == 1:
                return known[labels[0]]
        near = get_close_matches(spelled, known, n=6, cutoff=0)
        raise InputError(f'"{name}" does not name one number of this fit. The nearest names are {"; ".join(near)}.')

    @cached_property
    def _by_label(self) -> dict[str, Estimate | LabEstimate]:
        lab = {one.name + one.place(labels): one for labels in ((), self.labels) for one in self.lab}
        return lab | {str(one.quantity): one for one in self.estimates}

    def plot(self, what: Quantity | Pauli | str | None = None) -> Any:
        """A HoloViews plot: of the data and the fit that say most, in all or about the number called `what`.

        `what` may also be "kernel", "spectrum", "sigma" or "misfit".
        """
        return views.plot(self, what)

    @cached_property
    def sigma(self) -> CovarianceMatrix:
        """Σ over its `terms`: `raw` as estimated, and the `nearest` positive semidefinite matrix."""
        return CovarianceMatrix.of({e.quantity: e.value for e in self.estimates if e.quantity.kind == "covariance"})

    def to_model(self, structure: Structure | None = None) -> Model:
        """The `structure`, by default the fitted one, with the nearest valid device to what was learned.

        Unknown values are left out, and so are kernels for which the fit has no modes.
        """
        structure = structure or self.structure or (self.posterior.ansatz.structure if self.posterior else None)
        if structure is None:
            raise InputError("this result does not hold its structure. Fit again, or save it with write_result.")
        fields: dict[str, Any] = {
            "modes": tuple(estimate.mode for estimate in self.modes),
            "fluctuations": tuple(part for spectrum in self.spectra for part in spectrum.parts),
            "jumps": tuple({spectrum.a: spectrum.white**0.5} for spectrum in self.spectra if spectrum.white),
        }
        for source in SOURCES:
            own = (estimate for estimate in self.estimates if SOURCE_OF[estimate.quantity.kind] is source)
            values = {estimate.quantity: estimate.value for estimate in own if estimate.value is not None}
            for name, value in source.learned(structure, values).items():
                fields[name] = fields[name] + value if name in fields else value
        return Model(structure, Parameters(**fields))

    def require_posterior(self) -> Posterior:
        """The fitted model with its errors, or an InputError that says why this fit cannot predict."""
        if self.posterior is not None:
            return self.posterior
        if self.method != "likelihood":
            raise InputError(
                f"the {self.method} method learns only how the signals begin, so it predicts nothing. "
                "Fit the data by likelihood."
            )
        if all(estimate.value is None for estimate in self.estimates):
            raise InputError("the fit failed, so it predicts nothing. See its reasons.")
        if self.engine is None:
            raise InputError(
                "these sweeps were explained apart, so no one model predicts them. Explain those of one qubit, "
                "or save the model and fit that."
            )
        raise InputError(
            "this result was saved by another version of nmlearn, without the fitted model in the form that "
            "predictions need. Fit the data again, and save that."
        )

    def _no_better(self, predicted: P) -> P:
        """A prediction is trusted no further than its fit."""
        if self.verdict == "good":
            return predicted
        reason = f"The fit is {self.verdict}. {' '.join(self.reasons[:1])}".strip()
        return replace(predicted, verdict=self.verdict, reasons=(reason, *predicted.reasons))

    def predict(
        self, plan: Plan, *, jobs: int | None = None, progress: Progress | None = None
    ) -> predictions.Prediction:
        """The mean result of each qubit in each circuit of a plan, with its error. It takes a likelihood fit."""
        open_signs = [estimate.quantity for estimate in self.estimates if not estimate.sign_known]
        return self._no_better(
            predictions.predict(self.require_posterior(), open_signs, plan, _workers(jobs, progress))
        )

    def decouple(
        self,
        duration: float,
        *,
        max_pulses: int | None = None,
        jobs: int | None = None,
        progress: Progress | None = None,
    ) -> predictions.Ranking:
        """Trains of pulses, ranked by the coherence that they are predicted to keep for `duration`.

        A qubit gets at most `max_pulses`: by default the model's `hardware.max_pulses`, or 64.
        """
        duration = take(float, duration, "duration")
        max_pulses = take(int | None, max_pulses, "max_pulses")
        return self._no_better(
            predictions.decouple(self.require_posterior(), duration, max_pulses, _workers(jobs, progress))
        )

    @cached_property
    def places(self) -> dict[Quantity, int]:
        """Where each quantity is in `estimates`."""
        return {estimate.quantity: place for place, estimate in enumerate(self.estimates)}


def _workers(jobs: object, progress: object) -> Workers:
    return Workers(take(int | None, jobs, "jobs"), take(Progress | None, progress, "progress"))
