"""What the shop's drawing says and shows."""

import re
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Annotation, Text
from simulated_bench import is_in_spec
from support import datasheet, slow, spec

import wgdesign
from wgdesign._body.making import make_block
from wgdesign._design.result.design import part_of
from wgdesign._design.store.writing import revision
from wgdesign.export._shop.drawing import drawing_sheets, table_lines
from wgdesign.export._shop.drawing_notes import body_notes, plating_note, roughness_note


def words_by_sheet(design):
    sheets = drawing_sheets(design, make_block(part_of(design)))
    return [[" ".join(text.get_text().split()) for text in sheet.findobj(Text) if text.get_text()] for sheet in sheets]


def test_the_sheets_show_the_lid_and_a_section_and_name_their_revision_but_no_source(designed, saved):
    design = designed("paper_dual_band")
    body, lid, tables = words_by_sheet(design)
    code = revision(design)
    assert all(f"Revision {code}." in " ".join(sheet) for sheet in (body, lid, tables))
    assert any(text.startswith("LID from above") for text in lid) and any(text.startswith("SECTION") for text in lid)
    assert {"10.16", "15.62", f"{design.dimensions_mm['R1.screw']:g}", "R4", "S1", "D2"} <= set(lid)
    assert "tap M4 x 7 deep" in " ".join(body) and "position Ø0.04" in " ".join(body)
    for item in ("ISO 4762 M4 x 20", "ISO 8734 3 m6 x 12", "ISO 1207 M2 x 20", "ISO 4035 M2"):
        assert item in " ".join(tables)
    assert not re.search(r"Flann|Spinner|transcription|tolerance_mm|\[hardware\]", " ".join(body + lid + tables))
    report = (saved("paper_dual_band") / "report.html").read_text(encoding="utf-8")
    assert code in report and "Flann gives" in report


def test_any_walls_within_the_profile_leave_each_size_within_the_tolerance_that_the_yield_assumed(designed):
    design = designed("ku_transmit")
    part = part_of(design)
    text = " ".join(body_notes(design, make_block(part)))
    zone_mm, each_wall_mm = map(float, re.search(r"Profile ([\d.]+):.*? wall within ±([\d.]+)", text).groups())
    assert zone_mm == 2 * each_wall_mm
    # Each cavity's four walls, and each iris's two edges, err on their own. An iris's faces are its cavities' walls.
    rng = np.random.default_rng(0)
    errors_mm = []
    passed = []
    for _ in range(40):
        walls_mm = part.pocket.rectangles_mm + rng.uniform(-1, 1, part.pocket.rectangles_mm.shape) * each_wall_mm
        sizes = dict(zip(part.layout.names, part.layout.nearest(walls_mm), strict=True))
        errors_mm += [abs(sizes[name] - mm) for name, mm in design.dimensions_mm.items()]
        passed.append(is_in_spec(design.with_dimensions(sizes)))
    assert 0.9 * 0.02 < max(errors_mm) <= design.verdict.yields.tolerance_mm == 0.02
    assert np.mean(passed) >= 0.97


@pytest.mark.parametrize(
    ("material", "expected"),
    [
        # delta = 1 / sqrt(pi f mu0 sigma) at 9.9 GHz: 0.648 um in silver, 0.790 in gold and 1.01 in the alloy.
        ("silver", "silver to ASTM B700, 4 to 6 µm .* at least 6 skin depths of 0.65 µm at 9.9 GHz"),
        ("gold", "gold to ASTM B488, 4 to 6 µm .* at least 5 skin depths of 0.79 µm"),
        ("invar", "silver to ASTM B700"),
        ("aluminium", "none. The skin depth is 1 µm"),
    ],
)
def test_the_plating_is_five_skin_depths_or_more(material, expected):
    assert re.match(f"Plating: {expected}", plating_note(spec(hardware={"material": material})))


def test_the_finish_is_an_ra_that_cannot_exceed_the_rq_which_was_simulated():
    assert "Ra 1.2 µm, which is Rq (rms) 1.6 µm" in roughness_note(datasheet(hardware={"roughness_um": 1.6}))
    assert "Polish the pocket and the lid's underside to Ra 0.12 µm" in roughness_note(datasheet())


def test_the_drawings_tables_run_from_its_datums_and_its_notes_say_what_was_simulated(designed):
    design = designed("paper_dual_band")
    block = make_block(part_of(design))
    walls, screws, parts, holes = table_lines(design, block)
    x_from, x_to, y_from, y_to = map(float, walls[2].split()[1:5])
    assert (x_from, x_to) == pytest.approx((0, design.dimensions_mm["P1.length"]), abs=1e-3)
    assert (y_from, y_to) == pytest.approx(
        design.ports[0].centre_mm[1] - block.y_mm[0] + np.array([-11.43, 11.43]), abs=1e-3
    )
    name, x, y, _, depth, *_ = screws[2].split()
    assert np.add([float(x), float(y)], [block.x_mm[0], block.y_mm[0]]) == pytest.approx(
        design.screws[name].position_mm, abs=0.01
    )
    assert float(depth) == design.dimensions_mm[name]
    assert np.add([float(v) for v in holes[2].split()[1:3]], [block.x_mm[0], block.y_mm[0]]) == pytest.approx(
        block.dowels[0], abs=0.01
    )
    assert "4  Lock nut" in parts[-1]
    text = " ".join(body_notes(design, block))
    assert "±0.02" in text and "Rq (rms) 0.8 µm" in text and "Ra 0.64" in text
    starred = re.findall(r"\*([\d.]+)", " ".join(walls))
    assert sorted(starred) == sorted(f"{design.dimensions_mm[name]:.3f}" for name in design.verdict.yields.critical)
    assert "Polish" in " ".join(body_notes(designed("dual_band"), make_block(part_of(designed("dual_band")))))


def test_the_drawings_turns_are_the_depth_over_the_pitch(designed):
    drawn = designed("paper_dual_band")
    design = drawn.with_dimensions({"R1.screw": 2.5 * drawn.screws["R1.screw"].pitch_mm})
    rows = {row.split()[0]: row.split() for row in table_lines(design, make_block(part_of(design)))[1][2:]}
    assert rows["R1.screw"][5] == "2.50"
    for name, screw in design.screws.items():
        assert float(rows[name][5]) * screw.pitch_mm == pytest.approx(design.dimensions_mm[name], abs=0.005)


def banners(design):
    sheets = drawing_sheets(design, make_block(part_of(design)))
    texts = ([text for text in sheet.axes[0].texts if text.get_color() == "w"] for sheet in sheets)
    return [" ".join(text.get_text() for text in on_sheet).replace("\n", " ") for on_sheet in texts]


@pytest.mark.parametrize(
    ("name", "start"),
    [("dual_band", "NOT EXPECTED TO WORK: 0 % of parts"), ("paper_dual_band", "MUST BE TUNED"), ("hot", None)],
)
def test_every_sheet_says_if_the_part_will_not_work_as_cut(designed, name, start):
    first, second, third = banners(designed(name))
    assert first == second == third
    assert first.startswith(start) if start else first == ""


def test_every_sheet_says_if_the_part_misses_its_spec_or_needs_perfect_walls(designed):
    spoilt = designed("hot").with_dimensions({"R2.length": designed("hot").dimensions_mm["R2.length"] + 0.5})
    assert banners(spoilt) == ["DOES NOT MEET ITS SPEC: DO NOT CUT"] * 3
    by_order = designed("dual_band")
    exact = by_order.spec.model_copy(update={"hardware": by_order.spec.hardware.model_copy(update={"tolerance_mm": 0})})
    assert "with real walls it misses" in banners(replace(by_order, spec=exact))[0]


def test_the_title_block_has_the_part_number_the_mass_and_room_to_sign(designed):
    design = designed("hot")
    numbered = replace(design, spec=design.spec.model_copy(update={"part_number": "$A$-17\n=1+1"}))
    for sheet in words_by_sheet(numbered):
        assert {"Part number", "Drawn", "Approved", "Date", "$A$-17 =1+1"} <= set(sheet)
        assert f"Mass {design.verdict.mass_g:.0f} g" in " ".join(sheet)
    body, lid, _ = words_by_sheet(design)
    assert f"WG-{revision(design)}" in body
    assert "tap M4" in " ".join(body) and "to 1.7 N m (Anzor's table for A2-70" in " ".join(lid)


@pytest.mark.parametrize("name", ["diplexer", slow("paper_five_band")])
def test_no_label_is_too_small_to_read_or_lies_on_another(designed, name):
    design = designed(name)
    hardware = design.spec.hardware.model_copy(update={"body": "contoured", "mounting_screw": "M4"})
    part = part_of(design)
    part = part.rebuilt(replace(part.layout, hardware=hardware), part.sizes_mm)
    for sheet in drawing_sheets(design, make_block(part)):
        renderer = FigureCanvasAgg(sheet).get_renderer()
        texts = [*sheet.texts, *(text for axes in sheet.axes for text in axes.texts)]
        texts = [text for text in texts if text.get_text() and not isinstance(text, Annotation)]
        assert min(text.get_fontsize() for text in texts) >= 6
        boxes = {text: text.get_window_extent(renderer).padded(-1) for text in texts}
        assert [(one, other) for one, other in combinations(texts, 2) if boxes[one].overlaps(boxes[other])] == []


def test_a_long_part_has_only_its_cavities_names_on_the_plan():
    row = {"iris_widths_mm": [7.0] * 21, "iris_thickness_mm": 2.0, "cavity_lengths_mm": [18.0] * 20}
    design = wgdesign.import_part(spec(order=None, part=row, hardware={"tolerance_mm": 0}))
    body = next(drawing_sheets(design, make_block(part_of(design))))
    labels = {text.get_text(): text.get_fontsize() for text in body.findobj(Text) if text.get_text().startswith("R1")}
    assert labels["R12"] >= 6 and not any("X " in label for label in labels)
