"""The stage `aggregate`: each station's lanes combined into its cross section.

A lane's flow is computed in sql/aggregate/lane_intervals.sql, and the station's in station_intervals.sql beside it.
"""

from dataclasses import dataclass

import pyarrow as pa

from .. import database
from ..database import Connection, derive, literal
from ..store.entries import Frame
from .balance import station_balance
from .checked_rows import DayRows, hold
from .contracts import ContractResults
from .day import DayOnRoad
from .health import Health


@dataclass(frozen=True)
class Aggregates:
    frame: Frame
    station_intervals: pa.Table
    contracts: ContractResults
    station_balance: pa.Table | tuple[()] = ()

    def log_line(self) -> str:
        estimated = self.station_intervals["flow_estimated"].to_numpy().sum()
        return (
            f"{len(self.station_intervals):,} station intervals of {self.frame.bin_s} s, {estimated:,} of them with "
            f"an estimated flow. {self.contracts.log_line()}"
        )


def _register_health(connection: Connection, health: Health) -> None:
    connection.register("detector_health", pa.Table.from_pylist([vars(lane) for lane in health.lanes]))
    connection.register("lane_shares", health.lane_shares)
    database.constants(connection, "slotting", {"slot_s": health.slot_s})
    columns = "station varchar, lane varchar, start_time timestamptz, end_time timestamptz, excluded boolean"
    outages = [(row.station, row.lane, row.start_time, row.end_time, row.excluded) for row in health.outages]
    database.view(connection, "detector_outages", database.literal_rows(columns, outages))
    standstills = [(row.station, float(row.from_s), float(row.until_s)) for row in health.standstills]
    database.view(
        connection, "standstills", database.literal_rows("station varchar, from_s double, until_s double", standstills)
    )


def with_start_time(intervals: pa.Table) -> pa.Table:
    start_time = intervals["start_s"].cast(pa.int64()).cast(pa.timestamp("s", "UTC"))
    return intervals.append_column("start_time", start_time)


def aggregate(day: DayOnRoad, raw_records: pa.Table, health: Health) -> Aggregates:
    with day.connect() as connection:
        connection.register("raw_records", raw_records)
        _register_health(connection, health)
        derive(connection, "aggregate/day_timing")
        place = f"{literal(day.timezone)} as timezone, {literal(day.stations[0].travel)} as travel"
        (frame,) = database.rows(connection, Frame, f"select {place}, * from day_timing")
        derive(connection, "aggregate/usable_records", "view")
        derive(connection, "aggregate/sound_records", "view")
        binning = "aggregate/regular_lane_intervals" if frame.regular else "aggregate/lane_intervals"
        database.view(connection, "lane_intervals", database.query(binning))
        derive(connection, "aggregate/station_intervals")
        intervals = database.arrow(connection, "from station_intervals")
        balance = station_balance(connection, day, frame)
    checked = intervals.select(["speed_kmh", "flow_vph", "lane_flow_vph", "lane_density_vpkm"])
    rows = DayRows("station_intervals", day.key, day.timezone, lambda: with_start_time(intervals))
    return Aggregates(frame, intervals, hold(rows, day.own_contracts, checked.to_pandas()), balance)
