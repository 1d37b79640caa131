import re

import pytest
from playwright.sync_api import expect

from dashboard.screens.workbench.runs import Settings
from nmcore.model.presets import preset


def test_a_sweep_shows_its_progress_and_the_first_window_a_fit(used_tab):
    tab, page = used_tab, used_tab.page
    endless = Settings(shots=tuple(k * 1e12 for k in range(1, 11)), repeats=60)
    tab.open(preset("pair"), settings=endless, screen="Inspect", ran=True)
    expect(tab.status).to_contain_text(re.compile("Running: [1-9] of 10 points"), timeout=90_000)
    expect(page.get_by_role("heading", name="The sweep is still running")).to_be_visible()
    expect(page.locator(".steps")).to_be_hidden()
    tab.press("Stop")
    expect(page.get_by_text("of a stopped sweep")).to_be_visible()

    page.get_by_role("slider", name="Window").press("ArrowRight")
    tab.linked(lambda state: state["polynomial"].window)
    tab.plotted("ladder signal", "data.about.filter((text) => text.startsWith('signal:')).length == 4")
    expect(page.locator(".steps")).to_contain_text("±")

    tab.press("Kernels")
    expect(page.get_by_role("heading", name="Modes of K[Z0, Z0]")).to_be_visible()
    assert tab.saved("Save the plot as an image").suggested_filename == "memory-kernel-K-Z0-Z0.png"
    assert tab.saved("Save the plot’s numbers").path().read_text(encoding="utf-8-sig").startswith("series,τ,K(τ)")


def test_a_pinned_point_opens_the_pinned_runs_estimates(used_tab):
    tab = used_tab
    tab.open(preset("pair"), settings=Settings(shots=(1e6,), repeats=1))
    tab.press("Compare")
    drawn = tab.plotted("lambda", "data.x.length == 2 && data.y[0] != data.y[1]")
    for row, method in enumerate(("Pinned: series", "This run: likelihood")):
        tab.page.mouse.click(*tab.point("lambda", row))
        expect(tab.button(method)).to_have_attribute("aria-pressed", "true")
        cells = tab.page.get_by_role("row").filter(has_text="λ[")
        rows = [text.replace("−", "-").split("\t") for text in cells.all_inner_texts()]
        misses = [float(value.split()[0]) - float(truth) for _, value, truth in rows]
        assert (sum(miss**2 for miss in misses) / 3) ** 0.5 == pytest.approx(drawn["y"][row], rel=0.2)
    tab.press("Unpin")
