"""From a user's coupling matrix to a part: its topology, its rule, its tables, and its errors on the bench."""

import csv
import io
import re
from dataclasses import replace

import numpy as np
import pytest
from matrices import keeps_topology, random_matrix_spec
from numpy.testing import assert_allclose
from support import TRIPLET, matrix_spec, run, spec

import wgdesign
from wgdesign import mapping
from wgdesign._design.judge.requirements import Quantity
from wgdesign._design.judge.rules import requirements_of
from wgdesign._design.result.design import part_of
from wgdesign._design.result.statements import other_topology_lines, statements
from wgdesign.export._tables import dimensions_csv
from wgdesign.mapping._curve_files import curve_text, stored_family
from wgdesign.mapping._curves import COUPLING

EXACT = {"tolerance_mm": 0}


def ideal(order, zeros=(), return_loss_db=22):
    return wgdesign.synthesise(spec(order=order, zeros=zeros, return_loss_db=return_loss_db)).matrix


def transversal(matrix):
    """The same filter with each resonator coupled to both ports, and to nothing else."""
    rotation = np.eye(len(matrix))
    rotation[1:-1, 1:-1] = np.linalg.eigh(matrix[1:-1, 1:-1]).eigenvectors
    return rotation.T @ matrix @ rotation


def attenuations_db(design, f_ghz):
    """Of the part with perfect walls, and of its matrix."""
    return [-own.s_db[:, 1, 0] for own in (design.response(f_ghz, lossless=True), design.synthesis.response(f_ghz))]


def test_a_matrix_keeps_its_topology_and_its_numbering_and_is_stored_whole(designed, saved):
    design = designed("triplet")
    assert design.verdict.met and keeps_topology(design) and not other_topology_lines(design)
    loaded = wgdesign.load_design(saved("triplet"))
    assert (loaded.spec.matrix, loaded.circuits) == (design.spec.matrix, design.circuits)
    assert_allclose(loaded.synthesis.matrix, TRIPLET)


def test_a_box_section_in_any_numbering():
    box = np.zeros((6, 6))
    for (i, j), value in {
        (0, 3): 1.08,
        (3, 1): 0.505,
        (3, 4): 0.814,
        (1, 2): -0.505,
        (4, 2): 0.814,
        (2, 5): 1.08,
    }.items():
        box[i, j] = box[j, i] = value
    box += np.diag([0, -0.917, 0.059, 0.059, 0.496, 0])
    design = wgdesign.design(matrix_spec(box, hardware=EXACT))
    assert design.verdict.met and keeps_topology(design)
    assert {"P1-R3.width", "R2-P2.width"} <= set(design.dimensions_mm)


def test_the_rule_follows_a_matrix_to_40_db_outside_its_bands_and_to_20_db_between_them():
    by_order = spec(passbands_ghz=[[9.8, 9.92], [10.08, 10.2]], order=6)
    given = matrix_spec(wgdesign.synthesise(by_order), passbands_ghz=by_order.passbands_ghz)
    for wanted, levels_db in ((by_order, [17, 17, 17]), (given, [37, 17, 37])):
        rule = requirements_of(wanted)
        assert rule.level(rule.of(Quantity.REJECTION)[0], np.array([9.61, 10, 10.39])) == pytest.approx(levels_db)


def test_a_part_whose_zero_has_moved_is_not_met():
    design = wgdesign.design(matrix_spec(ideal(4, [1.6]), hardware=EXACT))
    (name,) = (own for own in design.dimensions_mm if re.fullmatch(r"R(1-R3|3-R1|2-R4|4-R2)\.width", own))
    weaker = design.with_dimensions({name: design.dimensions_mm[name] - 0.15}).verdict
    assert design.verdict.met and weaker.stopbands[1].margin_db < -3
    assert not any("is not judged" in warning for warning in weaker.warnings)  # this shortfall is judged


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "follows"), [(8, True), (35, False)])
def test_a_part_follows_its_matrix_deeper_than_the_rule_or_warns_that_it_does_not(seed, follows):
    keys = random_matrix_spec(seed)
    design = wgdesign.design(keys | {"hardware": keys["hardware"] | EXACT})
    f_ghz = design.spec.centre_ghz + design.spec.span_ghz * np.linspace(0.5, 1, 4000)
    part_db, matrix_db = attenuations_db(design, f_ghz)
    assert design.verdict.met and (part_db > np.minimum(matrix_db, 80) - 3).all() == follows
    assert any("where its matrix has over" in warning for warning in design.verdict.warnings) != follows


@pytest.mark.parametrize(
    ("matrix", "form"),
    [(transversal(TRIPLET), "the folded form"), (ideal(3, [-2.2, 2.6]), "a row with extracted poles")],
)
@pytest.mark.parametrize("tune", [True, False])
def test_a_topology_with_no_layout_gives_way_to_one_with_the_same_response(matrix, form, tune):
    design = wgdesign.design(matrix_spec(matrix, hardware=EXACT), tune=tune)
    assert design.notes[0].startswith(f"the matrix is built as {form}, because its own topology cannot be built (P")
    f_ghz = np.linspace(9.7, 10.3, 61)
    assert_allclose(np.abs(design.circuits[0].response(f_ghz).s), np.abs(design.synthesis.response(f_ghz).s), atol=0.01)
    assert other_topology_lines(design) and (design.verdict.met or not tune)


@pytest.mark.usefixtures("without_figures")
def test_the_summary_and_the_report_say_first_that_the_topology_is_another(tmp_path):
    values = transversal(ideal(2)).tolist()
    (tmp_path / "spec.toml").write_text(
        f"passbands_ghz = [9.9, 10.1]\nreturn_loss_db = 20\nhardware.tolerance_mm = 0\n[matrix]\nvalues = {values}"
    )
    result = run("design", tmp_path / "spec.toml", "--out", tmp_path / "out")
    assert result.status == 0 and "does NOT have the matrix's topology" in result.out.splitlines()[1]
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert 0 < page.find("does NOT have the matrix") < page.find("The spec is met")


def test_a_matrix_with_no_layout_in_any_form_is_refused_with_the_cause():
    with pytest.raises(wgdesign.InputError, match=r"matrix: P1-P2 couples the ports directly.*No folded form"):
        wgdesign.design(matrix_spec(ideal(2, [-4, 5])))


@pytest.mark.slow
def test_a_miss_says_when_the_matrix_itself_misses_and_when_its_sign_is_the_cause():
    below = [{"ghz": [9.745, 9.76], "rejection_db": 30}]
    mirrored = wgdesign.design(matrix_spec(-TRIPLET, stopband=below, hardware=EXACT))
    assert not mirrored.verdict.met
    assert re.search("the matrix itself misses.*rejection.*other sign convention", mirrored.notes[0])
    righted = wgdesign.design(matrix_spec(TRIPLET, stopband=below, hardware=EXACT))
    assert righted.verdict.met and not righted.notes


def test_the_summary_says_where_the_matrix_has_its_zeros(designed):
    assert "The matrix has a zero at 9.7526 GHz. If you expected the mirror" in " ".join(
        statements(designed("triplet"))
    )
    symmetric = " ".join(statements(wgdesign.design(matrix_spec(ideal(4, [-2, 2])), tune=False)))
    assert "zeros at 9.8015, 10.201 GHz." in symmetric and "mirror" not in symmetric


def test_a_users_own_curves_change_the_start(tmp_path):
    family = stored_family("end_wall")
    rows = family.rows.copy()
    rows[:, COUPLING] *= 1.3
    (tmp_path / "end_wall.csv").write_text(curve_text("end_wall", replace(family, rows=rows), {}))
    stored, own = (wgdesign.design(matrix_spec(TRIPLET), tune=False, calibration=folder) for folder in (None, tmp_path))
    for name, stored_mm in stored.dimensions_mm.items():
        if re.fullmatch(r"R\d-R\d\.width", name):  # k goes as the width to a power of about 3.5
            assert own.dimensions_mm[name] / stored_mm == pytest.approx(1.3 ** (-1 / 3.5), abs=0.02)


def test_the_table_leads_from_each_entry_of_the_matrix_to_its_dimension(designed, saved):
    design = designed("triplet")
    rows = [row for row in csv.DictReader(io.StringIO(dimensions_csv(design))) if row["circuit_quantity"]]
    assert len(rows) == 8
    page = (saved("triplet") / "report.html").read_text(encoding="utf-8")
    table = page[page.index("From the circuit to the metal") :].partition("</table>")[0]
    shown = [re.findall(r"<td[^>]*>([^<]*)", row)[1:] for row in table.split("<tr")]
    k = [float(row["circuit_value"]) for row in rows if row["circuit_quantity"] == "k"]
    assert np.prod(k) > 0  # the zero is below the band, at f/f0 - f0/f = -k12 k23 / k13
    for row in rows:
        i, *others = (["P1", "R1", "R2", "R3", "P2"].index(name) for name in row["name"].split(".")[0].split("-"))
        entry = TRIPLET[i, others[0] if others else i]
        expected = {"k": 0.02 * abs(entry), "Qe": 50 / entry**2, "GHz": 9.9995 - 0.1 * entry}[row["circuit_quantity"]]
        assert abs(float(row["circuit_value"])) == pytest.approx(expected, rel=1e-4)
        assert row["name"].endswith(".width" if others else ".length")
        assert float(row["calibrated_mm"]) == design.calibrated.dimensions_mm[row["name"]]
        assert [row[key] for key in ("circuit_quantity", "circuit_value", "name", "calibrated_mm", "mm")] in shown


@pytest.mark.parametrize(("name", "count"), [("five_band", 21), ("bridged", 10), ("poles", 9), ("diplexer", None)])
def test_every_kind_of_part_has_that_table(designed, name, count):
    design = designed(name)
    values = [row["circuit_value"] for row in csv.DictReader(io.StringIO(dimensions_csv(design)))]
    wanted = sum(len(circuit.resonators) + len(circuit.couplings) for circuit in design.circuits)
    assert sum(map(bool, values)) == wanted == (count or wanted)
    assert sum(value.startswith("-") for value in values) == (name == "bridged")


def test_compare_gives_the_errors_in_the_users_own_matrix():
    """It is numbered from port 2, and normalised to a bandwidth of its own."""
    rows = [0, 3, 1, 2, 4]
    scales = np.array([1, 0.5, 0.5, 0.5, 1])
    values = -TRIPLET[np.ix_(rows, rows)] * np.outer(scales, scales)
    design = wgdesign.design(matrix_spec({"values": values, "bandwidth_ghz": 0.8}, hardware=EXACT))
    assert_allclose(wgdesign.compare(design, design.response()).diagnosis.matrix, values, atol=0.07)

    (iris,) = (own for own in part_of(design).plan.irises if own.name in ("R2-R3", "R3-R2"))
    width = f"{iris.name}.width"
    changes_mm = {width: 0.1, "R1.length": 0.05}
    miscut = design.with_dimensions({name: design.dimensions_mm[name] + mm for name, mm in changes_mm.items()})
    diagnosis = wgdesign.compare(design, miscut.response()).diagnosis
    thickness_mm = np.diff(part_of(design).boxes_mm[iris][iris.normal]).item()
    widths_mm, k = mapping.read_curves().curve("end_wall", 10, thickness_mm)
    drawn_k, cut_k = np.interp([own.dimensions_mm[width] for own in (design, miscut)], widths_mm, k)
    stronger_percent = 100 * (cut_k / drawn_k - 1)
    expected = dict.fromkeys(["P1-R2", "R1-R3", "R1-P2", "R1-R2"], 0) | {"R2-R3": stronger_percent}
    assert diagnosis.coupling_errors_percent == pytest.approx(expected, abs=1.5)
    # df/f = -(lambda / 2L)^2 dL/L, where the irises make L a little more than is drawn.
    length_mm = design.dimensions_mm["R1.length"] + 1
    assert diagnosis.detuning_mhz["R1"] == pytest.approx(-1e4 * (15 / length_mm) ** 2 * 0.05 / length_mm, rel=0.25)
