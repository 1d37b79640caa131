"""Words that the report shares with the page."""

import math
from collections.abc import Iterable

from nmcore.estimate.explanation import Step
from nmcore.estimate.fit import Estimate
from nmcore.notebook.words import TextTable, cause_name

_MOST_CAUSES = 3
_LEAST_SHARE = 0.01


def error_shares(estimate: Estimate) -> str:
    """The shares of the variance that are statistical and that each suspect gives. Empty without an error."""
    if not 0 < (error := estimate.error or 0) < math.inf:
        return ""
    parts = [("statistical", estimate.statistical_error or 0), *estimate.systematics[:_MOST_CAUSES]]
    shares = ((cause, (part / error) ** 2) for cause, part in parts)
    return ", ".join(f"{share:.0%} {cause_name(cause)}" for cause, share in shares if share >= _LEAST_SHARE)


def step_rows(steps: Iterable[Step]) -> TextTable:
    """The header, and a row for each step of an explanation."""
    rows = [(step.text, "" if step.kind == "start" else f"{step.gain:z,.0f}", f"{step.chi2:,.2f}") for step in steps]
    return [("Step", "Gain in χ²", "χ² per dof"), *rows]
