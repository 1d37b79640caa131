"""Commands for the laboratory loop."""

import click

COMMANDS: list[click.Command] = []
