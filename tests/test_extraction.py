import json
import re
from dataclasses import replace

import numpy as np
import pytest
from simulated_bench import on_the_bench
from support import BENCH, DATA, FORWARD, run

import wgdesign
from wgdesign.measurement._extraction.circuit_search import quick_misfit
from wgdesign.synthesis._matrix import folded_pattern, matrix_response, normalised_frequency
from wgdesign.synthesis._prototype import chebyshev_prototype


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 9, 10])
def test_extract_recovers_a_badly_detuned_matrix(seed):
    rng = np.random.default_rng(seed)
    order, zeros = [(4, []), (6, [-1.6, 1.6]), (5, [1.4]), (8, [-1.9, 1.3, 1.7])][seed % 4]
    errors = np.triu(rng.uniform(-0.04, 0.04, (order + 2,) * 2), 1) + np.diag(rng.uniform(-0.3, 0.3, order + 2))
    matrix = chebyshev_prototype(order, 20, zeros).matrix + (errors + errors.T) * folded_pattern(order, len(zeros))
    f_ghz = np.linspace(9.75, 10.25, 601)
    s = matrix_response(matrix, normalised_frequency(f_ghz, 10, 0.1) - 10j / 0.1 / 4000)
    data = on_the_bench(f_ghz, s, rng.uniform(0, 150, 2), rng)
    data = replace(data, s=data.s * FORWARD, measured=FORWARD) if seed >= 8 else data
    found = wgdesign.extract(data, order=order, zeros=len(zeros), centre_ghz=10, bandwidth_ghz=0.1)
    assert found.matrix == pytest.approx(matrix, abs=0.02)
    assert found.unloaded_q == pytest.approx(4000, rel=0.03)
    assert found.rms_error < 0.002


def test_extract_on_a_waveguide_filter_and_with_the_wrong_order(saved):
    arguments = [
        "extract",
        saved("single_band_elliptic") / "predicted.s2p",
        "--centre-ghz",
        10.4995,
        "--bandwidth-ghz",
        0.2,
    ]
    record = json.loads(run(*arguments, "--order", 4, "--zeros", 2, "--json").out)
    assert record["matrix"][1][4] < 0
    assert np.abs(record["detuning_mhz"]).max() < 15
    assert run(*arguments, "--order", 2).status == 3


def extracted(name, order, zeros, centre_ghz, bandwidth_ghz, *more):
    shape = ["--order", order, "--zeros", zeros, "--centre-ghz", centre_ghz, "--bandwidth-ghz", bandwidth_ghz]
    result = run("extract", DATA / "extract" / f"{name}.s2p", *shape, "--target-return-loss-db", 22, *more)
    return result, json.loads(result.out) if more else None


def test_forward_only_data_of_a_badly_detuned_filter():
    result, record = extracted("forward_detuned", 8, 0, 3, 0.08, "--json")
    assert result.status == 0
    assert np.diag(record["matrix"])[1:-1] == pytest.approx([0.2, 0.6, 0.4, -0.4, -0.3, 0.6, -0.8, 0.5], abs=0.005)


def test_the_poles_alone_explain_forward_only_data_whose_last_pole_hardly_shows_in_s11():
    data = wgdesign.read_measurement(DATA / "extract" / "forward_detuned.s2p")
    assert quick_misfit(data, normalised_frequency(data.f_ghz, 3, 0.08), 8, 0) < 1e-5


def test_zeros_far_down_the_skirt():
    assert extracted("deep_zeros", 9, 3, 3, 0.08, "--json")[1]["zeros_ghz"] == pytest.approx(
        [3.0647, 3.0729, 3.0893], abs=3e-4
    )


def test_the_target_does_not_follow_a_detuned_resonator():
    assert extracted("own_zeros", 6, 2, 10, 0.1, "--json")[1]["detuning_mhz"] == pytest.approx(
        [0, 0, 20, 0, 0, 0], abs=0.1
    )


def test_as_many_zeros_as_resonators_and_a_warning_with_fewer():
    _, record = extracted("source_load", 4, 4, 10, 0.1, "--json")
    assert record["matrix"][0][-1] == pytest.approx(0.02, abs=1e-4)
    assert record["zeros_ghz"][1::2] == pytest.approx([9.875, 10.135], abs=1e-3)
    assert "zeros are in doubt" in extracted("source_load", 4, 2, 10, 0.1)[0].err


def test_a_wide_band_is_warned_of():
    assert "too wide" in extracted("halfwave", 5, 0, 9.9875, 1)[0].err


def test_a_narrow_filter_is_printed_in_hertz():
    out = extracted("narrow", 3, 0, 0.01, 2e-6)[0].out
    assert "Detuning, Hz" in out and "+300.0" in out and "-399.9" in out


def test_resonators_that_cannot_be_seen_get_no_number():
    result, record = extracted("no_transmission", 5, 0, 3, 0.03, "--json")
    assert result.status == 3
    assert record["detuning_mhz"][1:4] == [None] * 3
    assert "cannot see resonator 2, 3, 4" in result.err


def extracted_from_the_bench(name, order=4, **standards):
    file = BENCH / f"{name}.s2p"
    return wgdesign.extract(file, order=order, zeros=0, centre_ghz=9.9995, bandwidth_ghz=0.2, **standards)


def ideal_sweep(order):
    f_ghz = np.linspace(9.7, 10.3, 201)
    s = matrix_response(chebyshev_prototype(order, 20).matrix, normalised_frequency(f_ghz, 10, 0.2) - 0.01j)
    return on_the_bench(f_ghz, s, np.array([30.0, 50.0]), np.random.default_rng(0))


def test_a_tuned_waveguide_filter_is_warned_of_its_false_detuning():
    result = extracted_from_the_bench("as_drawn")
    (warning,) = result.warnings
    warned_mhz = float(re.search(r"up to (\S+) MHz", warning)[1])
    false_mhz = np.abs(result.detuning_mhz).max()
    assert result.fits
    assert false_mhz < warned_mhz < 2 * false_mhz


def test_a_filter_that_a_matrix_describes_gets_no_warning():
    assert wgdesign.extract(ideal_sweep(3), order=3, zeros=0, centre_ghz=10, bandwidth_ghz=0.2).warnings == ()


@pytest.mark.parametrize(("true_order", "given_order"), [(3, 4), (2, 5)])
def test_too_high_an_order_is_told_the_one_that_fits(true_order, given_order):
    result = wgdesign.extract(ideal_sweep(true_order), order=given_order, zeros=0, centre_ghz=10, bandwidth_ghz=0.2)
    assert not result.fits
    assert result.warnings[0].startswith(f"a lower order, {true_order}, fits")


def test_too_low_an_order_is_not_told_to_go_lower():
    result = wgdesign.extract(ideal_sweep(4), order=3, zeros=0, centre_ghz=10, bandwidth_ghz=0.2)
    assert "does not fit a filter of order 3" in result.warnings[0]


def test_a_conjugate_file_and_one_through_adapters_give_the_parts_own_matrix():
    standards = {name: BENCH / f"{name}.s2p" for name in ("thru", "reflect", "line")}
    true = extracted_from_the_bench("miscut").matrix
    conjugate = extracted_from_the_bench("conjugate")
    assert "conjugate" in conjugate.warnings[0]
    assert conjugate.matrix == pytest.approx(true, abs=0.002)
    assert extracted_from_the_bench("adapters_miscut", **standards).matrix == pytest.approx(true, abs=0.005)


def test_a_filter_that_passes_nothing_is_not_told_to_lower_its_order():
    """With its inner resonators shorted, the two outer ones alone would fit the sweep."""
    f_ghz = np.linspace(9.7, 10.3, 201)
    matrix = chebyshev_prototype(4, 20).matrix + np.diag([0, 0, 300, 300, 0, 0])
    s = matrix_response(matrix, normalised_frequency(f_ghz, 10, 0.2) - 0.01j)
    data = on_the_bench(f_ghz, s, np.zeros(2), np.random.default_rng(0))
    result = wgdesign.extract(data, order=4, zeros=0, centre_ghz=10, bandwidth_ghz=0.2)
    assert "cannot see resonator 2, 3" in result.warnings[0]
