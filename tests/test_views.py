"""What a reviewer sees first in the report, and what a notebook shows."""

import io
import json
import re
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import EXAMPLES, changed, perfect_sweep, plain_row

import wgdesign
from wgdesign._design.result.key_figures import key_figures
from wgdesign._design.result.statements import short_verdict
from wgdesign._report.charts import loss_chart

AWKWARD_NAME = r"<b>$\oops$"


@pytest.fixture(scope="module")
def results(designed):
    design = plain_row(name=AWKWARD_NAME)
    sweep = replace(perfect_sweep(design.with_dimensions({"R2.length": 18.2})), name=AWKWARD_NAME)
    screwed = designed("triplet")
    detuned = screwed.with_dimensions({"R2.screw": screwed.dimensions_mm["R2.screw"] + 0.4})
    return {
        "Design": design,
        "Verdict": design.verdict,
        "Synthesis": design.synthesis,
        "Comparison": wgdesign.compare(design, sweep),
        "Tuning": wgdesign.tune(screwed, replace(perfect_sweep(detuned), name=AWKWARD_NAME)),
        "Difference": wgdesign.diff([design, design]),
        "Exploration": wgdesign.Exploration("name", (wgdesign.Variant(0, AWKWARD_NAME, design),)),
    }


def test_each_result_has_a_short_repr_and_html_that_keeps_text_as_text(results):
    words = {"Design": "no screws, met", "Verdict": "met, least margin +", "Synthesis": "3 resonators"}
    words |= {"Comparison": "NOT passed", "Tuning": "turn", "Difference": "2 designs", "Exploration": "1 of 1 met"}
    for name, result in results.items():
        assert repr(result).startswith(f"<{name}") and words[name] in repr(result) and len(repr(result)) < 120
        page = result._repr_html_()
        assert "<table" in page and "<script" not in page and "<b>$" not in page
    assert "&lt;b&gt;$" in results["Design"]._repr_html_() and "does NOT meet" in results["Comparison"]._repr_html_()


def test_a_miss_is_shown_as_one_and_a_repr_solves_nothing(results):
    missed = results["Design"].with_dimensions({"R2.length": 18.3})
    assert "met" not in repr(missed) and "verdict" not in vars(missed)
    assert "NOT met" in missed._repr_html_() and "NOT met" in missed.verdict._repr_html_()
    assert "NOT met" in repr(missed) and "NOT met" in repr(missed.verdict)


def test_plots_share_their_axes_with_scikit_rf(results):
    for name in ("Design", "Synthesis", "Comparison", "Tuning", "Difference"):
        axes = Figure().add_subplot()
        assert results[name].plot(axes, linewidth=3) is axes and axes.lines[0].get_linewidth() == 3
        axes.figure.savefig(io.BytesIO())  # a name with TeX in it would fail here
    design = results["Design"]
    axes = design.plot(ax=Figure().add_subplot(), label="mine")
    design.response().plot_s_db(1, 0, ax=axes)
    _, s21, mask, of_scikit_rf = axes.lines
    assert s21.get_label() == "S21, mine" and np.array_equal(s21.get_xydata(), of_scikit_rf.get_xydata())
    assert [9.95e9, -18] in mask.get_xydata().tolist()


def test_the_expected_sweep_has_no_two_frequencies_that_differ_only_by_rounding(results):
    assert np.diff(results["Tuning"].expected_sweep.f_ghz).min() > 1e-10


def test_a_comparison_is_plotted_beside_its_prediction(results):
    *_, measured, _, predicted = results["Comparison"].plot(Figure().add_subplot()).lines
    f_hz, s21_db = predicted.get_data()
    assert s21_db == pytest.approx(results["Design"].response(f_hz / 1e9).s_db[:, 1, 0], abs=1e-6)
    assert predicted.get_linestyle() == ":" and np.abs(measured.get_ydata() - s21_db).max() > 1


def test_the_banner_is_short_and_says_which_part_it_is_true_of(designed, results):
    assert short_verdict(designed("toleranced")) == "The spec is met in simulation."
    assert short_verdict(designed("paper_dual_band")) == "The spec is met in simulation, once the screws are set."
    assert short_verdict(results["Design"]) == "The spec is met in simulation, by an exact part."
    assert short_verdict(designed("dual_band")).endswith("a machined part is NOT expected to meet it.")
    in_vacuum = plain_row(power_w=10, environment={"medium": "vacuum"})
    assert "provisos" in short_verdict(in_vacuum) and key_figures(in_vacuum).power_w is None
    assert short_verdict(results["Design"].with_dimensions({"R2.length": 18.3})) == "The spec is NOT met."


def test_the_report_leads_with_the_figures_and_has_the_critical_dimensions(designed, saved):
    design = designed("toleranced")
    page = (saved("toleranced") / "report.html").read_text(encoding="utf-8")
    figures = dict(re.findall("<dt>(.*?)</dt><dd>(.*?)</dd>", page))
    verdict = design.verdict
    assert page.index("<dl") < page.index("<table") and figures["Yield"] == f"{verdict.yields.tuned:.1%}"
    assert (figures["Mass, g"], figures["Unloaded Q"]) == (f"{verdict.mass_g:,.0f}", f"{verdict.unloaded_q:,.0f}")
    assert float(figures["Size, mm"].split()[0]) == pytest.approx(2 * design.ports[1].centre_mm[0], abs=0.06)
    assert all(f"<td>{name}</td>" in page.partition("most sensitive to")[2][:2000] for name in verdict.yields.critical)
    # The power that the report gives is the one that a spec may just ask for.
    power_w = key_figures(design).power_w
    rated = wgdesign.design(changed(design, power_w=1, hardware={"tolerance_mm": 0}), start=design)
    assert rated.verdict.limits[-1].worst == pytest.approx(power_w) == key_figures(rated).power_w


def test_the_key_figures_are_the_tuned_yield_and_the_worst_bands_loss(designed):
    verdict = designed("paper_dual_band").verdict
    figures = key_figures(designed("paper_dual_band"))
    assert figures.yield_fraction == verdict.yields.tuned > verdict.yields.as_cut
    better_db, worse_db = sorted(band.insertion_loss_db for band in verdict.passbands)
    assert figures.insertion_loss_db == worse_db > better_db


def test_a_critical_dimensions_share_is_what_a_full_solve_gives(designed):
    design = designed("toleranced")
    yields = design.verdict.yields
    name, share = yields.critical[0], yields.critical_shares[0]
    off = design.with_dimensions({name: design.dimensions_mm[name] + yields.tolerance_mm})
    f_ghz = np.linspace(9.9, 10.1, 101)
    change = np.abs(off.response(f_ghz).s - design.response(f_ghz).s)[:, [0, 1], [0, 1]].max()
    assert share == pytest.approx(change / 10 ** (-20 / 20), rel=0.1)
    assert list(yields.critical_shares) == sorted(yields.critical_shares, key=lambda own: -round(own, 6))


@pytest.mark.parametrize(("name", "channel"), [("hot", 1), ("diplexer", 2)])
def test_the_loss_has_its_own_scale_and_reaches_the_verdicts_worst(designed, name, channel):
    design = designed(name)
    band = design.verdict.passbands[channel - 1]
    chart = json.loads(json.dumps(loss_chart(design, channel)))
    curves = [trace for trace in chart["data"] if trace["name"] != "limit"]
    in_band_db = [np.interp(np.linspace(band.low_ghz, band.high_ghz, 200), own["x"], own["y"]) for own in curves]
    assert np.max(in_band_db) == pytest.approx(band.insertion_loss_db, abs=0.01)
    bottom_db, top_db = chart["layout"]["yaxis"]["range"]
    assert top_db == 0 and band.insertion_loss_db < bottom_db < 2


@pytest.mark.slow
def test_the_example_notebook(tmp_path):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    notebook = nbformat.read(EXAMPLES / "iterating.ipynb", as_version=4)
    nbclient.execute(notebook, cwd=tmp_path)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    kinds = [kind for output in outputs for kind in output.get("data", ())]
    assert [output for output in outputs if output.output_type == "error" or output.get("name") == "stderr"] == []
    assert kinds.count("text/html") >= 6 and kinds.count("image/png") >= 3
    assert list(tmp_path.iterdir()) == []
