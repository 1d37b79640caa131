"""What all commands share: errors, options, progress and output."""

import math
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import takewhile
from typing import TYPE_CHECKING, Any, TypeVar

import click

if TYPE_CHECKING:
    from nmcore.model.parameters import Model
    from nmcore.progress import Progress

F = TypeVar("F", bound=Callable[..., Any])


class Refusal(click.ClickException):
    exit_code = 2


class Commands(click.Group):
    """Lists commands in the order of the work, and shows nmcore's refusals as messages."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> Any:
        for stream in (sys.stdout, sys.stderr):
            if hasattr(stream, "reconfigure"):
                stream.reconfigure(errors="backslashreplace")  # Not every console has λ and Σ.
        try:
            return super().invoke(ctx)
        except (click.exceptions.Exit, click.Abort):
            raise
        except (ValueError, RuntimeError) as error:
            from nmcore.errors import AccuracyError, InputError

            if isinstance(error, InputError | AccuracyError):
                raise Refusal(str(error)) from None
            raise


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

    from nmcore.estimate.methods import METHODS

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
    """Compile the inner loops if that is still to do, then show a bar for each stage that takes over a second."""
    from tqdm import tqdm

    from nmcore.dynamics.compiled import is_compiled, warm_up

    if not is_compiled():
        note("Compiling the inner loops. This happens once, and takes about half a minute.")
        warm_up()
    bars: list[tqdm] = []

    def show(label: str, done: int, total: int) -> None:
        if not bars or bars[-1].desc != label or done < bars[-1].n:
            close()
            interval = 0.1 if sys.stderr.isatty() else 5
            bars.append(tqdm(desc=label, total=total, delay=1, leave=False, mininterval=interval, unit=""))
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


def emit(chunks: Iterable[str], output: str | None) -> None:
    from nmcore.io.text import write_text

    if output in (None, "-"):
        sys.stdout.writelines(chunks)
    else:
        write_text(str(output), chunks)


def columns(rows: Sequence[Sequence[object]]) -> Iterator[str]:
    """Lines of left-aligned columns."""
    cells = [[str(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ("  ".join(map(str.ljust, row, widths)).rstrip() + "\n" for row in cells)
