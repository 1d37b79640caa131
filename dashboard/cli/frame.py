"""What all commands share: errors, options, progress and output."""

import math
import os
import re
import signal
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from glob import escape, glob
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from nmcore import Model
    from nmcore.progress import Progress
    from nmcore.remedies import Remedy

Command = Callable[..., Any]
Output = str | None
_NUMBER = re.compile(r"(?i)[-+]?(\d+(_\d+)*\.?\d*|\.\d+)(e[-+]?\d+)?")
_MODEL_KEY = re.compile(r"(lattice|learn|device|hardware)(?!\S*\.(toml|csv|json|gz)\b)[.:]")
_BAR = "{l_bar}{bar}| {elapsed}"
_ADVICE = {
    "max_duration": "--max-duration {}",
    "method": "--method {}",
    "robust": "--robust",
    "bit_order": "--bit-order {}",
    "plan": "--plan PLAN",
    "experiment": "--experiment NAME",
    "last_run": "fitting only the last file",
}


def advice(remedy: "Remedy") -> str:
    return f"Try {_ADVICE[remedy.kind].format(remedy.value)}"


class Refusal(click.ClickException):
    exit_code = 2


class Commands(click.Group):
    """Lists commands in the order of the work, guards their inputs, and shows every refusal as a message."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def add_command(self, cmd: click.Command, name: str | None = None) -> None:
        work: Any = cmd.callback

        def guarded(**options: Any) -> None:
            from nmcore.errors import AccuracyError, InputError

            _check_targets(cmd, options)
            try:
                work(**options)
            except (InputError, AccuracyError) as error:
                # A complaint about a key of the model gets the name of its file.
                model = options.get("model_file")
                place = f"{model}, " if model and _MODEL_KEY.match(str(error)) else ""
                raise Refusal("\n  ".join([f"{place}{error}", *map(advice, error.remedies)])) from None

        cmd.callback = guarded
        super().add_command(cmd, name)

    def main(self, *args: Any, **options: Any) -> Any:
        for stream in (sys.stdout, sys.stderr):
            if hasattr(stream, "reconfigure"):
                # Windows gives a file or a pipe its old code page, which has neither λ nor Σ.
                stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="backslashreplace")
        try:
            return super().main(*args, **options)
        except OSError as error:
            Refusal(f"{error.filename}: {error.strerror}." if error.filename else str(error)).show()
            sys.stdout = None  # What it still holds could only fail again, as Python ends.
            sys.exit(Refusal.exit_code)


def _check_targets(command: click.Command, options: dict[str, Any]) -> None:
    """Refuse now what would destroy an input, or fail after long work. The inputs are the options named …_file(s)."""
    taken = [*options.get("data_files", ()), *(path for key, path in options.items() if path and key.endswith("_file"))]
    for target in (options[name] for name in ("output", "report") if options.get(name) not in (None, "-")):
        if command.name == "export":
            check_apart(glob(f"{escape(target)}/*[0-9].qasm"), taken)
        elif os.path.isdir(target) or not os.path.isdir(os.path.dirname(os.path.realpath(target))):
            raise Refusal(f"{target}: cannot write a file there. Name a file in a folder that exists.")
        else:
            check_apart([target], taken)
        taken.append(target)


def check_apart(targets: Iterable[str], taken: Iterable[str]) -> None:
    """Refuse to write any of the `targets` that is one of the `taken` files."""
    identities = set(map(_identity, taken))
    if clash := [path for path in targets if _identity(path) in identities]:
        raise Refusal(f"{clash[0]}: this would overwrite another file of the same command. Choose another name.")


def _identity(path: str) -> object:
    """Equal for all the names of one file, links and letter case aside. A device, such as a terminal, equals none."""
    if os.path.isfile(path):
        return os.stat(path).st_dev, os.stat(path).st_ino or os.path.realpath(path)  # Some drives number no files.
    return object() if os.path.exists(path) else os.path.realpath(path)


class ManyShots(click.Command):
    """A command whose `--shots` takes several values in a row."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        spread: list[str] = []
        for word in args:
            if spread[-2:-1] == ["--shots"] and _NUMBER.fullmatch(word):
                spread.append("--shots")
            spread.append(word)
        return super().parse_args(ctx, spread)


def number(text: str) -> float:
    """The type of an option that is finite and above 0."""
    if not (_NUMBER.fullmatch(str(text)) and 0 < float(text) < math.inf):
        raise click.BadParameter(f'"{text}" is not a positive number.')
    return float(text)


def whole(text: str) -> float:
    """The type of an option that counts shots."""
    if not (_NUMBER.fullmatch(text) and float(text) > 0 and float(text).is_integer()):
        raise click.BadParameter(f'"{text}" is not a positive whole number, such as 1e6.')
    return float(text)


METHOD_NAMES = ("likelihood", "series", "paper")

model_argument = click.argument("model_file", metavar="MODEL")
plan_argument = click.argument("plan_file", metavar="PLAN")
output_option = click.option("-o", "--output", metavar="FILE", help="Write here, not to standard output.")
json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
seed_option = click.option(
    "--seed", type=click.IntRange(0), default=0, show_default=True, help="Fixes the random draws."
)
plan_option = click.option(
    "--plan", "plan_file", metavar="PLAN", help="The plan that marginals, JSON and .npz refer to."
)
bit_order_option = click.option(
    "--bit-order",
    type=click.Choice(["qiskit", "left"]),
    help="Where qubit 0 is in JSON and .npz outcomes: rightmost (qiskit) or leftmost.",
)
jobs_option = click.option("--jobs", type=click.IntRange(1, 256), help="Cores to use.  [default: all, up to 8]")


def method_option(default: str) -> Any:
    """The option --method. Its `default` is in words, since each command works it out."""
    return click.option(
        "--method",
        type=click.Choice(METHOD_NAMES),
        help="likelihood fits all counts at once. series is the paper's protocol, with each polynomial's window and "
        f"degree chosen for the shots; paper keeps its fixed ones.  [default: {default}]",
    )


def make_method(name: str, **options: Any) -> Any:
    """The method of that name, with those of the options that were given."""
    from nmcore.methods import METHODS

    given = {key: value for key, value in options.items() if value is not None and value is not False}
    if foreign := given.keys() - vars(METHODS[name]()):
        raise Refusal(f"--{min(foreign).replace('_', '-')} does not apply to --method {name}. Leave it out.")
    return METHODS[name](**given)


def note(text: str) -> None:
    """Print a remark on standard error. On a terminal it first wipes the line, where a progress bar may stand."""
    from nmcore.labels import named

    click.echo("\x1b[2K\x1b[G" + named(text), err=True)


def warn(*warnings: str) -> None:
    for warning in warnings:
        note(f"Warning: {warning}")


def opened_model(path: str) -> "Model":
    """Read a model, and print its warnings."""
    from nmcore import read_model

    model = read_model(path)
    warn(*model.structure.warnings)
    return model


@contextmanager
def progress_bar() -> Iterator["Progress"]:
    """Show a bar for work that takes over a second."""
    from tqdm import tqdm

    with tqdm(delay=1, leave=False, miniters=0, mininterval=0.1 if sys.stderr.isatty() else 5, bar_format=_BAR) as bar:

        def show(label: str, done: int, total: int) -> None:
            bar.desc, bar.total = label, total
            bar.update(done - bar.n)

        yield show


@contextmanager
def writing() -> Iterator[None]:
    """Let SIGTERM end the command as an exception does, so that no draft of a file is left."""
    usual = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, usual)


def emit(chunks: Iterable[str], output: Output) -> None:
    """Write text to the file `output`, or else to standard output."""
    from nmcore.io.text import write_text

    if output and output != "-":
        with writing():
            return write_text(output, chunks)
    try:
        sys.stdout.writelines(chunks)
        sys.stdout.flush()
    except OSError as error:
        raise OSError(error.errno, error.strerror, "standard output") from None


def columns(rows: Sequence[Sequence[object]]) -> Iterator[str]:
    """Lines of left-aligned columns."""
    cells = [list(map(str, row)) for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ("  ".join(map(str.ljust, row, widths)).rstrip() + "\n" for row in cells)
