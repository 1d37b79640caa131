"""A circuit's pulses as a small picture, for the page and the report."""

from collections.abc import Sequence

from dashboard import theme
from nmcore.data.sequence import Gates
from nmcore.data.sequence import Sequence as Pulses
from nmcore.grouping import grouped
from nmcore.notebook.templates import template

_MOST_LINES = 3
_MOST_NAMED = 3


def lines(pulses: Pulses, sites: Sequence[int]) -> list[tuple[str, Gates]]:
    """A named line for each of the `sites`, and then for each set of other qubits that are pulsed alike."""
    if not pulses:
        return []
    alike = grouped((own, str(qubit)) for qubit, own in enumerate(pulses.by_qubit) if qubit not in sites)
    others = [(", ".join(some[:_MOST_NAMED]) + "…" * (len(some) > _MOST_NAMED), own) for own, some in alike.items()]
    return [(str(site), pulses.by_qubit[site]) for site in sites] + others


def picture(pulses: Pulses, sites: Sequence[int] = (), most: int | None = _MOST_LINES) -> str:
    """SVG of the first lines, from the start of the duration to its end. It is empty without pulses."""
    return template(__file__).render(lines=lines(pulses, sites)[:most], theme=theme)
