"""Body and lid as solids: they close round the air, weigh what is stated, and stay as stored designs had them."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import shapely
from support import DATA, datasheet, diplexer, slow, spec
from test_block import assert_every_hole_is_in_solid_metal

import wgdesign
from wgdesign._body.bores import body_bores, lid_bores, mass_g
from wgdesign._body.making import make_block
from wgdesign._design.result.design import block_of, part_of
from wgdesign._design.store.writing import design_text
from wgdesign._layout.outline import sharp_outline
from wgdesign._layout.routes import ISOMETRIES, reoriented
from wgdesign._spec.catalogue import flanges, guides
from wgdesign.export._gmsh import gmsh_model
from wgdesign.export._shop.solids import make_body, make_lid, pocket_solid

OWN = {
    "size_mm": [50, 44],
    "holes_mm": [[-19, 4], [19, -14], [5, 16], [-6, -16]],
    "thread": "M4",
    "dowels_mm": [[16, 15]],
    "dowel_hole_mm": 3,
}
FACES = [("-x", "+x"), ("-x", "+y"), ("-y", "-y"), ("+y", "-x")]
SHAPES = [
    {"order": 3},
    {"order": 5, "zeros": [1.8, 2.4]},
    {"order": 2, "bands": [[0.98, 0.995], [1.005, 1.02]]},
    {"order": 4, "zeros": [-2, 2], "port": []},
]


def drawn(guide="WR-90", bands=((0.99, 1.01),), hardware=(), **keys):
    centre_ghz = (guides()[guide].low_ghz + guides()[guide].high_ghz) / 2
    wanted = spec(passbands_ghz=centre_ghz * np.array(bands), hardware={"waveguide": guide, **dict(hardware)}, **keys)
    return wgdesign.design(wanted, tune=False)


def random_part(seed):
    """Each flange in turn, and then a spec's own and none, on a random plan and with either body."""
    rng = np.random.default_rng(seed)
    choices = [*((name, own.waveguide) for name, own in flanges().items()), (OWN, "WR-90"), ("plain", "WR-340")]
    flange, guide = choices[seed % len(choices)]
    hardware = {"flange": flange, "body": ("block", "contoured")[(seed + seed // len(choices)) % 2]}
    a_mm, b_mm = guides()[guide].a_mm, guides()[guide].b_mm
    if rng.random() < 0.5:
        hardware["mounting_screw"] = "M2" if a_mm < 10 else "M4"
    if rng.random() < 0.5 and flange != OWN and 12 < a_mm < 30:
        hardware["seal"] = {"inner_mm": [a_mm + 2, b_mm + 2], "width_mm": 1, "depth_mm": 0.8}
    if rng.random() < 0.2:
        design = wgdesign.design(diplexer(guide, **hardware), tune=False)
    else:
        ports = [{"face": face} for face in FACES[rng.integers(len(FACES))]]
        shape = SHAPES[rng.integers(len(SHAPES))]
        design = drawn(
            guide, hardware=hardware, **{"port": ports} | shape | ({"order": 4} if shape["order"] < 4 else {})
        )
    part = part_of(design)
    return part.rebuilt(*reoriented(part.layout, part.sizes_mm, ISOMETRIES[rng.integers(len(ISOMETRIES))]))


def solids_of(occ, part, block):
    make_body(occ, block, part.pocket)
    (body,) = occ.getEntities(3)
    make_lid(occ, block)
    (lid,) = set(occ.getEntities(3)) - {body}
    return body, lid


def common_mm3(occ, first, second):
    common, _ = occ.intersect(occ.copy(first), occ.copy(second))
    return sum(occ.getMass(*own) for own in common if own[0] == 3)


def assert_sound_solids(part):
    """The stated mass counts each hole whole, so it agrees with the solids only if none runs into anything else."""
    block = assert_every_hole_is_in_solid_metal(part)
    assert not list(block.faults)
    for shape in (block.plan, *block.bosses):
        assert np.abs(np.diff(shape.exterior.coords, axis=0)).min(axis=1).max() < 1e-5  # every side is along x or y
    with gmsh_model() as gmsh:
        occ = gmsh.model.occ
        body, lid = solids_of(occ, part, block)
        solid_mm3 = occ.getMass(*body) + occ.getMass(*lid)
        assert 1e3 * mass_g(part, block) / 2.7 == pytest.approx(solid_mm3, rel=1e-7, abs=0.02)
        assert common_mm3(occ, [body], [lid]) < 1e-3
        # A skin 0.4 mm thick lies all round the air, and is open only at the ports.
        air = pocket_solid(occ, part.pocket)
        skin = sharp_outline(part.pocket).buffer(0.4, join_style="mitre").intersection(block.plan)
        assert skin.area == pytest.approx(block.plan.buffer(1e-4).intersection(skin).area)
        boxes = []
        for low_high in part.pocket.rectangles_mm + np.array([-0.4, 0.4]):
            (left, right), (front, back) = np.clip(low_high, *np.array([block.x_mm, block.y_mm]).T[..., None])
            boxes.append((3, occ.addBox(left, front, -0.4, right - left, back - front, block.z_mm.joint + 0.8)))
        wrapped, _ = occ.fuse(boxes[:1], boxes[1:])
        screws_mm3 = sum(0.4 * np.pi / 4 * hole.thread.tap_drill_mm**2 for hole in block.tuning_holes)
        metal_mm3 = common_mm3(occ, wrapped, [body]) + common_mm3(occ, wrapped, [lid]) + screws_mm3
        assert metal_mm3 + occ.getMass(*air) == pytest.approx(occ.getMass(*wrapped[0]), abs=0.02, rel=1e-7)
    return block


SEEDS = [seed if seed in (1, 14) else slow(seed) for seed in range(54)]


@pytest.mark.parametrize("seed", SEEDS)
def test_body_and_lid_close_round_the_air_and_no_hole_breaks_out(seed):
    block = assert_sound_solids(random_part(seed))
    if block.mounting:
        base_mm = block.face_z_mm.bottom
        upright = [bore for bore in body_bores(block) if bore.axis == 2 and bore.start_mm[2] > base_mm]
        lowest_mm = min(0, *(bore.start_mm[2] + bore.length_mm for bore in upright))
        assert base_mm + block.mounting.hole.drill_mm + 0.3 * block.mounting.thread.tap_drill_mm < lowest_mm - 0.9
        assert len(block.mounting.centres) >= 2


def with_hardware(design, **keys):
    part = part_of(design)
    return part.rebuilt(replace(part.layout, hardware=part.hardware.model_copy(update=keys)), part.sizes_mm)


@pytest.mark.slow
def test_a_contoured_part_with_tuning_screws_is_sound_and_under_half_the_mass(designed):
    design = designed("paper_dual_band")
    contoured = with_hardware(design, body="contoured", mounting_screw="M4")
    block = assert_sound_solids(contoured)
    assert mass_g(contoured, block) < 0.5 * design.verdict.mass_g
    assert all(hole.threaded_mm >= 3 * hole.thread.diameter_mm for hole in block.tuning_holes)
    assert len(block.mounting.centres) == 4 and shapely.MultiPoint(block.mounting.centres).convex_hull.area > 1000
    for edge in block.edge:
        assert edge.centre is None or np.linalg.norm(np.subtract(edge.start, edge.centre)) == pytest.approx(3)
    assert block.plan.buffer(2.9).buffer(-2.9).difference(block.plan).area < 2 * len(block.edge)  # no narrow slot


@pytest.mark.parametrize(("material", "density"), [("brass", 8.5)])
def test_the_stated_mass_is_that_of_the_step_files(tmp_path, material, density):
    design = drawn(hardware={"material": material, "body": "contoured", "tolerance_mm": 0})
    wgdesign.save(design, tmp_path)
    with gmsh_model() as gmsh:
        solids = [
            own for name in ("body", "lid") for own in gmsh.model.occ.importShapes(str(tmp_path / f"{name}.step"))
        ]
        mass = 1e-3 * density * sum(gmsh.model.occ.getMass(*own) for own in solids)
    assert len(solids) == 2
    assert json.loads((tmp_path / "design.json").read_bytes())["verdict"]["mass_g"] == pytest.approx(mass, abs=0.01)
    assert f"weigh {mass:,.0f} g" in (tmp_path / "report.html").read_text(encoding="utf-8")


# As the release at commit 91b627e makes them: the volume in mm^3 and the centre of the body, and then of the lid.
RELEASED_SOLIDS = {
    "released/v1/five_band_elliptic.json": [
        (763750.01, 0.00018, -7.30132, -3.90787),
        (522690.09, 0.00069, -7.23144, 17.96788),
    ],
    "released/v2/pole_and_screws.json": [
        (203208.19, 0.85653, 10.74138, -4.04319),
        (140440.54, 0.03851, 9.66086, 17.92815),
    ],
    "faults/diplexer/design.json": [(56399.19, -2.66678, 7.90633, -2.86118), (41397.05, -2.5621, 7.76474, 8.82751)],
}


@pytest.mark.parametrize("name", RELEASED_SOLIDS)
@pytest.mark.filterwarnings("ignore:.*judged in vacuum")
def test_a_stored_design_keeps_its_solids_also_when_it_is_stored_again(name, tmp_path):
    (tmp_path / "design.json").write_text(design_text(wgdesign.load_design(DATA / name)), encoding="utf-8")
    design = wgdesign.load_design(tmp_path)
    with gmsh_model() as gmsh:
        occ = gmsh.model.occ
        solids = solids_of(occ, part_of(design), block_of(design))
        for solid, (volume_mm3, *centre_mm) in zip(solids, RELEASED_SOLIDS[name], strict=True):
            assert occ.getMass(*solid) == pytest.approx(volume_mm3, abs=0.01)
            assert occ.getCenterOfMass(*solid) == pytest.approx(centre_mm, abs=1e-5)


def test_a_stored_wr137_block_keeps_its_lugs_and_a_new_one_has_a_wider_joint_beside_them():
    design = drawn("WR-137", order=4, zeros=[1.6, 2.2], max_length_mm=1)
    air = sharp_outline(design.pocket)
    first, new = (make_block(with_hardware(design, body_version=version)) for version in (1, 2))
    assert np.ptp(first.lugs[0].x_mm) == pytest.approx(15)
    assert min(recess.plan.distance(air) for recess in new.recesses) > 5


def test_a_wr42_diplexer_takes_larger_screws_in_shallower_holes():
    stored = wgdesign.load_design(DATA / "faults" / "diplexer")
    first, new = block_of(stored), make_block(with_hardware(stored, body_version=2))
    assert (first.screw.diameter_mm, first.screw_hole.thread_mm, len(first.screws)) == (2, 8, 29)
    assert (new.screw.diameter_mm, new.screw_hole.thread_mm) == (3, 6) and len(new.screws) < 29
    assert new.seated.length_mm + new.seated.sunk_mm - new.lid_mm >= 4.5


@pytest.mark.parametrize("face", ["-x", "+x", "-y", "+y"])
def test_a_specs_own_holes_are_where_it_says_as_each_face_is_seen(face):
    other = {"-x": "+x", "+x": "-x", "-y": "+y", "+y": "-y"}[face]
    design = drawn(hardware={"flange": OWN}, port=[{"face": face}, {"face": other}])
    block = block_of(design)
    for port in design.ports:
        right = np.cross([0, 0, 1], port.normal)
        starts = {bore.start_mm for bore in (*body_bores(block), *lid_bores(block)) if bore.axis < 2}
        for across_mm, up_mm in (*OWN["holes_mm"], *OWN["dowels_mm"]):
            wanted = np.array(port.centre_mm) + across_mm * right + [0, 0, up_mm]
            assert min(np.linalg.norm(wanted - start) for start in starts) < 1e-5
    assert len(block.lugs) == 2


@cache
def sealed(inner_mm):
    return drawn(hardware={"seal": {"inner_mm": inner_mm, "width_mm": 2, "depth_mm": 1.5}, "flange": "UG-39/U"})


@pytest.mark.parametrize(("inner_mm", "length_mm"), [(28, np.pi * 30), ((28, 15), 2 * (28 + 15) - 16 + np.pi * 6)])
def test_a_groove_takes_its_section_times_its_length_from_each_face(inner_mm, length_mm):
    design = sealed(inner_mm)
    block = assert_sound_solids(part_of(design))
    without = mass_g(part_of(design), replace(block, groove=None))
    assert without - design.verdict.mass_g == pytest.approx(2 * 2.7e-3 * length_mm * 2 * 1.5, abs=0.01)


def test_a_specs_own_face_is_stored_and_read_again(tmp_path):
    design = drawn(hardware={"flange": OWN, "seal": {"inner_mm": [26, 13], "width_mm": 0.8, "depth_mm": 0.6}})
    (tmp_path / "design.json").write_text(design_text(design), encoding="utf-8")
    assert block_of(wgdesign.load_design(tmp_path)) == block_of(design)


@pytest.mark.parametrize(
    ("hardware", "message"),
    [
        ({"flange": OWN | {"holes_mm": [[12, 0], [-19, 0]]}}, r"flange: the opening and the hole at \[12, 0\] must be"),
        ({"flange": OWN | {"holes_mm": [[15, 4], [-19, -9]]}}, r"the opening and the lug round the hole at \[15, 4\]"),
        ({"flange": OWN | {"holes_mm": [[24, 20], [-19, 0]]}}, "must lie at least 0.5 mm inside the face"),
        ({"flange": OWN | {"holes_mm": [[0, 15], [2, 15]]}}, r"\[0, 15\] and the hole at \[2, 15\] must be"),
        ({"flange": OWN | {"thread": "M7"}}, "hardware.flange.thread: 'M7' is not known"),
        ({"flange": OWN | {"holes_mm": [1, 2]}}, "hardware.flange.holes_mm: write a list of centres"),
        ({"flange": OWN | {"hole_mm": 4}}, "hardware.flange.hole_mm: unknown key; did you mean holes_mm"),
        ({"flange": OWN | {"dowel_hole_mm": None}}, "give both dowels_mm and dowel_hole_mm"),
        ({"flange": "UG-387/U"}, 'does not fit WR-90; leave it out, or use "UBR100" or "UG-39/U" or "plain"'),
        ({"seal": {"inner_mm": 24, "width_mm": 2, "depth_mm": 1}}, "seal: the groove and the opening must be"),
        ({"seal": {"inner_mm": 34, "width_mm": 3.1, "depth_mm": 1}}, "seal: the groove and the hole"),
        ({"seal": {"inner_mm": 28, "width_mm": 2, "depth_mm": 9}}, "seal: the groove can be at most 3 mm deep"),
        ({"seal": {"inner_mm": "28", "width_mm": 2, "depth_mm": 1}}, "seal.inner_mm: write a diameter"),
        ({"body": "round"}, "hardware.body: should be 'block' or 'contoured'"),
    ],
)
def test_a_face_that_cannot_be_cut_gets_one_message(hardware, message):
    with pytest.raises(wgdesign.InputError, match=message):
        drawn(hardware=hardware)


def test_a_body_with_no_room_for_its_mounting_holes_is_not_met():
    design = drawn("WR-10", order=2, hardware={"body": "contoured", "mounting_screw": "M8", "tolerance_mm": 0})
    assert any("no room for two M8 mounting holes" in shortfall for shortfall in design.verdict.shortfalls)


def test_the_holes_of_two_flanges_do_not_meet_in_a_corner_unless_an_edit_makes_them():
    design = drawn("WR-10", order=2, port=[{"face": "-x"}, {"face": "+y"}], max_width_mm=20)
    assert_sound_solids(part_of(design))
    gap_mm = design.ports[1].centre_mm[1] - design.ports[0].centre_mm[1] - 10
    edited = design.with_dimensions({"P2.length": design.dimensions_mm["P2.length"] - gap_mm})
    gap_mm = edited.ports[1].centre_mm[0] - edited.ports[0].centre_mm[0] - 10
    edited = edited.with_dimensions({"P1.length": design.dimensions_mm["P1.length"] - gap_mm})
    assert any("holes of two flanges meet" in fault for fault in edited.verdict.faults)


def test_a_groove_is_not_said_to_seal_the_lid():
    seal = {"inner_mm": 28, "width_mm": 2, "depth_mm": 1.5}
    wanted = datasheet(environment={"pressure_kpa": 200}, hardware={"seal": seal, "tolerance_mm": 0})
    assert any(
        "the lid's joint" in own and "only" in own for own in wgdesign.design(wanted, tune=False).verdict.warnings
    )


def test_a_port_guide_that_is_edited_too_short_for_its_lugs_is_not_met():
    design = drawn("WR-12", order=2, bands=[[0.98, 0.995], [1.005, 1.02]], hardware={"tolerance_mm": 0})
    assert not design.verdict.faults
    assert any("breaks into the pocket" in own for own in design.with_dimensions({"P1.length": 6}).verdict.faults)


def test_mounting_holes_deepen_a_shallow_body_until_they_clear_the_lid_screws():
    block = block_of(drawn("WR-28", hardware={"mounting_screw": "M4"}))
    lid_screw_tip_mm = block.z_mm.joint - block.screw_hole.drill_mm - 0.3 * block.screw.tap_drill_mm
    assert block.z_mm.bottom + 9 + 0.3 * 3.3 < min(lid_screw_tip_mm, 0) - 0.9


def test_a_block_that_is_trimmed_to_its_flanges_takes_the_screws_that_fit_its_walls():
    roomy, narrow = (
        block_of(drawn("WR-75", max_width_mm=width_mm, order=2, bands=[[0.98, 0.995], [1.005, 1.02]]))
        for width_mm in (200, 40)
    )
    assert (roomy.screw.diameter_mm, narrow.screw.diameter_mm) == (4, 2.5)
