"""Travel times through the stored grids."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from asm_core import travel_time

from .. import clock
from ..columns import Array
from ..errors import UsageError
from ..reconstruction.fields import Fields, joined
from .queries import Rows, rounded
from .stored_days import StoredDay

COLUMN = "travel_speed_kmh"

_LONGEST_TRIP_S = 6 * 3600


@dataclass(frozen=True)
class Route:
    """In the agency's positions. None is that end of the corridor."""

    from_km: float | None = None
    to_km: float | None = None


@dataclass(frozen=True)
class Trips:
    timezone: str
    departure_s: Array
    travel_time_s: Array  # NaN where a trip leaves the data


def _departures(day: StoredDay, grid: Fields, every_s: int) -> Array:
    minutes = np.arange(*clock.day_bounds(day.key.day, day.timezone), 60)
    minutes = minutes[(minutes >= grid.time_s[0] - grid.step_s / 2) & (minutes <= grid.time_s[-1])]
    return minutes[[clock.time_of_day_s(time, day.key.day, day.timezone) % every_s == 0 for time in minutes.tolist()]]


def _along(route: Route, day: StoredDay, grid: Fields) -> tuple[float, float]:
    """Its ends, in the direction of travel."""
    first_km, last_km = grid.along_km[0], grid.along_km[-1]
    start = first_km if route.from_km is None else grid.sign * route.from_km
    end = last_km if route.to_km is None else grid.sign * route.to_km
    if not first_km - 0.05 <= start < end <= last_km + 0.05:
        raise UsageError(
            f"Traffic on {day.key} runs from km {grid.position_km[0]:g} to km {grid.position_km[-1]:g}. "
            f"Choose a route within that, in that order."
        )
    return float(np.clip(start, first_km, last_km)), float(np.clip(end, first_km, last_km))


def through_day(day: StoredDay, route: Route, every_s: int, grid: Fields | None = None) -> Trips:
    """A trip that starts before midnight goes on after it. `grid` is the day's, if that has been read already."""
    grid = grid or day.grid([COLUMN])
    departures, ends = _departures(day, grid, every_s), _along(route, day, grid)
    seconds = travel_time(grid.along_km, grid.time_s, grid.values[COLUMN], *ends, departures)
    midnight_s = clock.day_bounds(day.key.day, day.timezone)[1]
    crosses_midnight = np.isnan(seconds[-1:]).any() and grid.time_s[-1] > midnight_s - 3 * grid.step_s
    if crosses_midnight and (next_day := day.readable_neighbour(1)):
        morning = next_day.grid([COLUMN], midnight_s + _LONGEST_TRIP_S)
        both = joined([grid.part(slice(None), slice(None), [COLUMN]), morning])
        seconds = travel_time(both.along_km, both.time_s, both.values[COLUMN], *ends, departures)
    return Trips(day.timezone, departures, seconds)


def by_departure(days: list[Trips]) -> Rows:
    rows = [
        (clock.local(departure, trips.timezone).isoformat(" "), rounded(seconds))
        for trips in days
        for departure, seconds in zip(trips.departure_s, trips.travel_time_s)
    ]
    return Rows(["departure", "travel_time_s"], rows)


def by_time_of_day(days: list[Trips]) -> Rows:
    by_time: dict[str, list[float]] = defaultdict(list)
    for trips in days:
        for departure, seconds in zip(trips.departure_s, trips.travel_time_s):
            by_time[f"{clock.local(departure, trips.timezone):%H:%M}"].append(seconds)
    rows = []
    for time, durations in sorted(by_time.items()):
        known = [seconds for seconds in durations if not np.isnan(seconds)]
        percentiles = np.percentile(known, [10, 50, 90, 95]).round(1).tolist() if known else [None] * 4
        rows.append((time, len(known), *percentiles))
    return Rows(["time_of_day", "trips", "p10_s", "p50_s", "p90_s", "p95_s"], rows)
