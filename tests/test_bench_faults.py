"""Benches that are not perfect: the files in data/faults, and others of each kind."""

import json
import shutil
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from simulated_bench import as_built, is_in_spec, on_the_bench, swept
from support import DATA, FORWARD, perfect_sweep, plain_row, run

import wgdesign
from wgdesign._design.machining.nearby import NearbyParts
from wgdesign._design.result.design import part_of
from wgdesign._design.result.judging import nominal_verdict
from wgdesign._report.bench import tuning_headline
from wgdesign.measurement._sweeps.noise import averaged, noise_of
from wgdesign.measurement._tuning.advice import bench_for

FAULTS = DATA / "faults"
STANDARDS = {"thru": FAULTS / "thru_shifted.s2p", "reflect": FAULTS / "reflect.s2p", "line": FAULTS / "line.s2p"}
TRANSMISSIONS = 1 - np.eye(2)


@cache
def stored(name):
    return wgdesign.load_design(FAULTS / name)


def has_moves(advice):
    return any(advice.screw_moves_mm.values())


def statuses(result, quantity):
    return {limit.status for limit in result.limits if limit.quantity == quantity}


def with_gain(data, gain_db, elements=TRANSMISSIONS):
    return replace(data, s=data.s * 10 ** (elements * np.reshape(gain_db, (-1, 1, 1)) / 20))


def with_leak(data, attenuation_db):
    leak = 10 ** (-attenuation_db / 20) * np.exp(-2j * np.pi * data.f_ghz * 3)
    return replace(data, s=data.s + leak[:, None, None] * TRANSMISSIONS)


def noisy(design, noise_db=-70):
    f_ghz = np.linspace(8.4, 10.6, 1101)
    return on_the_bench(f_ghz, design.response(f_ghz).s, np.zeros(2), np.random.default_rng(0), noise_db=noise_db)


def with_loss_margin(margin_db, **keys):
    loss_db = plain_row(**keys).verdict.passbands[0].insertion_loss_db
    return plain_row(insertion_loss_db=loss_db + margin_db, **keys)


@pytest.mark.parametrize(("name", "has_gain"), [("lossy", False), ("lossy_with_gain", True)])
def test_a_lossy_part_fails_even_where_the_transmission_reads_high(name, has_gain):
    compared = wgdesign.compare(stored("screws"), FAULTS / f"{name}.s2p")
    advice = wgdesign.tune(stored("screws"), FAULTS / f"{name}.s2p")
    assert compared.reasons[0].startswith("insertion loss is 0.17 dB over")
    assert (advice.state, has_moves(advice)) == ("out of reach", False)
    for notes in (compared.diagnosis.notes, advice.notes):
        assert any("0.30 dB higher" in note and "calibration" in note for note in notes) == has_gain


@pytest.mark.parametrize(
    "form", ["both ways", "one way", "forward only", "magnitudes", "all four", "in the band only", "sloping"]
)
def test_no_kind_of_gain_lets_a_lossy_part_pass(form):
    design = with_loss_margin(-0.05, hardware={"q_fraction": 0.3})
    data = noisy(design)
    gains_db = {
        "in the band only": 0.2 * np.exp(-(((data.f_ghz - 10) / 0.07) ** 2)),
        "sloping": 0.2 - 2 * np.clip(data.f_ghz - 10, -0.1, 0.1),
    }
    elements = {"one way": np.array([[0, 0], [1, 0]]), "all four": np.ones((2, 2))}
    data = with_gain(data, gains_db.get(form, 0.2), elements.get(form, TRANSMISSIONS))
    if form == "forward only":
        data = replace(data, s=data.s * FORWARD, measured=FORWARD)
    if form == "magnitudes":
        data = replace(data, s=np.abs(data.s) + 0j, has_phase=False)
    assert statuses(wgdesign.compare(design, data), "insertion loss") == {"FAIL"}


def test_a_sweep_that_gives_out_power_is_no_pass_though_the_spec_has_no_limit_on_loss():
    design = plain_row()
    assert wgdesign.compare(design, with_gain(noisy(design), 0.1)).passed
    result = wgdesign.compare(design, with_gain(noisy(design), 0.6))
    assert "more power comes out than goes in" in result.reasons[0]


def test_a_transmission_that_reads_a_little_low_is_forgiven_but_a_lossy_cavity_or_line_is_not():
    design = with_loss_margin(0.03)
    data = noisy(design)
    assert wgdesign.compare(design, with_gain(data, -0.1)).passed
    assert not wgdesign.compare(design, with_gain(data, -0.3)).passed
    assert not wgdesign.compare(design, with_gain(data, -0.1, np.ones((2, 2)))).passed
    parts = NearbyParts.around(part_of(design))
    by_length = parts.at(parts.no_errors()).by_dimensions(data.f_ghz)
    for cavity in ("R1", "R2"):  # an imaginary length is a loss in that cavity alone
        column = [dimension.name for dimension in parts.dimensions].index(f"{cavity}.length")
        lossier = data.s - 0.007j * by_length[..., column]
        in_band = np.abs(data.f_ghz - 10) < 0.05
        assert 0.04 < 20 * np.log10(np.abs(data.s[in_band, 1, 0]).min() / np.abs(lossier[in_band, 1, 0]).min()) < 0.12
        assert not wgdesign.compare(design, replace(data, s=lossier)).passed


def test_a_lossy_cavity_that_looks_like_tracking_still_counts():
    fitter = bench_for(stored("screws")).fitter
    data = swept(stored("screws"), np.random.default_rng(0), -70)
    lines = data.s / stored("screws").response(data.f_ghz).s
    by_length = fitter.family.at(fitter.family.no_errors()).by_dimensions(data.f_ghz)
    column = [dimension.name for dimension in fitter.family.dimensions].index("R5.length")
    fitted = fitter.fit(replace(data, s=data.s - 0.02j * by_length[..., column] * np.exp(1j * np.angle(lines))))
    assert fitted.line_loss_db == pytest.approx(-fitted.level_db) and fitted.line_loss_db > 0.03


def test_a_gain_at_the_band_edges_alone_does_not_hide_their_loss():
    design = with_loss_margin(-0.05, passbands_ghz=[[9.88, 10.12]], return_loss_db=5, hardware={"q_fraction": 0.3})
    data = noisy(design)
    at_the_edges_db = 0.3 * np.exp(-(((np.abs(data.f_ghz - 10) - 0.12) / 0.02) ** 2))
    assert statuses(wgdesign.compare(design, with_gain(data, at_the_edges_db)), "insertion loss") == {"FAIL"}


def test_loss_in_the_lines_does_not_flatter_a_rejection():
    worst_db = plain_row().verdict.limits[1].worst
    design = plain_row(stopband=[{"ghz": [8.5, 9.4], "rejection_db": worst_db + 0.2}])
    lossy_lines = with_gain(noisy(design, -100), -0.5, np.ones((2, 2)))
    assert statuses(wgdesign.compare(design, lossy_lines), "rejection") == {"FAIL"}


@pytest.mark.parametrize(("name", "leak_db", "state"), [("leak_strong", 44, "out of reach"), ("leak_weak", 50, "done")])
def test_a_leak_is_named_and_no_screw_is_moved(name, leak_db, state):
    advice = wgdesign.tune(stored("screws"), FAULTS / f"{name}.s2p")
    assert (advice.state, has_moves(advice), advice.leak_db) == (state, False, pytest.approx(leak_db, abs=0.5))
    assert f"a leak of about -{leak_db} dB" in advice.notes[0]
    assert ("leak" in tuning_headline(advice)) == (state != "done")


@pytest.mark.slow
def test_a_leaking_part_is_still_tuned_for_what_its_screws_can_cure():
    design = stored("screws")
    part = as_built(design, {"R2.screw": 0.4})
    data = swept(part, np.random.default_rng(0), -80)
    advice = wgdesign.tune(design, with_leak(data, 40))
    assert advice.screw_moves_mm == pytest.approx(wgdesign.tune(design, data).screw_moves_mm, abs=0.08)
    assert (advice.state, advice.leak_db) == ("out of reach", pytest.approx(40, abs=1))
    assert not is_in_spec(part) and is_in_spec(as_built(part, advice.screw_moves_mm))


@pytest.mark.slow
@pytest.mark.parametrize(("error_mm", "blamed"), [(0.04, "A leak"), (0.5, "R2.length is to blame")])
def test_a_dimension_is_blamed_only_if_the_part_would_fail_without_its_leak(error_mm, blamed):
    data = swept(as_built(stored("row"), {"R2.length": error_mm}), np.random.default_rng(0), -80)
    advice = wgdesign.tune(stored("row"), with_leak(data, 42))
    assert blamed in tuning_headline(advice)
    assert any("a leak of about" in note for note in advice.notes)  # a second cut would not cure it


def test_a_part_that_passes_with_a_leak_is_not_turned_for_more_margin():
    design = stored("screws")
    part = as_built(design, {"R2.screw": 0.25})
    return_loss_db = min(band.return_loss_db for band in nominal_verdict(design.spec, part_of(part)).passbands)
    eased = [table.model_copy(update={"rejection_db": table.rejection_db - 5}) for table in design.spec.stopband]
    thin = replace(
        design, spec=design.spec.model_copy(update={"return_loss_db": return_loss_db - 0.5, "stopband": eased})
    )
    data = swept(part, np.random.default_rng(0), -80)
    tight, leaking = wgdesign.tune(thin, data), wgdesign.tune(thin, with_leak(data, 55))
    assert (tight.done, has_moves(tight), leaking.done, has_moves(leaking)) == (True, True, True, False)


@pytest.mark.parametrize("form", ["as saved", "forward only", "random phase"])
def test_a_leak_whose_phase_turns_quickly_is_not_averaged_away(form):
    design = stored("row")
    data = wgdesign.read_measurement(FAULTS / "leak_turning.s2p")
    if form == "forward only":
        data = replace(data, s=data.s * FORWARD, measured=FORWARD)
    if form == "random phase":
        rng = np.random.default_rng(0)
        data = swept(design, rng, -80)
        leak = 0.0045 * np.exp(2j * np.pi * rng.uniform(size=len(data.f_ghz)))
        data = replace(data, s=data.s + leak[:, None, None] * TRANSMISSIONS)
    result = wgdesign.compare(design, data)
    assert "FAIL" in statuses(result, "rejection") and not wgdesign.tune(design, data).done
    assert result.diagnosis.leak_db == pytest.approx(47, abs=0.5)


@pytest.mark.parametrize("step_deg", [0, 40, 90, 175])
def test_averaging_keeps_a_turning_signal_and_still_lowers_the_noise(step_deg):
    noise = 0.2 / np.sqrt(2) * np.random.default_rng(0).standard_normal((1000, 2)) @ [1, 1j]
    signal = np.exp(1j * np.radians(step_deg) * np.arange(1000))
    assert noise_of(signal + noise) == pytest.approx(0.2, rel=0.1)
    assert np.abs(averaged(signal + noise, 15, 0.2) - signal).mean() < 0.07


@pytest.mark.parametrize("noise_db", [-40, -60, -90])
def test_noise_and_a_miscut_part_are_no_leak(noise_db):
    part = as_built(stored("row"), {"Z1.length": 0.05, "R2.width": -0.03})
    data = swept(part, np.random.default_rng(1), noise_db)
    for form in (data, replace(data, s=np.abs(data.s) + 0j, has_phase=False)):
        assert wgdesign.compare(stored("row"), form).diagnosis.leak_db is None


@pytest.mark.parametrize("errors_mm", [{"R1-R2.width": -0.9}, {"R1-R3.width": 0.7}, {"P1-R1.width": 0.8}])
def test_no_move_is_expected_to_spoil_a_limit_that_passes(designed, errors_mm):
    design = designed("paper_dual_band")
    advice = wgdesign.tune(design, swept(as_built(design, errors_mm), np.random.default_rng(0)))
    assert advice.state == "out of reach"
    passing = [after for now, after in zip(advice.limits, advice.expected, strict=True) if now.status == "pass"]
    assert passing and min(after.margin for after in passing) >= 0


@pytest.mark.parametrize("is_converted", [False, True])
def test_the_uncertainties_cover_what_a_flange_out_of_line_does_to_the_standards(tmp_path, is_converted):
    if is_converted:
        options = [word for name, path in STANDARDS.items() for word in (f"--{name}", path)]
        run("convert", FAULTS / "adapters.s2p", tmp_path / "bare.s2p", *options)
        result = wgdesign.compare(stored("row"), wgdesign.read_measurement(tmp_path / "bare.s2p").network)
    else:
        result = wgdesign.compare(stored("row"), FAULTS / "adapters.s2p", **STANDARDS)
    found = result.diagnosis
    assert result.passed and max(map(abs, found.dimension_errors_mm.values())) > 0.02
    assert all(
        abs(mm) < 1.5 * found.equivalent_uncertainties_mm[name] for name, mm in found.dimension_errors_mm.items()
    )
    assert found.equivalent_uncertainties_mm["R2.length"] < 0.002


def test_a_return_loss_that_rests_on_standards_must_pass_by_more_than_a_flange():
    design = plain_row(return_loss_db=plain_row().verdict.limits[0].worst - 0.3)
    data = perfect_sweep(design)
    assert wgdesign.compare(design, data).passed
    assert "less than one flange joint" in wgdesign.compare(design, replace(data, by_standards=True)).reasons[0]


@pytest.mark.parametrize(("name", "is_named"), [("load_ordinary", True), ("load_good", False)])
def test_the_load_on_a_diplexers_third_port_is_allowed_for(name, is_named):
    found = wgdesign.compare(stored("diplexer"), FAULTS / f"{name}.s2p", channel=1).diagnosis
    assert not found.port_mismatch_suspected and max(map(abs, found.dimension_errors_mm.values())) < 0.005
    assert any("the load on port 3" in note for note in found.notes) == is_named


@pytest.mark.parametrize("command", ["compare", "tune"])
def test_a_sweep_of_the_other_channel_suggests_that_one_without_a_fit(tmp_path, monkeypatch, command):
    folder = shutil.copytree(FAULTS / "diplexer", tmp_path / "diplexer")
    monkeypatch.delattr("wgdesign.measurement._diagnosis.part_fit.PartFitter.fit")
    result = run(command, folder, FAULTS / "load_good.s2p", "--channel", 2)
    assert result.status == 3 and "try --channel 1" in result.out


@pytest.mark.parametrize(("drawn", "built", "celsius"), [(1, 0.45, 20), (0.6, 0.8, 20), (1, 0.5, 100), (0.7, 1, 20)])
def test_compare_measures_the_q_fraction_for_the_next_spec(drawn, built, celsius):
    design, other = (plain_row(hardware={"roughness_um": 1.6, "q_fraction": q}) for q in (drawn, built))
    part = part_of(other)
    data = perfect_sweep(design)
    data = replace(data, s=part.under(part.condition.at(celsius)).response.s(data.f_ghz))
    found = wgdesign.compare(design, data, measured_at_c=celsius).diagnosis
    assert found.q_fraction == pytest.approx(built, abs=0.005) and found.q_fraction <= 1
    assert max(map(abs, found.dimension_errors_mm.values())) < 0.001
    assert celsius != 20 or found.unloaded_q == pytest.approx(other.verdict.unloaded_q, rel=0.01)


def test_a_joint_on_polished_walls_is_within_the_uncertainties():
    design = plain_row()
    found = wgdesign.compare(design, perfect_sweep(plain_row(hardware={"q_fraction": 0.3}))).diagnosis
    assert found.q_fraction == pytest.approx(0.3, abs=0.005)
    assert 0.002 < abs(found.dimension_errors_mm["R2.length"]) < 1.5 * found.equivalent_uncertainties_mm["R2.length"]


def test_the_command_gives_the_q_fraction(tmp_path):
    folder = shutil.copytree(FAULTS / "row", tmp_path / "row")
    assert json.loads(run("compare", folder, FAULTS / "leak_turning.s2p", "--json").out)["q_fraction"] == 1
    assert "q_fraction, for [hardware]" in run("compare", folder, FAULTS / "leak_turning.s2p").out
