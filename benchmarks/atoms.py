"""Driven atoms: the errors, speed and refusals of the dense engine, and two peers.

`pulser` needs `pip install pulser-simulation`.
"""

import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
import qutip

import nmcore as nm
from benchmarks.harness import Figure, benchmark, clocked, main, peak_memory, seeds
from nmcore.data.counts import View
from nmcore.engines.block import circuit_block
from nmcore.engines.dense.averaging import Nodes
from nmcore.engines.dense.engine import Dense
from nmcore.model.dynamics import CONSTANTS
from nmcore.model.relabel import replace_terms
from nmcore.planning.information import expected_errors
from nmcore.progress import Workers
from nmcore.sources.jump import Dephasing, Relaxation
from tests.models import quenched_atoms

SHOTS = 50_000
QUICK = nm.Likelihood(diagnose=False)


def chain(n_sites: int) -> nm.Model:
    """Atoms under a constant laser, with a λ of their own for neighbours and for next neighbours."""
    model = quenched_atoms(n_sites)
    near, far = (
        nm.Term(name, {f"n{q} n{q + gap}": 1 for q in range(n_sites - gap)}) for name, gap in (("V", 1), ("V2", 2))
    )
    model = replace_terms(model, {model.named["V"]: near})
    structure, device = model.structure, model.require_device()
    structure = replace(structure, hamiltonian=(*structure.hamiltonian, far), guess={**structure.guess, far: 1.0})
    return nm.Model(structure, replace(device, hamiltonian={**device.hamiltonian, far: 0.79}))


def quench(n_sites: int, longest: float = 2.0, shots: int = SHOTS) -> nm.Plan:
    """24 even durations, prepared and read in Z."""
    z = np.full((24, n_sites), 3, np.uint8)
    return nm.Plan(np.arange(24), longest * np.arange(1, 25) / 24, z, 0 * z, 0 * z, z, np.full(24, shots // 24))


def _pulls(fit: nm.Fit, device: nm.Parameters) -> list[float]:
    return [(one.value - device.value(one.quantity)) / one.statistical_error for one in fit.estimates[:6]]


@benchmark
def errors() -> Iterator[Figure]:
    """Eight atoms, 24 durations to 2 µs, 50,000 shots: errors, pulls and verdicts."""
    model, plan = chain(8), quench(8)
    device = model.require_device()
    fits = [nm.fit(model.structure, nm.run_plan(model, plan, seed=seed)) for seed in seeds(50)]
    bounds = expected_errors(model.structure, plan, device)
    own = expected_errors(model.structure, nm.make_plan(model.structure, shots=SHOTS), device)
    for place, quantity in enumerate(model.structure.quantities[:6]):
        ours, whole = np.mean([[fit.estimates[place].statistical_error, fit.estimates[place].error] for fit in fits], 0)
        yield Figure(f"{quantity}: error over its bound of {bounds[quantity]:.2g}", ours / bounds[quantity], most=1.5)
        yield Figure("  with the usual suspects", whole / bounds[quantity])
        yield Figure("  the bound of the default plan over that bound", own[quantity] / bounds[quantity], most=1)
    pulls = np.array([_pulls(fit, device) for fit in fits])
    yield Figure(f"rms pull of λ and Σ, {len(fits)} seeds", np.sqrt(np.mean(pulls**2)), least=0.8, most=1.25)
    yield Figure("the least for one quantity", np.sqrt(np.mean(pulls**2, axis=0)).min())
    yield Figure("the most for one quantity", np.sqrt(np.mean(pulls**2, axis=0)).max())
    yield Figure("good", 100 * np.mean([fit.verdict == "good" for fit in fits]), "%", least=90)


@benchmark
def own_plan() -> Iterator[Figure]:
    """The same atoms and shots under the default plan, without diagnoses."""
    model = chain(8)
    plan = nm.make_plan(model.structure, shots=SHOTS)
    fits = [nm.fit(model.structure, nm.run_plan(model, plan, seed=seed), method=QUICK) for seed in seeds(50)]
    pulls = np.array([_pulls(fit, model.require_device()) for fit in fits])
    yield Figure(f"rms pull of λ and Σ, {len(fits)} seeds", np.sqrt(np.mean(pulls**2)), least=0.8, most=1.25)
    yield Figure("good", 100 * np.mean([fit.verdict == "good" for fit in fits]), "%", least=90)


def _timed_fit(label: str, model: nm.Model, method: nm.Likelihood, goal: float | None = None) -> Figure:
    counts = nm.run_plan(model, quench(model.structure.n_sites))
    seconds, fit = clocked(lambda: nm.fit(model.structure, counts, method=method))
    pulls = _pulls(fit, model.require_device())
    return Figure(f"{label}: {fit.verdict}, largest pull {max(map(abs, pulls)):.1f}", seconds, "s", most=goal)


@benchmark
def speed() -> Iterator[Figure]:
    """One fit of that quench, in CPU time."""
    yield _timed_fit("8 atoms, without diagnoses", chain(8), QUICK)
    yield _timed_fit("8 atoms", chain(8), nm.Likelihood(), 30)
    yield _timed_fit("10 atoms", chain(10), nm.Likelihood(), 180)
    yield Figure("memory for 10 atoms", peak_memory(), "GB", most=2)


@benchmark
def largest() -> Iterator[Figure]:
    """The same at the limits of the engine, without diagnoses."""
    model, rates = chain(6), ((Relaxation(), 0.02), (Dephasing(), 0.05))
    jumps = tuple(rate.operator(q, size) for q in range(6) for rate, size in rates)
    structure = replace(model.structure, markovian=("relaxation", "dephasing"))
    yield _timed_fit("6 atoms with rates", nm.Model(structure, replace(model.require_device(), jumps=jumps)), QUICK)
    yield _timed_fit("12 atoms", chain(12), QUICK)


@benchmark
def refusal() -> Iterator[Figure]:
    """Sixteen atoms for 2 µs are beyond every engine."""
    model, plan = chain(16), quench(16)
    start = time.process_time()
    with suppress(nm.AccuracyError):
        nm.run_plan(model, plan)
    yield Figure("simulation refused in", time.process_time() - start, "s", most=10)
    # Any outcomes that move as the drive would make them will do.
    rng, rows = np.random.default_rng(0), np.repeat(np.arange(24), 2000)
    outcome = rng.random((len(rows), 16)) < 0.4 * np.sin(8 * plan.duration[rows, None]) ** 2
    counts = nm.Counts(plan, (View(tuple(range(16)), rows, outcome.astype(np.uint8), np.ones(len(rows))),))
    seconds, fit = clocked(lambda: nm.fit(model.structure, counts))
    yield Figure("fit refused in", seconds, "s", most=10)
    yield Figure("the window that it names", float(fit.remedies[0].value), "µs")


@benchmark
def sesolve() -> Iterator[Figure]:
    """One pass over that quench of 8 atoms at 7 × 7 nodes, with every probability good to 10⁻⁶, in CPU time."""
    model, plan = chain(8), quench(8)
    device, (z, weights) = model.require_device(), np.polynomial.hermite_e.hermegauss(7)
    (drive, spread), (detuning, wander) = (next(iter(noise.weights.items())) for noise in device.fluctuations)
    blocks, weights = [circuit_block(plan, tuple(range(8)), np.arange(24))], weights / weights.sum()
    nodes = [
        (a * spread, b * wander, u * v)
        for a, u in zip(z, weights, strict=True)
        for b, v in zip(z, weights, strict=True)
    ]

    def ours(tolerance: float) -> np.ndarray:
        """Node by node would waste the vector registers, so the engine is given the same grid as a whole."""
        evolution = Dense(device.dynamics(8), CONSTANTS)._factors(blocks[0], 0.0, tolerance)[0].evolution
        shifts = np.array([(a / spread, b / wander) for a, b, _ in nodes])
        return evolution._mean(CONSTANTS, Nodes(shifts, np.array([w for *_, w in nodes])), ((),), tolerance)

    paulis = {"I": qutip.qeye(2), "X": qutip.sigmax(), "Z": qutip.sigmaz()}
    operators = {
        term: sum(w * qutip.tensor([paulis[p.letter(q)] for q in range(8)]) for p, w in term.strings.items()).to("csr")
        for term in device.hamiltonian
    }
    mean, start = sum(value * operators[term] for term, value in device.hamiltonian.items()), qutip.basis([2] * 8)
    # The same help that the engine gives itself: a spectrum centred on 0.
    centred = mean - (mean.diag().real.max() + mean.diag().real.min()) / 2

    def theirs(method: str, tolerance: float, base: qutip.Qobj, some: slice = slice(None)) -> np.ndarray:
        options = {"method": method, "atol": tolerance, "rtol": tolerance, "nsteps": 10**6}
        options, found = {"method": method} if method == "diag" else options, np.zeros((256, 24))
        for a, b, weight in nodes[some]:
            hamiltonian = base + a * operators[drive] + b * operators[detuning]
            states = qutip.sesolve(hamiltonian, start, np.append(0, plan.duration), options=options).states[1:]
            found += weight * np.array([abs(state.full().ravel()) ** 2 for state in states]).T
        return found

    truth, middle = ours(1e-11), slice(24, 25)
    own, found = clocked(lambda: ours(1e-6))
    yield Figure(f"nmlearn, off by {abs(found - truth).max():.0e}", own, "s")
    whole, _ = clocked(lambda: Dense(device.dynamics(8), CONSTANTS).exact(blocks, 1e-6, Workers(1), ""))
    yield Figure("nmlearn, finding its own nodes as well", whole, "s")
    # Each method's cheapest settings are found on the middle node.
    central, times = theirs("diag", 0, mean, middle) / nodes[24][2], []
    for method in ("adams", "dop853", "vern7", "vern9", "diag"):
        trials = []
        for base in (mean, centred):
            for tolerance in 10.0 ** -np.arange(5, 12):
                seconds, found = clocked(lambda: theirs(method, tolerance, base, middle))  # noqa: B023
                if abs(found / nodes[24][2] - central).max() <= 1e-6:
                    trials.append((seconds, tolerance, base))
                    break
        _, tolerance, base = min(trials, key=lambda trial: trial[0])
        seconds, found = clocked(lambda: theirs(method, tolerance, base))  # noqa: B023
        times.append(seconds)
        yield Figure(f"sesolve, {method} at {tolerance:g}, off by {abs(found - truth).max():.0e}", seconds, "s")
    yield Figure("the fastest of those over nmlearn", min(times) / own, least=10)


@benchmark
def pulser() -> Iterator[Figure]:
    """Counts from pulser-simulation, for square pulses on five atoms 7 µm apart."""
    import pulser
    from pulser_simulation import QutipEmulator

    omega, delta, spacing, shots = 12.0, 4.0, 7.0, 2000
    sites = tuple((spacing * q, 0.0) for q in range(5))
    register = pulser.Register({f"q{q}": site for q, site in enumerate(sites)})
    nanoseconds, rows, outcomes, counts = np.arange(52, 1600, 64), [], [], []
    np.random.seed(0)  # which Pulser samples from
    for row, duration in enumerate(nanoseconds):
        sequence = pulser.Sequence(register, pulser.MockDevice)
        sequence.declare_channel("laser", "rydberg_global")
        sequence.add(pulser.Pulse.ConstantPulse(int(duration), omega, delta, 0), "laser")
        for string, count in QutipEmulator.from_sequence(sequence).run().sample_final_state(shots).items():
            rows.append(row), outcomes.append([int(bit) for bit in string]), counts.append(count)
    z = np.full((len(nanoseconds), 5), 3, np.uint8)
    plan = nm.Plan(np.arange(len(z)), nanoseconds / 1e3, z, 0 * z, 0 * z, z, np.full(len(z), shots))
    view = View(tuple(range(5)), np.array(rows), np.array(outcomes, np.uint8), np.array(counts, float))
    structure = replace(quenched_atoms(nm.Lattice(sites)).structure, covariances=(), readout=False)
    fit = nm.fit(structure, nm.Counts(plan, (view,)))
    for found, truth in zip(
        fit.estimates, (omega, delta, pulser.MockDevice.interaction_coeff / spacing**6), strict=True
    ):
        label = f"{found.quantity} = {found.value:.3f} ± {found.error:.3f}, {found.verdict}, from {truth:.3f}"
        yield Figure(label, (found.value - truth) / found.error, "errors", least=-3, most=3)


if __name__ == "__main__":
    main(__spec__.name)
