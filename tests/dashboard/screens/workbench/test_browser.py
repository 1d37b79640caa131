import json
import re
from dataclasses import replace

from playwright.sync_api import expect

from dashboard import theme
from nmcore.io.model_file import format_model, read_model
from nmcore.model.lattice import heavy_hex
from nmcore.model.pauli import Pauli
from nmcore.model.presets import preset

FAMILIES = ("lambda", "kernel", "covariance")


def set_sweep(tab, shots, repeats):
    tab.panel("Sweep")
    for label, text in (("Total shots", shots), ("Repeats", repeats)):
        tab.enter(label, text)
        expect(tab.page.get_by_text(f"In use: {text}", exact=True)).to_be_visible()


def test_from_an_empty_canvas_to_three_plots(tab):
    tab.press("New")
    expect(tab.sites).to_have_count(0)
    tab.tool("Site")
    for x in range(4):
        tab.page.mouse.click(*tab.spot(x + 0.5, 2))
    expect(tab.sites).to_have_count(4)
    tab.tool("Bond")
    for x in range(3):
        tab.drag((x + 0.5, 2), (x + 1.5, 2))
    tab.tool("Z")
    for names in (
        ("site 1", "site 2", "Add coupling K"),
        ("site 3", "Add fluctuation Σ"),
        ("site 0", "Add term λ"),
        ("site 1", "Add coupling K"),
    ):
        tab.press(*names)
        expect(tab.button("Clear")).to_be_disabled()
    # (Z1 Z2, Z1 Z2) conflicts with (Z1, Z1), so site 2 has to be measured too.
    expect(tab.lit("S")).to_have_text(["1"])
    expect(tab.lit("Q")).to_have_text(["2"])
    expect(tab.page.get_by_role("row", name="Conflicting pairs")).to_contain_text("(Z1 Z2, Z1 Z2)")

    tab.press("Run")
    assert all(y > 0 for family in FAMILIES for y in tab.plotted(family)["y"])
    expect(tab.status).to_contain_text("Done")
    tab.page.mouse.click(*tab.point("covariance", 1))
    cells = tab.page.get_by_role("row").filter(has_text="±").get_by_role("cell")
    expect(cells).to_contain_text([re.compile(r"Σ\[Z3, Z3\]"), re.compile(r"0\.\d+ ± 0\.\d+"), "0.25"])

    tab.tool("Pick")
    tab.drag((0.5, 2), (0.5, 1))
    with tab.page.expect_download() as download:
        expect(tab.button("site 0")).to_have_attribute("transform", "translate(50,100)")
        tab.press("Save")
    saved = read_model(download.value.path()).structure
    assert saved.lattice.sites == ((0.5, 1), (1.5, 2), (2.5, 2), (3.5, 2))
    assert saved.lattice.bonds == ((0, 1), (1, 2), (2, 3))
    assert saved.hamiltonian == (Pauli.parse("Z0"),)


def test_stop_stale_results_and_a_second_tab(tab, open_tab, server):
    other = open_tab(server.url)
    set_sweep(tab, "1e6 1e8 1e10 1e12", "1000")
    tab.press("Run")
    other.press("New")
    expect(other.sites).to_have_count(0)
    expect(other.button("Run")).to_be_visible()
    other.page.close()
    tab.press("Stop")
    expect(tab.status).to_contain_text("Stopped")
    expect(tab.sites).to_have_count(6)

    set_sweep(tab, "1e8", "2")
    tab.press("Run")
    tab.plotted("lambda", "data.x.length == 1 && data.x[0] == 1e8")
    expect(tab.status).to_contain_text("Done")
    tab.button("site 5").press("Delete")
    expect(tab.status).to_contain_text("Out of date")
    for family in FAMILIES:
        tab.plotted(family, f"data.colour.every((colour) => colour == '{theme.GREY}')")
    tab.press("Undo")
    expect(tab.status).to_contain_text("Done")
    tab.press("Pin")
    tab.plotted("lambda", "data.fill.includes('white')")


def test_bad_input_keeps_the_drawing_and_user_text_stays_text(used_tab):
    tab = used_tab
    tab.open(preset("example"))
    expect(tab.sites).to_have_count(6)
    tab.upload("<b>x</b>.toml", "[lattice]\nsites = [[0, 0]]\n[learn]\nhamiltonian = ['Z3']")
    expect(tab.problem).to_contain_text('.toml, line 4, learn.hamiltonian[0]: "Z3" names qubit 3')
    expect(tab.sites).to_have_count(6)

    tab.upload("named.toml", format_model(replace(preset("pair"), name="<b>x</b>")))
    tab.panel("Model")
    expect(tab.page.get_by_role("heading", name="<b>x</b>")).to_be_visible()
    tab.enter("New row", "<b>y</b>")
    expect(tab.problem).to_contain_text('Terms, new row: cannot read "<b>y</b>"')

    tab.choose("Table", "Modes")
    for old, new, shown in (("0.6", "-1", "0.6"), ("0.6", "0.250", "0.25")):
        tab.enter("γ in row 2", new)
        expect(tab.page.get_by_label("γ in row 2")).to_have_value(shown)
        expect(tab.problem).to_have_count(int(old == shown))
    tab.button("remove row").last.press("Enter")
    expect(tab.button("remove row")).to_have_count(1)

    tab.choose("Table", "Covariances")
    tab.enter("New row", "Z0, Z0")
    expect(tab.page.get_by_text("cannot be told apart at order 0")).to_be_visible()

    tab.panel("Regions")
    tab.page.get_by_role("cell", name="K[Z0, Z1]").click()
    expect(tab.page.get_by_role("heading", name="The region of K[Z0, Z1]")).to_be_visible()
    tab.press("Without a gate")
    expect(tab.page.get_by_role("row", name="Midpoint gate")).to_contain_text("none")

    tab.press("Presets")
    tab.choose("Preset", "grid")
    expect(tab.page.get_by_label("Sites")).to_have_value("9")
    tab.press("Load")
    expect(tab.sites).to_have_count(9)


def test_a_coupling_map_takes_noise_everywhere_in_a_few_clicks(tab):
    bonds = heavy_hex(27).bonds
    tab.upload("chip.json", json.dumps({"coupling_map": [*bonds, *(bond[::-1] for bond in bonds)]}))
    expect(tab.sites).to_have_count(27)
    tab.tool("Z")
    tab.page.get_by_label("On every like site or bond").check()
    tab.press("site 0", "Pair with…", "site 1", "Add kernel K")
    expect(tab.lit("S")).to_have_text(["0", "1"])
    # The last round has a C gate on every site.
    tab.panel("Rounds")
    tab.press("Back")
    expect(tab.lit("S")).to_have_count(27)
    tab.press("Play rounds")
    expect(tab.page.get_by_text(re.compile(r"Round [2-5] of \d+"))).to_be_visible()
    tab.press("Pause", "Run")
    assert set(tab.plotted("kernel")["group"]) == {"kernel0", "kernel1"}


def test_a_value_that_arrives_while_its_widget_is_drawn_is_shown(tab):
    tab.page.evaluate("""() => {
        const shared = Bokeh.Panel.ReactiveESM.prototype, watch = shared.watch
        shared.watch = function (view, name, ...rest) {
            if (name === "label" && this.data.label === "Load") this.data.setv({label: "Newer"}, {sync: false})
            watch.call(this, view, name, ...rest)
        }}""")
    tab.press("Presets")
    expect(tab.button("Newer")).to_be_visible(timeout=10_000)
