import ast
import json
import re
import sys
from dataclasses import replace
from itertools import combinations

import ezdxf
import meshio
import numpy as np
import pytest
import shapely
from support import BY_ORDER, DATASHEETS, spec

import wgdesign
from wgdesign._design.design import Design, part_of
from wgdesign._layout.outline import sharp_outline
from wgdesign._other_solvers.cst import vba_string
from wgdesign._other_solvers.meshes import MESH_FORMATS, convert_mesh
from wgdesign._shop.block import FLANGE_DEPTH_MM, make_block
from wgdesign._shop.drawing import drawing_sheets
from wgdesign._shop.drawing_text import notes, table_lines
from wgdesign._shop.gmsh_session import gmsh_model, load_gmsh
from wgdesign._spec.catalogue import guides, threads

QUICK = ["dual_band", "dual_band_elliptic", "dual_band_wr62", "five_band", "paper_dual_band", "poles"]
OTHERS = [pytest.param(*p.values, marks=pytest.mark.slow) for p in BY_ORDER + DATASHEETS if p.values[0] not in QUICK]
ALL_EXAMPLES = QUICK + OTHERS
AWKWARD_NAME = '<b>"Ü" & =1 $x^$ </script>\n\'\'\'"""'


def air_volume_mm3(design):
    pocket = part_of(design).pocket
    corners = sum(len(pocket.inside_corners(index)) for index in range(len(pocket.rectangles_mm)))
    area = np.ptp(pocket.rectangles_mm, axis=2).prod(axis=1).sum() - corners * (1 - np.pi / 4) * pocket.radius_mm**2
    return area * pocket.depth_mm - sum(np.pi * post.radius_mm**2 * post.depth_mm for post in pocket.posts)


@pytest.mark.parametrize("name", ALL_EXAMPLES)
def test_body_and_lid_enclose_the_air_but_for_the_ports(designed, saved, name):
    design, folder = designed(name), saved(name)
    with gmsh_model() as gmsh:
        occ = gmsh.model.occ
        solids = [occ.importShapes(str(folder / f"{part}.step")) for part in ("air", "body", "lid")]
        assert [[dimension for dimension, _ in solid] for solid in solids] == [[3]] * 3
        volumes = [occ.getMass(*solid[0]) for solid in solids]
        assert volumes[0] == pytest.approx(air_volume_mm3(design), rel=1e-6)
        pieces, origins = occ.fragment(solids[0], solids[1] + solids[2])
        occ.synchronize()
        assert [occ.getMass(*piece) for piece in pieces] == pytest.approx(volumes, rel=1e-6)  # so none overlap
        faces = [tag for _, tag in gmsh.model.getBoundary(origins[0], oriented=False)]
        bare = sorted(occ.getCenterOfMass(2, tag) for tag in faces if len(gmsh.model.getAdjacencies(2, tag)[0]) == 1)
    # Each screw's side and tip are bare too, as the screws are parts of their own.
    b_mm, expected = design.ports[0].b_mm, [port.centre_mm for port in design.ports]
    for key, screw in design.screws.items():
        expected += [(*screw.position_mm, b_mm - design.dimensions_mm[key] * share) for share in (1, 0.5)]
    coincide = np.abs(np.array(bare)[:, None] - expected).max(axis=2) < 2e-4
    assert coincide.sum(axis=0).tolist() == coincide.sum(axis=1).tolist() == [1] * len(expected)


@pytest.mark.parametrize("name", ALL_EXAMPLES)
def test_the_mesh_fills_the_solid_and_names_its_faces(designed, saved, name):
    mesh = meshio.read(saved(name) / "air.msh", file_format="gmsh")
    corners = mesh.points[mesh.get_cells_type("tetra")]
    volume = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])).sum() / 6
    assert volume == pytest.approx(air_volume_mm3(designed(name)), rel=0.01)
    assert set(mesh.field_data) == {"air", "port1", "port2", "walls"}
    on_port = mesh.points[mesh.get_cells_type("triangle")[mesh.cell_sets_dict["port2"]["triangle"]]]
    assert on_port[..., 0] == pytest.approx(designed(name).ports[1].centre_mm[0])


@pytest.mark.parametrize("name", ALL_EXAMPLES)
def test_no_hole_breaks_into_the_pocket_another_hole_or_an_edge(designed, name):
    block, air = make_block(part_of(designed(name))), sharp_outline(part_of(designed(name)).pocket)
    holes = [shapely.Point(centre).buffer(block.screw.clearance_mm / 2) for centre in block.screws + block.dowels]
    bores = {(x, y, inward) for x, y, _, inward in block.flange_holes}
    bores = [shapely.LineString([(x, y), (x + inward * FLANGE_DEPTH_MM, y)]).buffer(2.15) for x, y, inward in bores]
    edge = shapely.box(block.x_mm[0], block.y_mm[0], block.x_mm[1], block.y_mm[1]).exterior
    assert shapely.Polygon(edge).contains(shapely.union_all(holes))
    heads = shapely.buffer(shapely.points(block.screws), block.screw.head_mm / 2)
    assert shapely.Polygon(edge).buffer(-0.8).contains(shapely.union_all(heads))
    assert shapely.distance(shapely.points(block.dowels)[:, None], heads).min() > block.screw.diameter_mm / 2
    assert min(np.linalg.norm(np.subtract(*pair)) for pair in combinations(block.screws, 2)) > block.screw.head_mm + 0.8
    rim_mm = max(designed(name).ports[0].a_mm, 9)  # lid screws do not shrink with the smallest guides
    assert np.ptp(block.y_mm) < air.bounds[3] - air.bounds[1] + 2 * rim_mm
    first, second = np.abs(np.subtract(block.dowels, [[block.x_mm[0], 0], [block.x_mm[1], 0]]))[:, 0]
    assert abs(first - second) > 1  # so that the lid fits one way only
    for number, hole in enumerate(holes):
        assert shapely.distance(hole, [air, edge, *bores, *holes[:number]]).min() > 0.5
    for hole in block.flange_holes:
        bore = shapely.LineString([hole[:2], (hole.x_mm + hole.inward * FLANGE_DEPTH_MM, hole.y_mm)])
        assert not -3 < hole.z_mm < block.z_mm[1] + 3 or bore.distance(air) > 3
    for tapped in block.tuning_holes:
        others = [shapely.Point(other.centre) for other in block.tuning_holes if other != tapped]
        assert shapely.distance(shapely.Point(tapped.centre), others).min() > tapped.thread.nut_mm
        heads_mm = shapely.Point(tapped.centre).distance(shapely.MultiPoint(block.screws))
        assert heads_mm > (tapped.thread.nut_mm + block.screw.head_mm) / 2
        assert 0.1 < tapped.clearance_mm - tapped.thread.diameter_mm < 0.5
        assert 3 * tapped.thread.diameter_mm <= tapped.threaded_mm <= block.z_mm[2] - block.z_mm[1]
        assert (
            tapped.screw_length_mm > block.z_mm[2] - block.z_mm[1] + designed(name).screws[tapped.name].travel_mm[1] + 2
        )
    walls = shapely.points(shapely.get_coordinates(air.exterior.segmentize(1)))
    assert shapely.distance(walls, shapely.MultiPoint(block.screws)).max() < 2 * designed(name).ports[0].a_mm


def cylinders(path):
    """(diameter, centre) of every round face of a solid, by the axis that it runs along."""
    found = {0: [], 2: []}
    with gmsh_model() as gmsh:
        gmsh.model.occ.importShapes(str(path))
        gmsh.model.occ.synchronize()
        for _, tag in gmsh.model.getEntities(2):
            low, high = np.reshape(gmsh.model.getBoundingBox(2, tag), (2, 3))
            for axis in found:
                first, second = np.delete(high - low, axis)
                if gmsh.model.getType(2, tag) == "Cylinder" and abs(first - second) < 1e-3 < (high - low)[axis]:
                    found[axis].append((round(first, 2), *((low + high) / 2).round(3)))
    return found


def test_the_solids_have_their_flange_and_tuning_holes_where_the_tables_say(designed, saved):
    design = designed("paper_dual_band")
    body, lid = (cylinders(saved("paper_dual_band") / f"{name}.step") for name in ("body", "lid"))
    for solid, z_mm in ((body, 5.08 - 16.26), (lid, 5.08 + 16.26)):
        faces = [(port.centre_mm[0] - 4.5 * port.normal[0], port.centre_mm[1]) for port in design.ports]
        expected = [(x, y + across, z_mm) for x, y in faces for across in (-15.49, 15.49)]
        assert sorted(hole[1:] for hole in solid[0] if hole[0] == 3.3) == pytest.approx(np.array(expected), abs=2e-3)
    thread = threads()[design.screws["R1.screw"].thread]
    tapped = sorted(hole[1:3] for hole in lid[2] if hole[0] == thread.tap_drill_mm)
    assert tapped == pytest.approx(np.array(sorted(screw.position_mm for screw in design.screws.values())), abs=2e-3)
    circles = ezdxf.readfile(saved("paper_dual_band") / "profile.dxf").modelspace().query('CIRCLE[layer=="TUNING"]')
    assert sorted(tuple(circle.dxf.center.vec2) for circle in circles) == pytest.approx(np.array(tapped), abs=2e-3)


@pytest.mark.parametrize(
    ("guide", "count", "some_holes_mm", "face_mm"),
    [
        ("WR-62", 4, [(12.62, 12.14)], (33.3, 33.3)),
        ("WR-28", 4, [(6.35, 6.73)], (19.1, 19.1)),
        ("WR-137", 8, [(11.11, 18.26), (27.79, 7.94)], (68.3, 49.2)),
        ("WR-229", 10, [(27.18, 26.67), (41.15, 12.7), (0, 26.67)], (98.4, 69.9)),
        ("WR-10", 0, [], (0, 0)),
    ],
)
def test_each_guide_gets_its_flanges_holes(guide, count, some_holes_mm, face_mm):
    centre_ghz = (guides()[guide].low_ghz + guides()[guide].high_ghz) / 2
    bands = [[0.99 * centre_ghz, 1.01 * centre_ghz]]
    design = wgdesign.design(spec(passbands_ghz=bands, order=2, hardware={"waveguide": guide}), tune=False)
    block, port = make_block(part_of(design)), design.ports[0]
    holes = {(round(y - port.centre_mm[1], 3), round(z - port.centre_mm[2], 3)) for _, y, z, _ in block.flange_holes}
    assert holes == {(i * y, j * z) for y, z in some_holes_mm for i in (-1, 1) for j in (-1, 1)}
    assert len(block.flange_holes) == 2 * count
    assert np.ptp(block.y_mm) >= face_mm[0]
    assert np.ptp(block.z_mm) == pytest.approx(face_mm[1] or 1.27 + 2 * (4.8 + 3))
    assert block.z_mm[0] + block.z_mm[2] == pytest.approx(port.b_mm) == block.z_mm[1]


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
    text = " ".join(notes(design, block))
    assert "±0.02" in text and "Rq (rms) 0.8 µm" in text and design.verdict.yields.critical[0] in text
    assert "Polish" in " ".join(notes(designed("dual_band"), make_block(part_of(designed("dual_band")))))


@pytest.mark.parametrize("suffix", MESH_FORMATS)
def test_every_mesh_format_keeps_the_volume_and_the_groups(designed, saved, suffix, tmp_path):
    (tmp_path / "air.msh").write_bytes((saved("dual_band") / "air.msh").read_bytes())
    convert_mesh(tmp_path, suffix)
    mesh = meshio.read(tmp_path / f"air.{suffix}", file_format=MESH_FORMATS[suffix])
    corners = mesh.points[mesh.get_cells_type("tetra")]
    volume = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])).sum() / 6
    assert volume == pytest.approx(air_volume_mm3(designed("dual_band")), rel=0.01)
    if suffix == "inp":
        assert set(mesh.cell_sets) == {"air", "port1", "port2", "walls"}
        chosen = mesh.cell_sets_dict["port2"]["triangle"]
    else:
        chosen = mesh.get_cell_data(next(iter(mesh.cell_data)), "triangle") == 3
    on_port = mesh.points[mesh.get_cells_type("triangle")[chosen]][..., 0]
    assert on_port.size and on_port == pytest.approx(designed("dual_band").ports[1].centre_mm[0], abs=1e-4)


def test_the_dxf_outline_has_true_arcs_and_the_pockets_area(designed, saved):
    document = ezdxf.readfile(saved("dual_band") / "profile.dxf")
    (pocket,) = document.modelspace().query('LWPOLYLINE[layer=="POCKET"]')
    assert {round(arc.dxf.radius, 6) for arc in pocket.virtual_entities() if arc.dxftype() == "ARC"} == {1.5}
    area = shapely.Polygon([point.vec2 for point in ezdxf.path.make_path(pocket).flattening(1e-4)]).area
    assert area * 10.16 == pytest.approx(air_volume_mm3(designed("dual_band")), rel=1e-5)


def test_touchstone_files_read_back_in_scikit_rf(designed, saved):
    import skrf

    f_hz, s = skrf.io.Touchstone(saved("dual_band") / "predicted.s2p").get_sparameter_arrays()
    assert s == pytest.approx(designed("dual_band").response(f_hz / 1e9).s, abs=1e-7)
    assert f_hz[0] < 8.55e9 < 8.95e9 < f_hz[-1]


def test_a_name_stays_text_in_every_file_and_the_options_write_theirs(tmp_path):
    design = wgdesign.design(spec(name=AWKWARD_NAME, order=2))
    wgdesign.save(design, tmp_path, stl=True, mesh_format="vtu")
    page, one_line = (tmp_path / "report.html").read_text(encoding="utf-8"), " ".join(AWKWARD_NAME.split())
    assert "<h1>&lt;b&gt;&#34;Ü&#34; &amp; =1 $x^$ &lt;/script&gt;" in page
    assert '<b>"Ü"' not in page
    assert not re.search(r'<(script|link|img)[^>]* (src|href)="http', page.split("<script>")[0])
    assert json.loads((tmp_path / "design.json").read_bytes())["spec"]["name"] == AWKWARD_NAME
    script = ast.parse((tmp_path / "openems" / "model.py").read_text())
    assert one_line in [node.value for node in ast.walk(script) if isinstance(node, ast.Constant)]
    assert vba_string(one_line) in (tmp_path / "cst" / "build_model.bas").read_text(encoding="ascii")
    assert len(wgdesign.read_measurement(tmp_path / "ideal.s2p").f_ghz) == 1001
    assert len(meshio.read(tmp_path / "air.vtu").get_cells_type("tetra")) > 100
    for part in ("air", "body", "lid"):
        corners = (mesh := meshio.read(tmp_path / f"{part}.stl")).points[mesh.get_cells_type("triangle")]
        assert np.linalg.det(corners).sum() / 6 > 0.99 * air_volume_mm3(design)


def test_vba_strings_double_their_quotes_and_spell_out_other_letters():
    assert vba_string('a"Ü😀') == '"a""" & ChrW(220) & ChrW(55357) & ChrW(56832)'


def test_the_cst_ports_face_inwards_from_the_flanges(designed, saved):
    macro = (saved("dual_band") / "cst" / "build_model.bas").read_text().replace('""', '"')
    ports = re.findall(r'\.Orientation "(\w+)".*?\.Xrange "([-\d.]+)"', macro, re.DOTALL)
    first, second = (port.centre_mm[0] for port in designed("dual_band").ports)
    assert [(side, float(x)) for side, x in ports] == [("xmin", pytest.approx(first)), ("xmax", pytest.approx(second))]
    for call in ('.Epsilon "1.0006401"', '.MaxDeltaS "0.005"', "If FDSolver.Start = 0", 'MacroDir & "/../air.step"'):
        assert call in macro


def test_without_gmsh_the_message_says_what_to_do_on_arm(monkeypatch):
    monkeypatch.setitem(sys.modules, "gmsh", None)
    with pytest.raises(wgdesign.InputError, match="Linux on ARM"):
        load_gmsh()


def test_the_lid_screws_are_close_to_the_walls_and_to_each_other(designed):
    design = designed("hot")
    block, air = make_block(part_of(design)), sharp_outline(part_of(design).pocket)
    screws = np.array(sorted(centre for centre in block.screws if centre[1] > 0))
    assert shapely.distance(shapely.points(screws), air) == pytest.approx(3.3, abs=0.1)
    assert 7 < np.diff(screws[:, 0]).min() < np.diff(screws[:, 0]).max() < 14
    # The first stands just clear of a flange hole, 8 mm deep.
    assert 8 + 4.17 / 2 + 1.7 < screws[0, 0] - block.x_mm[0] < 13.5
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
    for name, thread in threads().items():
        unified = re.fullmatch(r"(\d+)-(\d+) UN[CF]", name)
        if unified:
            diameter_mm, pitch_mm = 25.4 * (0.06 + 0.013 * int(unified[1])), 25.4 / int(unified[2])
        else:
            diameter, _, pitch = name.removeprefix("M").partition("x")
            diameter_mm, pitch_mm = float(diameter), float(pitch or coarse_mm[name])
        assert (thread.diameter_mm, thread.pitch_mm) == pytest.approx((diameter_mm, pitch_mm), abs=1e-3), name
        assert thread.tap_drill_mm == pytest.approx(diameter_mm - pitch_mm, abs=0.15 * pitch_mm), name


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
    first, second = banners(designed(name))
    assert first == second
    assert first.startswith(start) if start else first == ""


def test_every_sheet_says_if_the_part_misses_its_spec_or_needs_perfect_walls(designed):
    spoilt = designed("hot").with_dimensions({"R2.length": designed("hot").dimensions_mm["R2.length"] + 0.5})
    assert banners(spoilt) == ["DOES NOT MEET ITS SPEC: DO NOT CUT"] * 2
    by_order = designed("dual_band")
    exact = by_order.spec.model_copy(update={"hardware": by_order.spec.hardware.model_copy(update={"tolerance_mm": 0})})
    assert "with real walls it misses" in banners(replace(by_order, spec=exact))[0]
