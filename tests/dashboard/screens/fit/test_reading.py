import numpy as np
import pytest

import nmcore
from dashboard.screens.fit.inputs import File
from dashboard.screens.fit.reading_view import reading_form
from tests.sweep_tables import Transmon


@pytest.mark.parametrize("waits", [False, True])
def test_all_entries_count_however_quickly_they_come(open_fit, loop, waits):
    table = Transmon().counted("t1", np.random.default_rng(0))[["delay_us", "p1"]].set_axis(["x0", "y0"], axis=1)
    store = open_fit(file := File("scan.csv", table.to_csv(index=False).encode()), model=nmcore.preset("example"))
    fields = {one.label: one for one in reading_form(store, file)[1]}
    entries = {"Column delay": "x0", "Column p1": "y0", "Delays are in": "ns", "Experiment": "t1"}
    for label, value in entries.items():
        fields[label].value = value
        loop.until(lambda: not (waits and (store.busy or loop.session.redraws)))
    loop.until(lambda: not (store.busy or loop.session.redraws))
    assert store.loaded.read_as == {file: "t1 of qubit 0; P(1); 60 points; delays to 0.045 µs"}, store.problem
    assert {label: fields[label].value for label in entries} == entries
