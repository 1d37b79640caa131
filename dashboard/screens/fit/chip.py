"""The lattice of a fit as a picture: one family of parameters, by value, error, misfit or change."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from dashboard import theme
from dashboard.widgets.canvas.scene import spacing
from dashboard.widgets.markup import DOUBT_MARKS, minus
from nmcore.arrays import Floats
from nmcore.estimate.compare import Comparison
from nmcore.estimate.fit import Fit
from nmcore.io.lab_table import Row, lab_rows
from nmcore.model.lattice import Lattice
from nmcore.model.pauli import Sites
from nmcore.notebook.templates import template

LENSES = ("Value", "Error", "Misfit", "Change")
LONGEST_LABEL = 4  # that fits in a site, in characters
_STEP = 100  # SVG units between neighbours
_MOST_FAR_LINKS = 12


@dataclass(frozen=True)
class Spot:
    """What is drawn on a site, or on a link between sites. Its `level` is None if it is unknown."""

    level: float | None
    label: str
    about: str


@dataclass(frozen=True)
class Shading:
    """`colours` run from the level `low` to `high`."""

    spots: Mapping[Sites, Spot] = field(default_factory=dict)
    caption: str = ""
    low: float = 0.0
    high: float = 1.0
    colours: Sequence[str] = ("#ffffff", theme.SKY)

    def colour(self, level: float) -> str:
        share = min(max((level - self.low) / (self.high - self.low), 0), 1) if self.high > self.low else 0.5
        place = share * (len(self.colours) - 1)
        index = min(int(place), len(self.colours) - 2)
        return f"color-mix(in oklab, {self.colours[index]}, {self.colours[index + 1]} {place - index:.0%})"


def members(fit: Fit, picked: Row) -> dict[Sites, Row]:
    """The rows of one family by their sites. Of K_ab and K_ba, the picked or else the first stands for both."""
    family = picked.family()
    return {row.sites: row for row in (*reversed([*lab_rows(fit).values()]), picked) if row.family() == family}


def shading(fit: Fit, picked: Row, lens: str, lab: bool, comparison: Comparison | None = None) -> Shading:
    spots: dict[Sites, Spot]
    if lens == "Misfit":
        by_site = {q: chi2 for q, chi2 in fit.misfit.by_site.items() if math.isfinite(chi2)} if fit.misfit else {}
        spots = {(q,): Spot(chi2, f"{chi2:.3g}", f"χ² = {chi2:.3g} on qubit {q}") for q, chi2 in by_site.items()}
        return Shading(spots, "χ² per degree of freedom", 1, max([3, *by_site.values()]), ("#ffffff", "#f08a3c"))
    family_rows = members(fit, picked)
    if lens == "Change":
        sigmas = {str(change.quantity): change.sigmas for change in comparison.changes} if comparison else {}
        spots = {sites: _changed(row, lab, sigmas.get(row.name)) for sites, row in family_rows.items()}
        reach = max([6, *(abs(spot.level or 0) for spot in spots.values())])
        return Shading(spots, "largest change, in errors", -reach, reach, (theme.ORANGE, "#ffffff", theme.SKY))
    all_doubtful = {row.verdict for row in family_rows.values()} == {"doubtful"}
    spots = {
        at: _measured(row, lens, lab, "" if all_doubtful else DOUBT_MARKS[row.verdict])
        for at, row in family_rows.items()
    }
    levels = [spot.level for spot in spots.values() if spot.level is not None] or [0.0]
    unit = (picked.amount(lab).unit or "no unit") + ", all doubtful" * all_doubtful
    low = min(levels)
    high = max(levels)
    if low < 0 < high:
        return Shading(spots, unit, -max(-low, high), max(-low, high), (theme.ORANGE, "#ffffff", theme.SKY))
    return Shading(spots, unit, low, high, ("#eef6fb", theme.SKY) if high > 0 else (theme.ORANGE, "#fff5dc"))


def _measured(row: Row, lens: str, lab: bool, mark: str) -> Spot:
    amount = row.amount(lab)
    about = f"{row.title(lab)}: {row.text(lab)} {amount.unit}, {row.verdict}"
    if amount.value is None or (amount.bound and lens == "Error"):
        return Spot(None, "unknown", about)
    if lens == "Error":
        return Spot(amount.error, f"{mark}{amount.error or 0:.2g}", about)
    sign = "> " if amount.bound else "" if row.sign_known else "±"
    return Spot(amount.value, mark + _short(amount.value, amount.error or 0, sign), about)


def _short(value: float, error: float, sign: str) -> str:
    """At most three digits, and none that the error makes meaningless."""
    if abs(value) <= 2 * error:
        return "≈ 0"
    digits = min(3, 1 + math.floor(math.log10(abs(value))) - math.floor(math.log10(error))) if error else 3
    rounded = float(f"{value:.{digits}g}")
    return sign + (f"{rounded:g}" if abs(value) >= 10 ** (digits - 1) else f"{value:#.{digits}g}".replace(".e", "e"))


def _changed(row: Row, lab: bool, sigmas: float | None) -> Spot:
    if sigmas is None:
        return Spot(None, "", f"{row.title(lab)} is not compared")
    # A lifetime falls as its rate rises.
    sigmas *= 1 if row.amount(lab).symbol == row.own.symbol else -1
    return Spot(sigmas, f"{sigmas:+.1f}σ", f"{row.title(lab)} changed by {sigmas:+.1f} errors")


def picture(lattice: Lattice, shaded: Shading, picked: Sites = (), labels: Sequence[str] = ()) -> str:
    """SVG, in which all that can be clicked names its sites. Each colour has its number written beside it."""
    if not lattice.sites:
        return ""
    points = np.round(np.array(lattice.sites) * _STEP / spacing(lattice))
    size = np.maximum(np.ptp(points, axis=0) + np.array([100, 84]), [270, 170])
    corner = (points.min(axis=0) + points.max(axis=0) + [0, 16] - size) / 2
    return template(__file__).render(
        box=[*corner, *size],
        points=points.tolist(),
        bonds=lattice.bonds,
        links={sites: _middle(points, sites) for sites in _links(lattice, shaded.spots, picked)},
        # From afar a colour needs room, so the sites grow and hold their numbers.
        is_swollen=size.max() > 8 * _STEP and set(map(len, shaded.spots)) == {1},
        shaded=shaded,
        picked=picked,
        labels={site: label for site, label in enumerate(labels) if 0 < len(label) <= LONGEST_LABEL},
        minus=minus,
    )


def _middle(points: Floats, sites: Sites) -> Floats:
    """Where a link's number stands: at its middle, or below that if a site would cover it."""
    middle: Floats = points[list(sites)].mean(axis=0)
    return middle + np.array([0, 38]) if np.linalg.norm(points - middle, axis=1).min() < 30 else middle


def _links(lattice: Lattice, spots: Iterable[Sites], picked: Sites) -> list[Sites]:
    """Links between sites without a bond are left out if they would be a blot."""
    links = [sites for sites in spots if len(sites) > 1]
    bonds = set(lattice.bonds)
    near = [sites for sites in links if sites in bonds or sites == picked]
    return links if len(links) - len(near) <= _MOST_FAR_LINKS else near


def clicked(fit: Fit, picked: Row, sites: Sites) -> Row:
    """The row that a click means: that of the picked family there, or else the first that is there at all."""
    there = (row for row in lab_rows(fit).values() if set(sites) <= set(row.sites))
    return members(fit, picked).get(sites) or min(there, key=lambda row: len(row.sites), default=picked)
