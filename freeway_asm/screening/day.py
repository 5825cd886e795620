"""What every query of the screening may draw on."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import time
from typing import Any

from .. import clock, database
from ..database import Connection
from ..road import FreewayDay, Station
from ..settings import CorridorSettings
from ..store.entries import OwnContracts


@dataclass(frozen=True)
class DayOnRoad:
    """A freeway-day, apart from its records."""

    key: FreewayDay
    timezone: str
    stations: tuple[Station, ...]
    settings: CorridorSettings
    usual_balance: Mapping[str, Any] = field(default_factory=dict)  # as the calibration in use stores it
    own_contracts: OwnContracts = ()

    def stations_query(self) -> str:
        cells = [(row.station, row.position_km, row.lanes, row.travel) for row in self.stations]
        return database.literal_rows("station varchar, position_km double, lanes integer, travel varchar", cells)

    @contextmanager
    def connect(self) -> Iterator[Connection]:
        """With the macros, the table `stations`, and the thresholds in `settings`."""
        health = self.settings.health
        start_s, end_s = clock.day_bounds(self.key.day, self.timezone)
        window = {
            "day_start_s": start_s,
            "day_end_s": end_s,
            "from_s": clock.instant(self.key.day, time(health.from_hour), self.timezone),
            "to_s": end_s if health.to_hour == 24 else clock.instant(self.key.day, time(health.to_hour), self.timezone),
        }
        thresholds = window | health.model_dump() | self.settings.single_loops.model_dump()
        with database.connect(joins_as_written=True) as connection:
            connection.execute(database.query("macros"))
            database.constants(connection, "settings", thresholds)
            connection.execute(f"create table stations as {self.stations_query()}")
            yield connection
