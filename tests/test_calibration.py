import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import ROOT, run, spec

import wgdesign
from wgdesign.mapping._curve_files import (
    curve_text,
    interpolation_error,
    load_curves,
    parse_curves,
    solve_iris,
    stored_family,
)
from wgdesign.mapping._curves import CurveFamily, CurveKind
from wgdesign.measurement._diagnosis.diagnosis import design_circuit, resonator_frequencies_ghz
from wgdesign.solver._pocket import Pocket, Wall
from wgdesign.solver._solution import solve


@pytest.mark.parametrize("kind", CurveKind)
def test_stored_rows_are_what_the_solver_gives(kind):
    for row in stored_family(kind).rows[::53]:
        assert_allclose(solve_iris(kind, *row[:3])[:5], row[:5], rtol=1e-4, atol=1e-14)
    coupling_error, loading_error_mm = interpolation_error(kind, stored_family(kind), count=10)
    assert coupling_error < 0.01
    assert loading_error_mm < 0.005


@pytest.mark.slow
def test_calibrate_reproduces_the_stored_curves(tmp_path):
    assert run("calibrate", "--out", tmp_path).status == 0
    for kind, family in load_curves(22.86, tmp_path).items():
        assert_allclose(family.rows, stored_family(kind).rows, rtol=1e-4, atol=1e-14)  # below that, k is round-off


def test_k_and_loading_predict_the_split_resonances_of_two_cavities():
    curve, feed = stored_family("end_wall").at(10.0, 2.0), stored_family("port").at(10.0, 2.0)
    length = 19.8536 - curve.loading_at(8.0, 0) - feed.loading_at(2.0, 0)  # from half a guide wavelength
    ends = np.cumsum([0, 25, 2, length, 2, length, 2, 25])
    boxes = [[ends[i : i + 2], [-w / 2, w / 2]] for i, w in enumerate([22.86, 2, 22.86, 8, 22.86, 2, 22.86])]
    poles = solve(Pocket(np.array(boxes), (Wall(0, 0, 0), Wall(6, 0, 1)), 0, 10), 10).response.natural_frequencies_ghz()
    low, high = np.sort(poles[np.abs(poles - 10) < 0.3].real)
    assert (high**2 - low**2) / (high**2 + low**2) == pytest.approx(curve.coupling_at(8.0), rel=0.015)
    assert (low + high) / 2 == pytest.approx(10, rel=curve.coupling_at(8.0) ** 2)  # the mapping is first-order in k


@pytest.mark.parametrize("name", ["dual_band", "single_band"])
def test_the_curves_alone_put_every_resonator_within_three_parts_in_a_thousand(designed, name):
    optimised, frequencies = designed(name), []
    for part in (optimised, optimised.calibrated):
        network = part.response()
        data = wgdesign.Measurement(name, network.f / 1e9, network.s, np.ones((2, 2), bool), True)
        circuit = design_circuit(optimised, data)
        assert circuit.rms < 0.05
        frequencies.append(resonator_frequencies_ghz(optimised, circuit.matrix))
    assert_allclose(*frequencies, rtol=0.003)


def own_curves(folder, keep, factor=1.0):
    rows = stored_family("end_wall").rows
    text = curve_text("end_wall", CurveFamily("", 22.86, rows[keep(rows)] * [1, 1, 1, factor, 1, 1]), {})
    (folder / "end_wall.csv").write_text(text.replace(",", ";").replace(".", ","), encoding="utf-8-sig")
    return folder


def test_a_users_own_curves_are_used(tmp_path):
    stored = wgdesign.design(spec(), tune=False).dimensions_mm
    folder = own_curves(tmp_path, lambda rows: rows[:, 1] == 2, factor=1.3)
    own = wgdesign.design(spec(), tune=False, calibration=folder).dimensions_mm
    assert own["R1-R2.width"] < stored["R1-R2.width"] - 0.3
    assert own["P1-R1.width"] == pytest.approx(stored["P1-R1.width"], abs=0.01)


@pytest.mark.parametrize(
    ("keep", "message"),
    [
        (lambda rows: rows[:, 0] < 9, "never extrapolated"),
        (lambda rows: rows[:, 2] < 5, "stronger coupling"),
        (lambda rows: rows[:, 1] > 2.5, "iris_thickness_mm"),
        (lambda rows: rows[:, 2] < 2, "3 or more"),
    ],
)
def test_curves_are_never_extrapolated(tmp_path, keep, message):
    with pytest.raises(wgdesign.InputError, match=message):
        wgdesign.design(spec(), tune=False, calibration=own_curves(tmp_path, keep))


def test_calibrate_keeps_existing_curves(tmp_path):
    (tmp_path / "port.csv").write_text("mine")
    assert run("calibrate", "--out", tmp_path).status == 2
    assert (tmp_path / "port.csv").read_text() == "mine"


@pytest.mark.parametrize("kind", CurveKind)
def test_each_file_records_its_provenance(kind):
    text = (ROOT / "calibration" / f"{kind}.csv").read_text()
    assert all(f"# {key}: " in text for key in ("format_version", "medium", "geometry", "method", "error"))


def test_curves_that_were_computed_in_air_are_read_as_such(tmp_path):
    text = curve_text("port", stored_family("port"), {"medium": "Air"})
    in_air = parse_curves("port", text, "mine").frequencies_ghz
    assert in_air == pytest.approx(stored_family("port").frequencies_ghz * 1.00032)
    lengths_mm = [
        wgdesign.design(spec(environment={"medium": m}), tune=False).dimensions_mm["R2.length"]
        for m in ("air", "vacuum")
    ]
    assert lengths_mm[0] / lengths_mm[1] - 1 == pytest.approx(-0.00032 / (1 - 0.6557**2), rel=0.1)
