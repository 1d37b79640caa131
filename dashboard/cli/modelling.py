"""Commands that need a model and no data."""

from typing import Any

import click

from dashboard.cli.answers import Answer, answering
from dashboard.cli.frame import (
    Output,
    columns,
    emit,
    model_argument,
    opened_model,
    output_option,
    seed_option,
)


@click.command()
@click.argument("name", required=False)
@click.option("--sites", type=int, help="The number of qubits.")
@click.option("--coupling-map", "map_file", metavar="FILE", help="Take the lattice from a chip's coupling map (JSON).")
@click.option("--disorder", metavar="D", default=0.0, help="Scale each of the device's numbers by a factor in 1 ± D.")
@seed_option
@output_option
def preset(name: str | None, map_file: str | None, output: Output, **options: Any) -> None:
    """List the presets, or write one as a model file."""
    import nmcore
    from nmcore.io.model_file import format_model
    from nmcore.model.presets import PRESETS

    if name or map_file:
        lattice = nmcore.read_coupling_map(map_file) if map_file else None
        emit([format_model(nmcore.preset(name or "chain", lattice=lattice, **options))], output)
    else:
        rows = [
            (key, "any size" if one.resizable else f"{one.sites} sites", one.summary) for key, one in PRESETS.items()
        ]
        emit(columns(rows), output)


@click.command()
@model_argument
@answering
def regions(model_file: str) -> Answer:
    """Show the tomography regions and their rounds."""
    from nmcore import find_regions
    from nmcore.io.results import schedule_document

    def listed(sites: tuple[int, ...]) -> str:
        return " ".join(map(str, sites)) or "-"

    schedule = find_regions(opened_model(model_file).structure)
    rows = [
        (one.round, one.kind, one.a, one.b or "-", one.gates, listed(one.sites), listed(one.extra))
        for members in schedule.rounds
        for one in members
    ]
    table = columns([("round", "learns", "a", "b", "gate", "sites", "extra (Q)"), *rows])
    return lambda: schedule_document(schedule), [*table, f"{len(rows):,} regions in {len(schedule.rounds):,} rounds\n"]
