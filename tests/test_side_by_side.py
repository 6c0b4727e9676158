"""`diff` and `explore`."""

import html
import json
import re
import shutil
import subprocess
from unittest import mock

import pytest
from support import EXAMPLES, browser_command, changed, contents, datasheet, plain_row, run, spec, stored

import wgdesign
from wgdesign._commands.exploring import _subfolders
from wgdesign._report.side_by_side import difference_line, difference_tables, exploration_line, exploration_remarks
from wgdesign._spec.varying import key_and_values, with_value

MARKUP = "<img src=x onerror=document.title=1></script>&amp;"


def charts_in(page):
    sources = re.findall(r'<script class="figure" type="application/json">(.*?)</script>', page)
    return {chart["title"]: chart for chart in map(json.loads, sources)}


def test_diff_gives_the_last_less_the_first_and_what_changed_in_the_spec(tmp_path):
    first = plain_row()
    second = plain_row(return_loss_db=19, hardware={"material": "silver"})
    last = plain_row(stopband={"ghz": [8.5, 9.5], "rejection_db": 25}).with_dimensions({"R2.length": 17.7107})
    folders = [stored(design, tmp_path / name) for design, name in zip((first, second, last), "abc", strict=True)]
    result = run("diff", *folders, "--json")
    record = json.loads(result.out)
    assert result.status == 0 and [own["met"] for own in record["designs"]] == [True, True, False]
    assert record["dimension_changes_mm"] == dict.fromkeys(first.dimensions_mm, 0) | {"R2.length": -0.3}
    assert record["spec_changes"] == {
        "stopband.1.ghz": [[8.5, 9.4], [8.5, 9.4], [8.5, 9.5]],
        "return_loss_db": [18, 19, 18],
        "hardware.material": ["aluminium", "silver", "aluminium"],
    }
    assert record["designs"][0]["mass_g"] == first.verdict.mass_g and record["designs"][0]["cavities"] == 3

    printed = run("diff", *folders).out
    assert re.search(r"Spec +met +met +NOT met\n", printed) and re.search(r"R2.length .* -0.3000\n", printed)
    margins = [f"{own.verdict.limits[0].margin:+.2f} dB" for own in (first, second, last)]
    assert re.search("Return loss.*" + " +".join(map(re.escape, margins)) + " FAIL", printed)
    assert re.search(r"Rejection, 8.5 to 9.4 GHz .*\(8.5 to 9.5\)", printed)
    page = (tmp_path / "c" / "diff.html").read_text(encoding="utf-8")
    (chart,) = charts_in(page).values()
    assert {trace["name"] for trace in chart["data"]} == {"a", "b", "c", "mask"} and "c: The spec is NOT met" in page
    assert '<p class="headline">' in page


def test_diff_counts_what_moved_by_more_than_the_tolerance():
    first = plain_row(hardware={"tolerance_mm": 0.02})
    moves_mm = {"R1.length": 0.01, "R2.length": -0.03, "R3.length": 0.015}
    last = first.with_dimensions({name: first.dimensions_mm[name] + mm for name, mm in moves_mm.items()})
    line = difference_line(wgdesign.Difference(("a", "b"), (first, last)))
    assert "b, 3 of" in line and line.endswith("up to 0.0300 mm. Of those, 1 moved by more than the tolerance.")


def test_diff_takes_unlike_parts_and_like_names(designed):
    difference = wgdesign.diff([designed("dual_band"), designed("diplexer")])
    assert "P1.length" in difference.dimension_changes_mm and "R1.length" not in difference.dimension_changes_mm
    _, figures, margins = difference_tables(difference)
    assert figures.rows[0] == ["Spec", "met only if exact", "met"]
    assert all(row.count("-") == 1 for row in margins.rows)
    assert "none of the" in difference_line(wgdesign.diff([designed("dual_band")] * 2))


def test_diff_needs_two_and_keeps_a_users_page(saved, tmp_path):
    assert "2 to 50" in run("diff", saved("dual_band"), "--out", tmp_path).err
    (tmp_path / "diff.html").write_text("mine")
    assert run("diff", saved("dual_band"), saved("dual_band"), "--out", tmp_path).status == 2
    assert contents(tmp_path) == {tmp_path.joinpath("diff.html").relative_to(tmp_path): b"mine"}


@pytest.mark.usefixtures("without_figures")
def test_a_diff_page_goes_when_its_design_changes(folder, saved):
    assert "dual_band (2)" in run("diff", folder, folder).out and (folder / "diff.html").exists()
    record = json.loads((folder / "design.json").read_bytes())
    record["spec"]["name"] = "Renamed"
    (folder / "design.json").write_text(json.dumps(record))
    wgdesign.simulate(folder)
    assert not (folder / "diff.html").exists()


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("k=0.01, .02,3", [0.01, 0.02, 3]),
        ("k=silver,WR-75,true,", ["silver", "WR-75", True]),
        ('k="a,b",[[9, 10], [11, 12]],[]', ["a,b", [[9, 10], [11, 12]], []]),
    ],
)
def test_values_are_read_as_toml_or_else_as_text(text, values):
    assert key_and_values(text) == ("k", values)


@pytest.mark.parametrize("text", ["order", "order=", "=3", "order=3,,4"])
def test_a_vary_without_a_key_or_a_value_is_refused(text):
    with pytest.raises(wgdesign.InputError, match="--vary"):
        key_and_values(text)


def test_a_value_takes_the_place_of_the_same_thing_in_another_form():
    tables = [{"rejection_db": 1}, {"rejection_db": 2}]
    keys = {"vswr": 1.3, "max_length_in": 5, "stopband": tables, "fixed": {"R2": {"width": 1, "length": 2}}}
    assert "vswr" not in with_value(keys, "return_loss_db", 20)
    assert "max_length_in" not in with_value(keys, "max_length_mm", 100)
    assert with_value(keys, "stopband.2.rejection_db", 9)["stopband"] == [{"rejection_db": 1}, {"rejection_db": 9}]
    assert with_value(keys, "stopband.rejection_db", 9)["stopband"] == [{"rejection_db": 9}] * 2
    assert with_value(keys, "fixed.r2.width", 9)["fixed"] == {"R2.width": 9, "R2.length": 2}
    assert with_value(keys, "hardware.material", "gold")["hardware"] == {"material": "gold"}
    assert keys["stopband"] == [{"rejection_db": 1}, {"rejection_db": 2}] and "vswr" in keys
    for key in ("stopband.0.rejection_db", "stopband.3.rejection_db", "vswr.low", "a..b"):
        with pytest.raises(wgdesign.InputError):
            with_value(keys, key, 9)


def test_subfolders_stay_in_the_folder_and_apart():
    assert _subfolders("hardware.tolerance_mm", ["0.01", "0.02"]) == ["tolerance_mm_0.01", "tolerance_mm_0.02"]
    names = _subfolders("name", ["../up", "A/B", "a:b", "", "..", "é"])
    assert len(set(names)) == 6 and all(re.fullmatch(r"\d[\w.+-]*[\w+-]", name) for name in names)


@pytest.fixture(scope="module")
def explored(tmp_path_factory):
    """An exploration in which one order meets the spec, one misses it, and one is refused."""
    folder = tmp_path_factory.mktemp("explored")
    text = f"""name = '{MARKUP}'\npassbands_ghz = [[9.9, 10.1]]\nreturn_loss_db = 18\nzeros = []
        stopband = {{ghz = [8.5, 9.4], rejection_db = 35}}\nhardware = {{tolerance_mm = 0}}"""
    (folder / "spec.toml").write_text(text, encoding="utf-8")
    result = run("explore", folder / "spec.toml", "--vary", f"order='{MARKUP}',3,2", "--out", folder / "out", "--json")
    return folder / "out", result


@pytest.mark.slow
def test_a_miss_and_a_refusal_do_not_stop_the_rest_and_the_page_shows_text_as_text(explored, tmp_path):
    out, result = explored
    refused, met, missed = json.loads(result.out)["designs"]
    assert result.status == 3 and (refused["met"], met["met"], missed["met"]) == (False, True, False)
    assert "order: should be a valid integer" in refused["refusal"] and refused["folder"] is None
    assert (met["cavities"], missed["cavities"]) == (3, 2) and "rejection" in missed["shortfalls"][-1]
    assert wgdesign.load_design(missed["folder"]).spec.order == 2
    page = (out / "explore.html").read_text(encoding="utf-8")
    addresses = re.findall(r'href="([^"]*report.html)"', page)
    assert addresses == ["order_3/report.html", "order_2/report.html"] and (out / addresses[1]).exists()
    on_the_line, crossed = charts_in(page)["Cavities"]["data"]
    assert (on_the_line["x"], on_the_line["y"], crossed["x"], crossed["y"]) == ([1], [3], [2], [2])
    assert '<p class="headline">' in page
    assert charts_in(page)["Cavities"]["layout"]["xaxis"]["ticktext"][0].startswith("&lt;img")  # Plotly reads tags

    command = [*browser_command(tmp_path), "--dump-dom", (out / "explore.html").as_uri()]
    shown = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True).stdout
    shown = re.sub(r"(?s)<script.*?</script>", "", re.sub(r'"[^"]*"', '""', shown).replace("&quot;", '"'))
    assert html.unescape(re.search("<title>(.*?)</title>", shown)[1]) == MARKUP and "<img" not in shown
    assert "The spec is met for 1 of 3 values of order." in shown and shown.count("<svg") >= 7
    assert re.search(r"<text[^>]*>&lt;img src=x", shown)  # the refused value, on an axis


def test_an_exploration_that_cannot_start_writes_nothing(tmp_path):
    for vary, message in (("hardware.tolerence_mm=1,2", "did you mean tolerance_mm"), ("order=1,1", "order")):
        result = run("explore", EXAMPLES / "single_band.toml", "--vary", vary, "--out", tmp_path / "out")
        assert result.status == 2 and message in result.err and not (tmp_path / "out").exists()
    result = run("explore", EXAMPLES / "radar.toml", "--vary", "order=3", "--vary", "vswr=2", "--out", tmp_path / "out")
    assert result.status == 2 and "more than once" in result.err


def test_a_users_file_in_any_subfolder_stops_it_before_any_work(tmp_path):
    (tmp_path / "order_4").mkdir()
    shutil.copy(EXAMPLES / "radar.toml", tmp_path / "order_4" / "design.json")
    with pytest.raises(wgdesign.InputError, match=r"order_4: design\.json would be replaced"):
        wgdesign.explore(spec(), "order", [3, 4], tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["order_4"]


def test_an_easier_value_gets_the_cheaper_part_and_a_like_one_the_same():
    found = wgdesign.explore(datasheet(zeros=[]), "stopband.rejection_db", [45, 44, 10])
    first, like, easier = (variant.design for variant in found.variants)
    assert like.dimensions_mm == first.dimensions_mm and "unchanged" in like.provenance
    assert easier.verdict.met and len(easier.dimensions_mm) < len(first.dimensions_mm)
    assert "cheaper" in easier.provenance and exploration_remarks(found)[0].endswith("is that of 45")
    assert like.spec == changed(first, stopband=[dict(table) | {"rejection_db": 44} for table in first.spec.stopband])


def test_with_a_start_of_its_own_no_value_is_called_the_earlier_part():
    found = wgdesign.explore(datasheet(order=3, zeros=[]), "name", ["a", "b"], start=plain_row())
    assert all(variant.design.provenance for variant in found.variants)
    assert not any("from which the others start" in remark for remark in exploration_remarks(found))


def test_ctrl_c_keeps_the_designs_that_are_finished():
    def interrupt(message):
        if message.startswith("order = 4"):
            raise KeyboardInterrupt

    found = wgdesign.explore(spec(), "order", range(3, 6), progress=interrupt)
    assert [variant.met for variant in found.variants] == [True, False, False]
    assert "interrupted" in found.variants[2].refusal


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_designs():
    from distributed import Client, LocalCluster

    arguments = (spec(), "return_loss_db", [20, 24, 99])
    options = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    not_here = mock.patch("wgdesign._design.exploration.design", side_effect=AssertionError("not on a worker"))
    with LocalCluster(**options) as cluster, Client(cluster) as client, not_here:
        found = wgdesign.explore(*arguments, executor=client.get_executor())
    here = wgdesign.explore(*arguments)
    assert [own.dimensions_mm for own in found.difference.designs] == [
        own.dimensions_mm for own in here.difference.designs
    ]
    assert "layout is kept" in found.variants[1].design.provenance and found.variants[2].refusal
    assert exploration_line(found).endswith("With 2 of those, a machined part is NOT expected to meet it.")
