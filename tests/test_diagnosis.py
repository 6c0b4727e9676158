import json
from dataclasses import replace

import numpy as np
import pytest
from blind_trials import trial
from simulated_bench import as_built, lossy_s, on_the_bench
from support import DATA, run, spec

import wgdesign
from wgdesign._common.units import phase_constant
from wgdesign._design.result.design import part_of
from wgdesign.mapping._curve_files import stored_family
from wgdesign.measurement._diagnosis.fitters import fitted_dimensions
from wgdesign.measurement._sweeps.sweep import measurement_text, turned_round

FORWARD = np.array([[True, False], [True, False]])


def measure(design, errors_mm, seed=0, lines_mm=(37.0, 112.0), points=801):
    f_ghz = np.linspace(*design.spec.judged_ghz, points)
    return on_the_bench(
        f_ghz, lossy_s(as_built(design, errors_mm), f_ghz, 1.2e7), lines_mm, np.random.default_rng(seed)
    )


@pytest.mark.parametrize("name", ["dual_band", "single_band", "single_band_elliptic"])
def test_with_every_dimension_off_the_uncertainties_cover_the_truth_and_a_second_cut_works(designed, name):
    misses_mm, sigmas_mm, return_loss_db = map(
        np.array, zip(*(trial(designed(name), n) for n in range(3)), strict=True)
    )
    assert (misses_mm < 3 * sigmas_mm).mean() >= 0.95
    assert 0.4 < np.sqrt(np.mean((misses_mm / sigmas_mm) ** 2)) < 1.5
    assert np.median(sigmas_mm) < 0.04
    assert return_loss_db.min() > designed(name).spec.return_loss_db - 0.5


@pytest.mark.parametrize("name", ["dual_band", "triple_band", "single_band_elliptic"])
def test_two_lone_errors_come_back(designed, name):
    errors_mm = {"R2.length": 0.04, "P1-R1.width": -0.03}
    found = wgdesign.compare(designed(name), measure(designed(name), errors_mm)).diagnosis
    assert found.dimension_errors_mm == pytest.approx(dict.fromkeys(found.dimension_errors_mm, 0) | errors_mm, abs=0.01)
    assert found.port_lines_mm == pytest.approx((37, 112), abs=0.2)
    assert found.conductivity_s_per_m == pytest.approx(1.2e7, rel=0.05)


def test_a_wider_iris_shows_as_the_stronger_coupling_that_the_curves_give(designed):
    design, curve = designed("single_band"), stored_family("end_wall").at(10.0, 2.0)
    width_mm = design.dimensions_mm["R3-R4.width"]
    found = wgdesign.compare(design, measure(design, {"R3-R4.width": 0.05})).diagnosis
    expected = 100 * (curve.coupling_at(width_mm + 0.05) / curve.coupling_at(width_mm) - 1)
    assert found.coupling_errors_percent["R3-R4"] == pytest.approx(expected, rel=0.15)


def test_a_pole_cavity_is_diagnosed_even_when_connected_backwards(designed):
    design = designed("poles")
    result = wgdesign.compare(design, turned_round(measure(design, {"Z1.length": 0.05})))
    assert "connected backwards" in result.warnings[-1]
    expected_mhz = -10_220 * (1 - (6.557 / 10.22) ** 2) * 0.05 / (np.pi / phase_constant(10.22, 22.86))
    assert result.diagnosis.detuning_mhz["Z1"] == pytest.approx(expected_mhz, rel=0.25)
    assert abs(result.diagnosis.detuning_mhz["Z2"]) < 2


def test_one_long_cavity_shows_in_mhz_and_the_second_cut_mends_it(designed):
    design = designed("dual_band")
    result = wgdesign.compare(design, measure(design, {"R4.length": 0.04}, points=30_001))
    found, half_wave_mm = result.diagnosis, np.pi / phase_constant(8.8126, 22.86)
    expected_mhz = -8812.6 * (1 - (6.557 / 8.8126) ** 2) * 0.04 / half_wave_mm
    assert found.detuning_mhz["R4"] - found.detuning_mhz["R3"] == pytest.approx(expected_mhz, rel=0.1)
    assert found.unloaded_q == pytest.approx(3400, rel=0.1)
    assert not result.passed
    recut = as_built(design.with_dimensions(found.second_cut_mm), {"R4.length": 0.04})
    assert recut.dimensions_mm == pytest.approx(design.dimensions_mm, abs=0.002)


def test_forward_only_data_still_gives_the_dimensions(designed):
    design = designed("dual_band")
    names = [dimension.name for dimension in fitted_dimensions(part_of(design).layout)]
    errors_mm = dict(zip(names, np.random.default_rng(3).uniform(-0.05, 0.05, len(names)), strict=True))
    data = measure(design, errors_mm)
    found = wgdesign.compare(design, replace(data, s=data.s * FORWARD, measured=FORWARD)).diagnosis
    assert found.dimension_errors_mm == pytest.approx(errors_mm, abs=0.01)


def test_magnitudes_give_twin_means_and_say_what_is_missing(designed):
    data = measure(designed("dual_band"), {"R3.length": 0.04, "R4.length": 0.02})
    result = wgdesign.compare(
        designed("dual_band"), replace(data, s=abs(data.s) * FORWARD, measured=FORWARD, has_phase=False)
    )
    assert not result.diagnosis.dimension_errors_mm
    assert result.diagnosis.twin_mean_errors_mm["R3.length"] == pytest.approx(0.03, abs=0.005)
    assert "phase is missing" in result.diagnosis.notes[-1]
    assert result.bands[0].measured.group_delay_ns is None


def test_causes_that_cannot_be_separated_are_named(designed):
    design = designed("five_band")
    data = measure(design, {"L1.length": 0.03}, points=201)
    only_s21 = np.array([[False, False], [True, False]])
    assert wgdesign.compare(design, replace(data, s=data.s * only_s21, measured=only_s21)).diagnosis.inseparable


def test_another_filters_file_does_not_fit(designed):
    design = designed("single_band_elliptic")
    f_ghz = np.linspace(*design.spec.judged_ghz, 101)
    data = on_the_bench(f_ghz, designed("dual_band_elliptic").response(f_ghz).s, (0, 0), np.random.default_rng(0))
    found = wgdesign.compare(design, data).diagnosis
    assert not found.fits
    assert not found.dimension_errors_mm
    assert "does not fit this design" in found.notes[0]


def test_an_uncalibrated_level_gives_no_dimensions_and_a_bad_reverse_path_is_left_out(designed):
    data = measure(designed("dual_band"), {"R1.length": 0.03}, points=201)
    assert not wgdesign.compare(designed("dual_band"), replace(data, s=data.s / 2)).diagnosis.fits
    result = wgdesign.compare(designed("dual_band"), replace(data, s=data.s * [1, 1j]))
    assert "S12 differs" in result.warnings[0]
    assert result.diagnosis.dimension_errors_mm["R1.length"] == pytest.approx(0.03, abs=0.005)


def test_a_sweep_that_misses_a_band_cannot_pass(designed):
    network = designed("dual_band").response(np.linspace(8.55, 8.83, 401))
    data = wgdesign.Measurement("short", network.f / 1e9, network.s, np.ones((2, 2), bool), True)
    assert [band.passed for band in wgdesign.compare(designed("dual_band"), data).bands] == [True, False]


def test_the_command_compares_several_files(designed, folder):
    (folder / "unit.s2p").write_text(measurement_text(measure(designed("dual_band"), {"R1.length": -0.05})))
    result = run(
        "compare", folder, folder / "predicted.s2p", DATA / "forms/magnitude_cst.txt", folder / "unit.s2p", "--json"
    )
    record = json.loads(result.out)
    assert result.status == 3
    assert record["files"][0]["passed"]
    assert record["dimension_errors_mm"]["R1.length"] == pytest.approx(-0.05, abs=0.002)


def test_a_line_gives_its_length_and_a_filter_does_not(saved):
    f_ghz = np.linspace(8.2, 12.4, 201)
    line = on_the_bench(f_ghz, np.tile([[0, 1], [1, 0j]], (201, 1, 1)), (100, 64.7), np.random.default_rng(0))
    assert wgdesign.line_length_mm(line) == pytest.approx(164.7, abs=0.01)
    assert run("line", saved("dual_band") / "predicted.s2p").status == 2


def test_a_designs_own_prediction_has_no_detuning_though_its_band_is_too_wide_for_a_matrix():
    design = wgdesign.design(spec(passbands_ghz=[[9.4, 10.6]], order=5), tune=False)
    found = wgdesign.compare(design, design.response()).diagnosis
    assert max(map(abs, found.detuning_mhz.values())) < 0.05
    assert max(map(abs, found.coupling_errors_percent.values())) < 0.01
