import json
import os
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from support import run, spec

import wgdesign
from wgdesign._analysis.openems_run import compare_solvers, find_python
from wgdesign._common.units import ETA0_OHM, MU0_H_PER_M, phase_constant, wavenumber
from wgdesign._design.design import part_of
from wgdesign._design.sweeps import sweep_ghz
from wgdesign._solver.field import field_patches


@pytest.mark.parametrize("name", ["dual_band", "single_band"])
def test_quick_samples_agree_with_full_solves(designed, name):
    design = designed(name)
    errors_mm = np.random.default_rng(1).uniform(-0.02, 0.02, (25, len(varied_names(design))))
    with ThreadPoolExecutor(1) as pool:
        quick, exact = (sampler(design, exact, pool, lambda *_: None)(errors_mm) for exact in (False, True))
    assert np.ptp(exact[:, 0]) > 1
    assert np.abs(quick - exact).max() < 0.2


def test_a_margin_buys_yield_and_the_needed_tolerance_gives_the_wanted_one():
    plain, roomy = (
        wgdesign.design(spec(margin=margin)) for margin in ({}, {"return_loss_db": 1.5, "frequency_mhz": 2})
    )
    before, after = (wgdesign.tolerance(design, samples=300) for design in (plain, roomy))
    assert after.yield_fraction > before.yield_fraction + 4 * before.yield_standard_error
    again = wgdesign.tolerance(plain, tolerance_mm=before.needed_tolerance_mm, samples=600, seed=1)
    assert again.yield_fraction == pytest.approx(0.9, abs=0.06)


def test_another_executor_gives_the_same_result(designed):
    design = designed("single_band")
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        assert wgdesign.tolerance(design, samples=60, executor=pool) == wgdesign.tolerance(design, samples=60)


def test_the_command_reports_drift_and_the_most_sensitive_dimension(folder):
    result = json.loads(run("tolerance", folder, "--samples", 50, "--json").out)
    assert result["drift_mhz_per_k"] == pytest.approx(-23.6e-6 * 8750)
    assert next(iter(result["sensitivity_db"])).startswith(("R3", "R4"))
    assert result["peak_field_cavity"] in ("R3", "R4")
    assert 1e3 < result["breakdown_w"] < 1e4


def test_the_fields_stored_energy_is_the_group_delay_times_the_power(designed):
    """This ties the field's scale, and so the breakdown power, to the S-parameters."""
    design, f_ghz = designed("single_band"), 10.0
    amplitudes, squares = part_of(design).lossless.amplitudes(f_ghz), 0.0
    for patch, box in zip(
        field_patches(part_of(design).solution, 0.5), part_of(design).pocket.rectangles_mm, strict=True
    ):
        squares += (np.abs(patch.shapes @ amplitudes) ** 2).mean() * np.ptp(box, axis=1).prod() * 1e-6
    power = 22.86e-3 / (4 * ETA0_OHM * wavenumber(f_ghz) / phase_constant(f_ghz, 22.86))
    s21 = design.response([f_ghz - 1e-4, f_ghz + 1e-4], lossless=True).s[:, 1, 0]
    delay_s = -np.angle(s21[1] / s21[0]) / (2 * np.pi * 2e5)
    assert MU0_H_PER_M / ETA0_OHM**2 * squares / 2 / power == pytest.approx(delay_s, rel=0.01)


def test_a_shifted_response_does_not_agree(designed):
    f_ghz, response = np.linspace(8.5, 9.0, 2001), part_of(designed("dual_band")).lossless
    near, far = (compare_solvers(f_ghz, response.s(f_ghz), response.s(f_ghz - shift)) for shift in (0.001, 0.02))
    assert [feature.difference_mhz for feature in near.features] == pytest.approx([1] * 5, abs=0.2)
    assert near.agrees
    assert not far.agrees


def test_without_openems_verify_says_how_to_install_it(folder):
    result = run("verify", folder, "--python", folder / "no-python")
    assert result.status == 2
    assert "apt-get install openems python3-openems" in result.err


def test_openems_finds_the_same_passband(tmp_path):
    try:
        find_python()
    except wgdesign.InputError:
        if os.environ.get("WGDESIGN_REQUIRE_OPENEMS"):
            raise
        pytest.skip("openEMS is not installed")
    design = wgdesign.design(spec(passbands_ghz=[[9.8, 10.2]]))
    wgdesign.save(design, tmp_path)
    result = wgdesign.verify(tmp_path, refine=0.5)
    # At half the default mesh, the iris edges cost openEMS about a quarter of a percent.
    assert [feature.difference_mhz for feature in result.features] == pytest.approx([0, 0], abs=30)
    f_ghz, response = sweep_ghz(design.spec), part_of(design).lossless
    shifted = compare_solvers(f_ghz, response.s(f_ghz), response.s(f_ghz - 0.03))
    assert result.rms_difference < shifted.rms_difference
    assert wgdesign.read_measurement(tmp_path / "openems" / "openems.s2p").has_phase
    assert (tmp_path / "verify.html").exists()
