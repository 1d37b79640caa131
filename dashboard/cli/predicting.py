"""Commands that put a saved fit to use."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import click

from dashboard.cli.frame import Positive, columns, emit, jobs_option, json_option, note, output_option, progress_bar

if TYPE_CHECKING:
    from nmcore.estimate.predictions import Prediction, Ranking

result_argument = click.argument("result_file", metavar="RESULT")


@click.command()
@result_argument
@click.argument("plan_file", metavar="PLAN")
@jobs_option
@json_option
@output_option
def predict(result_file: str, plan_file: str, jobs: int | None, as_json: bool, output: str | None) -> None:
    """Predict each qubit's mean in each circuit of a plan, from a result (JSON). Bit 0 counts as +1, and 1 as −1."""
    from nmcore.data.counts import Counts
    from nmcore.errors import at
    from nmcore.estimate.predictions import posterior_of
    from nmcore.io.results import prediction_document, to_json
    from nmcore.io.saved_fit import read_result
    from nmcore.io.tables import read_table

    result = read_result(result_file)
    with at(result_file):
        n_sites = posterior_of(result).ansatz.structure.n_sites
    table = read_table(plan_file, n_sites)
    with at(plan_file), progress_bar() as progress:
        plan = table.plan if isinstance(table, Counts) else table
        found = result.predict(plan, jobs=jobs, progress=progress)  # type: ignore[arg-type]
    _warn(found)
    as_json = as_json or (output or "").lower().endswith(".json")
    emit([to_json(prediction_document(found))] if as_json else _table(found), output)


def _table(found: "Prediction") -> Iterator[str]:
    yield "circuit,qubit,value,error\n"
    for circuit, values, errors in zip(found.circuit.tolist(), found.value.tolist(), found.error.tolist(), strict=True):
        pairs = enumerate(zip(values, errors, strict=True))
        yield "".join(f"{circuit},{qubit},{value:.6f},{error:.3g}\n" for qubit, (value, error) in pairs)


@click.command()
@result_argument
@click.option("--duration", type=Positive(), required=True, help="How long the qubits idle, in the model's unit.")
@click.option(
    "--max-pulses", type=click.IntRange(0), help="The most pulses on a qubit.  [default: hardware.max_pulses, or 64]"
)
@jobs_option
@json_option
@output_option
def decouple(
    result_file: str, duration: float, max_pulses: int | None, jobs: int | None, as_json: bool, output: str | None
) -> None:
    """Rank trains of pulses by the coherence that a result (JSON) predicts them to keep."""
    from nmcore.errors import at
    from nmcore.estimate.predictions import posterior_of
    from nmcore.io.results import ranking_document, to_json
    from nmcore.io.saved_fit import read_result

    result = read_result(result_file)
    with at(result_file):
        posterior_of(result)
    with progress_bar() as progress:
        found = result.decouple(duration, max_pulses=max_pulses, jobs=jobs, progress=progress)
    _warn(found)
    as_json = as_json or (output or "").lower().endswith(".json")
    emit([to_json(ranking_document(found, result.time_unit))] if as_json else _ranking(found), output)


def _ranking(found: "Ranking") -> Iterator[str]:
    from nmcore.labels import measured

    rows = [(train.name, measured(train.coherence, train.error), train.pulses) for train in found.trains]
    return columns([("train", "coherence ± error", "pulses"), *rows])


def _warn(found: "Prediction | Ranking") -> None:
    for reason in found.reasons:
        note(f"Warning: {reason}")
