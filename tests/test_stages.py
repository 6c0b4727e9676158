"""The five public stages: circuits, curves, any pocket, and the page of the manual that walks through them."""

import doctest
import json
import re
import shutil
from dataclasses import replace
from itertools import pairwise

import meshio
import numpy as np
import pytest
from support import EXAMPLES, ROOT, spec

import wgdesign
from wgdesign import export, mapping, solver, synthesis
from wgdesign._design.result.design import part_of
from wgdesign._report.circuits import circuit_tables, coupling_diagram, k_matrix_table
from wgdesign.synthesis import Circuit, Coupling, Line, Resonator

PAGE = ROOT / "docs" / "stages.md"
A_MM, B_MM = 22.86, 10.16
GUIDE = [-A_MM / 2, A_MM / 2]
IRIS = [[[-20, 0], GUIDE], [[0, 2], [-4, 5]], [[2, 22], GUIDE]]
UNEQUAL = [IRIS[0], IRIS[1], [[2, 22], [-10, 10]]]
OVERHUNG = [*IRIS, [[8, 14], [A_MM / 2, 14]], [[5, 30], [14, 30]]]  # a side cavity reaches beyond port 2
ENDS = [(0, "-x"), (2, "+x")]
F_GHZ = np.linspace(9.5, 10.5, 41)


def test_the_manuals_page_runs_as_written(tmp_path, monkeypatch):
    shutil.copytree(EXAMPLES, tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    failed, attempted = doctest.testfile(str(PAGE), module_relative=False, encoding="utf-8")
    assert attempted > 25 and not failed
    mesh = meshio.read(tmp_path / "out" / "example3" / "air.msh")
    assert set(mesh.field_data) == {"air", "walls", "port1", "port2"}


@pytest.mark.parametrize("stage", ["synthesis", "mapping", "solver", "export", "measurement"])
def test_each_public_name_loads_and_is_on_that_page(stage):
    package = getattr(wgdesign, stage)
    assert [getattr(package, name).__name__ for name in package.__all__] == package.__all__
    assert [
        name for name in package.__all__ if f"`{name}`" not in PAGE.read_text("utf-8") + "`chebyshev_circuit`"
    ] == []


@pytest.mark.parametrize("zeros", [(), (-1.6, 1.6), (1.4,), ("0.9j", "-0.9j"), (1.5, 2, -3), (1.5, 2, -3, -2)])
@pytest.mark.parametrize("bands", [[[9.99, 10.01]], [[9.99, 9.995], [10, 10.004], [10.007, 10.01]]])
def test_a_circuit_has_the_response_of_its_polynomials(bands, zeros):
    f_ghz = np.linspace(9.97, 10.03, 301)
    ideal = wgdesign.synthesise(spec(passbands_ghz=bands, order=4, zeros=zeros)).response(f_ghz, 30000).s
    circuit = synthesis.chebyshev_circuit(bands, 4, 20, zeros)
    assert np.abs(circuit.response(f_ghz, 30000).s) == pytest.approx(np.abs(ideal), abs=2e-3)
    s = circuit.response(f_ghz).s
    assert s.conj().mT @ s == pytest.approx(np.broadcast_to(np.eye(2), s.shape), abs=1e-8)
    assert s == pytest.approx(s.mT)


@pytest.mark.parametrize("zeros", [(1.5,), (-1.4, 2.2), (1.3, 1.8, -1.6), (-2, -1.3, 1.4, 2.5)])
def test_extracted_poles_and_their_lines_give_the_folded_matrixs_response(zeros):
    f_ghz = np.linspace(9.97, 10.03, 301)
    circuit = synthesis.extracted_pole_circuit([9.99, 10.01], 6, 22, zeros)
    folded = synthesis.chebyshev_circuit([[9.99, 10.01]], 6, 22, zeros)
    assert len(circuit.lines) == len(circuit.non_resonating) == len(zeros)
    assert np.abs(circuit.response(f_ghz).s) == pytest.approx(np.abs(folded.response(f_ghz).s), abs=5e-3)


@pytest.mark.parametrize("angle_rad", [0, 1, np.pi])
def test_a_line_only_delays(angle_rad):
    line = Circuit(10, (), (), (Line("P1", "P2", angle_rad),))
    assert line.response(10).s[0] == pytest.approx(np.exp(-1j * angle_rad) * (1 - np.eye(2)))


def test_a_design_shows_and_stores_the_circuit_that_it_was_mapped_from(designed, saved):
    design = designed("paper_dual_band")
    (circuit,) = design.circuits
    assert dict(mapping.map_circuit(circuit, design.spec).dimensions_mm) == dict(design.calibrated.dimensions_mm)
    k12 = circuit.k("R1", "R2")
    assert design.synthesis.k_matrix[0, 1] == k12
    folder = saved("paper_dual_band")
    (stored,) = json.loads((folder / "design.json").read_bytes())["circuits"]
    assert {"first": "R1", "second": "R2", "k": k12} in stored["couplings"]
    assert re.search(rf"R1-R2\D*{k12:.5f}", (folder / "report.html").read_text("utf-8"))
    assert wgdesign.load_design(folder).circuits == design.circuits


def test_a_circuits_tables_and_diagram_give_qe_degrees_and_the_sign_of_a_detuning(designed):
    resonators = (Resonator("R1", 10.1), Resonator("R2", 10))
    couplings = (Coupling("N1", "R1", 0.2), Coupling("R1", "R2", -0.03), Coupling("R2", "P2", 0.1))
    circuit = Circuit(10, resonators, couplings, (Line("P1", "N1", np.pi / 3),), non_resonating=("N1",))
    _, of_couplings, of_lines = circuit_tables(circuit)
    assert of_couplings.rows == [["N1-R1", "", "25.0000"], ["R1-R2", "-0.03000", ""], ["R2-P2", "", "100.0000"]]
    assert of_lines.rows == [["P1-N1", "60.00"]]
    assert k_matrix_table(circuit, 10).rows == [["R1", "0.0199", "-0.0300"], ["R2", "-0.0300", "0"]]
    links = coupling_diagram(part_of(designed("paper_dual_band")), 1, circuit).links
    assert {"Qe 25", "-0.0300", "Qe 100"} <= {label for *_, label in links}


@pytest.mark.parametrize("keys", [{"order": 4}, {"passbands_ghz": [[9.7, 9.9], [10.1, 10.3]]}])
def test_a_symmetric_circuit_gets_a_symmetric_part_and_a_lopsided_one_keeps_its_values(keys):
    circuit = wgdesign.synthesise(spec(**keys)).circuit
    first, *others = circuit.couplings
    lopsided = replace(circuit, couplings=(first._replace(k=1.2 * first.k), *others))
    for own, least_mm, most_mm in ((circuit, 0, 0), (lopsided, 0.5, 1.5)):
        sizes_mm = mapping.map_circuit(own, spec(**keys)).dimensions_mm
        (last_mm,) = (size_mm for name, size_mm in sizes_mm.items() if name.endswith("-P2.width"))
        assert least_mm <= sizes_mm["P1-R1.width"] - last_mm <= most_mm


ROW = synthesis.chebyshev_circuit([[9.9, 10.1]], 4, 20)
EVERY_CROSS_COUPLING = [Coupling(*pair, 0.002) for pair in (("R1", "R3"), ("R1", "R4"), ("R2", "R4"))]


@pytest.mark.parametrize(
    ("circuit", "cause"),
    [
        (replace(ROW, couplings=(*ROW.couplings, *EVERY_CROSS_COUPLING)), "no way was found to fit"),
        (replace(ROW, couplings=(*ROW.couplings, Coupling("P1", "R2", 0.02))), "P1 couples to R1 and R2"),
        (replace(ROW, couplings=(*ROW.couplings, Coupling("P1", "P2", 0.002))), "P1-P2"),
        (replace(ROW, couplings=ROW.couplings[:2] + ROW.couplings[3:]), "R3 is not joined"),
        (replace(ROW, couplings=ROW.couplings[:-1]), "P2"),
        (replace(ROW, resonators=(*ROW.resonators, Resonator("R5", 10))), "R5"),
        (replace(ROW, lines=(Line("R1", "R3", 1),)), "lines"),
        (replace(ROW, couplings=tuple(own._replace(k=30 * own.k) for own in ROW.couplings)), "stronger coupling"),
    ],
)
def test_a_circuit_that_has_no_layout_is_refused(circuit, cause):
    with pytest.raises(wgdesign.InputError, match=cause):
        mapping.map_circuit(circuit, spec())


@pytest.mark.parametrize(("kind", "coupling"), [("end_wall", 0.03), ("port", 40)])
def test_one_iris_from_the_curves_has_its_coupling_in_the_solver(kind, coupling):
    """An inverter K passes 2K / (1 + K^2). Then k = K / b and Qe = b / K^2, with b = (pi/2) (k0/beta)^2."""
    half_mm = mapping.read_curves().iris(kind, coupling, 10, 2).width_mm / 2
    pocket = solver.make_pocket([IRIS[0], [[0, 2], [-half_mm, half_mm]], IRIS[2]], ENDS, B_MM)
    s = solver.solve_pocket(pocket, 10).response(10).s[0]
    inverter = abs(s[1, 0]) / (1 + abs(s[0, 0]))
    slope = np.pi / 2 / (1 - (299.792458 / (2 * A_MM) / 10) ** 2)
    assert (slope / inverter**2 if kind == "port" else inverter / slope) == pytest.approx(coupling, rel=0.005)


def test_a_cavity_resonates_when_shortened_by_its_irises_loadings():
    iris = mapping.read_curves().iris("port", 200, 10, 2)
    length_mm = 0.5 / np.sqrt((10 / 299.792458) ** 2 - (0.5 / A_MM) ** 2) - 2 * iris.loadings_mm[0]
    opening = [-iris.width_mm / 2, iris.width_mm / 2]
    walls_mm = np.cumsum([0, 20, 2, length_mm, 2, 20])
    rectangles = [[x_mm, opening if number % 2 else GUIDE] for number, x_mm in enumerate(pairwise(walls_mm))]
    pocket = solver.make_pocket(rectangles, [(0, "-x"), (4, "+x")], B_MM)
    f_ghz = np.linspace(9.9, 10.1, 401)
    s11 = solver.solve_pocket(pocket, 10).response(f_ghz).s_mag[:, 0, 0]
    assert f_ghz[s11.argmin()] == pytest.approx(10, abs=0.005)


def test_a_mapped_part_names_the_dimensions_that_its_cutter_limited():
    """Between two corners of radius 4 mm, a port's iris cannot be as wide as this band needs."""
    wide = spec(passbands_ghz=[[9.4, 10.6]], order=3, hardware={"cutter_radius_mm": 4})
    part = mapping.map_circuit(synthesis.chebyshev_circuit(wide.passbands_ghz, 3, 20), wide)
    assert part.limited == ("P1-R1.width", "R3-P2.width")
    assert part.dimensions_mm["P1-R1.width"] < A_MM - 2 * 4


def test_air_in_a_pocket_lowers_every_frequency_by_its_refractive_index():
    in_air, in_vacuum = (
        solver.solve_pocket(solver.make_pocket(IRIS, ENDS, B_MM, medium=medium), 10) for medium in ("air", "vacuum")
    )
    assert in_air.response(F_GHZ).s == pytest.approx(in_vacuum.response(1.00032 * F_GHZ).s, abs=1e-4)


def test_a_plain_guide_has_its_textbook_phase_loss_and_field():
    pocket = solver.make_pocket([[GUIDE, [0, 100]]], [(0, "-y"), (0, "+y")], B_MM)
    k = 2 * np.pi * F_GHZ / 299.792458
    beta = np.sqrt(k**2 - (np.pi / A_MM) ** 2)
    solved = solver.solve_pocket(pocket, 10)
    assert solved.response(F_GHZ).s[:, 1, 0] == pytest.approx(np.exp(-100j * beta), abs=1e-4)
    (field,) = solved.field(F_GHZ[0], port=2)
    wave = np.outer(np.exp(-1j * beta[0] * (100 - field.y_mm)), np.cos(np.pi * field.x_mm / A_MM))
    assert field.ez == pytest.approx(wave, abs=5e-3)
    surface_ohm = np.sqrt(np.pi * 1e9 * F_GHZ * 4e-7 * np.pi / 5.8e7)
    nepers = 100 * surface_ohm * (2 * B_MM * np.pi**2 + A_MM**3 * k**2) / (A_MM**3 * B_MM * beta * k * 376.73)
    assert -np.log(np.abs(solver.solve_pocket(pocket, 10, 5.8e7).response(F_GHZ).s[:, 1, 0])) == pytest.approx(
        nepers, rel=0.01
    )


def test_a_pockets_derivatives_are_its_finite_differences():
    motions = np.zeros((2, 3, 2, 2))
    motions[0, 1, 1, 1] = 1  # one edge of the iris
    motions[1, 1, 0, 1] = motions[1, 2, 0, 0] = 1  # one of its faces

    def solved(motion):
        return solver.solve_pocket(solver.make_pocket(IRIS + 1e-3 * motion, ENDS, B_MM, radius_mm=1), 10)

    differences = [(solved(own).response(F_GHZ).s - solved(-own).response(F_GHZ).s) / 2e-3 for own in motions]
    assert solved(0 * motions[0]).derivatives(F_GHZ, motions) == pytest.approx(np.stack(differences, -1), abs=1e-4)
    motions[1, 2] = 0
    with pytest.raises(wgdesign.InputError, match="number 1 must move walls that touch"):
        solved(0 * motions[0]).derivatives(F_GHZ, motions)


def test_openems_is_told_of_a_symmetry_only_if_it_swaps_the_ports():
    def script(first_mm):
        upright = np.array([[[-first_mm, 0], GUIDE], [[0, 2], [-4, 4]], IRIS[2]])[:, ::-1]
        return export.openems_model(solver.make_pocket(upright, [(0, "-y"), (2, "+y")], B_MM), F_GHZ, 5)

    assert "SYMMETRIC = True" in script(20) and "SYMMETRIC = False" in script(30)


def test_a_file_is_not_replaced_unasked(tmp_path):
    (tmp_path / "air.msh").write_text("mine")
    with pytest.raises(wgdesign.InputError, match="already exists"):
        export.write_air(solver.make_pocket(IRIS, ENDS, B_MM), tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: solver.make_pocket([IRIS[0], [[-1, 2], [-4, 4]], IRIS[2]], ENDS, B_MM), "overlap"),
        (lambda: solver.make_pocket([IRIS[0], [[1, 2], [-4, 4]], IRIS[2]], ENDS, B_MM), "all be joined"),
        (lambda: solver.make_pocket([IRIS[0], [[0, 2], [-4, 14]], IRIS[2]], ENDS, B_MM), "reach a corner"),
        (lambda: solver.make_pocket([IRIS[0], [[2, 0], [-4, 4]], IRIS[2]], ENDS, B_MM), "rectangle 1 must be"),
        (lambda: solver.make_pocket(IRIS, [(0, "+x")], B_MM), "another opening"),
        (lambda: solver.make_pocket(IRIS, [(3, "+x")], B_MM), "ports"),
        (lambda: solver.make_pocket(IRIS, ENDS, B_MM, radius_mm=-1), "radius_mm"),
        (lambda: solver.make_pocket("wide", ENDS, B_MM), "rectangles_mm"),
        (lambda: solver.solve_pocket(solver.make_pocket(IRIS, ENDS, B_MM), 10).response(14), "single mode"),
        (lambda: solver.solve_pocket(IRIS, 10), "Pocket"),
        (lambda: mapping.read_curves().iris("end_wall", 0.9, 10, 2), "these irises give"),
        (lambda: mapping.read_curves().iris("port", 0.02, 10, 2), "these irises give"),
        (lambda: mapping.read_curves().curve("end_wall", 20, 2), "never extrapolated"),
        (lambda: mapping.read_curves("WR-91"), "waveguide"),
        (lambda: mapping.map_circuit(np.eye(4), spec()), "Circuit"),
        (lambda: export.openems_model(solver.make_pocket(IRIS, ENDS, B_MM), [9, 10, 12], 5), "even steps"),
        (lambda: export.openems_model(solver.make_pocket(UNEQUAL, ENDS, B_MM), F_GHZ, 5), "equally wide"),
        (lambda: export.openems_model(solver.make_pocket(OVERHUNG, ENDS, B_MM), F_GHZ, 5), "outermost face"),
        (lambda: ROW.response(10, unloaded_q=0), "unloaded_q"),
        (lambda: ROW.response(10, unloaded_q=-500), "unloaded_q"),
        (lambda: replace(ROW, non_resonating=("N1",)).response(10), "joined to nothing"),
        (lambda: synthesis.extracted_pole_circuit([9.9, 10.1], 3, 20, [1.5, 2]), "order - 2"),
        (lambda: replace(ROW, couplings=(Coupling("R1", "R9", 0.1),)), "R1-R9"),
        (lambda: replace(ROW, couplings=2 * ROW.couplings), "once"),
        (lambda: replace(ROW, resonators=2 * ROW.resonators), "two nodes"),
    ],
)
def test_bad_input_gets_one_message(call, cause):
    with pytest.raises(wgdesign.InputError, match=cause):
        call()
