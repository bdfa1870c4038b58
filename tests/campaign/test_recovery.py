"""No missing or damaged file, and no file system without locks, costs a finished run."""

import errno
import os
import shutil
import sqlite3
import warnings
from contextlib import closing
from pathlib import Path, PureWindowsPath

import h5netcdf
import pytest
import xarray as xr
from support import QUICK, ROOT, InThisProcess, same_results

import simlab
from simlab.campaign import running
from simlab.campaign.database import uri_of
from simlab.campaign.folder import open_campaign
from simlab.campaign.locking import locked

RUNS = 6
JOURNAL = Path("out/journal.sqlite")


def campaign(runs=2, folder="out"):
    return simlab.run_campaign(simlab.load("mars", QUICK), folder, runs=runs, report=False)


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("original")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(running, "dispatcher_for", lambda *_: InThisProcess())
        campaign(RUNS, folder)
    return folder


@pytest.fixture
def whole(original, here):
    """Copy a finished campaign to `out`, and return a check that it is as it was."""
    shutil.copytree(original, "out")

    def check():
        for name in ("runs.nc", "histories.nc"):
            same_results(xr.load_dataset(Path("out", name)), xr.load_dataset(original / name))

    return check


def overwrite(path, at, new):
    """Overwrite bytes at an offset, or just after the last place where `at` occurs."""
    content = Path(path).read_bytes()
    at = content.rindex(at) + len(at) if isinstance(at, bytes) else at
    Path(path).write_bytes(content[:at] + new + content[at + len(new) :])


DAMAGE = {
    "missing": JOURNAL.unlink,
    "empty": lambda: JOURNAL.write_bytes(b""),
    "cut short": lambda: os.truncate(JOURNAL, JOURNAL.stat().st_size // 2),
    "header": lambda: overwrite(JOURNAL, 0, b"garbage"),
    "schema": lambda: overwrite(JOURNAL, b"CREATE TABLE runs (", b"\xff'"),
    "page": lambda: overwrite(JOURNAL, 4096, b"\xff" * 20),
    "text": lambda: overwrite(JOURNAL, b'"outcome": ', b"\xff\xfe"),
    "digit": lambda: overwrite(JOURNAL, b'"propellant_used": ', b"9"),
}


@pytest.mark.parametrize("how", DAMAGE)
def test_a_journal_is_rebuilt_from_the_results(whole, here, how):
    DAMAGE[how]()
    with pytest.warns(UserWarning, match=rf"journal\.sqlite .* rebuilt with the {RUNS} "):
        campaign()
    whole()
    assert here.flown == 0
    assert Path("out/journal.damaged-1.sqlite").exists() == (how != "missing")


def test_only_the_run_that_no_file_has_is_flown_again(whole, here):
    DAMAGE["digit"]()
    for name in ("runs.nc", "runs.csv"):
        Path("out", name).unlink()
    with pytest.warns(UserWarning, match=f"is damaged. {RUNS - 1} of {RUNS} runs were read"):
        assert simlab.open_results("out").attrs["complete"] == 0
    with pytest.warns(UserWarning, match="rebuilt"):
        campaign()
    whole()
    assert here.flown == 1


@pytest.mark.parametrize("name", ["runs.nc", "histories.nc"])
def test_a_damaged_result_is_named_and_read_from_the_journal(whole, original, here, name):
    for share in (0, 0.3, 0.9):
        shutil.copy(original / name, "out")
        overwrite(f"out/{name}", int(share * (original / name).stat().st_size), b"damage")
        with pytest.raises(simlab.InputError, match=f"{name}: it is damaged.* Restore it"):
            simlab.open_results(f"out/{name}")
    with pytest.warns(UserWarning, match=f"{name} cannot be read"):
        same_results(simlab.open_results("out"), simlab.open_results(original))
    campaign()
    whole()
    assert here.flown == 0


def test_the_last_copy_of_the_runs_is_not_overwritten(whole, run):
    JOURNAL.unlink()
    overwrite("out/runs.nc", 5000, b"damage")
    before = {name: Path("out", name).read_bytes() for name in ("runs.nc", "runs.csv")}
    for line in ("run mars --set guidance.law=polynomial --runs 2 --out out", "report out"):
        status, said = run(line)
        assert (status, "runs.nc" in said, "Restore" in said) == (2, True, True)
    assert before == {name: Path("out", name).read_bytes() for name in before}
    assert not JOURNAL.exists()


def test_a_result_that_the_user_has_edited_still_opens(whole):
    with h5netcdf.File("out/runs.nc", "a") as file:
        file["miss_distance"][0] = 7.0
    assert simlab.open_results("out/runs.nc")["miss_distance"][0] == 7


@pytest.mark.parametrize("stored", ["1/campaign", "2/campaign", "2/real"])
def test_older_folders_without_checksums_are_recovered_too(stored):
    shutil.copytree(ROOT / "tests/stored" / stored, "out")
    before, manifest = open_campaign(Path("out")), Path("out/campaign.json")
    manifest.write_text(manifest.read_text().replace('"complete": true', '"complete": false'))
    JOURNAL.write_bytes(b"garbage" * 1000)
    with pytest.warns(UserWarning, match=r"journal\.sqlite is damaged"):
        after = open_campaign(Path("out"))
    for old, new in zip(before, after, strict=True):
        xr.testing.assert_equal(new[list(old.data_vars)], old)


def test_a_study_flies_a_damaged_flight_again_and_names_a_damaged_file(here, monkeypatch):
    monkeypatch.setattr("simlab.report.study_pages.write_sweep", lambda *_: None)

    def sweep():
        return simlab.sweep(simlab.load("mars", QUICK), {"plant.gust_sigma": [0, 1]}, "out", runs=1)

    before = sweep()
    overwrite("out/flights.sqlite", b'"propellant_used": ', b"9")
    same_results(sweep(), before)
    assert here.flown == 3
    overwrite("out/flights.sqlite", b"CREATE TABLE flights (", b"\xff'")
    with pytest.raises(simlab.InputError, match=r"flights\.sqlite is damaged.* Delete it"):
        sweep()


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_without_flock_a_lock_still_excludes_and_is_named(monkeypatch, code):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    with warnings.catch_warnings(action="ignore"):  # filelock's own, of its fallback
        with locked(Path("out")), pytest.raises(simlab.InputError) as refused, locked(Path("out")):
            pass
        with locked(Path("out")):
            assert Path(str(refused.value).split("delete ")[1].split(": ")[0]).exists()


def test_the_uri_of_any_path_names_no_host(tmp_path):
    assert uri_of(PureWindowsPath(r"\\server\share\a b")) == "file:////server/share/a%20b"
    assert uri_of(PureWindowsPath(r"C:\runs\#1")) == "file:///C:/runs/%231"
    path = tmp_path / "50% #é.sqlite"
    with closing(sqlite3.connect(f"{uri_of(path)}?mode=rwc", uri=True)) as database:
        database.execute("CREATE TABLE made (x)")
    assert path.exists()
