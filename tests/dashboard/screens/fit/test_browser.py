import os
import re
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect

from nmcore.io.datasets import read_data
from nmcore.model.pauli import Pauli
from tests.sweep_tables import Transmon, as_saved_abroad

LAB = Path(__file__).parents[4] / "assets" / "lab"
NAME = "<b>x</b>"

# The points with that marker in the plot whose title has `title`, and where on the screen the one of `row` is.
POINTS = """([title, marker, row]) => {
    const view = [...Bokeh.index.all_views()].find((view) => view.model.glyph?.marker?.value === marker
        && view.has_finished() && view.plot_view.model.title?.text.includes(title) && view.plot_view.el.isConnected)
    if (!view) return null
    const box = view.plot_view.el.getBoundingClientRect(), {x_scale, y_scale} = view.coordinates
    const {x, y} = view.model.data_source.data
    const place = [box.left + x_scale.compute(x[row]), box.top + y_scale.compute(y[row])]
    const unit = view.plot_view.model.left[0].axis_label
    return box.height > 100 && place[0] > box.left && {x: [...x], y: [...y], unit, place}}"""
# Whether an element is whole within the window, and nothing covers or clips its corners.
IN_SIGHT = """(element) => {
    const {left, top, right, bottom} = element.getBoundingClientRect(), root = element.getRootNode()
    const corners = [[left + 6, top + 6], [right - 6, bottom - 6]]
    return corners.every((at) => element.contains(root.elementFromPoint(...at)))}"""


def add(tab, *files):
    payloads = [{"name": file.name, "mimeType": "text/plain", "buffer": file.content} for file in files]
    tab.page.get_by_label("Files to open").set_input_files(payloads)


def drop(tab, folder, texts):
    for name, text in texts.items():
        (folder / name).write_text(text, encoding="utf-8")
    tab.drop(*(folder / name for name in texts))


def download(tab, name):
    """The Fit screen's own file of that kind. Plots have buttons of the same names."""
    with tab.page.expect_download() as started:
        tab.page.locator("button.MuiButton-root").filter(has_text=re.compile(f"{name}$")).click()
    return Path(started.value.path()).read_text(encoding="utf-8")


def row(tab, name):
    return tab.page.get_by_role("cell", name=name, exact=True)


def says(tab, text):
    expect(tab.page.get_by_text(text).filter(visible=True).first).to_be_visible()


def test_from_counts_to_a_report(tab, chip, tmp_path):
    page = tab.page
    verdict = page.locator(".verdict h2")
    tab.panel("Fit")
    page.get_by_label("Files to open").set_input_files(LAB / "counts.csv")
    expect(tab.button("Explain this data")).to_be_visible()
    drop(tab, tmp_path, {"model.toml": (LAB / "model.toml").read_text().replace("Two idling transmons", NAME)})
    expect(verdict).to_contain_text("Good", timeout=90_000)
    expect(page.get_by_role("status").filter(has_text=NAME)).to_be_visible()

    # A point that is left out stays drawn, and the files name it.
    row(tab, "λ[Z0]/2π").click()
    expect(page.get_by_role("heading", name="λ[Z0]/2π = ")).to_be_visible()
    tab.press("qubit 1")
    expect(page.get_by_role("heading", name="λ[Z1]/2π = −0.03")).to_be_visible()
    found = tab.settled(POINTS, ["1", "circle", 3])
    page.mouse.click(*found["place"])
    expect(verdict).to_contain_text("Out of date")
    expect(tab.button("Report")).to_be_disabled()
    tab.press("Refit")
    says(tab, left_out := f"Left out: duration {found['x'][3]:g} µs.")
    crossed = tab.settled(POINTS, ["1", "x", 0])
    assert (crossed["x"], crossed["y"]) == ([found["x"][3]], [found["y"][3]])
    assert left_out in download(tab, "CSV")
    saved = download(tab, "JSON")

    # T2 is a time in the heading, on the lattice and from run to run.
    row(tab, "T2[1] (Markovian part only)").click()
    heading = page.get_by_role("heading", name=re.compile(r"T2\[1\] = [\d.]+ ± [\d.]+ µs"))
    value = float(heading.inner_text().split()[2])
    expect(tab.button("qubit 1")).to_contain_text(f"T2[1]: {heading.inner_text().split()[2]}")
    tab.panel("Runs")
    runs = tab.settled(POINTS, ["T2[1] from run to run", "circle", 0])
    assert runs["unit"] == "µs" and abs(runs["y"][0] - value) < 0.6

    # The picked row is the last, and the smaller model has no such row.
    add(tab, chip.model_file, chip.run("small.csv", 1))
    expect(row(tab, "T2[1] (Markovian part only)")).to_have_count(0)
    page.reload()
    tab.panel("Fit")
    expect(tab.button("Add files")).to_be_visible()
    drop(tab, tmp_path, {"saved.json": saved})
    says(tab, left_out)
    report = download(tab, "Report")
    assert "Verdict: good" in report and "<h1>&lt;b&gt;x&lt;/b&gt;</h1>" in report and left_out in report


def test_remedies_are_buttons_and_the_history_is_that_of_the_files(tab, chip, tmp_path):
    page = tab.page
    tab.panel("Fit")
    add(tab, chip.model_file, chip.plan_file, chip.qiskit("run10.json", 2, z1=-0.25), chip.qiskit("run9.json", 1))
    expect(tab.button("Read in bit order left")).to_be_visible()
    assert "--" not in page.get_by_role("alert").filter(has_text="run9.json").inner_text()
    tab.press("Read in bit order left")
    says(tab, "The outcomes seem mirrored")
    tab.press("Read in bit order qiskit")
    expect(page.get_by_text("The outcomes seem mirrored")).to_have_count(0)
    tab.press("Refit the last file alone")
    expect(page.get_by_role("status").filter(has_text="run10.json")).to_be_visible()
    says(tab, "Moved from run9.json to run10.json: λ[Z1]")

    saved = download(tab, "JSON")
    drop(tab, tmp_path, {"again.json": saved, "other.json": saved.replace('"small"', '"large"')})
    says(tab, "again.json holds the very same shots as run10.json")
    says(tab, "other.json is of another chip")

    add(tab, chip.spoilt_late("late.csv"))
    expect(tab.button("Fit up to 2.792 µs")).to_be_visible()
    tab.press("Leave out data…")
    page.get_by_label("Max duration").click()
    page.keyboard.type("2.79\n")
    expect(page.locator(".verdict h2")).to_contain_text("Out of date")
    tab.press("Refit")
    says(tab, "at 8 durations")

    page.get_by_role("columnheader", name="Value").click()
    expect(page.get_by_role("cell").first).to_have_text("detuning[0]")
    for size, large in (((1024, 700), False), ((1366, 650), True)):
        page.set_viewport_size(dict(zip(("width", "height"), size, strict=True)))
        if large:
            tab.press("More")
            page.get_by_role("menuitem", name="Large type").click()
            expect(page.get_by_role("menu")).to_have_count(0)
        tab.settled(POINTS, ["→", "circle", 0])
        column = page.get_by_role("columnheader", name="Verdict")
        for element in (
            column,
            tab.button("Refit"),
            tab.button("Learned model"),
            tab.button("Change"),
            page.locator(".bk-Figure").last,
        ):
            assert element.evaluate(IN_SIGHT), (size, element)


def test_a_followed_folder_keeps_the_pick_and_shows_a_new_run(serving, browser, chip, tmp_path):
    """The store's tests go on to files that are removed, renamed and broken."""
    (model := tmp_path / "small.toml").write_bytes(chip.model_file.content)
    (folder := tmp_path / "runs").mkdir()

    def write(name, date, **run):
        (folder / name).write_bytes(chip.run(name, date, **run).content)
        os.utime(folder / name, (date, date))

    arguments = "dashboard", str(model), str(folder), "--follow", "--port", "0", "--no-show"
    with serving("-m", "dashboard.cli", *arguments) as server, browser.new_context() as context:
        page = context.new_page()
        page.goto(server.url)
        write("a.csv", 100)
        page.get_by_role("cell", name="λ[Z1]/2π").click(timeout=90_000)
        page.get_by_role("tab", name="Runs").click()
        write("b.csv", 200, z1=-0.3)
        expect(page.get_by_text("1: a.csv · 2: b.csv")).to_be_visible()
        expect(page.locator("tr[aria-current]")).to_contain_text("λ[Z1]")


def test_a_folder_of_sweeps_dropped_on_the_workbench_ends_with_a_judged_t2_star(tab, tmp_path):
    page, qubit = tab.page, Transmon()
    tables = qubit.afternoon(np.random.default_rng(0))
    for name, table in tables.items():
        (tmp_path / f"{name}.csv").write_text(as_saved_abroad(table), encoding="utf-8")
    tab.drop(tmp_path)
    says(tab, "Data of 1 qubit, and no model yet")
    expect(tab.button("Refit")).to_be_disabled()
    tab.press("Explain this data")

    row(tab, "T2*[0]").click(timeout=90_000)
    heading = page.get_by_role("heading", name=re.compile(r"T2\*\[0\] = [\d.]+ ± [\d.]+ µs (good|doubtful)"))
    value, error = map(float, heading.inner_text().split()[2:5:2])
    assert value == pytest.approx(qubit.t2_star, abs=4 * error) and error < 0.1 * value
    assert len(tab.settled(POINTS, ["ramsey", "circle", 0])["x"]) == 60
    tab.panel("Steps")
    says(tab, "Start from")

    tab.panel("Trains")
    tab.type("Keep alive for", "soon")
    expect(page.get_by_role("alert").filter(has_text="soon")).to_be_visible()
    tab.type("Keep alive for", "10")
    kept = tab.settled(POINTS, ["Coherence after 10 µs", "circle", 0])
    assert kept["y"][0] == pytest.approx(np.exp(-10 / qubit.t2), abs=0.05)
    assert "How the model was found" in download(tab, "Report")


def test_from_a_chips_map_to_its_zz_a_spectrum_and_the_best_train(tab, tmp_path):
    page = tab.page
    drop(tab, tmp_path, {"chip.json": "[[0, 1], [1, 2], [1, 3]]"})
    expect(tab.sites).to_have_count(4)
    tab.press("Presets")
    tab.choose("Preset", "transmons")
    expect(page.get_by_label("On the lattice that is open")).to_be_checked()
    tab.press("Load")
    model = tab.linked(lambda state: state["model"].structure.spectra)["model"]
    assert model.structure.lattice.bonds == ((0, 1), (1, 2), (1, 3))

    tab.press("Simulate and fit")
    row(tab, "ZZ[1, 3]").click(timeout=90_000)
    heading = page.get_by_role("heading", name=re.compile(r"ZZ\[1, 3\] = "))
    value, error = map(float, heading.inner_text().split()[3:6:2])
    assert value == pytest.approx(4 * model.device.hamiltonian[Pauli.parse("Z1 Z3")] / (2 * np.pi), abs=4 * error)
    expect(tab.button("qubits 0 and 1")).to_contain_text("ZZ[0, 1]")
    tab.panel("Noise")
    tab.press("qubit 2")
    expect(page.get_by_role("combobox", name="Noise")).to_contain_text("Z2")
    expect(page.get_by_role("combobox", name="Show")).to_contain_text("ZZ")
    tab.panel("Trains")
    expect(page.get_by_role("heading", name=re.compile("Best: .*staggered"))).to_be_visible(timeout=90_000)

    tab.panel("Files")
    plan, counts = (tab.saved(f"Save {kind}").path() for kind in ("plan", "data"))
    assert read_data(counts, 4, plan=plan).data.plan.total_shots == pytest.approx(1e6, rel=0.01)


def test_a_chevron_whose_columns_the_user_names_gives_three_maps_and_shows_its_drive(tab, tmp_path):
    page, table = tab.page, Transmon(t2=11, sigma=0).chevron(2, np.random.default_rng(0), lines=7, points=21)
    odd = table.drop(columns="experiment").rename(columns={"delay_us": "x0", "p1": "y0"})
    drop(tab, tmp_path, {"scan.csv": odd.to_csv(index=False)})
    expect(page.get_by_text("These files have not been read")).to_be_visible(timeout=90_000)
    tab.press("Read as…")
    for label, option in (("Column delay", "x0"), ("Column p1", "y0"), ("Delays are in", "µs")):
        tab.choose(label, option)
        expect(page.get_by_role("listbox")).to_have_count(0)
    tab.type("Experiment", "rabi")
    says(tab, "rabi of qubit 0; P(1); 147 points; delays to 2.5 µs")
    tab.press("Explain this data")
    row(tab, "Rabi[0]").click(timeout=90_000)
    expect(page.get_by_role("heading", name=re.compile(r"Rabi\[0\] = (2\.0|1\.9)"))).to_be_visible()
    expect(page.get_by_role("img", name="waveforms up to the duration 2.5")).to_be_visible()
    tab.panel("Chevron")
    expect(page.locator(".bk-Figure").filter(visible=True)).to_have_count(3)
