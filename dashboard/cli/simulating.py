"""Commands that run the model's simulated device."""

from typing import Any

import click

from dashboard.cli.frame import (
    ManyShots,
    Output,
    emit,
    jobs_option,
    json_option,
    make_method,
    method_option,
    model_argument,
    note,
    number,
    opened_model,
    output_option,
    plan_argument,
    progress_bar,
    seed_option,
    whole,
)
from dashboard.cli.workers import kept_rows, worker_options, workers


@click.command()
@model_argument
@click.argument("traces")  # This table may be filled in place.
@click.option("--tolerance", type=number, default=1e-5, show_default=True, help="The largest error of a value.")
@jobs_option
@output_option
def trace(model_file: str, traces: str, output: Output, **options: Any) -> None:
    """Fill a table of traces with the device's noise-free values."""
    from nmcore import exact_traces
    from nmcore.io.tables import read_traces_to_fill

    model = opened_model(model_file)
    sheet, wanted = read_traces_to_fill(traces, model.structure.n_sites)
    with progress_bar() as progress:
        filled = exact_traces(model, wanted, **options, progress=progress)
    emit([sheet.with_column("value", [f"{value:.15g}" for value in filled.value + 0.0])], output)


@click.command()
@model_argument
@plan_argument
@seed_option
@jobs_option
@output_option
def simulate(model_file: str, plan_file: str, output: Output, **options: Any) -> None:
    """Run a plan on the simulated device.

    Circuits give counts on up to 4 qubits and marginals on more. A trace plan gives sampled traces.
    """
    from nmcore import Counts, InputError, read_table, run_plan
    from nmcore.io.tables import format_table

    model = opened_model(model_file)
    plan = read_table(plan_file, model.structure.n_sites)
    if isinstance(plan, Counts):
        raise InputError("this table holds counts, not a plan. Make one with `nmlearn plan`.", plan_file)
    with progress_bar() as progress:
        data = run_plan(model, plan, **options, progress=progress)
    emit(format_table(data), output)
    if isinstance(data, Counts) and not data.is_full:
        note(f"These are marginals: fit them with --plan {plan_file}.")


@click.command(cls=ManyShots)
@model_argument
@method_option("series, or likelihood for a model that only it can learn")
@click.option("--shots", type=whole, multiple=True, metavar="S...", help="Total shots of each point.")
@click.option("--repeats", type=int, help="Simulated experiments for each point.  [default: up to 10]")
@seed_option
@worker_options
@json_option
@output_option
def converge(
    model_file: str,
    method: str,
    shots: list[float],
    repeats: int | None,
    seed: int,
    jobs: int,
    scheduler: str,
    **answer: Any,
) -> None:
    """Measure the true error of a method against total shots."""
    from nmcore.methods import usual_method
    from nmcore.studies.converge import converge

    model = opened_model(model_file)
    with (
        progress_bar() as progress,
        workers(jobs, scheduler) as executor,
        kept_rows({"shots": "g", "group": "", "rms": ".3g", "bias": ".3g"}, **answer) as rows,
    ):
        chosen = make_method(method) if method else usual_method(model.structure)
        usual_shots, usual_repeats = chosen.sweep(model.structure)
        for point in converge(
            model,
            shots=shots or usual_shots,
            method=chosen,
            repeats=usual_repeats if repeats is None else repeats,
            seed=seed,
            executor=executor,
            jobs=1 if executor else jobs,
            progress=progress,
        ):
            rows += [
                {"shots": point.shots, "group": str(group), **vars(error)}
                for group, error in (*point.errors.items(), *point.named.items())
            ]
            note(f"{point.shots:g} shots: done.")
