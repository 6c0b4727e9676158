import ast
import json
import re
import sys

import ezdxf
import meshio
import numpy as np
import pytest
import shapely
from skrf.io.touchstone import Touchstone
from support import every_example, spec

import wgdesign
from wgdesign._body.making import make_block
from wgdesign._commands.cli.terminal import SPELL_OUT
from wgdesign._design.result.design import part_of
from wgdesign._report.circuits import k_matrix_table
from wgdesign._spec.catalogue import threads
from wgdesign.export._gmsh import gmsh_model, load_gmsh
from wgdesign.export._shop.solids import write_metal
from wgdesign.export._solvers.air import MESH_FORMATS, convert_mesh, mesh_name
from wgdesign.export._solvers.cst import vba_string
from wgdesign.export._tables import dimensions_csv
from wgdesign.synthesis._circuit import circuit_of_matrix

ALL_EXAMPLES = every_example("dual_band", "paper_dual_band", "poles")
AWKWARD_NAME = '<b>"Ü" & =1 $x^$ </script>\n\'\'\'"""'


def air_volume_mm3(design):
    pocket = part_of(design).pocket
    corners = sum(len(pocket.inside_corners(index)) for index in range(len(pocket.rectangles_mm)))
    area = np.ptp(pocket.rectangles_mm, axis=2).prod(axis=1).sum() - corners * (1 - np.pi / 4) * pocket.radius_mm**2
    return area * pocket.depth_mm - sum(np.pi * post.radius_mm**2 * post.depth_mm for post in pocket.posts)


@pytest.mark.parametrize("name", [*ALL_EXAMPLES, "diplexer"])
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


def cylinders(path):
    """(diameter, centre) of every round face of a solid, by the axis that it runs along."""
    found = {0: [], 1: [], 2: []}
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
        faces = [(port.centre_mm[0] - 5 * port.normal[0], port.centre_mm[1]) for port in design.ports]
        expected = [(x, y + across, z_mm) for x, y in faces for across in (-15.49, 15.49)]
        assert sorted(hole[1:] for hole in solid[0] if hole[0] == 3.3) == pytest.approx(np.array(expected), abs=2e-3)
    thread = threads()[design.screws["R1.screw"].thread]
    tapped = sorted(hole[1:3] for hole in lid[2] if hole[0] == thread.tap_drill_mm)
    assert tapped == pytest.approx(np.array(sorted(screw.position_mm for screw in design.screws.values())), abs=2e-3)
    circles = ezdxf.readfile(saved("paper_dual_band") / "profile.dxf").modelspace().query('CIRCLE[layer=="TUNING"]')
    assert sorted(tuple(circle.dxf.center.vec2) for circle in circles) == pytest.approx(np.array(tapped), abs=2e-3)


def test_a_diplexers_common_flange_is_drilled_along_y(designed, saved):
    x_mm, y_mm, _ = designed("diplexer").ports[0].centre_mm
    for name, z_mm in (("body", 5.08 - 16.26), ("lid", 5.08 + 16.26)):
        holes = cylinders(saved("diplexer") / f"{name}.step")
        expected = [(x_mm + across, y_mm + 5, z_mm) for across in (-15.49, 15.49)]
        assert sorted(hole[1:] for hole in holes[1] if hole[0] == 3.3) == pytest.approx(np.array(expected), abs=2e-3)
        assert len([hole for hole in holes[0] if hole[0] == 3.3]) == 4


@pytest.mark.parametrize("suffix", MESH_FORMATS)
def test_every_mesh_format_keeps_the_volume_and_the_groups(designed, saved, suffix, tmp_path):
    (tmp_path / "air.msh").write_bytes((saved("dual_band") / "air.msh").read_bytes())
    convert_mesh(tmp_path, suffix)
    mesh = meshio.read(tmp_path / mesh_name(suffix))
    corners = mesh.points[mesh.get_cells_type("tetra")]
    volume = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])).sum() / 6
    assert volume == pytest.approx(air_volume_mm3(designed("dual_band")), rel=0.01)
    if suffix == "msh2":
        assert (tmp_path / "air.msh2.msh").read_text().startswith("$MeshFormat\n2.2 0 8")
        assert set(mesh.field_data) == {"air", "port1", "port2", "walls"}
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
    f_hz, s = Touchstone(saved("dual_band") / "predicted.s2p").get_sparameter_arrays()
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


@pytest.mark.parametrize("name", ["dual_band", "poles", "paper_dual_band", "diplexer"])
def test_the_report_and_the_table_are_written_for_people(saved, name):
    page = (saved(name) / "report.html").read_text(encoding="utf-8")
    words = re.sub(r"(?s)<script.*?</script>|<style.*?</style>|<[^>]*>", " ", page)
    assert "Yield at ±" in words or name == "diplexer"
    assert ("The circuit that was mapped" in words) == (name != "diplexer")  # whose file is of version 3
    assert ("Lines on the port guides" in words) == (name == "poles")
    for text in (words, (saved(name) / "dimensions.csv").read_text(encoding="utf-8")):
        assert not re.findall(r"-0\.000+\b|\+-|\[\d*\]|\bum\b|&[lg]t;=", text)


def test_a_coupling_that_rounds_to_zero_has_no_sign():
    circuit = circuit_of_matrix(10, [10 - 5e-9, 10 - 1.5e-3], np.pad([[0, 0.02], [0.02, 0]], 1))
    assert k_matrix_table(circuit, 10).rows == [["R1", "0", "0.0200"], ["R2", "0.0200", "-0.0003"]]


def test_a_terminal_without_the_signs_gets_them_spelled_out():
    assert "±0.02 mm, 0.8 µm, Zoë".encode("ascii", SPELL_OUT) == b"+-0.02 mm, 0.8 um, Zo\\xeb"


def test_without_gmsh_the_message_says_what_to_do_on_arm(monkeypatch):
    monkeypatch.setitem(sys.modules, "gmsh", None)
    with pytest.raises(wgdesign.InputError, match="Linux on ARM"):
        load_gmsh()


def test_the_openems_script_asks_nothing_of_python_beyond_3_6(saved):
    script = ast.parse((saved("paper_dual_band") / "openems" / "model.py").read_text(), feature_version=(3, 6))
    nodes = list(ast.walk(script))
    imported = {alias.name for node in nodes if isinstance(node, ast.Import | ast.ImportFrom) for alias in node.names}
    assert imported == {"argparse", "os", "sys", "tempfile", "Path", "numpy", "ContinuousStructure", "openEMS"}
    assert "strict" not in {node.arg for node in nodes if isinstance(node, ast.keyword)}


def test_a_lug_holds_each_whole_thread_and_the_lid_clears_it(tmp_path):
    design = wgdesign.design(spec(passbands_ghz=[[6.9, 7.1]], order=2, hardware={"waveguide": "WR-137"}), tune=False)
    write_metal(part_of(design), make_block(part_of(design)), tmp_path, stl=False)
    body, lid = (cylinders(tmp_path / f"{name}.step")[0] for name in ("body", "lid"))
    heights_mm = [sorted(hole[3] - 15.799 / 2 for hole in solid if hole[0] == 4.2) for solid in (body, lid)]
    assert heights_mm[0] == pytest.approx([-18.26] * 4 + [-7.94] * 4 + [7.94] * 4, abs=2e-3)
    assert heights_mm[1] == pytest.approx([18.26] * 4, abs=2e-3)
    with gmsh_model() as gmsh:
        solids = [gmsh.model.occ.importShapes(str(tmp_path / f"{name}.step")) for name in ("body", "lid")]
        assert list(map(len, solids)) == [1, 1]
        pieces, _ = gmsh.model.occ.fragment(*solids)
        assert len(pieces) == 2  # an overlap would be a third


def test_a_dimension_that_rounds_to_zero_has_no_sign(designed):
    text = dimensions_csv(designed("single_band").with_dimensions({"R1-R2.offset": -1e-6}))
    assert "R1-R2.offset,0.0000," in text and "-0.0000" not in text
