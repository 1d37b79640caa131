"""The ladder of any series fit: its controls, and its plots."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import panel as pn
import panel_material_ui as pmui

from dashboard.shell.state import bound, drawn_only, listen
from dashboard.widgets.ladder.arithmetic import arithmetic
from dashboard.widgets.ladder.charts import signal_chart, traces_chart, trade_chart
from dashboard.widgets.ladder.state import Ladder, choices
from dashboard.widgets.markup import alert, bold, key, note, paragraph, warning
from dashboard.widgets.parts import awaited, column, faded, select, text, widget
from dashboard.widgets.plots.chart import Chart
from dashboard.widgets.plots.live import live_plots
from nmcore.estimate.series.derivation import SignalShare
from nmcore.labels import named, time_name, unit

_ADVICE = "A higher degree or a shorter window trades bias for noise. Far left is automatic."
_SETTINGS = ("degree", "window")


def _steps(ladder: Ladder) -> Sequence[SignalShare]:
    """One for each signal behind the number."""
    return ladder.outcome.derivation.steps if ladder.outcome else ()


def _signal(ladder: Ladder) -> int:
    return min(ladder.signal, len(_steps(ladder)) - 1)


def _tried(ladder: Ladder, setting: str) -> Any:
    return choices(ladder.fit)[_SETTINGS.index(setting)] if ladder.fit else []


def _slider(ladder: Ladder, setting: str) -> pmui.IntSlider:
    def chosen() -> Any:
        return getattr(ladder.polynomial, setting)

    def notches() -> list[Any]:
        return [None, *sorted({*_tried(ladder, setting), chosen()} - {None})]

    def move(notch: int) -> None:
        ladder.polynomial = replace(ladder.polynomial, **{setting: notches()[notch]})

    slider = widget(
        pmui.IntSlider,
        label=lambda: f"{setting.title()}: {f'{chosen():.3g}' if chosen() else 'automatic'}",
        end=lambda: max(len(notches()) - 1, 1),
        value=lambda: notches().index(chosen()),
        disabled=lambda: len(notches()) == 1,
        show_value=False,
        tooltips=False,
        marks=True,
        sizing_mode="stretch_width",
        margin=(6, 22, 0, 22),
    )
    return listen(slider, move)


def ladder_controls(ladder: Ladder) -> pn.Column:
    """To be shown only while the ladder is usable."""

    def signals() -> dict[str, int]:
        steps = _steps(ladder)
        return {f"{n + 1} of {len(steps)}: {step.curve.label}": n for n, step in enumerate(steps)}

    def verdict() -> Any:
        if ladder.outcome is None:
            return not ladder.trials and awaited(ladder.answer)
        estimate = ladder.outcome.estimate
        return paragraph("This number is ", bold(estimate.verdict), "."), estimate.reason and warning(
            named(estimate.reason)
        )

    with drawn_only(lambda: ladder.trials):
        signal = select("Signal", signals, *bound(ladder, "signal"), visible=lambda: _steps(ladder)[1:])
    return column(
        select(
            "Parameter",
            lambda: {named(one): one for one in ladder.quantities},
            lambda: ladder.shown,
            partial(setattr, ladder, "quantity"),
        ),
        signal,
        *(_slider(ladder, setting) for setting in _SETTINGS),
        text(lambda: (note(_ADVICE), verdict())),
        sizing_mode="stretch_width",
    )


def _key(ladder: Ladder) -> dict[str, str]:
    return {"now": "the fit in use"} | ({"miss": "real distance from the truth"} if ladder.truth else {})


def _truth(ladder: Ladder) -> float | None:
    return ladder.truth.value(ladder.shown) if ladder.truth and ladder.shown else None


def _duration(ladder: Ladder) -> str:
    return f"duration ({time_name(ladder.time_unit)})" if ladder.time_unit else "duration 2t"


def _signal_charts(ladder: Ladder) -> dict[str, Chart]:
    """The traces behind the chosen signal, and that signal."""
    if not (steps := _steps(ladder)):
        return {}
    step = steps[_signal(ladder)]
    subject = named(ladder.shown)
    traces = f"1. Traces ({len(step.traces)})", _duration(ladder), "trace"
    signal = f"2. Signal, and fit of degree {step.degree}", _duration(ladder), "signal"
    return {
        "ladder traces": replace(traces_chart(step), labels=traces, subject=subject),
        "ladder signal": replace(signal_chart(step), labels=signal, subject=subject),
    }


def _trade_chart(ladder: Ladder, setting: str) -> Chart:
    """The error as one setting moves. There are trials."""
    trials: Any = ladder.trials
    now = trials.outcome and [(getattr(_steps(ladder)[_signal(ladder)], setting), trials.outcome.estimate.error or 0)]
    chart = trade_chart(getattr(trials, f"by_{setting}"), _tried(ladder, setting), now or [], _truth(ladder))
    other, x_label = ("window", setting) if setting == "degree" else ("degree", f"longest {_duration(ladder)}")
    title = f"Error by {setting}" + (f", {other} {fixed:.3g}" if (fixed := getattr(trials.fixed, other)) else "")
    labels = title, x_label, f"error ({unit(ladder.time_unit, ladder.shown.power)})"  # type: ignore[union-attr]
    return replace(chart, labels=labels, key=_key(ladder), subject=named(ladder.shown))


def ladder_plots(ladder: Ladder) -> pn.Column:
    """While new trials are computed, the last ones stay, greyed out."""

    def sums() -> Any:
        if ladder.outcome:
            return arithmetic(ladder.outcome, _signal(ladder), _truth(ladder), ladder.time_unit)
        return ladder.trials and alert(ladder.trials.problem)

    with drawn_only(lambda: ladder.trials):
        whole = column(
            live_plots(partial(_signal_charts, ladder), min_height=140),
            text(sums, min_height=84),
            live_plots(lambda: {f"ladder {name}": _trade_chart(ladder, name) for name in _SETTINGS}, min_height=140),
            text(lambda: key(_key(ladder))),
        )
    return faded(whole, lambda: not ladder.trials)
