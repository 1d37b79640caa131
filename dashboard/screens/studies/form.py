"""A study's settings as typed text, and the sweeps that they ask for."""

import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass

from dashboard.widgets.form import number, numbers
from nmcore.errors import InputError
from nmcore.io import fields as read
from nmcore.studies.reproduce import REPEATS, STUDIES, StudySweep, make_study

Texts = Mapping[str, str]

# The form's labels, row by row. A study shows those that it has.
ROWS: tuple[Texts, ...] = (
    {"h": "h", "J": "J", "sites": "Sites N"},
    {"v": "v", "gamma": "γ", "Sigma_hh": "Σhh", "Sigma_hJ": "ΣhJ", "Sigma_JJ": "ΣJJ"},
    {"min_duration": "First time", "max_duration": "Last time"},
    {"times": "Number of times", "degree": "Degree"},
    {"shots": "Shots S per time and trace"},
    {"sizes": "Sizes N to compare"},
    {"repeats": "Repeats", "seed": "Seed"},
)
LABELS = {key: label for row in ROWS for key, label in row.items()}
FIT = ("min_duration", "max_duration", "times", "degree", "shots")


@dataclass(frozen=True)
class Setup:
    """The sweep over shots, and the one over sizes at the most shots."""

    by_shots: StudySweep
    by_size: StudySweep


def default_texts(name: str, *, low_bias: bool = False) -> Texts:
    study = make_study(name, {}, low_bias=low_bias)
    shots = STUDIES[name].low_bias_shots if low_bias else study.shots
    return {key: f"{value:g}" for key, value in (asdict(study) | {"repeats": REPEATS, "seed": 0}).items()} | {
        "shots": " ".join(re.sub(r"\+0?", "", f"{count:.0e}") for count in shots),
        "sizes": " ".join(map(str, study.sizes)),
    }


def read_setup(name: str, texts: Texts) -> Setup:
    """The `where` of a refusal is the key of the text at fault."""
    lists = {key: numbers(texts[key], key) for key in ("shots", "sizes")}
    values = {key: number(text, key) for key, text in texts.items() if key not in lists}
    repeats, seed = (read.whole(values.pop(key), key) for key in ("repeats", "seed"))
    study = make_study(name, values)
    by_shots = StudySweep(study, [study.sites], lists["shots"], repeats, seed)
    try:
        return Setup(by_shots, StudySweep(study, lists["sizes"], by_shots.shots[-1:], repeats, seed))
    except InputError as error:
        raise InputError(error.problem, "sizes") from None
