import os
import pickle
import shutil
from contextlib import suppress
from functools import cache

import pytest
from support import BENCH, DATA, DIPLEXER, EXAMPLES, TRIPLET, datasheet, matrix_spec, spec, stored

import wgdesign
from wgdesign._processes import one_thread

OWN_SPECS = {
    "bridged": spec(passbands_ghz=[[10.4, 11.52]], order=4, return_loss_db=16, zeros=[-2.2, 2.2]),
    "triplet": matrix_spec(TRIPLET, hardware={"screws": True}),
    "toleranced": datasheet(return_loss_db=20, hardware={"tolerance_mm": 0.02}),
    "hot": datasheet(insertion_loss_db=0.5, environment={"temperature_c": [-40, 85]}),
}


@pytest.fixture(autouse=True, scope="session")
def _single_threaded():
    with one_thread():
        yield


@pytest.fixture(scope="session")
def of_the_run(tmp_path_factory):
    """A folder that all the workers of one run share."""
    own = tmp_path_factory.getbasetemp()
    return own.parent if "PYTEST_XDIST_WORKER" in os.environ else own


@pytest.fixture(scope="session")
def designed(tmp_path_factory, of_the_run):
    """An example's design by name: a stored one if there is one, unless it is wanted `afresh`.

    The workers of one run hand theirs to each other.
    """
    own = tmp_path_factory.getbasetemp()

    @cache
    def design(name, afresh=False):
        path = DIPLEXER if name == "diplexer" else DATA / "designs" / f"{name}.json"
        if path.exists() and not afresh:
            return wgdesign.load_design(path)
        shared = of_the_run / f"{name}.pickle"
        if shared.exists():
            return pickle.loads(shared.read_bytes())
        made = wgdesign.design(OWN_SPECS.get(name) or EXAMPLES / f"{name}.toml")
        unfinished = own / f"{name}.unfinished"
        unfinished.write_bytes(pickle.dumps(made))
        with suppress(PermissionError):  # on Windows, while another worker reads its own
            unfinished.replace(shared)
        return made

    return design


@pytest.fixture(scope="session")
def saved(designed, tmp_path_factory, of_the_run):
    """An example's output folder by name. Tests that change it take `folder` instead."""

    @cache
    def save(name):
        shared = of_the_run / f"saved_{name}"
        if not shared.exists():
            own = tmp_path_factory.mktemp(name)
            wgdesign.save(designed(name), own)
            with suppress(OSError):  # another worker was quicker
                own.rename(shared)
        return shared

    return save


@pytest.fixture(scope="session")
def bench_part(tmp_path_factory):
    """A folder with the design that the files in data/bench are sweeps of."""
    path = tmp_path_factory.mktemp("bench_part")
    stored(wgdesign.import_part(BENCH / "part.toml"), path)
    return path


@pytest.fixture
def folder(saved, tmp_path):
    return shutil.copytree(saved("dual_band"), tmp_path / "dual_band")


@pytest.fixture
def without_figures(monkeypatch):
    """For a test of how a folder is kept: its pictures and its drawing, which take longest, are placeholders."""
    names = ("overview.png", "layout.png", "profile.dxf", "drawing.pdf")
    monkeypatch.setattr("wgdesign._commands.saving.started", lambda *_: lambda: dict.fromkeys(names, b"placeholder"))
