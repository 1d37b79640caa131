"""The command that plans an experiment."""

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import click

from dashboard.cli.frame import (
    Positive,
    Refusal,
    columns,
    emit,
    jobs_option,
    make_method,
    method_option,
    model_argument,
    note,
    opened_model,
    output_option,
    progress_bar,
)

if TYPE_CHECKING:
    from nmcore import Structure
    from nmcore.methods.budget import Forecast, Need


@click.command()
@model_argument
@method_option(None, "likelihood, or series with --traces")
@click.option("--shots", type=Positive(whole=True), help="Shots in all.  [default: 1e6]")
@click.option(
    "--precision",
    metavar="E",
    type=Positive(),
    help="Take the shots that bring every error within E, in units of learn.scale.",
)
@click.option("--confidence", type=float, default=0.95, show_default=True, help="How surely, with --precision.")
@click.option("--rate", type=Positive(), default=1000, show_default=True, help="Shots per second, for the wall time.")
@click.option("--max-duration", type=Positive(), help="The longest duration.  [default: from learn.scale]")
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
    max_duration: float | None,
    times: int | None,
    spacing: str | None,
    result_file: str | None,
    traces: bool,
    jobs: int | None,
    output: str | None,
) -> None:
    """Write the circuits to run."""
    import nmcore
    from nmcore.data.plan import MAX_SHOTS
    from nmcore.io.tables import format_table
    from nmcore.methods import forecast, usual_method
    from nmcore.model.structure import Hardware
    from nmcore.planning.driven import open_signs

    if shots and precision:
        raise Refusal("--shots and --precision both set the number of shots. Give one of them.")
    if traces and (precision or result_file):
        raise Refusal("--precision and --from are for circuits. Leave them out, or --traces.")
    earlier = nmcore.read_result(result_file) if result_file else None
    with opened_model(model_file) as model:
        structure = model.structure
        name = method or (usual_method(structure).name if traces else "likelihood")
        chosen = make_method(name, max_duration=max_duration, times=times, spacing=spacing)
        if precision:
            with progress_bar() as progress:
                expected = forecast(structure, chosen, jobs=jobs, progress=progress)
            needs = expected.needs(precision, confidence)
            note(f"Shots until every error is within {precision:g}, with probability {confidence:g}:")
            note("".join(_budget(structure, expected, needs, rate)))
            shots = max((need.realistic for need in needs.values()), default=math.inf)
            if shots > MAX_SHOTS:
                raise Refusal(
                    f"no plan of up to {MAX_SHOTS:.0e} shots reaches {precision:g} with --method {name}. "
                    "Ask for less, lower learn.order, or use another method."
                )
        made: nmcore.Plan | nmcore.Traces
        if traces:
            made = nmcore.make_trace_plan(structure, shots=shots, method=chosen)
        else:
            made = nmcore.make_plan(structure, shots=shots, method=chosen, earlier=earlier)
        if structure.hardware != Hardware() and (lost := chosen.unlearnable(structure, made)):
            note(f"Warning: within the limits of [hardware], this plan cannot learn {_some(lost)}.")
        if structure.named and isinstance(made, nmcore.Plan) and (groups := open_signs(structure, made)):
            signs = ", nor of ".join(", ".join(map(str, group)) + " together" * (len(group) > 1) for group in groups)
            settled = all(any(structure.guess.get(term) for term in group) for group in groups)
            note(f"No circuit shows the sign of {signs}. learn.guess {'settles' if settled else 'can settle'} that.")
    emit(format_table(made), output)
    size = f"{len(made):,} rows" if traces else f"{len(made):,} circuits, {made.shots.sum():,} shots"
    note(f"{size}, durations up to {made.duration.max():g}, for --method {name}.")
    if structure.is_idle and name == "likelihood" and not (traces or max_duration):
        note("That is 100 / learn.scale. If you know T1 roughly, give two to three times it as --max-duration.")


def _some(names: Sequence[object], most: int = 20) -> str:
    return ", ".join(map(str, names[:most])) + f" and {len(names) - most:,} more" * (len(names) > most)


def _budget(structure: "Structure", expected: "Forecast", needs: dict[str, "Need"], rate: float) -> Iterator[str]:
    from nmcore.methods.budget import wall_time
    from nmcore.tomography.constants import structure_constants

    def cells(shots: float) -> tuple[str, str]:
        return f"{shots:.2g}" if math.isfinite(shots) else "none is enough", wall_time(shots, rate)

    header = ("group", "realistic shots", f"wall time at {rate:g}/s", "Hoeffding guarantee (series)", "wall time")
    rows = [header, *((g, *cells(need.realistic), *cells(need.guaranteed)) for g, need in needs.items())]
    # Where the series has no plan, there is no guarantee to print.
    yield from columns([row if expected.rounds else row[:3] for row in rows])
    c = structure_constants(structure)
    yield f"Structure constants: k = {c.k}, d = {c.d}, d0 = {c.d0}, s = {c.s}.\n"
    if expected.rounds:
        yield f"The series needs {expected.rounds:,} rounds. The paper's bound is {c.rounds_bound:,} for each gate."
