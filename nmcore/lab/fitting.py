"""A fit of laboratory data, judged together with the way in which the data was read."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

from nmcore.data.counts import Counts
from nmcore.data.dataset import Dataset
from nmcore.data.digest import digest
from nmcore.data.readings import Reading, recall
from nmcore.data.signals import Data
from nmcore.errors import AccuracyError, InputError
from nmcore.estimate.compare import drift
from nmcore.estimate.findings import Finding, Verdict
from nmcore.estimate.fit import Estimate, Fit
from nmcore.io.datasets import Run, combine
from nmcore.lab.choices import Choices
from nmcore.lab.quantities import with_lab
from nmcore.lab.sweeps import suited, with_sweep_notes
from nmcore.methods import Likelihood
from nmcore.methods import fit as bare_fit
from nmcore.methods.method import Method
from nmcore.model.structure import Structure
from nmcore.progress import Bar, Progress, Workers
from nmcore.remedies import Remedy

# Readings whose recall differs by less than this are told apart only by fitting them.
_CLEAR = 0.2
# A drift or a missing term can spoil the right reading too. It still has a χ² this many times smaller.
_FAR_BETTER = 10
_BRIEF = 0.06  # of the longest duration
MAX_RUNS = 100  # the last files, which are also fitted alone


def fit(
    structure: Structure,
    data: Data | Sequence[Data],
    *,
    method: Method | None = None,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> Fit:
    """Learn the structure's quantities from counts or traces. The default method is `Likelihood()`.

    A list of runs, oldest first, is added up, and the verdict says whether they agree.

    `data` is the counts or traces, and `method` the estimator.
    `jobs` is a number of threads, and `progress` is called with (label, done, total).

    >>> model = nm.preset("transmons", sites=1)
    >>> counts = nm.run_plan(model, nm.make_plan(model), seed=1)
    >>> field = nm.fit(model, counts)["Z0"]
    >>> bool(abs(field.value - model.device.value(field.quantity)) < 4 * field.error)
    True
    """
    return Fitter(structure, Choices(method or Likelihood()), jobs).fit(dataset_of(data), progress)


def dataset_of(data: Data | Sequence[Data]) -> Dataset:
    """One run, or the sum of several, oldest first."""
    runs = data if isinstance(data, Sequence) else [data]
    return combine([Run(f"run {place}", run, False) for place, run in enumerate(runs, 1)], None, None)


@dataclass(eq=False)
class Fitter:
    """Fits of one structure under the same choices. It remembers each run's own fit, by the run's content."""

    structure: Structure
    choices: Choices
    jobs: int | None = None
    _known: dict[str, Fit] = field(default_factory=dict)
    _last: tuple[Data, Fit] | None = None

    def fit(self, dataset: Dataset, progress: Progress | None = None, made: Fit | None = None) -> Fit:
        """The fit of the sum, checked for a mirrored or inverted reading, and for files that do not agree.

        A fit of the sum that is `made` already is only checked.
        """
        dataset.check_unit(self.structure)
        bar = Bar(progress)
        doubts = dataset.doubts
        result = self._well_read(dataset.data, dataset.bit_order, bar.part(0.5 if len(dataset.runs) > 1 else 1), made)
        self._last = dataset.data, result
        if len(dataset.runs) > 1 and (doubts or result.verdict != "bad"):
            # A drift of many errors in one parameter can hide in the χ² of thousands of circuits.
            runs = list(zip(dataset.files, dataset.runs, strict=True))
            alone = {key: (name, fit) for name, key, fit in self.apart(runs, dataset.bit_order, bar.part(1))}
            doubts += drift(list(alone.values()))
        bar.finish()
        findings = [Finding("doubtful", doubt, remedies=(Remedy("last_run"),)) for doubt in doubts]
        return result.judged(*findings, *(Finding("good", note) for note in dataset.notes))

    def apart(
        self, runs: Sequence[tuple[str, Data]], bit_order: str | None, progress: Progress | None = None
    ) -> Iterator[tuple[str, str, Fit]]:
        """(name, digest, fit) of each run alone. One that cannot be fitted is bad."""
        runs = runs[-MAX_RUNS:]
        for done, (name, run) in enumerate(runs):
            result = self._known.pop(key := digest(run), None)
            tick = progress and (lambda *_, done=done: progress("Each file", done, len(runs)))
            try:
                if self._last and self._last[0] is run:
                    result = self._last[1]
                result = result or self._well_read(run, bit_order, tick)
            except (InputError, AccuracyError) as error:
                result = self.failure(error)
            # The workings hold the data, which a long calibration would pile up.
            slim = replace(result, workings=None, posterior=None)
            self._known = dict(list(self._known.items())[-2 * MAX_RUNS :]) | {key: slim}
            yield name, key, slim

    def failure(self, error: InputError | AccuracyError) -> Fit:
        estimates = tuple(Estimate(quantity, None, None, "bad") for quantity in self.structure.quantities)
        method = self.choices.method.name
        return Fit(method, self.structure.time_unit, estimates, "bad", (str(error),), None, remedies=error.remedies)

    def _well_read(self, data: Data, bit_order: str | None, progress: Progress | None, made: Fit | None = None) -> Fit:
        structure, data = suited(self.structure, data)
        data = self.choices.kept(data)
        method, bar, earlier = self.choices.method, Bar(progress), self._last[1] if self._last else None
        made = made or bare_fit(structure, data, method, Workers(self.jobs, bar.part(0.9)), earlier)
        result = with_lab(replace(made, structure=structure), structure, data, Workers(self.jobs, bar))
        result = with_sweep_notes(result, structure, data)
        # No other reading helps a fit that was refused for its length.
        is_refused = result.chi2 is None and any(remedy.kind == "max_duration" for remedy in result.remedies)
        if is_refused or not isinstance(data, Counts) or data.sweeps is not None:
            return result
        for reading in _suspects(data, result.verdict):
            try:
                other = bare_fit(structure, reading.of(data), method.quick(), Workers(self.jobs, bar.part(1)))
            except AccuracyError:
                continue
            # A fit that failed has no χ², and only one that is not bad can be better than that.
            most = (result.chi2 or 0) / _FAR_BETTER if other.verdict == "bad" else 1.01 * (result.chi2 or math.inf)
            if other.verdict == "good" or (other.chi2 is not None and other.chi2 <= most):
                return result.judged(_misread(reading, other, bit_order))
        return result


def _suspects(counts: Counts, verdict: Verdict) -> list[Reading]:
    """The readings that are worth a fit, the likeliest first.

    A misreading can fit well, with the wrong signs or qubits. So even a good fit is suspect if circuits that are too
    short for anything to happen clearly speak for another reading.
    """
    within = counts.duration.max() * (1 if verdict == "bad" else _BRIEF)
    mirrors = (False, True) if any(len(view.sites) > 1 for view in counts.views) else (False,)
    readings = [Reading(mirrored, inverted) for inverted in (False, True) for mirrored in mirrors]
    score = {reading: recall(reading.of(counts), within) for reading in readings}
    least = max(max(score.values()) - _CLEAR, score[Reading()] + (-_CLEAR if verdict == "bad" else _CLEAR))
    return sorted((reading for reading in readings[1:] if score[reading] >= least), key=lambda reading: -score[reading])


def _misread(reading: Reading, other: Fit, bit_order: str | None) -> Finding:
    """That the data fits as `other` when it is read in this way. All else that it seemed to call for is void."""
    faults = []
    remedies = []
    if reading.mirrored:
        faults.append("mirrored (the qubits in reverse order)")
        remedies.append(
            "Try the other bit order."
            if bit_order
            else "In a table, qubit 0 is the leftmost bit; Qiskit puts it rightmost."
        )
    if reading.inverted:
        faults.append("inverted (0 and 1 swapped)")
        remedies.append("Bit 0 must be the +1 eigenvalue.")
    better = " far better" * (other.verdict == "bad")
    chi2 = "" if other.chi2 is None else f", with χ² = {other.chi2:.3g} per degree of freedom"
    text = f"The outcomes seem {' and '.join(faults)}: read that way, they fit{better}{chi2}. {' '.join(remedies)}"
    opposite = Remedy("bit_order", "left" if bit_order == "qiskit" else "qiskit")
    return Finding("bad", text, remedies=(opposite,) if reading.mirrored and bit_order else (), explains_all=True)
