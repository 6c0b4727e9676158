import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import argrelmax
from support import EXAMPLES, run, spec

import wgdesign
from wgdesign._common.sparameters import as_network
from wgdesign._common.units import phase_constant
from wgdesign.synthesis._extracted_poles import chebyshev_poles
from wgdesign.synthesis._half_wave import HalfWave
from wgdesign.synthesis._matrix import folded_pattern, matrix_response
from wgdesign.synthesis._prototype import chebyshev_prototype
from wgdesign.synthesis._section import Section, synthesise_section
from wgdesign.synthesis._synthesis import IdenticalSections

PAPER_RETURN_LOSS_DB = -10 * np.log10(1 - 10 ** (-0.0432 / 10))  # its g values are for 0.0432 dB of ripple
TABLE_1 = Section((9.94, 9.59, 9.43, 10.35, 10.43), (9.22, 51.88, 12.16, 78.94, 13.30), (2, 2))
PRINTED_SECTION = np.array(
    [
        [-0.0020, 0.0457, 0, 0.0371, 0],
        [0.0457, -0.0737, 0.0398, 0, 0],
        [0, 0.0398, -0.1074, 0, 0],
        [0.0371, 0, 0, 0.0788, 0.0309],
        [0, 0, 0, 0.0309, 0.0943],
    ]
)


def printed_matrix(section, order, main_line):
    k = np.kron(section, np.eye(order))
    for (i, j), value in main_line.items():
        k[i - 1, j - 1] = k[j - 1, i - 1] = value
    return k


def test_table_2_from_the_command():
    result = json.loads(run("synth", EXAMPLES / "dual_band.toml", "--json").out)
    assert_allclose(result["resonators_ghz"], [8.7369, 8.8126], atol=5e-5)
    assert_allclose(result["slopes"], [54.606, 291.72], rtol=1e-5)
    assert_allclose(result["qe"], 36.40, atol=0.005)
    assert np.shape(result["matrix"]) == (6, 6)


def test_table_1_from_its_printed_edges():
    result = wgdesign.synthesise(wgdesign.load_spec(EXAMPLES / "five_band.toml"))
    assert_allclose(result.resonators_ghz, [9.9480, 9.5900, 9.4240, 10.3476, 10.4310], atol=5e-5)
    assert_allclose(result.slopes, [9.2111, 50.843, 12.561, 82.829, 12.482], rtol=5e-5)


def test_example_1_matrix():
    result = IdenticalSections(9.95, 1.5, TABLE_1, chebyshev_prototype(2, PAPER_RETURN_LOSS_DB))
    assert_allclose(result.k_matrix, printed_matrix(PRINTED_SECTION, 2, {(1, 2): 0.1803}), atol=1e-4)
    assert_allclose(result.qe, 6.13, atol=0.005)


def test_example_2_matrix():
    result = IdenticalSections(9.95, 1.5, TABLE_1, chebyshev_prototype(4, 20, (-1.6, 1.6)))
    main_line = {(1, 2): 0.0901, (2, 3): 0.0883, (3, 4): 0.0901, (1, 4): -0.0321}
    assert_allclose(result.k_matrix, printed_matrix(PRINTED_SECTION, 4, main_line), atol=1e-4)
    assert_allclose(result.qe, 8.92, atol=0.02)


def test_example_3_matrix():
    section = Section((8.74, 8.81), (54.61, 291.7), (1,))
    result = IdenticalSections(8.75, 0.2, section, chebyshev_prototype(2, PAPER_RETURN_LOSS_DB))
    printed = printed_matrix([[-0.0023, 0.0079], [0.0079, 0.0137]], 2, {(1, 2): 0.0304})
    assert_allclose(result.k_matrix, printed, atol=1e-4)
    assert_allclose(result.qe, 36.30, atol=0.01)


def test_camerons_asymmetric_case():
    prototype = chebyshev_prototype(4, 22, (1.3217, 1.8082))
    assert prototype.epsilon == pytest.approx(1.1548, abs=1e-4)
    assert_allclose(prototype.reflection_zeros, [-0.8593, -0.0365, 0.6845, 0.9705], atol=1e-4)
    entries = np.abs(prototype.matrix[[0, 4, 1, 2, 3, 1, 2], [1, 5, 2, 3, 4, 4, 4]])
    assert_allclose(entries, [1.0958, 1.0958, 0.9599, 0.2862, 0.5674, 0.3606, 0.7742], atol=1e-4)


@pytest.mark.parametrize("seed", range(30))
def test_every_section_maps_every_edge_to_minus_or_plus_one(seed):
    rng, count = np.random.default_rng(seed), seed % 10
    bands = (rng.uniform(1, 30) * (1 + np.cumsum(10 ** rng.uniform(-3.3, -1.5, 2 * count + 2)))).reshape(-1, 2)
    cuts = np.flatnonzero(rng.random(max(count - 1, 0)) < 0.5) + 1
    for branches in ([count], [1] * count, np.diff([0, *cuts, count])):
        section = synthesise_section(bands, tuple(int(size) for size in branches if size))
        assert_allclose(section.transform(bands), np.tile([-1, 1], (count + 1, 1)), atol=1e-6)


@pytest.mark.parametrize("order", range(1, 13))
def test_the_folded_matrix_is_equal_ripple_with_its_zeros(order):
    rng = np.random.default_rng(order)
    count = rng.integers(max(order - 1, 1))
    zeros = rng.uniform(1.05, 3, count) * rng.choice([-1, 1], count)
    matrix = chebyshev_prototype(order, 23, zeros).matrix
    assert not matrix[~folded_pattern(order, count)].any()
    s11 = np.abs(matrix_response(matrix, np.cos(np.linspace(0, np.pi, 4001)))[:, 0, 0])
    assert_allclose([s11[0], s11.max(), s11[-1]], 10 ** (-23 / 20), rtol=1e-6)
    assert np.abs(matrix_response(matrix, np.r_[zeros, 1e12])[:, 1, 0]).max() < 1e-8


def test_both_matrices_give_the_exact_response_of_a_narrow_asymmetric_filter():
    bands = [[9.990, 9.995], [9.998, 10.001], [10.004, 10.010]]
    result = wgdesign.synthesise(spec(passbands_ghz=bands, order=4, zeros=[1.4, 2.2]))
    f = np.linspace(9.98, 10.02, 401)
    exact, detuning = np.abs(result.response(f).s[:, 1, 0]), f / result.centre_ghz - result.centre_ghz / f
    assert_allclose(np.abs(matrix_response(result.matrix, detuning * 10 / 0.02)[:, 1, 0]), exact, atol=0.02)
    ports = np.zeros(12)
    ports[[0, 3]] = 1 / np.array(result.qe)
    inverse = np.linalg.inv(np.diag(ports) + 1j * (detuning[:, None, None] * np.eye(12) - result.k_matrix))
    assert_allclose(2 * np.abs(inverse[:, 3, 0]) / np.sqrt(np.prod(result.qe)), exact, atol=0.02)


def test_unloaded_q_gives_cohns_loss():
    g_sum = 2 * 0.8535 + 1.1039  # order 3, 20 dB
    loss_db = -wgdesign.synthesise(spec()).response([9.9995], unloaded_q=5000).s_db[0, 1, 0]
    assert loss_db == pytest.approx(4.343 * g_sum / (0.02 * 5000), rel=0.01)


@pytest.mark.parametrize(
    ("order", "zeros"),
    [(4, [-4.0, -2.0, 1.7, 5.0]), (4, [-2.0, 1.7, 5.0]), (6, [-1.5, 1.5, "0.9j", "-0.9j"]), (3, ["1+1j", "1-1j", 2.0])],
)
def test_n_zeros_and_complex_ones_by_an_analysis_of_the_matrix_alone(order, zeros):
    matrix = wgdesign.synthesise(spec(order=order, zeros=zeros, return_loss_db=22)).matrix
    resonators, ports = np.diag([0, *[1] * order, 0]), np.diag([1, *[0] * order, 1])

    def inverse(omega):
        return np.linalg.inv(matrix + np.multiply.outer(omega, resonators) - 1j * ports)

    assert np.abs(1 + 2j * inverse(np.linspace(-1, 1, 4001))[:, 0, 0]).max() == pytest.approx(
        10 ** (-22 / 20), rel=1e-5
    )
    assert np.abs(inverse(np.array([complex(zero) for zero in zeros]))[:, -1, 0]).max() < 1e-8


def test_extracted_poles_put_back_together_give_the_prototype():
    zeros, omega = [1.9, 1.4, -1.6], np.linspace(-2.53, 2.53, 41)
    poles, matrix = chebyshev_poles(7, 20, zeros, [0, 1, 0])
    network = as_network(omega + 10, -matrix_response(matrix, omega), "")
    for pole in reversed(poles):
        y, turn = pole.residue / (1j * (omega - pole.zero)), np.exp(-1j * pole.angle_rad)
        s = np.stack([-y, 2 * turn + 0 * y, 2 * turn + 0 * y, -y * turn**2], axis=1) / (2 + y[:, None])
        section = as_network(omega + 10, s.reshape(-1, 2, 2), "")
        network = network ** section.flipped() if pole.port else section**network
    expected = matrix_response(chebyshev_prototype(7, 20, zeros).matrix, omega)
    assert np.abs(network.s) == pytest.approx(np.abs(expected), abs=1e-4)


def test_rhodes_inverters_between_half_wave_lines_are_equal_ripple_across_a_wide_band():
    line = HalfWave.across(9.2, 10.8, 22.86)
    f_ghz = np.linspace(9.1, 10.9, 901)
    ratio = phase_constant(f_ghz, 22.86) / line.beta0
    cosine, sine, chain = np.cos(np.pi * ratio), 1j * np.sin(np.pi * ratio), np.eye(2)
    for number, k in enumerate(line.inverters(7, 20)):
        if number:
            chain = chain @ np.stack([cosine, sine, sine, cosine], axis=1).reshape(-1, 2, 2)
        k = k * ratio ** (0.5 if number in (0, 7) else 1)  # the prototype's own law: the ports do not scale
        chain = chain @ np.stack([0 * ratio, 1j * k, 1j / k, 0 * ratio], axis=1).reshape(-1, 2, 2)
    a, b, c, d = chain.reshape(-1, 4).T
    reflection = np.abs((a + b - c - d) / (a + b + c + d))
    # The prototype is a series in the bandwidth, so at 16 % it is a start and not exact.
    assert reflection[argrelmax(reflection)] == pytest.approx([0.1] * 6, abs=0.025)
    assert f_ghz[reflection < 0.1][[0, -1]] == pytest.approx([9.2, 10.8], abs=0.05)


def test_the_printed_resonators_and_couplings_rebuild_a_filter_with_one_zero(tmp_path):
    (tmp_path / "one_zero.toml").write_text(
        "passbands_ghz = [9.9, 10.1]\norder = 3\nzeros = [2.0]\nreturn_loss_db = 20"
    )
    lines = map(str.split, run("synth", tmp_path / "one_zero.toml").out.splitlines())
    printed = {
        words[0]: float(words[1])
        for words in lines
        if len(words) == 2 and words[0][0] in "PR" and words[0][1].isdigit()
    }
    resonators_ghz = np.array([printed[f"R{number}"] for number in (1, 2, 3)])
    k = np.array([[printed.get(f"R{min(i, j)}-R{max(i, j)}", 0) for i in (1, 2, 3)] for j in (1, 2, 3)])
    loading = np.diag([1 / printed["P1"], 0, 1 / printed["P2"]])
    reflections = []
    for f_ghz in np.linspace(9.9, 10.1, 201):
        circuit = 1j * (np.diag(f_ghz / resonators_ghz - resonators_ghz / f_ghz) - k) + loading
        reflections.append(abs(1 - 2 * loading[0, 0] * np.linalg.inv(circuit)[0, 0]))
    assert -20 * np.log10(max(reflections)) == pytest.approx(20, abs=0.1)
    as_json = json.loads(run("synth", tmp_path / "one_zero.toml", "--json").out)
    assert as_json["all_resonators_ghz"] == pytest.approx(resonators_ghz, abs=1e-5)
