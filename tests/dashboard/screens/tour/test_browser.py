import re

import pytest
from playwright.sync_api import expect

from dashboard.screens.tour.steps import STEPS

MEASURED = r"−?[\d.]+ ± [\d.]*\d"


def measurements(text):
    return [tuple(map(float, found.replace("−", "-").split(" ± "))) for found in re.findall(MEASURED, text)]


def agrees(measurement, truth):
    value, error = measurement
    return abs(value - truth) < 4 * error


class Walk:
    def __init__(self, tab):
        self.tab, self.found, self.steps = tab, tab.page.locator(".found"), iter(STEPS)

    def arrive(self):
        """Go to the next step, and return what it finds before its action."""
        self.step = next(self.steps)
        self.tab.press("Take the tour" if self.step is STEPS[0] else "Continue")
        expect(self.tab.page.get_by_role("heading", name=self.step.title)).to_be_visible()
        assert not re.search(r"[$\\^_{}*]", self.tab.page.locator(".tour").inner_text())
        return self.read(1)

    def act(self):
        self.tab.press(self.step.action)
        return self.read(2)

    def read(self, lines):
        expect(self.found).to_have_count(lines, timeout=90_000)
        return self.found.last.inner_text()

    def shown(self, claim, place):
        """The claim's first measurement, once the screen itself shows it at `place`."""
        expect(place).to_contain_text(re.search(MEASURED, claim)[0])
        return measurements(claim)[0]


def test_each_step_claims_what_its_screen_shows_with_the_network_off(tab):
    page, walk = tab.page, Walk(tab)
    page.context.route(re.compile(r"^https?://(?!127\.0\.0\.1:)"), lambda route: route.abort())
    value = page.locator(".steps > div").last
    tab.tool("Erase")
    tab.press("site 5")
    expect(tab.sites).to_have_count(5)

    free, claim = measurements(walk.arrive()), walk.act()
    assert "Qubit 0 revives" in claim and "Qubit 1 stays" in claim
    assert max(free)[0] < 0.15 and measurements(claim)[0][0] > 0.9 and measurements(claim)[1][0] < 0.15
    for qubit, (echoed, _) in enumerate(measurements(claim)):
        assert tab.plotted(f"echo {qubit}", "data.x.length == 32")["y"][-1] == pytest.approx(echoed, abs=1e-3)

    few, many = walk.shown(walk.arrive(), value), walk.shown(walk.act(), value)
    assert agrees(few, -0.8) and agrees(many, -0.8) and many[1] < few[1] / 5
    expect(page.get_by_role("combobox", name="Total shots")).to_have_text("10⁸")

    assert "unknown" in walk.arrive()
    slope = page.get_by_role("row", name="Im K⁽¹⁾[Z0, Z0]")
    expect(slope).to_contain_text("unknown")
    assert agrees(gated := walk.shown(walk.act(), slope), -0.7) and gated[1] < 0.05

    height, claim = page.get_by_role("row", name="Re K⁽⁰⁾[Z0, Z0]"), walk.arrive()
    assert "wrong" in claim and agrees(walk.shown(claim, height), 1 + 0.8**2)
    expect(tab.lit("Q")).to_have_count(0)
    claim = walk.act()
    assert "wrong" not in claim and agrees(walk.shown(claim, height), 1)
    expect(tab.lit("Q")).to_have_text(["1"])

    sizes = []
    for reach in (walk.arrive, walk.act):
        sizes.append([int(n) for n in re.findall(r"\d+", reach())])
        expect(tab.totals).to_contain_text(f"{sizes[-1][0]} sites{sizes[-1][2]} rounds")
    assert sizes[1][1] > 10 * sizes[0][1] and sizes[1][2] == sizes[0][2]

    assert "offset is 0" in walk.arrive()
    claim = walk.act()
    assert agrees(walk.shown(claim, value), 1)
    # A field λ bends the trace as a kernel of height λ² would.
    assert float(re.search(r"no offset: (\d\.\d+)", claim)[1]) == pytest.approx(1 + 0.8**2, abs=0.05)

    for reach, degree, cause in ((walk.arrive, 3, "bias"), (walk.act, 10, "noise")):
        claim = reach()
        assert f"At degree {degree} the error is mostly {cause}" in claim
        expect(value).to_contain_text("± " + re.search(cause + r" (\d\.\d+)", claim)[1][:-1])

    errors = []
    for reach in (walk.arrive, walk.act):
        errors.append(float(re.search(r"is (\d\.\d+)", claim := reach())[1]))
        tab.plotted("kernel", f"data.y.some((y) => Math.abs(y / {errors[-1]} - 1) < 0.05)")
    assert errors[1] < errors[0] / 5
    assert int(re.search(r"(\d+) times less", claim)[1]) == pytest.approx(errors[0] / errors[1], rel=0.15)

    rate = page.get_by_role("row").filter(has=page.locator("th", has_text="γ"))
    assert walk.shown(walk.arrive(), rate)[0] > 4
    assert agrees(walk.shown(walk.act(), rate), 0.9)

    tab.choose("Kernel K", "K(1, 1), at the end")
    expect(walk.found.last).to_contain_text("γ = 0.918")
    walk.shown(walk.read(2), rate)
    page.reload()
    expect(page.get_by_role("heading", name=STEPS[-1].title)).to_be_visible(timeout=60_000)
    tab.press("Finish")
    expect(tab.sites).to_have_count(5)
    expect(tab.button("Take the tour")).to_be_visible()
    tab.panel("Studies")
    expect(page.get_by_text("With the paper’s settings γ tends to 4.34")).to_be_visible()
