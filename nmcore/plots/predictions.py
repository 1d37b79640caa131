"""What a fit predicts."""

import nmcore.palette as palette
from nmcore.estimate.predictions import Ranking, Train
from nmcore.grouping import grouped
from nmcore.labels import duration_text, measured
from nmcore.plots.layers import Plot, framed, guide, points

_LOOKS = {
    "cpmg": {"colour": palette.BLUE},
    "uhrig": {"colour": palette.PURPLE, "marker": "triangle"},
    "staggered": {"colour": palette.GREEN, "marker": "square"},
}


def trains(ranking: Ranking, time_unit: str | None) -> Plot:
    """The coherence that each kind of train keeps, against its pulses on a qubit.

    Of the two ways to stagger a train, the better is drawn.
    """
    free, *pulsed = sorted(ranking.trains, key=lambda train: train.count)
    counts = sorted({train.count for train in pulsed}) or [1]
    ends = counts[0] / 1.3, counts[-1] * 1.3
    layers = [guide(ends, [free.coherence] * 2, free.name, line_dash="dashed")]
    for kind, look in _LOOKS.items():
        # The sort has kept the trains of one count in their ranking, so the first is the best.
        by_count = grouped((train.count, train) for train in pulsed if _kind(train) == kind)
        if best := [alike[0] for alike in by_count.values()]:
            x, values, errors = zip(*((one.count, one.coherence, one.error) for one in best), strict=True)
            about = [f"{one.name}: {measured(one.coherence, one.error)}" for one in best]
            layers += [
                guide(x, values, color=look["colour"]),
                *points(kind, x, values, errors, about=about, size=8, **look),
            ]
    title = f"Coherence after {duration_text(ranking.duration, time_unit, 6)}"
    ticks = [(count, str(count)) for count in counts]
    return framed(
        layers, "Trains", title, "pulses on a qubit", "coherence", logx=True, xlim=ends, xticks=ticks, ylim=(0, 1.03)
    )


def _kind(train: Train) -> str:
    return next((kind for kind in ("staggered", "uhrig") if kind in train.name), "cpmg")
