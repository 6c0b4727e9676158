"""CST is not run. Its macro is played by a stand-in, whose solid must be that of air.step."""

import re

import numpy as np
import pytest
from cst_stand_in import StandIn, read_macro
from support import slow, spec

import wgdesign
from wgdesign._design.result.design import part_of
from wgdesign.export._gmsh import gmsh_model
from wgdesign.export._solvers.air import write_air_files
from wgdesign.export._solvers.cst import PARAMETRIC_MACRO, STEP_MACRO, cst_macros, vba_string

SLIVER_MM3 = 1e-3  # a wall that was 0.1 um out would leave ten times this
SAME_FACE = 1e-5  # mm, which is a tenth of what dimensions are rounded to


def as_parameters(dimensions_mm):
    return {re.sub(r"[.-]", "_", name): size_mm for name, size_mm in dimensions_mm.items()}


def require_the_ports(ports, design):
    assert [number for number, _, _ in ports] == list(range(1, len(design.ports) + 1))
    for (_, orientation, ranges_mm), port in zip(ports, design.ports, strict=True):
        assert (
            port.normal == {"xmin": (-1, 0, 0), "xmax": (1, 0, 0), "ymin": (0, -1, 0), "ymax": (0, 1, 0)}[orientation]
        )
        assert ranges_mm.mean(axis=1) == pytest.approx(port.centre_mm, abs=1e-6)
        sizes_mm = [0 if port.normal[0] else port.a_mm, 0 if port.normal[1] else port.a_mm, port.b_mm]
        assert np.ptp(ranges_mm, axis=1) == pytest.approx(sizes_mm)


def faces_of(gmsh, solid):
    """Each face's centre, and the root of its area."""
    occ = gmsh.model.occ
    occ.synchronize()
    faces = gmsh.model.getBoundary([solid], oriented=False)
    return np.array([(*occ.getCenterOfMass(*face), np.sqrt(occ.getMass(*face))) for face in faces])


def require_the_same_air(macro, changes_mm, design, folder):
    """`design` has those changes, and `folder` its air.step."""
    with gmsh_model() as gmsh:
        cst = StandIn(gmsh, macro.parameters | as_parameters(changes_mm), macro.derived)
        for _, script in macro.history:
            cst.play(script)
        (built,) = cst.solids.values()
        (exported,) = cst.occ.importShapes(str(folder / "air.step"))
        volumes_mm3 = [cst.occ.getMass(*solid) for solid in (built, exported)]
        apart = np.abs(faces_of(gmsh, built)[:, None] - faces_of(gmsh, exported)).max(axis=2)
    assert volumes_mm3[0] == pytest.approx(volumes_mm3[1], abs=SLIVER_MM3, rel=0)
    same = apart < SAME_FACE
    assert set(same.sum(axis=0)) == set(same.sum(axis=1)) == {1}
    require_the_ports(cst.ports, design)


@pytest.mark.parametrize(
    "name",
    [
        "paper_dual_band",
        *map(slow, ("dual_band_elliptic", "diplexer", "poles", "five_band", "five_band_elliptic", "paper_five_band")),
    ],
)
def test_the_macro_builds_air_step_and_follows_every_parameter(designed, saved, tmp_path, name):
    design = designed(name)
    macro = read_macro((saved(name) / PARAMETRIC_MACRO).read_text(encoding="ascii"))
    assert macro.parameters == as_parameters(design.dimensions_mm)
    require_the_same_air(macro, {}, design, saved(name))

    rng = np.random.default_rng(0)
    changes_mm = {key: round(size_mm + rng.uniform(-0.03, 0.03), 4) for key, size_mm in design.dimensions_mm.items()}
    changed = design.with_dimensions(changes_mm)
    write_air_files(part_of(changed).pocket, tmp_path, stl=False)
    require_the_same_air(macro, changes_mm, changed, tmp_path)


def test_the_corners_may_be_made_sharp_and_round_again(designed, saved, tmp_path):
    design = designed("paper_dual_band")
    changes_mm = {"corner.radius": 0.0}
    sharp = design.with_dimensions(changes_mm)
    write_air_files(part_of(sharp).pocket, tmp_path, stl=False)
    require_the_same_air(read_macro(cst_macros(design)[PARAMETRIC_MACRO]), changes_mm, sharp, tmp_path)
    back_mm = {key: design.dimensions_mm[key] for key in changes_mm}
    require_the_same_air(read_macro(cst_macros(sharp)[PARAMETRIC_MACRO]), back_mm, design, saved("paper_dual_band"))


@pytest.mark.parametrize("file", [PARAMETRIC_MACRO, STEP_MACRO])
def test_a_step_that_cst_refuses_stops_the_macro(designed, file):
    text = cst_macros(designed("paper_dual_band"))[file]
    assert text.count("AddToHistory") == 1
    assert re.search(r"If Not AddToHistory\(title, steps\) Then\s+Recorded = False\s+MsgBox", text)
    uses = [line.strip() for line in text[text.index("Sub Main()") :].splitlines() if "Recorded" in line]
    assert all(re.fullmatch(r"If Not Recorded\(.*\) Then Exit Sub", line) for line in uses)
    titles, scripts = zip(*read_macro(text).history, strict=True)
    assert len(set(titles)) == len(titles) > 8  # CST drops a step whose title comes again
    assert not any("StoreParameter" in script for script in scripts)


def test_the_fallback_imports_air_step_and_has_the_same_ports(designed):
    design = designed("diplexer")
    text = cst_macros(design)[STEP_MACRO]
    assert 'MacroDir & "/../air.step"' in text and "cst.s3p" in text
    macro = read_macro(text)
    assert not macro.parameters
    with gmsh_model() as gmsh:
        cst = StandIn(gmsh, {})
        for title, script in macro.history:
            if title.startswith("define port"):
                cst.play(script)
    require_the_ports(cst.ports, design)


def test_the_sweep_covers_the_stopbands_and_the_mesh_is_adapted_in_the_passbands(designed):
    design = designed("two_channel")
    script = "".join(script for _, script in read_macro(cst_macros(design)[PARAMETRIC_MACRO]).history)
    low_ghz, high_ghz = map(float, re.search(r'\.FrequencyRange "(.*)", "(.*)"', script).groups())
    edges_ghz = np.ravel([stopband.ghz for stopband in design.spec.stopband])
    assert low_ghz <= edges_ghz.min() and edges_ghz.max() <= high_ghz
    adapted_ghz = re.findall(r'\.AddSampleInterval "(.*)", "\1", "1", "Single", "True"', script)
    assert list(map(float, adapted_ghz)) == pytest.approx(np.mean(design.spec.passbands_ghz, axis=1))
    assert '.Epsilon "1.0006401"' in script


def test_no_line_grows_with_the_part():
    row = {"iris_widths_mm": [7.0] * 21, "iris_thickness_mm": 2.0, "cavity_lengths_mm": [18.0] * 20}
    design = wgdesign.import_part(spec(order=None, part=row))
    text = cst_macros(design)[PARAMETRIC_MACRO]
    assert max(map(len, text.splitlines())) <= 200
    macro = read_macro(text)
    with gmsh_model() as gmsh:
        cst = StandIn(gmsh, macro.parameters, macro.derived)
        for title, script in macro.history:
            if title.startswith("define port"):
                cst.play(script)
    require_the_ports(cst.ports, design)


@pytest.mark.parametrize("file", [PARAMETRIC_MACRO, STEP_MACRO])
@pytest.mark.parametrize("name", ["paper_dual_band", "diplexer"])
def test_the_macro_says_built_only_of_a_solid_with_the_volume_of_air_step(designed, saved, name, file):
    text = (saved(name) / file).read_text(encoding="ascii")
    guard = r"If Solid.GetNumberOfShapes\(\) <> 1 Or Abs\(volume - ([\d.]+)\) > ([\d.]+) Then(.*?)End If(.*?)Built: "
    known_mm3, tolerance_mm3, if_wrong, _ = re.search(guard, text, re.DOTALL).groups()
    assert "Exit Sub" in if_wrong and text.count("Built") == 1
    assert text.rindex("Recorded(") < text.index("volume = volume + Solid.GetVolume(") < text.index("Built")
    with gmsh_model() as gmsh:
        (air,) = gmsh.model.occ.importShapes(str(saved(name) / "air.step"))
        assert float(known_mm3) == pytest.approx(gmsh.model.occ.getMass(*air), rel=1e-6)
    pocket = designed(name).pocket
    assert float(tolerance_mm3) < np.ptp(pocket.rectangles_mm, axis=2).prod(axis=1).min() * pocket.depth_mm
    assert max(map(len, text.splitlines())) <= 200


def test_vba_strings_double_their_quotes_and_spell_out_other_letters():
    assert vba_string('a"Ü😀') == '"a""" & ChrW(220) & ChrW(55357) & ChrW(56832)'
