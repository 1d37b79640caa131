"""The command that serves the page."""

import os

import click

from dashboard.cli.frame import Refusal, bit_order_option, plan_option


@click.command()
@click.argument("model_file", metavar="[MODEL]", required=False)
@click.argument("data_files", metavar="[DATA]...", nargs=-1)
@plan_option
@bit_order_option
@click.option("--follow", is_flag=True, help="Fit again whenever DATA grows. It may then be a folder.")
@click.option("--port", type=click.IntRange(0, 65535), default=5006, show_default=True)
@click.option("--no-show", is_flag=True, help="Do not open a browser.")
def dashboard(
    model_file: str | None,
    data_files: tuple[str, ...],
    plan_file: str | None,
    bit_order: str | None,
    follow: bool,
    port: int,
    no_show: bool,
) -> None:
    """Serve the page, to this machine only. With data, a folder or saved results, it opens on Fit."""
    if follow and not data_files:
        raise Refusal("--follow needs something to follow. Name the model, and then a file or a folder.")
    if (plan_file or bit_order) and not model_file:
        raise Refusal("--plan and --bit-order go with a model. Name the model file first.")

    from dashboard.screens.fit.inputs import File, opening
    from nmcore import read_model

    if model_file and not follow and (os.path.isdir(model_file) or File.at(model_file).kind != "model"):
        data_files = (model_file, *data_files)
        model_file = None
    model = read_model(model_file) if model_file else None
    start = None
    if data_files or plan_file or bit_order:
        n_sites = model.structure.n_sites if model else 0
        start = opening(data_files, n_sites, plan=plan_file, bit_order=bit_order, follow=follow)

    from dashboard.server import serve

    serve(model, port=port, show=not no_show, opening=start)
