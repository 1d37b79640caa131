"""The last steps of the ladder, in words and numbers."""

from dashboard.widgets.ladder.state import Outcome
from dashboard.widgets.markup import Html, minus
from nmcore.labels import measured, unit
from nmcore.notebook.templates import template


def _like(value: float, error: float) -> str:
    """The value to the digits that its error leaves."""
    return measured(value, error).partition(" ±")[0]


def arithmetic(outcome: Outcome, index: int, truth: float | None, time_unit: str | None) -> Html:
    """From the derivative of signal `index` to the value."""
    estimate = outcome.estimate
    derivation = outcome.derivation
    step = derivation.steps[index]
    value = estimate.value or 0.0
    boxes = template(__file__).render(
        derivation=derivation,
        step=step,
        value=value,
        error=estimate.error or 0.0,
        rest=value - step.weight * (step.derivative - step.offset),
        truth=truth,
        unit=unit(time_unit, derivation.order),
        measured=measured,
        like=_like,
    )
    return Html(minus(boxes))
