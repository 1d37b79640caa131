"""How often the likelihood estimator's verdicts are right."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from benchmarks.harness import Figure, benchmark, main, seeds
from benchmarks.likelihood_devices import SHOTS, experiments, misses, random_device, rms, with_modes
from nmcore import Counts, Fit, Model, Parameters, Pauli, Structure, fit, make_plan, preset, run_plan
from nmcore.estimate.likelihood.problem import Problem
from nmcore.estimate.likelihood.search.exact import minimum_near
from nmcore.methods import Likelihood
from nmcore.progress import Workers


def _missing_terms(result: Fit) -> dict[object, tuple[float, float]]:
    """The λ and its error of each term that the fit proposes."""
    return {
        one.remedy.value: (one.value, one.error) for one in result.proposals if one.remedy and one.value and one.error
    }


def _share(label: str, hits: Sequence[bool], least: float | None = None, most: float | None = None) -> Figure:
    return Figure(f"{label}, of {len(hits)}", 100 * float(np.mean(hits)), "%", least, most)


def _counts(model: Model, seed: int) -> Counts:
    return run_plan(model, make_plan(model.structure, shots=SHOTS), seed=seed)


def _is_true_minimum(model: Model, counts: Counts, result: Fit) -> bool:
    """Whether a descent from the truth ends no lower."""
    if result.posterior is None or not (problem := Problem.of(model.structure, counts, Workers())):
        return False
    from_truth = minimum_near(problem, problem.ansatz.at_device(model.require_device()))
    return minimum_near(problem, result.posterior.theta).cost < from_truth.cost + 2


@benchmark
def random_devices() -> Iterator[Figure]:
    """Random devices of two and three qubits, fitted with the right structure and no hint."""
    reached, good, pulls = [], [], []
    for seed in seeds(200):
        model = random_device(seed)
        result = fit(model.structure, counts := _counts(model, seed))
        reached.append(_is_true_minimum(model, counts, result))
        good.append(result.verdict == "good")
        pulls += np.divide(*misses(model, [result]))[0].tolist()
    yield _share("reach the true minimum", reached, least=95)
    yield Figure("miss it and are called good", sum(g and not r for g, r in zip(good, reached, strict=True)), most=0)
    yield _share("called good", good, least=95)
    yield Figure("rms pull", rms(np.array(pulls)), least=0.8, most=1.25)


def _with_stray_term(model: Model, term: Pauli, value: float) -> Model:
    device = model.require_device()
    return replace(model, device=replace(device, hamiltonian={**device.hamiltonian, term: value}))


def _absent_terms(structure: Structure) -> list[Pauli]:
    supports = [*zip(range(structure.n_sites)), *structure.lattice.bonds]
    strings = (zip(sites, letters, strict=True) for sites in supports for letters in product("XYZ", repeat=len(sites)))
    return [term for term in map(Pauli.of, strings) if term not in structure.terms]


@benchmark
def missing_term() -> Iterator[Figure]:
    """Random devices with a random term of λ = 0.1 that the structure lacks."""
    good, named, pulls = [], [], []
    for seed in seeds(200):
        model = random_device(seed)
        absent = _absent_terms(model.structure)
        term = absent[np.random.default_rng(seed).integers(len(absent))]
        result = fit(model.structure, _counts(_with_stray_term(model, term, 0.1), seed))
        good.append(result.verdict == "good")
        named.append(list(_missing_terms(result))[:1] == [str(term)])
        pulls += [(value - 0.1) / error for name, (value, error) in _missing_terms(result).items() if name == str(term)]
    yield _share("called good", good, most=0)
    yield _share("the term, and so its qubits, named first", named, least=100)
    yield Figure("rms pull of its size", rms(np.array(pulls)), least=0.8, most=1.25)


@benchmark
def missing_mode() -> Iterator[Figure]:
    """Random devices whose last mode, and its kernels, the structure lacks."""
    good, pointed, first, misled = [], [], [], []
    for seed in seeds(200):
        model = random_device(seed)
        *kept, lost = model.structure.modes
        result = fit(with_modes(model.structure, kept), _counts(model, seed))
        good.append(result.verdict == "good")
        phrase = re.search(r"noise on (.*?) that the model lacks", " ".join(result.reasons))
        named = [int(site) for site in re.findall(r"\d+", phrase[1])] if phrase else []
        sites = {site for pauli in lost for site in pauli.sites}
        pointed.append(not sites.isdisjoint(named))
        first.append(not sites.isdisjoint(named[:1]))
        misled.append(bool(_missing_terms(result)))
    yield _share("called good", good, most=0)
    yield _share("noise reported on one of its qubits", pointed, least=100)
    yield _share("that qubit named first", first)
    yield _share("a Hamiltonian term suggested too", misled)


@benchmark
def spare_mode() -> Iterator[Figure]:
    """Random devices with one mode too many in the ansatz: a copy of one that is there, or one on a new string."""
    flagged, pulls = [], []
    for seed in seeds(200):
        model = random_device(seed)
        modes = model.structure.modes
        new = next(pauli for letter in "ZXY" if all((pauli := Pauli.of({0: letter})) not in m for m in modes))
        structure = with_modes(model.structure, (*modes, modes[-1] if seed // 2 % 2 else (new,)))
        result = fit(structure, _counts(model, seed), method=Likelihood(diagnose=False))
        # A copy and its original may trade places.
        unsupported = [
            strings for strings, mode in zip(structure.modes, result.modes, strict=True) if not mode.supported
        ]
        flagged.append(unsupported == [structure.modes[-1]])
        kernels = [quantity.kind == "kernel" for quantity in structure.quantities]
        pulls.append(np.divide(*misses(model, [result]))[0, kernels])
    yield _share("that mode alone is unsupported", flagged, least=95)
    yield _share("every kernel within 4 error bars", [bool((abs(found) < 4).all()) for found in pulls], least=95)
    yield Figure("rms pull of the kernels", float(np.sqrt(np.nanmean(np.concatenate(pulls) ** 2))), most=1.25)


@benchmark
def tiny_term() -> Iterator[Figure]:
    """`pair` with an unlisted λ = 0.001 on Z0 Z1, at 10¹⁰ shots."""
    term = Pauli.parse("Z0 Z1")
    model = _with_stray_term(preset("pair"), term, 0.001)
    runs = experiments(model, make_plan(model.structure, shots=1e10), seeds(20))
    fits = [fit(model.structure, counts) for counts in runs]
    yield _share("called bad", [result.verdict == "bad" for result in fits], most=0)
    yield _share("the term named first", [list(_missing_terms(result))[:1] == [str(term)] for result in fits])
    yield Figure("rms pull", rms(np.divide(*misses(model, fits))), most=1.25)


@benchmark
def memory() -> Iterator[Figure]:
    """`pair`, and the same qubits with correlated Markovian dephasing in place of the modes."""
    model, z0, z1 = preset("pair"), Pauli.parse("Z0"), Pauli.parse("Z1")
    markovian = Parameters(model.require_device().hamiltonian, jumps=({z0: 0.4, z1: 0.15}, {z1: 0.35}))
    plan = make_plan(model.structure, shots=SHOTS)

    def has_memory(device: Parameters | None) -> list[bool]:
        fits = (fit(model.structure, counts) for counts in experiments(replace(model, device=device), plan, seeds(200)))
        return [result.memory is None or result.memory.best != "markovian" for result in fits]

    yield _share("Markovian device reported as having memory", has_memory(markovian), most=5)
    yield _share("pair reported as having memory", has_memory(model.device), least=100)


if __name__ == "__main__":
    main(__spec__.name)
