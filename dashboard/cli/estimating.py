"""Commands that read measured data."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import click

from dashboard.cli.frame import (
    F,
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
    from nmcore import Fit, Model
    from nmcore.data.dataset import Dataset
    from nmcore.lab.choices import Choices


def data_options(command: F) -> F:
    """The data files and how to read them."""
    files = click.argument("data_files", metavar="DATA...", nargs=-1, required=True)
    window = click.option("--max-duration", type=Positive(), help="Leave out longer durations.")
    swept = "That of sweeps whose table does not say: t1, ramsey, echo, or a train such as cpmg16."
    experiment = click.option("--experiment", metavar="NAME", help=swept)
    return files(plan_option(bit_order_option(experiment(window(command)))))


def result_options(command: F) -> F:
    strict = click.option("--strict", is_flag=True, help="Exit with 1 unless the verdict is good.")
    formats = "Also save the result: whole (.json), as a table (.csv) or a model (.toml)."
    output = click.option("-o", "--output", metavar="RESULT", help=formats)
    report = click.option("--report", metavar="FILE", help="Also write a self-contained HTML report.")
    return strict(jobs_option(json_option(output(report(command)))))


@click.command()
@model_argument
@data_options
@method_option(None, "likelihood, or series with --degree or --robust")
@click.option("--degree", type=int, help="Fix the degree of the polynomials. Implies the series.")
@click.option("--robust", is_flag=True, help="Find and replace outlying time points first. Implies the series.")
@click.option("--quick", is_flag=True, help="Skip the diagnoses: proposals, systematic errors and the kind of noise.")
@result_options
def fit(
    model_file: str,
    data_files: tuple[str, ...],
    plan_file: str | None,
    bit_order: str | None,
    experiment: str | None,
    method: str | None,
    degree: int | None,
    max_duration: float | None,
    robust: bool,
    quick: bool,
    strict: bool,
    jobs: int | None,
    as_json: bool,
    output: str | None,
    report: str | None,
) -> None:
    """Learn the model's parameters from counts, marginals, traces, sweeps, Qiskit's JSON or .npz. Files add up."""
    from nmcore.io.result_file import result_format
    from nmcore.lab.choices import Choices
    from nmcore.lab.fitting import Fitter

    method = method or ("series" if degree is not None or robust else "likelihood")
    estimator = make_method(method, degree=degree, max_duration=max_duration, robust=robust)
    chosen = Choices(estimator.quick() if quick else estimator)
    if output not in (None, "-"):
        result_format(output)
    with opened_model(model_file) as model:
        dataset = read_files(data_files, model.structure.n_sites, plan_file, bit_order, experiment)
        with progress_bar() as progress:
            result = Fitter(model.structure, chosen, jobs).fit(dataset, progress)
    deliver(result, model, chosen, dataset, as_json, output, report, strict)


def read_files(
    data_files: tuple[str, ...], n_sites: int, plan_file: str | None, bit_order: str | None, experiment: str | None
) -> "Dataset":
    from nmcore.io.datasets import read_data
    from nmcore.lab.history import date_of, in_order

    dataset = read_data(
        in_order(data_files, date_of, str), n_sites, plan=plan_file, bit_order=bit_order, experiment=experiment
    )
    for remark in dataset.notes:
        note(f"Note: {remark}")
    return dataset


def deliver(
    result: "Fit",
    model: "Model",
    chosen: "Choices",
    dataset: "Dataset",
    as_json: bool,
    output: str | None,
    report: str | None,
    strict: bool,
    further: dict[str, Any] | None = None,
    ending: str = "",
) -> None:
    """Save and print a fit. Its JSON also gets the `further` keys, and its summary the `ending`."""
    from nmcore.io.result_file import format_result, result_format

    output = None if output == "-" else output
    origin = chosen.origin(model, dataset) | (further or {}) if as_json or output or report else None
    # Files come first, since a closed pipe (`| head`) ends the command. The fit is printed even if they fail.
    try:
        if output:
            emit([format_result(result, model, result_format(output), origin=origin)], output)
        if report:
            from dashboard.report.page import format_report

            emit([format_report(result, origin)], report)
    finally:
        emit([format_result(result, model, ".json", origin=origin)] if as_json else _summary(result), None)
    if ending and not as_json:
        click.echo(ending)
    if strict and result.verdict != "good":
        raise SystemExit(1)


def _summary(result: "Fit") -> Iterator[str]:
    from dashboard.report.words import findings, table

    yield f"Verdict: {result.verdict}\n"
    yield from (f"  {reason}\n" for reason in result.reasons)
    yield from (f"  {advice(remedy)}\n" for remedy in result.remedies if not remedy.changes_model)
    yield "\n"
    yield from columns(table(result))
    if found := findings(result):
        yield "\n"
        yield from (f"{finding}\n" for finding in found)
    if result.engine:
        yield f"\nComputed by the {result.engine} engine.\n"
