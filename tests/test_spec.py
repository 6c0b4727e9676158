import json

import pytest
from support import EXAMPLES, run, spec

import wgdesign

GOOD = {"passbands_ghz": "[[9.6, 9.75], [9.9, 10.0]]", "order": "4", "return_loss_db": "20"}
FOUR_BANDS = "[[9.0, 9.1], [9.2, 9.3], [9.4, 9.5], [9.6, 9.7]]"


def write_spec(folder, changes):
    path = folder / "spec.toml"
    path.write_text("".join(f"{key} = {value}\n" for key, value in (GOOD | changes).items() if value))
    return path


@pytest.mark.parametrize(
    ("changes", "key", "advice"),
    [
        ({"passbands_ghz": "[[9.6, 9.8], [9.7, 10]]"}, "passbands_ghz", "leave a gap"),
        ({"passbands_ghz": "[[9600, 9750]]"}, "passbands_ghz", "MHz"),
        ({"passbands_ghz": "[[14.0, 14.2]]"}, "passbands_ghz", "WR-75"),
        ({"passbands_ghz": "[[8.3, 12.3]]"}, "passbands_ghz", "narrow the span"),
        ({"passbands_ghz": "[[9.6, nan]]"}, "passbands_ghz", "finite"),
        ({"passbands_ghz": str([[9 + n / 10, 9.05 + n / 10] for n in range(11)])}, "passbands_ghz", "1 to 10"),
        ({"return_loss_db": "", "retrun_loss_db": "20"}, "retrun_loss_db", "did you mean return_loss_db"),
        ({"material": '"brass"'}, "material", "[hardware]"),
        ({"order": "13"}, "order", "12"),
        ({"order": "true"}, "order", "integer"),
        ({"order": "3,5"}, "line 2", "decimal point"),
        ({"format_version": "2"}, "format_version", "upgrade"),
        ({"zeros": "[0.5]"}, "zeros", "such as 1.5"),
        ({"zeros_ghz": "[10.5]"}, "zeros_ghz", "only for one band"),
        ({"zeros_ghz": "[9.7]", "passbands_ghz": "[9.6, 9.8]"}, "zeros_ghz", "in the passband"),
        ({"zeros_ghz": "[1.5]", "passbands_ghz": "[9.6, 9.8]"}, "zeros_ghz", "check its unit"),
        ({"zeros_ghz": "[10]", "zeros": "[2]", "passbands_ghz": "[9.6, 9.8]"}, "zeros", "only one of the two"),
        ({"zeros": '["0.9j"]'}, "zeros", "conjugate"),
        ({"order": ""}, "order", "[[stopband]]"),
        ({"stopband": "[{ghz = [9.7, 9.8], rejection_db = 30}]"}, "stopband", "overlaps"),
        ({"stopband": "[{ghz = [11000, 12000], rejection_db = 30}]"}, "stopband 1.ghz", "MHz"),
        ({"stopband": "[{ghz = [11, 27], rejection_db = 30}]"}, "stopband", "beyond 26.228 GHz"),
        ({"stopband": "[{ghz = [11, 12], rejection = 30}]"}, "stopband 1.rejection", "did you mean rejection_db"),
        ({"environment.medium": '"water"'}, "environment.medium", "vacuum"),
        ({"hardware.screws": '"maybe"'}, "hardware.screws", "auto"),
        ({"tolerance_mm": "0.02"}, "tolerance_mm", "[hardware]"),
        ({"zeros": "[-2, 2]", "order": "3"}, "zeros", "order 4"),
        ({"section": "[2]"}, "section", "add up to 1"),
        ({"section": '"parallel"', "passbands_ghz": FOUR_BANDS}, "section", "series"),
        ({"hardware.waveguide": '"WR-91"'}, "hardware.waveguide", "WR-90"),
        ({"hardware.cutter_radius_mm": "8"}, "cutter_radius_mm", "limit"),
        ({"hardware.iris_thickness_mm": "12"}, "iris_thickness_mm", "0.25 to 8"),
        ({"hardware.cutter_radius_mm": "4", "passbands_ghz": "[[10, 10.002]]"}, "cutter_radius_mm", "radius under"),
        ({"passbands_ghz": "[[8.9, 11.3]]", "order": "2", "return_loss_db": "40"}, "stronger coupling", "narrow"),
        ({"margin.frequency_mhz": "60"}, "margin", "at most 25"),
    ],
)
def test_a_bad_spec_gets_one_message_and_no_files(tmp_path, changes, key, advice):
    result = run("design", write_spec(tmp_path, changes), "--out", tmp_path / "out")
    assert result.status == 2
    assert len(result.err.splitlines()) == 1
    assert all(part in result.err for part in ("spec.toml", key, advice))
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("changes", [{"zeros": "[1.5]"}, {"section": '"parallel"', "passbands_ghz": FOUR_BANDS}])
def test_synth_works_where_design_has_no_layout(tmp_path, changes):
    assert run("synth", write_spec(tmp_path, changes)).status == 0


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
def test_ordinary_variants_give_the_same_spec(tmp_path, encoding):
    clean = EXAMPLES / "dual_band.toml"
    text = clean.read_text().replace("WR-90", "wr90").replace("aluminium", "Aluminum").replace("\n", " # µ\r\n")
    text = text.replace("[[8.65, 8.78], [8.82, 8.85]]", "[[8.82, 8.85], [8.65, 8.78]]")
    (tmp_path / "spec.toml").write_bytes(text.encode(encoding))
    assert wgdesign.load_spec(tmp_path / "spec.toml") == wgdesign.load_spec(clean)


def test_a_legacy_code_page_is_read_with_a_warning(tmp_path):
    (tmp_path / "spec.toml").write_bytes((EXAMPLES / "dual_band.toml").read_bytes().replace(b"Dual", b"D\xfcal"))
    with pytest.warns(UnicodeWarning, match="Windows-1252"):
        assert wgdesign.load_spec(tmp_path / "spec.toml").name.startswith("Düal")


def test_hardware_defaults_scale_with_the_guide():
    sizes = [spec(hardware={"waveguide": name}).hardware for name in ("WR-90", "WR-28")]
    assert [(h.wall_mm, h.thickness_mm, h.radius_mm) for h in sizes] == [(1, 2, 1), (0.3, 0.6, 0.3)]


def test_init_writes_a_valid_spec_and_keeps_an_existing_file(tmp_path):
    path = tmp_path / "mine.toml"
    assert run("init", path).status == 0
    assert wgdesign.load_spec(path).stopband
    assert len(json.loads(run("synth", path, "--json").out)["k_matrix"]) in range(3, 7)
    path.write_text("mine")
    assert run("init", path).status == 2
    assert path.read_text() == "mine"
