"""A seeded random walk over the page, by real clicks, drags and keys. It never waits for an answer."""

import random
from collections import Counter

from playwright.sync_api import expect

from nmcore.io.model_file import format_model, parse_model, read_model
from nmcore.model.presets import preset

CONTROLS = "button, input, textarea, [role=button], [role=combobox], [role=option], [role=menuitem], tr[tabindex]"
# The name and the centre of each control that nothing covers.
PLACES = """(nodes) => nodes.flatMap((node) => {
    const box = node.getBoundingClientRect(), x = box.left + box.width / 2, y = box.top + box.height / 2
    if (box.width < 4 || node.ariaHidden) return []
    const top = node.getRootNode().elementFromPoint(x, y)
    const label = node.ariaLabel || node.labels?.[0]?.innerText || node.innerText || node.tagName
    const free = node.contains(top) || (node.disabled && top?.contains(node))
    return free ? [[label.trim().split("\\n").at(-1), x, y, node.matches("input, textarea")]] : []
})"""
_WORDS = ("1", "2", "0", "-0.3", "1e8", "10^6 10^7", "Y1", "X0 X1", "Z0, Z1", "Z1: 0.4", "Q", "<b>", "", "[")
_KEYS = (
    *"pvsbxyzen",
    "Delete",
    "Escape",
    "Tab",
    "Enter",
    "ArrowRight",
    "ArrowDown",
    *(f"Control+{k}" for k in "acvzy"),
)
_SCREENS = ("Workbench", "Inspect", "Workbench", "Studies", "Workbench", "Fit")


def walk(tab, seed, steps):
    """Returns how often each control was used."""
    page, chance, used = tab.page, random.Random(seed), Counter()
    file = {"name": "lossy.toml", "mimeType": "text/plain", "buffer": format_model(preset("lossy")).encode()}
    page.on("filechooser", lambda chooser: chooser.set_files(file))
    for step in range(steps):
        kind, box = chance.random(), tab.canvas.evaluate_all("([svg]) => svg?.getBoundingClientRect()")
        if step % (stay := steps // len(_SCREENS)) == 0:
            _open(tab, screen := _SCREENS[step // stay % len(_SCREENS)])
            used[screen] += 1
        elif step % 100 == 99:
            page.reload()
            page.get_by_role("tab", name="Workbench").wait_for(state="attached")
            used["reload"] += 1
        elif kind < 0.15:
            page.keyboard.press(key := chance.choice(_KEYS))
            used[key] += 1
        elif kind < 0.3 and box:
            spots = [(box["x"] + chance.random() * box["width"], box["y"] + chance.random() * box["height"])]
            spots += [(x, y) for _, x, y, _ in tab.sites.evaluate_all(PLACES)]
            page.mouse.move(*chance.choice(spots))
            page.mouse.down()
            page.mouse.move(*chance.choice(spots[:1] * 3 + spots), steps=2)
            page.mouse.up()
            used["drag"] += 1
        elif controls := page.locator(CONTROLS).evaluate_all(PLACES):
            # What has been used least is likeliest, so that the walk gets everywhere.
            weights = [1 / (1 + used[name]) ** 2 / (5 if y < 56 else 1) for name, _, y, _ in controls]
            ((name, x, y, typed),) = chance.choices(controls, weights)
            page.mouse.click(x, y, click_count=chance.choice((1, 1, 1, 2)))
            if typed:
                page.keyboard.type(chance.choice(_WORDS))
                page.keyboard.press(chance.choice(("Enter", "Enter", "Tab", "Shift")))
            used[name] += 1
    return used


def _open(tab, name):
    """A dialog or a menu may be in the way, or on its way."""
    choice = tab.page.get_by_role("tab", name=name, exact=True, include_hidden=True)
    for _ in range(30):
        tab.page.keyboard.press("Escape")
        if places := choice.evaluate_all(PLACES):
            tab.page.mouse.click(*places[0][1:3])
        else:
            tab.page.mouse.click(3, 3)
        tab.page.wait_for_timeout(300)
        if choice.and_(tab.page.locator("[aria-selected=true]")).evaluate_all(PLACES):
            return
    raise AssertionError(f"{name} cannot be opened")


def check(tab):
    """The model in the Text tab and on the canvas is the one in the saved file and in the link."""
    # Just after a reload the page shows the Workbench, and has yet to move to the screen that its link names.
    tab.page.wait_for_function("() => [...Bokeh.documents[0].all_models].some((model) => model.fragment)")
    opened = tab.page.get_by_role("tab", selected=True, include_hidden=True).first
    tab.linked(lambda state: state["screen"] == opened.text_content())
    _open(tab, "Workbench")
    if tab.linked(bool)["tour"]:
        tab.page.get_by_role("button", name="Leave").or_(tab.button("Finish")).click()
        tab.linked(lambda state: not state["tour"])
    _open(tab, "Workbench")
    _open(tab, "Text")
    # One more edit replaces any broken text, and leaves something to save.
    tab.tool("Bond")
    tab.tool("Pick")
    sites = tab.sites.count()
    tab.page.keyboard.press("n")
    expect(tab.sites).to_have_count(sites + 1)
    saved = read_model(tab.saved("Save").path())
    text = tab.page.get_by_role("textbox", name="Model file")
    expect(text).to_have_value(format_model(saved))
    assert parse_model(text.input_value()) == saved and saved.structure.n_sites == sites + 1
    tab.linked(lambda state: state["model"] == saved)
