import ast
import json
import re

import ezdxf
import meshio
import numpy as np
import pytest
import shapely
from support import ALL_EXAMPLES, spec

import wgdesign
from wgdesign._design.design import part_of
from wgdesign._export.block import FLANGE_DEPTH_MM, make_block
from wgdesign._export.cad import gmsh_model
from wgdesign._export.cst import vba_string
from wgdesign._layout.outline import sharp_outline

AWKWARD_NAME = '<b>"Ü" & =1 $x^$ </script>\n\'\'\'"""'


def air_volume_mm3(design):
    pocket = part_of(design).pocket
    corners = sum(len(pocket.inside_corners(index)) for index in range(len(pocket.rectangles_mm)))
    area = np.ptp(pocket.rectangles_mm, axis=2).prod(axis=1).sum() - corners * (1 - np.pi / 4) * pocket.radius_mm**2
    return area * pocket.depth_mm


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
    assert np.array(bare) == pytest.approx(np.array([port.centre_mm for port in design.ports]), abs=1e-5)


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
    block, air = make_block(designed(name)), sharp_outline(part_of(designed(name)).pocket)
    holes = [shapely.Point(centre).buffer(block.screw.clearance_mm / 2) for centre in block.screws + block.dowels]
    bores = {(x, y, inward) for x, y, _, inward in block.flange_holes}
    bores = [shapely.LineString([(x, y), (x + inward * FLANGE_DEPTH_MM, y)]).buffer(2.15) for x, y, inward in bores]
    edge = shapely.box(block.x_mm[0], block.y_mm[0], block.x_mm[1], block.y_mm[1]).exterior
    for number, hole in enumerate(holes):
        assert shapely.distance(hole, [air, edge, *bores, *holes[:number]]).min() > 0.5
    assert all(not -3 < hole.z_mm < block.z_mm[1] + 3 for hole in block.flange_holes)
    walls = shapely.points(shapely.get_coordinates(air.exterior.segmentize(1)))
    assert shapely.distance(walls, shapely.MultiPoint(block.screws)).max() < 2 * designed(name).ports[0].a_mm


def test_flange_holes_follow_the_table_and_other_guides_get_a_plain_face(designed):
    holes = np.array(make_block(designed("dual_band")).flange_holes)
    assert np.ptp(holes[:, 1:3], axis=0) == pytest.approx([30.98, 32.52])
    assert make_block(designed("dual_band_wr62")).flange_holes == ()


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
