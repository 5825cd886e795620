"""Real processes that are killed, run out of disk, or run side by side."""

import os
import shutil
import subprocess
import sys

import duckdb
import pytest
from project import Project, records

from freeway_asm.pipeline import running
from freeway_asm.store.writer import writing

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses fork and mount")

DAYS = ("2024-05-06", "2024-05-07")
OF_A_DAY = ("raw_records", "station_intervals", "grid", "validation_scores")


def deliver(project, slower):
    project.deliver("days.csv", records("2024-05-06 23:30", 60, slower=slower))


def by_day(project):
    return [project.contents(OF_A_DAY, f"where day = '{day}'") for day in DAYS]


def data_files(project):
    found = [*project.store.glob("tables/*/*"), *project.store.glob("work/*")]
    return [path for path in found if path.parent.name != "runs"]


@pytest.fixture(scope="module")
def versions(tmp_path_factory):
    """A project before and after a corrected delivery."""
    old, new = (Project(tmp_path_factory.mktemp("version")) for _ in range(2))
    for project, slower in ((old, 0), (new, 20)):
        deliver(project, slower)
        project.call("backfill")
    return old, new


def test_a_killed_run_leaves_the_days_old_or_new_and_the_next_finishes(project, versions, killer):
    old, new = map(by_day, versions)
    deliver(project, 20)
    found = []
    while new not in found:
        steps = 6 + 22 * len(found)
        shutil.rmtree(project.store, ignore_errors=True)
        shutil.copytree(versions[0].store, project.store)
        assert killer.run(project, "backfill", steps=steps)
        found.append(by_day(project))
        project.call("verify")
        project.call("nightly", "--day", DAYS[1])
        assert project.contents() == versions[1].contents()
        assert len(data_files(project)) == len(data_files(versions[1]))
    assert all(days in (old, new) for days in found) and old in found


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


@pytest.mark.slow
def test_two_runs_and_an_analyst_do_not_disturb_each_other(project, versions):
    shutil.copytree(versions[0].store, project.store)
    deliver(project, 20)
    with duckdb.connect(str(project.store / "traffic.duckdb")) as analyst:  # read-write, so it holds the file's lock
        before = analyst.execute("select avg(speed_kmh) from grid").fetchone()[0]
        with writing(project.store, print):
            runs = [
                project.start("backfill", "--force", env=os.environ | {"TZ": zone})
                for zone in ("Asia/Tokyo", "America/Lima")
            ]
            assert all("Waiting" in run.stderr.readline() for run in runs)
        assert [run.communicate() and run.returncode for run in runs] == [0, 0]
        assert analyst.execute("select avg(speed_kmh) from grid").fetchone()[0] == pytest.approx(before - 20, abs=0.5)
    assert project.contents() == versions[1].contents()


@pytest.mark.slow
def test_a_backfill_commits_as_it_goes_and_lets_a_night_go_first(project, monkeypatch):
    """The night arrives during the backfill's first round of days, and ends before its second."""
    project.configure("workers = 1")
    project.deliver("old.csv", "".join(records(f"2024-04-0{day} 08:00", 12) for day in range(1, 6)))
    night, seen = [], []
    perform = running.Runner.perform

    def watched(runner, function, work):
        if function.__name__ == "reconstruct_day":
            seen.append(project.value("select count(*) from freeway_days"))
            if not night:
                project.deliver("tonight.csv", records("2024-05-06 08:00"))
                night.append(project.start("nightly", "--day", "2024-05-06"))
                assert "Waiting" in night[0].stderr.readline()
        return perform(runner, function, work)

    monkeypatch.setattr(running, "ROUND_S", 3600)
    monkeypatch.setattr(running.Runner, "perform", watched)
    result = project.call("backfill")
    assert "Letting it go first" in result.err and "Computed 5 " in result.out
    assert "only the days that are due" in night[0].communicate()[1] and night[0].returncode == 0
    assert seen == [0, 0, 3, 3, 3]
    assert project.value("select count(*) from freeway_days") == 6
