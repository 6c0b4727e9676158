"""Dimensions that a spec fixes."""

import numpy as np
import pytest
from support import EXAMPLES, changed, datasheet, run, spec, stored

import wgdesign
from wgdesign._design.result.design import part_of
from wgdesign._design.store.writing import revision

TOP = "passbands_ghz = [[9.9, 10.1]]\norder = 3\nreturn_loss_db = 20\n"


@pytest.mark.parametrize(
    "table",
    ['[fixed]\n"R2.width" = 23', "[fixed]\nR2.width = 23.0", '[fixed]\n"r2.Width" = 23', "[fixed.R2]\nwidth = 23"],
)
def test_a_name_may_be_typed_in_any_usual_way(table, tmp_path):
    (tmp_path / "spec.toml").write_text(TOP + table)
    found = wgdesign.load_spec(tmp_path / "spec.toml")
    assert found.fixed == (("R2.width", 23.0),)
    assert wgdesign.parse_spec(found.model_dump()) == found and hash(found) != hash(spec())


@pytest.mark.parametrize(
    ("fixed", "message"),
    [
        ({"R2.width": "23 mm"}, "R2.width must be a number of mm"),
        ({"R2.width": float("nan")}, "R2.width must be a number of mm"),
        ({"R2.width": True}, "R2.width must be a number of mm"),
        ({"R2.width": 23, "r2.width": 22}, "given twice"),
        ({"ripple_db": 1}, r"belongs above \[fixed\]"),
        (23, "must be a table"),
        ({"R2.widht": 23}, "R2.widht: no such dimension; did you mean R2.width"),
        ({"R4.width": 23}, "order 3: R4.width: no such dimension; did you mean R3.width or R2.width or R1.width"),
        ({"R1-R2.width": 7, "R2-R1.width": 7}, "are one dimension"),
        ({"R2.width": 500}, "beyond the limit"),
        ({"R2.width": 3}, "runs .* into a corner of R2"),
        ({"R1-R2.thickness": 0.3}, "min_wall_mm"),
        ({"P1.length": 3}, "P1.length leaves no room for the flange"),
    ],
)
def test_what_cannot_be_fixed_is_refused(fixed, message):
    with pytest.raises(wgdesign.InputError, match=f"fixed.*{message}"):
        wgdesign.design(spec(fixed=fixed))


def test_the_command_names_the_file_and_writes_nothing(tmp_path):
    (tmp_path / "spec.toml").write_text(TOP + '[fixed]\n"R7.length" = 18')
    result = run("design", tmp_path / "spec.toml", "--out", tmp_path / "out")
    assert result.status == 2 and "spec.toml: fixed" in result.err and "R3.length" in result.err
    assert not (tmp_path / "out").exists()


def test_a_fixed_dimension_lasts_through_screws_and_centring_and_still_errs(tmp_path):
    fixed = {"R2.length": 17.6543, "R1.width": 23.2, "P1.length": 31.234}
    keys = {"order": 3, "hardware": {"screws": True, "tolerance_mm": 0.03}}
    design = wgdesign.design(datasheet(fixed=fixed, stopband={"ghz": [8.5, 9.4], "rejection_db": 20}, **keys))
    assert design.verdict.met and len(design.screws) == 3 and design.verdict.yields.tuned >= 0.9
    assert {name: design.dimensions_mm[name] for name in fixed} == pytest.approx(fixed, abs=5e-5)
    assert design.dimensions_mm["R3.width"] == pytest.approx(23.2, abs=2e-4)  # its mirror twin follows

    stored(design, tmp_path)
    assert wgdesign.load_design(tmp_path).spec.fixed == design.spec.fixed
    free = wgdesign.design(changed(design, fixed={}), start=design)
    assert free.dimensions_mm == design.dimensions_mm and revision(free) != revision(design)
    with_fixed, without = (wgdesign.tolerance(own, samples=10) for own in (design, free))
    assert with_fixed == without and with_fixed.sensitivity_db["R2.length"] > 0.5


def test_twins_that_are_fixed_apart_give_up_the_symmetry():
    fixed = {"R1.width": 22.0, "R3.width": 23.5, "R2-R1.thickness": 1.0, "corner.radius": 0.75}
    design = wgdesign.design(spec(fixed=fixed))
    assert design.verdict.met and not part_of(design).plan.symmetry and design.spec.hardware.radius_mm == 0.75
    sizes_mm = [design.dimensions_mm[name] for name in ("R1.width", "R3.width", "R1-R2.thickness", "corner.radius")]
    assert sizes_mm == list(fixed.values())


def test_a_cavity_whose_length_is_fixed_is_tuned_by_its_width():
    free = wgdesign.design(spec())
    length_mm = free.dimensions_mm["R2.length"]
    design = wgdesign.design(spec(fixed={"R2.length": round(length_mm + 1, 2)}), start=free)
    # 1 / a^2 + 1 / d^2 keeps a TE101 cavity's frequency. The irises make d about a tenth longer than it is drawn.
    by_formula_mm = (22.86**-2 + (1.1 * length_mm) ** -2 - (1.1 * (length_mm + 1)) ** -2) ** -0.5
    assert design.verdict.met and design.dimensions_mm["R2.width"] == pytest.approx(by_formula_mm, abs=0.25)
    assert design.dimensions_mm["R1.width"] == 22.86


@pytest.mark.parametrize("options", [{"tune": False}, {"time_limit_s": 0}])
def test_even_an_unfinished_part_has_its_fixed_dimensions(options):
    assert wgdesign.design(spec(fixed={"R2.width": 23.2}), **options).dimensions_mm["R2.width"] == 23.2


def test_a_part_with_everything_fixed_is_only_judged():
    free = wgdesign.design(spec())
    sizes_mm = dict(free.dimensions_mm) | {"R2.length": 17.0}
    design = wgdesign.design(spec(fixed=sizes_mm))
    assert not design.verdict.met and "fixed dimensions stand in the way" in design.notes[0]
    assert np.allclose(list(design.dimensions_mm.values()), list(sizes_mm.values()), rtol=0, atol=5e-5)


def test_an_edit_to_a_fixed_dimension_is_a_fault():
    design = wgdesign.design(spec(fixed={"R1-R2.thickness": 2.0}))
    edited = design.with_dimensions({"R1-R2.thickness": 2.0003})
    assert design.verdict.met and edited.verdict.margin_db > 0
    assert edited.verdict.shortfalls == ("R1-R2.thickness is 2.0003 mm, and the spec fixes it at 2.0000 mm",)


def test_a_part_that_exists_takes_none(tmp_path):
    text = (EXAMPLES / "existing_part.toml").read_text("utf-8") + '[fixed]\n"R1.length" = 14'
    (tmp_path / "part.toml").write_text(text, "utf-8")
    with pytest.raises(wgdesign.InputError, match="fixed: is for a part that is to be optimised"):
        wgdesign.load_spec(tmp_path / "part.toml")
