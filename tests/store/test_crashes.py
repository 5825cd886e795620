"""Real processes that are killed, run out of disk, or run side by side."""

import os
import shutil
import subprocess
import sys

import duckdb
import pytest
from project import Project, records

from freeway_asm.store.layout import Layout

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses fork and mount")

DAYS = ("2024-05-06", "2024-05-07")
OF_A_DAY = ("raw_records", "station_intervals", "grid", "validation_scores")

# Imports once, then forks a backfill for each number read, which kills itself at that rename.
KILLER = """
import os, signal, sys
import great_expectations, freeway_asm.cli, freeway_asm.report.publishing
for line in sys.stdin:
    if pid := os.fork():
        print(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]), file=sys.stdout, flush=True)
        continue
    left, replace = [int(line)], os.replace
    def counted(*paths):
        replace(*paths)
        left[0] -= 1
        if not left[0]:
            os.kill(os.getpid(), signal.SIGKILL)
    os.replace, sys.argv, sys.stdout = counted, ["freeway-asm", "backfill"], sys.stderr
    try:
        freeway_asm.cli.main()
    finally:
        os._exit(0)
"""


def deliver(project, slower):
    project.deliver("days.csv", records("2024-05-06 23:30", 60, slower=slower))


def by_day(project):
    return [project.contents(OF_A_DAY, f"where day = '{day}'") for day in DAYS]


@pytest.fixture(scope="module")
def versions(tmp_path_factory):
    """A project before and after a corrected delivery."""
    old, new = (Project(tmp_path_factory.mktemp("version")) for _ in range(2))
    for project, slower in ((old, 0), (new, 20)):
        deliver(project, slower)
        project.call("backfill")
    return old, new


def test_a_killed_run_leaves_each_day_old_or_new_and_the_next_finishes(project, versions):
    old, new = map(by_day, versions)
    project.configure("workers = 1")
    deliver(project, 0)
    project.call("backfill")
    shutil.copytree(project.store, saved := project.folder / "saved")
    deliver(project, 20)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    mixed = 0
    with subprocess.Popen([sys.executable, "-c", KILLER], cwd=project.folder, text=True, **pipes) as killer:
        for renames in (2, 4, 12, 22, 28, 33):
            shutil.rmtree(project.store)
            shutil.copytree(saved, project.store)
            print(renames, file=killer.stdin, flush=True)
            assert killer.stdout.readline() == "-9\n"
            found = by_day(project)
            assert all(day in pair for day, pair in zip(found, zip(old, new)))
            mixed += found == [new[0], old[1]]
            project.call("nightly", "--day", DAYS[1])
            assert project.contents() == versions[1].contents()
            assert len(list(project.store.glob("days/A*/*/*"))) == len(list(versions[1].store.glob("days/A*/*/*")))
    assert mixed


def test_a_full_disk_loses_nothing(project, versions):
    project.store.mkdir()
    if subprocess.run(
        ["mount", "-t", "tmpfs", "-o", "size=16m", "tmpfs", project.store], capture_output=True
    ).returncode:
        pytest.skip("cannot mount a small disk here")
    try:
        deliver(project, 0)
        project.call("backfill")
        project.write("store/ballast", bytes(shutil.disk_usage(project.store).free - 70_000))
        deliver(project, 20)
        process = project.start("backfill")
        error = process.communicate()[1]
        assert process.returncode == 1 and "the disk is full" in error and "Traceback" not in error
        assert all(day in pair for day, pair in zip(by_day(project), zip(*map(by_day, versions))))
        (project.store / "ballast").unlink()
        project.call("nightly", "--day", DAYS[1])
        assert project.contents() == versions[1].contents()
    finally:
        subprocess.run(["umount", "--lazy", project.store], check=True)


def test_two_runs_and_an_analyst_do_not_disturb_each_other(project, versions):
    shutil.copytree(versions[0].store, project.store)
    deliver(project, 20)
    with duckdb.connect(str(project.store / "traffic.duckdb")) as analyst:  # read-write, so it holds the file's lock
        before = analyst.execute("select avg(speed_kmh) from grid").fetchone()[0]
        with Layout(project.store).locked(print):
            runs = [
                project.start("backfill", "--force", env=os.environ | {"TZ": zone})
                for zone in ("Asia/Tokyo", "America/Lima")
            ]
            assert all("Waiting" in run.stderr.readline() for run in runs)
        assert [run.communicate() and run.returncode for run in runs] == [0, 0]
        assert analyst.execute("select avg(speed_kmh) from grid").fetchone()[0] == pytest.approx(before - 20, abs=0.5)
    assert project.contents() == versions[1].contents()
