"""What a sweep is taken to show: its noise, its floor, its spikes and its reach."""

from types import SimpleNamespace

import numpy as np
import pytest
from support import datasheet, perfect_sweep

import wgdesign
from wgdesign._common.sparameters import THROUGH
from wgdesign._design.judge.requirements import Finding, Limit, Quantity
from wgdesign._design.judge.rules import requirements_of
from wgdesign._design.result.design import sweeps_of
from wgdesign._spec.model import bands_of
from wgdesign.measurement._diagnosis.measured_limits import (
    _may_pass_by_noise,
    coverage,
    less_its_uncertainty,
    measured_limits,
)
from wgdesign.measurement._diagnosis.observed import Observed, usable
from wgdesign.measurement._sweeps.noise import noise_of

F_GHZ = np.linspace(8, 12, 4001)


def white(rms, *shape):
    return rms / np.sqrt(2) * np.random.default_rng(0).standard_normal((*shape, 2)) @ [1, 1j]


def beyond_nothing(s, has_phase=True):
    """A sweep beside a fitted model that is zero everywhere, through lines with no loss."""
    model = SimpleNamespace(s=lambda f_ghz: np.zeros((len(f_ghz), 2, 2)), natural_frequencies_ghz=lambda: np.zeros(0))
    fitted = SimpleNamespace(built=model, gains=np.ones((2, 2)), counted_gains=np.ones((2, 2)))
    return Observed(wgdesign.Measurement("made", F_GHZ, s, np.ones((2, 2), bool), has_phase), fitted)


def test_noise_is_the_rms_of_white_noise_on_any_smooth_trace():
    assert noise_of(np.exp(3j * F_GHZ) + white(0.01, len(F_GHZ))) == pytest.approx(0.01, rel=0.05)


def test_the_floor_is_each_bands_own_and_averaging_lowers_it():
    noise = np.where((F_GHZ > 9.5) & (F_GHZ < 10.5), 1e-2, 1e-4) * white(1, len(F_GHZ))
    s = noise[:, None, None] * np.ones((2, 2))
    observed = beyond_nothing(s)
    floors_db = [observed.floor_db(band) for band in ((8, 9), (9.6, 10.4), (11, 12))]
    # 4.5 standard deviations are 13.1 dB, and a mean of 15 points wins 11.8 dB back.
    assert floors_db == pytest.approx([78.7, 38.7, 78.7], abs=0.7)
    assert beyond_nothing(np.abs(s) + 0j, has_phase=False).floor_db((9.6, 10.4)) < 32


def test_screws_are_set_for_a_rejection_that_clears_the_noise_unless_none_could():
    observed = beyond_nothing(white(1e-3, len(F_GHZ))[:, None, None] * np.ones((2, 2)))
    clear, lost = (Finding(Quantity.REJECTION, 9, 10, level, level + 0.5, 0.5, 9.5) for level in (45, 70))
    assert 0.2 < less_its_uncertainty(clear, observed).margin < 0.4
    assert less_its_uncertainty(lost, observed) == lost


def test_noise_on_a_steady_misfit_is_averaged_too():
    shown = beyond_nothing(0.2 + white(0.01, len(F_GHZ), 2, 2)).beyond_model(F_GHZ)[:, 0, 0]
    assert np.std(shown) == pytest.approx(0.01 / np.sqrt(15), rel=0.25)


def test_a_spike_of_reflection_at_one_point_is_judged(designed):
    design = designed("hot")
    data = perfect_sweep(design, np.linspace(9.85, 10.15, 9001))
    data.s[4321, 1, 1] = 0.2
    found = measured_limits(requirements_of(design.spec), Observed(data, None), bands_of(design.spec))[0]
    assert (found.status, found.finding.worst) == ("FAIL", pytest.approx(13.98, abs=0.01))
    assert not found.at_least


def test_only_a_rejection_is_ever_at_least():
    noise = white(0.05, len(F_GHZ), 2, 2)
    limits = measured_limits(requirements_of(datasheet()), beyond_nothing(noise), bands_of(datasheet()))
    assert [limit.at_least for limit in limits] == [False, True, True]


def test_what_lies_beyond_every_band_is_left_out(designed):
    design = designed("hot")
    kept = usable(perfect_sweep(design, np.linspace(7, 13, 601)), sweeps_of(design))
    assert kept.f_ghz[[0, -1]] == pytest.approx([8.48, 11.52], abs=0.011)


@pytest.mark.parametrize(("short_ghz", "covered"), [(0.0015, True), (0.003, False)])
def test_a_skirt_by_order_may_be_swept_two_percent_short(short_ghz, covered):
    skirt = Limit(Quantity.REJECTION, THROUGH, (9.8, 9.9), (9.8, 9.9), None)
    assert coverage(np.linspace(9.8 + short_ghz, 10, 99), skirt, bands_of(datasheet())).is_whole == covered


def test_a_gap_just_outside_a_band_does_not_count():
    f_ghz = np.r_[9.0, np.linspace(9.9 + 1e-7, 10.1 - 1e-7, 9), 11.0]
    assert coverage(f_ghz, requirements_of(datasheet()).limits[0], bands_of(datasheet())).is_whole


@pytest.mark.parametrize(("margin_db", "is_in_doubt"), [(0.1, True), (0.4, False)])
def test_without_a_fit_a_rejection_must_clear_the_noise_by_itself(margin_db, is_in_doubt):
    """A floor 20 dB below the signal adds up to 3 % to it, which is 0.26 dB."""
    finding = Finding(Quantity.REJECTION, 9, 10, 40 - margin_db, 40, margin_db, 9.5)
    assert _may_pass_by_noise(finding, 60, None, SimpleNamespace(fitted=None)) == is_in_doubt
