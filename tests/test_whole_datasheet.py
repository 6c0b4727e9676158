"""VSWR, ripple, length, power, other units, and metals far from room temperature."""

import json
import re
import tomllib
from dataclasses import replace

import numpy as np
import pytest
from support import EXAMPLES, datasheet, perfect_sweep, plain_row, run, spec, stored

import wgdesign
from wgdesign._body.making import make_block
from wgdesign._design.judge.checks import Checks
from wgdesign._design.judge.judge import allowing_for_the_walls, judge, judge_part
from wgdesign._design.judge.rules import requirements_of
from wgdesign._design.result.design import part_of
from wgdesign._design.result.statements import statements
from wgdesign._design.store.writing import design_text
from wgdesign._report.measurement_tables import measured_limit_table
from wgdesign._report.tables import limit_table
from wgdesign._spec.catalogue import materials
from wgdesign._spec.environment import growth_of, pressure_ratio


def finding(design, quantity):
    (only,) = [limit for limit in design.verdict.limits if limit.quantity == quantity]
    return only


def test_megahertz_and_inches_give_the_same_spec():
    shared = {"return_loss_db": 18}
    in_own_units = {
        "passbands_ghz": [[9.3001, 9.5]],
        "max_length_mm": 152.4,
        "stopband": [{"ghz": [0, 9.0], "rejection_db": 30}],
        "hardware": {"a_mm": 22.86, "b_mm": 10.16, "tolerance_mm": 0.0254, "cutter_radius_mm": 1.5875},
    }
    in_others = {
        "passbands_mhz": [9300.1, 9500],
        "max_length_in": 6,
        "stopband": {"mhz": [0, 9000], "rejection_db": 30},
        "hardware": {"a_in": 0.9, "b_in": 0.4, "tolerance_in": 0.001, "cutter_radius_in": 0.0625},
    }
    assert wgdesign.parse_spec(shared | in_others) == wgdesign.parse_spec(shared | in_own_units)
    part = spec(order=1, part={"iris_widths_in": [0.4, 0.4], "iris_thickness_in": 0.1, "cavity_lengths_in": [0.7]}).part
    assert (part.iris_widths_mm, part.iris_thickness_mm) == ((10.16, 10.16), (2.54, 2.54))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"passbands_mhz": [[9900, 10100]]}, "passbands_ghz and passbands_mhz"),
        ({"hardware": {"tolerance_mm": 0.02, "tolerance_in": 0.001}}, "hardware: tolerance_mm and tolerance_in"),
        ({"stopband": [{"ghz": [8, 9], "mhz": [8000, 9000], "rejection_db": 9}]}, "stopband 1: ghz and mhz"),
        ({"stopband": [{"mhz": ["8 GHz", 9000], "rejection_db": 9}]}, "stopband 1.mhz, read as ghz"),
        ({"stopband": [{"ghz": [-1, 9], "rejection_db": 9}]}, "stopband 1.ghz"),
        ({"hardware": {"tolerance_in": 0.1}}, "hardware.tolerance_in, read as tolerance_mm"),
        ({"tolerance_in": 0.001}, "tolerance_in: belongs under [hardware]"),
        ({"altitude_m": 100}, "altitude_m: belongs under [environment]"),
        ({"max_lenght_in": 5}, "did you mean max_length_in"),
        ({"vswr": 1.3}, "return_loss_db: vswr = 1.3 already sets it, to 17.69 dB"),
        ({"vswr": 1, "return_loss_db": None}, "vswr: should be from 1.0064 to 5.8"),
        ({"vswr": "1.3:1", "return_loss_db": None}, "vswr: should be a valid number"),
        ({"return_loss_db": None}, "return_loss_db: this key is required, or vswr"),
        ({"ripple_db": 0}, "ripple_db"),
        ({"power_w": -1}, "power_w"),
        ({"environment": {"altitude_m": 3000, "medium": "vacuum"}}, "altitude_m means nothing"),
        ({"environment": {"altitude_m": 1e5}}, "environment.altitude_m"),
        ({"environment": {"temperature_c": [20, 200]}}, "temperature_c: the expansion of aluminium is known only"),
        ({"environment": {"temperature_c": [-250, 30]}, "hardware": {"material": "brass"}}, "contraction of brass"),
    ],
)
def test_a_bad_or_contradictory_key_is_named(keys, words):
    with pytest.raises(wgdesign.InputError, match=re.escape(words)):
        wgdesign.design(datasheet(**keys))


def test_the_starter_shows_the_new_keys_and_each_works(tmp_path):
    run("init", tmp_path / "filter.toml")
    text = (tmp_path / "filter.toml").read_text(encoding="utf-8").replace("\nreturn_loss_db", "\n# return_loss_db")
    shown = re.sub(r"^# (vswr|ripple_db|max_length_mm|power_w|altitude_m) =", r"\1 =", text, flags=re.MULTILINE)
    wanted = wgdesign.parse_spec(tomllib.loads(shown))
    assert all([wanted.vswr, wanted.ripple_db, wanted.max_length_mm, wanted.power_w, wanted.environment.altitude_m])
    assert "_mhz" in text and "_in" in text


def test_a_vswr_is_judged_and_shown_as_one(tmp_path):
    reflection = np.abs(plain_row().response(np.linspace(9.95, 10.05, 501)).s[:, 0, 0]).max()
    vswr = (1 + reflection) / (1 - reflection)
    passing, failing = (plain_row(vswr=round(vswr + more, 2), return_loss_db=None) for more in (0.02, -0.02))
    assert passing.verdict.met and f"VSWR is {vswr:.3f} at" in failing.verdict.shortfalls[0]
    name, limit, worst, _, margin, result = limit_table("", failing.verdict.limits).rows[0]
    assert (name[:4], limit, worst, result) == ("VSWR", f"at most {failing.spec.vswr}", f"{vswr:.3f}", "FAIL")
    assert float(margin) == pytest.approx(failing.spec.vswr - vswr, abs=1e-3)
    compared = wgdesign.compare(failing, perfect_sweep(failing))
    assert compared.reasons[0].startswith("VSWR is") and measured_limit_table(compared.limits).rows[0][2] == worst
    stored(passing, tmp_path)
    assert wgdesign.load_design(tmp_path).spec.vswr == passing.spec.vswr


def test_ripple_is_the_spread_of_the_loss_at_the_worse_temperature_and_a_sweep_is_judged_on_it():
    keys = {"environment": {"temperature_c": [-40, 85]}}
    part = part_of(plain_row(**keys))
    s21 = [part.under(part.condition.at(c)).response.s(np.linspace(9.95, 10.05, 501))[:, 1, 0] for c in (-40, 85)]
    ripple_db = np.ptp(20 * np.log10(np.abs(s21)), axis=1).max()
    for share, status in ((1.1, "pass"), (0.9, "FAIL")):
        design = plain_row(ripple_db=float(share * ripple_db), **keys)
        assert finding(design, "ripple").worst == pytest.approx(ripple_db, rel=1e-3)
        measured = wgdesign.compare(design, perfect_sweep(design)).limits[1]
        assert (measured.quantity, measured.status, design.verdict.met) == ("ripple", status, status == "pass")
        assert measured.finding.worst == pytest.approx(ripple_db, rel=0.03)


def test_heat_multiplies_the_ripple_that_the_walls_make_and_not_that_of_mismatch():
    wanted = datasheet(ripple_db=1, environment={"temperature_c": [150, 150]})
    requirements = requirements_of(wanted)
    checks = Checks.on(requirements.only(requirements.of("ripple")), [np.array([10.0, 10.1])])
    mismatch_db, absorbed_db = np.array([0.2, 0.5]), np.array([0.3, 0.4])
    s = np.zeros((2, 2, 2))
    s[:, 0, 0] = np.sqrt(1 - 10 ** (-mismatch_db / 10))
    s[:, 1, 0] = 10 ** (-(mismatch_db + absorbed_db) / 20)
    assert checks.values(s) == pytest.approx([0, 0.3 + 0.1 * np.sqrt(1 + 130 * 0.0029)])


def test_the_slopes_of_hot_loss_and_ripple_are_their_finite_differences():
    wanted = datasheet(insertion_loss_db=1, ripple_db=0.2, environment={"temperature_c": [-40, 150]})
    checks = Checks.across(requirements_of(wanted), 20, np.zeros(0))
    rng = np.random.default_rng(0)
    s, ds = rng.uniform(0.2, 0.6, (2, len(checks.f_ghz), 2, 2)) * np.exp(6j * rng.random((2, len(checks.f_ghz), 2, 2)))
    ports = checks.worse_ports(s)
    after, before = (checks.usage(s + step * ds, ports).z for step in (1e-6, -1e-6))
    assert checks.usage(s, ports, ds[..., None]).dz[:, 0] == pytest.approx((after - before) / 2e-6, rel=1e-4, abs=1e-6)


@pytest.mark.parametrize(("material", "per_k"), [("aluminium", 0.0029), ("silver", 0.0038), ("copper", 0.0039)])
def test_loss_rises_as_the_root_of_the_resistivity(material, per_k):
    def absorbed(celsius):
        part = part_of(plain_row(hardware={"material": material}))
        part = part.under(part.condition.at(celsius))
        return -np.log((np.abs(part.response.s(10 / part.growth)[0, :, 0]) ** 2).sum())

    assert absorbed(85) / absorbed(20) == pytest.approx(np.sqrt(1 + 65 * per_k), rel=0.002)
    assert 0.3 < absorbed(-270) / absorbed(20) == pytest.approx(absorbed(-150) / absorbed(20), rel=1e-3)


def test_a_part_that_is_measured_hot_is_not_charged_for_its_heat_twice():
    design = plain_row(insertion_loss_db=1, environment={"temperature_c": [20, 120]})
    part = part_of(design)
    sweep = perfect_sweep(design)
    hot = replace(sweep, s=part.under(part.condition.at(120)).response.s(sweep.f_ghz))
    losses_db = [
        wgdesign.compare(design, data, measured_at_c=c).limits[1].finding.worst for data, c in ((sweep, 20), (hot, 120))
    ]
    assert losses_db == pytest.approx([finding(design, "insertion loss").worst] * 2, abs=0.003)


def test_the_quick_checks_are_tightened_by_what_cold_walls_cost():
    design = plain_row(environment={"temperature_c": [-150, -140]}, passbands_ghz=[[9.9, 10.05]])
    requirements, part = requirements_of(design.spec), part_of(design)
    exact = judge_part(requirements, part)[0].margin
    assert judge(requirements, part.response)[0].margin > exact + 0.03
    assert judge(allowing_for_the_walls(requirements, part), part.response)[0].margin == pytest.approx(exact)


@pytest.mark.parametrize(
    ("material", "at_77_k", "at_4_k"), [("aluminium", 0.389, 0.414), ("copper", 0.302, 0.324), ("invar", 0.038, 0.040)]
)
def test_a_cold_metal_shrinks_by_its_handbook_percentage(material, at_77_k, at_4_k):
    """The usual handbook figures from 293 K, which were not computed from the fits."""
    shrunk = [100 * (1 - growth_of(materials()[material], celsius)) for celsius in range(-273, 21)]
    assert (shrunk[77], shrunk[4]) == pytest.approx((at_77_k, at_4_k), abs=0.004)
    assert -0.0024 < np.diff(shrunk).min() <= np.diff(shrunk).max() <= 0


def test_a_cryogenic_part_is_judged_where_it_really_lies_and_says_what_is_unknown():
    design = plain_row(environment={"temperature_c": [-250, 30]}, return_loss_db=10)
    assert requirements_of(design.spec).limits[0].judged_ghz[0] == pytest.approx(9.95 * (1 - 0.004155))
    assert any("purity" in warning for warning in design.verdict.warnings)


def test_a_stored_design_beyond_the_table_still_opens_and_says_so(tmp_path):
    record = json.loads(design_text(plain_row()))
    record["spec"]["environment"] = {"temperature_c": [20, 200]}
    (tmp_path / "design.json").write_text(json.dumps(record), encoding="utf-8")
    assert "known only up to 150 C" in wgdesign.load_design(tmp_path).verdict.warnings[0]


def test_the_power_is_a_quarter_of_what_breaks_down_hot_thin_air():
    """The standard atmosphere's tables give 70,109 Pa at 3 km, and 12,045 Pa at 15 km."""
    assert [pressure_ratio(m) * 101325 for m in (3000, 15000)] == pytest.approx([70109, 12045], rel=1e-4)
    environment = {"temperature_c": [0, 60], "altitude_m": 3000}
    breakdown_w = wgdesign.tolerance(plain_row(environment=environment), samples=1).breakdown_w
    rated_w = breakdown_w * (70109 / 101325 * 293.15 / 333.15) ** 2 / 4
    weak, strong = (plain_row(environment=environment, power_w=share * rated_w) for share in (1.02, 0.98))
    assert finding(weak, "power").worst == pytest.approx(rated_w, rel=1e-3)
    assert strong.verdict.met and "(2%) short" in weak.verdict.shortfalls[0]
    assert "cannot show the power" in wgdesign.compare(strong, perfect_sweep(strong)).warnings[-1]


def test_thin_air_raises_the_band_that_is_judged():
    low, high = requirements_of(datasheet(environment={"altitude_m": 15000})).limits[0].judged_ghz
    assert (low, high) == pytest.approx((9.9 * (1 - 0.00032 * (1 - 12045 / 101325)), 10.1), rel=1e-6)


def test_in_vacuum_multipaction_is_said_to_be_unchecked():
    design = plain_row(environment={"medium": "vacuum"}, power_w=1e9)
    assert design.verdict.met and "multipaction is not checked" in design.verdict.warnings[0]
    assert statements(design)[0].endswith("The power is not judged.")


def length_mm(design):
    return np.ptp([port.centre_mm[0] for port in design.ports])


def test_a_length_is_won_from_the_port_guides_and_then_from_the_cavities():
    usual_mm = length_mm(wgdesign.design(datasheet(order=3)))
    for shorter_mm in (10, 25):
        design = wgdesign.design(datasheet(order=3, max_length_mm=float(usual_mm - shorter_mm)))
        assert design.verdict.met and usual_mm - shorter_mm - 2 < length_mm(design) <= usual_mm - shorter_mm
        assert np.ptp(make_block(part_of(design)).x_mm) == pytest.approx(finding(design, "length").worst)


def test_more_power_than_a_part_has_is_designed_for():
    usual_w = finding(wgdesign.design(datasheet(order=3, power_w=1)), "power").worst
    design = wgdesign.design(datasheet(order=3, power_w=1.15 * usual_w))
    assert design.verdict.met and wgdesign.tolerance(design, samples=1).breakdown_w > 4 * 1.15 * usual_w


def test_an_impossible_length_is_the_only_miss_and_its_distance_is_given():
    design = wgdesign.design(datasheet(order=2, stopband=[{"ghz": [8.5, 9], "rejection_db": 20}], max_length_mm=30))
    (shortfall,) = design.verdict.shortfalls
    assert f"length is {length_mm(design):.1f} mm, which is {length_mm(design) - 30:.1f} mm" in shortfall
    assert length_mm(design) < 56 and "fewer cavities" in design.notes[0]


@pytest.mark.slow
def test_the_radar_is_met_with_less_length_or_more_power_than_it_has(designed):
    keys = tomllib.loads((EXAMPLES / "radar.toml").read_text(encoding="utf-8"))
    usual = designed("radar")
    rated_w = wgdesign.tolerance(usual, samples=1).breakdown_w * (293.15 / 333.15) ** 2 / 4
    for more in ({"max_length_mm": float(length_mm(usual) - 15)}, {"power_w": 1.1 * rated_w}):
        assert wgdesign.design(wgdesign.parse_spec(keys | more)).verdict.met
    (shortfall,) = wgdesign.design(wgdesign.parse_spec(keys | {"power_w": 10 * rated_w})).verdict.shortfalls
    assert "power rating is" in shortfall
