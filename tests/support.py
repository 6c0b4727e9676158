"""Paths and helpers that several test files use."""

import contextlib
import io
import sys
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import pytest

import wgdesign
from wgdesign._cli import main

ROOT = Path(__file__).parent.parent
EXAMPLES = ROOT / "examples"
DATA = ROOT / "tests" / "data"
QUICK_EXAMPLES = [path.stem for path in sorted(EXAMPLES.glob("*.toml")) if path.stem != "five_band_elliptic"]
ALL_EXAMPLES = [*QUICK_EXAMPLES, pytest.param("five_band_elliptic", marks=pytest.mark.slow)]


def run(*arguments):
    """The command, in this process: its exit status and its two streams."""
    out, err = io.StringIO(), io.StringIO()
    with (
        mock.patch.object(sys, "argv", ["wgdesign", *map(str, arguments)]),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
        pytest.raises(SystemExit) as ended,
    ):
        main()
    return SimpleNamespace(status=ended.value.code, out=out.getvalue(), err=err.getvalue())


def spec(**keys):
    return wgdesign.parse_spec({"passbands_ghz": [[9.9, 10.1]], "order": 3, "return_loss_db": 20} | keys)


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}
