"""Sub-bands and margins, through the verdict, the search, the yield and the bench."""

import re

import numpy as np
import pytest
from support import datasheet, diplexer, perfect_sweep, plain_row, spec

import wgdesign
from wgdesign._design.judge.rules import requirements_of

MIDDLE = [9.98, 10.02]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"subband": [{"ghz": [9.8, 10], "vswr": 1.1}]}, "subband: [9.8, 10.0] must lie within one passband"),
        ({"subband": [{"ghz": MIDDLE}]}, "subband 1: states no limit"),
        ({"subband": [{"ghz": MIDDLE, "vswr": 1.1, "return_loss_db": 20}]}, "subband 1.return_loss_db: vswr = 1.1"),
        ({"subband": [{"ghz": MIDDLE, "rejection_db": 3}]}, "subband 1.rejection_db: belongs under [stopband]"),
        ({"stopband": [{"ghz": [8, 9], "rejection_db": 9}] * 200}, "stopband: 200 tables were given, and the limit"),
        ({"part": {"iris_widths_mm": [9] * 50}}, "part.iris_widths_mm: has 50 values, and the limit is 41"),
        ({"margin": {"insertion_loss_db": 0.1}}, "the spec has none on insertion loss"),
        ({"margin": {"insertion_loss_db": 0.5}, "insertion_loss_db": 0.5}, "taken off the limit of 0.5 dB"),
        ({"hardware": {"q_fraction": 60}}, "hardware.q_fraction: should be less than or equal to 1"),
        ({"hardware": {"q_fraction": 0}}, "hardware.q_fraction"),
        ({"environment": {"pressure_kpa": 200, "altitude_m": 100}}, "but not both"),
        ({"environment": {"pressure_kpa": 200, "medium": "vacuum"}}, "pressure_kpa means nothing"),
        ({"environment": {"pressure_kpa": 2e5}}, "environment.pressure_kpa"),
    ],
)
def test_a_bad_key_is_named(keys, words):
    with pytest.raises(wgdesign.InputError, match=re.escape(words)):
        datasheet(**keys)


@pytest.mark.parametrize("key", ["return_loss_db", "insertion_loss_db", "ripple_db", "group_delay_variation_ns"])
def test_each_limit_of_a_subband_is_judged_across_it_alone_in_the_verdict_and_on_the_bench(key):
    network = plain_row().response(np.linspace(9.96, 9.99, 301))
    losses_db = -network.s_db[:, 1, 0]
    value = {
        "return_loss_db": -network.s_db[:, 0, 0].max(),
        "insertion_loss_db": losses_db.max(),
        "ripple_db": np.ptp(losses_db),
        "group_delay_variation_ns": 1e9 * np.ptp(network.group_delay[1:-1, 1, 0].real),
    }[key]
    for share in (0.9, 1.1):
        design = plain_row(subband={"mhz": [9960, 9990], key: float(share * value)})
        is_met = (share < 1) == (key == "return_loss_db")
        (finding,) = [limit for limit in design.verdict.limits if limit.is_subband]
        assert finding.worst == pytest.approx(value, rel=0.03)
        result = wgdesign.compare(design, perfect_sweep(design))
        assert design.verdict.met == result.passed == result.bands[0].passed == is_met
        assert len(design.verdict.passbands) == 1 and (is_met or "sub-band" in design.verdict.shortfalls[0])


def test_a_subband_may_be_a_whole_passband_and_lowers_the_yield():
    keys = {"hardware": {"tolerance_mm": 0.01}, "return_loss_db": 12}
    loose, tight = plain_row(**keys), plain_row(subband=[{"ghz": [9.95, 10.05], "return_loss_db": 27}], **keys)
    assert [band.margin_db for band in tight.verdict.passbands] == [band.margin_db for band in loose.verdict.passbands]
    assert loose.verdict.yields.tuned == 1 and tight.verdict.yields.tuned < 0.9


def test_the_search_designs_for_a_subband():
    subband = [{"ghz": MIDDLE, "return_loss_db": 32}]
    design = wgdesign.design(datasheet(subband=subband))
    assert design.verdict.met and design.response(np.linspace(*MIDDLE, 41)).s_db[:, 0, 0].max() < -32
    assert wgdesign.design(datasheet()).response(np.linspace(*MIDDLE, 41)).s_db[:, 0, 0].max() > -32


def test_a_diplexers_subband_belongs_to_the_channel_that_it_lies_in():
    keys = diplexer().model_dump(exclude_none=True)
    first, second = (own["passbands_ghz"][0] for own in keys["channel"])
    keys["subband"] = [{"ghz": second, "ripple_db": 0.2}]
    keys["channel"][0]["subband"] = [{"ghz": first, "insertion_loss_db": 0.5}]
    limits = [limit for limit in requirements_of(wgdesign.parse_spec(keys)).limits if limit.is_subband]
    assert [(limit.channel, limit.path.load, limit.quantity) for limit in limits] == [
        (1, 1, "insertion loss"),
        (2, 2, "ripple"),
    ]
    keys["channel"][1]["subband"] = keys["channel"][0]["subband"]
    with pytest.raises(wgdesign.InputError, match=r"channel 2\.subband: .* must lie within"):
        wgdesign.parse_spec(keys)


def test_the_margins_tighten_each_level_and_the_skirts_of_a_spec_by_order():
    margin = {"return_loss_db": 1, "insertion_loss_db": 0.1, "rejection_db": 4}
    wanted = datasheet(margin=margin, insertion_loss_db=0.5, subband=[{"ghz": MIDDLE, "insertion_loss_db": 0.4}])
    levels = [[limit.level for limit in requirements_of(wanted, margin_share=share).limits] for share in (0, 1)]
    assert levels == [[18, 0.5, 0.4, 25, 22], pytest.approx([19, 0.4, 0.3, 29, 26])]
    skirts = requirements_of(spec(order=6, margin={"rejection_db": 4}), margin_share=1).skirts
    assert skirts.attenuation_db(np.array([9.8])) == pytest.approx(21)


def test_margins_on_rejection_and_loss_are_designed_for_and_a_shortfall_is_named():
    verdict = wgdesign.design(datasheet(insertion_loss_db=0.5, margin={"rejection_db": 5})).verdict
    assert min(band.margin_db for band in verdict.stopbands) >= 5 and not verdict.warnings
    short = plain_row(insertion_loss_db=0.5, margin={"insertion_loss_db": 0.45}).verdict
    assert short.met and "[margin] that was asked for: with that, its insertion loss is" in short.warnings[-1]
