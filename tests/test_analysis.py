import json
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context

import numpy as np
import pytest
from support import run, spec

import wgdesign
from wgdesign._common.units import ETA0_OHM, MU0_H_PER_M, phase_constant, wavenumber
from wgdesign._design.judge.ratings import peak_field
from wgdesign._design.judge.rules import requirements_of
from wgdesign._design.result.design import part_of
from wgdesign._design.result.judging import nominal_verdict
from wgdesign._spec.environment import growth_of
from wgdesign._spec.model import Environment
from wgdesign.solver._solution import field_patches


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
