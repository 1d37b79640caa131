"""Finished plots, as HoloViews objects made from values. Notebooks, the report and the page all show these.

Importing this package loads HoloViews, which takes a second, so nothing imports it before a plot is wanted.
"""

from nmcore.plots.fits import chevron, curve, excitations, misfit
from nmcore.plots.noise import correlation, kernel, learned_spectrum, sigma, spectrum
from nmcore.plots.output import csv, figures, name
from nmcore.plots.predictions import trains
from nmcore.plots.selection import OVERVIEWS, telling_curves
from nmcore.plots.trends import convergence, runs, shots

__all__ = [
    "OVERVIEWS",
    "chevron",
    "convergence",
    "correlation",
    "csv",
    "curve",
    "excitations",
    "figures",
    "kernel",
    "learned_spectrum",
    "misfit",
    "name",
    "runs",
    "shots",
    "sigma",
    "spectrum",
    "telling_curves",
    "trains",
]
