"""Ordinary machines: files that are open in Excel, network shares, little memory, and a cluster's workers."""

import errno
import os
import tempfile
import threading
from pathlib import Path
from types import SimpleNamespace

import cloudpickle
import duckdb
import pytest
from project import records

from flows import cluster, stage_tasks
from freeway_asm import database, files
from freeway_asm.budget import BUDGET
from freeway_asm.pipeline import running
from freeway_asm.settings import Settings
from freeway_asm.store.reader import reading
from freeway_asm.store.writer import writing

TOO_LARGE_FOR_20_MB = "create table numbers as select hash(range) from range(4_000_000)"


@pytest.fixture(autouse=True)
def budget(monkeypatch):
    monkeypatch.setattr(BUDGET, "memory_gb", None)


@pytest.fixture
def in_excel(monkeypatch):
    """The names of files that cannot be replaced or deleted, as on Windows."""
    names = set()

    def refusing(function):
        def call(*paths, **options):
            if Path(paths[-1]).name in names:
                raise PermissionError(errno.EACCES, "Access is denied")
            return function(*paths, **options)

        return call

    monkeypatch.setattr(os, "replace", refusing(os.replace))
    monkeypatch.setattr(os, "unlink", refusing(os.unlink))
    return names


def names_in(folder):
    return sorted(path.name for path in folder.iterdir())


def test_a_run_writes_beside_an_open_report_and_the_next_puts_that_right(project, in_excel):
    reports = project.store / "reports"
    project.deliver("day.csv", records())
    project.write("inbox/~$day.xlsx", b"\x05Owner")
    with writing(project.store, print):
        for name in ("latest.html", "latest-repairs.csv"):
            project.write(f"store/reports/{name}", "old")
            in_excel.add(name)
    result = project.call("backfill")
    assert str(reports / "latest.while-open-1.html") in result.out
    assert str(reports / "latest-repairs.while-open-1.csv") in result.err
    assert (reports / "latest.html").read_text() == "old"
    new = (reports / "latest-repairs.while-open-1.csv").read_bytes()
    in_excel.clear()
    assert "is open" not in project.call("backfill").err
    assert names_in(reports) == ["latest-repairs.csv", "latest.html"]
    assert (reports / "latest-repairs.csv").read_bytes() == new


def test_an_export_names_the_file_that_it_wrote(simulated_store, tmp_path, in_excel):
    (tmp_path / "days.csv").write_text("old")
    in_excel.add("days.csv")
    result = simulated_store.call("export", "--table", "freeway_days", "--out", tmp_path / "days.csv")
    assert result.out.strip() == str(tmp_path / "days.while-open-1.csv") and "is open" in result.err
    assert Path(result.out.strip()).read_text().startswith("freeway,")


def test_the_stand_in_may_be_open_too(tmp_path, in_excel):
    path, written = tmp_path / "a[1].csv.gz", []
    for text in "123":
        written.append(files.publish_text(path, text))
        in_excel.add(written[-1].name)
    assert {file.name: file.read_text() for file in written} == {
        "a[1].csv.gz": "1",
        "a[1].while-open-1.csv.gz": "2",
        "a[1].while-open-2.csv.gz": "3",
    }
    in_excel.clear()
    assert files.publish_text(path, "4") == path and names_in(tmp_path) == [path.name]


def test_a_name_that_is_refused_without_being_open_is_an_error(tmp_path, in_excel):
    in_excel.add("new.csv")
    with pytest.raises(PermissionError):
        files.publish_text(tmp_path / "new.csv", "")
    assert names_in(tmp_path) == []


def fail_fsync(monkeypatch, number):
    def fsync(_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(os, "fsync", fsync)


@pytest.mark.parametrize("number", [errno.EINVAL, errno.ENOTSUP, errno.EACCES])
def test_a_share_may_refuse_to_flush(tmp_path, monkeypatch, number):
    fail_fsync(monkeypatch, number)
    files.write_text(tmp_path / "file", "new")
    assert (tmp_path / "file").read_text() == "new"


@pytest.mark.parametrize("number", [errno.EIO, errno.ENOSPC, errno.EDQUOT, errno.EROFS])
def test_a_failing_disk_is_an_error(tmp_path, monkeypatch, number):
    fail_fsync(monkeypatch, number)
    with pytest.raises(OSError, match=os.strerror(number)):
        files.write_text(tmp_path / "file", "new")
    assert names_in(tmp_path) == []


def setting(connection, name):
    return database.value(connection, f"select current_setting('{name}')")


def test_connections_divide_the_memory():
    BUDGET.memory_gb = 600 * 2**20 / 1e9
    with database.connect() as first:
        with database.connect_privately() as second:
            assert [setting(each, "memory_limit") for each in (first, second)] == ["300.0 MiB"] * 2
        assert setting(first, "memory_limit") == "600.0 MiB"
    with BUDGET.expecting(3), database.connect() as one_of_three:
        assert setting(one_of_three, "memory_limit") == "200.0 MiB"
    BUDGET.memory_gb = None
    with database.connect() as unbound, database.open_database() as plain:
        assert setting(unbound, "memory_limit") == setting(plain, "memory_limit")


def test_a_run_and_a_reader_spill_into_the_store(project):
    BUDGET.memory_gb = 0.02
    for opened, place in [(writing(project.store, print), "work/*/"), (reading(project.store), "")]:
        with opened, database.connect() as connection:
            connection.execute(TOO_LARGE_FOR_20_MB)
            assert list(project.store.glob(f"{place}spill.*/*"))
        assert not list(project.store.rglob("spill.*"))


def test_a_run_removes_what_a_killed_reader_spilled_but_not_while_one_reads(project):
    with writing(project.store, print):
        spilled = project.write("store/spill.0123456789abcdef.tmp/block", "")
    with reading(project.store), writing(project.store, print):
        assert spilled.exists()
    with writing(project.store, print):
        assert not spilled.parent.exists()


def test_a_store_that_cannot_be_written_is_not_spilled_into(simulated_store, monkeypatch):
    monkeypatch.setattr(os, "access", lambda *_: False)
    folder = simulated_store.call("sql", "select current_setting('temp_directory') from grid limit 1").out
    assert Path(folder.splitlines()[1]).parent == Path(tempfile.gettempdir())


def test_running_out_of_memory_names_the_setting(simulated_store, project):
    config = project.write("small.toml", "memory_gb = 0.1")
    query = "select len(list(range)) from range(50_000_000) where exists (from grid)"
    error = simulated_store.call("sql", query, "--store", "store", "--config", config, expect=1).err
    assert "memory_gb" in error and "show tables" not in error


def test_workers_of_a_host_divide_its_cores():
    threads = {"tcp://a:1": 1, "tcp://a:2": 3, "tcp://b:1": 1, "tcp://c:1": 40, "tcp://c:2": 1}
    assert [cluster.share_of_cores(16, address, threads) for address in threads] == [4, 12, 16, 15, 1]


def test_more_is_under_way_once_workers_have_joined(monkeypatch):
    class Growing(running.Runner):
        workers = 1

    def work(*_):
        runner.workers = 3
        all_three.wait(30)

    monkeypatch.setattr(running, "_LOOK_AGAIN_S", 0.01)
    runner, all_three = Growing(Settings()), threading.Barrier(3)
    pace = running.Pace(runner)
    assert len(runner.map(work, [SimpleNamespace(subject="day")] * 3).succeeded) == 3
    monkeypatch.setattr(running, "ROUND_S", 0)
    pace.round_has_ended()
    assert pace.size == 3


def test_work_that_outgrows_its_share_gets_all_the_memory():
    def work(*_):
        if BUDGET.bytes_each(1) < 1e9:
            raise duckdb.OutOfMemoryException("too little")

    works = [SimpleNamespace(subject="day")] * 2
    assert len(running.Runner(Settings(workers=2, memory_gb=1)).map(work, works).succeeded) == 2
    [(_, cause), _] = running.Runner(Settings(workers=2, memory_gb=0.5)).map(work, works).failed
    assert "memory_gb" in cause


def test_the_budget_reaches_a_worker(tmp_path):
    def look(*_):
        return BUDGET.memory_gb, BUDGET.new_spill_folder().parent

    work = SimpleNamespace(workspace=SimpleNamespace(folder=tmp_path))
    errand = stage_tasks._Errand(look, work, stage_tasks.TaskChain("day"), 0.5, None)
    as_received = cloudpickle.loads(cloudpickle.dumps(stage_tasks._on_cluster.fn))
    assert as_received("day", stage_tasks._Sealed(errand)).content[0] == (0.5, tmp_path)
