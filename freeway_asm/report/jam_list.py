"""Each day's jams, with the numbers that its table and its pictures share."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import date, datetime

from .. import database
from ..database import Connection
from ..road import FreewayDay
from ..store import views
from ..store.catalog import Catalog

_MOST_PROMINENT = 12


@dataclass(frozen=True)
class Jam:
    """A row of sql/report/listed_jams.sql."""

    freeway: str
    direction: str
    day: date  # on which it starts
    listed_day: date
    timezone: str
    number: int
    start_time: datetime
    end_time: datetime
    head_km: float
    from_km: float
    to_km: float
    max_length_km: float
    delay_veh_h: float | None
    kind: str
    wave_speed_kmh: float | None
    wave_period_s: float | None
    possible_incident: bool | None
    head_beyond_data: bool | None
    discharge_vph: float | None
    discharge_drop: float | None

    @property
    def key(self) -> FreewayDay:
        return FreewayDay(self.freeway, self.direction, self.listed_day)

    @property
    def started_earlier(self) -> bool:
        return self.day < self.listed_day

    @property
    def label(self) -> str:
        return "\u2190" if self.started_earlier else str(self.number)


def by_weight(jams: list[Jam]) -> list[Jam]:
    """Possible incidents first; then by delay, or without counts by length times duration."""

    def weight(jam: Jam) -> tuple[bool, float, float]:
        duration_s = (jam.end_time - jam.start_time).total_seconds()
        return bool(jam.possible_incident), jam.delay_veh_h or 0, jam.max_length_km * duration_s

    return sorted(jams, key=weight, reverse=True)


def prominent(jams: list[Jam]) -> list[Jam]:
    """Those that a day's table shows unfolded, in their order."""
    heaviest = by_weight(jams)[:_MOST_PROMINENT]
    return [jam for jam in jams if jam.possible_incident or jam in heaviest]


def listed(connection: Connection) -> dict[FreewayDay, list[Jam]]:
    """`connection` has the inputs of the query."""
    found = defaultdict(list)
    for jam in database.rows(connection, Jam, database.query("report/listed_jams")):
        found[jam.key].append(jam)
    return dict(found)


def of_days(catalog: Catalog, keys: list[FreewayDay]) -> dict[FreewayDay, list[Jam]]:
    with views.connect(catalog, "jams", warn=lambda _: None) as connection:
        database.view(connection, "zones", f"from {catalog.sound_rows('freeway_days', keys)}")
        return listed(connection)
