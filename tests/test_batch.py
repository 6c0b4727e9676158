"""`compare` on a batch: a row for each unit, their mean errors, and each one's test record."""

import csv
import hashlib
import json
import re
import subprocess
from datetime import date
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from simulated_bench import as_built, on_the_bench
from support import DATA, browser_command, contents, plain_row, run, stored

import wgdesign
from wgdesign._design.store.writing import revision
from wgdesign.measurement._diagnosis.batch import mean_errors
from wgdesign.measurement._sweeps.sweep import measurement_text

F_GHZ = np.linspace(8.4, 10.6, 401)
TOO_LONG_MM = (0.02, 0.25, 0.24, 0.26)
SERIALS = ("001", "=1+2", "<script>document.title='run'</script>", 'a,"b"')


@pytest.fixture(scope="module")
def batch(tmp_path_factory):
    """Four units, of which the first alone is good."""
    design, rng = plain_row(insertion_loss_db=1), np.random.default_rng(0)
    folder = stored(design, tmp_path_factory.mktemp("batch"))
    parts = [as_built(design, {"R2.length": error_mm}) for error_mm in TOO_LONG_MM]
    files = [folder / f"unit{number}.s2p" for number in range(len(parts))]
    for part, file in zip(parts, files, strict=True):
        file.write_text(measurement_text(on_the_bench(F_GHZ, part.response(F_GHZ).s, np.zeros(2), rng, noise_db=-80)))
    serials = [word for serial in SERIALS for word in ("--serial", serial)]
    result = run("compare", folder, *files, *serials, "--json")
    with (folder / "compare.csv").open(encoding="utf-8-sig", newline="") as stream:
        rows = list(csv.DictReader(stream))
    units = json.loads(result.out)["files"]
    return SimpleNamespace(
        design=design, parts=parts, folder=folder, files=files, result=result, rows=rows, units=units
    )


def test_each_unit_has_a_row_with_every_limits_true_margin(batch):
    assert batch.result.status == 3
    assert [row["result"] for row in batch.rows] == ["pass", "FAIL", "FAIL", "FAIL"]
    for row, part in zip(batch.rows, batch.parts, strict=True):
        margins = [float(cell) for heading, cell in row.items() if heading.startswith("Margin")]
        assert margins == pytest.approx([limit.margin for limit in part.verdict.limits], abs=0.15)
        assert len(margins) == 3


def test_a_serial_is_no_formula_in_the_csv_and_no_markup_in_the_page(batch):
    assert [row["serial"] for row in batch.rows] == [SERIALS[0], f"'{SERIALS[1]}", *SERIALS[2:]]
    page = (batch.folder / "compare.html").read_text(encoding="utf-8")
    assert SERIALS[2] not in page and "&lt;script&gt;document.title" in page


@pytest.mark.slow
def test_the_printed_batch_is_short_and_leaves_a_stray_file_out_of_the_mean(batch, tmp_path):
    stray = DATA / "not_filters" / "plain_guide.s2p"
    result = run("compare", stored(batch.design, tmp_path), *batch.files[1:], stray)
    assert len(result.out.splitlines()) < 32
    assert re.search(r"plain_guide +does not fit", result.out) and "plain_guide: left out of the mean" in result.err
    units, mean_mm, _, scatter_mm, ask_for_mm = re.search(r"R2\.length(.*)", result.out)[1].split()
    assert (int(units), float(mean_mm), float(scatter_mm)) == pytest.approx((3, 0.25, 0.01), abs=0.003)
    assert float(ask_for_mm) == pytest.approx(batch.design.dimensions_mm["R2.length"] - 0.25, abs=0.003)
    assert re.search(r"R1\.length.* -\n", result.out)


def test_the_batch_counts_what_passes_and_gives_no_margin_for_what_was_not_measured(batch, tmp_path):
    short_ghz = F_GHZ[F_GHZ > 9.2]  # only the end of the stopband
    short = on_the_bench(short_ghz, batch.design.response(short_ghz).s, np.zeros(2), np.random.default_rng(0))
    (tmp_path / "short.s2p").write_text(measurement_text(short))
    printed = run("compare", stored(batch.design, tmp_path), *batch.files[:2], tmp_path / "short.s2p").out
    assert re.search(r"L3: Rejection.* 2 of 3\n", printed)
    assert re.search(r"short .* not measured\n", printed)
    assert "2 units of 3 NOT shown to meet the spec: unit1, short." in printed


def unit_with(error_mm, uncertainty_mm):
    errors_mm = {"R1.length": error_mm}
    known = {"second_cut_mm": errors_mm, "equivalent_uncertainties_mm": {"R1.length": uncertainty_mm}}
    return SimpleNamespace(diagnosis=SimpleNamespace(dimension_errors_mm=errors_mm, **known))


def test_an_error_of_the_fit_does_not_average_out(batch):
    (mean,) = mean_errors(batch.design, [unit_with(0.05, 0.04)] * 100)
    assert mean.uncertainty_mm == pytest.approx(0.04, rel=0.01) and mean.ask_for_mm is None


@pytest.mark.parametrize("count", [2, 3, 8])
def test_a_shop_with_no_steady_error_is_seldom_asked_to_correct_one(count):
    design, rng = plain_row(), np.random.default_rng(count)
    means = [mean_errors(design, [unit_with(rng.normal(0, 0.03), 0.001) for _ in range(count)])[0] for _ in range(400)]
    assert np.mean([mean.ask_for_mm is not None for mean in means]) < 0.07


def test_a_record_says_what_was_tested_and_is_never_replaced(batch):
    page = Path(batch.units[1]["record"]).read_text(encoding="utf-8")
    checksum = hashlib.sha256(batch.files[1].read_bytes()).hexdigest()
    for words in (SERIALS[1], str(date.today()), revision(batch.design), checksum, ">FAIL</span>", "<svg"):
        assert words in page
    assert all(name in page for name in ("Return loss", "Insertion loss", "Rejection"))
    before = contents(batch.folder / "records")
    assert run("compare", batch.folder, batch.files[0], "--serial", SERIALS[1], "--force").status == 0
    after = contents(batch.folder / "records")
    assert len(after) == len(before) + 1 and before.items() <= after.items()


def test_a_real_browser_prints_a_record_on_one_page_and_runs_no_serial(batch, tmp_path):
    record = Path(batch.units[2]["record"]).as_uri()
    options = [f"--print-to-pdf={tmp_path / 'record.pdf'}", "--dump-dom"]
    shown = subprocess.run([*browser_command(tmp_path / "profile"), *options, record], capture_output=True, text=True)
    assert "<title>Test record: &lt;script&gt;" in shown.stdout
    assert len(re.findall(rb"/Type /Page\b", (tmp_path / "record.pdf").read_bytes())) == 1


def test_serials_must_match_the_units(batch):
    result = run("compare", batch.folder, *batch.files, "--serial", "1")
    assert result.status == 2 and "once for each of the 4 units" in result.err


def test_a_batch_does_not_replace_an_edited_table(batch, tmp_path):
    (stored(batch.design, tmp_path) / "compare.csv").write_text("mine")
    assert run("compare", tmp_path, *batch.files).status == 2
    assert (tmp_path / "compare.csv").read_text() == "mine"
    assert wgdesign.load_design(tmp_path).dimensions_mm == batch.design.dimensions_mm
