"""The store as any DuckDB client sees it, also after its old days have been packed."""

import json
import os
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import duckdb
import numpy as np
import pytest
from project import RESULTS, Project, records

import freeway_asm
from freeway_asm import files
from freeway_asm.store import compaction, views

OLDEST_CLIENT = Path(sys.prefix) / "oldest-client"
DAYS = ["2024-04-28", "2024-04-29", "2024-04-30", "2024-05-01", "2024-05-02"]


def lines(day, slower=70):
    return records(f"{day} 08:00", 12, slower=slower)


@pytest.fixture(scope="module")
def packed(tmp_path_factory):
    """April is over, so its days are packed."""
    project = Project(tmp_path_factory.mktemp("packed") / "it's [a] $HOME")
    for day in DAYS:
        project.deliver(f"{day}.csv", lines(day) + "rubbish\n")
    project.call("backfill")
    return project


@pytest.fixture
def copy(project, packed):
    shutil.copytree(packed.folder, project.folder, dirs_exist_ok=True)
    return project


def test_packing_changes_no_row_and_a_packed_day_can_be_corrected(copy, packed, tmp_path, monkeypatch):
    assert len(list(copy.store.glob("tables/grid/grid.2024-04*"))) == 1
    monkeypatch.setattr(compaction, "_SMALL_PACK_BYTES", 0)  # so that the pack stays, with the old rows hidden
    monkeypatch.setattr(compaction, "_MOST_DROPPED_SHARE", 1)
    copy.deliver(f"{DAYS[1]}.csv", lines(DAYS[1], 0))
    copy.call("backfill")
    assert "hidden" in (copy.store / "tables" / "listing.csv").read_text()

    monkeypatch.setattr(compaction, "batches", lambda *_, **__: [])
    loose = Project(tmp_path / "loose")
    shutil.copytree(copy.folder / "inbox", loose.folder / "inbox", dirs_exist_ok=True)
    loose.call("backfill")
    assert copy.contents() == loose.contents()
    ours, theirs = freeway_asm.open_store(copy.store), freeway_asm.open_store(loose.store)
    np.testing.assert_array_equal(ours.grid().speed_kmh, theirs.grid().speed_kmh)
    assert [len(ours.table(name)) for name in RESULTS] == [count for count, _ in loose.contents().values()]


def test_the_oldest_client_reads_every_view(packed):
    if not OLDEST_CLIENT.is_dir():
        pytest.skip("`make install` puts DuckDB 1.4 beside the packages")
    queries = [f"select count(*), count(distinct t::varchar) from {name} t" for name in views.names()]
    code = (
        "import duckdb, json, sys; client = duckdb.connect(sys.argv[1], read_only=True);"
        "print(json.dumps([duckdb.__version__, *(client.execute(query).fetchone() for query in sys.argv[2:])]))"
    )
    command = [sys.executable, "-c", code, packed.store / "traffic.duckdb", *queries]
    version, *found = json.loads(subprocess.check_output(command, env=os.environ | {"PYTHONPATH": str(OLDEST_CLIENT)}))
    assert version.startswith("1.4.") and found == [list(packed.rows(query)[0]) for query in queries]
    assert packed.value("select count(*) from jams") == 5


def test_an_attached_store_gives_its_own_rows_and_a_copy_never_those_of_its_original(copy, packed):
    def days_in_each(main):
        with duckdb.connect(main, read_only=main != ":memory:") as client:
            client.execute(f"attach '{copy.store / 'traffic.duckdb'}' as other (read_only)")
            names = ["other.freeway_days"] if main == ":memory:" else ["freeway_days", "other.freeway_days"]
            return [client.execute(f"select count(*) from {name}").fetchone()[0] for name in names]

    original = str(packed.store / "traffic.duckdb")
    for main in (":memory:", original):
        with pytest.raises(duckdb.Error, match="cannot find its own files"):
            days_in_each(main)
    copy.call("forget", "--day", DAYS[0])
    assert days_in_each(original) == [5, 4] and days_in_each(":memory:") == [4]


@pytest.mark.slow
def test_no_query_fails_or_sees_half_a_day_while_runs_replace_and_pack(copy):
    """One client stays connected for a while, and then connects for each query."""
    halves = """
        select count(*), max(abs(records.speed - cells.speed))
        from (select day, avg(speed_kmh) as speed, count(*) as n from raw_records group by day) as records
        join (select day, avg(speed_kmh) as speed, count(*) as n from grid group by day) as cells using (day)
        join freeway_days using (day)
        where (records.n, cells.n) = (96, 252)"""
    answers, stop = [], threading.Event()

    def ask(client):
        try:
            answers.append(client(halves)[0])
        except duckdb.Error as error:
            answers.append(error)

    def keep_asking():
        with duckdb.connect(str(copy.store / "traffic.duckdb"), read_only=True) as client:
            while not answers or answers[-1][0] == 5:
                ask(lambda query: client.execute(query).fetchall())
        while not stop.is_set():
            ask(copy.rows)

    copy.call("verify", "--repair")
    (analyst := threading.Thread(target=keep_asking, daemon=True)).start()
    try:
        for slower in (0, 60):
            for day in [*DAYS, "2024-06-01"]:
                copy.deliver(f"{day}.csv", lines(day, slower))
            copy.call("backfill")
    finally:
        stop.set()
    analyst.join(60)
    assert not [answer for answer in answers if isinstance(answer, Exception)]
    assert {days for days, _ in answers} == {5, 6} and max(difference for _, difference in answers) < 10
    copy.call("backfill")
    assert len(list(copy.store.glob("tables/grid/grid.*"))) == 3, "replaced files go once no client is connected"


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux lets a run make a client wait")
def test_a_client_that_connects_just_as_a_replaced_file_is_deleted_does_not_find_it(copy, monkeypatch):
    remove, found, clients = files.remove, [], []

    def connect_and_look(path):
        found.extend(copy.rows(f"from glob('{path}')"))

    def remove_after_a_delay(path):
        if path.match("tables/grid/grid.*.parquet") and not clients:
            clients.append(threading.Thread(target=connect_and_look, args=[path]))
            clients[0].start()
            clients[0].join(1)  # as if the run had lost the processor between looking for clients and deleting
        remove(path)

    monkeypatch.setattr(files, "remove", remove_after_a_delay)
    copy.call("forget", "--day", DAYS[-1])
    clients[0].join(60)
    assert found == []
