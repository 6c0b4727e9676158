"""`compare` and `tune` on a diplexer: from a three-port sweep, and from one channel at a time."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from simulated_bench import Bench, as_built, is_in_spec, on_the_bench, random_errors_mm, turned
from support import DIPLEXER, DIPLEXER_GHZ, STANDARD_OPTIONS, changed, perfect_sweep, plain_row, run, true_s

import wgdesign
from wgdesign._common.sparameters import touchstone_text
from wgdesign._report.bench import tuning_headline


@pytest.fixture(scope="module")
def design(designed):
    return designed("diplexer")


@pytest.fixture
def folder(tmp_path):
    shutil.copy(DIPLEXER / "design.json", tmp_path)
    return tmp_path


def sweep(part, rng, ports=(0, 1, 2)):
    own = list(ports)
    return on_the_bench(DIPLEXER_GHZ, true_s(part)[:, own][:, :, own], rng.uniform(0, 100, len(own)), rng, noise_db=-70)


def written(path, s):
    path.write_text(touchstone_text(DIPLEXER_GHZ, s, []))
    return path


def statuses(limits):
    return {(limit.channel, limit.from_port, limit.status) for limit in limits}


def test_a_three_port_file_of_a_good_part_passes(design, folder):
    result = run("compare", folder, written(folder / "good.s3p", true_s(design)), "--json")
    record = json.loads(result.out)
    assert result.status == 0 and record["passed"]
    assert [(band["channel"], band["passed"]) for band in record["bands"]] == [(1, True), (2, True)]
    assert record["port_lines_mm"] == pytest.approx([0, 0, 0], abs=0.05)
    assert "Channel 2: S31 solid" in (folder / "compare.html").read_text(encoding="utf-8")


def test_one_channel_shows_only_its_own_limits_from_the_common_port(design, folder):
    file = written(folder / "second.s2p", true_s(design)[:, ::2, ::2])
    result = run("compare", folder, file, "--channel", 2, "--json")
    record = json.loads(result.out)
    shown = {(limit["channel"], limit["from_port"], limit["status"]) for limit in record["limits"]}
    assert shown == {(2, 1, "pass"), (2, 2, "not measured"), (1, 1, "not measured"), (1, 3, "not measured")}
    assert result.status == 3
    assert record["reasons"] == ["channel 1 and the isolation between ports 2 and 3 were not measured"]
    assert {name[0] for name in record["dimension_errors_mm"]} == {"P", "M", "B"}
    assert set(record["detuning_mhz"]) == {"B1", "B2", "B3"}


def test_zeros_between_the_channels_ports_are_no_measurement_of_their_isolation(design, folder):
    assembled = true_s(design).copy()
    assembled[:, 1, 2] = assembled[:, 2, 1] = 0
    result = wgdesign.compare(design, written(folder / "assembled.s3p", assembled))
    assert result.reasons == ("the isolation between ports 2 and 3 was not measured",)
    assert [limit.swept for limit in result.limits] == [limit.from_port == 1 for limit in result.limits]


@pytest.mark.slow
def test_a_leak_between_the_channels_ports_fails_that_isolation_alone(design):
    leaking = true_s(design).copy()
    in_second_band = np.exp(-(((DIPLEXER_GHZ - 10.42) / 0.02) ** 2))
    leaking[:, 1, 2] = leaking[:, 2, 1] = leaking[:, 1, 2] + 0.06 * in_second_band
    result = wgdesign.compare(design, replace(perfect_sweep(design, DIPLEXER_GHZ), s=leaking))
    assert statuses(result.limits) == {(1, 1, "pass"), (1, 3, "FAIL"), (2, 1, "pass"), (2, 2, "pass")}


def test_a_deep_screw_is_found_in_its_own_channel_with_the_ports_exchanged(design):
    part = as_built(design, {"B2.screw": 0.4})
    advice = wgdesign.tune(design, sweep(part, np.random.default_rng(0), ports=(0, 2, 1)))
    assert advice.state == "turn" and advice.backwards
    assert next(iter(advice.screw_moves_mm)) == "B2.screw"
    assert advice.screw_moves_mm["B2.screw"] == pytest.approx(-0.4, abs=0.1)


def test_a_band_above_the_single_mode_is_judged_on_its_own_channel_with_the_ports_exchanged(design):
    channels = design.spec.model_dump(exclude_unset=True, exclude_none=True)["channel"]
    first = channels[0] | {"stopband": [*channels[0]["stopband"], {"ghz": [13.8, 14.0], "rejection_db": 20}]}
    with_a_harmonic = replace(design, spec=changed(design, channel=[first, channels[1]]))
    high_ghz = np.linspace(13.75, 14.05, 61)
    high_s = np.tile(np.array([[0.1, 0.9, 0.01], [0.9, 0.1, 0.01], [0.01, 0.01, 0.9]]), (len(high_ghz), 1, 1))
    s = np.concatenate([true_s(design), high_s])[:, [0, 2, 1]][:, :, [0, 2, 1]]
    exchanged = replace(perfect_sweep(design, DIPLEXER_GHZ), f_ghz=np.append(DIPLEXER_GHZ, high_ghz), s=s)
    for judge in (wgdesign.compare, wgdesign.tune):
        assert [limit.low_ghz for limit in judge(with_a_harmonic, exchanged).limits if limit.status != "pass"] == [13.8]


def test_a_channel_at_a_time_brings_a_part_into_spec_but_never_calls_it_done(design):
    rng = np.random.default_rng(1)
    part = as_built(design, random_errors_mm(design, rng) | {"A2.screw": 0.4, "B1.screw": 0.5})
    assert not is_in_spec(part)
    for channel, letter in ((1, "A"), (2, "B")):
        advice = wgdesign.tune(design, sweep(part, rng, ports=(0, channel)), channel=channel)
        assert (advice.state, advice.channel) == ("turn", channel)
        assert {name[0] for name in advice.screw_moves_mm} == {letter}
        part = turned(part, advice.screw_moves_mm, rng)
    assert is_in_spec(part)
    advice = wgdesign.tune(design, sweep(part, rng, ports=(0, 2)), channel=2, previous=advice)
    assert advice.state == "incomplete"
    assert tuning_headline(advice).startswith("Nothing to turn in channel 2: it meets its limits")


@pytest.mark.slow
def test_the_standards_take_the_adapters_off_one_channel(design):
    rng = np.random.default_rng(2)
    bench = Bench.at_random(design, rng, most_vswr=1.4)
    through_adapters = bench.sweep(DIPLEXER_GHZ, true_s(design)[:, :2, :2], rng, noise_db=-70)
    result = wgdesign.compare(
        design, through_adapters, channel=1, **bench.standards(DIPLEXER_GHZ, 10.0, rng, noise_db=-70)
    )
    assert {status for channel, port, status in statuses(result.limits) if (channel, port) == (1, 1)} == {"pass"}
    assert result.diagnosis.port_lines_mm == pytest.approx((0, 0), abs=0.1)


@pytest.mark.slow
def test_a_sweep_of_the_other_channel_does_not_fit(design):
    result = wgdesign.compare(design, sweep(design, np.random.default_rng(3), ports=(0, 2)), channel=1)
    assert not result.diagnosis.fits


@pytest.mark.parametrize("command", ["compare", "tune"])
def test_a_sweep_that_does_not_suit_the_part_gets_one_message(design, folder, command):
    two_port = written(folder / "first.s2p", true_s(design)[:, :2, :2])
    three_port = written(folder / "whole.s3p", true_s(design))
    for arguments, words in (
        ([two_port], "first.s2p: has two ports, and this design is a diplexer; say which channel"),
        ([two_port, "--channel", 3], "channel: must be 1 or 2, not 3"),
        ([three_port, *STANDARD_OPTIONS], "whole.s3p: has three ports, and the standards apply to a two-port sweep"),
        ([three_port, "--three-ports", 1, 2, 4], "ports 1, 2 and 4 were asked for, but the file has 1, 2, 3"),
    ):
        result = run(command, folder, *arguments)
        assert result.status == 2 and words in result.err


def test_a_filter_takes_neither_a_channel_nor_three_ports(design):
    row = plain_row()
    with pytest.raises(wgdesign.InputError, match="channel: is only for a diplexer"):
        wgdesign.compare(row, perfect_sweep(row), channel=1)
    with pytest.raises(wgdesign.InputError, match="only a diplexer's have three ports"):
        wgdesign.compare(row, perfect_sweep(design, DIPLEXER_GHZ))
