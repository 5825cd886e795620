"""The stage `ingest` for the probes or the segments of a freeway-day: those of all files, each once."""

import pyarrow as pa

from .. import database
from ..database import Connection
from .deliveries import DeliveredDay
from .gathering import Records, conflicting_files, many_conflicts, rank
from .segment_intervals import inferred_interval

_STORED = 'make_timestamptz(round(start_s * 1000)::bigint * 1000) as "timestamp", start_s, line, part as _part'


def _points(connection: Connection) -> pa.Table:
    """Each trip's together, in the order of time. `trip` is the hash as a number."""
    columns = f"{_STORED}, source_file, trip, position_km, speed_kmh"
    return database.arrow(connection, f"select {columns} from winners order by trip, start_s, source_rank, line")


def _segments(connection: Connection) -> pa.Table:
    """With both speed and travel time. Files of a single time each show their interval only together."""
    unknown = connection.execute("select from_km, to_km, start_s from winners where interval_s is null").fetchnumpy()
    database.constants(connection, "whole_day", {"inferred_s": inferred_interval(*unknown.values())})
    return database.arrow(
        connection,
        f"select {_STORED}, * exclude (start_s, line, part) from ({database.query('ingest/completed_segments')})",
    )


def _refusal(connection: Connection, records: int) -> str | None:
    if which := many_conflicts(connection, records, within_file=True):
        return (
            f"{which} have the place and time of another in that file, but other values. If they are corrections, set "
            'records.duplicates = "last". If they are two feeds, or classes of vehicles, export one alone.'
        )
    return None


def gather_probes(day: DeliveredDay, duplicates_rule: str = "refuse") -> Records:
    """`day` has parts of one kind. `duplicates_rule` is the setting records.duplicates."""
    with database.connect() as connection:
        ranking = rank(connection, day)
        connection.execute("create table numbered as select *, row_number() over () as id from ranked")
        connection.execute(f"create table duplicates as {database.query('ingest/probe_duplicates')}")
        database.view(connection, "winners", "from numbered anti join duplicates using (id)")
        losers = "from numbered semi join duplicates using (id)"
        copies = "from delivered anti join sources using (part)"
        kept = _points(connection) if day.parts[0].kind == "probes" else _segments(connection)
        return Records(
            kept=kept,
            refusal=_refusal(connection, len(kept)) if duplicates_rule == "refuse" else None,
            notices=conflicting_files(connection, len(kept)) if duplicates_rule != "last" else (),
            duplicates=database.arrow(
                connection, "select source_file, line, reason, text from duplicates order by all"
            ),
            unused=database.arrow(connection, f"{losers} union all by name {copies}" if ranking.has_copies else losers),
            conflicting_duplicates=database.count(connection, "duplicates where conflicts"),
            replacements=ranking.replacements,
            emptied_parts=ranking.emptied_parts,
        )
