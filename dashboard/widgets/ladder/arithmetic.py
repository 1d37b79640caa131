"""The last steps of the ladder, in words and numbers."""

from dashboard.widgets.ladder.state import Outcome
from dashboard.widgets.markup import Html, bold, minus, note, paragraph, tag
from nmcore.labels import measured, unit

_ORDINALS = {1: "1st", 2: "2nd", 3: "3rd"}


def _box(title: str, number: str, remark: str) -> Html:
    return tag("div", paragraph(title), bold(minus(number)), note(minus(remark)))


def _like(value: float, error: float) -> str:
    """The value to the digits that its error leaves."""
    return measured(value, error).partition(" ±")[0]


def arithmetic(outcome: Outcome, index: int, truth: float | None, time_unit: str | None) -> Html:
    """From the derivative of signal `index` to the value."""
    estimate, derivation = outcome.estimate, outcome.derivation
    step, others = derivation.steps[index], len(derivation.steps) - 1
    value, error = estimate.value or 0.0, estimate.error or 0.0
    rest = step.derivative - step.offset
    inversion = f"× {step.weight:.4g}"
    remainder = "from the Pauli algebra"
    if others:
        inversion += f", {'+' if value >= step.weight * rest else '-'} {_like(abs(value - step.weight * rest), error)}"
        remainder = "the last term is from " + ("the other signal" if others == 1 else f"{others} other signals")
    against = f"noise {derivation.noise:.2g}, bias {derivation.bias:.2g}"
    if truth is not None:
        against = f"truth {truth + 0.0:.6g}"
        against += f", {abs(value - truth) / error:.1f} errors away" if error else ""
    order = _ORDINALS.get(derivation.order, f"{derivation.order}th")
    offset = _like(step.offset, step.derivative_error) if step.offset else "0"
    return tag(
        "div",
        _box(
            "3. Derivative at 0", measured(step.derivative, step.derivative_error), f"the {order}, by half the duration"
        ),
        _box(
            "4. Minus the offset",
            f"- ({offset})" if step.offset < 0 else f"- {offset}",
            "what lower orders explain" if step.offset else "lower orders add nothing",
        ),
        _box("5. Inversion", inversion, remainder),
        _box(f"6. Value ({unit(time_unit, derivation.order)})", f"= {measured(value, error)}", against),
        cls="steps",
    )
