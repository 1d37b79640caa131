"""What is computed from a fit only when its tab is opened."""

from collections.abc import Iterator, Mapping
from statistics import median

from dashboard.shell.worker import Job
from dashboard.widgets.form import number
from nmcore.estimate.curves import chevrons, excitations, is_quench
from nmcore.estimate.fit import Curve, Fit
from nmcore.estimate.predictions import Ranking
from nmcore.io.lab_table import Row
from nmcore.lab.signals import Signals
from nmcore.model.quantity import length_of
from nmcore.progress import Workers

# How many pulses the experiment has that defines each of these times.
_PULSES = {"T2*": 0, "T2echo": 1}


def ranked_trains(fit: Fit, typed: str, job: Job) -> Iterator[Ranking]:
    """After the duration that was `typed`, or else a telling one."""
    yield fit.decouple(number(typed, "duration") if typed.strip() else telling_duration(fit), progress=job)


def atom_curves(fit: Fit, job: Job) -> Iterator[Mapping[int, Curve]]:
    yield excitations(fit, Workers(None, job))


def chevron_curves(fit: Fit, _: Job) -> Iterator[Mapping[str, list[Curve]]]:
    yield chevrons(fit)


def signal_curves(signals: Signals, row: Row, _: Job) -> Iterator[tuple[Curve, ...]]:
    yield tuple(signals.curves(row.shown_by, _PULSES.get(row.own.symbol))) if row.shown_by else ()


def ranks_trains(fit: Fit) -> bool:
    """Only an idle chip is kept alive by pulses, and only a fit that is not bad says how.

    Driven atoms would be idle without their drives, but their machines play no trains.
    """
    return fit.posterior is not None and fit.posterior.is_idle and fit.verdict != "bad" and not is_quench(fit)


def telling_duration(fit: Fit) -> float:
    """The median T2echo, at which trains differ clearly, but no longer than the data reaches. It has two digits."""
    window = fit.require_posterior().window
    echoes = [one.value for one in fit.lab if one.name == "T2echo" and one.value]
    usual = median(echoes) / length_of(fit.time_unit) if echoes else window / 2
    return float(f"{min(usual, window):.2g}")
