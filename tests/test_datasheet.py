"""From a datasheet to a part that meets it, with real walls, hot and cold."""

import numpy as np
import pytest
from support import DATASHEETS, EXAMPLES, datasheet, run

import wgdesign
from wgdesign._design.judge.requirements import Quantity
from wgdesign._design.result.design import part_of
from wgdesign._design.result.judging import nominal_verdict
from wgdesign._design.result.statements import choice_line
from wgdesign._report.charts import delay_windows


def assert_meets_its_mask(design):
    """On plain dense grids at both temperatures, apart from the product's own verdict."""
    wanted = design.spec
    for celsius in wanted.environment.temperature_c:
        size = 1 + 23.6e-6 * (celsius - 20)
        for band in wanted.passbands_ghz:
            s_db = design.response(np.linspace(*band, 1001) * size).s_db
            assert s_db[:, [0, 1], [0, 1]].max() <= -wanted.return_loss_db
            assert s_db[:, 1, 0].min() >= -(wanted.insertion_loss_db or np.inf)
        for table in wanted.stopband:
            f_ghz = np.linspace(*table.ghz, 4001) * size
            assert (
                design.response(f_ghz[f_ghz > 150 / wanted.hardware.guide.a_mm]).s_db[:, 1, 0].max()
                <= -table.rejection_db
            )
    assert design.verdict.met


@pytest.mark.parametrize("name", DATASHEETS)
def test_examples_meet_their_masks_in_both_shops_with_stock_screws_and_a_stiff_cutter(designed, name):
    design = designed(name, afresh=True)
    assert_meets_its_mask(design)
    assert min(design.verdict.yields.independent.tuned, design.verdict.yields.common.tuned) >= 0.9
    assert {screw.thread for screw in design.screws.values()} <= {"M2", "M2.5", "M3", "M4"}
    assert 2 < design.ports[0].b_mm / (2 * design.dimensions_mm["corner.radius"]) <= 3


def test_the_fewest_cavities_are_chosen_and_one_fewer_is_reported(designed, saved):
    design = designed("hot")
    assert_meets_its_mask(design)
    fewer, chosen = design.alternatives[-2:]
    assert (fewer.cavities, chosen.cavities, chosen.chosen) == (2, 3, True)
    assert fewer.shortfall in choice_line(design)
    reopened = wgdesign.load_design(saved("hot"))
    assert (reopened.alternatives, reopened.verdict) == (design.alternatives, design.verdict)
    f_ghz = wgdesign.read_measurement(saved("hot") / "predicted.s2p").f_ghz
    assert f_ghz[0] < 8.5 * (1 - 60 * 23.6e-6) and f_ghz[-1] > 11.5 * (1 + 65 * 23.6e-6)
    page = (saved("hot") / "report.html").read_text(encoding="utf-8")
    assert "real walls, -40 C" in page and "real walls, 85 C" in page


def test_a_band_a_fifth_wide_starts_well_from_the_curves():
    stopbands = [{"ghz": [7.5, 8.2], "rejection_db": 30}]
    design = wgdesign.design(datasheet(passbands_ghz=[[9.0, 11.0]], stopband=stopbands, order=8), tune=False)
    assert design.verdict.passbands[0].return_loss_db > 6


def test_a_spurious_passband_is_moved_out_of_a_stopband_and_a_low_band_is_warned_of():
    stopbands = [{"ghz": [9.2, 12.9], "rejection_db": 20}]
    design = wgdesign.design(datasheet(passbands_ghz=[[8.025, 8.2]], stopband=stopbands, zeros=[]))
    assert_meets_its_mask(design)
    assert design.dimensions_mm["R1.width"] > 24
    assert "a little outside" in design.verdict.warnings[0]


@pytest.mark.parametrize("side", [1, -1])
def test_a_steep_side_gets_a_zero_that_saves_cavities(side):
    steep, gentle = sorted(10 + side * np.array([0.14, 0.18])), sorted(10 - side * np.array([0.5, 1.0]))
    stopbands = [{"ghz": steep, "rejection_db": 25}, {"ghz": gentle, "rejection_db": 20}]
    design = wgdesign.design(datasheet(stopband=stopbands))
    assert_meets_its_mask(design)
    assert "Z1.length" in design.dimensions_mm
    # A Chebyshev filter needs acosh(sqrt(10^2.5 * 62)) / acosh(1.4) = 6.5 resonators.
    assert part_of(design).plan.resonator_count <= 5


def test_a_limit_on_delay_is_judged_and_optimised_for(designed):
    def variation_ns(design):
        f_ghz = np.linspace(9.9, 10.1, 2001)
        return np.ptp(np.diff(np.unwrap(np.angle(design.response(f_ghz).s[:, 1, 0]))) / (2 * np.pi * 1e-4))

    free = wgdesign.design(datasheet(order=4))
    limited = datasheet(order=4, group_delay_variation_ns=round(0.7 * variation_ns(free), 3))
    (found,) = (f for f in nominal_verdict(limited, part_of(free)).limits if f.quantity == Quantity.DELAY_VARIATION)
    assert found.worst == pytest.approx(variation_ns(free), rel=0.01)
    assert not nominal_verdict(limited, part_of(free)).met
    flat = wgdesign.design(limited)
    assert_meets_its_mask(flat)
    assert variation_ns(flat) <= limited.group_delay_variation_ns
    assert len(delay_windows(flat)) == 1


@pytest.mark.slow
def test_too_little_loss_is_a_miss_with_advice():
    design = wgdesign.design(datasheet(insertion_loss_db=0.01))
    assert not design.verdict.met
    assert ["insertion loss is" in miss for miss in design.verdict.shortfalls] == [True]
    assert "out of reach" in design.notes[0] and "silver plating (+" in design.notes[0]


def test_a_limit_on_loss_counts_in_a_spec_by_order_too(designed):
    part, wanted = part_of(designed("dual_band")), designed("dual_band").spec
    assert [nominal_verdict(wanted.model_copy(update={"insertion_loss_db": db}), part).met for db in (1.1, 0.9)] == [
        True,
        False,
    ]


def test_an_existing_part_imports_with_its_published_edges(tmp_path):
    assert run("import", EXAMPLES / "existing_part.toml", "--out", tmp_path).status == 0
    f_ghz = np.linspace(10.7, 11.2, 5001)
    matched = f_ghz[wgdesign.load_design(tmp_path).response(f_ghz, lossless=True).s_db[:, 0, 0] < -10]
    assert matched[[0, -1]] == pytest.approx([10.7709, 11.1395], abs=1e-3)
    assert run("compare", tmp_path, tmp_path / "predicted.s2p").status == 0
    assert "wgdesign import" in run("design", EXAMPLES / "existing_part.toml", "--out", tmp_path / "new").err


def test_an_existing_part_with_offsets_and_a_list_of_thicknesses():
    part = {"iris_widths_mm": [10, 7, 10], "iris_thickness_mm": [1, 2, 3], "cavity_lengths_mm": [15, 16]}
    keys = {"passbands_ghz": [10.5, 10.7], "return_loss_db": 10, "part": part | {"iris_offsets_mm": [2, -3, 0]}}
    boxes = part_of(wgdesign.import_part(keys)).pocket.rectangles_mm
    assert boxes[:, 1].mean(axis=1) == pytest.approx([0, 0, 0, 0, 2, -3, 0])
    assert np.ptp(boxes[4:, 0], axis=1) == pytest.approx([1, 2, 3])
    with pytest.raises(wgdesign.InputError, match="3 irises need 2"):
        wgdesign.import_part(keys | {"part": part | {"cavity_lengths_mm": [15]}})
