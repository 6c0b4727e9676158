"""The circuit behind every estimate, against matrices, the paper's synthesis and the full-wave solver."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from support import datasheet

import wgdesign
from wgdesign._common.units import loss_db
from wgdesign._design.judge.requirements import Quantity, headroom_db
from wgdesign._design.judge.rules import requirements_of
from wgdesign._design.ladder.ideal import IdealLadder, ladder_for, with_ladder
from wgdesign._design.ladder.ladder import (
    Branch,
    CrossCoupling,
    Ladder,
    LadderResonator,
    LadderResponse,
    PortPole,
    axis_of,
    half_wave_of_ladder,
)
from wgdesign._design.ladder.nodal import (
    coupling_matrix,
    ladder_response,
    ladder_s,
    resonator_voltages,
    voltage_changes,
)
from wgdesign._design.ladder.optimiser import Mask, changes_at_the_limits, fit_least_squares, maximise_margin
from wgdesign._design.machining.sampling import Sampler
from wgdesign._design.optimiser.equal_ripple import _chebyshev_s
from wgdesign._design.result.design import part_of
from wgdesign.mapping._curve_files import load_curves
from wgdesign.solver._pocket import Pocket, Wall
from wgdesign.solver._solution import solve
from wgdesign.synthesis._aim import Aim, Shape, aim_of
from wgdesign.synthesis._matrix import matrix_response, normalised_frequency
from wgdesign.synthesis._prototype import chebyshev_prototype
from wgdesign.synthesis._synthesis import ideal_s, synthesis_of

A_MM = 22.86
F_GHZ = np.linspace(9.3, 10.2, 31)
CROSS_COUPLED, NOTCH = 5, 8  # the seeds that give these


def random_ladder(seed, dispersive_poles=True):
    rng = np.random.default_rng(seed)

    def resonators(count):
        return tuple(LadderResonator(rng.uniform(0.4, 1), rng.uniform(-1, 1)) for _ in range(count))

    branches = tuple(Branch(host, resonators(1 + seed % 3)) for host in (1, 4))
    poles = tuple(PortPole(resonator, rng.uniform(1, 4)) for resonator in resonators(seed % 5))
    row = Ladder((9.5, 10), A_MM, A_MM, resonators(5), 0.9, branches, poles, dispersive_poles)
    if seed == CROSS_COUPLED:
        return replace(row, poles=(), cross_couplings=(CrossCoupling(1, 5, -0.1), CrossCoupling(2, 4, 0.3)))
    if seed == NOTCH:
        return replace(row, mains=(), branches=(), load_coupling=1.0, pole_ports=(0,))
    return row


@pytest.mark.parametrize("seed", [*range(5), CROSS_COUPLED, NOTCH])
def test_a_ladder_conserves_power_loses_some_with_a_finite_q_and_has_the_slopes_that_it_says(seed):
    ladder = random_ladder(seed)
    assert ladder.with_values(ladder.values) == ladder
    s = ladder_s(ladder, F_GHZ)
    assert s.conj().mT @ s == pytest.approx(np.broadcast_to(np.eye(2), s.shape), abs=1e-9)
    constant = replace(ladder, dispersive_poles=False)
    assert np.linalg.norm(ladder_s(constant, F_GHZ, 1000), axis=1).max() < 1

    axis = axis_of(ladder, F_GHZ, 3000)
    response = ladder_response(ladder, axis)
    steps = 1e-7 * np.eye(len(ladder.values))
    stepped = np.stack([ladder_response(ladder.with_values(ladder.values + step), axis).s for step in steps], axis=-1)
    assert response.derivatives() == pytest.approx((stepped - response.s[..., None]) / 1e-7, rel=1e-3, abs=1e-4)


@pytest.mark.parametrize("seed", [*range(5), NOTCH])
def test_a_ladders_coupling_matrix_has_its_response(seed):
    ladder = random_ladder(seed, dispersive_poles=False)
    axis = axis_of(ladder, F_GHZ, 3000)
    by_matrix = matrix_response(coupling_matrix(ladder), axis.omega)
    assert np.abs(by_matrix) == pytest.approx(np.abs(LadderResponse(ladder, axis).s), abs=1e-9)


@pytest.mark.parametrize(
    "aim",
    [
        Aim(((9.99, 9.995), (10.0, 10.004), (10.007, 10.01)), 3, 20),
        Aim(((9.99, 10.01),), 6, 22, zeros=(-1.8, 1.3, 1.6)),
    ],
)
def test_on_a_narrow_band_the_ladder_of_an_aim_is_the_papers_circuit(aim):
    hosts = range(1, aim.order + 1) if len(aim.passbands_ghz) > 1 else ()
    f_ghz = np.linspace(9.98, 10.02, 201)
    ladder = replace(ladder_for(aim, hosts, A_MM, A_MM), dispersive_poles=False)
    assert np.abs(ladder_s(ladder, f_ghz)) == pytest.approx(np.abs(ideal_s(synthesis_of(aim), f_ghz)), abs=0.03)


def test_a_pole_fades_with_frequency_as_a_cavity_on_a_side_wall_does():
    guide, cavity, iris = (
        [[-60, 60], [0, A_MM]],
        [[-A_MM / 2, A_MM / 2], [A_MM + 2, 37.9]],
        [[-7.5, 7.5], [A_MM, 24.86]],
    )
    pocket = Pocket(np.array([guide, cavity, iris]), (Wall(0, 0, 0), Wall(0, 0, 1)), 0.0, 10.16)
    response = solve(pocket, 10.0).response
    fine_ghz = np.linspace(10, 11, 2001)
    zero_ghz = fine_ghz[np.abs(response.s(fine_ghz)[:, 1, 0]).argmin()]
    f_ghz = zero_ghz + np.array([-1.0, -0.5, 0.5, 1.0])
    s = response.s(f_ghz)
    real = np.abs(s[:, 0, 0] / s[:, 1, 0])

    # With so strong a coupling to the ports, the row is transparent.
    row = Ladder((10, 10.2), A_MM, A_MM, (LadderResonator(1e4, 0),), 1e4, dispersive_poles=True)
    zero = float(half_wave_of_ladder(row).straight_omega(zero_ghz).real)
    s = ladder_s(replace(row, poles=(PortPole(LadderResonator(1, zero), 1),)), f_ghz)
    ratios = real / np.abs(s[:, 0, 0] / s[:, 1, 0])
    assert real[0] > 2.5 * real[-1]
    assert ratios.max() < 1.25 * ratios.min()


def test_the_scatter_of_a_ladder_is_that_of_its_part():
    spec = datasheet(order=4, zeros=[], hardware={"tolerance_mm": 0.02})
    design = wgdesign.design(spec, tune=False)
    sampler = Sampler(part_of(design), requirements_of(spec))
    checks = sampler.checks
    edges_ghz = half_wave_edges(design)
    ladder = ladder_for(replace(aim_of(spec), passbands_ghz=(edges_ghz,), return_loss_db=26), (), A_MM, A_MM)
    response = LadderResponse(ladder, axis_of(ladder, checks.f_ghz))
    of_values, growths = changes_at_the_limits(ladder, spec.hardware, load_curves(A_MM, None))
    of_ladder = checks.usage(response.s, ds=response.derivatives()).dz @ of_values
    rows = checks.rows_of(Quantity.RETURN_LOSS)
    expected = np.linalg.norm(sampler.scatter(0.02).independent[rows], axis=1)
    ratios = np.linalg.norm(of_ladder[rows], axis=1) / expected
    assert ratios.min() > 1 and ratios.max() < 1.15
    common = np.abs(of_ladder[rows] @ growths)
    assert 1 < common.max() / np.abs(sampler.scatter(0.02).common[rows]).max() < 1.5


def half_wave_edges(design):
    """Where the design's own ideal circuit has a return loss of 26 dB."""
    f_ghz = np.linspace(9.5, 10.5, 2001)
    matched_ghz = f_ghz[loss_db(ideal_s(design.synthesis, f_ghz)[:, 0, 0]) > 26]
    return float(matched_ghz[0]), float(matched_ghz[-1])


def two_band_ladder(hosts):
    stopbands = [([8.2, 9.1], 60), ([9.49, 9.53], 45), ([9.92, 12.0], 60)]
    spec = datasheet(
        passbands_ghz=[[9.3, 9.42], [9.6, 9.72]],
        stopband=[{"ghz": band, "rejection_db": level} for band, level in stopbands],
    )
    mask = Mask(ladder_for(Aim(spec.passbands_ghz, 9, 22), hosts, A_MM, A_MM), requirements_of(spec), 4200)
    rough, ceiling_db = fit_least_squares(mask)
    ladder, worst = maximise_margin(replace(mask, ladder=rough))
    return SimpleNamespace(ladder=ladder, ceiling_db=ceiling_db, headroom_db=headroom_db(worst))


def test_branches_an_odd_number_apart_add_up_and_least_squares_is_a_ceiling():
    odd, even = two_band_ladder((2, 5, 8)), two_band_ladder((3, 5, 7))
    assert even.headroom_db < -5 and odd.headroom_db > 4
    assert odd.ceiling_db > odd.headroom_db and even.ceiling_db > even.headroom_db


def test_a_ladder_reads_in_the_papers_terms():
    ladder = two_band_ladder((2, 5, 8)).ladder
    circuit = synthesis_of(with_ladder(Aim(((9.3, 9.42), (9.6, 9.72)), 6, 18), ladder))
    f_ghz = np.linspace(9.3, 9.72, 85)
    omega = normalised_frequency(f_ghz, circuit.centre_ghz, circuit.span_ghz)
    exact = np.abs(circuit.response(f_ghz).s[:, 1, 0])
    assert np.median(np.abs(np.abs(matrix_response(circuit.matrix, omega)[:, 1, 0]) - exact)) < 0.01

    k = circuit.k_matrix
    coupled = [(i + 1, j + 1) for i, j in np.argwhere(np.triu(k, 1) > 0)]
    assert coupled == sorted([(n, n + 1) for n in range(1, 9)] + [(2, 10), (5, 11), (8, 12)])
    graph = circuit.circuit
    names, resonators_ghz = map(np.array, zip(*graph.resonators, strict=True))
    assert (k - np.diag(np.diag(k))).tolist() == [[graph.k(first, second) for second in names] for first in names]
    assert circuit.qe == pytest.approx((graph.k("P1", "R1") ** -2, graph.k("R9", "P2") ** -2))
    assert circuit.resonators_ghz == tuple(resonators_ghz[[1, 9]])
    assert np.median(np.abs(np.abs(graph.response(f_ghz).s[:, 1, 0]) - exact)) < 0.02
    assert k[1, 9] == pytest.approx(1 / np.sqrt(np.prod(circuit.slopes)), rel=0.02)
    above_the_centre = resonators_ghz / circuit.centre_ghz - circuit.centre_ghz / resonators_ghz
    assert np.diag(k) == pytest.approx(above_the_centre, abs=2e-3)


@pytest.mark.parametrize("seed", [3, CROSS_COUPLED, NOTCH])
def test_a_ladders_voltages_hold_the_energy_of_its_delay_and_have_the_slopes_that_it_says(seed):
    ladder = random_ladder(seed, dispersive_poles=False)
    omega = np.linspace(-0.9, 0.9, 7)
    voltages = resonator_voltages(ladder, omega)
    s, above = (matrix_response(coupling_matrix(ladder), omega + step)[:, :, 0] for step in (0, 1e-7))
    delay = -(s.conj() * (above - s)).imag.sum(axis=1) / 1e-7
    assert (voltages**2).sum(axis=1) / 2 == pytest.approx(delay, rel=1e-4)

    moves = np.random.default_rng(seed).normal(size=(len(ladder.values), 3))
    stepped = [resonator_voltages(ladder.with_values(ladder.values + 1e-7 * move), omega) for move in moves.T]
    expected = (np.stack(stepped, axis=-1) - voltages[..., None]) / 1e-7
    assert voltage_changes(ladder, omega, moves) == pytest.approx(expected, rel=1e-3, abs=1e-3)


@pytest.mark.parametrize("zeros", [(-1.8,), (1.8,), (-1.6, 1.6), (-1j, 1j), (1.5, 2.0)])
def test_a_ladder_in_two_rows_and_its_circuit_have_the_prototypes_response(zeros):
    aim = Aim(((9.99, 10.01),), 6, 20.0, zeros, shape=Shape.TWO_ROWS)
    ideal = IdealLadder(ladder_for(aim, (), 21.0, A_MM))
    f_ghz = np.linspace(9.97, 10.03, 61)
    wanted = np.abs(ideal_s(synthesis_of(aim), f_ghz))
    assert ideal.ladder.cross_couplings and not ideal.ladder.poles
    assert np.abs(ideal.s(f_ghz)) == pytest.approx(wanted, abs=0.01)
    assert np.abs(ideal.circuit().response(f_ghz).s) == pytest.approx(wanted, abs=0.015)


@pytest.mark.parametrize("zeros", [(-1j, 1j), (-0.6j, 0.6j, 1.7)])
def test_the_quick_response_with_imaginary_zeros_is_the_prototypes(zeros):
    omega = np.linspace(-2, 2, 40)
    by_matrix = matrix_response(chebyshev_prototype(6, 20, zeros).matrix, omega)
    assert np.abs(_chebyshev_s(omega, 6, 20, np.array(zeros))) == pytest.approx(np.abs(by_matrix), abs=1e-8)
