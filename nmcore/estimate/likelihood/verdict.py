"""How far a likelihood fit can be trusted, and why, in plain words."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nmcore.arrays import Floats
from nmcore.estimate.fit import VERDICTS, Estimate, Verdict, worst
from nmcore.estimate.likelihood.minimum import Minimum
from nmcore.estimate.likelihood.misfit import Scatter, Tally
from nmcore.estimate.likelihood.thresholds import FEWEST_DOF, FEWEST_SHOTS
from nmcore.model.structure import Structure
from nmcore.remedies import Remedy

NO_SIGNAL = (
    "The outcomes do not depend on the circuit: they are constant, or cannot be told from noise. "
    "Check the readout and the file, or measure more shots and shorter durations."
)
VAGUE = "Its phase is so uncertain that the error bar is only a rough guide. Measure more shots, or other bases."
UNFIXED = "The data cannot fix it: the circuits show too little of it, or do not tell it from another parameter."
CONFOUNDED = "A static Σ and a free Re K(0) on the same pair cannot be told apart. Keep the pair in one of the lists."
OPEN_SIGN = "The sign is open: the data fits as well with the opposite one. Measure in a second basis, or add gates."
SECOND_MINIMUM = "The data fits as well with another value, and the error is widened to reach it."
UNSUPPORTED = "It rests on a mode that the data does not need, or whose frequency and decay it cannot fix."
FLEETING = "Its mode forgets within the shortest duration, so it acts as a Markovian rate. Measure shorter durations."
DWARFED = "Its error is larger than any value that it could well have, so the data says next to nothing about it."
QUICK = "The diagnoses were skipped: nothing was looked for that the model lacks, and the errors are statistical only."
NEGATIVE = "It is beyond what any device can have (Σ is not positive semidefinite). A term may be missing."


class Fault(NamedTuple):
    """Something wrong with all quantities on `sites`, or with all of them."""

    verdict: Verdict
    reason: str
    sites: frozenset[int] | None = None
    remedies: tuple[Remedy, ...] = ()

    def touches(self, sites: Iterable[int]) -> bool:
        return self.sites is None or not self.sites.isdisjoint(sites)


def listing(names: Sequence[object], most: int = 3) -> str:
    return ", ".join(map(str, names[:most])) + (f" and {len(names) - most} more" if len(names) > most else "")


def qubits_text(sites: Sequence[int]) -> str:
    return f"qubit{'s' * (len(sites) > 1)} {listing(sites, 6)}"


def duration_text(duration: float, structure: Structure) -> str:
    return f"{duration:.3g} {(structure.time_unit or '').replace('us', 'µs')}".rstrip()


def with_neighbours(sites: Iterable[int], structure: Structure) -> frozenset[int]:
    return frozenset(near for site in sites for near in (site, *structure.lattice.neighbours[site]))


def data_faults(minimum: Minimum) -> Iterator[Fault]:
    """Ways in which the data is too poor to check the model, and a fit that has not settled."""
    blocks = minimum.point.blocks
    if not minimum.settled:
        yield Fault("bad", "The fit did not converge. Try a shorter window, or list fewer unknowns.")
    if np.count_nonzero(minimum.scatter.durations) < 2:
        yield Fault(
            "doubtful",
            "With a single duration, a phase that has gone round looks like one that has not, and the shape of the "
            "noise cannot be checked. Measure at three or more.",
        )
    if np.median(np.concatenate([block.shots for block in blocks])) < FEWEST_SHOTS:
        yield Fault("doubtful", "Most circuits have only a shot or two, too few to check the model against.")
    elif minimum.scatter.whole.dof[0] < FEWEST_DOF:
        yield Fault("doubtful", "There are hardly more measurements than unknowns, so the model cannot be checked.")


def misfit_faults(scatter: Scatter, structure: Structure) -> Iterator[Fault]:
    """One fault for the worst sites, and one for all if the misfit is not confined to them."""
    if not scatter.significant:
        return
    by_site, verdict = scatter.by_site, "bad" if scatter.gross else "doubtful"
    sites = [site for site in np.argsort(-by_site.ratio).tolist() if by_site.significant[site]]
    tally, at = (by_site, sites[0]) if sites and structure.n_sites > 1 else (scatter.whole, 0)
    times = np.flatnonzero(scatter.by_duration.significant)
    where = f" on {qubits_text(sites)}" if sites and structure.n_sites > 1 else ""
    if len(times) and len(scatter.durations) > 1:
        peak = scatter.durations[times[scatter.by_duration.ratio[times].argmax()]]
        where += f", most at duration {duration_text(peak, structure)}"
    size = f"by about {tally.size[at]:.1g} in probability (χ² = {tally.ratio[at]:.3g} per degree of freedom)"
    if scatter.gross:
        reason = f"The model does not describe the data{where}: it misses {size}."
    else:
        reason = f"The data departs from the model beyond chance{where}, {size}. The errors are widened to match."
    near = with_neighbours(sites, structure)
    everywhere = not sites or scatter.whole.gross[0]
    yield Fault(verdict, reason, None if everywhere else near)  # type: ignore[arg-type]
    rest = [site for site in range(structure.n_sites) if site not in near]
    if not everywhere and Tally(*(column[rest].sum(keepdims=True) / 2 for column in by_site)).significant[0]:
        yield Fault("doubtful", "The other qubits also scatter a little more than their shot noise allows.")


def widening(scatter: Scatter) -> Floats:
    """The factor on the errors at each site."""
    overall = scatter.whole.ratio[0] if scatter.significant else 1
    return np.sqrt(np.maximum(np.where(scatter.by_site.significant, scatter.by_site.ratio, overall), 1))


@dataclass(frozen=True)
class Judgement:
    verdict: Verdict
    reasons: tuple[str, ...]


def summarise(estimates: Sequence[Estimate], faults: Sequence[Fault], passed: str) -> Judgement:
    """The verdict of a whole fit, and one line for each reason, worst first. `passed` is said if there is none."""
    faults = sorted(faults, key=lambda fault: -VERDICTS.index(fault.verdict))
    reasons, affected = [fault.reason for fault in faults], defaultdict(list)
    for estimate in estimates:
        if estimate.verdict != "good" and estimate.reason not in reasons:
            affected[estimate.reason].append(estimate.quantity)
    reasons += [f"{listing(found)}: {reason}" for reason, found in affected.items()]
    dynamical = [estimate for estimate in estimates if estimate.quantity.power] or estimates
    if all(estimate.value is None for estimate in dynamical):
        return Judgement("bad", ("No parameter can be learned from this data.", *reasons))
    return Judgement(worst(judged.verdict for judged in (*faults, *estimates)), tuple(reasons or [passed]))  # type: ignore[attr-defined]
