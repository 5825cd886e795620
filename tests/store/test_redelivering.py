"""A file that comes again, under another name, in part or with other settings, spoils nothing that is stored."""

import os

import pytest
from project import HEADER, STATIONS, records

DAY, NEXT_DAY = records(), records("2024-05-07 08:00")
LINES = DAY.splitlines(True)
SPAN = "select count(*), strftime(min(start_time), '%H:%M'), strftime(max(start_time), '%H:%M') from raw_records"


def store(project, name, lines, **options):
    path = project.deliver(name, lines, **options)
    os.utime(path, (1e9, 1e9))
    return project.call("backfill")


def test_what_befalls_a_copy_spares_the_archived_original(project):
    store(project, "day6.csv", DAY)
    project.archive()
    store(project, "export.csv", DAY)
    store(project, "export.csv", records(stations="acd"))
    assert project.value("select count(*) from raw_records") == 240
    project.archive()
    project.call("forget", "export.csv")
    assert project.rows("select source_file, count(*) from raw_records group by 1") == [("day6.csv", 240)]


@pytest.mark.parametrize(
    "lines",
    [
        NEXT_DAY + "".join(LINES[8:16] + LINES[-16:-8]),
        "".join(LINES[:8]) + "".join(LINES[8:-8]).replace(",", ";") + "".join(LINES[-8:]),
    ],
    ids=["two late minutes", "mostly unreadable"],
)
def test_stray_records_replace_only_those_of_their_own_times(project, lines):
    store(project, "export.csv", records(slower=50))
    store(project, "export.csv", lines)
    found = "select count(*), count(*) filter (speed_kmh > 70) from raw_records where day = '2024-05-06'"
    assert project.rows(found) == [(240, 16)]


def test_a_correction_at_longer_intervals_replaces_all_of_its_span(project):
    store(project, "export.csv", records(minutes=26))
    store(project, "export.csv", records(step=300))
    assert project.rows("select count(*), min(interval_s) from raw_records") == [(48, 300)]


def test_a_number_that_is_cut_in_two_replaces_nothing(project):
    header = HEADER.replace(",occupancy", "")
    whole = "".join(line.rpartition(",")[0] + "\n" for line in LINES)
    store(project, "day.csv", whole, header=header)
    before = project.rows("select speed_kmh from raw_records order by line")
    store(project, "day.csv", "".join(whole.splitlines(True)[:100])[:-4], header=header)
    assert project.rows("select speed_kmh from raw_records order by line") == before
    assert project.rows("select line, reason from rejected_records") == [(101, "cut_off")]
    store(project, "day.csv", whole.rstrip(), header=header)
    assert project.rows("from rejected_records") == []


@pytest.mark.parametrize(
    ("change", "span"),
    [
        ({"timezone": "Europe/London"}, ("07:00", "07:29")),
        ({"more": '[input]\ntime_marks = "end"'}, ("05:59", "06:28")),
    ],
)
def test_a_correction_that_is_read_by_another_clock_does_not_double_the_day(project, change, span):
    store(project, "day.csv", DAY)
    project.configure(**change)
    store(project, "day.csv", records(slower=30))
    assert project.rows(SPAN) == [(240, *span)]


def test_a_day_that_is_partly_in_another_zone_is_stale(project):
    store(project, "day.csv", DAY)
    store(project, "day.csv", records(minutes=10, slower=30))
    project.configure(timezone="Europe/London")
    assert "day.csv was read in another time zone" in project.call("backfill").err
    assert "2024-05-06,stale" in project.call("status").out


def test_an_archived_file_that_was_read_in_another_unit_is_named(project):
    project.configure('[input]\nspeed_unit = "mph"')
    header = HEADER.replace("speed_kmh", "speed")
    store(project, "day.csv", records(slower=40), header=header)
    project.archive()
    project.configure('[input]\nspeed_unit = "km/h"')
    assert "day.csv was read with another [input]" in project.call("backfill").err
    assert "day.csv was read with another [input]" in project.call("status").out
    store(project, "day.csv", records(slower=40), header=header)
    assert "another" not in project.call("status").out
    assert project.value("select max(speed_kmh) from raw_records") == pytest.approx(73, abs=0.2)


def test_a_repair_reads_a_file_as_it_was_read(project):
    project.configure('[input]\ntime_marks = "end"')
    store(project, "day.csv", DAY)
    before = project.contents()
    for path in project.store.glob("tables/raw_records/*2024*"):
        path.write_bytes(b"cut")
    project.configure(timezone="Europe/London")
    result = project.call("verify", "--repair", expect=1)
    assert "day.csv gives other records than it did" in result.out + result.err
    project.configure()
    project.call("verify", "--repair")
    assert project.contents() == before


def test_records_under_a_mistyped_road_and_position_are_orphans(project):
    project.write("stations.csv", STATIONS.replace("b,A1,N,1.6", "b,A11,N,16"))
    project.deliver("day.csv", DAY)
    project.call("backfill", expect=(0, 1))
    project.archive()
    project.write("stations.csv", STATIONS)
    assert 'A11 N: the stations file no longer describes "b"' in project.call("status").err
    store(project, "day.csv", DAY)
    assert project.rows("select freeway, count(*) from raw_records group by 1") == [("A1", 240)]


@pytest.mark.parametrize("command", [("forget", "--day", "2024-05-06"), ("prune", "--before", "2024-05-07")])
def test_a_typo_in_the_road_brings_back_nothing_that_a_person_took_out(project, command):
    store(project, "days.csv", DAY + NEXT_DAY)
    project.call(*command)
    for stations in (STATIONS.replace("b,A1", "b,A11"), STATIONS):
        project.write("stations.csv", stations)
        project.call("backfill", expect=(0, 1))
        assert project.rows("select day(day), count(*) from raw_records group by 1") == [(7, 240)]


def test_a_pruned_day_is_withdrawn_only_as_a_whole(project):
    store(project, "a.csv", records(stations="abcdz"))
    store(project, "b.csv", records("2024-05-06 12:00"))
    assert "60 lines that wait" in project.call("prune", "--before", "2024-05-08").err
    assert "have been pruned" in project.call("forget", "b.csv", expect=2).err
    project.call("forget", "--day", "2024-05-06")
    assert project.rows("from freeway_days") == []
