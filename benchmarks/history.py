"""Time a store of 200 corridors and three years: python benchmarks/history.py [FOLDER]

One tiny simulated day goes through the pipeline. The other 218,999 are copies of it, written straight into the store
as nightly runs would have left them: each month packed, and the newest two days loose. The inbox has a file for
each day, which stands in for that day's delivery and is not read.
"""

import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from datetime import date, timedelta
from itertools import count, groupby
from pathlib import Path

from freeway_asm import database, files, settings
from freeway_asm.pipeline.planning import Plan, digests_of
from freeway_asm.road import Corridor, Station
from freeway_asm.store import tables, views
from freeway_asm.store.entries import id_of, new_id
from freeway_asm.store.reader import reading
from freeway_asm.store.transaction import NewPart
from freeway_asm.store.writer import writing

CORRIDORS = [Corridor(f"A{number}", "N") for number in range(200)]
DAYS = [date(2023, 1, 21) + timedelta(number) for number in range(1095)]
HEADER = "timestamp,station,lane,count,speed_kmh\n"


def command(folder, *arguments):
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-m", "freeway_asm", *map(str, arguments)], cwd=folder, capture_output=True, text=True
    )
    if done.returncode:
        sys.exit(done.stderr)
    return time.perf_counter() - start, done.stdout


def lines(corridor, day):
    """An hour at five minutes, with a jam."""
    speeds = {minute: (30 if 15 < minute < 45 else 100) + minute % 9 for minute in range(0, 60, 5)}
    return "".join(
        f"{day} 08:{minute:02},{corridor.freeway}-{km},{lane},{90 + minute % 7},{speed}\n"
        for minute, speed in speeds.items()
        for km in range(4)
        for lane in (1, 2)
    )


def project(folder, corridors):
    (folder / "inbox").mkdir(parents=True)
    (folder / "freeway-asm.toml").write_text(
        'inbox = "inbox"\nstations = "stations.csv"\nstore = "store"\ntimezone = "UTC"\nsettle_s = 0\n'
    )
    rows = (
        f"{freeway}-{km},{freeway},{direction},{km * 0.7:.1f},2\n"
        for freeway, direction in corridors
        for km in range(4)
    )
    (folder / "stations.csv").write_text("station,freeway,direction,position_km,lanes\n" + "".join(rows))
    return folder


def copies(table, keys):
    """The query for the first day's rows on each of `keys`, which has freeway, day and a piece's id."""
    moved = ["keys.freeway as freeway", "keys.day as day"]
    for name, kind in tables.schema()[table].items():
        if kind.startswith("TIMESTAMP"):
            moved.append(f'"{name}" + to_days((keys.day - first.day)::integer) as "{name}"')
        if name == "station":
            moved.append("keys.freeway || substr(station, 3) as station")
    return f"""select first.* exclude (place) replace ({", ".join(moved)}), id as _piece
        from {keys} as keys cross join first_{table} as first order by id, place"""


def add_tables(transaction, workspace, connection, table, ids):
    rows = transaction.catalog.connection
    for _, month in groupby(DAYS[:-2], lambda day: day.replace(day=1)):
        keys = [corridor.on(day) for day in month for corridor in CORRIDORS]
        first = next(ids)
        numbers = [first, *(next(ids) for _ in keys[1:])]
        listed = f"(select *, {first} + row_number() over (order by day, number) - 1 as id "
        listed += f"from every_day where day between '{keys[0].day}' and '{keys[-1].day}')"
        (pack,) = workspace.copy(connection, table, copies(table, listed))
        file = transaction.add_file(pack.file, keys[-1].day, packed=True)
        rows.executemany(
            "insert into pieces values (?, ?, ?, 'shown')",
            [(number, id_of(*key), file) for number, key in zip(numbers, keys)],
        )
    for key in (corridor.on(day) for day in DAYS[-2:] for corridor in CORRIDORS):
        one = f"(select '{key.freeway}' as freeway, date '{key.day}' as day, 0 as id)"
        (piece,) = workspace.write(connection, table, copies(table, one), key)
        rows.execute(
            "insert into pieces values (?, ?, ?, 'shown')",
            [next(ids), id_of(*key), transaction.add_file(piece.file, key.day)],
        )


def add_entries(transaction, folder, entry, delivery, source, part):
    catalog, chosen = transaction.catalog, settings.load(folder / "freeway-asm.toml")
    plan = Plan(catalog, chosen, catalog.inventory())
    for day in DAYS:
        name = f"{day}.csv"
        (path := folder / "inbox" / name).write_text(HEADER + lines(CORRIDORS[0], day))
        known = {"identity": name, "name": name, "sha256": files.checksum(path)}
        delivered = replace(delivery, id=new_id(), first_day=day, last_day=day, **known)
        transaction.put_delivery(delivered)
        transaction.put_source(replace(source, signature=files.signature(path), **known))
        for key in (corridor.on(day) for corridor in CORRIDORS):
            its = replace(part, id=new_id(), key=key, stations=tuple(plan.inventory.on_day(key)), **known)
            transaction.add_part(delivered, NewPart(its, ()))
            recipe = plan.recipe(key)
            digests = digests_of(plan.day_on_road(key, [its], recipe), [its], recipe)
            transaction.put_day(replace(entry, key=key, digests=digests, stations=its.stations))
    catalog.rows("delete from queue")


def build(root):
    sample, folder = project(root / "one day", CORRIDORS), project(root / "history", CORRIDORS)
    (sample / "inbox" / "day.csv").write_text(HEADER + lines(CORRIDORS[0], DAYS[0]))
    command(sample, "backfill")
    key, connection = CORRIDORS[0].on(DAYS[0]), database.open_database()
    connection.execute(
        f"""create table every_day as select 'A' || number as freeway, number, date '{DAYS[0]}' + days::integer as day
        from range({len(CORRIDORS)}) as a (number), range({len(DAYS)}) as b (days)"""
    )
    with reading(sample / "store") as first, writing(folder / "store", print) as store:
        pieces, (part,) = first.pieces_of(key), first.parts(key)
        with store.transaction() as transaction:
            transaction.set_fact("inventory", first.inventory().stations, list[Station])
            add_entries(
                transaction, folder, first.day(key), first.delivery(part.delivery), first.source("day.csv"), part
            )
            ids = count(1)
            for table in {piece.table for piece in pieces}:
                connection.execute(
                    f"create table first_{table} as select *, row_number() over () as place "
                    f"from {tables.scan(table, pieces)}"
                )
                add_tables(transaction, store.workspace, connection, table, ids)
            transaction.changed_results = {corridor.on(day) for corridor in CORRIDORS for day in (DAYS[0], DAYS[-1])}
        store.tidy()
    return folder


def query(folder, sql):
    """In a client of its own, from connecting to the last row."""
    code = (
        "import duckdb, sys, time; start = time.perf_counter();"
        "rows = duckdb.connect('store/traffic.duckdb', read_only=True).sql(sys.argv[1]).to_arrow_table();"
        "print(time.perf_counter() - start, len(rows))"
    )
    seconds, rows = subprocess.check_output([sys.executable, "-c", "import pyarrow;" + code, sql], cwd=folder).split()
    return float(seconds), int(rows)


def measure(folder):
    store = folder / "store"
    print(
        f"{len(list(store.glob('tables/*/*'))):,} files, "
        f"{sum(path.stat().st_size for path in store.rglob('*')) / 1e6:,.0f} MB"
    )
    keyed = [name for name in views.public_tables() if name not in tables.UNKEYED]
    for day in (DAYS[500], DAYS[-1]):
        found = {name: query(folder, f"from {name} where day = '{day}'") for name in keyed}
        slowest = max(found, key=found.get)
        print(f"{day} of each table: at most {found[slowest][0]:.2f} s ({slowest}, {found[slowest][1]:,} rows)")
    print("a year of jams: {:.2f} s, {:,} rows".format(*query(folder, f"from jams where day >= '{DAYS[-365]}'")))
    print("bottlenecks of all three years: {:.2f} s, {:,} rows".format(*query(folder, "from bottlenecks")))
    print(f"the first night, which writes the report: {command(folder, 'nightly', '--day', DAYS[-1])[0]:.1f} s")
    print(f"a night with nothing new: {command(folder, 'nightly', '--day', DAYS[-1])[0]:.2f} s")
    seconds, out = command(folder, "status", "--from", DAYS[-7], "--to", DAYS[-1])
    print(f"status for a week: {seconds:.2f} s, {out.count(',done,'):,} days done")
    print(f"verify: {command(folder, 'verify')[0]:.0f} s")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        root = Path(sys.argv[1] if sys.argv[1:] else scratch).resolve()
        measure(root / "history" if (root / "history").exists() else build(root))
