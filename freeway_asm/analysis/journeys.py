"""Travel times through the stored grids."""

import numpy as np

from asm_core import travel_time

from .. import clock
from ..errors import UsageError
from ..reconstruction.fields import Array, Fields, joined
from ..store.layout import Json, Key, Layout
from .stored_days import stored_fields

COLUMN = "travel_speed_kmh"


def through_day(
    layout: Layout,
    manifest: Json,
    route_km: tuple[float | None, float | None],
    every_s: int,
    day: Fields | None = None,
) -> tuple[Array, Array]:
    """(departures in epoch seconds, seconds on the road). A trip that starts before midnight goes on after it."""
    key, day = Key(*manifest["key"]), day or stored_fields(layout, manifest, [COLUMN])
    zone = manifest["result"]["timezone"]
    start, end = clock.day_bounds(key.date, zone)
    departures = np.array(
        [time for time in range(start, end, 60) if clock.time_of_day_s(time, key.date, zone) % every_s == 0]
    )
    departures = departures[(departures >= day.time_s[0] - day.step_s / 2) & (departures <= day.time_s[-1])]
    ends = [own if km is None else day.sign * km for km, own in zip(route_km, day.along_km[[0, -1]])]
    if not day.along_km[0] - 0.05 <= ends[0] < ends[1] <= day.along_km[-1] + 0.05:
        raise UsageError(
            f"Traffic on {key} runs from km {day.position_km[0]:g} to km {day.position_km[-1]:g}. "
            f"Choose a route within that, in that order."
        )
    ends = np.clip(ends, day.along_km[0], day.along_km[-1]).tolist()
    seconds = travel_time(day.along_km, day.time_s, day.values[COLUMN], ends[0], ends[1], departures)
    following = layout.manifest(key.shifted(1))
    if np.isnan(seconds[-1:]).any() and day.time_s[-1] > end - 3 * day.step_s and following and following.get("result"):
        both = joined(
            [
                day.part(slice(None), slice(None), [COLUMN]),
                stored_fields(layout, following, [COLUMN], end + 6 * 3600),
            ]
        )
        seconds = travel_time(both.along_km, both.time_s, both.values[COLUMN], ends[0], ends[1], departures)
    return departures, seconds


def by_time_of_day(days: list[tuple[str, Array, Array]]) -> list[tuple[object, ...]]:
    """From (time zone, departures, seconds): rows of local time, trips, and four percentiles."""
    trips: dict[str, list[float]] = {}
    for zone, departures, seconds in days:
        for departure, duration in zip(departures, seconds):
            trips.setdefault(f"{clock.local(departure, zone):%H:%M}", []).extend(
                [duration] * bool(duration == duration)
            )
    return [
        (
            time,
            len(found),
            *(np.percentile(found, [10, 50, 90, 95]).round(1).tolist() if found else [None] * 4),
        )
        for time, found in sorted(trips.items())
    ]
