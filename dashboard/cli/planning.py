"""The command that plans an experiment."""

import math
from typing import TYPE_CHECKING, Any

import click

from dashboard.cli.frame import (
    Output,
    Refusal,
    columns,
    emit,
    jobs_option,
    make_method,
    method_option,
    model_argument,
    note,
    number,
    opened_model,
    output_option,
    progress_bar,
    warn,
    whole,
)

if TYPE_CHECKING:
    from nmcore import Structure

_MOST_NAMED = 20


@click.command()
@model_argument
@method_option("likelihood, or series with --traces")
@click.option("--shots", type=whole, help="Shots in all.  [default: 1e6]")
@click.option(
    "--precision",
    metavar="E",
    type=number,
    help="Take the shots that bring every statistical error within E, in units of learn.scale.",
)
@click.option("--confidence", type=float, default=0.95, show_default=True, help="How surely, with --precision.")
@click.option("--rate", type=number, default=1000, show_default=True, help="Shots per second, for the wall time.")
@click.option("--max-duration", type=number, help="The longest duration.  [default: from learn.scale]")
@click.option("--times", type=int, help="How many durations.")
@click.option("--spacing", type=click.Choice(["chebyshev", "uniform"]), help="How a series' durations are spread.")
@click.option("--from", "result_file", metavar="RESULT", help="Put the shots where they teach most, given this fit.")
@click.option("--traces", is_flag=True, help="List traces, not circuits. Without --shots they are meant to be exact.")
@jobs_option
@output_option
def plan(
    model_file: str,
    method: str | None,
    shots: float | None,
    precision: float | None,
    confidence: float,
    rate: float,
    result_file: str | None,
    traces: bool,
    jobs: int | None,
    output: Output,
    **options: Any,
) -> None:
    """Write the circuits to run."""
    from nmcore import make_plan, make_trace_plan, read_result
    from nmcore.io.tables import format_table
    from nmcore.methods import usual_method

    if shots and precision:
        raise Refusal("--shots and --precision both set the number of shots. Give one of them.")
    if traces and (precision or result_file):
        raise Refusal("--precision and --from are for circuits. Leave them out, or --traces.")
    earlier = read_result(result_file) if result_file else None
    structure = opened_model(model_file).structure
    name = method or (usual_method(structure).name if traces else "likelihood")
    chosen = make_method(name, **options)
    if precision:
        shots = _shots_for(structure, chosen, precision, confidence, rate, jobs)
    made: Any
    if traces:
        made = make_trace_plan(structure, shots=shots, method=chosen)
    else:
        made = make_plan(structure, shots=shots, method=chosen, earlier=earlier)
    _warn_of_gaps(structure, chosen, made, traces)
    emit(format_table(made), output)
    size = f"{len(made):,} rows" if traces else f"{len(made):,} circuits, {made.shots.sum():,} shots"
    note(f"{size}, durations up to {made.duration.max():g}, for --method {name}.")
    if structure.is_idle and name == "likelihood" and not (traces or options["max_duration"]):
        note("That is 100 / learn.scale. If you know T1 roughly, give two to three times it as --max-duration.")


def _warn_of_gaps(structure: "Structure", method: Any, made: Any, traces: bool) -> None:
    """Say what the plan that was `made` cannot learn."""
    from nmcore import Hardware
    from nmcore.labels import listing
    from nmcore.planning.driven import open_signs

    if structure.hardware != Hardware() and (lost := method.unlearnable(structure, made)):
        warn(f"within the limits of [hardware], this plan cannot learn {listing(lost, _MOST_NAMED)}.")
    groups = open_signs(structure, made) if structure.named and not traces else []
    # A control's gain is positive, which settles the signs that go with its own.
    if groups := [group for group in groups if not any(term.control for term in group)]:
        signs = ", nor of ".join(", ".join(map(str, group)) + " together" * (len(group) > 1) for group in groups)
        settled = all(any(map(structure.guess.get, group)) for group in groups)
        note(f"No circuit shows the sign of {signs}. learn.guess {'settles' if settled else 'can settle'} that.")


def _shots_for(
    structure: "Structure", method: Any, precision: float, confidence: float, rate: float, jobs: Any
) -> float:
    """The shots that bring every statistical error within `precision`. Their budget goes to standard error."""
    from nmcore import forecast
    from nmcore.data.plan import MAX_SHOTS
    from nmcore.methods.budget import wall_time
    from nmcore.tomography.constants import structure_constants

    def cells(shots: float) -> tuple[str, str]:
        return f"{shots:.2g}" if shots < math.inf else "none is enough", wall_time(shots, rate)

    with progress_bar() as progress:
        expected = forecast(structure, method, jobs=jobs, progress=progress)
    needs = expected.needs(precision, confidence)
    c = structure_constants(structure)
    header = ("group", "realistic shots", f"wall time at {rate:g}/s", "Hoeffding guarantee (series)", "wall time")
    rows = [header, *((group, *cells(need.realistic), *cells(need.guaranteed)) for group, need in needs.items())]
    note(f"Shots until every statistical error is within {precision:g}, with probability {confidence:g}:")
    # Where the series has no plan, there is no guarantee to print.
    table = "".join(columns([row if expected.rounds else row[:3] for row in rows]))
    note(f"{table}Structure constants: k = {c.k}, d = {c.d}, d0 = {c.d0}, s = {c.s}.")
    if expected.rounds:
        note(f"The series needs {expected.rounds:,} rounds. The paper's bound is {c.rounds_bound:,} for each gate.")
    note("A fit's error bars also hold systematic shares, which more shots need not shrink.")
    if (shots := max((need.realistic for need in needs.values()), default=math.inf)) > MAX_SHOTS:
        raise Refusal(
            f"no plan of up to {MAX_SHOTS:.0e} shots reaches {precision:g} with --method {method.name}. "
            "Ask for less, lower learn.order, or use another method."
        )
    return shots
