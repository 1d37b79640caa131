"""Plans for idle chips: their cost on large chips, and their errors beside a laboratory's routine experiments.

`routine` needs `pip install qiskit-experiments`.
"""

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from benchmarks.harness import Figure, benchmark, main, seeds
from nmcore import Likelihood, Model, Pauli, Plan, fit, make_plan, preset, read_backend, run_plan
from nmcore.model.pauli import CODE
from nmcore.model.quantity import Quantity
from nmcore.simulate.circuits import find_chances
from nmcore.sources.readout import Readout

SHOTS = 10**6
# (target, control). The pairs of a round run at once, and no target has a neighbour that the other pair pulses.
ROUNDS = (((0, 1), (3, 2)), ((1, 2), (4, 3)))


@benchmark
def chips() -> Iterator[Figure]:
    """Plan `transmons` to 300 µs, list what the plan cannot learn, and simulate a million shots: CPU time."""
    from qiskit_ibm_runtime.fake_provider import FakeTorino

    torino = read_backend(FakeTorino()).structure
    method, totals = Likelihood(max_duration=300), []
    for model in (preset("transmons", lattice=torino.lattice), preset("transmons", sites=1000)):
        structure = replace(model.structure, hardware=replace(torino.hardware, qubits=None))
        start = time.process_time()
        plan = make_plan(structure, method=method)
        lost = method.unlearnable(structure, plan)
        run_plan(model, plan)
        totals.append(time.process_time() - start)
        label = f"{structure.n_sites:,} qubits, {len(plan):,} circuits, {len(lost)} quantities out of reach"
        yield Figure(label, totals[-1], "s", most=30 if len(totals) == 1 else None)
    yield Figure("1,000 qubits over 133", totals[1] / totals[0], "×", most=10)


def _run_together(model: Model, experiments: Sequence[Any], shots: float, rng: np.random.Generator) -> list[Any]:
    """The data of experiments on different qubits that share their shots, from their own circuits.

    A circuit is read as a preparation, a delay with perhaps X gates in its middle, and a measurement along some axis.
    """
    from qiskit.quantum_info import Operator, Statevector
    from qiskit.quantum_info import Pauli as Letter
    from qiskit_experiments.framework import ExperimentData

    circuits = [experiment.circuits() for experiment in experiments]
    size, n_sites = len(circuits[0]), model.structure.n_sites
    basis, bits, gates = np.zeros((3, size, n_sites), np.uint8)
    basis[:], axes = CODE["Z"], np.zeros((len(experiments), size, 3))
    letters = [Letter(letter).to_matrix() for letter in "XYZ"]
    for index, experiment in enumerate(experiments):
        for row, circuit in enumerate(circuits[index]):
            parts = [[np.eye(2)] * circuit.num_qubits]
            for step in circuit.data:
                if step.name == "delay":
                    parts.append([np.eye(2)] * circuit.num_qubits)
                elif step.name not in ("barrier", "measure"):
                    qubit = circuit.find_bit(step.qubits[0]).index
                    parts[-1][qubit] = Operator(step.operation).data @ parts[-1][qubit]
            for qubit, site in enumerate(experiment.physical_qubits):
                bloch = [Statevector(parts[0][qubit][:, 0]).expectation_value(letter).real for letter in letters]
                along = int(np.abs(bloch).argmax())
                basis[row, site], bits[row, site] = CODE["XYZ"[along]], bloch[along] < 0
                gates[row, site] = CODE["X"] * (len(parts) == 3 and abs(parts[1][qubit][0, 1]) > 0.5)
            last = parts[-1][0]
            axes[index, row] = [np.trace(last.conj().T @ letters[2] @ last @ letter).real / 2 for letter in letters]
    durations = np.array([1e6 * circuit.metadata["xval"] for circuit in circuits[0]])
    device, each = model.require_device(), int(shots // size)
    unread, targets = (
        replace(model, device=replace(device, readout=Readout())),
        [e.physical_qubits[0] for e in experiments],
    )
    means = np.zeros((len(experiments), size))
    for axis, letter in enumerate("XYZ"):
        plan = Plan(np.arange(size), durations, basis, bits, gates, 0 * basis + CODE[letter], np.full(size, each))
        tables = find_chances(unread, plan, {(site,): np.arange(size) for site in targets}).tables
        means += axes[:, :, axis] * [tables[(site,)][1] @ [1, -1] for site in targets]
    ones = (1 - means) / 2
    ones = rng.binomial(each, ones * (1 - device.readout.zero_given_one) + (1 - ones) * device.readout.one_given_zero)
    found = []
    for experiment, own, counted in zip(experiments, circuits, ones.tolist(), strict=True):
        found.append(data := ExperimentData(experiment=experiment))
        rows = zip(own, counted, strict=True)
        data.add_data([{"counts": {"0": each - n, "1": n}, "shots": each, "metadata": c.metadata} for c, n in rows])
    return found


def _analysed(data: Any, name: str) -> float:
    data.experiment.analysis.set_options(plot=False)
    done = data.experiment.analysis.run(data).block_for_results()
    return done.analysis_results(name, dataframe=True).iloc[0].value.nominal_value


@benchmark
def routine() -> Iterator[Figure]:
    """T1 and ZZ of five transmons from a million shots, beside the T1 and ZZRamsey of qiskit-experiments.

    The peer gives half of the shots to each, runs its experiments in parallel wherever they do not disturb each other,
    and is credited with the best of three windows. nmlearn's one default plan also learns the noise.
    """
    from qiskit_experiments.library import T1, ZZRamsey

    windows = {"T1": (300, 500, 800), "ZZ": (60, 120, 240)}
    misses: dict[tuple[str, int], list[float]] = {(n, w): [] for n, own in windows.items() for w in (0, *own)}
    for seed in seeds(20):
        model, rng = preset("transmons", sites=5, disorder=0.1, seed=seed), np.random.default_rng(seed)
        device, structure = model.require_device(), model.structure
        t1 = [1 / sum(device.value(Quantity(k, qubit=q)) for k in ("relaxation", "excitation")) for q in range(5)]
        zz = {b: 2e3 / np.pi * device.hamiltonian[Pauli.of(dict.fromkeys(b, "Z"))] for b in structure.lattice.bonds}
        result = fit(
            structure, run_plan(model, make_plan(structure, shots=SHOTS), seed=seed), method=Likelihood(diagnose=False)
        )
        misses["T1", 0] += [100 * (row.value / t1[row.qubits[0]] - 1) for row in result.lab if row.name == "T1"]
        misses["ZZ", 0] += [1e3 * row.value - zz[row.qubits] for row in result.lab if row.name == "ZZ"]
        for window in windows["T1"]:
            experiments = [T1((q,), np.linspace(0, 1e-6 * window, 30)) for q in range(5)]
            for q, data in enumerate(_run_together(model, experiments, SHOTS / 2, rng)):
                misses["T1", window].append(100 * (1e6 * _analysed(data, "T1") / t1[q] - 1))
        for window in windows["ZZ"]:
            for pairs in ROUNDS:
                # The added rotation must outrun half of the largest ZZ.
                options = {"max_delay": 1e-6 * window, "num_rotations": max(5, window // 20), "num_delays": 80}
                found = _run_together(model, [ZZRamsey(pair, **options) for pair in pairs], SHOTS / 4, rng)
                for pair, data in zip(pairs, found, strict=True):
                    misses["ZZ", window].append(abs(_analysed(data, "zz")) / 1e3 - zz[min(pair), max(pair)])
    for name, unit in (("T1", "%"), ("ZZ", "kHz")):
        rms = {window: float(np.sqrt(np.mean(np.square(misses[name, window])))) for window in (0, *windows[name])}
        for window in windows[name]:
            yield Figure(f"rms error of {name}, qiskit-experiments to {window} µs", rms[window], unit)
        yield Figure(f"rms error of {name}, nmlearn", ours := rms.pop(0), unit)
        yield Figure(f"{name}, nmlearn over the peer's best", ours / min(rms.values()), "×", most=0.5)


if __name__ == "__main__":
    main(__spec__.name)
