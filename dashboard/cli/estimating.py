"""Commands that read measured data."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import click

from dashboard.cli.answers import give
from dashboard.cli.frame import (
    Command,
    Refusal,
    advice,
    bit_order_option,
    check_apart,
    columns,
    emit,
    jobs_option,
    json_option,
    make_method,
    method_option,
    model_argument,
    note,
    number,
    opened_model,
    plan_option,
    progress_bar,
    writing,
)

if TYPE_CHECKING:
    from nmcore import Fit, Model
    from nmcore.data.dataset import Dataset

_MOST_REMARKS = 12  # under one heading, so that a whole chip's do not push its table off the screen


def fitting_options(command: Command) -> Command:
    """What `fit` and `explain` share: the data and how to read it, and what to do with the result."""
    for option in (
        click.option("--report", metavar="FILE", help="Also write a self-contained HTML report."),
        click.option(
            "-o",
            "--output",
            metavar="RESULT",
            help="Also save the result: whole (.json), as a table (.csv) or a model (.toml).",
        ),
        json_option,
        jobs_option,
        click.option("--strict", is_flag=True, help="Exit with 1 unless the verdict is good."),
        click.option("--max-duration", type=number, help="Leave out longer durations."),
        click.option(
            "--column",
            "columns",
            metavar="NAME=VARIABLE",
            multiple=True,
            help="Which variable of the files is a sweep's delay, i, q, p1, signal and so on: delay_ns=x0.",
        ),
        click.option(
            "--experiment",
            metavar="NAME",
            help="That of sweeps that do not say: t1, ramsey, echo, rabi, spinlock, or a train such as cpmg16.",
        ),
        bit_order_option,
        plan_option,
        click.argument("data_files", metavar="DATA...", nargs=-1, required=True),
    ):
        command = option(command)
    return command


@click.command()
@model_argument
@method_option("likelihood, or series with --degree or --robust")
@click.option("--degree", type=int, help="Fix the degree of the polynomials. Implies the series.")
@click.option("--robust", is_flag=True, help="Find and replace outlying time points first. Implies the series.")
@click.option("--quick", is_flag=True, help="Skip the diagnoses: proposals, systematic errors and the kind of noise.")
@fitting_options
def fit(model_file: str, method: str | None, degree: int | None, robust: bool, quick: bool, **shared: Any) -> None:
    """Learn the model's parameters from counts, marginals, traces or sweeps. Files add up, as do a folder's."""
    from nmcore.lab.choices import Choices
    from nmcore.lab.fitting import Fitter

    method = method or ("series" if degree is not None or robust else "likelihood")
    estimator = make_method(method, degree=degree, max_duration=shared["max_duration"], robust=robust)
    chosen = Choices(estimator.quick() if quick else estimator)
    model = opened_model(model_file)
    dataset = read_files(model.structure.n_sites, **shared)
    with progress_bar() as progress:
        result = Fitter(model.structure, chosen, shared["jobs"]).fit(dataset, progress)
    deliver(result, model, chosen.origin(model, dataset), **shared)


def read_files(n_sites: int, data_files: list[str], plan_file: str, columns: list[str], **given: Any) -> "Dataset":
    """The data that the `fitting_options` name, oldest first. Remarks on the reading go to standard error."""
    from nmcore.io.datasets import read_data
    from nmcore.io.result_file import result_format
    from nmcore.lab.history import date_of, in_order

    result_format(given["output"] or "")  # An unknown extension is refused before the fit, and not after it.
    if wrong := [column for column in columns if "=" not in column]:
        raise Refusal(f'--column takes NAME=VARIABLE, as in delay=x0, and not "{wrong[0]}".')
    dataset = read_data(
        list(in_order(data_files, date_of, str)),
        n_sites,
        plan=plan_file,
        bit_order=given["bit_order"],
        experiment=given["experiment"],
        time_unit=given.get("time_unit"),
        columns=dict(column.split("=", 1) for column in columns),
    )
    check_apart(filter(None, (given["output"], given["report"])), dataset.files)  # A folder's are known only now.
    for remark in dataset.notes:
        note(f"Note: {remark}")
    return dataset


def deliver(
    result: "Fit",
    model: "Model",
    origin: Any,
    *ending: str,
    as_json: bool,
    output: str,
    report: str,
    strict: bool,
    **_: Any,
) -> None:
    """Save and print a fit as the `fitting_options` ask. Its summary is followed by the `ending`."""
    from nmcore.io.result_file import write_result
    from nmcore.io.results import fit_document

    # Files come first, since a closed pipe (`| head`) ends the command. The fit is printed even if they fail.
    try:
        if output and output != "-":
            with writing():
                write_result(result, model, output, origin=origin)
        if report:
            from dashboard.report.page import format_report

            emit([format_report(result, origin)], report)
    finally:
        give((lambda: fit_document(result, origin), [*summary(result), *ending]), as_json)
    for what, path in (("result", output), ("report", report)):
        if path not in (None, "-"):
            note(f"The {what} is in {path}.")
    if strict and result.verdict != "good":
        raise SystemExit(1)


def summary(result: "Fit") -> Iterator[str]:
    """The verdict in one sentence, the numbers, and only then the remarks."""
    from nmcore.notebook.words import chip_table, parameter_table, remarks

    yield f"Verdict: {result.verdict}. {result.summary}\n\n"
    yield from columns((chip := chip_table(result)) or parameter_table(result))
    tries = (advice(remedy) for remedy in result.remedies if not remedy.changes_model)
    for heading, lines in remarks(result, *tries).items():
        if chip and len(lines) > _MOST_REMARKS + 1:
            lines[_MOST_REMARKS:] = [f"{len(lines) - _MOST_REMARKS} more are in the report, and in --json."]
        yield "\n  ".join([f"\n{heading}:", *lines]) + "\n"
    if result.engine:
        yield f"\nComputed by the {result.engine} engine.\n"
