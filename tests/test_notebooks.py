"""The notebooks run with public names only, show plots, and say what is true."""

import ast
import json
import re
from pathlib import Path

import holoviews as hv
import numpy as np
import pytest

import nmcore as nm
from nmcore import plots

ASSETS = Path(__file__).parent.parent / "assets"


def run(name):
    """The notebook's variables. As in Jupyter, the value that ends a cell is shown."""
    cells = json.loads((ASSETS / name).read_text(encoding="utf-8"))["cells"]
    sources = ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"]
    text = "\n".join(sources)
    assert re.findall(r"(?m)^(?:import|from) .*", text) == ["import nmcore as nm"]
    assert set(re.findall(r"\bnm\.(\w+)", text)) <= set(nm.__all__)
    assert not re.search(r"\._|\.workings|\.posterior", text)
    names, drawn = {}, 0
    for source in sources:
        *body, last = ast.parse(source).body
        if not isinstance(last, ast.Expr):
            exec(source, names)
            continue
        exec(ast.unparse(ast.Module(body, [])), names)
        shown = eval(ast.unparse(last), names)
        if isinstance(shown, hv.Layout | hv.Overlay):
            drawn += bool(plots.figures(shown))
        else:
            assert "</" in shown._repr_html_()
    assert drawn >= 2
    return names


def test_the_protocol():
    names = run("protocol.ipynb")
    table, floor = names["table"], names["points"][-1].errors["kernel0"]
    assert names["result"].verdict == "good"
    assert (abs(table.value - table.truth) < 4 * table.error).all()
    assert floor.rms == pytest.approx(floor.bias, rel=0.1)


def test_the_afternoon(monkeypatch):
    monkeypatch.chdir(ASSETS)
    names, truth = run("afternoon.ipynb"), nm.read_model("sweeps/device.toml")
    first, second, prediction = names["first"].fit, names["second"].fit, names["prediction"]
    assert (first.verdict, names["t2"].verdict) == ("good", "good")
    assert not first["detuning"].sign_known
    assert first["T2*"].value < first["T2echo"].value < first["T1"].value
    assert first.decouple(40).trains[0].count == 64
    assert names["best"].count in (8, 16)
    for estimate in second.estimates:
        assert abs(estimate.value) == pytest.approx(truth.device.value(estimate.quantity), abs=4 * estimate.error)

    many = nm.read_table(names["check"].to_frame().assign(shots=10**9), 1)
    counts = nm.run_plan(truth, many).to_frame()
    means = 2 * counts[counts.outcome == "0"].sort_values("duration")["count"].to_numpy() / 1e9 - 1
    assert (abs(prediction.value[:, 0] - means) < 4 * np.ravel(prediction.error)).all()
