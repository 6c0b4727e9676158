"""A user's coupling matrix: its two forms, the files that it comes in, and what is refused."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import TRIPLET, matrix_spec, run, spec

import wgdesign
from wgdesign._report.circuits import couplings_table

LABELS = ["S", "1", "2", "3", "L"]
F_GHZ = np.linspace(9.6, 10.4, 161)
KEYS = "passbands_ghz = [[9.9, 10.1]]\nreturn_loss_db = 20\n"


def lines(between, matrix=TRIPLET, form="{:g}"):
    return [between.join(map(form.format, row)) for row in matrix]


def labelled(between, order=range(5)):
    rows = lines(between, TRIPLET[np.ix_(order, order)])
    labels = [LABELS[row] for row in order]
    return [between.join(["", *labels]), *(label + between + row for label, row in zip(labels, rows, strict=True))]


def read(tmp_path, text, keys=""):
    (tmp_path / "my matrix.txt").write_text(text, encoding="utf-8", newline="")
    (tmp_path / "spec.toml").write_text(f'{KEYS}[matrix]\nfile = "my matrix.txt"\n{keys}')
    return wgdesign.load_spec(tmp_path / "spec.toml").matrix


def magnitudes(wanted):
    return np.abs(wgdesign.synthesise(wanted).response(F_GHZ).s)


FILES = {
    "commas": lines(","),
    "tabs": lines("\t"),
    "spaces": lines("  ", form="{:9.4f}"),
    "decimal commas and semicolons": [line.replace(".", ",") for line in lines(";")],
    "decimal commas and spaces": [line.replace(".", ",") for line in lines(" ", form="{:.4f}")],
    "decimal commas in quotes": [line.replace(".", ",") for line in lines(",", form='"{:g}"')],
    "exponents": lines(", ", form="{:.4e}"),
    "a typeset minus": [line.replace("-", "\u2212") for line in lines(",")],
    "labels": labelled(","),
    "labels, with the load second": labelled("\t", order=[0, 4, 2, 1, 3]),
    "row numbers": [f"{row},{line}" for row, line in enumerate(lines(","))],
    "a title, from Windows": [line + "\r" for line in ["\ufeffCoupling matrix, order 3", "", *labelled(";")]],
    "empty cells for zeros": [",".join(f"{own:g}" if own else "" for own in row) for row in TRIPLET],
    "MATLAB's source": ["% the filter", f"M = [{'; '.join(lines(' '))}];"],
    "MATLAB's display": ["M =", "", *lines("   ", form="{:.4f}")],
    "MATLAB's blocks": [
        "Columns 1 through 3", *lines(" ", TRIPLET[:, :3]), "Columns 4 through 5", *lines(" ", TRIPLET[:, 3:])
    ],
    "MATLAB's factor": ["M =", "   1.0e+01 *", *lines("  ", TRIPLET / 10, form="{:.5f}")],
    "no imaginary parts": lines("  ", form="{:.4f} + 0.0000i"),
    "numpy's display": [str(TRIPLET)],
    "JSON": [json.dumps(TRIPLET.tolist())],
    "rounding": lines(",", TRIPLET + 3e-5 * (TRIPLET == 0), form="{:.5f}"),
}  # fmt: skip


@pytest.mark.parametrize("form", FILES)
def test_each_kind_of_file_gives_the_same_matrix(form, tmp_path):
    assert_allclose(read(tmp_path, "\n".join(FILES[form])).values, TRIPLET, rtol=1e-9)


def test_the_json_of_synth_gives_either_form_and_that_of_extract_its_matrix(tmp_path):
    (tmp_path / "order.toml").write_text(f"{KEYS}order = 3\nzeros = [-2.5]\n".replace("20", "22"))
    printed = run("synth", tmp_path / "order.toml", "--json").out
    assert_allclose(read(tmp_path, printed).values, TRIPLET, atol=1e-4)
    assert_allclose(read(tmp_path, printed, "qe = 37").k, json.loads(printed)["k_matrix"])

    wgdesign.synthesise(tmp_path / "order.toml").response(F_GHZ).write_touchstone(tmp_path / "ideal")
    options = ["--order", 3, "--zeros", 1, "--centre-ghz", 9.9995, "--bandwidth-ghz", 0.2, "--json"]
    extracted = read(tmp_path, run("extract", tmp_path / "ideal.s2p", *options).out)
    assert_allclose(magnitudes(matrix_spec(extracted.values)), magnitudes(matrix_spec(TRIPLET)), atol=2e-3)


@pytest.mark.parametrize(
    "keys", [{"zeros": [-2.5]}, {"order": 4, "zeros": [-2, 1.6]}, {"order": 5, "zeros": ["1j", "-1j"]}]
)
def test_both_forms_and_a_synthesis_have_the_response_that_they_came_from(keys):
    ideal = wgdesign.synthesise(spec(**keys))
    with_k = {"k": ideal.k_matrix, "qe": ideal.qe, "centre_ghz": ideal.centre_ghz}
    renormalised = ideal.matrix * np.outer(*[np.pad(np.full(len(ideal.k_matrix), 2.0), 1, constant_values=1)] * 2)
    for matrix in (ideal, ideal.matrix, with_k, {"values": renormalised, "bandwidth_ghz": 0.05}):
        assert_allclose(magnitudes(matrix_spec(matrix)), magnitudes(spec(**keys)), atol=1e-6)
        circuit = wgdesign.synthesise(matrix_spec(matrix)).circuit
        assert_allclose(np.abs(circuit.response(F_GHZ).s), magnitudes(spec(**keys)), atol=0.01)


def test_the_papers_numbering_needs_port_resonators():
    bands_ghz = [[9.8, 9.95], [10.08, 10.2]]
    ideal = wgdesign.synthesise(spec(passbands_ghz=bands_ghz, order=2))
    keys = {"k": ideal.k_matrix, "qe": ideal.qe[0]}
    given = wgdesign.synthesise(matrix_spec(keys | {"port_resonators": [1, 2]}, passbands_ghz=bands_ghz))
    assert_allclose(np.abs(given.response(F_GHZ).s), np.abs(ideal.response(F_GHZ).s), atol=0.01)
    with pytest.raises(wgdesign.InputError, match="not in the passband"):
        wgdesign.synthesise(matrix_spec(keys, passbands_ghz=bands_ghz))


def changed(row, column, value, both=False):
    matrix = TRIPLET.astype(type(value))
    matrix[row, column] = value
    matrix[column, row] = value if both else matrix[column, row]
    return matrix


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (lines(",", TRIPLET[:4]), "not square: it has 4 rows, and row 1 has 5"),
        (lines(",", changed(1, 3, 0.5)), "not symmetric: it has 0.5 from R1 to R3"),
        (lines(",", changed(3, 4, 0.0, both=True)), "no chain of couplings leads from the source to the load"),
        (lines(",", changed(2, 2, 0.4 - 0.01j)), "line 3: an entry is complex"),
        ([line.replace("0", "#DIV/0!", 1) for line in lines(",")[:1]] + lines(",")[1:], "line 1: '#DIV/0!' is not"),
        (lines(",", np.eye(43, k=1) + np.eye(43, k=-1)), "1 to 40 resonators"),
        (["// mine", '{"matrix": [[0, 1], [1, 0]]}'], "not valid JSON"),
        (['{"channels": []}'], "diplexer"),
        (["just words"], "no matrix"),
    ],
)
def test_a_bad_file_gets_one_message_that_names_it(text, cause, tmp_path):
    with pytest.raises(wgdesign.InputError, match=f"spec.toml: matrix: .*my matrix.txt: .*{cause}"):
        read(tmp_path, "\n".join(text))


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"matrix": changed(2, 2, 0.4 - 0.01j)}, "row 3, column 3 is complex"),
        ({"matrix": TRIPLET, "order": 4}, "has 3 resonators"),
        ({"matrix": TRIPLET, "zeros": [2]}, "zeros: the .matrix. sets this"),
        ({"matrix": {"values": TRIPLET, "qe": 30}}, "go with k"),
        ({"matrix": {"k": [[0, 0.02], [0.02, 0]]}}, "k needs qe"),
        ({"matrix": {"k": [[0, 0.02], [0.02, 0]], "qe": 30, "port_resonators": [1, 3]}}, "from 1 to 2"),
        ({"matrix": {"fiel": "m.csv"}}, "did you mean file"),
    ],
)
def test_keys_that_do_not_go_together_are_refused(keys, cause):
    with pytest.raises(wgdesign.InputError, match=cause):
        spec(**keys)


def test_a_matrix_for_another_band_is_refused_and_the_other_convention_is_named_only_where_it_would_help():
    bands_ghz = [[9.8, 9.85], [10.0, 10.2]]
    matrix = wgdesign.synthesise(spec(passbands_ghz=bands_ghz)).matrix
    with pytest.raises(wgdesign.InputError, match=r"not in the passband from 10 to 10\.2 GHz.*other sign convention"):
        wgdesign.design(matrix_spec(-matrix, passbands_ghz=bands_ghz))
    with pytest.raises(wgdesign.InputError, match=r"passes lies between 10\.8\d+ and 11\.1\d+ GHz; check centre_ghz"):
        wgdesign.design(matrix_spec({"values": TRIPLET, "centre_ghz": 11}))


def test_zeros_in_ghz_are_where_the_ideal_filter_and_the_part_have_them():
    wanted = spec(order=6, zeros_ghz=[10.2, 9.82])
    assert wgdesign.parse_spec(wanted.model_dump()) == wanted == spec(order=6, zeros_mhz=[9820, 10200])
    assert wgdesign.synthesise(wanted).response([9.82, 10.2]).s_db[:, 1, 0].max() < -150
    design = wgdesign.design(wanted)
    for zero_ghz in wanted.zeros_ghz:
        f_ghz = zero_ghz + np.linspace(-0.03, 0.03, 121)
        assert f_ghz[np.abs(design.response(f_ghz).s[:, 1, 0]).argmin()] == pytest.approx(zero_ghz, abs=0.004)


def test_a_synthesis_keeps_its_own_band_and_an_array_takes_that_of_the_spec():
    wider = spec(passbands_ghz=[[9.88, 10.13]])
    assert_allclose(magnitudes(matrix_spec(wgdesign.synthesise(wider))), magnitudes(wider), atol=1e-6)
    assert_allclose(magnitudes(matrix_spec(wgdesign.synthesise(wider).matrix)), magnitudes(spec()), atol=1e-6)


def test_a_susceptance_at_a_port_only_detunes_the_resonator_beside_it():
    given = wgdesign.synthesise(matrix_spec(changed(0, 0, 0.3)))
    assert_allclose(np.abs(given.circuit.response(F_GHZ).s), np.abs(given.response(F_GHZ).s), atol=0.01)


def test_synth_names_what_each_port_couples_to():
    def port_rows(matrix):
        rows = couplings_table(wgdesign.synthesise(matrix_spec(matrix))).rows
        return {name: float(value) for name, value in rows if "P" in name}

    qe = 9.9995 / 0.2 / TRIPLET[0, 1] ** 2
    rows = [0, 1, 3, 2, 4]
    assert port_rows(TRIPLET[np.ix_(rows, rows)]) == pytest.approx({"P1": qe, "P2-R2": qe}, rel=1e-4)
    two_feeds = {"P1": qe, "M, P2-R1": -0.05, "M, P2-R3": TRIPLET[3, 4]}
    assert port_rows(changed(1, 4, -0.05, both=True)) == pytest.approx(two_feeds, rel=1e-4)


def test_a_zero_beyond_the_judged_frequencies_is_held_by_the_fit():
    f_ghz = np.linspace(10.2, 10.4, 401)
    s21 = wgdesign.design(spec(order=4, zeros_ghz=[10.3])).response(f_ghz).s[:, 1, 0]
    assert f_ghz[np.abs(s21).argmin()] == pytest.approx(10.3, abs=0.004)
