"""The judge behind the manual's "confirmed": it passes a good part, and fails each kind of bad one."""

import json
import os
import shutil
from importlib.util import find_spec

import pytest
from ngsolve_judge import judge

import wgdesign

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def _with_ngsolve():
    if not find_spec("ngsolve"):
        assert not os.environ.get("WGDESIGN_REQUIRE_NGSOLVE")
        pytest.skip("NGSolve is not installed")


@pytest.fixture
def part_folder(saved, tmp_path):
    return shutil.copytree(saved("hot"), tmp_path / "hot")


def test_a_good_part_is_confirmed_with_its_own_figures(designed, part_folder):
    verdict, judgement = designed("hot").verdict, judge(part_folder)
    assert judgement.misses == [] and judgement.difference < 0.002
    assert judgement.return_loss_db == pytest.approx(verdict.passbands[0].return_loss_db, abs=0.1)
    assert judgement.insertion_loss_db == pytest.approx(verdict.passbands[0].insertion_loss_db, abs=0.01)


def test_each_limit_that_is_just_beyond_the_part_is_missed(designed, part_folder):
    verdict = designed("hot").verdict
    record = json.loads((part_folder / "design.json").read_bytes())
    record["spec"]["return_loss_db"] = verdict.passbands[0].return_loss_db + 0.3
    record["spec"]["insertion_loss_db"] = verdict.passbands[0].insertion_loss_db - 0.03
    record["spec"]["stopband"][1]["rejection_db"] += verdict.stopbands[1].margin_db + 0.3
    (part_folder / "design.json").write_text(json.dumps(record))
    assert [miss.split(" is ")[0] for miss in judge(part_folder).misses] == [
        "return loss",
        "insertion_loss_db",
        "rejection",
    ]


@pytest.mark.parametrize(("error_mm", "first_miss"), [(0.01, "differs from the prediction"), (0.2, "return loss")])
def test_the_solid_is_judged_and_not_the_numbers_beside_it(designed, part_folder, error_mm, first_miss):
    design = designed("hot")
    miscut = design.with_dimensions({"R2.length": design.dimensions_mm["R2.length"] + error_mm})
    wgdesign.export.write_air(miscut.pocket, part_folder / "miscut")
    shutil.copy(part_folder / "miscut" / "air.step", part_folder)
    misses = judge(part_folder).misses
    assert any(miss.startswith(first_miss) for miss in misses) and misses[-1] == "differs from the prediction"


def test_a_part_by_order_is_held_to_the_skirts_of_its_order(saved, tmp_path):
    folder = shutil.copytree(saved("single_band"), tmp_path / "part")
    (folder / "ideal.s2p").unlink()  # interpolating it would fail a good part on a steep skirt
    assert judge(folder).misses == []
    record = json.loads((folder / "design.json").read_bytes())
    record["spec"]["order"] += 2
    (folder / "design.json").write_text(json.dumps(record))
    assert [miss.split(" is ")[0] for miss in judge(folder).misses] == ["rejection", "rejection"]
