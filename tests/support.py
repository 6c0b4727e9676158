"""Paths and helpers that several test files use."""

import contextlib
import io
import json
import os
import shutil
import sys
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest

import wgdesign
from wgdesign._commands.cli import main
from wgdesign._common.units import HIGH, LOW, X, Y
from wgdesign._design.store.writing import design_text
from wgdesign._spec.catalogue import guides
from wgdesign.solver._pocket import Pocket, Wall

ROOT = Path(__file__).parent.parent
EXAMPLES = ROOT / "examples"
DATA = ROOT / "tests" / "data"
BENCH = DATA / "bench"
DIPLEXER = DATA / "diplexer"
DIPLEXER_GHZ = np.linspace(8.75, 10.75, 401)
STANDARD_OPTIONS = [word for name in ("thru", "reflect", "line") for word in (f"--{name}", BENCH / f"{name}.s2p")]
FORWARD = np.array([[True, False], [True, False]])
_QUICK_EXAMPLES = {"dual_band", "single_band", "single_band_elliptic", "ku_transmit", "paper_dual_band"}

# Order 3 with 22 dB of return loss, and a zero at Omega = -2.5. A triplet's zero is at M12 M23 / M13 - M22.
TRIPLET = np.array(
    [
        [0, 1.1379, 0, 0, 0],
        [1.1379, -0.1289, 1.0141, -0.5057, 0],
        [0, 1.0141, 0.4664, 1.0141, 0],
        [0, -0.5057, 1.0141, -0.1289, 1.1379],
        [0, 0, 0, 1.1379, 0],
    ]
)


def slow(*values, **options):
    """One case of a parametrised test, which runs only with the slow tests."""
    return pytest.param(*values, marks=pytest.mark.slow, **options)


def _examples(datasheet):
    specs = {path.stem: wgdesign.load_spec(path) for path in sorted(EXAMPLES.glob("*.toml"))}
    names = [
        name for name, found in specs.items() if bool(found.stopband) == datasheet and not (found.part or found.channel)
    ]
    return [pytest.param(name) if name in _QUICK_EXAMPLES else slow(name) for name in names]


BY_ORDER, DATASHEETS = _examples(False), _examples(True)


def every_example(*quick):
    """The cases of a test that takes the quick ones by default, and the other examples with the slow tests."""
    return [*quick, *(slow(*case.values) for case in BY_ORDER + DATASHEETS if case.values[0] not in quick)]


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


def browser_command(profile):
    """The start of the command for a real browser without a window. The test is skipped if there is none."""
    if (browser := shutil.which("chromium") or shutil.which("google-chrome")) is None:
        assert not os.environ.get("WGDESIGN_REQUIRE_BROWSER")
        pytest.skip("Chromium is not installed")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-sync"
    flags += " --disable-component-update" + " --no-sandbox" * (os.name != "nt" and os.geteuid() == 0)
    return [browser, *flags.split(), f"--user-data-dir={profile}"]


def spec(**keys):
    return wgdesign.parse_spec({"passbands_ghz": [[9.9, 10.1]], "order": 3, "return_loss_db": 20} | keys)


def matrix_spec(matrix, **keys):
    return spec(order=None, matrix=matrix, **keys)


def datasheet(**keys):
    """A small one, with exact dimensions unless `hardware` says otherwise."""
    stopbands = [{"ghz": [8.5, 9.4], "rejection_db": 25}, {"ghz": [10.7, 11.5], "rejection_db": 22}]
    plain = {"passbands_ghz": [[9.9, 10.1]], "return_loss_db": 18, "stopband": stopbands}
    return wgdesign.parse_spec(plain | {"hardware": {"tolerance_mm": 0}} | keys)


def diplexer(guide="WR-90", **hardware):
    """A small one in the middle of a guide's band, with its orders given so that it costs little search."""
    centre_ghz = (guides()[guide].low_ghz + guides()[guide].high_ghz) / 2
    channels = [{"passbands_ghz": [centre_ghz * low, centre_ghz * (low + 0.015)]} for low in (0.95, 1.035)]
    keys = {"channel": channels, "order": 2, "return_loss_db": 15, "isolation_db": 15}
    return wgdesign.parse_spec(keys | {"hardware": {"waveguide": guide, **hardware}})


def changed(design, **keys):
    """The spec of a design as it was typed, with other keys. Those of `hardware` are added, and None removes one."""
    typed = design.spec.model_dump(exclude_unset=True, exclude_none=True)
    hardware = typed.get("hardware", {}) | keys.pop("hardware", {})
    return wgdesign.parse_spec(
        {key: value for key, value in (typed | keys).items() if value is not None} | {"hardware": hardware}
    )


def moved(design, by_ghz=0.0, times=1.0, **keys):
    """The spec of a filter, with every band at another frequency."""
    spec = design.spec
    keys["passbands_ghz"] = times * np.array(spec.passbands_ghz) + by_ghz
    if spec.stopband:
        keys["stopband"] = [dict(table) | {"ghz": times * np.array(table.ghz) + by_ghz} for table in spec.stopband]
    return changed(design, **keys)


def plain_tee():
    """With the sizes of benchmarks/ngsolve_tee.py."""
    bar, stem = [[-15, 22.86 + 25], [0, 22.86]], [[0, 22.86], [-20, 0]]
    ports = (Wall(1, Y, LOW), Wall(0, X, LOW), Wall(0, X, HIGH))
    return Pocket(np.array([bar, stem]), ports, radius_mm=0, depth_mm=10.16)


def plain_row(**keys):
    """Three cavities that pass 9.9 to 10.1 GHz, as a part that exists and so costs no search."""
    part = {
        "iris_widths_mm": [11.3536, 7.3478, 7.3478, 11.3536],
        "iris_thickness_mm": 2.0,
        "cavity_lengths_mm": [16.3127, 18.0107, 16.3127],
    }
    part |= {key: keys.pop(key) for key in ("iris_offsets_mm", "cavity_widths_mm") if key in keys}
    hardware = {"tolerance_mm": 0} | keys.pop("hardware", {})
    plain = {"passbands_ghz": [[9.95, 10.05]], "stopband": [{"ghz": [8.5, 9.4], "rejection_db": 25}]}
    return wgdesign.import_part(datasheet(**plain | keys, part=part, hardware=hardware))


def perfect_sweep(design, f_ghz=None):
    network = design.response(f_ghz)
    return wgdesign.Measurement("perfect", network.f / 1e9, network.s, np.ones(network.s.shape[1:], bool), True)


def stored(design, folder):
    """The folder, with the design's design.json in it and none of the files that take time to write."""
    folder.mkdir(exist_ok=True)
    (folder / "design.json").write_text(design_text(design), encoding="utf-8")
    return folder


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@cache
def true_s(part):
    """S of a part, across the bands of the stored diplexer."""
    return part.response(DIPLEXER_GHZ).s


def compared(folder, *arguments):
    """What `compare --json` gives."""
    result = run("compare", folder, *arguments, "--json")
    assert result.status in (0, 3), result.err
    return json.loads(result.out)


def worst_error_mm(record, true_mm):
    """How far the errors that `compare` found in a four-pole filter are from the true ones."""
    errors_mm = record["dimension_errors_mm"]
    assert len(errors_mm) == 9
    return max(abs(error_mm - true_mm.get(name, 0)) for name, error_mm in errors_mm.items())
