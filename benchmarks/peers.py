"""Traces and colouring against other libraries, on the same problem at the same accuracy.

A peer gets the cheapest of its settings that reaches the accuracy, and the search for them is not timed.
`pauli_prop` needs `pip install pauli-prop`.
"""

import subprocess
import sys
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import combinations

import numpy as np
import qutip
import rustworkx
from qutip.solver.heom import BosonicBath, HEOMSolver

from benchmarks.harness import Figure, benchmark, main, timed
from nmcore import Model, Pauli, Traces, exact_traces, find_regions, preset
from nmcore.data.traces import Trace
from nmcore.model.pauli import Gates

DURATION, ACCURACY = 0.6, 1e-4
_OPTIONS = {"atol": 1e-6, "rtol": 1e-5, "progress_bar": False, "normalize_output": False}


def _ours(model: Model, tolerance: float = ACCURACY) -> float:
    """X → Y on the middle qubit, from the model onwards."""
    middle = (model.structure.n_sites - 1) // 2
    trace = Trace(Gates(), Pauli.of({middle: "X"}), Pauli.of({middle: "Y"}))
    table = Traces((trace,), np.array([DURATION]), np.full(1, np.nan), np.full(1, np.inf))
    return exact_traces(model, table, tolerance=tolerance, jobs=1).value[0]


def _fastest(label: str, runs: Iterable[tuple[object, Callable[[], float]]], truth: float) -> Figure:
    """The first of the settings, which ascend in cost, that is accurate enough."""
    settings, run = next((settings, run) for settings, run in runs if abs(run() - truth) <= ACCURACY)
    return Figure(f"{label} {settings}", 1e3 * timed(run, 5)[0], "ms")


def _on(dims: list[int], operators: dict[int, qutip.Qobj]) -> qutip.Qobj:
    return qutip.tensor([operators.get(place, qutip.qeye(size)) for place, size in enumerate(dims)]).to("csr")


def _ising(n: int, dims: list[int]) -> qutip.Qobj:
    bonds = sum(_on(dims, {q: qutip.sigmax(), q + 1: qutip.sigmax()}) for q in range(n - 1))
    return -0.2 * bonds - 0.8 * sum(_on(dims, {q: qutip.sigmaz()}) for q in range(n))


def _mesolve(levels: tuple[int, ...]) -> float:
    """A mode of one level is left out."""
    n, kept = len(levels), [q for q, size in enumerate(levels) if size > 1]
    dims, middle = [2] * n + [levels[q] for q in kept], (n - 1) // 2
    h, jumps = _ising(n, dims), []
    for place, q in enumerate(kept, start=n):
        b = _on(dims, {place: qutip.destroy(levels[q])})
        h += 0.7 * b.dag() * b + _on(dims, {q: qutip.sigmaz()}) * (b + b.dag())
        jumps.append(0.9**0.5 * b)
    start = _on(dims, {middle: qutip.sigmax()} | {p: qutip.fock_dm(dims[p], 0) for p in range(n, len(dims))})
    end = qutip.mesolve(h, start, [0, DURATION], jumps, options=_OPTIONS).final_state
    return (_on(dims, {middle: qutip.sigmay()}) * end).tr().real / 2**n


def _heom(n: int, depth: int) -> float:
    dims, middle, rates = [2] * n, (n - 1) // 2, [0.45 + 0.7j, 0.45 - 0.7j]
    baths = [BosonicBath(_on(dims, {q: qutip.sigmaz()}), [0.5, 0.5], rates, [-0.5j, 0.5j], rates) for q in range(n)]
    solver = HEOMSolver(_ising(n, dims), baths, depth, options=_OPTIONS)
    end = solver.run(_on(dims, {middle: qutip.sigmax()}), [0, DURATION]).final_state
    return (_on(dims, {middle: qutip.sigmay()}) * end).tr().real / 2**n


@benchmark
def qutip_traces() -> Iterator[Figure]:
    """One trace of the Ising chain with a mode on each qubit, to 1e-4."""
    ladders = {
        2: [(3, 1), (4, 1), (4, 2), (5, 2), (5, 3), (5, 5)],
        4: [(1, 4, 1, 1), (2, 4, 2, 1), (2, 5, 2, 1), (2, 5, 2, 2), (3, 5, 3, 2)],
    }
    for n, goal in ((2, 5), (4, 30)):
        model = preset("chain", sites=n)
        truth = _ours(model, 1e-8)
        peers = (
            _fastest(f"{n} qubits, mesolve, levels", ((k, partial(_mesolve, k)) for k in ladders[n]), truth),
            _fastest(f"{n} qubits, HEOM, depth", ((d, partial(_heom, n, d)) for d in range(2, 8)), truth),
        )
        seconds, value = timed(partial(_ours, model), 20)
        yield from peers
        yield Figure(f"{n} qubits, nmlearn, off by {abs(value - truth):.0e}", 1e3 * seconds, "ms")
        yield Figure(
            f"{n} qubits, best peer over nmlearn", min(p.value for p in peers) / seconds / 1e3, "×", least=goal
        )


@benchmark
def pauli_prop() -> Iterator[Figure]:
    """One trace of the 100-qubit chain without modes, to 1e-4."""
    from pauli_prop import circuit_to_rotation_gates, propagate_through_rotation_gates
    from qiskit import QuantumCircuit
    from qiskit.quantum_info import SparsePauliOp

    chain = preset("chain", sites=100)
    model = replace(chain, device=replace(chain.require_device(), modes=()))
    truth = _ours(model, 1e-8)
    observable, wanted = (SparsePauliOp.from_sparse_list([(letter, [49], 1)], 100) for letter in "YX")

    def converted(steps: int) -> Callable[[], float]:
        circuit, step = QuantumCircuit(100), DURATION / steps
        circuit.rz(-0.8 * step, range(100))
        for k in range(steps):
            circuit.rxx(-0.4 * step, range(99), range(1, 100))
            circuit.rz(-0.8 * step * (1 if k + 1 == steps else 2), range(100))
        gates = circuit_to_rotation_gates(circuit)

        def run() -> float:
            found = propagate_through_rotation_gates(observable, gates, max_terms=200, atol=1e-6, frame="h")[0]
            return sum(c.real for pauli, c in zip(found.paulis, found.coeffs, strict=True) if pauli == wanted.paulis[0])

        return run

    peer = _fastest("pauli-prop after conversion, Trotter steps:", ((k, converted(k)) for k in range(2, 60)), truth)
    yield peer
    yield Figure("nmlearn, from the model", 1e3 * timed(partial(_ours, model), 20)[0], "ms", most=round(peer.value, 2))


@benchmark
def colouring() -> Iterator[Figure]:
    """Regions and rounds of a 32 × 32 grid with kernels on sites and bonds."""
    plain = preset("grid", sites=1024).structure
    bonds = tuple((Pauli.of({i: "Z"}), Pauli.of({j: "Z"})) for i, j in plain.lattice.bonds)
    seconds, schedule = timed(lambda: find_regions(replace(plain, kernels=plain.kernels + bonds)), 3)
    holders = defaultdict(list)
    for index, region in enumerate(schedule.regions):
        for site in region.sites:
            holders[site].append(index)
    graph: rustworkx.PyGraph = rustworkx.PyGraph(multigraph=False)
    graph.add_nodes_from(schedule.regions)
    graph.add_edges_from_no_data([edge for group in holders.values() for edge in combinations(group, 2)])
    strategies = (getattr(rustworkx.ColoringStrategy, name) for name in ("Degree", "Saturation", "IndependentSet"))
    best = min(1 + max(rustworkx.graph_greedy_color(graph, strategy=strategy).values()) for strategy in strategies)
    yield Figure(f"time for {len(schedule.regions):,} regions", seconds, "s", most=1)
    yield Figure("rounds, against rustworkx's best greedy colouring", len(schedule.rounds), most=best)


@benchmark
def start() -> Iterator[Figure]:
    """The command's start-up."""
    command = [sys.executable, "-m", "dashboard.cli", "--help"]
    yield Figure("nmlearn --help", timed(lambda: subprocess.run(command, capture_output=True), 5)[0], "s", most=0.3)


if __name__ == "__main__":
    main(__spec__.name)
