"""openEMS as a second opinion, and how its stopbands are judged."""

import os
from dataclasses import replace

import numpy as np
import pytest
from support import DIPLEXER, datasheet, plain_tee, run, spec

import wgdesign
from wgdesign._commands.checking import against_the_prediction
from wgdesign._common.messages import silent
from wgdesign._common.units import phase_constant
from wgdesign._design.result.design import part_of, sweeps_of
from wgdesign._report.tables import verification_line
from wgdesign.export._solvers.openems import OpenemsRun, find_python, pocket_script, run_script
from wgdesign.export._solvers.verification import compare_solvers
from wgdesign.solver._pocket import Pocket, Post, Wall
from wgdesign.solver._solution import solve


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


@pytest.mark.slow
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


@pytest.mark.slow
@pytest.mark.usefixtures("openems_python")
@pytest.mark.parametrize(("refine", "mesh_error_mhz"), [(0.5, [24, 8.7]), (1, [6, 2.2])])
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


def as_if_from_openems(design, changed=None, noise=0.0):
    """The prediction, with its transmission changed by a function of the frequency."""
    f_ghz = sweeps_of(design).other_solvers_ghz
    s = part_of(design).lossless.s(f_ghz)
    if changed:
        s[:, 1, 0] = changed(f_ghz, s[:, 1, 0])
    return against_the_prediction(design, OpenemsRun("", s, np.full(s.shape, noise)))


def outcomes(result):
    return [str(check.outcome) for check in result.stopbands]


@pytest.mark.parametrize(("change_db", "outcome"), [(1, "agrees"), (-1, "agrees"), (6, "differs"), (-6, "differs")])
def test_a_stopband_that_is_not_as_predicted_fails_the_whole(designed, change_db, outcome):
    design = designed("hot")
    lower, _ = design.spec.stopband

    def changed(f_ghz, s21):
        return np.where(f_ghz < lower.ghz[1] + 0.01, s21 * 10 ** (-change_db / 20), s21)

    result = as_if_from_openems(design, changed)
    assert outcomes(result) == [outcome, "agrees"]
    assert result.agrees == (outcome == "agrees")
    check = result.stopbands[0]
    assert check.solved_ghz == lower.ghz
    at_the_edge = design.response([lower.ghz[1]], lossless=True).s_db[0, 1, 0]
    assert (check.predicted_db, check.openems_db) == pytest.approx((-at_the_edge, change_db - at_the_edge), abs=0.01)


def test_rejection_under_the_noise_is_neither_confirmed_nor_denied(designed):
    noise = 0.1
    result = as_if_from_openems(designed("hot"), lambda _, s21: np.where(abs(s21) < noise, noise / 2, s21), noise)
    assert outcomes(result) == ["in the noise"] * 2
    assert [check.openems_db for check in result.stopbands] == pytest.approx([-20 * np.log10(1.5 * noise)] * 2)
    assert [check.noise_floor_db for check in result.stopbands] == pytest.approx([20, 20])
    assert result.agrees
    assert "deeper than openEMS can show" in verification_line(result)
    assert "deeper" not in verification_line(as_if_from_openems(designed("hot")))


def test_what_lies_outside_the_single_mode_is_said_to_be_unchecked(designed):
    design = designed("hot")
    bands_ghz = ([0, 9.0], [12.4, 16], [18.6, 19])
    wider = datasheet(stopband=[{"ghz": ghz, "rejection_db": 30} for ghz in bands_ghz])
    result = as_if_from_openems(replace(design, spec=wider))
    cutoff_ghz = 6.5571
    assert result.stopbands[0].solved_ghz == pytest.approx((1.02 * cutoff_ghz, 9.0), abs=0.01)
    assert result.stopbands[1].solved_ghz == pytest.approx((12.4, 1.995 * cutoff_ghz), abs=0.01)
    assert outcomes(result)[2:] == ["not solved"]
    assert "was not checked" in verification_line(result)
    assert "not checked" not in verification_line(as_if_from_openems(design))


def test_a_diplexers_isolation_is_checked_from_both_other_ports(designed):
    checks = as_if_from_openems(designed("diplexer")).stopbands
    assert {(check.channel, check.from_port) for check in checks} == {(1, 1), (1, 3), (2, 1), (2, 2)}


@pytest.mark.slow
@pytest.mark.usefixtures("openems_python")
def test_openems_finds_the_same_rejection(designed, tmp_path):
    wgdesign.save(designed("hot"), tmp_path)
    result = wgdesign.verify(tmp_path, refine=0.7)
    assert outcomes(result) == ["agrees"] * 2
    assert all(abs(check.openems_db - check.predicted_db) < 1.5 for check in result.stopbands)
    assert "noise floor of openEMS" in (tmp_path / "verify.html").read_text(encoding="utf-8")
