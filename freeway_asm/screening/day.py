"""What every stage of the screening knows of a freeway-day: its stations, its clock and its settings."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import time
from typing import TYPE_CHECKING, Any, NamedTuple

from .. import clock, database
from ..database import Connection
from ..road import FreewayDay, Station
from ..settings import CorridorSettings
from ..store.entries import OwnContracts

if TYPE_CHECKING:
    import pyarrow as pa


class Window(NamedTuple):
    day_start_s: int
    day_end_s: int
    from_s: int  # of health.from_hour
    to_s: int


@dataclass(frozen=True)
class DayOnRoad:
    """A freeway-day, apart from its records."""

    key: FreewayDay
    timezone: str
    stations: tuple[Station, ...]
    settings: CorridorSettings
    usual_balance: Mapping[str, Any] = field(default_factory=dict)  # as the calibration in use stores it
    own_contracts: OwnContracts = ()

    def stations_table(self) -> "pa.Table":
        import pyarrow as pa  # a night with nothing new does without it

        kinds = {"station": pa.string(), "position_km": pa.float64(), "lanes": pa.int32(), "travel": pa.string()}
        return pa.Table.from_pylist([vars(row) for row in self.stations], pa.schema(kinds))

    def window(self) -> Window:
        health, day = self.settings.health, self.key.day
        start_s, end_s = clock.day_bounds(day, self.timezone)
        to_s = end_s if health.to_hour == 24 else clock.instant(day, time(health.to_hour), self.timezone)
        return Window(start_s, end_s, clock.instant(day, time(health.from_hour), self.timezone), to_s)

    @contextmanager
    def connect(self) -> Iterator[Connection]:
        """With the table `stations`, and the thresholds in `settings`."""
        settings = self.settings
        thresholds = self.window()._asdict() | settings.health.model_dump() | settings.single_loops.model_dump()
        with database.connect(joins_as_written=True) as connection:
            database.constants(connection, "settings", thresholds)
            connection.register("stations", self.stations_table())
            yield connection
