"""The unloaded Q, the share of it that a part needs, its finish, and the air in a sealed guide."""

import json
import re

import numpy as np
import pytest
from support import DATA, datasheet, perfect_sweep, plain_row, run, spec, stored

import wgdesign
from wgdesign._common.units import ETA0_OHM, MU0_H_PER_M, wavenumber
from wgdesign._design.result.design import part_of
from wgdesign._design.result.judging import needed_roughness_um, nominal_verdict, unloaded_q
from wgdesign._design.result.statements import statements
from wgdesign._design.store.writing import design_text, revision

A_MM, B_MM = 22.86, 10.16
HOT = {"environment": {"temperature_c": [-20, 80]}}


def test_a_measured_part_of_five_cavities():
    """RADES (arXiv:1803.01243, Tables 1 and 3) at 2 K, as transcribed in the GitHub repository bsafdi/axionFEM."""
    part = {
        "iris_widths_mm": [0.46, 8, 8, 8, 8, 0.46],  # the real ends are closed
        "iris_thickness_mm": 2,
        "cavity_lengths_mm": [26.68, 25, 25, 25, 26.68],
    }
    keys = {"environment": {"medium": "vacuum"}, "hardware": {"cutter_radius_mm": 0}}
    design = wgdesign.import_part(spec(passbands_ghz=[[8.4, 8.7]], order=5, part=part, **keys))
    modes_ghz = np.sort(part_of(design).lossless.natural_frequencies_ghz().real)
    modes_mhz = 1e3 * modes_ghz[(modes_ghz > 8.3) & (modes_ghz < 8.8)]
    measured_mhz = np.array([8398, 8429, 8504, 8602, 8687])
    assert modes_mhz == pytest.approx([8419.7, 8447.7, 8522.2, 8620.3, 8705.6], abs=0.3)  # axionFEM's own solve
    assert np.diff(modes_mhz[1:]) == pytest.approx(np.diff(measured_mhz[1:]), abs=1)
    assert modes_mhz - measured_mhz == pytest.approx([21.6, 18.4, 18.4, 18.4, 18.4], abs=0.5)


def test_the_unloaded_q_of_one_cavity_is_the_closed_form():
    """Pozar, Microwave Engineering, for TE101."""
    length_mm = 20.0
    part = {"iris_widths_mm": [2.5, 2.5], "iris_thickness_mm": 1, "cavity_lengths_mm": [length_mm]}
    keys = {"order": 1, "part": part, "hardware": {"cutter_radius_mm": 0, "q_fraction": 0.5, "tolerance_mm": 0}}
    natural_ghz = part_of(wgdesign.import_part(spec(**keys))).lossless.natural_frequencies_ghz()
    f_ghz = float(min(natural_ghz.real, key=lambda f: abs(f - 10)))
    design = wgdesign.import_part(spec(passbands_ghz=[[f_ghz - 0.0013, f_ghz - 0.0007]], **keys))  # the skin lowers it
    resistance = np.sqrt(np.pi * f_ghz * 1e9 * MU0_H_PER_M / 2.5e7)
    walls = 2 * A_MM**3 * B_MM + 2 * B_MM * length_mm**3 + A_MM**3 * length_mm + A_MM * length_mm**3
    expected = (wavenumber(f_ghz) * A_MM * length_mm) ** 3 * B_MM * ETA0_OHM / (2 * np.pi**2 * resistance * walls)
    assert design.verdict.unloaded_q == pytest.approx(0.5 * expected, rel=0.04)  # the irises' edges lose 3 % more


def test_the_unloaded_q_of_several_bands_does_not_depend_on_how_slight_a_loss_it_is_found_with(monkeypatch):
    design = wgdesign.load_design(DATA / "faults" / "screws")
    usual = unloaded_q(design.spec, part_of(design))
    monkeypatch.setattr("wgdesign._design.result.judging._SLIGHT_LOSS", 1e-3)
    assert unloaded_q(design.spec, part_of(design)) == pytest.approx(usual, rel=1e-3)


@pytest.mark.parametrize(
    ("keys", "own"),
    [
        ({"insertion_loss_db": 0.6}, 1),
        ({"insertion_loss_db": 0.6}, 0.2),  # which misses
        ({"ripple_db": 0.08}, 0.9),
        ({"subband": [{"ghz": [9.99, 10.01], "insertion_loss_db": 0.33}]}, 1),
    ],
)
def test_the_least_q_fraction_is_where_a_plain_sweep_of_it_first_passes(keys, own):
    def at(q_fraction):
        return plain_row(hardware={"roughness_um": 0.8, "q_fraction": q_fraction}, **keys, **HOT)

    verdict = at(own).verdict
    least = verdict.least_q_fraction
    fractions = [0.1, least - 0.002, least, least + 0.02, 1]
    passes = [nominal_verdict(design.spec, part_of(design)).met for design in map(at, fractions)]
    assert passes == [False, False, True, True, True]
    assert any("needs a q_fraction" in warning for warning in verdict.warnings) == (least > 0.7)
    assert f"meets its limits is {least:g}." in " ".join(statements(at(own)))


def test_a_part_that_no_q_fraction_saves_has_none_and_one_without_a_limit_on_loss_has_the_lowest():
    for keys in ({"insertion_loss_db": 0.05}, {"insertion_loss_db": 1, "power_w": 1e8}):
        assert plain_row(**keys).verdict.least_q_fraction is None
    assert plain_row(return_loss_db=10).verdict.least_q_fraction == 0.05


def test_a_part_that_needs_its_loss_says_so():
    keys = {"passbands_ghz": [[9.93, 10.07]]}
    lossy_db = plain_row(hardware={"q_fraction": 0.2}, **keys).verdict.limits[0].worst
    design = plain_row(hardware={"q_fraction": 0.2}, return_loss_db=lossy_db - 0.01, **keys)
    assert design.verdict.met and any("loss helps" in warning for warning in design.verdict.warnings)


def test_the_summary_the_report_and_the_record_give_the_q(saved):
    verdict = json.loads((saved("hot") / "design.json").read_bytes())["verdict"]
    line = f"The unloaded Q is {verdict['unloaded_q']:,.0f}, with a q_fraction of 1. The least q_fraction at which"
    assert line in (saved("hot") / "report.html").read_text(encoding="utf-8")
    assert 3000 < verdict["unloaded_q"] < 6000 and 0.2 < verdict["least_q_fraction"] < 1


def test_the_finish_that_would_do_is_the_coarsest_that_does():
    def at(roughness_um):
        return plain_row(insertion_loss_db=0.35, hardware={"roughness_um": roughness_um})

    assert (at(3.2).verdict.needed_roughness_um, at(1.6).verdict.met, at(2.4).verdict.met) == (1.6, True, False)
    assert "With roughness_um = 1.6, this part would meet its limits." in " ".join(statements(at(3.2)))
    assert at(1.6).verdict.needed_roughness_um is None
    assert plain_row(insertion_loss_db=0.05, hardware={"roughness_um": 3.2}).verdict.needed_roughness_um is None


def test_a_finish_that_just_meets_the_limit_does_not_give_the_yield():
    keys = {"return_loss_db": 10, "hardware": {"roughness_um": 1.6, "tolerance_mm": 0.03}}
    keys["insertion_loss_db"] = plain_row(**keys).verdict.passbands[0].insertion_loss_db + 1e-4
    design = plain_row(**keys | {"hardware": {"roughness_um": 3.2, "tolerance_mm": 0.03}})
    assert [needed_roughness_um(design.spec, part_of(design), wanted) for wanted in (None, 0.9)] == [1.6, 1.2]


@pytest.mark.slow
def test_a_search_that_its_finish_defeats_names_one_with_which_it_succeeds():
    keys = {"order": 3, "zeros": [], "insertion_loss_db": 0.3}
    missed = wgdesign.design(datasheet(hardware={"roughness_um": 3.2, "tolerance_mm": 0}, **keys))
    named = re.search(r"with roughness_um = ([\d.]+), a part of 3 cavities meets", " ".join(missed.notes))
    finer = datasheet(hardware={"roughness_um": float(named[1]), "tolerance_mm": 0}, **keys)
    assert not missed.verdict.met and wgdesign.design(finer).verdict.met


def test_a_design_that_was_met_by_hammerstads_factor_says_why_it_now_misses(tmp_path):
    record = json.loads(design_text(plain_row(insertion_loss_db=0.4, hardware={"roughness_um": 3.2})))
    record["verdict"] = {"met": True}
    (tmp_path / "design.json").write_text(json.dumps(record), encoding="utf-8")
    with pytest.warns(UserWarning, match="met its spec by Hammerstad's roughness factor"):
        assert not wgdesign.load_design(tmp_path).verdict.met


def test_the_new_keys_are_stored_and_change_the_revision_only_when_they_are_used(tmp_path):
    keys = {
        "hardware": {"q_fraction": 0.5},
        "environment": {"pressure_kpa": 200},
        "subband": [{"ghz": [9.99, 10.01], "vswr": 1.2}],
        "margin": {"rejection_db": 2},
    }
    assert not re.search('"(q_fraction|pressure_kpa|subband)"', design_text(plain_row()))
    assert len({revision(plain_row()), *(revision(plain_row(**{key: keys[key]})) for key in keys)}) == 5
    stored(plain_row(**keys), tmp_path)
    assert revision(wgdesign.load_design(tmp_path)) == revision(plain_row(**keys))


def test_the_starter_shows_the_q_fraction(tmp_path):
    run("init", tmp_path / "filter.toml")
    assert "q_fraction" in wgdesign.load_spec(tmp_path / "filter.toml").hardware.model_fields_set


def test_humidity_is_mentioned_for_invar_in_air_alone():
    def mentions(material, medium):
        lines = statements(plain_row(hardware={"material": material}, environment={"medium": medium}))
        return any("Humidity can move the band by up to 0.02%, or 2 MHz" in line for line in lines)

    assert [mentions("invar", "air"), mentions("invar", "vacuum"), mentions("copper", "air")] == [True, False, False]


def test_pressure_lowers_every_frequency_and_the_bench_takes_that_off():
    sealed, open_to_the_air = plain_row(environment={"pressure_kpa": 3 * 101.325}), plain_row()
    shift = 1.00096 / 1.00032
    f_ghz = np.linspace(9.8, 10.2, 9)
    expected = open_to_the_air.response(f_ghz * shift, lossless=True).s
    assert sealed.response(f_ghz, lossless=True).s == pytest.approx(expected, abs=1e-4)
    on_the_bench = wgdesign.compare(sealed, perfect_sweep(open_to_the_air))
    assert on_the_bench.bench.shift_mhz == pytest.approx(1e4 * (shift - 1), abs=0.01)
    assert max(map(abs, on_the_bench.diagnosis.dimension_errors_mm.values())) < 0.001
    assert wgdesign.compare(sealed, sealed.response()).bench.shift_mhz == 0


def test_the_power_goes_as_the_square_of_the_pressure():
    sealed, usual = (plain_row(power_w=1, environment=keys) for keys in ({"pressure_kpa": 202.65}, {}))
    assert sealed.verdict.limits[-1].worst == pytest.approx(4 * usual.verdict.limits[-1].worst, rel=0.02)
    assert "sealed at 202.65 kPa" in statements(sealed)[0] and "without seals" in sealed.verdict.warnings[0]
