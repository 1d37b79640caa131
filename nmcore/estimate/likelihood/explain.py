"""The simplest model that describes the data, with the explanations that fit as well and how to tell them apart."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import product

import numpy as np

from nmcore.data.counts import Counts
from nmcore.data.plan import Plan, plan_of
from nmcore.data.sequence import Sequence as Pulses
from nmcore.data.signals import Data
from nmcore.engines.block import circuit_block
from nmcore.errors import AccuracyError
from nmcore.estimate.explanation import Explanation, Rival, Step
from nmcore.estimate.findings import Finding
from nmcore.estimate.likelihood.estimator import check_size, failed, pose, report
from nmcore.estimate.likelihood.problem import Problem
from nmcore.estimate.likelihood.reach import with_modes_for_kernels
from nmcore.estimate.likelihood.search.exact import minimum_near
from nmcore.estimate.likelihood.search.minimise import minimise, rough_minima
from nmcore.estimate.likelihood.selection.screening import affordable_engine
from nmcore.estimate.likelihood.selection.select import Selection
from nmcore.estimate.likelihood.selection.trials import TriedMove
from nmcore.estimate.likelihood.surface import FitPoint, Surface
from nmcore.estimate.likelihood.thresholds import DECISIVE, SMALL_DEVICE
from nmcore.estimate.likelihood.verdicts.diagnosis import proposal_of
from nmcore.labels import duration_text, listing
from nmcore.model.pauli import CODE, Pauli
from nmcore.model.structure import Structure
from nmcore.progress import Workers
from nmcore.sources.hamiltonian import Hamiltonian

NOTHING_FITS = (
    "Nothing that was tried describes this data: no term on a qubit or a bond, rate, imperfection or kind of noise. "
    "Check the file and its units, look at the curves, or explain shorter durations."
)
_TRAINS = {0: "no pulse", 1: "an echo", 4: "4 CPMG pulses", 16: "16 CPMG pulses", 64: "64 CPMG pulses"}
_MOST_NAMED = 3  # rivals


def explain(
    structure: Structure, data: Data, longest: float, workers: Workers, on_step: Callable[[Step], object] | None = None
) -> Explanation:
    """Search for the model of the durations up to `longest`, and fit it. `on_step` is called with each step.

    It starts from the structure, or from what every idle chip has if that lists nothing.
    """
    is_given = bool(structure.quantities or structure.spectra)
    steps = list[Step]()
    start = with_modes_for_kernels(structure) if is_given else _usual_chip(structure, data)
    check_size(start)

    def tell(kind: str, text: str, gain: float, point: FitPoint) -> None:
        """Record a step of the search that has led to the fit at `point`, and pass it to `on_step`."""
        steps.append(Step(kind, text, gain, float(point.scatter.whole.ratio)))
        if on_step:
            on_step(steps[-1])

    def on_move(move: TriedMove, point: FitPoint) -> None:
        """Record a change of the model as a step."""
        tell((proposal := proposal_of(move)).kind, proposal.text, proposal.gain, point)

    try:
        first = _first_minimum(pose(start, data, longest, workers))
        first = first if is_given else _driven_if_need_be(first)
        words = "the model" + ", with a mode for the kernels that have none" * bool(structure.free_kernels)
        words = listing(start.entries, 6) if len(start.learned_sites) == 1 else words
        tell("start", f"Start from {words if is_given else _described(first.structure)}.", 0.0, first)
        (selection := Selection(first, on_move)).run()
        # The model may now call for other blocks, such as those of a new pair of qubits.
        best = selection.best
        problem = pose(best.structure, data, longest, workers).with_ansatz(best.ansatz)
        # What was dropped is small but may be there, so the bars reach the values that it gave as well.
        dropped = [made for made in selection.made if not made.move.added]
        fit = report(problem, minimise(problem, best.theta), data, rivals=[*selection.ties.values(), *dropped])
    except AccuracyError as error:
        return Explanation(start, failed(start, data, error))
    rivals = tuple(rival for tie in selection.ties.values() for rival in _as_rival(tie))
    findings = [Finding("good", rival.text) for rival in rivals[:_MOST_NAMED]]
    if others := list(dict.fromkeys(rival.kept for rival in rivals[_MOST_NAMED:])):
        findings.append(Finding("good", f"There are rivals too for {listing(others)}."))
    if fit.verdict == "bad" and best.scatter.gross:
        findings.append(Finding("bad", NOTHING_FITS, frozenset()))
    return Explanation(best.structure, fit.judged(*findings), tuple(steps), rivals)


def _usual_chip(structure: Structure, data: Data) -> Structure:
    """The structure with Z on each qubit, ZZ on each bond, the usual rates, and readout error if shots were counted.

    On a large chip it also has excitation, pulse error and a time offset: they are nearly always present, and each
    round of the search costs a whole fit.
    """
    places = (*zip(structure.learned_sites), *structure.lattice.bonds)
    terms = tuple(Pauli.of(dict.fromkeys(sites, "Z")) for sites in places)
    is_counted = not (isinstance(data, Counts) and data.is_averaged.all())
    usual = replace(structure, hamiltonian=terms, markovian=("relaxation", "dephasing"), readout=is_counted)
    if len(structure.learned_sites) <= SMALL_DEVICE:
        return usual
    offset = "learn" if usual.time_offset is None else usual.time_offset
    return replace(usual, markovian=(*usual.markovian, "excitation"), pulse_error=True, time_offset=offset)


def _described(chip: Structure) -> str:
    """The usual chip from which a search starts, in words."""
    letters = " and ".join(sorted({term.letters for term in chip.hamiltonian if len(term) == 1}))
    bonds = "ZZ on each bond, " * bool(chip.lattice.bonds)
    more = ", excitation, pulse error, a time offset" * chip.pulse_error
    return f"{letters} on each qubit, {bonds}T1{more}{', Tφ and readout error' if chip.readout else ' and Tφ'}"


def _first_minimum(problem: Problem) -> FitPoint:
    """The minimum from which the search for a model starts. Between those that fit as well, the guesses decide."""
    rough = minimise(problem).best if problem.structure.guess else rough_minima(problem)[0]
    return minimum_near(rough.problem, rough.theta)


def _driven_if_need_be(idle: FitPoint) -> FitPoint:
    """The `idle` fit, or one with an X term on each qubit if it misses by far and all qubits start in Z.

    Qubits that start in Z and move all the same must be driven.
    """
    if idle.scatter.gross and (idle.problem.blocks[0].circuits.prep_basis == CODE["Z"]).all():
        driven = idle.ansatz.changed(Hamiltonian().entry(Pauli.of({site: "X"})) for site in sorted(idle.problem.sites))
        if affordable_engine(idle, driven, for_fit=True):
            return _first_minimum(idle.problem.with_ansatz(driven))
    return idle


def _as_rival(tie: TriedMove) -> Iterator[Rival]:
    """The `Rival` for a swap that fits as well, with the one-qubit circuit that best tells the two models apart.

    A tie that three times the shots in hand would not break is one explanation in two spellings, and gives none.
    """
    fits, new, old = (tie.trial.before, tie.trial.after), tie.move.entry, listing(tie.move.removed)
    problem, structure, site = fits[0].problem, fits[0].structure, min(tie.move.sites, default=0)
    is_closed = all(fit.engine.is_closed_form for fit in fits)
    most = structure.hardware.max_pulses
    trains = [count for count in _TRAINS if (most is None or count <= most) and (is_closed or count < 2)]
    durations = np.geomspace(problem.window / 100, problem.window * (1 + is_closed), 24)
    rows = list(product(trains, durations.tolist(), ("XX", "XY", "XZ", "ZZ")))
    block = circuit_block(_one_qubit_plan(rows, site, structure.n_sites), (site,), np.arange(len(rows)))
    with suppress(AccuracyError):
        chances = []
        for fit in fits:
            surface = Surface(Problem(fit.ansatz, [block], problem.workers), fit.theta)
            surface.make_exact(fit.theta)
            chances.append(np.clip(surface.at(fit.theta, slopes=False).parts[0].chances[0], 0.01, 0.99))
        information = (chances[0] - chances[1]) ** 2 / (chances[0] * (1 - chances[0]))
        if information.max() * 3 * problem.shots > DECISIVE:
            count, duration, bases = rows[information.argmax()]
            shots = int(float(f"{max(DECISIVE / information.max(), 100):.1g}"))
            after = f"{duration_text(duration, structure.time_unit)} with {_TRAINS[count]}"
            circuit = f"qubit {site} prepared in {bases[0]} and read in {bases[1]} after {after}"
            text = (
                f"In place of {old}, {new} fits as well (χ² differs by {abs(tie.gain):.1f}). The error bars cover "
                f"both. About {shots:,} shots of {circuit} would decide."
            )
            yield Rival(old, str(new), tie.gain, circuit, shots, text)


def _one_qubit_plan(rows: list[tuple[int, float, str]], site: int, n_sites: int) -> Plan:
    """Circuits of (CPMG pulses, duration, the letters prepared and read) on one qubit, with the others at rest."""
    counts, durations, bases = zip(*rows, strict=True)
    prepared, measured = np.full((2, len(rows), n_sites), CODE["Z"])
    prepared[:, site], measured[:, site] = ([CODE[pair[end]] for pair in bases] for end in (0, 1))
    layer = ("I" * site + "X").ljust(n_sites, "I")
    pulses = [Pulses.parse(f"cpmg{n}:{layer}" * bool(n), n_sites) for n in counts]
    return replace(plan_of(durations, prepared, 0, 0, measured, pulses=pulses), shots=np.full(len(rows), 1000))
