"""The ladder of any series fit: `LadderView(Ladder(post))`, and then set the ladder's `fit`."""

from dataclasses import replace
from typing import Any

import panel as pn
import panel_material_ui as pmui

from dashboard.shell.state import follow, listen
from dashboard.widgets.ladder.arithmetic import arithmetic
from dashboard.widgets.ladder.charts import blank_chart, signal_chart, traces_chart, trade_chart
from dashboard.widgets.ladder.state import Climb, Ladder, choices
from dashboard.widgets.parts import Text, column, key, offer, row, tag
from dashboard.widgets.plots.live import LivePlot
from dashboard.widgets.plots.pane import plot_pane
from nmcore.labels import named, unit

_KEY = {"now": "the fit in use", "miss": "real distance from the truth"}


class LadderView(pn.viewable.Viewer):
    """The view is the `plots`. Its `controls` go beside or above them."""

    def __init__(self, ladder: Ladder) -> None:
        super().__init__()
        self._ladder = ladder
        self._windows: list[float | None] = [None]
        self._degrees: list[float | None] = [None]
        field: dict[str, Any] = {"size": "small", "sizing_mode": "stretch_width", "margin": (8, 12)}
        self._quantity, self._signal = pmui.Select(label="Parameter", **field), pmui.Select(label="Signal", **field)
        slider: dict[str, Any] = {"show_value": False, "tooltips": False, "marks": True, "margin": (6, 22, 0, 22)}
        self._degree, self._window = (pmui.IntSlider(end=1, sizing_mode="stretch_width", **slider) for _ in range(2))
        self._verdict, self._steps, self._key = Text(), Text(min_height=84), Text(margin=(0, 12, 6, 12))
        self._plots = {
            name: LivePlot(f"ladder {name}", blank_chart(log_y=name in ("degree", "window")))
            for name in ("traces", "signal", "degree", "window")
        }
        self._plots["degree"].figure.xaxis.ticker = list(range(20))
        top, bottom = (
            row(*(plot_pane(self._plots[name], min_height=140) for name in names), sizing_mode="stretch_both")
            for names in (("traces", "signal"), ("degree", "window"))
        )
        self.plots = column(top, self._steps, bottom, self._key)
        advice = "A higher degree or a shorter window trades bias for noise. Far left is automatic."
        self.controls = column(
            self._quantity,
            self._signal,
            self._degree,
            self._window,
            Text(tag("p", advice, cls="muted")),
            self._verdict,
            sizing_mode="stretch_width",
        )
        follow(ladder, ["fit", "quantity", "polynomial"], self._draw_controls)
        follow(ladder, ["fit", "quantity", "polynomial", "climb", "truth", "signal"], self._draw)
        listen(self._quantity, lambda index: setattr(ladder, "quantity", self._quantities[index]))
        listen(self._signal, lambda index: setattr(ladder, "signal", index))
        listen(self._degree, lambda index: self._slide(degree=self._degrees[index]))
        listen(self._window, lambda index: self._slide(window=self._windows[index]))

    def _slide(self, **changes: Any) -> None:
        self._ladder.polynomial = replace(self._ladder.polynomial, **changes)

    def _draw_controls(self) -> None:
        ladder, chosen = self._ladder, self._ladder.polynomial
        if not (ladder.fit and ladder.usable):
            return
        degrees, windows = choices(ladder.fit)
        self._degrees = [None, *sorted({*degrees, *filter(None, [chosen.degree])})]
        self._windows = [None, *sorted({*windows, *filter(None, [chosen.window])})]
        self._quantities = ladder.quantities
        if shown := ladder.shown:
            names = {named(quantity): index for index, quantity in enumerate(self._quantities)}
            offer(self._quantity, names, self._quantities.index(shown))
        for slider, name, options, value in (
            (self._degree, "Degree", self._degrees, chosen.degree),
            (self._window, "Window", self._windows, chosen.window),
        ):
            label = f"{name}: {f'{value:.3g}' if value else 'automatic'}"
            slider.param.update(label=label, end=max(len(options) - 1, 1), value=options.index(value))
            slider.disabled = len(options) == 1

    def _draw(self) -> None:
        ladder, climb = self._ladder, self._ladder.climb
        self.plots.styles = {"opacity": "1" if ladder.current else "0.35", "transition": "opacity 0.1s 0.15s"}
        if climb is None or not ladder.current:
            self._verdict.write()
            return
        outcome, truth = climb.outcome, ladder.truth.value(climb.quantity) if ladder.truth else None
        steps = outcome.derivation.steps if outcome else ()
        index = min(ladder.signal, max(len(steps) - 1, 0))
        names = {f"{n + 1} of {len(steps)}: {step.curve.label}": n for n, step in enumerate(steps)}
        offer(self._signal, names or {"none": 0}, index)
        self._signal.visible = len(steps) > 1
        if outcome:
            estimate = outcome.estimate
            self._steps.write(arithmetic(outcome, index, truth, climb.fit.time_unit))
            doubt = [tag("p", named(estimate.reason), cls="warning")] if estimate.reason else []
            self._verdict.write(tag("p", "This number is ", tag("b", estimate.verdict), "."), *doubt)
        else:
            self._steps.write(tag("p", climb.problem, cls="problem", role="alert"))
            self._verdict.write()
        entries = {name: text for name, text in _KEY.items() if truth is not None or name == "now"}
        self._plots["degree"].key = self._plots["window"].key = entries
        self._key.write(key(entries))
        self._draw_plots(climb, index, truth)

    def _draw_plots(self, climb: Climb, index: int, truth: float | None) -> None:
        outcome, time_unit = climb.outcome, climb.fit.time_unit
        step = outcome.derivation.steps[index] if outcome else None
        time, error = (
            f"({time_unit.replace('us', 'µs')})" if time_unit else "2t",
            f"error ({unit(time_unit, climb.quantity.power)})",
        )
        degrees, windows = choices(climb.fit)
        traces = f"1. Traces ({len(step.traces)})" if step else "1. Traces"
        signal = f"2. Signal, and fit of degree {step.degree}" if step else "2. Signal"
        charts = (
            (traces_chart(step) if step else blank_chart(), traces, f"duration {time}", "trace"),
            (signal_chart(step) if step else blank_chart(), signal, f"duration {time}", "signal"),
            (
                trade_chart(climb.by_degree, degrees, (step.degree, outcome) if outcome and step else None, truth),
                "Error by degree" + (f", window {climb.fixed.window:.3g}" if climb.fixed.window else ""),
                "degree",
                error,
            ),
            (
                trade_chart(climb.by_window, windows, (step.window, outcome) if outcome and step else None, truth),
                "Error by window" + (f", degree {climb.fixed.degree}" if climb.fixed.degree else ""),
                f"longest duration {time}",
                error,
            ),
        )
        for plot, (found, *labels) in zip(self._plots.values(), charts, strict=True):
            plot.show(found)
            plot.label(*labels)
            plot.subject = named(climb.quantity)

    def __panel__(self) -> pn.Column:
        return self.plots
