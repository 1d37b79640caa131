"""The page by keyboard, under a resting pointer, and in a small window."""

import pytest
from playwright.sync_api import expect

from dashboard.screens.explanations import EXPLANATIONS
from dashboard.screens.workbench.runs import Settings
from nmcore.io.model_file import read_model
from nmcore.model.pauli import Pauli
from nmcore.model.presets import preset
from tests.dashboard.walk import CONTROLS, PLACES

SHORT = Settings(shots=(1e8, 1e10), repeats=1)
FOCUSED = """() => {
    let node = document.activeElement
    while (node.shadowRoot?.activeElement) node = node.shadowRoot.activeElement
    return (node.ariaLabel ?? node.labels?.[0]?.innerText ?? node.innerText ?? "").trim().split("\\n").at(-1)}"""
# What sticks out of the window or of a box that clips it. Only lists may scroll.
CUT_OFF = """(nodes) => nodes.filter((node) => {
    const box = node.getBoundingClientRect()
    if (!box.width || !box.height || node.matches("input[aria-hidden], input[type=range]")) return false
    const listed = node.parentElement?.closest(".frame, .strip")
    for (let outer = node; outer; outer = outer.parentElement ?? outer.getRootNode().host) {
        const frame = outer.getBoundingClientRect()
        if (outer !== node && getComputedStyle(outer).overflowX === "visible" && outer !== document.body) continue
        if (box.left < frame.left - 2 || box.right > Math.min(frame.right, innerWidth) + 2) return true
        if (!listed && box.bottom > Math.min(frame.bottom, innerHeight) + 2) return true
    }
    return node.matches("button, th") && node.scrollWidth > node.clientWidth + 2
}).map((node) => node.ariaLabel || node.innerText || node.className)"""
# The text of the tooltip once it is shown, or null after five seconds.
TIP = """async () => {
    const tip = document.querySelector("body > [role=tooltip]")
    for (let k = 0; tip.hidden && k < 250; k++) await new Promise((resolve) => setTimeout(resolve, 20))
    return tip.hidden ? null : tip.innerText}"""


def reach(tab, name, key="Tab"):
    for _ in range(60):
        tab.page.keyboard.press(key)
        if tab.page.evaluate(FOCUSED) == name:
            return
    pytest.fail(f"{key} does not reach {name}")


def test_the_main_job_by_keyboard_alone(tab):
    keys = tab.page.keyboard
    expect(tab.lit("Q")).to_have_text(["1"])
    for name in ("site 0", "Run"):
        reach(tab, name)
    reach(tab, "New", "Shift+Tab")
    keys.press("Enter")
    expect(tab.sites).to_have_count(0)
    keys.type("nnb")
    expect(tab.sites).to_have_count(2)
    for name in ("site 0", "site 1"):
        reach(tab, name)
        keys.press("Enter")
    for action in ("Add term λ", "Add coupling K"):
        keys.press("z")
        keys.press("Enter")
        expect(tab.button(action)).to_be_enabled()
        reach(tab, action, "Shift+Tab")
        keys.press("Enter")
        expect(tab.button(action)).to_be_disabled()
        reach(tab, "site 1")
    structure = tab.linked(lambda state: state["model"].structure.kernels)["model"].structure
    assert (structure.lattice.bonds, structure.hamiltonian) == (((0, 1),), (Pauli.parse("Z1"),))

    reach(tab, "Run")
    keys.press("Enter")
    expect(tab.status).to_contain_text("Done", timeout=90_000)
    reach(tab, "Regions", "Shift+Tab")
    keys.press("ArrowRight")
    keys.press("Enter")
    expect(tab.button("Round 1")).to_be_visible()
    reach(tab, "Round 1")
    keys.press("ArrowRight")
    expect(tab.page.get_by_role("heading", name="Round 2 of")).to_be_visible()
    reach(tab, "Rounds", "Shift+Tab")
    keys.press("End")
    keys.press("Enter")
    expect(tab.page.get_by_role("row", name="λ[Z1]")).to_contain_text("±")


def test_a_click_on_the_title_keeps_the_drawing(used_tab):
    used_tab.open(preset("pair"))
    used_tab.page.get_by_text("nmlearn", exact=True).first.click()
    used_tab.press("site 1")
    expect(used_tab.lit("S")).to_have_text(["1"])
    expect(used_tab.sites).to_have_count(2)
    assert used_tab.page.get_by_role("link").count() == 0


def test_a_resting_pointer_gets_the_explanation_of_each_control(used_tab):
    tab, page = used_tab, used_tab.page
    tip, known = (
        page.get_by_role("tooltip", include_hidden=True),
        {t for g in EXPLANATIONS.values() for t in g.values()},
    )
    tab.open(preset("pair"), panel="Model")
    expect(page.get_by_label("New row")).to_be_visible()
    tab.button("Run").hover()
    expect(tip).to_be_visible()
    expect(tip).to_have_text(EXPLANATIONS["Convergence"]["Run"])
    controls = {
        name: (x, y) for name, x, y, _ in page.locator(CONTROLS).evaluate_all(PLACES) if not name.startswith("site")
    }
    # The pointer has truly rested once. From here on the page's wait of half a second is cut short.
    page.evaluate("""() => {
        const wait = window.patiently = window.setTimeout
        window.setTimeout = (act, ms, ...rest) => wait(act, act.name === "show" ? 20 : ms, ...rest)}""")
    try:
        for name, spot in controls.items():
            page.mouse.move(0, 0)
            page.mouse.move(*spot)
            assert page.evaluate(TIP) in known, name
    finally:
        page.evaluate("() => { window.setTimeout = window.patiently }")
    assert len(controls) > 30


@pytest.mark.parametrize(("width", "height", "large"), [(1024, 700, False), (1366, 650, True)])
def test_a_small_window_hides_nothing(used_tab, width, height, large):
    tab, page = used_tab, used_tab.page
    page.set_viewport_size({"width": width, "height": height})
    views = [
        ({"panel": "Regions"}, page.get_by_text("Done: 2 points")),
        ({"panel": "Rounds"}, tab.button("Round 1")),
        ({"panel": "Estimates"}, page.get_by_text("Estimate ± error")),
        ({"screen": "Inspect"}, page.locator(".steps")),
        ({"screen": "Studies"}, page.get_by_text("Done: 17 points")),
    ]
    for settings, sign in views:
        tab.open(preset("example"), settings=SHORT, ran=True, large=large, **settings)
        expect(sign).to_be_visible(timeout=90_000)
        shown = page.locator(f"{CONTROLS}, th, .frame, .strip, .bk-Figure, .key, .totals")
        for _ in range(20):  # A plot takes a few frames to follow its place.
            if not (hidden := shown.evaluate_all(CUT_OFF)):
                break
            page.wait_for_timeout(200)
        assert hidden == [], settings


def test_save_gives_a_file_at_each_press(used_tab):
    used_tab.open(preset("pair"))
    expect(used_tab.sites).to_have_count(2)
    assert [read_model(used_tab.saved("Save").path()) for _ in range(3)] == [preset("pair")] * 3


def test_the_lattice_is_drawn_before_bokeh_has_loaded(browser, server):
    with browser.new_context() as context:
        context.route("**/bokeh.min.js*", lambda route: None)
        page = context.new_page()
        page.goto(server.url, wait_until="commit")
        expect(page.locator("[data-site]").filter(visible=True)).to_have_count(6)
