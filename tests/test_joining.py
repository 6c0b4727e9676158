"""Several sweeps of one part as one, against the simulated truth that they were taken from."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from simulated_bench import as_built, is_in_spec, on_the_bench, random_errors_mm, turned
from support import DIPLEXER_GHZ, FORWARD, perfect_sweep, plain_row, run, true_s

import wgdesign
from wgdesign._common.sparameters import as_network
from wgdesign.measurement._sweeps.sweep import measurement_text, turned_round

PAIRS = ([1, 2], [1, 3], [2, 3])


@cache
def row():
    return plain_row()


def in_pairs(s, rng, load=0.05, lines_mm=(40, 75)):
    """A three-port on a two-port analyser, with scikit-rf to connect a load to the port that is left over."""
    from skrf.network import connect

    pairs = []
    for ports in PAIRS:
        reflection = load * np.exp(-1j * (rng.uniform(0, 7) + rng.uniform(0, 9) * DIPLEXER_GHZ))
        spare = 5 - sum(ports)
        loaded = connect(
            as_network(DIPLEXER_GHZ, s, ""), spare, as_network(DIPLEXER_GHZ, reflection[:, None, None], ""), 0
        )
        sweep = on_the_bench(DIPLEXER_GHZ, loaded.s, np.array(lines_mm), rng, noise_db=-70)
        pairs.append((replace(sweep, name=f"pair_{ports[0]}{ports[1]}"), ports))
    return pairs


@pytest.mark.parametrize(("seed", "load_db"), [(0, 26), (1, 26), (2, 26), (3, 20)])
def test_the_loads_and_the_lines_of_a_diplexers_pairs_are_taken_off(designed, seed, load_db):
    s, rng = true_s(designed("diplexer")), np.random.default_rng(seed)
    pairs = in_pairs(s, rng, 10 ** (-load_db / 20), lines_mm=rng.uniform(0, 150, 2))
    joined = wgdesign.join(*pairs)
    assert np.abs(np.abs(pairs[0][0].s) - np.abs(s[:, :2, :2])).max() > 0.03
    assert np.abs(np.abs(joined.s) - np.abs(s)).max() < 0.004
    assert np.abs(joined.s.conj().mT @ joined.s - np.eye(3))[:, ~np.eye(3, dtype=bool)].max() < 0.1
    assert f"a load had a return loss of {load_db} dB" in joined.warnings[0]


def test_a_diplexer_is_tuned_to_done_with_a_two_port_analyser(designed):
    design, rng = designed("diplexer"), np.random.default_rng(1)
    part = as_built(design, random_errors_mm(design, rng) | {"A2.screw": 0.4, "B1.screw": 0.5})
    states = []
    while "done" not in states and len(states) < 4:
        sweep = wgdesign.join(*in_pairs(true_s(part), rng))
        advice = wgdesign.tune(design, sweep)
        states.append(advice.state)
        part = part if advice.done else turned(part, advice.screw_moves_mm, rng)
    assert (states[0], states[-1]) == ("turn", "done")
    assert is_in_spec(part) and wgdesign.compare(design, sweep).passed


def test_two_pairs_do_not_show_the_isolation(designed):
    design = designed("diplexer")
    result = wgdesign.compare(design, wgdesign.join(*in_pairs(true_s(design), np.random.default_rng(0), load=0)[:2]))
    assert result.reasons == ("the isolation between ports 2 and 3 was not measured",)


def test_pairs_under_the_wrong_ports_or_of_two_parts_are_refused(designed):
    design, rng = designed("diplexer"), np.random.default_rng(0)
    first, second, third = in_pairs(true_s(design), rng)
    with pytest.raises(wgdesign.InputError, match="disagree on S"):
        wgdesign.join(first, second, (third[0], [3, 2]))
    retuned = in_pairs(true_s(as_built(design, {"B2.screw": 0.4})), rng)
    with pytest.raises(wgdesign.InputError, match="disagree on S"):
        wgdesign.join(first, second, retuned[2])


def test_a_one_path_analyser_with_unequal_lines():
    part, rng = as_built(row(), {"R1.length": 0.05}), np.random.default_rng(0)
    both_ways = [true_s(part), true_s(part)[:, ::-1, ::-1]]
    sweeps = [on_the_bench(DIPLEXER_GHZ, s, np.array([30, 110]), rng, noise_db=-70) for s in both_ways]
    forwards, backwards = (replace(sweep, s=sweep.s * FORWARD, measured=FORWARD) for sweep in sweeps)
    result = wgdesign.compare(row(), wgdesign.join(forwards, (backwards, [2, 1])))
    errors_mm = result.diagnosis.dimension_errors_mm
    assert (errors_mm["R1.length"], errors_mm["R3.length"]) == pytest.approx((0.05, 0), abs=0.004)
    assert result.measurement.measured.all()


def test_noise_is_no_disagreement_but_a_small_difference_is_remarked_on():
    rng = np.random.default_rng(0)
    first, second = (on_the_bench(DIPLEXER_GHZ, true_s(row()), np.zeros(2), rng, noise_db=-45) for _ in range(2))
    assert not wgdesign.join(first, (turned_round(second), [2, 1])).warnings
    exact = perfect_sweep(row(), DIPLEXER_GHZ)
    (remark,) = wgdesign.join(exact, replace(exact, name="later", s=exact.s * [[1, 1], [1, 0.99]])).warnings
    assert remark.startswith("perfect and later disagree on S22, by 0.01 at")


def test_a_leak_in_one_file_is_not_averaged_away():
    exact = perfect_sweep(row(), DIPLEXER_GHZ)
    leaking = replace(exact, s=exact.s + 0.004 * (1 - np.eye(2)))
    joined = wgdesign.join(exact, leaking)
    worse = np.maximum(np.abs(exact.s), np.abs(leaking.s))
    assert np.abs(joined.s[DIPLEXER_GHZ < 9.2, 1, 0]) == pytest.approx(worse[DIPLEXER_GHZ < 9.2, 1, 0], rel=0.05)
    assert "disagree on S" in joined.warnings[0]


def test_files_that_cannot_be_joined_get_one_message(bench_part, tmp_path):
    exact = perfect_sweep(row(), DIPLEXER_GHZ)
    (tmp_path / "a.s2p").write_text(measurement_text(exact))
    (tmp_path / "b.s2p").write_text(measurement_text(perfect_sweep(row(), DIPLEXER_GHZ + 0.001)))
    for second, words in (
        ("b.s2p", "b.s2p: its frequencies are not those of a.s2p"),
        ("a.s2p@1,1", "must give a different port"),
        ("a.s2p@1,3", "there is no port 3"),
    ):
        result = run("compare", bench_part, "--join", tmp_path / "a.s2p", tmp_path / second)
        assert result.status == 2 and words in result.err
    assert "give --join" in run("tune", bench_part, tmp_path / "a.s2p", tmp_path / "b.s2p").err
