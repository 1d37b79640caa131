"""A circuit's pulses as a small picture, for the page and the report."""

from collections import defaultdict
from collections.abc import Sequence

from dashboard import theme
from nmcore.data.sequence import Sequence as Pulses
from nmcore.notebook.templates import template

_MOST_LINES = 3
_MOST_NAMED = 3

# The gates of one qubit, each as a fraction of the duration and a letter.
Gates = tuple[tuple[float, str], ...]


def lines(pulses: Pulses, sites: Sequence[int] = ()) -> list[tuple[str, Gates]]:
    """A named line for each of the `sites`, and then for each set of other qubits that are pulsed alike."""
    if not pulses:
        return []
    n_sites = len(pulses.layers[0][1])
    gates = [tuple((when, layer[q]) for when, layer in pulses.layers if layer[q] != "I") for q in range(n_sites)]
    alike = defaultdict(list)
    for qubit, own in enumerate(gates):
        if qubit not in sites:
            alike[own].append(str(qubit))
    others = [(", ".join(some[:_MOST_NAMED]) + "…" * (len(some) > _MOST_NAMED), own) for own, some in alike.items()]
    return [(str(site), gates[site]) for site in sites] + others


def picture(pulses: Pulses, sites: Sequence[int] = (), most: int | None = _MOST_LINES) -> str:
    """SVG of the first lines, from the start of the duration to its end. It is empty without pulses."""
    return template(__file__).render(lines=lines(pulses, sites)[:most], theme=theme)
