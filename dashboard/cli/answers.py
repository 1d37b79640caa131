"""A command's answer: text for people, or one JSON object."""

from collections.abc import Callable, Iterable
from functools import wraps
from typing import Any

from dashboard.cli.frame import Command, Output, emit, json_option, output_option

# What makes the JSON object, which can be large, and the same answer as lines of text.
Answer = tuple[Callable[[], object], Iterable[str]]


def give(answer: Answer, as_json: bool, output: Output = None) -> None:
    """Print the answer, or write it to `output`. A file whose name ends in .json or .json.gz gets the JSON."""
    from nmcore.io.results import to_json

    document, lines = answer
    emit([to_json(document())] if as_json or str(output).lower().endswith((".json", ".json.gz")) else lines, output)


def answering(command: Command) -> Command:
    """Adds --json and -o to a command that returns its answer."""

    @wraps(command)
    def run(as_json: bool, output: Output, **options: Any) -> None:
        give(command(**options), as_json, output)

    return json_option(output_option(run))
