"""The numbers that a laboratory quotes of a driven qubit: its Rabi frequency, its π amplitude and T1ρ."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from nmcore.data.counts import Counts
from nmcore.data.signals import Data
from nmcore.data.sweep import DELAY, POWER_RABI, Sweep, each_sweep
from nmcore.engines.block import circuit_block
from nmcore.estimate.derived import lifetime, resting_on
from nmcore.estimate.fit import Fit, LabEstimate
from nmcore.estimate.likelihood.ansatz import values_of
from nmcore.estimate.likelihood.posterior import Posterior
from nmcore.lab.sweeps import drive_of, sweeps_of
from nmcore.model.pauli import CODE, Pauli
from nmcore.model.quantity import Quantity
from nmcore.progress import Workers

_SHOTS = 10**5  # The decay of a spin lock is computed as exactly as these would need.


def driven_numbers(
    fit: Fit, posterior: Posterior, data: Data, microseconds: float, workers: Workers
) -> Iterator[LabEstimate]:
    """Those of each driven sweep, in MHz and µs. The model's unit of time has so many `microseconds`.

    A lone qubit whose own drive cannot be told from its detuning gets the frequency of its oscillation as Rabi.
    """
    megahertz = 1 / math.tau / microseconds
    rabis = {one.drive + one.label: one for one in sweeps_of(data) if one.is_rabi}
    for sweep in rabis.values():
        gain = {Quantity("lambda", drive_of(sweep))} & fit.places.keys()
        value, error = _oscillation(posterior, sweep.qubit, sweep, with_detuning=not sweep.frequencies)
        number = LabEstimate("Rabi", (sweep.qubit,), value * megahertz, error * megahertz, "MHz")
        if sweep.experiment == POWER_RABI:
            number = LabEstimate("pi amplitude", (sweep.qubit,), math.pi / value, math.pi * error / value**2, "")
        yield resting_on(number, fit, (quantity for quantity in gain if fit[quantity].value))
    loose = (one.quantity.a for one in fit.estimates if one.quantity.kind == "lambda" and one.value is None)
    if posterior.ansatz.structure.n_sites == 1 and not rabis and any(Pauli.of({0: "X"}) in a.strings for a in loose):
        value, error = _oscillation(posterior, 0, None, with_detuning=True)
        if error < value / 2:
            yield LabEstimate("Rabi", (0,), value * megahertz, error * megahertz, "MHz")
    for sweep, rows in each_sweep(data.sweeps):
        if sweep.experiment == "spinlock" and isinstance(data, Counts):
            time, spread, at_least = lifetime(*(x / microseconds for x in _lock_rate(posterior, data[rows], workers)))
            strength = _oscillation(posterior, sweep.qubit, sweep, with_detuning=False)[0] if sweep.strength else 0
            rabi = abs(float(data.sweeps["amplitude"][rows[0]])) * strength * megahertz  # type: ignore[index]
            yield LabEstimate("T1rho", (sweep.qubit,), time, spread, "us", at_least=at_least, rabi=rabi or None)


def _oscillation(posterior: Posterior, qubit: int, sweep: Sweep | None, *, with_detuning: bool) -> tuple[float, float]:
    """The Rabi frequency Ω in rad / time and its error, under a sweep's drive at amplitude 1 or under the model's own.

    `with_detuning` it is √(Ω² + Δ²), which the data may fix although it fixes neither.
    """
    ansatz, across, along = posterior.ansatz, Pauli.of({qubit: "X"}), Pauli.of({qubit: "Z"})
    sizes = {across: (0, 1 / ansatz.unit), along: (1, with_detuning / ansatz.unit)}
    if sweep:
        sizes = {along: (1, sizes[along][1] * (sweep.experiment != POWER_RABI))}
        sizes |= dict.fromkeys(drive_of(sweep).strings, (0, sweep.strength))
    field = np.zeros((2, 1 + len(posterior.theta)))  # Ω and Δ, as sums over the slots of the dynamics
    for string, weight in ansatz.dynamics.hamiltonian:
        axis, size = sizes.get(string, (0, 0))
        field[axis, weight.slot] += 2 * size * weight.factor
    size = math.hypot(*(vector := field @ values_of(posterior.theta))) or 1e-300
    return size, float(posterior.errors(vector @ field[:, 1:] / size, np.arange(len(posterior.theta))))


def _lock_rate(posterior: Posterior, lock: Counts, workers: Workers) -> tuple[float, float]:
    """1/T1ρ and its error: the slope of −log ⟨X⟩ in the fitted model, by least squares over the sweep's delays.

    ⟨X⟩ is half the difference between the starts in +X and −X, which tends to 0 even under a quantum bath.
    """
    plan = lock.plan[lock.sweeps["role"] == DELAY]  # type: ignore[index]
    plan = replace(plan, shots=np.full(len(plan), _SHOTS))
    both = plan + replace(plan, prep_bits=plan.prep_bits ^ (plan.prep_basis == CODE["X"]))
    block = circuit_block(both, (lock.sweeps["sweep"][0].qubit,), np.arange(len(both)))  # type: ignore[index]
    (means,) = posterior.means([block], workers)
    locked, slopes = (np.subtract(*np.split(column[1], 2)) for column in (means.values, means.slopes))
    # Each delay is weighed as in a fit of an exponential to data with equal errors.
    lever = np.linalg.pinv(np.vander(plan.duration, 2) * locked[:, None])[0]
    rate = -lever @ (locked * np.log(abs(locked) + 1e-300))
    return float(rate), float(posterior.errors(lever @ slopes, means.columns))
