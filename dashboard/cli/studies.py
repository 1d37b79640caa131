"""The command for the paper's two studies."""

import click

COMMANDS: list[click.Command] = []
