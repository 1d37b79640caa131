"""Error against shots, on log-log axes."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from dashboard import theme
from dashboard.widgets.canvas.scene import term_symbol
from dashboard.widgets.plots.live import DASHED, DOTTED, MARKERS, SOLID, Chart, LivePlot, drawable, shots_range
from nmcore.labels import group_symbol, power_of_ten, unit
from nmcore.model.quantity import Quantity
from nmcore.model.structure import MAX_ORDER
from nmcore.studies.converge import GroupError, Point

Look = Literal["current", "stale", "pinned"]
_REMARKS = {"current": "", "stale": " (out of date)", "pinned": " (pinned)"}


@dataclass(frozen=True)
class Family:
    """The groups that share a plot, each with its symbol. Their unit is time^−power."""

    name: str
    title: str
    power: int | str
    symbols: Mapping[str, str]
    colours: tuple[str, ...]


FAMILIES = (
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
    Family(
        "telegraph",
        "Telegraphs and lines",
        1,
        {"telegraph": "w", "telegraph_rate": "rate", "line": "line", "line_frequency": "ω", "line_decay": "γ"},
        (theme.INK, theme.PURPLE, theme.BLUE, theme.GREEN, theme.VERMILION),
    ),
)


@dataclass(frozen=True)
class Curve:
    """The points of one run, and how they are to look. A tap counts them from `first`."""

    points: Sequence[Point]
    look: Look = "current"
    method: str = ""
    first: int = 0


# The index of a point in its run, its shots, and an error there.
Entry = tuple[int, float, GroupError]


def _lines(family: Family, curve: Curve) -> Iterator[tuple[str, str, list[Entry]]]:
    """The symbol, group and errors of each line. A named term has its own, since Ω and V are not of one size."""
    points = list(enumerate(curve.points))
    for group, symbol in family.symbols.items() if points else ():
        first = curve.points[0]
        named = [quantity for quantity in first.named if quantity.group == group]
        for quantity in named:
            yield _named_symbol(symbol, quantity), group, [(i, p.shots, p.named[quantity]) for i, p in points]
        all_named = named and len(named) == sum(one.quantity.group == group for one in first.fit.estimates)
        if group in first.errors and not all_named:
            yield symbol, group, [(i, p.shots, p.errors[group]) for i, p in points]


def _named_symbol(symbol: str, quantity: Quantity) -> str:
    terms = "".join(dict.fromkeys(term_symbol(term) for term in (quantity.a, quantity.b) if term))
    return terms if quantity.kind == "lambda" else f"{symbol}[{terms}]"


def chart(family: Family, curves: Sequence[Curve], shots: Sequence[float] = ()) -> Chart:
    """`shots` are those still to come, for which room is kept.

    A zero sits on the bottom edge as a triangle that points down, and a band that reaches zero ends there.
    """
    lines = [(curve, order, line) for curve in curves for order, line in enumerate(_lines(family, curve))]
    errors = [error for _, _, (_, _, rows) in lines for _, _, error in rows]
    xs = [*shots, *(point.shots for curve in curves for point in curve.points)] or [1e6, 1e12]
    ys = [y for error in errors for y in (error.rms, error.high) if drawable(y)] or [3e-3, 0.5]
    # Floors and bands widen the view, but not so far that they flatten the points.
    ys += [max(y, min(ys) / 30) for error in errors for y in (error.low, error.bias, error.bound) if drawable(y)]
    found = Chart(shots_range(xs), (min(ys) / 4, max(ys) * 4))
    for curve, order, line in lines:
        _add_line(found, family, curve, order, *line)
    found.separate_names()
    return found


def _add_line(
    found: Chart, family: Family, curve: Curve, order: int, symbol: str, group: str, rows: list[Entry]
) -> None:
    colour = theme.GREY if curve.look == "stale" else family.colours[order % len(family.colours)]
    bottom = found.y_range[0]
    name = " ".join(filter(None, (symbol, curve.method, _REMARKS[curve.look].strip())))
    found.numbers += [(name, x, error.rms, error.low, error.high) for _, x, error in rows]
    found.numbers += [(f"{name}: bias floor", x, error.bias) for _, x, error in rows]
    bound = [(x, error.bound) for _, x, error in rows if drawable(error.bound)]
    found.numbers += [(f"{name}: Cramér–Rao bound", *row) for row in bound]
    shown = [(index, x, error) for index, x, error in rows if 0 <= error.rms < math.inf]
    found.missing += len(rows) - len(shown) if curve.look != "pinned" else 0
    if not shown:
        return
    xs, ys = [x for _, x, _ in shown], [error.rms or 1.3 * bottom for _, _, error in shown]
    for (index, x, error), y in zip(shown, ys, strict=True):
        about = f"{symbol}: rms error {error.rms:.2g} at {power_of_ten(x)} shots"
        about += _REMARKS[curve.look]
        marker = MARKERS[order % len(MARKERS)] if error.rms else "inverted_triangle"
        fill = "white" if curve.look == "pinned" else colour
        found.add("points", x, y, marker, colour, fill, curve.first + index, group, about)
    found.add("lines", xs, ys, colour, SOLID, 1 if curve.look == "pinned" else 2.5)
    if bound:
        # It falls as 1/√S, so one point is enough to draw it.
        ends = [(found.x_range[0], bound[0][1] * math.sqrt(bound[0][0] / found.x_range[0])), *bound]
        found.add("lines", [x for x, _ in ends], [y for _, y in ends], f"{colour}55", SOLID, 6)
    if curve.look == "pinned":
        found.add("names", xs[-1], ys[-1], symbol, theme.MUTED)
        return
    found.add("names", xs[-1], ys[-1], symbol, colour)
    found.add_band([(x, error.low, error.high) for _, x, error in shown], colour)
    if floor := [(x, error.bias) for _, x, error in rows if drawable(error.bias)]:
        ends = [(found.x_range[0], floor[0][1]), *floor]
        found.add("lines", [x for x, _ in ends], [y for _, y in ends], colour, DOTTED, 2.5)
    if shown[0][2].rms and not bound:
        span = [found.x_range[0], xs[-1] if len(xs) > 1 else found.x_range[1]]
        found.add("lines", span, [ys[0] * math.sqrt(xs[0] / x) for x in span], theme.GREY, DASHED, 1.5)


class ErrorPlot(LivePlot):
    """One family's plot. A tap on a point calls `on_tap(index of the point, its group)`."""

    def __init__(self, family: Family, on_tap: Callable[[int, str], None] = lambda *_: None) -> None:
        self.family = family
        super().__init__(family.name, chart(family, ()), on_tap, title=family.title)
        self.figure.xaxis.name = "total shots S"
        self.figure.yaxis.axis_label_text_font_size = "13px"

    def show(self, found: Chart, *, note: str = "", time_unit: str | None = None) -> None:
        super().show(found, note=note)
        self.figure.yaxis.axis_label = f"error ({unit(time_unit, self.family.power)})"
