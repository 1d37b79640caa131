"""One experiment on a model's own device, as the files that a laboratory would have."""

from collections.abc import Iterator

from dashboard.screens.fit.inputs import Batch, File
from dashboard.shell.worker import Job
from nmcore.io.tables import Table, format_table
from nmcore.methods import make_plan
from nmcore.model.parameters import Model
from nmcore.simulate.circuits import run_plan


def experiment(model: Model, shots: float | None, seed: int, job: Job) -> Iterator[Batch]:
    """The likelihood's plan for that many shots in all, or for its usual number, and counts that are sampled for it."""

    def file(name: str, table: Table) -> File:
        return File(name, "".join(format_table(table)).encode(), simulated=True)

    plan = make_plan(model.structure, shots=shots)
    yield Batch((file("simulated-counts.csv", run_plan(model, plan, seed=seed, progress=job)),), file("plan.csv", plan))
