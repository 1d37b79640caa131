"""The routine sweeps of one transmon, from the closed forms of their curves. Times are in µs."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.linalg import expm
from scipy.optimize import brentq


@dataclass(frozen=True)
class Transmon:
    t1: float = 7.6
    t2: float = 14.0
    sigma: float = 1e-3
    field: float = 0.52

    @classmethod
    def random(cls, rng):
        t1 = rng.uniform(6, 14)
        return cls(t1, t1 * rng.uniform(1, 1.7), rng.uniform(1e-3, 3e-3), rng.uniform(0.3, 1.5))

    @property
    def t2_star(self):
        return brentq(lambda t: t / self.t2 + 2 * self.sigma * t**2 - 1, 0, self.t2)

    def p1(self, experiment, delay, start):
        """A curve that begins at `start`, which is 0 or 1."""
        if experiment == "t1":
            return 1 - start + (2 * start - 1) * np.exp(-delay / self.t1)
        fringe = np.exp(-2 * self.sigma * delay**2) * np.cos(2 * self.field * delay) if experiment == "ramsey" else 1
        return 0.5 + (start - 0.5) * np.exp(-delay / self.t2) * fringe

    def counted(self, experiment, rng, *, start=1, shots=1000, points=60, first=0.16):
        delay = np.linspace(first, 45, points)
        p1 = rng.binomial(shots, 0.02 + 0.94 * self.p1(experiment, delay, start)) / shots
        return pd.DataFrame({"experiment": experiment, "delay_us": delay, "p1": p1, "shots": shots})

    def averaged(self, experiment, rng, *, start=1, noise=0.014, points=60, calibrated=True):
        """With an offset and a scale of its own."""
        delay = np.linspace(0.16, 45, points)
        kinds, p1 = [experiment] * points, self.p1(experiment, delay, start)
        if calibrated:
            kinds, delay, p1 = [*kinds, "cal0", "cal1"], np.append(delay, [0, 0]), np.append(p1, [0, 1])
        signal = rng.uniform(-0.08, 0.08) + rng.uniform(0.8, 1.1) * p1 + rng.normal(0, noise, len(p1))
        return pd.DataFrame({"experiment": kinds, "delay_us": delay, "p1": signal, "p1_error": noise})

    def raw(self, experiment, rng):
        """I and Q. A fringe starts at any phase, and that of an "advancing echo" turns with the delay."""
        delay = np.linspace(0.16, 45, rng.integers(60, 120))
        p1 = self.p1("echo" if "echo" in experiment else experiment, delay, 1)
        if experiment in ("ramsey", "advancing echo"):
            turning = 2 * self.field if experiment == "ramsey" else rng.uniform(0.4, 1.5)
            envelope = replace(self, field=0).p1(experiment, delay, 1) - 0.5
            p1 = 0.5 + envelope * np.cos(turning * delay + rng.uniform(0, 2 * np.pi))
        return pd.DataFrame({"experiment": experiment, "delay_us": delay, **in_the_plane(p1, rng)})

    def driven(self, rabi, detuning, delay):
        """P(1) by the Bloch equations, under a drive of `rabi` MHz that is `detuning` MHz above the nominal one."""
        x, z = 2 * np.pi * rabi, 2 * np.pi * detuning + 2 * self.field
        down, fade = 1 / self.t1, 1 / self.t2
        bloch = np.array([[-fade, -z, 0, 0], [z, -fade, -x, 0], [0, x, -down, down], [0, 0, 0, 0]])
        return (1 - expm(np.multiply.outer(delay, bloch))[..., 2, 2:].sum(axis=-1)) / 2

    def chevron(self, rabi, rng, *, raw=False, lines=11, points=31):
        """About five periods on resonance, at detunings to 1.5 Rabi frequencies from the nominal frequency."""
        delay, detunings = np.linspace(0, 5 / rabi, points), np.linspace(-1.5, 1.5, lines) * rabi
        p1 = np.concatenate([self.driven(rabi, detuning, delay) for detuning in detunings])
        read = in_the_plane(p1, rng) if raw else {"p1": rng.binomial(500, 0.02 + 0.94 * p1) / 500, "shots": 500}
        settings = {"delay_us": np.tile(delay, lines), "detuning_MHz": detunings.repeat(points)}
        return pd.DataFrame({"experiment": "rabi", **settings, **read})

    def afternoon(self, rng, kind="averaged", **options):
        """T1, a Ramsey fringe from 1, and an echo from 0."""
        starts = {"t1": 1, "ramsey": 1, "echo": 0}
        return {name: getattr(self, kind)(name, rng, start=start, **options) for name, start in starts.items()}


def as_saved_abroad(table):
    """Two columns, in ns, with semicolons and decimal commas."""
    swept = table[~table.experiment.str.startswith("cal")]
    columns = {"Delay (ns)": swept.delay_us * 1e3, "P(1)": swept.p1}
    return pd.DataFrame(columns).to_csv(sep=";", decimal=",", index=False)


def in_the_plane(p1, rng, noise=0.02):
    """I and Q in volts, with a random offset, scale and angle. The noise is stronger along one random axis."""
    offset, step, axis = (rng.uniform(0.5, 2) * np.exp(2j * np.pi * rng.random()) for _ in range(3))
    scatter = axis / abs(axis) * (rng.normal(size=len(p1)) + 1j * rng.uniform(0.5, 1) * rng.normal(size=len(p1)))
    signal = 10 ** rng.uniform(-5, 3) * (offset + step * (p1 + noise * scatter))
    return {"I (V)": signal.real, "Q (V)": signal.imag}


def spin_locks(strengths, noise, memory, rng, *, t1=60.0, trajectories=20_000):
    """Locks at these strengths in MHz, under b(t) Z, where b is an Ornstein–Uhlenbeck process that is sampled.

    Its correlation is noise² e^{−|τ| / memory}. The Bloch vector of each trajectory is turned step by step.
    """
    step, tables = 0.02, []
    for strength in strengths:
        field, p1, kept = rng.normal(0, noise, trajectories), [], np.exp(-step / memory)
        x, y, z = np.ones(trajectories), np.zeros(trajectories), np.zeros(trajectories)
        for count in range(1501):
            p1 += [(1 - x.mean()) / 2] * (count % 50 == 0)
            across = (x + 1j * y) * np.exp(step * (2j * field - 0.5 / t1))
            locked = (across.imag + 1j * (1 - (1 - z) * np.exp(-step / t1))) * np.exp(2j * np.pi * strength * step)
            x, y, z = across.real, locked.real, locked.imag
            field = kept * field + noise * np.sqrt(1 - kept**2) * rng.normal(size=trajectories)
        read = rng.binomial(500, 0.02 + 0.94 * np.array(p1)) / 500
        columns = {"delay_us": np.arange(31.0), "amplitude_MHz": strength, "p1": read, "shots": 500}
        tables.append(pd.DataFrame({"experiment": "spinlock", **columns}))
    return pd.concat(tables)
