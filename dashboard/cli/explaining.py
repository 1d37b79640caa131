"""The command that finds a model for the data."""

from contextlib import ExitStack
from typing import TYPE_CHECKING

import click

from dashboard.cli.estimating import data_options, deliver, read_files, result_options
from dashboard.cli.frame import note, opened_model, progress_bar

if TYPE_CHECKING:
    from nmcore.estimate.proposals.explaining import Step


@click.command()
@click.option("--model", "model_file", metavar="MODEL", help="Start from this model, or from a coupling map (.json).")
@click.option("--time-unit", metavar="UNIT", help="That of the durations, if no model gives it: s, ms, us or ns.")
@data_options
@result_options
def explain(
    data_files: tuple[str, ...],
    model_file: str | None,
    time_unit: str | None,
    plan_file: str | None,
    bit_order: str | None,
    experiment: str | None,
    max_duration: float | None,
    strict: bool,
    jobs: int | None,
    as_json: bool,
    output: str | None,
    report: str | None,
) -> None:
    """Find the simplest model that describes the data, step by step, and fit it. -o MODEL.toml saves that model."""
    from dataclasses import replace

    from nmcore import Likelihood, Model, Structure, read_coupling_map
    from nmcore.io.datasets import count_sites
    from nmcore.io.result_file import result_format
    from nmcore.io.results import explanation_document
    from nmcore.lab.choices import Choices
    from nmcore.lab.explaining import explain_dataset, lattice_of, with_unit
    from nmcore.lab.sweeps import sweeps_of

    def tell(step: "Step") -> None:
        gain = "" if step.kind == "start" else f"gain {step.gain:z,.1f}, "
        click.echo(f"{step.text} [{gain}χ² = {step.chi2:.3g} per degree of freedom]", err=as_json)

    chosen = Choices(Likelihood(max_duration=max_duration))
    if output not in (None, "-"):
        result_format(output)
    with ExitStack() as stack:
        if model_file is None:
            dataset = read_files(
                data_files, count_sites([*filter(None, [plan_file]), *data_files]), plan_file, bit_order, experiment
            )
            model = Model(Structure(lattice_of(dataset.data)))
            if model.structure.n_sites > 1 and not (model.structure.lattice.bonds or sweeps_of(dataset.data)):
                note(
                    "Note: no qubits are taken to be neighbours. Give a coupling map as --model to look for couplings."
                )
        else:
            is_map = model_file.lower().endswith(".json")
            model = (
                Model(Structure(read_coupling_map(model_file)))
                if is_map
                else stack.enter_context(opened_model(model_file))
            )
            dataset = read_files(data_files, model.structure.n_sites, plan_file, bit_order, experiment)
        with progress_bar() as progress:
            found = explain_dataset(with_unit(model.structure, time_unit), chosen, dataset, jobs, progress, tell)
    if found.steps and not as_json:
        click.echo()
    grown = replace(model, structure=found.structure, device=None)
    deliver(
        found.fit, grown, chosen, dataset, as_json, output, report, strict, explanation_document(found), found.noise
    )
