"""The manual's job of an atom array. `python -m tests.example_job assets/job.json.gz` writes it."""

import gzip
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import nmcore as nm
from nmcore.model.rydberg import C6
from tests.io.test_braket import batch, program

PAIR = nm.preset("rydberg", sites=2)
SPACING = (C6 / 55) ** (1 / 6)  # µm, at which a perfect machine has V = 55 rad/µs
TRUTH = {"λ[Omega]": 1.04, "λ[Delta]": 0.98, "λ[Offset]": 0.9, "λ[V]": 50.3 / 55}


def write_job(path):
    """The preset's two atoms under ramps of Ω at three detunings, as Bloqade saves them. 1% of shots have a vacancy."""
    rng, tasks = np.random.default_rng(0), []
    durations = rng.permutation(np.linspace(0.15, 2.5, 48).round(3))
    played = zip(durations, np.select([durations < 0.9, durations < 1.7], [24, -6], 5), strict=True)
    drives = [f"Omega(0:0 0.06:6 {end - 0.06:.3f}:6 {end}:0) Delta(0:{held} {end}:{held})" for end, held in played]
    fixed = {"prep_basis": "ZZ", "prep_bits": "00", "gates": "II", "meas_basis": "ZZ", "shots": 1000}
    plan = nm.read_table(pd.DataFrame({"circuit": range(48), "duration": durations, "drives": drives} | fixed), 2)
    counts = nm.run_plan(PAIR, plan, seed=1)
    for duration, own, row in zip(counts.plan.duration, counts.plan.drives, counts.marginal((0, 1)).T, strict=True):
        omega, delta = (np.transpose(own.waveforms[name]) for name in ("Omega", "Delta"))
        seen = rng.permutation(np.repeat(["11", "10", "01", "00"], row.astype(int)))
        shots = [("01", "0" + bits[1]) if rng.random() < 0.01 else ("11", bits) for bits in seen]
        tasks.append((program([[0, 0], [SPACING, 0]], omega, ([0, duration], [0, 0]), delta), shots))
    Path(path).write_bytes(gzip.compress(batch(*tasks).encode(), mtime=0))


if __name__ == "__main__":
    write_job(sys.argv[1])
