import re

import pytest
from playwright.sync_api import expect

from tests.dashboard.conftest import NAMED

PLOTS = [f"{level} {kind}" for level in ("upper", "lower") for kind in ("estimates", "errors", "sizes")]


def end_of(tab, plot, symbol):
    data = tab.plotted(plot, f"data.about.some((text) => text.startsWith('{symbol}:'))")
    return [y for y, about in zip(data["y"], data["about"], strict=True) if about.startswith(f"{symbol}:")][-1]


def note_reads(tab, plot, text):
    script = f"([name, text]) => ({NAMED})(name).text.startsWith(text)"
    tab.page.wait_for_function(script, arg=[f"{plot} note", text])


def test_both_studies_run(tab):
    def shows(text):
        expect(tab.page.get_by_text(text)).to_be_visible()

    tab.panel("Studies")
    shows("Done: 17 points, 100 repeats each.")
    shows("γ tends to 4.34")
    expect(tab.button("Presets")).to_be_hidden()
    assert all(tab.plotted(plot) for plot in PLOTS)
    assert end_of(tab, "lower errors", "γ") == pytest.approx(3.44, rel=0.01)

    tab.press("Low-bias settings")
    shows("Done: 16 points")
    tab.choose("Kernel K", "K(1, 1), at the end")
    shows("γ tends to 0.918")
    assert end_of(tab, "lower estimates", "γ") == pytest.approx(0.918, abs=0.002)

    tab.linked(lambda state: state["place"] == "11")
    tab.page.reload()
    shows("With the low-bias settings γ tends to 0.918")
    expect(tab.page.get_by_role("combobox", name="Kernel K")).to_have_text("K(1, 1), at the end")

    tab.press("Ensemble")
    shows("Done: 19 points")
    assert end_of(tab, "lower sizes", "ΣhJ") == pytest.approx(180, rel=0.25)
    note_reads(tab, "lower sizes", "Flat by construction")

    tab.panel("Settings")
    tab.enter("ΣhJ", "2")
    shows("a correlation beyond ±1")
    expect(tab.button("Run")).to_be_disabled()
    for plot in PLOTS:
        note_reads(tab, plot, "Out of date")

    sizes = " ".join(map(str, range(20, 50)))
    for label, text in (("Repeats", "1e4"), ("Number of times", "100"), ("Sizes N to compare", sizes), ("ΣhJ", "0")):
        tab.enter(label, text)
    tab.press("Run")
    expect(tab.status).to_contain_text(re.compile(r"Running: [1-9]"), timeout=90_000)
    tab.press("Stop")
    shows("Stopped after")

    tab.panel("Workbench")
    expect(tab.canvas).to_be_visible()
    expect(tab.button("Presets")).to_be_visible()
