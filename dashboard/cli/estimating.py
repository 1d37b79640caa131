"""Commands that read measured data."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import click

from dashboard.cli.frame import (
    Positive,
    advice,
    bit_order_option,
    columns,
    emit,
    jobs_option,
    json_option,
    make_method,
    method_option,
    model_argument,
    note,
    opened_model,
    plan_option,
    progress_bar,
)

if TYPE_CHECKING:
    from nmcore import Fit


@click.command()
@model_argument
@click.argument("data_files", metavar="DATA...", nargs=-1, required=True)
@plan_option
@bit_order_option
@method_option(None, "likelihood, or series with --degree or --robust")
@click.option("--degree", type=int, help="Fix the degree of the polynomials. Implies the series.")
@click.option("--max-duration", type=Positive(), help="Leave out longer durations.")
@click.option("--robust", is_flag=True, help="Find and replace outlying time points first. Implies the series.")
@click.option("--strict", is_flag=True, help="Exit with 1 unless the verdict is good.")
@jobs_option
@json_option
@click.option(
    "-o",
    "--output",
    metavar="RESULT",
    help="Also save the result: whole (.json), as a table (.csv) or a model (.toml).",
)
@click.option("--report", metavar="FILE", help="Also write a self-contained HTML report.")
def fit(
    model_file: str,
    data_files: tuple[str, ...],
    plan_file: str | None,
    bit_order: str | None,
    method: str | None,
    degree: int | None,
    max_duration: float | None,
    robust: bool,
    strict: bool,
    jobs: int | None,
    as_json: bool,
    output: str | None,
    report: str | None,
) -> None:
    """Learn the model's parameters from counts, marginals, traces, Qiskit's JSON or .npz. Several files add up."""
    from nmcore.io.datasets import read_data
    from nmcore.io.result_file import format_result, result_format
    from nmcore.lab.choices import Choices
    from nmcore.lab.fitting import Fitter
    from nmcore.lab.history import date_of, in_order

    method = method or ("series" if degree is not None or robust else "likelihood")
    chosen = Choices(make_method(method, degree=degree, max_duration=max_duration, robust=robust))
    output = None if output == "-" else output
    suffix = result_format(output) if output else ""
    with opened_model(model_file) as model:
        dataset = read_data(
            in_order(data_files, date_of, str), model.structure.n_sites, plan=plan_file, bit_order=bit_order
        )
        for remark in dataset.notes:
            note(f"Note: {remark}")
        with progress_bar() as progress:
            result = Fitter(model.structure, chosen, jobs).fit(dataset, progress)
    origin = chosen.origin(model, dataset) if as_json or output or report else None
    # Files come first, since a closed pipe (`| head`) ends the command. The fit is printed even if they fail.
    try:
        if output:
            emit([format_result(result, model, suffix, origin=origin)], output)
        if report:
            from dashboard.report.page import format_report

            emit([format_report(result, origin)], report)
    finally:
        emit([format_result(result, model, ".json", origin=origin)] if as_json else _summary(result), None)
    if strict and result.verdict != "good":
        raise SystemExit(1)


def _summary(result: "Fit") -> Iterator[str]:
    from dashboard.report.words import findings, table

    yield f"Verdict: {result.verdict}\n"
    yield from (f"  {reason}\n" for reason in result.reasons)
    yield from (f"  {advice(remedy)}\n" for remedy in result.remedies)
    yield "\n"
    yield from columns(table(result))
    if found := findings(result):
        yield "\n"
        yield from (f"{finding}\n" for finding in found)
    if result.engine:
        yield f"\nComputed by the {result.engine} engine.\n"
