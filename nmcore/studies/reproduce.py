"""The paper's studies as sweeps over shots and size: sample the exact traces, estimate, and score."""

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, fields, replace
from itertools import chain
from typing import Any

import numpy as np

from nmcore.arrays import Floats
from nmcore.errors import InputError, choice
from nmcore.progress import Progress, on_executor, track
from nmcore.studies.ensemble import Ensemble
from nmcore.studies.fermions import Fermions
from nmcore.studies.study import Study, check_repeats, check_whole

STUDIES: dict[str, type[Study]] = {"fermions": Fermions, "ensemble": Ensemble}
REPEATS = 100
MAX_SHOTS = 1e15
MAX_VALUES = 30


@dataclass(frozen=True)
class Recovery:
    """How one parameter came back, over the repeats.

    `mean` and `std` are of the estimates. `error` is the mean of |estimate − true|, and `low` and `high` enclose the
    middle two thirds of those. `bias` is the estimate from the exact traces, less `true`. `sigma` is std × √shots.
    """

    true: float
    mean: float
    std: float
    bias: float
    error: float
    low: float
    high: float
    sigma: float


@dataclass(frozen=True)
class StudyPoint:
    """All `parameters` of a chain of `sites`, from `shots` per time and trace."""

    sites: int
    shots: float
    parameters: Mapping[str, Recovery]


@dataclass(frozen=True)
class StudySweep:
    """A study at every one of `sizes` and of `shots`. Making one checks it."""

    study: Study
    sizes: Sequence[Any]
    shots: Sequence[float]
    repeats: int = REPEATS
    seed: int = 0

    def __post_init__(self) -> None:
        for name, values in (("sizes", self.sizes), ("shots", self.shots)):
            if not 1 <= len(values) <= MAX_VALUES:
                raise InputError(f"found {len(values)} values. Give 1 to {MAX_VALUES}.", name)
        vars(self).update(
            sizes=sorted({replace(self.study, sites=sites).sites for sites in self.sizes}),
            shots=sorted({float(check_whole(shots, 1, MAX_SHOTS, "shots")) for shots in self.shots}),
            repeats=check_repeats(self.repeats),
            seed=check_whole(self.seed, 0, 1e18, "seed"),
        )

    def __len__(self) -> int:
        return len(self.sizes) * len(self.shots)

    def run(self, executor: Executor | None = None) -> Iterator[StudyPoint]:
        """The points, with each size computed here or on the executor."""
        by_size = on_executor(executor, self._of_size, self.sizes, None) if executor else map(self._of_size, self.sizes)
        return chain.from_iterable(by_size)

    def _of_size(self, sites: int, progress: Progress | None = None) -> list[StudyPoint]:
        """Sample the exact traces of one chain with each number of shots, and estimate its parameters."""
        study = replace(self.study, sites=sites)
        exact = study.traces()
        limits = study.estimate(exact)
        chances = (1 + exact.clip(-1, 1)) / 2
        points = []
        for shots in track(self.shots, "Sampling", progress):
            rng = np.random.default_rng([self.seed, study.sites, int(shots)])
            ups = rng.binomial(int(shots), chances, (self.repeats, *exact.shape))
            estimates = study.estimate(2 * ups / shots - 1)
            scores = {name: _score(estimates[name], true, limits[name], shots) for name, true in study.truth.items()}
            points.append(StudyPoint(sites, shots, scores))
        return points


def _score(estimates: Floats, true: float, limit: Floats, shots: float) -> Recovery:
    """The statistics of repeated `estimates` of one parameter. `limit` is the estimate from infinitely many shots."""
    errors = abs(estimates - true)
    std = estimates.std(ddof=1) if len(estimates) > 1 else np.nan
    numbers = true, estimates.mean(), std, limit - true, errors.mean(), *np.quantile(errors, [1 / 6, 5 / 6])
    return Recovery(*map(float, (*numbers, std * shots**0.5)))


def make_study(name: str, settings: Mapping[str, float], *, low_bias: bool = False) -> Study:
    """The study of that `name`, with `settings` in place of the paper's or of the `low_bias` ones."""
    kind: Any = STUDIES[choice(name, STUDIES, "study")]
    for key in settings:
        choice(key, (field.name for field in fields(kind)), "setting", name)
    return kind(**{**(kind.low_bias if low_bias else {}), **settings})


def run_study(
    name: str,
    *,
    shots: Sequence[float] | float | None = None,
    sites: Sequence[float] | float | None = None,
    repeats: int = REPEATS,
    seed: int = 0,
    low_bias: bool = False,
    executor: Executor | None = None,
    **settings: float,
) -> Iterator[StudyPoint]:
    """Run the paper's "fermions" or "ensemble" study: a point for each of `sites` and each of `shots`, ascending.

    `shots` count per time and trace. `settings` are `degree`, `times`, `min_duration`, `max_duration`, `h`, `J`, and
    either `v` and `gamma` or `Sigma_hh`, `Sigma_hJ` and `Sigma_JJ`. What is left out is as in the paper, except that
    `low_bias` takes a longer window, a higher degree and more shots.
    Each point comes from `repeats` simulated experiments. It depends on the `seed`, and not on the other points
    asked for, so an `executor` may compute it anywhere.

    >>> (point,) = nm.run_study("fermions", sites=20, shots=1e10, repeats=10)
    >>> point.parameters["h"].true, round(point.parameters["h"].mean, 2)
    (0.8, 0.8)
    """
    study = make_study(name, settings, low_bias=low_bias)
    usual = study.low_bias_shots if low_bias else study.shots
    sizes = np.ravel(study.sites if sites is None else sites)
    counts = np.ravel(usual if shots is None else shots)
    return StudySweep(study, sizes.tolist(), counts.tolist(), repeats, seed).run(executor)
