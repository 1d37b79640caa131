"""The idle engine's accuracy and speed, and the claims of the lab's numbers and of predictions.

`filter_functions` needs `pip install filter-functions`.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy.optimize import brentq

import nmcore as nm
from benchmarks.harness import Figure, benchmark, clocked, main, seeds
from nmcore.arrays import Floats
from nmcore.data.sequence import Sequence
from nmcore.data.traces import Trace
from nmcore.engines.block import circuit_block
from nmcore.engines.idle.engine import Idle
from nmcore.estimate.likelihood.ansatz import Ansatz, values_of
from nmcore.estimate.likelihood.tiling import find_blocks
from nmcore.estimate.predictions import coherence_plan
from nmcore.model.pauli import CODE, Gates
from nmcore.model.quantity import Quantity
from nmcore.planning.information import blank_data
from nmcore.sources.covariance import Fluctuation


def _coherence(model: nm.Model, qubit: int, pulses: Sequence, duration: float) -> float:
    """The length of ⟨X⟩ + i⟨Y⟩ with the qubit's neighbours in 0, from the device's traces."""
    preps = [{qubit: "X"}]
    for neighbour in model.structure.lattice.neighbours[qubit]:
        preps += [prep | {neighbour: "Z"} for prep in preps]
    rows = tuple(Trace(Gates(), nm.Pauli.of(prep), nm.Pauli.of({qubit: letter})) for letter in "XY" for prep in preps)
    ones = np.ones(len(rows))
    found = nm.exact_traces(model, nm.Traces(rows, duration * ones, ones, ones, [pulses] * len(rows)), jobs=1)
    return float(np.hypot(*found.value.reshape(2, -1).sum(axis=1)))


@benchmark
def filter_functions() -> Iterator[Figure]:
    """Decay under two Lorentzians and a line, against `filter-functions` with π pulses 10⁻⁷ long."""
    import filter_functions as ff

    z, width, duration = nm.Pauli.parse("Z0"), 1e-7, 30.0
    noises = [(0.03, 0.2, 0.0), (0.05, 2.0, 0.0), (0.03, 0.1, 0.4)]
    device = nm.Parameters(fluctuations=tuple(Fluctuation({z: w}, decay, frequency) for w, decay, frequency in noises))
    model, omega = nm.Model(nm.Structure(nm.Lattice(((0, 0),))), device), np.linspace(1e-9, 300, 100_000)
    # Twice S(ω), since only ω > 0 is summed.
    spectrum = sum(w**2 * g / (g**2 / 4 + (omega + sign * f) ** 2) for w, g, f in noises for sign in (1, -1))
    gaps = []
    for text in ("", "cpmg1:X", "cpmg4:X", "uhrig5:X", "cpmg16:X"):
        pulses = Sequence.parse(text, 1)
        waits = np.diff([0, *(when for when, _ in pulses.layers), 1]) * duration
        steps = np.insert(waits, np.arange(1, len(waits)), width)
        drive = [[ff.util.paulis[1] / 2, np.where(steps == width, np.pi / width, 0)]]
        theirs = ff.PulseSequence(drive, [[ff.util.paulis[3], np.ones(len(steps))]], steps, ff.Basis.pauli(1))
        gaps.append(_coherence(model, 0, pulses, duration) - ff.error_transfer_matrix(theirs, spectrum, omega)[1, 1])
    yield Figure("largest difference in coherence, over five sequences", np.abs(gaps).max(), most=1e-5)


def _cpu(work: Callable[[], object], repeats: int = 3) -> float:
    return min(clocked(work)[0] for _ in range(repeats))


def _passes(sites: int) -> Iterator[Figure]:
    model = nm.preset("transmons", sites=sites)
    plan = nm.make_plan(model.structure)
    ansatz = Ansatz.of(model.structure, 4.0, plan)
    values, blocks = values_of(ansatz.at_device(model.require_device())), []
    if sites == 1:
        blocks = [circuit_block(plan, (0,), np.arange(200))]
    blocks, forwards = blocks or find_blocks(model.structure, blank_data(model.structure, plan)), []

    def make() -> None:
        engine = Idle(ansatz.dynamics, values)
        forwards[:] = [engine.forward(block, 0) for block in blocks]

    name = f"{sites} qubits, {len(ansatz)} unknowns, {len(plan) if sites > 1 else 200} circuits"
    yield Figure(f"{name}: setting up", 1e3 * _cpu(make), "ms")
    yield Figure("  a pass", 1e3 * _cpu(lambda: [forward.chances(values) for forward in forwards]), "ms")
    with_slopes = _cpu(lambda: [forward.chances_and_slopes(values)[0] for forward in forwards])
    yield Figure("  a pass with slopes", 1e3 * with_slopes, "ms", most=1 if sites == 1 else 1e3 * sites / 133)


@benchmark
def passes() -> Iterator[Figure]:
    """CPU time of one pass over all blocks of the `transmons` preset's own plan, on one core."""
    for sites in (1, 133, 1000):
        yield from _passes(sites)


def _true_lab(model: nm.Model, name: str, qubits: tuple[int, ...]) -> float:
    device, qubit = model.require_device(), qubits[0]
    if name == "T1":
        return 1 / sum(device.value(Quantity(kind, qubit=qubit)) for kind in ("relaxation", "excitation"))
    if name == "ZZ":
        return 2 * device.hamiltonian[nm.Pauli.of(dict.fromkeys(qubits, "Z"))] / np.pi
    if name == "detuning":
        return -sum(value for term, value in device.hamiltonian.items() if qubit in term.sites) / np.pi
    echo = "".join("IX"[site == qubit and name == "T2echo"] for site in range(model.structure.n_sites))
    pulses, late = Sequence.of([(0.5, echo)]), 5.0
    while _coherence(model, qubit, pulses, late) > 1 / np.e:
        late *= 1.3
    return brentq(lambda t: _coherence(model, qubit, pulses, t) - 1 / np.e, late / 1.3, late, rtol=1e-5)


def _true_means(model: nm.Model, plan: nm.Plan) -> Floats:
    (view,) = nm.run_plan(model, replace(plan, shots=np.full(len(plan), 10**14)), jobs=1).views
    totals = np.zeros((len(plan), plan.n_sites))
    np.add.at(totals, view.row, (1 - 2.0 * view.outcome) * view.count[:, None])
    return totals / 1e14


@benchmark
def claims() -> Iterator[Figure]:
    """Pulls on three `transmons` with 20% disorder and 10⁶ shots, over 100 devices."""
    pulls, sizes = defaultdict(list), defaultdict(list)
    trains = [Sequence.parse(text, 3) for text in ("uhrig5:X", "cpmg6:XIX periodic6:IXI", "xy24:X", "0.3:X 0.8:Y")]
    unseen = coherence_plan(np.full(3, CODE["X"]), trains, 20.0) + coherence_plan(np.full(3, CODE["X"]), trains, 90.0)
    for seed in seeds(100):
        model = nm.preset("transmons", disorder=0.2, seed=seed)
        counts = nm.run_plan(model, nm.make_plan(model.structure), seed=seed, jobs=1)
        result = nm.fit(model.structure, counts, method=nm.Likelihood().quick(), jobs=1)
        for one in result.lab:
            true = _true_lab(model, one.name, one.qubits)
            pulls[one.name].append((one.value - true) / one.error)
            sizes[one.name].append(1e3 * (one.value - true) if one.unit == "MHz" else 100 * (one.value / true - 1))
        found = result.predict(unseen, jobs=1)
        pulls["unseen trains"] += ((found.value - _true_means(model, unseen)) / found.error).ravel().tolist()
    for name, own in pulls.items():
        yield Figure(f"{name}: rms pull", np.sqrt(np.mean(np.square(own))), least=0.8, most=1.25)
        yield Figure("  within two errors", 100 * np.mean(np.abs(own) < 2), "%", least=90)
        if name in sizes:
            yield Figure("  rms error", np.sqrt(np.mean(np.square(sizes[name]))), "%" if name[0] == "T" else "kHz")


if __name__ == "__main__":
    main(__spec__.name)
