"""The stage `health`: a verdict on each lane. The rules are the queries in sql/health/; see docs/health.md."""

from dataclasses import dataclass

import pyarrow as pa

from .. import database
from ..road import Inventory, lane_name
from .day import DayOnRoad

_QUERIES = ("lane_blocks", "station_blocks", "lane_faults", "neighbour_bias", "detector_health")  # in this order


@dataclass(frozen=True)
class LaneVerdict:
    """A row of detector_health."""

    station: str
    lane: str
    verdict: str
    evidence: str
    used: bool


@dataclass(frozen=True)
class Health:
    lanes: tuple[LaneVerdict, ...]

    @property
    def faulty(self) -> list[LaneVerdict]:
        return [lane for lane in self.lanes if lane.verdict != "good"]

    def log_line(self) -> str:
        excluded = [f"{lane.station} lane {lane.lane} ({lane.verdict})" for lane in self.lanes if not lane.used]
        named = f": {', '.join(excluded[:10])}" if excluded else ""
        return f"{len(excluded)} of {len(self.lanes)} lanes are excluded{named}."


def _rulings(day: DayOnRoad) -> str:
    """The query for the operator's rulings on this day's stations."""
    inventory = Inventory(day.stations)
    cells = [
        (number, station.station, ruling.lane and lane_name(ruling.lane), ruling.action, ruling.note)
        for number, ruling in enumerate(day.settings.detectors)
        for station in inventory.described(ruling.station)
    ]
    return database.literal_rows("number integer, station varchar, lane varchar, action varchar, note varchar", cells)


def judge_health(day: DayOnRoad, raw_records: pa.Table) -> Health:
    with day.connect() as connection:
        connection.register("raw_records", raw_records)
        database.view(connection, "rulings", _rulings(day))
        for name in _QUERIES:
            database.derive(connection, f"health/{name}")
        return Health(tuple(database.rows(connection, LaneVerdict, "from detector_health order by station, lane")))
