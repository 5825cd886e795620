"""The stage `ingest` for the probes or the segments of a freeway-day: those of all files, each once."""

import numpy as np
import pyarrow as pa

from .. import database
from ..database import Connection
from ..store import tables
from ..store.entries import RecordKind
from .deliveries import DeliveredDay
from .gathering import Records, conflicting_files, many_conflicts, rank
from .segment_intervals import inferred_interval

_KEYS = {"probes": ["trip", "start_s"], "segments": ["start_s", "from_km", "to_km"]}
_VALUES = {"probes": ["position_km", "speed_kmh"], "segments": ["interval_s", "speed_kmh", "travel_time_s"]}


def _in_order(connection: Connection, kind: RecordKind) -> pa.Table:
    """The records by their keys, so that each trip's points are together, in the order of time."""
    order = ", ".join([*_KEYS[kind], "source_rank", "line"])
    rows = database.arrow(connection, f"select {order}, part, {', '.join(_VALUES[kind])} from ranked order by {order}")
    names = dict(connection.execute("select source_rank, source_file from sources").fetchall())
    by_rank = [names.get(number, "") for number in range(max(names) + 1)]
    return rows.append_column("source_file", pa.DictionaryArray.from_arrays(rows["source_rank"].to_numpy(), by_rank))


def _without_duplicates(connection: Connection, rows: pa.Table, kind: RecordKind) -> pa.Table:
    """Makes `duplicates`, of the few rows that share their key with a neighbour, which are the view `repeated`."""
    same = np.all([column[1:] == column[:-1] for column in map(np.asarray, rows.select(_KEYS[kind]))], axis=0)
    numbers = np.flatnonzero(np.append(same, False) | np.insert(same, 0, False))
    connection.register("alike", rows.take(numbers).append_column("id", pa.array(numbers)))
    database.view(connection, "repeated", f"{tables.no_rows('_delivered_probes')} union all by name from alike")
    connection.execute(f"create table duplicates as {database.query('ingest/probe_duplicates')}")
    losing = connection.execute("select id from duplicates").fetchnumpy()["id"]
    return rows.filter(np.isin(np.arange(len(rows)), losing, invert=True)) if len(losing) else rows


def _completed(connection: Connection, segments: pa.Table) -> pa.Table:
    """Files of a single time each show their interval only together."""
    unknown = segments.filter(segments["interval_s"].is_null()).select(["from_km", "to_km", "start_s"])
    database.constants(connection, "whole_day", {"inferred_s": inferred_interval(*map(np.asarray, unknown))})
    connection.register("winners", segments)
    return database.arrow(connection, database.query("ingest/completed_segments"))


def _refusal(connection: Connection, records: int) -> str | None:
    if which := many_conflicts(connection, records, within_file=True):
        return (
            f"{which} have the place and time of another in that file, but other values. If they are corrections, set "
            'records.duplicates = "last". If they are two feeds, or classes of vehicles, export one alone.'
        )
    return None


def gather_probes(day: DeliveredDay, duplicates_rule: str = "refuse") -> Records:
    """`day` has parts of one kind. `duplicates_rule` is the setting records.duplicates.

    What is kept has the columns of the stored table but for `flag`, and start_s. A trip's hash is still a number.
    """
    kind = day.parts[0].kind
    with database.connect() as connection:
        ranking = rank(connection, day)
        kept = _without_duplicates(connection, _in_order(connection, kind), kind)
        if kind == "segments":
            kept = _completed(connection, kept)
        milliseconds = np.rint(kept["start_s"].to_numpy() * 1000).astype(np.int64)
        kept = kept.append_column("timestamp", pa.array(1000 * milliseconds, pa.timestamp("us", "UTC")))
        unused = "from repeated semi join duplicates using (id)"
        if ranking.has_copies:
            unused += " union all by name from delivered anti join sources using (part)"
        rejected = "select source_file, line, reason, text from duplicates order by all"
        return Records(
            kept=kept.rename_columns(["_part" if name == "part" else name for name in kept.column_names]),
            refusal=_refusal(connection, len(kept)) if duplicates_rule != "last" else None,
            notices=conflicting_files(connection, len(kept)) if duplicates_rule != "last" else (),
            duplicates=database.arrow(connection, rejected),
            unused=database.arrow(connection, unused),
            conflicting_duplicates=database.count(connection, "duplicates where conflicts"),
            replacements=ranking.replacements,
            emptied_parts=ranking.emptied_parts,
        )
