"""The command for the paper's two studies."""

from typing import Any

import click

from dashboard.cli.frame import ManyShots, Refusal, json_option, number, seed_option, whole
from dashboard.cli.workers import kept_rows, worker_options, workers

_COLUMNS = {
    "sites": "",
    "shots": "g",
    "parameter": "",
    "true": " g",
    "mean": " .6g",
    "std": ".3g",
    "bias": "+.3g",
    "error": ".3g",
    "sigma": ".4g",
}


@click.command(cls=ManyShots)
@click.argument("name", type=click.Choice(["fermions", "ensemble"]))
@click.option("--shots", metavar="S...", type=whole, multiple=True, help="Shots per time and trace.")
@click.option("--sites", metavar="N[,N...]", help="Length of the chain, or several.  [default: 120; 200]")
@click.option("--degree", type=int, help="Degree of the polynomials.  [default: 3; 2]")
@click.option("--times", type=int, help="Number of evenly spaced durations.  [default: 10]")
@click.option("--min-duration", type=float, help="The first of them.  [default: 0.001]")
@click.option("--max-duration", type=number, help="The last of them.  [default: 0.1]")
@click.option("--low-bias", is_flag=True, help="Start from a window, degree and shots that leave little bias.")
@click.option(
    "--set",
    "numbers",
    metavar="NAME=VALUE",
    multiple=True,
    help="Change a number of the model: h, J, v, gamma; h, J, Sigma_hh, Sigma_hJ, Sigma_JJ.",
)
@click.option("--repeats", type=int, default=100, show_default=True, help="Simulated experiments for each point.")
@seed_option
@worker_options
@json_option
def study(
    name: str,
    shots: list[float],
    sites: str,
    numbers: list[str],
    jobs: int,
    scheduler: str,
    as_json: bool,
    **options: Any,
) -> None:
    """Reproduce one of the paper's two numerical studies.

    Defaults are the paper's, given as fermions; ensemble. Of the repeated estimates, mean and std are shown, with
    error, the mean of |estimate - true|, and sigma, std times the root of the shots. bias is the error that remains
    with infinitely many shots.
    """
    from nmcore.model.schema import real, take
    from nmcore.studies.reproduce import run_study

    settings = {key: value for key, value in options.items() if value is not None}
    for assignment in numbers:
        key, equals, value = map(str.strip, assignment.partition("="))
        if not equals or key in ("name", "sites", "shots", "executor", *options):
            raise Refusal(f'--set takes a number of the model, as in h=0.5, and not "{assignment}".')
        settings[key] = real(value, key)
    sizes = None if sites is None else [take(int, word, "sites") for word in sites.split(",")]
    with workers(jobs, scheduler) as executor, kept_rows(_COLUMNS, as_json=as_json) as rows:
        for point in run_study(name, shots=shots or None, sites=sizes, executor=executor, **settings):
            rows += [
                {"sites": point.sites, "shots": point.shots, "parameter": key, **vars(recovery)}
                for key, recovery in point.parameters.items()
            ]
