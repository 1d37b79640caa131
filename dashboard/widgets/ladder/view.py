"""The ladder of any series fit: its controls, and its plots."""

from dataclasses import replace
from functools import partial
from typing import Any

import panel as pn
import panel_material_ui as pmui

from dashboard.shell.state import bound, drawn_only, listen
from dashboard.widgets.ladder.arithmetic import arithmetic
from dashboard.widgets.ladder.charts import signal_chart, traces_chart, trade_chart
from dashboard.widgets.ladder.state import Ladder, Trials, choices
from dashboard.widgets.markup import alert, bold, key, note, paragraph, warning
from dashboard.widgets.parts import awaited, column, faded, select, text, widget
from dashboard.widgets.plots.chart import Chart
from dashboard.widgets.plots.live import LivePlots, live_plots
from nmcore.estimate.series.derivation import SignalShare
from nmcore.labels import named, time_name, unit

_ADVICE = "A higher degree or a shorter window trades bias for noise. Far left is automatic."
_SETTINGS = ("degree", "window")


def _steps(ladder: Ladder) -> tuple[SignalShare, ...]:
    """One for each signal behind the number."""
    return tuple(trials.outcome.derivation.steps) if (trials := ladder.trials) and trials.outcome else ()


def _signal(ladder: Ladder) -> int:
    return min(ladder.signal, len(_steps(ladder)) - 1)


def _tried(ladder: Ladder, setting: str) -> Any:
    return choices(ladder.fit)[_SETTINGS.index(setting)] if ladder.fit else []


def _slider(ladder: Ladder, setting: str) -> pmui.IntSlider:
    def chosen() -> Any:
        return getattr(ladder.polynomial, setting)

    def notches() -> list[Any]:
        return [None, *sorted({*_tried(ladder, setting), chosen()} - {None})]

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
    listen(slider, lambda at: setattr(ladder, "polynomial", replace(ladder.polynomial, **{setting: notches()[at]})))
    return slider


def ladder_controls(ladder: Ladder) -> pn.Column:
    """To be shown only while the ladder is usable."""

    def quantities() -> dict[str, Any]:
        return {named(quantity): quantity for quantity in ladder.quantities}

    def signals() -> dict[str, int]:
        steps = _steps(ladder)
        return {f"{n + 1} of {len(steps)}: {step.curve.label}": n for n, step in enumerate(steps)}

    def verdict() -> Any:
        if not ((trials := ladder.trials) and trials.outcome):
            return not trials and awaited(ladder.answer)
        estimate = trials.outcome.estimate
        return paragraph("This number is ", bold(estimate.verdict), "."), estimate.reason and warning(
            named(estimate.reason)
        )

    with drawn_only(lambda: ladder.trials):
        signal = select("Signal", signals, *bound(ladder, "signal"), visible=lambda: _steps(ladder)[1:])
    return column(
        select("Parameter", quantities, lambda: ladder.shown, partial(setattr, ladder, "quantity")),
        signal,
        *(_slider(ladder, setting) for setting in _SETTINGS),
        text(lambda: (note(_ADVICE), verdict())),
        sizing_mode="stretch_width",
    )


def _key(ladder: Ladder) -> dict[str, str]:
    return {"now": "the fit in use"} | ({"miss": "real distance from the truth"} if ladder.truth else {})


def _truth(ladder: Ladder) -> float | None:
    return ladder.truth.value(ladder.shown) if ladder.truth and ladder.shown else None


def _chart(ladder: Ladder, name: str) -> Chart:
    trials, steps, quantity = ladder.trials or Trials(), _steps(ladder), ladder.shown
    step, time_unit = steps[_signal(ladder)] if steps else None, ladder.fit.time_unit if ladder.fit else None
    duration = f"duration ({time_name(time_unit)})" if time_unit else "duration 2t"
    if name in _SETTINGS:
        now = [(getattr(step, name), trials.outcome.estimate.error or 0)] if trials.outcome else []
        chart = trade_chart(getattr(trials, f"by_{name}"), _tried(ladder, name), now, _truth(ladder))
        other, x_label = ("window", name) if name == "degree" else ("degree", f"longest {duration}")
        title = f"Error by {name}" + (f", {other} {fixed:.3g}" if (fixed := getattr(trials.fixed, other)) else "")
        chart.labels, chart.key = (
            (title, x_label, f"error ({unit(time_unit, quantity.power if quantity else 1)})"),
            _key(ladder),
        )
    elif step is None:
        chart = Chart((0, 1), (0, 1))
    elif name == "traces":
        chart = replace(traces_chart(step), labels=(f"1. Traces ({len(step.traces)})", duration, "trace"))
    else:
        chart = replace(signal_chart(step), labels=(f"2. Signal, and fit of degree {step.degree}", duration, "signal"))
    return replace(chart, subject=named(quantity))


def ladder_plots(ladder: Ladder) -> pn.Column:
    """While new trials are computed, the last ones stay, greyed out."""

    def plots(*names: str) -> LivePlots:
        return live_plots(lambda: {f"ladder {name}": _chart(ladder, name) for name in names}, min_height=140)

    def sums() -> Any:
        trials: Any = ladder.trials
        if trials.outcome and ladder.fit:
            return arithmetic(trials.outcome, _signal(ladder), _truth(ladder), ladder.fit.time_unit)
        return alert(trials.problem)

    with drawn_only(lambda: ladder.trials):
        whole = column(
            plots("traces", "signal"), text(sums, min_height=84), plots(*_SETTINGS), text(lambda: key(_key(ladder)))
        )
    return faded(whole, lambda: not ladder.trials)
