"""A freeway-day's probe points and segment speeds, as the arrays that asm_core takes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from asm_core.fusing.sources import Segments

from .. import clock, database
from ..columns import Array
from ..store.catalog import DayTables
from .samples import MARGIN_S

_PAUSE_S, _TURNED_BACK_KM = 600, 1.0  # after either, a vehicle is on another pass along the road


class Points(NamedTuple):
    """In the order of time. Trips are numbered from 0, in the order in which they appear."""

    along_km: Array
    time_s: Array
    speed_kmh: Array
    trip: Array

    def take(self, chosen: Array) -> "Points":
        return Points(*(column[chosen] for column in self))

    def passes(self) -> list[Array]:
        """The indices of each unbroken drive, by time. An id may be used for a vehicle's whole day."""
        order = np.argsort(self.trip, kind="stable")
        along_km, time_s, _, trip = self.take(order)
        breaks = (np.diff(trip) != 0) | (np.diff(time_s) > _PAUSE_S) | (np.diff(along_km) < -_TURNED_BACK_KM)
        return np.split(order, np.flatnonzero(breaks) + 1) if len(order) else []


@dataclass(frozen=True)
class Probes:
    """With the margins of the days around."""

    points: Points
    segments: Segments
    day_s: tuple[int, int]  # from midnight to midnight

    def is_of_the_day(self, time_s: Array) -> Array:
        return (time_s >= self.day_s[0]) & (time_s < self.day_s[1])

    def without_margins(self) -> "Probes":
        points = self.points.take(self.is_of_the_day(self.points.time_s))
        return Probes(points, self.segments.take(self.is_of_the_day(self.segments.start_s)), self.day_s)


def _numbered(ids: Array) -> Array:
    import pandas as pd

    return np.asarray(pd.factorize(ids)[0])


def load(day: DayTables, neighbours: Sequence[DayTables] = ()) -> Probes | None:
    """None for a day without a usable one of its own: its neighbours' do not change it."""
    if not (day.has("probe_records") or day.has("segment_records")):
        return None
    start_s, end_s = clock.day_bounds(day.key.day, day.frame.timezone)
    parameters = {
        "sign": day.frame.sign,
        "from_time": clock.local(start_s - MARGIN_S, "UTC"),
        "until_time": clock.local(end_s + MARGIN_S, "UTC"),
    }
    with database.connect() as connection:
        for table in ("probe_records", "segment_records"):
            scans = (f"from {source.scan(table)}" for source in (day, *neighbours))
            database.view(connection, table, " union all by name ".join(scans))
        points, segments = (
            connection.execute(database.query(f"smooth/{name}"), parameters).fetchnumpy()
            for name in ("probe_points", "segment_speeds")
        )
    found = Probes(Points(**points | {"trip": _numbered(points["trip"])}), Segments(**segments), (start_s, end_s))
    has_own = found.is_of_the_day(found.points.time_s).any() or found.is_of_the_day(found.segments.start_s).any()
    return found if has_own else None
