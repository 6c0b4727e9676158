"""`tune`, on simulated parts."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from blind_bench import Setup, trial
from live_bench import page_title, wait_for
from simulated_bench import as_built, common_errors_mm, is_in_spec, on_the_bench, random_errors_mm, swept, turned
from support import DATA, browser_command, perfect_sweep, run, slow, spec

import wgdesign
from wgdesign._common.units import wavenumber
from wgdesign._design.result.design import part_of
from wgdesign._design.result.judging import nominal_verdict
from wgdesign._report.bench import bench_page, tuning_headline, turns_text
from wgdesign._report.sweep_plot import _round_ticks
from wgdesign.measurement._sweeps.sweep import measurement_text, turned_round


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("paper_dual_band", {}),
        slow("triplet", {}),
        slow("two_channel", {}),
        ("paper_dual_band", {"forward_only": True}),
        slow("paper_dual_band", {"backwards": True}),
        slow("paper_dual_band", {"screws_mm": 0.7}),
    ],
)
def test_blind_parts_come_into_spec(designed, name, options):
    for seed in range(2):
        result = trial(designed(name), seed, Setup(**options))
        assert result.sweeps and not result.falsely_done


@pytest.mark.slow
def test_a_better_setting_half_a_travel_away_is_not_chased(designed):
    for seed in (6, 12):  # two parts whose best setting has some screws almost flush
        result = trial(designed("selective_two_bands"), seed, Setup())
        assert result.sweeps and not result.falsely_done


def test_a_screw_that_is_too_deep_is_backed_out_first(designed, saved, tmp_path):
    design, folder = designed("paper_dual_band"), shutil.copytree(saved("paper_dual_band"), tmp_path / "part")
    assert run("tune", folder, folder / "predicted.s2p").status == 0
    part = as_built(design, {"R3.screw": 0.2})
    (tmp_path / "a.s2p").write_text(measurement_text(swept(part, np.random.default_rng(0))))
    result = run("tune", folder, tmp_path / "a.s2p", "--json")
    record, pitch_mm = json.loads(result.out), design.screws["R3.screw"].pitch_mm
    assert result.status == 3
    assert next(iter(record["screw_moves_mm"].items())) == ("R3.screw", pytest.approx(-0.2, abs=0.02))
    assert sorted(map(abs, record["screw_moves_mm"].values()))[-2] < 0.05
    assert record["screw_turns"]["R3.screw"] == pytest.approx(-0.2 / pitch_mm, abs=0.1)
    truth = as_built(part, record["screw_moves_mm"])
    worst = [found.worst for found in nominal_verdict(truth.spec, part_of(truth)).limits]
    assert [found["worst"] for found in record["expected"]] == pytest.approx(worst, abs=0.5)
    assert re.search(r"R3.screw +out +(1/2|7/16|9/16) ", run("tune", folder, tmp_path / "a.s2p").out)
    assert "R4.screw" in run("tune", folder, tmp_path / "a.s2p", "--backwards").out.split("Screws,")[1].splitlines()[2]


def test_moves_that_went_too_far_make_the_next_ones_smaller(designed):
    """Every cavity is small, so the screws seem shallower than they are, and weaker."""
    design = designed("paper_dual_band")
    part = as_built(design, common_errors_mm(design, -0.02))
    first = wgdesign.tune(design, part.response())
    part = as_built(part, first.screw_moves_mm)
    alone, informed = (wgdesign.tune(design, part.response(), previous=previous) for previous in (None, first))
    assert 0.55 < informed.screw_turns["R3.screw"] / alone.screw_turns["R3.screw"] < 0.85
    assert is_in_spec(as_built(part, informed.screw_moves_mm))
    assert not is_in_spec(as_built(part, alone.screw_moves_mm))


def test_moves_that_fell_short_make_the_next_ones_larger(designed):
    """Every cavity is large, so the screws seem deeper than they are, and stronger."""
    design = designed("paper_dual_band")
    part = as_built(design, common_errors_mm(design, 0.02))
    first = wgdesign.tune(design, part.response())
    part = as_built(part, first.screw_moves_mm)
    alone, informed = (wgdesign.tune(design, part.response(), previous=previous) for previous in (None, first))
    assert 1.2 < informed.screw_turns["R3.screw"] / alone.screw_turns["R3.screw"] < 2
    assert "larger" in informed.notes[-1]
    turned_parts = (part_of(as_built(part, own.screw_moves_mm)) for own in (alone, informed))
    alone_db, informed_db = (nominal_verdict(design.spec, own).margin_db for own in turned_parts)
    assert informed_db > alone_db


@pytest.mark.parametrize("too_deep_mm", [0.25, 0])
def test_a_lopsided_part_shows_in_one_sweep_that_it_is_backwards(designed, too_deep_mm):
    design = designed("poles")
    data = swept(as_built(design, {"Z1.screw": too_deep_mm}), np.random.default_rng(0))
    assert not wgdesign.tune(design, data).backwards
    advice = wgdesign.tune(design, turned_round(data).network)
    assert advice.backwards
    assert not advice.port_mismatch_suspected
    assert advice.screw_moves_mm["Z1.screw"] == pytest.approx(-too_deep_mm, abs=0.05)


def test_a_lopsided_part_without_screws_shows_it_too():
    design = wgdesign.design(spec(order=3, zeros=[1.8]))
    data = swept(design, np.random.default_rng(0))
    assert not wgdesign.tune(design, data).backwards
    assert wgdesign.tune(design, turned_round(data)).backwards


@pytest.mark.slow
def test_coaxial_adapters_with_some_mismatch(designed):
    design, rng = designed("two_channel"), np.random.default_rng(4)
    part = as_built(design, random_errors_mm(design, rng))
    for _ in range(4):
        network = swept(part, rng).network
        adapter, through = network.copy(), 0.99 * np.exp(-1j * wavenumber(network.f / 1e9) * 60)
        adapter.s = np.stack([0.01 * through**2, through, through, -0.01 + 0 * through], axis=1).reshape(-1, 2, 2)
        part = turned(part, wgdesign.tune(design, adapter**network ** adapter.flipped()).screw_moves_mm, rng)
    assert is_in_spec(part)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "error_mm"), [("R1-R2.width", -0.9), ("R3.length", -0.7)])
def test_a_part_that_no_setting_can_save_names_its_fault(designed, name, error_mm):
    design = designed("paper_dual_band")
    advice = wgdesign.tune(design, swept(as_built(design, {name: error_mm}), np.random.default_rng(0)))
    assert advice.state == "out of reach"
    assert advice.blame == (name, pytest.approx(error_mm, rel=0.4))
    assert name in tuning_headline(advice)
    assert name != "R3.length" or "R3.screw" in advice.out_of_travel


@pytest.mark.slow
def test_no_advice_from_what_is_no_filter_and_no_pass_from_a_short_sweep(designed):
    design = designed("hot")
    short = wgdesign.tune(design, perfect_sweep(design, np.linspace(9.8, 10.2, 401)))
    assert (short.state, short.done, any(short.screw_moves_mm.values())) == ("incomplete", False, False)
    advice = wgdesign.tune(designed("paper_dual_band"), DATA / "not_filters" / "attenuator.s2p")
    assert (advice.state, advice.screw_moves_mm) == ("no fit", {})
    with pytest.raises(wgdesign.InputError, match="phase is missing"):
        wgdesign.tune(designed("paper_dual_band"), DATA / "forms" / "magnitude_cst.txt")


def test_a_part_without_screws_is_judged_and_blamed(designed):
    design = designed("hot")
    assert wgdesign.tune(design, design.response()).done
    advice = wgdesign.tune(design, as_built(design, {"R2.length": 0.5}).response())
    assert (advice.screw_moves_mm, advice.blame) == ({}, ("R2.length", pytest.approx(0.5, abs=0.05)))


@pytest.mark.parametrize("error_mm", [0.5, -0.5])
@pytest.mark.parametrize("skirts_only", [False, True])
def test_lines_are_found_though_the_passband_is_far_out_of_tune(designed, error_mm, skirts_only):
    design = designed("hot")
    f_ghz = np.linspace(9.66, 10.41, 401) if skirts_only else np.linspace(8.4, 11.6, 801)
    s = as_built(design, {"R2.length": error_mm}).response(f_ghz).s
    found = wgdesign.compare(design, on_the_bench(f_ghz, s, np.array([130, 45]), np.random.default_rng(0))).diagnosis
    assert found.port_lines_mm == pytest.approx((130, 45), abs=1)
    assert found.dimension_errors_mm["R2.length"] == pytest.approx(error_mm, abs=0.02)


def test_turns_are_written_in_sixteenths():
    assert [turns_text(turns) for turns in (0.02, -0.25, 1.0, 2.19)] == ["0", "1/4", "1", "2 3/16"]


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="it sends Ctrl-C as a signal")
def test_watching_waits_for_a_whole_file_and_a_browser_follows(designed, saved, tmp_path):
    design, folder, sweep = designed("paper_dual_band"), tmp_path / "part", tmp_path / "sweep.s2p"
    shutil.copytree(saved("paper_dual_band"), folder)
    text = measurement_text(swept(as_built(design, {"R3.screw": 0.2}), np.random.default_rng(0)))
    profile = tmp_path / "profile"
    command = [sys.executable, "-m", "wgdesign", "tune", folder, "--watch", tmp_path, "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as watcher:
        try:
            wait_for((folder / "tune.html").exists)
            with page_title(browser_command(profile), folder / "tune.html", profile) as title:
                wait_for(lambda: title().startswith("Waiting"))
                sweep.write_text(text[: text.index("\n", len(text) // 2) + 1])
                time.sleep(1)
                sweep.write_text(text)
                wait_for(lambda: title().startswith("Turn"))
                assert (folder / "tune.html").read_text(encoding="utf-8").count('class="screw out"') >= 1
                shutil.copyfile(folder / "predicted.s2p", tmp_path / "later.s2p")
                wait_for(lambda: title().startswith("Done"))
        finally:
            watcher.send_signal(signal.SIGINT)
        assert [json.loads(line)["state"] for line in watcher.stdout] == ["turn", "done"]
    assert watcher.returncode == 0
    assert "refresh" not in (folder / "tune.html").read_text(encoding="utf-8")


def test_the_plots_ticks_are_round_and_inside_it():
    assert _round_ticks(8.73, 10.37) == pytest.approx([9, 9.5, 10])


def test_a_part_is_not_done_while_noise_hides_a_rejection(designed):
    design = designed("ku_transmit")
    quiet, noisy = (wgdesign.tune(design, swept(design, np.random.default_rng(0), db)) for db in (-90, -45))
    assert (quiet.state, noisy.state) == ("done", "incomplete")
    assert "narrow the IF bandwidth" in noisy.notes[0]


def arrows(page):
    """For each screw that has an arrow: its words, and whether the arrow runs clockwise on the screen."""
    drawn = {}
    for screw in re.findall(r'<g class="screw .*?\n</g>', page, re.DOTALL):
        arc = re.search(r'<g([^>]*)><path class="arrow" d="M[^A]*A4,4 0 1 (\d) ([^"]*)"[^>]*/><path d="([^"]*)"', screw)
        if arc:
            transform, sweep_flag, end, head = arc.groups()
            assert (end, head) == ("4,0", "M2,-.3h4l-2,3.2z")  # at three o'clock, and pointing down: clockwise
            name, words = re.findall(r">([^<]+)</text>", screw)
            drawn[name] = words.split()[0], (sweep_flag == "1") != ("scale(-1 1)" in transform)
    return drawn


def test_the_arrow_is_clockwise_for_a_screw_that_must_go_in(designed):
    design = designed("paper_dual_band")
    advice = wgdesign.tune(design, as_built(design, {"R3.screw": 0.2, "R4.screw": -0.2}).response())
    drawn = arrows(bench_page(design, advice, live=False))
    assert (drawn["R3"], drawn["R4"]) == (("out", False), ("in", True))
