"""Idling qubits that are followed for long, and how far a fit of them is off."""

from dataclasses import replace

import numpy as np

from nmcore import Model, Parameters, Structure
from nmcore.model.lattice import chain
from nmcore.sources.covariance import Fluctuation
from nmcore.sources.line import lorentzian
from nmcore.sources.readout import Readout
from nmcore.sources.telegraph import Telegraph
from tests.laboratory_devices import between, circuits, jump, z


def one_qubit(value, variance=0.0, relaxation=0.025, dephasing=0.02, readout=(0.01, 0.03), **learn):
    """The structure lists all that the device has."""
    rates = {"relaxation": relaxation, "dephasing": dephasing}
    jumps = tuple(jump(kind, 0, rate) for kind, rate in rates.items())
    device = Parameters({z(0): value}, fluctuations=({z(0): variance**0.5},), jumps=jumps, readout=Readout(*readout))
    listed = {"covariances": ((z(0), z(0)),) * bool(variance), "markovian": tuple(k for k in rates if rates[k])}
    return Model(Structure(chain(1), (z(0),), **listed | learn, readout=True, time_unit="us"), device)


def fringes(durations, bases="XYZ", shots=1000):
    """From +X, read in each of the bases."""
    return circuits([(duration, "X", "0", "", basis) for duration in durations for basis in bases], shots)


def random_fringes(rng, most_periods=200):
    """A qubit that goes round up to that often in 20 µs, and a plain sweep of it: even, log-spaced or at random."""
    periods = between(rng, 2, most_periods)
    value = rng.choice([-1, 1]) * np.pi * periods / 20
    noise = between(rng, 0.01, 0.1) ** 2, between(rng, 0.005, 0.05), between(rng, 0.005, 0.05)
    scale = abs(value) * between(rng, 0.7, 1.5)
    model = one_qubit(value, *noise, (rng.uniform(0.005, 0.05), rng.uniform(0.01, 0.1)), scale=scale)
    count = int(rng.integers(30, 80))
    durations = [
        np.linspace(0, 20, max(count, int(rng.uniform(3, 5) * periods))),
        np.geomspace(0.15 / scale, 20, count),
        np.sort(rng.uniform(0, 20, count)),
    ][rng.integers(3)]
    bases = ["XYZ", "XY", "XZ"][rng.integers(3)]
    return model, fringes(durations, bases, max(20, int(between(rng, 2e4, 1e5) / len(durations) / len(bases))))


def three_transmons(line=False):
    """Qubit 0 has 1/f noise, qubit 1 a parity splitting, and qubit 2 a switching defect and perhaps a line."""
    terms = {z(0): 0.25, z(1): -0.14, z(2): 0.08, z(0, 1): 0.06, z(1, 2): -0.035}
    rates = {"relaxation": (0.008, 0.01, 0.006), "excitation": (3e-4, 6e-4, 0), "dephasing": (0, 0.002, 0)}
    coloured = [Fluctuation({z(0): 0.0135}, 2 * 10.0**power) for power in range(-4, 3)]
    device = Parameters(
        terms,
        jumps=tuple(jump(kind, q, rate) for kind in rates for q, rate in enumerate(rates[kind]) if rate),
        readout=Readout(0.01, 0.025),
        fluctuations=(*coloured, *[Fluctuation({z(2): 0.012}, 0.1, 0.4)] * line),
        telegraphs=(Telegraph({z(1): 0.03}), Telegraph({z(2): 0.045}, 0.015)),
        pulse_error=4e-4,
        time_offset=0.03,
    )
    structure = Structure(chain(3), tuple(terms), markovian=tuple(rates), readout=True, scale=0.3, time_unit="us")
    listed = {"spectra": (z(0), z(2)), "lines": (z(2),) * line, "telegraphs": ((z(1),), (z(2),))}
    return Model(replace(structure, **listed, pulse_error=True, time_offset="learn"), device)


def bars_off(model, estimate):
    """How many error bars an estimate is from the truth. One whose sign is open is judged by its size."""
    truth = model.device.value(estimate.quantity)
    return (estimate.value - truth if estimate.sign_known else abs(estimate.value) - abs(truth)) / estimate.error


def inner_pulls(model, found):
    """Of the rows that are neither truly at a bound nor a white rate beside a spectrum."""
    beside = {pauli.sites[0] for pauli in model.structure.spectra}
    rows = (e for e in found.estimates if e.value is not None and model.device.value(e.quantity))
    return [
        (e.value - model.device.value(e.quantity)) / e.statistical_error
        for e in rows
        if not (e.quantity.kind == "dephasing" and e.quantity.qubit in beside)
    ]


def true_spectrum(model, spectrum, omega=None):
    omega = spectrum.omega if omega is None else omega
    return sum(
        (
            one.weights.get(spectrum.a, 0) ** 2 * lorentzian(omega, one.decay, one.frequency)
            for one in model.device.fluctuations
        ),
        0 * omega,
    )
