import pickle

import numpy as np
import pytest
import skrf
from numpy.testing import assert_allclose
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
    assert run("convert", path, tmp_path / "out.s2p").status == 0
    f_hz, s = skrf.io.Touchstone(tmp_path / "out.s2p").get_sparameter_arrays()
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
