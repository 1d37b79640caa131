"""A circuit's waveforms as a small picture, for the page and the report."""

from dashboard import theme
from nmcore.data.drives import Drives
from nmcore.notebook.templates import template


def lines(drives: Drives, duration: float) -> dict[str, list[tuple[float, float]]]:
    """The corners (time, value) of each waveform, from 0 to `duration`. A jump has two at one time."""
    return {
        name: [
            (0.0, drives.at(name, [0.0]).item()),
            *(point for point in points if 0 < point[0] < duration),
            (duration, drives.at(name, [duration * (1 - 1e-12)]).item()),
        ]
        for name, points in drives.waveforms.items()
    }


def picture(drives: Drives, duration: float) -> str:
    """SVG of the first few waveforms, each on a scale of its own that holds 0. It is empty without any."""
    return template(__file__).render(lines=lines(drives, duration), duration=duration, theme=theme)
