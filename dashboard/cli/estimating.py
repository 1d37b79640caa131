"""Commands that read measured data."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import click

from dashboard.cli.frame import (
    Positive,
    columns,
    emit,
    jobs_option,
    json_option,
    make_method,
    method_option,
    model_argument,
    opened_model,
    progress_bar,
)

if TYPE_CHECKING:
    from nmcore import Fit


@click.command()
@model_argument
@click.argument("data_files", metavar="DATA...", nargs=-1, required=True)
@click.option("--plan", "plan_file", metavar="PLAN", help="The plan that marginals refer to.")
@method_option
@click.option("--degree", type=int, help="Fix the degree of the polynomials.")
@click.option("--max-duration", type=Positive(), help="Leave out longer durations.")
@click.option("--robust", is_flag=True, help="Find and replace outlying time points first.")
@click.option("--strict", is_flag=True, help="Exit with 1 unless the verdict is good.")
@jobs_option
@json_option
@click.option("-o", "--output", metavar="RESULT", help="Also write the result here, as JSON.")
def fit(
    model_file: str,
    data_files: tuple[str, ...],
    plan_file: str | None,
    method: str,
    degree: int | None,
    max_duration: float | None,
    robust: bool,
    strict: bool,
    jobs: int | None,
    as_json: bool,
    output: str | None,
) -> None:
    """Learn the model's parameters from counts, marginals or traces. Several files add up."""
    import nmcore
    from nmcore.errors import at
    from nmcore.io.results import fit_document, to_json
    from nmcore.io.tables import add_up, as_data

    chosen = make_method(method, degree=degree, max_duration=max_duration, robust=robust)
    with opened_model(model_file) as model:
        n_sites = model.structure.n_sites
        plan = nmcore.read_table(plan_file, n_sites) if plan_file else None
        if isinstance(plan, nmcore.Counts):
            raise nmcore.InputError("this table holds counts, not a plan. Give the plan that was run.", str(plan_file))
        parts = []
        for path in data_files:
            table = nmcore.read_table(path, n_sites, plan=plan if isinstance(plan, nmcore.Plan) else None)
            with at(path):
                parts.append(as_data(table))
        with progress_bar() as progress:
            result = nmcore.fit(model.structure, add_up(parts), method=chosen, jobs=jobs, progress=progress)
    document = [to_json(fit_document(result))]
    emit(document if as_json else _summary(result), None)
    if output and output != "-":
        emit(document, output)
    if strict and result.verdict != "good":
        raise SystemExit(1)


def _summary(result: "Fit") -> Iterator[str]:
    yield f"Verdict: {result.verdict}\n"
    yield from (f"  {reason}\n" for reason in result.reasons)
    rows = [("parameter", "value", "error", "unit", "verdict")]
    for estimate in result.estimates:
        power, time = estimate.quantity.power, result.time_unit or "time"
        unit = "" if not power else f"1/{time}" + (f"^{power}" if power > 1 else "")
        rows.append((str(estimate.quantity), *_rounded(estimate.value, estimate.error), unit, estimate.verdict))
    yield "\n"
    yield from columns(rows)


def _rounded(value: float | None, error: float | None) -> tuple[str, str]:
    """Two digits of the error, and the value to match."""
    if value is None or error is None:
        return " unknown", ""
    digits = 2 + math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) if value and error else 6
    return f"{value: #.{min(max(digits, 1), 12)}g}".replace(".e", "e").rstrip("."), f"{error:.2g}"
