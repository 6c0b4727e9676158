"""A design that starts from an earlier part."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize
from support import DATA, EXAMPLES, ROOT, changed, contents, datasheet, moved, plain_row, run, slow, spec, stored

import wgdesign
from wgdesign._commands.saving import column_label
from wgdesign._design.optimiser.frequency_map import FrequencyMap
from wgdesign._design.result.design import part_of
from wgdesign._numerics.least_squares import Inequalities
from wgdesign._numerics.minimax import BOTH_WAYS, Linearised, nearest_step

UNCHANGED = "every dimension is unchanged"
KEPT = "layout is kept"


def changes_mm(old, new):
    return {name: mm - old.dimensions_mm[name] for name, mm in new.dimensions_mm.items() if name in old.dimensions_mm}


def reopened(design, folder):
    return wgdesign.load_design(stored(design, folder))


@pytest.fixture(scope="module")
def exact():
    return wgdesign.design(datasheet())


@pytest.mark.parametrize("seed", range(5))
def test_the_least_step_is_that_of_a_general_solver(seed):
    rng = np.random.default_rng(seed)
    z, dz, away = rng.uniform(-1.1, 1.1, 5), rng.normal(size=(5, 7)), rng.normal(size=7)
    limits = Inequalities(rng.normal(size=(2, 7)), np.array([-0.1, -0.2]))
    step = nearest_step(Linearised(z + 0j, dz + 0j, np.full(5, 0.5), limits, BOTH_WAYS), 0.6, away)
    rules = [lambda y: 0.8**2 - (z + dz @ y) ** 2, lambda y: limits.rows @ y - limits.floors]  # 1 + (0.8 - 1) / 0.5
    constraints = [{"type": "ineq", "fun": rule} for rule in rules]
    general = minimize(lambda y: np.sum((away + y) ** 2), np.zeros(7), constraints=constraints, tol=1e-12)
    assert step == pytest.approx(general.x, abs=1e-4)


def test_a_frequency_map_carries_each_edge_and_goes_on_beyond_them():
    frequencies = FrequencyMap(np.array([9.0, 10, 12]), np.array([10.0, 12, 13]))
    assert frequencies([8, 9.5, 11 - 0.2j, 14]) == pytest.approx([8, 11, 12.5 - 0.1j, 14])
    assert frequencies.inverse(frequencies(np.linspace(7, 15, 9))) == pytest.approx(np.linspace(7, 15, 9))
    assert FrequencyMap(np.array([9.0, 11]), np.array([18.0, 22])).greatest_stretch == pytest.approx(1)
    assert FrequencyMap(np.array([9.0, 11]), np.array([9.5, 10.5])).greatest_stretch == pytest.approx(2)


@pytest.mark.usefixtures("without_figures")
def test_a_spec_that_is_met_already_gives_the_same_part_through_the_command(saved, designed, tmp_path):
    eased = (EXAMPLES / "dual_band.toml").read_text("utf-8").replace("aluminium", "silver")
    (tmp_path / "eased.toml").write_text(eased, "utf-8")
    before = contents(saved("dual_band"))
    result = run("design", tmp_path / "eased.toml", "--out", tmp_path / "new", "--from", saved("dual_band"))
    new = wgdesign.load_design(tmp_path / "new")
    assert result.status == 0 and UNCHANGED in result.out and UNCHANGED in new.provenance
    assert new.dimensions_mm == designed("dual_band").dimensions_mm and new.spec.hardware.material == "silver"
    assert new.calibrated.dimensions_mm == designed("dual_band").calibrated.dimensions_mm
    assert contents(saved("dual_band")) == before
    assert new.with_dimensions({"R1.length": 20.0}).provenance == ""


def test_a_moved_datasheet_keeps_its_layout_and_its_standard_sizes(designed, tmp_path):
    old = designed("hot")
    new = wgdesign.design(moved(old, by_ghz=0.06), start=old)
    changes = {name: mm for name, mm in changes_mm(old, new).items() if mm}
    assert new.verdict.met and part_of(new).plan == part_of(old).plan and not new.screws
    assert not any(name.endswith("thickness") or name in ("R1.width", "R2.width") for name in changes)
    # A half-wave cavity shortens by (guide wavelength / wavelength)^2 times the shift, if it follows all the way.
    whole_shift_mm = -old.dimensions_mm["R2.length"] * 0.006 / (1 - (6.557 / 10) ** 2)
    assert whole_shift_mm < changes["R2.length"] < 0
    most = max(changes, key=lambda name: abs(changes[name]))
    assert f"{len(changes)} of its" in new.provenance and f"{abs(changes[most]):.4f} mm" in new.provenance
    assert reopened(new, tmp_path).provenance == new.provenance and new.calibrated is None
    assert column_label(new) == "Optimised"


def test_a_part_that_lacks_only_its_yield_is_not_left_as_it_is(designed):
    old = designed("toleranced")
    eased = wgdesign.design(changed(old, return_loss_db=18), start=old)
    assert UNCHANGED in eased.provenance and eased.verdict.met and eased.dimensions_mm == old.dimensions_mm
    edited = old.with_dimensions({"R2.length": old.dimensions_mm["R2.length"] + 0.048})
    assert (
        edited.verdict.margin_db > 0 and 0.8 < edited.verdict.yields.tuned < 0.9
    )  # too near for a few samples to tell
    new = wgdesign.design(old.spec, start=edited)
    assert new.verdict.met and KEPT in new.provenance and 0.9 <= new.verdict.yields.tuned < old.verdict.yields.tuned


def test_a_tighter_limit_moves_the_part_no_further_than_it_needs(exact):
    asked_db = exact.verdict.passbands[0].return_loss_db + 1
    new = wgdesign.design(changed(exact, return_loss_db=asked_db), start=exact)
    assert new.verdict.met and 0 < new.verdict.passbands[0].margin_db < 0.6
    assert max(map(abs, changes_mm(exact, new).values())) < 0.1
    assert new.calibrated.dimensions_mm == exact.calibrated.dimensions_mm and new.circuits == exact.circuits


def test_a_new_margin_is_won_although_the_spec_is_met(exact):
    asked_db = exact.verdict.passbands[0].return_loss_db - 1
    new = wgdesign.design(changed(exact, return_loss_db=asked_db, margin={"return_loss_db": 2}), start=exact)
    assert new.verdict.passbands[0].margin_db >= 2


def test_another_guide_is_reached_by_scaling(designed, tmp_path):
    old = designed("dual_band")
    new = wgdesign.design(moved(old, times=1.2, hardware={"waveguide": "WR-75"}), start=old)
    assert new.verdict.met and "scaled by 0.8333" in new.provenance and part_of(new).plan == part_of(old).plan
    assert new.dimensions_mm["R1.length"] == pytest.approx(old.dimensions_mm["R1.length"] / 1.2, rel=0.03)
    assert reopened(new, tmp_path).ports[0].a_mm == 19.05


def test_an_edited_part_is_optimised_again(designed):
    old = designed("single_band")
    edited = old.with_dimensions({"R2.length": old.dimensions_mm["R2.length"] + 0.2})
    new = wgdesign.design(old.spec, start=edited)
    assert not edited.verdict.met and new.verdict.met and part_of(new).plan == part_of(old).plan
    assert new.dimensions_mm["R2.length"] == pytest.approx(new.dimensions_mm["R5.length"], abs=2e-4)


def test_a_large_edit_gives_up_the_symmetry_and_leaves_its_twin(exact):
    first, *_, last = (
        name for name in exact.dimensions_mm if name[0] == "R" and name.endswith(".width") and "-" not in name
    )
    edited = exact.with_dimensions({first: 21.0})
    new = wgdesign.design(exact.spec, start=edited)
    assert part_of(exact).plan.symmetry and not part_of(new).plan.symmetry and new.verdict.met
    assert (new.dimensions_mm[first], new.dimensions_mm[last]) == (21.0, 22.86)


@pytest.mark.slow
def test_an_imported_part_and_an_unfinished_one_are_starts_too(exact, tmp_path):
    imported = plain_row()
    new = wgdesign.design(
        datasheet(return_loss_db=30, stopband={"ghz": [8.5, 9.4], "rejection_db": 25}), start=imported
    )
    assert new.verdict.met and KEPT in new.provenance and reopened(new, tmp_path).spec.part is None
    unfinished = wgdesign.design(exact.spec, time_limit_s=0)
    assert not unfinished.verdict.met and wgdesign.design(exact.spec, start=unfinished).verdict.met


@pytest.mark.slow
def test_zeros_that_are_moved_move_even_where_the_rule_would_not_show_it(designed):
    old = designed("single_band_elliptic")
    f_ghz = np.linspace(10.65, 10.8, 1501)

    def notch_ghz(design):
        return f_ghz[design.response(f_ghz, lossless=True).s_mag[:, 1, 0].argmin()]

    nearer, further = (
        wgdesign.design(changed(old, zeros=None, zeros_ghz=[10.4 * 10.6 / zero_ghz, zero_ghz]), start=old)
        for zero_ghz in (10.66, 10.72)
    )
    assert notch_ghz(nearer) == pytest.approx(10.66, abs=0.001) and part_of(nearer).plan == part_of(old).plan
    # So far from the band, the rule lets a zero lie some MHz from its place.
    assert notch_ghz(further) > notch_ghz(old) + 0.005 and KEPT in further.provenance


def test_the_part_is_turned_to_its_new_faces(exact):
    new = wgdesign.design(changed(exact, port=[{"face": "+y"}, {"face": "-y"}]), start=exact)
    assert [port.normal for port in new.ports] == [(0, 1, 0), (0, -1, 0)]
    assert new.verdict.met and new.dimensions_mm == exact.dimensions_mm
    back = wgdesign.design(exact.spec, start=new)
    assert [port.normal for port in back.ports] == [(-1, 0, 0), (1, 0, 0)] and back.verdict.met


def test_the_hardware_that_a_spec_states_is_given(exact, designed):
    cut = wgdesign.design(changed(exact, hardware={"cutter_radius_mm": 1.0, "min_wall_mm": 2.2}), start=exact)
    assert cut.verdict.met and cut.dimensions_mm["corner.radius"] == 1 and cut.dimensions_mm["R1-R2.thickness"] >= 2.2
    old = designed("triplet")
    bare = wgdesign.design(changed(old, hardware={"screws": False}), start=old)
    assert bare.verdict.met and not bare.screws and "now has no screws, and had 3" in bare.provenance
    screwed = wgdesign.design(old.spec, start=bare)
    assert screwed.verdict.met and len(screwed.screws) == 3


def test_a_longer_flange_gets_its_room():
    plain = wgdesign.design(spec(hardware={"flange": "plain"}))
    short = plain.with_dimensions({"P1.length": 5.0})
    assert wgdesign.design(plain.spec, start=short).dimensions_mm["P1.length"] == 5
    assert wgdesign.design(spec(), start=short).dimensions_mm["P1.length"] >= 12


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"order": 5}, "the spec asks for order 5"),
        slow({"zeros": [2.0]}, "the spec asks for other zeros"),
        ({"port": [{"face": "-x"}, {"face": "+y"}]}, "its ports cannot be turned"),
        slow({"stopband": {"ghz": [8.5, 9.4], "rejection_db": 60}}, "it could not be brought to meet the spec"),
    ],
)
def test_a_layout_that_will_not_do_is_searched_for_again_and_that_is_said(exact, keys, reason):
    heard = []
    new = wgdesign.design(changed(exact, **keys), start=exact, progress=heard.append)
    assert new.verdict.met and part_of(new).plan != part_of(exact).plan
    assert reason in new.provenance and "new search" in new.provenance
    assert any(reason in line and "searching again" in line for line in heard)


def test_another_circuit_by_order_is_searched_for_again(designed):
    new = wgdesign.design(spec(order=3), start=designed("single_band"))
    assert new.verdict.met and "other resonators or couplings" in new.provenance


def test_a_start_that_runs_out_of_time_is_not_called_met(exact):
    new = wgdesign.design(moved(exact, by_ghz=0.1), start=exact, time_limit_s=0)
    assert not new.verdict.met and "time limit" in new.notes[0]


@pytest.mark.parametrize("name", ["v3/unlike_widths", "v4/own_plan", "v1/dual_band"])
@pytest.mark.filterwarnings("ignore:.*judged in vacuum")
def test_a_stored_design_of_any_version_is_a_start(name, tmp_path):
    old = wgdesign.load_design(DATA / "released" / f"{name}.json")
    new = wgdesign.design(changed(old, hardware={"tolerance_mm": 0}), start=old)
    assert new.verdict.met and part_of(reopened(new, tmp_path)).plan.cavities == part_of(old).plan.cavities


def test_a_bad_start_is_refused_before_any_work(tmp_path, exact):
    result = run("design", EXAMPLES / "radar.toml", "--out", tmp_path / "new", "--from", tmp_path)
    assert result.status == 2 and "there is no design.json here" in result.err and not (tmp_path / "new").exists()
    with pytest.raises(wgdesign.InputError, match="no-tune"):
        wgdesign.design(exact.spec, start=exact, tune=False)
    with pytest.raises(wgdesign.InputError, match="start: must be a Design"):
        wgdesign.design(exact.spec, start=exact.spec)


def test_an_older_files_own_key_of_that_name_is_kept(exact, tmp_path):
    record = json.loads((DATA / "released" / "v3" / "unlike_widths.json").read_bytes())
    (tmp_path / "design.json").write_text(json.dumps(record | {"provenance": ["from the stores"]}))
    assert wgdesign.load_design(tmp_path).provenance == ""
    assert reopened(replace(exact, provenance="Said."), tmp_path).provenance == "Said."


@pytest.mark.slow
def test_radar_eased_and_moved(designed):
    old = designed("radar")
    assert wgdesign.design(changed(old, return_loss_db=16), start=old).dimensions_mm == old.dimensions_mm
    new = wgdesign.design(moved(old, by_ghz=0.02), start=old)
    assert new.verdict.met and part_of(new).plan == part_of(old).plan
    assert 0 < max(map(abs, changes_mm(old, new).values())) < 0.3


@pytest.mark.slow
def test_a_diplexer_wins_isolation_and_then_screws_without_a_search():
    old = wgdesign.design(ROOT / "benchmarks" / "diplexer_specs" / "ku_satcom.toml")
    new = wgdesign.design(changed(old, isolation_db=57), start=old)
    assert new.verdict.met and KEPT in new.provenance and max(map(abs, changes_mm(old, new).values())) < 0.1
    screwed = wgdesign.design(changed(old, hardware={"screws": True}), start=old)
    assert screwed.verdict.met and len(screwed.screws) == 14
