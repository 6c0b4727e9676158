"""A diplexer's spec, its limits, its three-port response and its files."""

import json
import re
import shutil
import tomllib
from types import SimpleNamespace

import meshio
import numpy as np
import pytest
import skrf
from support import DIPLEXER, EXAMPLES, diplexer, plain_tee, run, spec

import wgdesign
from wgdesign._common.messages import silent
from wgdesign._common.units import X, Y
from wgdesign._design.judge.judge import judge_part
from wgdesign._design.judge.ratings import HighestFields
from wgdesign._design.judge.requirements import Finding, Quantity
from wgdesign._design.judge.rules import requirements_of
from wgdesign._design.machining.sampling import Sampler
from wgdesign._design.result.cautions import unknowns
from wgdesign._design.result.design import part_of
from wgdesign._design.result.statements import statements
from wgdesign._design.search.pairing import Pairing
from wgdesign._design.search.trial import is_good
from wgdesign._design.store.writing import design_text
from wgdesign._layout.planner import plans_for
from wgdesign._spec.derived import channels_of, filters_of
from wgdesign.solver._solution import FINE, solve
from wgdesign.synthesis._aim import aim_of
from wgdesign.synthesis._synthesis import circuit_with_poles

KEYS = tomllib.loads((DIPLEXER / "spec.toml").read_text(encoding="utf-8"))
FIRST, SECOND = KEYS["channel"]
ALUMINIUM_PER_K = 23.6e-6


def without(keys, key):
    return {name: value for name, value in keys.items() if name != key}


def with_keys(design, **keys):
    """The same part, for another spec."""
    return wgdesign.Design(wgdesign.parse_spec(KEYS | keys), part_of(design), design._origin)


def findings(design):
    return judge_part(requirements_of(design.spec), part_of(design))


def test_a_channel_takes_every_limit_and_stopband_that_it_does_not_state():
    far = {"ghz": [11.5, 12], "rejection_db": 25}
    own = SECOND | {"return_loss_db": 21, "isolation_db": 44}
    keys = without(KEYS, "return_loss_db") | {"vswr": 1.5, "stopband": [far], "channel": [FIRST, without(own, "vswr")]}
    spec = wgdesign.parse_spec(keys)
    first, second = channels_of(spec)
    assert (first.vswr, first.isolation_db, first.insertion_loss_db) == (1.5, 30, 1.0)
    assert (second.vswr, second.return_loss_db, second.isolation_db) == (None, 21, 44)
    assert [table.ghz for table in first.stopband] == [(8.8, 9.1), (11.5, 12)]
    assert [(table.ghz, table.rejection_db) for table in second.stopband] == [((11.5, 12), 25)]
    assert spec.passbands_ghz == ((9.8, 9.95), (10.35, 10.5))
    assert wgdesign.parse_spec(spec.model_dump(exclude_none=True)).channel == spec.channel


def test_the_limits_may_all_be_in_the_channels_and_in_megahertz():
    own = {"return_loss_db": 17, "isolation_db": 30}
    channels = [own | {"passbands_mhz": [9800, 9950]}, own | {"passbands_mhz": [[10350, 10500]]}]
    assert wgdesign.parse_spec({"channel": channels}).passbands_ghz == wgdesign.parse_spec(KEYS).passbands_ghz


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (KEYS | {"channel": [FIRST]}, "channel: a diplexer has two [[channel]] tables, not 1"),
        (KEYS | {"channel": FIRST}, "channel: a diplexer has two [[channel]] tables, not 1"),
        (KEYS | {"channel": [FIRST, SECOND, {"passbands_ghz": [11, 11.1]}]}, "two [[channel]] tables, not 3"),
        (KEYS | {"channel": [FIRST, {"passbands_ghz": [9.9, 10.1]}]}, "channel: the two channels overlap or touch"),
        (KEYS | {"channel": [FIRST, {"passbands_ghz": [9.95, 10.1]}]}, "channel: the two channels overlap or touch"),
        (without(KEYS, "isolation_db"), "isolation_db: a diplexer needs this key"),
        (without(KEYS, "isolation_db") | {"channel": [FIRST | {"isolation_db": 30}, SECOND]}, "isolation_db: a dip"),
        (without(KEYS, "return_loss_db"), "return_loss_db: this key is required"),
        (KEYS | {"passbands_ghz": [[9.8, 9.95], [10.35, 10.5]]}, "passbands_ghz: is given both at the top"),
        (KEYS | {"channel": [FIRST, {}]}, "channel 2.passbands_ghz: this key is required"),
        (KEYS | {"channel": [FIRST, SECOND | {"isolaton_db": 3}]}, "channel 2.isolaton_db: unknown key; did you mean"),
        (KEYS | {"channel": [FIRST | {"max_length_mm": 90}, SECOND]}, "channel 1.max_length_mm: belongs at the top"),
        (KEYS | {"channel": [FIRST, SECOND | {"stopband": {"ghz": [10, 11]}}]}, "channel 2.stopband 1.rejection_db"),
        (KEYS | {"stopband": [{"ghz": [10.4, 11], "rejection_db": 9}]}, "touches the passband [10.35, 10.5]"),
        (KEYS | {"zeros": [1.5]}, "zeros: is only for a filter"),
        (without(KEYS, "channel") | {"passbands_ghz": [9, 10], "order": 3}, "isolation_db: is only for a diplexer"),
    ],
)
def test_a_bad_diplexer_gets_one_message(keys, words):
    with pytest.raises(wgdesign.InputError, match=re.escape(words)):
        wgdesign.parse_spec(keys)


def test_synth_gives_each_channels_matrix(tmp_path):
    path = tmp_path / "spec.toml"
    path.write_text((DIPLEXER / "spec.toml").read_text().replace("vswr = 1.35", "order = 4"))
    first, second = json.loads(run("synth", path, "--json").out)["channels"]
    assert 9.8 < first["centre_ghz"] < 9.95
    assert second["centre_ghz"] == pytest.approx((10.35 * 10.5) ** 0.5)
    assert np.shape(second["k_matrix"]) == (4, 4)
    with pytest.raises(wgdesign.InputError, match="give channel=1 or channel=2"):
        wgdesign.synthesise(path)
    with pytest.raises(wgdesign.InputError, match="must be 1 or 2, not 3"):
        wgdesign.synthesise(path, channel=3)


def test_a_channels_poles_all_go_on_its_own_port_guide():
    (channel, _) = filters_of(wgdesign.parse_spec(KEYS))
    aim = aim_of(channel.model_copy(update={"zeros": (1.5, 2.0)}), order=5)
    poles = [iris for iris in plans_for(circuit_with_poles(aim), 1)[0].irises if iris.child.name[0] == "Z"]
    assert [(iris.parent.name, iris.sign) for iris in poles] == [("P2", 1), ("P2", -1)]


def test_a_plain_tee_agrees_with_ngsolve():
    table = np.loadtxt(DIPLEXER / "plain_tee.csv", delimiter=",")
    by_ngsolve = table[:, 1:].copy().view(complex).reshape(-1, 3, 3)
    assert np.abs(solve(plain_tee(), 10.3, FINE).response.s(table[:, 0]) - by_ngsolve).max() < 0.005


@pytest.mark.parametrize("seed", range(3))
def test_three_ports_are_reciprocal_and_passive(designed, seed):
    rng = np.random.default_rng(seed)
    drawn = part_of(designed("diplexer"))
    part = drawn.miscut(rng.uniform(-0.1, 0.1, drawn.layout.machined.sum()))
    f_ghz = rng.uniform(8.2, 12.4, 200)
    real, lossless = part.response.s(f_ghz), part.lossless.s(f_ghz)
    assert np.abs(real - real.mT).max() < 1e-6
    assert np.abs(lossless.conj().mT @ lossless - np.eye(3)).max() < 1e-8
    gains = np.linalg.svd(real, compute_uv=False)
    assert gains.max() < 1 and gains.min() < 0.99


def test_each_limit_is_judged_on_its_own_path(designed):
    """Against the response itself, read by port numbers, over the band that the temperature range widens."""
    design = designed("diplexer")
    for finding in findings(design):
        low, high = finding.low_ghz * (1 - 20 * ALUMINIUM_PER_K), finding.high_ghz * (1 + 20 * ALUMINIUM_PER_K)
        loss_db = -design.response(np.linspace(low, high, 401)).s_db
        port = finding.channel
        expected_db = {
            "return loss": min(loss_db[:, 0, 0].min(), loss_db[:, port, port].min()),
            "insertion loss": loss_db[:, port, 0].max(),
        }.get(finding.quantity, loss_db[:, port, finding.from_port - 1].min())
        assert finding.worst == pytest.approx(expected_db, abs=0.06), finding
    isolations = {(one.channel, one.from_port, one.low_ghz) for one in findings(design) if one.quantity == "isolation"}
    assert isolations == {(1, 1, 10.35), (1, 3, 10.35), (2, 1, 9.8), (2, 2, 9.8)}


def test_a_missed_isolation_names_its_channel_and_its_port(designed):
    strict = with_keys(designed("diplexer"), channel=[FIRST, SECOND | {"isolation_db": 70}])
    assert not strict.verdict.met
    first, second = strict.verdict.shortfalls
    assert first.startswith("isolation of channel 2 from port 1 is") and "from port 2" in second


def test_each_channel_is_judged_at_its_own_power_and_the_length_is_along_x(designed):
    design = designed("diplexer")
    powers = [FIRST | {"power_w": 1}, SECOND | {"power_w": 1e6}]
    rated = with_keys(design, channel=powers, max_length_mm=500)
    length, first, second = findings(rated)[-3:]
    assert length.worst == pytest.approx(design.ports[2].centre_mm[X] - design.ports[1].centre_mm[X])
    assert (first.channel, first.required, second.channel, second.required) == (1, pytest.approx(1), 2, 1e6)
    assert first.margin > 0 > second.margin
    assert 9.79 < first.worst_ghz < 9.96 and 10.34 < second.worst_ghz < 10.51
    assert [unknown.proviso for unknown in unknowns(rated.spec, part_of(rated))] == [
        "The power is judged for one channel at a time."
    ]
    (only,) = [one for one in findings(with_keys(design, channel=[FIRST, powers[1]])) if one.quantity == "power"]
    assert only == second


def test_a_channels_power_is_that_of_its_weaker_direction(designed):
    """With its first iris too narrow, channel 1 is the weaker when driven from its own port."""
    design = designed("diplexer")
    narrowed = design.with_dimensions({"M-A1.width": design.dimensions_mm["M-A1.width"] - 1})
    rated = with_keys(narrowed, power_w=100)
    part = part_of(rated)
    drift = 20 * ALUMINIUM_PER_K
    for finding in findings(rated)[-2:]:
        f_ghz = np.linspace(finding.low_ghz * (1 - drift), finding.high_ghz * (1 + drift), 41)
        inwards_w, outwards_w = (HighestFields.of(part, f_ghz, port).peak.breakdown_w for port in (0, finding.channel))
        share = (293.15 / 313.15) ** 2 / 4
        assert finding.worst == pytest.approx(share * min(inwards_w, outwards_w), rel=0.002)


@pytest.mark.parametrize(("isolation_db", "asked_db"), [(30, 27), (2, 1)])
def test_a_channel_on_its_own_leaves_some_isolation_to_the_manifold(isolation_db, asked_db):
    whole = wgdesign.parse_spec(KEYS | {"isolation_db": isolation_db})
    first, second = filters_of(whole, manifold_db=3)
    assert [(table.ghz, table.rejection_db) for table in first.stopband] == [
        ((8.8, 9.1), 20),
        ((10.35, 10.5), asked_db),
    ]
    assert [(table.ghz, table.rejection_db) for table in second.stopband] == [((9.8, 9.95), asked_db)]


def test_a_diplexers_yield_is_about_the_product_of_its_channels(designed):
    """The search counts on this when it chooses each channel alone."""
    sampler = Sampler.by_rule(designed("diplexer").spec, part_of(designed("diplexer")))
    errors_mm = 0.03 * sampler.unit_errors(600, 0).independent
    in_second = sampler.parts.where(lambda dimension: "B" in dimension.name)
    first, second, whole = (
        np.mean(sampler.margins(errors_mm * errs).as_cut_db >= 0) for errs in (~in_second, in_second, 1)
    )
    assert whole == pytest.approx(first * second, abs=0.04) and whole < min(first, second) - 0.08


@pytest.mark.parametrize(("share", "will_do"), [(0.94, False), (0.955, True)])
def test_a_channel_needs_a_higher_yield_than_a_whole_part(share, will_do):
    """Two channels of 94 % give 88 %, and two of 95.5 % give 91 %."""
    whole = wgdesign.parse_spec(KEYS | {"hardware": {"tolerance_mm": 0.02}})
    part = SimpleNamespace(headroom_db=1.0, has_yield=lambda wanted: share >= wanted)
    assert [is_good(own, part, 0.9) for own in (whole, *filters_of(whole))] == [True, will_do, will_do]


def test_the_ports_are_on_three_faces_with_the_common_one_first(designed):
    design = designed("diplexer")
    assert [port.normal for port in design.ports] == [(0, -1, 0), (-1, 0, 0), (1, 0, 0)]
    passing = np.abs(design.response([9.87, 10.42]).s[:, 1:, 0])
    assert passing == pytest.approx(np.eye(2), abs=0.05)
    with pytest.raises(wgdesign.InputError, match="use syntheses"):
        _ = design.synthesis
    assert [round(circuit.centre_ghz, 1) for circuit in design.syntheses] == [9.9, 10.4]


def test_a_common_port_too_short_for_the_other_flanges_is_refused(designed):
    """The edit slides channel 1 towards the common port, and then shortens that port's guide."""
    design = designed("diplexer")
    slid = design.with_dimensions({"M-A1.position": design.dimensions_mm["M.length"] - 10})
    to_the_face_mm = slid.ports[1].centre_mm[Y] - slid.ports[0].centre_mm[Y]
    spare_mm = to_the_face_mm - design.spec.hardware.flange_pattern.side_mm / 2
    slid.with_dimensions({"P1.length": design.dimensions_mm["P1.length"] - spare_mm})
    with pytest.raises(wgdesign.InputError, match=r"P1.length: another port's flange sticks out 1.0 mm"):
        slid.with_dimensions({"P1.length": design.dimensions_mm["P1.length"] - spare_mm - 1})


def test_the_folder_has_three_ports_throughout(designed, saved):
    design, folder = designed("diplexer"), saved("diplexer")
    with (folder / "predicted.s3p").open() as text:
        network = skrf.Network(text)
    assert network.s == pytest.approx(design.response().s, abs=1e-7)
    assert {path.name for path in folder.glob("*.s2p")} == {"ideal_channel1.s2p", "ideal_channel2.s2p"}

    mesh = meshio.read(folder / "air.msh", file_format="gmsh")
    for number, port in enumerate(design.ports, start=1):
        points = mesh.points[mesh.get_cells_type("triangle")[mesh.cell_sets_dict[f"port{number}"]["triangle"]]]
        assert (points.min(axis=(0, 1)) + points.max(axis=(0, 1))) / 2 == pytest.approx(port.centre_mm, abs=1e-5)

    assert "FACING = [(1, -1), (0, -1), (0, 1)]" in (folder / "openems" / "model.py").read_text(encoding="utf-8")

    report = (folder / "report.html").read_text(encoding="utf-8")
    for words in ("Channel 1: S21 solid", "Channel 2: S31 solid", "S32, isolation", "S11, common port", ">B3<"):
        assert words in report


def test_a_stored_diplexer_is_written_back_as_it_was(designed):
    stored = json.loads((DIPLEXER / "design.json").read_text(encoding="utf-8"))
    written = json.loads(design_text(designed("diplexer")))
    for key in ("spec", "layout", "dimensions_mm", "screws", "ports", "aim"):
        assert written[key] == stored[key]
    assert written["verdict"]["met"]


@pytest.mark.parametrize(
    ("key", "change", "words"),
    [
        ("layout", lambda layout: layout["channels"].pop(), "layout: does not fit"),
        ("layout", lambda layout: layout["channels"][0].update(leads=1), "layout: does not fit"),
        ("aim", lambda aim: aim.pop("channels"), "aim.channels"),
    ],
)
def test_a_damaged_diplexer_is_refused(tmp_path, key, change, words):
    record = json.loads((DIPLEXER / "design.json").read_text(encoding="utf-8"))
    change(record[key])
    (tmp_path / "design.json").write_text(json.dumps(record))
    with pytest.raises(wgdesign.InputError, match=words):
        wgdesign.load_design(tmp_path)


def test_the_search_matches_two_filters_that_the_usual_manifold_does_not():
    design = wgdesign.design(diplexer(tolerance_mm=0))
    assert design.verdict.met and not design.calibrated.verdict.met
    assert [part.cavities for part in design.alternatives] == [4]
    assert design.verdict.faults == ()


def test_a_part_that_is_only_too_long_has_its_length_shared_out_once(monkeypatch):
    """In WR-90, two rows need their own spans, a manifold of 22.86 mm, and 12 mm for each of two flanges."""
    parts = [part_of(wgdesign.design(spec(order=order), tune=False)) for order in (2, 4)]
    spans_mm = [
        np.ptp(part.pocket.rectangles_mm[:, 0]) - sum(part.dimensions_mm[f"P{port}.length"] for port in (1, 2))
        for part in parts
    ]
    joined_mm = sum(spans_mm) + 22.86 + 2 * 12
    too_long = Finding(Quantity.LENGTH, 0, 0, joined_mm - 20, joined_mm, -20, 0)
    miss = SimpleNamespace(findings=[too_long], misses_only_ratings=True)
    filters = {channel: SimpleNamespace(part=part) for channel, part in enumerate(parts, start=1)}
    pairing = Pairing(wgdesign.parse_spec(KEYS), None, 0, silent, _filters=filters)
    monkeypatch.setattr(pairing, "_choose_filters", lambda channels, from_the_cheapest: from_the_cheapest)

    assert pairing._choose_again(miss)
    alone_mm = np.array(spans_mm) + 2 * 12
    assert list(pairing._most_lengths_mm.values()) == pytest.approx(alone_mm * (1 - 20 / alone_mm.sum()), abs=0.1)
    assert not pairing._choose_again(miss)


def test_with_no_time_the_part_is_handed_over_as_unfinished():
    design = wgdesign.design(diplexer(), time_limit_s=0)
    assert len(design.ports) == 3
    assert design.verdict.cut_short and "NOT met yet" in statements(design)[0]


@pytest.mark.slow
def test_simulate_and_tolerance_take_a_diplexer(saved, tmp_path):
    folder = shutil.copytree(saved("diplexer"), tmp_path / "copy")
    assert json.loads(run("tolerance", folder, "--samples", 20, "--json").out)["tuned_yield_fraction"] > 0.9
    record = json.loads((folder / "design.json").read_text(encoding="utf-8"))
    record["dimensions_mm"]["B2.length"] += 0.5
    (folder / "design.json").write_text(json.dumps(record))
    result = run("simulate", folder)
    assert result.status == 3 and "of channel 2" in result.out


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {"channel": [SECOND, FIRST]},
        {"channel": [{"passbands_ghz": [[9.3, 9.4], [9.55, 9.65]]}, SECOND], "insertion_loss_db": 2},
        {"max_length_mm": 175},
    ],
    ids=["the higher channel first", "two bands in a channel", "short"],
)
def test_other_diplexers_are_met(keys):
    assert wgdesign.design(wgdesign.parse_spec(KEYS | {"hardware": {"tolerance_mm": 0}} | keys)).verdict.met


@pytest.mark.slow
def test_the_design_does_not_depend_on_the_cores():
    keys = tomllib.loads((EXAMPLES / "radio_diplexer.toml").read_text(encoding="utf-8"))
    keys["hardware"]["tolerance_mm"] = 0
    alone, shared = (wgdesign.design(wgdesign.parse_spec(keys), cores=cores) for cores in (1, 2))
    assert alone.dimensions_mm == shared.dimensions_mm
