import json
import os
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context

import numpy as np
import pytest
from support import DIPLEXER, plain_tee, run, spec

import wgdesign
from wgdesign._analysis.openems_run import find_python, run_script
from wgdesign._analysis.verification import compare_solvers
from wgdesign._common.progress import silent
from wgdesign._common.units import ETA0_OHM, MU0_H_PER_M, phase_constant, wavenumber
from wgdesign._design.design import part_of, sweeps_of
from wgdesign._design.judging import nominal_verdict
from wgdesign._other_solvers.openems import pocket_script
from wgdesign._requirements.ratings import peak_field
from wgdesign._requirements.rules import requirements_of
from wgdesign._solver.field import field_patches
from wgdesign._solver.pocket import Pocket, Post, Wall
from wgdesign._solver.solution import solve
from wgdesign._spec.model import Environment
from wgdesign._spec.thermal import growth_of


def test_a_margin_buys_yield_and_the_needed_tolerance_gives_the_wanted_one():
    plain, roomy = (
        wgdesign.design(spec(margin=margin)) for margin in ({}, {"return_loss_db": 1.5, "frequency_mhz": 2})
    )
    before, after = (wgdesign.tolerance(design, tolerance_mm=0.01, samples=300) for design in (plain, roomy))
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
    amplitudes, squares = part_of(design).solution.response.amplitudes(f_ghz), 0.0
    for patch, box in zip(
        field_patches(part_of(design).solution, 0.5), part_of(design).pocket.rectangles_mm, strict=True
    ):
        squares += (np.abs(patch.shapes @ amplitudes) ** 2).mean() * np.ptp(box, axis=1).prod() * 1e-6
    power = 22.86e-3 / (4 * ETA0_OHM * wavenumber(f_ghz) / phase_constant(f_ghz, 22.86, 1.00032))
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


@pytest.fixture
def openems_python():
    try:
        return find_python()
    except wgdesign.InputError:
        if os.environ.get("WGDESIGN_REQUIRE_OPENEMS"):
            raise
        pytest.skip("openEMS is not installed")


def straight_guide(**filling):
    return Pocket(np.array([[[-20.0, 20], [-11.43, 11.43]]]), (Wall(0, 0, 0), Wall(0, 0, 1)), 0.0, 10.16, **filling)


def test_openems_sees_the_air_and_a_screw(openems_python):
    """As differences between runs on a plain guide, so that the mesh's own error, which is larger, cancels."""
    f_ghz = np.linspace(9.5, 10.5, 5)
    pockets = [straight_guide(), straight_guide(index=1.00032), straight_guide(posts=(Post(0, 1.5, 3.0),))]
    vacuum, air, screw = (run_script(openems_python, pocket_script(p, "", f_ghz, 2), 0.5, silent).s for p in pockets)
    added_rad = -40 * (phase_constant(f_ghz, 22.86, 1.00032) - phase_constant(f_ghz, 22.86))
    assert np.angle(air[:, 1, 0] / vacuum[:, 1, 0]) == pytest.approx(added_rad, rel=0.1)
    assert np.abs(screw[:, 0, 0]) == pytest.approx(np.abs(solve(pockets[2], 10).response.s(f_ghz)[:, 0, 0]), rel=0.25)


@pytest.mark.slow
def test_openems_has_a_tees_three_ports_in_order_and_in_phase(openems_python):
    """Against NGSolve, in complex S, so that a side port with its field upside down would show."""
    table = np.loadtxt(DIPLEXER / "plain_tee.csv", delimiter=",")[4:9]
    result = run_script(openems_python, pocket_script(plain_tee(), "", table[:, 0], 2), 0.5, silent, port_count=3)
    assert np.abs(result.s - table[:, 1:].copy().view(complex).reshape(-1, 3, 3)).max() < 0.05


def test_the_openems_script_says_when_its_run_was_cut_short(openems_python):
    script = pocket_script(straight_guide(), "", np.linspace(9.5, 10.5, 5), 2)
    with pytest.raises(wgdesign.InputError, match="stopped before the end"):
        run_script(openems_python, script.replace("OverSampling=2", "OverSampling=2, NrTS=300"), 0.5, silent)


@pytest.mark.usefixtures("openems_python")
@pytest.mark.parametrize(
    ("refine", "mesh_error_mhz"), [(0.5, [24, 8.7]), pytest.param(1, [6, 2.2], marks=pytest.mark.slow)]
)
def test_openems_finds_the_same_passband(tmp_path, refine, mesh_error_mhz):
    """Its error at the iris edges falls about as the square of the cell. The air is worth 3.2 MHz, so it would show."""
    design = wgdesign.design(spec(passbands_ghz=[[9.8, 10.2]]))
    wgdesign.save(design, tmp_path)
    result = wgdesign.verify(tmp_path, refine=refine)
    assert [feature.difference_mhz for feature in result.features] == pytest.approx(mesh_error_mhz, abs=2)
    f_ghz, response = sweeps_of(design).near_ghz, part_of(design).lossless
    shifted = compare_solvers(f_ghz, response.s(f_ghz), response.s(f_ghz - 0.03))
    assert result.rms_difference < shifted.rms_difference
    assert wgdesign.read_measurement(tmp_path / "openems" / "openems.s2p").has_phase
    assert (tmp_path / "verify.html").exists()


@pytest.mark.parametrize(("name", "step_k"), [("hot", 3), ("single_band", 0.3)])
def test_the_nominal_part_holds_over_the_temperatures_that_its_margin_allows(designed, name, step_k):
    design = designed(name)
    cold_k, hot_k = wgdesign.tolerance(design, samples=1).temperature_range_k
    lowest_c, highest_c = design.spec.environment.temperature_c
    assert cold_k <= lowest_c - 20 and hot_k >= highest_c - 20
    for kelvin in (cold_k, hot_k):
        inside, outside = (grown_by(design, kelvin + step * np.sign(kelvin)) for step in (-step_k, step_k))
        assert inside.margin_db > 0 > outside.margin_db


def grown_by(design, kelvin):
    """The verdict at 20 C on a part whose every size, the guide's too, has really grown, and its resistivity."""
    size = growth_of(design.spec.hardware.metal, 20 + kelvin)
    conductivity = 2.5e7 / (1 + 0.0029 * kelvin)
    changes = {"a_mm": 22.86 * size, "b_mm": 10.16 * size, "conductivity_s_per_m": conductivity}
    hardware = design.spec.hardware.model_copy(update=changes)
    part = part_of(design)
    grown = part.rebuilt(replace(part.layout, hardware=hardware), part.sizes_mm * size)
    return nominal_verdict(design.spec.model_copy(update={"environment": Environment(), "hardware": hardware}), grown)


def test_the_verdict_at_a_temperature_is_that_of_a_part_which_has_really_grown(designed):
    design = designed("hot")
    for celsius in (-150, 250):
        at_that = design.spec.model_copy(update={"environment": Environment(temperature_c=celsius)})
        expected = [found.worst for found in grown_by(design, celsius - 20).limits]
        assert [found.worst for found in nominal_verdict(at_that, part_of(design)).limits] == pytest.approx(
            expected, abs=0.05
        )


def test_a_screw_raises_the_peak_field_at_its_tip(designed):
    design = designed("paper_dual_band")
    field, _, where = peak_field(requirements_of(design.spec), part_of(design), 1)
    assert where in design.screws
    assert (
        1.5 < field / peak_field(requirements_of(designed("dual_band").spec), part_of(designed("dual_band")), 1)[0] < 4
    )
