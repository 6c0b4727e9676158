"""Thru, reflect and line: the part comes back from between its adapters, and bad standards are named."""

import json
from dataclasses import replace

import numpy as np
import pytest
from simulated_bench import Bench
from support import BENCH, FORWARD, STANDARD_OPTIONS, run

import wgdesign
from wgdesign.measurement._sweeps import reader
from wgdesign.measurement._sweeps.sweep import at_points

F_GHZ = np.linspace(8.4, 11.6, 161)
QUARTER_WAVE_MM = 9.93  # at 10 GHz in WR-90


def bench_of(design, seed=0):
    return Bench.at_random(design, np.random.default_rng(seed), most_vswr=1.5)


def standards_of(design, seed=0, shim_mm=QUARTER_WAVE_MM, f_ghz=F_GHZ):
    return bench_of(design, seed).standards(f_ghz, shim_mm, np.random.default_rng(seed), noise_db=-120)


def corrected(design, standards, seed=0):
    """The corrected sweep, and its largest distance from the part's own S."""
    sweep = bench_of(design, seed).sweep(F_GHZ, design.response(F_GHZ).s, np.random.default_rng(seed), noise_db=-120)
    data = reader.corrected(sweep, reader.as_standards(**standards))
    return data, np.abs(data.s - design.response(data.f_ghz).s).max()


@pytest.mark.parametrize("seed", range(6))
def test_any_adapters_and_any_usable_shim_give_the_part_back(designed, seed):
    shim_mm = np.random.default_rng(seed).uniform(0.5, 1.3) * QUARTER_WAVE_MM
    data, error = corrected(designed("hot"), standards_of(designed("hot"), seed, shim_mm), seed)
    assert (len(data.f_ghz), data.warnings) == (len(F_GHZ), ())
    assert error < 1e-4


def test_standards_on_another_grid_are_interpolated(designed):
    _, error = corrected(designed("hot"), standards_of(designed("hot"), f_ghz=np.linspace(8.3, 11.7, 203)))
    assert error < 1e-3


def test_points_that_the_standards_do_not_reach_are_left_out(designed):
    data, error = corrected(designed("hot"), standards_of(designed("hot"), f_ghz=F_GHZ[:121]))
    assert (data.f_ghz[-1], error < 1e-4) == (pytest.approx(10.8), True)
    assert "do not reach them" in data.warnings[0]


def test_points_where_the_line_is_near_half_a_wave_are_left_out(designed):
    data, error = corrected(designed("hot"), standards_of(designed("hot"), shim_mm=2 * QUARTER_WAVE_MM))
    assert np.abs(data.f_ghz - 10).min() > 0.5
    assert error < 1e-4
    assert "near 0 or 180 degrees" in data.warnings[0]


@pytest.mark.parametrize(
    ("thru", "reflect", "line", "message"),
    [
        ("line", "reflect", "thru", "are they swapped"),
        ("reflect", "thru", "line", "no thru"),
        ("thru", "line", "reflect", "no line"),
        ("thru", "line", "line", "no reflect"),
        ("thru", "reflect", "thru", "fails near 0 and 180"),
    ],
)
def test_swapped_standards_are_named(designed, thru, reflect, line, message):
    right = standards_of(designed("hot"))
    with pytest.raises(wgdesign.InputError, match=message):
        corrected(designed("hot"), {"thru": right[thru], "reflect": right[reflect], "line": right[line]})


@pytest.mark.parametrize(
    ("name", "spoil", "message"),
    [
        ("thru", lambda data: replace(data, measured=FORWARD), "all four S-parameters"),
        ("reflect", lambda data: replace(data, measured=FORWARD), "S11 and S22"),
        ("line", lambda data: replace(data, has_phase=False), "phase is missing"),
        ("line", lambda data: at_points(data, np.arange(len(F_GHZ)) % 20 == 0), "too far apart"),
        ("thru", lambda data: replace(data, f_ghz=data.f_ghz + 5), "shares too few points"),
        ("reflect", lambda data: replace(data, s=data.s * 1j), "do not agree"),
        ("line", lambda data: None, "line: "),
    ],
)
def test_a_standard_that_cannot_serve_is_named(designed, name, spoil, message):
    standards = standards_of(designed("hot"))
    with pytest.raises(wgdesign.InputError, match=message):
        corrected(designed("hot"), standards | {name: spoil(standards[name])})


def test_a_plate_that_comes_out_a_little_wrong_is_warned_of(designed):
    standards = standards_of(designed("hot"))
    loose = replace(standards["reflect"], s=standards["reflect"].s * np.exp(0.16j))
    (warning,) = corrected(designed("hot"), standards | {"reflect": loose})[0].warnings
    assert "from a flat plate's -1; check that every joint was tight" in warning


def test_a_forward_only_sweep_cannot_be_corrected(designed):
    sweep = replace(wgdesign.read_measurement(BENCH / "adapters.s2p"), measured=FORWARD)
    with pytest.raises(wgdesign.InputError, match="sweep from both ports"):
        wgdesign.compare(designed("hot"), sweep, **standards_of(designed("hot")))


def test_convert_and_tune_take_the_standards(bench_part, tmp_path):
    assert run("convert", BENCH / "adapters.s2p", tmp_path / "part.s2p", *STANDARD_OPTIONS).status == 0
    converted, true = (wgdesign.read_measurement(file) for file in (tmp_path / "part.s2p", BENCH / "as_drawn.s2p"))
    assert np.abs(converted.s - true.s).mean() < 0.003
    record = json.loads(run("tune", bench_part, BENCH / "adapters.s2p", *STANDARD_OPTIONS, "--json").out)
    assert (record["state"], record["notes"]) == ("done", [])


def test_watching_corrects_each_sweep_and_passes_over_the_standards(bench_part, monkeypatch):
    def one_sweep(path, read, _top_ghz, ignored):
        assert {"thru.s2p", "reflect.s2p", "line.s2p"} <= set(ignored)
        yield read(path / "adapters.s2p")
        raise KeyboardInterrupt

    monkeypatch.setattr("wgdesign._commands.watching.sweeps", one_sweep)
    result = run("tune", bench_part, "--watch", BENCH, *STANDARD_OPTIONS)
    assert result.status == 0
    assert "Done: the part meets its spec.\n" in result.out
