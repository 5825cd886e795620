"""Files of a store that go missing, are cut or are altered."""

import os
import shutil
import sqlite3
from contextlib import closing

import pytest
from project import RESULTS, Project, records

import freeway_asm

EVERYTHING = (*RESULTS, "stations", "contract_results", "validation_breakdowns")


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    """With a jam across midnight, a rejected line, a duplicate, and records that wait for their station."""
    project = Project(tmp_path_factory.mktemp("sound"), "[smoothing]\ntau_s = 40")
    evening = records("2024-05-06 23:45", 15, "abcdz", slower=70)
    project.deliver("6.csv", evening + "rubbish\n" + evening.splitlines(True)[0])
    project.deliver("7.csv", records("2024-05-07 00:00", 15, slower=70))
    project.call("backfill")
    return project


@pytest.fixture
def copy(project, sound):
    shutil.copytree(sound.folder, project.folder, dirs_exist_ok=True)
    return project


def spoil(path, how):
    content, status = path.read_bytes(), path.stat()
    if how == "missing":
        path.unlink()
    elif how == "cut":
        path.write_bytes(content[: len(content) // 2])
    else:
        middle = len(content) // 3
        path.write_bytes(
            content[:middle] + bytes(byte ^ 0x55 for byte in content[middle : 2 * middle]) + content[2 * middle :]
        )
        os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))


def one(project, pattern):
    return min(project.store.glob(pattern))


def test_verify_finds_each_kind_of_damage_to_each_file(copy):
    files = [path for path in copy.store.rglob("*") if path.is_file() and path.suffix not in (".lock", ".html")]
    files = [path for path in files if path.parent.name != "reports"]
    assert len(files) > 50
    for number, path in enumerate(sorted(files)):
        content = path.read_bytes()
        for how in (
            ["missing", "cut", "altered"] if path.suffix != ".parquet" else [("missing", "cut", "altered")[number % 3]]
        ):
            spoil(path, how)
            assert path.relative_to(copy.store).as_posix() in copy.call("verify", expect=1).out, how
            path.write_bytes(content)
    copy.call("verify")


def test_what_the_store_implies_is_rebuilt_without_the_files_and_as_it_was_made(copy, sound):
    shutil.rmtree(copy.folder / "inbox")
    copy.configure()
    for pattern, how in (
        ("tables/grid/*05-06*", "missing"),
        ("tables/station_intervals/*05-07*", "altered"),
        ("tables/jams/jams*", "cut"),
        ("tables/runs/runs*", "cut"),
        ("tables/notices/empty*", "cut"),
        ("tables/listing.csv", "missing"),
        ("traffic.duckdb", "cut"),
        ("catalog.sqlite", "altered"),
        ("store.json", "missing"),
    ):
        spoil(one(copy, pattern), how)
    assert "The store is sound" in copy.call("verify", "--repair").out
    assert copy.contents(EVERYTHING) == sound.contents(EVERYTHING)
    assert copy.rows("select command from runs order by started") == [("backfill",), ("verify",)]


def test_lost_records_come_back_from_the_inbox_or_are_named(copy, sound):
    for pattern in ("tables/raw_records/*05-06*", "tables/raw_records/*05-07*", "tables/_waiting/*"):
        spoil(one(copy, pattern), "cut")
    (copy.folder / "inbox" / "7.csv").rename(copy.folder / "7.csv")
    result = copy.call("verify", "--repair", expect=1)
    assert "raw_records of A1 N (2024-05-07)" in result.out and "Cannot be rebuilt without 7.csv" in result.out
    assert copy.contents(["grid", "jams"]) == sound.contents(["grid", "jams"])
    assert copy.rows("select distinct day(day) from raw_records") == [(6,)]
    (copy.folder / "7.csv").rename(copy.folder / "inbox" / "7.csv")
    copy.call("verify", "--repair")
    assert copy.contents(EVERYTHING) == sound.contents(EVERYTHING)


def test_a_damaged_day_never_reads_as_done_and_stops_no_other(copy):
    spoil(one(copy, "tables/grid/*05-07*"), "missing")
    spoil(one(copy, "tables/station_intervals/*05-07*"), "altered")
    spoil(one(copy, "tables/detector_health/*05-06*"), "cut")
    assert [line.split(",")[3] for line in copy.call("status").out.splitlines()[1:]] == ["failed", "failed"]
    assert "grid lacks the rows of" in copy.call("sql", "select count(*) from grid").err
    with pytest.raises(freeway_asm.UserError, match="verify --repair"):
        freeway_asm.open_store(copy.store).grid(day="2024-05-07")
    copy.deliver("8.csv", records("2024-05-08 00:00"))
    assert "2024-05-07 cannot take its new margins" in copy.call("nightly", "--day", "2024-05-08").err
    copy.call("report")
    assert "2 failed" in (copy.folder / "report.html").read_text()
    copy.call("backfill")
    copy.call("verify")


@pytest.mark.parametrize("damage", ["missing", "emptied", "a row deleted"])
def test_a_damaged_catalog_stops_the_run_and_removes_nothing(copy, sound, damage):
    path = copy.store / "catalog.sqlite"
    if damage == "a row deleted":
        with closing(sqlite3.connect(path)) as catalog, catalog:
            catalog.execute("delete from parts where day = '2024-05-06'")
    else:
        path.unlink() if damage == "missing" else path.write_bytes(b"")
    before = sorted(copy.store.glob("tables/*/*"))
    assert "verify --repair" in copy.call("nightly", "--day", "2024-05-07", expect=1).err
    assert sorted(copy.store.glob("tables/*/*")) == before
    copy.call("verify", "--repair")
    assert "Computed 0 " in copy.call("backfill").out and copy.contents() == sound.contents()


def test_a_catalog_from_an_older_backup_deletes_no_newer_file(copy):
    older = (copy.store / "catalog.sqlite").read_bytes()
    copy.call("run", copy.write("9.csv", "timestamp,station,lane,count,speed_kmh,occupancy\n" + records("2024-05-09")))
    newer = one(copy, "tables/raw_records/*05-09*")
    (copy.store / "catalog.sqlite").write_bytes(older)
    assert "are left alone" in copy.call("verify", "--repair").err and newer.exists()
