"""Commands for the laboratory loop."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import click

from dashboard.cli.answers import Answer, answering
from dashboard.cli.frame import columns, model_argument, note, opened_model, plan_argument, progress_bar, warn, writing

if TYPE_CHECKING:
    from nmcore import Fit
    from nmcore.estimate.compare import Comparison


@click.command()
@model_argument
@plan_argument
@click.option(
    "--evolution",
    "evolution_file",
    metavar="FILE",
    help="Defines `gate evolution(t) a, b, … { … }`, with one qubit for each site.  [default: the qubits idle]",
)
@click.option("-o", "--output", metavar="FOLDER", required=True, help="Write <circuit>.qasm or .json here.")
def export(model_file: str, plan_file: str, evolution_file: str | None, output: str) -> None:
    """Write each circuit of a plan as OpenQASM 3, or for an atom array as a Braket program."""
    from nmcore.io.datasets import read_plan
    from nmcore.io.qasm import export_plan

    structure = opened_model(model_file).structure
    plan = read_plan(plan_file, structure.n_sites)
    with progress_bar() as progress, writing():
        export_plan(structure, plan, output, evolution=evolution_file, progress=progress)
    bits = "Bit c[i] is site i, so fit Qiskit's counts with --bit-order qiskit."
    shots = f"Run each for {plan.shots.max():,} shots, and fit the results as Braket saves them."
    note(f"{len(plan):,} circuits are in {output}. {shots if plan.has_drives else bits}")


@click.command()
@click.argument("before_file", metavar="RESULT")
@click.argument("after_file", metavar="RESULT")
@answering
def compare(before_file: str, after_file: str) -> Answer:
    """List what moved by more than its error between two results (JSON), in the time unit of the first."""
    from nmcore.estimate.compare import compare
    from nmcore.io.results import comparison_document
    from nmcore.io.saved_fit import parse_origin, read_result
    from nmcore.io.text import read_text
    from nmcore.lab.history import NamedFit
    from nmcore.labels import named

    before, after = (NamedFit(p, read_result(p), parse_origin(read_text(p))) for p in (before_file, after_file))
    for one in (before, after):
        if one.fit.verdict != "good":
            warn(f"the verdict of {one.name} is {one.fit.verdict}, so its values and errors may be off.")
    if remark := after.other_chip(before) or after.same_shots(before):
        warn(remark)
    comparison = compare(before.fit, after.fit)
    return lambda: comparison_document(comparison), map(named, _changes(comparison, before.fit))


def _changes(comparison: "Comparison", first: "Fit") -> Iterator[str]:
    """How many parameters moved, and a row for each that did by over one error, in the units of the `first` fit."""
    from nmcore.io.lab_table import lab_rows
    from nmcore.labels import measured

    moved = len(comparison.moved)
    yield f"{moved} of {len(comparison.changes)} parameters moved by more than {comparison.threshold:.1f} errors.\n"
    rows = [
        (
            str(change.quantity) if change.sign_known else f"|{change.quantity}|",
            f"{change.before: .6g}",
            f"{change.after: .6g}",
            measured(change.after - change.before, change.error),
            lab_rows(first)[str(change.quantity)].own.unit,
            f"{abs(change.sigmas):.1f}",
            ("moved" if place < moved else "may be chance") + f" ({change.verdict} fit)" * (change.verdict != "good"),
        )
        for place, change in enumerate(comparison.changes)
        if abs(change.sigmas) > 1
    ]
    if rows:
        yield "\n"
        yield from columns([("parameter", " before", " after", "change", "unit", "errors", ""), *rows])
    if comparison.unmatched:
        yield f"\nLearned in only one of the two: {', '.join(map(str, comparison.unmatched))}\n"
