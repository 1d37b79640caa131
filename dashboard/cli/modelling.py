"""Commands that need a model and no data."""

import click

from dashboard.cli.frame import (
    columns,
    emit,
    json_option,
    model_argument,
    opened_model,
    output_option,
    seed_option,
)


@click.command()
@click.argument("name", required=False)
@click.option("--sites", type=int, help="The number of qubits.")
@click.option("--coupling-map", metavar="FILE", help="Take the lattice from a chip's coupling map (JSON).")
@click.option("--disorder", metavar="D", default=0.0, help="Scale each of the device's numbers by a factor in 1 ± D.")
@seed_option
@output_option
def preset(
    name: str | None, sites: int | None, coupling_map: str | None, disorder: float, seed: int, output: str | None
) -> None:
    """List the presets, or write one as a model file."""
    import nmcore
    from nmcore.io.model_file import format_model
    from nmcore.model.presets import PRESETS

    if name is None and coupling_map is None:
        sizes = {key: "any size" if entry.resizable else f"{entry.sites} sites" for key, entry in PRESETS.items()}
        emit(columns([(key, sizes[key], entry.summary) for key, entry in PRESETS.items()]), output)
        return
    lattice = nmcore.read_coupling_map(coupling_map) if coupling_map else None
    model = nmcore.preset(name or "chain", sites=sites, lattice=lattice, disorder=disorder, seed=seed)
    emit([format_model(model)], output)


@click.command()
@model_argument
@json_option
@output_option
def regions(model_file: str, as_json: bool, output: str | None) -> None:
    """Show the tomography regions and their rounds."""
    from nmcore import find_regions
    from nmcore.io.results import schedule_document, to_json

    with opened_model(model_file) as model:
        schedule = find_regions(model.structure)
    if as_json:
        emit([to_json(schedule_document(schedule))], output)
        return
    rows: list[tuple[object, ...]] = [("round", "learns", "a", "b", "gate", "sites", "extra (Q)")]
    for region in (region for members in schedule.rounds for region in members):
        sites, extra = (" ".join(map(str, part)) or "-" for part in (region.sites, region.extra))
        rows.append((region.round, region.kind, region.a, region.b or "-", region.gates, sites, extra))
    emit([*columns(rows), f"{len(schedule.regions):,} regions in {len(schedule.rounds):,} rounds\n"], output)
