"""The holes of the body and the lid, and what is bought to go in them."""

import re
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
import shapely
from support import diplexer, every_example, spec

import wgdesign
from wgdesign._body.fasteners import (
    seated_lid_screw,
    seated_tuning_screw,
    tuning_screw_name,
)
from wgdesign._body.making import make_block
from wgdesign._design.result.design import Design, part_of
from wgdesign._layout.flanges import tapping
from wgdesign._layout.lid_screws import cap_screw_for
from wgdesign._layout.outline import sharp_outline
from wgdesign._spec.catalogue import flanges, guides, threads

ALL_EXAMPLES = every_example(
    "dual_band", "dual_band_elliptic", "dual_band_wr62", "five_band", "paper_dual_band", "poles"
)
ISO_LENGTHS_MM = {3, 4, 5, 6, 8, 10, 12, 16, 20, 25, 30, 35, 40, 45, 50, 60, 70, 80}
DRILL_POINT = 0.3  # of its diameter


def upright_bores(block):
    """Each as its name, its plan at its widest, and its lowest and highest z."""
    screw, (_, joint, top) = block.screw, block.z_mm
    tip = joint - block.screw_hole.drill_mm - DRILL_POINT * screw.tap_drill_mm
    rounds = [("screw", centre, screw.clearance_mm, tip) for centre in block.screws]
    rounds += [("dowel", centre, screw.dowel_mm, joint - screw.dowel_depth_mm) for centre in block.dowels]
    rounds += [("tuning", hole.centre, hole.clearance_mm, joint) for hole in block.tuning_holes]
    return [(name, shapely.Point(centre).buffer(size / 2), low, top) for name, centre, size, low in rounds]


def flange_bores(block):
    """Each as the box round it."""
    bores = []
    for hole in block.flange_holes:
        radius = hole.diameter_mm / 2
        axis = shapely.LineString([hole.at_depth(0), hole.at_depth(hole.depth_mm + DRILL_POINT * 1.6 * radius)])
        bores.append(("flange", axis.buffer(radius, cap_style="flat"), hole.z_mm - radius, hole.z_mm + radius))
    return bores


def metal_between_mm(first, second):
    in_height_mm = max(first[2] - second[3], second[2] - first[3], 0)
    return np.hypot(first[1].distance(second[1]), in_height_mm)


def assert_every_hole_is_in_solid_metal(part):
    block = make_block(part)
    bottom, joint, top = block.face_z_mm
    pocket = ("pocket", sharp_outline(part.pocket), 0, joint)
    recesses = [("recess", recess.plan, joint, recess.top_mm) for recess in block.recesses]
    edge = block.plan
    for first, second in combinations(upright_bores(block) + flange_bores(block), 2):
        assert metal_between_mm(first, second) > 0.5, (first, second)
    for bore in upright_bores(block):
        assert bore[0] == "tuning" or metal_between_mm(bore, pocket) > 0.5
        assert all(metal_between_mm(bore, recess) > 0.5 for recess in recesses)
        assert edge.buffer(-0.5).contains(bore[1]) and bore[2] > block.z_mm.bottom + 0.5
    for bore in flange_bores(block):
        _, plan, low, high = bore
        assert metal_between_mm(bore, pocket) > 1
        assert bottom + 0.9 < low and high < top - 0.9  # as on a round flange itself
        in_a_lug = any(lug.plan.buffer(1e-9).contains(plan) and high < lug.top_mm - 0.9 for lug in block.lugs)
        in_the_lid = low > joint + 0.9 and all(metal_between_mm(bore, recess) > 1 for recess in recesses)
        assert high < joint - 0.9 or in_the_lid or in_a_lug
    for lug, recess in zip(block.lugs, block.recesses, strict=True):
        assert recess.plan.contains(lug.plan) and lug.top_mm < recess.top_mm < top - 3
        assert recess.plan.distance(pocket[1]) > np.clip(
            0.14 * part.hardware.guide.a_mm, 1.9, 5
        )  # the joint stays whole
    return block


def quick_part(guide, **hardware):
    """A dual-band one, whose branches come nearest to the flanges' holes."""
    centre_ghz = (guides()[guide].low_ghz + guides()[guide].high_ghz) / 2
    bands = [[0.98 * centre_ghz, 0.995 * centre_ghz], [1.005 * centre_ghz, 1.02 * centre_ghz]]
    wanted = spec(passbands_ghz=bands, order=2, hardware={"waveguide": guide, **hardware})
    return part_of(wgdesign.design(wanted, tune=False))


@pytest.mark.parametrize("name", flanges())
def test_no_flanges_thread_crosses_the_joint_or_breaks_into_the_pocket_or_another_hole(name):
    flange = flanges()[name]
    block = assert_every_hole_is_in_solid_metal(quick_part(flange.waveguide, flange=name))
    assert len(block.flange_holes) == 2 * (flange.holes + 4 * bool(flange.bolt_circle_mm))
    assert len(block.lugs) == (4 if flange.holes > 4 or flange.bolt_circle_mm else 0)
    bolt = threads()[flange.thread]
    assert 0 <= flange.hole_mm - bolt.diameter_mm < 0.4  # so that the bolt passes, and still locates the flange
    assert flange.tap_drill_mm == pytest.approx(bolt.tap_drill_mm, abs=0.07)
    assert 1 + 1.5 * bolt.diameter_mm <= tapping(flange).thread_mm <= tapping(flange).drill_mm - 2 * bolt.pitch_mm


@pytest.mark.parametrize("guide", ["WR-137", "WR-112", "WR-75", "WR-62", "WR-42", "WR-22"])
def test_a_diplexers_three_faces_each_hold_a_whole_flange(guide):
    part = part_of(wgdesign.design(diplexer(guide), tune=False))
    block = assert_every_hole_is_in_solid_metal(part)
    half_side_mm = block.flange.side_mm / 2
    for port, normal in zip(part.ports, (1, 0, 0), strict=True):
        faces_mm, sides_mm = (block.x_mm, block.y_mm)[normal], (block.y_mm, block.x_mm)[normal]
        assert port.centre_mm[normal] == pytest.approx(faces_mm[port.normal[normal] > 0], abs=1e-5)
        assert sides_mm[0] - 1e-3 <= port.centre_mm[1 - normal] - half_side_mm
        assert port.centre_mm[1 - normal] + half_side_mm <= sides_mm[1]
    assert len(block.flange_holes) == 3 * len(block.flange.all_holes_mm)
    assert len(block.lugs) == (6 if guide in ("WR-137", "WR-22") else 0)


@pytest.mark.parametrize("guide", ["WR-650", "WR-284", "WR-159", "WR-22", "WR-10"])
def test_a_plain_blocks_holes_are_in_solid_metal_too(guide):
    assert not assert_every_hole_is_in_solid_metal(quick_part(guide, flange="plain")).flange_holes


@pytest.mark.parametrize("name", ALL_EXAMPLES)
def test_each_examples_holes_heads_and_nuts_have_room(designed, name):
    design = designed(name)
    block, air = assert_every_hole_is_in_solid_metal(part_of(design)), sharp_outline(part_of(design).pocket)
    heads = shapely.buffer(shapely.points(block.screws), block.screw.head_mm / 2)
    assert block.plan.buffer(-0.8).contains(shapely.union_all(heads))
    assert shapely.distance(shapely.points(block.dowels)[:, None], heads).min() > block.screw.diameter_mm / 2
    assert min(np.linalg.norm(np.subtract(*pair)) for pair in combinations(block.screws, 2)) > block.screw.head_mm + 0.8
    rim_mm = max(design.ports[0].a_mm, 9)  # lid screws do not shrink with the smallest guides
    assert np.ptp(block.y_mm) < air.bounds[3] - air.bounds[1] + 2 * rim_mm
    first, second = np.abs(np.subtract(block.dowels, [[block.x_mm[0], 0], [block.x_mm[1], 0]]))[:, 0]
    assert abs(first - second) > 1  # so that the lid fits one way only
    for tapped in block.tuning_holes:
        others = [shapely.Point(other.centre) for other in block.tuning_holes if other != tapped]
        assert shapely.distance(shapely.Point(tapped.centre), others).min() > tapped.thread.nut_mm
        heads_mm = shapely.Point(tapped.centre).distance(shapely.MultiPoint(block.screws))
        assert heads_mm > (tapped.thread.nut_mm + block.screw.head_mm) / 2
        assert 0.1 < tapped.clearance_mm - tapped.thread.diameter_mm < 0.5
        assert 3 * tapped.thread.diameter_mm <= tapped.threaded_mm <= block.lid_mm - tapped.seated.sunk_mm
        above_lid_mm = tapped.seated.length_mm - design.screws[tapped.name].travel_mm[1] - block.lid_mm
        assert above_lid_mm + tapped.seated.sunk_mm > 0.6 * tapped.thread.diameter_mm  # its thin nut
        assert tapped.seated.length_mm in ISO_LENGTHS_MM
    walls = shapely.points(shapely.get_coordinates(air.exterior.segmentize(1)))
    if block.flange and block.flange.bolt_circle_mm:  # its lugs leave no room, so its own bolts hold the lid there
        to_a_face_mm = shapely.distance(walls, shapely.MultiPoint([port.centre_mm[:2] for port in design.ports]))
        walls = walls[to_a_face_mm > np.ptp(block.recesses[0].x_mm)]
    assert shapely.distance(walls, shapely.MultiPoint(block.screws)).max() < 2 * design.ports[0].a_mm


@pytest.mark.parametrize("name", ["hot", "paper_dual_band"])
def test_each_edge_of_each_iris_has_a_lid_screw_about_as_near_as_any_could_be(designed, name):
    """By brute force, over a grid of places that keep the screws' own distance from the pocket."""
    part = part_of(designed(name))
    block, air = make_block(part), sharp_outline(part.pocket)
    around = shapely.get_coordinates(air.buffer(4.35).boundary.segmentize(0.2))
    allowed = around[(around[:, 0] > block.x_mm[0] + 16) & (around[:, 0] < block.x_mm[1] - 16)]
    spare_mm = []
    for iris in part.plan.irises:
        for side, sign in ((0, -1), (1, 1)):
            edge = part.boxes_mm[iris].mean(axis=1)
            edge[iris.along] = part.boxes_mm[iris][iris.along, side]
            placed_mm, possible_mm = (
                min(np.hypot(*(point - edge)) for point in points if sign * (point - edge)[iris.along] > -0.1)
                for points in (np.array(block.screws), allowed)
            )
            spare_mm.append(placed_mm - possible_mm)
    assert np.median(spare_mm) < 0.15
    assert max(spare_mm) < (0.15 if name == "hot" else block.screw.head_mm + 1)  # two irises may share one corner


@pytest.mark.parametrize("guide", guides())
@pytest.mark.parametrize("lid_mm", [7.8, 15.62, 20.4, 66.0])
def test_a_lid_screw_has_an_iso_length_and_neither_strips_nor_bottoms(guide, lid_mm):
    screw = cap_screw_for(guides()[guide])
    seated, hole = seated_lid_screw(screw, lid_mm)
    in_body_mm = seated.length_mm + seated.sunk_mm - lid_mm
    assert seated.length_mm in ISO_LENGTHS_MM and seated.length_mm <= 10 * screw.diameter_mm
    assert 1.5 * screw.diameter_mm <= in_body_mm <= hole.thread_mm - 0.5 < hole.drill_mm - 1
    assert hole.thread_mm <= 2 * screw.diameter_mm + 1.5
    assert seated.sunk_mm == 0 or seated.counterbore_mm > screw.head_mm
    assert (screw.dowel_mm, screw.dowel_length_mm) in {(1.5, 6), (2, 8), (2.5, 10), (3, 12), (4, 16), (6, 24)}


@pytest.mark.parametrize(
    ("thread", "lid_mm", "sunk_mm", "name"),
    [
        ("M2", 15.62, 0, "ISO 1207 M2 x 20"),
        ("M2", 17.6, 2, "ISO 1207 M2 x 20"),
        ("M6", 36, 3, "ISO 1207 M6 x 40"),  # a longer one has a plain shank where the nut sits
        ("M1.2", 6, 0, "DIN 84 M1.2 x 10"),
        ("2-56 UNC", 15.56, 0, "ASME B18.6.3 2-56 UNC x 0.875 in"),
        ("M1.6x0.2", 15.62, 0, "M1.6x0.2 x 19, made to order, fully threaded"),
    ],
)
def test_a_tuning_screw_is_ordered_by_its_standard_and_sunk_if_that_has_none_long_enough(thread, lid_mm, sunk_mm, name):
    seated = seated_tuning_screw(threads()[thread], deepest_mm=2, lid_mm=lid_mm, threaded_mm=4)
    assert (seated.sunk_mm, tuning_screw_name(threads()[thread], seated.length_mm)) == (sunk_mm, name)


@pytest.mark.parametrize(
    ("guide", "count", "some_holes_mm", "face_mm"),
    [
        ("WR-62", 4, [(12.62, 12.14)], (33.3, 33.3)),
        ("WR-28", 4, [(6.35, 6.73)], (19.1, 19.1)),
        ("WR-137", 8, [(11.11, 18.26), (27.79, 7.94)], (68.3, 49.2)),
        ("WR-229", 10, [(27.18, 26.67), (41.15, 12.7), (0, 26.67)], (98.4, 69.9)),
        ("WR-187", 8, [(14.3, 23.22), (35.92, 11.12)], (88.9, 63.5)),
        ("WR-10", 8, [(7.145, 0), (0, 7.145), (5.052, 5.052)], (19.05, 19.05)),  # a circle of 9/16 in
        ("WR-22", 8, [(11.905, 0), (0, 11.905), (8.418, 8.418)], (28.58, 28.58)),  # and of 15/16 in
        ("WR-430", 0, [], (0, 0)),
    ],
)
def test_each_guide_gets_its_flanges_holes(guide, count, some_holes_mm, face_mm):
    centre_ghz = (guides()[guide].low_ghz + guides()[guide].high_ghz) / 2
    bands = [[0.99 * centre_ghz, 1.01 * centre_ghz]]
    design = wgdesign.design(spec(passbands_ghz=bands, order=2, hardware={"waveguide": guide}), tune=False)
    block, port = make_block(part_of(design)), design.ports[0]
    holes = {(round(y - port.centre_mm[1], 3), round(z - port.centre_mm[2], 3)) for _, y, z, *_ in block.flange_holes}
    assert holes == {(i * y, j * z) for y, z in some_holes_mm for i in (-1, 1) for j in (-1, 1)}
    assert len(block.flange_holes) == 2 * count
    assert np.ptp(block.y_mm) >= face_mm[0]
    assert np.ptp(block.z_mm) == pytest.approx(face_mm[1] or 54.61 + 0.8 * 109.22)
    assert any("blank" in warning for warning in design.verdict.warnings) == (count == 0)
    assert block.z_mm[0] + block.z_mm[2] == pytest.approx(port.b_mm) == block.z_mm[1]


def test_the_lid_screws_are_close_to_the_walls_and_to_each_other(designed):
    design = designed("hot")
    block, air = make_block(part_of(design)), sharp_outline(part_of(design).pocket)
    screws = np.array(sorted(centre for centre in block.screws if centre[1] > 0))
    assert shapely.distance(shapely.points(screws), air) == pytest.approx(4.35, abs=0.1)
    assert 7 < np.diff(screws[:, 0]).min() < np.diff(screws[:, 0]).max() < 14.1
    # The first stands clear of a flange hole, 9 mm deep, with no room for another before it.
    assert 9 + 4.17 / 2 + 2.25 < screws[0, 0] - block.x_mm[0] < 16 + 8.5
    assert block.x_mm[1] - screws[-1, 0] == pytest.approx(screws[0, 0] - block.x_mm[0], abs=0.2)


@pytest.mark.parametrize("offset_mm", [-5, 5])
def test_the_block_holds_both_flanges_when_the_ports_are_not_in_line(offset_mm):
    drawn = wgdesign.design(spec(hardware={"waveguide": "WR-137"}, passbands_ghz=[[6.9, 7.1]]), tune=False)
    design = drawn.with_dimensions({"P2.offset": offset_mm})
    (low, high), ports_y = make_block(part_of(design)).y_mm, [port.centre_mm[1] for port in design.ports]
    assert np.ptp(ports_y) == pytest.approx(5)
    assert low <= min(ports_y) - 68.3 / 2 and max(ports_y) + 68.3 / 2 <= high


def test_lid_screws_give_way_to_a_large_lock_nut(designed):
    part = part_of(designed("paper_dual_band"))
    screws = tuple(screw._replace(thread=screw.thread._replace(nut_mm=22.0)) for screw in part.layout.screws)
    large = Design(
        designed("paper_dual_band").spec, part.rebuilt(replace(part.layout, screws=screws), part.sizes_mm), None
    )
    block = make_block(part_of(large))
    gaps_mm = shapely.distance(
        shapely.points([hole.centre for hole in block.tuning_holes]), shapely.MultiPoint(block.screws)
    )
    assert 0.4 < gaps_mm.min() - (22 + block.screw.head_mm) / 2 < 2


def test_every_threads_pitch_is_the_one_that_its_name_and_its_drill_give():
    coarse_mm = {"M1.2": 0.25, "M1.6": 0.35, "M2": 0.4, "M2.5": 0.45, "M3": 0.5}  # ISO 261
    coarse_mm |= {"M1": 0.25, "M4": 0.7, "M5": 0.8, "M6": 1.0, "M8": 1.25}
    for name, thread in threads().items():
        unified = re.fullmatch(r"(\d+)-(\d+) UN[CF]", name)
        if unified:
            diameter_mm, pitch_mm = 25.4 * (0.06 + 0.013 * int(unified[1])), 25.4 / int(unified[2])
        else:
            diameter, _, pitch = name.removeprefix("M").partition("x")
            diameter_mm, pitch_mm = float(diameter), float(pitch or coarse_mm[name])
        assert (thread.diameter_mm, thread.pitch_mm) == pytest.approx((diameter_mm, pitch_mm), abs=1e-3), name
        assert thread.tap_drill_mm == pytest.approx(diameter_mm - pitch_mm, abs=0.15 * pitch_mm), name
        assert not (thread.is_stocked and "x" in name)
