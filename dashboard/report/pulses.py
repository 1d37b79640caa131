"""A circuit's pulses as a small picture, for the page and the report."""

from collections.abc import Sequence

from dashboard import theme
from nmcore.data.sequence import Sequence as Pulses

_MOST_LINES = 3
_MOST_NAMED = 3
_MOST_LETTERED = 16
_COLOURS = {"X": theme.BLUE, "Y": theme.VERMILION, "Z": theme.GREEN}
_LINE = 20  # pixels

# The gates of one qubit, each as a fraction of the duration and a letter.
Gates = tuple[tuple[float, str], ...]


def lines(pulses: Pulses, sites: Sequence[int] = ()) -> list[tuple[str, Gates]]:
    """A named line for each of the `sites`, and then for each set of other qubits that are pulsed alike."""
    n_sites = len(pulses.layers[0][1]) if pulses else 0
    gates = [tuple((when, layer[q]) for when, layer in pulses.layers if layer[q] != "I") for q in range(n_sites)]
    alike: dict[Gates, list[str]] = {}
    for qubit, own in enumerate(gates):
        if qubit not in sites:
            alike.setdefault(own, []).append(str(qubit))
    others = [(", ".join(some[:_MOST_NAMED]) + "…" * (len(some) > _MOST_NAMED), own) for own, some in alike.items()]
    return [(str(site), gates[site]) for site in sites if pulses] + others


def picture(pulses: Pulses, sites: Sequence[int] = (), most: int | None = _MOST_LINES) -> str:
    """SVG of the first lines, from the start of the duration to its end. It is empty without pulses."""
    if not (shown := lines(pulses, sites)[:most]):
        return ""
    names, marks = [], []
    for index, (name, gates) in enumerate(shown):
        y = _LINE * (index + 1) - 3
        names.append(f'<text x="0" y="{y - 1}" fill="{theme.MUTED}">q {name}</text>')
        marks.append(f'<line x2="100%" y1="{y}" y2="{y}" stroke="{theme.MUTED}"/>')
        for when, letter in gates:
            x, colour = f"{when:.3%}", _COLOURS[letter]
            marks.append(f'<line x1="{x}" x2="{x}" y1="{y}" y2="{y - 12}" stroke="{colour}" stroke-width="2"/>')
            if len(gates) <= _MOST_LETTERED:
                marks.append(f'<text x="{x}" dx="3" y="{y - 3}" font-size="11" fill="{colour}">{letter}</text>')
    size = f'height="{_LINE * len(shown)}" font-size="13" overflow="visible"'
    return (
        '<div role="img" aria-label="pulses over the duration" style="display: flex; padding-right: 10px">'
        f'<svg width="68" {size} style="flex: none">{"".join(names)}</svg>'
        f'<svg width="100%" {size}>{"".join(marks)}</svg></div>'
    )
