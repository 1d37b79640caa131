"""Fits of idle qubits at long durations. Data for accuracy comes from the laboratory's trajectories."""

import time
from collections.abc import Iterator

import numpy as np

import nmcore as nm
from benchmarks.harness import Figure, benchmark, main, peak_memory, seeds, timed
from nmcore.data.counts import View, outcomes
from tests.estimate.likelihood import idling
from tests.laboratory import Laboratory
from tests.models import rms


@benchmark
def many_periods() -> Iterator[Figure]:
    """Random single qubits, followed for up to 200 periods by plain sweeps."""
    wrong, bad = [], []
    for seed in seeds(1000):
        model, plan = idling.random_fringes(np.random.default_rng(seed))
        found = nm.fit(model.structure, Laboratory(model.device).run(plan, seed), jobs=1)
        wrong.append(any(abs(idling.bars_off(model, e)) > 4 for e in found.estimates if e.verdict == "good"))
        bad.append(found.verdict == "bad")
    yield Figure(f"with a good row over 4 bars off, of {len(bad)}", 100 * np.mean(wrong), "%", most=1)
    yield Figure("bad", 100 * np.mean(bad), "%", most=1)


def _three_transmons(model: nm.Model, count: int) -> list[nm.Fit]:
    plan = nm.make_plan(model.structure, shots=1e6)
    return [nm.fit(model.structure, Laboratory(model.device).run(plan, seed), jobs=1) for seed in seeds(count)]


@benchmark
def three_transmons() -> Iterator[Figure]:
    """Three transmons with 1/f and two-valued noise, on their own plan with 10⁶ shots."""
    model = idling.three_transmons()
    fits = _three_transmons(model, 100)
    clean = [found.verdict == "good" and not found.proposals for found in fits]
    yield Figure(f"good with no hint, of {len(fits)}", 100 * np.mean(clean), "%", least=90)
    rows = [(e.quantity, e.value) for found in fits for e in found.estimates if e.value is not None]
    couplings = [value - model.device.value(q) for q, value in rows if q.kind == "lambda" and len(q.a) == 2]
    yield Figure("rms error of ZZ", rms(couplings) * 4 / (2 * np.pi) * 1e3, "kHz", most=0.15)
    rates = [q for q in model.structure.quantities if q.kind in ("relaxation", "excitation")]
    true = np.bincount([q.qubit for q in rates], [model.device.value(q) for q in rates])
    lifetimes = [e.value * true[e.qubits[0]] - 1 for found in fits for e in found.lab if e.name == "T1" and e.value]
    yield Figure("rms error of T1", 100 * rms(lifetimes), "%", most=1)
    pulls = [pull for found in fits for pull in idling.inner_pulls(model, found)]
    yield Figure("rms pull", rms(pulls), least=0.8, most=1.25)
    close, covered = [], []
    for found in fits:
        first = found.spectra[0] if found.spectra else None
        inside = first and len(first.omega) and first.omega[0] <= 0.03 and first.omega[-1] >= 0.5
        omega = np.geomspace(0.03, 0.5, 20)
        value = np.exp(np.interp(np.log(omega), np.log(first.omega), np.log(first.value))) if inside else np.inf
        close.append(bool(inside) and abs(value / idling.true_spectrum(model, first, omega) - 1).max() <= 0.3)
        covered += [hit for s in found.spectra for hit in abs(s.value - idling.true_spectrum(model, s)) <= 2 * s.error]
    yield Figure("qubit 0's spectrum within 30% from 0.03 to 0.5 rad/µs", 100 * np.mean(close), "%", least=90)
    yield Figure("points of spectra within two errors", 100 * np.mean(covered), "%", least=90)


@benchmark
def line() -> Iterator[Figure]:
    """The same with a line at 0.4 rad/µs on qubit 2, which the model lists."""
    fits = _three_transmons(idling.three_transmons(line=True), 100)
    rows = [e for found in fits for e in found.estimates if e.quantity.kind == "line_frequency"]
    hits = [e.value is not None and abs(e.value - 0.4) < min(4 * e.error, 0.1) for e in rows]
    yield Figure(f"found within 4 errors and 0.1 rad/µs, of {len(fits)}", 100 * np.mean(hits), "%", least=90)


def torino() -> nm.Model:
    from qiskit_ibm_runtime.fake_provider import FakeTorino

    return nm.preset("transmons", lattice=nm.read_backend(FakeTorino()).structure.lattice)


def _chip(model: nm.Model, times: float, memory: float) -> Iterator[Figure]:
    method = nm.Likelihood(max_duration=300)
    seconds, counts = timed(lambda: nm.run_plan(model, nm.make_plan(model.structure, shots=1e6, method=method)))
    yield Figure("planned and simulated", seconds, "s", most=30 * times)
    seconds, found = timed(lambda: nm.fit(model.structure, counts))
    yield Figure(f"fitted with diagnoses, and called {found.verdict}", seconds, "s", most=60 * times)
    yield Figure("rms pull", rms(idling.inner_pulls(model, found)), least=0.8, most=1.25)
    yield Figure("memory", peak_memory(), "GB", most=memory)


@benchmark
def chip_133() -> Iterator[Figure]:
    """Torino's 133 transmons with every source, durations to 300 µs and 10⁶ shots."""
    yield from _chip(torino(), 1, 2)


@benchmark
def chip_1000() -> Iterator[Figure]:
    """The same with 1,000 transmons."""
    yield from _chip(nm.preset("transmons", sites=1000), 10, 4)


@benchmark
def pure_noise() -> Iterator[Figure]:
    """Two qubits with two modes, on counts whose probabilities are drawn at random for each circuit."""
    structure, rng = nm.preset("pair").structure, np.random.default_rng(0)
    plan = nm.make_plan(structure)
    counts = np.array([rng.multinomial(shots, rng.dirichlet(np.ones(4))) for shots in plan.shots]).ravel() * 1.0
    view = View((0, 1), np.repeat(np.arange(len(plan)), 4), np.tile(outcomes(2), (len(plan), 1)), counts)
    start = time.process_time()
    found = nm.fit(structure, nm.Counts(plan, (view,)))
    yield Figure(f"processor time until it is called {found.verdict}", time.process_time() - start, "s", most=15)


if __name__ == "__main__":
    main(__spec__.name)
