"""What a fit predicts."""

from collections import defaultdict

import nmcore.palette as palette
from nmcore.estimate.predictions import Ranking, Train
from nmcore.labels import measured, time_name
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
    kinds: dict[str, dict[int, Train]] = defaultdict(dict)
    for train in ranking.trains:
        if train.count:
            kind = next((kind for kind in ("staggered", "uhrig") if kind in train.name), "cpmg")
            kinds[kind].setdefault(train.count, train)
    counts = sorted({train.count for train in ranking.trains} - {0}) or [1]
    ends, free = (counts[0] / 1.3, counts[-1] * 1.3), next(one for one in ranking.trains if not one.count)
    layers = [guide(ends, [free.coherence] * 2, free.name, line_dash="dashed")]
    for kind, look in _LOOKS.items():
        if alike := [kinds[kind][count] for count in sorted(kinds[kind])]:
            x, values, errors = zip(*((one.count, one.coherence, one.error) for one in alike), strict=True)
            about = [f"{one.name}: {measured(one.coherence, one.error)}" for one in alike]
            layers.append(guide(x, values, color=look["colour"]))
            layers += points(kind, x, values, errors, about=about, size=8, **look)
    title = f"Coherence after {ranking.duration:g} {time_name(time_unit)}".strip()
    axes = {"logx": True, "xlim": ends, "xticks": [(count, str(count)) for count in counts], "ylim": (0, 1.03)}
    return framed(layers, "Trains", title, "pulses on a qubit", "coherence", **axes)
