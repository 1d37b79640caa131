import csv
import random
import re
import struct
from dataclasses import replace

from playwright.sync_api import expect

from dashboard.shell.link import MAX_SHARED
from nmcore.io.model_file import format_model, read_model
from nmcore.model.presets import preset


def menu(tab, entry):
    tab.press("More")
    tab.page.get_by_role("menuitem", name=entry).click()


def test_a_lesson_from_the_budget_to_the_ladder_survives_a_reload(tab):
    page = tab.page
    tab.panel("Budget")
    kernel = page.get_by_role("row", name="K⁽⁰⁾").get_by_role("cell").first
    expect(kernel).to_contain_text("10¹", timeout=90_000)
    tab.enter("Precision, %", "many")
    expect(kernel).to_have_count(0)

    tab.panel("Sweep")
    tab.enter("Total shots", "1e10")
    expect(page.get_by_text("In use: 1e10", exact=True)).to_be_visible()
    tab.panel("Regions")
    tab.press("site 3", "Show its ladder")
    steps = page.locator(".steps")
    expect(steps).to_contain_text("truth 0.16")
    before = page.url
    page.get_by_role("slider", name="Degree").press("ArrowRight")
    expect(page.get_by_text("This number is doubtful")).to_be_visible()
    shown = steps.text_content()

    image = tab.saved("Save the plot as an image")
    assert image.suggested_filename == "re-K-0-Z3-Z3-1-Traces-3.png"
    assert struct.unpack(">4s12x2I", image.path().read_bytes()[:24]) == (b"\x89PNG", 1600, 900)
    rows = list(csv.reader(tab.saved("Save the plot’s numbers").path().read_text(encoding="utf-8-sig").splitlines()))
    assert {row[0] for row in rows[1:]} == {f"{letter}3 → {letter}3" for letter in "XYZ"}

    expect(page).not_to_have_url(before)
    page.reload()
    expect(steps).to_have_text(shown, timeout=60_000)
    size = steps.evaluate("(steps) => getComputedStyle(steps).fontSize")
    menu(tab, "Large type")
    expect(steps).not_to_have_css("font-size", size)


def test_drawing_by_box_keys_and_text_and_links_that_do_not_fit(open_tab, server):
    tab = open_tab(server.url + "#v1.damaged")
    page = tab.page
    expect(tab.problem).to_contain_text("This link cannot be opened")
    expect(tab.sites).to_have_count(6)

    tab.panel("Text")
    text = page.get_by_role("textbox", name="Model file")
    page.keyboard.press("v")
    expect(tab.button("Copy")).to_be_disabled()
    tab.drag((0.5, -1), (1.3, 1))
    expect(tab.canvas.locator("[data-selected=yes]")).to_have_text(["1", "2"])
    page.keyboard.press("Control+c")
    page.keyboard.press("Control+v")
    expect(tab.sites).to_have_count(8)
    expect(text).to_have_value(re.compile('"X6 X7"'))

    text.fill("[lattice]\nsites = [[0, 0], [1, 0]")
    expect(tab.problem).to_contain_text("not valid TOML")
    expect(tab.sites).to_have_count(8)
    text.press("]")
    expect(tab.sites).to_have_count(2)
    expect(text).to_have_value("[lattice]\nsites = [[0, 0], [1, 0]]")

    large = replace(preset("chain", sites=5), name=random.Random(0).randbytes(MAX_SHARED).hex())
    tab.upload("large.toml", format_model(large))
    expect(page).to_have_url(server.url)
    menu(tab, "Share a link")
    assert read_model(tab.saved("Save the model").path()) == large
    page.reload()
    expect(tab.sites).to_have_count(5, timeout=60_000)
    assert tab.faults == []
