"""What is typed is kept, however fast it comes, and what cannot be used is marked."""

from playwright.sync_api import expect

from dashboard.screens.workbench.runs import Settings
from nmcore.io.model_file import format_model
from nmcore.model.pauli import Pauli
from nmcore.model.presets import preset

P = Pauli.parse


def test_cells_and_rows_typed_in_quick_succession_all_count(used_tab):
    tab, keys, example = used_tab, used_tab.page.keyboard, preset("example")
    first, second, third = example.structure.terms[:3]
    tab.open(example, panel="Model")
    tab.page.get_by_label("λ in row 1", exact=True).click()
    keys.type("0.25")
    tab.page.get_by_label("λ in row 2", exact=True).click()
    keys.type("1e-3\n")
    keys.type("-2e0\n")
    tab.page.get_by_label("New row").click()
    keys.type("Y2\nY4\n")
    model = tab.linked(lambda state: P("Y4") in state["model"].structure.terms)["model"]
    assert model.structure.terms == (*example.structure.terms, P("Y2"), P("Y4"))
    assert [model.device.hamiltonian[term] for term in (first, second, third)] == [0.25, 1e-3, -2]
    expect(tab.canvas).not_to_have_attribute("data-tool", "Erase")

    keys.type("Q7\n")
    expect(tab.problem).to_contain_text("Q7")
    expect(tab.page.get_by_label("New row")).to_have_value("Q7")


def test_a_renamed_term_keeps_its_row_and_its_weights(used_tab):
    tab, before = used_tab, preset("ensemble")
    row = before.structure.terms.index(P("X0 X1"))
    tab.open(before, panel="Model")
    expect(tab.button("remove row")).to_have_count(len(before.structure.terms))
    tab.page.get_by_label(f"String in row {row + 1}", exact=True).click()
    tab.page.keyboard.type("Y0 Y1")
    tab.page.keyboard.press("Tab")
    tab.page.keyboard.type("0.5\n")
    after = tab.linked(lambda state: state["model"].device.hamiltonian.get(P("Y0 Y1")) == 0.5)["model"]
    assert after.structure.terms[row] == P("Y0 Y1")
    for other in (P("Z0"), P("X1 X2")):
        assert after.device.covariance(P("Y0 Y1"), other) == before.device.covariance(P("X0 X1"), other) != 0


def test_the_sweeps_fields_outlive_a_reload_and_a_mistake_in_one_stops_run(used_tab):
    tab, page = used_tab, used_tab.page
    tab.open(preset("pair"), panel="Sweep")
    tab.type("Total shots", "2,500,500 10^6")
    tab.type("Repeats", "2")
    tab.linked(lambda state: state["settings"].repeats == 2)
    page.reload()
    expect(page.get_by_label("Total shots")).to_have_value("1e6 2500500")
    tab.type("Seed", "7")
    assert tab.linked(lambda state: state["settings"].seed)["settings"] == Settings("series", (1e6, 2500500), 2, 7)

    page.get_by_label("Repeats").dblclick()
    page.keyboard.type("0")
    tab.press("Run")
    expect(tab.problem).to_contain_text("Sweep, Repeats")
    expect(page.get_by_label("Repeats")).to_have_attribute("aria-invalid", "true")
    expect(tab.status).to_contain_text("Run simulates")


def test_an_opened_file_replaces_broken_text(used_tab):
    tab, text = used_tab, used_tab.page.get_by_role("textbox", name="Model file")
    tab.open(preset("example"), panel="Text")
    expect(text).to_have_value(format_model(preset("example")))
    text.press("Control+End")
    text.press("[")
    expect(tab.problem).to_contain_text("not valid TOML")
    tab.upload("pair.toml", format_model(preset("pair")))
    expect(text).to_have_value(format_model(preset("pair")))
    text.press("Control+Home")
    tab.page.keyboard.type("# mine\n")
    expect(tab.button("Bring back my text")).to_be_visible()
    expect(tab.sites).to_have_count(2)


def test_a_painted_telegraph_is_drawn_listed_and_edited(used_tab):
    tab = used_tab
    tab.open(preset("pair"), panel="Model", table="Telegraphs")
    tab.tool("X")
    tab.press("site 1", "Other")
    tab.page.get_by_role("menuitem", name="Add telegraph").click()
    expect(tab.canvas.locator("[data-sites='1'] text.square")).to_have_text("X")
    tab.type("Rate in row 1", "0.25")
    state = tab.linked(lambda state: [one.rate for one in state["model"].device.telegraphs] == [0.25])
    assert state["settings"].method == "likelihood"
    tab.tool("Pick")
