"""`tune --vna` and `compare --vna`, through real PyVISA to a stand-in analyser on the loopback address."""

import json
import os
import re
import signal
import socket
import subprocess
import sys
from contextlib import closing
from dataclasses import replace
from itertools import islice
from types import SimpleNamespace

import numpy as np
import pytest
from live_bench import PartOnTheBench, live_events, next_advice, page_title, tune_by_hand, wait_for
from simulated_bench import as_built, is_in_spec, on_the_bench
from stand_in_analyser import IDENTITIES, UNCALIBRATED, StandIn
from support import browser_command, run, slow, stored

import wgdesign
from wgdesign._commands import live
from wgdesign._report.bench import bench_page
from wgdesign.measurement._sweeps.analyser import Analyser
from wgdesign.measurement._tuning.advice import bench_for
from wgdesign.measurement._tuning.following import Follower, TurnsLeft

F_GHZ = np.linspace(9, 11, 21)
ONE_WAY = np.random.default_rng(0).uniform(-0.3, 0.3, (len(F_GHZ), 4, 4, 2)) @ [1, 1j]  # S21 is not S12
IN_MID_SWEEP = {"PNA": "CALC1:DATA:SNP", "ZNA": "CALC1:DATA:SGR", "FieldFox": "CALC:DATA:SDATA"}


@pytest.fixture(scope="module")
def design(designed):
    return designed("paper_dual_band")


@pytest.fixture
def bench(design):
    return PartOnTheBench(design, seed=1, f_ghz=np.linspace(8.55, 8.95, 401))


@pytest.fixture(autouse=True)
def _no_pause_between_tries(monkeypatch):
    monkeypatch.setattr(live, "_RETRY_S", 0)


@pytest.mark.parametrize(
    ("model", "ports"),
    [*((model, ports) for model in IDENTITIES for ports in ([1, 2], [2, 1])), ("PNA", [4, 1, 3]), ("ZNA", [4, 1, 3])],
)
def test_each_parameter_is_read_into_its_place_and_no_setting_is_left_changed(model, ports):
    with StandIn(model, F_GHZ, lambda: ONE_WAY) as stand_in:
        before = stand_in.state
        with closing(Analyser(stand_in.address, ports, 5)) as analyser:
            sweep = analyser.sweep()
            assert (stand_in.state, stand_in.errors, stand_in.sweeps) == (before, [], 1)
    own = np.array(ports) - 1
    assert sweep.f_ghz == pytest.approx(F_GHZ)
    assert sweep.s == pytest.approx(ONE_WAY[:, own][:, :, own], abs=1e-6)


@pytest.mark.parametrize("model", ["PNA", "ZNA"])
def test_a_segmented_sweep_keeps_its_own_frequencies(model):
    with StandIn(model, F_GHZ**2 / 10, lambda: ONE_WAY) as stand_in:
        stand_in.settings["SENS:SWE:TYPE"] = "SEGM"
        with closing(Analyser(stand_in.address, [1, 2], 5)) as analyser:
            assert analyser.sweep().f_ghz == pytest.approx(F_GHZ**2 / 10)


@pytest.mark.parametrize("model", ["PNA", slow("ZNA"), slow("FieldFox")])
@pytest.mark.parametrize(("fault", "words"), [("silent", "no answer in time"), ("unplugged", "check the cable")])
def test_a_fault_in_mid_sweep_is_named_and_the_settings_are_put_back_after_it(model, fault, words):
    with StandIn(model, F_GHZ, lambda: ONE_WAY) as stand_in, closing(Analyser(stand_in.address, [1, 2], 1)) as analyser:
        before = stand_in.state
        stand_in.fault, stand_in.fault_at = fault, IN_MID_SWEEP[model]
        with pytest.raises(wgdesign.InputError, match=f"the analyser at {stand_in.address}: .*{words}"):
            analyser.sweep()
        assert stand_in.state != before
        stand_in.fault = None
        assert analyser.sweep().s == pytest.approx(ONE_WAY[:, :2, :2], abs=1e-6)
        assert stand_in.state == before


@pytest.mark.parametrize(
    ("model", "settings", "remedy"),
    [
        *((model, settings, "not calibrated") for model, settings in UNCALIBRATED.items()),
        ("PNA", {"SENS:AVER:STATE": "1"}, "turn it off"),
        ("FieldFox", {"SENS:AVER:COUN": "16"}, "turn it off"),
        ("ZNA", {"SENS:SWE:TYPE": "POW"}, "not sweeping frequency"),
        ("ZNA", {"INST:NSEL": "2"}, "only its channel 1"),
    ],
)
def test_settings_that_will_not_do_are_named_and_left_alone(model, settings, remedy):
    with StandIn(model, F_GHZ, lambda: ONE_WAY) as stand_in, closing(Analyser(stand_in.address, [1, 2], 5)) as analyser:
        stand_in.settings |= settings
        before = stand_in.state
        with pytest.raises(wgdesign.InputError, match=remedy):
            analyser.sweep()
        assert (stand_in.state, stand_in.sweeps) == (before, 0)


def test_a_driver_that_scikit_rf_lacks_is_not_blamed_on_the_cable(monkeypatch):
    monkeypatch.delattr("skrf.vi.vna.rohde_schwarz.ZNA")
    with (
        StandIn("ZNA", F_GHZ, lambda: ONE_WAY) as stand_in,
        closing(Analyser(stand_in.address, [1, 2], 5)) as analyser,
        pytest.raises(wgdesign.InputError, match="too old to have the ZNA driver"),
    ):
        analyser.sweep()


def test_an_address_with_no_known_analyser_gets_one_message(bench_part):
    with StandIn("PNA", F_GHZ, lambda: ONE_WAY) as stand_in:
        stand_in.identity = "Other,Model 1,0,0"
        assert "there is no driver for 'Other" in run("compare", bench_part, "--vna", stand_in.address).err
    with socket.socket() as not_listening:
        not_listening.bind(("127.0.0.1", 0))
        result = run("compare", bench_part, "--vna", f"127.0.0.1:{not_listening.getsockname()[1]}", "--timeout-s", 1)
    assert result.status == 2 and "check the cable" in result.err
    assert "is no address" in run("compare", bench_part, "--vna", "two words").err


@pytest.mark.parametrize("model", ["PNA", slow("ZNA"), slow("FieldFox")])
def test_a_part_is_tuned_to_done_by_its_gauges(design, bench, model, tmp_path):
    bench.put_on(as_built(bench.part, {"R1.screw": 0.3, "R3.screw": 0.3}))
    assert not is_in_spec(bench.part)
    with StandIn(model, bench.f_ghz, bench.measure) as stand_in:
        before = stand_in.state
        with live_events(design, stand_in, tmp_path) as events:
            advice, turns = tune_by_hand(bench, events)
        assert (stand_in.state, stand_in.errors) == (before, [])
    assert advice.done and is_in_spec(bench.part)
    files = sorted((tmp_path / "sweeps").iterdir())
    assert len(files) == turns + 1 and files[-1].name == advice.measurement.name
    assert wgdesign.tune(design, files[-1]).limits == advice.limits


@pytest.mark.slow
def test_watching_goes_on_after_each_fault(design, bench, tmp_path):
    bench.put_on(design)
    with StandIn("PNA", bench.f_ghz, bench.measure) as stand_in, live_events(design, stand_in, tmp_path, 1) as events:
        for fault, words in (("silent", "no answer"), ("unplugged", "cable"), (None, "not calibrated")):
            stand_in.fault = fault
            stand_in.settings["SENS:CORR"] = "1" if fault else "0"
            assert words in str(next(events))
            stand_in.fault = None
            stand_in.settings["SENS:CORR"] = "1"
            assert next_advice(events).done


def test_a_gauge_follows_its_screw_and_a_torn_sweep_gives_no_advice(design, bench, tmp_path):
    pitch_mm = design.screws["R3.screw"].pitch_mm
    bench.put_on(as_built(design, {"R3.screw": 0.5}))
    with StandIn("ZNA", bench.f_ghz, bench.measure) as stand_in, live_events(design, stand_in, tmp_path) as events:
        first = next_advice(events)
        bench.put_on(as_built(design, {"R3.screw": 0.25}))
        torn, whole, advice = islice(events, 3)
    assert [type(event) for event in (torn, whole, advice)] == [TurnsLeft, TurnsLeft, wgdesign.Tuning]
    turns = [event.screw_turns["R3.screw"] for event in (first, whole, advice)]
    assert turns == pytest.approx(np.array([-0.5, -0.25, -0.25]) / pitch_mm, rel=0.15)
    page = bench_page(design, whole, live=True, with_gauges=True)
    gauges = re.findall(r'class="gauge (\w+)".*?>([\w-]+)</text>.*?d="M0,0H(\S+)"', page, re.DOTALL)
    assert len(gauges) == len(design.screws)
    assert min(gauges, key=lambda gauge: float(gauge[2]))[:2] == ("out", "R3")


@pytest.mark.parametrize("points", [101, 1601])
@pytest.mark.parametrize("noise_db", [-50, -80])
def test_noise_is_no_change_but_a_sixteenth_of_a_turn_is(design, points, noise_db):
    f_ghz, rng = np.linspace(*design.spec.centre_ghz * np.array([0.96, 1.04]), points), np.random.default_rng(0)
    s = design.response(f_ghz).s
    sweeps = [on_the_bench(f_ghz, s, np.zeros(2), rng, noise_db=noise_db) for _ in range(21)]
    assert sum(map(live.has_changed, sweeps, sweeps[1:])) <= 1
    moved = as_built(design, {"R3.screw": design.screws["R3.screw"].pitch_mm / 16}).response(f_ghz).s
    assert live.has_changed(sweeps[0], replace(sweeps[1], s=sweeps[1].s - s + moved))


def test_noise_does_not_move_the_gauges(design, bench):
    bench.put_on(as_built(design, {"R3.screw": 0.5}))
    s = bench.part.response(bench.f_ghz).s
    steady, *later = (on_the_bench(bench.f_ghz, s, np.zeros(2), bench.rng, noise_db=-50) for _ in range(6))
    advice = wgdesign.tune(design, steady)
    follower = Follower.of(bench_for(design), advice, steady)
    for sweep in later:
        assert follower.turns_left(sweep).screw_turns == pytest.approx(advice.screw_turns, abs=1 / 32)


def test_a_change_in_a_deep_rejection_alone_is_a_change(design, bench):
    steady = on_the_bench(bench.f_ghz, np.full((len(bench.f_ghz), 2, 2), 1e-3), np.zeros(2), bench.rng, noise_db=-100)
    assert live.has_changed(steady, replace(steady, s=1.5 * steady.s))


@pytest.mark.slow
def test_a_slow_drift_and_a_narrower_if_bandwidth_each_get_new_advice(design, bench, tmp_path):
    bench.put_on(design)
    drift = SimpleNamespace(step=0, gain=1)

    def measure():
        drift.gain -= drift.step
        return drift.gain * bench.measure()

    with StandIn("PNA", bench.f_ghz, measure) as stand_in, live_events(design, stand_in, tmp_path) as events:
        next_advice(events)
        bench.noise_db -= 10
        assert isinstance(next(events), wgdesign.Tuning)
        drift.step = 0.001  # too little to notice between two sweeps
        assert isinstance(next(events), wgdesign.Tuning) and drift.gain > 0.99


def test_compare_and_one_round_of_tune_save_the_sweep_that_they_judge(design, bench, tmp_path):
    bench.put_on(design)
    with StandIn("FieldFox", bench.f_ghz, bench.measure) as stand_in:
        compared = run("compare", stored(design, tmp_path), "--vna", stand_in.address, "--serial", "7", "--json")
    record = json.loads(compared.out)
    assert (compared.status, record["serial"]) == (0, "7") and (tmp_path / "sweeps" / record["file"]).is_file()
    short_ghz = bench.f_ghz[bench.f_ghz < design.spec.passbands_ghz[-1][-1] * 0.999]
    with StandIn("PNA", short_ghz, lambda: bench.measure()[: len(short_ghz)]) as stand_in:
        tuned = run("tune", tmp_path, "--vna", stand_in.address, "--once")
    assert tuned.status == 3 and "set the analyser to sweep from" in tuned.err


@pytest.mark.slow
def test_a_part_that_is_never_left_alone_gets_no_verdict(bench_part):
    rng = np.random.default_rng(0)
    with StandIn("ZNA", F_GHZ, lambda: np.full_like(ONE_WAY, rng.uniform(0.1, 0.4))) as stand_in:
        result = run("compare", bench_part, "--vna", stand_in.address)
    assert result.status == 2 and "no two sweeps agree" in result.err


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="it sends Ctrl-C as a signal")
def test_a_real_browser_follows_the_live_page_until_ctrl_c(design, bench, tmp_path):
    page, profile = stored(design, tmp_path) / "tune.html", tmp_path / "profile"
    browser = browser_command(profile)
    bench.put_on(as_built(design, {"R3.screw": 0.3}))
    with StandIn("PNA", bench.f_ghz, bench.measure) as stand_in:
        before = stand_in.state
        command = [sys.executable, "-m", "wgdesign", "tune", tmp_path, "--vna", stand_in.address, "--json"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as tuning:
            try:
                wait_for(page.exists)
                with page_title(browser, page, profile) as title:
                    wait_for(lambda: title().startswith("Turn"))
                    stand_in.settings |= UNCALIBRATED["PNA"]
                    wait_for(lambda: title().startswith("Waiting"))
                    bench.put_on(design)
                    stand_in.settings["SENS:CORR"] = "1"
                    wait_for(lambda: title().startswith("Done"))
            finally:
                tuning.send_signal(signal.SIGINT)
            assert [json.loads(line)["state"] for line in tuning.stdout] == ["turn", "done"]
        assert (tuning.returncode, stand_in.state) == (0, before)
