"""Simulated probes and segments, delivered beside detectors, through the command line."""

import shutil

import pytest
from probe_files import POINTS, SEGMENTS, segments, trip, trips
from project import Project, records


@pytest.fixture(scope="module")
def delivered(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("probes"))
    project.deliver("loops.csv", records())
    project.deliver("trips.csv", trips(road="a1,Northbound") + "soon,KX77-0,A1,N,1,90\n", POINTS)
    project.deliver("more.csv", trip("KX77-0", speed=80, points=1), POINTS)
    project.deliver("segments.csv", segments(), SEGMENTS)
    project.summary = project.call("backfill").out
    return project


@pytest.fixture
def project(delivered, tmp_path):
    shutil.copytree(delivered.folder, tmp_path / "copy")
    return Project(tmp_path / "copy")


def test_both_kinds_join_the_day_of_their_stations(delivered):
    assert delivered.rows(
        'select freeway, direction, count(*), count(flag), count(distinct trip), min("timestamp")::varchar, '
        "min(speed_kmh) from probe_records group by all"
    ) == [("A1", "N", 36, 0, 4, "2024-05-06 06:00:00+00", 90)]
    assert delivered.rows("select distinct interval_s, speed_kmh, travel_time_s, flag from segment_records") == [
        (300, 90, 40, None)
    ]
    assert delivered.rows("select source_file, line, reason from rejected_records order by 1") == [
        ("more.csv", 2, "duplicate"),
        ("trips.csv", 38, "bad_timestamp"),
    ]
    assert "Read 285 records from 4 new" in delivered.summary
    assert "Duplicates: 0 equal, 1 conflicting" in delivered.summary
    assert "Computed 0 freeway-days" in delivered.call("backfill").out


def test_no_file_of_the_store_holds_a_trips_id(delivered):
    with delivered.client() as client:
        for path in filter(lambda path: path.is_file(), delivered.store.rglob("*")):
            rows = client.execute("from read_parquet(?)", [str(path)]).df().to_csv() if "parquet" in path.name else ""
            assert "KX77" not in rows and b"KX77-" not in path.read_bytes(), path


def test_a_file_replaces_what_it_covers_and_a_duplicate_returns_when_its_rival_goes(project):
    project.deliver("trips.csv", trips((5, 15), speed=85), POINTS)
    project.deliver("copy.csv", trips((5, 15), speed=85), POINTS)
    assert "trips.csv replaced 27 of its earlier records" in project.call("backfill").out
    assert project.rows("select speed_kmh, count(*) from probe_records group by 1 order by 1")[-1] == (90, 9)
    project.call("forget", "trips.csv")
    assert project.rows("select source_file, speed_kmh, count(*) from probe_records group by all order by all") == [
        ("copy.csv", 85, 18),
        ("more.csv", 80, 1),
    ]


def test_repair_gives_the_same_hashes_and_prune_takes_probes_with_the_records(project):
    tables = ("probe_records", "segment_records", "raw_records", "grid")
    before = project.contents(tables)
    (project.folder / "inbox" / "loops.csv").unlink()
    (project.store / "catalog.sqlite").write_bytes(b"broken")
    for path in project.store.glob("tables/probe_records/probe_records.*"):
        path.unlink()
    project.call("verify", "--repair")
    assert project.contents(tables) == before
    assert "probe_records" in project.call("prune", "--before", "2024-05-07", "--tables", "raw_records").out
    assert [count for count, _ in project.contents(tables).values()] == [0, 0, 0, before["grid"][0]]
    assert not list(project.store.glob("tables/_delivered_probes/*"))
    assert "Computed 0 freeway-days" in project.call("backfill").out


def test_a_broken_contract_sets_the_probes_aside_and_marks_the_day(project):
    project.write(
        "data_contracts/probe_records.yml",
        "expectations:\n  - type: expect_column_unique_value_count_to_be_between\n"
        "    kwargs: {column: trip, min_value: 5}\n    severity: critical\n    meta: {name: enough_trips}\n",
    )
    project.call("backfill")
    assert project.rows("select distinct flag from probe_records") == [("set_aside",)]
    assert project.value("select count(flag) from segment_records") == 0
    trust, reasons = project.rows("select trust, trust_reasons from freeway_days")[0]
    assert trust == "check" and "probe points are not used: probe_records breaks enough_trips" in reasons


def test_probes_that_came_first_join_their_stations_and_a_night_misses_only_what_is_expected(tmp_path):
    project = Project(tmp_path)
    project.write("freeway-asm.toml", 'store = "store"\ninbox = "inbox"\nsettle_s = 0\ntimezone = "Europe/Amsterdam"')
    project.deliver("trips.csv", trips(range(0, 30, 2), road="a-1,NB"), POINTS)
    project.call("nightly", "--day", "2024-05-06")
    assert "a-1 NB 2024-05-07: no records arrived" in project.call("nightly", "--day", "2024-05-07", expect=1).err
    hashes = project.rows("select distinct trip from probe_records order by 1")
    project.archive()
    project.configure()
    project.deliver("loops.csv", records("2024-05-07 08:00"))
    assert "no records arrived from its detectors" in project.call("nightly", "--day", "2024-05-06", expect=1).err
    assert project.rows("select freeway, direction, day(day) from freeway_days order by day") == [
        ("A1", "N", 6),
        ("A1", "N", 7),
    ]
    assert project.rows("select distinct trip from probe_records where freeway = 'A1' order by 1") == hashes
    project.call("nightly", "--day", "2024-05-07")
