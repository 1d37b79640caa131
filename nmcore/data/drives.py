"""The waveforms that a circuit plays on a model's controls."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from nmcore.arrays import Floats
from nmcore.data.sequence import fingerprint_of
from nmcore.errors import InputError

MAX_POINTS = 10_000  # of one waveform

Points = tuple[tuple[float, float], ...]

_ITEM = re.compile(r"([^\W\d]\w*)\s*\(([^()]*)\)[\s,;]*")
_EXAMPLE = 'like "Delta(-3)" for a constant, or "Omega(0:0 0.1:15 1:0)" for lines between points time:value'


@dataclass(frozen=True, repr=False)
class Drives:
    """A waveform for each control that a circuit plays. `Drives()` has none, and is false. Use `parse` or `of`.

    A waveform is straight lines between points (time, value). A repeated time is a jump, and the end values hold
    before and after. Times count from the start of the listed duration, and values are in radians per unit of time.

    >>> drives = nm.Drives.of({"Omega": [(0, 0), (0.1, 15), (1, 15), (1.1, 0)], "Delta": -3})
    >>> print(drives)
    Delta(-3) Omega(0:0 0.1:15 1:15 1.1:0)
    >>> nm.Drives.parse(str(drives)).at("Omega", [0.05, 2]).tolist()
    [7.5, 0.0]
    """

    items: tuple[tuple[str, Points], ...] = ()

    @classmethod
    def parse(cls, text: str) -> "Drives":
        """Read items `NAME(VALUE)` or `NAME(TIME:VALUE TIME:VALUE …)` between spaces."""
        text = text.strip().replace("−", "-")
        waveforms = dict[str, Any]()
        end = 0
        while end < len(text):
            if not (item := _ITEM.match(text, end)):
                raise InputError(f'cannot read "{text[end : end + 60]}". Write each control {_EXAMPLE}.')
            if item[1] in waveforms:
                raise InputError(f"{item[1]} has two waveforms. Join their points into one.")
            # A comma before a space separates points, and any other is a decimal mark.
            words = re.sub(r"\s*:\s*", ":", item[2]).replace(", ", " ").replace(",", ".").split()
            points = [word.split(":") for word in words]
            waveforms[item[1]] = points[0][0] if list(map(len, points)) == [1] else points
            end = item.end()
        return cls.of(waveforms)

    @classmethod
    def of(cls, waveforms: Mapping[str, Any]) -> "Drives":
        """From each control's name to its constant value, or to its points (time, value)."""
        items = ((name, _points(name, given)) for name, given in waveforms.items())
        return cls(tuple(sorted(item for item in items if item[1] != ((0, 0),))))

    @property
    def waveforms(self) -> dict[str, Points]:
        """The points of each control that is played. A constant has one."""
        return dict(self.items)

    def at(self, name: str, times: Any) -> Floats:
        """A control's values at these times. At a jump it is the value after."""
        ends, lines = self.pieces((name,))
        intercept, slope = lines[np.searchsorted(ends, times, "right"), :, 0].T
        return intercept + slope * times

    def corners(self, name: str, duration: float) -> list[tuple[float, float]]:
        """The points (time, value) of a control's waveform from 0 to `duration`. A jump has two at one time."""
        first, last = self.at(name, [0, np.nextafter(duration, 0)]).tolist()
        inner = (point for point in self.waveforms.get(name, ()) if 0 < point[0] < duration)
        return [(0, first), *inner, (duration, last)]

    @lru_cache(2**14)  # noqa: B019
    def pieces(self, names: tuple[str, ...]) -> tuple[Floats, Floats]:
        """The spans of time in which these controls are all straight: where each ends, and (spans, 2, names).

        In span p a control is `lines[p, 0]` + `lines[p, 1]` × time. The first comes from −∞, and the last ends at ∞.
        """
        points = [np.array(self.waveforms.get(name, ((0.0, 0.0),))).T for name in names]
        starts = np.unique(np.concatenate([[-np.inf], *(times for times, _ in points)]))
        lines = np.zeros((len(starts), 2, len(names)))
        for column, (times, values) in enumerate(points):
            after = np.searchsorted(times, starts, "right")
            left = np.maximum(after - 1, 0)
            right = np.minimum(after, len(times) - 1)
            slopes = (values[right] - values[left]) / np.where(left < right, times[right] - times[left], 1)
            lines[:, :, column] = np.column_stack([values[left] - slopes * times[left], slopes])
        is_last = np.append((lines[1:] != lines[:-1]).any(axis=(1, 2)), True)
        return np.append(starts[1:], np.inf)[is_last], lines[is_last]

    @cached_property
    def fingerprint(self) -> bytes:
        return fingerprint_of(self.items)

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    def __bool__(self) -> bool:
        return bool(self.items)

    def __str__(self) -> str:
        def spelled(points: Points) -> str:
            pairs = points if len(points) > 1 else [points[0][1:]]
            return " ".join(":".join(str(number).removesuffix(".0") for number in pair) for pair in pairs)

        return " ".join(f"{name}({spelled(points)})" for name, points in self.items)

    def __repr__(self) -> str:
        return f'<Drives "{self}">'


def _points(name: str, given: Any) -> Points:
    """A checked waveform, from a constant or from (time, value). One that never changes is a single point at time 0."""
    listed: Any = [(0, given)] if np.isscalar(given) else given
    if len(listed) > MAX_POINTS:
        raise InputError(f"{name} has {len(listed):,} points, and the limit is {MAX_POINTS:,}. Use fewer.")
    points: list[tuple[float, float]] = []
    for point in listed if len(listed) else [""]:
        try:
            time, value = (float(number) + 0.0 for number in point)  # −0 is 0
            if not abs(time) + abs(value) < 1e100:
                raise ValueError
        except (TypeError, ValueError):
            shown = given if np.isscalar(given) else ":".join(map(str, np.ravel(point)))
            raise InputError(f'cannot read "{shown!s:.60}" in {name}. Give finite numbers, {_EXAMPLE}.') from None
        if points and time < points[-1][0]:
            raise InputError(f"in {name} the time {time:g} follows {points[-1][0]:g}. Put the points in order of time.")
        points.append((time, value))
    return tuple(points) if len({value for _, value in points}) > 1 else ((0.0, points[0][1]),)
