"""The stage `contracts`: each record gets a flag for what is wrong with it, and the day is held to its contracts."""

from dataclasses import dataclass

import pyarrow as pa

from .. import database
from ..database import Connection, derive
from ..store.entries import Notice
from . import sites
from .checked_rows import DayRows, hold
from .contracts import ContractResults
from .day import DayOnRoad

_NOTHING_TO_SMOOTH = (
    "its records have neither counts nor speeds, and so give no field. Deliver those too, or name their columns "
    "under [input.columns]."
)


@dataclass(frozen=True)
class CheckedRecords:
    day: DayOnRoad  # with the sites of one cross section as one station
    raw_records: pa.Table
    contracts: ContractResults
    notices: tuple[Notice, ...]
    refusal: str | None = None  # why these records can give no field

    def log_line(self) -> str:
        flagged = len(self.raw_records) - self.raw_records["flag"].null_count
        return f"{flagged:,} of {len(self.raw_records):,} records are flagged. {self.contracts.log_line()}"


def _join_sites(connection: Connection, day: DayOnRoad) -> DayOnRoad:
    """Make `at_stations` of `gathered`, and bring `stations` into line."""
    lanes = "select station, list(distinct lane) from gathered "
    lanes += "where coalesce(count, flow_vph, speed_kmh) is not null group by all"
    found = connection.execute(lanes).fetchall() if sites.any_share_a_place(day) else []
    day, renamed = sites.join(day, {station: set(names) for station, names in found})
    rows = "select *, null::varchar as site from gathered"
    if renamed:
        connection.register("stations", day.stations_table())
        database.view(
            connection, "renamed", database.literal_rows("site varchar, joined varchar", list(renamed.items()))
        )
        rows = "select gathered.* replace (coalesce(joined, station) as station), site from gathered "
        rows += "left join renamed on site = station"
    database.view(connection, "at_stations", rows)
    return day


def _lacks_zero_rows(connection: Connection) -> tuple[Notice, ...]:
    """Where single vehicles are common, so are intervals without any. A feed that never has those leaves them out."""
    amounts = "select coalesce(count, flow_vph * interval_s / 3600) as vehicles from at_stations"
    tally = "count(*) filter (vehicles = 0), count(*) filter (vehicles = 1), count(*), count(vehicles)"
    zeros, ones, rows, counted = connection.execute(f"select {tally} from ({amounts})").fetchall()[0]
    if zeros > ones / 50 or ones < max(30, rows / 100):
        return ()
    absent = database.count(connection, "absent_records") + rows - counted
    if absent < ones / 5:
        return ()
    message = (
        f"its feed seems to leave out the intervals without a vehicle: {absent:,} are absent, and hardly any has a "
        'count of 0. Light traffic then reads too high. If so, set records.absent = "zero".'
    )
    return (Notice("zero_rows", message),)


def _total_among_lanes(connection: Connection) -> tuple[Notice, ...]:
    """A total that is numbered like a lane counts each vehicle a second time."""
    found = connection.execute(database.query("contracts/summing_lanes")).fetchall()
    if not found:
        return ()
    station, lane = found[0]
    others = f", and likewise at {len(found) - 1} more" if len(found) > 1 else ""
    message = (
        f"lane {lane} counts the sum of the other lanes at station {station}{others}, so flows are doubled. "
        'If it is their total, call it "all" in the file.'
    )
    return (Notice("total_as_lane", message),)


def _with_estimated_speeds(connection: Connection, may_lack_speeds: bool) -> pa.Table:
    """The rows of raw_records. Few roads have single loops, so the others are spared those queries."""
    if may_lack_speeds:
        derive(connection, "contracts/single_loops")
    if may_lack_speeds and database.count(connection, "single_loops"):
        derive(connection, "contracts/single_loop_speeds")
        rows = database.query("contracts/estimated_records")
    else:
        rows = "select *, null::double as estimated_speed_kmh from flagged_records"
    return database.arrow(connection, f"select *, make_timestamptz(start_s * 1000000) as start_time from ({rows})")


def check_records(day: DayOnRoad, records: pa.Table) -> CheckedRecords:
    """`records` has the columns of sql/ingest/timed_records.sql."""
    absent_is_zero = day.settings.records.absent == "zero"
    with day.connect() as connection:
        connection.register("gathered", records)
        day = _join_sites(connection, day)
        derive(connection, "contracts/absent_records", "view")
        notices = _total_among_lanes(connection) + (() if absent_is_zero else _lacks_zero_rows(connection))
        if absent_is_zero:
            derive(connection, "contracts/uncounted_lanes")
            database.view(connection, "kept", database.query("contracts/with_zeros"))
        else:
            database.view(connection, "kept", "select *, false as assumed from at_stations")
        derive(connection, "contracts/flagged_records", "view")
        raw_records = _with_estimated_speeds(connection, absent_is_zero or records["speed_kmh"].null_count > 0)
        connection.register("raw_records", raw_records)
        to_check = database.arrow(connection, database.query("contracts/records_to_check")).to_pandas()
    has_counts, has_speeds = (raw_records[name].null_count < len(raw_records) for name in ("count", "speed_kmh"))
    waived = ["has_counts"] if has_speeds and not has_counts else []
    results = hold(DayRows("stations", day.key, day.timezone, day.stations_table), day.own_contracts)
    results += hold(
        DayRows("raw_records", day.key, day.timezone, lambda: raw_records), day.own_contracts, to_check, waived
    )
    refusal = _NOTHING_TO_SMOOTH if len(raw_records) and not (has_counts or has_speeds) else None
    return CheckedRecords(day, raw_records, results, notices, refusal)
