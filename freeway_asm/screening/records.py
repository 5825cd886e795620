"""The stage `contracts`: each record gets a flag for what is wrong with it, and the day is held to its contracts."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from .. import columns, database
from ..database import Connection, derive
from ..road import TOTAL
from ..store.entries import Notice
from . import sites
from .checked_rows import DayRows, hold
from .contracts import ContractResults
from .day import DayOnRoad
from .flags import flagged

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


def _join_sites(day: DayOnRoad, records: pa.Table) -> tuple[DayOnRoad, pa.Table]:
    """The sites of one cross section become one station. A record that moves keeps its own id as `site`."""
    found = []
    if sites.any_share_a_place(day):
        with database.connect() as connection:
            connection.register("gathered", records)
            lanes = "select station, list(distinct lane) from gathered "
            lanes += "where coalesce(count, flow_vph, speed_kmh) is not null group by all"
            found = connection.execute(lanes).fetchall()
    day, renamed = sites.join(day, {station: set(names) for station, names in found})
    if not renamed:
        return day, records
    codes, names = columns.codes(records["station"])
    site = columns.text(np.where(np.array([name in renamed for name in names])[codes], codes, -1), names)
    station = columns.text(codes, [renamed.get(name, name) for name in names])
    return day, records.drop_columns("station").append_column("station", station).append_column("site", site)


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


def _summing_lanes(records: pa.Table) -> list[tuple[str, str]]:
    """The stations and lanes whose count is nearly always the sum of the station's other counts."""
    amount = columns.floats(records["count"])
    amount = np.where(np.isnan(amount), columns.floats(records["flow_vph"]), amount)
    amount[~(amount > 0)] = 0
    station, lane = columns.codes(records["station"]), columns.codes(records["lane"])
    times, time = columns.numbered(records["start_s"].to_numpy())
    intervals, interval = columns.numbered(station.codes.astype(np.int64) * len(times) + time)
    most = np.zeros(len(intervals))
    np.maximum.at(most, interval, amount)
    is_busy = np.bincount(interval, amount > 0) >= 3
    has_sum = is_busy & (np.abs(2 * most - np.bincount(interval, amount)) < 0.01)
    busy, summed = (np.bincount(intervals // len(times), chosen) for chosen in (is_busy, has_sum))
    suspects = np.flatnonzero((busy >= 20) & (summed >= 0.9 * busy))
    if not len(suspects):
        return []
    is_sum = has_sum[interval] & (amount == most[interval])
    votes = np.zeros((len(station.names), len(lane.names)), int)
    np.add.at(votes, (station.codes[is_sum], lane.codes[is_sum]), 1)
    found = [(station.names[at], min(zip(-votes[at], lane.names))[1]) for at in suspects]
    return sorted(pair for pair in found if pair[1] != TOTAL)


def _total_among_lanes(records: pa.Table) -> tuple[Notice, ...]:
    """A total that is numbered like a lane counts each vehicle a second time."""
    found = _summing_lanes(records) if len(records) else []
    if not found:
        return ()
    station, lane = found[0]
    others = f", and likewise at {len(found) - 1} more" if len(found) > 1 else ""
    message = (
        f"lane {lane} counts the sum of the other lanes at station {station}{others}, so flows are doubled. "
        'If it is their total, call it "all" in the file.'
    )
    return (Notice("total_as_lane", message),)


def _with_estimated_speeds(connection: Connection, records: pa.Table, raw_records: pa.Table) -> pa.Table:
    """Few roads have single loops, so the others are spared those queries."""
    if not records["speed_kmh"].null_count:
        return raw_records
    connection.register("kept", records)
    derive(connection, "contracts/single_loops")
    if not database.count(connection, "single_loops"):
        return raw_records
    connection.register("flagged_records", raw_records.drop_columns("estimated_speed_kmh"))
    derive(connection, "contracts/single_loop_speeds")
    return database.arrow(connection, database.query("contracts/estimated_records"))


def _to_check(raw_records: pa.Table) -> pd.DataFrame:
    """What data_contracts/raw_records.yml looks at, in lean types."""
    lean = {name: columns.floats(raw_records[name]) for name in ("interval_s", "count", "speed_kmh", "occupancy")}
    lean = {name: values.astype(np.float32) for name, values in lean.items()}
    lean["vehicle_speed_kmh"] = lean.pop("speed_kmh")
    lean["vehicle_speed_kmh"][lean["count"] == 0] = np.nan  # without a vehicle, any speed is a code for none
    lean["impossible_count"] = columns.codes(raw_records["flag"]).equal("impossible_count").astype(np.int8)
    return pd.DataFrame(lean, copy=False)


def check_records(day: DayOnRoad, records: pa.Table) -> CheckedRecords:
    """`records` are those that the stage `ingest` has gathered."""
    day, records = _join_sites(day, records)
    notices = _total_among_lanes(records)
    with day.connect() as connection:
        connection.register("at_stations", records)
        derive(connection, "contracts/absent_records", "view")
        if day.settings.records.absent == "zero":
            derive(connection, "contracts/uncounted_lanes")
            records = database.arrow(connection, database.query("contracts/with_zeros"))
        else:
            notices += _lacks_zero_rows(connection)
        raw_records = _with_estimated_speeds(connection, records, flagged(day, records))
    to_check = _to_check(raw_records)
    has_counts, has_speeds = (raw_records[name].null_count < len(raw_records) for name in ("count", "speed_kmh"))
    waived = ["has_counts"] if has_speeds and not has_counts else []
    results = hold(DayRows("stations", day.key, day.timezone, day.stations_table), day.own_contracts)
    results += hold(
        DayRows("raw_records", day.key, day.timezone, lambda: raw_records), day.own_contracts, to_check, waived
    )
    refusal = _NOTHING_TO_SMOOTH if len(raw_records) and not (has_counts or has_speeds) else None
    return CheckedRecords(day, raw_records, results, notices, refusal)
