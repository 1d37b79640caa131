"""What is worked out from a fit only when its tab is opened."""

from collections.abc import Callable, Iterator
from functools import partial
from statistics import median
from typing import Any

from dashboard.shell.lane import Job, Post
from dashboard.shell.state import State, held
from nmcore.estimate.compare import NANOSECONDS
from nmcore.estimate.fit import Fit
from nmcore.estimate.predictions import posterior_of
from nmcore.progress import Progress


class Derived(State):
    """`value` is None until it has been worked out, off the event loop, and stays so if there is a `problem`."""

    value: Any = held()
    problem: str = held("")

    def __init__(self, post: Post) -> None:
        super().__init__(post)
        self._lane = self.lane()

    def ask(self, work: Callable[[Progress], Any]) -> None:
        def steps(job: Job) -> Iterator[Any]:
            job.await_compiler()
            yield work(job.progress())

        self.clear()
        self._lane.start(steps, partial(setattr, self, "value"), self.clear)

    def clear(self, problem: str = "") -> None:
        self._lane.cancel()
        self.param.update(value=None, problem=problem)


def ranks_trains(fit: Fit) -> bool:
    """Only an idle chip is kept alive by pulses, and only a fit that is not bad says how."""
    return fit.posterior is not None and fit.posterior.is_idle and fit.verdict != "bad"


def telling_duration(fit: Fit) -> float:
    """The median T2echo, at which trains differ clearly, but no longer than the data reaches. It has two digits."""
    window = posterior_of(fit).window
    echoes = [one.value for one in fit.lab if one.name == "T2echo" and one.value]
    usual = median(echoes) * 1e3 / NANOSECONDS[fit.time_unit] if echoes and fit.time_unit else window / 2
    return float(f"{min(usual, window):.2g}")
