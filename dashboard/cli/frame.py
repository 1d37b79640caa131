"""What all commands share: errors, options, progress and output."""

import math
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from glob import escape, glob
from itertools import takewhile
from typing import TYPE_CHECKING, Any, TypeVar

import click

if TYPE_CHECKING:
    from nmcore.model.parameters import Model
    from nmcore.progress import Progress
    from nmcore.remedies import Remedy

F = TypeVar("F", bound=Callable[..., Any])
# `trace` fills its own table, and the name of a preset is no file.
_MAY_BE_WRITTEN = {("trace", "traces_file"), ("preset", "name")}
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
                raise Refusal("\n  ".join([str(error), *map(advice, getattr(error, "remedies", ()))])) from None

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
    """Refuse now what would destroy an input, or fail after long work. Any other free text may name an input."""
    texts = {param.name for param in command.params if param.type is click.STRING} - {"output", "report"}
    values = (options[name] for name in texts if name and (command.name, name) not in _MAY_BE_WRITTEN)
    taken = [text for value in values for text in (value if isinstance(value, tuple) else [value]) if text]
    for target in (options[name] for name in ("output", "report") if options.get(name) not in (None, "-")):
        paths = [target]
        if command.name == "export":
            paths = glob(os.path.join(escape(target), "*[0-9].qasm"))
        elif os.path.isdir(target) or not os.path.isdir(os.path.dirname(os.path.realpath(target))):
            raise Refusal(f"{target}: cannot write a file there. Name a file in a folder that exists.")
        if clash := [path for path in paths if _identity(path) in set(map(_identity, taken))]:
            raise Refusal(f"{clash[0]}: this would overwrite another file of the same command. Choose another name.")
        taken.append(target)


def _identity(path: str) -> object:
    """Equal for all the names of one file, links and letter case aside. A device, such as a terminal, equals none."""
    if os.path.isfile(path):
        return os.stat(path).st_dev, os.stat(path).st_ino or os.path.realpath(path)  # Some drives number no files.
    return object() if os.path.exists(path) else os.path.realpath(path)


class Sweep(click.Command):
    """A command whose `--shots` takes several values in a row."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        spread: list[str] = []
        rest = list(args)
        while rest:
            spread.append(rest.pop(0))
            if spread[-1] == "--shots" and rest:
                spread.append(rest.pop(0))
                for value in list(takewhile(lambda word: not math.isnan(_number(word)), rest)):
                    spread += ["--shots", value]
                    rest.pop(0)
        return super().parse_args(ctx, spread)


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


class Positive(click.ParamType):
    name = "number"

    def __init__(self, whole: bool = False) -> None:
        self.whole = whole

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        number = _number(value)
        if not 0 < number < math.inf or (self.whole and not number.is_integer()):
            self.fail(
                f'"{value}" is not a positive {"whole number, such as 1e6" if self.whole else "number"}.', param, ctx
            )
        return number


METHOD_NAMES = ("likelihood", "series", "paper")

model_argument = click.argument("model_file", metavar="MODEL")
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


def method_option(default: str | None, shown: str = "") -> Callable[[F], F]:
    return click.option(
        "--method",
        type=click.Choice(METHOD_NAMES),
        default=default,
        help="likelihood fits all counts at once. series is the paper's protocol, with each polynomial's window and "
        f"degree chosen for the shots; paper keeps its fixed ones.  [default: {shown or default}]",
    )


def make_method(name: str, **options: Any) -> Any:
    """The method of that name, with those of the options that were given."""
    from dataclasses import fields

    from nmcore.methods import METHODS

    given = {key: value for key, value in options.items() if value is not None and value is not False}
    if foreign := set(given) - {field.name for field in fields(METHODS[name]())}:  # type: ignore[arg-type]
        raise Refusal(f"--{min(foreign).replace('_', '-')} does not apply to --method {name}. Leave it out.")
    return METHODS[name](**given)


def note(text: str) -> None:
    click.echo(text, err=True)


@contextmanager
def opened_model(path: str) -> Iterator["Model"]:
    """Read a model. A complaint about one of its keys, raised inside, gets the file's name too."""
    from nmcore.errors import InputError
    from nmcore.io.model_file import read_model

    model = read_model(path)
    for warning in model.structure.warnings:
        note(f"Warning: {warning}")
    try:
        yield model
    except InputError as error:
        if error.where.partition(".")[0] in ("lattice", "learn", "device", "hardware"):
            raise InputError(error.problem, f"{path}, {error.where}") from None
        raise


@contextmanager
def progress_bar() -> Iterator["Progress"]:
    """Show a bar for work that takes over a second."""
    from tqdm import tqdm

    bars: list[tqdm] = []

    def show(label: str, done: int, total: int) -> None:
        if not bars or bars[-1].total != total or done < bars[-1].n:
            close()
            interval = 0.1 if sys.stderr.isatty() else 5
            bars.append(tqdm(desc=label, total=total, delay=1, leave=False, mininterval=interval, unit=""))
        bars[-1].set_description_str(label, refresh=False)
        bars[-1].update(done - bars[-1].n)
        if done == total:
            close()

    def close() -> None:
        while bars:
            bars.pop().close()

    try:
        yield show
    finally:
        close()


@contextmanager
def writing() -> Iterator[None]:
    """Let SIGTERM end the command as an exception does, so that no draft of a file is left."""
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            usual = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
            stack.callback(signal.signal, signal.SIGTERM, usual)
        yield


def emit(chunks: Iterable[str], output: str | None) -> None:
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
    cells = [[str(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ("  ".join(map(str.ljust, row, widths)).rstrip() + "\n" for row in cells)
