"""The shim and the plate."""

import numpy as np
import pytest
from support import contents, datasheet, run, spec

import wgdesign
from wgdesign._spec.catalogue import guides
from wgdesign.export._gmsh import gmsh_model
from wgdesign.export._shop.kit import kit_for, kit_notes


def phase_deg(f_ghz, length_mm, a_mm):
    wavelength_mm = 299.792458 / 1.00032 / f_ghz
    return 360 * length_mm / wavelength_mm * np.sqrt(1 - (wavelength_mm / (2 * a_mm)) ** 2)


@pytest.mark.parametrize("name", guides())
def test_the_shim_is_a_quarter_wave_in_every_guide(name):
    guide = guides()[name]
    centre_ghz = (guide.low_ghz + guide.high_ghz) / 2
    bands = [[0.99 * centre_ghz, 1.01 * centre_ghz]]
    kit = kit_for(spec(passbands_ghz=bands, hardware={"waveguide": name}), (20, 160))
    assert phase_deg(centre_ghz, kit.shim_mm, guide.a_mm) == pytest.approx(90, abs=0.6)
    assert phase_deg(kit.usable_ghz[0], kit.shim_mm, guide.a_mm) == pytest.approx(20, abs=0.01)
    assert bool(kit.warnings) == (kit.flange is None)


def test_the_shim_is_thinner_where_a_far_stopband_needs_it():
    stopbands = [{"ghz": [8.8, 12.4], "rejection_db": 30}]
    kit = kit_for(datasheet(passbands_ghz=[[8.2, 8.3]], stopband=stopbands), (20, 160))
    assert phase_deg(8.25, kit.shim_mm, 22.86) < 80
    assert 150 < phase_deg(12.4, kit.shim_mm, 22.86) < 160
    assert kit.warnings == ()


def test_a_stopband_that_no_shim_reaches_is_warned_of():
    kit = kit_for(datasheet(stopband=[{"ghz": [6.56, 9.4], "rejection_db": 25}]), (20, 160))
    assert phase_deg(10, kit.shim_mm, 22.86) == pytest.approx(120, abs=0.2)
    assert "one shim cannot cover" in kit.warnings[0]


def volume_and_size_mm(path):
    with gmsh_model() as gmsh:
        (solid,) = gmsh.model.occ.importShapes(str(path))
        low, high = np.reshape(gmsh.model.occ.getBoundingBox(*solid), (2, 3))
        return gmsh.model.occ.getMass(*solid), high - low


def test_the_solids_are_the_flange_with_and_without_the_guide(folder):
    result = run("kit", folder)
    kit = wgdesign.kit(folder)
    assert result.status == 0 and f"{kit.shim_mm:g} mm thick" in result.out
    closed_mm2 = 41.4**2 - np.pi * 4.17**2
    for name, thickness_mm, area_mm2 in (("shim", kit.shim_mm, closed_mm2 - 22.86 * 10.16), ("plate", 5, closed_mm2)):
        volume_mm3, size_mm = volume_and_size_mm(folder / "kit" / f"{name}.step")
        assert volume_mm3 == pytest.approx(thickness_mm * area_mm2, rel=1e-6)
        assert size_mm == pytest.approx([thickness_mm, 41.4, 41.4], abs=1e-4)
    assert (folder / "kit" / "kit.pdf").read_bytes().startswith(b"%PDF")
    assert "22.86 x 10.16, ±0.01" in " ".join(kit_notes(kit, "Brass"))


def test_an_edited_kit_is_not_replaced(folder):
    wgdesign.kit(folder)
    (folder / "kit" / "shim.step").write_text("mine")
    before = contents(folder)
    assert run("kit", folder).status == 2
    assert contents(folder) == before
