"""What a model costs to measure."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from dashboard.screens.workbench.runs import Settings
from dashboard.shell.pool import computed
from nmcore.grouping import grouped
from nmcore.model.parameters import Model
from nmcore.model.pauli import Pair, unordered
from nmcore.tomography.regions import Region
from nmcore.tomography.rounds import Schedule, find_regions

NO_REGIONS = "Regions and rounds belong to the series, which cannot learn named terms. The likelihood needs neither."


@dataclass(frozen=True)
class Survey:
    """`regions` holds those of each unordered pair with noise. `circuits` is None until it has been counted."""

    schedule: Schedule = Schedule(())
    regions: Mapping[Pair, tuple[Region, ...]] = field(default_factory=dict)
    circuits: int | None = None
    shots: tuple[float, ...] = ()
    repeats: int = 0
    problem: str = ""


def survey(model: Model, settings: Settings) -> Iterator[Survey]:
    """The regions first, since they are quick, and then the same with the totals."""
    # Named terms have no regions, and only the series needs any.
    schedule = Schedule(()) if model.structure.named else find_regions(model.structure)
    regions = grouped((unordered((region.a, region.b)), region) for region in schedule.regions if region.b)
    regional = Survey(schedule, {pair: tuple(own) for pair, own in regions.items()})
    if not (model.structure.quantities or model.structure.spectra):
        yield replace(regional, circuits=0)
        return
    yield regional
    # The series only counts, but a likelihood plan is designed, which can take a second.
    work = partial(_totals, model, settings)
    yield replace(regional, **(computed(work) if settings.method == "likelihood" else next(work(None))))


def _totals(model: Model, settings: Settings, _: object) -> Iterator[dict[str, Any]]:
    method = settings.estimator()
    circuits = method.count_circuits(model.structure)
    shots, repeats = method.sweep(model.structure) if model.device else ((), 0)
    yield {"circuits": circuits, "shots": shots, "repeats": repeats}
