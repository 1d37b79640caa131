"""Atoms under ramps: the errors of their fits, a strong blockade, weak rates, and QuTiP's `sesolve`."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import qutip

import nmcore as nm
from benchmarks.harness import Figure, benchmark, clocked, main, seeds
from nmcore.data.sequence import Sequence as Pulses
from nmcore.engines.block import circuit_block
from nmcore.engines.dense.averaging import Nodes
from nmcore.engines.dense.engine import Dense
from nmcore.model.dynamics import CONSTANTS
from nmcore.progress import Workers
from nmcore.simulate.circuits import find_chances

RAMP = 0.06  # µs
HEXAGON = [0, *np.exp(1j * np.pi / 3 * np.arange(6))]


def array(places: Sequence[complex], v: float, rng: np.random.Generator | None = None) -> nm.Model:
    """Atoms that interact by about `v` at distance 1, with noise on the gain of Ω and on the offset of Δ."""
    n = len(places)
    omega, delta = nm.Control("Omega", {f"X{q}": 0.5 for q in range(n)}), {f"n{q}": -1 for q in range(n)}
    pairs = {f"n{j} n{i}": abs(places[i] - places[j]) ** -6 for i in range(n) for j in range(i)}
    offset, interaction, controls = nm.Term("Offset", delta), nm.Term("V", pairs), [omega, nm.Control("Delta", delta)]
    bonds = tuple((j, i) for i in range(n) for j in range(i) if abs(places[i] - places[j]) < 1.01)
    structure = nm.Structure(
        nm.Lattice(tuple((place.real, place.imag) for place in np.array(places, complex).tolist()), bonds),
        [omega, offset, interaction],
        controls=controls,
        covariances=[(omega, omega), (offset, offset)],
        guess={interaction: v},
        readout=True,
        time_unit="us",
    )
    a, b, c, d, e = rng.uniform(-1, 1, 5) if rng else (0.4, 0.6, -0.4, 0, 0)
    hamiltonian = {omega: 1 + 0.1 * a, controls[1]: 1.0, offset: 1.5 * b, interaction: v * (1 + 0.2 * c)}
    noise = {omega: 0.02 * (1 + d / 2)}, {offset: 0.6 * (1 + e / 2)}
    return nm.Model(structure, nm.Parameters(hamiltonian, fluctuations=noise, readout=nm.Readout(0.01, 0.06)))


def ramped(n: int, durations: Sequence[float], omega: float, sweep: float = 0, shots: int = 50_000) -> nm.Plan:
    """Ω is ramped up and down. With a `sweep`, Δ meanwhile goes from −sweep to sweep."""
    drives = [
        nm.Drives.of(
            {
                "Omega": [(0, 0), (RAMP, omega), (end - RAMP, omega), (end, 0)],
                "Delta": [(RAMP, -sweep), (end - RAMP, sweep)],
            }
        )
        for end in durations
    ]
    z, each = np.full((len(drives), n), 3, np.uint8), np.full(len(drives), shots // len(drives))
    return nm.Plan(np.arange(len(z)), np.array(durations), z, 0 * z, 0 * z, z, each, drives=drives)


def _pulls(fit: nm.Fit, model: nm.Model, count: int = 5) -> list[float]:
    """Of λ and Σ, by their statistical errors."""
    rows = [one for one in fit.estimates[:count] if one.error]
    return [(one.value - model.require_device().value(one.quantity)) / one.statistical_error for one in rows]


@benchmark
def pulls() -> Iterator[Figure]:
    """Random rows of three atoms, under 24 ramped quenches and 8 sweeps of Δ, with 10⁵ shots."""
    plan = ramped(3, np.linspace(0.14, 1.6, 24), 15, shots=75_000) + ramped(3, np.linspace(0.3, 1.5, 8), 12, 16, 25_000)
    table, good = [], []
    for seed in seeds(50):
        model = array([0, 1, 2], 30, np.random.default_rng(seed))
        fit = nm.fit(model.structure, nm.run_plan(model, plan, seed=seed, jobs=1), jobs=1)
        table, good = table + _pulls(fit, model), [*good, fit.verdict == "good"]
    yield Figure(f"rms of {len(table)} pulls of λ and Σ", np.sqrt(np.mean(np.square(table))), least=0.85, most=1.15)
    yield Figure("the largest", np.abs(table).max())
    yield Figure("good", 100 * np.mean(good), "%", least=90)


def _timed_fit(label: str, model: nm.Model, plan: nm.Plan, goal: float) -> Figure:
    counts = nm.run_plan(model, plan, jobs=1)
    seconds, fit = clocked(lambda: nm.fit(model.structure, counts, jobs=1))
    kept, worst = fit.require_posterior().window, max(map(abs, _pulls(fit, model)))
    return Figure(f"{label}: {fit.verdict} to {kept:g} µs, largest pull {worst:.1f}", seconds, "s", most=goal)


@benchmark
def blockade() -> Iterator[Figure]:
    """A whole fit of a hexagon of seven atoms at Ω = 5, with 21 ramped durations to 1.1 µs, in CPU time."""
    for v in (1300, 13_000):
        yield _timed_fit(f"V = {v:,}", array(HEXAGON, v), ramped(7, np.linspace(0.14, 1.1, 21), 5), 60)


@benchmark
def speed() -> Iterator[Figure]:
    """A whole fit of a row of 8 atoms under 24 ramped quenches to 2 µs, in CPU time."""
    yield _timed_fit("8 atoms", array(range(8), 46), ramped(8, np.linspace(0.16, 2, 24), 12), 30)


@benchmark
def weak_rates() -> Iterator[Figure]:
    """A row of 7 atoms with a dephasing of 0.02/µs that the model does not list."""
    model, plan = array(range(7), 46), ramped(7, np.linspace(0.16, 2, 24), 12)
    rng, device, batch = np.random.default_rng(0), model.require_device(), 5
    # Dephasing is a Z on each atom at random times, at half the rate. Each batch of shots draws its own.
    rows, pulses = np.repeat(np.arange(24), plan.shots // batch), []
    for duration in plan.duration[rows]:
        atoms = rng.integers(7, size=rng.poisson(7 * 0.01 * duration))
        pulses.append(Pulses.of((rng.random(), ("I" * atom + "Z").ljust(7, "I")) for atom in atoms))
    batches = Counter(zip(rows.tolist(), pulses, strict=True))
    rows, pulses = map(np.array, zip(*batches, strict=True))
    played = replace(
        plan[rows], circuit=np.arange(len(rows)), pulses=pulses, shots=batch * np.array([*batches.values()])
    )
    (view,) = find_chances(model, played, {tuple(range(7)): played.circuit}, Workers(1)).sample(played, rng).views
    counts = nm.Counts(replace(plan, shots=plan.shots // batch * batch), (replace(view, row=rows[view.row]),))
    fit = nm.fit(model.structure, counts, jobs=1)
    pulls = [(one.value - device.value(one.quantity), one.error, one.statistical_error) for one in fit.estimates[:5]]
    worst, bare = (max(abs(own[0]) / own[column] for own in pulls) for column in (1, 2))
    yield Figure(f"{fit.verdict}; the furthest of λ and Σ from the truth", worst, "bars", most=3)
    yield Figure("  by the statistical bars alone", bare, "bars")
    yield Figure("proposals of dephasing", sum("dephasing" in proposal.title for proposal in fit.proposals))


def _against_sesolve(label: str, plan: nm.Plan, shares_start: bool) -> Iterator[Figure]:
    """nmlearn takes the 4 nodes that fill its lanes, and QuTiP the same one by one."""
    model = array(range(8), 46)
    device, shifts = model.require_device(), np.array([[1.0, 1], [1, -1], [-1, 1], [-1, -1]])

    def ours(tolerance: float) -> np.ndarray:
        return evolution._mean(CONSTANTS, Nodes(shifts, np.full(4, 0.25)), ((),), tolerance)

    block = circuit_block(plan, tuple(range(8)), np.arange(len(plan)))
    evolution = Dense(device.dynamics(8), CONSTANTS)._factors(block, 0.0, 1e-6)[0].evolution
    paulis = {"I": qutip.qeye(2), "X": qutip.sigmax(), "Z": qutip.sigmaz()}
    omega, delta, offset, interaction = (
        sum(w * qutip.tensor([paulis[p.letter(q)] for q in range(8)]) for p, w in term.strings.items()).to("csr")
        for term in device.hamiltonian
    )
    (gain, _, mean, v), start = device.hamiltonian.values(), qutip.basis([2] * 8)

    def solve(shift: np.ndarray, row: int, state: qutip.Qobj, times: Sequence[float], options: dict) -> list:
        fixed = (mean + 0.6 * shift[1]) * offset + v * interaction
        # The same help that the engine gives itself: a spectrum centred on 0.
        terms = [fixed - (fixed.diag().real.max() + fixed.diag().real.min()) / 2]
        for name, points in plan.drives[row].waveforms.items():
            operator, (knots, values) = (
                (gain + 0.02 * shift[0]) * omega if name == "Omega" else delta,
                np.array(points).T,
            )
            terms.append([operator, qutip.coefficient(values.copy(), tlist=knots.copy(), order=1)])
        return qutip.sesolve(terms, state, times, options=options).states[1:]

    def theirs(options: dict, some: np.ndarray = shifts) -> np.ndarray:
        """It is told of each corner, and follows once what the circuits have in common."""
        chances = []
        for shift in some:
            ends = list(enumerate(plan.duration))
            if shares_start:
                forks = solve(shift, len(plan) - 1, start, [0, RAMP, *(plan.duration - RAMP)], options)[1:]
                states = [solve(shift, row, forks[row], [end - RAMP, end], options)[-1] for row, end in ends]
            else:
                states = [solve(shift, row, start, [0, RAMP, end - RAMP, end], options)[-1] for row, end in ends]
            chances.append([abs(state.full().ravel()) ** 2 for state in states])
        return np.mean(chances, axis=0).T

    truth = ours(1e-11)
    # Each side gets the loosest of its tolerances that is good to 10⁻⁶.
    loosest = next(tolerance for tolerance in 10.0 ** -np.arange(2, 9) if abs(ours(tolerance) - truth).max() <= 1e-6)
    own, times = min(clocked(lambda: ours(loosest))[0] for _ in range(3)), []
    yield Figure(f"{label}: nmlearn", own, "s")
    for method in ("adams", "dop853", "vern9"):
        for tolerance in 10.0 ** -np.arange(6, 12):
            options = {"method": method, "atol": tolerance, "rtol": tolerance, "nsteps": 10**6}
            seconds, chances = clocked(lambda: theirs(options))  # noqa: B023
            if abs(chances - truth).max() <= 1e-6:
                times.append(seconds)
                yield Figure(f"  sesolve, {method} at {tolerance:g}", seconds, "s")
                break
    yield Figure("  the fastest of those over nmlearn", min(times) / own, least=10)


@benchmark
def sesolve() -> Iterator[Figure]:
    """One pass over 8 atoms and 24 waveforms at 2 × 2 nodes, with every probability good to 10⁻⁶, in CPU time."""
    durations = np.linspace(0.16, 2, 24)
    yield from _against_sesolve("ramped quenches", ramped(8, durations, 12), shares_start=True)
    yield from _against_sesolve("sweeps of Δ", ramped(8, durations, 12, 16), shares_start=False)


if __name__ == "__main__":
    main(__spec__.name)
