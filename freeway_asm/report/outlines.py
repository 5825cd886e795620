"""Where a day's jams lie in its picture."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from .. import clock, database
from ..analysis.stored_days import StoredDay
from ..columns import Array
from .jam_list import Jam, by_weight

_MIDNIGHT_GAP_S = 900  # sql/store/jams.sql joins parts that are this far apart


@dataclass(frozen=True)
class Part:
    """A row of jam_parts. One stored by an earlier release has no front and no outline."""

    start_time: datetime
    end_time: datetime
    head_km: float
    front_start: datetime | None
    front_end: datetime | None
    outline_s: list[float | None] | None
    outline_km: list[float | None] | None

    def rings(self) -> list[Array]:
        points = np.array([self.outline_s or [], self.outline_km or []], float).T  # None becomes NaN
        rings = np.split(points, np.flatnonzero(np.isnan(points[:, 0])))
        return [ring[~np.isnan(ring[:, 0])] for ring in rings if len(ring) > 2]


@dataclass(frozen=True)
class Head:
    start_s: float
    end_s: float
    km: float


@dataclass(frozen=True)
class Outline:
    jam: Jam
    rings: list[Array]  # each of (point, 2): epoch seconds and the agency's km
    heads: list[Head]  # one for each of its parts in this day


def owner(part: Part, jams: list[Jam], day_s: tuple[float, float]) -> Jam | None:
    """None for a part that is too short to be listed. A jam across midnight may have its head from the other day."""
    opens_day = part.start_time.timestamp() <= day_s[0] + _MIDNIGHT_GAP_S
    closes_day = part.end_time.timestamp() >= day_s[1] - _MIDNIGHT_GAP_S

    def holds(jam: Jam) -> bool:
        if part.start_time < jam.start_time or part.end_time > jam.end_time:
            return False
        if (opens_day and jam.started_earlier) or (closes_day and jam.end_time.timestamp() > day_s[1]):
            return jam.from_km - 0.5 <= part.head_km <= jam.to_km + 0.5
        return part.head_km == jam.head_km

    def misfit(jam: Jam) -> tuple[float, float]:
        return abs(jam.head_km - part.head_km), (jam.end_time - jam.start_time).total_seconds()

    return min(filter(holds, jams), key=misfit, default=None)


def of_day(day: StoredDay, jams: list[Jam]) -> list[Outline]:
    """One for each jam, the weightiest first."""
    if not jams:
        return []
    with database.connect() as connection:
        parts = database.rows(connection, Part, f"from {day.catalog.sound_rows('jam_parts', [day.key])} order by part")
    outlines, day_s = (
        {jam: Outline(jam, [], []) for jam in by_weight(jams)},
        clock.day_bounds(day.key.day, day.timezone),
    )
    for part in parts:
        if part.front_start and part.front_end and (jam := owner(part, jams, day_s)):
            outlines[jam].rings.extend(part.rings())
            outlines[jam].heads.append(Head(part.front_start.timestamp(), part.front_end.timestamp(), part.head_km))
    return list(outlines.values())
