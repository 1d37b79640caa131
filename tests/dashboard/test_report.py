import tracemalloc
from dataclasses import replace

import numpy as np

import nmcore
from dashboard.cli.estimating import summary
from dashboard.report import pulses
from dashboard.report.page import format_report
from dashboard.report.words import error_shares
from nmcore.data.sequence import Sequence
from nmcore.data.traces import Trace
from nmcore.estimate.curves import Curves
from nmcore.estimate.fit import Curve, Estimate, Memory, Misfit, ModeEstimate, Spectrum
from nmcore.estimate.spectrum import curves_of_modes
from nmcore.model.changes import Proposal
from nmcore.model.pauli import Gates
from nmcore.model.quantity import Quantity
from nmcore.notebook.words import parameter_table, remarks

Z0, Z1 = nmcore.Pauli.parse("Z0"), nmcore.Pauli.parse("Z1")
MODE = nmcore.Mode(0.7, 0.9, {Z0: 0.8, Z1: 0.3j}, 0.2)
TIMES = np.linspace(0, 1, 5)
CURVE = Curve("⟨Y0⟩", TIMES, TIMES + 0.2, np.full(5, 0.1), TIMES, TIMES < 0.9, TIMES, TIMES, TIMES / 10)
MARKUP = "<b>x</b></script><img src=x>"


class Workings:
    def curves(self, quantity):
        return [
            CURVE,
            replace(CURVE, label=MARKUP, fitted=TIMES * np.nan, grid=TIMES[:0], line=TIMES[:0], band=TIMES[:0]),
        ]


FIT = nmcore.Fit(
    "series",
    "us",
    (
        Estimate(Quantity("lambda", Z0), -0.3, 0.01, sign_known=False),
        Estimate(Quantity("covariance", Z0, Z0), 0.5, 0.1),
        Estimate(Quantity("covariance", Z0, Z1), None, None, "doubtful"),
    ),
    "doubtful",
    (f"{MARKUP} disagrees",),
    1.0,
    workings=Workings(),
    modes=(ModeEstimate(MODE, 0.01, 0.02, {Z0: 0.01, Z1: 0.01}),),
    memory=Memory("kernel", {}, "The noise has memory."),
    proposals=(Proposal("term", "Add the term Z1.", 625.0),),
    misfit=Misfit({0: 1.0}, {0.5: 1.0, 1.0: 9.0}, 0.01),
    spectra=(Spectrum(Z1, 1 + TIMES, 2 - TIMES, TIMES / 9),),
)
FIT = replace(FIT, kernels=tuple(curves_of_modes(FIT)))


def test_the_report_draws_offline_and_keeps_user_text_as_text(browser, tmp_path):
    path = tmp_path / "report.html"
    steps = [{"kind": "term", "text": MARKUP, "gain": 40.0, "chi2": 1.0}]
    origin = {"model": MARKUP, "data": {"files": [MARKUP], "sha256": "0"}, "steps": steps}
    path.write_text(format_report(FIT, origin), encoding="utf-8")
    page, faults = browser.new_page(), []
    page.on("request", lambda request: request.url.startswith(("file:", "data:")) or faults.append(request.url))
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.goto(path.as_uri())
    page.wait_for_function("() => window.Bokeh?.documents.filter(one => one.is_idle).length == 9", timeout=60_000)
    assert page.locator(".bk-Figure").count() == 10
    assert (page.locator("h1").inner_text(), page.locator("h2").first.inner_text()) == (MARKUP, "Verdict: doubtful")
    assert page.locator("b, img").count() == 0
    page.set_viewport_size({"width": 700, "height": 700})
    heading = page.get_by_role("columnheader", name="verdict")
    n_lines = "cell => (range => (range.selectNodeContents(cell), range.getClientRects().length))(new Range())"
    assert heading.evaluate(n_lines) == 1
    assert faults == []
    page.close()


def test_words_show_open_signs_unknowns_modes_memory_and_proposals():
    values = {row[0]: row[1] for row in parameter_table(FIT)}
    assert (values["λ[Z0]"], values["Σ[Z0, Z1]"], values["ω[mode 0]"]) == (
        "±(0.300 ± 0.010)",
        "unknown",
        "0.700 ± 0.010",
    )
    _, (memory,), (proposal,) = remarks(FIT).values()
    assert "has memory" in memory and "term Z1" in proposal and "625" in proposal


def test_a_derivative_is_printed_with_its_order_raised_and_is_found_by_that_name():
    fit = replace(
        FIT, estimates=(Estimate(Quantity("kernel", Z0, Z0, 1), 0.4, 0.1),), reasons=("Re K(1)[Z0, Z0]: no.",)
    )
    printed = "".join(summary(fit))
    assert printed.count("Re K⁽¹⁾[Z0, Z0]") == 2 and "K(1)" not in printed and "first derivative" in printed
    assert fit["Re K⁽¹⁾[Z0, Z0]"] is fit["Re K(1)[Z0, Z0]"]


def test_a_result_opens_with_one_sentence_and_its_numbers_and_ends_with_its_notes():
    fit = replace(FIT, reasons=("A reason.",), notes=("A note.",))
    for text in (format_report(fit), fit._repr_html_(), "".join(summary(fit))):
        places = [text.index(part) for part in (fit.summary, "0.700 ± 0.010", "A reason.", "term Z1", "A note.")]
        assert places == sorted(places)
    # A good result of the first release has reasons, which are only remarks.
    assert list(remarks(replace(fit, verdict="good", memory=None, proposals=())).items()) == [
        ("Notes", ["A reason.", "A note."])
    ]


def test_the_curves_of_a_report_take_no_more_memory_than_their_data():
    structure = nmcore.Structure(nmcore.Lattice(((0, 0),), ()), hamiltonian=(Z0,))

    def peak(n):
        traces = nmcore.Traces((Trace(Gates(), Z0, Z0),) * n, np.linspace(0, 1, n), np.zeros(n), np.full(n, 100.0))
        tracemalloc.start()
        (curve,) = Curves(structure, traces).curves(Quantity("lambda", Z0))
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert len(curve.durations) == n
        return found

    assert peak(3000) < 15 * peak(300)


def test_the_shares_of_an_error_add_in_quadrature():
    estimate = Estimate(Quantity("lambda", Z0), 1.0, 0.5, systematics=(("time_offset", 0.4), ("drift", 0.01)))
    assert error_shares(estimate) == "36% statistical, 64% time offset"


def test_a_curve_names_its_train_and_its_own_qubit_is_drawn_first():
    train = Sequence.parse("xy64:XIXI periodic2:IXIX", 4)
    zeros = np.zeros((3, 4), np.uint8)
    plan = nmcore.Plan(np.arange(3), 1.0 + np.arange(3), zeros + 1, zeros, zeros, zeros + 1, np.full(3, 9), [train] * 3)
    structure = nmcore.Structure(nmcore.Lattice(tuple((x, 0) for x in range(4)), ()), hamiltonian=(Z0,))
    counts = nmcore.run_plan(nmcore.Model(structure, nmcore.Parameters()), plan, seed=0)
    (curve,) = Curves(structure, counts).curves(Quantity("lambda", Z0))
    assert (curve.label, curve.sequence) == ("X0 → X0, xy64:X on 0", train)
    (own, gates), *others = pulses.lines(curve.sequence, curve.sites)
    assert (own, gates[:2]) == ("0", ((1 / 128, "X"), (3 / 128, "Y")))
    assert [(name, len(gates)) for name, gates in others] == [("1, 3", 2), ("2", 64)]
