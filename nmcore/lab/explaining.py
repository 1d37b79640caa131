"""Explaining laboratory data: the search for a structure, and then the same checks as for any fit."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import combinations

from nmcore.data.counts import Counts
from nmcore.data.dataset import Dataset
from nmcore.data.signals import Data
from nmcore.errors import InputError
from nmcore.estimate.explanation import Explanation, Step
from nmcore.estimate.fit import Fit, LabEstimate
from nmcore.estimate.likelihood import explain as search
from nmcore.lab.apart import explained_apart
from nmcore.lab.choices import Choices
from nmcore.lab.fitting import Fitter, dataset_of
from nmcore.lab.quantities import with_lab
from nmcore.lab.sweeps import suited, sweeps_of
from nmcore.methods import Likelihood
from nmcore.methods import fit as bare_fit
from nmcore.methods.method import within
from nmcore.model.lattice import Lattice, laid_out
from nmcore.model.pauli import Pauli
from nmcore.model.structure import Structure
from nmcore.progress import Bar, Progress, Workers

MOST_FULLY_BONDED = 4  # qubits
_DECAYS = ("T2*", "T2echo", "T1rho")


def explain(
    data: Data | Sequence[Data],
    structure: Structure | None = None,
    *,
    time_unit: str | None = None,
    max_duration: float | None = None,
    jobs: int | None = None,
    progress: Progress | None = None,
    on_step: Callable[[Step], object] | None = None,
) -> Explanation:
    """Find the simplest structure that describes the data, and fit it. `on_step` is called with each step.

    It starts from `structure`, which may be a bare lattice, or from the data alone. `time_unit` is that of the
    durations, if the structure has none. A list of runs, oldest first, is added up.

    Durations beyond `max_duration` are left out.
    `jobs` is a number of threads, and `progress` is called with (label, done, total).

    >>> sweep = {"delay_us": [1, 10, 20, 40, 80, 160], "p1": [0.96, 0.81, 0.66, 0.45, 0.21, 0.06], "shots": 1000}
    >>> round(nm.explain(nm.read_sweeps(sweep, experiment="t1")).fit["T1"].value, -1)
    50.0
    """
    dataset = dataset_of(data)
    start = with_unit(structure or Structure(lattice_of(dataset.data)), time_unit)
    return explain_dataset(start, Choices(Likelihood(max_duration=max_duration)), dataset, jobs, progress, on_step)


def explain_dataset(
    structure: Structure,
    choices: Choices,
    dataset: Dataset,
    jobs: int | None,
    progress: Progress | None,
    on_step: Callable[[Step], object] | None,
) -> Explanation:
    """What library, command and page all call. Of the chosen method only the longest duration counts."""
    choices = replace(choices, method=Likelihood(max_duration=choices.method.max_duration))
    structure.lattice.require_sites()
    dataset.check_unit(structure)
    if dataset.data.is_sweeps and not (structure.entries or structure.quantities):
        kept = replace(dataset, data=choices.kept(suited(structure, dataset.data)[1]))
        return explained_apart(
            structure, kept, lambda start, part: explain_dataset(start, choices, part, jobs, progress, on_step)
        )
    structure, data = suited(structure, dataset.data)
    data = choices.kept(data)
    data.check_fits(structure.n_sites)
    longest = within(data, choices.method.max_duration)
    bar = Bar(progress)
    bar.stage(0.9, passes=400)
    explanation = search.explain(structure, data, longest, Workers(jobs, bar), on_step)
    checked = Fitter(explanation.structure, choices, jobs).fit(dataset, bar.part(1), explanation.fit)
    checked = _with_free_decay(checked, explanation.structure, choices.used(data), Workers(jobs))
    bar.finish()
    return replace(explanation, fit=checked)


def _with_free_decay(fit: Fit, structure: Structure, data: Data, workers: Workers) -> Fit:
    """The fit with the coherence times of one that has a dephasing rate, and static noise under each Ramsey sweep.

    What the search left out is small and not 0. Without the rate T2echo would be 2 T1, and seem to be known as well as
    that. Without static noise a fringe's envelope would be taken for exponential. A spectrum holds both.
    """
    fields = {Pauli.of({sweep.qubit: "Z"}) for sweep in sweeps_of(data) if sweep.experiment == "ramsey"}
    noisy = {a for entry in structure.entries if entry.source.is_noise for a in entry.strings}
    static = [(z, z) for z in sorted(fields - noisy)]
    rates = tuple(dict.fromkeys((*structure.markovian, "dephasing")))
    wider = replace(structure, markovian=rates, covariances=(*structure.covariance_pairs, *static))
    has_times = (structure.is_idle or sweeps_of(data)) and any(one.name in _DECAYS for one in fit.lab)
    if wider.quantities == structure.quantities or structure.spectra or not has_times or fit.verdict == "bad":
        return fit
    other = with_lab(bare_fit(wider, data, Likelihood().quick(), workers), wider, data, workers)
    times = {one.label: one for one in other.lab if one.name in _DECAYS and other.verdict != "bad"}

    def freed(one: LabEstimate) -> LabEstimate:
        if not ((free := times.get(one.label)) and free.value and free.error and one.error):
            return one
        return replace(one, value=free.value, error=max(one.error, free.error))

    return replace(fit, lab=tuple(map(freed, fit.lab)))


def with_unit(structure: Structure, time_unit: str | None) -> Structure:
    if time_unit and structure.time_unit not in (None, time_unit):
        raise InputError(f"the model counts time in {structure.time_unit}. Leave this out.", "time unit")
    return replace(structure, time_unit=time_unit) if time_unit else structure


def lattice_of(data: Data) -> Lattice:
    """A few qubits may all be neighbours. Of more, those are that the data records in pairs. Sweeps show no bond."""
    if isinstance(data, Counts):
        n_sites = data.plan.n_sites
        seen = [view.sites for view in data.views]
    else:
        seen = [word.sites for trace in set(data.trace) for word in trace]
        n_sites = 1 + max((site for sites in seen for site in sites), default=0)
    if data.is_sweeps:
        return laid_out(n_sites, [])
    if n_sites <= MOST_FULLY_BONDED:
        return laid_out(n_sites, list(combinations(range(n_sites), 2)))
    return laid_out(n_sites, sorted({(sites[0], sites[1]) for sites in seen if len(sites) == 2}))
