"""The command that finds a model for the data."""

from contextlib import nullcontext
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
    if model_file is None or model_file.lower().endswith(".json"):
        start: Any = nullcontext(model_file and Model(Structure(read_coupling_map(model_file))))
    else:
        start = opened_model(model_file)
    chosen = Choices(Likelihood(max_duration=shared["max_duration"]))
    with start as model, progress_bar() as progress:
        dataset = read_files(model.structure.n_sites if model else 0, time_unit=time_unit, **shared)
        if not model and dataset.structure:
            model = Model(dataset.structure)
        elif not model:
            lattice = lattice_of(dataset.data)
            model = Model(Structure(lattice))
            if len(lattice) > 1 and not (lattice.bonds or sweeps_of(dataset.data)):
                note(
                    "Note: no qubits are taken to be neighbours. Give a coupling map as --model to look for couplings."
                )
        # The steps of a whole chip's sweeps would bury its table.
        on_step = None if len({sweep.qubit for sweep in sweeps_of(dataset.data)}) > 1 else tell
        structure = with_unit(model.structure, time_unit)
        grown = explain_dataset(structure, chosen, dataset, shared["jobs"], progress, on_step)
    model = Model(grown.structure, name=model.name)
    deliver(
        grown.fit,
        model,
        chosen.origin(model, dataset) | explanation_document(grown),
        f"\n{grown.noise}\n",
        **shared,
    )
