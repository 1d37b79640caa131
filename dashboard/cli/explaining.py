"""The command that finds a model for the data."""

from typing import TYPE_CHECKING, Any

import click

from dashboard.cli.estimating import deliver, fitting_options, read_files
from dashboard.cli.frame import Refusal, note, opened_model, progress_bar

if TYPE_CHECKING:
    from nmcore.estimate.explanation import Step


@click.command()
@click.option("--model", "model_file", metavar="MODEL", help="Start from this model, or from a coupling map (.json).")
@click.option("--time-unit", metavar="UNIT", help="That of the durations, if no model gives it: s, ms, us or ns.")
@fitting_options
def explain(model_file: str | None, time_unit: str | None, **shared: Any) -> None:
    """Find the simplest model that describes the data, step by step, and fit it. -o MODEL.toml saves that model."""
    from nmcore import Likelihood, Model, Structure, read_coupling_map
    from nmcore.io.results import explanation_document
    from nmcore.lab.choices import Choices
    from nmcore.lab.explaining import explain_dataset, lattice_of, with_unit
    from nmcore.lab.sweeps import sweeps_of

    def tell(step: "Step") -> None:
        gain = "" if step.kind == "start" else f"gain {step.gain:z,.1f}, "
        note(f"{step.text} [{gain}χ² = {step.chi2:.3g} per degree of freedom]")

    if models := [name for name in shared["data_files"] if name.lower().endswith(".toml")]:
        raise Refusal(f"{models[0]} is a model, and explain takes only data as arguments. Give it as --model.")
    model = Model()
    if model_file:
        is_map = model_file.lower().endswith(".json")
        model = Model(Structure(read_coupling_map(model_file))) if is_map else opened_model(model_file)
    dataset = read_files(model.structure.n_sites, time_unit=time_unit, **shared)
    start = model.structure if model_file else dataset.structure or Structure(lattice_of(dataset.data))
    swept = {sweep.qubit for sweep in sweeps_of(dataset.data)}
    if start.n_sites > 1 and not (model_file or start.lattice.bonds or swept):
        note("Note: no qubits are taken to be neighbours. Give a coupling map as --model to look for couplings.")
    chosen = Choices(Likelihood(max_duration=shared["max_duration"]))
    with progress_bar() as progress:
        on_step = None if len(swept) > 1 else tell  # The steps of a whole chip's sweeps would bury its table.
        grown = explain_dataset(with_unit(start, time_unit), chosen, dataset, shared["jobs"], progress, on_step)
    model = Model(grown.structure, name=model.name)
    origin = chosen.origin(model, dataset) | explanation_document(grown)
    deliver(grown.fit, model, origin, f"\n{grown.noise}\n", **shared)
