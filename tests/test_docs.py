"""The manual's examples, run as written."""

import inspect
import re
import shlex
import shutil
import tomllib

import pytest
import typer
from support import EXAMPLES, ROOT, run, spec

import wgdesign
from wgdesign._commands.cli import app
from wgdesign._spec.hardware import Hardware
from wgdesign._spec.model import Environment, Margin
from wgdesign._spec.tables import ExistingPart, StopbandKeys

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
REFERENCE = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
TUTORIAL = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")
OF_A_FILTER, OF_A_MATRIX, OF_A_DIPLEXER = re.split("## From your own matrix|## A diplexer", TUTORIAL)
NUMBER = re.compile(r"(\d+(?:\.\d+)?)")
FREQUENCY_DECIMALS = 4  # such a number gets no share of itself, which would be a whole passband


def blocks_in(text, language):
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


def assert_shown_in(printed, shown):
    """The words exactly. A count must be equal, and any other number may differ by three in its last digit or by 3 %.

    That leaves room for another machine's rounding, which can move the optimiser's last step.
    """
    words = NUMBER.split(shown)[::2]
    match = re.search(NUMBER.pattern.join(map(re.escape, words)), printed)
    assert match, shown
    for in_manual, in_output in zip(NUMBER.findall(shown), match.groups(), strict=True):
        decimals = len(in_manual.partition(".")[2])
        share = 0.03 if decimals < FREQUENCY_DECIMALS else 0
        room = {"abs": 3 * 10**-decimals, "rel": share} if decimals else {"abs": 0}
        assert float(in_output) == pytest.approx(float(in_manual), **room), shown


def test_a_wrong_number_in_the_manual_is_noticed():
    printed = "Chosen: 8 cavities, 17.9% as cut, at 9.5405 GHz."
    assert_shown_in(printed, "8 cavities, 18.1% as cut, at 9.5406 GHz")
    for wrong in ("7 cavities", "19.9% as cut", "at 9.5505 GHz"):
        with pytest.raises(AssertionError):
            assert_shown_in(printed, wrong)


def follow(text, example):
    """Runs a part of the tutorial in the working folder. Its spec is that of an example."""
    shutil.copytree(EXAMPLES, "examples")
    printed = ""
    for line in "".join(blocks_in(text, "sh")).splitlines():
        if "--watch" in line:
            continue  # it runs until Ctrl-C, and has a test of its own
        result = run(*shlex.split(line, comments=True)[1:])
        assert result.status == (3 if "exits with 3" in line else 0), line
        printed += result.out
    for shown in blocks_in(text, "text"):
        assert_shown_in(printed, shown)
    assert tomllib.loads(blocks_in(text, "toml")[0]) == tomllib.loads((EXAMPLES / example).read_text(encoding="utf-8"))


@pytest.mark.slow
def test_the_tutorial(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    follow(OF_A_FILTER, "two_channel.toml")
    exec(blocks_in(OF_A_FILTER, "python")[0], {})


@pytest.mark.slow
def test_the_tutorials_diplexer(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    follow(OF_A_DIPLEXER, "radio_diplexer.toml")


@pytest.mark.slow
def test_the_tutorials_matrix(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    follow(OF_A_MATRIX, "own_matrix.toml")
    assert blocks_in(OF_A_MATRIX, "csv") == [(EXAMPLES / "own_matrix.csv").read_text(encoding="utf-8")]


def test_the_example_of_own_curves(tmp_path):
    (tmp_path / "end_wall.csv").write_text(blocks_in((ROOT / "docs" / "calibration.md").read_text("utf-8"), "csv")[0])
    own, stored = (wgdesign.design(spec(), tune=False, calibration=folder).dimensions_mm for folder in (tmp_path, None))
    assert 0 < abs(own["R1-R2.width"] - stored["R1-R2.width"]) < 0.3


def first_cells(text):
    """Each word in code type that the first column of a table has, up to its first space or bracket."""
    cells = re.findall(r"^\| (.*?) \|", text, re.MULTILINE)
    return {word for cell in cells for word in re.findall(r"`([\w-]+)[` (]", cell)}


def test_the_reference_has_a_row_for_every_key_command_and_function():
    tables = (wgdesign.Spec, Hardware, Margin, Environment, StopbandKeys, ExistingPart, wgdesign.SubbandKeys)
    tables += (wgdesign.ChannelKeys, wgdesign.MatrixKeys, wgdesign.PortKeys, wgdesign.OwnFlange, wgdesign.Seal)
    keys = {key for table in tables for key in table.model_fields}
    headings = set(re.findall(r"`\[+(?:\w+\.)?(\w+)\]+`", REFERENCE))
    commands = {command.name for command in app.registered_commands}
    functions = {name for name in wgdesign.__all__ if inspect.isfunction(getattr(wgdesign, name))}
    assert (keys - headings | commands | functions) - first_cells(REFERENCE) == set()


def test_the_reference_names_every_class_and_every_option():
    options = {
        option
        for command in typer.main.get_command(app).commands.values()
        for parameter in command.params
        for option in (*parameter.opts, *parameter.secondary_opts)
        if option.startswith("--") and not parameter.hidden
    }
    assert set(wgdesign.__all__) - set(re.findall(r"`(\w+)[`(]", REFERENCE)) == set()
    assert options - set(re.findall(r"--[\w-]+", REFERENCE)) == set()


def broken_links(page):
    """A heading's anchor is as GitHub makes it: in lower case, without punctuation, and with hyphens for spaces."""
    broken = []
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / name if name else page
        if not target.exists():
            broken.append(name)
        elif anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8").lower(), re.MULTILINE)
            if anchor not in [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]:
                broken.append(f"{name}#{anchor}")
    return broken


def test_a_broken_link_is_noticed(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("# A file's `name`\n[a](#a-files-name) [b](#a-file) [c](page.md#none) [d](gone.md) [e](page.md)")
    assert broken_links(page) == ["#a-file", "page.md#none", "gone.md"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    assert broken_links(page) == []
