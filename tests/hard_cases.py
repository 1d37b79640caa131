"""Ordinary kinds of data that invite a confident wrong number. Each gives a fit, and the truth of its numbers by name.

Times are in µs. The sweeps come from the closed forms of their curves, with readout errors of 0.02 and 0.04.
"""

import numpy as np
import pandas as pd
from scipy.optimize import brentq

import nmcore as nm
from nmcore.data.counts import View, outcomes
from tests.laboratory_devices import circuits

READOUT = {"P(1|0)[0]": 0.02, "P(0|1)[0]": 0.04}


def _explained(rng, curves, shots=1000):
    """`curves` maps each experiment to its delays and its true P(1)."""
    tables = [
        pd.DataFrame({"experiment": name, "delay_us": delay, "p1": rng.binomial(shots, 0.02 + 0.94 * p1) / shots})
        for name, (delay, p1) in curves.items()
    ]
    return nm.explain(nm.read_sweeps(pd.concat(tables).assign(shots=shots)), jobs=1).fit


def static_noise(rng):
    """Slow Gaussian noise ends the Ramsey fringe twenty times before the echo."""
    t1, fringe = rng.uniform(30, 100), rng.uniform(1.5, 4)
    t2, sigma = t1 * rng.uniform(0.5, 1.5), 0.5 / fringe**2
    long, short = np.linspace(0.2, 4 * t1, 50), np.linspace(0.02, 2.5 * fringe, 60)
    envelope = np.exp(-short / t2 - 2 * sigma * short**2)
    curves = {
        "t1": (long, np.exp(-long / t1)),
        "ramsey": (short, 0.5 + 0.5 * envelope * np.cos(rng.uniform(8, 16) / fringe * short)),
        "echo": (long, 0.5 - 0.5 * np.exp(-long / t2)),
    }
    t2_star = brentq(lambda t: t / t2 + 2 * sigma * t**2 - 1, 0, t2)
    return _explained(rng, curves), {"T1": t1, "T2*": t2_star, "T2echo": t2, "Σ[Z0, Z0]": sigma, **READOUT}


def warm(rng):
    """A qubit that is partly excited at rest, which looks just like readout error."""
    t1, excited = rng.uniform(30, 100), rng.uniform(0.03, 0.15)
    t2, contrast = t1 * rng.uniform(0.3, 1), 1 - 2 * excited
    long, short = np.linspace(0.2, 4 * t1, 50), np.linspace(0.1, 3 * t2, 80)
    curves = {
        "t1": (long, excited + contrast * np.exp(-long / t1)),
        "ramsey": (short, 0.5 + 0.5 * contrast * np.exp(-short / t2) * np.cos(rng.uniform(8, 20) / t2 * short)),
    }
    return _explained(rng, curves, shots=4000), {"T1": t1, "T2*": t2, **READOUT}


def _two_modes(rng, n_listed):
    slow = nm.Mode(rng.uniform(-1, 1), rng.uniform(0.5, 1.2), {"Z0": rng.uniform(0.7, 1.1)})
    weak = nm.Mode(rng.choice([-1, 1]) * rng.uniform(1.5, 8), rng.uniform(0.5, 3), {"Z0": rng.uniform(0.15, 0.4)})
    device = nm.Parameters({"Z0": rng.uniform(-1, 1), "X0": rng.uniform(0.3, 0.8)}, [slow, weak])
    structure = nm.Structure(nm.Lattice.of("chain", 1), ["Z0", "X0"], [["Z0", "Z0"]], modes=[["Z0"]] * n_listed)
    counts = nm.run_plan(nm.Model(structure, device), nm.make_plan(structure), seed=int(rng.integers(2**31)), jobs=1)
    return nm.fit(structure, counts, jobs=1), {
        str(quantity): device.value(quantity) for quantity in structure.quantities
    }


def unlisted_fast_mode(rng):
    """A weak, fast mode hides behind a listed one, and dominates the kernel's slope."""
    return _two_modes(rng, 1)


def listed_fast_mode(rng):
    """The same with both modes listed, where the cost has a second minimum."""
    return _two_modes(rng, 2)


def lone_duration(rng):
    """Ten short durations, and one so long that they cannot count its turns."""
    field, durations = rng.uniform(0.2, 0.8), [*np.linspace(0.2, 2, 10), 10 ** rng.uniform(2.5, 5)]
    plan = circuits([(t, "X", "0", "", basis) for t in durations for basis in "XY"], 200)
    means = np.where(np.arange(len(plan)) % 2, np.sin(2 * field * plan.duration), np.cos(2 * field * plan.duration))
    zeros = rng.binomial(plan.shots, (1 + means) / 2)
    rows, counts = np.repeat(np.arange(len(plan)), 2), np.column_stack([zeros, plan.shots - zeros]).ravel()
    data = nm.Counts(plan, (View((0,), rows, np.tile(outcomes(1), (len(plan), 1)), 1.0 * counts),))
    return nm.fit(nm.Structure(nm.Lattice.of("chain", 1), ["Z0"], time_unit="us"), data, jobs=1), {"λ[Z0]": field}


def random_counts(rng):
    """Two qubits on a shared mode, and about 30 counts of every outcome, at random."""
    strings = [str(rng.choice(list("XYZ"))) + str(qubit) for qubit in (0, 1)]
    terms = ["Z0", "Z1", *rng.choice(["X0", "Y1", "X0 X1", "Z0 Z1", "Y0 X1"], 2, replace=False).tolist()]
    structure = nm.Structure(nm.Lattice.of("chain", 2), terms, [[a, a] for a in strings], modes=[strings])
    plan = nm.make_plan(structure, method=nm.Likelihood(max_duration=1.2))
    rows, counts = np.repeat(np.arange(len(plan)), 4), rng.integers(1, 60, 4 * len(plan))
    data = nm.Counts(plan, (View((0, 1), rows, np.tile(outcomes(2), (len(plan), 1)), 1.0 * counts),))
    return nm.fit(structure, data, jobs=1)


HARD_CASES = (static_noise, warm, unlisted_fast_mode, listed_fast_mode, lone_duration)


def pulls(result, truth, verdicts=("good",)):
    """By name, how many error bars each number with one of these verdicts is off. An open sign is no miss."""
    numbers = {
        name: result[name] for name in truth if name in {str(getattr(e, "quantity", "")) for e in result.estimates}
    }
    numbers |= {one.name: one for one in result.lab if one.name in truth}
    return {
        name: (abs(one.value) - abs(truth[name]) if not one.sign_known else one.value - truth[name]) / one.error
        for name, one in numbers.items()
        if one.verdict in verdicts and one.error
    }
