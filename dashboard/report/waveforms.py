"""A circuit's waveforms as a small picture, for the page and the report."""

from dashboard import theme
from nmcore.data.drives import Drives
from nmcore.notebook.templates import template


def picture(drives: Drives, duration: float) -> str:
    """SVG of the first few waveforms, each on a scale of its own that holds 0. It is empty without any."""
    lines = {name: drives.corners(name, duration) for name in drives.waveforms}
    return template(__file__).render(lines=lines, duration=duration, theme=theme)
