"""Files that are read in a batch give what they give one by one."""

import random
from dataclasses import replace

import pytest
from project import HEADER, STATIONS, Project, records
from samples import OTHERS, STATION_FILES, TABLES, as_bytes, mutated

from freeway_asm import database
from freeway_asm.ingest import part_files, readers, reading
from freeway_asm.ingest.inbox import InputFile
from freeway_asm.ingest.readers import table
from freeway_asm.ingest.stations import KnownStations
from freeway_asm.pipeline import batching, ingesting
from freeway_asm.pipeline.work import ReadManyWork, ReadWork
from freeway_asm.road import Inventory
from freeway_asm.settings import Settings
from freeway_asm.store import tables

SETTINGS = Settings(timezone="Europe/Amsterdam")
# Each would be read otherwise if anything that one of them shows were taken for another.
MISLEADING = {
    "day-first.csv": HEADER + "13/05/2024 08:00,a,1,5,90,0.1\n",
    "either-first.csv": HEADER + "06/05/2024 08:00,a,1,5,90,0.1\n",
    "comma.csv": "timestamp;station;flow_vph;speed_kmh\n2024-05-06 08:00;a;1.200;98,5\n",
    "point.csv": "timestamp;station;flow_vph;speed_kmh\n2024-05-06 08:01;a;1.200;98.5\n",
    "no-mark.csv": "timestamp;station;flow_vph;speed_kmh\n2024-05-06 08:02;a;1.200;98\n",
    "midnight.csv": HEADER + records("2024-05-06 23:59", 2, "abz", step=30),
    "autumn.csv": HEADER + records("2024-10-27 02:58", 2) + records("2024-10-27 02:00", 2),
}


def all_about(ingested):
    """Without the ids, which are random."""
    if (found := ingested.reading) is None:
        return ingested
    with database.connect() as connection:

        def rows(name, pieces, select="*", where="true"):
            query = f"select {select} from {tables.scan(name, pieces)} where {where} order by all"
            return repr(connection.execute(query).fetchall()) if pieces else None

        parts = [
            (replace(new.part, id=0), rows("_delivered", new.pieces, "* exclude (part)", f"part = {new.part.id}"))
            for new in found.parts
        ]
        others = rows("rejected_records", found.pieces), rows("_waiting", found.pieces)
    return replace(ingested, reading=None), replace(found.delivery, id=0), found.findings, parts, others


def test_every_format_and_spoiled_files_are_read_as_they_are_alone(project, monkeypatch):
    chance, samples = random.Random(0), TABLES | OTHERS | MISLEADING
    spoiled = {f"spoiled-{name}": mutated(as_bytes(content), chance) for name, content in samples.items()}
    described = [project.write(f"stations/{name}", text) for name, text in STATION_FILES.items()]
    stations = KnownStations(Inventory(readers.read_stations(described, SETTINGS.input)))
    common = {"subject": "", "workspace": tables.Workspace(project.folder)}
    works = [
        ReadWork(file=file, known_sha256=None, stations=stations, settings=SETTINGS, **common)
        for file in (InputFile.at(project.write(*item), SETTINGS) for item in (samples | spoiled).items())
    ]
    monkeypatch.setattr(part_files, "_MOST_HELD_BYTES", 10_000)
    together = ingesting.ingest(ReadManyWork(each=tuple(works), **common)).each

    monkeypatch.setattr(reading, "_FEW_RECORDS", 0)  # the way of a large file
    monkeypatch.setattr(table, "_FEW_BYTES", 0)
    for work, found in zip(works, together, strict=True):
        assert all_about(found) == all_about(ingesting.ingest(work)), work.file.name
    refused = {work.file.name for work, found in zip(works, together) if found.error}
    assert refused & samples.keys() == {"either-first.csv", "no-mark.csv"}


def deliver_minutes(project, minutes):
    for minute in minutes:
        project.deliver(f"08{minute:02}.csv", records(f"2024-05-06 08:{minute:02}", 1, "abcdz"[: 4 + minute % 2]))


def test_a_store_of_batches_is_that_of_single_files(tmp_path, monkeypatch):
    def history(project):
        project.configure("workers = 1\n")
        deliver_minutes(project, range(12))
        project.deliver("0803-copy.csv", records("2024-05-06 08:03", 1, "abcdz"))
        project.deliver("0804-other.csv", records("2024-05-06 08:04", 1, slower=20))
        project.write("inbox/0805-broken.csv.gz", b"\x1f\x8b broken")
        first = project.call("backfill", expect=1)
        assert "0805-broken.csv.gz: the file is truncated or corrupt" in first.out + first.err
        assert project.value("select count(*) from raw_records") == 12 * 8

        deliver_minutes(project, range(10, 20))
        project.deliver("0807.csv", records("2024-05-06 08:07", 1, slower=30))
        (project.folder / "inbox/0805-broken.csv.gz").unlink()
        (project.folder / "inbox/0808.csv").rename(project.folder / "inbox/0808-moved.csv")
        project.deliver("0809.csv", "no time,a,1,5,90,0.1\n")  # it is refused, and its line is not to be shown
        second = project.call("backfill", expect=(0, 1))
        project.call("forget", "0815.csv")
        assert project.value("select count(*) from raw_records") == 19 * 8
        assert not list(project.store.glob("tables/_delivered/*"))[1:], "only the duplicates are left there"
        shown = project.contents()
        assert project.value("select count(*) from rejected_records where reason = 'unknown_station'") == 9 * 2
        project.write("stations.csv", STATIONS + "z,A1,N,3.5,2\n")
        project.archive()
        project.call("backfill", expect=(0, 1))
        assert project.value("select count(*) from raw_records where station = 'z'") == 9 * 2
        project.call("verify")
        return [said.out.replace(str(project.folder), "") for said in (first, second)], shown, project.contents()

    in_batches = history(Project(tmp_path / "together"))
    monkeypatch.setattr(batching, "_FEWEST_FILES", 10**6)
    assert in_batches == history(Project(tmp_path / "single"))


def test_a_fault_that_breaks_off_a_batch_fails_one_file_alone(project, monkeypatch):
    def read(file, *arguments, **named):
        if file.name == "0804.csv":
            raise ZeroDivisionError
        return reading.read_among_others(file, *arguments, **named)

    monkeypatch.setattr(ingesting, "read_among_others", read)
    project.configure("workers = 1\n")
    deliver_minutes(project, range(10))
    said = project.call("backfill", "--dry-run", expect=(0, 1))
    assert (said.out + said.err).count("ZeroDivisionError") == 1 and "0804.csv: " in said.out + said.err
    assert "A1,N,2024-05-06" in said.out


@pytest.mark.parametrize(
    ("sizes", "workers", "batches"),
    [
        ([10] * 15, 2, [8, 7]),
        ([10] * 5, 1, [1] * 5),
        ([10] * 9 + [10**7] + [10] * 500, 1, [9, 1, 400, 100]),
        ([10**6] * 20, 1, [8, 8, 4]),
    ],
)
def test_batches_keep_the_order_and_are_bounded(sizes, workers, batches):
    absent = dict.fromkeys(("workspace", "file", "known_sha256", "stations", "settings"))
    works = [ReadWork(subject=str(number), size=size, **absent) for number, size in enumerate(sizes)]
    found = batching.in_batches(works, workers)
    assert [len(work.stands_for) for work in found] == batches and batching.files_of(found) == works
