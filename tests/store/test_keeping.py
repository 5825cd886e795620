"""Only a person deletes: what an operator may do, or have happen, loses no record."""

import pytest
from project import HEADER, STATIONS, Project, records

FIELDS = ("station_intervals", "grid", "validation_scores", "detector_health", "stations")
DAY, NEXT_DAY = records(), records("2024-05-07 08:00")


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("reference"))
    project.run(DAY + NEXT_DAY)
    return project.contents(FIELDS)


def test_a_file_of_the_same_name_each_night_adds_to_the_store(project, reference):
    for day, lines in (("2024-05-06", DAY + "rubbish\n"), ("2024-05-07", NEXT_DAY)):
        project.deliver("export.csv", lines)
        assert "replaced" not in project.call("nightly", "--day", day).out
    assert project.contents(FIELDS) == reference
    assert project.rows("select source_file, text from rejected_records") == [("export.csv", "rubbish")]
    assert not list(project.store.glob("tables/_delivered/*")), "records are kept once"


def test_a_correction_that_broke_off_replaces_only_what_it_has(project):
    project.run(DAY)
    result = project.run("".join(records(slower=50).splitlines(True)[:100]))
    assert "day.csv replaced 100 of its earlier records, on A1 N (2024-05-06). On those days, 140 " in result.out
    assert project.rows("select count(*), count(*) filter (speed_kmh < 70), max(line) from raw_records") == [
        (240, 100, 241)
    ]


def test_the_last_name_wins_also_where_it_is_a_copy_of_the_first(project):
    for name, slower, kept in (("D.csv", 0, 0), ("D_v2.csv", 50, 240), ("D_v3.csv", 0, 0)):
        project.deliver(name, records(slower=slower))
        result = project.call("backfill")
        assert project.value("select count(*) from raw_records where speed_kmh < 70") == kept
    assert "Duplicates: 0 equal, 240 conflicting." in result.out
    project.archive()
    project.call("forget", "D.csv", "D_v2.csv")
    assert project.rows("select source_file, count(*) from raw_records where speed_kmh > 70 group by 1") == [
        ("D_v3.csv", 240)
    ]
    assert project.rows("from rejected_records") == []


def test_a_typo_in_a_stations_id_takes_nothing_away_and_mending_it_needs_no_file(project, reference):
    project.deliver("6.csv", DAY)
    project.call("backfill")
    before = project.contents()
    project.write("stations.csv", STATIONS.replace("\nb,", "\nbb,"))
    result = project.call("backfill")
    assert 'no longer describes "b" for 2024-05-06' in result.err and "Computed 0 " in result.out
    assert project.contents() == before

    project.deliver("7.csv", NEXT_DAY)
    assert "Their records wait in the store" in project.call("nightly", "--day", "2024-05-07").err
    project.archive()
    status = project.call("status")
    assert "2024-05-06,done,orphaned records: the stations file lacks b" in status.out
    assert '7.csv: 60 lines wait for unknown stations, such as "b"' in status.err

    project.write("stations.csv", STATIONS)
    assert "60 records that waited for their stations have joined" in project.call("backfill").err
    assert project.contents(FIELDS) == reference and project.rows("from rejected_records") == []
    assert project.call("status").err == "2 done\n"


def test_a_typo_in_a_stations_road_is_mended_without_the_file_too(project, reference):
    project.write("stations.csv", STATIONS.replace("b,A1", "b,A11"))
    project.run(DAY + NEXT_DAY)
    project.archive()
    project.write("stations.csv", STATIONS)
    assert "have moved to the corridor" in project.call("backfill").err
    assert project.contents(FIELDS) == reference


def test_records_wait_for_a_corridor_whose_zone_is_not_known_yet(project):
    """With the hour that the clocks show twice, and stamps that mark the end."""
    project.configure('[input]\ntime_marks = "end"\n[health]\nenabled = false', timezone=None)
    project.write("stations.csv", "station,freeway,direction,position_km,timezone\nz,B2,S,1,UTC\n")
    stamps = ["01:45", "02:15", "02:45", "02:15", "02:45", "03:15"]
    lines = [f"2024-10-27 {stamp},{name},1,{100 + at},90,\n" for at, stamp in enumerate(stamps) for name in "ab"]
    project.run("".join(lines), expect=1)
    project.archive()
    zoned = "".join(f"{name},A1,N,{km},Europe/Amsterdam\n" for km, name in enumerate("ab"))
    project.write("stations.csv", "station,freeway,direction,position_km,timezone\n" + zoned)
    project.call("backfill")
    found = project.rows(
        "select strftime(start_time, '%H:%M'), count from raw_records where station = 'a' order by start_time"
    )
    assert found == list(zip(["23:15", "23:45", "00:15", "00:45", "01:15", "01:45"], range(100, 106)))


def test_the_same_ids_on_another_road_claim_neither_stored_nor_waiting_records(project):
    project.call("run", project.write("first.csv", HEADER + records(stations="abcdz")))
    other = project.write("other/stations.csv", STATIONS.replace("A1", "B2") + "z,B2,N,4,2\n")
    project.call("run", project.write("other/second.csv", HEADER + NEXT_DAY), "--stations", other)
    project.call("backfill", "--stations", other)
    assert project.rows("select freeway, day(day), count(*) from raw_records group by all order by 1") == [
        ("A1", 6, 240),
        ("B2", 7, 240),
    ]


def test_districts_add_to_a_corridor(project):
    project.write("freeway-asm.toml", 'store = "store"')
    for district, miles in ((12, (1, 2, 3)), (8, (4, 5, 6))):
        stations = "".join(f"{district}0{mile}\t91\tE\t{mile}\tML\t1\n" for mile in miles)
        meta = project.write(
            f"d{district:02}_text_meta_2023_01_01.txt", "ID\tFwy\tDir\tAbs_PM\tType\tLanes\n" + stations
        )
        lines = [
            f"01/03/2023 08:{at // 2:02}:{at % 2 * 30:02},{district}0{mile},{5 + at % 3},.05,{55 + at % 7}\n"
            for at in range(40)
            for mile in miles
        ]
        result = project.call("run", project.write(f"d{district}.txt", "".join(lines)), meta)
    assert "no longer describes" not in result.err
    assert project.rows("select verdict, count(*) from detector_health group by 1") == [("good", 6)]
    assert project.rows("select min(position_km), max(position_km) from grid") == [(1.6, 9.7)]


def test_a_day_that_is_forgotten_stays_so_until_its_file_is_named(project, reference):
    path = project.deliver("month.csv", DAY + NEXT_DAY)
    project.call("backfill")
    assert "month.csv is withdrawn from A1 N (2024-05-06)" in project.call("forget", "--day", "2024-05-06").out
    days = "select distinct day(day) from grid union select day(day) from raw_records order by 1"
    assert project.rows(days) == [(7,)]
    project.deliver("month.csv", DAY + NEXT_DAY + records("2024-05-08 08:00"))
    project.call("backfill")
    assert project.rows(days) == [(7,), (8,)]
    assert "missing,its records were withdrawn" in project.call("status", "--day", "2024-05-06").out
    project.call("run", path)
    assert project.contents(FIELDS, "where day < '2024-05-08'") == reference
    for wrong in ([], ["--day", "2023-01-01"], ["other.csv"]):
        project.call("forget", *wrong, expect=2)


def test_pruning_keeps_scores_jams_and_totals_and_makes_no_day_stale(project):
    path = project.deliver("days.csv", records(slower=70) + NEXT_DAY)
    project.call("backfill")
    kept = ("validation_scores", "jams", "freeway_days", "detector_health", "station_intervals")
    before, everything = project.contents(kept), project.contents()
    assert before["jams"][0] and "grid,1," in project.call("prune", "--before", "2024-05-07", "--dry-run").out
    assert project.contents() == everything
    project.call("prune", "--before", "2024-05-07", "--tables", "jams", expect=2)
    project.call("prune", "--before", "2024-05-07")
    assert project.rows("select day(day) from grid union select day(day) from raw_records") == [(7,)]
    assert not list(project.store.glob("tables/*/[gr][ra][iw]*.2024-05-06.*"))
    assert "has been pruned" in project.call("plot", "--out", "a.png", "--day", "2024-05-06", expect=1).err

    project.configure("[smoothing]\ntau_s = 30")
    assert "2024-05-06,done,pruned: " in project.call("status").out
    project.configure()
    assert "Computed 1 " in project.call("backfill", "--force").out
    assert "have been pruned" in (project.store / "reports" / "latest.html").read_text()
    project.deliver("late.csv", records("2024-05-06 12:00", 12))
    assert "its earlier ones have been pruned" in project.call("backfill", expect=1).err
    assert project.contents(kept) == before
    project.call("forget", "late.csv")
    project.call("run", path, "--force")
    assert project.contents() == everything
    project.call("verify")
