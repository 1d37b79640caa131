"""Traces and colouring against other libraries, on the same problem at the same accuracy.

A peer gets the cheapest of its settings that reaches the accuracy, and the search for them is not timed. So does
nmlearn. Each time is the least processor time of the same number of runs. `pauli_prop` needs `pip install pauli-prop`.
"""

import subprocess
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import combinations, count
from typing import TypeVar

import numpy as np
import qutip
import rustworkx
from qutip.solver.heom import BosonicBath, HEOMSolver

from benchmarks.harness import Figure, benchmark, main, timed
from nmcore import AccuracyError, Model, Pauli, Traces, exact_traces, find_regions, preset
from nmcore.data.traces import Trace
from nmcore.model.pauli import Gates

T = TypeVar("T")

ACCURACY, RUNS = 1e-4, 5
_SOLVERS = ("adams", "dop853", "vern7")
_TOLERANCES = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6)
_TIGHT = ("adams", 1e-7)
_PATIENCE = 10.0  # seconds for one run of a peer, after which no costlier setting is tried

# A solver of QuTiP's, and its relative tolerance.
Stepping = tuple[str, float]


def _options(stepping: Stepping) -> dict[str, object]:
    quiet = {"progress_bar": False, "normalize_output": False, "nsteps": 10**6}
    return {"method": stepping[0], "rtol": stepping[1], "atol": stepping[1] / 10} | quiet


def _ours(model: Model, duration: float, tolerance: float) -> float:
    """X → Y on the middle qubit, from the model onwards."""
    middle = (model.structure.n_sites - 1) // 2
    trace = Trace(Gates(), Pauli.of({middle: "X"}), Pauli.of({middle: "Y"}))
    table = Traces((trace,), np.array([duration]), np.full(1, np.nan), np.full(1, np.inf))
    return exact_traces(model, table, tolerance=tolerance, jobs=1).value[0]


def _clocked(run: Callable[[], float]) -> tuple[float, float]:
    start = time.process_time()
    return run(), time.process_time() - start


def _fastest(label: str, runs: Iterable[tuple[object, Callable[[], float]]], truth: float) -> Figure:
    """The first of the settings, which ascend in cost, that is accurate enough. Infinite if there is none."""
    with suppress(AccuracyError):
        for settings, run in runs:
            if abs(run() - truth) <= ACCURACY:
                return Figure(f"{label} {settings}", 1e3 * min(_clocked(run)[1] for _ in range(RUNS)), "ms")
    return Figure(f"{label} out of reach", np.inf, "ms")


def _our_time(label: str, model: Model, duration: float, truth: float) -> Figure:
    runs = ((tolerance, partial(_ours, model, duration, tolerance)) for tolerance in _TOLERANCES)
    return _fastest(f"{label}, tolerance", runs, truth)


def _tuned(label: str, solve: Callable[[T, Stepping], float], sizes: Iterable[T], truth: float) -> Figure:
    """The first of the `sizes` that is accurate enough, with the solver and tolerance that then reach it soonest."""
    for size in sizes:
        value, seconds = _clocked(partial(solve, size, _TIGHT))
        if abs(value - truth) <= ACCURACY:
            ladders = ([(solver, tolerance) for tolerance in (*_TOLERANCES, _TIGHT[1])] for solver in _SOLVERS)
            tries = ([(stepping, partial(solve, size, stepping)) for stepping in ladder] for ladder in ladders)
            return min((_fastest(f"{label} {size},", runs, truth) for runs in tries), key=lambda found: found.value)
        if seconds > _PATIENCE:
            break
    return Figure(f"{label} out of reach", np.inf, "ms")


def _on(dims: list[int], operators: dict[int, qutip.Qobj]) -> qutip.Qobj:
    return qutip.tensor([operators.get(place, qutip.qeye(size)) for place, size in enumerate(dims)]).to("csr")


def _ising(n: int, dims: list[int]) -> qutip.Qobj:
    bonds = sum(_on(dims, {q: qutip.sigmax(), q + 1: qutip.sigmax()}) for q in range(n - 1))
    return -0.2 * bonds - 0.8 * sum(_on(dims, {q: qutip.sigmaz()}) for q in range(n))


def _mesolve(duration: float, levels: Sequence[int], stepping: Stepping) -> float:
    """A mode of one level is left out."""
    n, kept = len(levels), [q for q, size in enumerate(levels) if size > 1]
    dims, middle = [2] * n + [levels[q] for q in kept], (n - 1) // 2
    h, jumps = _ising(n, dims), []
    for place, q in enumerate(kept, start=n):
        b = _on(dims, {place: qutip.destroy(levels[q])})
        h += 0.7 * b.dag() * b + _on(dims, {q: qutip.sigmaz()}) * (b + b.dag())
        jumps.append(0.9**0.5 * b)
    start = _on(dims, {middle: qutip.sigmax()} | {p: qutip.fock_dm(dims[p], 0) for p in range(n, len(dims))})
    end = qutip.mesolve(h, start, [0, duration], jumps, options=_options(stepping)).final_state
    return (_on(dims, {middle: qutip.sigmay()}) * end).tr().real / 2**n


def _heom(n: int, duration: float, depth: int, stepping: Stepping) -> float:
    dims, middle, rates = [2] * n, (n - 1) // 2, [0.45 + 0.7j, 0.45 - 0.7j]
    baths = [BosonicBath(_on(dims, {q: qutip.sigmaz()}), [0.5, 0.5], rates, [-0.5j, 0.5j], rates) for q in range(n)]
    solver = HEOMSolver(_ising(n, dims), baths, depth, options=_options(stepping))
    end = solver.run(_on(dims, {middle: qutip.sigmax()}), [0, duration]).final_state
    return (_on(dims, {middle: qutip.sigmay()}) * end).tr().real / 2**n


def _levels(n: int, duration: float) -> Iterator[tuple[int, ...]]:
    """Ever more levels for `mesolve`, each time for the mode whose next level helps most."""
    levels = (1,) * n if n < 4 else (1, 4, 1, 1)  # The search is slow there, and the middle mode needs as many.
    while True:
        yield levels
        raised = (tuple(size + (q == mode) for q, size in enumerate(levels)) for mode in range(n))
        now = _mesolve(duration, levels, _TIGHT)
        levels = max(raised, key=lambda more: abs(_mesolve(duration, more, _TIGHT) - now))


def _against_qutip(n: int, duration: float, truth: float, goal: float | None = None) -> Iterator[Figure]:
    label, model = f"{n} qubits, duration {duration:g}", preset("chain", sites=n)
    peers = (
        _tuned(f"{label}, mesolve, levels", partial(_mesolve, duration), _levels(n, duration), truth),
        _tuned(f"{label}, HEOM, depth", partial(_heom, n, duration), count(2), truth),
    )
    yield from peers
    yield (ours := _our_time(f"{label}, nmlearn", model, duration, truth))
    yield Figure(f"{label}, best peer over nmlearn", min(p.value for p in peers) / ours.value, "×", least=goal)


@benchmark
def qutip_traces() -> Iterator[Figure]:
    """One trace of the Ising chain with a mode on each qubit, to 1e-4, at duration 0.6."""
    for n, goal in ((2, 5), (4, 30)):
        yield from _against_qutip(n, 0.6, _ours(preset("chain", sites=n), 0.6, 1e-8), goal)


@benchmark
def qutip_long() -> Iterator[Figure]:
    """The same at durations 2 and 5, on one and two qubits, where QuTiP with many levels gives the truth."""
    for n in (1, 2):
        for duration in (2.0, 5.0):
            yield from _against_qutip(n, duration, _mesolve(duration, (18, 12)[:n], ("adams", 1e-8)))


@benchmark
def pauli_prop() -> Iterator[Figure]:
    """One trace of the 100-qubit chain without modes, to 1e-4."""
    for duration in (0.6, 2.0, 5.0):
        yield from _against_pauli_prop(duration)


def _against_pauli_prop(duration: float) -> Iterator[Figure]:
    from pauli_prop import circuit_to_rotation_gates, propagate_through_rotation_gates
    from qiskit import QuantumCircuit
    from qiskit.quantum_info import SparsePauliOp

    chain = preset("chain", sites=100)
    model = replace(chain, device=replace(chain.require_device(), modes=()))
    truth = _ours(model, duration, 1e-8)
    observable, wanted = (SparsePauliOp.from_sparse_list([(letter, [49], 1)], 100) for letter in "YX")

    def converted(steps: int, least: float) -> Callable[[], float]:
        circuit, step = QuantumCircuit(100), duration / steps
        circuit.rz(-0.8 * step, range(100))
        for k in range(steps):
            circuit.rxx(-0.4 * step, range(99), range(1, 100))
            circuit.rz(-0.8 * step * (1 if k + 1 == steps else 2), range(100))
        gates = circuit_to_rotation_gates(circuit)

        def run() -> float:
            found = propagate_through_rotation_gates(observable, gates, max_terms=2000, atol=least, frame="h")[0]
            return sum(c.real for pauli, c in zip(found.paulis, found.coeffs, strict=True) if pauli == wanted.paulis[0])

        return run

    label, steps = f"duration {duration:g}", np.unique(np.geomspace(2, 400, 50).astype(int)).tolist()
    ladders = ((((k, least), converted(k, least)) for k in steps) for least in (1e-4, 1e-5, 1e-6))
    tries = (_fastest(f"{label}, pauli-prop after conversion, steps and cut", runs, truth) for runs in ladders)
    yield (peer := min(tries, key=lambda found: found.value))
    yield replace(_our_time(f"{label}, nmlearn from the model", model, duration, truth), most=round(peer.value, 2))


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
