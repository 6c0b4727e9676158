"""The command as a process of its own: where it runs from, how it is stopped, and what it leaves."""

import os
import shutil
import signal
import subprocess
import sys
import sysconfig
import time
import venv
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from support import EXAMPLES, ROOT, contents, run

import wgdesign
from wgdesign._commands.folder import locked, publishing
from wgdesign._common.signals import interrupted_at_most
from wgdesign._processes import usable_cores

DATASHEET = """
passbands_ghz = [[9.9, 10.1]]
return_loss_db = 18
stopband = {ghz = [8.5, 9.0], rejection_db = 20}
hardware = {tolerance_mm = 0}
"""
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="it sends signals, and reads /proc")


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def installed_copy(folder):
    """A checkout, and the scripts of an environment that has it installed as files, with this one's libraries."""
    checkout = folder / "checkout"
    for name in ("wgdesign", "geometry", "calibration"):
        shutil.copytree(ROOT / name, checkout / name)
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, checkout)
    venv.create(folder / "env")
    bases = {"base": str(folder / "env"), "platbase": str(folder / "env")}
    scripts, packages = (Path(sysconfig.get_path(name, "venv", bases)) for name in ("scripts", "purelib"))
    (packages / "libraries.pth").write_text(sysconfig.get_path("purelib"))  # its editable install is not followed
    options = ["--quiet", "--no-deps", "--no-index", "--no-build-isolation", "--ignore-installed"]
    subprocess.run([scripts / "python", "-m", "pip", "install", *options, checkout], check=True, cwd=folder)
    assert (packages / "wgdesign" / "geometry" / "waveguides.csv").exists()
    return checkout, scripts


@pytest.mark.slow
def test_an_install_works_from_the_checkout_and_runs_no_file_from_the_working_folder(tmp_path):
    checkout, scripts = installed_copy(tmp_path)
    code = "import wgdesign; print(wgdesign.__file__, wgdesign.Hardware().guide.a_mm)"
    imported = subprocess.run([scripts / "python", "-c", code], cwd=checkout, capture_output=True, text=True)
    assert str(checkout) in imported.stdout and "22.86" in imported.stdout
    for name in ("shapely", "numpy", "random", "selectors", "typer"):
        (checkout / f"{name}.py").write_text("open('was_run', 'w').close()")
    (checkout / "filter.toml").write_text(DATASHEET)
    subprocess.run([scripts / "wgdesign", "design", "filter.toml", "--out", "out"], cwd=checkout, check=True)
    shutil.rmtree(checkout / "wgdesign")
    subprocess.run([scripts / "python", "-m", "wgdesign", "--version"], cwd=checkout, check=True)
    assert (checkout / "out" / "report.html").exists() and not (checkout / "was_run").exists()


def processes_in(session):
    found = []
    for path in Path("/proc").glob("[0-9]*/stat"):
        try:
            state, _, _, own_session, *_ = path.read_text().rpartition(")")[2].split()
        except OSError:  # it has just ended
            continue
        if int(own_session) == session and state != "Z":
            found.append(path.parent.name)
    return found


def designing(spec, out):
    command = [sys.executable, "-m", "wgdesign", "design", spec, "--out", out]
    return subprocess.Popen(command, start_new_session=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)


@pytest.mark.slow
@on_linux
@pytest.mark.skipif(usable_cores() < 2, reason="one core has no workers")
@pytest.mark.parametrize("name", ["SIGTERM", "SIGKILL"])
@pytest.mark.parametrize("when", ["searching", "writing"])
def test_a_command_that_is_killed_leaves_no_process_and_no_file(tmp_path, name, when):
    out = tmp_path / "out"
    with designing(EXAMPLES / ("satcom_receive.toml" if when == "searching" else "single_band.toml"), out) as command:
        if when == "searching":
            wait_for(lambda: len(processes_in(command.pid)) >= 6)
        else:
            wait_for(lambda: any(path.is_dir() for path in out.glob(".wgdesign-*")))
        command.send_signal(getattr(signal, name))
    wait_for(lambda: not processes_in(command.pid))
    assert command.returncode != 0 and list(out.glob("*")) == []


@pytest.mark.slow
@on_linux
def test_ctrl_c_again_and_again_while_writing_ends_cleanly(tmp_path):
    out = tmp_path / "out"
    with designing(EXAMPLES / "single_band.toml", out) as command:
        wait_for(lambda: list(out.glob(".wgdesign-*/air.step")))
        while list(out.glob(".wgdesign-*")):
            os.killpg(command.pid, signal.SIGINT)
            time.sleep(0.02)
    assert command.returncode in (130, -signal.SIGINT) and list(out.glob("*")) == []


def test_only_the_first_interrupt_is_raised_while_results_are_published(tmp_path):
    raised = 0
    with publishing(tmp_path, force=False):
        for _ in range(3):
            try:
                signal.raise_signal(signal.SIGINT)
            except KeyboardInterrupt:
                raised += 1
    with interrupted_at_most(0):
        signal.raise_signal(signal.SIGINT)
    assert raised == 1 and signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_second_run_into_one_folder_is_refused_and_changes_nothing(folder, designed, monkeypatch):
    monkeypatch.setattr("wgdesign._commands.folder._LOCK_WAIT_S", 0.05)
    before = contents(folder)
    with ThreadPoolExecutor(1) as other_run:
        lock = locked(folder)
        other_run.submit(lock.__enter__).result()
        result = run("design", EXAMPLES / "single_band.toml", "--out", folder)
        with pytest.raises(wgdesign.InputError, match="another run of wgdesign is writing here"):
            wgdesign.save(designed("single_band"), folder)
        other_run.submit(lock.__exit__, None, None, None).result()
    assert result.status == 2 and "another run" in result.err and contents(folder) == before


def test_the_next_run_removes_an_abandoned_stage_unless_it_holds_the_previous_results(tmp_path):
    for name in (".wgdesign-0123abcd", ".wgdesign-4567abcd/.old", ".wgdesign-notes-of-mine"):
        (tmp_path / name).mkdir(parents=True)
    with locked(tmp_path):
        pass
    assert sorted(path.name for path in tmp_path.iterdir()) == [".wgdesign-4567abcd", ".wgdesign-notes-of-mine"]


@pytest.mark.usefixtures("without_figures")
def test_a_run_that_is_out_of_time_leaves_the_finished_design(folder):
    before = contents(folder)
    result = run("design", EXAMPLES / "single_band.toml", "--out", folder, "--time-limit", 0)
    assert result.status == 3 and "left as it was" in result.err
    assert {path: content for path, content in contents(folder).items() if path.parts[0] != "unfinished"} == before
    assert "time limit" in wgdesign.load_design(folder / "unfinished").notes[0]


def test_a_huge_spec_is_not_estimated_past_its_time_limit(monkeypatch):
    monkeypatch.setattr("wgdesign._design.search.selection._GRACE_S", 0)
    monkeypatch.delattr("wgdesign._design.search.estimate.Estimator.roughly")
    channels = [{"passbands_ghz": [[low, low + 0.06] for low in (first, first + 0.24)]} for first in (9.0, 9.12)]
    wanted = wgdesign.parse_spec({"channel": channels, "return_loss_db": 18, "isolation_db": 150})
    assert wgdesign.design(wanted, time_limit_s=0).verdict.cut_short
