import pickle
import tracemalloc

import numpy as np
import pytest
import skrf
from numpy.testing import assert_allclose
from skrf.io.touchstone import Touchstone
from support import DATA, run

import wgdesign

FORMS = DATA / "forms"
TABLE = np.loadtxt(FORMS / "clean.s2p", comments="#")
F_GHZ, CLEAN = TABLE[:, 0], TABLE[:, 1:].copy().view(complex).reshape(-1, 2, 2).mT


def read(tmp_path, text, name="sweep.s2p", **options):
    (tmp_path / name).write_text(text, encoding="utf-8")
    return wgdesign.read_measurement(tmp_path / name, **options)


def rows(*columns, mark=" "):
    return "".join(mark.join(f"{value:.10g}" for value in row) + "\n" for row in zip(*columns, strict=True))


@pytest.mark.parametrize("path", sorted(FORMS.glob("same_*")), ids=lambda path: path.name)
def test_every_form_converts_to_the_clean_file(path, tmp_path):
    stated = {"same_rs_zva": ["--unit", "Hz"], "same_librevna_db": ["--unit", "Hz", "--format", "DB"]}
    assert run("convert", path, tmp_path / "out.s2p", *stated.get(path.stem, [])).status == 0
    f_hz, s = Touchstone(tmp_path / "out.s2p").get_sparameter_arrays()
    assert_allclose(f_hz, F_GHZ * 1e9)
    assert_allclose(s, CLEAN, atol=1e-6)


@pytest.mark.parametrize("name", ["magnitude_cst.txt", "magnitude_fieldfox.csv", "forward_only.s2p"])
def test_partial_data_is_marked_and_stays_so_when_converted(name, tmp_path):
    run("convert", FORMS / name, tmp_path / "out.s2p")
    for data in map(wgdesign.read_measurement, (FORMS / name, tmp_path / "out.s2p")):
        assert data.measured.tolist() == [[True, False], [True, False]]
        assert data.has_phase == name.startswith("forward")
        assert_allclose(data.s[:, :, 0], CLEAN[:, :, 0] if data.has_phase else abs(CLEAN[:, :, 0]), atol=1e-6)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("empty", "empty"),
        ("no_option_line", "--unit MHz --format RI"),
        ("one_port", "one-port"),
        ("truncated", "line 22"),
    ],
)
def test_refusals_name_the_cause(name, cause, tmp_path):
    result = run("convert", FORMS / f"refuse_{name}.s2p", tmp_path / "out.s2p")
    assert result.status == 2
    assert cause in result.err.replace(f"refuse_{name}", "")
    assert not list(tmp_path.iterdir())


def test_a_stated_unit_and_format_mend_a_missing_option_line():
    data = wgdesign.read_measurement(FORMS / "refuse_no_option_line.s2p", unit="MHz", data_format="RI")
    assert_allclose(data.network.s, CLEAN)
    assert_allclose(data.network.f, F_GHZ * 1e9)


@pytest.mark.parametrize("form", ["ri", "ma", "db"])
@pytest.mark.parametrize("count", [3, 4, 6])
def test_a_pair_from_a_larger_file_written_by_scikit_rf(tmp_path, count, form):
    s = np.random.default_rng(count).uniform(-0.5, 0.5, (41, count, 2 * count)).view(complex)
    text = skrf.Network(f=F_GHZ, f_unit="GHz", s=s, name="n").write_touchstone(form=form, return_string=True)
    assert_allclose(read(tmp_path, text, f"n.s{count}p", ports=(3, 1)).s, s[:, [2, 0]][:, :, [2, 0]], atol=1e-9)
    with pytest.raises(wgdesign.InputError, match="--ports"):
        read(tmp_path, text, f"n.s{count}p")


@pytest.mark.parametrize(
    ("heading", "mark"),
    [
        ('"Freq [GHz]","dB(S(2,1)) []","ang_deg(S(2,1)) [deg]"', ","),
        ('#"Frequency / GHz"\t"S2,1 [Magnitude in dB]"\t"S2,1 [Phase in degrees]"', "\t"),
        ("Frequency / GHz     S2,1/abs,dB     S2,1/arg,degrees", "   "),
        ("freq[GHz];db:Trc1_S21;ang:Trc1_S21;", ";"),
        ("Unit 7, lid torqued\n\nf_ghz,s21_db,s21_deg", ","),
        ("Freq (GHz) S21 (dB) S21 (deg)", " "),
        ("Frequency (GHz),S21 Log Mag(dB),S21 Phase(°)", ","),
    ],
)
def test_table_dialects(tmp_path, heading, mark):
    s21 = CLEAN[:, 1, 0]
    data = read(
        tmp_path, f"{heading}\n" + rows(F_GHZ, 20 * np.log10(abs(s21)), np.angle(s21, deg=True), mark=mark), "t.csv"
    )
    assert_allclose(data.f_ghz, F_GHZ)
    assert_allclose(data.s[:, 1, 0], s21, atol=1e-8)


def test_citi_with_a_segment_list(tmp_path):
    text = "CITIFILE A.01.00\nVAR FREQ MAG 41\nDATA S[2,1] RI\nDATA S[1,1] RI\n"
    text += "SEG_LIST_BEGIN\nSEG 8500000000 9000000000 41\nSEG_LIST_END\n"
    text += "".join(f"BEGIN\n{rows(trace.real, trace.imag, mark=',')}END\n" for trace in CLEAN[:, ::-1, 0].T)
    assert_allclose(read(tmp_path, text, "d.cti").s[:, :, 0], CLEAN[:, :, 0])
    with pytest.raises(wgdesign.InputError, match="cut short"):
        read(tmp_path, text[:-4], "d.cti")


def test_z_parameters_and_noise_rows(tmp_path):
    z = np.linalg.solve(np.eye(2) - CLEAN, np.eye(2) + CLEAN).mT.reshape(-1, 4).copy().view(float)
    data = read(tmp_path, "# GHz Z RI R 50\n" + rows(F_GHZ, *z.T) + "8.5 1 0.5 20 0.3\n")
    assert_allclose(data.s, CLEAN, atol=1e-7)
    assert "noise" in data.warnings[0]


def test_port_impedance_remarks_renormalise_nothing(tmp_path):
    body = rows(*TABLE.T).replace("\n", "\n! Port Impedance 480 0 480 0\n")
    assert_allclose(read(tmp_path, f"!Data is not renormalized\n# GHZ S RI\n{body}").network.s, CLEAN)


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.s2p", "# GHz S RI R 50\n" + rows(*TABLE.T) + rows(F_GHZ, *-TABLE.T[1:]), "two different values"),
        ("a.s2p", "# GHz S RI R 50\n" + rows(*TABLE.T).replace("0.80208875", "nan"), "line 3"),
        ("a.s2p", "# GHz S RI R 50\n" + rows(*TABLE.T).replace(" 0.80208875", ""), "line 3"),
        ("a.s2p", "# GHz S MA R 50\n" + rows(*TABLE.T), "negative"),
        ("a.s2p", "# GHz S RI R 50\n" + rows(F_GHZ * 1e9, *TABLE.T[1:]), "check their unit"),
        ("a.csv", "Freq(GHz),S21(dB)\n#DIV/0!,-3\n9,-3\n", "line 2"),
        ("a.csv", "Freq(MHz);S21(dB)\n9,500;-3.5\n", "decimal mark"),
        ("a.csv", "Freq(GHz),S21 mag (mV)\n9,3\n", "unit that is not known"),
        ("a.csv", "Freq(GHz),Re[S21] (furlong),Im[S21] (furlong)\n9,3,1\n", "unit that is not known"),
        ("a.csv", "Freq(GHz),S21(dBm)\n9,3\n", "unit that is not known"),
        ("a.csv", "Freq(GHz),S21 mag (1e-3)\n9,3\n", "unit that is not known"),
        ("a.csv", "Freq(GHz),S21_Magnitude\n9,-3\n", "--format DB"),
        ("a.s2p", "# GHz S RI R 50\n" + rows(*TABLE.T, F_GHZ), "line 2: 10 values"),
        ("a.s2p", "# GHz S RI R 50 60 70\n" + rows(*TABLE.T), "one for each"),
        ("a.mdf", 2 * (FORMS / "same_mdif_ads.mdf").read_text(), "a second sweep"),
        ("a.cti", (DATA / "touchstone" / "citi_power_sweep.cti").read_text(), "sweeps power"),
        ("a.csv", "Freq,S21(dB)\n9,-3\n", "no unit"),
        ("a.csv", "Freq(GHz),S21\n9,-3\n", "does not say"),
        ("a.csv", "Freq(GHz),S21(dB),S21 phase\n9,-3,3.1\n", "radians"),
        ("a.csv", "Freq(GHz),S21(dB)\n9,-3\n9.1,-3,5\n", "line 3"),
        ("a.csv", "Freq(GHz),S21(dB)\n9,-3\nover range\n9.1,-3\n", "line 3"),
    ],
    ids=lambda value: value[:20],
)
def test_doubtful_data_is_refused_rather_than_guessed(tmp_path, name, text, cause):
    with pytest.raises(wgdesign.InputError, match=cause):
        read(tmp_path, text, name)


def test_uncalibrated_data_is_warned_of(tmp_path):
    assert "uncalibrated" in read(tmp_path, "# GHz S RI R 50\n" + rows(F_GHZ, *3 * TABLE.T[1:])).warnings[0]


def test_a_pickle_is_never_loaded(tmp_path):
    (tmp_path / "n.s2p").write_bytes(pickle.dumps(skrf.Network(f=F_GHZ, f_unit="GHz", s=CLEAN)))
    with pytest.raises(wgdesign.InputError, match="binary"):
        wgdesign.read_measurement(tmp_path / "n.s2p")


def test_a_long_sweep_reads_and_an_oversized_file_is_refused(tmp_path):
    text = "# GHz S RI R 50\n" + "".join(f"{f:.8f} .1 .2 .3 .4 .3 .4 .1 .2\n" for f in np.linspace(8, 12, 100_001))
    assert len(read(tmp_path, text).f_ghz) == 100_001
    with (tmp_path / "big.s2p").open("wb") as stream:
        stream.truncate(101_000_000)
    with pytest.raises(wgdesign.InputError, match="100 MB"):
        wgdesign.read_measurement(tmp_path / "big.s2p")


def test_convert_does_not_replace_a_measurement(tmp_path):
    (tmp_path / "unit.s2p").write_text("mine")
    assert run("convert", FORMS / "clean.s2p", tmp_path / "unit.s2p").status == 2
    assert (tmp_path / "unit.s2p").read_text() == "mine"


def test_convert_to_a_folder_is_refused(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "this is a folder" in run("convert", FORMS / "clean.s2p", ".").err


@pytest.mark.parametrize(
    ("name", "references_ohm"),
    [
        ("v2_z_reference.ts", [450, 450]),
        ("v2_s_reference.ts", [450, 75]),
        ("v11_per_port.s2p", [450, 75]),
        ("v1_R_exponent.s2p", [0.5, 0.5]),
        ("v2_split_pair.ts", [50, 50]),
        ("citi_ads_one_value.cti", [50, 50]),
    ],
)
def test_corners_of_the_formats_keep_their_values_and_references(name, references_ohm, tmp_path):
    assert run("convert", DATA / "touchstone" / name, tmp_path / "out.s2p").status == 0
    for data in map(wgdesign.read_measurement, (DATA / "touchstone" / name, tmp_path / "out.s2p")):
        assert_allclose(data.f_ghz, [9, 10])
        assert_allclose(data.s[:, :, 0], [[0.1 + 0.2j, 0.5 - 0.3j]] * 2, atol=1e-6)
        assert_allclose(data.network.z0, [references_ohm] * 2)


def test_y_parameters_with_references_on_lines_of_their_own(tmp_path):
    root = np.sqrt([450, 75])
    y = np.linalg.solve(np.eye(2) + CLEAN, np.eye(2) - CLEAN) / np.outer(root, root)
    head = "[Version] 2.0\n# GHz Y RI R 50\n[Number of Ports] 2\n[Two-Port Data Order] 12_21\n[Reference]\n450\n75\n"
    data = read(tmp_path, head + "[Network Data]\n" + rows(F_GHZ, *y.reshape(-1, 4).view(float).T), "y.ts")
    assert_allclose(data.s, CLEAN, atol=1e-6)


def test_zeros_in_db_are_data_in_a_through_and_placeholders_elsewhere(tmp_path):
    assert_allclose(
        abs(wgdesign.read_measurement(DATA / "touchstone/v1_ideal_thru_db.s2p").s[0]), [[1e-3, 1], [1, 1e-3]]
    )
    data = read(tmp_path, "# GHz S DB R 50\n9 -20 10 -1 5 0 0 0 0\n10 -20 10 -1 5 0 0 0 0\n")
    assert data.measured.tolist() == [[True, False], [True, False]]


@pytest.mark.parametrize(
    ("heading", "values"),
    [
        ("S21 (mdB),S21 (mdeg)", "-6020.6,90000"),
        ("S21 mag [uU],S21 (mrad)", "500000,1570.796"),
        ("S21 mag (%),S21 deg", "50,90"),
    ],
)
def test_prefixed_units(tmp_path, heading, values):
    assert_allclose(read(tmp_path, f"Freq(GHz),{heading}\n9,{values}\n", "a.csv").s[0, 1, 0], 0.5j, atol=1e-5)


def test_anritsu_with_magnitudes_only_and_padded_by_a_spreadsheet(tmp_path):
    head = "MS46122B,,,,,,\n!PARAMETER:,S21,S11,,,,\nPNT,FREQ1.GHZ,LOGMAG1,FREQ2.GHZ,LOGMAG2,,\n"
    s21_db, s11_db = 20 * np.log10(abs(CLEAN[:, ::-1, 0])).T
    body = rows(np.arange(41), F_GHZ, s21_db, F_GHZ, s11_db, mark=",").replace("\n", ",,\n")
    data = read(tmp_path, head + body, "a.csv")
    assert not data.has_phase
    assert_allclose(data.s[:, :, 0], abs(CLEAN[:, :, 0]), atol=1e-8)


def test_mdif_as_awr_writes_it(tmp_path):
    head = "VAR gap = 1\nBEGIN ACDATA\n# GHz S RI R 50\n% F n11x n11y n21x n21y n12x n12y n22x n22y\n"
    assert_allclose(read(tmp_path, head + rows(*TABLE.T) + "END\n", "a.mdf").s, CLEAN)


def test_reading_takes_under_five_times_the_file_in_memory(tmp_path):
    table = np.c_[np.linspace(8, 12, 40_000), np.random.default_rng(0).uniform(-0.5, 0.5, (40_000, 8))]
    np.savetxt(tmp_path / "big.s2p", table, fmt="%.9e", header="GHz S RI R 50")
    tracemalloc.start()
    wgdesign.read_measurement(tmp_path / "big.s2p")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5 * (tmp_path / "big.s2p").stat().st_size


def sweep_text(f_ghz, centre_ghz, noise=0.0):
    """A resonance behind some line."""
    s21 = np.exp(-20j * f_ghz) / (1 + 1j * (f_ghz - centre_ghz) / 0.03)
    s21 = s21 + noise * np.random.default_rng(len(f_ghz)).standard_normal((len(f_ghz), 2)) @ [1, 1j]
    return rows(f_ghz, s21.real, s21.imag, mark=",")


@pytest.mark.parametrize(
    "second_ghz",
    [np.linspace(9.8, 10.2, 101), np.linspace(9.802, 10.198, 100), np.linspace(9.9, 10.3, 333)],
    ids=["same grid", "between", "overlapping"],
)
def test_two_states_are_refused_and_two_segments_of_one_are_not(tmp_path, second_ghz):
    start = "Freq(GHz),S21(re),S21(im)\n" + sweep_text(np.linspace(9.8, 10.2, 101), 10.0)
    assert "sorted" in read(tmp_path, start + sweep_text(second_ghz, 10.0, noise=0.01), "a.csv").warnings[0]
    with pytest.raises(wgdesign.InputError, match="swept twice"):
        read(tmp_path, start + sweep_text(second_ghz, 10.002), "a.csv")


def test_a_coarse_sweep_beside_a_fine_one_and_shuffled_rows_are_one_state(tmp_path):
    lines = sweep_text(np.linspace(9, 11, 41), 10.0) + sweep_text(np.linspace(9.7, 10.3, 200), 10.0)
    shuffled = np.random.default_rng(0).permutation(lines.splitlines(keepends=True))
    for body in (lines, "".join(shuffled)):
        assert len(read(tmp_path, "Freq(GHz),S21(re),S21(im)\n" + body, "a.csv").f_ghz) == 239


@pytest.mark.parametrize(
    ("reflection", "transmission", "other", "remark"),
    [
        ("S(In,In)", "S(Out,In)", "GroupDelay(S(Out,In)) [ps]", "'In' is port 1, 'Out' is port 2"),
        ("S(WavePort1:1,WavePort1:1)", "S(WavePort2:1,WavePort1:1)", "dB(S(WavePort2:2,WavePort1:1))", "higher"),
        ("S(West,West)", "S(East,West)", "VSWR(West)", "'West' is port 1"),
        ("S(A,A)", "S(B,A)", "VSWR(A)", "'A' is port 1"),
        ("S1(1),1(1)", "S2(1),1(1)", "dB(S2(1),1(2))", "higher modes"),
        ("S11", "S21", "S21 Memory (dB)", "memory was left out"),
        ("S11", "S21", "db:Mem2[Trc1]_S21", "memory was left out"),
        ("Mem1_S11", "Mem2_S21", "Marker", "every trace"),
        ("S11", "S21", "S21 [ns]", "not measured"),
    ],
)
def test_columns_that_are_not_the_sweep_are_left_out(tmp_path, reflection, transmission, other, remark):
    heading = f'"Freq [GHz]","dB({transmission})","{other}","dB({reflection})"\n'
    data = read(tmp_path, heading + "9,-20,-3,-40\n10,-20,-3,-40\n", "a.csv")
    assert_allclose(data.s[0], [[0.01, 0], [0.1, 0]])
    assert any(remark in warning for warning in data.warnings)


def test_a_phase_may_be_given_wrapped_and_unwrapped(tmp_path):
    data = read(tmp_path, "Freq(GHz),S21(dB),S21(deg),S21 unwrapped (deg)\n9,0,90,90\n10,0,90,-270\n", "a.csv")
    assert_allclose(data.s[:, 1, 0], [1j, 1j], atol=1e-12)
