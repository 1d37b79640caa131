import math
from dataclasses import replace

from playwright.sync_api import expect

from dashboard.screens.workbench.editing import lattice, terms
from dashboard.screens.workbench.focus import Focus
from dashboard.screens.workbench.regions import unknown_name
from nmcore.model.lattice import Lattice, chain
from nmcore.model.pauli import Pauli
from nmcore.model.presets import PRESETS, preset
from nmcore.tomography.rounds import find_regions

P = Pauli.parse

# For each of these strokes, the sites whose discs it touches.
TOUCHED = """(strokes) => strokes.map((stroke) => {
    const svg = stroke.ownerSVGElement
    return [...svg.querySelectorAll("[data-site]")].filter((site) => {
        const {e, f} = site.transform.baseVal[0].matrix
        const rim = [...Array(16).keys()].map((k) => [e + 20 * Math.cos(k * 0.393), f + 20 * Math.sin(k * 0.393)])
        return [[e, f], ...rim].some((spot) => stroke.isPointInStroke(new DOMPoint(...spot)))
    }).map((site) => Number(site.dataset.site))})"""


def tiles(tab):
    return tab.page.get_by_role("group", name="Rounds").get_by_role("button")


def test_a_drawn_ring_has_a_colour_for_each_round_and_a_click_lists_its_regions(used_tab):
    tab, page = used_tab, used_tab.page
    tab.open(preset("pair"))
    tab.press("New")
    expect(tab.sites).to_have_count(0)
    ring = [(2 + math.cos(k * math.pi / 3), 2 + math.sin(k * math.pi / 3)) for k in range(6)]
    for spot in ring:
        page.mouse.click(*tab.spot(*spot))
    expect(tab.sites).to_have_count(6)
    tab.tool("Bond")
    for k in range(6):
        tab.drag(ring[k], ring[k - 1])
    tab.tool("Z")
    page.get_by_label("On every like site or bond").check()
    tab.press("site 0", "Pair with…", "site 1", "Add kernel K")
    tab.tool("Pick")
    structure = tab.linked(lambda state: len(state["model"].structure.kernels) == 12)["model"].structure
    rounds = find_regions(structure).rounds

    chips = page.get_by_role("row", name="K[Z0, Z1]").last.locator("b")
    expect(chips).to_have_text(
        [str(r.round + 1) for found in rounds for r in found if (r.a, r.b) == (P("Z0"), P("Z1"))]
    )
    tab.panel("Rounds")
    expect(tiles(tab)).to_have_text([str(n + 1) for n in range(len(rounds))])
    expect(tiles(tab).locator(".halos.body")).to_have_count(len(rounds))
    colours = tiles(tab).locator(".halos.body").evaluate_all("all => all.map((one) => getComputedStyle(one).stroke)")
    assert len(set(colours)) == len(rounds) > 3

    tab.press("Round 2")
    cells = page.get_by_role("row").filter(has_text="K[").locator("td:nth-child(3)")
    expect(cells).to_have_text([str(sorted(r.sites)).replace("[", "{").replace("]", "}") for r in rounds[1]])
    expect(tab.lit("S")).to_have_text([str(q) for q in sorted(q for r in rounds[1] for q in r.sites)])
    expect(tab.canvas.locator(".halos.edge")).to_have_css("stroke", colours[1])


def test_regions_that_cross_can_be_told_apart_and_cover_no_other_site(used_tab):
    tab = used_tab
    atoms = lattice.blank(Lattice(tuple((24 * (q % 4), 24 * (q // 4)) for q in range(16))))
    atoms = terms.changed(terms.add_terms(atoms, [P(f"Z{q}") for q in range(16)]), {"covariances": "all"})
    rounds = find_regions(atoms.structure).rounds
    tab.open(atoms, panel="Rounds")
    for index in (4, 9, 14):
        tab.press(f"Round {index + 1}")
        expect(tab.page.get_by_role("heading", name=f"Round {index + 1} of")).to_be_visible()
        pairs = [list(region.sites) for region in rounds[index] if len(region.sites) > 1]
        ties = tab.canvas.locator(".far.edge")
        assert ties.evaluate_all(TOUCHED) == pairs and len(pairs) > 4
        assert len(set(ties.evaluate_all("all => all.map((one) => getComputedStyle(one).stroke)"))) == len(pairs)
    tab.page.get_by_role("cell", name="b", exact=True).click()
    expect(tab.canvas.locator(".singled")).to_have_count(1)
    assert tab.canvas.locator(".singled .halos.edge").evaluate_all(TOUCHED) == [list(rounds[14][1].sites)]


def test_two_hundred_rounds_are_all_numbered_and_the_lit_one_is_in_view(used_tab):
    model = preset("ensemble", sites=40)
    count = len(find_regions(model.structure).rounds)
    used_tab.open(replace(model, device=None), panel="Rounds", focus=Focus(round=count - 1))
    expect(tiles(used_tab)).to_have_count(count)
    expect(tiles(used_tab).last.locator(".halos.body").first).to_be_attached()
    expect(tiles(used_tab).last).to_be_in_viewport(ratio=0.9)
    assert count > 150


def test_every_string_is_lettered_where_it_acts(used_tab):
    tab, model = used_tab, terms.add_terms(lattice.blank(chain(5)), [P("X0 X2"), P("X1 X2 X3"), P("Y3 Z4")])
    tab.open(terms.add_kernels(model, [(P(text),) * 2 for text in ("Z0 Z2", "Z4", "X4")]))
    wanted = {"0,2": ["X0 X2", "Z0 Z2"], "1,2,3": ["X1 X2 X3"], "3,4": ["Y3 Z4"], "4": ["Z", "X"]}
    for sites, letters in wanted.items():
        expect(tab.canvas.locator(f".letters [data-sites='{sites}'] text")).to_have_text(letters)
    boxes = [one.bounding_box() for one in tab.canvas.locator(".letters > g, .sites circle").all()]
    for index, a in enumerate(boxes):
        for b in boxes[:index]:
            across = [min(a[k] + a[n], b[k] + b[n]) - max(a[k], b[k]) for k, n in (("x", "width"), ("y", "height"))]
            assert min(across) < 5, (a, b)

    tab.open(terms.add_terms(lattice.blank(chain(3)), [P("X0 X2")]))
    expect(tab.canvas.locator(".letters text")).to_have_text(["X0 X2"])
    assert tab.canvas.locator(".ties").evaluate_all(TOUCHED) == [[0, 2]]


def test_another_model_is_fitted_to_the_view_and_no_button_lies_over_it(used_tab):
    tab, whole = used_tab, used_tab.button("Fit to view")
    tab.open(preset("pair"))
    expect(tab.sites).to_have_count(2)
    tab.sites.first.hover()
    tab.page.mouse.wheel(0, 300)
    expect(whole).to_be_visible()
    tab.open(preset("transmons"))
    expect(tab.sites).to_have_count(3)
    expect(whole).to_be_hidden()


# The letters S and Q that lie on a label of the model, on a site or on each other.
COVERING = """(svg) => {
    const roles = [...svg.querySelectorAll(".role")]
    const others = [...svg.querySelectorAll(".letters g > *, .sites circle")]
    const meet = (a, b) => Math.min(a.right, b.right) - Math.max(a.left, b.left) > 2
        && Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top) > 0.25 * a.height
    return roles.filter((role) => [...others, ...roles].some(
        (other) => other !== role && meet(role.getBoundingClientRect(), other.getBoundingClientRect()),
    )).map((role) => role.textContent)}"""


def test_s_and_q_cover_no_label_on_any_preset(used_tab):
    tab, covered = used_tab, {}
    for name in PRESETS:
        model = preset(name)
        if model.structure.named or not model.structure.noise_pairs:
            continue
        tab.open(model)
        expect(tab.sites).to_have_count(model.structure.n_sites)
        regions = {region.sites: region for region in find_regions(model.structure).regions if region.b}
        for sites, region in regions.items():
            row = tab.page.get_by_role("cell", name=unknown_name(region), exact=True)
            row.click()
            expect(tab.lit("S")).to_have_text([str(site) for site in sorted(region.support)])
            covered[name, sites] = tab.canvas.evaluate(COVERING)
    assert len(covered) > 30 and not any(covered.values()), covered
