"""The part of a day's report about its probes: their traces, and what each source added."""

from dataclasses import dataclass

import numpy as np

from asm_core.fusing.fusion import Quality

from .. import database
from ..analysis.stored_days import StoredDay
from ..reconstruction import probes
from ..reconstruction.probe_validation import DETECTORS, PROBES, TRIP_TIME_PERCENT
from ..reconstruction.validation import SEGMENTS, TRIPS, Score
from .units import Quantity

_MOST_POINTS, _MOST_POINTS_OF_A_TRIP = 30_000, 40


@dataclass(frozen=True)
class _Trace:
    t: list[int]  # seconds after the start of all
    y: list[float]


@dataclass(frozen=True)
class Traces:
    """For assets/report.js. They carry no id."""

    start: int
    trips: list[_Trace]


@dataclass(frozen=True)
class TripScore:
    """Of one field, on the withheld trips."""

    name: str
    speed: Score
    congested: Score | None
    trip_time: Score | None


@dataclass(frozen=True)
class SourceTable:
    points: int
    segment_speeds: int
    qualities: list[Quality]
    scores: list[TripScore]
    scheme: str


def traces(day: StoredDay, length: Quantity, *, coarse: bool) -> Traces | None:
    """Trips from all through the day, as many as a page can hold. None if its grid was not made from any."""
    found = probes.load(day.tables()) if day.result.ends_km and not day.entry.failure else None
    drives = [indices for indices in found.points.passes() if len(indices) > 1] if found else []
    if not found or not drives:
        return None
    drives.sort(key=lambda indices: indices[0])
    size = sum(min(len(indices), _MOST_POINTS_OF_A_TRIP) for indices in drives)
    trips = []
    for indices in drives[:: -(-size * (4 if coarse else 1) // _MOST_POINTS)]:
        shown = np.linspace(0, len(indices) - 1, min(len(indices), _MOST_POINTS_OF_A_TRIP)).round().astype(int)
        along_km, time_s, *_ = found.points.take(indices[shown])
        places = (day.result.frame.sign * along_km * length.factor).round(2)
        trips.append(_Trace((time_s - found.day_s[0]).round().astype(int).tolist(), places.tolist()))
    return Traces(found.day_s[0], trips)


def table(day: StoredDay) -> SourceTable | None:
    screening, tables = day.entry.screening, day.tables()
    if not day.result.ends_km or screening is None:
        return None
    with database.connect() as connection:
        withheld = f"from {tables.scan('validation_scores')} where scheme in ('{TRIPS}', '{SEGMENTS}') and n > 0"
        rows = database.rows(connection, Score, withheld)
    found = {(row.method, row.quantity, row.regime): row for row in rows}
    own = "Both" if any(row.method == DETECTORS for row in rows) else "This result"
    names = {DETECTORS: "Detectors alone", PROBES: "Probes alone", day.result.method: own}
    scores = [
        TripScore(
            name, speed, found.get((method, "speed_kmh", "congested")), found.get((method, TRIP_TIME_PERCENT, "all"))
        )
        for method, name in names.items()
        if (speed := found.get((method, "speed_kmh", "all")))
    ]
    qualities = [Quality(**source) for source in day.parameters().get("fusion", {}).get("qualities", [])]
    return SourceTable(
        screening.probe_points, screening.segment_speeds, qualities, scores, rows[0].scheme if rows else ""
    )
