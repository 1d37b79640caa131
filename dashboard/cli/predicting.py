"""Commands that put a saved fit to use."""

from typing import Any

import click

from dashboard.cli.answers import Answer, answering
from dashboard.cli.frame import columns, jobs_option, number, plan_argument, progress_bar, warn

result_argument = click.argument("result_file", metavar="RESULT")


@click.command()
@result_argument
@plan_argument
@jobs_option
@answering
def predict(result_file: str, plan_file: str, jobs: int | None) -> Answer:
    """Predict each qubit's mean in each circuit of a plan, from a result (JSON). Bit 0 counts as +1, and 1 as −1."""
    from nmcore import read_result, read_table
    from nmcore.errors import at
    from nmcore.io.results import prediction_document

    result = read_result(result_file)
    with at(result_file):
        n_sites = result.require_posterior().ansatz.structure.n_sites
    table: Any = read_table(plan_file, n_sites)
    with at(plan_file), progress_bar() as progress:
        means = result.predict(getattr(table, "plan", table), jobs=jobs, progress=progress)  # Counts have a plan too.
    warn(*means.reasons)
    return lambda: prediction_document(means), [
        means.to_frame().to_csv(index=False, float_format="%.6g", lineterminator="\n")
    ]


@click.command()
@result_argument
@click.option("--duration", type=number, required=True, help="How long the qubits idle, in the model's unit.")
@click.option(
    "--max-pulses", type=click.IntRange(0), help="The most pulses on a qubit.  [default: hardware.max_pulses, or 64]"
)
@jobs_option
@answering
def decouple(result_file: str, **options: Any) -> Answer:
    """Rank trains of pulses by the coherence that a result (JSON) predicts them to keep."""
    from nmcore import read_result
    from nmcore.io.results import ranking_document
    from nmcore.notebook.words import train_table

    result = read_result(result_file)
    with progress_bar() as progress:
        ranking = result.decouple(**options, progress=progress)
    warn(*ranking.reasons)
    return lambda: ranking_document(ranking, result.time_unit), columns(train_table(ranking))
