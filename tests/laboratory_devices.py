"""Random idling transmons in µs, the imperfections that a laboratory adds, and the plain sweeps that it runs."""

from dataclasses import replace

import numpy as np

from nmcore import Model, Parameters, Pauli, Plan, Structure, make_plan
from nmcore.data.sequence import Sequence
from nmcore.model.lattice import chain
from nmcore.model.quantity import Quantity
from nmcore.sources import SOURCE_OF
from nmcore.sources.covariance import Fluctuation
from nmcore.sources.readout import Readout
from nmcore.sources.telegraph import Telegraph
from tests.laboratory import Laboratory

PLANS = ("default", "sweeps")
IMPERFECTIONS = (
    *("time_offset", "preparation", "pulse_error", "excitation", "two_valued", "drift"),
    *("over_rotation", "pulse_detuning", "leakage"),
)


def z(*qubits):
    return Pauli.of(dict.fromkeys(qubits, "Z"))


def jump(kind, qubit, rate):
    return SOURCE_OF[kind].operator(qubit, rate)


def between(rng, low, high):
    """Even in the logarithm."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def circuits(rows, shots):
    """A plan from rows of (duration, prep_basis, prep_bits, pulses, meas_basis), spelled as in a table."""
    durations, bases, bits, pulses, measured = zip(*rows, strict=True)

    def coded(words, letters):
        return np.array([[letters.index(letter) for letter in word] for word in words], np.uint8)

    prepared, n = coded(bases, "IXYZ"), len(bases[0])
    gates = coded([text.removeprefix("0.5:") if text.startswith("0.5:") else "I" * n for text in pulses], "IXYZ")
    trains = [Sequence.parse("" if text.startswith("0.5:") else text, n) for text in pulses]
    columns = np.array(durations, float), prepared, coded(bits, "01"), gates, coded(measured, "IXYZ")
    return Plan(np.arange(len(rows)), *columns, np.full(len(rows), shots), trains)


def sweeps(n_sites, shots, longest=30.0, points=40):
    """T1, then Ramsey in two quadratures, then an echo, each at even, ascending delays, on all qubits at once."""
    delays, ones, zeros = np.linspace(0, longest, points + 1)[1:], "1" * n_sites, "0" * n_sites
    x, y, upright = (letter * n_sites for letter in "XYZ")
    rows = [(0, upright, zeros, "", upright), (0, upright, ones, "", upright)]
    rows += [(4 * delay, upright, ones, "", upright) for delay in delays]
    rows += [(delay, x, zeros, "", basis) for delay in delays for basis in (x, y)]
    rows += [(2 * delay, x, zeros, f"0.5:{x}", x) for delay in delays]
    return circuits(rows, max(1, int(shots / len(rows))))


def transmons(rng, n_sites):
    """Detunings, ZZ, relaxation, dephasing, static noise and readout error, all of which the structure lists."""
    qubits, lattice = range(n_sites), chain(n_sites)
    terms = {z(q): rng.choice([-1, 1]) * between(rng, 0.15, 0.8) for q in qubits}
    terms |= {z(*bond): rng.choice([-1, 1]) * between(rng, 0.02, 0.08) for bond in lattice.bonds}
    jumps = [jump("relaxation", q, 1 / between(rng, 30, 150)) for q in qubits]
    jumps += [jump("dephasing", q, 1 / between(rng, 40, 200)) for q in qubits]
    readout = Readout(*(tuple(rng.uniform(*span, n_sites).tolist()) for span in ((0.005, 0.02), (0.015, 0.05))))
    static = tuple({z(q): between(rng, 0.01, 0.04)} for q in qubits)
    structure = Structure(
        lattice,
        tuple(terms),
        covariances=tuple((z(q), z(q)) for q in qubits),
        markovian=("relaxation", "dephasing"),
        readout=True,
        scale=0.8,
        time_unit="us",
    )
    return Model(structure, Parameters(terms, fluctuations=static, jumps=tuple(jumps), readout=readout))


def imperfect(model, names, rng):
    """The model's device in a laboratory that has the named imperfections, each at a realistic size."""
    device, qubits, faults = model.device, range(model.structure.n_sites), {}
    sign = rng.choice([-1, 1])

    def each(low, high):
        return tuple(between(rng, low, high) for _ in qubits)

    if "time_offset" in names:
        faults["pulse_duration"] = between(rng, 0.015, 0.08)
    if "preparation" in names:
        device = replace(device, preparation=each(0.002, 0.03))
    if "pulse_error" in names:
        device = replace(device, pulse_error=each(2e-4, 5e-3))
    if "excitation" in names:
        down = [device.value(Quantity("relaxation", qubit=q)) for q in qubits]
        up = tuple(jump("excitation", q, share * down[q]) for q, share in enumerate(each(0.005, 0.08)))
        device = replace(device, jumps=device.jumps + up)
    if "two_valued" in names:
        device = replace(
            device, fluctuations=device.fluctuations[1:], telegraphs=(Telegraph(device.fluctuations[0].weights),)
        )
    if "drift" in names:
        faults["drift"] = tuple(sign * size for size in each(0.001, 0.02))
    for name, low, high in (("over_rotation", 0.002, 0.02), ("pulse_detuning", 0.002, 0.02), ("leakage", 1e-4, 2e-3)):
        if name in names:
            faults[name] = between(rng, low, high) * (1 if name == "leakage" else sign)
    return Laboratory(device, **faults)


def experiment(seed, *, imperfections=0, plan=None, shots=1e5):
    """(model, laboratory, counts) on one to three qubits. `imperfections` are names, or how many to draw."""
    rng = np.random.default_rng(seed)
    model, plan = transmons(rng, 1 + seed % 3), plan or PLANS[seed // 3 % 2]
    names = rng.choice(IMPERFECTIONS, imperfections, replace=False) if isinstance(imperfections, int) else imperfections
    laboratory = imperfect(model, names, rng)
    planned = sweeps(model.structure.n_sites, shots) if plan == "sweeps" else make_plan(model.structure, shots=shots)
    return model, laboratory, laboratory.run(planned, seed)


def truth(laboratory, quantity, learned):
    """The variance of two-valued noise counts as Σ, and an excitation that is not `learned` counts towards 1/T1."""
    device, up = laboratory.device, Quantity("excitation", qubit=quantity.qubit)
    if quantity.kind == "relaxation" and up not in learned:
        return device.value(quantity) + device.value(up)
    switches = device.telegraphs if quantity.kind == "covariance" else ()
    return device.value(quantity) + sum(t.weights.get(quantity.a, 0) * t.weights.get(quantity.b, 0) for t in switches)


def worst_good_pull(result, laboratory, *, statistical=False):
    good = (estimate for estimate in result.estimates if estimate.verdict == "good")
    bars = ((e, e.statistical_error if statistical else e.error) for e in good)
    return max((abs(e.value - truth(laboratory, e.quantity, result.places)) / bar for e, bar in bars), default=0.0)


def unknown_device(seed):
    """One to three idling qubits with a random set of terms and sources, and the structure that lists just those."""
    rng, lattice = np.random.default_rng(seed), chain(1 + seed % 3)
    qubits = range(len(lattice))

    def has(chance):
        return rng.random() < chance

    def each(low, high):
        return tuple(between(rng, low, high) for _ in qubits)

    terms = {z(q): rng.choice([-1, 1]) * between(rng, 0.05, 0.3) for q in qubits if has(0.9)}
    terms |= {z(*bond): rng.choice([-1, 1]) * between(rng, 0.01, 0.07) for bond in lattice.bonds if has(0.75)}
    spans = {"relaxation": (5e-3, 0.02), "dephasing": (2e-3, 0.02), "excitation": (1e-4, 8e-4)}
    rates = [name for name, chance in zip(spans, (1, 0.8, 0.4), strict=True) if has(chance)]
    jumps = tuple(jump(name, q, rate) for name in rates for q, rate in enumerate(each(*spans[name])))
    noise = {z(q): rng.choice(["none", "static", "telegraph", "spectrum"]) for q in qubits}
    static, switching, coloured = (
        [a for a in noise if noise[a] == kind] for kind in ("static", "telegraph", "spectrum")
    )
    lines = [a for a in noise if has(0.2)]
    # Equal weights at every decade of rates make a spectrum of 1/f.
    sizes = {a: between(rng, 0.006, 0.015) for a in coloured}
    fluctuations = [Fluctuation({a: size}, decay) for a, size in sizes.items() for decay in (0.002, 0.02, 0.2, 2)]
    for a, frequency in ((a, between(rng, 0.15, 0.8)) for a in lines):
        fluctuations.append(Fluctuation({a: between(rng, 0.01, 0.025)}, frequency * between(rng, 0.1, 0.3), frequency))
    device = Parameters(
        terms,
        fluctuations=(*({a: between(rng, 0.008, 0.03)} for a in static), *fluctuations),
        jumps=jumps,
        readout=Readout(each(0.005, 0.02), each(0.015, 0.05)),
        telegraphs=tuple(Telegraph({a: between(rng, 0.02, 0.06)}, between(rng, 5e-4, 0.02)) for a in switching),
        pulse_error=each(2e-4, 2e-3) if has(0.4) else 0.0,
        time_offset=between(rng, 0.02, 0.1) if has(0.4) else 0.0,
    )
    structure = Structure(
        lattice,
        tuple(terms),
        covariances=tuple((a, a) for a in static),
        markovian=tuple(rates),
        readout=True,
        time_unit="us",
        spectra=tuple(coloured),
        lines=tuple(lines),
        telegraphs=tuple(zip(switching)),
        pulse_error=bool(device.pulse_error),
        time_offset="learn" if device.time_offset else None,
    )
    return Model(structure, device)
