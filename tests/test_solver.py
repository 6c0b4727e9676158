import json
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from rough_wall import resistance_factor
from support import DATA, slow, spec

import wgdesign
from wgdesign._common.units import ETA0_OHM, MU0_H_PER_M, phase_constant, wavenumber
from wgdesign._design.machining.nearby import NearbyParts
from wgdesign._design.machining.sampling import Sampler
from wgdesign._design.optimiser.variables import OPTIMISING
from wgdesign._design.result.design import part_of, sweeps_of
from wgdesign._layout.builders import with_leads
from wgdesign._layout.layout import Layout, TuningScrew
from wgdesign._layout.nominal import opened
from wgdesign._layout.planner import bridged_plan
from wgdesign._spec.catalogue import threads
from wgdesign._spec.derived import condition_of
from wgdesign._spec.model import bands_of
from wgdesign.mapping._curve_files import iris_pocket, load_curves
from wgdesign.mapping._mapper import Mapper
from wgdesign.solver._blocks import blocks_of
from wgdesign.solver._loss import Metal, roughness_factor, with_real_walls
from wgdesign.solver._pocket import Pocket, Wall
from wgdesign.solver._rectangle import Resolution
from wgdesign.solver._solution import FINE, STANDARD, condensed, field_patches, solve

A_MM, B_MM = 22.86, 10.16
STRAIGHT = Pocket(np.array([[[0, 40.0], [0, A_MM]]]), (Wall(0, 0, 0), Wall(0, 0, 1)), 0.0, B_MM)
X_BAND_GHZ = np.linspace(8.2, 12.4, 43)


def reference(name):
    shape = json.loads((DATA / "reference" / f"{name}.json").read_text())
    boxes = shape["rectangles_x0_x1_y0_y1_mm"]
    first, second = list(boxes).index("P1"), list(boxes).index("P2")
    rectangles, ports = np.reshape(list(boxes.values()), (-1, 2, 2)), (Wall(first, 0, 0), Wall(second, 0, 1))
    table = np.loadtxt(DATA / "reference" / f"{name}.s2p", comments=("!", "#"))
    pocket = Pocket(rectangles, ports, shape["cavity_corner_radius_mm"], B_MM, sharp=(first, second))
    return pocket, table[:, 0], table[:, 1:].copy().view(complex).reshape(-1, 2, 2)


def lopsided_part(seed, open_joints=False, screwed=False) -> tuple[Layout, np.ndarray]:
    """Every kind of cavity and iris, with no symmetry left."""
    wanted = spec(passbands_ghz=[[9.7, 9.9], [10.1, 10.3]], order=4, zeros=[-2, 2])
    mapper = Mapper(bands_of(wanted), wanted.hardware, condition_of(wanted), load_curves(A_MM))
    circuit = wgdesign.synthesise(wanted).circuit
    part = mapper.calibrated(circuit, with_leads(bridged_plan(circuit))).part
    layout, sizes_mm = opened(part.layout, part.sizes_mm) if open_joints else (part.layout, part.sizes_mm)
    if screwed:
        owners = {owner.name: owner for owner in layout.plan.owners}
        screws = [TuningScrew(owners[name], threads()["M2"], 2.0) for name in ("R1", "R6", "R1-R5")]
        sizes = layout.by_dimension(sizes_mm) | {screw.depth: 1.0 for screw in screws}
        layout = replace(layout, screws=tuple(screws))
        sizes_mm = layout.vector(sizes)
    return layout, sizes_mm + np.random.default_rng(seed).uniform(-0.03, 0.03, len(sizes_mm))


@pytest.mark.parametrize(("resolution", "allowed"), [(OPTIMISING, 0.05), (STANDARD, 0.005), (FINE, 0.002)])
@pytest.mark.parametrize("name", [path.stem for path in sorted((DATA / "reference").glob("*.json"))])
def test_agrees_with_ngsolve(name, resolution, allowed):
    pocket, f_ghz, expected = reference(name)
    assert np.abs(solve(pocket, f_ghz.mean(), resolution).response.s(f_ghz) - expected).max() < allowed


def test_converges_at_least_as_the_fourth_power_of_the_aperture_functions():
    """The first edge term that the basis lacks, r^(4/3), sets a limit of N^(-16/3)."""
    pocket, counts = iris_pocket((A_MM, A_MM), 2.0, 12.0), np.array([5, 7, 9, 13, 25])
    s21 = [solve(pocket, 10, Resolution(int(n), reach=512)).response.s(10)[0, 1, 0] for n in counts]
    errors = np.abs(np.array(s21[:-1]) - s21[-1])
    assert np.polyfit(np.log(counts[:-1]), np.log(errors), 1)[0] < -4


def test_a_straight_guide_only_delays():
    s = solve(STRAIGHT, 10.3).response.s(X_BAND_GHZ)
    assert_allclose(s[:, 1, 0], np.exp(-40j * phase_constant(X_BAND_GHZ, A_MM)), atol=1e-3)


def test_air_adds_its_closed_form_phase_to_a_guide():
    beta = np.sqrt((2 * np.pi * X_BAND_GHZ * 1.00032 / 299.792458) ** 2 - (np.pi / A_MM) ** 2)
    air = replace(STRAIGHT, index=spec().environment.refractive_index)
    added = np.angle(
        solve(air, 10.3).response.s(X_BAND_GHZ)[:, 1, 0] / solve(STRAIGHT, 10.3).response.s(X_BAND_GHZ)[:, 1, 0]
    )
    assert_allclose(added, -40 * (beta - phase_constant(X_BAND_GHZ, A_MM)), rtol=0.01)


def test_a_cavity_in_air_resonates_at_its_closed_form_and_the_skin_depth_lowers_it():
    ends = np.cumsum([0, 25, 0.5, 20, 0.5, 25])
    boxes = [[ends[i : i + 2], [-w / 2, w / 2]] for i, w in enumerate([A_MM, 0.5, A_MM, 0.5, A_MM])]
    solution = solve(Pocket(np.array(boxes), (Wall(0, 0, 0), Wall(4, 0, 1)), 0.0, B_MM, index=1.00032), 10)
    drawn_ghz = min(solution.response.natural_frequencies_ghz().real, key=lambda f: abs(f - 10))
    loaded_mm = 20 + 2 * np.pi * 0.5**2 / (8 * A_MM) * 0.81  # each thick slit moves its wall outwards by this
    assert drawn_ghz == pytest.approx(299.792458 / 2 / 1.00032 * np.hypot(1 / A_MM, 1 / loaded_mm), abs=3e-4)
    f_ghz = drawn_ghz + np.linspace(-4e-3, 4e-3, 4001)
    through = np.abs(with_real_walls(solution, Metal(2.5e7)).s(f_ghz)[:, 1, 0])
    half_power = f_ghz[through > through.max() / 2**0.5]
    # A smooth wall's reactance equals its resistance, so the resonance falls by half its own width.
    assert drawn_ghz - f_ghz[through.argmax()] == pytest.approx(np.ptp(half_power) / 2, rel=0.03)
    assert 0.5e-3 < np.ptp(half_power) / 2 < 1.5e-3


@pytest.mark.parametrize("roughness_um", [0, 1])
def test_attenuation_of_wr90_matches_the_closed_form(roughness_um):
    k, beta = wavenumber(X_BAND_GHZ), phase_constant(X_BAND_GHZ, A_MM)
    resistance = np.sqrt(np.pi * X_BAND_GHZ * 1e9 * MU0_H_PER_M / 5.8e7)
    resistance *= [resistance_factor(ratio) for ratio in roughness_um * 1e-6 * resistance * 5.8e7]
    alpha = resistance * (2 * B_MM * np.pi**2 + A_MM**3 * k**2) / (A_MM**3 * B_MM * beta * k * ETA0_OHM)
    s = with_real_walls(solve(STRAIGHT, 10.3), Metal(5.8e7, roughness_um)).s(X_BAND_GHZ)
    assert_allclose(-np.log(np.abs(s[:, 1, 0])) / 40, alpha, rtol=0.01)


@pytest.mark.parametrize("rq_in_skin_depths", [0, 0.07, 0.2, 0.5, 1, 2, 3, 5, 23])
def test_the_roughness_factor_is_that_of_a_finite_difference_solve(rq_in_skin_depths):
    assert roughness_factor(rq_in_skin_depths) == pytest.approx(resistance_factor(rq_in_skin_depths), rel=0.002)


@pytest.mark.parametrize(("roughness_um", "published_ohm"), [(0.05, 0.2079), (0.075, 0.2357), (0.1, 0.2662)])
def test_the_resistance_of_rough_gold_is_the_published_one(roughness_um, published_ohm):
    """At 320 GHz, from the fits in the README of gradientmodel 0.0.2, whose closed form approximates the profile."""
    setback_m = 1e-3 * Metal(4.1e7, roughness_um).setback_mm(320.0)
    assert -2 * np.pi * 320e9 * MU0_H_PER_M * setback_m.imag == pytest.approx(published_ohm, rel=0.03)


def test_roughness_and_the_q_fraction_leave_the_reactance_of_a_smooth_wall():
    smooth, rough, bolted = (Metal(2.5e7, *rest).setback_mm(10.0) for rest in ((0, 1), (1.6, 1), (1.6, 0.4)))
    assert smooth.real == rough.real == bolted.real
    assert bolted.imag == pytest.approx(2.5 * rough.imag)


def test_a_weakly_coupled_cavity_has_the_closed_form_q():
    length = 20.0
    ends = np.cumsum([0, 25, 1, length, 1, 25])
    boxes = [[ends[i : i + 2], [-w / 2, w / 2]] for i, w in enumerate([A_MM, 2, A_MM, 2, A_MM])]
    solution = solve(Pocket(np.array(boxes), (Wall(0, 0, 0), Wall(4, 0, 1)), 0.0, B_MM), 10)
    pole = min(solution.response.natural_frequencies_ghz(), key=lambda f: abs(f - 10))
    peak = abs(with_real_walls(solution, Metal(5.8e7)).s(pole.real - np.linspace(0, 2e-3, 2001))[:, 1, 0]).max()
    resistance = np.sqrt(np.pi * pole.real * 1e9 * MU0_H_PER_M / 5.8e7)
    walls = 2 * A_MM**3 * B_MM + 2 * B_MM * length**3 + A_MM**3 * length + A_MM * length**3
    expected = (wavenumber(pole.real) * A_MM * length) ** 3 * B_MM * ETA0_OHM / (2 * np.pi**2 * resistance * walls)
    assert pole.real / (2 * pole.imag) * peak / (1 - peak) == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize("every", [7, slow(1)])
@pytest.mark.parametrize(("open_joints", "screwed"), [slow(False, False), (True, False), (False, True)])
def test_derivatives_match_finite_differences(open_joints, screwed, every):
    """Of every dimension, or of every seventh, counting from the last."""
    layout, sizes_mm = lopsided_part(0, open_joints, screwed)
    floor = 5e-4 if screwed else 2e-4  # the dipole of a screw in a cavity is kept only to first order
    f_ghz, step_mm = np.linspace(9.4, 10.6, 41) - 0.005j, 1e-4
    solution = solve(layout.pocket(sizes_mm), 10)
    found = solution.response.derivatives(f_ghz, solution.sensitivities(layout.directions))
    for index, step in list(enumerate(step_mm * np.eye(len(sizes_mm))))[::-every]:
        after, before = (solve(layout.pocket(sizes_mm + sign * step), 10).response.s(f_ghz) for sign in (1, -1))
        expected = (after - before) / (2 * step_mm)
        assert np.abs(found[..., index] - expected).max() < 2e-3 * np.abs(expected).max() + floor, layout.names[index]


@pytest.mark.parametrize("seed", range(4))
def test_reciprocal_unitary_and_with_loss_passive(seed):
    layout, sizes_mm = lopsided_part(seed, open_joints=seed % 2, screwed=seed == 2)
    solution, f_ghz = solve(layout.pocket(sizes_mm), 10), np.linspace(8.2, 12.4, 801)
    s, lossy = solution.response.s(f_ghz), with_real_walls(solution, Metal(1e7)).s(f_ghz)
    assert_allclose(s.conj().mT @ s, np.broadcast_to(np.eye(2), s.shape), atol=1e-6)
    assert_allclose(lossy, lossy.mT, atol=1e-7)
    assert np.linalg.norm(lossy, 2, axis=(1, 2)).max() < 1


def test_a_mirror_image_swaps_the_ports():
    layout, sizes_mm = lopsided_part(5, open_joints=True)
    pocket, f_ghz = layout.pocket(sizes_mm), np.linspace(9.4, 10.6, 101)
    boxes = pocket.rectangles_mm.copy()
    boxes[:, 0] = -boxes[:, 0, ::-1]
    image = replace(pocket, rectangles_mm=boxes, ports=tuple(p._replace(side=1 - p.side) for p in pocket.ports[::-1]))
    assert_allclose(solve(image, 10).response.s(f_ghz)[:, ::-1, ::-1], solve(pocket, 10).response.s(f_ghz), atol=1e-5)


def test_the_result_holds_far_from_its_centre():
    pocket = reference("dual_band_radius3")[0]
    assert_allclose(solve(pocket, 8.5).response.s(11.5), solve(pocket, 11.5).response.s(11.5), atol=0.005)


def test_the_field_before_an_iris_is_the_standing_wave_of_its_s11():
    solution = solve(iris_pocket((A_MM, A_MM), 2.0, 9.0), 10)
    x_mm, y_mm, shapes = field_patches(solution, 1.0)[0]
    delay = np.exp(-1j * phase_constant(10, A_MM) * (x_mm[:6] + A_MM))
    expected = np.outer(np.cos(np.pi * y_mm / A_MM), delay + solution.response.s(10)[0, 0, 0] / delay)
    assert_allclose((shapes @ solution.response.amplitudes(10))[:, :6], expected, atol=0.005)


def tee(arm_mm=30.0):
    """Ports 1 and 2 are in line, and port 3 is behind an iris in the middle of their guide's side wall."""
    boxes = [
        [[-40, 40], [0, A_MM]],
        [[-6, 6], [A_MM, A_MM + 2]],
        [[-A_MM / 2, A_MM / 2], A_MM + 2 + np.array([0, arm_mm])],
    ]
    return Pocket(np.array(boxes, float), (Wall(0, 0, 0), Wall(0, 0, 1), Wall(2, 1, 1)), 0.0, B_MM)


def test_three_ports_are_reciprocal_unitary_symmetric_and_with_loss_passive():
    solution = solve(tee(), 10)
    s, lossy = solution.response.s(X_BAND_GHZ), with_real_walls(solution, Metal(1e7)).s(X_BAND_GHZ)
    assert_allclose(s.conj().mT @ s, np.broadcast_to(np.eye(3), s.shape), atol=1e-6)
    assert_allclose(s, s.mT, atol=1e-9)
    assert_allclose(s[:, 2, 0], s[:, 2, 1], atol=1e-5)
    assert np.abs(s[:, 2, 0]).min() > 0.1
    assert np.linalg.norm(lossy, 2, axis=(1, 2)).max() < 1


def test_a_third_port_that_is_shorted_gives_the_two_port_with_a_stub():
    f_ghz, three = np.linspace(9, 11, 21), tee()
    s = solve(three, 10).response.s(f_ghz)
    shorted = s[:, :2, :2] - s[:, :2, 2:] * s[:, 2:, :2] / (1 + s[:, 2:, 2:])
    assert_allclose(shorted, solve(replace(three, ports=three.ports[:2]), 10).response.s(f_ghz), atol=1e-3)


def test_a_longer_third_arm_only_delays_and_its_derivative_says_so():
    f_ghz, solution = np.linspace(9, 11, 21), solve(tee(), 10)
    s, beta = solution.response.s(f_ghz), phase_constant(f_ghz, A_MM)[:, None, None]
    passes_of_the_arm = np.add.outer([0, 0, 1], [0, 0, 1])
    assert_allclose(solve(tee(35), 10).response.s(f_ghz), s * np.exp(-5j * beta * passes_of_the_arm), atol=1e-3)
    longer = (tee(31).coordinates - tee(30).coordinates)[None]
    per_mm = solution.response.derivatives(f_ghz, solution.sensitivities(longer))[..., 0]
    assert_allclose(per_mm, -1j * beta * passes_of_the_arm * s, atol=1e-3)


@pytest.mark.parametrize("name", ["dual_band", "poles", "diplexer"])
def test_a_lean_model_is_smaller_and_has_the_same_passbands(designed, name):
    full = part_of(designed(name))
    lean = replace(full, resolution=replace(full.resolution, lean=True))
    f_ghz = sweeps_of(designed(name)).near_ghz
    assert len(lean.solution.response.poles) < 0.7 * len(full.solution.response.poles)
    assert np.abs(lean.lossless.s(f_ghz) - full.lossless.s(f_ghz)).max() < 1e-3


@pytest.mark.parametrize("name", ["dual_band", "poles", "diplexer"])
def test_a_condensed_model_is_smaller_and_gives_the_same_miscut_part(designed, name):
    part, f_ghz = part_of(designed(name)), sweeps_of(designed(name)).near_ghz
    small = condensed(part.solution, f_ghz)
    assert len(small.response.poles) < 0.6 * len(part.solution.response.poles)
    assert_allclose(small.response.s(f_ghz), part.solution.response.s(f_ghz), atol=1e-5)
    whole, quick = NearbyParts.around(part), NearbyParts.around(part, small)
    errors_mm = np.random.default_rng(0).uniform(-0.02, 0.02, (3, len(whole.dimensions)))
    one_by_one = [whole.at(own_mm).s(f_ghz) for own_mm in errors_mm]
    assert np.abs(one_by_one - part.response.s(f_ghz)).max() > 0.03
    assert_allclose(whole.at(errors_mm).s(f_ghz), one_by_one, atol=1e-9)
    assert_allclose(quick.at(errors_mm).s(f_ghz), one_by_one, atol=2e-3)


def test_the_sampler_keeps_the_full_model_where_the_condensed_one_differs(designed, monkeypatch):
    design = designed("dual_band")
    full_size = len(part_of(design).solution.response.poles)
    assert len(Sampler.by_rule(design.spec, part_of(design)).parts.walls.nominal.poles) < full_size
    monkeypatch.setattr("wgdesign.solver._solution._LEAST_SINGULAR_VALUE", 2)
    assert len(Sampler.by_rule(design.spec, part_of(design)).parts.walls.nominal.poles) == full_size


def test_rectangles_of_unlike_sizes_give_the_same_blocks_together_as_alone(designed):
    """They keep different modes and numbers of terms, and some have a screw."""
    placements = part_of(designed("paper_dual_band")).solution.system.placements
    rectangles = [placed.rectangle for placed in placements]
    rectangles += [replace(one, sizes_mm=np.append(1.2 * one.sizes_mm[:2], one.sizes_mm[2:])) for one in rectangles]
    together = blocks_of(rectangles, [one.sizes_mm for one in rectangles])
    for rectangle, blocks in zip(rectangles, together, strict=True):
        (alone,) = blocks_of([rectangle], [rectangle.sizes_mm])
        for ours, theirs in zip(blocks, alone, strict=True):
            assert ours == pytest.approx(theirs, abs=1e-9)
