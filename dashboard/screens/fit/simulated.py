"""One experiment on a model's own device, as the files that a laboratory would have."""

from collections.abc import Iterator

from dashboard.screens.fit.inputs import File
from dashboard.shell.worker import Job
from nmcore.io.tables import Table, format_table
from nmcore.methods import Method, make_plan
from nmcore.model.parameters import Model
from nmcore.simulate.circuits import run_plan


def experiment(model: Model, method: Method, shots: float | None, seed: int, job: Job) -> Iterator[list[File]]:
    """The plan for that many shots in all, or the method's usual number, and the counts that are sampled for it."""
    plan = make_plan(model.structure, shots=shots, method=method)
    tables: dict[str, Table] = {
        "plan.csv": plan,
        "simulated-counts.csv": run_plan(model, plan, seed=seed, progress=job),
    }
    yield [File(name, "".join(format_table(table)).encode(), simulated=True) for name, table in tables.items()]
