"""A small chip, whose fits take a fraction of a second, and its runs as files."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import nmcore
from dashboard.screens.fit.inputs import File
from dashboard.screens.fit.store import FitStore
from nmcore.io.datasets import read_plan
from nmcore.io.model_file import parse_model
from nmcore.io.tables import PLAN, format_table

LAB_MODEL = nmcore.read_model(Path(__file__).parents[4] / "assets" / "lab" / "model.toml")
TEXT = """
name = "small"
time_unit = "us"
lattice = { sites = [[0, 0], [1, 0]], bonds = [[0, 1]] }
learn = { hamiltonian = ["Z0", "Z1"], scale = 0.3 }
device = { hamiltonian = { Z0 = 0.3, Z1 = -0.2 } }
"""


class Chip:
    model, model_file = parse_model(TEXT), File("small.toml", TEXT.encode())

    def __init__(self):
        rows = [
            f"{duration:.6g},{prep},{bits},II,{measure},200"
            for duration in np.linspace(0, 3.9873, 11)
            for prep, measure in (("XX", "XX"), ("XX", "YY"), ("ZZ", "ZZ"))
            for bits in ("01", "00")
        ]
        text = "\n".join([",".join(PLAN), *(f"{number},{row}" for number, row in enumerate(rows))])
        self.plan = read_plan(("plan.csv", text.encode()), 2)
        self.plan_file = self.table("plan.csv", self.plan)

    @staticmethod
    def table(name, data):
        return File(name, "".join(format_table(data)).encode())

    def counts(self, seed, z1=-0.2, **device):
        hamiltonian = self.model.device.hamiltonian | {nmcore.Pauli.parse("Z1"): z1}
        model = replace(self.model, device=replace(self.model.device, hamiltonian=hamiltonian, **device))
        return nmcore.run_plan(model, self.plan, seed=seed)

    def run(self, name, seed, z1=-0.2):
        return self.table(name, self.counts(seed, z1))

    def qiskit(self, name, seed, z1=-0.2):
        measured, counts = self.counts(seed, z1), {}
        (view,) = measured.views
        for row, (first, second), count in zip(view.row, view.outcome, view.count, strict=True):
            counts.setdefault(str(measured.plan.circuit[row]), {})[f"{second}{first}"] = int(count)
        return File(name, json.dumps(counts).encode())

    def spoilt_late(self, name):
        """A run in whose last durations λ[Z1] has the other sign."""
        late = self.plan.duration > 0.75 * self.plan.duration.max()
        return self.table(name, self.counts(1)[~late] + self.counts(2, z1=0.2)[late])


@pytest.fixture(scope="session")
def chip():
    return Chip()


@pytest.fixture
def open_fit(open_store, loop):
    def make(*files, model=LAB_MODEL, start=None):
        store = FitStore(open_store(model), start)
        store.settle = lambda: loop.until(lambda: not store.busy)
        store.drop = lambda *files: (store.add(files), store.settle())
        store.press = lambda remedy: (store.apply(remedy), store.settle())
        store.drop(*files)
        return store

    return make
