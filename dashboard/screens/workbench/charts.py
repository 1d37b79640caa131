"""Error against shots, on log-log axes."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import cycle

from dashboard import theme
from dashboard.widgets.canvas.scene import term_symbol
from dashboard.widgets.plots.chart import DOTTED, MARKERS, Chart, drawable, log_range, shots_range
from nmcore.labels import group_symbol
from nmcore.model.structure import MAX_ORDER
from nmcore.sources import SOURCES
from nmcore.studies.converge import GroupError, Point

# A run that is drawn: its points, its method, and "" or "out of date" or "pinned".
Drawn = tuple[Sequence[Point], str, str]


@dataclass(frozen=True)
class Family:
    """The groups that share a plot, each with its symbol. Their unit is time^−power."""

    name: str
    title: str
    power: int | str
    symbols: Mapping[str, str]
    colours: tuple[str, ...]


FAMILIES: tuple[Family, ...] = (
    Family("lambda", "Hamiltonian λ", 1, {"lambda": "λ"}, (theme.BLUE, theme.PURPLE, theme.INK)),
    Family(
        "kernel",
        "Memory kernels K⁽ᵐ⁾",
        "(m+2)",
        {f"kernel{order}": group_symbol(f"kernel{order}") for order in range(MAX_ORDER + 1)},
        (theme.VERMILION, theme.PURPLE, theme.INK),
    ),
    Family("covariance", "Covariances Σ", 2, {"covariance": "Σ"}, (theme.GREEN, theme.PURPLE, theme.INK)),
    Family(
        "rate",
        "Markovian rates",
        1,
        {"relaxation": "1→0", "excitation": "0→1", "dephasing": "1/Tφ"},
        (theme.VERMILION, theme.PURPLE, theme.GREEN),
    ),
)
# Every other kind of noise has a plot for each unit. A line is named by the last word before its brackets.
_NAMED = {group for family in FAMILIES for group in family.symbols} | {"kernel"}
FAMILIES += tuple(
    Family(
        f"{source.key} {power}",
        source.key.replace("_", " ").capitalize(),
        power,
        {kind.name: kind.symbol.partition("[")[0].split()[-1] for kind in source.reports if kind.power == power},
        (theme.INK, theme.PURPLE, theme.BLUE),
    )
    for source in SOURCES
    for power in {kind.power for kind in source.reports if kind.power > 0 and kind.name not in _NAMED}
)


def _lines(family: Family, points: Sequence[Point]) -> Iterator[tuple[str, str, list[GroupError]]]:
    """The symbol, group and errors of each line. A named term has its own, since Ω and V are not of one size."""
    for group, symbol in family.symbols.items() if points else ():
        named = [quantity for quantity in points[0].named if quantity.group == group]
        for quantity in named:
            terms = "".join(dict.fromkeys(term_symbol(term) for term in (quantity.a, quantity.b) if term))
            terms += " gain" * (group == "lambda" and not quantity.power)
            yield terms if group == "lambda" else f"{symbol}[{terms}]", group, [p.named[quantity] for p in points]
        all_named = named and len(named) == sum(one.quantity.group == group for one in points[0].fit.estimates)
        if group in points[0].errors and not all_named:
            yield symbol, group, [point.errors[group] for point in points]


def errors_chart(family: Family, runs: Sequence[Drawn], shots: Sequence[float] = ()) -> Chart:
    """`shots` are those still to come, for which room is kept. A tap counts the points through all of the runs."""
    every = [error for points, *_ in runs for *_, errors in _lines(family, points) for error in errors]
    xs = [*shots, *(point.shots for points, *_ in runs for point in points)] or [1e6, 1e12]
    ys = [y for error in every for y in (error.rms, error.high) if drawable(y)]
    # Floors and bands widen the view, but not so far that they flatten the points.
    least = min(ys, default=0) / 30
    ys += [max(y, least) for error in every for y in (error.low, error.bias, error.bound) if drawable(y)]
    chart = Chart(shots_range(xs), log_range(ys, 4, 4), log_x=True, log_y=True)
    first = 0
    for points, method, remark in runs:
        xs = [point.shots for point in points]
        for (symbol, group, errors), colour, marker in zip(
            _lines(family, points), cycle(family.colours), cycle(MARKERS)
        ):
            name = f"{symbol} {method}" + f" ({remark})" * bool(remark)
            colour = theme.GREY if remark == "out of date" else colour
            rows, floor, bound = (
                [(x, *(getattr(error, part) for part in parts)) for x, error in zip(xs, errors, strict=True)]
                for parts in (("rms", "low", "high"), ("bias",), ("bound",))
            )
            if remark == "pinned":
                chart.line(shown := chart.points(name, rows, colour, marker, "white", (first, group)), colour, width=1)
                for end in shown[-1:]:
                    chart.add("names", *end, symbol, theme.MUTED)
            else:
                chart.curve(name, rows, colour, marker, symbol, tap=(first, group))
                chart.line([(chart.x_range[0], errors[0].bias), *floor], colour, DOTTED)
            chart.record(f"{name}: bias floor", floor)
            if errors[0].bound > 0:
                chart.record(f"{name}: Cramér–Rao bound", bound)
                chart.line([*chart.root_law(xs[0], errors[0].bound, xs[0]), *bound], f"{colour}55", width=6)
            elif remark != "pinned":
                chart.guide(chart.root_law(xs[0], errors[0].rms, xs[-1] if xs[1:] else chart.x_range[1]))
        first += len(points)
    return chart.separate_names(0.13)
