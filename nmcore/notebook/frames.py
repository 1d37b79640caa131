"""Values as pandas DataFrames."""

import io

import numpy as np
import pandas as pd

from nmcore.data.counts import Counts
from nmcore.data.plan import Plan
from nmcore.data.traces import Traces
from nmcore.estimate.fit import Fit
from nmcore.estimate.predictions import Prediction, Ranking
from nmcore.io.lab_table import lab_rows
from nmcore.io.tables import COLUMNS, format_table
from nmcore.views import frame

_FIT_COLUMNS = ["parameter", "value", "error", "unit", "at_least", "sign_known", "verdict", "reason"]


@frame.register
def _fit(fit: Fit) -> pd.DataFrame:
    rows = []
    for name, row in lab_rows(fit).items():
        amount = row.amount(lab=False)
        value, at_least = (None, amount.value) if amount.bound else (amount.value, None)
        rows.append(
            (name, value, amount.error, amount.unit, at_least, row.sign_known, row.verdict, row.reason or row.remark)
        )
    numbers = dict.fromkeys(("value", "error", "at_least"), float)
    return pd.DataFrame(rows, columns=_FIT_COLUMNS).astype(numbers).set_index("parameter")


@frame.register
def _table(table: Plan | Counts | Traces) -> pd.DataFrame:
    """The columns of its file, so that `read_table` takes it back."""
    text = io.StringIO("".join(format_table(table)))
    # Python's own float keeps the last digit of a duration, which the parser of pandas may change.
    words = COLUMNS - {"circuit", "shots", "count", "value"}
    return pd.read_csv(text, converters=dict.fromkeys(words, str) | {"duration": float})


@frame.register
def _prediction(predicted: Prediction) -> pd.DataFrame:
    row, qubit = np.indices(predicted.value.shape).reshape(2, -1)
    numbers = {"value": predicted.value.ravel(), "error": predicted.error.ravel()}
    return pd.DataFrame({"circuit": predicted.circuit[row], "qubit": qubit, **numbers})


@frame.register
def _ranking(predicted: Ranking) -> pd.DataFrame:
    return pd.DataFrame(map(vars, predicted.trains)).drop(columns="by_qubit").set_index("name")
