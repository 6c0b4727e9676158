"""Ports on the faces and at the places that a spec gives, and a body within its length and width."""

import json
from contextlib import suppress
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from cst_stand_in import read_macro
from support import EXAMPLES, TRIPLET, datasheet, diplexer, matrix_spec, perfect_sweep, run, slow, spec
from test_cst import require_the_same_air

import wgdesign
from wgdesign._design.optimiser.variables import Variables
from wgdesign._design.result.design import block_of, part_of
from wgdesign._design.store.writing import design_text
from wgdesign._layout.clearance import require_valid
from wgdesign._layout.fit import fitted, misfit_mm, place_errors_mm, require_consistent
from wgdesign._layout.manifold import channel_envelope
from wgdesign._layout.routes import ISOMETRIES, reoriented
from wgdesign._spec.envelope import DIRECTIONS, Envelope

NORMALS = {"-x": (-1, 0, 0), "+x": (1, 0, 0), "-y": (0, -1, 0), "+y": (0, 1, 0)}


def ports(*faces, **places_mm):
    """As in `ports("-x", "+y", at2=[60, 40])`."""
    return [{"face": face, "at_mm": places_mm.get(f"at{number}")} for number, face in enumerate(faces, start=1)]


def places_mm(design):
    return np.array([port.centre_mm[:2] for port in design.ports]) - design.ports[0].centre_mm[:2]


def limit(design, quantity):
    (finding,) = [own for own in design.verdict.limits if own.quantity == quantity]
    return finding


def assert_ports_as_asked(design):
    block = block_of(design)
    require_valid(part_of(design).layout, part_of(design).sizes_mm)
    for table, port, place_mm in zip(design.spec.port, design.ports, places_mm(design), strict=True):
        axis = "xy".index(table.face[1])
        assert port.normal == NORMALS[table.face]
        assert port.centre_mm[axis] == pytest.approx((block.x_mm, block.y_mm)[axis][table.face[0] == "+"], abs=1e-5)
        assert table.at_mm is None or np.linalg.norm(place_mm - table.at_mm) < 0.003


@pytest.mark.parametrize("faces", list(product(NORMALS, repeat=2)), ids="".join)
def test_a_filters_ports_can_be_on_any_two_faces(faces):
    design = wgdesign.design(spec(order=4, port=ports(*faces)), tune=False)
    assert_ports_as_asked(design)
    assert -20 * np.log10(np.abs(design.response(10.0).s[0, 1, 0])) < 1  # the curves alone give a filter


@pytest.mark.parametrize(
    "faces", [("-y", "+y", "+y"), ("+x", "+y", "-y"), ("-y", "+x", "-x"), ("+y", "+y", "-x")], ids="".join
)
def test_a_diplexers_can_too(faces):
    keys = diplexer().model_dump(exclude_none=True) | {"order": 3, "port": ports(*faces)}
    assert_ports_as_asked(wgdesign.design(wgdesign.parse_spec(keys), tune=False))


@pytest.mark.parametrize("name", ["paper_dual_band", *(slow(name) for name in ("triplet", "diplexer"))])
def test_a_part_that_is_rotated_or_mirrored_is_the_same_part(designed, name):
    part = part_of(designed(name))
    f_ghz = np.linspace(*designed(name).spec.passbands_ghz[0], 5)
    for isometry in ISOMETRIES[1:]:
        moved = part.rebuilt(*reoriented(part.layout, part.sizes_mm, isometry))
        for own, image in zip(part.pocket.post_centres_mm, moved.pocket.post_centres_mm, strict=True):
            assert isometry.point(own) == pytest.approx(image)
        for own, image in zip(part.pocket.rectangles_mm, moved.pocket.rectangles_mm, strict=True):
            assert np.sort(np.transpose([isometry.point(corner) for corner in own.T])) == pytest.approx(image)
        assert reoriented(moved.layout, moved.sizes_mm, isometry.inverse).layout.plan == part.plan
    assert moved.response.s(f_ghz) == pytest.approx(part.response.s(f_ghz), abs=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_port_guides_alone_reach_an_envelope_just_when_the_cavities_are_said_to_fit_it(seed):
    rng = np.random.default_rng(seed)
    faces = [("-x", "+x"), ("-x", "+y"), ("+y", "-x")][seed % 3]
    design = wgdesign.design(spec(order=4, port=ports(*faces)), tune=False)
    part = part_of(design)
    outcomes = set()
    for _ in range(25):
        place_mm = places_mm(design)[1] * rng.uniform(0.7, 1.2, 2)
        most_mm = np.abs(place_mm) + rng.uniform(20, 60, 2) + 15 * (place_mm == 0)
        envelope = Envelope(tuple(most_mm), tuple(map(DIRECTIONS.get, faces)), ((0, 0), tuple(place_mm)))
        sizes_mm = fitted(part.layout, part.sizes_mm, envelope)
        require_valid(part.layout, sizes_mm)
        keys = {"port": ports(*faces, at2=list(place_mm)), "max_length_mm": most_mm[0], "max_width_mm": most_mm[1]}
        result = replace(design, spec=spec(order=4, **keys), _part=part.resized(sizes_mm))
        error_mm = np.linalg.norm(places_mm(result)[1] - place_mm)
        assert place_errors_mm(part.layout, sizes_mm, envelope) == {1: pytest.approx(error_mm, abs=1e-6)}
        fits = error_mm < 1e-3 and (np.array(block_of(result).size_mm[:2]) <= most_mm + 1e-9).all()
        with suppress(wgdesign.InputError):
            require_consistent(envelope, part.hardware)
            assert fits == (misfit_mm(part.layout, part.sizes_mm, envelope) == 0)
            outcomes.add(bool(fits))
    assert outcomes == {True, False}


@pytest.mark.parametrize(
    "keys",
    [
        {"port": ports("-x", "+x", at2=[150, 0]), "max_width_mm": 42},
        {"port": ports("-x", "+x", at2=[130, 3])},
        slow({"port": ports("+y", "-y", at2=[-24, -110])}),
        {"port": ports("-x", "+y", at2=[45, 62]), "max_length_mm": 70},
        slow({"port": ports("-y", "-y", at2=[-52, 0])}),
    ],
    ids=["drop-in", "offset", "step", "corner", "same side"],
)
def test_a_datasheet_is_met_with_its_ports_in_place(keys):
    design = wgdesign.design(datasheet(**keys))
    assert design.verdict.met
    assert_ports_as_asked(design)
    assert limit(design, "place").worst == pytest.approx(
        np.hypot(*places_mm(design)[1] - keys["port"][1]["at_mm"]), abs=1e-6
    )
    for quantity, key, size_mm in zip(
        ("length", "width"), ("max_length_mm", "max_width_mm"), block_of(design).size_mm, strict=False
    ):
        if key in keys:
            assert limit(design, quantity).worst == pytest.approx(size_mm) and size_mm <= keys[key] + 1e-9


@pytest.fixture(scope="module")
def same_side():
    hardware = {"screws": True, "mounting_screw": "M4"}
    return wgdesign.design(datasheet(port=ports("+y", "+y", at2=[50, 0]), hardware=hardware))


def test_a_port_keeps_its_place_through_screws_and_centring(same_side):
    assert same_side.verdict.met and same_side.screws and same_side.verdict.yields.tuned > 0.95
    assert_ports_as_asked(same_side)


def test_an_edit_that_moves_a_port_is_a_miss_and_one_face_stays_one_plane(same_side):
    size_mm = same_side.dimensions_mm
    edited = same_side.with_dimensions(
        {"R2.length": size_mm["R2.length"] + 0.02, "R1.width": size_mm["R1.width"] + 0.01}
    )
    assert places_mm(edited)[1, 1] == pytest.approx(0, abs=1e-6)
    assert limit(edited, "place").worst == pytest.approx(abs(places_mm(edited)[1, 0] - 50), abs=1e-6)
    assert not edited.verdict.met and "place of port 2 is missed by 0.0" in edited.verdict.shortfalls[-1]
    with pytest.raises(wgdesign.InputError, match="beyond a port face"):
        same_side.with_dimensions({"P2.length": size_mm["P2.length"] + 5})


@pytest.mark.slow
def test_a_turned_part_is_stored_exported_and_tuned(same_side, tmp_path):
    wgdesign.save(same_side, tmp_path)
    loaded = wgdesign.load_design(tmp_path)
    assert (loaded.spec.port, loaded.ports, loaded.verdict.met) == (same_side.spec.port, same_side.ports, True)
    require_the_same_air(read_macro((tmp_path / "cst/build_model.bas").read_text()), {}, loaded, tmp_path)
    spoilt = loaded.with_dimensions({"R2.screw": loaded.dimensions_mm["R2.screw"] + 0.6})
    turns = wgdesign.tune(loaded, perfect_sweep(spoilt)).screw_turns
    assert max(turns, key=lambda name: abs(turns[name])) == "R2.screw"


def test_a_stored_part_whose_spec_is_given_other_faces_is_not_met(tmp_path):
    record = json.loads(design_text(wgdesign.design(datasheet())))
    record["spec"]["port"] = [{"face": "-x"}, {"face": "+y"}]
    (tmp_path / "design.json").write_text(json.dumps(record))
    assert wgdesign.load_design(tmp_path).verdict.shortfalls == ("port 2 is on the +x face, and the spec asks for +y",)


def test_a_place_out_of_reach_gets_the_nearest_part_and_the_distance():
    design = wgdesign.design(datasheet(order=3, zeros=[], port=ports("-x", "+x", at2=[60, 0])))
    (shortfall,) = design.verdict.shortfalls
    distance_mm = np.linalg.norm(places_mm(design)[1] - [60, 0])
    assert shortfall == f"place of port 2 is missed by {distance_mm:.2f} mm" and 3 < distance_mm < 30
    assert f"moving port 2 by {distance_mm:.2f} mm" in design.notes[0]


@pytest.mark.slow
def test_a_width_that_the_branches_do_not_allow_is_a_miss():
    design = wgdesign.design(spec(passbands_ghz=[[9.8, 9.95], [10.05, 10.2]], order=2, max_width_mm=45))
    width_mm = block_of(design).size_mm[1]
    assert design.verdict.shortfalls == (limit(design, "width").shortfall,)
    assert f"width is {width_mm:.1f} mm, which is {width_mm - 45:.1f} mm" in design.verdict.shortfalls[0]


@pytest.mark.slow
def test_a_matrix_keeps_its_topology_round_a_corner():
    design = wgdesign.design(matrix_spec(TRIPLET, port=ports("-x", "-y"), hardware={"tolerance_mm": 0}))
    assert design.verdict.met and part_of(design).plan.has_loop
    assert_ports_as_asked(design)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"port": ports("-x")}, "port: a filter has 2 ports"),
        ({"port": ports("-x", "+z")}, r"port 2.face: should be '-x', '\+x', '-y' or '\+y', not '\+z'"),
        ({"port": ports("-x", "+x", at1=[5, 0])}, "leave at_mm out of the first table"),
        ({"port": ports("-x", "+x", at2=200)}, r"port 2.at_mm: write the place as \[x, y\]"),
        ({"port": ports("-x", "+x", at2=[-200, 0])}, r"port 2.at_mm: .* Port 2 faces \+x, so it must lie at least 24"),
        ({"port": ports("-x", "+y", at2=[10, 80])}, "Port 1 faces -x, so it must lie at least 20.7 mm towards -x"),
        ({"port": ports("-y", "-y", at2=[90, 5])}, "both on the -y face, so they must have the same y"),
        ({"port": ports("-y", "-y", at2=[40, 0])}, "at least 42.4 mm apart"),
        ({"port": ports("-x", "+x", at2=[900, 0])}, "at most 686 mm apart"),
        ({"port": ports("-x", "+x", at2=[200, 0]), "max_length_mm": 150}, "max_length_mm: .* take 200 mm"),
        ({"port": ports("-y", "-y", at2=[90, 0]), "max_length_mm": 120}, "max_length_mm: .* take 131.4 mm"),
        ({"port": ports("-y", "-y"), "max_length_mm": 80}, "max_length_mm: .* take 83.8 mm"),
        ({"max_width_mm": 40}, "max_width_mm: .* take 41.4 mm"),
        ({"face": "-x"}, r"face: belongs under \[\[port\]\]"),
    ],
)
def test_an_envelope_that_contradicts_itself_gets_one_message(keys, message):
    with pytest.raises(wgdesign.InputError, match=message):
        wgdesign.design(datasheet(**keys))


def test_a_notch_cannot_turn_a_corner(tmp_path):
    text = (EXAMPLES / "radar_notch.toml").read_text(encoding="utf-8")
    (tmp_path / "notch.toml").write_text(f'{text}\n[[port]]\nface = "-x"\n[[port]]\nface = "+y"\n', encoding="utf-8")
    result = run("design", tmp_path / "notch.toml", "--out", tmp_path / "out")
    assert result.status == 2 and "notch.toml: port: a notch is one straight guide" in result.err


def test_a_face_and_a_place_may_be_typed_as_a_drawing_has_them():
    typed = datasheet(port=[{"face": "\N{MINUS SIGN}X"}, {"face": "+ Y", "at_in": [2, 4]}], max_width_in=6)
    assert typed == datasheet(port=ports("-x", "+y", at2=[50.8, 101.6]), max_width_mm=152.4)


def with_ports(*faces, order=4, **keys):
    return part_of(wgdesign.design(spec(order=order, port=ports(*faces), **keys), tune=False))


def test_a_placed_port_leaves_a_limit_on_length_only_the_room_behind_it():
    part = with_ports("-x", "+y")
    faces = tuple(map(DIRECTIONS.get, ("-x", "+y")))
    behind_mm = np.ptp(part.boxes_mm[part.plan.named("R4")][0]) / 2  # from port 2's axis to the last wall
    assert behind_mm + 7.15 < 20.7  # so the flange is the outermost

    def misfit(most_mm):
        return misfit_mm(part.layout, part.sizes_mm, Envelope((most_mm, np.inf), faces, ((0, 0), (150, 80))))

    assert misfit(171) == 0
    with_a_pole = with_ports("-x", "+y", order=5, zeros=[1.8, 2.4])
    beyond_mm = with_a_pole.pocket.rectangles_mm[:, 0].max() + 7.15 - with_a_pole.ports[1].centre_mm[0]
    envelope = Envelope((175, np.inf), faces, ((0, 0), (150, 120)))
    assert misfit_mm(with_a_pole.layout, with_a_pole.sizes_mm, envelope) == pytest.approx(beyond_mm - 25, abs=0.01)


def test_two_guides_on_one_face_stay_level_when_a_cavity_is_edited():
    design = wgdesign.design(spec(order=4, port=ports("-y", "-y")), tune=False)
    edited = design.with_dimensions({"R4-P2.thickness": design.dimensions_mm["R4-P2.thickness"] + 0.2})
    assert places_mm(edited)[1, 1] == pytest.approx(0, abs=1e-6)
    assert edited.dimensions_mm["P1.length"] == pytest.approx(design.dimensions_mm["P1.length"] + 0.2)


def test_two_flanges_on_one_face_push_their_cavities_apart():
    first, second = with_ports("-y", "-y", order=3, hardware={"waveguide": "WR-90"}, passbands_ghz=[[11.4, 11.6]]).ports
    assert abs(first.centre_mm[0] - second.centre_mm[0]) >= 41.4 + 0.99


def test_an_iris_keeps_its_lobe_of_a_te102_cavity_when_the_part_is_mirrored(designed):
    part = part_of(designed("dual_band_elliptic"))
    assert any(cavity.mode == "TE102" for cavity in part.plan.cavities)
    for isometry in ISOMETRIES:
        moved = part.rebuilt(*reoriented(part.layout, part.sizes_mm, isometry))
        for iris in moved.plan.irises:
            for cavity in iris.ends:
                if cavity.mode == "TE102" and iris.along == cavity.axis:
                    is_in_upper_half = (
                        moved.boxes_mm[iris][iris.along].mean() > moved.boxes_mm[cavity][iris.along].mean()
                    )
                    assert iris.lobe_of(cavity) == is_in_upper_half


def test_a_mirror_that_would_keep_two_ports_in_line_is_given_up():
    in_line, aside = (wgdesign.design(spec(port=ports("-x", "+x", at2=[150, y_mm])), tune=False) for y_mm in (0, 1))
    assert part_of(in_line).plan.symmetry and not part_of(aside).plan.symmetry


def test_a_channel_is_asked_for_its_ports_distance_from_the_manifold():
    faces = tuple(map(DIRECTIONS.get, ("-x", "+x", "+x")))
    envelope = Envelope((70, 200), faces, ((0, 0), (60, 40), (60, -45)))
    first, second = (channel_envelope(envelope, channel, spec().hardware) for channel in (1, 2))
    assert (first.placed(0)[1], second.placed(0)[1]) == (40, 45)
    assert first.faces == second.faces == (DIRECTIONS["-x"], DIRECTIONS["+y"])
    assert first.most_mm == (np.inf, 70)


def test_the_optimisers_moves_keep_a_port_in_place_and_one_move_brings_it_back():
    part = with_ports("-y", "-y")
    apart_mm = part.ports[1].centre_mm[0] - part.ports[0].centre_mm[0]
    envelope = Envelope(faces=(DIRECTIONS["-y"],) * 2, places_mm=((0, 0), (apart_mm, 0)))

    def off_mm(own):
        return abs(own.ports[1].centre_mm[0] - own.ports[0].centre_mm[0] - apart_mm)

    variables = Variables(part, primary_only=True, envelope=envelope)
    assert max(off_mm(part.resized(part.sizes_mm + move)) for move in variables.moves.T) < 1e-6
    shrunk = part.resized(part.sizes_mm - 0.2 * part.layout.primary)
    back = Variables(shrunk, primary_only=False, envelope=envelope).back_in_place(variables.held_places)
    assert off_mm(shrunk) > 0.4 and off_mm(back) < 1e-3
