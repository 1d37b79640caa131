"""The routine sweeps of one transmon, from the closed forms of their curves. Times are in µs."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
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

    def afternoon(self, rng, kind="averaged", **options):
        """T1, a Ramsey fringe from 1, and an echo from 0."""
        starts = {"t1": 1, "ramsey": 1, "echo": 0}
        return {name: getattr(self, kind)(name, rng, start=start, **options) for name, start in starts.items()}


def as_saved_abroad(table):
    """Two columns, in ns, with semicolons and decimal commas."""
    swept = table[~table.experiment.str.startswith("cal")]
    columns = {"Delay (ns)": swept.delay_us * 1e3, "P(1)": swept.p1}
    return pd.DataFrame(columns).to_csv(sep=";", decimal=",", index=False)
