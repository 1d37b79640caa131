"""The `nmlearn` command. Commands import nmcore and Panel only when they run, so that `--help` is instant."""

import click

from dashboard.cli import estimating, explaining, lab, modelling, planning, predicting, serving, simulating, studies
from dashboard.cli.frame import Commands


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(package_name="nmlearn")
def main() -> None:
    """Learn the Hamiltonian, memory kernels and covariances of a quantum simulator from measurement counts.

    Start with `nmlearn dashboard`, or go from `preset` through `plan` and `simulate` to `fit`.
    """


for command in (
    serving.dashboard,
    modelling.preset,
    modelling.regions,
    planning.plan,
    simulating.trace,
    simulating.simulate,
    estimating.fit,
    explaining.explain,
    predicting.predict,
    predicting.decouple,
    lab.export,
    lab.compare,
    simulating.converge,
    studies.study,
):
    main.add_command(command)
