"""Noise with memory under a drive, over many periods: fits, K(τ) with no modes given, and traces against QuTiP."""

from collections.abc import Callable, Iterator
from functools import cache, partial
from itertools import combinations_with_replacement, product

import numpy as np
import qutip
from qutip.solver.heom import BosonicBath, HEOMSolver

import nmcore as nm
from benchmarks.harness import Figure, benchmark, clocked, main, seeds
from nmcore.arrays import Floats
from nmcore.estimate.explanation import Explanation

SHOTS = 1e6
Z0 = nm.Pauli.parse("Z0")


def _model(hamiltonian: dict[str, float], modes: list[nm.Mode], guess: dict[str, float], unit: str) -> nm.Model:
    strings = [list(mode.couplings) for mode in modes]
    kernels = dict.fromkeys(pair for own in strings for pair in combinations_with_replacement(own, 2))
    learn = {"kernels": list(kernels), "modes": strings, "occupations": any(mode.occupation for mode in modes)}
    structure = nm.Structure(nm.Lattice.of("chain", 2), list(hamiltonian), guess=guess, time_unit=unit, **learn)
    return nm.Model(structure, nm.Parameters(hamiltonian, modes))


def weak_pair(near: Callable[[float], float]) -> nm.Model:
    """Two driven qubits, weakly coupled to two modes that lie near their Rabi frequencies."""
    modes = [
        nm.Mode(near(4.0), near(0.5), {"Z0": near(0.12), "Z1": near(0.08)}),
        nm.Mode(near(3.0), near(0.9), {"Z1": near(0.15)}),
    ]
    return _model(
        {"X0": near(2.1), "X1": near(1.7), "Z0 Z1": near(0.4)}, modes, {"X0": 2, "X1": 1.6, "Z0 Z1": 0.4}, "us"
    )


def two_ions(near: Callable[[float], float]) -> nm.Model:
    """Two ions on a warm motional mode that hardly decays."""
    mode = nm.Mode(near(31.4), near(0.3), {"X0": near(7.6), "X1": near(8.1)}, near(0.2))
    return _model({"Z0": near(1.4), "Z1": near(0.9)}, [mode], {"Z0": 1.5, "Z1": 1.0}, "ms")


def _counts(model: nm.Model, longest: float, seed: int) -> nm.Counts:
    plan = nm.make_plan(model, shots=SHOTS, method=nm.Likelihood(max_duration=longest))
    return nm.run_plan(model, plan, seed=seed, jobs=1)


def _fits(make: Callable[[Callable[[float], float]], nm.Model], longest: float) -> Iterator[Figure]:
    """Each number of a device lies within 15% of its usual value."""
    times, good, kept, pulls, wide = [], [], [], [], []
    for seed in seeds(50):
        model = make(partial(lambda rng, x: x * rng.uniform(0.85, 1.15), np.random.default_rng(seed)))
        counts = _counts(model, longest, seed)
        seconds, fit = clocked(partial(nm.fit, model, counts, jobs=1))
        times.append(seconds)
        good.append(fit.verdict == "good")
        kept.append(bool(fit.misfit) and max(fit.misfit.by_duration) == counts.duration.max())
        for one in (one for one in fit.estimates if one.verdict == "good" and one.error):
            pulls.append((one.value - model.device.value(one.quantity)) / one.statistical_error)
            wide.append(pulls[-1] * one.statistical_error / one.error)
    yield Figure(f"{len(times)} devices: the median fit", np.median(times), "s")
    yield Figure("the slowest fit", max(times), "s", most=60)
    yield Figure("fits that keep every duration", 100 * np.mean(kept), "%", least=100)
    yield Figure("good fits", 100 * np.mean(good), "%", least=90)
    yield Figure("rms pull, by the statistical errors", np.sqrt(np.mean(np.square(pulls))), least=0.85, most=1.15)
    yield Figure("rms pull, by the whole errors", np.sqrt(np.mean(np.square(wide))), most=1.15)


@benchmark
def weak() -> Iterator[Figure]:
    """Fits of two driven qubits on two weak modes, to 45 µs."""
    yield from _fits(weak_pair, 45)


@benchmark
def ions() -> Iterator[Figure]:
    """Fits of two ions on a warm mode, to 3 ms."""
    yield from _fits(two_ions, 3)


def random_bath(seed: int) -> nm.Model:
    """One qubit with a Rabi frequency near 2, on one to three modes. Its structure lists only the drive."""
    rng = np.random.default_rng(seed)
    numbers = rng.uniform([-1, 0.3, 0.08], [4, 1.2, 0.2], (1 + seed % 3, 3)).tolist()
    modes = [nm.Mode(frequency, decay, {Z0: v}) for frequency, decay, v in numbers]
    structure = nm.Structure(nm.Lattice.of("chain", 1), ["X0"], guess={"X0": 1.0})
    return nm.Model(structure, nm.Parameters({"X0": rng.uniform(0.8, 1.2)}, modes))


def explained_bath(seed: int) -> tuple[nm.Model, Explanation]:
    """The plan is that of a user who expects some kernel on Z."""
    model = random_bath(seed)
    planned = nm.Structure(model.structure.lattice, ["X0"], [["Z0", "Z0"]], guess={"X0": 1.0})
    return model, nm.explain(_counts(nm.Model(planned, model.device), 40, seed), model.structure, jobs=1)


def coverage(model: nm.Model, fit: nm.Fit) -> tuple[float, float]:
    """The share of the points of Re K and Im K within two errors, and the mean of two errors over K(0)."""
    for curve in (curve for curve in fit.kernels if curve.a == curve.b == Z0):
        true, errors = model.device.kernel(Z0, Z0, curve.tau), np.append(curve.re_error, curve.im_error)
        misses = np.append(curve.re - true.real, curve.im - true.imag)
        return np.mean(abs(misses) <= 2 * errors), 2 * errors.mean() / true[0].real
    return 0.0, np.nan


@benchmark
def baths() -> Iterator[Figure]:
    """`explain` with no modes given, on one driven qubit to 20 periods of its Hamiltonian's term."""
    rows = []
    for seed in seeds(50):
        seconds, (model, explanation) = clocked(partial(explained_bath, seed))
        fit = explanation.fit
        is_quantum = any("quantum bath" in note for note in fit.notes)
        rows.append(
            [
                *coverage(model, fit),
                fit.verdict == "good",
                len(fit.modes) == len(model.device.modes),
                is_quantum,
                seconds,
            ]
        )
    covered, width, good, counted, quantum, seconds = np.array(rows).T
    yield Figure(f"{len(rows)} baths: points of K(τ) within two errors", 100 * covered.mean(), "%", least=90)
    yield Figure("baths with 90% of their points within two errors", 100 * np.mean(covered >= 0.9), "%")
    yield Figure("two errors over K(0), averaged over τ: the median bath", 100 * np.nanmedian(width), "%")
    yield Figure("good fits", 100 * good.mean(), "%")
    yield Figure("as many modes as the device has", 100 * counted.mean(), "%")
    yield Figure("the asymmetry of S(ω) is shown", 100 * quantum.mean(), "%")
    yield Figure("the median time to simulate and explain", np.median(seconds), "s")


# Traces against QuTiP. The device is a driven Ising chain with a weak mode on each qubit. The traces go from X, Y
# and Z of the first qubit to each of these, at 20 even durations.

ACCURACY = 1e-4
_FIELD, _BOND, _FREQUENCY, _DECAY, _COUPLING = 1.0, 0.2, 1.8, 0.6, 0.12
_LETTERS = {"X": qutip.sigmax(), "Y": qutip.sigmay(), "Z": qutip.sigmaz()}
_TOLERANCES = (1e-3, 1e-4, 1e-5, 1e-6)
_PATIENCE = 20.0  # seconds for one run, after which no costlier setting is tried


def _ours(n: int, times: Floats, tolerance: float) -> Floats:
    terms = {f"X{q}": _FIELD for q in range(n)} | {f"Z{q} Z{q + 1}": _BOND for q in range(n - 1)}
    modes = [nm.Mode(_FREQUENCY, _DECAY, {f"Z{q}": _COUPLING}) for q in range(n)]
    model = nm.Model(nm.Structure(nm.Lattice.of("chain", n)), nm.Parameters(terms, modes))
    return nm.exact_traces(model, _table(n, times[-1]), tolerance=tolerance, jobs=1).value


def _times(longest: float) -> Floats:
    return np.linspace(0, longest, 21)


@cache
def _table(n: int, longest: float) -> nm.Traces:
    prep, measure, duration = zip(*product(("X0", "Y0", "Z0"), ("X0", "Y0", "Z0"), _times(longest)[1:]), strict=True)
    return nm.read_table({"duration": duration, "gates": "I", "prep": prep, "measure": measure}, n)


def _on(dims: list[int], operators: dict[int, qutip.Qobj]) -> qutip.Qobj:
    return qutip.tensor([operators.get(place, qutip.qeye(size)) for place, size in enumerate(dims)]).to("csr")


def _qutip(n: int, times: Floats, size: int | tuple[int, ...], stepping: tuple[str, float]) -> Floats:
    """By HEOM at a depth, or by `mesolve` with a number of levels for each mode."""
    options = {"method": stepping[0], "rtol": stepping[1], "atol": stepping[1] / 10, "nsteps": 10**6}
    options |= {"progress_bar": False, "normalize_output": False}
    dims, z = [2] * n + list(() if isinstance(size, int) else size), qutip.sigmaz()
    h = sum(_FIELD * _on(dims, {q: qutip.sigmax()}) for q in range(n))
    h += sum(_BOND * _on(dims, {q: z, q + 1: z}) for q in range(n - 1))
    if isinstance(size, int):
        half, rates = _COUPLING**2 / 2, [_DECAY / 2 + 1j * _FREQUENCY, _DECAY / 2 - 1j * _FREQUENCY]
        baths = [BosonicBath(_on(dims, {q: z}), [half, half], rates, [-1j * half, 1j * half], rates) for q in range(n)]
        solver = HEOMSolver(h, baths, size, options=options)
    else:
        lowering = [_on(dims, {n + q: qutip.destroy(size[q]) if size[q] > 1 else qutip.qzero(1)}) for q in range(n)]
        h += sum(
            _FREQUENCY * b.dag() * b + _COUPLING * _on(dims, {q: z}) * (b + b.dag()) for q, b in enumerate(lowering)
        )
        solver = qutip.MESolver(h, [_DECAY**0.5 * b for b in lowering], options=options)
    vacuum = {place: qutip.fock_dm(dims[place], 0) for place in range(n, len(dims))}
    measured = [_on(dims, {0: letter}) for letter in _LETTERS.values()]
    starts = (_on(dims, {0: letter} | vacuum) / 2**n for letter in _LETTERS.values())
    return np.real([solver.run(start, times, e_ops=measured).expect for start in starts])[..., 1:].ravel()


def _least_time(run: Callable[[], Floats], seconds: float) -> float:
    """Of a run that has just taken `seconds`, and of four more if it is quick."""
    return min([seconds, *(clocked(run)[0] for _ in range(4 * (seconds < 0.3)))])


def _first_accurate(runs: Iterator[Callable[[], Floats]], truth: Floats, most: float = _PATIENCE) -> tuple[float, int]:
    """The time and the place of the first run that is accurate enough. It is infinite after one over `most`."""
    for place, run in enumerate(runs):
        seconds, values = clocked(run)
        if abs(values - truth).max() <= ACCURACY:
            return _least_time(run, seconds), place
        if seconds > most:
            break
    return np.inf, -1


def _tuned(solve: Callable[..., Floats], sizes: list, truth: Floats, most: float) -> float:
    """The time of the smallest size that is accurate enough, with the solver and tolerance that get there soonest."""
    best, place = _first_accurate((partial(solve, size, ("vern7", 1e-6)) for size in sizes), truth, most)
    for method in ("vern7", "adams", "dop853")[: 1 + 2 * (best < 2)] if place >= 0 else ():
        ladder = (partial(solve, sizes[place], (method, tolerance)) for tolerance in _TOLERANCES)
        best = min(best, _first_accurate(ladder, truth, best)[0])
    return best


@benchmark
def traces() -> Iterator[Figure]:
    """180 traces to 1e-4, against the better of QuTiP's HEOM and `mesolve`. No search for settings is timed.

    The truth is nmlearn's at a finer tolerance, which a peer confirms by a finite time.
    `mesolve` is given up once it cannot beat HEOM.
    """
    for n, longest in product((1, 2, 4), (0.6, 5.0, 50.0)):
        times, label = _times(longest), f"N = {n}, to {longest:g}"
        truth, solve = _ours(n, times, 1e-6 if n < 4 else 3e-5), partial(_qutip, n, times)
        ours = _first_accurate((partial(_ours, n, times, 10 * tolerance) for tolerance in _TOLERANCES), truth)[0]
        heom = _tuned(solve, list(range(1, 8)), truth, _PATIENCE)
        # The first qubit's mode needs the most levels, and the farthest may be left out.
        levels = [tuple(max(1, k - q) for q in range(n)) for k in range(2, 9)]
        # On four qubits each further level costs nine times as much or more.
        lindblad = _tuned(solve, levels, truth, min(heom, _PATIENCE) * (3 if n < 4 else 0.25))
        yield from (
            Figure(f"{label}, {name}", 1e3 * s, "ms")
            for name, s in (("HEOM", heom), ("mesolve", lindblad), ("nmlearn", ours))
        )
        yield Figure(f"{label}, the better peer over nmlearn", min(heom, lindblad) / ours, "×", least=3)


if __name__ == "__main__":
    main(__spec__.name)
