"""A survey as a fit reports it: proposals, the faults that they are, systematic errors, and what was not checked."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from nmcore.arrays import Floats
from nmcore.errors import AccuracyError
from nmcore.estimate.fit import Estimate
from nmcore.estimate.likelihood import thresholds
from nmcore.estimate.likelihood.minimum import Minimum
from nmcore.estimate.likelihood.verdict import Fault, duration_text, listing, qubits_text, with_neighbours
from nmcore.estimate.likelihood.windows import Windows
from nmcore.estimate.proposals import entries
from nmcore.estimate.proposals.entries import Entry, owner, remedy_of
from nmcore.estimate.proposals.probes import Drift
from nmcore.estimate.proposals.screening import Screening
from nmcore.estimate.proposals.spare import strengths
from nmcore.estimate.proposals.survey import Finding, survey
from nmcore.estimate.proposals.suspects import Systematics, systematics
from nmcore.labels import measured, unit_of
from nmcore.model.changes import Proposal
from nmcore.model.quantity import Quantity
from nmcore.model.structure import Structure
from nmcore.sources.jump import Jump

_MOST_DROPS = 8


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """`shift` is how far the quantities would move, in the fit's unit, if the proposals were followed.

    It is `complete` if every term on a site or a bond was looked for.
    """

    faults: Sequence[Fault] = ()
    notes: Sequence[str] = ()
    proposals: Sequence[Proposal] = ()
    shift: Floats = field(default_factory=lambda: np.zeros(1))
    systematics: Systematics | None = None
    complete: bool = False


def diagnose(minimum: Minimum, windows: Windows, *, is_wide: bool = False) -> Diagnosis:
    """A model with a time unit is taken to be a laboratory's, which has its usual suspects."""
    structure = minimum.ansatz.structure
    is_lab = structure.time_unit is not None
    try:
        found = survey(minimum, windows, is_wide=True)
    except AccuracyError:
        return Diagnosis([Fault("doubtful", "The search for missing terms could not be made. Fit shorter durations.")])
    wanted, screening = _credible(found.findings, minimum), found.screening
    faults = list(_faults(wanted, structure))
    if found.findings and not wanted:
        sites = sorted({site for finding in found.findings for site in finding.sites})
        reason = f"The data wants something on {qubits_text(sites)} that the model lacks."
        faults.append(Fault("doubtful", reason, with_neighbours(sites, structure)))
    trials = {finding.trial for finding in found.findings if finding.trial}
    spread = minimum.scatter.whole.ratio[0] if minimum.scatter.significant else 1.0
    return Diagnosis(
        faults,
        list(_unchecked(screening, structure, is_lab)),
        [proposal_of(finding, structure) for finding in wanted if not isinstance(finding.what, Jump)],
        np.max([_near(trial.shift, trial, found.findings, structure) for trial in trials] or [np.zeros(1)], axis=0),
        systematics(screening.main, minimum.ansatz, max(spread, 1.0)) if is_lab else None,
        not screening.unchecked and screening.short is None,
    )


def _near(shift: Floats, trial: object, findings: Sequence[Finding], structure: Structure) -> Floats:
    """A trial may have lost on other sites, and what it moved there means nothing."""
    if not all(sites := [finding.sites for finding in findings if finding.trial is trial]):
        return shift
    near = with_neighbours(frozenset().union(*sites), structure)
    return shift * [not (quantity.sites and near.isdisjoint(quantity.sites)) for quantity in structure.quantities]


def _is_noise(finding: Finding) -> bool:
    return isinstance(finding.what, Jump | entries.LossyMode | entries.MarkovianRate | entries.StaticNoise)


def _credible(findings: Sequence[Finding], minimum: Minimum) -> list[Finding]:
    """Where a gross misfit is left, or noise is missing as well, a term or readout error may mimic something else."""
    kept: list[Finding] = []
    for finding in findings:
        left = finding.trial.after.scatter if finding.trial else minimum.scatter
        is_eased = not left.gross or left.whole.size[0] < thresholds.EASED * minimum.scatter.whole.size[0]
        near = with_neighbours(finding.sites, minimum.ansatz.structure)
        is_masked = any(_is_noise(other) and not near.isdisjoint(other.sites) for other in kept)
        if isinstance(finding.what, entries.HamiltonianTerm):
            is_credible = (not left.gross and not is_masked) or (is_eased and not kept)
        elif isinstance(finding.what, Drift):
            is_credible = not minimum.scatter.gross or not kept
        else:
            is_credible = not (is_masked and isinstance(finding.what, entries.ReadoutError))
        kept += [finding] if is_credible else []
    return kept


def _size(finding: Finding, structure: Structure) -> str:
    quantity = Quantity("lambda", finding.what.a) if isinstance(finding.what, Drift) else finding.key
    if not isinstance(quantity, Quantity):
        return ""
    value = abs(finding.value) if quantity.kind == "telegraph" else finding.value
    size = f"{measured(value, finding.error)} {unit_of(quantity, structure.time_unit)}".rstrip()
    if isinstance(finding.what, Drift):
        return size
    names = {"telegraph": "weight", "line_frequency": "frequency", "lambda": "λ", "covariance": "Σ"}
    name = names.get(quantity.kind, str(quantity))
    return size if quantity.kind == "time_offset" else f"{name} = {size}"


def _sized(finding: Finding, structure: Structure) -> str:
    return f"{finding.what} ({size})" if (size := _size(finding, structure)) else str(finding.what)


def proposal_of(finding: Finding, structure: Structure) -> Proposal:
    if isinstance(entry := finding.what, Drift):
        text = (
            f"λ[{entry.a}] drifts by {_size(finding, structure)} from the first circuit to the last. "
            "Its value is that at the middle of the run. Run the circuits in a random order, or fewer at a time."
        )
        return Proposal("drift", text, finding.gain)
    assert isinstance(entry, Entry)
    text = f"Add {_sized(finding, structure)} to learn.{entry.field}."
    if finding.trial is None:
        text += " No engine can afford that model at all these durations, so the size is rough."
    size = (finding.value, finding.error) if entry.kind == "term" else ()
    return Proposal(entry.kind, text, finding.gain, remedy_of(entry), *size)


def dropping(entry: Entry, loss: float) -> Proposal:
    text = f"Drop {entry} from learn.{entry.field}: the data does not need it."
    return Proposal("drop", text, min(0.0, -loss), remedy_of(entry, drop=True))


def spare_entries(minimum: Minimum, covariance: sparse.csr_array, estimates: Sequence[Estimate]) -> list[Proposal]:
    """The weakest of the entries that are known to be about nothing. A structure keeps at least one."""
    vague = {owner(e.quantity, minimum.ansatz.structure) for e in estimates if e.verdict != "good"}
    found = sorted(strengths(minimum, covariance).items(), key=lambda pair: pair[1])[:-1]
    weak = (pair for pair in found if pair[1] < thresholds.SPARE and pair[0] not in vague)
    return [dropping(*pair) for pair in weak if not isinstance(pair[0], entries.NoiseSpectrum)][:_MOST_DROPS]


def _faults(findings: Sequence[Finding], structure: Structure) -> Iterator[Fault]:
    """One for each kind of thing, the most wanted first."""
    groups: dict[object, list[Finding]] = {}
    for finding in findings:
        is_vague = isinstance(finding.what, Jump | entries.LossyMode) or (
            _is_noise(finding) and not structure.time_unit
        )
        groups.setdefault("noise" if is_vague else type(finding.what), []).append(finding)
    for kind, group in groups.items():
        sites = list(dict.fromkeys(site for finding in group for site in sorted(finding.sites)))
        remedies = tuple(remedy_of(finding.what) for finding in group if isinstance(finding.what, Entry))
        named, partners = listing([_sized(finding, structure) for finding in group]), []
        if kind == "noise":
            # A mode that stretches to cover for missing noise on one of its qubits leaves the misfit on the others.
            shared = ({site for pauli in strings for site in pauli.sites} for strings in structure.modes)
            partners = sorted({site for own in shared if own.intersection(sites) for site in own}.difference(sites))
            through = f" (or, through a shared mode, on {qubits_text(partners)})" if partners else ""
            reason = f"The data shows noise on {qubits_text(sites)}{through} that the model lacks."
            reason += " Add a mode, a kernel or a rate."
        elif kind is Drift:
            reason = proposal_of(group[0], structure).text + f" So do {len(group) - 1} more." * (len(group) > 1)
        elif kind is entries.HamiltonianTerm:
            named = named.replace("the term ", "")
            reason = f"The data wants a term that the model lacks: {named}. Add it and fit again."
        elif kind is entries.ReadoutError:
            reason = f"The data shows readout error on {qubits_text(sites)}. Learn it too."
        else:
            reason = f"The data wants {named}, which the model lacks. Add it and fit again."
        near = with_neighbours(sites, structure).union(partners) if sites else None
        yield Fault("doubtful", reason, near, remedies)


def _unchecked(screening: Screening, structure: Structure, is_lab: bool) -> Iterator[str]:
    if screening.short is not None:
        is_sample = len(screening.sampled) < structure.n_sites
        where = f", and on {len(screening.sampled)} of the {structure.n_sites} qubits" * is_sample
        window = duration_text(screening.short, structure)
        yield f"Terms other than Z and ZZ were looked for only at durations up to {window}{where}."
    if screening.unchecked:
        bars = " The error bars do not allow for them." * is_lab
        yield f"Not checked, since no engine can afford it here: {', '.join(screening.unchecked)}.{bars}"
