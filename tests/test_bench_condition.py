"""The bench's medium and temperature need not be the spec's."""

from dataclasses import replace

import numpy as np
import pytest
from blind_bench import Setup, trial
from support import perfect_sweep, run, spec

import wgdesign
from wgdesign._common.units import Medium
from wgdesign._design.result.design import part_of
from wgdesign.measurement._sweeps.sweep import measurement_text

AIR_INDEX = 1.00032
ALUMINIUM_PER_K = 23.6e-6


@pytest.fixture(scope="module")
def for_vacuum():
    keys = {"passbands_ghz": [[9.97, 10.03]], "environment": {"medium": "vacuum"}, "hardware": {"screws": True}}
    return wgdesign.design(spec(**keys))


def test_the_user_is_told_what_the_bench_should_read(for_vacuum):
    """The sweep is of the same metal solved again in air, with every size grown by the heat."""
    growth = 1 + 6 * ALUMINIUM_PER_K
    part = part_of(for_vacuum)
    data = perfect_sweep(for_vacuum)
    warm_s = part.under(replace(part.condition, medium=Medium.AIR)).response.s(data.f_ghz * growth)
    result = wgdesign.compare(for_vacuum, replace(data, s=warm_s), measured_at_c=26)
    scale = AIR_INDEX * growth
    assert (result.bench.medium, result.bench.temperature_c) == ("air", 26)
    assert result.bench.shift_mhz == pytest.approx(1e4 * (1 / scale - 1), abs=0.02)
    assert result.bench.passbands_ghz[0] == pytest.approx(np.array([9.97, 10.03]) / scale, abs=2e-5)
    assert result.bands[0].shift_mhz == pytest.approx(0, abs=0.05)
    assert f"from {9.97 / scale:.4f} to {10.03 / scale:.4f} GHz" in result.warnings[0]


def test_a_part_for_vacuum_that_is_tuned_in_warm_air_works_in_vacuum(for_vacuum):
    result = trial(for_vacuum, 0, Setup(in_air_at_c=26))
    assert result.sweeps and result.ends_in_spec


def test_a_file_of_wgdesigns_own_says_its_medium_and_any_other_is_in_air(for_vacuum, tmp_path):
    own = wgdesign.compare(for_vacuum, for_vacuum.response())
    assert (own.bench.medium, own.bench.shift_mhz, own.passed) == ("vacuum", 0, True)
    (tmp_path / "other.s2p").write_text(measurement_text(perfect_sweep(for_vacuum)))
    other = wgdesign.compare(for_vacuum, tmp_path / "other.s2p")
    assert other.bench.medium == "air"
    assert other.bands[0].shift_mhz == pytest.approx(3.2, abs=0.1)
    overruled = wgdesign.compare(for_vacuum, for_vacuum.response(), measured_in="air")
    assert "the file says that it is in vacuum" in " ".join(overruled.warnings)


def test_convert_keeps_what_a_file_says_of_its_medium(saved, tmp_path):
    assert run("convert", saved("hot") / "predicted.s2p", tmp_path / "copy.s2p").status == 0
    copy = wgdesign.read_measurement(tmp_path / "copy.s2p")
    assert (copy.medium, copy.temperature_c) == ("air", 20)


@pytest.mark.parametrize("keys", [{"measured_in": "water"}, {"measured_at_c": 500}, {"measured_at_c": np.nan}])
def test_a_condition_that_cannot_be_is_refused(designed, keys):
    with pytest.raises(wgdesign.InputError, match=next(iter(keys))):
        wgdesign.tune(designed("hot"), designed("hot").response(), **keys)
