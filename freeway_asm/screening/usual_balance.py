"""How the stations' flows and speeds usually compare. A calibration stores this; learning.py learns it.

Each station has a level, and the ratio of two stations' levels is the usual ratio of their readings. So any two can
be compared, also when those between them are out.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np

from ..columns import Array
from ..road import Station

HOURS = 24
_SAME_PLACE_KM = 0.01

Levels = Sequence[float | None]  # None where the calibration days have no reading


def is_weekend(day: date) -> bool:
    return day.weekday() >= 5


@dataclass(frozen=True)
class UsualStation:
    position_km: float
    lanes: int | None
    weekday_vph: Levels  # by hour on the road's clock
    weekend_vph: Levels
    speed_kmh: Levels  # in slow traffic, and in free
    flow_spread: float = 0  # how far a typical calibration day is off these levels, as a logarithm
    speed_spread: float = 0

    def describes(self, station: Station) -> bool:
        """A station that has moved, or has other lanes, is another one."""
        return abs((station.position_km or 0) - self.position_km) <= _SAME_PLACE_KM and station.lanes == self.lanes


_UNKNOWN = UsualStation(0, None, [None] * HOURS, [None] * HOURS, [None, None])


@dataclass(frozen=True)
class UsualBalance:
    stations: Mapping[str, UsualStation]
    days: tuple[date, ...]  # that it was learnt from

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "UsualBalance":
        """An empty one knows no station."""
        stations = {name: UsualStation(**values) for name, values in stored.get("stations", {}).items()}
        return cls(stations, tuple(map(date.fromisoformat, stored.get("days", ()))))

    def to_dict(self) -> dict[str, Any]:
        if not self.stations:
            return {}
        stations = {name: dict(vars(usual)) for name, usual in sorted(self.stations.items())}
        return {"days": [day.isoformat() for day in self.days], "stations": stations}

    def of(self, station: Station) -> UsualStation:
        usual = self.stations.get(station.station)
        return usual if usual and usual.describes(station) else _UNKNOWN

    def with_usual_flows(self, stations: Sequence[Station]) -> set[str]:
        return {
            station.station
            for station in stations
            if any((*self.of(station).weekday_vph, *self.of(station).weekend_vph))
        }

    def knows_days_like(self, day: date) -> bool:
        return any(is_weekend(known) == is_weekend(day) for known in self.days)

    def flow_vph(self, stations: Sequence[Station], day: date) -> Array:
        """By station and hour; NaN where unknown. Weekdays and weekends stand in for each other if they must."""
        of_weekend = is_weekend(day) == self.knows_days_like(day)
        return np.array([row.weekend_vph if of_weekend else row.weekday_vph for row in map(self.of, stations)], float)

    def speed_kmh(self, stations: Sequence[Station]) -> Array:
        """By station, in slow traffic and in free; NaN where unknown."""
        return np.array([self.of(station).speed_kmh for station in stations], float)
