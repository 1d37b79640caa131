from pathlib import Path

from playwright.sync_api import expect

LAB = Path(__file__).parents[4] / "assets" / "lab"
NAME = "<b>x</b>"

# A drop on the page itself, far from any button.
DROP = """(files) => {
    const dataTransfer = new DataTransfer()
    for (const [name, text] of Object.entries(files)) dataTransfer.items.add(new File([text], name))
    document.body.dispatchEvent(new DragEvent("drop", {dataTransfer, bubbles: true, cancelable: true}))}"""
# The durations in the residual plot of a signal, and where on the screen the point of `row` is.
RESIDUALS = """([signal, row]) => {
    const views = [...Bokeh.index.all_views()].filter((view) => view.model.name === "points" && view.has_finished())
    const view = views.find((view) => view.plot_view.model.left[0].axis_label.startsWith("residual"))
    if (!view || !views.some((view) => view.plot_view.model.title?.text.includes(signal))) return null
    const box = view.plot_view.el.getBoundingClientRect(), {x_scale, y_scale} = view.coordinates
    const {x, y} = view.model.data_source.data
    const place = [box.left + x_scale.compute(x[row]), box.top + y_scale.compute(y[row])]
    return box.height > 100 && place[0] > box.left && {durations: [...x], place}}"""


def test_from_counts_to_a_report(tab):
    page = tab.page
    verdict = page.locator(".verdict h2")
    tab.panel("Fit")
    expect(tab.button("Open the worked example")).to_be_visible()

    page.get_by_label("Files to fit").set_input_files(LAB / "counts.csv")
    expect(page.get_by_role("alert").filter(has_text="counts.csv")).to_be_visible()
    page.evaluate(DROP, {"model.toml": (LAB / "model.toml").read_text().replace("Two idling transmons", NAME)})
    expect(verdict).to_contain_text("Good", timeout=240_000)
    expect(page.get_by_role("status").filter(has_text=NAME)).to_be_visible()

    tab.press("qubit 1")
    expect(page.get_by_role("heading", name="λ[Z1] = −0.20")).to_be_visible()
    found = tab.settled(RESIDUALS, ["1", 3])
    page.mouse.click(*found["place"])
    expect(verdict).to_contain_text("Out of date")
    expect(tab.button("Report")).to_be_disabled()

    tab.press("Refit")
    expect(verdict).to_contain_text("Good")
    expect(page.get_by_text(f"at {len(found['durations']) - 1} durations")).to_be_visible()
    with page.expect_download() as download:
        tab.press("Report")
    report = Path(download.value.path()).read_text(encoding="utf-8")
    assert "Verdict: good" in report and "<h1>&lt;b&gt;x&lt;/b&gt;</h1>" in report
    assert f"<td>durations left out</td><td>[{found['durations'][3]}]</td>" in report
