"""A plan is data: parts that no builder makes go through every later stage, and a spoilt plan is refused."""

import json
import re
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
import shapely
from matplotlib.text import Text
from support import run, spec

import wgdesign
from wgdesign._body.making import make_block
from wgdesign._common.units import X, Y
from wgdesign._design.result.design import Design, Origin, part_of
from wgdesign._design.store.record import StoredPlan, plan_from, plan_record, read_record
from wgdesign._design.store.writing import design_text, revision
from wgdesign._layout.arrangement import Arrangement, SideCavity, arrangement_of, plan_of
from wgdesign._layout.clearance import require_valid
from wgdesign._layout.layout import Layout
from wgdesign._layout.outline import sharp_outline
from wgdesign._layout.plan import Cavity, Iris, Joint, Mode, Plan, Role, port_guide
from wgdesign.export._shop.drawing import drawing_sheets
from wgdesign.export._shop.drawing_notes import body_notes
from wgdesign.mapping._mapper import Mapper
from wgdesign.synthesis._aim import aim_of
from wgdesign.synthesis._circuit import renamed


def square():
    """Four cavities round a loop of plain irises, which flattens the delay. Port 2 leaves by the back."""
    r1, r2, r3, r4 = (Cavity(f"R{number}") for number in range(1, 5))
    p1, p2 = port_guide(0), port_guide(1, Y)
    irises = [Iris(p1, r1, X, 1), Iris(r1, r2, X, 1), Iris(r2, r3, Y, 1), Iris(r3, r4, X, -1)]
    irises += [Iris(r4, r1, Y, -1, Joint.LOOP), Iris(r4, p2, Y, 1)]
    return spec(order=4, zeros=["1.3j", "-1.3j"]), Plan((p1, r1, r2, r3, r4, p2), tuple(irises))


def upright():
    """A row along y, from the back to the front, with a TE102 cavity in the middle."""
    cavities = [port_guide(0, Y), Cavity("IN", axis=Y), Cavity("MID", axis=Y, mode=Mode.TE102), Cavity("OUT", axis=Y)]
    cavities.append(port_guide(1, Y))
    return spec(), Plan(tuple(cavities), tuple(Iris(*ends, Y, -1) for ends in pairwise(cavities)))


def by_hand(make):
    """The curves give its sizes, for the circuit of its spec."""
    wanted, plan = make()
    names = [cavity.name for cavity in plan.resonators_of(1)]
    circuit = renamed(
        wgdesign.synthesise(wanted).circuit, lambda name: names[int(name[1]) - 1] if name[0] == "R" else name
    )
    part = Mapper.of(wanted).calibrated(circuit, plan).part.finished()
    return Design(wanted, part, Origin((aim_of(wanted),), (circuit,)))


@pytest.mark.parametrize(("make", "normals", "cavity"), [(square, [-1, 1j], "R2"), (upright, [1j, -1j], "MID")])
def test_a_plan_that_no_builder_makes_goes_through_every_stage(make, normals, cavity, tmp_path):
    design = by_hand(make)
    plan = part_of(design).plan
    assert plan_of(arrangement_of(plan)) != plan
    assert [port.normal[X] + 1j * port.normal[Y] for port in design.ports] == normals
    f_ghz = np.linspace(9.7, 10.3, 121)
    s21 = np.abs(design.response(f_ghz, lossless=True).s[:, 1, 0])
    assert s21 == pytest.approx(np.abs(design.synthesis.response(f_ghz).s[:, 1, 0]), abs=0.2)

    wgdesign.save(design, tmp_path)
    loaded = wgdesign.load_design(tmp_path)
    assert (part_of(loaded).plan, loaded.circuits, loaded.verdict) == (plan, design.circuits, design.verdict)
    assert loaded.verdict.faults == () and (tmp_path / "drawing.pdf").read_bytes().startswith(b"%PDF")

    block = make_block(part_of(loaded))
    faces = block.plan.boundary
    air = sharp_outline(loaded.pocket)
    assert air.boundary.intersection(faces.buffer(1e-6)).length == pytest.approx(2 * 22.86, abs=1e-3)
    holes = [shapely.LineString([hole.at_depth(0), hole.at_depth(10)]) for hole in block.flange_holes]
    assert shapely.union_all([air, *holes]).distance(shapely.MultiPoint(block.dowels + block.screws)) > 2.5

    length = f"{cavity}.length"
    miscut = loaded.with_dimensions({length: loaded.dimensions_mm[length] + 0.1})
    diagnosis = wgdesign.compare(tmp_path, miscut.response()).diagnosis
    assert diagnosis.dimension_errors_mm == pytest.approx(
        dict.fromkeys(diagnosis.dimension_errors_mm, 0) | {length: 0.1}, abs=0.02
    )
    # df/f = -(beta/k)^2 dL/L, where beta/k is 0.755 and a half wave is 19.85 mm.
    half_waves = {"R2": 1, "MID": 2}[cavity]
    assert diagnosis.detuning_mhz[cavity] == pytest.approx(-1e4 * 0.755**2 * 0.1 / (19.85 * half_waves), rel=0.2)


@pytest.mark.parametrize(
    ("make", "datums"),
    [(square, ["the face of port 1", "the side shown"]), (upright, ["the side shown", "the face of port 2"])],
)
def test_the_drawing_names_the_faces_that_its_tables_run_from(make, datums):
    design = by_hand(make)
    notes = " ".join(body_notes(design, make_block(part_of(design))))
    assert re.findall("the face of port .|the side shown", notes) == datums


def test_the_overall_length_stands_clear_of_the_dimensions_of_a_port_at_the_back():
    design = by_hand(square)
    block = make_block(part_of(design))
    texts = next(drawing_sheets(design, block)).findobj(Text)
    (overall,) = (text for text in texts if text.get_text() == f"{round(np.ptp(block.x_mm), 3):g}")
    of_ports = [text for text in overall.axes.texts if text.get_text() == "22.86"]
    assert overall.get_position()[Y] > max(text.get_position()[Y] for text in of_ports) + 2


def test_a_plan_and_its_mirror_image_have_different_revisions():
    design = by_hand(square)
    part = part_of(design)
    irises = tuple(iris._replace(sign=-iris.sign if iris.normal == Y else iris.sign) for iris in part.plan.irises)
    mirrored = part.rebuilt(replace(part.layout, plan=replace(part.plan, irises=irises)), part.sizes_mm)
    assert revision(replace(design, _part=mirrored)) != revision(design)


def test_two_ports_may_share_a_face_if_they_are_level_and_their_flanges_have_room():
    p1, p2, long = port_guide(0), port_guide(1), Cavity("R1", axis=Y, mode=Mode.TE103)
    layout = Layout(Plan((p1, long, p2), (Iris(p1, long, X, 1), Iris(long, p2, X, -1))), spec().hardware)
    sizes_mm = dict.fromkeys(layout.names, 0.0) | {"P1.length": 30, "P2.length": 30, "R1.length": 66, "R1.width": 22}
    sizes_mm |= {f"{iris}.{kind}": mm for iris in ("P1-R1", "R1-P2") for kind, mm in (("width", 10), ("thickness", 2))}
    sizes_mm |= {"R1.offset": 22, "R1-P2.offset": 22}
    require_valid(layout, np.array(list(sizes_mm.values())))
    for changes, cause in (({"P2.length": 31}, "beyond a port face"), ({"R1-P2.offset": 10}, "flange runs into")):
        with pytest.raises(wgdesign.InputError, match=cause):
            require_valid(layout, np.array(list((sizes_mm | changes).values())))


@pytest.mark.parametrize(
    "stored",
    [
        Arrangement(3),
        Arrangement(2, (2, 1), alternate=False, leads=2),
        Arrangement(4, (1,), bridged=True, leads=1, opened=True),
        Arrangement(5, (2,), hosts=(2, 3), side_cavities=(SideCavity("Z1", Role.POLE, "P1", -1),), unlike_widths=True),
    ],
)
def test_an_old_layout_gives_a_plan_that_sums_up_to_it_and_is_stored_whole(stored):
    plan = plan_of(stored)
    assert arrangement_of(plan) == stored
    assert plan.symmetry == (() if stored.hosts else (X,))
    assert plan_from(StoredPlan.model_validate(plan_record(plan))) == plan


@pytest.fixture(scope="module")
def record():
    return design_text(wgdesign.design(spec(), tune=False))


def test_a_design_opens_from_its_plan_alone_and_from_its_layout_alone(record, tmp_path):
    revisions = set()
    for key in ("notes", "layout", "plan"):
        (tmp_path / "design.json").write_text(json.dumps({k: v for k, v in json.loads(record).items() if k != key}))
        revisions.add(revision(wgdesign.load_design(tmp_path)))
    assert len(revisions) == 1


def test_a_plans_words_may_be_typed_in_either_case(record):
    edited = json.loads(record)
    edited["plan"]["cavities"][1].update(role=" Main", mode="te101", axis="X")
    edited["plan"]["irises"][1].update(wall="+X", joint="IRIS")
    assert plan_from(StoredPlan(**edited["plan"])) == plan_from(StoredPlan(**json.loads(record)["plan"]))


def test_a_users_own_plan_key_in_an_older_file_is_kept(record, tmp_path):
    (tmp_path / "design.json").write_text(json.dumps(json.loads(record) | {"format_version": 3, "plan": "cut two"}))
    rewritten = json.loads(design_text(wgdesign.load_design(tmp_path), read_record(tmp_path / "design.json")))
    assert rewritten["user_plan"] == "cut two" and rewritten["plan"] == json.loads(record)["plan"]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda own: own["plan"]["cavities"][1].update(name='R1"'), "irises.0.ends"),
        (lambda own: own["plan"]["cavities"].append({**own["plan"]["cavities"][1], "name": "=A1"}), "its own name"),
        (lambda own: own["plan"]["cavities"].append({**own["plan"]["cavities"][1], "name": "R7"}), "R7: must be among"),
        (lambda own: own["plan"]["cavities"][1].update(mode="TM110"), "plan.cavities.1.mode"),
        (lambda own: own["plan"]["cavities"][1].update(mode="TE10"), "R1: its mode or its port"),
        (lambda own: own["plan"]["cavities"][1].update(role="dielectric"), "cavities.1.role"),
        (lambda own: own["plan"]["cavities"][1].update(channel=2), "R1: is in a channel"),
        (lambda own: own["plan"]["cavities"][-1].update(axis="y"), "P2: must have one plain iris"),
        (lambda own: own["plan"]["cavities"].reverse(), "an earlier iris"),
        (lambda own: own["plan"]["irises"][1].update(wall="+y"), "twins: the plan is not symmetric"),
        (lambda own: own["plan"]["irises"][1].update(joint="loop"), "is a loop iris if"),
        (lambda own: own["plan"]["irises"][1].update(joint="side"), "is a side iris if"),
        (lambda own: own["plan"]["irises"].append({"ends": ["R1", "R3"], "wall": "+y"}), "is a loop iris if"),
        (lambda own: own["plan"].update(twins=[["R1", "R9"]]), "twins"),
        (lambda own: own.pop("layout") and own["spec"].update(order=5), "plan: does not fit the spec's order"),
        (lambda own: own["layout"].update(leads=1), "layout: does not fit the plan"),
        (lambda own: own["circuits"][0]["couplings"].pop(), "circuits: do not have the couplings"),
        (lambda own: own["circuits"][0]["couplings"][0].update(k=0), "circuits: do not have the couplings"),
        (lambda own: own["circuits"][0]["couplings"][0].update(first="R8"), "R8"),
    ],
)
def test_a_spoilt_plan_is_refused(record, change, cause, tmp_path):
    edited = json.loads(record)
    change(edited)
    (tmp_path / "design.json").write_text(json.dumps(edited))
    result = run("simulate", tmp_path)
    assert result.status == 2 and "design.json" in result.err and cause in result.err


def test_a_length_is_the_bodys_where_one_end_has_no_port(tmp_path):
    edited = json.loads(design_text(by_hand(square)))
    edited["spec"]["max_length_mm"] = 100
    (tmp_path / "design.json").write_text(json.dumps(edited))
    design = wgdesign.load_design(tmp_path)
    (length,) = [limit for limit in design.verdict.limits if limit.quantity == "length"]
    assert length.worst == pytest.approx(np.ptp(make_block(part_of(design)).x_mm))
    assert length.worst > np.ptp(design.pocket.rectangles_mm[:, 0]) + 7
