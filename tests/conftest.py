import shutil
from functools import cache

import pytest
from support import EXAMPLES

import wgdesign
from wgdesign._common.threads import one_thread


@pytest.fixture(autouse=True, scope="session")
def _single_threaded():
    with one_thread():
        yield


@pytest.fixture(scope="session")
def designed():
    """An example's design by name, tuned once per run."""
    return cache(lambda name: wgdesign.design(wgdesign.load_spec(EXAMPLES / f"{name}.toml")))


@pytest.fixture(scope="session")
def saved(designed, tmp_path_factory):
    """An example's output folder by name. Tests that change it take `folder` instead."""

    @cache
    def save(name):
        path = tmp_path_factory.mktemp(name)
        wgdesign.save(designed(name), path)
        return path

    return save


@pytest.fixture
def folder(saved, tmp_path):
    return shutil.copytree(saved("dual_band"), tmp_path / "dual_band")
