"""From a freeway-day's deliveries to its lane aggregates: duplicates, contracts, health, aggregation.

Nothing written here is visible until `reconstruct` commits the day. Neighbouring days read their
margins from these files before that.
"""

from datetime import time

import pyarrow as pa

from .. import clock, database, files
from ..database import Connection, derive, literal
from ..ingest.readers.batch import lane_name
from ..reconstruction.samples import read_records
from ..road import Inventory
from ..screening import contracts
from ..store import tables
from ..store.layout import Json
from .planning import MARGIN_S, PrepareOrder

_TEXT = pa.string()


def _load(connection: Connection, order: PrepareOrder) -> None:
    """The inputs of the queries: settings, stations, rulings and delivered."""
    key, settings = order.key, order.settings
    start, end = clock.day_bounds(key.date, order.timezone)
    hours = settings.health.from_hour, settings.health.to_hour
    daytime = [end if hour == 24 else clock.instant(key.date, time(hour), order.timezone) for hour in hours]
    values = dict(zip(("day_start_s", "day_end_s", "from_s", "to_s"), (start, end, *daytime)))
    database.constants(
        connection, "settings", values | settings.health.model_dump() | settings.single_loops.model_dump()
    )
    kinds = pa.schema({"station": _TEXT, "position_km": pa.float64(), "lanes": pa.int32(), "travel": _TEXT})
    connection.register("stations", pa.Table.from_pylist([vars(row) for row in order.stations], kinds))
    catalog = Inventory(order.stations)
    rulings = [
        {
            "number": number,
            "station": row.station,
            "lane": rule.lane and lane_name(rule.lane),
            "action": rule.action,
            "note": rule.note,
        }
        for number, rule in enumerate(settings.detectors)
        for row in catalog.described(rule.station)
    ]
    kinds = pa.schema({"number": pa.int32(), **dict.fromkeys(("station", "lane", "action", "note"), _TEXT)})
    connection.register("rulings", pa.Table.from_pylist(rulings, kinds))

    folder = order.layout.root / "deliveries"
    sources = [
        {
            "folder": part["folder"],
            "source_file": part["name"],
            "source_rank": rank,
            "file_interval_s": part["interval_s"],
        }
        for rank, part in enumerate(order.parts)
    ]
    kinds = pa.schema({"folder": _TEXT, "source_file": _TEXT, "source_rank": pa.int32(), "file_interval_s": pa.int64()})
    connection.register("sources", pa.Table.from_pylist(sources, kinds))
    parts = database.parquet(
        *(folder / part["folder"] / f"part={part['number']}" for part in order.parts), pattern="/*.parquet"
    )
    connection.execute(
        f"""create view delivered as
        select * exclude (folder) from (select *, parse_path(filename)[-3] as folder from {parts}) join sources
        using (folder)"""
    )


def _count(connection: Connection, rows: str) -> int:
    return int(connection.execute(f"select count(*) from {rows}").fetchall()[0][0])


def _records(connection: Connection) -> None:
    derive(connection, "ingest/duplicates")
    repeats = "anti join duplicates using (source_rank, line, lane)" if _count(connection, "duplicates") else ""
    connection.execute(f"create view kept as from delivered {repeats}")
    derive(connection, "ingest/station_timing")
    derive(connection, "contracts/flagged_records", "view")
    derive(connection, "contracts/single_loops")
    derive(connection, "contracts/single_loop_speeds", empty=not _count(connection, "single_loops"))
    derive(connection, "contracts/raw_records", "view")


def _edge(connection: Connection, condition: str) -> str | None:
    """A digest of the aggregates in a margin, or None if there are none."""
    return connection.execute(
        f"select sum(hash(*columns(*)))::varchar from station_intervals where {condition}"
    ).fetchall()[0][0]


def prepare(order: PrepareOrder) -> Json:
    """Returns what planning and the next step need to know. `failure` says which contract stopped the day."""
    layout, key, version = order.layout, order.key, order.version
    written = []
    with database.connect(threads=order.threads) as connection:

        def write(table: str, source: object) -> None:
            tables.write(connection, layout.table(key, table, version), table, source, key)
            written.append(layout.table(key, table, version).name)

        def check(table: str, columns: str) -> list[contracts.Result]:
            return contracts.check(table, connection.execute(f"select {columns} from {table}").df())

        connection.execute(database.query("macros"))
        _load(connection, order)
        _records(connection)
        write("stations", "from stations")
        write("raw_records", "select *, make_timestamptz(start_s * 1000000) as start_time from raw_records")
        read_records(connection, layout.table(key, "raw_records", version))
        derive(connection, "aggregate/day_timing")
        write("rejected_records", "from duplicates")
        results = check(
            "stations",
            """* replace (lanes::double as lanes), position_km - min(position_km) over () as from_first_km,
            position_km - lag(position_km) over (order by position_km) as gap_km""",
        )
        results += check(
            "raw_records",
            """interval_s::float as interval_s, count::float as count, speed_kmh::float as speed_kmh,
            occupancy::float as occupancy,
            (flag is not distinct from 'impossible_count')::tinyint as impossible_count""",
        )
        edges: list[str | None] = [None, None]
        faults: list[Json] = []
        if not contracts.broken(results, "critical"):
            for name in ("lane_blocks", "station_blocks", "lane_faults", "neighbour_bias", "detector_health"):
                derive(connection, f"health/{name}")
            write("detector_health", "from detector_health")
            faults = database.rows(
                connection,
                "select count(*) as lanes, count(*) filter (verdict <> 'good') as faulty from detector_health",
            )
            derive(connection, "aggregate/lane_intervals", "view")
            derive(connection, "aggregate/station_intervals")
            results += check("station_intervals", "speed_kmh, flow_vph, lane_flow_vph, lane_density_vpkm")
        failure = " ".join(contracts.broken(results, "critical")) or None
        if not failure:
            write(
                "station_intervals",
                "select *, make_timestamptz(start_s * 1000000) as start_time from station_intervals "
                "order by position_km, station, start_s",
            )
            start, end = clock.day_bounds(key.date, order.timezone)
            edges = [
                _edge(connection, f"start_s < {literal(start + MARGIN_S)}"),
                _edge(connection, f"start_s >= {literal(end - MARGIN_S)}"),
            ]
        write("contract_results", results)
        prepared = {
            "key": key,
            "version": version,
            "digests": order.digests,
            "timezone": order.timezone,
            "travel": order.stations[0].travel if order.stations else None,
            "timing": database.rows(connection, "from day_timing")[0],
            "records": _count(connection, "raw_records"),
            "duplicates": _count(connection, "duplicates"),
            "health": faults[0] if faults else None,
            "warnings": contracts.broken(results, "warning"),
            "failure": failure,
            "edges": edges,
            "files": written,
        }
    files.write_json(order.receipt, prepared)
    return prepared
