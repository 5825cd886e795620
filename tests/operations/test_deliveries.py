"""Any order, overlap or repetition of deliveries gives the same store."""

import shutil
import threading
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from project import HEADER, STATIONS, Project, records

from freeway_asm.pipeline import planning, running, stages

EVENING, MORNING = records("2024-05-06 23:30"), records("2024-05-07 00:00")
FIELDS = ("station_intervals", "grid", "validation_scores", "detector_health")


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("reference"))
    project.deliver("6.csv", EVENING)
    project.deliver("7.csv", MORNING)
    project.call("backfill")
    return project


@pytest.mark.parametrize("order", ["67", "76"])
def test_order_and_repetition_change_nothing(project, reference, order):
    for day in order:
        project.deliver(f"{day}.csv", EVENING if day == "6" else MORNING)
        project.call("nightly", "--day", f"2024-05-0{day}")
    project.deliver("7.csv", MORNING)
    project.deliver("copy of 7.csv", MORNING)
    assert "Computed 0 freeway-days" in project.call("backfill").out
    assert project.contents() == reference.contents()


def test_overlap_and_the_order_of_lines_change_nothing(project, reference):
    project.deliver("a.csv", "".join(reversed(records("2024-05-06 23:30", 40).splitlines(True))))
    project.deliver("sub/b.csv", records("2024-05-06 23:50", 40))
    project.call("backfill")
    assert project.contents(FIELDS) == reference.contents(FIELDS)
    assert project.rows("select source_file, reason, count(*) from rejected_records group by all") == [
        ("a.csv", "duplicate", 160)
    ]


def test_a_corrected_file_replaces_its_records_and_its_rejected_lines(project, reference):
    project.deliver("6.csv", records("2024-05-06 23:30", slower=30) + "rubbish\n")
    project.deliver("7.csv", MORNING)
    project.call("backfill")
    project.deliver("6.csv", EVENING)
    project.call("nightly", "--day", "2024-05-07")
    assert project.contents() == reference.contents()
    project.write("inbox/6.csv", b"\x1f\x8b broken")
    assert "6.csv: the file is truncated" in project.call("nightly", "--day", "2024-05-07", expect=1).err
    (project.folder / "inbox" / "7.csv").unlink()
    project.call("backfill", "--force", expect=1)
    assert project.contents() == reference.contents()


def test_only_what_is_affected_is_computed(project):
    project.deliver("week.csv", records("2024-05-06 12:00") + records("2024-05-07 12:00"))
    assert project.call("backfill", "--dry-run").out.count("it has not been computed") == 2
    assert not project.store.exists()
    assert "Computed 1 " in project.call("backfill", "--from", "2024-05-07", "--to", "2024-05-09").out
    states = project.call("status", "--from", "2024-05-06", "--to", "2024-05-08").out.splitlines()[1:]
    assert states == [
        "A1,N,2024-05-06,missing,it has not been computed",
        "A1,N,2024-05-07,done,",
        "A1,N,2024-05-08,missing,no records were delivered",
    ]
    assert "Computed 1 " in project.call("backfill").out
    project.deliver("week.csv", records("2024-05-06 12:00") + records("2024-05-07 12:00", slower=1))
    assert "stale,week.csv is new or changed" in project.call("status").out
    assert "Computed 1 " in project.call("backfill").out
    project.write("stations.csv", STATIONS + "z,B2,S,1,2\n")
    project.configure('schedule = "5 4 * * *"\n[limits]\nmax_rmse_kmh = 99')
    assert "Computed 0 " in project.call("backfill").out
    assert "Computed 1 " in project.call("backfill", "--force", "--day", "2024-05-06").out
    project.configure("[smoothing]\ntau_s = 30")
    assert project.call("status").out.count("stale,the settings changed") == 2
    project.write("stations.csv", STATIONS.replace("1.6", "1.7"))
    assert "its stations changed" in project.call("backfill", "--dry-run").out


def test_each_day_uses_the_stations_valid_on_it(project):
    head = "station,freeway,direction,position_km,valid_from,valid_to\n"
    project.write(
        "stations.csv",
        head + "a,A1,N,1,,\nb,A1,N,2,,2024-05-06\nb,A1,N,2.5,2024-05-07,\nc,A1,N,3,2024-05-07,\n",
    )
    project.deliver("days.csv", EVENING + MORNING)
    project.call("backfill")
    places = (
        "select day(day), list(distinct position_km order by position_km) "
        "from station_intervals group by all order by 1"
    )
    assert project.rows(places) == [(6, [1, 2]), (7, [1, 2.5, 3])]
    assert dict(project.rows("select reason, count(*) from rejected_records group by all")) == {
        "unknown_station": 120,
        "station_not_valid_that_day": 60,
    }
    project.write("stations.csv", STATIONS)
    project.call("nightly", "--day", "2024-05-07")
    assert project.rows(places) == [(6, [1, 1.6, 2.1, 3]), (7, [1, 1.6, 2.1, 3])]


@pytest.mark.parametrize(
    ("start", "hours"),
    [(datetime(2024, 3, 30, 23, tzinfo=UTC), 23), (datetime(2024, 10, 26, 22, tzinfo=UTC), 25)],
)
def test_days_of_23_and_25_hours(tmp_path, start, hours):
    moments = [
        (start + timedelta(minutes=5 * step)).astimezone(ZoneInfo("Europe/Amsterdam")) for step in range(12 * hours)
    ]
    stores = []
    for spelling in ("%Y-%m-%dT%H:%M:%S%z", "%Y-%m-%d %H:%M:%S"):
        project = Project(tmp_path / str(len(stores)))
        lines = [
            f"{moment:{spelling}},{name},all,{50 + step % 9},{80 + step / 10},\n"
            for step, moment in enumerate(moments)
            for name in "abcd"
            if (step, name) != (40, "a")
        ]
        project.run("".join(line for line in lines if ",a,all,51,82.8," not in line))
        assert project.rows("select count(distinct time), count(distinct day), epoch(min(time)) from grid") == [
            (12 * hours, 1, start.timestamp() + 150)
        ]
        assert (
            project.value(
                f"select count(*) from raw_records where abs(speed_kmh - 80 - (epoch(start_time) - "
                f"{start.timestamp()}) / 3000) > 1e-6"
            )
            == 0
        )
        stores.append(project.contents(FIELDS))
    assert stores[0] == stores[1]


def test_a_missing_corridor_fails_the_night_after_the_others_are_done(project):
    project.write("stations.csv", STATIONS + "z,B2,S,1,2\n")
    project.deliver("day.csv", records())
    assert "B2 S 2024-05-06: no records arrived" in project.call("nightly", "--day", "2024-05-06", expect=1).err
    assert project.value("select count(*) from grid") > 0
    project.configure('[corridors."B2 S"]\nexpected = false')
    project.call("nightly", "--day", "2024-05-06")
    project.configure('[corridors."B2 S"]\nexpected = false\n[limits]\nmax_rmse_kmh = 0.5')
    assert "above limits.max_rmse_kmh" in project.call("nightly", "--day", "2024-05-06", expect=1).err
    assert project.rows("select status from runs order by started") == [
        ("failed",),
        ("succeeded",),
        ("failed",),
    ]


def test_a_file_that_is_being_written_is_left(project):
    settings = project.folder / "freeway-asm.toml"
    settings.write_text(settings.read_text().replace("settle_s = 0", "settle_s = 1"))
    project.deliver("done.csv", records("2024-05-01"))
    project.deliver("upload.csv.part", records("2024-05-02"))
    project.deliver("stalled.csv", records("2024-05-03")[:-3])
    growing, stop = project.deliver("growing.csv", ""), threading.Event()

    def write():
        for line in records(minutes=1000).splitlines(True):
            with growing.open("a") as file:
                file.write(line)
            if stop.wait(0.02):
                return

    (writer := threading.Thread(target=write)).start()
    result = project.call("backfill")
    stop.set()
    writer.join()
    assert project.rows("select distinct source_file from raw_records") == [("done.csv",)]
    assert result.err.count("still being written") == 2


def test_passing_faults_are_retried_and_lasting_ones_recorded(project, monkeypatch):
    judge_health, faults = stages.judge_health, [OSError("the drive is away")] * 2

    def flaky(*arguments):
        if faults:
            raise faults.pop()
        return judge_health(*arguments)

    monkeypatch.setattr(stages, "judge_health", flaky)
    monkeypatch.setattr(running, "RETRY_DELAYS_S", (0, 0))
    project.run(records())
    faults += [OSError("the drive is away")] * 3
    project.run(records(slower=1), expect=1)
    assert 'failed,"its last run broke off: OSError: the drive is away' in project.call("status").out
    assert "Computed 1 " in project.call("nightly", "--day", "2024-05-06").out


def test_a_store_can_be_copied_and_moved(project, reference):
    other = Project(project.folder / "other")
    shutil.copytree(reference.store, other.store)
    other.call("run", other.write("inbox/8.csv", HEADER + records("2024-05-09")))
    other.store.rename(project.store)
    assert project.value("select count(distinct day) from grid") == 3
    assert reference.value("select count(distinct day) from grid") == 2


def test_a_newer_store_and_a_foreign_folder_are_refused(project):
    project.write("store/store.json", '{"format_version": 99}')
    for command in (["backfill"], ["sql", "select 1"]):
        assert "Upgrade freeway-asm" in project.call(*command, expect=1).err
    project.write("mine/deliveries/precious.txt", "x")
    assert "in use for something else" in project.call("backfill", "--store", "mine", expect=2).err


def test_naming_other_stations_takes_nothing_away(project):
    path = project.deliver("both.csv", records(stations="abcdefg"))
    project.call("run", path)
    other = project.write(
        "b2.csv", STATIONS.splitlines(True)[0] + "".join(f"{name},B2,S,{km},2\n" for km, name in enumerate("efg"))
    )
    project.call("run", path, "--stations", other)
    assert project.rows("select freeway, count(*) from raw_records group by all order by 1") == [
        ("A1", 240),
        ("B2", 180),
    ]


def test_a_renamed_corridor_is_not_missed_under_its_old_name(project):
    project.run(records())
    project.write("stations.csv", STATIONS.replace("A1", "A10"))
    reason = "day.csv was read with other settings or stations, or by another release"
    assert f'stale,"{reason}"' in project.call("status").out
    project.call("nightly", "--day", "2024-05-06")
    assert project.rows("select distinct freeway from grid") == [("A10",)]


def test_a_file_can_move_and_be_withdrawn_but_not_be_wiped_by_a_bad_copy(project, reference):
    project.deliver("z.csv", records("2024-05-06 23:00", 90, slower=30))
    project.deliver("old/6.csv", EVENING)
    project.deliver("7.csv", MORNING)
    project.call("backfill")
    (project.folder / "inbox/old/6.csv").rename(project.folder / "inbox/6.csv")
    (project.folder / "inbox/z.csv").unlink()
    project.call("forget", "z.csv")
    project.deliver("7.csv", MORNING.replace(":00,", ":00 o'clock,"))
    assert "What the file delivered before stays" in project.call("backfill", expect=1).err
    assert project.contents() == reference.contents()
    assert "Still unread: 7.csv" in project.call("nightly", "--day", "2024-05-07", expect=1).err
    project.call("forget", "z.csv", expect=2)


def test_the_end_of_yesterdays_file_is_not_todays_delivery(project):
    project.deliver("6.csv", records("2024-05-06 23:30", 31))
    assert "only 8 records arrived" in project.call("nightly", "--day", "2024-05-07", expect=1).err


def test_a_day_whose_grid_fails_still_gives_its_neighbour_a_margin(project, monkeypatch):
    monkeypatch.setattr("freeway_asm.reconstruction.gridding._MOST_CELLS", 21 * 30)
    project.configure("workers = 1")
    project.run(records("2024-05-06 23:29", 61), expect=1)
    assert project.rows("select distinct day(day) from grid") == [(7,)]
    assert "2024-05-07,done" in project.call("status").out


def test_a_new_revision_takes_stored_days_through_every_stage(project, monkeypatch):
    project.run(records())
    judged, judge_health = [], stages.judge_health
    monkeypatch.setattr(stages, "judge_health", lambda *arguments: judged.append(1) or judge_health(*arguments))
    project.call("backfill", "--method", "isotropic")
    assert not judged
    monkeypatch.setattr(planning, "REVISION", planning.REVISION + 1)
    assert "Computed 1 " in project.call("backfill", "--method", "isotropic").out and judged
